"""The drawing of a line, laid out in per cent of its width so that it fits any screen.

A two-ended line is one leg, from its first terminal. A teed line has one for each terminal.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

from faultcause.pipeline.core import Line, leg
from faultcause.serving.report.settings import SETTINGS
from faultcause.serving.summary import is_located

Leg = dict[str, Any]


def legs_of(line: Line) -> list[Leg]:
    starts = line.terminals[:1] if len(line.terminals) == 2 else line.terminals
    legs = [_leg(line, terminal) for terminal in starts]
    for drawn in legs:
        for tower in line.towers:
            if (km := along(drawn, tower.terminal, tower.distance_km)) is not None:
                drawn["towers"].append({"name": tower.name, "km": km})
        for zone in line.risk_zones:
            ends_km = (along(drawn, zone.terminal, km) for km in (zone.start_km, zone.end_km))
            if kms := sorted(km for km in ends_km if km is not None):
                drawn["zones"].append({"name": zone.name, "start_km": kms[0], "end_km": kms[1]})
        drawn["towers"].sort(key=lambda tower: tower["km"])
    return legs


def along(drawn: Leg, terminal: str, distance_km: float) -> float | None:
    """A distance from a terminal, counted from the leg's start; None if that is another leg's."""
    if terminal == drawn["terminal"]:
        return distance_km
    return drawn["length_km"] - distance_km if terminal == drawn["end"] else None


def restated(legs: list[Leg], terminal: str, distance_km: float, seen_from: str) -> float | None:
    """A place counted from `terminal`, as its distance from another terminal."""
    if seen_from == terminal:
        return distance_km
    lengths_km = {drawn["terminal"]: float(drawn["length_km"]) for drawn in legs}
    if len(legs) == 1 and {terminal, seen_from} == {legs[0]["terminal"], legs[0]["end"]}:
        return sum(lengths_km.values()) - distance_km
    if {terminal, seen_from} <= set(lengths_km) and len({drawn["end"] for drawn in legs}) == 1:
        return lengths_km[seen_from] + lengths_km[terminal] - distance_km
    return None


def _leg(line: Line, terminal: str) -> Leg:
    segments = leg(line, terminal)
    joints_km = [0.0, *accumulate(segment.length_km for segment in segments)]
    spans_km = zip(segments, pairwise(joints_km), strict=True)
    return {
        "terminal": terminal,
        "end": segments[-1].end,
        "length_km": joints_km[-1],
        "cables_km": [list(span) for segment, span in spans_km if segment.kind == "cable"],
        "towers": [],
        "zones": [],
    }


@dataclass(frozen=True)
class Bar:
    left: float
    width: float
    label: str = ""


@dataclass(frozen=True)
class Marker:
    at: float
    label: str = ""

    @property
    def anchor(self) -> str:
        """How to align its label so that it stays inside the drawing."""
        return "start" if self.at < 12 else "end" if self.at > 88 else "middle"


@dataclass(frozen=True)
class Strip:
    """A part of one leg with all that lies on it."""

    terminal: str
    end: str
    close_up: bool
    conductor: Bar
    ticks: list[Marker]
    cables: list[Bar]
    zones: list[Bar]
    towers: list[Marker]
    interval: Bar | None
    fault: Marker | None
    cut: Marker | None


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

    def span(self, start_km: float, end_km: float, label: str = "") -> Bar | None:
        if end_km < self.start_km or start_km > self.end_km:
            return None
        return Bar(self.at(start_km), round(self.at(end_km) - self.at(start_km), 3), label)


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
    start_km = min(
        [km for km in towers_km if km < low_km][-SETTINGS.close_up_towers :], default=low_km
    )
    end_km = max(
        [km for km in towers_km if km > high_km][: SETTINGS.close_up_towers], default=high_km
    )
    if not 0 < end_km - start_km < SETTINGS.max_close_up_share * drawn["length_km"]:
        return None
    margin_km = 0.05 * (end_km - start_km)
    return _Scale(start_km - margin_km, end_km + margin_km)


def _strip(drawn: Leg, scale: _Scale, verdict: Mapping[str, Any], close_up: bool) -> Strip:
    def point(found: Mapping[str, Any] | None, label: str) -> Marker | None:
        km = _place(drawn, found)
        if km is None or (close_up and not scale.holds(km)):
            return None
        return Marker(scale.at(km), f"{label} {km:.2f} km")

    interval_km = _interval_km(drawn, verdict)
    zones = (scale.span(zone["start_km"], zone["end_km"], zone["name"]) for zone in drawn["zones"])
    return Strip(
        terminal=drawn["terminal"],
        end=drawn["end"],
        close_up=close_up,
        conductor=Bar(scale.at(0), round(scale.at(drawn["length_km"]) - scale.at(0), 3)),
        ticks=_ticks(scale),
        cables=list(filter(None, (scale.span(*span_km) for span_km in drawn["cables_km"]))),
        zones=list(filter(None, zones)),
        towers=_towers(drawn, scale, named=close_up),
        interval=scale.span(*interval_km) if interval_km else None,
        fault=point(verdict["location"], "Fault") if is_located(verdict["location"]) else None,
        cut=point(verdict["disconnect"], "Cut"),
    )


def _towers(drawn: Leg, scale: _Scale, named: bool) -> list[Marker]:
    shown = [tower for tower in drawn["towers"] if scale.holds(tower["km"])]
    shown = shown[:: math.ceil(len(shown) / SETTINGS.max_tower_ticks) or 1]
    every = math.ceil(len(shown) / SETTINGS.max_tower_names)
    named = named or every == 1
    return [
        Marker(scale.at(tower["km"]), tower["name"] if named and index % every == 0 else "")
        for index, tower in enumerate(shown)
    ]


def _ticks(scale: _Scale) -> list[Marker]:
    """Round distances, at most eight across the drawing."""
    rough_km = (scale.end_km - scale.start_km) / (100 - scale.left) * 100 / 8
    decade = 10 ** math.floor(math.log10(rough_km))
    step_km = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough_km)
    steps = range(math.ceil(max(scale.start_km, 0) / step_km), int(scale.end_km / step_km) + 1)
    return [Marker(scale.at(step * step_km), f"{step * step_km:g}") for step in steps]
