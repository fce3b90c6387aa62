"""A line with its sources, reactors and protection scheme, and the pool of such lines."""

import cmath
import math
from dataclasses import dataclass, replace
from functools import lru_cache

from faultcause.datasets.emt import UNEARTHED_OHM, Element, Rlc
from faultcause.datasets.scenarios.lines import SectionKind, draw_line, draw_long_line, line_data
from faultcause.datasets.scenarios.rng import Rng
from faultcause.datasets.scenarios.settings import (
    EXTRA_HIGH,
    SETTINGS,
    VoltageClass,
    voltage_class_of,
)
from faultcause.datasets.settings import SimulationSettings
from faultcause.datasets.truth import Earthing
from faultcause.pipeline.core import Line, ShuntReactor, Source

Gains = tuple[float, float, float]
_OVERHEAD: tuple[SectionKind, ...] = ("overhead",)
_CABLE: tuple[SectionKind, ...] = ("cable",)
# The kinds of section in successive lines, in about the shares that the causes call for.
PATTERN = (_OVERHEAD, _CABLE, *[_OVERHEAD] * 3, _OVERHEAD + _CABLE, *[_OVERHEAD] * 3, _CABLE)


@dataclass(frozen=True)
class ProtectionScheme:
    """The protection of one line."""

    clearing_s: float
    zone_2_delay_s: float  # 0 with teleprotection
    single_pole_dead_s: float | None  # None if it always trips three poles
    three_pole_dead_s: float | None  # None if a three-pole trip is final
    second_dead_s: float | None  # before a second reclose
    leader: int  # the end that recloses first
    follower_lag_s: float | None  # the others wait this long for it to hold; None if they do not

    def dead_times_s(self, single_pole: bool) -> tuple[float, ...]:
        """Before each reclose that it will try."""
        first_s = self.single_pole_dead_s if single_pole else self.three_pole_dead_s
        if first_s is None:
            return ()
        return (first_s,) if self.second_dead_s is None else (first_s, self.second_dead_s)

    @property
    def slowest_s(self) -> float:
        """The longest that any end takes to trip."""
        return max(SETTINGS.slowest_delayed_trip_s, 1.05 * self.clearing_s)

    @property
    def recorded_dead_s(self) -> float:
        """The longest dead time that one record might span."""
        times_s = (self.single_pole_dead_s or 0.0, self.three_pole_dead_s or 0.0, 0.0)
        return max(time_s for time_s in times_s if time_s <= SETTINGS.longest_recorded_dead_time_s)


def draw_scheme(
    voltage_class: VoltageClass,
    cycle_s: float,
    feeding: tuple[int, ...],
    *,
    overhead: bool,
    radial: bool,
    rng: Rng,
) -> ProtectionScheme:
    """A cable's faults are expected to last, so few cables are reclosed."""
    recloses = rng.chance(0.95 if overhead else 0.25)
    single_pole = (
        recloses and overhead and not radial and rng.chance(voltage_class.single_pole_share)
    )
    three_pole = recloses and not (single_pole and rng.chance(0.2))
    three_pole_dead_s = rng.uniform(0.3, 1.0) if rng.chance(0.8) else rng.uniform(2, 10)
    second_shot = recloses and overhead and rng.chance(voltage_class.second_shot_share)
    fastest_s = rng.log_uniform(*voltage_class.clearing_cycles) * cycle_s
    if not single_pole and voltage_class.radial_share and rng.chance(SETTINGS.time_graded_share):
        fastest_s = rng.uniform(*SETTINGS.time_graded_s)
    return ProtectionScheme(
        clearing_s=fastest_s,
        zone_2_delay_s=rng.uniform(0.2, 0.35) if not single_pole and rng.chance(0.25) else 0.0,
        single_pole_dead_s=rng.uniform(0.4, 1.2) if single_pole else None,
        three_pole_dead_s=three_pole_dead_s if three_pole else None,
        second_dead_s=rng.uniform(5, 20) if second_shot else None,
        leader=rng.choice(feeding),
        follower_lag_s=rng.uniform(0.08, 0.2) if rng.chance(0.5) else None,
    )


@dataclass(frozen=True)
class Substation:
    """What stands at one terminal."""

    source: Source | None  # None where the line only feeds a load
    earthed_load: bool
    reactors: tuple[Element, ...]
    current_gains: Gains
    voltage_gains: Gains


@dataclass(frozen=True, eq=False)
class PowerSystem:
    """A line, with its true constants, and all that stays the same between its faults."""

    line: Line
    voltage_class: VoltageClass
    earthing: Earthing
    rated_a: float
    substations: tuple[Substation, ...]
    scheme: ProtectionScheme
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
        return tuple(end for end, station in enumerate(self.substations) if station.source)


