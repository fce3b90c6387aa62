"""Lone wild samples, as a flipped bit or a garbled digit leaves. One can pass for a fault."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from faultcause.pipeline.core import Floats, Integers, Record

# A real impulse has passed the recorder's filter, and disturbs the samples beside it. A glitch
# leaves them this many times smoother than itself.
_OVER_ROUGHNESS = 16.0
_REACH = 7  # samples on each side
_LEAST_SHARE = 0.5  # of the channel's mean size; less does no harm
_OVER_NOISE = 5.0  # times the mean bend; spares a closer look at every sample of a noisy channel
_LEAST_COUNTS = 8  # of the converter, whose last bit flickers on a dead line


def without_glitches(
    record: Record, channels: Iterable[int], rate_hz: float, frequency_hz: float
) -> tuple[Record, list[str]]:
    """The record with the lone wild samples of some channels put back on their wave."""
    if len(record.time_s) < 4 * _REACH:
        return record, []
    twice_cos = 2 * math.cos(math.tau * frequency_hz / rate_hz)
    analog = list(record.analog)
    found: list[tuple[int, int]] = []
    for index in channels:
        places, on_wave = _glitches(analog[index].values, twice_cos)
        if places.size:
            values = analog[index].values.copy()
            values[places] = on_wave
            analog[index] = replace(analog[index], values=values)
            found += [(place, index) for place in places.tolist()]
    if not found:
        return record, []
    place, index = min(found)
    name = analog[index].name or f"channel {index + 1}"
    where = f"{name} at {record.time_s[place] - record.time_s[0]:.3f} s"
    warning = f"a lone wild sample in {where} is smoothed over"
    if len(found) > 1:
        warning = f"{len(found)} lone wild samples are smoothed over, the first in {where}"
    return replace(record, analog=tuple(analog)), [warning]


def least_real_step(values: Floats) -> float:
    """A change that is clear of a channel's resolution."""
    steps = np.abs(np.diff(values))
    return _LEAST_COUNTS * float(steps[steps > 0].min(initial=np.inf))


def _glitches(values: Floats, twice_cos: float) -> tuple[Integers, Floats]:
    """Where lone samples leave the wave, and the wave's values there.

    x[n−1] − 2·cos(ωT)·x[n] + x[n+1] is zero on a sine, and (g, −2g·cos ωT, g) about a glitch g.
    """
    kernel = np.array([1, -twice_cos, 1])
    bent = np.abs(np.convolve(values, kernel, "valid"))
    sharp = bent > max(_LEAST_SHARE * _mean(np.abs(values)), _OVER_NOISE * _mean(bent))
    sharp = np.concatenate([[True, True], sharp, [True, True]])  # the ends have but one side
    places = np.flatnonzero(sharp[:-2] & sharp[2:])
    if not places.size:
        return places, np.empty(0)
    offsets = np.arange(-_REACH, _REACH + 1)
    near = places[:, None] + offsets
    inside = (near[:, :-2] >= 0) & (near[:, 2:] < len(values))
    # With the sample left out, the value that bends the wave least takes its place.
    window = np.where(offsets == 0, 0.0, values.take(near, mode="clip"))
    bends = inside * (window[:, :-2] - twice_cos * window[:, 1:-1] + window[:, 2:])
    pattern = inside * np.convolve(offsets == 0, kernel, "valid")
    on_wave = -np.sum(pattern * bends, axis=1) / np.sum(pattern**2, axis=1)
    sizes = values[places] - on_wave
    roughness = np.abs(bends + on_wave[:, None] * pattern).max(axis=1)
    lone = np.abs(sizes) > _OVER_ROUGHNESS * roughness
    if lone.any():
        lone &= np.abs(sizes) > least_real_step(values)
    return places[lone], on_wave[lone]


def _mean(sizes: Floats) -> float:
    """With what is missing counted as zero."""
    total = float(sizes.sum())
    return (float(np.nansum(sizes)) if math.isnan(total) else total) / len(sizes)
