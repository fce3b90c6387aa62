"""Wave fronts in sampled signals: their slopes, their peaks, and their reflections."""

from collections.abc import Callable

import numpy as np

from faultcause.pipeline.core import Floats, Integers, Waveforms
from faultcause.pipeline.travelling_wave.settings import SETTINGS

_UPSAMPLING = 8  # enough for straight lines between the samples of a smoothed front


def is_wave_record(waveforms: Waveforms) -> bool:
    """Whether `waveforms` are AC and sampled fast enough to time travelling waves."""
    return waveforms.frequency_hz > 0 and waveforms.rate_hz >= SETTINGS.ac_min_rate_hz


def slopes(signals: Floats, width: float) -> Floats:
    """The change per sample, smoothed by a Gaussian of `width` samples; a step becomes a pulse.

    The pulse is centred on the step, and its area is the step's height.
    """
    reach = int(np.ceil(4 * width))
    offsets = np.arange(-reach, reach + 1)
    kernel = -offsets * np.exp(-0.5 * (offsets / width) ** 2)
    kernel = kernel / -(kernel @ offsets)
    rows = np.pad(np.atleast_2d(signals), ((0, 0), (reach, reach)), mode="edge")
    return np.array([np.convolve(row, kernel, "valid") for row in rows]).reshape(signals.shape)


def peaks(curve: Floats) -> Integers:
    """The indices of the local maxima."""
    return np.flatnonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] >= curve[2:])) + 1


def refine_peak(curve: Floats, index: int) -> tuple[float, float]:
    """The position and height of a peak between samples, from the parabola through three."""
    if not 0 < index < len(curve) - 1:
        return float(index), float(curve[index])
    before, at, after = curve[index - 1 : index + 2]
    bend = before - 2 * at + after
    shift = float(np.clip((before - after) / (2 * bend), -1, 1)) if bend else 0.0
    return index + shift, float(at - (before - after) * shift / 4)


def rise_through(curve: Floats, level: float, until: int) -> float:
    """Where, between samples, a curve last rises through a level before an index above it."""
    below = np.flatnonzero(curve[:until] < level)
    if not below.size:
        return 0.0
    last = int(below[-1])
    return last + float((level - curve[last]) / (curve[last + 1] - curve[last]))


def half_rise(curve: Floats, peak: int) -> float:
    """Where a curve is half way up to a peak."""
    return rise_through(curve, curve[peak] / 2, peak)


def cross_correlation(front: Floats, later: Floats) -> Floats:
    """r(τ) = Σ front(t)·later(t + τ) / Σ front(t)², for τ from 0, summed over any rows.

    Where `later` holds a copy of the front, r is the copy's size and sign.
    """
    pairs = zip(np.atleast_2d(later), np.atleast_2d(front), strict=True)
    total = np.sum([np.correlate(row, pattern, "valid") for row, pattern in pairs], axis=0)
    return np.asarray(total / max(float(np.sum(front**2)), np.finfo(float).tiny))


def interpolator(pulses: Floats) -> Callable[[Floats], Floats]:
    """A smooth signal as a function of positions between its samples; 0 outside it."""
    size = 2 * len(pulses)
    fine = np.fft.irfft(np.fft.rfft(pulses, size), size * _UPSAMPLING) * _UPSAMPLING
    known = np.arange(len(fine)) / _UPSAMPLING
    return lambda positions: np.asarray(np.interp(positions, known, fine, left=0.0, right=0.0))
