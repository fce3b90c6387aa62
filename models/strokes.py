"""Lightning strokes from a detection network, matched to a fault by time and place."""

from dataclasses import dataclass

import numpy as np

from faultcause.pipeline.core import Analysis, Floats, Integers, Tower

_SECOND_NS = 10**9
# Within the first window a satellite clock's match is all but proof. The second allows for a
# clock that drifts, or a list rounded to seconds, and chance meets it often in a storm.
_WINDOWS_S = (0.002, 1.0)
_NEAR_KM = 3.0  # several times a detection network's usual error
_STORM_S = 600.0  # chance matches are judged from the strokes this long before and after
_MOST_ODDS = 200.0  # a match never silences the waveform altogether
_DETECTED_SHARE = 0.7  # of lightning faults that find their stroke, with wrong clocks allowed for
_KM_PER_DEGREE = 111.2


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
    reach_ns = int(_STORM_S * _SECOND_NS)
    times = strokes.time_ns
    if not (times.size and int(times[0]) - reach_ns <= fault_ns <= int(times[-1]) + reach_ns):
        return _unused(strokes, "its strokes do not cover the time of the fault")

    storm = slice(*np.searchsorted(times, [fault_ns - reach_ns, fault_ns + reach_ns]))
    away_km = _distance_km(strokes.latitude_deg[storm], strokes.longitude_deg[storm], towers)
    near = away_km <= _NEAR_KM
    apart_s = np.abs(times[storm][near] - fault_ns) / _SECOND_NS
    zone_known = not strokes.utc or trip.utc_offset_s is not None
    for window_s in _WINDOWS_S:
        if (apart_s <= window_s).any():
            best = int(apart_s.argmin())
            chance = 1 - np.exp(-len(apart_s) * window_s / _STORM_S)
            sentence = (
                f"Lightning struck {away_km[near][best]:.1f} km from the fault's stretch of line, "
                f"within {max(1e3 * apart_s[best], 0.1):.1f} ms of the fault."
            )
            odds = 1 - _DETECTED_SHARE + _DETECTED_SHARE / chance
            return StrokeMatch(float(min(odds, _MOST_ODDS)), (sentence,))
    if not zone_known:
        return _unused(
            strokes,
            "no stroke matches in UTC, and the record does not state its time zone; give the "
            "strokes' times on the recorder's clock, with no zone",
        )
    sentence = f"No lightning struck within {_NEAR_KM:g} km and {_WINDOWS_S[-1]:g} s of the fault."
    return StrokeMatch(1 - _DETECTED_SHARE, (sentence,))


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
