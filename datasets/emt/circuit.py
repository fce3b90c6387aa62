"""A network as arrays for nodal analysis, and its steady state, from which a run starts.

Every three-phase bus is three nodes, its Clarke modes α, β and 0, in which balanced elements
fall apart into scalar ones. Only poles and fault paths couple the modes. Lumped elements are
integrated by the second-order backward formula, which does not ring after switching as the
trapezoidal rule does.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faultcause.datasets.emt.kernel import CLARKE, POLE_SIEMENS, Rows
from faultcause.datasets.emt.network import (
    Pole,
)
from faultcause.pipeline.core import Complexes, Floats

# At exactly 0 Hz a capacitor's impedance is infinite, so DC is solved at this angle a step.
DC_ANGLE_RAD = 1e-14


@dataclass(frozen=True, eq=False)
class Circuit:
    """Nodes 0 to 2 are earth; the first branches are the sources, three for each."""

    step_s: float
    branches: Rows
    waves: Rows
    leakage_siemens: Floats  # to earth, by node
    emf_v: Complexes  # (source branches, harmonics)
    pole_buses: dict[Pole, tuple[int, int]]  # each breaker's three poles in order, then the site's
    site_buses: tuple[int, int]  # the two sides of a cut; one bus twice if there is none
    probes: tuple[tuple[int, int], ...]  # for each breaker, the buses of its two sets of VTs
    ports: Rows
    motors: Rows
    expansion: Floats | None  # all nodes but earth from the free ones; None if none is derived

    @property
    def nodes(self) -> int:
        return len(self.leakage_siemens)

    def incidence(self, table: Rows) -> tuple[Floats, Floats]:
        """Matrices that pick each element's two nodes from all but earth."""
        picks = np.eye(self.nodes)[:, 3:]
        return picks[table["a"]], picks[table["b"]]

    def phase_row(self, bus: int, phase: int) -> Floats:
        """The row that gives one phase's voltage from the nodes but earth."""
        row = np.zeros(self.nodes - 3)
        row[3 * bus - 3 : 3 * bus] = CLARKE[phase]
        return row

    def pole_rows(self) -> Floats:
        """The rows that give the voltage across each pole."""
        return np.array(
            [
                self.phase_row(a, pole.phase) - self.phase_row(b, pole.phase)
                for pole, (a, b) in self.pole_buses.items()
            ]
        )

    def solve(self, matrix: NDArray[Any], injected_a: NDArray[Any]) -> NDArray[Any]:
        """The voltages that columns of injected currents give, with a nodal matrix or a stack."""
        if self.expansion is None:
            return np.linalg.solve(matrix, injected_a)
        free = self.expansion
        return np.asarray(free @ np.linalg.solve(free.T @ matrix @ free, free.T @ injected_a))

    def conductance(self) -> Floats:
        """The nodal matrix of one time step with every pole open."""
        a, b = self.incidence(self.branches)
        matrix = (a - b).T * self.branches["siemens"] @ (a - b)
        a, b = self.incidence(self.waves)
        return np.asarray(
            matrix + np.diag(self.waves["siemens"] @ (a + b) + self.leakage_siemens[3:])
        )


def pole_conductance(pole_rows: Floats, closed: Rows) -> Floats:
    """What the closed poles add to a nodal matrix."""
    return np.asarray(pole_rows.T * (POLE_SIEMENS * closed) @ pole_rows)


@dataclass(frozen=True, eq=False)
class SteadyState:
    """Peak phasors at step 0, with a row for each harmonic."""

    nodes_v: Complexes  # without earth
    branches_a: Complexes
    capacitors_v: Complexes
    leaving_a: Complexes  # (harmonics, lines, 2): the waves that leave each line's ends

    def phases_v(self, bus: int) -> Complexes:
        return np.asarray(self.nodes_v[:, 3 * bus - 3 : 3 * bus] @ CLARKE.T)

    def turned(self, factors: Complexes) -> "SteadyState":
        """The same state at another time, given each harmonic's rotation."""
        by_row = factors[:, None]
        return SteadyState(
            self.nodes_v * by_row,
            self.branches_a * by_row,
            self.capacitors_v * by_row,
            self.leaving_a * by_row[:, None],
        )


