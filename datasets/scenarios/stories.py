"""The terms in which a cause is told: fault paths, the shots they make, and what is left."""

import math
from dataclasses import dataclass, replace

from faultcause.datasets.emt import UNEARTHED_OHM, Site, Spell
from faultcause.datasets.truth import Lookalike
from faultcause.pipeline.core import FaultType

PERMANENT = 99  # more recloses than any scheme tries

_TYPES: dict[tuple[frozenset[int], bool], FaultType] = {
    (frozenset({0}), True): "AG",
    (frozenset({1}), True): "BG",
    (frozenset({2}), True): "CG",
    (frozenset({0, 1}), False): "AB",
    (frozenset({1, 2}), False): "BC",
    (frozenset({2, 0}), False): "CA",
    (frozenset({0, 1}), True): "ABG",
    (frozenset({1, 2}), True): "BCG",
    (frozenset({2, 0}), True): "CAG",
}


@dataclass(frozen=True)
class Path:
    """What carries a fault's current. `each` is the spell of every phase, but for its times."""

    phases: tuple[int, ...]
    each: Spell
    touching: bool = False  # it conducts on a dead line too, where an arc in air would go out

    @property
    def earthed(self) -> bool:
        return self.each.earth_ohm < UNEARTHED_OHM

    @property
    def fault_type(self) -> FaultType:
        return _TYPES.get((frozenset(self.phases), self.earthed), "ABC")

    @property
    def earth_loop_ohm(self) -> float:
        """The resistance of a fault from one phase to earth; 0 for any other."""
        return self.each.resistance_ohm + self.each.earth_ohm if len(self.phases) == 1 else 0.0

    def spells(self, start_s: float, stop_s: float = math.inf, **changes: float) -> list[Spell]:
        each = replace(self.each, start_s=start_s, stop_s=stop_s, **changes)  # type: ignore[arg-type]
        return [replace(each, phase=phase) for phase in self.phases]


@dataclass(frozen=True)
class Shot:
    """One fault on the live line. Its time 0 is when the first current to speak of flows."""

    site: Site
    path: Path
    angle_rad: float  # of the voltage across the path at time 0, as of a sine
    opening: tuple[Spell, ...]  # all that conducts until the trip
    noticed_s: float = 0.0  # when the relays start to time it
    gradual: bool = False
    trips: bool = True  # False if it clears itself first
    outlasts: int = 0  # how many recloses fail
    later: Path | None = None  # what the path has become by the trip, if it changes
    parted: tuple[int, ...] = ()  # phases whose conductor breaks at the trip ...
    parted_before: bool = False  # ... or had broken, and fell

    @property
    def last_path(self) -> Path:
        return self.later or self.path

    @property
    def evolved_type(self) -> FaultType | None:
        return self.last_path.fault_type if self.last_path.phases != self.path.phases else None


@dataclass(frozen=True)
class Aftermath:
    """The line as a test energisation would find it, should it be left dead."""

    site: Site
    short: Path | None = None
    cut: tuple[int, ...] = ()
    short_hidden: bool = False  # the short lies past the cut, whichever end tests


@dataclass(frozen=True)
class Story:
    """An incident's shots, minutes apart; only the last may leave the line dead."""

    shots: tuple[Shot, ...]
    aftermath: Aftermath
    lookalike: Lookalike | None = None
