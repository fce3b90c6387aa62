"""The channel check: one phasor a cycle of any channel, to confirm what its label claims."""

import math
from collections.abc import Sequence

import numpy as np

from faultcause.pipeline.channels.sampling import TimeSegment, thinned
from faultcause.pipeline.channels.sets import PhaseSet
from faultcause.pipeline.channels.settings import SETTINGS
from faultcause.pipeline.core import Complexes, Floats, Record
from faultcause.pipeline.dsp import apply_kernel, phasor_kernel


class ChannelCheck:
    """The phasors of a record's channels, each worked out when it is first asked for."""

    def __init__(
        self, record: Record, segments: Sequence[TimeSegment], frequency_hz: float
    ) -> None:
        self.record = record
        self._frequency_hz = frequency_hz
        self._segments = [s for s in segments if self._cycles(s)]
        self._found: dict[int, tuple[Complexes, bool]] = {}
        cycles = sum(map(self._cycles, self._segments))
        self.has_cycles = cycles >= SETTINGS.fewest_cycles  # else the signals can confirm nothing

    def phasors(self, channel: int) -> Complexes:
        """RMS phasors of successive cycles. Angles compare only within a cycle."""
        return self._measure(channel)[0]

    def is_wave(self, channel: int) -> bool:
        """Whether the channel ever holds the power frequency, and not just noise or a level."""
        return self._measure(channel)[1]

    def is_live(self, phase_set: PhaseSet) -> bool:
        if self.has_cycles:
            return any(self.is_wave(index) for index in phase_set.present)
        return self.swing(phase_set) > 0

    def swing(self, phase_set: PhaseSet) -> float:
        """The widest range of any member's samples."""
        return max(swing(self.record.analog[index].values) for index in phase_set.present)

    def phases(self, phase_set: PhaseSet) -> Complexes:
        """A set's phasors as (phases, cycles), a missing phase taken to balance the others."""
        rest = -sum(self.phasors(index) for index in phase_set.present)
        return np.array([rest if i is None else self.phasors(i) for i in phase_set.members])

    def _stride(self, segment: TimeSegment) -> int:
        return max(1, int(segment.rate_hz / self._frequency_hz / SETTINGS.check_per_cycle))

    def _cycle(self, segment: TimeSegment) -> int:
        """The samples in a cycle, after thinning."""
        return max(4, round(segment.rate_hz / self._frequency_hz / self._stride(segment)))

    def _cycles(self, segment: TimeSegment) -> int:
        return segment.samples // (self._stride(segment) * self._cycle(segment))

    def _measure(self, channel: int) -> tuple[Complexes, bool]:
        if channel not in self._found:
            parts, wave = [np.empty(0, complex)], False
            for segment in self._segments:
                stride = self._stride(segment)
                values = thinned(self.record, channel, segment, stride, self._frequency_hz)
                cycle = self._cycle(segment)
                cycles = values[: len(values) // cycle * cycle].reshape(-1, cycle)
                step_rad = math.tau * self._frequency_hz * stride / segment.rate_hz
                kernel = phasor_kernel(cycle, step_rad, decays_cycles=(math.inf,))
                parts.append(apply_kernel(cycles, kernel)[:, 0])
                wave = wave or _holds_wave(cycles, np.abs(parts[-1]))
            self._found[channel] = np.concatenate(parts), wave
        return self._found[channel]


def swing(values: Floats) -> float:
    """The range of a channel's samples; 0 if all are missing."""
    return float(np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values)))


def _holds_wave(cycles: Floats, magnitudes: Floats) -> bool:
    """Judged over the cycles around the largest, since one step in a level looks like a wave."""
    largest = int(magnitudes.argmax())
    near = slice(max(largest - 2, 0), largest + 3)
    window, sizes = cycles[near], magnitudes[near]
    means = window.sum(axis=1) / window.shape[1]
    power = float(np.vdot(window, window) / window.shape[1])
    varying = power - float(means @ means)
    return float(sizes @ sizes) > max(
        SETTINGS.fundamental_of_all * power, SETTINGS.fundamental_of_varying * varying
    )
