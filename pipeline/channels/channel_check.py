"""A coarse look at any channel, one phasor a cycle, to confirm what its label claims."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from faultcause.pipeline.channels.sampling import Stretch, thinned
from faultcause.pipeline.channels.sets import PhaseSet
from faultcause.pipeline.core import Complexes, Floats, Record

_FEWEST_CYCLES = 2
_ENOUGH_PER_CYCLE = 16
# Shares of a channel's power. Inrush, and saturated or fully offset currents, stay above them.
_FUNDAMENTAL_OF_ALL = 0.1
_FUNDAMENTAL_OF_VARYING = 0.35


class Survey:
    """The phasors of a record's channels, each worked out when it is first asked for."""

    def __init__(self, record: Record, stretches: Sequence[Stretch], frequency_hz: float) -> None:
        self.record = record
        self._frequency_hz = frequency_hz
        self._stretches = [s for s in stretches if self._cycles(s)]
        self._found: dict[int, tuple[Complexes, bool]] = {}
        cycles = sum(map(self._cycles, self._stretches))
        self.has_cycles = cycles >= _FEWEST_CYCLES  # else the signals can confirm nothing

    def phasors(self, channel: int) -> Complexes:
        """RMS phasors of successive cycles. Angles compare only within a cycle."""
        return self._look(channel)[0]

    def is_wave(self, channel: int) -> bool:
        """Whether the channel ever holds the power frequency, and not just noise or a level."""
        return self._look(channel)[1]

    def is_live(self, phase_set: PhaseSet) -> bool:
        if self.has_cycles:
            return any(self.is_wave(index) for index in phase_set.present)
        return self.swing(phase_set) > 0

    def swing(self, phase_set: PhaseSet) -> float:
        """The widest range of any member's samples."""
        values = (self.record.analog[index].values for index in phase_set.present)
        ranges = [np.fmax.reduce(row) - np.fmin.reduce(row) for row in values]
        return float(np.nan_to_num(ranges).max())

    def phases(self, phase_set: PhaseSet) -> Complexes:
        """A set's phasors as (phases, cycles), a missing phase taken to balance the others."""
        rest = -sum(self.phasors(index) for index in phase_set.present)
        return np.array([rest if i is None else self.phasors(i) for i in phase_set.members])

    def _stride(self, stretch: Stretch) -> int:
        return max(1, int(stretch.rate_hz / self._frequency_hz / _ENOUGH_PER_CYCLE))

    def _cycle(self, stretch: Stretch) -> int:
        """The samples in a cycle, after thinning."""
        return max(4, round(stretch.rate_hz / self._frequency_hz / self._stride(stretch)))

    def _cycles(self, stretch: Stretch) -> int:
        return stretch.samples // (self._stride(stretch) * self._cycle(stretch))

    def _look(self, channel: int) -> tuple[Complexes, bool]:
        if channel not in self._found:
            parts, wave = [np.empty(0, complex)], False
            for stretch in self._stretches:
                stride = self._stride(stretch)
                values = thinned(self.record, channel, stretch, stride, self._frequency_hz)
                cycle = self._cycle(stretch)
                cycles = values[: len(values) // cycle * cycle].reshape(-1, cycle)
                fit = _fundamental(cycle, math.tau * self._frequency_hz * stride / stretch.rate_hz)
                parts.append((cycles @ fit).view(complex)[:, 0])
                wave = wave or _holds_wave(cycles, np.abs(parts[-1]))
            self._found[channel] = np.concatenate(parts), wave
        return self._found[channel]


def _holds_wave(cycles: Floats, magnitudes: Floats) -> bool:
    """Judged over the cycles around the largest, since one step in a level looks like a wave."""
    largest = int(magnitudes.argmax())
    near = slice(max(largest - 2, 0), largest + 3)
    window, sizes = cycles[near], magnitudes[near]
    means = window.sum(axis=1) / window.shape[1]
    power = float(np.vdot(window, window) / window.shape[1])
    varying = power - float(means @ means)
    return float(sizes @ sizes) > max(
        _FUNDAMENTAL_OF_ALL * power, _FUNDAMENTAL_OF_VARYING * varying
    )


@lru_cache(maxsize=32)
def _fundamental(samples: int, step_rad: float) -> Floats:
    angle = step_rad * np.arange(samples)
    model = np.array([np.cos(angle), -np.sin(angle), np.ones(samples)])
    return np.ascontiguousarray(np.linalg.solve(model @ model.T, model)[:2].T / math.sqrt(2))
