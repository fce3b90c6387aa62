"""Causes of a fault, their families, and the answer that names one."""

from collections.abc import Mapping
from dataclasses import field
from typing import TYPE_CHECKING

from faultcause.models.settings import SETTINGS
from faultcause.pipeline.core import frozen

if TYPE_CHECKING:
    from faultcause.pipeline.features import ModelInput

CAUSES = (
    *("lightning", "vegetation", "animal", "insulator", "cable", "fire", "excavation", "theft"),
    *("wind", "object"),
)
UNKNOWN = "unknown"
OTHER = "other"  # every cause that the model has not learned

# Causes of one family make like waveforms, so a record often shows the family and no more.
FAMILIES = {
    "flashover": ("lightning", "animal", "insulator", "wind", "object"),
    "resistive": ("vegetation", "fire"),
    "metallic": ("theft", "excavation"),
    "cable": ("cable",),
    OTHER: (OTHER,),
}
_FAMILY_OF = {cause: family for family, causes in FAMILIES.items() for cause in causes}


def family_of(cause: str) -> str:
    """The family of a cause. A cause that a user added is in `other`."""
    return _FAMILY_OF.get(cause, OTHER)


def by_family(probabilities: Mapping[str, float]) -> dict[str, float]:
    """Each family's probability from those of the causes, the likeliest first."""
    sums: dict[str, float] = {}
    for cause, probability in probabilities.items():
        family = family_of(cause)
        sums[family] = sums.get(family, 0.0) + probability
    return dict(sorted(sums.items(), key=lambda pair: -pair[1]))


@frozen()
class Clue:
    """What is known apart from the waveforms: factors on the odds of some causes, and why."""

    odds: Mapping[str, float] = field(default_factory=dict)
    evidence: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    struck_ns: tuple[int, ...] = ()  # the time of each trip that a lightning stroke surely matches


def alarm_clue() -> Clue:
    """A theft alarm: the positive evidence that the rare, metallic causes need."""
    odds = dict.fromkeys(FAMILIES["metallic"], SETTINGS.alarm_odds)
    return Clue(odds, ("The theft alarm makes metal on the line far likelier than it usually is.",))


@frozen()
class Cause:
    """The likeliest cause and family, each `unknown` unless it is likely enough.

    The probabilities are empty where the model does not apply.
    """

    label: str = UNKNOWN
    probabilities: Mapping[str, float] = field(default_factory=dict)
    evidence: tuple[str, ...] = ()
    in_distribution: bool = False  # whether the event is like those that the model learned from
    warnings: tuple[str, ...] = ()
    family: str = UNKNOWN
    # For the theft sum: with all causes equally common, and without the inputs that the theft
    # rules read. None where the model's answer is no evidence.
    theft_likelihood: float | None = None
    inputs: "ModelInput | None" = field(default=None, repr=False, compare=False)  # as measured

    @property
    def families(self) -> Mapping[str, float]:
        return by_family(self.probabilities)

    @property
    def familiar(self) -> bool:
        """The first release's name for `in_distribution`."""
        return self.in_distribution
