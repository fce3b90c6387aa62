"""Turns of events that several causes share."""

import math
from dataclasses import replace

from faultcause.datasets.emt import Site
from faultcause.datasets.scenarios import paths
from faultcause.datasets.scenarios.dice import Dice, Range
from faultcause.datasets.scenarios.paths import ONE, THREE, THREE_EARTHED, TWO, TWO_EARTHED
from faultcause.datasets.scenarios.plants import Plant
from faultcause.datasets.scenarios.stories import PERMANENT, Aftermath, Path, Shot, Story

ESCALATING_SHARE = {"solid": 0.0, "impedance": 0.05, "isolated": 0.3}


def plain(site: Site, path: Path, angle_rad: float) -> Shot:
    return Shot(site, path, angle_rad, (*path.spells(0.0),))


def repeats(probability: float, dice: Dice) -> int:
    """How many faults come in the minutes before the last."""
    return dice.weighted({1: 0.65, 2: 0.35}) if dice.chance(probability) else 0


def recloses_outlasted(permanent: float, dice: Dice) -> int:
    """A few of the faults that survive a reclose burn clear in it."""
    return dice.weighted({PERMANENT: 0.93, 1: 0.07}) if dice.chance(permanent) else 0


def left_behind(shot: Shot, still_shorted: float, dice: Dice) -> Aftermath:
    shorted = shot.outlasts == PERMANENT and dice.chance(still_shorted)
    return Aftermath(shot.site, shot.last_path if shorted else None)


def flashover_story(earlier: list[Shot], last: Shot, permanent: float, dice: Dice) -> Story:
    """A lasting flashover has ruined the insulator, and some have dropped the conductor."""
    last = replace(last, outlasts=recloses_outlasted(permanent, dice))
    if last.outlasts == PERMANENT and dice.chance(0.25):
        path = last.last_path
        last = replace(last, later=Path(path.phases, replace(path.each, arc_v=0.0), touching=True))
        if dice.chance(0.25):
            return broken(earlier, last, dice)
    return Story((*earlier, last), left_behind(last, 0.6, dice))


def broken(earlier: list[Shot], last: Shot, dice: Dice) -> Story:
    path = last.last_path
    last = replace(last, outlasts=PERMANENT, parted=path.phases)
    aftermath = Aftermath(last.site, path, path.phases, short_hidden=dice.chance(0.5))
    return Story((*earlier, last), aftermath, "broken conductor")


def struck(plant: Plant, site: Site, bounces: float, dice: Dice) -> Shot:
    """Metal meets the conductors, in the same way whoever is driving."""
    if plant.line.segments[site.segment].kind == "cable":  # it must pass the earthed screen
        shapes = {ONE: 0.75, TWO_EARTHED: 0.15, THREE_EARTHED: 0.1}
    else:
        shapes = {ONE: 0.62, TWO: 0.15, TWO_EARTHED: 0.11, THREE: 0.06, THREE_EARTHED: 0.06}
    shot = plain(site, paths.metal(shapes, dice), dice.angle())
    if not dice.chance(bounces):
        return shot
    opening, rests_s = paths.bouncing(plant, shot.path, dice)
    return replace(shot, opening=(*opening,), noticed_s=rests_s / 2)


def spreading(shot: Shot, dice: Dice, after_s: Range = (0.008, 0.028)) -> Shot:
    """The fault takes in another phase before the breakers open."""
    others = [phase for phase in range(3) if phase not in shot.path.phases]
    if not others:
        return shot
    joining = replace(shot.path, phases=(dice.pick(others),))
    return replace(
        shot,
        opening=(*shot.opening, *joining.spells(shot.noticed_s + dice.between(*after_s))),
        later=replace(shot.path, phases=shot.path.phases + joining.phases),
    )


def gradual(shot: Shot, dice: Dice) -> Shot:
    """Wood chars along its length, so the current grows for many cycles before the trip."""
    excess, tau_s = dice.scale(3, 30), dice.scale(0.015, 0.2)
    excess_ohm = shot.path.each.resistance_ohm * excess
    return replace(
        shot,
        opening=(*shot.path.spells(0.0, excess_ohm=excess_ohm, excess_tau_s=tau_s),),
        noticed_s=tau_s * math.log(excess),  # when the resistance is twice its final value
        gradual=True,
    )


def escalating(plant: Plant, story: Story, dice: Dice) -> Story:
    """Unless the neutral is solid, an earth fault raises the other phases, and one may give way."""
    *earlier, last = story.shots
    simple = len(last.path.phases) == 1 and not (last.later or last.noticed_s or last.parted)
    if not (simple and dice.chance(ESCALATING_SHARE[plant.earthing])):
        return story
    after_s = dice.between(0.04, 0.15)
    last = replace(spreading(last, dice, (after_s, after_s)), noticed_s=after_s)
    return replace(story, shots=(*earlier, last))
