"""Lightning strokes and wildfire detections: reading them, and matching them to a fault."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike

import numpy as np

from faultcause.models.cause import Clue
from faultcause.models.settings import SETTINGS
from faultcause.pipeline.core import (
    Analysis,
    Floats,
    InputError,
    Integers,
    LocatedTrip,
    Tower,
    frozen,
)
from faultcause.pipeline.formats import Row, Stamp, Table, parse_stamp, quote, read_table
from faultcause.pipeline.location import find_site

_SECOND_NS = 10**9
_KM_PER_DEGREE = 111.2
_SECONDS_PER_DEGREE = 240  # of the sun's travel

_PLACE_COLUMNS = {
    "latitude": ("latitude", "latitude_deg", "lat"),
    "longitude": ("longitude", "longitude_deg", "lon", "long", "lng"),
}
_STROKE_COLUMNS = {
    "time": ("time", "time_utc", "datetime", "date_time", "timestamp"),
    **_PLACE_COLUMNS,
}
_FIRE_COLUMNS = {"acq_date": ("acq_date",), "acq_time": ("acq_time",), **_PLACE_COLUMNS}
_SECONDS = re.compile(r"\d\d?:\d\d:\d\d")  # a spreadsheet may have cut a time to its minutes
_FIRMS_TIME = re.compile(r"(\d\d?):?(\d\d)(?::00)?", re.ASCII)
_NOT_WILDFIRES = ("1", "2", "3")  # FIRMS types: a volcano, a static source, one offshore
_MODIS_PIXEL_KM = 1.0


@frozen(eq=False)
class Detections:
    """Strokes or fire pixels, in order of time."""

    source: str
    time_ns: Integers
    latitude_deg: Floats
    longitude_deg: Floats
    utc: bool  # otherwise the times named no zone, and are on the recorder's clock
    radius_km: float = 0.0  # of the usual pixel

    def around(self, time_ns: int, reach_s: float) -> slice | None:
        """Those within reach of a time, or None if the list begins later or ends earlier."""
        reach_ns, times = int(reach_s * _SECOND_NS), self.time_ns
        if not (times.size and int(times[0]) - reach_ns <= time_ns <= int(times[-1]) + reach_ns):
            return None
        return slice(*np.searchsorted(times, [time_ns - reach_ns, time_ns + reach_ns]))


def match_strokes(strokes: Detections, analysis: Analysis) -> Clue:
    """The odds on lightning for the first trip, and every trip that a stroke surely matches."""
    if reason := _why_unusable(strokes, "stroke", analysis):
        return _unused(strokes, reason)
    clues = [_match_trip(strokes, analysis, located) for located in analysis.trips]
    struck_ns = tuple(
        located.trip.time_ns
        for located, clue in zip(analysis.trips, clues, strict=True)
        if located.trip.time_ns is not None
        and clue.odds.get("lightning", 1.0) >= SETTINGS.sure_stroke_odds
    )
    return replace(clues[0], struck_ns=struck_ns)


def _match_trip(strokes: Detections, analysis: Analysis, located: LocatedTrip) -> Clue:
    """How much likelier the best match is for lightning than by chance."""
    trip, towers = located.trip, _towers_near(analysis, located)
    fault_ns = (trip.time_ns or 0) - (trip.utc_offset_s or 0) * _SECOND_NS * strokes.utc
    if (storm := strokes.around(fault_ns, SETTINGS.storm_s)) is None:
        return _unused(strokes, "its strokes do not cover the time of the fault")

    away_km = _distance_km(strokes.latitude_deg[storm], strokes.longitude_deg[storm], towers)
    near = away_km <= SETTINGS.stroke_within_km
    apart_s = np.abs(strokes.time_ns[storm][near] - fault_ns) / _SECOND_NS
    for window_s in SETTINGS.stroke_windows_s:
        if (apart_s <= window_s).any():
            best = int(apart_s.argmin())
            chance = 1 - np.exp(-len(apart_s) * window_s / SETTINGS.storm_s)
            sentence = (
                f"Lightning struck {away_km[near][best]:.1f} km from the faulted part of the line, "
                f"within {max(1e3 * apart_s[best], 0.1):.1f} ms of the fault."
            )
            odds = 1 - SETTINGS.stroke_found_share + SETTINGS.stroke_found_share / chance
            return Clue({"lightning": float(min(odds, SETTINGS.most_stroke_odds))}, (sentence,))
    if strokes.utc and trip.utc_offset_s is None:
        return _unused(
            strokes,
            "no stroke matches in UTC, and the record does not state its time zone; give the "
            "strokes' times on the recorder's clock, with no zone",
        )
    within = f"{SETTINGS.stroke_within_km:g} km and {SETTINGS.stroke_windows_s[-1]:g} s"
    sentence = f"No lightning struck within {within} of the fault."
    return Clue({"lightning": 1 - SETTINGS.stroke_found_share}, (sentence,))


def match_fires(fires: Detections, analysis: Analysis) -> Clue:
    """The odds on fire, by whether a satellite saw one at the faulted part of the line that day."""
    if reason := _why_unusable(fires, "fire", analysis):
        return _unused(fires, reason)
    trip, towers = analysis.trips[0].trip, _towers_near(analysis, analysis.trips[0])
    offset_s, reach_s = float(trip.utc_offset_s or 0), SETTINGS.fire_within_s
    if trip.utc_offset_s is None:  # the clock is on UTC or near solar time, so allow for both
        offset_s = (towers[0][0].longitude_deg or 0) * _SECONDS_PER_DEGREE / 2
        reach_s += abs(offset_s)
    fault_ns = (trip.time_ns or 0) - int(offset_s * _SECOND_NS)
    if (day := fires.around(fault_ns, reach_s)) is None:
        return _unused(fires, "its detections do not cover the day of the fault")

    away_km = _distance_km(fires.latitude_deg[day], fires.longitude_deg[day], towers)
    within_km = SETTINGS.fire_within_km + fires.radius_km
    if not (away_km <= within_km).any():
        within = f"{within_km:.1f} km and {reach_s / 3600:.0f} hours"
        sentence = f"Satellites saw no fire within {within} of the fault."
        return Clue({"fire": 1 - SETTINGS.fire_found_share}, (sentence,))
    nearest = int(away_km.argmin())
    seen = np.datetime64(int(fires.time_ns[day][nearest]), "ns").astype("datetime64[m]")
    sentence = (
        f"A satellite saw a fire {away_km[nearest]:.1f} km from the faulted part of the line, "
        f"at {str(seen).replace('T', ' ')} UTC."
    )
    searched_km = sum(run[-1].distance_km - run[0].distance_km for run in towers)
    odds = 1 + (SETTINGS.fire_odds - 1) / max(searched_km / SETTINGS.fire_reach_km, 1.0)
    return Clue({"fire": odds}, (sentence,))


def _why_unusable(found: Detections, noun: str, analysis: Analysis) -> str | None:
    if not analysis.trips or analysis.trips[0].trip.time_ns is None:
        return "the fault has no time"
    runs = _tower_runs(analysis)
    if not runs:
        return "the line file gives no towers with coordinates"
    if not found.time_ns.size:
        return f"it lists no {noun}"
    outline = [[*run[:: len(run) // 8 + 1], run[-1]] for run in runs]
    nearest_km = _distance_km(found.latitude_deg, found.longitude_deg, outline).min()
    if nearest_km <= SETTINGS.region_km:
        return None
    swapped_km = _distance_km(found.longitude_deg, found.latitude_deg, outline).min()
    advice = "check its region, and the signs of its coordinates and of the towers'"
    if swapped_km <= SETTINGS.region_km:
        advice = "latitude and longitude seem to be swapped, there or in the line file"
    return (
        f"no {noun} is anywhere near the line (the nearest is {nearest_km:.0f} km away); {advice}"
    )


def _unused(found: Detections, reason: str) -> Clue:
    return Clue(warnings=(f"{found.source} was not used: {reason}.",))


def _tower_runs(analysis: Analysis) -> list[list[Tower]]:
    """The towers that have coordinates, in order from each terminal."""
    towers = analysis.line.towers if analysis.line else ()
    placed = [t for t in towers if t.latitude_deg is not None and t.longitude_deg is not None]
    return [
        sorted((t for t in placed if t.terminal == terminal), key=lambda t: t.distance_km)
        for terminal in dict.fromkeys(tower.terminal for tower in placed)
    ]


def _towers_near(analysis: Analysis, located: LocatedTrip) -> list[list[Tower]]:
    """Runs of towers with coordinates, each in order: around a trip, or else all there are."""
    towers = analysis.line.towers if analysis.line else ()
    runs = _tower_runs(analysis)
    # The incident's own place is the first trip's, or that of the fault which its burst led to.
    location = (analysis if located is analysis.trips[0] else located).placement.location
    site = find_site(analysis.line, location) if analysis.line and location else None
    search = site.search if site else ()
    ends = [tower for tower in towers if tower.name in search]
    for run in runs:
        if ends and all(end.terminal == run[0].terminal for end in ends):
            distances_km, ends_km = [t.distance_km for t in run], [t.distance_km for t in ends]
            first = int(np.searchsorted(distances_km, min(ends_km), "right")) - 1
            last = int(np.searchsorted(distances_km, max(ends_km)))
            return [run[max(first, 0) : last + 1]]
    return runs


def _distance_km(latitude_deg: Floats, longitude_deg: Floats, runs: list[list[Tower]]) -> Floats:
    """From each point to the nearest span, on a flat map centred on that point."""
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


def read_strokes(path: str | PathLike[str]) -> Detections:
    """Read a table of lightning strokes.

    Args:
        path: A CSV with a time, and a latitude and a longitude in degrees. Times that name a zone
            are converted to UTC; others are taken to be on the recorder's own clock.

    Raises:
        InputError: The file cannot be read, a column is missing, or a cell is wrong or ambiguous.
    """
    table, (time, *place) = _read(path, _STROKE_COLUMNS)
    stamps = _unambiguous(table, lambda row, month_first: _stamp(table, row, time, month_first))
    zoned = {stamp.utc_offset_s is not None for stamp in stamps}
    if len(zoned) > 1:
        raise InputError(path, "some times name a zone and some do not; give all or none of them")
    return _in_order(table, stamps, place, utc=True in zoned or time == "time_utc")


def read_fires(path: str | PathLike[str]) -> Detections:
    """Read the active fire detections of NASA FIRMS, from MODIS or VIIRS.

    Args:
        path: A CSV with `latitude`, `longitude`, `acq_date` and `acq_time` (HHMM in UTC). Rows
            whose `type` is not a vegetation fire are left out.

    Raises:
        InputError: The file cannot be read, a column is missing, or a cell is wrong or ambiguous.
    """
    table, (_, _, *place) = _read(path, _FIRE_COLUMNS)
    kept = tuple(row for row in table.rows if row.cells.get("type") not in _NOT_WILDFIRES)
    table = replace(table, rows=kept)
    stamps = _unambiguous(table, lambda row, month_first: _overpass(table, row, month_first))
    sizes_km = [_decimal(row.cells.get("scan", "")) or _MODIS_PIXEL_KM for row in table.rows]
    radius_km = float(np.clip(np.median(sizes_km or [0.0]) / 2, 0.0, SETTINGS.fire_within_km))
    return replace(_in_order(table, stamps, place, utc=True), radius_km=radius_km)


def _read(
    path: str | PathLike[str], columns: Mapping[str, Sequence[str]]
) -> tuple[Table, list[str]]:
    """The table, and its own spelling of each of the columns."""
    table = read_table(path, expected=[name for names in columns.values() for name in names])
    found = []
    for name, spellings in columns.items():
        if not (present := [spelling for spelling in spellings if spelling in table.columns]):
            needs = ", ".join(columns)
            raise InputError(table.source, f"it has no column {name!r}; it needs {needs}")
        found.append(present[0])
    return table, found


def _in_order(table: Table, stamps: list[Stamp], place: list[str], utc: bool) -> Detections:
    time_ns = np.array([s.time_ns - (s.utc_offset_s or 0) * _SECOND_NS for s in stamps], np.int64)
    order = np.argsort(time_ns, kind="stable")
    latitude_deg, longitude_deg = (
        np.array([_degrees(table, row, column, limit) for row in table.rows], float)[order]
        for column, limit in zip(place, (90, 360), strict=True)
    )
    return Detections(table.source, time_ns[order], latitude_deg, longitude_deg, utc)


def _unambiguous(table: Table, read: Callable[[Row, bool], Stamp]) -> list[Stamp]:
    """The whole file must settle whether its dates put the day or the month first."""
    readings = [[read(row, month_first) for row in table.rows] for month_first in (False, True)]
    fitting = [stamps for stamps in readings if not any(stamp.swapped for stamp in stamps)]
    if not fitting or fitting[0] != fitting[-1]:
        raise InputError(
            table.source, "its dates could be day or month first; write them as 2024-07-31"
        )
    return fitting[0]


def _overpass(table: Table, row: Row, month_first: bool) -> Stamp:
    date, time = row.cells["acq_date"], row.cells["acq_time"]
    day = re.sub(r"[ T]00:00(:00(\.0+)?)?$", "", date)  # as a workbook gives a date
    clock = _FIRMS_TIME.fullmatch(time.zfill(4))  # FIRMS itself drops leading zeros
    stamp = None
    if clock and int(clock[1]) < 24 and int(clock[2]) < 60:
        stamp = parse_stamp(f"{day} {clock[1]:0>2}:{clock[2]}:00", month_first=month_first)
    if stamp is None:
        raise InputError(
            table.source,
            f"line {row.line}: {quote(date)} and {quote(time)} are not a date and a time; write "
            "them as 2024-07-31 and 1405",
        )
    return stamp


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


def _decimal(cell: str) -> float | None:
    # These numbers have no thousands, so a comma can only be the decimal mark.
    text = cell.replace(",", ".").replace("−", "-").removesuffix("°")
    is_number = re.fullmatch(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d\d?)?", text, re.ASCII)
    return float(text) if is_number else None


def _degrees(table: Table, row: Row, column: str, limit: float) -> float:
    degrees = _decimal(row.cells[column])
    if degrees is None or abs(degrees) > limit:
        could_be_longitude = degrees is not None and abs(degrees) <= 180
        raise InputError(
            table.source,
            f"line {row.line}: {quote(row.cells[column])} is not a {column} in decimal degrees, "
            "such as -23.5512" + "; are latitude and longitude swapped?" * could_be_longitude,
        )
    return degrees
