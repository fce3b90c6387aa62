"""Reads a CSV of lightning strokes: a time, a latitude and a longitude in each row."""

import re
from os import PathLike

import numpy as np

from faultcause.models.strokes import Strokes
from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats import Row, Stamp, Table, parse_stamp, quote, read_table

_COLUMNS = {
    "time": ("time", "time_utc", "datetime", "date_time", "timestamp"),
    "latitude": ("latitude", "latitude_deg", "lat"),
    "longitude": ("longitude", "longitude_deg", "lon", "long", "lng"),
}
_SECONDS = re.compile(r"\d\d?:\d\d:\d\d")  # a spreadsheet may have cut a time to its minutes


def read_strokes(path: str | PathLike[str]) -> Strokes:
    """Times that name a zone are converted to UTC; others are on the recorder's own clock."""
    table = read_table(path)
    time, latitude, longitude = (_column(table, name) for name in _COLUMNS)
    stamps = _stamps(table, time)
    zoned = {stamp.utc_offset_s is not None for stamp in stamps}
    if len(zoned) > 1:
        raise InputError(path, "some times name a zone and some do not; give all or none of them")
    time_ns = np.array([s.time_ns - (s.utc_offset_s or 0) * 10**9 for s in stamps], np.int64)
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


def _stamps(table: Table, column: str) -> list[Stamp]:
    """The whole file must settle whether its dates put the day or the month first."""
    readings = [
        [_stamp(table, row, column, month_first) for row in table.rows]
        for month_first in (False, True)
    ]
    fitting = [stamps for stamps in readings if not any(stamp.swapped for stamp in stamps)]
    if not fitting or fitting[0] != fitting[-1]:
        raise InputError(
            table.source, "its dates could be day or month first; write them as 2024-07-31"
        )
    return fitting[0]


def _stamp(table: Table, row: Row, column: str, month_first: bool) -> Stamp:
    cell = row.cells[column]
    text = re.sub(r" ?(UTC|GMT)$", "Z", " ".join(cell.split()))
    if "date" in table.columns and _SECONDS.match(text):
        text = f"{row.cells['date']} {text}"
    stamp = parse_stamp(text, month_first=month_first) if _SECONDS.search(text) else None
    if stamp is None:
        raise InputError(
            table.source,
            f"line {row.line}: {quote(cell)} is not a date with a time to the second or better; "
            "write it as 2024-07-31T14:05:09.1234Z",
        )
    return stamp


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
