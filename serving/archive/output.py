"""A scan's result: one row for each incident, written as a table and summed up."""

import csv
import json
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from statistics import median
from typing import Any

from faultcause.pipeline.core import InputError, Line, iso_time
from faultcause.serving.archive.matching import ArchivedRecord, MatchedRecord
from faultcause.serving.archive.settings import SETTINGS
from faultcause.serving.storage import move_durably, safe_cell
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
    "disturbance": str,
    "line_fits": bool,
    "usable": bool,
    "cable_probability": float,
    "family": str,
    "current_a": float,
    "residual_a": float,
    "voltage_pu": float,
    "load_a": float,
    "clearing_s": float,
    "dead_time_s": float,
    "relay_s": float,
    "breaker_s": float,
    "slow_breaker": bool,
    "restrike": bool,
    "measurements": str,  # every end's, as JSON text; in JSON Lines as the list itself
}
# How the ends' measurements become one figure: that of the end at which it is most severe.
_OVER_ENDS: dict[str, Callable[[list[float]], float]] = {
    "current_a": max,
    "residual_a": max,
    "voltage_pu": min,
    "load_a": max,
    "clearing_s": max,
    "dead_time_s": min,
    "relay_s": max,
    "breaker_s": max,
    "slow_breaker": max,
    "restrike": max,
}


def verdict_row(verdict: Verdict, records: Sequence[MatchedRecord], archive: Path) -> Row:
    fields = verdict.to_dict()
    cause, theft = fields["cause"], fields["theft"]
    section = fields["location"] and fields["location"]["section"]
    notes = dict.fromkeys(matched.note for matched in records if matched.note)
    return _row(
        {
            **fields,
            **(fields["location"] or {}),
            **_over_ends(fields["measurements"]),
            "station": records[0].entry.station,
            "faults": len(verdict.analysis.trips) or int(fields["fault_type"] != "none"),
            "reclose_attempts": fields["reclose"]["attempts"],
            "reclose_outcome": fields["reclose"]["outcome"],
            "cut_km": fields["disconnect"] and fields["disconnect"]["distance_km"],
            "line_fits": fields["line_check"]["fits"],
            "cable_probability": section and section["cable_probability"],
            "cause": cause["label"],
            "family": cause["family"],
            "cause_probability": cause["probabilities"].get(cause["label"]),
            "theft_total": theft["total"],
            "theft_stage": theft["stage"],
            "alarm": theft["alarm"],
            "records": "; ".join(matched.entry.path for matched in records),
            "warnings": " ".join([*notes, *fields["warnings"]]) or None,
        },
        archive,
    )


def _over_ends(ends: Sequence[Row]) -> Row:
    known = {key: [end[key] for end in ends if end[key] is not None] for key in _OVER_ENDS}
    return {key: _OVER_ENDS[key](values) for key, values in known.items() if values}


def error_row(entry: ArchivedRecord, error: str, archive: Path, line: Line | None = None) -> Row:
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


def check_output(path: Path) -> None:
    """Refuse before the work is done, rather than after."""
    suffix = path.suffix.lower()
    if suffix not in WRITERS:
        raise InputError(path, f"the output's name must end in {', '.join(WRITERS)}")
    if suffix == ".parquet" and not find_spec("pyarrow"):
        raise InputError(path, "Parquet needs pyarrow; run `pip install pyarrow`, or write .csv")
    if path.is_dir():
        raise InputError(path, "is a folder; name a file")


def write_rows(path: Path, rows: Iterator[Row]) -> None:
    """Replace the file in one step, so that an earlier result is never left half overwritten."""
    part = path.with_name(f".{path.name}.part")
    try:
        WRITERS[path.suffix.lower()](part, rows)
        move_durably(part, path)
    except OSError as error:
        part.unlink(missing_ok=True)
        raise InputError(
            path, f"cannot be written ({error.strerror}); run again and nothing is scored twice"
        ) from None


def _flat(row: Row) -> Row:
    """For a table, whose cells hold no lists."""
    return row | {"measurements": json.dumps(row["measurements"]) if row["measurements"] else None}


def _csv(path: Path, rows: Iterator[Row]) -> None:
    # Without the byte-order mark, Excel reads UTF-8 as a legacy code page.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(COLUMNS)
        writer.writerows(map(safe_cell, _flat(row).values()) for row in rows)


def _json_lines(path: Path, rows: Iterator[Row]) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.writelines(f"{json.dumps(row)}\n" for row in rows)


def _parquet(path: Path, rows: Iterator[Row]) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    types = {str: pa.string(), float: pa.float64(), int: pa.int64(), bool: pa.bool_()}
    schema = pa.schema([(name, types[kind]) for name, kind in COLUMNS.items()])
    with pq.ParquetWriter(path, schema) as writer:
        while group := list(map(_flat, islice(rows, SETTINGS.parquet_group_rows))):
            writer.write_table(pa.Table.from_pylist(group, schema))


WRITERS: dict[str, Callable[[Path, Iterator[Row]], None]] = {
    ".csv": _csv,
    ".jsonl": _json_lines,
    ".parquet": _parquet,
}


@dataclass(frozen=True)
class RepeatPlace:
    """A place where a line faulted in several incidents."""

    line: str
    terminal: str
    distance_km: float
    incidents: int
    causes: Mapping[str, int]


@dataclass(frozen=True)
class ScanSummary:
    """Counts over the whole archive, whether scored now or in an earlier run."""

    records: int
    already_done: int  # records that an earlier run had scored
    incidents: int
    failures: int
    alarms: int
    causes_by_line: Mapping[str | None, Mapping[str, int]]  # of the incidents with a fault
    repeat_places: tuple[RepeatPlace, ...]  # most often first


def summarise(
    rows: Iterable[Row], located: Iterable[Row], records: int, already_done: int
) -> ScanSummary:
    incidents = failures = alarms = 0
    causes: defaultdict[str | None, Counter[str]] = defaultdict(Counter)
    for row in rows:
        if row["error"]:
            failures += 1
            continue
        incidents += 1
        alarms += row["alarm"]
        if row["faults"]:
            causes[row["line"]][row["cause"]] += 1
    by_line = {line: dict(counts.most_common()) for line, counts in causes.items()}
    places = sorted(_repeat_places(located), key=lambda place: -place.incidents)
    return ScanSummary(records, already_done, incidents, failures, alarms, by_line, tuple(places))


def _repeat_places(located: Iterable[Row]) -> Iterator[RepeatPlace]:
    for (line, terminal), near in _neighbours(located):
        if len(near) >= SETTINGS.min_incidents:
            causes = dict(Counter(cause for _, cause in near).most_common())
            yield RepeatPlace(line, terminal, median(km for km, _ in near), len(near), causes)


def _neighbours(
    located: Iterable[Row],
) -> Iterator[tuple[tuple[str, str], list[tuple[float, str]]]]:
    """Runs of faults within one place's length, from rows in order along each line."""
    leg, near = ("", ""), list[tuple[float, str]]()
    for row in located:
        if not row["usable"] or row["high_km"] - row["low_km"] > SETTINGS.max_interval_km:
            continue
        here = (row["line"], row["from"])
        if here != leg or not near or row["distance_km"] - near[0][0] > SETTINGS.place_km:
            yield leg, near
            leg, near = here, []
        near.append((row["distance_km"], row["cause"]))
    yield leg, near
