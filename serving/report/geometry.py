"""A line as straight legs that can be drawn, and where things lie on them.

A two-ended line is one leg, from its first terminal. A teed line has one for each terminal.
"""

from itertools import accumulate, pairwise
from typing import Any

from faultcause.pipeline.core import Line, leg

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
