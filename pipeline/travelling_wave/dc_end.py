"""The first front at one end of a DC line: whether there is one, when, and from which side."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from faultcause.pipeline.core import Floats, Waveforms
from faultcause.pipeline.travelling_wave.dc_methods import split_waves, wave_direction
from faultcause.pipeline.travelling_wave.fronts import half_rise, refine_peak, slopes

# Ripple and converter control move the voltage by less than this share within this time.
_FAULT_SHARE = 0.1
_FAULT_WITHIN_S = 1e-3
_NOISE_MARGIN = 8.0  # standard deviations, which noise alone does not reach in any record
# The least smoothing, in samples, that lets a parabola place a peak to a hundredth of one.
_SMOOTHING = 1.0
_DIP_SHARE = 0.7  # a pulse has ended where it falls to this share of its top
# A front wider than this has been through a reactor; one from the line itself is sharper.
SLOW_FRONT_SAMPLES = 8


@dataclass(frozen=True, eq=False)
class DcEnd:
    """The waves at one terminal."""

    waveforms: Waveforms
    waves_v: Floats  # forward, then backward
    slopes_v: Floats  # their smoothed changes per sample
    arrival_s: float  # of the steepest point of the first wave
    front_s: float  # half the width of that front: the least lag at which an echo stands apart
    direction: Literal["forward", "reverse"]
    prefault_v: float


def disturbance(signals: Floats, level: float, rate_hz: float) -> int | None:
    """The first sample at which any row has moved, against a level, as only a fault moves it."""
    span = max(round(_FAULT_WITHIN_S * rate_hz), 2)
    start = np.median(signals[:, :5], axis=1, keepdims=True)
    earlier = np.concatenate([np.repeat(start, span, axis=1), signals], axis=1)[:, :-span]
    noise = float(np.median(np.abs(np.diff(signals[:, :span])))) / 0.675
    moved = np.abs(signals - earlier).max(axis=0) > max(_FAULT_SHARE * level, _NOISE_MARGIN * noise)
    # A stray sample or two is not a wave.
    lasting = np.flatnonzero(moved[:-2] & moved[1:-1] & moved[2:])
    return int(lasting[0]) if lasting.size else None


def read_end(
    waveforms: Waveforms, voltage_v: Floats, surge_ohm: float, nominal_v: float
) -> DcEnd | None:
    """The first front at one terminal, or None if nothing happened there."""
    rate_hz = waveforms.rate_hz
    waves_v = np.array(split_waves(voltage_v, waveforms.currents_a[0], surge_ohm))
    onset = disturbance(waves_v, nominal_v, rate_hz)
    if onset is None:
        return None
    pulses = slopes(waves_v, _SMOOTHING)
    peak, rise = _first_front(pulses, onset)
    if rise > 4 * _SMOOTHING:  # a slow front is timed better with more smoothing
        pulses = slopes(waves_v, rise / 3)
        peak, rise = _first_front(pulses, onset)
    half_width = math.ceil(2 * rise)
    first = max(min(peak, onset) - half_width, 0)
    before_v = np.median(waves_v[:, max(first - 2 * half_width, 0) : first + 1], axis=1)
    changes_v = waves_v[:, first : onset + 2] - before_v[:, None]
    direction = wave_direction(changes_v[0], changes_v[1])
    if half_width > SLOW_FRONT_SAMPLES:
        # Echoes overtake a slow front, but only a fault behind draws current out of the line.
        drawn_v = waves_v[:, onset].sum() - np.median(waves_v[:, :5].sum(axis=0))
        is_outflow = drawn_v * np.sign(voltage_v[0]) < -_FAULT_SHARE * nominal_v / 2
        direction = "reverse" if is_outflow else direction
    front = refine_peak(np.abs(pulses[1 if direction == "forward" else 0]), peak)[0]
    prefault_v = max(abs(float(before_v[0] - before_v[1])) / 2, _FAULT_SHARE * nominal_v)
    return DcEnd(
        waveforms, waves_v, pulses, front / rate_hz, half_width / rate_hz, direction, prefault_v
    )


def _first_front(pulses: Floats, onset: int) -> tuple[int, float]:
    """The top of the pulse that a sample lies in, and its half-width in samples."""
    steepness = np.abs(pulses).max(axis=0)
    onward = steepness[onset:]
    ended = np.flatnonzero(onward < _DIP_SHARE * np.maximum.accumulate(onward))
    stop = onset + (int(ended[0]) if ended.size else len(onward))
    start = int(half_rise(steepness, onset))
    peak = start + int(np.argmax(steepness[start : stop + 1]))
    # Through a reactor a wave starts at once but goes on growing, so the fall counts as well.
    fall = half_rise(steepness[::-1], len(steepness) - 1 - peak)
    width = max(peak - half_rise(steepness, peak), (len(steepness) - 1 - fall - peak) / 3)
    return peak, max(width, 1.2 * _SMOOTHING)
