"""Lightning strokes from a detection network: reading them, and matching them to a fault."""

import re
from dataclasses import dataclass
from os import PathLike

import numpy as np

from faultcause.models.settings import SETTINGS
from faultcause.pipeline.core import Analysis, Floats, InputError, Integers, Tower
from faultcause.pipeline.formats import Row, Stamp, Table, parse_stamp, quote, read_table

_SECOND_NS = 10**9
_KM_PER_DEGREE = 111.2

_COLUMNS = {
    "time": ("time", "time_utc", "datetime", "date_time", "timestamp"),
    "latitude": ("latitude", "latitude_deg", "lat"),
    "longitude": ("longitude", "longitude_deg", "lon", "long", "lng"),
}
_SECONDS = re.compile(r"\d\d?:\d\d:\d\d")  # a spreadsheet may have cut a time to its minutes


@dataclass(frozen=True, eq=False)
class Strokes:
    """Strokes in order of time."""

    source: str
    time_ns: Integers
    latitude_deg: Floats
    longitude_deg: Floats
    utc: bool  # otherwise the times named no zone, and are on the recorder's clock


@dataclass(frozen=True)
class StrokeMatch:
    """The factor on the probability of lightning, and why."""

    odds: float = 1.0
    evidence: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def match_strokes(strokes: Strokes, analysis: Analysis) -> StrokeMatch:
    """The odds are how much likelier the best match is for a lightning fault than by chance."""
    trip = analysis.trips[0].trip if analysis.trips else None
    if trip is None or trip.time_ns is None:
        return _unused(strokes, "the fault has no time")
    towers = _towers_near_fault(analysis)
    if not towers:
        return _unused(strokes, "the line file gives no towers with coordinates")
    fault_ns = trip.time_ns - (trip.utc_offset_s or 0) * _SECOND_NS * strokes.utc
    reach_ns = int(SETTINGS.storm_s * _SECOND_NS)
    times = strokes.time_ns
    if not (times.size and int(times[0]) - reach_ns <= fault_ns <= int(times[-1]) + reach_ns):
        return _unused(strokes, "its strokes do not cover the time of the fault")

    storm = slice(*np.searchsorted(times, [fault_ns - reach_ns, fault_ns + reach_ns]))
    away_km = _distance_km(strokes.latitude_deg[storm], strokes.longitude_deg[storm], towers)
    near = away_km <= SETTINGS.stroke_within_km
    apart_s = np.abs(times[storm][near] - fault_ns) / _SECOND_NS
    zone_known = not strokes.utc or trip.utc_offset_s is not None
    for window_s in SETTINGS.stroke_windows_s:
        if (apart_s <= window_s).any():
            best = int(apart_s.argmin())
            chance = 1 - np.exp(-len(apart_s) * window_s / SETTINGS.storm_s)
            sentence = (
                f"Lightning struck {away_km[near][best]:.1f} km from the fault's stretch of line, "
                f"within {max(1e3 * apart_s[best], 0.1):.1f} ms of the fault."
            )
            odds = 1 - SETTINGS.stroke_found_share + SETTINGS.stroke_found_share / chance
            return StrokeMatch(float(min(odds, SETTINGS.most_stroke_odds)), (sentence,))
    if not zone_known:
        return _unused(
            strokes,
            "no stroke matches in UTC, and the record does not state its time zone; give the "
            "strokes' times on the recorder's clock, with no zone",
        )
    within = f"{SETTINGS.stroke_within_km:g} km and {SETTINGS.stroke_windows_s[-1]:g} s"
    return StrokeMatch(
        1 - SETTINGS.stroke_found_share, (f"No lightning struck within {within} of the fault.",)
    )


def _unused(strokes: Strokes, reason: str) -> StrokeMatch:
    return StrokeMatch(warnings=(f"{strokes.source} was not used: {reason}.",))


def _towers_near_fault(analysis: Analysis) -> list[list[Tower]]:
    """Runs of towers with coordinates, each in order: around the fault, or else all there are."""
    towers = analysis.line.towers if analysis.line else ()
    placed = [t for t in towers if t.latitude_deg is not None and t.longitude_deg is not None]
    runs = [
        sorted((t for t in placed if t.terminal == terminal), key=lambda t: t.distance_km)
        for terminal in dict.fromkeys(tower.terminal for tower in placed)
    ]
    location = analysis.placement.location
    search = location.site.search if location and location.site else ()
    ends = [tower for tower in towers if tower.name in search]
    for run in runs:
        if ends and all(end.terminal == run[0].terminal for end in ends):
            distances_km, ends_km = [t.distance_km for t in run], [t.distance_km for t in ends]
            first = int(np.searchsorted(distances_km, min(ends_km), "right")) - 1
            last = int(np.searchsorted(distances_km, max(ends_km)))
            return [run[max(first, 0) : last + 1]]
    return runs


def _distance_km(latitude_deg: Floats, longitude_deg: Floats, runs: list[list[Tower]]) -> Floats:
    """From each stroke to the nearest span, on a flat map centred on that stroke."""
    nearest_km = np.full(len(latitude_deg), np.inf)
    for run in runs:
        north, east = np.array([(t.latitude_deg, t.longitude_deg) for t in (*run, run[-1])]).T
        east_deg = (east - longitude_deg[:, None] + 180) % 360 - 180
        narrowing = np.cos(np.radians(latitude_deg))[:, None]
        towers_km = _KM_PER_DEGREE * (east_deg * narrowing + 1j * (north - latitude_deg[:, None]))
        starts, spans = towers_km[:, :-1], np.diff(towers_km)
        along = np.clip(-(starts * spans.conj()).real / (np.abs(spans) ** 2 + 1e-12), 0, 1)
        nearest_km = np.minimum(nearest_km, np.abs(starts + along * spans).min(axis=1))
    return nearest_km


def read_strokes(path: str | PathLike[str]) -> Strokes:
    """Read a table of lightning strokes.

    Args:
        path: A CSV with a time, and a latitude and a longitude in degrees. Times that name a zone
            are converted to UTC; others are taken to be on the recorder's own clock.

    Raises:
        InputError: The file cannot be read, a column is missing, or a cell is wrong or ambiguous.
    """
    table = read_table(path, expected=[name for names in _COLUMNS.values() for name in names])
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
