"""Lays out the drawing of the line, in per cent of its width so that it fits any screen."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from faultcause.serving.report.geometry import Leg, along

CLOSE_UP_BELOW = 0.4  # of the leg; a wider view would show little that the whole line does not
CLOSE_UP_TOWERS = 2  # shown beyond each end of the interval
MAX_TOWER_NAMES = 7  # that fit side by side on a telephone
MAX_TOWER_TICKS = 120  # more would merge into a band


@dataclass(frozen=True)
class Span:
    left: float
    width: float
    label: str = ""


@dataclass(frozen=True)
class Point:
    at: float
    label: str = ""

    @property
    def anchor(self) -> str:
        """How to align its label so that it stays inside the drawing."""
        return "start" if self.at < 12 else "end" if self.at > 88 else "middle"


@dataclass(frozen=True)
class Strip:
    """A stretch of one leg with all that lies on it."""

    terminal: str
    end: str
    close_up: bool
    conductor: Span
    ticks: list[Point]
    cables: list[Span]
    zones: list[Span]
    towers: list[Point]
    interval: Span | None
    fault: Point | None
    cut: Point | None


@dataclass(frozen=True)
class _Scale:
    """Maps kilometres along a leg to the drawing, and drops what falls outside it."""

    start_km: float
    end_km: float
    left: float = 0.0

    def at(self, km: float) -> float:
        share = (km - self.start_km) / (self.end_km - self.start_km)
        return round(self.left + (100 - self.left) * min(max(share, 0), 1), 3)

    def holds(self, km: float) -> bool:
        return self.start_km <= km <= self.end_km

    def span(self, start_km: float, end_km: float, label: str = "") -> Span | None:
        if end_km < self.start_km or start_km > self.end_km:
            return None
        return Span(self.at(start_km), round(self.at(end_km) - self.at(start_km), 3), label)


def strips_of(legs: list[Leg], verdict: Mapping[str, Any]) -> list[Strip]:
    """Each leg, to one scale and aligned at the tap; then a close-up of the fault, if it helps."""
    longest_km = max((drawn["length_km"] for drawn in legs), default=0.0)
    whole, close_ups = [], []
    for drawn in legs:
        length_km = drawn["length_km"]
        scale = _Scale(0, length_km, left=100 * (1 - length_km / longest_km))
        whole.append(_strip(drawn, scale, verdict, close_up=False))
        if view := _close_up(drawn, verdict):
            close_ups.append(_strip(drawn, view, verdict, close_up=True))
    return whole + close_ups


def _place(drawn: Leg, found: Mapping[str, Any] | None, key: str = "distance_km") -> float | None:
    if not found or found[key] is None:
        return None
    return along(drawn, found["from"], found[key])


def _interval_km(drawn: Leg, verdict: Mapping[str, Any]) -> tuple[float, float] | None:
    low_km, high_km = (_place(drawn, verdict["location"], key) for key in ("low_km", "high_km"))
    if low_km is None or high_km is None:
        return None
    return min(low_km, high_km), max(low_km, high_km)


def _close_up(drawn: Leg, verdict: Mapping[str, Any]) -> _Scale | None:
    """The interval with the nearest towers on either side, which is where the crew will go."""
    interval_km = _interval_km(drawn, verdict)
    if interval_km is None or not drawn["towers"]:
        return None
    low_km, high_km = interval_km
    towers_km = [tower["km"] for tower in drawn["towers"]]
    start_km = min([km for km in towers_km if km < low_km][-CLOSE_UP_TOWERS:], default=low_km)
    end_km = max([km for km in towers_km if km > high_km][:CLOSE_UP_TOWERS], default=high_km)
    if not 0 < end_km - start_km < CLOSE_UP_BELOW * drawn["length_km"]:
        return None
    margin_km = 0.05 * (end_km - start_km)
    return _Scale(start_km - margin_km, end_km + margin_km)


def _strip(drawn: Leg, scale: _Scale, verdict: Mapping[str, Any], close_up: bool) -> Strip:
    def point(found: Mapping[str, Any] | None, label: str) -> Point | None:
        km = _place(drawn, found)
        if km is None or (close_up and not scale.holds(km)):
            return None
        return Point(scale.at(km), f"{label} {km:.2f} km")

    interval_km = _interval_km(drawn, verdict)
    zones = (scale.span(zone["start_km"], zone["end_km"], zone["name"]) for zone in drawn["zones"])
    return Strip(
        terminal=drawn["terminal"],
        end=drawn["end"],
        close_up=close_up,
        conductor=Span(scale.at(0), round(scale.at(drawn["length_km"]) - scale.at(0), 3)),
        ticks=_ticks(scale),
        cables=list(filter(None, (scale.span(*span_km) for span_km in drawn["cables_km"]))),
        zones=list(filter(None, zones)),
        towers=_towers(drawn, scale, named=close_up),
        interval=scale.span(*interval_km) if interval_km else None,
        fault=point(verdict["location"], "Fault"),
        cut=point(verdict["disconnect"], "Cut"),
    )


def _towers(drawn: Leg, scale: _Scale, named: bool) -> list[Point]:
    shown = [tower for tower in drawn["towers"] if scale.holds(tower["km"])]
    shown = shown[:: math.ceil(len(shown) / MAX_TOWER_TICKS) or 1]
    every = math.ceil(len(shown) / MAX_TOWER_NAMES)
    named = named or every == 1
    return [
        Point(scale.at(tower["km"]), tower["name"] if named and index % every == 0 else "")
        for index, tower in enumerate(shown)
    ]


def _ticks(scale: _Scale) -> list[Point]:
    """Round distances, at most eight across the drawing."""
    rough_km = (scale.end_km - scale.start_km) / (100 - scale.left) * 100 / 8
    decade = 10 ** math.floor(math.log10(rough_km))
    step_km = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough_km)
    steps = range(math.ceil(max(scale.start_km, 0) / step_km), int(scale.end_km / step_km) + 1)
    return [Point(scale.at(step * step_km), f"{step * step_km:g}") for step in steps]
