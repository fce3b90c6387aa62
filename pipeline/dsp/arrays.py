"""Helpers for small arrays, on which numpy's own checks can cost more than the work."""

import math

import numpy as np

from faultcause.pipeline.core import Flags, Floats, Integers


def median(values: Floats) -> float:
    """Of all the values; NaN if there are none, or if any is."""
    ordered = values.flatten()
    ordered.sort()
    if not ordered.size or math.isnan(ordered[-1]):
        return math.nan
    return float(ordered[(ordered.size - 1) // 2] + ordered[ordered.size // 2]) / 2


def runs(flags: Flags) -> list[tuple[int, int]]:
    """The start and the stop of each run of true values."""
    return [(start, stop) for start, stop in run_edges(flags).tolist()]


def run_edges(flags: Flags) -> Integers:
    """The same as the rows of an array."""
    padded = np.zeros(len(flags) + 2, bool)
    padded[1:-1] = flags
    edges: Integers = (padded[1:] != padded[:-1]).nonzero()[0]
    return edges.reshape(-1, 2)


def windows(values: Floats, size: int, step: int = 1) -> Floats:
    """A copy of every `step`th run of `size` values along the last axis."""
    starts = np.arange(0, values.shape[-1] - size + 1, step)
    return values.take(starts[:, None] + np.arange(size), axis=-1)


def running_max(values: Floats, size: int) -> Floats:
    """The largest of each run of `size` values."""
    covered = 1
    while step := min(covered, size - covered):
        values, covered = np.maximum(values[step:], values[:-step]), covered + step
    return values


def pseudo_inverse(columns: Floats) -> Floats:
    """By the normal equations, where there are rows enough to keep the columns independent."""
    if len(columns) < 2 * columns.shape[1]:
        return np.asarray(np.linalg.pinv(columns), np.float64)
    return np.asarray(np.linalg.inv(columns.T @ columns) @ columns.T)
