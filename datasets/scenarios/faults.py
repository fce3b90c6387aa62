"""The parts that causes share: fault paths through air, metal and wood, and how faults develop."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import get_args

from faultcause.datasets.emt import UNEARTHED_OHM, Conduction, FaultSite
from faultcause.datasets.scenarios.power_system import PowerSystem, capacitance_f
from faultcause.datasets.scenarios.rng import Range, Rng
from faultcause.datasets.scenarios.settings import DISTRIBUTION, SETTINGS
from faultcause.datasets.truth import Lookalike
from faultcause.pipeline.core import FaultType

PERMANENT = 99  # more recloses than any scheme tries

_TYPES: dict[frozenset[str], FaultType] = {frozenset(name): name for name in get_args(FaultType)}
# How many phases, and whether to earth.
FaultShape = tuple[int, bool]
ONE, TWO_EARTHED, THREE_EARTHED = (1, True), (2, True), (3, True)
TWO, THREE = (2, False), (3, False)
SECOND_PHASE_SHARE = {"solid": 0.0, "impedance": 0.05, "isolated": 0.3}


@dataclass(frozen=True)
class FaultPath:
    """What carries a fault's current. `conduction` holds for every phase, but for its times."""

    phases: tuple[int, ...]
    conduction: Conduction
    in_contact: bool = False  # it conducts on a dead line too, where an arc in air would go out

    @property
    def earthed(self) -> bool:
        return self.conduction.earth_ohm < UNEARTHED_OHM

    @property
    def fault_type(self) -> FaultType:
        letters = ["ABC"[phase] for phase in self.phases] + ["G"] * self.earthed
        return _TYPES.get(frozenset(letters), "ABC")

    @property
    def earth_loop_ohm(self) -> float:
        """The resistance of a fault from one phase to earth; 0 for any other."""
        return (
            self.conduction.resistance_ohm + self.conduction.earth_ohm
            if len(self.phases) == 1
            else 0.0
        )

    def intervals(
        self, start_s: float, stop_s: float = math.inf, **changes: float
    ) -> list[Conduction]:
        conduction = replace(self.conduction, start_s=start_s, stop_s=stop_s, **changes)  # type: ignore[arg-type]
        return [replace(conduction, phase=phase) for phase in self.phases]


@dataclass(frozen=True)
class ScenarioFault:
    """One fault on the live line. Its time 0 is its inception."""

    site: FaultSite
    path: FaultPath
    angle_rad: float  # of the voltage across the path at time 0, as of a sine
    before_trip: tuple[Conduction, ...]  # all that conducts until the trip
    pickup_s: float = 0.0  # when the relays start to time it
    gradual: bool = False
    trips: bool = True  # False if it clears itself first
    failed_recloses: int = 0
    evolved_path: FaultPath | None = None  # what the path has become by the trip, if it changes
    broken_phases: tuple[int, ...] = ()  # phases whose conductor breaks at the trip ...
    broken_before: bool = False  # ... or had broken, and fell

    @property
    def last_path(self) -> FaultPath:
        return self.evolved_path or self.path

    @property
    def evolved_type(self) -> FaultType | None:
        return self.last_path.fault_type if self.last_path.phases != self.path.phases else None


@dataclass(frozen=True)
class LineDamage:
    """The line as a test energisation would find it, should it be left dead."""

    site: FaultSite
    short: FaultPath | None = None
    cut: tuple[int, ...] = ()
    short_hidden: bool = False  # the short lies past the cut, whichever end tests


@dataclass(frozen=True)
class Scenario:
    """An incident's faults, minutes apart; only the last may leave the line dead."""

    faults: tuple[ScenarioFault, ...]
    damage: LineDamage
    lookalike: Lookalike | None = None


def draw_phases(shapes: Mapping[FaultShape, float], rng: Rng) -> tuple[tuple[int, ...], bool]:
    count, earthed = rng.weighted(shapes)
    first = rng.integer(3)
    return tuple((first + step) % 3 for step in range(count)), earthed


def near_peak_rad(system: PowerSystem, strength: float, rng: Rng) -> float:
    """A breakdown favours the voltage's peak, but on transmission lines only weakly."""
    if not rng.chance(strength * (1 if system.voltage_class is DISTRIBUTION else 0.45)):
        return rng.angle()
    return math.radians(rng.normal(84, 17)) + rng.choice((0, math.pi))


def insulator_m(system: PowerSystem) -> float:
    return 0.12 + 0.008 * system.line.nominal_kv


def _arc(length_m: float, rng: Rng) -> Conduction:
    return Conduction(
        phase=0,
        start_s=0.0,
        resistance_ohm=SETTINGS.arc_root_ohm,
        arc_v=length_m * rng.uniform(*SETTINGS.arc_v_per_m),
        arc_tau_s=rng.log_uniform(2e-4, 1.3e-3),
        flicker=rng.log_uniform(0.01, 0.08),
    )


