"""Propagate one end's voltages and currents along a line whose other ends are open."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from faultcause.pipeline.core import (
    Complexes,
    Floats,
    Line,
    Route,
    Segment,
    branches,
    capacitance_spread,
    data_spread,
    frozen,
    route,
    wave_velocity,
)
from faultcause.pipeline.dsp import TwoPort, wave_constants
from faultcause.pipeline.open_conductor.settings import SETTINGS

# How the true line may differ from its data, in standard deviations: velocity, capacitance and
# loss, each of the aerial mode and of the earth mode. Cables beside overhead segments err apart
# from them, and have a velocity and a capacitance of their own.
DEVIATIONS = 8


def current_along(
    voltage_v: Complexes, current_a: Complexes, gamma_x: Complexes, surge_ohm: Complexes
) -> Complexes:
    """One mode's current at a distance x: I(x) = I·cosh γx − U·sinh γx / Zc.

    It vanishes at every frequency where the conductor ends, and that is how a cut is found.

    Args:
        voltage_v: U at the terminal.
        current_a: I at the terminal, into the line.
        gamma_x: The propagation constant times x.
        surge_ohm: Zc.
    """
    return TwoPort.of(gamma_x, surge_ohm).propagate(voltage_v, current_a)[1]


def by_phase(factors: Complexes, phases: Complexes, rows: Sequence[int] = (0, 1, 2)) -> Complexes:
    """Apply an aerial and an earth-mode factor, on the first axis, to phases on the last but one.

    The line is taken as transposed, so Clarke's α and β share a factor and need not be told apart.
    The result holds the phases `rows`.
    """
    aerial, earth = factors[0][..., None, :], factors[1][..., None, :]
    zero = phases.sum(axis=-2, keepdims=True) * (1 / 3)
    return np.asarray(aerial * phases.take(rows, axis=-2) + (earth - aerial) * zero)


@frozen()
class EnergisedRoute:
    """The route from the energised terminal to another."""

    line: Line
    start: str
    end: str

    @cached_property
    def segments(self) -> Route:
        return route(self.line, self.start, self.end)

    @cached_property
    def nodes_km(self) -> Floats:
        return np.cumsum([0.0, *(segment.length_km for segment in self.segments)])

    @property
    def length_km(self) -> float:
        return float(self.nodes_km[-1])

    def terms(
        self, distances_km: Floats, omega: Floats, deviations: Floats | None = None
    ) -> tuple[Complexes, Complexes, Complexes]:
        """A, B and F in F·I(x) = A·I − B·U, each by mode, distance and angular frequency.

        F is 1 up to a tap. Past one it clears the poles of the side branch's admittance, so that
        A and B stay filters of finite length. The last segment goes on beyond the line's end.
        `deviations` has one row, or one for each distance.
        """
        off = np.zeros((1, DEVIATIONS)) if deviations is None else deviations
        # The voltage, then the current, as multiples of the measured U and I.
        voltage, current = np.eye(2, dtype=complex)[..., None, None, None]
        scale = np.ones((2, len(distances_km), len(omega)), complex)
        for start_km, segment in zip(self.nodes_km, self.segments, strict=False):
            reached = (distances_km > start_km)[:, None]
            for side in branches(self.line, segment.start):
                if side.end not in {self.start, *(one.end for one in self.segments)}:
                    root_v, root_a = self._open_branch(side, omega, off)
                    factor = np.where(reached, root_v * root_v[::-1], 1)
                    current = (
                        factor * current - np.where(reached, root_a * root_v[::-1], 0) * voltage
                    )
                    voltage, scale = factor * voltage, factor * scale
            if self.line.series_capacitors:
                bank_ohm = np.where(reached, self._bank_ohm(segment.start, omega), 0)
                voltage = voltage - bank_ohm * current
            most_km = math.inf if segment is self.segments[-1] else segment.length_km
            within_km = np.minimum(np.maximum(distances_km - start_km, 0), most_km)[:, None]
            two_port = self._two_port(segment, within_km, omega, off)
            voltage, current = two_port.propagate(voltage, current)
        return current[1], -current[0], scale

    def _open_branch(
        self, first: Segment, omega: Floats, off: Floats
    ) -> tuple[Complexes, Complexes]:
        """The voltage and current, up to a common factor, at the root of an open-ended branch."""
        voltage, current = np.ones(1, complex), np.zeros(1, complex)
        for onward in branches(self.line, first.end):
            if onward.end != first.start:
                root_v, root_a = self._open_branch(onward, omega, off)
                voltage, current = voltage * root_v, current * root_v + voltage * root_a
        voltage = voltage + self._bank_ohm(first.end, omega) * current
        backwards = self._two_port(first, np.array([[-first.length_km]]), omega, off)
        return backwards.propagate(voltage, current)

    def _bank_ohm(self, node: str, omega: Floats) -> Complexes:
        """A series capacitor at a node. Charging currents are too small to reach its varistor."""
        banks = self.line.series_capacitors
        x_ohm = sum(bank.x_ohm for bank in banks if bank.node == node and bank.inside_vts)
        return np.asarray(-1j * x_ohm * math.tau * self.line.frequency_hz / omega)

    def untransposed_f(self, distances_km: Floats) -> Floats:
        """What the phases' spacings add to the nodal capacitance up to each distance, 3 × 3."""
        added_f = np.zeros((len(distances_km), 3, 3))
        for start_km, segment in zip(self.nodes_km, self.segments, strict=False):
            if segment.phase_spacings_m:
                transposed = replace(segment, phase_spacings_m=None)
                nf_per_km = segment.phase_matrices()[2] - transposed.phase_matrices()[2]
                within_km = np.clip(distances_km - start_km, 0, segment.length_km)
                added_f += within_km[:, None, None] * nf_per_km * 1e-9
        return added_f

    def _two_port(self, segment: Segment, length_km: Floats, omega: Floats, off: Floats) -> TwoPort:
        """A length of a segment, from R + jωL and jωC at each frequency."""

        def by_mode(aerial: float, earth: float) -> Floats:
            return np.array([aerial, earth])[:, None, None]

        velocity, positive, zero = wave_velocity(self.line, segment), segment.positive, segment.zero
        earth_spread = math.hypot(SETTINGS.earth_velocity_spread, data_spread(self.line))
        faster, larger, lossier, of_cable = off.T.reshape(4, 2, -1, 1)
        if segment.kind == "cable":  # screened, so one capacitance serves both modes
            faster, larger = np.array([of_cable[0], faster[1]]), of_cable[1]
        km_per_s = by_mode(velocity.km_per_s, zero.velocity_km_per_s)
        km_per_s = km_per_s * np.exp(faster * by_mode(velocity.spread, earth_spread))
        farad = by_mode(positive.c_nf_per_km, zero.c_nf_per_km) * 1e-9
        farad = farad * np.exp(larger * capacitance_spread(self.line, segment))
        reactance = omega / (km_per_s**2 * farad)
        series = by_mode(positive.r_ohm_per_km, zero.r_ohm_per_km)
        series = series + reactance * (1j + lossier * by_mode(*SETTINGS.loss_spreads))
        gamma, surge_ohm = wave_constants(np.asarray(series), 1j * omega * farad)
        return TwoPort.of(gamma * length_km, surge_ohm)


@frozen()
class Cut:
    """Some phases ending at a distance along a route."""

    path: EnergisedRoute
    distance_km: float
    spread_km: float  # a standard deviation
    phases: tuple[int, ...]
