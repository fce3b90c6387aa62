"""What to mark on a stretch of waveforms."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from faultcause.pipeline.core import Analysis, Fault, TerminalMeasurement, Trip, Waveforms

_STRETCH_KEY = ("record_index", "offset_s", "terminal")


@dataclass(frozen=True)
class Mark:
    """An instant, or a span if it has an end. Times are in the stretch."""

    kind: Literal["fault", "dead", "instant"]
    label: str
    start_s: float
    end_s: float | None = None
    open_ended: bool = False  # the stretch ends before the span does


def marks_on(waveforms: Waveforms, analysis: Analysis) -> list[Mark]:
    incident = analysis.incident
    marks = [mark for trip in incident.trips for mark in _trip_marks(trip, waveforms)]
    for energisation in incident.energisations:
        if _same(energisation.waveforms, waveforms):
            marks.append(Mark("instant", "Energised", energisation.closing_s))
    if not marks and waveforms.record_index == 0 and analysis.inception_s is not None:
        marks.append(Mark("instant", "Inception", analysis.inception_s - waveforms.offset_s))
    inside = (mark for mark in marks if 0 <= mark.start_s <= waveforms.duration_s)
    return sorted(inside, key=lambda mark: mark.start_s)


def _trip_marks(trip: Trip, waveforms: Waveforms) -> Iterator[Mark]:
    first = _shot(trip.fault, waveforms)
    again = [shot for fault in trip.refaults if (shot := _shot(fault, waveforms))]
    if first:
        evolved = f", then {first.evolved_type}" if first.evolved_type else ""
        behind = " behind the relay" if first.direction == "reverse" else ""
        yield _fault_mark(first, f"{first.fault_type} fault{evolved}{behind}")
    for shot in again:
        yield _fault_mark(shot, "Reclose onto the fault")
    if first is None or first.clearing_s is None:
        return
    if trip.dead_time_s is not None:
        end_s = again[0].inception_s if again else first.clearing_s + trip.dead_time_s
        label = f"{trip.opened or ''} dead time".strip().capitalize()
        last_s = waveforms.duration_s
        yield Mark("dead", label, first.clearing_s, min(end_s, last_s), bool(end_s > last_s))
    if trip.secondary_arc and trip.secondary_arc.extinguished_after_s is not None:
        out_s = first.clearing_s + trip.secondary_arc.extinguished_after_s
        yield Mark("instant", "Arc out", out_s)


def _shot(fault: Fault, waveforms: Waveforms) -> TerminalMeasurement | None:
    return next(
        (shot for shot in fault.measurements.values() if _same(shot.waveforms, waveforms)), None
    )


def _same(one: Waveforms, other: Waveforms) -> bool:
    """Not by identity: correcting a reversed CT makes a copy."""
    return all(getattr(one, key) == getattr(other, key) for key in _STRETCH_KEY)


def _fault_mark(shot: TerminalMeasurement, label: str) -> Mark:
    end_s = shot.waveforms.duration_s if shot.clearing_s is None else shot.clearing_s
    return Mark("fault", label, shot.inception_s, end_s, shot.clearing_s is None)
