"""A scored record, as every channel sends it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from faultcause.pipeline.core import iso_time

SCHEMA = 1
LINE_FILE = "line.toml"  # its name among an event's files, on a relay and on the hub


@dataclass(frozen=True)
class Event:
    """One record's verdict. A receiver that sees an `id` again has had that event already."""

    id: str
    number: int  # counts up from 1 on each relay
    relay: str
    line: str
    terminal: str
    record: str  # within the watched folder
    scored_ns: int  # UTC
    verdict: Mapping[str, Any]
    alarm_id: str | None = None  # shared by all the events of one theft
    alarm_stage: str | None = None  # the highest that this alarm has reached
    files: tuple[Path, ...] = ()  # copies of the line file and the record, until forwarded

    def to_dict(self) -> dict[str, Any]:
        return {
            "schema": SCHEMA,
            "id": self.id,
            "number": self.number,
            "relay": self.relay,
            "line": self.line,
            "terminal": self.terminal,
            "record": self.record,
            "scored": utc_time(self.scored_ns),
            "alarm_id": self.alarm_id,
            "alarm_stage": self.alarm_stage,
            "verdict": self.verdict,
        }

    @property
    def theft_place(self) -> tuple[str, float] | None:
        """The terminal and the distance from it of a suspected theft."""
        theft = self.verdict["theft"]
        return None if theft["distance_km"] is None else (theft["terminal"], theft["distance_km"])


def utc_time(time_ns: int) -> str:
    return f"{iso_time(time_ns)}Z"
