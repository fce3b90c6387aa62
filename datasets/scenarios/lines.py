"""Lines as they are, places on them, and line data as a user would have them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Literal

from faultcause.datasets.emt import FaultSite
from faultcause.datasets.scenarios.rng import Rng
from faultcause.datasets.scenarios.settings import (
    DISTRIBUTION,
    SETTINGS,
    VOLTAGE_CLASSES,
    VoltageClass,
)
from faultcause.pipeline.core import (
    LIGHT_KM_PER_S,
    InputError,
    Line,
    Mode,
    Segment,
    SeriesCapacitor,
    Source,
    as_reported,
    route,
    route_km,
)
from faultcause.pipeline.formats import format_line, parse_line

SectionKind = Literal["overhead", "cable"]


def draw_line(name: str, kinds: tuple[SectionKind, ...], rng: Rng) -> Line:
    """A line with a section of each kind."""
    voltage_class = rng.weighted(VOLTAGE_CLASSES)
    terminals: tuple[str, ...] = ("NORTH", "SOUTH")
    if len(kinds) == 1 and rng.chance(SETTINGS.teed_share):
        terminals += ("EAST",)
        spans = [(terminal, "TAP", kinds[0], 0.5) for terminal in terminals]
    else:
        if kinds == ("overhead",) and rng.chance(SETTINGS.sectioned_share):
            kinds *= 2
        if rng.chance(0.5):
            kinds = kinds[::-1]
        nodes = ["NORTH", *["JOINT"] * (len(kinds) - 1), "SOUTH"]
        spans = [
            (start, end, kind, 1 / len(kinds))
            for (start, end), kind in zip(pairwise(nodes), kinds, strict=True)
        ]
    segments = tuple(
        Segment(start, end, round(share * _length_km(voltage_class, kind, rng), 2), *modes, kind)
        for start, end, kind, share in spans
        for modes in [(_cable_modes if kind == "cable" else _overhead_modes)(voltage_class, rng)]
    )
    return Line(
        name, "ac", rng.choice(voltage_class.voltages_kv), rng.choice((50, 60)), terminals, segments
    )


def draw_long_line(name: str, rng: Rng) -> Line:
    """A two-ended overhead line that may be compensated, double or untransposed."""
    while True:
        line = draw_line(name, ("overhead",), rng)
        is_long = line.length_km >= SETTINGS.long_line_km
        if is_long and line.nominal_kv >= SETTINGS.long_line_kv and len(line.terminals) == 2:
            break
    parallel = rng.chance(SETTINGS.parallel_share)
    untransposed = rng.chance(SETTINGS.untransposed_share)

    def segment(plain: Segment) -> Segment:
        z1, z0 = (m.series_ohm_per_km(line.frequency_hz) for m in (plain.positive, plain.zero))
        # The circuits share their return through the earth, and so most of its resistance.
        mutual = complex(0.95 * (z0 - z1).real, z0.imag * rng.uniform(*SETTINGS.mutual_over_z0))
        ab, bc, ca = rng.shuffled((9.0, 9.0, round(9 * rng.choice((2, rng.uniform(1.2, 2))), 1)))
        return replace(
            plain,
            mutual_ohm_per_km=mutual if parallel else 0j,
            phase_spacings_m=(ab, bc, ca) if untransposed else None,
        )

    line = replace(line, segments=tuple(map(segment, line.segments)))
    if parallel:
        line = replace(line, parallel_circuit="in service" if rng.chance(0.8) else "earthed")
    if not rng.chance(SETTINGS.series_capacitor_share):
        return line
    joints = [(part.end,) for part in line.segments[:-1]]
    nodes = rng.choice([line.terminals, line.terminals[:1], line.terminals[1:], *joints * 3])
    x_ohm = series_ohm(line.segments, line).imag * rng.uniform(*SETTINGS.compensation) / len(nodes)
    inside = nodes in joints or rng.chance(0.6)
    banks = tuple(SeriesCapacitor(node, round(x_ohm, 2), None, inside) for node in nodes)
    return replace(line, series_capacitors=banks, series_compensated=inside)


def series_ohm(segments: Sequence[Segment], line: Line) -> complex:
    """The positive-sequence impedance of some of a line's segments."""
    return sum(
        (s.length_km * s.positive.series_ohm_per_km(line.frequency_hz) for s in segments), 0j
    )


def _length_km(voltage_class: VoltageClass, kind: SectionKind, rng: Rng) -> float:
    lengths_km = voltage_class.cable_km if kind == "cable" else voltage_class.overhead_km
    return rng.uniform(*lengths_km) if rng.chance(0.5) else rng.log_uniform(*lengths_km)


def _overhead_modes(voltage_class: VoltageClass, rng: Rng) -> tuple[Mode, Mode]:
    r1, l1 = rng.log_uniform(*voltage_class.r1_ohm_per_km), rng.uniform(*voltage_class.l1_mh_per_km)
    c1 = 1e12 / (l1 * (rng.uniform(0.96, 0.99) * LIGHT_KM_PER_S) ** 2)
    # With no earth wire, the return lies deep and the conductors far from earth.
    l_ratio, c_ratio = (
        ((3.4, 4.6), (0.4, 0.55)) if voltage_class is DISTRIBUTION else ((2.5, 4), (0.55, 0.72))
    )
    zero = Mode(
        r1 + rng.uniform(0.12, 0.36), l1 * rng.uniform(*l_ratio), c1 * rng.uniform(*c_ratio)
    )
    return Mode(r1, l1, c1), zero


