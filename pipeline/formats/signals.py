"""Tests on the samples themselves, for what a file leaves unsaid or says wrongly."""

import math
from collections.abc import Sequence

import numpy as np

from faultcause.pipeline.core import AnalogChannel, Floats
from faultcause.pipeline.formats.settings import SETTINGS


def power_shares(values: Floats, frequencies: Sequence[float]) -> list[float]:
    """The share of the signals' alternating power that lies near each frequency.

    Args:
        values: (channels, samples) at an even rate; only the first few thousand are used.
        frequencies: In cycles a sample. One that the samples cannot show gets 0.
    """
    waves = np.nan_to_num(values[:, : SETTINGS.spectrum_samples], posinf=0, neginf=0)
    count = waves.shape[1]
    waves = waves - waves.mean(axis=1, keepdims=True)
    power = (np.abs(np.fft.rfft(waves, 4 * count)) ** 2).sum(axis=0)
    bins = np.fft.rfftfreq(4 * count)
    total = float(power.sum())
    return [
        float(power[np.abs(bins / frequency - 1) < SETTINGS.spectrum_band].sum()) / total
        if 0 < total < math.inf and SETTINGS.min_spectrum_cycles / count <= frequency < 0.5
        else 0.0
        for frequency in frequencies
    ]


def is_smooth(values: Floats) -> bool:
    """Whether (channels, samples) follow on from sample to sample, as misplaced bytes do not."""
    variance = float(values.var(axis=1).sum())
    steps = float((np.diff(values) ** 2).mean(axis=1).sum())
    return steps < SETTINGS.max_step_power_share * variance


def is_filtered(analog: Sequence[AnalogChannel], per_cycle: float) -> bool:
    """Whether a relay's samples have passed its one-cycle cosine filter.

    For a sine of ω radians a sample, x[n+1] − 2·cos ω·x[n] + x[n−1] is zero. A raw current leaves
    up to sin ω times its change there when a fault starts or ends. The filter spreads that over
    N samples and leaves about 2/N of it. A raw fault that starts smoothly has a DC offset instead,
    which the filter removes.
    """
    if per_cycle < SETTINGS.always_filtered_per_cycle:
        return True
    cycle = round(per_cycle)
    waves = [channel.values for channel in analog if channel.unit == "A"]
    if cycle > SETTINGS.max_filtered_per_cycle or not waves or len(waves[0]) < 3 * cycle:
        return False
    currents, step_rad = np.array(waves), math.tau / per_cycle
    residual = currents[:, 2:] - 2 * math.cos(step_rad) * currents[:, 1:-1] + currents[:, :-2]
    change = currents[:, cycle:] - currents[:, :-cycle]
    change_a = _largest(change)
    if not _largest(residual) < SETTINGS.max_filtered_residual * math.sin(step_rad) * change_a:
        return False
    sums = np.nancumsum(currents, axis=1)
    offset = (sums[:, 2 * cycle :] - sums[:, : -2 * cycle]) / (2 * cycle)
    return _largest(offset) < SETTINGS.max_filtered_offset * change_a


def _largest(values: Floats) -> float:
    return float(np.fmax.reduce(np.abs(values), axis=None, initial=0))
