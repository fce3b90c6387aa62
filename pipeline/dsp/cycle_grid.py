"""Waveforms resampled to a fixed number of points a cycle.

What is measured on this grid does not depend on the power frequency or the sample rate.
"""

import math
from functools import cached_property
from typing import Any, Self

import numpy as np

from faultcause.pipeline.core import (
    Complexes,
    Floats,
    TerminalMeasurement,
    Waveforms,
    faulted_phases,
    frozen,
)
from faultcause.pipeline.dsp.phasors import apply_kernel, phasor_kernel

# Points a cycle. They hold the low harmonics that tell an arc from metal, and nearly every
# recorder can fill them. Stored models were trained on this grid, so it is not a setting.
POINTS = 32
HALF = POINTS // 2

_HARMONICS = np.column_stack(
    [
        np.full(POINTS, math.sqrt(2) / POINTS),
        phasor_kernel(POINTS, math.tau / POINTS, tuple(range(1, 8))),
    ]
)
_NEAREST = np.arange(-1, 3)[:, None]
# The weight of each of those samples in a cubic through them, as a polynomial in the position.
_LAGRANGE = np.array([[0, -2, 3, -1], [6, -3, -6, 3], [0, 6, 3, -3], [0, -1, 0, 1]]) / 6


@frozen(eq=False)
class GridWindow:
    """One terminal's waveforms on the grid. Row 0 is the faulted phase, and each next row lags."""

    waveforms: Waveforms
    measurement: TerminalMeasurement | None  # None around a disturbance that is no fault
    frequency_hz: float
    inception_s: float  # of the fault, or else of the disturbance
    inception: int  # its point on the grid
    order: tuple[int, int, int]  # the station's phase in each row
    currents_a: Floats
    voltages_v: Floats | None

    @classmethod
    def around(
        cls,
        waveforms: Waveforms,
        inception_s: float,
        reach_cycles: float,
        measurement: TerminalMeasurement | None = None,
        **fields: Any,
    ) -> Self | None:
        """The window up to `reach_cycles` before and after an inception.

        Args:
            waveforms: One terminal's AC waveforms.
            inception_s: When the fault or the disturbance began in them.
            reach_cycles: How far the window extends each way, if the record does.
            measurement: The fault, which gives the frequency and the faulted phases.
            fields: Those that a subclass adds.

        Returns:
            The window, or None if the record is too short.
        """
        if not cls.fits(waveforms):
            return None
        frequency_hz = measurement.frequency_hz if measurement else waveforms.frequency_hz
        signals, at = resample(waveforms, frequency_hz, inception_s, reach_cycles, reach_cycles)
        if signals.shape[1] < 2 * POINTS:
            return None
        lag = -1 if waveforms.reverse_rotation else 1
        faulted = faulted_phases(measurement.fault_type) if measurement else ()
        if len(faulted) in (1, 2):
            first = next(phase for phase in faulted if (phase - lag) % 3 not in faulted)
        else:
            first = int(rms(cycle_change(signals[:3, : at + POINTS])[:, at:]).argmax())
        order = (first, (first + lag) % 3, (first + 2 * lag) % 3)
        rows = np.array(order)
        phases = signals[rows], signals[rows + 3] if len(signals) > 3 else None
        return cls(waveforms, measurement, frequency_hz, inception_s, at, order, *phases, **fields)

    @staticmethod
    def fits(waveforms: Waveforms) -> bool:
        """Whether a record holds one cycle to compare with, one to measure, and a margin."""
        return waveforms.duration_s * waveforms.frequency_hz >= 2.5 and waveforms.samples >= 8

    @cached_property
    def loop(self) -> Floats:
        """Weights on the rows that form the fault loop: phase to earth, or phase to phase."""
        single = self.measurement is None or len(faulted_phases(self.measurement.fault_type)) == 1
        return np.array([1.0, 0.0 if single else -1.0, 0.0])

    @cached_property
    def steady(self) -> slice:
        """The points from inception until a pole opens or the fault evolves."""
        until_s = self.measurement.steady_until_s if self.measurement else self.inception_s
        points = int(max((until_s - self.inception_s) * self.frequency_hz, 0) * POINTS)
        return slice(self.inception, min(self.inception + points, self.currents_a.shape[1]))

    @cached_property
    def has_prefault(self) -> bool:
        """Whether a cycle of the live, healthy line precedes the fault."""
        seen = self.measurement is not None and self.measurement.prefault_until_s is not None
        return seen and self.inception >= POINTS + 2

    @cached_property
    def healthy_peak_v(self) -> float:
        """The highest phase voltage's crest, before the fault if the line was live; or NaN."""
        if self.voltages_v is None:
            return np.nan
        cycles_v = blocks(self.voltages_v, POINTS)
        return math.sqrt(2) * float(rms(cycles_v[:, 0] if self.has_prefault else cycles_v).max())


