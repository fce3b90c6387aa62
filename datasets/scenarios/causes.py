"""How each cause makes its faults. A new cause is one function and one row of the table below."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from faultcause.datasets.emt import Conduction, FaultSite
from faultcause.datasets.scenarios.faults import (
    ONE,
    PERMANENT,
    THREE,
    THREE_EARTHED,
    TWO,
    TWO_EARTHED,
    FaultPath,
    FaultShape,
    LineDamage,
    Scenario,
    ScenarioFault,
    broken_conductor,
    cable_arc,
    draw_damage,
    draw_repeats,
    evolving,
    flashover,
    gradual,
    long_arc,
    maybe_permanent,
    metal_contact,
    near_peak_rad,
    simple_fault,
)
from faultcause.datasets.scenarios.lines import SectionKind, nearby
from faultcause.datasets.scenarios.power_system import PowerSystem
from faultcause.datasets.scenarios.rng import Range, Rng
from faultcause.datasets.scenarios.settings import DISTRIBUTION, SETTINGS


@dataclass(frozen=True)
class CauseParameters:
    """The numbers of one cause. Each float is a probability."""

    draw: Callable[["CauseParameters", PowerSystem, FaultSite, Rng], Scenario]
    sections: Mapping[SectionKind, float]  # how often it strikes each kind
    permanent: float  # that the fault survives a reclose
    repeats: float  # that faults come in the minutes before the last one
    shapes: Mapping[FaultShape, float]  # of its arcing faults
    resistance_ohm: Range  # in series with the arc
    near_peak: float = 0.0  # that a breakdown begins near the voltage's peak
    still_shorted: float = 0.6  # that a permanent fault is still there for a test energisation
    bounces: float = 0.0  # that metal bounces before it rests


def lightning(cause: CauseParameters, system: PowerSystem, site: FaultSite, rng: Rng) -> Scenario:
    """The flashover alone: a fault recorder is too slow for the stroke itself."""

    def stroke(where: FaultSite) -> ScenarioFault:
        path = flashover(system, cause.shapes, cause.resistance_ohm, rng)
        fault = simple_fault(where, path, rng.angle())
        return evolving(fault, rng) if rng.chance(0.05) else fault  # a later stroke of the flash

    count = draw_repeats(cause.repeats, rng)
    storm = [stroke(nearby(system.line, site, 20, rng)) for _ in range(count)]
    return _after_flashover(cause, storm, stroke(site), rng)


def animal(cause: CauseParameters, system: PowerSystem, site: FaultSite, rng: Rng) -> Scenario:
    """A flashover. On a distribution line the body may stay across the small clearance."""
    path = flashover(system, cause.shapes, cause.resistance_ohm, rng)
    angle_rad = near_peak_rad(system, cause.near_peak, rng)
    if system.voltage_class is DISTRIBUTION:
        path, cause = replace(path, in_contact=rng.chance(0.4)), replace(cause, permanent=0.35)
    return _after_flashover(cause, [], simple_fault(site, path, angle_rad), rng)


def insulator(cause: CauseParameters, system: PowerSystem, site: FaultSite, rng: Rng) -> Scenario:
    """A polluted insulator flashes over, often after leakage."""
    path = flashover(system, cause.shapes, cause.resistance_ohm, rng)

    def flash() -> ScenarioFault:
        fault = simple_fault(site, path, near_peak_rad(system, cause.near_peak, rng))
        if not rng.chance(0.6):
            return fault
        # Dry bands on the wet surface arc at each peak, drawing up to a few amperes.
        leakage = path.intervals(
            -rng.uniform(0.05, 0.6),
            resistance_ohm=system.phase_v / rng.log_uniform(0.1, 4),
            arc_v=system.phase_v * rng.uniform(0.2, 0.6),
            arc_tau_s=1e-4,
            flicker=0.3,
        )
        return replace(fault, before_trip=(*leakage, *fault.before_trip))

    earlier = [flash() for _ in range(draw_repeats(cause.repeats, rng))]
    return _after_flashover(cause, earlier, flash(), rng)


def fire(cause: CauseParameters, system: PowerSystem, site: FaultSite, rng: Rng) -> Scenario:
    """Long arcs through flame, which has mostly moved on by the time of a test."""

    def flash(where: FaultSite) -> ScenarioFault:
        path = long_arc(system, cause.shapes, cause.resistance_ohm, (1.5, 6), rng)
        return simple_fault(where, path, near_peak_rad(system, cause.near_peak, rng))

    count = draw_repeats(cause.repeats, rng)
    earlier = [flash(nearby(system.line, site, 1, rng)) for _ in range(count)]
    last = maybe_permanent(flash(site), cause.permanent, rng)
    return Scenario((*earlier, last), draw_damage(last, cause.still_shorted, rng))


def wind(cause: CauseParameters, system: PowerSystem, site: FaultSite, rng: Rng) -> Scenario:
    """A conductor swings towards the tower or another phase, until the gap breaks down."""
    path = flashover(system, cause.shapes, cause.resistance_ohm, rng, spans=(0.3, 2.5))

    def swing() -> ScenarioFault:
        return simple_fault(site, path, near_peak_rad(system, cause.near_peak, rng))

    earlier = [swing() for _ in range(draw_repeats(cause.repeats, rng))]
    last = maybe_permanent(swing(), cause.permanent, rng)
    return Scenario((*earlier, last), draw_damage(last, cause.still_shorted, rng))


def foreign_object(
    cause: CauseParameters, system: PowerSystem, site: FaultSite, rng: Rng
) -> Scenario:
    """A kite's string, a balloon or a sheet bridges a gap. It burns away, or stays caught."""
    path = flashover(system, cause.shapes, cause.resistance_ohm, rng, spans=(0.6, 4))
    fault = simple_fault(site, path, near_peak_rad(system, cause.near_peak, rng))
    fault = maybe_permanent(fault, cause.permanent, rng)
    return Scenario((fault,), draw_damage(fault, cause.still_shorted, rng))


