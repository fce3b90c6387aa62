"""From the waveforms of every terminal and record to one incident."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from faultcause.pipeline.core import Fault, Incident, Line, TerminalMeasurement, Trip, Waveforms
from faultcause.pipeline.detection import Detection, combine_terminals, detect, follow_sequences
from faultcause.pipeline.incidents.alignment import align
from faultcause.pipeline.incidents.settings import SETTINGS
from faultcause.pipeline.incidents.wiring import (
    renamings,
    reversed_terminals,
    with_reversed_currents,
)
from faultcause.pipeline.measurements import measure_incident

_Detections = Mapping[Waveforms, Detection | None]


def build_incident(waveforms: Sequence[Waveforms], line: Line | None) -> Incident:
    """Detect the faults, align the terminals, and follow the auto-reclose sequences.

    Args:
        waveforms: AC segments of any terminals, in any order.
        line: Gives the nominal voltage and the terminals, if it is known.

    Returns:
        The incident. Its waveforms have other phase names and reversed CTs corrected.
    """
    detections = _detect_all(waveforms, line, {})
    aligned, warnings, doubts = align([found for found in detections.values() if found])
    faults = combine_terminals(aligned)
    corrections = [
        f"{given.source}: its samples hold no 3rd harmonic where the fault begins, so they are "
        "taken as filtered by the relay. Raw samples would show more."
        for given, found in zip(waveforms, detections, strict=True)
        if found.filtered and not given.filtered
    ]
    for correct in (_with_like_phases, _with_right_polarity):
        first = next((fault for fault in faults if fault.certain), None)
        corrected, notes = correct(detections, first, line) if first else ([], [])
        if notes:
            detections = _detect_all(corrected, line, detections)
            aligned, warnings, doubts = align([found for found in detections.values() if found])
            faults = combine_terminals(aligned)
            corrections += notes
    certain = [fault for fault in faults if fault.certain]
    incident = follow_sequences(aligned, certain, line)
    warnings += corrections
    trips = incident.trips
    warnings += _remarks(trips[0]) if trips else _dips(faults) or _early_openings(aligned)
    warnings += [
        f"{_when(fault.first)} a brief {fault.fault_type} fault cleared itself; the lasting one "
        "that followed is measured."
        for fault in incident.precursors[:1]
    ]
    if trips:
        doubts += [*trips[0].fault.doubts, *_undisturbed(trips[0].fault, aligned)]
    origin_s = trips[0].fault.start_s if trips else min((d.zero_s for d in aligned), default=0.0)
    return replace(
        incident,
        waveforms=tuple(detections),
        warnings=tuple(warnings),
        doubts=tuple(doubts),
        zeros_s={one.waveforms: one.zero_s - origin_s for one in aligned},
        measure=partial(measure_incident, aligned, certain, trips[0] if trips else None, origin_s),
    )


def _undisturbed(fault: Fault, detections: Sequence[Detection]) -> list[str]:
    """A short circuit moves the voltage at every end, so a steady record is of another event."""
    terminals = dict.fromkeys(one.terminal for one in detections)
    for one in detections:
        if one.measurements or one.disturbance or not one.dft.has_voltages:
            terminals.pop(one.terminal, None)
    return [
        f"The ends disagree: {fault.first.waveforms.terminal} saw a fault, but the record of "
        f"{terminal} shows no change. It may be of another event or line."
        for terminal in terminals
    ]


def _detect_all(
    waveforms: Sequence[Waveforms], line: Line | None, known: _Detections
) -> _Detections:
    """In the order given. Each segment is judged with the levels of the one that it continues."""
    nominal_v = line.nominal_kv * 1e3 / 3**0.5 if line else None
    found: dict[Waveforms, Detection | None] = {}
    for segment in sorted(waveforms, key=lambda w: (w.start_ns or 0, w.record_index, w.offset_s)):
        earlier = (d for d in reversed(found.values()) if d and segment.continues(d.waveforms))
        found[segment] = known.get(segment) or detect(segment, nominal_v, next(earlier, None))
    in_order = ((segment, found[segment]) for segment in waveforms)
    return {one.waveforms if one else segment: one for segment, one in in_order}


def _with_like_phases(
    detections: _Detections, first: Fault, line: Line | None
) -> tuple[list[Waveforms], list[str]]:
    found = renamings(first, line)
    return [found[w.terminal].applied(w) if w.terminal in found else w for w in detections], [
        f"The phases {', '.join('ABC'[row] for row in renaming.rows)} at {terminal} appear to be "
        f"A, B, C at {renaming.reference}, whose names are used."
        for terminal, renaming in found.items()
    ]


def _with_right_polarity(
    detections: _Detections, first: Fault, line: Line | None
) -> tuple[list[Waveforms], list[str]]:
    terminals = reversed_terminals(first, line, [found for found in detections.values() if found])
    return [with_reversed_currents(w) if w.terminal in terminals else w for w in detections], [
        f"The CTs at {terminal} appear to be reversed, and that is corrected; "
        f"current_scale = -1 under [channels.{terminal}] in the line file confirms it."
        for terminal in terminals
    ]


def _remarks(trip: Trip) -> list[str]:
    """What makes the first fault's measurements less sure than usual."""
    ends, first = trip.fault.measurements, trip.fault.first
    found = [f"A CT saturated at {terminal}." for terminal, end in ends.items() if end.saturated]
    if any(end.gradual for end in ends.values()):
        found.append("The fault grew slowly, so its inception is rough.")
    if first.inception_s == 0:
        found.append(f"{first.waveforms.source}: the fault began before the first sample.")
    if first.evolved_type:
        found.append(f"The fault began as {trip.fault.fault_type} and became {first.evolved_type}.")
    if len(ends) == 1 and first.direction == "reverse" and trip.opened:
        terminal = first.waveforms.terminal
        found.append(
            f"The fault lies behind {terminal}, yet its current was cut off there; if the CTs are "
            f"reversed, give current_scale = -1 under [channels.{terminal}] in the line file."
        )
    return found


def _dips(faults: Sequence[Fault]) -> list[str]:
    return [
        f"{_when(fault.first)} the voltage dips with no fault current and no trip, as for "
        "a fault elsewhere or a blown VT fuse."
        for fault in faults[:1]
    ]


def _early_openings(detections: Sequence[Detection]) -> list[str]:
    return [
        f"{one.waveforms.source}: the breaker opens after only {period.start_s:.3f} s. If the "
        "current before that was a fault's, the record began too late to tell it from load."
        for one in detections
        for period in one.periods[:2]
        if period.kind == "open"
        and one.waveforms.cycle_s < period.start_s < SETTINGS.main_protection_s
    ][:1]


def _when(measurement: TerminalMeasurement) -> str:
    waveforms = measurement.waveforms
    return f"{waveforms.source}: at {waveforms.offset_s + measurement.inception_s:.3f} s"
