"""The instants at which a disturbance begins, changes and ends."""

import math

import numpy as np

from faultcause.pipeline.core import Floats
from faultcause.pipeline.detection.settings import SETTINGS
from faultcause.pipeline.detection.sliding_dft import (
    CYCLE,
    SAMPLES,
    STEP,
    SlidingDft,
    first_true,
    notched,
)
from faultcause.pipeline.dsp import between_samples, block_means, rms, running_max, runs


def onset_s(dft: SlidingDft, window: int, lag_cycles: int = 1) -> float | None:
    """The instant of the change that `window` is the first to show; None if it is gradual.

    Each sample is compared with one some whole cycles earlier, which cancels load and harmonics.
    """
    if window <= CYCLE:
        early_s = _early_onset_s(dft)
        if window <= 1 or 0 < early_s < dft.window_s(CYCLE + 0.5):
            return early_s
    waveforms, cycle_s = dft.waveforms, 1 / dft.frequency_hz
    size = max(1, int(waveforms.rate_hz * cycle_s / SETTINGS.max_samples_per_cycle))
    per_cycle = waveforms.rate_hz * cycle_s / size
    lag = math.ceil(lag_cycles * per_cycle)
    start = waveforms.index(dft.window_s(window) - (lag_cycles + 0.75) * cycle_s)
    stop = waveforms.index(dft.window_s(window) + 1.75 * cycle_s)
    found = []
    for signals in (waveforms.currents_a, waveforms.voltages_v):
        if signals is not None:
            means = block_means(signals[:, start:stop], size)
            found.append(_first_rise(_cycle_change(means, per_cycle, lag_cycles), per_cycle))
    times_s = [(start + (lag + i) * size - 0.5) / waveforms.rate_hz for i in found if i is not None]
    if len(times_s) == 2 and abs(times_s[0] - times_s[1]) > cycle_s / 4:
        # One is a glitch. The window is the first to hold about a third of a cycle of fault.
        return min(times_s, key=lambda time_s: abs(time_s - dft.window_s(window) - 0.6 * cycle_s))
    return min(times_s, default=None)


