"""Waveforms on a grid of so many points a cycle, which hides the frequency and the sample rate."""

import numpy as np

from faultcause.pipeline.core import Complexes, Floats, Waveforms

# Holds the low harmonics that tell an arc from metal, and nearly every recorder can fill it.
POINTS = 32
HALF = POINTS // 2

_HARMONICS = np.exp(-2j * np.pi * np.outer(np.arange(POINTS), np.arange(8)) / POINTS)
_HARMONICS *= np.sqrt(2) / POINTS


def resample(
    waveforms: Waveforms, frequency_hz: float, anchor_s: float, before: float, after: float
) -> tuple[Floats, int]:
    """Currents, then voltages, from `before` to `after` cycles about a time; and that time's point.

    A point is the mean over its share of a cycle. The grid ends where the record does.
    """
    step = waveforms.rate_hz / frequency_hz / POINTS
    anchor = anchor_s * waveforms.rate_hz + 0.5  # sample k covers k to k + 1
    first = -int(min(before * POINTS, anchor / step))
    last = int(min(after * POINTS, (waveforms.samples - anchor) / step))
    edges = anchor + step * np.arange(first, max(last, first) + 1)
    start, stop = max(int(edges[0]) - 2, 0), min(int(edges[-1]) + 3, waveforms.samples)
    signals = [waveforms.currents_a]
    if waveforms.voltages_v is not None:
        signals.append(waveforms.voltages_v)
    integral = np.zeros((3 * len(signals), stop - start + 1))
    for row, signal in enumerate(signals):
        np.cumsum(signal[:, start:stop], axis=1, out=integral[3 * row : 3 * row + 3, 1:])
    return np.diff(_cubic(integral, edges - start)) / step, -first


def _cubic(values: Floats, positions: Floats) -> Floats:
    """Lagrange interpolation through the four nearest samples."""
    index = np.clip(positions.astype(np.int64), 1, values.shape[1] - 3)
    x = positions - index
    return np.asarray(
        values.take(index - 1, axis=1) * (-x * (x - 1) * (x - 2) / 6)
        + values.take(index, axis=1) * ((x + 1) * (x - 1) * (x - 2) / 2)
        + values.take(index + 1, axis=1) * (-(x + 1) * x * (x - 2) / 2)
        + values.take(index + 2, axis=1) * ((x + 1) * x * (x - 1) / 6)
    )


def blocks(signals: Floats, length: int) -> Floats:
    """The last axis cut into whole blocks of a length; what is left over is dropped."""
    count = signals.shape[-1] // length
    return signals[..., : count * length].reshape(*signals.shape[:-1], count, length)


def harmonics(cycles: Floats) -> Complexes:
    """RMS phasors of the orders 0 to 7 on the last axis, which holds one cycle."""
    return np.asarray(cycles @ _HARMONICS)


def rms(signals: Floats) -> Floats:
    """Over the last axis."""
    return np.asarray(np.sqrt(np.einsum("...i,...i", signals, signals) / signals.shape[-1]))


def cycle_change(signals: Floats) -> Floats:
    """Each point less the one a cycle earlier, which is nothing in a steady state."""
    change = np.zeros_like(signals)
    change[..., POINTS:] = signals[..., POINTS:] - signals[..., :-POINTS]
    return change


def roughness(signals: Floats) -> Floats:
    """What is left of each inner point once any sine of the power frequency is taken out."""
    middle = 2 * np.cos(2 * np.pi / POINTS) * signals[..., 1:-1]
    return np.asarray((signals[..., 2:] - middle + signals[..., :-2]) / 4)
