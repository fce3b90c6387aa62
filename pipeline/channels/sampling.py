"""From a record's time axis, which may change rate and have holes, to evenly sampled stretches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from faultcause.pipeline.core import AnalogChannel, Flags, Floats, Record
from faultcause.pipeline.dsp import interpolate

_FEWEST_PER_CYCLE = 3.6  # SEL events have four samples a cycle, and track the frequency
_FEWEST_BESIDE_FASTER = 7.5  # a recorder that can do better stores only envelopes this slowly
_EVEN_SAMPLES = 0.02  # time stamps this near an even grid are on it, but for their rounding
_LONGEST_HOLE_CYCLES = 0.3  # the sine through a hole's edges is ill-defined near half a cycle
_LONGEST_DC_HOLE = 8  # samples
_MOST_GROWTH = 4  # joining a short fast segment to a long slow one must not exhaust the memory
_NEGLIGIBLE_SKEW_RAD = 1e-3


@dataclass(frozen=True)
class Stretch:
    """The record's samples `first` to `stop`, and the even grid that they go onto."""

    first: int
    stop: int
    rate_hz: float
    samples: int
    even: bool  # the samples are on that grid already


def stretches(time_s: Floats, frequency_hz: float, usable: Flags | None = None) -> list[Stretch]:
    """The unbroken runs of `usable` samples that lie close enough to be a waveform."""
    if len(time_s) < 2 or time_s[-1] <= time_s[0]:
        return []
    if usable is None and _is_even(time_s):
        whole = _stretch(time_s, 0, len(time_s), even=True)
        return [whole] if whole.rate_hz >= _FEWEST_PER_CYCLE * frequency_hz else []
    kept = np.arange(len(time_s)) if usable is None else np.flatnonzero(usable)
    steps_s = np.diff(time_s)
    longest_s = _longest_step_s(steps_s, frequency_hz)
    hole_s = _LONGEST_HOLE_CYCLES / frequency_hz if frequency_hz else longest_s
    slow_before = np.concatenate(([0], np.cumsum(steps_s > longest_s)))
    broken = (np.diff(slow_before[kept]) > 0) | (np.diff(time_s[kept]) > max(hole_s, longest_s))
    return [
        _stretch(time_s, int(run[0]), int(run[-1]) + 1, even=_is_even(time_s[run[0] : run[-1] + 1]))
        for run in np.split(kept, np.flatnonzero(broken) + 1)
        if len(run) > 2 and time_s[run[-1]] > time_s[run[0]]
    ]


def usable_samples(channels: Sequence[AnalogChannel]) -> Flags | None:
    """Where every channel has a value; None if that is everywhere."""
    holed = [channel.values for channel in channels if not _is_whole(channel.values)]
    return np.asarray(np.isfinite(holed).all(axis=0)) if holed else None


def sample(channel: AnalogChannel, time_s: Floats, stretch: Stretch, frequency_hz: float) -> Floats:
    """A channel on the stretch's grid, with its holes filled and its skew removed."""
    values = channel.values[stretch.first : stretch.stop]
    angular = math.tau * frequency_hz
    whole = _is_whole(values)
    # A skew beyond one step is a misread field, not a multiplexer's delay.
    skewed = _NEGLIGIBLE_SKEW_RAD < abs(channel.skew_s) * angular < 2 * angular / stretch.rate_hz
    if whole and stretch.even and not skewed:
        return values
    grid_s = np.arange(stretch.samples) / stretch.rate_hz
    known_s = (
        grid_s if stretch.even else time_s[stretch.first : stretch.stop] - time_s[stretch.first]
    )
    good = np.isfinite(values) & (np.diff(known_s, prepend=-1.0) > 0)
    if np.count_nonzero(good) < 2:
        return np.zeros(stretch.samples)
    known_s = known_s[good] + (channel.skew_s if skewed else 0.0)
    bridged = np.diff(known_s).max() * frequency_hz < 0.4
    return interpolate(values[good], known_s, grid_s, angular if bridged else 0.0)


def thinned(
    record: Record, channel: int, stretch: Stretch, stride: int, frequency_hz: float
) -> Floats:
    """Every `stride`th sample of a channel, for a quick look in which skew is no matter."""
    if stretch.even:
        values = np.ascontiguousarray(
            record.analog[channel].values[stretch.first : stretch.stop : stride]
        )
        if _is_whole(values):
            return values
    return sample(record.analog[channel], record.time_s, stretch, frequency_hz)[::stride]


def sample_flags(flags: Flags, time_s: Floats, stretch: Stretch) -> Flags:
    """On/off signals on the stretch's grid."""
    if stretch.even:
        return flags[..., stretch.first : stretch.stop]
    grid_s = time_s[stretch.first] + np.arange(stretch.samples) / stretch.rate_hz
    return flags[..., np.searchsorted(time_s, grid_s, side="right") - 1]


def _is_whole(values: Floats) -> bool:
    return math.isfinite(values @ values)  # the quickest pass over an array that NaN survives


def _is_even(time_s: Floats) -> bool:
    """Whether the times are an even grid, or one rounded to the stamps' resolution."""
    step_s = (time_s[-1] - time_s[0]) / (len(time_s) - 1)
    stride = max(1, len(time_s) // 2000)  # a hole or a change of rate shifts all later times
    picked_s = time_s[::stride] - time_s[0]
    off_grid_s = np.abs(picked_s - np.arange(len(picked_s)) * (stride * step_s)).max()
    if off_grid_s <= _EVEN_SAMPLES * step_s:
        return True
    steps_s = np.diff(time_s)
    resolution_s = steps_s.max() - steps_s.min()
    return bool(off_grid_s <= 1.01 * resolution_s and off_grid_s < 0.9 * step_s)


def _longest_step_s(steps_s: Floats, frequency_hz: float) -> float:
    if not frequency_hz:
        return _LONGEST_DC_HOLE * float(np.median(steps_s))
    fast = np.count_nonzero(steps_s * frequency_hz < 1 / _FEWEST_BESIDE_FASTER)
    fewest = _FEWEST_BESIDE_FASTER if fast > 2 * _FEWEST_BESIDE_FASTER else _FEWEST_PER_CYCLE
    return 1 / (fewest * frequency_hz)


def _stretch(time_s: Floats, first: int, stop: int, *, even: bool) -> Stretch:
    duration_s = float(time_s[stop - 1] - time_s[first])
    rate_hz = (stop - first - 1) / duration_s
    if even:
        return Stretch(first, stop, rate_hz, stop - first, even=True)
    # The fastest segment's rate, over enough steps that the stamps' rounding does not matter.
    span = min(16, stop - first - 1)
    shortest_s = float((time_s[first + span : stop] - time_s[first : stop - span]).min()) / span
    rate_hz = 1 / max(shortest_s, 1 / (_MOST_GROWTH * rate_hz))
    return Stretch(first, stop, rate_hz, int(duration_s * rate_hz + 1e-6) + 1, even=False)
