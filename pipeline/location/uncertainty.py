"""Intervals by Monte Carlo: one fixed set of draws, on which a locator is run all at once."""

import random
from dataclasses import dataclass, replace
from functools import cache
from statistics import NormalDist

import numpy as np

from faultcause.pipeline.core import Z_90, Complexes, Estimate, Floats, Line, Resistance, Route
from faultcause.pipeline.dsp import LineModel, State, from_sequences, to_sequences
from faultcause.pipeline.location.measurement import TerminalPhasors
from faultcause.pipeline.location.settings import SETTINGS


@cache
def normal_draws(name: str) -> Floats:
    """Evenly spread standard normal values, in an order that depends on the name alone."""
    half = [
        NormalDist().inv_cdf((rank + 0.5) / SETTINGS.draws) for rank in range(SETTINGS.draws // 2)
    ]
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
        r1_factor=common * factor("r1", SETTINGS.r1_error * bound),
        x1_factor=common,
        r0_factor=common * factor("r0", SETTINGS.r0_error * bound),
        x0_factor=common * factor("x0", SETTINGS.x0_error * bound),
        c_factor=factor("c", max(bound, SETTINGS.assumed_capacitance_error) if assumed else bound),
    )


def unevenness_km(line: Line, distance_km: float, length_km: float) -> float:
    """The half-width that no choice of constants for a uniform, balanced line would remove."""
    inside_km = min(max(distance_km, 0.0), length_km)
    reach_km = 2 * float(np.sqrt(inside_km * (length_km - inside_km)))
    return SETTINGS.unevenness * line.impedance_uncertainty_percent / 100 * reach_km


def uncertain_end(end: TerminalPhasors, number: int, saturated: bool) -> TerminalPhasors:
    """One window of an end's phasors, with the errors of its six instrument transformers drawn."""
    voltage_gain, current_gain = (_gains(f"{kind}{number}") for kind in "VI")

    def drawn(state: State, extra: Complexes | float) -> State:
        return State(
            to_sequences(from_sequences(state.voltage) * (1 + voltage_gain)),
            to_sequences(from_sequences(state.current) * (1 + current_gain + extra)),
            state.parallel_zero_current,
        )

    saturation = _gains(f"saturation{number}") * (
        SETTINGS.saturated_error / SETTINGS.ratio_error * saturated
    )
    prefault = drawn(end.prefault, 0.0) if end.prefault else None
    return replace(end, fault=drawn(end.fault, saturation), prefault=prefault)


@cache
def _gains(name: str) -> Complexes:
    errors = [
        SETTINGS.ratio_error * normal_draws(f"{name} {phase} gain")
        + 1j * SETTINGS.angle_error_rad * normal_draws(f"{name} {phase} angle")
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


@dataclass(frozen=True, eq=False)
class RouteLocation:
    """A locator's answer, counted from the start of `route`. An external fault has no distance."""

    method: str
    route: Route
    distance_km: Interval | None
    estimates: tuple[Estimate, ...] = ()
    resistance: Resistance | None = None
    steady_s: tuple[float, float] | None = None
    warnings: tuple[str, ...] = ()

    @property
    def width_km(self) -> float:
        return self.distance_km.high - self.distance_km.low if self.distance_km else float("inf")


def resistance_from(interval: Interval, all_ends: bool) -> Resistance:
    """A resistance cannot be negative, however the errors fall."""
    held = interval.within(0.0, float("inf"))
    return Resistance(held.value, held.low, held.high, all_ends)