def vegetation(cause: CauseParameters, system: PowerSystem, site: FaultSite, rng: Rng) -> Scenario:
    """A tree touches the line, leans on it, bridges two phases or brings a conductor down."""
    manner = rng.weighted({"bolted": 0.15, "felled": 0.08, "leaning": 0.07, "resistive": 0.7})
    if manner == "felled":  # the conductor lands on the soil, or on its own earth wire
        ohm = SETTINGS.metallic_ohm if rng.chance(0.4) else (5, 200)
        path = replace(long_arc(system, {ONE: 1}, ohm, (0.05, 0.5), rng), in_contact=True)
        fault = replace(simple_fault(site, path, rng.angle()), broken_before=True)
        return broken_conductor([], fault, rng)
    if manner != "resistive":
        if bolted := manner == "bolted":  # a branch, carbonised from end to end
            path = long_arc(system, {ONE: 0.3, TWO: 0.6, THREE: 0.1}, (0.3, 4), (0.1, 0.8), rng)
        else:  # a trunk rests on the conductor, with hardly a gap to arc
            path = long_arc(system, {ONE: 0.95, TWO_EARTHED: 0.05}, (10, 300), (0.01, 0.3), rng)
        angle_rad = near_peak_rad(system, 0.8, rng) if bolted else rng.angle()
        fault = simple_fault(site, replace(path, in_contact=True), angle_rad)
        fault = maybe_permanent(fault, 0.9, rng)
        return Scenario((fault,), draw_damage(fault, 0.8, rng), "bolted tree" if bolted else None)

    dry = system.line.nominal_kv > SETTINGS.dry_wood_kv and rng.chance(0.15)
    path = long_arc(
        system, cause.shapes, (300, 800) if dry else cause.resistance_ohm, (0.5, 4), rng
    )
    path = replace(path, in_contact=rng.chance(0.6))

    def touch() -> ScenarioFault:
        fault = simple_fault(site, path, near_peak_rad(system, cause.near_peak, rng))
        return gradual(fault, rng) if rng.chance(0.5) else fault

    earlier = [touch() for _ in range(draw_repeats(cause.repeats, rng))]
    last = maybe_permanent(touch(), cause.permanent, rng)
    return Scenario((*earlier, last), draw_damage(last, cause.still_shorted, rng))