def capacitance_f(line: Line) -> tuple[float, float]:
    """Of the whole line, in the positive and the zero sequence."""
    return (
        sum(part.positive.c_nf_per_km * part.length_km for part in line.segments) * 1e-9,
        sum(part.zero.c_nf_per_km * part.length_km for part in line.segments) * 1e-9,
    )


def draw_power_system(line: Line, rng: Rng) -> PowerSystem:
    """Sources, reactors and protection for a line. The sources and reactors it states are kept."""
    voltage_class = voltage_class_of(line.nominal_kv)
    earthing: Earthing = "solid" if line.sources else rng.weighted(voltage_class.earthing)
    phase_v = line.nominal_kv * 1e3 / math.sqrt(3)
    rated_a = rng.uniform(*voltage_class.rated_a)
    # A load end has no breaker that trips, so a parallel circuit would go on feeding the fault.
    radial = rng.chance(voltage_class.radial_share) and line.parallel_circuit != "in service"
    reactors = _draw_reactors(line, voltage_class, rated_a / phase_v, rng)
    substations = []
    for end, terminal in enumerate(line.terminals):
        source = line.sources.get(terminal)
        if source is None and (end == 0 or not radial):
            weak = end > 0 and rng.chance(SETTINGS.weak_end_share)
            level_a = rng.log_uniform(*voltage_class.fault_level_a) * (
                rng.uniform(0.1, 0.3) if weak else 1
            )
            source = _draw_source(phase_v, max(level_a, 1.5 * rated_a), earthing, rng)
        earthed_load = earthing == "solid" and rng.chance(0.35)
        substations.append(
            Substation(source, earthed_load, reactors[end], _gains(rng), _gains(rng))
        )
    feeding = tuple(end for end, station in enumerate(substations) if station.source)
    scheme = draw_scheme(
        voltage_class,
        1 / line.frequency_hz,
        feeding,
        overhead=any(segment.kind == "overhead" for segment in line.segments),
        radial=len(feeding) < len(substations),
        rng=rng,
    )
    shielded = bool(voltage_class.shielded_share) and rng.chance(voltage_class.shielded_share)
    rated_kv_per_ohm = math.sqrt(2) * rated_a / 1e3
    banks = tuple(
        replace(
            bank,
            protective_level_kv=bank.protective_level_kv
            or round(level_pu * bank.x_ohm * rated_kv_per_ohm, 1),
        )
        for bank in line.series_capacitors
        for level_pu in [rng.uniform(*SETTINGS.protective_level_pu)]
    )
    line = replace(line, series_capacitors=banks)
    return PowerSystem(line, voltage_class, earthing, rated_a, tuple(substations), scheme, shielded)


def _gains(rng: Rng) -> Gains:
    a, b, c = (rng.normal(1, SETTINGS.ratio_deviation) for _ in range(3))
    return a, b, c


def _draw_source(phase_v: float, level_a: float, earthing: Earthing, rng: Rng) -> Source:
    z1_ohm = cmath.rect(phase_v / level_a, math.atan(rng.log_uniform(4, 25)))
    z0_ohm = cmath.rect(abs(z1_ohm) * rng.log_uniform(0.5, 3), math.atan(rng.log_uniform(3, 25)))
    if earthing == "impedance":
        limiter = rng.choice((1, 1, cmath.rect(1, math.radians(85))))  # a resistor or a reactor
        z0_ohm += 3 * limiter * phase_v / rng.log_uniform(200, 2000)
    return Source(z1_ohm, UNEARTHED_OHM + 0j if earthing == "isolated" else z0_ohm)


def _draw_reactors(
    line: Line, voltage_class: VoltageClass, rated_siemens: float, rng: Rng
) -> list[tuple[Element, ...]]:
    """Each end's reactors, often with a neutral reactor that helps the secondary arc to go out."""
    omega = math.tau * line.frequency_hz
    if line.shunt_reactors:
        return [
            tuple(
                _reactor(r.x1_ohm, r.x0_ohm, omega)
                for r in line.shunt_reactors
                if r.terminal == name
            )
            for name in line.terminals
        ]
    charging_siemens = omega * capacitance_f(line)[0]
    ends = range(len(line.terminals))
    needed = charging_siemens > SETTINGS.reactor_charging_share * rated_siemens
    if not needed or not rng.chance(0.8 if voltage_class is EXTRA_HIGH else 0.3):
        return [() for _ in ends]
    fitted = ends if rng.chance(0.65) else [rng.choice(ends)]
    x1_ohm = len(fitted) / (rng.uniform(0.4, 0.8) * charging_siemens)
    x0_ohm = x1_ohm * (rng.uniform(1.5, 2.5) if rng.chance(0.6) else 1)
    return [(_reactor(x1_ohm, x0_ohm, omega),) if end in fitted else () for end in ends]


