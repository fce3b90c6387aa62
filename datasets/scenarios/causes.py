"""How each cause makes its faults. A new cause is one function and one row of `SCENARIOS`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from faultcause.datasets.emt import Site, Spell
from faultcause.datasets.scenarios import paths
from faultcause.datasets.scenarios.dice import Dice
from faultcause.datasets.scenarios.grades import DISTRIBUTION
from faultcause.datasets.scenarios.lines import Kind, nearby
from faultcause.datasets.scenarios.paths import ONE, THREE, THREE_EARTHED, TWO, TWO_EARTHED
from faultcause.datasets.scenarios.plants import Plant
from faultcause.datasets.scenarios.shots import (
    broken,
    flashover_story,
    gradual,
    left_behind,
    plain,
    recloses_outlasted,
    repeats,
    spreading,
    struck,
)
from faultcause.datasets.scenarios.stories import PERMANENT, Aftermath, Shot, Story

SOLID_OHM = paths.METALLIC_OHM[1]
DRY_WOOD_KV = 200
LONGEST_BURSTS_S = 0.15  # from the first burst to the lasting fault, within one record


def lightning(plant: Plant, site: Site, dice: Dice) -> Story:
    """The flashover alone: the stroke's own microseconds are beyond a fault recorder."""
    shapes = {ONE: 0.8, TWO_EARTHED: 0.14, THREE_EARTHED: 0.06}

    def stroke(where: Site) -> Shot:
        shot = plain(where, paths.flashover(plant, shapes, (1, 30), dice), dice.angle())
        return spreading(shot, dice) if dice.chance(0.05) else shot  # a later stroke of the flash

    storm = [stroke(nearby(plant.line, site, 20, dice)) for _ in range(repeats(0.07, dice))]
    return flashover_story(storm, stroke(site), 0.09, dice)


def animal(plant: Plant, site: Site, dice: Dice) -> Story:
    shapes = {ONE: 0.95, TWO: 0.02, TWO_EARTHED: 0.03}
    path = paths.flashover(plant, shapes, (1, 30), dice)
    shot = plain(site, path, paths.near_peak_rad(plant, 0.8, dice))
    if plant.grade is not DISTRIBUTION:
        return flashover_story([], shot, 0.05, dice)
    # The body may stay where it bridged the small clearance.
    shot = replace(shot, path=replace(path, touching=dice.chance(0.4)))
    return flashover_story([], shot, 0.35, dice)


def insulator(plant: Plant, site: Site, dice: Dice) -> Story:
    path = paths.flashover(plant, {ONE: 0.99, TWO_EARTHED: 0.01}, (1, 20), dice)

    def flash() -> Shot:
        shot = plain(site, path, paths.near_peak_rad(plant, 0.95, dice))
        if not dice.chance(0.6):
            return shot
        # Dry bands on the wet surface arc at each peak, drawing up to a few amperes.
        leakage = path.spells(
            -dice.between(0.05, 0.6),
            resistance_ohm=plant.phase_v / dice.scale(0.1, 4),
            arc_v=plant.phase_v * dice.between(0.2, 0.6),
            arc_tau_s=1e-4,
            flicker=0.3,
        )
        return replace(shot, opening=(*leakage, *shot.opening))

    return flashover_story([flash() for _ in range(repeats(0.3, dice))], flash(), 0.2, dice)


def fire(plant: Plant, site: Site, dice: Dice) -> Story:
    shapes = {ONE: 0.85, TWO: 0.1, TWO_EARTHED: 0.04, THREE: 0.01}

    def flash(where: Site) -> Shot:
        path = paths.long_arc(plant, shapes, (8, 100), (1.5, 6), dice)
        return plain(where, path, paths.near_peak_rad(plant, 0.9, dice))

    earlier = [flash(nearby(plant.line, site, 1, dice)) for _ in range(repeats(0.4, dice))]
    last = replace(flash(site), outlasts=recloses_outlasted(0.45, dice))
    burning = last.outlasts == PERMANENT and dice.chance(0.2)  # it has mostly moved on by the test
    return Story((*earlier, last), Aftermath(site, last.path if burning else None))


def vegetation(plant: Plant, site: Site, dice: Dice) -> Story:
    manner = dice.weighted({"bolted": 0.15, "felled": 0.08, "leaning": 0.07, "resistive": 0.7})
    if manner == "bolted":  # a branch across phases, carbonised from end to end
        path = paths.long_arc(plant, {ONE: 0.3, TWO: 0.6, THREE: 0.1}, (0.3, 4), (0.1, 0.8), dice)
        path = replace(path, touching=True)
        shot = plain(site, path, paths.near_peak_rad(plant, 0.8, dice))
        shot = replace(shot, outlasts=recloses_outlasted(0.9, dice))
        return Story((shot,), left_behind(shot, 0.8, dice), "bolted tree")
    if manner == "felled":  # it brings a conductor down on the soil, or on its own earth wire
        ohm = paths.METALLIC_OHM if dice.chance(0.4) else (5, 200)
        path = replace(paths.long_arc(plant, {ONE: 1}, ohm, (0.05, 0.5), dice), touching=True)
        return broken([], replace(plain(site, path, dice.angle()), parted_before=True), dice)
    if manner == "leaning":  # a fallen trunk rests on the conductor, with hardly a gap to arc
        path = paths.long_arc(plant, {ONE: 0.95, TWO_EARTHED: 0.05}, (10, 300), (0.01, 0.3), dice)
        shot = plain(site, replace(path, touching=True), dice.angle())
        shot = replace(shot, outlasts=recloses_outlasted(0.9, dice))
        return Story((shot,), left_behind(shot, 0.8, dice))

    shapes = {ONE: 0.92, TWO: 0.05, TWO_EARTHED: 0.03}
    # At the highest voltages even dry wood passes enough current to trip.
    dry = plant.line.nominal_kv > DRY_WOOD_KV and dice.chance(0.15)
    path = paths.long_arc(plant, shapes, (300, 800) if dry else (20, 300), (0.5, 4), dice)
    path = replace(path, touching=dice.chance(0.6))

    def touch() -> Shot:
        shot = plain(site, path, paths.near_peak_rad(plant, 0.9, dice))
        return gradual(shot, dice) if dice.chance(0.5) else shot

    earlier = [touch() for _ in range(repeats(0.22, dice))]
    last = replace(touch(), outlasts=recloses_outlasted(0.52, dice))
    return Story((*earlier, last), left_behind(last, 0.6, dice))


