"""The physics that causes share: arcs in air, metal, wood, and arcs inside a cable."""

import math
from collections.abc import Mapping
from dataclasses import replace

from faultcause.datasets.emt import UNEARTHED_OHM, Spell
from faultcause.datasets.scenarios.dice import Dice, Range
from faultcause.datasets.scenarios.grades import DISTRIBUTION
from faultcause.datasets.scenarios.plants import Plant, capacitance_f
from faultcause.datasets.scenarios.stories import Path

# How many phases, and whether to earth.
Shape = tuple[int, bool]
ONE, TWO, TWO_EARTHED, THREE, THREE_EARTHED = (
    (1, True),
    (2, False),
    (2, True),
    (3, False),
    (3, True),
)

ARC_V_PER_M = (1000.0, 1500.0)
CABLE_ARC_V = (200.0, 1000.0)
METALLIC_OHM = (0.02, 2.0)
# Flashovers on shielded lines measure about 1 Ω or less in the field: as low as metal.
SHARED_FOOTINGS_OHM = (0.05, 4.0)
SECONDARY_ARC_S = (0.1, 0.6)
# With less secondary current than this, the arc goes out sooner in proportion.
SELF_SUSTAINING_A = 10.0
CHANNEL_OHM = 0.01  # of the arc's roots and the conductor


def draw_phases(shapes: Mapping[Shape, float], dice: Dice) -> tuple[tuple[int, ...], bool]:
    count, earthed = dice.weighted(shapes)
    first = dice.below(3)
    return tuple((first + step) % 3 for step in range(count)), earthed


def near_peak_rad(plant: Plant, strength: float, dice: Dice) -> float:
    """A breakdown favours the voltage's peak, but on transmission lines only weakly."""
    if not dice.chance(strength * (1 if plant.grade is DISTRIBUTION else 0.45)):
        return dice.angle()
    return math.radians(dice.normal(84, 17)) + dice.pick((0, math.pi))


def insulator_m(plant: Plant) -> float:
    return 0.12 + 0.008 * plant.line.nominal_kv


def _arc(length_m: float, dice: Dice) -> Spell:
    return Spell(
        phase=0,
        start_s=0.0,
        resistance_ohm=CHANNEL_OHM,
        arc_v=length_m * dice.between(*ARC_V_PER_M),
        arc_tau_s=dice.scale(2e-4, 1.3e-3),
        flicker=dice.scale(0.01, 0.08),
    )


def flashover(plant: Plant, shapes: Mapping[Shape, float], footing_ohm: Range, dice: Dice) -> Path:
    """Arcs across insulators to a tower, and through its footing to earth."""
    phases, earthed = draw_phases(shapes, dice)
    arc = _arc(insulator_m(plant) * dice.between(0.8, 1.6), dice)
    ohm = dice.scale(*(SHARED_FOOTINGS_OHM if plant.shielded else footing_ohm))
    if len(phases) == 1:
        # The soil ionises, so the resistance falls by about a tenth in a cycle.
        excess_ohm, tau_s = ohm * dice.between(0, 0.4), dice.between(0.01, 0.04)
        arc = replace(arc, excess_ohm=excess_ohm, excess_tau_s=tau_s)
    return Path(phases, replace(arc, earth_ohm=ohm if earthed else UNEARTHED_OHM))


def _through(ohm: float, shapes: Mapping[Shape, float], each: Spell, dice: Dice) -> Path:
    """A path whose resistance, by the convention of results, is `ohm`."""
    phases, earthed = draw_phases(shapes, dice)
    earth_ohm = 0.0 if len(phases) == 1 else ohm * dice.between(0.2, 1)
    return Path(
        phases,
        replace(
            each,
            resistance_ohm=ohm / 2 if len(phases) == 2 else ohm,
            earth_ohm=earth_ohm if earthed else UNEARTHED_OHM,
        ),
    )


def metal(shapes: Mapping[Shape, float], dice: Dice) -> Path:
    low_ohm, high_ohm = METALLIC_OHM
    ohm = dice.scale(low_ohm, high_ohm) if dice.chance(0.6) else dice.between(low_ohm, high_ohm)
    contact = Spell(0, 0.0, 0.0, flicker=dice.scale(0.003, 0.05))
    return replace(_through(ohm, shapes, contact, dice), touching=True)


def long_arc(
    plant: Plant, shapes: Mapping[Shape, float], ohm: Range, spans: Range, dice: Dice
) -> Path:
    """An arc of several insulators' length in mid-span, in series with flame, wood or soil."""
    arc = _arc(insulator_m(plant) * dice.scale(*spans), dice)
    arc = replace(arc, flicker=dice.scale(0.02, 0.15))
    path = _through(dice.scale(*ohm), shapes, arc, dice)
    excess_ohm = path.each.resistance_ohm * dice.scale(0.05, 1)
    each = replace(path.each, excess_ohm=excess_ohm, excess_tau_s=dice.scale(0.015, 0.2))
    return replace(path, each=each)


def cable_arc(shapes: Mapping[Shape, float], dice: Dice) -> Path:
    """An arc from core to screen, in series with a screen or joint that may be corroded."""
    arc = replace(_arc(1, dice), arc_v=dice.between(*CABLE_ARC_V))
    return replace(_through(dice.scale(0.03, 8), shapes, arc, dice), touching=True)


def settled(path: Path) -> Path:
    """The path once its resistance has stopped falling."""
    return replace(path, each=replace(path.each, excess_ohm=0.0))


def bouncing(plant: Plant, path: Path, dice: Dice) -> tuple[list[Spell], float]:
    """Metal that strikes and parts before it rests, and when it last makes contact."""
    spells: list[Spell] = []
    time_s = 0.0
    for _ in range(1 + dice.below(3)):
        parts_s = time_s + dice.between(0.001, 0.008)
        spells += path.spells(time_s)
        time_s = parts_s + dice.between(0.002, 0.012)
        # The gap draws a short arc, which a low voltage may not keep past a current zero.
        goes_out = dice.chance(0.6 if plant.grade is DISTRIBUTION else 0.15)
        arc_v = dice.scale(100, 1500)
        spells += path.spells(
            parts_s, parts_s if goes_out else math.inf, arc_v=arc_v, arc_tau_s=3e-4
        )
    return spells + path.spells(time_s), time_s


def secondary_arc(
    plant: Plant, path: Path, start_s: float, longest_s: float, dice: Dice
) -> list[Spell]:
    """The arc that the live phases feed in a single-pole dead time, lengthening until it dies."""
    c1_f, c0_f = capacitance_f(plant.line)
    coupling_f = max(c1_f - c0_f, 0.02 * c1_f) / 3
    current_a = math.tau * plant.line.frequency_hz * coupling_f * plant.phase_v
    recovery_v = math.sqrt(2) * plant.phase_v * coupling_f / (c0_f + 2 * coupling_f)
    lasts_s = dice.between(*SECONDARY_ARC_S) * min(max(current_a / SELF_SUSTAINING_A, 0.3), 1)
    lasts_s = min(lasts_s, longest_s)
    # A thin arc needs more volts a metre than the primary one did.
    first_v = min(insulator_m(plant) * dice.between(1200, 3000), 0.35 * recovery_v)
    last_v = recovery_v * dice.between(0.5, 1.1)
    return settled(path).spells(
        start_s,
        start_s + lasts_s,
        arc_v=first_v,
        arc_growth_per_s=math.log(last_v / first_v) / lasts_s,
        arc_tau_s=dice.scale(8e-5, 5e-4),
        flicker=dice.between(0.05, 0.25),
    )
