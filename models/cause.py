"""Causes of a fault, and the answer that names one."""

from collections.abc import Mapping
from dataclasses import dataclass, field

CAUSES = ("lightning", "vegetation", "animal", "insulator", "cable", "fire", "excavation", "theft")
UNKNOWN = "unknown"


@dataclass(frozen=True)
class Cause:
    """The likeliest cause, or `unknown`. Probabilities are empty where the model does not apply."""

    label: str = UNKNOWN
    probabilities: Mapping[str, float] = field(default_factory=dict)
    evidence: tuple[str, ...] = ()
    in_distribution: bool = False  # whether the event is like those that the model learned from
    warnings: tuple[str, ...] = ()

    @property
    def familiar(self) -> bool:
        """The first release's name for `in_distribution`."""
        return self.in_distribution
