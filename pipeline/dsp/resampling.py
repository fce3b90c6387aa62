"""Values between samples, and fewer samples, without harm to the power-frequency wave."""

import numpy as np

from faultcause.pipeline.core import Floats


def interpolate(signals: Floats, known: Floats, wanted: Floats, step_rad: float) -> Floats:
    """Signals at the `wanted` places, along the sine that joins the two nearest `known` places.

    `step_rad` is the sine's angle per unit of place, or 0 for straight lines. A straight line
    would lose 8% of a wave sampled eight times a cycle; this loses none.
    """
    left = np.clip(np.searchsorted(known, wanted, side="right") - 1, 0, len(known) - 2)
    before, after = wanted - known[left], known[left + 1] - wanted
    span = before + after
    if step_rad:
        before, after, span = (np.sin(step_rad * part) for part in (before, after, span))
    return np.asarray(
        signals[..., left] * (after / span) + signals[..., left + 1] * (before / span)
    )


def block_means(signals: Floats, size: int) -> Floats:
    """The mean of each whole block of `size` samples."""
    if size <= 1:
        return signals
    blocks = signals.shape[-1] // size
    shaped = signals[..., : blocks * size].reshape(*signals.shape[:-1], blocks, size)
    return np.asarray(shaped @ np.full(size, 1 / size))
