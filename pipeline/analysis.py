"""From an incident's records to all of its physics."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from faultcause.pipeline import open_conductor, travelling_wave
from faultcause.pipeline.channels import ChannelMap, map_all_channels
from faultcause.pipeline.core import (
    Analysis,
    CutTest,
    Estimate,
    Incident,
    InputError,
    Line,
    LocatedTrip,
    Location,
    Placement,
    Record,
    RelayReport,
    Trip,
    Waveforms,
    one_blas_thread,
)
from faultcause.pipeline.incidents import build_incident, splice_records
from faultcause.pipeline.location import (
    check_by_travel_time,
    check_line,
    cross_checked,
    find_site,
    locate,
    measure_arc,
)

NEVER_METAL_OHM = 20.0  # above this, no arc voltage is worth measuring
LEAST_CYCLES = 2.0  # a shorter segment holds no load and fault to compare


@one_blas_thread()
def analyse(
    records: Sequence[Record | tuple[str | None, Record]],
    line: Line | None = None,
    *,
    steady_s: tuple[float, float] | None = None,
) -> Analysis:
    """The physics of one incident, from every terminal and every record of it.

    The records are taken to be one incident; `score` checks that first. Their order matters only
    to `inception_s`.

    Args:
        records: Each alone, or as (terminal, record) where its station does not name the terminal.
        line: Without it there is no location, resistance or cut.
        steady_s: The interval to measure the first fault in, in seconds from its inception.

    Raises:
        InputError: A record has no usable channels, or fits no terminal of the line.
    """
    given = [(None, each) if isinstance(each, Record) else each for each in records]
    if not given:
        raise InputError("records", "none were given")
    waveforms: list[Waveforms] = []
    warnings: list[str] = []
    reports: dict[str, RelayReport] = {}
    pairs = splice_records(given)
    settings: dict[str, RelayReport] = {}
    maps = map_all_channels(pairs, line)
    ordered = sorted(zip(pairs, maps, strict=True), key=lambda x: _rank(x[0][1], x[1], line))
    for (_, record), mapped in ordered:
        waveforms += mapped.waveforms
        notes = _unanswered(record.warnings, line, mapped.terminal) + mapped.warnings
        warnings += [
            note if record.source in note else f"{record.source}: {note}" for note in notes
        ]
        if record.relay:
            settings.setdefault(mapped.terminal, record.relay)
        if report := _relay_result(record.relay, line):
            reports.setdefault(mapped.terminal, report)

    _refuse_copies(waveforms)
    direct = _is_direct_current(waveforms, line)
    analysis = _direct(waveforms, line) if direct else _alternating(waveforms, line, steady_s)
    analysis = check_line(analysis, settings)
    if analysis.cut_test:
        test = open_conductor.allowing_for_check(analysis.cut_test, analysis.line_check)
        analysis = replace(analysis, cut_test=test, warnings=analysis.warnings + test.warnings)
    placement = analysis.placement
    if line and placement.location:
        site = find_site(line, placement.location)
        placement = replace(placement, location=replace(placement.location, site=site))
    warnings += [*analysis.warnings, *placement.warnings]
    if line is None and analysis.fault_type != "none":
        warnings.append("No line file was given, so there is no location or resistance.")
    if line is None and analysis.incident.energisations:
        warnings.append("A dead line was energised, but with no line file no cut can be sought.")
    doubts = [*(doubt for _, each in ordered for doubt in each.doubts), *analysis.incident.doubts]
    return replace(
        analysis,
        inception_s=_from_piece(analysis.inception_s, given[0][1], pairs[0][1]),
        placement=placement,
        relay_reports=reports,
        doubts=tuple(dict.fromkeys(doubts)),
        warnings=tuple(dict.fromkeys([*analysis.incident.doubts, *warnings])),
    )


def _unanswered(notes: tuple[str, ...], line: Line | None, terminal: str) -> tuple[str, ...]:
    """Without a reader's requests for a scale that the line file gives."""
    choice = line.channels.get(terminal) if line else None
    if choice is None:
        return notes
    scales = {"current_scale": choice.current_scale, "voltage_scale": choice.voltage_scale}
    given = [key for key, scale in scales.items() if abs(scale) != 1]
    return tuple(note for note in notes if not any(f"give {key}" in note for key in given))