def cable(plant: Plant, site: Site, dice: Dice) -> Story:
    path = paths.cable_arc({ONE: 0.92, TWO_EARTHED: 0.05, THREE_EARTHED: 0.03}, dice)

    def burst(start_s: float, longest_s: float) -> list[Spell]:
        """It clears itself at a current zero, before the breakers can."""
        longest_s = min(longest_s, plant.scheme.clearing_s - 1.5 * plant.cycle_s)
        shortest_s = plant.cycle_s / 8
        return path.spells(start_s, start_s + dice.scale(shortest_s, max(longest_s, shortest_s)))

    def breakdown() -> Shot:
        return plain(site, path, paths.near_peak_rad(plant, 0.95, dice))

    earlier = [
        replace(breakdown(), opening=(*burst(0, 4 * plant.cycle_s),), trips=False)
        for _ in range(repeats(0.25, dice))
    ]
    last = replace(breakdown(), outlasts=recloses_outlasted(0.97, dice))
    if dice.chance(0.4):
        half_s = plant.cycle_s / 2
        again_s = half_s * round(dice.between(0.06, LONGEST_BURSTS_S) / half_s)
        opening = (*burst(0, again_s / 3), *path.spells(again_s))
        last = replace(last, opening=opening, noticed_s=again_s)
    elif dice.chance(0.1):  # it burns into the next core
        last = spreading(last, dice)
    if last.outlasts == PERMANENT and dice.chance(0.06):  # the joint blows apart
        return broken(earlier, last, dice)
    solid = path.each.resistance_ohm * (2 if len(path.phases) == 2 else 1) < SOLID_OHM
    return Story(
        (*earlier, last), left_behind(last, 0.85, dice), "solid cable fault" if solid else None
    )


def excavation(plant: Plant, site: Site, dice: Dice) -> Story:
    """A bucket in a cable, or a boom in an overhead line."""
    earlier = [struck(plant, site, 0.35, dice) for _ in range(repeats(0.06, dice))]
    last = replace(struck(plant, site, 0.35, dice), outlasts=recloses_outlasted(0.95, dice))
    if dice.chance(0.3):
        last = spreading(last, dice)
    aftermath = left_behind(last, 0.75, dice)
    if last.outlasts == PERMANENT and dice.chance(0.3):  # torn through
        torn = dice.pick((last.last_path.phases, (0, 1, 2)))
        aftermath = replace(aftermath, cut=torn, short_hidden=dice.chance(0.6))
    return Story((*earlier, last), aftermath, "excavation")


def theft(plant: Plant, site: Site, dice: Dice) -> Story:
    """Thieves short the line until it stays dead, then cut it near the short."""

    def failed_try(where: Site) -> Shot:
        if plant.line.segments[where.segment].kind == "cable" or dice.chance(0.5):
            return struck(plant, where, 0.5, dice)
        # A thin wire burns away at once, and leaves an arc like any other.
        path = paths.flashover(plant, {ONE: 0.8, TWO: 0.12, TWO_EARTHED: 0.08}, (1, 30), dice)
        return plain(where, path, dice.angle())

    earlier = [failed_try(nearby(plant.line, site, 0.1, dice)) for _ in range(repeats(0.4, dice))]
    last = replace(struck(plant, site, 0.5, dice), outlasts=recloses_outlasted(0.88, dice))
    if dice.chance(0.15):
        last = spreading(last, dice)
    if dice.chance(0.12):  # they have fled, or not begun, when the line is tested
        return Story((*earlier, last), left_behind(last, 0.7, dice))
    short = last.last_path
    cut = dice.pick(((0, 1, 2), short.phases))
    if len(cut) == 1 and dice.chance(0.35):
        cut = (cut[0], (cut[0] + 1) % 3)
    left_on = short if dice.chance(0.3) else None
    place = nearby(plant.line, site, dice.scale(0.05, 1), dice)
    return Story((*earlier, last), Aftermath(place, left_on, cut, short_hidden=True))


@dataclass(frozen=True)
class Scenario:
    """A cause, and how often it strikes each kind of section."""

    tell: Callable[[Plant, Site, Dice], Story]
    kinds: Mapping[Kind, float]


SCENARIOS = {
    "lightning": Scenario(lightning, {"overhead": 1}),
    "vegetation": Scenario(vegetation, {"overhead": 1}),
    "animal": Scenario(animal, {"overhead": 1}),
    "insulator": Scenario(insulator, {"overhead": 1}),
    "cable": Scenario(cable, {"cable": 1}),
    "fire": Scenario(fire, {"overhead": 1}),
    "excavation": Scenario(excavation, {"cable": 0.7, "overhead": 0.3}),
    "theft": Scenario(theft, {"overhead": 0.8, "cable": 0.2}),
}
