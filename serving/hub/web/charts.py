"""The layout of the charts, in per cent of their size so that they fit any screen."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from faultcause.models import FAMILIES, UNKNOWN
from faultcause.pipeline.core import Line
from faultcause.serving.hub.dashboard import MonthCount
from faultcause.serving.hub.findings import found_place
from faultcause.serving.hub.tables import IncidentRow
from faultcause.serving.report import along, legs_of
from faultcause.serving.summary import is_located

STACKED_FAMILIES = (*FAMILIES, UNKNOWN)  # from the bottom of a column up
_TICKS = 8  # at most, along a line
_BINS = 100  # at most, in the count of faults along a line
_TOWER_NAMES = 6  # as many as fit on a telephone


def round_step(rough: float) -> float:
    """The least of 1, 2 or 5 times a power of ten that is not under `rough`."""
    decade = 10.0 ** math.floor(math.log10(rough))
    return next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough)


@dataclass(frozen=True)
class Span:
    start: float
    size: float
    label: str = ""


@dataclass(frozen=True)
class Column:
    month: date
    is_covered: bool
    across: Span
    by_family: dict[str, int]
    parts: list[Span]  # from the top of the chart, each labelled with its family


@dataclass(frozen=True)
class MonthChart:
    columns: list[Column]
    levels: list[tuple[float, int]]  # from the top, and the count there
    families: list[str]


def month_chart(months: Sequence[MonthCount]) -> MonthChart:
    most = max((sum(each.by_family.values()) for each in months), default=0)
    step = int(round_step(max(most / 4, 1)))
    top = step * max(math.ceil(most / step), 3)
    columns = []
    for index, each in enumerate(months):
        counts = {name: each.by_family[name] for name in STACKED_FAMILIES if name in each.by_family}
        parts, below = [], 0
        for family, count in counts.items():
            below += count
            parts.append(Span(100 - 100 * below / top, 100 * count / top, family))
        width = 100 / len(months)
        columns.append(
            Column(each.month, each.is_covered, Span(index * width, width), counts, parts)
        )
    levels = [(100 - 100 * count / top, count) for count in range(0, top + 1, step)]
    seen = [name for name in STACKED_FAMILIES if any(name in each.by_family for each in months)]
    return MonthChart(columns, levels, seen)


@dataclass(frozen=True)
class Track:
    """One fault against its leg."""

    incident: IncidentRow
    interval: Span | None
    located: float | None
    found: float | None


@dataclass(frozen=True)
class LegChart:
    terminal: str
    end: str
    end_at: float  # under 100 where an interval reaches past the tap
    ticks: list[Span]
    towers: list[Span]
    cables: list[Span]
    zones: list[Span]
    bin_km: float
    bins: list[tuple[Span, int]]  # of all its well-located faults
    tracks: list[Track]


def leg_charts(
    line: Line, faults: Sequence[IncidentRow], places: Sequence[tuple[str, float]]
) -> list[LegChart]:
    """A two-ended line is one leg. A fault that has no place is listed under the first."""
    legs = legs_of(line)
    own: list[list[IncidentRow]] = [[] for _ in legs]
    for fault in faults:
        terminal = fault.found_leg or (fault.verdict["location"] or {}).get("from")
        index = next((n for n, leg in enumerate(legs) if leg["terminal"] == terminal), 0)
        own[index].append(fault)
    return [_leg_chart(line, leg, on, places) for leg, on in zip(legs, own, strict=True)]


def located_km(leg: dict[str, Any], fault: IncidentRow) -> tuple[float, float, float] | None:
    """The low end, the best distance and the high end of a fault's location, along a leg."""
    at = fault.verdict["location"]
    if at is None or at["external"]:
        return None
    low, best, high = (along(leg, at["from"], at[k]) for k in ("low_km", "distance_km", "high_km"))
    if low is None or best is None or high is None:
        return None
    return min(low, high), best, max(low, high)


def found_km(leg: dict[str, Any], fault: IncidentRow) -> float | None:
    found = found_place(fault)
    return along(leg, found.leg, found.distance_km) if found else None


def _leg_chart(
    line: Line,
    leg: dict[str, Any],
    faults: Sequence[IncidentRow],
    places: Sequence[tuple[str, float]],
) -> LegChart:
    located = [located_km(leg, fault) for fault in faults]
    places_km = [km for end, at in places if (km := along(leg, end, at)) is not None]
    furthest_km = max([leg["length_km"], *places_km, *(each[2] for each in located if each)])
    width_km = min(furthest_km, line.length_km)

    def at(km: float) -> float:
        return round(100 * min(max(km / width_km, 0), 1), 2)

    def span(start_km: float, end_km: float, label: str = "") -> Span:
        return Span(at(start_km), round(at(end_km) - at(start_km), 2), label)

    def track(fault: IncidentRow, kms: tuple[float, float, float] | None) -> Track:
        found = found_km(leg, fault)
        return Track(
            fault,
            interval=span(kms[0], kms[2]) if kms else None,
            located=at(kms[1]) if kms and is_located(fault.verdict["location"]) else None,
            found=None if found is None else at(found),
        )

    tick_km, bin_km = round_step(width_km / _TICKS), round_step(width_km / _BINS)
    ticks_km = (n * tick_km for n in range(int(width_km / tick_km + 1e-9) + 1))
    last_bin = math.ceil(width_km / bin_km) - 1
    bins = Counter(min(int(km / bin_km), last_bin) for km in places_km)
    return LegChart(
        terminal=leg["terminal"],
        end=leg["end"],
        end_at=at(leg["length_km"]),
        ticks=[span(km, km, f"{km:g}") for km in ticks_km],
        towers=_spread([span(each["km"], each["km"], each["name"]) for each in leg["towers"]]),
        cables=[span(*kms) for kms in leg["cables_km"]],
        zones=[span(zone["start_km"], zone["end_km"], zone["name"]) for zone in leg["zones"]],
        bin_km=bin_km,
        bins=[(span(n * bin_km, (n + 1) * bin_km), count) for n, count in sorted(bins.items())],
        tracks=[track(fault, kms) for fault, kms in zip(faults, located, strict=True)],
    )


def _spread(towers: Sequence[Span]) -> list[Span]:
    """Those whose names have room."""
    kept: list[Span] = []
    for tower in towers:
        if not kept or tower.start - kept[-1].start >= 100 / _TOWER_NAMES:
            kept.append(tower)
    return kept