def _rank(record: Record, mapped: ChannelMap, line: Line | None) -> tuple[int, str, int, str, str]:
    """An order that the records alone decide: by terminal as the line lists them, then by time."""
    place = line.terminals.index(mapped.terminal) if line else 0
    return place, mapped.terminal, record.start_ns or 0, record.device, record.source


def _from_piece(time_s: float | None, piece: Record, whole: Record) -> float | None:
    """A time in a spliced record, counted from the start of one of its pieces."""
    if time_s is None or piece.start_ns is None or whole.start_ns is None:
        return time_s
    return time_s - (piece.start_ns - whole.start_ns) / 1e9


def _relay_result(report: RelayReport | None, line: Line | None) -> RelayReport | None:
    """The relay's own answer, in the line file's kilometres where the relay named no unit."""
    if report is None:
        return None
    unsure = report.length_unit_assumed or report.distance_km is None
    if line and len(line.terminals) == 2 and unsure and report.distance_fraction is not None:
        return replace(report, distance_km=report.distance_fraction * line.length_km)
    return report if report.fault_type or report.distance_km is not None else None


def _refuse_copies(waveforms: Sequence[Waveforms]) -> None:
    """One record given for two ends would pass for a current that flows through the line."""
    for one, other in combinations(waveforms, 2):
        shared = one.terminal != other.terminal and one.source == other.source
        if shared and np.array_equal(one.currents_a, other.currents_a):
            raise InputError(
                other.source,
                f"it is given for both {one.terminal} and {other.terminal}; give each end its own "
                "record, or each end's channels under [channels] in the line file",
            )


def _is_direct_current(waveforms: Sequence[Waveforms], line: Line | None) -> bool:
    direct = line.kind == "dc" if line else waveforms[0].frequency_hz == 0
    for each in waveforms:
        if (each.frequency_hz == 0) != direct:
            found, wanted = ("AC", "DC") if direct else ("DC", "AC")
            other = line.source if line else waveforms[0].source
            raise InputError(each.source, f"it holds {found} signals, but {other} is {wanted}")
    return direct


def _direct(waveforms: Sequence[Waveforms], line: Line | None) -> Analysis:
    incident = Incident(tuple(waveforms))
    found = travelling_wave.locate_dc(waveforms, line)
    if found is None:
        return Analysis(line, incident, "none", None, Placement())
    inception_s = _from_first_record(found.arrivals_s.items(), waveforms)
    placement = check_by_travel_time(found.placement, found.transit_factor)
    analysis = Analysis(line, incident, "DC", inception_s, placement)
    return replace(analysis, arrivals_s=found.arrivals_s, reflections_s=found.reflections_s)


def _alternating(
    waveforms: Sequence[Waveforms], line: Line | None, steady_s: tuple[float, float] | None
) -> Analysis:
    fast = [each for each in waveforms if travelling_wave.is_wave_record(each)]
    long = [each for each in waveforms if each.duration_s >= LEAST_CYCLES * each.cycle_s]
    # Wave recorders often filter the power frequency out, so detection uses them last.
    slow = [each for each in long if each not in fast] or long
    if not slow and not fast:
        raise InputError(
            waveforms[0].source, f"under {LEAST_CYCLES:g} cycles of waveform are too few to score"
        )
    incident = build_incident(slow, line) if slow else Incident(())
    if not incident.trips and all(each in fast for each in slow):
        slow, incident = [], Incident(())
    incident = replace(
        incident, waveforms=(*incident.waveforms, *(w for w in fast if w not in slow))
    )
    trips = tuple(
        _located(trip, line, None if number else steady_s)
        for number, trip in enumerate(incident.trips)
    )
    cut_test = _cut_test(incident, line, trips[-1].placement.location if trips else None)
    analysis = Analysis(line, incident, "none", None, Placement(), trips, cut_test)
    if trips:
        first = trips[0].trip
        analysis = replace(
            analysis,
            fault_type=first.fault.fault_type,
            inception_s=_from_first_record(_inceptions(first), waveforms),
            placement=_first_placement(trips),
        )
    if fast and (trips or not slow):
        found = travelling_wave.locate_ac(fast, line, analysis.placement.location)
        analysis = _with_waves(analysis, found, waveforms) if found else analysis
    return replace(analysis, warnings=incident.warnings)


