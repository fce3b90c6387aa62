"""Locations as travel times along a line, and their fit to the lags of reflections."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import field, replace
from itertools import combinations
from typing import Self

import numpy as np

from faultcause.pipeline.core import (
    Z_90,
    Estimate,
    FaultType,
    Floats,
    Line,
    Location,
    Placement,
    ReflectionLags,
    Route,
    Segment,
    Waveforms,
    as_reported,
    frozen,
    route,
    route_km,
    wave_velocity,
)

# A prior on the velocity can be no tighter than this, or the fit below becomes singular.
_LEAST_VELOCITY_SPREAD = 1e-5
NEEDS_LINE = "The waves need a line file to give a distance."


@frozen(eq=False)
class WavePath:
    """The way between two terminals, in kilometres and in a wave's travel time."""

    line: Line
    start: str
    end: str
    nodes_km: Floats
    nodes_s: Floats
    velocity_spread: float  # a standard deviation, as a share
    # The error of a location's time where unlike segments' velocity errors do not cancel.
    uneven_s: float
    # For every terminal: how long after `start` its own way joins this one, and that way's time.
    joins_s: Mapping[str, tuple[float, float]]

    @property
    def transit_s(self) -> float:
        return float(self.nodes_s[-1])


@frozen()
class WaveLocation:
    """A point on a path, by a wave's travel time from the path's start."""

    path: WavePath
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

    def moved(self, by_s: float) -> "WaveLocation":
        return replace(self, time_s=self.time_s + by_s)

    def widened(self, by_s: float) -> "WaveLocation":
        return replace(self, spread_s=math.hypot(self.spread_s, by_s))

    def is_near(self, other: "WaveLocation", within_s: float) -> bool:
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


def wave_paths(line: Line) -> tuple[WavePath, ...]:
    """The path between each pair of terminals."""
    transit_s = {(terminal, terminal): 0.0 for terminal in line.terminals}
    for one, other in combinations(line.terminals, 2):
        time_s = float(node_times_s(line, route(line, one, other))[-1])
        transit_s[one, other] = transit_s[other, one] = time_s

    def path(start: str, end: str) -> WavePath:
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
        return WavePath(line, start, end, nodes_km, nodes_s, spread, uneven_s, joins_s)

    return tuple(path(start, end) for start, end in combinations(line.terminals, 2))


def reach_s(paths: Iterable[WavePath], terminal: str) -> float:
    """The round trip from a terminal to the one furthest from it."""
    return 2 * max(path.transit_s for path in paths if terminal in (path.start, path.end))


def location_on(paths: Iterable[WavePath], segment: Segment, share: float) -> WaveLocation:
    """The location at a share of a segment from its start."""
    for path in paths:
        nodes = [path.start, *(one.end for one in route(path.line, path.start, path.end))]
        if segment.start in nodes and segment.end in nodes:
            start_s, end_s = path.nodes_s[[nodes.index(segment.start), nodes.index(segment.end)]]
            return WaveLocation(path, float(start_s + share * (end_s - start_s)))
    raise ValueError(f"{segment.start} to {segment.end} is no segment of the line")


def locations_at(paths: Iterable[WavePath], terminal: str, delay_s: float) -> list[WaveLocation]:
    """The locations that a wave from a terminal reaches in a time; past a tap there are several."""
    locations: list[WaveLocation] = []
    for path in paths:
        if terminal in (path.start, path.end) and delay_s <= path.transit_s:
            location = WaveLocation(
                path, delay_s if terminal == path.start else path.transit_s - delay_s
            )
            if not any(location.is_near(known, 1e-9) for known in locations):
                locations.append(location)
    return locations


def to_location(
    method: str, location: WaveLocation, alternatives: Iterable[WaveLocation] = ()
) -> Location:
    """A location as results give it, its interval widened over any that cannot be ruled out."""
    terminal = location.terminal
    bounds = [bound for one in (location, *alternatives) for bound in one.bounds_km(terminal)]
    return Location(terminal, method, location.distance_km(terminal), min(bounds), max(bounds))


def external(line: Line, method: str) -> Location:
    """The result for a fault outside the line."""
    return Location(line.terminals[0], method, None, None, None, external=True)


def estimate(method: str, location: WaveLocation, terminal: str) -> Estimate:
    """One method's location, counted from the terminal of the location that it belongs to."""
    low_km, high_km = location.bounds_km(terminal)
    return Estimate(method, location.distance_km(terminal), (high_km - low_km) / (2 * Z_90))