def cable(cause: CauseParameters, system: PowerSystem, site: FaultSite, rng: Rng) -> Scenario:
    """The insulation breaks down, often after self-clearing bursts."""
    path = cable_arc(cause.shapes, cause.resistance_ohm, rng)

    def burst(longest_s: float) -> list[Conduction]:
        """It clears itself at a current zero, before the breakers can."""
        longest_s = min(longest_s, system.scheme.clearing_s - 1.5 * system.cycle_s)
        shortest_s = system.cycle_s / 8
        return path.intervals(0, rng.log_uniform(shortest_s, max(longest_s, shortest_s)))

    def breakdown() -> ScenarioFault:
        return simple_fault(site, path, near_peak_rad(system, cause.near_peak, rng))

    earlier = [
        replace(breakdown(), before_trip=(*burst(4 * system.cycle_s),), trips=False)
        for _ in range(draw_repeats(cause.repeats, rng))
    ]
    last = maybe_permanent(breakdown(), cause.permanent, rng)
    if rng.chance(0.4):
        half_s = system.cycle_s / 2
        again_s = half_s * round(rng.uniform(0.06, SETTINGS.longest_bursts_s) / half_s)
        intervals = (*burst(again_s / 3), *path.intervals(again_s))
        last = replace(last, before_trip=intervals, pickup_s=again_s)
    elif rng.chance(0.1):  # it burns into the next core
        last = evolving(last, rng)
    if last.failed_recloses == PERMANENT and rng.chance(0.06):  # the joint blows apart
        return broken_conductor(earlier, last, rng)
    ohm = path.conduction.resistance_ohm * (2 if len(path.phases) == 2 else 1)
    solid = ohm < SETTINGS.metallic_ohm[1]
    damage = draw_damage(last, cause.still_shorted, rng)
    return Scenario((*earlier, last), damage, "solid cable fault" if solid else None)


def excavation(cause: CauseParameters, system: PowerSystem, site: FaultSite, rng: Rng) -> Scenario:
    """A bucket in a cable, or a boom in an overhead line."""
    count = draw_repeats(cause.repeats, rng)
    *earlier, last = [metal_contact(system, site, cause.bounces, rng) for _ in range(count + 1)]
    last = maybe_permanent(last, cause.permanent, rng)
    if rng.chance(0.3):
        last = evolving(last, rng)
    damage = draw_damage(last, cause.still_shorted, rng)
    if last.failed_recloses == PERMANENT and rng.chance(0.3):  # torn through
        torn = rng.choice((last.last_path.phases, (0, 1, 2)))
        damage = replace(damage, cut=torn, short_hidden=rng.chance(0.6))
    return Scenario((*earlier, last), damage, "excavation")


def theft(cause: CauseParameters, system: PowerSystem, site: FaultSite, rng: Rng) -> Scenario:
    """Thieves short the line until it stays dead, then cut it near the short."""

    def failed_try(where: FaultSite) -> ScenarioFault:
        if system.line.segments[where.segment].kind == "cable" or rng.chance(0.5):
            return metal_contact(system, where, cause.bounces, rng)
        # A thin wire burns away at once, and leaves an arc like any other.
        path = flashover(system, cause.shapes, cause.resistance_ohm, rng)
        return simple_fault(where, path, rng.angle())

    count = draw_repeats(cause.repeats, rng)
    earlier = [failed_try(nearby(system.line, site, 0.1, rng)) for _ in range(count)]
    last = maybe_permanent(metal_contact(system, site, cause.bounces, rng), cause.permanent, rng)
    if rng.chance(0.15):
        last = evolving(last, rng)
    if rng.chance(0.12):  # they have fled, or not begun to cut, when the line is tested
        return Scenario((*earlier, last), draw_damage(last, cause.still_shorted, rng))
    short = last.last_path
    cut = rng.choice(((0, 1, 2), short.phases))
    if len(cut) == 1 and rng.chance(0.35):
        cut = (cut[0], (cut[0] + 1) % 3)
    left_on = short if rng.chance(0.3) else None
    place = nearby(system.line, site, rng.log_uniform(0.05, 1), rng)
    return Scenario((*earlier, last), LineDamage(place, left_on, cut, short_hidden=True))


