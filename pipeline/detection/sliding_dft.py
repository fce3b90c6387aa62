"""A one-cycle DFT that slides along a segment in steps of a quarter cycle.

Window k is the cycle that starts k quarter cycles after the first sample. Rows are in the order
of rotation, so B and C change places on an ACB system.
"""

import math
from functools import cached_property

import numpy as np

from faultcause.pipeline.core import Complexes, Flags, Floats, Waveforms, frozen
from faultcause.pipeline.detection.settings import SETTINGS
from faultcause.pipeline.dsp import (
    Interpolation,
    apply_kernel,
    block_means,
    median,
    phasor_kernel,
    to_sequences,
)

SAMPLES = 16  # in a cycle, after resampling
CYCLE = 4  # windows that start in one cycle
STEP = SAMPLES // CYCLE  # samples from one window to the next
SAMPLE_RAD = math.tau / SAMPLES
NOTCH = 2 * math.cos(SAMPLE_RAD)
_QUARTER_TURNS = np.array([1, -1j, -1, 1j])


@frozen(eq=False)
class SlidingDft:
    """Rows 0 to 2 of `signals` and `phasors` are the currents; the voltages follow, if any."""

    waveforms: Waveforms
    frequency_hz: float
    first_s: float  # the time of the first sample of `signals`
    signals: Floats
    phasors: Complexes

    @cached_property
    def windows(self) -> int:
        return int(self.phasors.shape[1])

    @cached_property
    def has_voltages(self) -> bool:
        return len(self.phasors) > 3

    @property
    def rows(self) -> list[int]:
        """The row in the waveforms of each phase here."""
        return _rows(self.waveforms)

    @cached_property
    def amps(self) -> Floats:
        return np.abs(self.phasors[:3])

    @cached_property
    def most_a(self) -> Floats:
        """The largest phase current in each window."""
        return np.asarray(self.amps.max(axis=0))

    @cached_property
    def middle_a(self) -> Floats:
        """The second largest."""
        return middle_of(self.amps)

    @cached_property
    def peak_a(self) -> float:
        """The largest in any window."""
        return float(self.most_a.max())

    @cached_property
    def volts(self) -> Floats:
        """To earth; no rows in a record of currents alone."""
        return np.abs(self.phasors[3:])

    @cached_property
    def line_volts(self) -> Floats:
        """Between phases, divided by √3 so that they compare with `volts`."""
        return np.abs(self.phasors[3:] - self.phasors.take((4, 5, 3), axis=0)) / math.sqrt(3)

    @cached_property
    def current_sequences(self) -> Complexes:
        return to_sequences(self.phasors[:3])

    @cached_property
    def voltage_sequences(self) -> Complexes:
        return to_sequences(self.phasors[3:])

    @cached_property
    def sequence_amps(self) -> Floats:
        """The sizes of the zero, positive and negative sequence."""
        return np.abs(self.current_sequences)

    @cached_property
    def sequence_volts(self) -> Floats:
        return np.abs(self.voltage_sequences)

    @cached_property
    def currents_start_dead(self) -> bool:
        return _starts_dead(self.signals[:3])

    @cached_property
    def voltages_start_dead(self) -> bool:
        """False if there are none."""
        return self.has_voltages and _starts_dead(self.signals[3:])

    @cached_property
    def noise_a(self) -> float:
        """The largest current phasor that noise alone may give."""
        largest = self.peak_a
        steps = np.abs(self.amps[:, CYCLE:] - self.amps[:, :-CYCLE]).max(axis=0)
        variation = 4 * float(np.sort(steps)[len(steps) // 5]) if len(steps) else 0.0
        if self._is_noise():
            return max(largest, 1e-9)
        # A short record may be mostly fault, and then the variation is not noise.
        if len(steps):
            at_start = 8 * float(steps[: CYCLE // 2].max())
            variation = min(variation, max(at_start, SETTINGS.ct_tail_share * largest))
        if variation > SETTINGS.max_noise_share * largest:
            broadband_a = 0.6 * median(np.abs(notched(self.signals[:3])))
            variation = min(variation, max(SETTINGS.max_noise_share * largest, broadband_a))
        flicker_a = SETTINGS.converter_steps * self.waveforms.current_step_a
        return max(variation, flicker_a, SETTINGS.resolution_share * largest, 1e-9)

    def _is_noise(self) -> bool:
        """Even the largest cycles of current hold little of the fundamental."""
        row, window = divmod(int(self.amps.argmax()), self.windows)
        first, stop = max(window - CYCLE, 0), min(window + CYCLE + 1, self.windows)
        signal = self.signals[row : row + 1, first * STEP : (stop - 1) * STEP + SAMPLES]
        fundamental = _power(self.amps[row, first:stop])
        rough = _power(notched(signal)) > SETTINGS.noise_roughness * fundamental
        return rough and fundamental < SETTINGS.noise_fundamental_share * float(signal.var())

    def window_s(self, window: float) -> float:
        return self.sample_s(window * STEP)

    def sample_s(self, sample: float) -> float:
        return self.first_s + sample / (SAMPLES * self.frequency_hz)

    def sample_at(self, time_s: float) -> int:
        """The first sample at or after a time."""
        return max(0, math.ceil((time_s - self.first_s) * SAMPLES * self.frequency_hz))

    def window_at(self, time_s: float) -> int:
        """The first window that starts at or after a time, or else the last one."""
        return min(math.ceil(self.sample_at(time_s) / STEP), self.windows - 1)

    def frequency_over(self, first: int, last: int) -> float:
        """The frequency between two windows of undisturbed load."""
        if last - first < CYCLE // 2:
            return self.frequency_hz
        positive = (self.voltage_sequences if self.has_voltages else self.current_sequences)[1]
        turns_rad = np.angle(positive[first + 1 : last + 1] * positive[first:last].conj())
        return self.frequency_hz * (1 + float(turns_rad.sum()) / math.tau * CYCLE / (last - first))


def sliding_dft(waveforms: Waveforms, known_hz: float | None = None) -> SlidingDft | None:
    """At the known frequency, or else the measured one. None if two windows would not fit."""
    nominal_hz = waveforms.frequency_hz
    if waveforms.duration_s * nominal_hz < 1.4:
        return None
    size = max(1, int(waveforms.rate_hz / (SAMPLES * nominal_hz)))
    sets = [found for found in (waveforms.currents_a, waveforms.voltages_v) if found is not None]
    rows = _rows(waveforms)
    means = np.concatenate([block_means(found, size).take(rows, axis=0) for found in sets])
    if known_hz:
        return _transform(waveforms, means, size, known_hz)
    dft = _transform(waveforms, means, size, nominal_hz)
    measured_hz = _steady_frequency_hz(dft)
    offset = abs(measured_hz / nominal_hz - 1)
    if SETTINGS.retune_share < offset < SETTINGS.max_frequency_offset_share:
        return _transform(waveforms, means, size, measured_hz)
    return dft


def notched(signals: Floats) -> Floats:
    """Resampled signals without their fundamental. The first and last sample are lost."""
    return signals[:, 2:] - NOTCH * signals[:, 1:-1] + signals[:, :-2]


def first_true(flags: Flags, default: int) -> int:
    index = int(flags.argmax()) if len(flags) else 0
    return index if len(flags) and flags[index] else default


def middle_of(phases: Floats) -> Floats:
    """The median of three rows."""
    a, b, c = phases
    return np.asarray(np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c)))


def _power(values: Floats) -> float:
    return float(np.vdot(values, values)) / values.size


def _starts_dead(signals: Floats) -> bool:
    """Whether three phases are zero in their first samples, but not soon after."""
    sizes = np.abs(signals[:, : 3 * SAMPLES])
    return bool(sizes[:, :2].max() < SETTINGS.zero_signal_share * sizes.max())


def _rows(waveforms: Waveforms) -> list[int]:
    return [0, 2, 1] if waveforms.reverse_rotation else [0, 1, 2]


def _transform(waveforms: Waveforms, means: Floats, size: int, frequency_hz: float) -> SlidingDft:
    step = waveforms.rate_hz / size / (SAMPLES * frequency_hz)
    count = (int((means.shape[1] - 1) / step + 1e-6) + 1) // STEP * STEP
    if abs(step - 1) < 1e-9:
        signals = means[:, :count]
    else:
        wanted = np.arange(count, dtype=np.float64) * step
        signals = Interpolation.even(means.shape[1], wanted, SAMPLE_RAD / step).of(means)
    # Each quarter cycle is summed once, and four neighbouring sums make a window.
    quarter_kernel = phasor_kernel(SAMPLES, SAMPLE_RAD)[:STEP]
    quarters = apply_kernel(signals.reshape(len(signals), -1, STEP), quarter_kernel)[..., 0]
    quarters *= _QUARTER_TURNS[np.arange(quarters.shape[1]) & 3]
    halves = quarters[:, 1:] + quarters[:, :-1]
    first_s = (size - 1) / 2 / waveforms.rate_hz
    return SlidingDft(waveforms, frequency_hz, first_s, signals, halves[:, 2:] + halves[:, :-2])


def _steady_frequency_hz(dft: SlidingDft) -> float:
    """From the first cycles in which the positive sequence is large and keeps its size."""
    positive = (dft.voltage_sequences if dft.has_voltages else dft.current_sequences)[1]
    size = np.abs(positive)
    steady = np.abs(size[CYCLE:] - size[:-CYCLE]) < 0.01 * size[CYCLE:]
    steady &= size[CYCLE:] > (0.5 if dft.has_voltages else 0.002) * size.max()
    windows = np.flatnonzero(steady)[: 4 * CYCLE]
    if not len(windows):
        return dft.frequency_hz
    turns = np.sort(np.angle(positive[windows + CYCLE] * positive[windows].conj())) / math.tau
    return dft.frequency_hz * (1 + float(turns[len(turns) // 2]))
