"""What is marked on the waveforms: faults, dead times, and travelling waves."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from faultcause.pipeline.core import (
    Z_90,
    Analysis,
    Fault,
    Line,
    Route,
    TerminalMeasurement,
    Trip,
    Waveforms,
    wave_velocity,
)
from faultcause.serving.report.samples import Shown
from faultcause.serving.report.to_fault import route_to_fault

FROM_THE_FAULT = "Reflection from the fault"

_SEGMENT_KEY = ("record_index", "offset_s", "terminal")


@dataclass(frozen=True)
class Mark:
    """An instant, or a span if it has an end."""

    kind: Literal["fault", "dead", "instant", "arrival", "reflection", "due"]
    label: str  # empty where the mark beside it has the name
    start_s: float
    end_s: float | None = None
    open_ended: bool = False  # the segment ends before the span does
    steady_until_s: float | None = None  # of a fault: until a pole opens or it evolves
    saturated: bool = False  # a CT did, in this fault

    @property
    def stop_s(self) -> float:
        return self.start_s if self.end_s is None else self.end_s


def marks_on(shown: Shown, analysis: Analysis) -> list[Mark]:
    """The marks that begin in a segment, oldest first, at their times on its axis."""
    waveforms = shown.waveforms
    found = (_wave_marks if shown.as_waves else _incident_marks)(waveforms, analysis)

    def on_axis(time_s: float | None) -> float | None:
        return None if time_s is None else float(shown.zero_s + time_s)

    return [
        replace(
            mark,
            start_s=float(shown.zero_s + mark.start_s),
            end_s=on_axis(mark.end_s),
            steady_until_s=on_axis(mark.steady_until_s),
        )
        for mark in sorted(found, key=lambda mark: mark.start_s)
        if 0 <= mark.start_s <= waveforms.duration_s
    ]


def measurement_on(fault: Fault, waveforms: Waveforms) -> TerminalMeasurement | None:
    """The fault as this segment measured it, if it did."""
    return next((m for m in fault.measurements.values() if _same(m.waveforms, waveforms)), None)


def _same(one: Waveforms, other: Waveforms) -> bool:
    """Not by identity: correcting a reversed CT makes a copy."""
    return all(getattr(one, key) == getattr(other, key) for key in _SEGMENT_KEY)


def _incident_marks(waveforms: Waveforms, analysis: Analysis) -> list[Mark]:
    incident = analysis.incident
    closings_s = [
        event.time_s - incident.zeros_s[waveforms]
        for event in incident.measurements.sequence
        if (event.event, event.terminal) == ("close", waveforms.terminal)
        and waveforms in incident.zeros_s
    ]
    precursors = filter(None, (measurement_on(fault, waveforms) for fault in incident.precursors))
    marks = [_fault_mark(measurement, "Self-clearing fault") for measurement in precursors]
    marks += [mark for trip in incident.trips for mark in _trip_marks(trip, waveforms, closings_s)]
    marks += [
        Mark("instant", "Energised", energisation.closing_s)
        for energisation in incident.energisations
        if _same(energisation.waveforms, waveforms)
    ]
    # A closing onto a fault, or onto a dead line, has its mark already.
    return marks + [
        Mark("instant", "Closed", time_s)
        for time_s in closings_s
        if all(abs(mark.start_s - time_s) > waveforms.cycle_s for mark in marks)
    ]


def _trip_marks(trip: Trip, waveforms: Waveforms, closings_s: Sequence[float]) -> Iterator[Mark]:
    first = measurement_on(trip.fault, waveforms)
    again = [m for fault in trip.refaults if (m := measurement_on(fault, waveforms))]
    if first:
        evolved = f", then {first.evolved_type}" if first.evolved_type else ""
        behind = " behind the relay" if first.direction == "reverse" else ""
        yield _fault_mark(first, f"{first.fault_type} fault{evolved}{behind}")
    for measurement in again:
        yield _fault_mark(measurement, "Reclose onto the fault")
    if first is None or first.clearing_s is None:
        return
    if trip.dead_time_s is not None:
        # Each end has its own: one recloses first, and the other follows if the line is sound.
        live_s = [*closings_s, *(each.inception_s for each in again)]
        end_s = min((time_s for time_s in live_s if time_s > first.clearing_s), default=math.inf)
        label = f"{trip.opened or ''} dead time".strip().capitalize()
        last_s = waveforms.duration_s
        yield Mark("dead", label, first.clearing_s, min(end_s, last_s), bool(end_s > last_s))
    if trip.secondary_arc and trip.secondary_arc.extinguished_after_s is not None:
        out_s = first.clearing_s + trip.secondary_arc.extinguished_after_s
        yield Mark("instant", "Arc out", out_s)


def _fault_mark(end: TerminalMeasurement, label: str) -> Mark:
    is_open = end.clearing_s is None
    mark = Mark("fault", label, end.inception_s, end.end_s, is_open, end.steady_until_s)
    return replace(mark, saturated=bool(end.saturated))


def _wave_marks(waveforms: Waveforms, analysis: Analysis) -> Iterator[Mark]:
    """The first wave and its reflections: when they were measured, and when they are due.

    The fault's reflection makes the round trip to the fault. The far end's makes that of the rest
    of the line; on a teed line it is lost at the tap.
    """
    arrival_s, line = analysis.arrivals_s.get(waveforms), analysis.line
    if arrival_s is None:
        return
    yield Mark("arrival", "First wave", arrival_s)
    if line is None:
        return
    labels = {waveforms.terminal: FROM_THE_FAULT}
    if len(line.terminals) == 2:
        (far,) = set(line.terminals) - {waveforms.terminal}
        labels[far] = f"Reflection from {far}"
    for terminal, label in labels.items():
        measured_s = analysis.reflections_s.get((waveforms.terminal, terminal))
        if measured_s is not None:
            yield Mark("reflection", label, arrival_s + measured_s)
        if segments := route_to_fault(analysis, terminal):
            lag_s, spread_s = round_trip_s(line, segments)
            due_s, within_s = arrival_s + lag_s, Z_90 * spread_s
            yield Mark(
                "due", label if measured_s is None else "", due_s - within_s, due_s + within_s
            )


def round_trip_s(line: Line, segments: Route) -> tuple[float, float]:
    """A wave's time along a route and back, and its standard deviation from the velocity's."""
    velocities = [wave_velocity(line, segment) for segment in segments]
    times_s = [2 * s.length_km / v.km_per_s for s, v in zip(segments, velocities, strict=True)]
    return sum(times_s), sum(t * v.spread for t, v in zip(times_s, velocities, strict=True))
