"""Pairs the times of a log with those of recorders whose clocks are offset from it.

An offset is believed where more pairs on one line agree on it than chance would give. Time zones,
summer time and a recorder that is set wrongly each show as one such offset. The pairs that have no
rival then tell each recorder's own error, which narrows the search for the others.
"""

import math
import re
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np

from faultcause.pipeline.core import InputError
from faultcause.serving.labelling.settings import SETTINGS

_HOUR_S, _ZONE_STEP_S = 3600, 900


@dataclass(frozen=True)
class Pair:
    """A row of the log and an incident on its line, within a time zone of each other."""

    row: int
    incident: int
    clock: str
    time_s: float  # of a record of the incident, by that clock
    offset_s: float  # the recorder's clock minus the log's

    @property
    def record(self) -> tuple[int, str, float]:
        return self.incident, self.clock, self.time_s


@dataclass(frozen=True)
class _Anchor:
    """A pair with no rival, and the shared offset that it lies near."""

    pair: Pair
    zone_s: float

    @property
    def error_s(self) -> float:
        return self.pair.offset_s - self.zone_s


def plausible_pairs(pairs: Sequence[Pair], stated_offset_s: float | None) -> list[Pair]:
    """The pairs whose offset is one that their recorder's clock can have at that time."""
    shared = [stated_offset_s] if stated_offset_s is not None else []
    shared = _offsets(pairs, shared, SETTINGS.max_chance)
    by_clock = _by_clock(_unexplained(pairs, shared))
    zones = {
        clock: [*shared, *_offsets(left, [], SETTINGS.max_chance_one_clock, expects_zero=False)]
        for clock, left in by_clock.items()
    }
    near = [
        _Anchor(pair, zone_s)
        for pair in pairs
        if (zone_s := _nearest(pair, zones.get(pair.clock, shared))) is not None
    ]
    near = _without_far_rivals(near)
    # The records of two ends are no rivals of each other.
    rows = Counter((each.pair.row, each.pair.clock) for each in near)
    records = Counter(each.pair.record for each in near)
    anchors: defaultdict[str, list[_Anchor]] = defaultdict(list)
    for each in sorted(near, key=lambda each: each.pair.time_s):
        if rows[each.pair.row, each.pair.clock] == records[each.pair.record] == 1:
            anchors[each.pair.clock].append(each)
    tolerance_s = _tolerance_s(anchors.values())
    return [each.pair for each in near if _agrees(each, anchors[each.pair.clock], tolerance_s)]


def _without_far_rivals(near: Sequence[_Anchor]) -> list[_Anchor]:
    """Drop a pair if both its row and its record have a partner that fits much better."""
    best_s: dict[object, float] = {}
    for each in near:
        for side in (each.pair.row, each.pair.record):
            best_s[side] = min(best_s.get(side, math.inf), abs(each.error_s))
    return [
        each
        for each in near
        if abs(each.error_s) - SETTINGS.tight_s
        <= max(best_s[each.pair.row], best_s[each.pair.record])
    ]


def _by_clock(pairs: Iterable[Pair]) -> dict[str, list[Pair]]:
    groups: defaultdict[str, list[Pair]] = defaultdict(list)
    for pair in pairs:
        groups[pair.clock].append(pair)
    return groups


def _nearest(pair: Pair, zones_s: Sequence[float]) -> float | None:
    zone_s = min(zones_s, key=lambda zone_s: abs(pair.offset_s - zone_s), default=math.inf)
    return zone_s if abs(pair.offset_s - zone_s) <= SETTINGS.wide_s else None


def _unexplained(pairs: Sequence[Pair], zones_s: Sequence[float]) -> list[Pair]:
    """The pairs whose row and incident both lack a partner at these offsets."""
    explained = [pair for pair in pairs if _nearest(pair, zones_s) is not None]
    rows, incidents = {pair.row for pair in explained}, {pair.incident for pair in explained}
    return [pair for pair in pairs if pair.row not in rows and pair.incident not in incidents]


def _offsets(
    pairs: Sequence[Pair], known_s: Sequence[float], max_chance: float, *, expects_zero: bool = True
) -> list[float]:
    """The known offsets, and every other on which too many pairs agree for chance."""
    found = list(known_s)
    while pairs := _unexplained(pairs, found):
        # Equal clocks and summer time are expected, so they need less evidence than any other.
        expected = [zone_s + step_s for zone_s in found for step_s in (-_HOUR_S, _HOUR_S)]
        expected += [0.0] * (expects_zero and not found)
        chance, offset_s = min(
            peak
            for half_s in (SETTINGS.tight_s, SETTINGS.wide_s)
            for peak in _peaks(pairs, half_s, expected)
        )
        if chance > max_chance:
            break
        found.append(offset_s)
    return found


