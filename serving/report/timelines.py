"""An incident's segments on time axes that its ends share.

A timeline is one axis, with the segments that lie close together on it. Each recorder is a track
on it. Travelling waves have a timeline of their own, since they are a thousand times faster.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from faultcause.pipeline.core import (
    Analysis,
    TerminalMeasurement,
    Waveforms,
    faulted_phases,
    route_km,
)
from faultcause.serving.report.focus import power_focuses, wave_focuses
from faultcause.serving.report.marks import marks_on, measurement_on, round_trip_s
from faultcause.serving.report.samples import (
    Shown,
    limit_changes,
    numbered,
    pack_segment,
    shared_out,
    status_changes,
)
from faultcause.serving.report.settings import SETTINGS
from faultcause.serving.report.to_fault import impedance_plane


@dataclass(frozen=True)
class _Timeline:
    segments: list[Shown]
    axis: str  # what its time counts from, and how its ends were aligned

    @property
    def as_waves(self) -> bool:
        return self.segments[0].as_waves


def timelines_of(analysis: Analysis) -> list[dict[str, Any]]:
    """Every timeline as plain JSON, that of the first fault first."""
    timelines = _power_timelines(analysis)
    timelines[1:1] = _wave_timelines(analysis)
    segments = [shown for timeline in timelines for shown in timeline.segments]
    # However many records follow, the first timeline may take half of the file.
    leading = len(timelines[0].segments) if timelines else 0
    weights = [max(len(segments) / leading - 1, 1.0) for _ in range(leading)]
    weights += [1.0] * (len(segments) - leading)
    wanted = [shown.rows * shown.samples for shown in segments]
    values = dict(zip(segments, shared_out(SETTINGS.waveform_values, wanted, weights), strict=True))
    packed = [_packed(timeline, analysis, values) for timeline in timelines]
    limit_changes([c for each in packed for track in each["tracks"] for c in track["status"]])
    return packed


def _power_timelines(analysis: Analysis) -> list[_Timeline]:
    zeros_s = analysis.incident.zeros_s
    groups: list[list[Shown]] = []
    for shown in sorted((Shown(*pair) for pair in zeros_s.items()), key=lambda each: each.zero_s):
        if not groups or shown.zero_s > max(s.stop_s for s in groups[-1]) + SETTINGS.max_gap_s:
            groups.append([])
        groups[-1].append(shown)
    order = list(analysis.incident.waveforms)
    is_dated = all(waveforms.start_ns is not None for waveforms in zeros_s)
    groups.sort(key=lambda group: not _holds_origin(group))
    timelines = []
    for group in groups:
        group.sort(key=lambda shown: order.index(shown.waveforms))
        start_s = min(shown.zero_s for shown in group)
        origin = "the inception of the fault" if analysis.trips else "the first sample"
        if not _holds_origin(group) and (
            not is_dated or abs(start_s) > SETTINGS.max_shared_origin_s
        ):
            group = [replace(shown, zero_s=shown.zero_s - start_s) for shown in group]
            origin = "the first sample of these records"
        axis = f"Time counts from {origin}."
        if len({shown.waveforms.terminal for shown in group}) > 1:
            is_faulted = any(_fault_on(shown.waveforms, analysis) for shown in group)
            axis += f" The ends are aligned by {'the fault' if is_faulted else 'their clocks'}."
        timelines.append(_Timeline(group, axis))
    return timelines


def _holds_origin(group: Sequence[Shown]) -> bool:
    return any(shown.zero_s <= 0 <= shown.stop_s for shown in group)


def _wave_timelines(analysis: Analysis) -> list[_Timeline]:
    """The segments with a first wave together; then, each alone, those on no axis so far."""
    arrivals_s, placed = analysis.arrivals_s, analysis.incident.zeros_s
    timelines = [
        _Timeline([Shown(w, 0.0, as_waves=True)], "Time counts from the first sample.")
        for w in analysis.incident.waveforms
        if w not in placed and w not in arrivals_s
    ]
    if not arrivals_s:
        return timelines
    delays_s = dict.fromkeys(arrivals_s, 0.0)
    axis = "Time counts from the first wave" + " at each end" * (len(arrivals_s) > 1) + "."
    if by_clocks := _delays_by_clocks_s(analysis):
        delays_s = by_clocks
        axis = "Time counts from the first wave to arrive. The ends are aligned by their clocks."
    segments = [Shown(w, delays_s[w] - time_s, as_waves=True) for w, time_s in arrivals_s.items()]
    return [_Timeline(segments, axis), *timelines]


def _delays_by_clocks_s(analysis: Analysis) -> dict[Waveforms, float] | None:
    """Each arrival after the first, if the location trusts the clocks. Whole seconds drop out."""
    location, line = analysis.placement.location, analysis.line
    if line is None or location is None or location.method != "wave-arrivals":
        return None
    times_s = {
        w: w.start_ns % 10**9 / 1e9 + time_s
        for w, time_s in analysis.arrivals_s.items()
        if w.start_ns is not None
    }
    if len(times_s) < len(analysis.arrivals_s):
        return None
    reference_s = next(iter(times_s.values()))
    leads_s = {w: (time_s - reference_s + 0.5) % 1 - 0.5 for w, time_s in times_s.items()}
    delays_s = {w: lead_s - min(leads_s.values()) for w, lead_s in leads_s.items()}
    # A third end's clock may be off, though two others timed the wave.
    return delays_s if max(delays_s.values()) < round_trip_s(line, line.segments)[0] else None


def _packed(timeline: _Timeline, analysis: Analysis, values: dict[Shown, int]) -> dict[str, Any]:
    marks = {shown: marks_on(shown, analysis) for shown in timeline.segments}
    focuses = wave_focuses(marks, analysis) if timeline.as_waves else power_focuses(marks)
    # With self-clearing faults before it, the fault of the verdict is still the one at time 0.
    opening = min(focuses, key=lambda focus: (focus.kind != "fault", abs(focus.at_s)))

    def segment(shown: Shown) -> dict[str, Any]:
        instants_s = [mark.start_s for mark in marks[shown] if mark.kind != "reflection"]
        instants_s += [mark.end_s for mark in marks[shown] if mark.kind == "dead" and mark.end_s]
        measured = _fault_on(shown.waveforms, analysis) or shown.waveforms
        return {
            **pack_segment(shown, instants_s or [f.at_s for f in focuses], values[shown]),
            "frequency_hz": 0.0 if shown.as_waves else float(measured.frequency_hz),
        }

    tracks = _tracks(timeline.segments)
    names = numbered([track[0].waveforms.terminal for track in tracks])
    title = "Travelling waves" if timeline.as_waves else opening.label
    return {
        "title": title if any(marks.values()) else "Record",
        "axis": timeline.axis,
        "as_waves": timeline.as_waves,
        "focuses": [asdict(focus) for focus in focuses],
        "opening": focuses.index(opening),
        "km_per_s": _velocity_km_per_s(analysis) if timeline.as_waves else None,
        "tracks": [
            {
                "name": name,
                "terminal": track[0].waveforms.terminal,
                "marks": [asdict(mark) for shown in track for mark in marks[shown]],
                "segments": [segment(shown) for shown in track],
                "status": _status(track),
                "impedance": None if timeline.as_waves else _impedance(track, analysis),
            }
            for name, track in zip(names, tracks, strict=True)
        ],
    }


def _tracks(segments: Sequence[Shown]) -> list[list[Shown]]:
    """Each recorder's segments that follow one another."""
    tracks: list[list[Shown]] = []
    for shown in segments:
        mine = shown.waveforms
        for track in tracks:
            last = track[-1]
            is_same = (last.waveforms.terminal, last.waveforms.device) == (
                mine.terminal,
                mine.device,
            )
            is_alike = (last.row_names, last.waveforms.primary) == (shown.row_names, mine.primary)
            if is_same and is_alike and last.stop_s <= shown.zero_s:
                track.append(shown)
                break
        else:
            tracks.append([shown])
    return tracks


