"""The sequence of events at one end, from all of its records."""

from collections.abc import Iterator, Sequence
from typing import get_args

from faultcause.pipeline.core import EventKind, FaultType, SequenceEvent, faulted_phases
from faultcause.pipeline.detection import Detection
from faultcause.pipeline.measurements.poles import (
    PoleEvent,
    faulted_rows,
    find_healthy_poles,
    find_movements,
)
from faultcause.pipeline.measurements.protection import Operation
from faultcause.pipeline.measurements.settings import SETTINGS

_ORDER = {kind: place for place, kind in enumerate(get_args(EventKind))}


def in_order(events: Sequence[SequenceEvent]) -> list[SequenceEvent]:
    """Oldest first. Events of one instant follow cause and effect: a closing, then its fault."""
    return sorted(events, key=lambda each: (round(each.time_s, 6), _ORDER[each.event]))


def list_events(
    detections: Sequence[Detection], operations: Sequence[Operation], origin_s: float
) -> list[SequenceEvent]:
    """One end's events, counted from `origin_s` on the incident's time axis.

    Where two recorders or two signs show one event, the first of `detections` and of
    `operations` gives its time.
    """
    cycle_s = detections[0].waveforms.cycle_s
    near_s = SETTINGS.same_event_cycles * cycle_s
    kept: list[SequenceEvent] = []
    for one in detections:
        own = [each for each in operations if each.detection is one]
        poles = [event for each in own for event in each.interruption.events]
        of_faults = [event for each in own for event in _fault_events(each)]
        movements = [_pole_event(one, each) for each in find_movements(one, poles)]
        closings = [
            SequenceEvent(time_s, one.terminal, "close")
            for time_s in one.closings_s
            if not _is_closed_at(time_s, [*of_faults, *movements])
        ]
        for events in (of_faults, movements, closings):
            shifted = [e._replace(time_s=e.time_s + one.zero_s - origin_s) for e in events]
            kept += [event for event in shifted if not _is_among(event, kept, near_s)]
    return _poles_together(in_order(kept), SETTINGS.pole_scatter_cycles * cycle_s)


def _fault_events(operation: Operation) -> Iterator[SequenceEvent]:
    one, end, interruption = operation.detection, operation.end, operation.interruption
    terminal = one.terminal
    phases = _phases(end.fault_type)
    if end.inception_s > 0:
        yield SequenceEvent(end.inception_s, terminal, "fault", phases)
        if end.switch_on_to_fault:
            yield from (SequenceEvent(end.inception_s, terminal, "close", each) for each in phases)
    if end.evolved_type:
        phases = _phases(end.evolved_type)
        yield SequenceEvent(end.steady_until_s, terminal, "spread", phases)
    for contact in operation.pickups[:1]:
        yield SequenceEvent(contact.time_s, terminal, "pickup", channel=contact.channel)
    for contact in operation.trips[:1]:
        yield SequenceEvent(contact.time_s, terminal, "trip", channel=contact.channel)
    has_poles = end.waveforms.phase_currents
    if has_poles:
        poles = [*interruption.events, *find_healthy_poles(one, end)]
        yield from (_pole_event(one, each) for each in poles)
    has_opened = has_poles and any(row in interruption.openings_s for row in faulted_rows(one, end))
    if interruption.clearing_s is not None and not has_opened:
        yield SequenceEvent(interruption.clearing_s, terminal, "cleared", phases)


def _phases(fault_type: FaultType) -> str:
    return "".join(sorted("ABC"[phase] for phase in faulted_phases(fault_type)))


def _pole_event(one: Detection, event: PoleEvent) -> SequenceEvent:
    return SequenceEvent(event.time_s, one.terminal, event.kind, "ABC"[one.dft.rows[event.row]])


def _is_closed_at(time_s: float, events: Sequence[SequenceEvent]) -> bool:
    """If so, current that begins then is the load, which the other end's closing lets through."""
    moves = [each for each in events if each.event in ("open", "close") and each.time_s < time_s]
    return bool(moves) and in_order(moves)[-1].event == "close"


def _is_among(event: SequenceEvent, known: Sequence[SequenceEvent], near_s: float) -> bool:
    kinds = ("close", "restrike") if event.event == "close" else (event.event,)
    return not event.channel and any(  # each relay has contacts of its own
        other.event in kinds
        and abs(other.time_s - event.time_s) < near_s
        and (event.phases in other.phases or not other.phases or event.event == "fault")
        for other in known
    )


def _poles_together(events: Sequence[SequenceEvent], scatter_s: float) -> list[SequenceEvent]:
    """Poles that move together are one event: at the first to close, or the last to open."""
    found: list[SequenceEvent] = []
    last: dict[str, tuple[int, float]] = {}  # by kind: its place in `found`, and when it began
    for event in events:
        place, began_s = last.get(event.event, (0, -float("inf")))
        is_pole = event.event in ("open", "close", "restrike")
        is_near = event.time_s - began_s < scatter_s
        if is_pole and is_near and event.phases not in found[place].phases:
            phases = "".join(sorted(found[place].phases + event.phases))
            time_s = event.time_s if event.event == "open" else began_s
            found[place] = event._replace(time_s=time_s, phases=phases)
        else:
            if event.event == "restrike":
                last.pop("open", None)
            last[event.event] = len(found), event.time_s
            found.append(event)
    return found
