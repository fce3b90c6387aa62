"""An incident's segments on time axes that its ends share.

A timeline is one axis, with the segments that lie close together on it. Each recorder is a track
on it. Travelling waves have a timeline of their own, since they are a thousand times faster.
"""

import json
from collections.abc import Mapping, Sequence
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
from faultcause.serving.report.marks import Mark, marks_on, measurement_on, round_trip_s
from faultcause.serving.report.samples import (
    BYTES_PER_VALUE,
    Shown,
    limit_changes,
    numbered,
    pack_segment,
    shared_out,
    status_changes,
)
from faultcause.serving.report.settings import SETTINGS
from faultcause.serving.report.to_fault import impedance_plane

_Channels = list[dict[str, Any]]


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
    status = {shown: each for t in timelines for shown, each in _status(t.segments).items()}
    limit_changes([channel for channels in status.values() for channel in channels])
    taken_bytes = len(json.dumps(list(status.values()))) + SETTINGS.segment_bytes * len(segments)
    left_bytes = max(SETTINGS.waveform_bytes - taken_bytes, SETTINGS.min_sample_bytes)
    # However many records follow, the first timeline may take half of what is left.
    leading = len(timelines[0].segments) if timelines else 0
    weights = [max(len(segments) / leading - 1, 1.0) for _ in range(leading)]
    weights += [1.0] * (len(segments) - leading)
    wanted = [shown.rows * shown.samples for shown in segments]
    shares = shared_out(int(left_bytes / BYTES_PER_VALUE), wanted, weights)
    values = dict(zip(segments, shares, strict=True))
    return [_packed(timeline, analysis, values, status) for timeline in timelines]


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
        is_near = is_dated and abs(start_s) <= SETTINGS.max_shared_origin_s
        if not (is_near or _holds_origin(group)):
            group = [replace(shown, zero_s=shown.zero_s - start_s) for shown in group]
            origin = "the first sample of these records"
        axis = f"Time counts from {origin}."
        if len({shown.waveforms.terminal for shown in group}) > 1:
            is_faulted = any(_fault_on(shown.waveforms, analysis) for shown in group)
            basis = "the fault" if is_faulted else "their clocks" if is_dated else None
            axis += f" The ends are aligned by {basis}." if basis else " Nothing aligns the ends."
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


def _packed(
    timeline: _Timeline,
    analysis: Analysis,
    values: Mapping[Shown, int],
    status: Mapping[Shown, _Channels],
) -> dict[str, Any]:
    marks = _marks(timeline.segments, analysis)
    focuses = wave_focuses(marks, analysis) if timeline.as_waves else power_focuses(marks)
    # With self-clearing faults before it, the fault of the verdict is still the one at time 0.
    opening = min(focuses, key=lambda focus: (focus.kind != "fault", abs(focus.at_s)))

    def segment(shown: Shown) -> dict[str, Any]:
        instants_s = [mark.start_s for mark in marks[shown] if mark.kind != "due"]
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
                "status": [channel for shown in track for channel in status.get(shown, ())],
                "impedance": _impedance(_at_end_of(track[0], timeline.segments), analysis),
            }
            for name, track in zip(names, tracks, strict=True)
        ],
    }


def _tracks(segments: Sequence[Shown]) -> list[list[Shown]]:
    """Each recorder's segments that follow one another."""

    def recorder(shown: Shown) -> object:
        waveforms = shown.waveforms
        return waveforms.terminal, waveforms.device, waveforms.primary, shown.row_names

    tracks: list[list[Shown]] = []
    for shown in segments:
        for track in tracks:
            if recorder(track[-1]) == recorder(shown) and track[-1].stop_s <= shown.zero_s:
                track.append(shown)
                break
        else:
            tracks.append([shown])
    return tracks


def _status(segments: Sequence[Shown]) -> dict[Shown, _Channels]:
    """Each segment holds the status channels of its whole record, so only one of each counts."""
    records = {(each.waveforms.record_index, each.waveforms.terminal): each for each in segments}
    return {shown: status_changes(shown) for shown in records.values()}


def _marks(segments: Sequence[Shown], analysis: Analysis) -> dict[Shown, list[Mark]]:
    """Only one recorder of an end measures a fault, so the others there take its marks."""
    own = {shown: marks_on(shown, analysis) for shown in segments}
    return {
        shown: own[shown]
        or [
            mark
            for other in _at_end_of(shown, segments)
            for mark in own[other]
            if shown.zero_s <= mark.start_s <= shown.stop_s
        ]
        for shown in segments
    }


def _at_end_of(shown: Shown, segments: Sequence[Shown]) -> list[Shown]:
    return [each for each in segments if each.waveforms.terminal == shown.waveforms.terminal]


def _fault_on(waveforms: Waveforms, analysis: Analysis) -> TerminalMeasurement | None:
    faults = (fault for trip in analysis.incident.trips for fault in (trip.fault, *trip.refaults))
    return next(filter(None, (measurement_on(fault, waveforms) for fault in faults)), None)


def _impedance(at_end: Sequence[Shown], analysis: Analysis) -> dict[str, Any] | None:
    """The faulted loop and the line to draw it against; nothing without a fault."""
    end = next(filter(None, (_fault_on(shown.waveforms, analysis) for shown in at_end)), None)
    if end is None or at_end[0].as_waves:
        return None
    phases = "".join("ABC"[phase] for phase in faulted_phases(end.fault_type))
    plane = impedance_plane(analysis, end.waveforms.terminal)
    if not any(measurement_on(analysis.incident.trips[0].fault, s.waveforms) for s in at_end):
        plane["fault_ohm"] = None  # the location is that of the first fault
    return {"loop": f"{phases}G"[:2], **plane}


def _velocity_km_per_s(analysis: Analysis) -> float | None:
    """The waves' velocity, if it is one along the whole line; a cable's is far lower."""
    line = analysis.line
    if line is None or len({segment.kind for segment in line.segments}) > 1:
        return None
    return 2 * route_km(line.segments) / round_trip_s(line, line.segments)[0]
