"""A stretch boiled down to 16 samples and four overlapping phasors a cycle.

A hop is a quarter cycle; the phasors at hop k are those of the cycle that starts there. Rows are
in the order of rotation, so B and C change places on an ACB system.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from faultcause.pipeline.core import Complexes, Flags, Floats, Waveforms
from faultcause.pipeline.dsp import block_means, interpolate, median, to_sequences

SAMPLES = 16  # a cycle
HOPS = 4  # a cycle
PER_HOP = SAMPLES // HOPS
NOTCH = 2 * math.cos(math.tau / SAMPLES)

_TURNS = np.exp(-2j * np.pi * np.arange(SAMPLES) / SAMPLES) * math.sqrt(2) / SAMPLES
_HOP_KERNEL = np.array([_TURNS[:PER_HOP].real, _TURNS[:PER_HOP].imag]).T.copy()
_RETUNE = 0.002  # a frequency this far off leaks 0.1% into the negative sequence
_FARTHEST = 0.1  # from the nominal frequency; more is a phase jump or ringing
_NOISE_ALONE = 0.33  # share of the fundamental; noise has 0.13, and a half-cycle flash 0.5
_ROUGH = 8.0  # the power that passes the notch, against the fundamental; noise has 40
_MOST_WANDER = 0.02
_RESOLUTION = 1e-4  # of the largest current: a 16-bit recorder that is a third full


@dataclass(frozen=True, eq=False)
class Trace:
    """The currents in rows 0 to 2 of `signals` and `phasors`, then the voltages if any."""

    waveforms: Waveforms
    frequency_hz: float
    first_s: float  # the time of the first of `signals`
    signals: Floats
    phasors: Complexes

    @property
    def hops(self) -> int:
        return int(self.phasors.shape[1])

    @property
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
    def volts(self) -> Floats:
        """To earth; no rows in a record of currents alone."""
        return np.abs(self.phasors[3:])

    @cached_property
    def line_volts(self) -> Floats:
        """Between phases, over √3, so that they compare with `volts`."""
        return np.abs(self.phasors[3:] - self.phasors[[4, 5, 3]]) / math.sqrt(3)

    @cached_property
    def current_sequences(self) -> Complexes:
        return to_sequences(self.phasors[:3])

    @cached_property
    def voltage_sequences(self) -> Complexes:
        return to_sequences(self.phasors[3:])

    @cached_property
    def noise_a(self) -> float:
        """A current phasor this small may be nothing at all."""
        largest = float(self.amps.max())
        steps = np.abs(self.amps[:, HOPS:] - self.amps[:, :-HOPS]).max(axis=0)
        wander = 4 * float(np.sort(steps)[len(steps) // 5]) if len(steps) else 0.0
        if self._is_noise():
            return max(largest, 1e-9)
        # A short record may hold no quiet cycles, and then wander is no measure of noise.
        if wander > _MOST_WANDER * largest:
            wander = min(wander, max(_MOST_WANDER * largest, self._broadband_a()))
        return max(wander, _RESOLUTION * largest, 1e-9)

    def _broadband_a(self) -> float:
        """Near the RMS of white noise, which is about the largest phasor that it makes."""
        return median(np.abs(notched(self.signals[:3]))) * 0.6

    def _is_noise(self) -> bool:
        """Even the largest cycles of current are rough, and mostly not the fundamental."""
        row, hop = divmod(int(self.amps.argmax()), self.hops)
        first, stop = max(hop - HOPS, 0), min(hop + HOPS + 1, self.hops)
        signal = self.signals[row : row + 1, first * PER_HOP : (stop - 1) * PER_HOP + SAMPLES]
        fundamental = float(np.square(self.amps[row, first:stop]).mean())
        rough = float(np.square(notched(signal)).mean()) > _ROUGH * fundamental
        return rough and fundamental < _NOISE_ALONE * float(signal.var())

    def hop_s(self, hop: float) -> float:
        return self.sample_s(hop * PER_HOP)

    def sample_s(self, sample: float) -> float:
        return self.first_s + sample / (SAMPLES * self.frequency_hz)

    def sample_at(self, time_s: float) -> int:
        """The first sample at or after a time."""
        return max(0, math.ceil((time_s - self.first_s) * SAMPLES * self.frequency_hz))

    def hop_at(self, time_s: float) -> int:
        """The first hop at or after a time, kept inside the trace."""
        return min(math.ceil(self.sample_at(time_s) / PER_HOP), self.hops - 1)

    def frequency_over(self, first: int, last: int) -> float:
        """The frequency between two hops of undisturbed load."""
        if last - first < HOPS // 2:
            return self.frequency_hz
        found = self.voltage_sequences if self.has_voltages else self.current_sequences
        turned_rad = float(
            np.angle(found[1, first + 1 : last + 1] * found[1, first:last].conj()).sum()
        )
        return self.frequency_hz * (1 + turned_rad / math.tau * HOPS / (last - first))


def make_trace(waveforms: Waveforms, known_hz: float | None = None) -> Trace | None:
    """At the frequency that is known, or else measured. None if it would not hold two phasors."""
    nominal_hz = waveforms.frequency_hz
    if waveforms.duration_s * nominal_hz < 1.4:
        return None
    size = max(1, int(waveforms.rate_hz / (SAMPLES * nominal_hz)))
    sets = [found for found in (waveforms.currents_a, waveforms.voltages_v) if found is not None]
    means = np.concatenate([block_means(found, size)[_rows(waveforms)] for found in sets])
    if known_hz:
        return _resample(waveforms, means, size, known_hz)
    trace = _resample(waveforms, means, size, nominal_hz)
    measured_hz = _steady_frequency_hz(trace)
    if _RETUNE < abs(measured_hz / nominal_hz - 1) < _FARTHEST:
        return _resample(waveforms, means, size, measured_hz)
    return trace


def notched(signals: Floats) -> Floats:
    """A trace's signals without their fundamental, and so without their first and last sample."""
    return signals[:, 2:] - NOTCH * signals[:, 1:-1] + signals[:, :-2]


