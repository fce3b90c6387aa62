"""From a distance to a span and coordinates."""

import numpy as np

from faultcause.pipeline.core import Line, Location, Site, along_leg


def find_site(line: Line, location: Location) -> Site | None:
    """The listed towers either side of a location; None if they do not enclose it.

    Args:
        line: A line with its towers.
        location: A distance in km and its interval.
    """
    if location.distance_km is None or location.low_km is None or location.high_km is None:
        return None
    placed = [
        (distance_km, tower)
        for tower in line.towers
        if (distance_km := along_leg(line, location.terminal, tower.terminal, tower.distance_km))
        is not None
    ]
    placed.sort(key=lambda pair: pair[0])
    distances_km = [distance_km for distance_km, _ in placed]
    if len(placed) < 2 or not distances_km[0] <= location.distance_km <= distances_km[-1]:
        return None

    def span_start(distance_km: float) -> int:
        after = int(np.searchsorted(distances_km, distance_km, side="right"))
        return min(max(after - 1, 0), len(placed) - 2)

    first = span_start(location.distance_km)
    (start_km, before), (end_km, after) = placed[first : first + 2]
    share = (location.distance_km - start_km) / (end_km - start_km) if end_km > start_km else 0.0
    return Site(
        span=(before.name, after.name),
        search=(
            placed[span_start(location.low_km)][1].name,
            placed[span_start(location.high_km) + 1][1].name,
        ),
        latitude_deg=_between(before.latitude_deg, after.latitude_deg, share),
        longitude_deg=_between(before.longitude_deg, after.longitude_deg, share),
    )


def _between(start_deg: float | None, end_deg: float | None, share: float) -> float | None:
    """Part of the short way round, which matters at the date line."""
    if start_deg is None or end_deg is None:
        return None
    step_deg = (end_deg - start_deg + 180) % 360 - 180
    return (start_deg + share * step_deg + 180) % 360 - 180
