"""What limits a location, as one fixed set of draws that a locator is run on all at once."""

import random
from dataclasses import dataclass, replace
from functools import cache
from statistics import NormalDist

import numpy as np

from faultcause.pipeline.core import Z_90, Complexes, Floats, Line
from faultcause.pipeline.dsp import LineModel, State, from_sequences, to_sequences
from faultcause.pipeline.location.measurement import EndPhasors

DRAWS = 96

# Each is the bound that nine cases in ten keep within.
INSTRUMENT_GAIN = 0.01  # a 5P current transformer; a protection voltage transformer is no better
INSTRUMENT_ANGLE_RAD = 0.01
SATURATED_GAIN = 0.15  # of a current whose transformer saturated, in size and in angle
ARC_SHARE = 0.1  # of a fault's resistance, which changes as its arc lengthens
ASSUMED_CAPACITANCE = 0.25
# In multiples of the line's stated uncertainty: the earth return is known worst, its resistance
# worst of all, and the conductor's own resistance moves with temperature.
R1_SHARE, X0_SHARE, R0_SHARE = 1.0, 1.3, 2.0
# Nor are real lines uniform or fully transposed. This moves a mid-line fault most, an end one not.
UNEVEN_SHARE = 0.25


@cache
def normal_draws(name: str) -> Floats:
    """Evenly spread standard normal values, in an order that depends on the name alone."""
    half = [NormalDist().inv_cdf((rank + 0.5) / DRAWS) for rank in range(DRAWS // 2)]
    shuffler = random.Random(name)
    shuffler.shuffle(half)
    signed = np.array([value * shuffler.choice((-1, 1)) for value in half])
    return np.concatenate([signed, -signed])


def uncertain_model(line: Line, frequency_hz: float) -> LineModel:
    """The line with its constants drawn as far off as its file admits."""
    bound = line.impedance_uncertainty_percent / 100
    assumed = any(segment.capacitance_assumed for segment in line.segments)

    def factor(name: str, within: float) -> Floats:
        return np.exp(normal_draws(name) * within / Z_90)

    common = factor("length and geometry", bound)
    return LineModel(
        frequency_hz,
        r1_factor=common * factor("r1", R1_SHARE * bound),
        x1_factor=common,
        r0_factor=common * factor("r0", R0_SHARE * bound),
        x0_factor=common * factor("x0", X0_SHARE * bound),
        c_factor=factor("c", max(bound, ASSUMED_CAPACITANCE) if assumed else bound),
    )


def unevenness_km(line: Line, distance_km: float, length_km: float) -> float:
    """The half-width that no choice of constants for a uniform, balanced line would remove."""
    inside_km = min(max(distance_km, 0.0), length_km)
    reach_km = 2 * float(np.sqrt(inside_km * (length_km - inside_km)))
    return UNEVEN_SHARE * line.impedance_uncertainty_percent / 100 * reach_km


def uncertain_end(end: EndPhasors, number: int, saturated: bool) -> EndPhasors:
    """One window of an end's phasors, with the errors of its six instrument transformers drawn."""
    voltage_gain, current_gain = (_gains(f"{kind}{number}") for kind in "VI")

    def drawn(state: State, extra: Complexes | float) -> State:
        return State(
            to_sequences(from_sequences(state.voltage) * (1 + voltage_gain)),
            to_sequences(from_sequences(state.current) * (1 + current_gain + extra)),
            state.parallel_zero_current,
        )

    saturation = _gains(f"saturation{number}") * (SATURATED_GAIN / INSTRUMENT_GAIN * saturated)
    prefault = drawn(end.prefault, 0.0) if end.prefault else None
    return replace(end, fault=drawn(end.fault, saturation), prefault=prefault)


@cache
def _gains(name: str) -> Complexes:
    errors = [
        INSTRUMENT_GAIN * normal_draws(f"{name} {phase} gain")
        + 1j * INSTRUMENT_ANGLE_RAD * normal_draws(f"{name} {phase} angle")
        for phase in "ABC"
    ]
    return np.array(errors, dtype=np.complex128) / Z_90


@dataclass(frozen=True)
class Interval:
    """A value and the bounds that hold the truth nine times in ten."""

    value: float
    low: float
    high: float

    @classmethod
    def around(cls, value: float, draws: Floats, *further: float) -> "Interval":
        """From the draws' 5th and 95th percentiles, widened by independent half-widths."""
        ordered = np.sort(draws)
        tail = int(0.05 * len(ordered))
        below, above = max(value - ordered[tail], 0.0), max(ordered[-1 - tail] - value, 0.0)
        extra = sum(width**2 for width in further)
        return cls(
            value,
            value - float(np.sqrt(below**2 + extra)),
            value + float(np.sqrt(above**2 + extra)),
        )

    def within(self, least: float, most: float) -> "Interval":
        return Interval(*(min(max(x, least), most) for x in (self.value, self.low, self.high)))

    def mirrored(self, total: float) -> "Interval":
        """Counted from the other end."""
        return Interval(total - self.value, total - self.high, total - self.low)
