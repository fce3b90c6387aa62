"""The row that stands for an incident, or for a file that could not be used."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from faultcause.pipeline.core import Line, iso_time
from faultcause.serving.archive.entries import Entry, Placed
from faultcause.serving.verdict import SCHEMA, Verdict

Row = dict[str, Any]

COLUMNS: dict[str, type] = {
    "time": str,
    "line": str,
    "station": str,
    "fault_type": str,
    "external": bool,
    "from": str,
    "distance_km": float,
    "low_km": float,
    "high_km": float,
    "method": str,
    "resistance_ohm": float,
    "faults": int,
    "reclose_attempts": int,
    "reclose_outcome": str,
    "cut_km": float,
    "cause": str,
    "cause_probability": float,
    "theft_total": float,
    "theft_stage": str,
    "alarm": bool,
    "records": str,
    "warnings": str,
    "error": str,
    "model": str,
    "schema": int,
}


def verdict_row(verdict: Verdict, records: Sequence[Placed], archive: Path) -> Row:
    fields = verdict.to_dict()
    cause, theft = fields["cause"], fields["theft"]
    notes = dict.fromkeys(placed.note for placed in records if placed.note)
    return _row(
        {
            **fields,
            **(fields["location"] or {}),
            "station": records[0].entry.station,
            "faults": len(verdict.analysis.trips) or int(fields["fault_type"] != "none"),
            "reclose_attempts": fields["reclose"]["attempts"],
            "reclose_outcome": fields["reclose"]["outcome"],
            "cut_km": fields["disconnect"] and fields["disconnect"]["distance_km"],
            "cause": cause["label"],
            "cause_probability": cause["probabilities"].get(cause["label"]),
            "theft_total": theft["total"],
            "theft_stage": theft["stage"],
            "alarm": theft["alarm"],
            "records": "; ".join(placed.entry.path for placed in records),
            "warnings": " ".join([*notes, *fields["warnings"]]) or None,
        },
        archive,
    )


def error_row(entry: Entry, error: str, archive: Path, line: Line | None = None) -> Row:
    fields = {
        "time": None if entry.start_ns is None else iso_time(entry.start_ns),
        "line": line.name if line else None,
        "station": entry.station or None,
        "records": entry.path,
        "error": error,
        "schema": SCHEMA,
    }
    return _row(fields, archive)


def _row(fields: Row, archive: Path) -> Row:
    """Every column in order, with files named from the archive's top and in valid Unicode."""
    prefix = f"{archive}{os.sep}"
    return {
        column: value.replace(prefix, "").encode(errors="backslashreplace").decode()
        if isinstance(value := fields.get(column), str)
        else value
        for column in COLUMNS
    }
