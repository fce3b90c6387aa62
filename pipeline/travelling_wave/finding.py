"""What the travelling waves of one fault show."""

from collections.abc import Mapping
from dataclasses import dataclass

from faultcause.pipeline.core import FaultType, Placement, Waveforms

NEEDS_LINE = "The waves need a line file to give a distance."


@dataclass(frozen=True, eq=False)
class WaveFinding:
    """A fault's place, its type where the waves tell it, and its first wave in each stretch."""

    placement: Placement
    fault_type: FaultType | None
    arrivals_s: Mapping[Waveforms, float]
