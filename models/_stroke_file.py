"""Reads a CSV of lightning strokes: a time, a latitude and a longitude in each row."""

import re
from datetime import datetime
from os import PathLike

import numpy as np

from faultcause.models._strokes import Strokes
from faultcause.pipeline._clock import to_ns
from faultcause.pipeline._errors import InputError
from faultcause.pipeline._formats.table import Row, Table, read_table
from faultcause.pipeline._formats.text import quote

_COLUMNS = {
    "time": ("time", "time_utc", "datetime", "date_time", "timestamp"),
    "latitude": ("latitude", "latitude_deg", "lat"),
    "longitude": ("longitude", "longitude_deg", "lon", "long", "lng"),
}
_TIME = re.compile(
    r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})(?:T|\s+)(\d\d?):(\d\d):(\d\d)(?:[.,](\d{1,12}))?"
    r"\s*(?P<half>[AP]M)?\s*(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)
_YEARS = range(1970, 2200)


def read_strokes(path: str | PathLike[str]) -> Strokes:
    """Times that name a zone are converted to UTC; others are on the recorder's own clock."""
    table = read_table(path)
    time, latitude, longitude = (_column(table, name) for name in _COLUMNS)
    stamps = [_stamp(table, row, time) for row in table.rows]
    zoned = {bool(stamp["zone"]) for stamp in stamps}
    if len(zoned) > 1:
        raise InputError(path, "some times name a zone and some do not; give all or none of them")
    day_first = _day_first(stamps, table.source)
    time_ns = np.array(
        [_time_ns(s, day_first, table, row) for s, row in zip(stamps, table.rows, strict=True)],
        np.int64,
    )
    order = np.argsort(time_ns, kind="stable")
    return Strokes(
        table.source,
        time_ns[order],
        np.array([_degrees(table, row, latitude, 90) for row in table.rows], float)[order],
        np.array([_degrees(table, row, longitude, 360) for row in table.rows], float)[order],
        utc=True in zoned or time == "time_utc",
    )


def _column(table: Table, name: str) -> str:
    for spelling in _COLUMNS[name]:
        if spelling in table.columns:
            return spelling
    raise InputError(table.source, f"it has no column {name!r}; it needs {', '.join(_COLUMNS)}")


def _stamp(table: Table, row: Row, column: str) -> re.Match[str]:
    cell = row.cells[column]
    stamp = _TIME.fullmatch(cell) or _TIME.fullmatch(f"{row.cells.get('date')} {cell}")
    if stamp is None or 4 not in (len(stamp[1]), len(stamp[4])):
        raise _not_a_time(table, row, cell)
    return stamp


def _not_a_time(table: Table, row: Row, cell: str) -> InputError:
    return InputError(
        table.source,
        f"line {row.line}: {quote(cell)} is not a date with a time to the second or better; "
        "write it as 2024-07-31T14:05:09.1234Z",
    )


def _day_first(stamps: list[re.Match[str]], source: str) -> bool:
    """How to read dates that end in the year, which the whole file must settle."""
    pairs = [(int(s[1]), int(s[3]), s[2]) for s in stamps if len(s[4]) == 4]
    day_first = any(first > 12 or mark == "." for first, _, mark in pairs)
    month_first = any(second > 12 for _, second, _ in pairs)
    if day_first == month_first and any(first != second for first, second, _ in pairs):
        raise InputError(source, "its dates could be day or month first; write them as 2024-07-31")
    return day_first


def _time_ns(stamp: re.Match[str], day_first: bool, table: Table, row: Row) -> int:
    year, month, day, hour, minute, second = (int(stamp[group]) for group in (1, 3, 4, 5, 6, 7))
    if len(stamp[4]) == 4:
        year, month, day = (day, month, year) if day_first else (day, year, month)
    if stamp["half"] and hour <= 12:
        hour = hour % 12 + 12 * (stamp["half"].upper() == "PM")
    try:
        whole_ns = to_ns(datetime(year, month, day, hour, minute, second))
    except ValueError:
        whole_ns = None
    if whole_ns is None or year not in _YEARS:
        raise _not_a_time(table, row, stamp[0])
    zone = (stamp["zone"] or "Z").replace(":", "")
    offset_min = int(zone[:3]) * 60 + int(zone[0] + (zone[3:] or "0")) if zone[0] in "+-" else 0
    return whole_ns + int((stamp[8] or "").ljust(9, "0")[:9]) - offset_min * 60 * 10**9


def _degrees(table: Table, row: Row, column: str, limit: float) -> float:
    # A coordinate has no thousands, so a comma in it can only be the decimal mark.
    cell = row.cells[column].replace(",", ".").replace("−", "-").removesuffix("°")
    if (
        not re.fullmatch(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d\d?)?", cell, re.ASCII)
        or abs(float(cell)) > limit
    ):
        raise InputError(
            table.source,
            f"line {row.line}: {quote(row.cells[column])} is not a {column} in decimal degrees, "
            "such as -23.5512",
        )
    return float(cell)
