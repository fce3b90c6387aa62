"""The instants at which a disturbance begins, changes and ends."""

import math

import numpy as np

from faultcause.pipeline.core import Floats
from faultcause.pipeline.detection.sliding_dft import (
    HOPS,
    PER_HOP,
    SAMPLES,
    Trace,
    first_true,
    notched,
)
from faultcause.pipeline.dsp import block_means, interpolate, runs, windows

_FINEST_PER_CYCLE = 256  # finer samples add time and noise, but no precision that anyone uses
_SURE = 0.15  # of the disturbance's peak: well clear of precursors
_TRACE_OF_IT = 0.01
_STILL_FLOWING = 0.25  # of the steepest slope in the last cycle of current
_UNSETTLED = 0.3  # change from cycle to cycle, against the fault's own size
_CALM_SAMPLES = 6  # longer than a jump's own sine stays near zero
_CHANCE_SAMPLES = 3 * SAMPLES // 4
_INVOLVED = 0.5  # of the largest phase's swing
_LEAST_STEP = 0.04
_NOTHING = 0.04
_SURGE = 1.5  # times the largest sample of noise
_LONGEST_LEAD_S = 1.0  # that recorders keep before their trigger


def onset_s(trace: Trace, hop: int, lag_cycles: int = 1) -> float | None:
    """When the change began that the cycle at `hop` is the first to show; None if it is not sharp.

    Each sample is compared with one some whole cycles earlier, which cancels load and harmonics.
    """
    if hop <= HOPS:
        early_s = early_onset_s(trace)
        if hop <= 1 or 0 < early_s < trace.hop_s(HOPS + 0.5):
            return early_s
    waveforms, cycle_s = trace.waveforms, 1 / trace.frequency_hz
    size = max(1, int(waveforms.rate_hz * cycle_s / _FINEST_PER_CYCLE))
    per_cycle = waveforms.rate_hz * cycle_s / size
    lag = math.ceil(lag_cycles * per_cycle)
    start = waveforms.index(trace.hop_s(hop) - (lag_cycles + 0.75) * cycle_s)
    stop = waveforms.index(trace.hop_s(hop) + 1.75 * cycle_s)
    found = []
    for signals in (waveforms.currents_a, waveforms.voltages_v):
        if signals is not None:
            means = block_means(signals[:, start:stop], size)
            places = np.arange(means.shape[1], dtype=float)
            back = places[lag:] - lag_cycles * per_cycle
            earlier = interpolate(means, places, back, math.tau / per_cycle)
            found.append(_first_rise(np.abs(means[:, lag:] - earlier).max(axis=0), per_cycle))
    times_s = [(start + (lag + i) * size - 0.5) / waveforms.rate_hz for i in found if i is not None]
    if len(times_s) == 2 and abs(times_s[0] - times_s[1]) > cycle_s / 4:
        # One of them is a glitch; the hop is the first to hold about a third of a cycle of fault.
        return min(times_s, key=lambda time_s: abs(time_s - trace.hop_s(hop) - 0.6 * cycle_s))
    return min(times_s, default=None)


def starts_dead(signals: Floats) -> bool:
    """Whether three phases hold nothing in their first samples, though they do soon after."""
    return bool(np.abs(signals[:, :2]).max() < _NOTHING * np.abs(signals[:, : 3 * SAMPLES]).max())