def disturbance_onset(currents_a: Floats, voltages_pu: Floats | None, per_cycle: int) -> int:
    """The sample at which anything first changes, which may be long before a fault.

    Args:
        currents_a: Three phases, with a whole number of samples in a cycle.
        voltages_pu: The same for the voltages, per unit of their healthy peak; or None.
        per_cycle: The samples in a cycle. The result is never less than this.
    """
    # Against the load, so that a small burst counts though a large fault follows.
    load_a = rms(currents_a[:, :per_cycle]).max()
    peak_load_a = math.sqrt(2) * max(load_a, 0.02 * np.abs(currents_a).max())
    change = _cycle_change(currents_a, per_cycle) / (peak_load_a + 1e-9)
    if voltages_pu is not None:
        change += _cycle_change(voltages_pu, per_cycle)
    noise, peak = change[: per_cycle // 2].mean(), change.max()
    threshold = min(max(SETTINGS.onset_share * min(peak, 1.0), 5 * noise), 0.5 * peak)
    return per_cycle + first_true(change >= threshold, 0)


def _cycle_change(signals: Floats, per_cycle: float, cycles: int = 1) -> Floats:
    """The largest difference of any phase from some cycles before, for samples that have those."""
    lag = math.ceil(cycles * per_cycle)
    if lag == cycles * per_cycle:
        earlier = signals[:, :-lag]
    else:
        share = lag - cycles * per_cycle
        earlier = between_samples(signals[:, : 1 - lag], share, math.tau / per_cycle)
    return np.asarray(np.abs(signals[:, lag:] - earlier).max(axis=0))


def first_current_s(dft: SlidingDft) -> float | None:
    """When a segment that starts with no current first has any, even just a closing surge."""
    waveforms = dft.waveforms
    starts_dead = dft.currents_start_dead or dft.voltages_start_dead
    if dft.amps[:, 0].min() > 2.5 * dft.noise_a and not starts_dead:
        return None
    lead, per_cycle = (
        waveforms.index(SETTINGS.max_pretrigger_s),
        waveforms.rate_hz / dft.frequency_hz,
    )
    amps = np.abs(waveforms.currents_a[:, :lead]).max(axis=0)
    if amps.max() <= SETTINGS.closing_steps * waveforms.current_step_a:
        return None
    rise = None
    if waveforms.voltages_v is not None:  # on the line side it is the clearer of the two
        rise = _rise_from_zero(np.abs(waveforms.voltages_v[:, :lead]).max(axis=0), per_cycle)
    if rise is None:
        rise = _rise_from_zero(amps, per_cycle)
    elif (
        amps[rise : rise + int(per_cycle)].max()
        < SETTINGS.closing_surge_factor * amps[: int(0.9 * rise) + 1].max()
    ):
        return None  # the remote end closed
    return None if rise is None else (rise - 0.5) / waveforms.rate_hz


def _rise_from_zero(sizes: Floats, per_cycle: float) -> int | None:
    rise = _first_rise(sizes, per_cycle)
    if rise is None or rise < per_cycle / 8:
        return None
    return (
        rise
        if sizes[: int(0.8 * rise) + 1].max() < 2 * SETTINGS.sure_change_share * sizes.max()
        else None
    )


def _early_onset_s(dft: SlidingDft) -> float:
    """An onset too near the first sample to have a whole cycle before it; 0 if none is seen."""
    if dft.currents_start_dead and (found_s := first_current_s(dft)):
        return found_s
    # The samples leave the sine that they were following.
    head = dft.signals[:, : 2 * SAMPLES]
    kinks = np.abs(notched(head))
    sizes = np.abs(head).reshape(-1, 3 * head.shape[1]).max(axis=1)
    kinks = (kinks / np.maximum(np.repeat(sizes, 3), 1e-9)[:, None]).max(axis=0)
    first = first_true(kinks > max(0.3 * kinks.max(), 0.03), 0)
    if first < 2 or kinks[: first - 1].max() > 0.15 * kinks.max():
        return 0.0
    amps = np.abs(dft.signals[:3, : first + SAMPLES]).max(axis=0)
    grew = amps[first + 1 :].max() > 1.2 * amps[: first + 1].max()  # else the kink is its end
    return dft.sample_s(first + 1.5) if grew else 0.0


def interruption_s(dft: SlidingDft, row: int, window: int) -> float:
    """When a phase's current stopped, given the first cycle that is nearly free of it.

    By its slope, which is steepest at the last current zero and is small in a CT's tail.
    """
    first = max(window * STEP - SAMPLES, 0)
    current = dft.signals[row, first : window * STEP + SAMPLES]
    slopes = np.abs(current[1:] - current[:-1])
    flowing = np.flatnonzero(slopes >= SETTINGS.flowing_slope_share * slopes.max())
    return dft.sample_s(first + int(flowing[-1]) + 1)


def recovery_s(dft: SlidingDft, window: int) -> float:
    """When a disturbance ended with no opening here, given the first cycle nearly free of it."""
    first = max(window * STEP - SAMPLES, 0)
    slopes = np.diff(dft.signals[:, first : window * STEP + 2 * SAMPLES])
    change = np.abs(slopes[:, :-SAMPLES] - slopes[:, SAMPLES:])
    if not change.size:
        return dft.window_s(window)
    by_voltage = dft.has_voltages and change[:3].max() < 2 * dft.noise_a
    largest = (change[3:] if by_voltage else change[:3]).max(axis=0)
    last = int(np.flatnonzero(largest >= SETTINGS.flowing_slope_share * largest.max())[-1])
    return dft.sample_s(first + last + 1)


def steady_interval(
    dft: SlidingDft, inception_s: float, until_s: float
) -> tuple[float, float | None]:
    """How long a fault's currents took to settle, and when they next jumped, if they did.

    A jump is the fault evolving, or a pole opening at some end.
    """
    first, stop = dft.sample_at(inception_s) + 1, dft.sample_at(until_s)
    currents = dft.signals[:3, first:stop]
    slopes = currents[:, 2:] - currents[:, :-2]  # nearly free of the decaying offset
    if slopes.shape[1] <= SAMPLES + 2:
        return 0.0, None
    change = _cycle_change(slopes, SAMPLES)
    sizes = np.abs(slopes).max(axis=0)
    size = np.maximum.accumulate(sizes)[SAMPLES - 1 : -1]
    recent = running_max(sizes[: -1 - SAMPLES // 2], SAMPLES // 2)
    is_steady = (change < SETTINGS.unsettled_share * size) & (
        recent > SETTINGS.unsettled_share * size
    )
    steady = [(a, b) for a, b in runs(is_steady) if b - a >= SETTINGS.min_steady_samples]
    if not steady:
        return 0.0, None
    settled = _first_lasting(steady, slopes)
    settling_s = dft.sample_s(first + settled) - inception_s if settled > 1 else 0.0
    change, size = change[settled:], size[settled:]
    # An arc is never quite steady, so a jump must also stand out from the half cycle before.
    half, lag = SAMPLES // 2, 2
    padded = np.concatenate(
        (np.full(half + lag - 1, change[: SETTINGS.min_steady_samples].max()), change[:-lag])
    )
    usual = running_max(padded, half)
    limit = np.maximum(np.maximum(SETTINGS.min_step_share * size, 3 * usual), 3 * dft.noise_a)
    step = first_true(change > np.minimum(limit, 2 * SETTINGS.unsettled_share * size), -1)
    if step < 0:
        return settling_s, None
    return settling_s, dft.sample_s(first + 2 + SAMPLES + settled + step - 1.5)


def _first_lasting(steady: list[tuple[int, int]], slopes: Floats) -> int:
    """The start of the first steady run, unless a bouncing contact only made it by chance.

    A short run is real only if the fault then spread to new phases: no breaker is that quick.
    """
    start, stop = steady[0]
    if stop - start >= SETTINGS.max_chance_steady_samples:
        return start
    lasting = next((a for a, b in steady if b - a > max(stop - start, SAMPLES // 2)), start)
    parts = (slice(stop + SAMPLES), slice(lasting, lasting + SAMPLES))
    peaks = np.array([np.abs(slopes[:, part]).max(axis=1) for part in parts])
    before, after = peaks > 0.5 * peaks.max(axis=1, keepdims=True)
    return lasting if (before == after).all() else start


def _first_rise(change: Floats, per_cycle: float) -> int | None:
    """Where a change leaves the noise of its own first samples, if it clearly does."""
    if len(change) < 3:
        return None
    peak = float(change.max())
    sure = first_true(change > SETTINGS.sure_change_share * peak, 0)
    quiet = change[: max(sure - math.ceil(per_cycle / 4), 1)]
    noise = float(np.sort(quiet)[int(0.8 * len(quiet))])
    if peak <= 6 * noise:
        return None
    sure = first_true(change > max(SETTINGS.sure_change_share * peak, 4 * noise), 0)
    limit = max(2 * noise, SETTINGS.first_change_share * peak)
    # A fault's first swing passes through zero again, so one quiet sample is not the start.
    reach, earliest = max(1, round(per_cycle / 16)), sure - per_cycle / 2
    while sure > max(earliest, 0):
        before = np.flatnonzero(change[max(sure - reach, 0) : sure] > limit)
        if not len(before):
            break
        sure = max(sure - reach, 0) + int(before[0])
    return sure