def _reactor(x1_ohm: float, x0_ohm: float, omega: float) -> Element:
    return Element(*(Rlc(x_ohm / SETTINGS.reactor_q, x_ohm / omega) for x_ohm in (x1_ohm, x0_ohm)))


def with_sources(system: PowerSystem) -> Line:
    """The system's line, stating its sources."""
    pairs = zip(system.line.terminals, system.substations, strict=True)
    return replace(system.line, sources={name: at.source for name, at in pairs if at.source})


@dataclass(frozen=True, eq=False)
class PoolLine:
    """One line of the pool, with the line data that its owner has."""

    line_id: str
    system: PowerSystem
    given_line: Line
    error_percent: float


def kinds_in_pool(settings: SimulationSettings) -> set[SectionKind]:
    if settings.line is not None:
        return {segment.kind for segment in settings.line.segments}
    if settings.long_lines:
        return {"overhead"}
    return {kind for kinds in PATTERN[: settings.lines] for kind in kinds}


def draw_pool_line(settings: SimulationSettings, kind: SectionKind, rng: Rng) -> PoolLine:
    """Any line of the pool with a section of this kind."""
    number = rng.integer(settings.lines)
    if settings.line is not None:
        return _user_line(settings, settings.line, number)
    share = settings.long_line_share if kind == "overhead" else 0.0
    if settings.long_lines or number < share * settings.lines:
        return _long_line(settings.seed, number, settings.line_error_percent)
    while kind not in PATTERN[number % len(PATTERN)]:
        number = rng.integer(settings.lines)
    return _drawn_line(settings.seed, number, settings.line_error_percent)


def with_slow_follower(pool_line: PoolLine, rng: Rng) -> PoolLine:
    """The line, often with ends that wait some tenths of a second to follow a reclose."""
    if not rng.chance(SETTINGS.slow_follower_share):
        return pool_line
    scheme = replace(pool_line.system.scheme, follower_lag_s=rng.uniform(*SETTINGS.slow_follower_s))
    return replace(pool_line, system=replace(pool_line.system, scheme=scheme))


def draw_line_file(pool_line: PoolLine, settings: SimulationSettings, rng: Rng) -> Line | None:
    """The line data that come with an event, if any do."""
    given = settings.line_file or settings.line is not None or rng.chance(SETTINGS.line_file_share)
    return pool_line.given_line if given else None


def user_line_data(settings: SimulationSettings, line: Line) -> tuple[Line, float]:
    """A user's line data are taken as right, unless the settings say how wrong to make them."""
    line = replace(line, channels={})  # which describe the user's recorders, not the simulated ones
    if not settings.line_error_percent:
        return line, 0.0
    return line_data(line, settings.line_error_percent, Rng(settings.seed, "line data"))


def _user_line(settings: SimulationSettings, line: Line, number: int) -> PoolLine:
    system = draw_power_system(line, Rng(settings.seed, "plant", number))
    return PoolLine(f"{settings.seed}-{number}", system, *user_line_data(settings, line))


@lru_cache(maxsize=2048)
def _drawn_line(seed: int, number: int, error_percent: float | None) -> PoolLine:
    rng, line_id = Rng(seed, "plant", number), f"{seed}-{number}"
    system = draw_power_system(
        draw_line(f"LINE {line_id}", PATTERN[number % len(PATTERN)], rng), rng
    )
    stated = system.earthing == "solid" and rng.chance(SETTINGS.stated_sources_share)
    known = with_sources(system) if stated else replace(system.line, sources={})
    return PoolLine(line_id, system, *line_data(known, error_percent, rng))


@lru_cache(maxsize=2048)
def _long_line(seed: int, number: int, error_percent: float | None) -> PoolLine:
    """Its line data state all its equipment, the reactors included."""
    rng, line_id = Rng(seed, "long line", number), f"{seed}-long-{number}"
    system = draw_power_system(draw_long_line(f"LINE {line_id}", rng), rng)
    omega = math.tau * system.line.frequency_hz
    reactors = tuple(
        ShuntReactor(
            name, omega * positive.l_h, omega * ((zero or positive).l_h - positive.l_h) / 3
        )
        for name, substation in zip(system.line.terminals, system.substations, strict=True)
        for positive, zero in substation.reactors
    )
    line = replace(system.line, shunt_reactors=reactors)
    return PoolLine(line_id, replace(system, line=line), *line_data(line, error_percent, rng))