def _peaks(
    pairs: Sequence[Pair], half_s: float, expected_s: Sequence[float]
) -> Iterable[tuple[float, float]]:
    """The fullest window and the expected ones, each with the chance of being so full."""
    ordered = sorted(pairs, key=lambda pair: pair.offset_s)
    offsets = np.array([pair.offset_s for pair in ordered])

    def around(centre_s: float, reach_s: float) -> list[Pair]:
        start = np.searchsorted(offsets, centre_s - reach_s)
        return ordered[start : np.searchsorted(offsets, centre_s + reach_s, side="right")]

    def chance(centre_s: float, free: int) -> float:
        inside = around(centre_s, half_s)
        count = min(len({p.row for p in inside}), len({p.incident for p in inside}))
        in_storm = len(around(centre_s, SETTINGS.background_s)) - len(inside)
        mean = half_s * max(
            in_storm / (SETTINGS.background_s - half_s),
            (len(ordered) - len(inside) + 1) / SETTINGS.max_offset_s,
        )
        return _poisson_tail(count - free, mean)

    ends = np.searchsorted(offsets, offsets + 2 * half_s, side="right")
    first = int((ends - np.arange(len(offsets))).argmax())
    fullest = offsets[first : ends[first]]
    # Any pair could have started this window, so it counts as no evidence and as one trial.
    middle_s = float(fullest[0] + fullest[-1]) / 2
    yield len(ordered) * chance(middle_s, free=1), float(np.median(fullest))
    yield from ((chance(centre_s, free=0), centre_s) for centre_s in expected_s)


def _poisson_tail(count: int, mean: float) -> float:
    """An upper bound on P(N ≥ count), from the geometric series that bounds the later terms."""
    if count <= mean:
        return 1.0
    term = math.exp(count * math.log(mean) - mean - math.lgamma(count + 1))
    return term / (1 - mean / (count + 1))


def _tolerance_s(anchors: Iterable[Sequence[_Anchor]]) -> float:
    """From how much the error changes between one pair of a clock and the next."""
    steps_s = [
        abs(each[n].error_s - each[n - 1].error_s) for each in anchors for n in range(1, len(each))
    ]
    scatter_s = SETTINGS.scatter_factor * float(np.quantile(steps_s or [0.0], 0.9))
    return min(max(scatter_s, SETTINGS.tight_s), SETTINGS.wide_s)


def _agrees(candidate: _Anchor, anchors: Sequence[_Anchor], tolerance_s: float) -> bool:
    """Whether a pair's offset is like those that its clock had just before and after."""
    time_s, most = candidate.pair.time_s, SETTINGS.neighbours
    start = bisect_left(anchors, time_s, key=lambda each: each.pair.time_s)
    end = bisect_right(anchors, time_s, key=lambda each: each.pair.time_s)
    before, after = anchors[max(start - most, 0) : start], anchors[end : end + most]
    around = [*before, *after]
    if len(around) < most:
        return True
    errors_s = [each.error_s for each in around]
    if not min(errors_s) - tolerance_s <= candidate.error_s <= max(errors_s) + tolerance_s:
        return False
    zones_s = {a.zone_s for a in around if abs(a.pair.time_s - time_s) <= SETTINGS.same_day_s}
    if before and after and after[0].pair.time_s - before[-1].pair.time_s <= SETTINGS.same_season_s:
        zones_s = zones_s or {before[-1].zone_s, after[0].zone_s}
    if zones_s:
        return candidate.zone_s in zones_s
    return any(abs(candidate.zone_s - a.zone_s) <= _HOUR_S + SETTINGS.wide_s for a in around)


def common_offsets(pairs: Iterable[Pair]) -> dict[float, int]:
    """The offsets to the nearest time zone, each as its median with its rows, commonest first."""
    groups: defaultdict[int, list[float]] = defaultdict(list)
    firsts = {pair.row: pair for pair in sorted(pairs, key=lambda pair: -pair.time_s)}
    for pair in firsts.values():
        groups[round(pair.offset_s / _ZONE_STEP_S)].append(pair.offset_s)
    return {median(each): len(each) for each in sorted(groups.values(), key=len, reverse=True)}


def format_offset(offset_s: float) -> str:
    """An offset between clocks as hours and minutes, such as +5:30."""
    minutes = math.floor(offset_s / 60)  # a log drops the seconds
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60}:{abs(minutes) % 60:02}"


def parse_offset(text: str, source: str) -> float:
    """The seconds of an offset such as -3 or +5:30. Raises `InputError`, which names `source`."""
    if not (found := re.fullmatch(r"([-+]?)(\d{1,5})(?::([0-5]\d))?", text.strip())):
        raise InputError(source, f"{text!r} is not hours and minutes, such as -3 or +5:30")
    return (-60.0 if found[1] == "-" else 60.0) * (int(found[2]) * 60 + int(found[3] or 0))
