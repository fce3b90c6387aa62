"""The little that grouping needs to know of a record, in a form that can be stored."""

import json
import math
from dataclasses import asdict, replace
from typing import Literal

from faultcause.pipeline.core import Analysis, Record, along_leg, faulted_phases, frozen

Shows = Literal["fault", "switch-on-to-fault", "energisation", "no fault"]


@frozen()
class RecordSummary:
    """Where and when a record was made, and what it shows alone. The names are stored keys."""

    key: str  # the caller's name for the record
    line: str | None  # the caller's name for the line
    terminal: str
    start_ns: int | None  # by the device's clock
    utc_offset_s: int | None = None
    duration_s: float = 0.0
    device: str = ""  # main and backup relays have a clock each
    shows: Shows = "no fault"
    inception_s: float = 0.0  # of the first fault, from the first sample
    phases: str = ""  # of that fault; empty if unknown
    external: bool = False
    origin: str | None = None  # the terminal that `distance_km` counts from; None if not located
    distance_km: float = 0.0
    error_km: float = 0.0  # half of the 90% interval
    in_service: bool = True  # False if no load was seen before the fault
    left_open: bool = False  # it ends with the line dead or faulted
    batch: str | None = None  # shared by records that a person gave as one incident

    @property
    def clock(self) -> tuple[str, str]:
        return self.terminal, self.device

    @property
    def has_fault(self) -> bool:
        return self.shows in ("fault", "switch-on-to-fault")

    @property
    def start_s(self) -> float:
        """From 1970, in UTC if the record names its zone. Infinite if it has no date."""
        return math.inf if self.start_ns is None else self.start_ns / 1e9 - (self.utc_offset_s or 0)

    @property
    def event_s(self) -> float:
        return self.start_s + self.inception_s

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s

    def to_json(self) -> str:
        """Text to store, which `from_json` reads in this and every later release."""
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "RecordSummary":
        return cls(**json.loads(text))


def summarise_record(
    key: str, line: str | None, terminal: str, record: Record, analysis: Analysis | None
) -> RecordSummary:
    """Summarise one record for `group_records`.

    Args:
        key: Any name that no other record has.
        line: Any name that no other line has, or None where the line is unknown.
        terminal: The record's end of the line.
        record: The record.
        analysis: Of this record alone. None if that failed: its time alone then places it.
    """
    summary = RecordSummary(
        key, line, terminal, record.start_ns, record.utc_offset_s, record.duration_s, record.device
    )
    if analysis is None:
        return summary
    incident = analysis.incident
    if analysis.fault_type == "none":
        shows: Shows = "energisation" if incident.energisations else "no fault"
        return replace(summary, shows=shows, left_open=incident.disturbance == "dead line")
    closed_onto = bool(incident.trips and incident.trips[0].fault.switched_on)
    rows = faulted_phases(analysis.fault_type) if analysis.fault_type else ()
    return replace(
        _located(summary, analysis),
        shows="switch-on-to-fault" if closed_onto else "fault",
        inception_s=float(analysis.inception_s or 0.0),
        phases="".join(sorted("ABC"[row] for row in rows)),
        in_service=not incident.trips or bool(incident.trips[0].fault.was_in_service),
        left_open=bool(incident.trips) and incident.trips[-1].outcome != "successful",
    )


def _located(summary: RecordSummary, analysis: Analysis) -> RecordSummary:
    """Counted from the line's first terminal where that is possible, so that ends compare."""
    at, line = analysis.placement.location, analysis.line
    if line is None or at is None:
        return summary
    if at.distance_km is None or at.low_km is None or at.high_km is None:
        return replace(summary, external=at.external)
    origin, distance_km = at.terminal, at.distance_km
    if (from_first_km := along_leg(line, line.terminals[0], origin, distance_km)) is not None:
        origin, distance_km = line.terminals[0], from_first_km
    error_km = float(at.high_km - at.low_km) / 2
    return replace(summary, origin=origin, distance_km=float(distance_km), error_km=error_km)