def _located(trip: Trip, line: Line | None, steady_s: tuple[float, float] | None) -> LocatedTrip:
    """A trip's location, with its arc voltage where the resistance could be that of metal."""
    placement = locate(trip, line, steady_s) if line else Placement()
    resistance = placement.resistance
    if resistance is None or resistance.low_ohm > NEVER_METAL_OHM:
        return LocatedTrip(trip, placement)
    return LocatedTrip(trip, placement, measure_arc(trip))


def _first_placement(trips: Sequence[LocatedTrip]) -> Placement:
    """A burst too short to locate, as a failing cable makes, is placed by the fault it led to."""
    first, *later = trips
    later_placements = [
        each.placement
        for each in later
        if each.placement.location and each.trip.fault.fault_type == first.trip.fault.fault_type
    ]
    if first.placement.location or first.trip.opened or not later_placements:
        return first.placement
    placement = later_placements[0]
    note = "The first burst was too short to locate; the place is that of the fault it led to."
    # Its traces count from another inception.
    estimates = tuple(Estimate(e.method, e.distance_km, e.spread_km) for e in placement.estimates)
    return replace(
        placement, estimates=estimates, steady_s=None, warnings=(note, *placement.warnings)
    )


def _with_waves(
    analysis: Analysis, found: "travelling_wave.WaveFinding", waveforms: Sequence[Waveforms]
) -> Analysis:
    """Waves give the sharper place, and phasors the type and resistance. Each checks the other."""
    phasors, waves = analysis.placement, check_by_travel_time(found.placement, found.transit_factor)
    analysis = replace(analysis, arrivals_s=found.arrivals_s, reflections_s=found.reflections_s)
    if not analysis.trips:
        inception_s = _from_first_record(found.arrivals_s.items(), waveforms)
        return replace(
            analysis, fault_type=found.fault_type, inception_s=inception_s, placement=waves
        )
    placement = cross_checked(phasors, waves)
    if placement.location != waves.location:
        analysis = replace(analysis, reflections_s={})
    first, *later = analysis.trips
    return replace(
        analysis, placement=placement, trips=(replace(first, placement=placement), *later)
    )


def _cut_test(incident: Incident, line: Line | None, fault: Location | None) -> CutTest | None:
    """The last test energisation that showed a cut, or else the last one."""
    if line is None or not incident.energisations:
        return None
    tests = [
        open_conductor.find_cut(energisation, line, fault)
        for energisation in incident.energisations
    ]
    return ([test for test in tests if test.disconnect] or tests)[-1]


def _inceptions(trip: Trip) -> list[tuple[Waveforms, float]]:
    return [(end.waveforms, end.inception_s) for end in trip.fault.measurements.values()]


def _from_first_record(
    times_s: Iterable[tuple[Waveforms, float]], waveforms: Sequence[Waveforms]
) -> float | None:
    """A moment seen in several segments, counted from the first sample of the first record."""
    first = min(waveforms, key=lambda each: each.record_index)
    # The first record's own terminal is most likely to share its clock.
    seen = sorted(times_s, key=lambda p: (p[0].terminal != first.terminal, p[0].record_index))
    if not seen:
        return None
    segment, time_s = seen[0]
    if segment.record_index == first.record_index:
        return segment.offset_s + time_s
    if segment.start_ns is None or first.start_ns is None:
        return None
    return (segment.start_ns - first.start_ns) / 1e9 + first.offset_s + time_s
