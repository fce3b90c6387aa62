"""The exact long-line equations: voltage and current anywhere, from their values at one place."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import Complexes, Floats, Route, Segment


def wave_constants(series_ohm: Complexes, shunt_s: Complexes) -> tuple[Complexes, Complexes]:
    """The propagation constant γ = √(ZY) per km, and the surge impedance Zc = √(Z/Y) in ohms.

    Args:
        series_ohm: Z of one mode, per km.
        shunt_s: Y of that mode, per km.
    """
    surge_ohm = np.sqrt(series_ohm / shunt_s)
    return surge_ohm * shunt_s, surge_ohm


class TwoPort(NamedTuple):
    """A length x of uniform line in one mode: cosh γx, Zc·sinh γx and sinh γx / Zc."""

    cosh: Complexes
    series_ohm: Complexes
    shunt_s: Complexes

    @classmethod
    def of(cls, gamma_x: Complexes | complex, surge_ohm: Complexes | complex) -> "TwoPort":
        growth: Complexes = np.exp(gamma_x, dtype=np.complex128)
        cosh = (growth + 1 / growth) / 2
        sinh = growth - cosh
        return cls(np.asarray(cosh), np.asarray(surge_ohm * sinh), np.asarray(sinh / surge_ohm))

    def propagate(self, voltage: Complexes, current: Complexes) -> tuple[Complexes, Complexes]:
        """V(x) = V cosh γx − Zc I sinh γx and I(x) = I cosh γx − V sinh γx / Zc."""
        return (
            voltage * self.cosh - current * self.series_ohm,
            current * self.cosh - voltage * self.shunt_s,
        )


@dataclass(frozen=True, eq=False)
class State:
    """RMS phasors at one place. The first axis is zero, positive and negative sequence.

    The last axis holds windows along the fault, or draws of what is uncertain.
    """

    voltage: Complexes
    current: Complexes
    parallel_zero_current: Complexes | complex = 0j  # on a coupled line, in the same direction

    def reversed(self) -> "State":
        """The same state with current counted the other way."""
        return State(self.voltage, -self.current, -self.parallel_zero_current)

    def times(self, factor: Complexes | complex) -> "State":
        """Every phasor scaled or turned."""
        return State(
            self.voltage * factor, self.current * factor, self.parallel_zero_current * factor
        )

    def minus(self, other: "State") -> "State":
        return State(
            self.voltage - other.voltage,
            self.current - other.current,
            self.parallel_zero_current - other.parallel_zero_current,
        )

    def mean(self, windows: slice) -> "State":
        """The mean over some windows, as a single window."""
        parallel = np.broadcast_to(self.parallel_zero_current, self.current.shape[-1:])
        return State(
            self.voltage[..., windows].mean(axis=-1, keepdims=True),
            self.current[..., windows].mean(axis=-1, keepdims=True),
            complex(parallel[windows].mean()),
        )


@dataclass(frozen=True, eq=False)
class LineModel:
    """A line's constants at one frequency, times factors that may vary along the last axis."""

    frequency_hz: float
    r1_factor: Floats | float = 1.0
    x1_factor: Floats | float = 1.0
    r0_factor: Floats | float = 1.0
    x0_factor: Floats | float = 1.0
    c_factor: Floats | float = 1.0

    def series_ohm_per_km(self, segment: Segment) -> tuple[Complexes, Complexes]:
        """Z0 and Z1."""
        z0 = segment.zero.series_ohm_per_km(self.frequency_hz)
        z1 = segment.positive.series_ohm_per_km(self.frequency_hz)
        return (
            np.asarray(z0.real * self.r0_factor + 1j * z0.imag * self.x0_factor),
            np.asarray(z1.real * self.r1_factor + 1j * z1.imag * self.x1_factor),
        )

    def wave_constants(self, segment: Segment) -> list[tuple[Complexes, Complexes]]:
        """γ per km and Zc, of the zero and then the positive sequence."""
        modes = zip(self.series_ohm_per_km(segment), (segment.zero, segment.positive), strict=True)
        return [
            wave_constants(z, np.asarray(mode.shunt_s_per_km(self.frequency_hz) * self.c_factor))
            for z, mode in modes
        ]

    def along(self, state: State, segment: Segment, distance_km: Floats | float) -> State:
        """The state at a distance along one segment."""
        zero, aerial = (TwoPort.of(g * distance_km, z) for g, z in self.wave_constants(segment))
        zero_v, zero_a = zero.propagate(state.voltage[:1], state.current[:1])
        aerial_v, aerial_a = aerial.propagate(state.voltage[1:], state.current[1:])
        if segment.mutual_ohm_per_km:
            zero_v -= segment.mutual_ohm_per_km * distance_km * state.parallel_zero_current
        return State(
            _joined(zero_v, aerial_v), _joined(zero_a, aerial_a), state.parallel_zero_current
        )

    def propagate(
        self, state: State, route: Route, distance_km: Floats | float | None = None
    ) -> State:
        """The state at a distance along a route, or at its end; the end segments run on."""
        start_km = 0.0
        for number, segment in enumerate(route, 1):
            step_km: Floats | float = segment.length_km
            if distance_km is not None:
                step_km = distance_km - start_km
                if number > 1:
                    step_km = np.maximum(step_km, 0.0)
                if number < len(route):
                    step_km = np.minimum(step_km, segment.length_km)
            state = self.along(state, segment, step_km)
            start_km += segment.length_km
        return state

    def series_at(self, route: Route, distance_km: Floats) -> tuple[Complexes, Complexes]:
        """Z0 and Z1 per km of the segment that each distance falls in."""
        z0, z1 = self.series_ohm_per_km(route[0])
        start_km = route[0].length_km
        for segment in route[1:]:
            here0, here1 = self.series_ohm_per_km(segment)
            reached = distance_km >= start_km
            z0, z1 = np.where(reached, here0, z0), np.where(reached, here1, z1)
            start_km += segment.length_km
        return z0, z1


def _joined(zero: Complexes, aerial: Complexes) -> Complexes:
    if zero.shape[1:] != aerial.shape[1:]:
        shape = np.broadcast_shapes(zero.shape[1:], aerial.shape[1:])
        zero, aerial = np.broadcast_to(zero, (1, *shape)), np.broadcast_to(aerial, (2, *shape))
    return np.concatenate([zero, aerial])
