"""The pool of lines that events are drawn on."""

from dataclasses import dataclass, replace
from functools import lru_cache

from faultcause.datasets.scenarios.dice import Dice
from faultcause.datasets.scenarios.lines import Kind, draw_line
from faultcause.datasets.scenarios.plants import Plant, draw_plant, line_data, with_sources
from faultcause.datasets.settings import SimulationSettings
from faultcause.pipeline.core import Line

_OVERHEAD: tuple[Kind, ...] = ("overhead",)
_CABLE: tuple[Kind, ...] = ("cable",)
# The kinds of section in successive lines, in about the shares that the causes call for.
PATTERN = (_OVERHEAD, _CABLE, *[_OVERHEAD] * 3, _OVERHEAD + _CABLE, *[_OVERHEAD] * 3, _CABLE)
STATED_SOURCES_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class Member:
    """One line of the pool, with its owner's idea of it."""

    line_id: str
    plant: Plant
    believed: Line
    error_percent: float


def kinds_in_pool(settings: SimulationSettings) -> set[Kind]:
    if settings.line is not None:
        return {segment.kind for segment in settings.line.segments}
    return {kind for kinds in PATTERN[: settings.lines] for kind in kinds}


def draw_member(settings: SimulationSettings, kind: Kind, dice: Dice) -> Member:
    """Any line of the pool with a section of this kind."""
    number = dice.below(settings.lines)
    if settings.line is not None:
        return _own_line(settings, settings.line, number)
    while kind not in PATTERN[number % len(PATTERN)]:
        number = dice.below(settings.lines)
    return _drawn_line(settings.seed, number, settings.line_error_percent)


def believed_own_line(settings: SimulationSettings, line: Line) -> tuple[Line, float]:
    """A user's line data are taken as right, unless the settings say how wrong to make them."""
    if not settings.line_error_percent:
        return line, 0.0
    return line_data(line, settings.line_error_percent, Dice(settings.seed, "line data"))


def _own_line(settings: SimulationSettings, line: Line, number: int) -> Member:
    plant = draw_plant(line, Dice(settings.seed, "plant", number))
    return Member(f"{settings.seed}-{number}", plant, *believed_own_line(settings, line))


@lru_cache(maxsize=2048)
def _drawn_line(seed: int, number: int, error_percent: float | None) -> Member:
    dice, line_id = Dice(seed, "plant", number), f"{seed}-{number}"
    plant = draw_plant(draw_line(f"LINE {line_id}", PATTERN[number % len(PATTERN)], dice), dice)
    stated = plant.earthing == "solid" and dice.chance(STATED_SOURCES_SHARE)
    known = with_sources(plant) if stated else replace(plant.line, sources={})
    return Member(line_id, plant, *line_data(known, error_percent, dice))
