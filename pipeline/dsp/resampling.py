"""Values between samples, and fewer samples, without harm to the power-frequency wave."""

import math
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import Floats, Integers


class Interpolation(NamedTuple):
    """Values at wanted places, along the sine that joins the two nearest samples.

    A straight line would lose 8% of a wave sampled eight times a cycle; this loses none.
    `step_rad` is the sine's angle per unit of place, or 0 for straight lines.
    """

    left: Integers  # the sample before each place
    right: Integers
    left_weights: Floats
    right_weights: Floats

    @classmethod
    def between(cls, known: Floats, wanted: Floats, step_rad: float) -> "Interpolation":
        """For samples at the rising places `known`."""
        left = known[1:-1].searchsorted(wanted, side="right")
        start, end = known[left], known[left + 1]
        return cls._weighted(left, wanted - start, end - wanted, end - start, step_rad)

    @classmethod
    def even(cls, samples: int, wanted: Floats, step_rad: float) -> "Interpolation":
        """For so many samples at the places 0, 1, 2 and so on. None is wanted before the first."""
        left = np.minimum(wanted.astype(np.int64), samples - 2)
        before = wanted - left
        return cls._weighted(left, before, 1 - before, 1.0, step_rad)

    @classmethod
    def _weighted(
        cls, left: Integers, before: Floats, after: Floats, span: Floats | float, step_rad: float
    ) -> "Interpolation":
        if step_rad:
            before, after, span = (np.sin(step_rad * part) for part in (before, after, span))
        return cls(left, left + 1, after / span, before / span)

    def of(self, signals: Floats) -> Floats:
        """Applied to samples on the last axis."""
        values: Floats = signals.take(self.left, axis=-1) * self.left_weights
        values += signals.take(self.right, axis=-1) * self.right_weights
        return values


def between_samples(signals: Floats, share: float, step_rad: float) -> Floats:
    """The values at one share of the way from each sample to the next, along the same sine."""
    left, right = (math.sin(step_rad * part) / math.sin(step_rad) for part in (1 - share, share))
    return left * signals[..., :-1] + right * signals[..., 1:]


def block_means(signals: Floats, size: int) -> Floats:
    """The mean of each whole block of `size` samples."""
    if size <= 1:
        return signals
    blocks = signals.shape[-1] // size
    shaped = signals[..., : blocks * size].reshape(*signals.shape[:-1], blocks, size)
    return np.asarray(shaped @ np.full(size, 1 / size))
