"""Lines as they are, places on them, and line data as a user would have them."""

from dataclasses import replace
from itertools import pairwise
from typing import Literal

from faultcause.datasets.emt import Site
from faultcause.datasets.scenarios.dice import Dice
from faultcause.datasets.scenarios.grades import DISTRIBUTION, GRADES, Grade
from faultcause.pipeline.core import (
    LIGHT_KM_PER_S,
    Line,
    Mode,
    Segment,
    Source,
    as_reported,
    route,
    route_km,
)

Kind = Literal["overhead", "cable"]

TEED_SHARE = 0.12
SECTIONED_SHARE = 0.12  # of overhead lines, built with two kinds of tower


def draw_line(name: str, kinds: tuple[Kind, ...], dice: Dice) -> Line:
    """A line with a section of each kind."""
    grade = dice.weighted(GRADES)
    terminals: tuple[str, ...] = ("NORTH", "SOUTH")
    if len(kinds) == 1 and dice.chance(TEED_SHARE):
        terminals += ("EAST",)
        spans = [(terminal, "TAP", kinds[0], 0.5) for terminal in terminals]
    else:
        if kinds == ("overhead",) and dice.chance(SECTIONED_SHARE):
            kinds *= 2
        if dice.chance(0.5):
            kinds = kinds[::-1]
        nodes = ["NORTH", *["JOINT"] * (len(kinds) - 1), "SOUTH"]
        spans = [
            (start, end, kind, 1 / len(kinds))
            for (start, end), kind in zip(pairwise(nodes), kinds, strict=True)
        ]
    segments = tuple(
        Segment(start, end, round(share * _length_km(grade, kind, dice), 2), *modes, kind)
        for start, end, kind, share in spans
        for modes in [(_cable_modes if kind == "cable" else _overhead_modes)(grade, dice)]
    )
    return Line(name, "ac", dice.pick(grade.voltages_kv), dice.pick((50, 60)), terminals, segments)


def _length_km(grade: Grade, kind: Kind, dice: Dice) -> float:
    lengths_km = grade.cable_km if kind == "cable" else grade.overhead_km
    return dice.between(*lengths_km) if dice.chance(0.5) else dice.scale(*lengths_km)


def _overhead_modes(grade: Grade, dice: Dice) -> tuple[Mode, Mode]:
    r1, l1 = dice.scale(*grade.r1_ohm_per_km), dice.between(*grade.l1_mh_per_km)
    c1 = 1e12 / (l1 * (dice.between(0.96, 0.99) * LIGHT_KM_PER_S) ** 2)
    # With no earth wire, the return lies deep and the conductors far from earth.
    l_ratio, c_ratio = (
        ((3.4, 4.6), (0.4, 0.55)) if grade is DISTRIBUTION else ((2.5, 4), (0.55, 0.72))
    )
    zero = Mode(
        r1 + dice.between(0.12, 0.36), l1 * dice.between(*l_ratio), c1 * dice.between(*c_ratio)
    )
    return Mode(r1, l1, c1), zero


def _cable_modes(grade: Grade, dice: Dice) -> tuple[Mode, Mode]:
    """Screened cores have no capacitance between them, and the return is mostly in the screens."""
    r1, l1 = 0.6 * dice.scale(*grade.r1_ohm_per_km), dice.between(0.3, 0.6)
    c = dice.between(200, 450) if grade is DISTRIBUTION else dice.between(130, 250)
    return Mode(r1, l1, c), Mode(r1 * dice.between(2, 5) + 0.08, l1 * dice.scale(0.6, 3), c)


def misstated(line: Line, positive: float, zero: float, dice: Dice) -> Line:
    """The line with Z1 and Z0 scaled by these factors, and R and C about as far off besides."""
    reach = max(abs(positive - 1), abs(zero - 1))

    def mode(true: Mode, factor: float) -> Mode:
        r_ohm = true.r_ohm_per_km * factor * dice.around(1, reach / 2)
        return Mode(r_ohm, true.l_mh_per_km * factor, true.c_nf_per_km * dice.around(1, reach))

    def segment(true: Segment) -> Segment:
        wrong = mode(true.positive, positive)
        return replace(
            true, positive=wrong, zero=mode(true.zero, zero) if line.frequency_hz else wrong
        )

    sources = {
        terminal: Source(source.z1_ohm * factor, source.z0_ohm * factor)
        for terminal, source in line.sources.items()
        for factor in [dice.around(1, 2 * reach)]
    }
    return replace(line, segments=tuple(map(segment, line.segments)), sources=sources)


def draw_site(line: Line, kind: Kind, dice: Dice) -> Site:
    """Any point of the sections of one kind, each as likely as the next."""
    lengths_km = {
        index: segment.length_km
        for index, segment in enumerate(line.segments)
        if segment.kind == kind
    }
    index = dice.weighted(lengths_km)
    return Site(index, dice.between(0.01, 0.99) * lengths_km[index])


def nearby(line: Line, site: Site, reach_km: float, dice: Dice) -> Site:
    """A point of the same section, no further away than `reach_km`."""
    length_km = line.segments[site.segment].length_km
    low_km = max(site.distance_km - reach_km, 0.01 * length_km)
    high_km = min(site.distance_km + reach_km, 0.99 * length_km)
    return Site(site.segment, dice.between(low_km, high_km))


def lies_beyond(line: Line, site: Site, terminal: str) -> bool:
    """Whether a terminal is on the side of the site toward its segment's end."""
    segment = line.segments[site.segment]
    return len(route(line, terminal, segment.end)) < len(route(line, terminal, segment.start))


def distance_km(line: Line, site: Site, terminal: str) -> float:
    """From a terminal along the line to the site."""
    segment = line.segments[site.segment]
    if lies_beyond(line, site, terminal):
        return route_km(route(line, terminal, segment.start)) - site.distance_km
    return route_km(route(line, terminal, segment.start)) + site.distance_km


def reported(line: Line, site: Site) -> tuple[str, float]:
    """The terminal and the distance by which results name the site."""
    first = line.terminals[0]
    side = lies_beyond(line, site, first)
    toward = next(other for other in line.terminals if lies_beyond(line, site, other) != side)
    return as_reported(line, first, toward, distance_km(line, site, first))