def _status(track: Sequence[Shown]) -> list[dict[str, Any]]:
    """Each segment holds the status channels of its whole record, so one for each record."""
    records = {shown.waveforms.record_index: shown for shown in track}
    return [channel for shown in records.values() for channel in status_changes(shown)]


def _fault_on(waveforms: Waveforms, analysis: Analysis) -> TerminalMeasurement | None:
    faults = (fault for trip in analysis.incident.trips for fault in (trip.fault, *trip.refaults))
    return next(filter(None, (measurement_on(fault, waveforms) for fault in faults)), None)


def _impedance(track: Sequence[Shown], analysis: Analysis) -> dict[str, Any] | None:
    """The faulted loop and the line to draw it against; nothing without a fault."""
    end = next(filter(None, (_fault_on(shown.waveforms, analysis) for shown in track)), None)
    if end is None:
        return None
    phases = "".join("ABC"[phase] for phase in faulted_phases(end.fault_type))
    plane = impedance_plane(analysis, end.waveforms.terminal)
    if not any(measurement_on(analysis.incident.trips[0].fault, s.waveforms) for s in track):
        plane["fault_ohm"] = None  # the location is that of the first fault
    return {"loop": f"{phases}G"[:2], **plane}


def _velocity_km_per_s(analysis: Analysis) -> float | None:
    """The waves' velocity, if it is one along the whole line; a cable's is far lower."""
    line = analysis.line
    if line is None or len({segment.kind for segment in line.segments}) > 1:
        return None
    return 2 * route_km(line.segments) / round_trip_s(line, line.segments)[0]