def describe(location: WaveLocation) -> str:
    """A location for a warning."""
    return f"{location.distance_km(location.terminal):.1f} km from {location.terminal}"


@frozen()
class Reflection:
    """A later copy of the first wave at one terminal."""

    lag_s: float
    spread_s: float  # a standard deviation of the lag
    size: float  # signed, as a share of the first wave
    weight: float  # from 0 to 1: how much it looks like a fault's reflection


@frozen()
class CandidateLocation:
    """A location, the reflections that support it by terminal, and the sum of their support."""

    location: WaveLocation
    reflections: Mapping[str, Reflection]
    support: float

    @classmethod
    def fitted(cls, near: WaveLocation, found: Mapping[str, Reflection], support: float) -> Self:
        return cls(fit_location(near, found) if found else near, found, support)


def agreement(reflection: Reflection, lag_s: float, slack_s: float) -> float:
    """From 1 where a reflection comes at an expected lag, to 0 where it is clearly another."""
    misfit = (reflection.lag_s - lag_s) / math.hypot(reflection.spread_s, slack_s)
    return max(0.0, 1 - (misfit / 4) ** 2)


def best_reflection(
    reflections: Iterable[Reflection], lag_s: float, slack_s: float
) -> tuple[float, Reflection | None]:
    """The reflection that best supports an expected lag, and its weight times agreement."""
    rated = [
        (reflection.weight * agreement(reflection, lag_s, slack_s), reflection)
        for reflection in reflections
    ]
    support, reflection = max(rated, key=lambda pair: pair[0], default=(0.0, None))
    return (support, reflection) if support > 0 else (0.0, None)


def is_multiple(reflection: Reflection, earlier: Reflection) -> bool:
    """Whether a reflection comes when an earlier one has made its round trip several times."""
    trips = round(reflection.lag_s / earlier.lag_s)
    return (
        trips >= 2 and agreement(reflection, trips * earlier.lag_s, trips * earlier.spread_s) > 0.5
    )


def fit_location(near: WaveLocation, reflections: Mapping[str, Reflection]) -> WaveLocation:
    """The location that fits each terminal's round trip, lag = 2·delay·(1 + ε), by least squares.

    ε is the error of the velocity. Reflections from both sides of the fault measure it, and then
    the location is T₁ / (T₁ + T₂) of the way whatever the velocity is.
    """
    path = near.path
    rows = [[0.0, 1 / max(path.velocity_spread, _LEAST_VELOCITY_SPREAD)]]
    misfits = [0.0]
    for terminal, reflection in reflections.items():
        delay_s = near.delay_s(terminal)
        away = _direction(path, terminal, near.time_s)
        rows.append([2 * away / reflection.spread_s, 2 * delay_s / reflection.spread_s])
        misfits.append((reflection.lag_s - 2 * delay_s) / reflection.spread_s)
    inverse = np.linalg.pinv(np.array(rows) * [path.transit_s, 1.0])
    shift, velocity_error = inverse @ misfits
    time_s = near.time_s + shift * path.transit_s / (1 + velocity_error)
    residual = np.array(rows) @ [shift * path.transit_s, velocity_error] - misfits
    scatter = max(1.0, float(residual @ residual) / max(len(reflections) - 1, 1))
    spread_s = path.transit_s * math.sqrt(scatter * float(inverse[0] @ inverse[0]))
    spread_s = math.hypot(spread_s, path.uneven_s) if len(reflections) > 1 else spread_s
    return WaveLocation(path, float(np.clip(time_s, 0, path.transit_s)), spread_s)


def best_first(candidates: Iterable[CandidateLocation], within_s: float) -> list[CandidateLocation]:
    """The candidates by falling support, without those that are near a better one."""
    kept: list[CandidateLocation] = []
    for one in sorted(candidates, key=lambda one: -one.support):
        if not any(one.location.is_near(other.location, within_s) for other in kept):
            kept.append(one)
    return kept


def _direction(path: WavePath, terminal: str, time_s: float) -> float:
    """1 where moving along the path leads away from a terminal, else -1."""
    if terminal in (path.start, path.end):
        return 1.0 if terminal == path.start else -1.0
    return math.copysign(1.0, time_s - path.joins_s[terminal][0])


@frozen(eq=False)
class WaveFinding:
    """A fault's location, its type if the waves show it, and its arrival time in each record."""

    placement: Placement
    fault_type: FaultType | None
    arrivals_s: Mapping[Waveforms, float]
    transit_factor: float | None = None  # the measured travel time along the line, over the file's
    reflections_s: ReflectionLags = field(default_factory=dict)  # those that fit the location
