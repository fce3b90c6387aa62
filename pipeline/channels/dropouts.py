"""Samples that a recorder lost and filled with zeros or the last one, which pass for a trip."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from faultcause.pipeline.channels.glitches import least_real_step
from faultcause.pipeline.core import Flags, Floats, Record
from faultcause.pipeline.dsp import runs

_MOST_CYCLES = 6.0  # no breaker opens and closes again as fast
_LIVE_SHARE = 0.1  # of a channel's peak


def with_dropouts_missing(record: Record, channels: Sequence[int], frequency_hz: float) -> Record:
    """The record with NaN wherever some channels all stand still for a moment, and then run on."""
    signals = [record.analog[index].values for index in channels]
    still = np.ones(len(record.time_s) - 1, bool)
    for values in signals:
        still &= values[1:] == values[:-1]
        if not still.any():
            return record
    first, last = np.array(runs(still)).T
    held = np.any([values[first] for values in signals], axis=0)  # and so the first one is true
    brief = (record.time_s[last] - record.time_s[first]) * frequency_hz < _MOST_CYCLES
    lost = brief & (last > first + held)  # two alike may be chance
    if not lost.any():
        return record
    steps_rad = math.tau * frequency_hz * np.diff(record.time_s)
    moving = np.pad(np.any([_is_moving(values, steps_rad) for values in signals], axis=0), 2)
    # The steps into and out of the halt do not count: a dead time may end with a jump too.
    lost &= moving[first] & moving[last + 3]
    if not lost.any():
        return record
    missing = np.zeros(len(record.time_s), bool)
    for start, stop in zip((first + held)[lost], last[lost] + 1, strict=True):
        missing[start:stop] = True
    analog = (replace(c, values=np.where(missing, np.nan, c.values)) for c in record.analog)
    return replace(record, analog=tuple(analog))


def _is_moving(values: Floats, steps_rad: Floats) -> Flags:
    """The steps that are as steep as a live wave's."""
    least = _LIVE_SHARE * np.fmax.reduce(np.abs(values)) * steps_rad
    return np.asarray(np.abs(np.diff(values)) > np.maximum(least, least_real_step(values)))
