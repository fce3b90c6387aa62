"""What one end of a DC line saw: the first front, its direction and its echoes."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from faultcause.pipeline._arrays import Floats
from faultcause.pipeline._waveforms import Waveforms
from faultcause.pipeline._waves.dc_methods import split_waves, wave_direction
from faultcause.pipeline._waves.echoes import Echo, is_multiple
from faultcause.pipeline._waves.fronts import (
    cross_correlation,
    half_rise,
    peaks,
    refine_peak,
    slopes,
)

# Ripple and converter control move the voltage by less than this share within this time.
_FAULT_SHARE = 0.1
_FAULT_WITHIN_S = 1e-3
_NOISE_MARGIN = 8.0  # standard deviations, which noise alone does not reach in any record
# The least smoothing, in samples, that lets a parabola place a peak to a hundredth of one.
_SMOOTHING = 1.0
# What is left of the error of a lag, in samples, when a sharp front is sampled.
_SAMPLING_SPREAD = 0.06
_LEAST_ECHO_WEIGHT = 0.15
# A later round trip of the same wave looks much like the first, so it counts for less.
_MULTIPLE_WEIGHT = 0.5


@dataclass(frozen=True, eq=False)
class DcEnd:
    """The waves at one terminal. Positions and widths are in samples."""

    waveforms: Waveforms
    forward_v: Floats
    backward_v: Floats
    forward_slope: Floats
    backward_slope: Floats
    front: float  # the steepest point of the first wave
    half_width: int  # of the first front
    direction: Literal["forward", "reverse"]
    height: float  # of the first wave, as a share of the voltage before the fault

    @property
    def arrival_s(self) -> float:
        return self.front / self.waveforms.rate_hz

    @property
    def front_s(self) -> float:
        """The shortest lag at which an echo stands apart from the first front."""
        return self.half_width / self.waveforms.rate_hz


def disturbance(waves_v: Floats, level_v: float, rate_hz: float) -> int | None:
    """The first sample at which any row has moved as only a fault moves it."""
    span = max(round(_FAULT_WITHIN_S * rate_hz), 1)
    earlier = np.pad(waves_v, ((0, 0), (span, 0)), mode="edge")[:, :-span]
    change_v = np.abs(waves_v - earlier).max(axis=0)
    noise_v = float(np.median(np.abs(np.diff(waves_v[:, :span])))) / 0.675
    moved = change_v > max(_FAULT_SHARE * level_v, _NOISE_MARGIN * noise_v)
    # A single stray sample is not a wave.
    lasting = np.flatnonzero(moved[:-2] & moved[1:-1] & moved[2:])
    return int(lasting[0]) if lasting.size else None


def read_end(
    waveforms: Waveforms, voltage_v: Floats, surge_ohm: float, nominal_v: float
) -> DcEnd | None:
    """The first front at one terminal, or None if nothing happened there."""
    waves_v = np.array(split_waves(voltage_v, waveforms.currents_a[0], surge_ohm))
    onset = disturbance(waves_v, nominal_v, waveforms.rate_hz)
    if onset is None:
        return None
    pulses = slopes(waves_v, _SMOOTHING)
    peak, rise = _first_front(np.abs(pulses).max(axis=0), onset)
    if rise > 4 * _SMOOTHING:  # a slow front is timed better with more smoothing
        pulses = slopes(waves_v, rise / 3)
        peak, rise = _first_front(np.abs(pulses).max(axis=0), onset)
    half_width = math.ceil(2 * rise)
    first = max(peak - half_width, 0)
    before_v = np.median(waves_v[:, max(first - 2 * half_width, 0) : first + 1], axis=1)
    changes_v = waves_v[:, first : max(peak, onset) + 1] - before_v[:, None]
    direction = wave_direction(changes_v[0], changes_v[1])
    leading = np.abs(pulses[1 if direction == "forward" else 0])
    step_v = abs(float(pulses[1, first : peak + half_width + 1].sum()))
    prefault_v = abs(float(before_v[0] - before_v[1])) / 2
    height = step_v / (2 * max(prefault_v, _FAULT_SHARE * nominal_v))
    front = refine_peak(leading, peak)[0]
    return DcEnd(
        waveforms,
        waves_v[0],
        waves_v[1],
        pulses[0],
        pulses[1],
        front,
        half_width,
        direction,
        height,
    )


def fault_echoes(end: DcEnd, longest_s: float) -> list[Echo]:
    """The returns of the first front that left this end, by cross-correlation of a and b.

    A fault sends back about the share of a wave that its own first wave had of the voltage, and
    with a positive sign. The weight of an echo says how near it comes to that.
    """
    rate_hz, centre = end.waveforms.rate_hz, round(end.front)
    first = max(centre - end.half_width, 0)
    front = end.forward_slope[first : centre + end.half_width + 1]
    later = end.backward_slope[first : first + len(front) + math.ceil(longest_s * rate_hz) + 2]
    curve = cross_correlation(front, later)
    expected = min(max(end.height, np.finfo(float).eps), 1.0)
    echoes: list[Echo] = []
    for index in peaks(curve).tolist():
        lag, size = refine_peak(curve, index)
        if lag < end.half_width or size < _LEAST_ECHO_WEIGHT * expected:
            continue
        spread = _lag_spread(front, later[index : index + len(front)], lag - index, size)
        echo = Echo(lag / rate_hz, spread / rate_hz, size, min(size / expected, expected / size))
        if any(is_multiple(echo, one) and one.size > 0.8 * size for one in echoes):
            echo = replace(echo, weight=echo.weight * _MULTIPLE_WEIGHT)
        echoes.append(echo)
    return [echo for echo in echoes if echo.weight >= _LEAST_ECHO_WEIGHT]


def _first_front(steepness: Floats, onset: int) -> tuple[int, float]:
    """The top of the pulse that a sample lies in, and the samples it takes from half way up."""
    below = np.flatnonzero(steepness[onset:] < np.maximum.accumulate(steepness[onset:]) * 0.7)
    stop = onset + (int(below[0]) if below.size else len(steepness))
    start = int(half_rise(steepness, onset))
    peak = start + int(np.argmax(steepness[start : stop + 1]))
    return peak, max(peak - half_rise(steepness, peak), 1.2 * _SMOOTHING)


def _lag_spread(front: Floats, echo: Floats, shift: float, size: float) -> float:
    """How far, in samples, noise or another wave on top of an echo may have moved its peak."""
    gradient = np.gradient(front)
    copy = size * (front - shift * gradient + shift**2 / 2 * np.gradient(gradient))
    distortion = np.linalg.norm(echo - copy) / (size * np.linalg.norm(gradient))
    return math.hypot(_SAMPLING_SPREAD, float(distortion) / 2)
