"""The methods for one end of a DC line, each as its equation, and the first front there."""

import math
from typing import Literal

import numpy as np

from faultcause.pipeline.core import Floats, Waveforms, frozen
from faultcause.pipeline.travelling_wave.fronts import (
    cross_correlation,
    half_rise,
    peaks,
    refine_peak,
    slopes,
)
from faultcause.pipeline.travelling_wave.settings import SETTINGS


def split_waves(voltage_v: Floats, current_a: Floats, surge_ohm: float) -> tuple[Floats, Floats]:
    """The forward wave a = u + Zc·i, into the line, and the backward one b = −u + Zc·i.

    Args:
        voltage_v: Samples of u.
        current_a: Samples of i, positive into the line.
        surge_ohm: Zc.
    """
    return voltage_v + surge_ohm * current_a, -voltage_v + surge_ohm * current_a


def wave_direction(
    forward_change_v: Floats, backward_change_v: Floats
) -> Literal["forward", "reverse"]:
    """Where a disturbance came from, by which wave moves first.

    One on the line arrives as b, and a follows at once as its reflection, which is no larger.
    One behind the terminal passes as a, and b is still until a reflection returns.

    Args:
        forward_change_v: The change of a, over the first front only.
        backward_change_v: The change of b over the same samples.
    """
    arriving, leaving = np.linalg.norm(backward_change_v), np.linalg.norm(forward_change_v)
    return "forward" if arriving > SETTINGS.forward_share * leaving else "reverse"


def correlation_distance(
    forward_v: Floats, backward_v: Floats, rate_hz: float, velocity_km_per_s: float
) -> float | None:
    """Distance in km from one end, x = v·Δt / 2, where Δt is the lag at which b repeats a's front.

    Only the first front is correlated, and the first strong peak taken: later ones are multiples.
    This is the bare method, for a uniform line and a fault that reflects more than it lets through.

    Args:
        forward_v: Samples of a, from before the fault.
        backward_v: Samples of b.
        rate_hz: The sample rate.
        velocity_km_per_s: v.

    Returns:
        The distance, or None if there is no front or no reflection.
    """
    forward, backward = slopes(np.array([forward_v, backward_v]), 1.0)
    steepness = np.abs(backward)
    fronts = [index for index in peaks(steepness) if steepness[index] > steepness.max() / 2]
    if (
        not fronts
        or not SETTINGS.sharp_front_samples
        <= fronts[0]
        < len(forward) - SETTINGS.sharp_front_samples
    ):
        return None
    first = fronts[0] - SETTINGS.sharp_front_samples
    curve = cross_correlation(
        forward[first : fronts[0] + SETTINGS.sharp_front_samples + 1], backward[first:]
    )
    lags = [
        lag
        for lag in peaks(curve)
        if lag >= SETTINGS.sharp_front_samples and curve[lag] > SETTINGS.dc_min_size
    ]
    strong = [lag for lag in lags if curve[lag] > SETTINGS.strong_peak_share * curve[lags].max()]
    return velocity_km_per_s * refine_peak(curve, strong[0])[0] / rate_hz / 2 if strong else None


def correlation_vector(wave_v: Floats) -> Floats:
    """A wave's level and trend over a window: (∫ w₁·a dt, ∫ w₂·a dt).

    The weights fall smoothly to zero at both ends, so that the line's ringing averages out.
    """
    time = np.linspace(-1, 1, len(wave_v))
    level = np.cos(np.pi / 2 * time) ** 4
    return np.array([level @ wave_v, -(level * time) @ wave_v])


def zone_test(forward_v: Floats, backward_v: Floats, reach_samples: int) -> bool:
    """Whether a fault lies within a reach, given as its round trip: V(0) > 0 and V(z) < 0.

    V(x) = A₂·B₁(x) − A₁·B₂(x) is the cross product of the correlation vectors of a(t) and of
    b(t + 2x/v). They are parallel at the fault, where b(t + 2x/v) = k·a(t), so V changes sign
    there. Infeed from the far end through a fault resistance moves the apparent location.

    Args:
        forward_v: Samples of a from the first front on, over several round trips of the reach.
        backward_v: The same samples of b.
        reach_samples: The round trip to the end of the zone.
    """
    window = len(forward_v) - reach_samples
    a1, a2 = correlation_vector(forward_v[:window])

    def cross_product(lag: int) -> float:
        b1, b2 = correlation_vector(backward_v[lag : lag + window])
        return float(a2 * b1 - a1 * b2)

    return cross_product(0) > 0 > cross_product(reach_samples)


