"""What turns a network's outputs into probabilities, and says when not to believe them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from faultcause.pipeline.core import Flags, Floats


@dataclass(frozen=True)
class Input:
    """One input of the network, by its name, with the range that training saw."""

    name: str
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Prediction:
    """The network's word on each row of inputs."""

    probabilities: Floats
    familiar: Flags


@dataclass(frozen=True)
class ProbabilityCalibration:
    """Fitted on events that the weights never saw."""

    temperature: float
    least_probability: float  # below it, the likeliest cause is too close to call
    distance_limit: float  # past it, the network's inner state is unlike any in training
    excess_limit: float  # past it, the inputs lie too far outside their ranges
    without_fault: bool = False  # training included records that show no fault

    def __post_init__(self) -> None:
        limits = (self.temperature, self.distance_limit, self.excess_limit)
        if not (all(0 < limit < np.inf for limit in limits) and 0 <= self.least_probability <= 1):
            raise ValueError("the calibration is out of range")

    def apply(self, logits: Floats, distance: Floats, excess: Floats) -> Prediction:
        familiar = (distance <= self.distance_limit) & (excess.sum(axis=-1) <= self.excess_limit)
        return Prediction(softmax(logits / self.temperature), familiar)


def softmax(logits: Floats) -> Floats:
    odds = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=-1, keepdims=True))


def input_ranges(inputs: Sequence[Input]) -> tuple[Floats, Floats]:
    return np.array([item.low for item in inputs]), np.array([item.high for item in inputs])


def range_excess(inputs: Floats, low: Floats, high: Floats) -> Floats:
    """How far each input lies outside its range, in widths of that range; 0 where missing."""
    outside = np.fmax(np.fmax(low - inputs, inputs - high), 0.0)
    # Inputs are of order one, so this keeps a range that was constant in training finite.
    return np.asarray(outside / np.maximum(high - low, 1.0))