def first_true(flags: Flags, default: int) -> int:
    index = int(flags.argmax()) if len(flags) else 0
    return index if len(flags) and flags[index] else default


def widen(flags: Flags, hops: int) -> Flags:
    """True wherever a true value is within some hops."""
    return np.convolve(flags, np.ones(2 * hops + 1))[hops : hops + len(flags)] > 0


def _rows(waveforms: Waveforms) -> list[int]:
    return [0, 2, 1] if waveforms.reverse_rotation else [0, 1, 2]


def _resample(waveforms: Waveforms, means: Floats, size: int, frequency_hz: float) -> Trace:
    step = waveforms.rate_hz / size / (SAMPLES * frequency_hz)
    count = (int((means.shape[1] - 1) / step + 1e-6) + 1) // PER_HOP * PER_HOP
    if abs(step - 1) < 1e-9:
        signals = means[:, :count]
    else:
        known = np.arange(means.shape[1], dtype=float)
        signals = interpolate(
            means, known, np.arange(count, dtype=np.float64) * step, math.tau / SAMPLES / step
        )
    parts = (signals.reshape(len(signals), -1, PER_HOP) @ _HOP_KERNEL).view(complex)[..., 0]
    parts *= np.resize([1, -1j, -1, 1j], parts.shape[1])
    halves = parts[:, 1:] + parts[:, :-1]
    first_s = (size - 1) / 2 / waveforms.rate_hz
    return Trace(waveforms, frequency_hz, first_s, signals, halves[:, 2:] + halves[:, :-2])


def _steady_frequency_hz(trace: Trace) -> float:
    """From the first cycles in which the positive sequence is large and keeps its size."""
    found = trace.voltage_sequences if trace.has_voltages else trace.current_sequences
    size = np.abs(found[1])
    steady = np.abs(size[HOPS:] - size[:-HOPS]) < 0.01 * size[HOPS:]
    steady &= size[HOPS:] > (0.5 if trace.has_voltages else 0.002) * size.max()
    hops = np.flatnonzero(steady)[: 4 * HOPS]
    if not len(hops):
        return trace.frequency_hz
    turns = np.sort(np.angle(found[1, hops + HOPS] * found[1, hops].conj())) / math.tau
    return trace.frequency_hz * (1 + float(turns[len(turns) // 2]))
