"""The channel check: one phasor a cycle of any channel, to confirm what its label claims."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from faultcause.pipeline.channels.sampling import TimeSegment, thinned
from faultcause.pipeline.channels.sets import PhaseSet
from faultcause.pipeline.channels.settings import SETTINGS
from faultcause.pipeline.core import Complexes, Flags, Floats, Record
from faultcause.pipeline.dsp import apply_kernel, phasor_kernel


class ChannelCheck:
    """The phasors of a record's channels, each worked out when it is first asked for."""

    def __init__(
        self, record: Record, segments: Sequence[TimeSegment], frequency_hz: float
    ) -> None:
        self.record = record
        self.frequency_hz = frequency_hz
        self._segments = [s for s in segments if self._cycles(s)]
        self._found: dict[int, tuple[Complexes, bool]] = {}
        self.cycles = sum(map(self._cycles, self._segments))
        self.has_cycles = self.cycles >= SETTINGS.fewest_cycles

    def phasors(self, channel: int) -> Complexes:
        """RMS phasors of successive cycles. Angles compare only within a cycle; see `turn`."""
        return self._measure(channel)[0]

    @cached_property
    def turn(self) -> Complexes:
        """The factor for each cycle that refers its phasors to the record's first sample."""
        starts_s = [
            self.record.time_s[s.first]
            + np.arange(self._cycles(s)) * (self._stride(s) * self._cycle(s) / s.rate_hz)
            for s in self._segments
        ]
        return np.asarray(np.exp(-1j * math.tau * self.frequency_hz * np.concatenate(starts_s)))

    def is_wave(self, channel: int) -> bool:
        """Whether the channel ever holds the power frequency, and not just noise or a level."""
        return self._measure(channel)[1]

    def is_live(self, phase_set: PhaseSet) -> bool:
        """Whether any member holds a wave, or in a very short record any signal."""
        if self.has_cycles:
            return any(self.is_wave(index) for index in phase_set.present)
        return self.swing(phase_set) > 0

    def three_phase_cycles(self, phase_set: PhaseSet) -> Flags:
        """The cycles in which the members are waves of like size, 120° apart."""
        phasors = self.phases(phase_set)
        sizes = np.abs(phasors)
        least = np.maximum(sizes.max(axis=0) / 2, SETTINGS.loaded_share * sizes.max())
        alike = (sizes.min(axis=0) > least) & all(map(self.is_wave, phase_set.present))
        directions = phasors[:, alike] / sizes[:, alike]
        alike[alike] = np.abs(directions.sum(axis=0)) < SETTINGS.phase_angle_error_rad
        return np.asarray(alike)

    def is_three_phase(self, phase_set: PhaseSet) -> bool:
        """Whether the set is ever so for two cycles in a row."""
        cycles = self.three_phase_cycles(phase_set)
        return bool((cycles[1:] & cycles[:-1]).any())

    def swing(self, phase_set: PhaseSet) -> float:
        """The widest range of any member's samples."""
        return max(swing(self.record.analog[index].values) for index in phase_set.present)

    def phases(self, phase_set: PhaseSet) -> Complexes:
        """A set's phasors as (phases, cycles), a missing phase taken to balance the others."""
        known = {index: self.phasors(index) for index in phase_set.present}
        return np.array(
            [-sum(known.values()) if i is None else known[i] for i in phase_set.members]
        )

    def _stride(self, segment: TimeSegment) -> int:
        return max(1, int(segment.rate_hz / self.frequency_hz / SETTINGS.check_per_cycle))

    def _cycle(self, segment: TimeSegment) -> int:
        """The samples in a cycle, after thinning."""
        return max(4, round(segment.rate_hz / self.frequency_hz / self._stride(segment)))

    def _cycles(self, segment: TimeSegment) -> int:
        return math.ceil(segment.samples / self._stride(segment)) // self._cycle(segment)

    def _measure(self, channel: int) -> tuple[Complexes, bool]:
        if channel not in self._found:
            parts, wave = [np.empty(0, complex)], False
            for segment in self._segments:
                stride = self._stride(segment)
                values = thinned(self.record, channel, segment, stride, self.frequency_hz)
                cycle = self._cycle(segment)
                cycles = values[: len(values) // cycle * cycle].reshape(-1, cycle)
                step_rad = math.tau * self.frequency_hz * stride / segment.rate_hz
                kernel = phasor_kernel(cycle, step_rad, decays_cycles=(math.inf,))
                parts.append(apply_kernel(cycles, kernel)[:, 0])
                wave = wave or _holds_wave(cycles, np.abs(parts[-1]))
            self._found[channel] = np.concatenate(parts), wave
        return self._found[channel]


def swing(values: Floats) -> float:
    """The range of a channel's samples; 0 if all are missing."""
    return float(np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values)))


def converter_step(values: Floats) -> float:
    """The step of the grid that a channel's samples lie on; 0 if they lie on none."""
    picked = np.sort(values[:: len(values) // SETTINGS.step_samples + 1 | 1])
    gaps = np.diff(picked)
    gaps = gaps[gaps > 0]
    if not gaps.size:
        return 0.0
    step = float(gaps.min())
    counts = gaps / step
    on_grid = np.abs(counts - np.rint(counts)) < SETTINGS.step_error * np.minimum(counts, 10)
    return step if on_grid.all() else 0.0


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
