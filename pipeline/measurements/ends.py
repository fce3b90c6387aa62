"""An incident's measurements, end by end, and one sequence of events for all ends."""

from collections.abc import Sequence
from dataclasses import replace

from faultcause.pipeline.core import (
    EndMeasurements,
    Fault,
    Measurements,
    SequenceEvent,
    TerminalMeasurement,
    Trip,
)
from faultcause.pipeline.detection import SETTINGS as DETECTION, Detection
from faultcause.pipeline.measurements.levels import measure_levels
from faultcause.pipeline.measurements.protection import Operation, follow_operation
from faultcause.pipeline.measurements.sequence import in_order, list_events
from faultcause.pipeline.measurements.settings import SETTINGS


def measure_incident(
    detections: Sequence[Detection], faults: Sequence[Fault], first: Trip | None, origin_s: float
) -> Measurements:
    """The first fault's figures at each end that saw it, and the sequence of events.

    Args:
        detections: Every segment, aligned to one time axis.
        faults: All of the incident's faults, from `combine_terminals`.
        first: Its first trip, if it has one.
        origin_s: The time on that axis from which events are counted.
    """
    ends, events = [], []
    faults = [first.fault, *faults] if first else faults  # as all ends together see it
    for terminal in dict.fromkeys(one.terminal for one in detections):
        end = first.fault.measurements.get(terminal) if first else None
        own = _on_one_axis([one for one in detections if one.terminal == terminal], end)
        operations = [each for one in own for each in _operations(one, faults)]
        own_events = list_events(own, operations, origin_s)
        events += own_events
        if first and end:
            dead_time_s = _dead_time_s(own_events, end.zero_s + end.inception_s - origin_s)
            ends.append(_measure_end(own[0], end, operations)._replace(dead_time_s=dead_time_s))
    return Measurements(tuple(ends), tuple(in_order(events)[: SETTINGS.max_events]))


def _on_one_axis(own: list[Detection], end: TerminalMeasurement | None) -> list[Detection]:
    """An end's segments, that of the first fault first. Undated records have no place beside it."""
    own = sorted(own, key=lambda one: end is None or one.waveforms is not end.waveforms)
    if all(one.waveforms.start_ns is not None for one in own):
        return own
    return [one for one in own if one.waveforms.record_index == own[0].waveforms.record_index]


def _operations(one: Detection, faults: Sequence[Fault]) -> list[Operation]:
    """One for each fault of a segment. Detection may count a late restrike as another."""
    found, cleared_s = [], 0.0
    for each in one.measurements:
        if each.inception_s >= cleared_s and (seen := _as_combined(each, faults)):
            found.append(follow_operation(one, seen))
            cleared_s = found[-1].interruption.clearing_s or 0.0
    return found


def _as_combined(seen: TerminalMeasurement, faults: Sequence[Fault]) -> TerminalMeasurement | None:
    """With the phases and the inception that the ends agree on; None for a dip with no fault."""
    for fault in faults:
        if any(_overlap(seen, each) for each in fault.measurements.values()):
            best = fault.measurements.get(seen.waveforms.terminal, seen)
            is_same = best.waveforms is seen.waveforms and best.clearing_s == seen.clearing_s
            seen = best if is_same else seen
            is_agreed = seen.fault_type == fault.fault_type
            return seen if is_agreed else replace(seen, fault_type=fault.fault_type)
    return None


def _overlap(one: TerminalMeasurement, other: TerminalMeasurement) -> bool:
    apart_s = other.zero_s - one.zero_s
    return one.inception_s <= other.end_s + apart_s and other.inception_s + apart_s <= one.end_s


def _measure_end(
    one: Detection, end: TerminalMeasurement, operations: Sequence[Operation]
) -> EndMeasurements:
    """The first fault's figures, and flags for all of the end's faults."""
    best = next((each for each in operations if each.end is end), None)
    best = best or follow_operation(one, end)
    # The first trip may be in another recorder at this end: a second relay, or one beside a DFR.
    tripped = [each for each in operations if each.trips and _overlap(each.end, end)]
    timed = min(tripped, key=lambda each: each.end.zero_s + each.trips[0].time_s, default=best)
    later = [each for each in operations if not _overlap(each.end, end)]
    return measure_levels(one, end)._replace(
        clearing_s=best.clearing_s,
        relay_s=timed.relay_s,
        breaker_s=timed.breaker_s,
        slow_breaker=any(each.is_slow for each in later) or timed.is_slow,
        restrike=any(each.interruption.restrike for each in later) or best.interruption.restrike,
    )


def _dead_time_s(events: Sequence[SequenceEvent], began_s: float) -> float | None:
    """From the end of the fault's current to this end's next closing, if both were recorded."""
    phases, stopped_s = set[str](), None
    for each in events:
        if each.time_s < began_s - DETECTION.overlap_s:
            continue
        if (each.event == "fault" and not phases) or each.event == "spread":
            phases = set(each.phases)
        is_faulted = bool(phases.intersection(each.phases))
        waited_s = 0.0 if stopped_s is None else each.time_s - stopped_s
        if waited_s < DETECTION.min_dead_time_s:
            if each.event in ("open", "cleared") and is_faulted:
                stopped_s = each.time_s
        elif each.event == "close":
            return waited_s if waited_s < DETECTION.max_dead_time_s else None
        elif each.event == "open" and is_faulted:
            return None  # it had closed between two records
    return None
