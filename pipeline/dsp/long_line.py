"""The exact long-line equations: voltage and current anywhere, from their values at one place."""

import math
from collections.abc import Mapping
from dataclasses import field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import Complexes, Floats, Line, Mode, Route, Segment, frozen
from faultcause.pipeline.dsp.sequences import from_sequences, to_sequences

_MODES = np.array([0, 1, 1])  # the negative sequence travels as the positive does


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
        cosh = (growth + np.reciprocal(growth)) * 0.5
        sinh = growth - cosh
        return cls(np.asarray(cosh), np.asarray(surge_ohm * sinh), np.asarray(sinh / surge_ohm))

    def propagate(self, voltage: Complexes, current: Complexes) -> tuple[Complexes, Complexes]:
        """V(x) = V cosh γx − Zc I sinh γx and I(x) = I cosh γx − V sinh γx / Zc."""
        return (
            voltage * self.cosh - current * self.series_ohm,
            current * self.cosh - voltage * self.shunt_s,
        )


class State(NamedTuple):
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


class SeriesBank(NamedTuple):
    """A series capacitor with its varistor, in each phase."""

    x_ohm: Floats | float
    level_v: Floats | float  # the crest that the varistor holds
    error_ohm: Complexes | complex = 0j  # added to each phase's impedance

    def impedance_ohm(self, current: Complexes) -> Complexes:
        """The describing function of a capacitor whose voltage is clamped, for an RMS current.

        With k the level over the crest that the current would give, and u = 1 − 2k:
        R = X·4k(1 − k)/π and Xc = X·[1/2 − (asin u + u·√(1 − u²))/π]. Below the level, Z = −jX.
        """
        k = self.level_v / np.maximum(math.sqrt(2) * np.abs(current) * self.x_ohm, self.level_v)
        u = 1 - 2 * k
        kept = 0.5 - (np.arcsin(u) + u * np.sqrt(1 - u * u)) / np.pi
        return np.asarray(self.x_ohm * (4 * k * (1 - k) / np.pi - 1j * kept) + self.error_ohm)


@frozen(eq=False)
class LineModel:
    """A line's constants at one frequency, times factors that may vary along the last axis."""

    frequency_hz: float
    r1_factor: Floats | float = 1.0
    x1_factor: Floats | float = 1.0
    r0_factor: Floats | float = 1.0
    x0_factor: Floats | float = 1.0
    c_factor: Floats | float = 1.0
    phase_order: tuple[int, ...] = (0, 1, 2)  # the phases that the sequences are made of
    banks: Mapping[str, SeriesBank] = field(default_factory=dict)  # by node
    # More mutual reactance between phases 1-2, 2-3 and 3-1 of overhead segments, as shares of X1.
    asymmetry: Floats | None = None
    assumed_mutual_share: float = 0.0  # of Z0, as the Z0m of an overhead segment that states none

    def series_ohm_per_km(self, segment: Segment) -> tuple[Complexes, Complexes]:
        """Z0 and Z1."""
        z0 = segment.zero.series_ohm_per_km(self.frequency_hz)
        z1 = segment.positive.series_ohm_per_km(self.frequency_hz)
        return (
            np.asarray(z0.real * self.r0_factor + 1j * z0.imag * self.x0_factor),
            np.asarray(z1.real * self.r1_factor + 1j * z1.imag * self.x1_factor),
        )

    def wave_constants(self, segment: Segment) -> tuple[Complexes, Complexes]:
        """γ per km and Zc, each with a row for the zero and one for the positive sequence."""
        modes = segment.zero, segment.positive
        if modes not in self._wave_constants:
            series = self.series_ohm_per_km(segment)
            shunts = np.array([[mode.shunt_s_per_km(self.frequency_hz)] for mode in modes])
            self._wave_constants[modes] = wave_constants(
                np.array(series).reshape(2, -1), shunts * self.c_factor
            )
        return self._wave_constants[modes]

    @cached_property
    def _wave_constants(self) -> dict[tuple[Mode, Mode], tuple[Complexes, Complexes]]:
        return {}

    def along(self, state: State, segment: Segment, distance_km: Floats | float) -> State:
        """The state at a distance along one segment."""
        shape = (2, *[1] * (state.voltage.ndim - 2), -1)
        gamma, surge_ohm = (each.reshape(shape) for each in self.wave_constants(segment))
        by_mode = TwoPort.of(gamma * distance_km, surge_ohm)
        by_sequence = TwoPort(*(part.take(_MODES, axis=0) for part in by_mode))
        voltage, current = by_sequence.propagate(state.voltage, state.current)
        if mutual_ohm := self._mutual_ohm_per_km(segment):
            voltage[0] -= mutual_ohm * distance_km * state.parallel_zero_current
        # Untransposed phases couple the sequences so weakly that the first order is enough.
        if segment.phase_spacings_m:
            series, shunt = _coupling(segment, self.frequency_hz, self.phase_order)
            mean_v, mean_a = (state.voltage + voltage) / 2, (state.current + current) / 2
            voltage = voltage - np.tensordot(series, mean_a, 1) * distance_km
            current = current - np.tensordot(shunt, mean_v, 1) * distance_km
        if self.asymmetry is not None and segment.kind == "overhead":
            a, b, c = from_sequences(state.current + current) / 2
            ab, bc, ca = self.asymmetry
            x1_ohm = segment.positive.series_ohm_per_km(self.frequency_hz).imag * self.x1_factor
            induced = to_sequences(np.array([ab * b + ca * c, ab * a + bc * c, ca * a + bc * b]))
            voltage = voltage - induced * (1j * x1_ohm * distance_km)
        return State(voltage, current, state.parallel_zero_current)

    def across(self, state: State, node: str) -> State:
        """The state beyond the series capacitor at a node, if it has one."""
        if node not in self.banks:
            return state
        current = from_sequences(state.current)
        drop = to_sequences(self.banks[node].impedance_ohm(current) * current)
        return state._replace(voltage=state.voltage - drop)

    def parallel_share(self, line: Line) -> complex:
        """A parallel circuit's I0 over the line's mean I0: 1 in service, −Z0m/Z0 if earthed."""
        if line.parallel_circuit != "earthed":
            return complex(line.parallel_circuit is not None)
        mutual = sum(one.mutual_ohm_per_km * one.length_km for one in line.segments)
        own = sum(
            one.zero.series_ohm_per_km(self.frequency_hz) * one.length_km for one in line.segments
        )
        return -mutual / own

    def _mutual_ohm_per_km(self, segment: Segment) -> complex:
        if segment.mutual_ohm_per_km or segment.kind == "cable":
            return segment.mutual_ohm_per_km
        return self.assumed_mutual_share * segment.zero.series_ohm_per_km(self.frequency_hz)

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
            if segment.start in self.banks:
                beyond = self.across(state, segment.start).voltage
                is_past = (number == 1) | np.greater(step_km, 0)
                state = state._replace(voltage=np.where(is_past, beyond, state.voltage))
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


@lru_cache(maxsize=64)
def _coupling(segment: Segment, frequency_hz: float, order: tuple[int, ...]) -> list[Complexes]:
    """The Z and Y per km between the sequences that a transposed segment would not have."""
    _, own_mh, own_nf = segment.phase_matrices()
    _, mean_mh, mean_nf = replace(segment, phase_spacings_m=None).phase_matrices()
    phases = from_sequences(np.eye(3, dtype=complex))
    return [
        to_sequences(1j * math.tau * frequency_hz * extra[np.ix_(order, order)] @ phases)
        for extra in ((own_mh - mean_mh) * 1e-3, (own_nf - mean_nf) * 1e-9)
    ]