def reflection_resistance(reflection: float, surge_ohm: float) -> float:
    """The resistance of a fault that sends back the share k of a wave: Rf = Zc·(1 − k) / 2k.

    The line goes on beyond a shunt fault, so k = Zc / (Zc + 2·Rf). The first wave is the same
    share of the voltage before the fault.
    """
    return max(0.0, surge_ohm * (1 - reflection) / (2 * reflection))


@frozen(eq=False)
class DcTerminal:
    """The waves at one terminal."""

    waveforms: Waveforms
    waves_v: Floats  # forward, then backward
    slopes_v: Floats  # their smoothed changes per sample
    arrival_s: float  # of the steepest point of the first wave
    front_s: float  # half the width of that front: the least lag at which a reflection is distinct
    direction: Literal["forward", "reverse"]
    prefault_v: float


def disturbance(signals: Floats, level: float, rate_hz: float) -> int | None:
    """The first sample at which any row has moved, against a level, as only a fault moves it."""
    span = max(round(SETTINGS.dc_fault_within_s * rate_hz), 2)
    start = np.median(signals[:, :5], axis=1, keepdims=True)
    earlier = np.concatenate([np.repeat(start, span, axis=1), signals], axis=1)[:, :-span]
    noise = float(np.median(np.abs(np.diff(signals[:, :span])))) / 0.675
    moved = np.abs(signals - earlier).max(axis=0) > max(
        SETTINGS.dc_fault_share * level, SETTINGS.noise_margin * noise
    )
    # A stray sample or two is not a wave.
    lasting = np.flatnonzero(moved[:-2] & moved[1:-1] & moved[2:])
    return int(lasting[0]) if lasting.size else None


def measure_terminal(
    waveforms: Waveforms, voltage_v: Floats, surge_ohm: float, nominal_v: float
) -> DcTerminal | None:
    """The first front at one terminal, or None if nothing happened there."""
    rate_hz = waveforms.rate_hz
    waves_v = np.array(split_waves(voltage_v, waveforms.currents_a[0], surge_ohm))
    onset = disturbance(waves_v, nominal_v, rate_hz)
    if onset is None:
        return None
    pulses = slopes(waves_v, SETTINGS.dc_smoothing_samples)
    peak, rise = _first_front(pulses, onset)
    if rise > 4 * SETTINGS.dc_smoothing_samples:  # a slow front is timed better with more smoothing
        pulses = slopes(waves_v, rise / 3)
        peak, rise = _first_front(pulses, onset)
    half_width = math.ceil(2 * rise)
    first = max(min(peak, onset) - half_width, 0)
    before_v = np.median(waves_v[:, max(first - 2 * half_width, 0) : first + 1], axis=1)
    changes_v = waves_v[:, first : onset + 2] - before_v[:, None]
    direction = wave_direction(changes_v[0], changes_v[1])
    if half_width > SETTINGS.slow_front_samples:
        # Reflections overtake a slow front, but only a fault behind draws current out of the line.
        drawn_v = waves_v[:, onset].sum() - np.median(waves_v[:, :5].sum(axis=0))
        is_outflow = drawn_v * np.sign(voltage_v[0]) < -SETTINGS.dc_fault_share * nominal_v / 2
        direction = "reverse" if is_outflow else direction
    front = refine_peak(np.abs(pulses[1 if direction == "forward" else 0]), peak)[0]
    prefault_v = max(abs(float(before_v[0] - before_v[1])) / 2, SETTINGS.dc_fault_share * nominal_v)
    return DcTerminal(
        waveforms, waves_v, pulses, front / rate_hz, half_width / rate_hz, direction, prefault_v
    )


def _first_front(pulses: Floats, onset: int) -> tuple[int, float]:
    """The top of the pulse that a sample lies in, and its half-width in samples."""
    steepness = np.abs(pulses).max(axis=0)
    onward = steepness[onset:]
    ended = np.flatnonzero(onward < SETTINGS.pulse_end_share * np.maximum.accumulate(onward))
    stop = onset + (int(ended[0]) if ended.size else len(onward))
    start = int(half_rise(steepness, onset))
    peak = start + int(np.argmax(steepness[start : stop + 1]))
    # Through a reactor a wave starts at once but goes on growing, so the fall counts as well.
    fall = half_rise(steepness[::-1], len(steepness) - 1 - peak)
    width = max(peak - half_rise(steepness, peak), (len(steepness) - 1 - fall - peak) / 3)
    return peak, max(width, 1.2 * SETTINGS.dc_smoothing_samples)
