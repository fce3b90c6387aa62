"""The travelling-wave methods for one end of a DC line, each as its equation."""

from typing import Literal

import numpy as np

from faultcause.pipeline._arrays import Floats

# A wave from behind leaves b still but for the error of Zc; one from the line moves b the most.
_FORWARD_SHARE = 0.5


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