def _after_flashover(
    cause: CauseParameters, earlier: list[ScenarioFault], last: ScenarioFault, rng: Rng
) -> Scenario:
    """A lasting flashover has ruined the insulator, and some have dropped the conductor."""
    last = maybe_permanent(last, cause.permanent, rng)
    if last.failed_recloses == PERMANENT and rng.chance(0.25):
        path = last.last_path
        dropped = FaultPath(path.phases, replace(path.conduction, arc_v=0.0), in_contact=True)
        last = replace(last, evolved_path=dropped)
        if rng.chance(0.25):
            return broken_conductor(earlier, last, rng)
    return Scenario((*earlier, last), draw_damage(last, cause.still_shorted, rng))


# fmt: off
CAUSE_PARAMETERS = {
    "lightning": CauseParameters(
        lightning, {"overhead": 1}, permanent=0.09, repeats=0.07,
        shapes={ONE: 0.8, TWO_EARTHED: 0.14, THREE_EARTHED: 0.06}, resistance_ohm=(1, 30),
    ),
    "vegetation": CauseParameters(
        vegetation, {"overhead": 1}, permanent=0.52, repeats=0.22, near_peak=0.9,
        shapes={ONE: 0.92, TWO: 0.05, TWO_EARTHED: 0.03}, resistance_ohm=(20, 300),
    ),
    "animal": CauseParameters(
        animal, {"overhead": 1}, permanent=0.05, repeats=0.0, near_peak=0.8,
        shapes={ONE: 0.95, TWO: 0.02, TWO_EARTHED: 0.03}, resistance_ohm=(1, 30),
    ),
    "insulator": CauseParameters(
        insulator, {"overhead": 1}, permanent=0.2, repeats=0.3, near_peak=0.95,
        shapes={ONE: 0.99, TWO_EARTHED: 0.01}, resistance_ohm=(1, 20),
    ),
    "cable": CauseParameters(
        cable, {"cable": 1}, permanent=0.97, repeats=0.25, near_peak=0.95, still_shorted=0.85,
        shapes={ONE: 0.92, TWO_EARTHED: 0.05, THREE_EARTHED: 0.03}, resistance_ohm=(0.03, 8),
    ),
    "fire": CauseParameters(
        fire, {"overhead": 1}, permanent=0.45, repeats=0.4, near_peak=0.9, still_shorted=0.2,
        shapes={ONE: 0.85, TWO: 0.1, TWO_EARTHED: 0.04, THREE: 0.01}, resistance_ohm=(8, 100),
    ),
    "excavation": CauseParameters(
        excavation, {"cable": 0.7, "overhead": 0.3}, permanent=0.95, repeats=0.06,
        still_shorted=0.75, bounces=0.35, shapes={}, resistance_ohm=SETTINGS.metallic_ohm,
    ),
    "theft": CauseParameters(
        theft, {"overhead": 0.8, "cable": 0.2}, permanent=0.88, repeats=0.4, still_shorted=0.7,
        bounces=0.5, shapes={ONE: 0.8, TWO: 0.12, TWO_EARTHED: 0.08}, resistance_ohm=(1, 30),
    ),
    "wind": CauseParameters(
        wind, {"overhead": 1}, permanent=0.35, repeats=0.5, near_peak=0.95, still_shorted=0.15,
        shapes={ONE: 0.45, TWO: 0.5, TWO_EARTHED: 0.03, THREE: 0.02}, resistance_ohm=(1, 30),
    ),
    "object": CauseParameters(
        foreign_object, {"overhead": 1}, permanent=0.25, repeats=0.0, near_peak=0.6,
        still_shorted=0.4, shapes={ONE: 0.55, TWO: 0.35, TWO_EARTHED: 0.05, THREE: 0.05},
        resistance_ohm=(1, 30),
    ),
}
# fmt: on
