"""Faults of half a cycle or less, found in the samples since a one-cycle phasor smears them."""

from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import Floats
from faultcause.pipeline.detection.settings import SETTINGS
from faultcause.pipeline.detection.sliding_dft import SAMPLES, STEP, SlidingDft, first_true
from faultcause.pipeline.dsp import median, rms, windows


class Burst(NamedTuple):
    """A pulse of current that the cycles before and after it do not have."""

    peak_a: float
    row: int | None  # the phase that carries most of it; None if two carry about the same
    earth_share: float  # the residual current over the peak
    voltage_step_v: float | None  # the largest change of a voltage meanwhile, if there are any


def largest_burst(dft: SlidingDft, first: int, stop: int) -> Burst | None:
    """The largest in the windows `first` to `stop`.

    Inrush comes again in every cycle, and the current of a switched capacitor oscillates. Neither
    is a burst.
    """
    _, added = _superimposed_samples(dft, first)
    cycles = added.shape[1] // SAMPLES
    searched = np.abs(added[:3, : min((stop - first + 1) * STEP + SAMPLES, (cycles - 1) * SAMPLES)])
    if not searched.size or searched.max() < SETTINGS.burst_over_noise * dft.noise_a:
        return None
    row, sample = divmod(int(searched.argmax()), searched.shape[1])
    peak_a = float(searched[row, sample])
    near = slice(max(sample - SAMPLES // 4, 0), sample + SAMPLES // 4 + 1)
    currents = added[:3, near]
    if abs(currents[row].sum()) <= SETTINGS.burst_polarity * np.abs(currents[row]).sum():
        return None
    if not _stands_alone(added, sample, peak_a):
        return None
    sizes = np.linalg.norm(currents, axis=1)
    alone = np.sort(sizes)[1] < SETTINGS.burst_other_phase_share * sizes[row]
    return Burst(
        peak_a,
        row if alone else None,
        float(np.linalg.norm(currents.sum(axis=0)) / sizes[row]),
        float(np.abs(added[3:, near]).max()) if dft.has_voltages else None,
    )


def neutral_swing_row(dft: SlidingDft, first: int) -> int | None:
    """The phase of an arc to earth that moves all three voltages together; None if there is none.

    On an isolated or resonant-earthed system, an arc of a millisecond leaves the neutral charged
    or ringing off the power frequency. Each voltage is taken per unit of its own size before, so
    that unequal gains do no harm.
    """
    load, added = _superimposed_samples(dft, first)
    before_v = load[3:] - load[3:].sum(axis=1, keepdims=True) / SAMPLES
    sizes_v = rms(before_v)[:, None]
    if added.shape[1] < 3 * SAMPLES or sizes_v.min() <= 0.2 * sizes_v.max():
        return None
    added_pu = added[3:, : SETTINGS.neutral_swing_cycles * SAMPLES] / sizes_v
    neutral_pu = added_pu.sum(axis=0) / 3
    # An earthed capacitor bank rings the neutral too, but several times as fast.
    slow_pu = np.convolve(neutral_pu, np.full(SAMPLES // 3, 1 / (SAMPLES // 3)), "same")
    parts = np.array([slow_pu, np.abs(added_pu - neutral_pu).max(axis=0)])
    together, apart = rms(windows(parts, SAMPLES, STEP))
    worst = int(together.argmax())
    if together[worst] < max(SETTINGS.neutral_swing_pu, 2 * apart[worst]):
        return None
    # The arc takes its own phase's voltage away, so the neutral first moves against that.
    step = first_true(np.abs(neutral_pu) > 0.4 * np.abs(neutral_pu).max(), 0)
    before_pu = before_v / sizes_v
    return int((-neutral_pu[step] * before_pu[:, step % SAMPLES]).argmax())


def _superimposed_samples(dft: SlidingDft, first: int) -> tuple[Floats, Floats]:
    """The cycle before a disturbance, and whole cycles from its start with that one subtracted."""
    signals = dft.signals[:, max(first - 1, 0) * STEP :]
    # An error of the frequency adds up with time, so only a few cycles are taken.
    cycles = min(signals.shape[1] // SAMPLES, SETTINGS.burst_search_cycles)
    load = signals[:, :SAMPLES]
    by_cycle = signals[:, : cycles * SAMPLES].reshape(len(signals), cycles, SAMPLES)
    return load, (by_cycle - load[:, None]).reshape(len(signals), -1)


def _stands_alone(added: Floats, sample: int, peak_a: float) -> bool:
    """The currents are back at the load before the pulse, and in one of the next two cycles."""
    sizes = np.abs(added[:3]).max(axis=0)
    before = sizes[max(sample - SAMPLES, 0) : max(sample - SAMPLES // 2, 1)]
    starts = (sample + SAMPLES // 2, sample + SAMPLES * 3 // 2)
    after = [
        sizes[start : start + SAMPLES] for start in starts if start + SAMPLES // 2 < len(sizes)
    ]
    rest_a = max(median(before), min((part.max() for part in after), default=peak_a))
    return bool(rest_a < SETTINGS.burst_remainder_share * peak_a)
