"""How fast a wave travels on a segment, and how well that is known."""

import math
from typing import NamedTuple

from faultcause.pipeline.core.line import LIGHT_KM_PER_S, Line, Segment

Z_90 = 1.645  # half of a 90% interval, in standard deviations

# Between overhead conductors the insulation is air, so only sag and skin effect slow a wave.
_OVERHEAD_KM_PER_S = 0.98 * LIGHT_KM_PER_S
_OVERHEAD_SPREAD = 0.012
# A velocity timed on the line itself still changes with sag and temperature.
_MEASURED_SPREAD = 0.002
# Capacitance per km differs this much from the typical value that stands in for it.
_ASSUMED_CAPACITANCE_SPREAD = {"overhead": 0.15, "cable": 0.35}


class Velocity(NamedTuple):
    km_per_s: float
    spread: float  # a standard deviation, as a share of the velocity


def data_spread(line: Line) -> float:
    """The standard deviation of each of the line's constants, as a share of it."""
    return line.impedance_uncertainty_percent / 100 / Z_90


def capacitance_spread(line: Line, segment: Segment) -> float:
    """The standard deviation of a segment's capacitance, as a share of it."""
    if segment.capacitance_assumed:
        return _ASSUMED_CAPACITANCE_SPREAD[segment.kind]
    return data_spread(line)


def wave_velocity(line: Line, segment: Segment) -> Velocity:
    """The measured velocity, or else 1/√(LC), drawn towards light's on an AC overhead line."""
    if segment.wave_velocity_km_per_s is not None:
        return Velocity(segment.wave_velocity_km_per_s, _MEASURED_SPREAD)
    stated = segment.positive.velocity_km_per_s
    spread = math.hypot(data_spread(line), capacitance_spread(line, segment)) / 2
    both = math.hypot(spread, _OVERHEAD_SPREAD)
    # Constants that no overhead line has are more likely a cable's, not marked as one.
    is_in_air = abs(math.log(stated / _OVERHEAD_KM_PER_S)) < 4 * both
    if line.kind == "dc" or segment.kind == "cable" or not is_in_air:
        return Velocity(stated, spread)
    pull = (spread / both) ** 2
    return Velocity(stated + pull * (_OVERHEAD_KM_PER_S - stated), spread * _OVERHEAD_SPREAD / both)