def first_current_s(trace: Trace) -> float | None:
    """When a stretch that starts with no current first has any, be it only a closing's surge."""
    waveforms = trace.waveforms
    if trace.amps[:, 0].min() > 2.5 * trace.noise_a and not any(
        map(starts_dead, np.split(trace.signals, len(trace.signals) // 3))
    ):
        return None
    lead, per_cycle = waveforms.index(_LONGEST_LEAD_S), waveforms.rate_hz / trace.frequency_hz
    amps = np.abs(waveforms.currents_a[:, :lead]).max(axis=0)
    rise = None
    if waveforms.voltages_v is not None:  # on the line side it is the clearer of the two
        rise = _out_of_nothing(np.abs(waveforms.voltages_v[:, :lead]).max(axis=0), per_cycle)
    if rise is None:
        rise = _out_of_nothing(amps, per_cycle)
    elif amps[rise : rise + int(per_cycle)].max() < _SURGE * amps[: int(0.9 * rise) + 1].max():
        return None  # the other end closed
    return None if rise is None else (rise - 0.5) / waveforms.rate_hz


def _out_of_nothing(sizes: Floats, per_cycle: float) -> int | None:
    rise = _first_rise(sizes, per_cycle)
    if rise is None or rise < per_cycle / 8:
        return None
    return rise if sizes[: int(0.8 * rise) + 1].max() < 2 * _SURE * sizes.max() else None


def early_onset_s(trace: Trace) -> float:
    """An onset too near the first sample to have a whole cycle before it; 0 if none is seen."""
    if starts_dead(trace.signals[:3]) and (found_s := first_current_s(trace)):
        return found_s
    # The samples leave the sine that they were following.
    head = trace.signals[:, : 2 * SAMPLES]
    kinks = np.abs(notched(head))
    sizes = np.abs(head).reshape(-1, 3 * head.shape[1]).max(axis=1)
    kinks = (kinks / np.maximum(np.repeat(sizes, 3), 1e-9)[:, None]).max(axis=0)
    first = first_true(kinks > max(0.3 * kinks.max(), 0.03), 0)
    if first < 2 or kinks[: first - 1].max() > 0.15 * kinks.max():
        return 0.0
    amps = np.abs(trace.signals[:3, : first + SAMPLES]).max(axis=0)
    grew = amps[first + 1 :].max() > 1.2 * amps[: first + 1].max()  # else the kink is its end
    return trace.sample_s(first + 1.5) if grew else 0.0


def interruption_s(trace: Trace, row: int, hop: int) -> float:
    """When a phase's current stopped, given the first cycle that is nearly free of it.

    By its slope, which is steepest at the last current zero and is small in a CT's tail.
    """
    first = max(hop * PER_HOP - SAMPLES, 0)
    slopes = np.abs(np.diff(trace.signals[row, first : hop * PER_HOP + SAMPLES]))
    flowing = np.flatnonzero(slopes >= _STILL_FLOWING * slopes.max())
    return trace.sample_s(first + int(flowing[-1]) + 1)


def recovery_s(trace: Trace, hop: int) -> float:
    """When a disturbance ended with no opening here, given the first cycle nearly free of it."""
    first = max(hop * PER_HOP - SAMPLES, 0)
    slopes = np.diff(trace.signals[:, first : hop * PER_HOP + 2 * SAMPLES])
    change = np.abs(slopes[:, :-SAMPLES] - slopes[:, SAMPLES:])
    if not change.size:
        return trace.hop_s(hop)
    by_voltage = trace.has_voltages and change[:3].max() < 2 * trace.noise_a
    largest = (change[3:] if by_voltage else change[:3]).max(axis=0)
    last = int(np.flatnonzero(largest >= _STILL_FLOWING * largest.max())[-1])
    return trace.sample_s(first + last + 1)


def steady_span(trace: Trace, inception_s: float, until_s: float) -> tuple[float, float | None]:
    """How long a fault's currents took to settle, and when they next jumped, if they did.

    A jump is the fault evolving, or a pole opening at some end.
    """
    first, stop = trace.sample_at(inception_s) + 1, trace.sample_at(until_s)
    currents = trace.signals[:3, first:stop]
    swings = currents[:, 2:] - currents[:, :-2]  # all but free of the decaying offset
    if swings.shape[1] <= SAMPLES + 2:
        return 0.0, None
    change = np.abs(swings[:, SAMPLES:] - swings[:, :-SAMPLES]).max(axis=0)
    sizes = np.abs(swings).max(axis=0)
    size = np.maximum.accumulate(sizes)[SAMPLES - 1 : -1]
    lately = windows(sizes[: -1 - SAMPLES // 2], SAMPLES // 2)
    is_calm = (change < _UNSETTLED * size) & (lately.max(axis=1) > _UNSETTLED * size)  # not a lull
    calm = [(a, b) for a, b in runs(is_calm) if b - a >= _CALM_SAMPLES]
    if not calm:
        return 0.0, None
    settled = _first_lasting(calm, np.abs(swings))
    settling_s = trace.sample_s(first + settled) - inception_s if settled > 1 else 0.0
    change, size = change[settled:], size[settled:]
    # An arc is never quite steady, so a jump must also stand out from the half cycle before.
    half, lag = SAMPLES // 2, 2
    padded = np.concatenate((np.full(half + lag - 1, change[:_CALM_SAMPLES].max()), change[:-lag]))
    usual = windows(padded, half).max(axis=1)
    limit = np.maximum(np.maximum(_LEAST_STEP * size, 3 * usual), 3 * trace.noise_a)
    step = first_true(change > np.minimum(limit, 2 * _UNSETTLED * size), -1)
    if step < 0:
        return settling_s, None
    return settling_s, trace.sample_s(first + 2 + SAMPLES + settled + step - 1.5)


def _first_lasting(calm: list[tuple[int, int]], swings: Floats) -> int:
    """The start of the first calm run, unless a bouncing contact only made it by chance.

    No breaker is quick enough to end a run so soon, and a fault that spreads takes in new phases.
    """
    start, stop = calm[0]
    lasting = next((a for a, b in calm if b - a > max(stop - start, SAMPLES // 2)), start)
    if stop - start >= _CHANCE_SAMPLES:
        return start
    parts = (slice(stop + SAMPLES), slice(lasting, lasting + SAMPLES))
    peaks = np.array([swings[:, part].max(axis=1) for part in parts])
    before, after = peaks > _INVOLVED * peaks.max(axis=1, keepdims=True)
    return lasting if (before == after).all() else start


def _first_rise(change: Floats, per_cycle: float) -> int | None:
    """Where a change leaves the noise of its own first samples, if it clearly does."""
    if len(change) < 3:
        return None
    peak = float(change.max())
    sure = first_true(change > _SURE * peak, 0)
    quiet = change[: max(sure - math.ceil(per_cycle / 4), 1)]
    noise = float(np.sort(quiet)[int(0.8 * len(quiet))])
    if peak <= 6 * noise:
        return None
    sure = first_true(change > max(_SURE * peak, 4 * noise), 0)
    limit = max(2 * noise, _TRACE_OF_IT * peak)
    # A fault's first swing passes through zero again, so one quiet sample is not the start.
    reach, earliest = max(1, round(per_cycle / 16)), sure - per_cycle / 2
    while sure > max(earliest, 0):
        before = np.flatnonzero(change[max(sure - reach, 0) : sure] > limit)
        if not len(before):
            break
        sure = max(sure - reach, 0) + int(before[0])
    return sure
