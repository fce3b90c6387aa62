"""Intervals by Monte Carlo: one fixed set of draws, on which a locator is run all at once."""

import random
from dataclasses import replace
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import (
    Z_90,
    Complexes,
    Estimate,
    Floats,
    Line,
    LineCheck,
    Resistance,
    Route,
    SeriesCapacitor,
)
from faultcause.pipeline.dsp import LineModel, SeriesBank, State, from_sequences, to_sequences
from faultcause.pipeline.location.measurement import TerminalPhasors
from faultcause.pipeline.location.settings import SETTINGS

# The constants R1, X1, R0, X0 and C by row, from errors that are taken as independent: those of
# all impedances together, of R1, of Z0, of R0 and of C.
MIXING = np.array(
    [[1.0, 1, 0, 0, 0], [1, 0, 0, 0, 0], [1, 0, 1, 1, 0], [1, 0, 1, 0, 0], [0, 0, 0, 0, 1]]
)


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


class TypicalCapacitor(SeriesCapacitor):
    """A bank that the line file does not list, and whose size is a guess."""


def line_ohm(line: Line) -> tuple[complex, complex]:
    """Z0 and Z1 of all segments together."""
    hz, segments = line.frequency_hz, line.segments
    return (
        sum(one.zero.series_ohm_per_km(hz) * one.length_km for one in segments),
        sum(one.positive.series_ohm_per_km(hz) * one.length_km for one in segments),
    )


def line_model(line: Line, frequency_hz: float, phase_order: tuple[int, ...]) -> LineModel:
    """The line as its file states it, with the series capacitors that lie between its VTs."""
    banks = {}
    for one in line.series_capacitors:
        typical_kv = 2**0.5 * SETTINGS.typical_protective_level_ka * one.x_ohm
        if one.inside_vts:
            banks[one.node] = SeriesBank(one.x_ohm, 1e3 * (one.protective_level_kv or typical_kv))
    return LineModel(frequency_hz, phase_order=phase_order, banks=banks)


def constant_factors(logs: Floats) -> Floats:
    """The factors on R1, X1, R0, X0 and C, from the logarithms of the five independent errors."""
    return np.asarray(np.exp(MIXING @ logs))


def constant_sigmas(line: Line, uncertainty_percent: float) -> Floats:
    """The standard deviations of those five errors."""
    bounds = uncertainty_percent / 100 * np.array(SETTINGS.constant_errors)
    if any(segment.capacitance_assumed for segment in line.segments):
        bounds[-1] = max(bounds[-1], SETTINGS.assumed_capacitance_error)
    return np.asarray(bounds / Z_90)


def bank_sigmas(line: Line, capacitor: SeriesCapacitor) -> tuple[float, float]:
    """The logarithmic deviations of a bank's reactance and of its protective level."""
    size, level = SETTINGS.bank_sigmas
    typical = SETTINGS.typical_bank_sigma
    return typical if isinstance(
        capacitor, TypicalCapacitor
    ) else size, level if capacitor.protective_level_kv else typical


def uncertain_model(line: Line, model: LineModel) -> LineModel:
    """The model with its constants drawn as far off as the line file admits."""
    draws = np.array(
        [normal_draws(name) for name in ("length and geometry", "r1", "x0", "r0", "c")]
    )
    sigmas = constant_sigmas(line, line.impedance_uncertainty_percent)
    r1, x1, r0, x0, c = constant_factors(sigmas[:, None] * draws)
    banks = {}
    for one in (each for each in line.series_capacitors if each.inside_vts):
        size, level = bank_sigmas(line, one)
        bank, error = model.banks[one.node], normal_draws("bank R") + 1j * normal_draws("bank X")
        banks[one.node] = SeriesBank(
            bank.x_ohm * np.exp(size * normal_draws("bank size")),
            bank.level_v * np.exp(level * normal_draws("bank level")),
            np.asarray(bank.x_ohm * SETTINGS.bank_transient_sigma * error),
        )
    factors = {"r1_factor": r1, "x1_factor": x1, "r0_factor": r0, "x0_factor": x0, "c_factor": c}
    return replace(model, banks=banks, **factors)


def unevenness_km(line: Line, distance_km: float, length_km: float) -> float:
    """The half-width that no choice of constants for a uniform, balanced line would remove."""
    inside_km = min(max(distance_km, 0.0), length_km)
    reach_km = 2 * float(np.sqrt(inside_km * (length_km - inside_km)))
    return SETTINGS.unevenness * line.impedance_uncertainty_percent / 100 * reach_km


def uncertain_end(end: TerminalPhasors, saturated: bool) -> TerminalPhasors:
    """One window of an end's phasors, with the errors of its six instrument transformers drawn."""
    voltage_gain, current_gain = (_gains(f"{kind}0") for kind in "VI")

    def drawn(state: State, extra: Complexes | float) -> State:
        return State(
            to_sequences(from_sequences(state.voltage) * (1 + voltage_gain)),
            to_sequences(from_sequences(state.current) * (1 + current_gain + extra)),
            state.parallel_zero_current,
        )

    saturation = _gains("saturation0") * (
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


class Interval(NamedTuple):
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


class RouteLocation(NamedTuple):
    """A locator's answer, counted from the start of `route`. An external fault has no distance."""

    method: str
    route: Route
    distance_km: Interval | None
    estimates: tuple[Estimate, ...] = ()
    resistance: Resistance | None = None
    steady_s: tuple[float, float] | None = None
    warnings: tuple[str, ...] = ()
    line_check: LineCheck = LineCheck()
    share_on_line: float = 1.0  # of a single end's draws

    @property
    def width_km(self) -> float:
        return self.distance_km.high - self.distance_km.low if self.distance_km else float("inf")


def resistance_from(interval: Interval, all_ends: bool) -> Resistance:
    """A resistance cannot be negative, however the errors fall."""
    held = interval.within(0.0, float("inf"))
    return Resistance(held.value, held.low, held.high, all_ends)
