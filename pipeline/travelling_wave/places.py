"""Places on a line, and how long a wave takes from each to the terminals."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from faultcause.pipeline.core import (
    Z_90,
    Estimate,
    Floats,
    Line,
    Location,
    Route,
    Segment,
    as_reported,
    route,
    route_km,
    wave_velocity,
)


@dataclass(frozen=True, eq=False)
class Path:
    """The way between two terminals, in kilometres and in a wave's travel time."""

    line: Line
    start: str
    end: str
    nodes_km: Floats
    nodes_s: Floats
    velocity_spread: float  # a standard deviation, as a share
    # The error of a place's time where unlike segments' velocities err apart, and so do not cancel.
    uneven_s: float
    # For every terminal: how long after `start` its own way joins this one, and that way's time.
    joins_s: Mapping[str, tuple[float, float]]

    @property
    def transit_s(self) -> float:
        return float(self.nodes_s[-1])


@dataclass(frozen=True)
class Place:
    """A point on a path, by a wave's travel time from the path's start."""

    path: Path
    time_s: float
    spread_s: float = 0.0  # a standard deviation

    def delay_s(self, terminal: str) -> float:
        """A wave's travel time from here to a terminal."""
        join_s, stub_s = self.path.joins_s[terminal]
        return abs(self.time_s - join_s) + stub_s

    def distance_km(self, terminal: str) -> float:
        """How far it is from here to a terminal, along the line."""
        path = self.path
        here_km, join_km = np.interp(
            [self.time_s, path.joins_s[terminal][0]], path.nodes_s, path.nodes_km
        )
        stub_km = route_km(route(path.line, path.start, terminal)) - join_km
        return float(abs(here_km - join_km) + (0.0 if terminal == path.start else stub_km))

    def on_segment(self) -> tuple[Segment, float]:
        """The segment that this is on, and the share of it from its start."""
        nodes_s = self.path.nodes_s
        position = float(np.interp(self.time_s, nodes_s, np.arange(len(nodes_s))))
        index = min(int(position), len(nodes_s) - 2)
        return route(self.path.line, self.path.start, self.path.end)[index], position - index

    def moved(self, by_s: float) -> "Place":
        return replace(self, time_s=self.time_s + by_s)

    def is_near(self, other: "Place", within_s: float) -> bool:
        terminals = self.path.line.terminals
        return all(abs(self.delay_s(end) - other.delay_s(end)) <= within_s for end in terminals)

    @property
    def terminal(self) -> str:
        """The terminal that results count from."""
        path = self.path
        return as_reported(path.line, path.start, path.end, self.distance_km(path.start))[0]

    def bounds_km(self, terminal: str) -> tuple[float, float]:
        """The 90% interval of the distance from a terminal."""
        reach_s = Z_90 * self.spread_s
        ends = [self.moved(by_s).distance_km(terminal) for by_s in (-reach_s, 0.0, reach_s)]
        return min(ends), max(ends)


def node_times_s(line: Line, segments: Route) -> Floats:
    """A wave's travel time to each node of a route, from 0 at its first."""
    times = [segment.length_km / wave_velocity(line, segment).km_per_s for segment in segments]
    return np.cumsum([0.0, *times])


def paths(line: Line) -> tuple[Path, ...]:
    """The path between each pair of terminals."""
    transit_s = {(terminal, terminal): 0.0 for terminal in line.terminals}
    for one, other in combinations(line.terminals, 2):
        time_s = float(node_times_s(line, route(line, one, other))[-1])
        transit_s[one, other] = transit_s[other, one] = time_s

    def path(start: str, end: str) -> Path:
        segments = route(line, start, end)
        nodes_s = node_times_s(line, segments)
        spreads = [wave_velocity(line, segment).spread for segment in segments]
        joins_s = {}
        for terminal in line.terminals:
            join_s = (transit_s[start, terminal] + nodes_s[-1] - transit_s[end, terminal]) / 2
            joins_s[terminal] = float(join_s), float(transit_s[start, terminal] - join_s)
        nodes_km = np.cumsum([0.0, *(segment.length_km for segment in segments)])
        spread = float(np.average(spreads, weights=np.diff(nodes_s)))
        is_even = len({segment.positive for segment in segments}) == 1
        uneven_s = 0.0 if is_even else float(np.linalg.norm(spreads * np.diff(nodes_s))) / 2
        return Path(line, start, end, nodes_km, nodes_s, spread, uneven_s, joins_s)

    return tuple(path(start, end) for start, end in combinations(line.terminals, 2))


def reach_s(every_path: Iterable[Path], terminal: str) -> float:
    """The round trip from a terminal to the one furthest from it."""
    return 2 * max(path.transit_s for path in every_path if terminal in (path.start, path.end))


def place_on(every_path: Iterable[Path], segment: Segment, share: float) -> Place:
    """The place at a share of a segment from its start."""
    for path in every_path:
        nodes = [path.start, *(one.end for one in route(path.line, path.start, path.end))]
        if segment.start in nodes and segment.end in nodes:
            start_s, end_s = path.nodes_s[[nodes.index(segment.start), nodes.index(segment.end)]]
            return Place(path, float(start_s + share * (end_s - start_s)))
    raise ValueError(f"{segment.start} to {segment.end} is no segment of the line")


def places_at(every_path: Iterable[Path], terminal: str, delay_s: float) -> list[Place]:
    """The places that a wave from a terminal reaches in a time; past a tap there are several."""
    places: list[Place] = []
    for path in every_path:
        if terminal in (path.start, path.end) and delay_s <= path.transit_s:
            place = Place(path, delay_s if terminal == path.start else path.transit_s - delay_s)
            if not any(place.is_near(known, 1e-9) for known in places):
                places.append(place)
    return places


def location(method: str, place: Place, rivals: Iterable[Place] = ()) -> Location:
    """A place as results give it, its interval stretched over any that cannot be ruled out."""
    terminal = place.terminal
    bounds = [bound for one in (place, *rivals) for bound in one.bounds_km(terminal)]
    return Location(terminal, method, place.distance_km(terminal), min(bounds), max(bounds))


def external(line: Line, method: str) -> Location:
    """The result for a fault outside the line."""
    return Location(line.terminals[0], method, None, None, None, external=True)


def estimate(method: str, place: Place, terminal: str) -> Estimate:
    """One method's place, counted from the terminal of the location that it belongs to."""
    low_km, high_km = place.bounds_km(terminal)
    return Estimate(method, place.distance_km(terminal), (high_km - low_km) / (2 * Z_90))


def in_words(place: Place) -> str:
    """A place for a warning."""
    return f"{place.distance_km(place.terminal):.1f} km from {place.terminal}"