def _cable_modes(voltage_class: VoltageClass, rng: Rng) -> tuple[Mode, Mode]:
    """Screened cores have no capacitance between them, and the return is mostly in the screens."""
    r1, l1 = 0.6 * rng.log_uniform(*voltage_class.r1_ohm_per_km), rng.uniform(0.3, 0.6)
    c = rng.uniform(200, 450) if voltage_class is DISTRIBUTION else rng.uniform(130, 250)
    return Mode(r1, l1, c), Mode(r1 * rng.uniform(2, 5) + 0.08, l1 * rng.log_uniform(0.6, 3), c)


def with_errors(line: Line, positive: float, zero: float, rng: Rng) -> Line:
    """The line with Z1 and Z0 scaled by these factors, and R and C about as far off besides."""
    reach = max(abs(positive - 1), abs(zero - 1))

    def mode(true: Mode, factor: float) -> Mode:
        r_ohm = true.r_ohm_per_km * factor * rng.around(1, reach / 2)
        return Mode(r_ohm, true.l_mh_per_km * factor, true.c_nf_per_km * rng.around(1, reach))

    def segment(true: Segment) -> Segment:
        wrong = mode(true.positive, positive)
        return replace(
            true,
            positive=wrong,
            zero=mode(true.zero, zero) if line.frequency_hz else wrong,
            mutual_ohm_per_km=true.mutual_ohm_per_km * zero,
        )

    sources = {
        terminal: Source(source.z1_ohm * factor, source.z0_ohm * factor)
        for terminal, source in line.sources.items()
        for factor in [rng.around(1, 2 * reach)]
    }
    return replace(line, segments=tuple(map(segment, line.segments)), sources=sources)


def line_data(line: Line, error_percent: float | None, rng: Rng) -> tuple[Line, float]:
    """A line as its owner's data give it, and the worst error of Z1 or Z0 in percent.

    Raises:
        InputError: No line file with errors of that size would be accepted.
    """
    if error_percent is None:
        reach = rng.weighted({0.01: 0.35, 0.04: 0.35, 0.1: 0.3})
        errors = [rng.around(0, reach / 2), rng.around(0, reach)]  # Z0 rests on the soil
        if rng.chance(0.25):
            errors[0] = rng.around(0, reach)
        admitted_percent = 100 * reach if rng.chance(0.4) else line.impedance_uncertainty_percent
    else:
        errors = [rng.choice((-1, 1)) * error_percent / 100 for _ in range(2)]
        admitted_percent = max(error_percent, 1.0)
    worst_percent = 100 * (max(map(abs, errors)) if line.frequency_hz else abs(errors[0]))
    line = replace(line, impedance_uncertainty_percent=admitted_percent)
    # Data that `score` refuses never reach an analysis, so their owner would have mended them.
    for zero_error in errors[::-1]:
        wrong = with_errors(line, 1 + errors[0], 1 + zero_error, rng)
        for given in (wrong, _made_consistent(wrong, line)):
            if not (refusal := _refusal(given)):
                return given, worst_percent
    raise InputError("--line-error", f"the line file would be refused; give less ({refusal})")


def _made_consistent(wrong: Line, true: Line) -> Line:
    """The data, with C and the series banks worked out from the wrong reactance."""

    def segment(given: Segment, real: Segment) -> Segment:
        factor = real.positive.l_mh_per_km / given.positive.l_mh_per_km
        positive = replace(given.positive, c_nf_per_km=factor * real.positive.c_nf_per_km)
        zero = replace(given.zero, c_nf_per_km=factor * real.zero.c_nf_per_km)
        return replace(given, positive=positive, zero=zero)

    ratio = wrong.segments[0].positive.l_mh_per_km / true.segments[0].positive.l_mh_per_km
    banks = tuple(replace(bank, x_ohm=ratio * bank.x_ohm) for bank in true.series_capacitors)
    segments = tuple(map(segment, wrong.segments, true.segments))
    return replace(wrong, segments=segments, series_capacitors=banks)


def _refusal(line: Line) -> InputError | None:
    try:
        parse_line(format_line(replace(line, towers=())))  # there may be thousands, all unchanged
    except InputError as error:
        return error
    return None


def draw_site(line: Line, kind: SectionKind, rng: Rng) -> FaultSite:
    """Any point of the sections of one kind, each as likely as the next."""
    lengths_km = {
        index: segment.length_km
        for index, segment in enumerate(line.segments)
        if segment.kind == kind
    }
    index = rng.weighted(lengths_km)
    return FaultSite(index, rng.uniform(0.01, 0.99) * lengths_km[index])


def nearby(line: Line, site: FaultSite, reach_km: float, rng: Rng) -> FaultSite:
    """A point of the same section, no further away than `reach_km`."""
    length_km = line.segments[site.segment].length_km
    low_km = max(site.distance_km - reach_km, 0.01 * length_km)
    high_km = min(site.distance_km + reach_km, 0.99 * length_km)
    return FaultSite(site.segment, rng.uniform(low_km, high_km))


def lies_beyond(line: Line, site: FaultSite, terminal: str) -> bool:
    """Whether a terminal is on the side of the site toward its segment's end."""
    segment = line.segments[site.segment]
    return len(route(line, terminal, segment.end)) < len(route(line, terminal, segment.start))


def distance_km(line: Line, site: FaultSite, terminal: str) -> float:
    """From a terminal along the line to the site."""
    segment = line.segments[site.segment]
    if lies_beyond(line, site, terminal):
        return route_km(route(line, terminal, segment.start)) - site.distance_km
    return route_km(route(line, terminal, segment.start)) + site.distance_km


def reported(line: Line, site: FaultSite) -> tuple[str, float]:
    """The terminal and the distance by which results name the site."""
    first = line.terminals[0]
    side = lies_beyond(line, site, first)
    toward = next(other for other in line.terminals if lies_beyond(line, site, other) != side)
    return as_reported(line, first, toward, distance_km(line, site, first))