def flashover(
    system: PowerSystem,
    shapes: Mapping[FaultShape, float],
    footing_ohm: Range,
    rng: Rng,
    spans: Range = SETTINGS.flashover_spans,
) -> FaultPath:
    """Arcs of `spans` insulators' length to a tower, and through its footing to earth."""
    phases, earthed = draw_phases(shapes, rng)
    arc = _arc(insulator_m(system) * rng.log_uniform(*spans), rng)
    shared = system.shielded and not rng.chance(SETTINGS.lone_footing_share)
    ohm = rng.log_uniform(*(SETTINGS.shared_footings_ohm if shared else footing_ohm))
    if len(phases) == 1:
        # The soil ionises, so the resistance falls by about a tenth in a cycle.
        excess_ohm, tau_s = ohm * rng.uniform(0, 0.4), rng.uniform(0.01, 0.04)
        arc = replace(arc, excess_ohm=excess_ohm, excess_tau_s=tau_s)
    return FaultPath(phases, replace(arc, earth_ohm=ohm if earthed else UNEARTHED_OHM))


def _through(
    ohm: float, shapes: Mapping[FaultShape, float], conduction: Conduction, rng: Rng
) -> FaultPath:
    """A path whose resistance, by the convention of results, is `ohm`."""
    phases, earthed = draw_phases(shapes, rng)
    earth_ohm = 0.0 if len(phases) == 1 else ohm * rng.uniform(0.2, 1)
    return FaultPath(
        phases,
        replace(
            conduction,
            resistance_ohm=ohm / 2 if len(phases) == 2 else ohm,
            earth_ohm=earth_ohm if earthed else UNEARTHED_OHM,
        ),
    )


def metal(shapes: Mapping[FaultShape, float], rng: Rng) -> FaultPath:
    low_ohm, high_ohm = SETTINGS.metallic_ohm
    ohm = rng.log_uniform(low_ohm, high_ohm) if rng.chance(0.6) else rng.uniform(low_ohm, high_ohm)
    contact = Conduction(0, 0.0, 0.0, flicker=rng.log_uniform(0.003, 0.05))
    return replace(_through(ohm, shapes, contact, rng), in_contact=True)


def long_arc(
    system: PowerSystem, shapes: Mapping[FaultShape, float], ohm: Range, spans: Range, rng: Rng
) -> FaultPath:
    """An arc of several insulators' length in mid-span, in series with flame, wood or soil."""
    arc = _arc(insulator_m(system) * rng.log_uniform(*spans), rng)
    arc = replace(arc, flicker=rng.log_uniform(0.02, 0.15))
    path = _through(rng.log_uniform(*ohm), shapes, arc, rng)
    excess_ohm = path.conduction.resistance_ohm * rng.log_uniform(0.05, 1)
    conduction = replace(
        path.conduction, excess_ohm=excess_ohm, excess_tau_s=rng.log_uniform(0.015, 0.2)
    )
    return replace(path, conduction=conduction)


def cable_arc(shapes: Mapping[FaultShape, float], ohm: Range, rng: Rng) -> FaultPath:
    """An arc from core to screen, in series with a screen or joint that may be corroded."""
    arc = replace(_arc(1, rng), arc_v=rng.uniform(*SETTINGS.cable_arc_v))
    return replace(_through(rng.log_uniform(*ohm), shapes, arc, rng), in_contact=True)


def settled(path: FaultPath) -> FaultPath:
    """The path once its resistance has stopped falling."""
    return replace(path, conduction=replace(path.conduction, excess_ohm=0.0))


def bouncing(system: PowerSystem, path: FaultPath, rng: Rng) -> tuple[list[Conduction], float]:
    """Metal that strikes and parts before it rests, and when it last makes contact."""
    intervals: list[Conduction] = []
    time_s = 0.0
    for _ in range(1 + rng.integer(3)):
        parts_s = time_s + rng.uniform(0.001, 0.008)
        intervals += path.intervals(time_s)
        time_s = parts_s + rng.uniform(0.002, 0.012)
        # The gap draws a short arc, which a low voltage may not keep past a current zero.
        goes_out = rng.chance(0.6 if system.voltage_class is DISTRIBUTION else 0.15)
        arc_v = rng.log_uniform(100, 1500)
        intervals += path.intervals(
            parts_s, parts_s if goes_out else math.inf, arc_v=arc_v, arc_tau_s=3e-4
        )
    return intervals + path.intervals(time_s), time_s


