"""The channel check: one phasor a cycle of any channel, to confirm what its label claims."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.channels.sampling import TimeSegment, thinned
from faultcause.pipeline.channels.sets import Members, PhaseSet
from faultcause.pipeline.channels.settings import SETTINGS
from faultcause.pipeline.core import Complexes, Flags, Floats, Record
from faultcause.pipeline.dsp import apply_kernel, phasor_kernel


class _Cycles(NamedTuple):
    """How a segment is thinned, and cut into cycles."""

    segment: TimeSegment
    stride: int
    samples: int  # in a cycle, after thinning
    cycles: int
    kernel: Complexes

    @classmethod
    def of(cls, segment: TimeSegment, frequency_hz: float) -> "_Cycles":
        per_cycle = segment.rate_hz / frequency_hz
        stride = max(1, int(per_cycle / SETTINGS.check_per_cycle))
        samples = max(4, round(per_cycle / stride))
        cycles = math.ceil(segment.samples / stride) // samples
        kernel = phasor_kernel(samples, math.tau * stride / per_cycle, (1,), (math.inf,))
        return cls(segment, stride, samples, cycles, kernel)


class ChannelCheck:
    """The phasors of a record's channels, each worked out when it is first asked for."""

    def __init__(
        self, record: Record, segments: Sequence[TimeSegment], frequency_hz: float
    ) -> None:
        self.record = record
        self.frequency_hz = frequency_hz
        parts = (_Cycles.of(segment, frequency_hz) for segment in segments)
        self._parts = [part for part in parts if part.cycles]
        self._measured: dict[int, tuple[Complexes, list[tuple[Floats, Complexes]]]] = {}
        self._waves: dict[int, bool] = {}
        self._phases: dict[Members, Complexes] = {}
        self.cycles = sum(part.cycles for part in self._parts)
        self.has_cycles = self.cycles >= SETTINGS.fewest_cycles

    def phasors(self, channel: int) -> Complexes:
        """RMS phasors of successive cycles. Angles compare only within a cycle; see `turn`."""
        return self._measure(channel)[0]

    @cached_property
    def turn(self) -> Complexes:
        """The factor for each cycle that refers its phasors to the record's first sample."""
        starts_s = [
            self.record.time_s[segment.first]
            + np.arange(cycles) * (stride * samples / segment.rate_hz)
            for segment, stride, samples, cycles, _ in self._parts
        ]
        return np.asarray(np.exp(-1j * math.tau * self.frequency_hz * np.concatenate(starts_s)))

    def is_wave(self, channel: int) -> bool:
        """Whether the channel ever holds the power frequency, and not just noise or a level."""
        if channel not in self._waves:
            self._waves[channel] = any(_holds_wave(*part) for part in self._measure(channel)[1])
        return self._waves[channel]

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
        members = phase_set.members
        if members not in self._phases:
            known = {index: self.phasors(index) for index in phase_set.present}
            rows = [-sum(known.values()) if index is None else known[index] for index in members]
            self._phases[members] = np.array(rows)
        return self._phases[members]

    def _measure(self, channel: int) -> tuple[Complexes, list[tuple[Floats, Complexes]]]:
        """All of a channel's phasors; and for each segment its samples by cycle, with theirs."""
        if channel not in self._measured:
            parts = []
            for segment, stride, samples, cycles, kernel in self._parts:
                values = thinned(self.record, channel, segment, stride, self.frequency_hz)
                by_cycle = values[: cycles * samples].reshape(cycles, samples)
                parts.append((by_cycle, apply_kernel(by_cycle, kernel)[:, 0]))
            phasors = [part[1] for part in parts] or [np.empty(0, complex)]
            whole = np.concatenate(phasors) if phasors[1:] else phasors[0]
            self._measured[channel] = whole, parts
        return self._measured[channel]


def swing(values: Floats) -> float:
    """The range of a channel's samples; 0 if all are missing."""
    found = float(np.fmax.reduce(values) - np.fmin.reduce(values))
    return 0.0 if math.isnan(found) else found


def converter_step(values: Floats) -> float:
    """The step of the grid that a channel's samples lie on; 0 if they lie on none."""
    picked = np.sort(_picked(values))
    gaps = picked[1:] - picked[:-1]
    gaps = gaps[gaps > 0]
    if not gaps.size:
        return 0.0
    step = float(gaps.min())
    counts = gaps / step
    on_grid = np.abs(counts - np.rint(counts)) < SETTINGS.step_error * np.minimum(counts, 10)
    return step if on_grid.all() else 0.0


def is_within_steps(size: float, values: Floats, steps: float) -> bool:
    """Whether a size is at most so many of a channel's `converter_step`s."""
    # No gap between two samples is finer than the step, so a few of them mostly settle it.
    few = sorted(_picked(values)[:16].tolist())
    if any(0 < steps * (b - a) < size for a, b in pairwise(few)):
        return False
    return size <= steps * converter_step(values)


def _picked(values: Floats) -> Floats:
    return values[:: len(values) // SETTINGS.step_samples + 1 | 1]


def _holds_wave(cycles: Floats, phasors: Complexes) -> bool:
    """Judged over the cycles around the largest, since one step in a level looks like a wave."""
    magnitudes = np.abs(phasors)
    largest = int(magnitudes.argmax())
    near = slice(max(largest - 2, 0), largest + 3)
    window, sizes = cycles[near], magnitudes[near]
    means = window.sum(axis=1) / window.shape[1]
    power = float(np.vdot(window, window) / window.shape[1])
    varying = power - float(means @ means)
    return float(sizes @ sizes) > max(
        SETTINGS.fundamental_of_all * power, SETTINGS.fundamental_of_varying * varying
    )
