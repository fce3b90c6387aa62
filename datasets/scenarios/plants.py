"""A plant: one line with all that stays the same from one of its faults to the next."""

import cmath
import math
from dataclasses import dataclass, replace

from faultcause.datasets.emt import UNEARTHED_OHM, Element, Rlc
from faultcause.datasets.scenarios.dice import Dice
from faultcause.datasets.scenarios.grades import EXTRA_HIGH, Grade, grade_of
from faultcause.datasets.scenarios.lines import misstated
from faultcause.datasets.scenarios.protection import Scheme, draw_scheme
from faultcause.datasets.truth import Earthing
from faultcause.pipeline.core import Line, Source

Gains = tuple[float, float, float]

RATIO_DEVIATION = 0.004  # of protection CTs and VTs in service
WEAK_END_SHARE = 0.15
# Charging current past which a line is given shunt reactors, as a share of its rating.
REACTOR_CHARGING_SHARE = 0.12
REACTOR_Q = 350
SHIELDED_FROM_KV = 100
SHIELDED_SHARE = 0.5


@dataclass(frozen=True)
class Station:
    """What stands at one terminal."""

    source: Source | None  # None where the line only feeds a load
    earthed_load: bool
    reactors: tuple[Element, ...]
    current_gains: Gains
    voltage_gains: Gains


@dataclass(frozen=True, eq=False)
class Plant:
    """The line is as it truly is."""

    line: Line
    grade: Grade
    earthing: Earthing
    rated_a: float
    stations: tuple[Station, ...]
    scheme: Scheme
    shielded: bool  # its earth wires join the towers well enough to share a fault among them

    @property
    def phase_v(self) -> float:
        """Nominal, RMS, to earth."""
        return self.line.nominal_kv * 1e3 / math.sqrt(3)

    @property
    def cycle_s(self) -> float:
        return 1 / self.line.frequency_hz

    @property
    def feeding(self) -> tuple[int, ...]:
        """The ends with a source, whose breakers trip."""
        return tuple(end for end, station in enumerate(self.stations) if station.source)


def capacitance_f(line: Line) -> tuple[float, float]:
    """Of the whole line, in the positive and the zero sequence."""
    return (
        sum(part.positive.c_nf_per_km * part.length_km for part in line.segments) * 1e-9,
        sum(part.zero.c_nf_per_km * part.length_km for part in line.segments) * 1e-9,
    )


def draw_plant(line: Line, dice: Dice) -> Plant:
    """Surroundings for a line. Source impedances that it states are kept."""
    grade = grade_of(line.nominal_kv)
    earthing: Earthing = "solid" if line.sources else dice.weighted(grade.earthing)
    phase_v = line.nominal_kv * 1e3 / math.sqrt(3)
    rated_a = dice.between(*grade.rated_a)
    radial = dice.chance(grade.radial_share)
    reactors = _draw_reactors(line, grade, rated_a / phase_v, dice)
    stations = []
    for end, terminal in enumerate(line.terminals):
        source = line.sources.get(terminal)
        if source is None and (end == 0 or not radial):
            weak = end > 0 and dice.chance(WEAK_END_SHARE)
            level_a = dice.scale(*grade.fault_level_a) * (dice.between(0.1, 0.3) if weak else 1)
            source = _draw_source(phase_v, max(level_a, 1.5 * rated_a), earthing, dice)
        earthed_load = earthing == "solid" and dice.chance(0.35)
        stations.append(Station(source, earthed_load, reactors[end], _gains(dice), _gains(dice)))
    feeding = tuple(end for end, station in enumerate(stations) if station.source)
    scheme = draw_scheme(
        grade,
        1 / line.frequency_hz,
        feeding,
        overhead=any(segment.kind == "overhead" for segment in line.segments),
        radial=len(feeding) < len(stations),
        dice=dice,
    )
    shielded = line.nominal_kv >= SHIELDED_FROM_KV and dice.chance(SHIELDED_SHARE)
    return Plant(line, grade, earthing, rated_a, tuple(stations), scheme, shielded)


def _gains(dice: Dice) -> Gains:
    a, b, c = (dice.normal(1, RATIO_DEVIATION) for _ in range(3))
    return a, b, c


def _draw_source(phase_v: float, level_a: float, earthing: Earthing, dice: Dice) -> Source:
    z1_ohm = cmath.rect(phase_v / level_a, math.atan(dice.scale(4, 25)))
    z0_ohm = cmath.rect(abs(z1_ohm) * dice.scale(0.5, 3), math.atan(dice.scale(3, 25)))
    if earthing == "impedance":
        limiter = dice.pick((1, 1, cmath.rect(1, math.radians(85))))  # a resistor or a reactor
        z0_ohm += 3 * limiter * phase_v / dice.scale(200, 2000)
    return Source(z1_ohm, UNEARTHED_OHM + 0j if earthing == "isolated" else z0_ohm)


def _draw_reactors(
    line: Line, grade: Grade, rated_siemens: float, dice: Dice
) -> list[tuple[Element, ...]]:
    """Each end's reactors, often with a neutral reactor that helps the secondary arc to go out."""
    omega = math.tau * line.frequency_hz
    charging_siemens = omega * capacitance_f(line)[0]
    ends = range(len(line.terminals))
    needed = charging_siemens > REACTOR_CHARGING_SHARE * rated_siemens
    if not needed or not dice.chance(0.8 if grade is EXTRA_HIGH else 0.3):
        return [() for _ in ends]
    fitted = ends if dice.chance(0.65) else [dice.pick(ends)]
    x1_ohm = len(fitted) / (dice.between(0.4, 0.8) * charging_siemens)
    x0_ohm = x1_ohm * (dice.between(1.5, 2.5) if dice.chance(0.6) else 1)
    reactor = Element(*(Rlc(x_ohm / REACTOR_Q, x_ohm / omega) for x_ohm in (x1_ohm, x0_ohm)))
    return [(reactor,) if end in fitted else () for end in ends]


def with_sources(plant: Plant) -> Line:
    """The plant's line, stating its sources."""
    pairs = zip(plant.line.terminals, plant.stations, strict=True)
    return replace(plant.line, sources={name: at.source for name, at in pairs if at.source})


def line_data(line: Line, error_percent: float | None, dice: Dice) -> tuple[Line, float]:
    """A line as its owner believes it to be, and the worst error of Z1 or Z0 in percent."""
    if error_percent is None:
        reach = dice.weighted({0.01: 0.35, 0.04: 0.35, 0.1: 0.3})
        errors = [dice.around(0, reach / 2), dice.around(0, reach)]  # Z0 rests on the soil
        if dice.chance(0.25):
            errors[0] = dice.around(0, reach)
        admitted_percent = 100 * reach if dice.chance(0.4) else line.impedance_uncertainty_percent
    else:
        errors = [dice.pick((-1, 1)) * error_percent / 100 for _ in range(2)]
        admitted_percent = max(error_percent, 1.0)
    believed = misstated(line, 1 + errors[0], 1 + errors[1], dice)
    believed = replace(believed, impedance_uncertainty_percent=admitted_percent)
    worst = max(map(abs, errors)) if line.frequency_hz else abs(errors[0])
    return believed, 100 * worst