def secondary_arc(
    system: PowerSystem, path: FaultPath, start_s: float, longest_s: float, rng: Rng
) -> list[Conduction]:
    """The arc that the live phases feed in a single-pole dead time, lengthening until it dies."""
    c1_f, c0_f = capacitance_f(system.line)
    coupling_f = max(c1_f - c0_f, 0.02 * c1_f) / 3
    current_a = math.tau * system.line.frequency_hz * coupling_f * system.phase_v
    recovery_v = math.sqrt(2) * system.phase_v * coupling_f / (c0_f + 2 * coupling_f)
    lasts_s = rng.uniform(*SETTINGS.secondary_arc_s) * min(
        max(current_a / SETTINGS.self_sustaining_a, 0.3), 1
    )
    lasts_s = min(lasts_s, longest_s)
    # A thin arc needs more volts a metre than the primary one did.
    first_v = min(insulator_m(system) * rng.uniform(1200, 3000), 0.35 * recovery_v)
    last_v = recovery_v * rng.uniform(0.5, 1.1)
    return settled(path).intervals(
        start_s,
        start_s + lasts_s,
        arc_v=first_v,
        arc_growth_per_s=math.log(last_v / first_v) / lasts_s,
        arc_tau_s=rng.log_uniform(8e-5, 5e-4),
        flicker=rng.uniform(0.05, 0.25),
    )


def simple_fault(site: FaultSite, path: FaultPath, angle_rad: float) -> ScenarioFault:
    return ScenarioFault(site, path, angle_rad, (*path.intervals(0.0),))


def draw_repeats(probability: float, rng: Rng) -> int:
    """How many faults come in the minutes before the last."""
    return rng.weighted({1: 0.65, 2: 0.35}) if rng.chance(probability) else 0


def maybe_permanent(fault: ScenarioFault, probability: float, rng: Rng) -> ScenarioFault:
    """The fault, which may survive a reclose. A few of those that do burn clear in it."""
    failed = rng.weighted({PERMANENT: 0.93, 1: 0.07}) if rng.chance(probability) else 0
    return replace(fault, failed_recloses=failed)


def draw_damage(fault: ScenarioFault, still_shorted: float, rng: Rng) -> LineDamage:
    shorted = fault.failed_recloses == PERMANENT and rng.chance(still_shorted)
    return LineDamage(fault.site, fault.last_path if shorted else None)


def broken_conductor(earlier: list[ScenarioFault], last: ScenarioFault, rng: Rng) -> Scenario:
    path = last.last_path
    last = replace(last, failed_recloses=PERMANENT, broken_phases=path.phases)
    damage = LineDamage(last.site, path, path.phases, short_hidden=rng.chance(0.5))
    return Scenario((*earlier, last), damage, "broken conductor")


def metal_contact(system: PowerSystem, site: FaultSite, bounces: float, rng: Rng) -> ScenarioFault:
    """Metal touches the conductors, in the same way for an accident and a theft."""
    if system.line.segments[site.segment].kind == "cable":  # it must pass the earthed screen
        shapes = {ONE: 0.75, TWO_EARTHED: 0.15, THREE_EARTHED: 0.1}
    else:
        shapes = {ONE: 0.62, TWO: 0.15, TWO_EARTHED: 0.11, THREE: 0.06, THREE_EARTHED: 0.06}
    fault = simple_fault(site, metal(shapes, rng), rng.angle())
    if not rng.chance(bounces):
        return fault
    before_trip, rests_s = bouncing(system, fault.path, rng)
    return replace(fault, before_trip=(*before_trip,), pickup_s=rests_s / 2)


def evolving(fault: ScenarioFault, rng: Rng, after_s: Range = (0.008, 0.028)) -> ScenarioFault:
    """The fault spreads to another phase before the breakers open."""
    others = [phase for phase in range(3) if phase not in fault.path.phases]
    if not others:
        return fault
    joining = replace(fault.path, phases=(rng.choice(others),))
    return replace(
        fault,
        before_trip=(
            *fault.before_trip,
            *joining.intervals(fault.pickup_s + rng.uniform(*after_s)),
        ),
        evolved_path=replace(fault.path, phases=fault.path.phases + joining.phases),
    )


def gradual(fault: ScenarioFault, rng: Rng) -> ScenarioFault:
    """Wood chars along its length, so the current grows for many cycles before the trip."""
    excess, tau_s = rng.log_uniform(3, 30), rng.log_uniform(0.015, 0.2)
    excess_ohm = fault.path.conduction.resistance_ohm * excess
    return replace(
        fault,
        before_trip=(*fault.path.intervals(0.0, excess_ohm=excess_ohm, excess_tau_s=tau_s),),
        pickup_s=tau_s * math.log(excess),  # when the resistance is twice its final value
        gradual=True,
    )


def with_second_phase(system: PowerSystem, scenario: Scenario, rng: Rng) -> Scenario:
    """Unless the neutral is solid, an earth fault raises the other phases, and one may give way."""
    *earlier, last = scenario.faults
    simple = len(last.path.phases) == 1 and not (
        last.evolved_path or last.pickup_s or last.broken_phases
    )
    if not (simple and rng.chance(SECOND_PHASE_SHARE[system.earthing])):
        return scenario
    after_s = rng.uniform(0.04, 0.15)
    last = replace(evolving(last, rng, (after_s, after_s)), pickup_s=after_s)
    return replace(scenario, faults=(*earlier, last))
