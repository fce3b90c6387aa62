"""A line's map, drawn from its towers' coordinates alone.

The projection is equirectangular about the line's middle. Over a line's length it keeps distances
to a few per cent. Places are in per cent of the map's width and height.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from faultcause.pipeline.core import Floats, Line
from faultcause.serving.hub.tables import IncidentRow
from faultcause.serving.hub.web.charts import found_km, located_km, round_step
from faultcause.serving.report import along, legs_of
from faultcause.serving.summary import is_located

KM_PER_DEGREE = 111.195  # of latitude, on the mean sphere
ASPECT = 4 / 3  # as in hub.css
_FILLED = 0.8  # of the width or the height; the rest is for the names
_LEAST_WIDTH_KM = 0.5
_NAME_SPACING = 13  # per cent of the map
_TOWERS_TRIED = 30  # on each leg, for room for a name
_AT_THE_END_KM = 1.0  # a tower this near a terminal stands for it

Point = tuple[float, float]


@dataclass(frozen=True)
class Label:
    at: Point
    text: str
    away: Point  # a unit vector, from the place to where its text is clear of the route

    @property
    def anchor(self) -> str:
        return "start" if self.away[0] > 0.4 else "end" if self.away[0] < -0.4 else "middle"


@dataclass(frozen=True)
class MapFault:
    incident: IncidentRow
    located: Point | None
    found: Point | None
    interval: str  # the points of a polyline


@dataclass(frozen=True)
class LineMap:
    routes: list[str]
    cables: list[str]
    zones: list[str]
    terminals: list[Label]
    towers: list[Label]
    faults: list[MapFault]
    meridians: list[tuple[float, str]]
    parallels: list[tuple[float, str]]
    scale_km: float
    scale_width: float


@dataclass(frozen=True)
class _Frame:
    """The part of the earth that is shown."""

    longitude_deg: float  # of its middle
    latitude_deg: float
    width_km: float

    @classmethod
    def around(cls, longitudes_deg: Floats, latitudes_deg: Floats) -> "_Frame":
        east_deg = _east_of(longitudes_deg, longitudes_deg[0])
        latitude_deg = float(latitudes_deg.min() + latitudes_deg.max()) / 2
        wide_km = np.ptp(east_deg) * KM_PER_DEGREE * math.cos(math.radians(latitude_deg))
        high_km = np.ptp(latitudes_deg) * KM_PER_DEGREE
        width_km = max(float(max(wide_km, high_km * ASPECT)) / _FILLED, _LEAST_WIDTH_KM)
        middle_deg = float(longitudes_deg[0] + (east_deg.min() + east_deg.max()) / 2)
        return cls(middle_deg, latitude_deg, width_km)

    @property
    def width_deg(self) -> float:
        return self.width_km / KM_PER_DEGREE / max(math.cos(math.radians(self.latitude_deg)), 0.01)

    @property
    def height_deg(self) -> float:
        return self.width_km / ASPECT / KM_PER_DEGREE

    def x(self, longitude_deg: Any) -> Any:
        return 50 + 100 * _east_of(longitude_deg, self.longitude_deg) / self.width_deg

    def y(self, latitude_deg: Any) -> Any:
        return 50 - 100 * (latitude_deg - self.latitude_deg) / self.height_deg


@dataclass(frozen=True)
class _Route:
    """The towers of one leg, in order. The line runs straight from each to the next."""

    names: Sequence[str]
    km: Floats
    x: Floats
    y: Floats

    def point(self, km: float | None) -> Point | None:
        """None beyond the first and last towers, where the way is not known."""
        if km is None or not self.km[0] <= km <= self.km[-1]:
            return None
        x, y = (round(float(np.interp(km, self.km, each)), 2) for each in (self.x, self.y))
        return x, y

    def between(self, start_km: float, end_km: float) -> str:
        start_km, end_km = max(start_km, self.km[0]), min(end_km, self.km[-1])
        if start_km > end_km:
            return ""
        kms = [start_km, *self.km[(self.km > start_km) & (self.km < end_km)], end_km]
        xs, ys = (np.interp(kms, self.km, each).tolist() for each in (self.x, self.y))
        return " ".join(f"{x:.2f},{y:.2f}" for x, y in zip(xs, ys, strict=True))

    def tower(self, index: int) -> Label:
        """Its name stands beside the route."""
        x, y = self._direction(index)
        return Label(self._at(index), self.names[index], (y, -x) if x > 0 else (-y, x))

    def terminal(self, index: int, name: str) -> Label:
        """Its name stands above or below the end, whichever leads away from the route."""
        is_below = (self._direction(index)[1] > 0) == (index != 0)
        is_level = abs(self._direction(index)[1]) < 0.2  # the towers' names are above then
        return Label(self._at(index), name, (0, 1 if is_below or is_level else -1))

    def _at(self, index: int) -> Point:
        return round(self.x[index], 2), round(self.y[index], 2)

    def _direction(self, index: int) -> Point:
        """Of the route around a tower, as it is drawn."""
        reach = max(len(self.km) // 30, 1)
        before, after = max(index - reach, 0), min(index + reach, len(self.km) - 1)
        angle = math.atan2(
            self.y[after] - self.y[before], (self.x[after] - self.x[before]) * ASPECT
        )
        return math.cos(angle), math.sin(angle)


def line_map(line: Line, faults: Sequence[IncidentRow]) -> LineMap | None:
    """None unless some leg has two towers with coordinates."""
    legs = [(leg, towers) for leg in legs_of(line) if len(towers := _placed(line, leg)) > 1]
    if not legs:
        return None
    frame = _Frame.around(*np.array([each[1:3] for _, towers in legs for each in towers]).T)
    scale_km = round_step(frame.width_km / 10)
    drawn = LineMap(
        routes=[],
        cables=[],
        zones=[],
        terminals=[],
        towers=[],
        faults=[],
        meridians=[
            (frame.x(d), _degrees(d, "EW")) for d in _grid(frame.longitude_deg, frame.width_deg)
        ],
        parallels=[
            (frame.y(d), _degrees(d, "NS")) for d in _grid(frame.latitude_deg, frame.height_deg)
        ],
        scale_km=scale_km,
        scale_width=100 * scale_km / frame.width_km,
    )
    for leg, towers in legs:
        km, longitudes_deg, latitudes_deg = np.array([each[:3] for each in towers]).T
        names = [each[3] for each in towers]
        route = _Route(names, km, frame.x(longitudes_deg), frame.y(latitudes_deg))
        _draw_leg(drawn, line, leg, route)
        drawn.faults.extend(filter(None, (_fault(leg, route, fault) for fault in faults)))
    return drawn


def _placed(line: Line, leg: dict[str, Any]) -> list[tuple[float, float, float, str]]:
    """The km, longitude, latitude and name of each tower that has coordinates."""
    return sorted(
        (km, tower.longitude_deg, tower.latitude_deg, tower.name)
        for tower in line.towers
        if tower.latitude_deg is not None
        and tower.longitude_deg is not None
        and (km := along(leg, tower.terminal, tower.distance_km)) is not None
    )


def _draw_leg(drawn: LineMap, line: Line, leg: dict[str, Any], route: _Route) -> None:
    drawn.routes.append(route.between(-math.inf, math.inf))
    drawn.cables.extend(route.between(*kms) for kms in leg["cables_km"])
    drawn.zones.extend(route.between(zone["start_km"], zone["end_km"]) for zone in leg["zones"])
    last = len(route.km) - 1
    for index, node, km in ((0, leg["terminal"], 0), (last, leg["end"], leg["length_km"])):
        if node in line.terminals and abs(route.km[index] - km) <= _AT_THE_END_KM:
            drawn.terminals.append(route.terminal(index, node))
    for index in range(0, last + 1, max(last // _TOWERS_TRIED, 1)):
        tower = route.tower(index)
        named = (*drawn.terminals, *drawn.towers)
        if all(math.dist(tower.at, other.at) > _NAME_SPACING for other in named):
            drawn.towers.append(tower)


def _fault(leg: dict[str, Any], route: _Route, fault: IncidentRow) -> MapFault | None:
    kms = located_km(leg, fault) if is_located(fault.verdict["location"]) else None
    located, found = route.point(kms[1] if kms else None), route.point(found_km(leg, fault))
    if not (located or found):
        return None
    return MapFault(fault, located, found, route.between(kms[0], kms[2]) if kms else "")


def _east_of(longitude_deg: Any, origin_deg: float) -> Any:
    """The short way round, which matters at the date line."""
    return (longitude_deg - origin_deg + 180) % 360 - 180


def _grid(middle_deg: float, size_deg: float) -> list[float]:
    """Round degrees, clear of the map's edges."""
    step = round_step(size_deg / 5)
    first, last = ((middle_deg + side * size_deg) / step for side in (-0.4, 0.4))
    return [n * step for n in range(math.ceil(first), math.floor(last) + 1)]


def _degrees(degrees: float, sides: str) -> str:
    degrees = round(_east_of(degrees, 0), 6)
    return f"{abs(degrees):.9g}° {sides[degrees < 0]}"