def resample(
    waveforms: Waveforms, frequency_hz: float, anchor_s: float, before: float, after: float
) -> tuple[Floats, int]:
    """Waveforms on the grid, each point the mean over its share of a cycle.

    Args:
        waveforms: One terminal's AC waveforms.
        frequency_hz: The power frequency.
        anchor_s: A time in the waveforms at which a point starts.
        before: Cycles to take before the anchor, if the record has them.
        after: Cycles to take after it.

    Returns:
        Three rows of currents in A, then three of any voltages in V; and the anchor's point.
    """
    step = waveforms.rate_hz / frequency_hz / POINTS
    anchor = anchor_s * waveforms.rate_hz + 0.5  # sample k covers k to k + 1
    first = -int(min(before * POINTS, anchor / step))
    last = int(min(after * POINTS, (waveforms.samples - anchor) / step))
    edges = anchor + step * np.arange(first, max(last, first) + 1)
    start, stop = max(int(edges[0]) - 2, 0), min(int(edges[-1]) + 3, waveforms.samples)
    signals = [waveforms.currents_a]
    if waveforms.voltages_v is not None:
        signals.append(waveforms.voltages_v)
    integral = np.zeros((3 * len(signals), stop - start + 1))
    for row, signal in enumerate(signals):
        signal[:, start:stop].cumsum(axis=1, out=integral[3 * row : 3 * row + 3, 1:])
    at_edges = _cubic(integral, edges - start)
    return (at_edges[:, 1:] - at_edges[:, :-1]) / step, -first


def _cubic(values: Floats, positions: Floats) -> Floats:
    """Lagrange interpolation through the four nearest samples."""
    index = np.minimum(np.maximum(positions.astype(np.int64), 1), values.shape[1] - 3)
    x = positions - index
    weights = _LAGRANGE @ np.array([np.ones(len(x)), x, x * x, x * x * x])
    return np.asarray(np.einsum("skn,kn->sn", values.take(index + _NEAREST, axis=1), weights))


def blocks(signals: Floats, length: int) -> Floats:
    """The last axis cut into whole blocks of a length; what is left over is dropped."""
    count = signals.shape[-1] // length
    return signals[..., : count * length].reshape(*signals.shape[:-1], count, length)


def harmonics(cycles: Floats) -> Complexes:
    """RMS phasors of the orders 0 to 7 on the last axis, which holds one cycle."""
    return apply_kernel(cycles, _HARMONICS)


def rms(signals: Floats) -> Floats:
    """The root mean square over the last axis."""
    return np.asarray(np.sqrt(np.vecdot(signals, signals) / signals.shape[-1]))


def cycle_change(signals: Floats) -> Floats:
    """Each point less the one a cycle earlier, which is zero in a steady state."""
    change = np.zeros(signals.shape)
    change[..., POINTS:] = signals[..., POINTS:] - signals[..., :-POINTS]
    return change


def roughness(signals: Floats) -> Floats:
    """What is left of each inner point once any sine of the power frequency is taken out."""
    middle = 2 * math.cos(math.tau / POINTS) * signals[..., 1:-1]
    return np.asarray((signals[..., 2:] - middle + signals[..., :-2]) / 4)