def solve_steady_state(circuit: Circuit, poles_siemens: Floats, angles_rad: Floats) -> SteadyState:
    """Solve with each element's discrete transfer function, at each harmonic's angle a step."""
    angle = np.maximum(angles_rad, DC_ANGLE_RAD)[:, None]
    change = -np.expm1(-1j * angle)  # 1 − 1/z
    derivative = change + change**2 / 2
    branches, waves = circuit.branches, circuit.waves
    capacitor_ohm = branches["c_ohm"] / derivative
    siemens = 1 / (branches["r_ohm"] + branches["l_ohm"] * derivative + capacitor_ohm)
    emf_v = np.zeros_like(siemens)
    emf_v[:, : len(circuit.emf_v)] = circuit.emf_v.T

    # A line is symmetric, so it acts apart on the sum and the difference of its end voltages.
    lag = waves["smoothing"] / (1 - (1 - waves["smoothing"]) * (1 - change))
    delay = lag * np.exp(-1j * angle * waves["whole"]) * (1 - waves["part"] * change)
    passing = waves["passing"]
    even_siemens = waves["siemens"] * (1 - delay) / (1 + passing * delay)
    odd_siemens = waves["siemens"] * (1 + passing * delay) / (1 - passing**2 * delay)

    starts, stops = circuit.incidence(branches)
    across = starts - stops
    a, b = circuit.incidence(waves)
    rows = np.concatenate([across, a + b, a - b])
    weights = np.concatenate([siemens, even_siemens / 2, odd_siemens / 2], axis=1)
    matrix = rows.T * weights[:, None] @ rows + poles_siemens + np.diag(circuit.leakage_siemens[3:])
    nodes_v = circuit.solve(matrix, (-siemens * emf_v @ across)[..., None])[..., 0]

    branches_a = siemens * (nodes_v @ across.T + emf_v)
    even_a = nodes_v @ (a + b).T / 2 * (waves["siemens"] + passing * even_siemens) * lag
    odd_a = nodes_v @ (a - b).T / 2 * (waves["siemens"] + passing * odd_siemens) * lag
    leaving_a = np.stack([even_a + odd_a, even_a - odd_a], axis=-1)
    return SteadyState(nodes_v, branches_a, branches_a * capacitor_ohm, leaving_a)


def initial_state(circuit: Circuit, state: SteadyState, angles_rad: Floats) -> tuple[Rows, Floats]:
    """The branches with their past filled in, and the ring of waves under way, before step 0."""
    length = 1 << int(circuit.waves["whole"].max(initial=0) + 2).bit_length()
    past = np.exp(1j * np.outer(np.arange(-length, 0), angles_rad))
    branches = circuit.branches.copy()
    branches["older_a"], branches["last_a"] = (past[-2:] @ state.branches_a).real
    branches["older_v"], branches["last_v"] = (past[-2:] @ state.capacitors_v).real
    travelling = (past @ state.leaving_a.reshape(len(angles_rad), -1)).real
    return branches, np.ascontiguousarray(travelling).reshape(length, len(circuit.waves), 2)


def initial_ports(circuit: Circuit, state: SteadyState, angles_rad: Floats) -> Rows:
    """The cores and varistors before step 0, with the steady flux added to the remanent one."""
    ports = circuit.ports.copy()
    if len(ports):
        change = -np.expm1(-1j * angles_rad)[:, None]
        flux_v = 1.5 * state.nodes_v[:, ports["node"] - 3] / (change + change**2 / 2)
        older_v, last_v = (np.exp(1j * np.outer((-2, -1), angles_rad)) @ flux_v).real
        ports["older_v"] += older_v
        ports["last_v"] += last_v
    return ports
