"""Causes of a fault, and the answer that names one."""

from collections.abc import Mapping
from dataclasses import dataclass, field

CAUSES = ("lightning", "vegetation", "animal", "insulator", "cable", "fire", "excavation", "theft")
UNKNOWN = "unknown"


@dataclass(frozen=True)
class Cause:
    """The likeliest cause, or `unknown`. Probabilities are empty where the network has no say."""

    label: str = UNKNOWN
    probabilities: Mapping[str, float] = field(default_factory=dict)
    evidence: tuple[str, ...] = ()
    familiar: bool = False  # whether the event is like those the network learned from
    warnings: tuple[str, ...] = ()
