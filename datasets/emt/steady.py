"""The periodic steady state of the discrete circuit, so that a run starts with no transient."""

from dataclasses import dataclass

import numpy as np

from faultcause.datasets.emt.circuit import Circuit
from faultcause.datasets.emt.kernel import CLARKE, Table
from faultcause.pipeline.core import Complexes, Floats

# At exactly 0 Hz a capacitor's impedance is infinite, so DC is solved at this angle a step.
DC_ANGLE_RAD = 1e-14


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
    nodes_v = np.linalg.solve(matrix, (-siemens * emf_v @ across)[..., None])[..., 0]

    branches_a = siemens * (nodes_v @ across.T + emf_v)
    even_a = nodes_v @ (a + b).T / 2 * (waves["siemens"] + passing * even_siemens) * lag
    odd_a = nodes_v @ (a - b).T / 2 * (waves["siemens"] + passing * odd_siemens) * lag
    leaving_a = np.stack([even_a + odd_a, even_a - odd_a], axis=-1)
    return SteadyState(nodes_v, branches_a, branches_a * capacitor_ohm, leaving_a)


def initial_state(circuit: Circuit, state: SteadyState, angles_rad: Floats) -> tuple[Table, Floats]:
    """The branches with their past filled in, and the ring of waves under way, before step 0."""
    length = 1 << int(circuit.waves["whole"].max(initial=0) + 2).bit_length()
    past = np.exp(1j * np.outer(np.arange(-length, 0), angles_rad))
    branches = circuit.branches.copy()
    branches["older_a"], branches["last_a"] = (past[-2:] @ state.branches_a).real
    branches["older_v"], branches["last_v"] = (past[-2:] @ state.capacitors_v).real
    travelling = (past @ state.leaving_a.reshape(len(angles_rad), -1)).real
    return branches, np.ascontiguousarray(travelling).reshape(length, len(circuit.waves), 2)
