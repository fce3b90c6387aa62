"""The travelling-wave methods for one end of a DC line, each as its equation."""

from typing import Literal

import numpy as np

from faultcause.pipeline.core import Floats
from faultcause.pipeline.travelling_wave.fronts import cross_correlation, peaks, refine_peak, slopes

# A wave from behind leaves b still but for the error of Zc; one from the line moves b the most.
_FORWARD_SHARE = 0.5
_FRONT_SAMPLES = 3  # on each side of a sharp front, once it is smoothed
_LEAST_ECHO = 0.1  # as a share of the front; a filter's overshoot is less
_STRONG_SHARE = 0.7  # of the highest peak, which sampling can make a multiple


def split_waves(voltage_v: Floats, current_a: Floats, surge_ohm: float) -> tuple[Floats, Floats]:
    """The forward wave a = u + Zc·i, into the line, and the backward one b = −u + Zc·i.

    The current is positive into the line.
    """
    return voltage_v + surge_ohm * current_a, -voltage_v + surge_ohm * current_a


def wave_direction(
    forward_change_v: Floats, backward_change_v: Floats
) -> Literal["forward", "reverse"]:
    """Where a disturbance came from, by which wave moves first.

    One on the line arrives as b, and a follows at once as its reflection, which is no larger.
    One behind the terminal passes as a, and b is still until an echo returns. Give the changes
    of both waves over the first front only.
    """
    arriving, leaving = np.linalg.norm(backward_change_v), np.linalg.norm(forward_change_v)
    return "forward" if arriving > _FORWARD_SHARE * leaving else "reverse"


def correlation_distance(
    forward_v: Floats, backward_v: Floats, rate_hz: float, velocity_km_per_s: float
) -> float | None:
    """Distance in km from one end, x = v·Δt / 2, where Δt is the lag at which b repeats a's front.

    Only the first front is correlated, and the first strong peak taken: later ones are multiples.
    This is the bare method, for a uniform line and a fault that reflects more than it lets through.
    """
    forward, backward = slopes(np.array([forward_v, backward_v]), 1.0)
    steepness = np.abs(backward)
    fronts = [index for index in peaks(steepness) if steepness[index] > steepness.max() / 2]
    if not fronts or not _FRONT_SAMPLES <= fronts[0] < len(forward) - _FRONT_SAMPLES:
        return None
    first = fronts[0] - _FRONT_SAMPLES
    curve = cross_correlation(forward[first : fronts[0] + _FRONT_SAMPLES + 1], backward[first:])
    lags = [lag for lag in peaks(curve) if lag >= _FRONT_SAMPLES and curve[lag] > _LEAST_ECHO]
    strong = [lag for lag in lags if curve[lag] > _STRONG_SHARE * curve[lags].max()]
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
    there. Give both waves from the first front on, over several round trips of the reach.
    Infeed from the far end through a fault resistance moves the apparent place.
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
