"""A network as arrays for nodal analysis.

Every three-phase bus is three nodes, its Clarke modes α, β and 0, in which balanced elements
fall apart into scalar ones. Only poles and fault paths couple the modes. Lumped elements are
integrated by the second-order backward formula, which does not ring after switching as the
trapezoidal rule does.

An element that acts on other combinations of voltages, such as a delta winding, is connected to
derived nodes. Their voltages are fixed sums of other nodes', as through ideal transformers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faultcause.datasets.emt.kernel import BRANCH, CLARKE, MOTOR, POLE_SIEMENS, PORT, WAVE, Rows
from faultcause.datasets.emt.network import (
    HARMONICS,
    UNEARTHED_OHM,
    Bay,
    Element,
    End,
    Motor,
    Network,
    Pole,
    Rlc,
)
from faultcause.datasets.emt.settings import SETTINGS
from faultcause.pipeline.core import Complexes, Floats, Mode, Segment

EARTH_BUS = 0
INTERPOLATION_SPREAD = 1 / 6  # in steps², on average over where a delay falls between two steps
# At exactly 0 Hz a capacitor's impedance is infinite, so DC is solved at this angle a step.
DC_ANGLE_RAD = 1e-14
PHASE_TO_PHASE = np.eye(3) - np.roll(np.eye(3), 1, axis=1)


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


def build_circuit(network: Network, step_s: float, *, cut: bool) -> Circuit:
    """The circuit for one time step; with `cut`, the conductors can part at the site."""
    builder = _Builder(network, step_s)
    line = network.line
    names = dict.fromkeys(name for part in line.segments for name in (part.start, part.end))
    buses = {name: builder.bus() for name in names}
    for end, terminal in zip(network.ends, line.terminals, strict=True):
        bus = builder.bus()
        builder.end(bus, end)
        for shunt in end.line_shunts:
            builder.element(buses[terminal], EARTH_BUS, shunt)
        builder.breaker(bus, buses[terminal], buses[terminal])

    near = builder.bus()
    far = builder.bus() if cut else near
    for index, segment in enumerate(line.segments):
        start, stop = buses[segment.start], buses[segment.end]
        if index == network.site.segment and network.site.bay is None:
            builder.faulted_span((start, near, far, stop), segment)
        else:
            builder.span(start, stop, segment, segment.length_km)
    for bay in network.bays:
        builder.bay(bay, near)
    return builder.circuit((near, far))


class _Builder:
    def __init__(self, network: Network, step_s: float) -> None:
        self.network = network
        self.step_s = step_s
        self.leakage_siemens = [0.0] * 3
        self.capacitance_f: dict[int, float] = {}
        self.sources: list[tuple[int, End]] = []
        self.branches: list[tuple[int, int, Rlc]] = []
        self.waves: list[tuple[float, ...]] = []
        self.breakers: list[tuple[int, int]] = []
        self.probes: list[tuple[int, int]] = []
        self.ports: list[tuple[float, ...]] = []
        self.motors: list[tuple[int, Motor]] = []
        self.derived: dict[int, tuple[list[int], Floats]] = {}  # node: other nodes, their weights

    def circuit(self, site_buses: tuple[int, int]) -> Circuit:
        others, self.branches = self.branches, []
        for bus, end in self.sources:
            self.element(EARTH_BUS, bus, end.source, keep_unearthed=True)
        motors = [self._motor(bus, motor) for bus, motor in self.motors]
        self.branches += others
        pole_buses = {
            Pole(number, phase): buses
            for number, buses in enumerate(self.breakers)
            for phase in range(3)
        }
        if site_buses[0] != site_buses[1]:
            pole_buses |= {Pole(None, phase): site_buses for phase in range(3)}
        emf_v = np.concatenate([(end.emf_v @ CLARKE).T for _, end in self.sources])
        return Circuit(
            self.step_s,
            self._branch_rows(),
            np.array(self.waves, WAVE),
            np.array(self.leakage_siemens),
            np.ascontiguousarray(emf_v.reshape(-1, len(HARMONICS)), np.complex128),
            pole_buses,
            site_buses,
            tuple(self.probes),
            np.array(self.ports, PORT),
            np.array(motors, MOTOR),
            self._expansion(),
        )

    def bus(self, leakage_siemens: float = 0.0) -> int:
        self.leakage_siemens += [leakage_siemens] * 3
        return len(self.leakage_siemens) // 3 - 1

    def derive(self, buses: Sequence[int], weights: Floats) -> range:
        """New nodes, whose voltages are `weights` times those of the nodes of these buses."""
        nodes = [3 * bus + mode for bus in buses for mode in range(3)]
        first = len(self.leakage_siemens)
        self.leakage_siemens += [0.0] * len(weights)
        self.derived |= {first + row: (nodes, weights[row]) for row in range(len(weights))}
        return range(first, first + len(weights))

    def end(self, bus: int, end: End) -> None:
        self.sources.append((bus, end))
        for shunt in end.bus_shunts:
            self.element(bus, EARTH_BUS, shunt)

    def breaker(self, bus: int, beyond: int, measured: int) -> None:
        self.breakers.append((bus, beyond))
        self.probes.append((bus, measured))

    def bay(self, bay: Bay, site_bus: int) -> None:
        start = self.bus(1 / UNEARTHED_OHM)
        own = start if bay.link is None else self.bus(1 / UNEARTHED_OHM)
        if isinstance(bay.link, Element):
            self.element(start, own, bay.link)
        elif bay.link and self.network.site.bay == len(self.breakers):
            self.faulted_span((start, site_bus, site_bus, own), bay.link)
        elif bay.link:
            self.span(start, own, bay.link, bay.link.length_km)
        self.breaker(self.probes[bay.at][bay.line_side], start, own)
        if bay.far:
            self.end(own, bay.far)
        if bay.motor:
            self.motors.append((own, bay.motor))
        if core := bay.core:
            # Flux is counted in volts, as the backward formula's sum of the voltage.
            knee_v = 1.5 * core.knee_vs / self.step_s
            ohm = (1.5 * core.saturated_h / self.step_s, core.winding_ohm)
            windings = self.derive([own], PHASE_TO_PHASE @ CLARKE if core.delta else CLARKE)
            self.ports += [
                (node, 1, knee_v, *ohm, share * knee_v, share * knee_v, 0, 0)
                for node, share in zip(windings, core.remanence, strict=True)
            ]

    def faulted_span(self, buses: tuple[int, int, int, int], segment: Segment) -> None:
        start, near, far, stop = buses
        self.span(start, near, segment, self.network.site.distance_km)
        self.span(far, stop, segment, segment.length_km - self.network.site.distance_km)

    def _motor(self, bus: int, motor: Motor) -> tuple[float, ...]:
        first, omega = len(self.branches), math.tau * self.network.line.frequency_hz
        stator = Rlc(motor.stator_ohm + motor.rotor_ohm, motor.leakage_h)
        self.element(bus, EARTH_BUS, Element(stator, None))
        inertia = 2 * motor.inertia_s * motor.load_w / omega**2
        decay_per_s, drag = motor.rotor_ohm / motor.magnetising_h, motor.load_w / omega**3
        return (first, self.step_s, motor.rotor_ohm, decay_per_s, inertia, drag, 0, 0, 0)

    def _expansion(self) -> Floats | None:
        if not self.derived:
            return None
        rows = np.eye(len(self.leakage_siemens))
        for node, (others, weights) in self.derived.items():
            rows[node] = weights @ rows[others]
        return np.delete(rows, [0, 1, 2, *self.derived], axis=1)[3:]

    def element(self, a: int, b: int, element: Element, *, keep_unearthed: bool = False) -> None:
        zero = element.zero or (Rlc(UNEARTHED_OHM) if keep_unearthed else None)
        for mode, rlc in enumerate((element.positive, element.positive, zero)):
            if rlc is not None:
                self.branches.append((3 * a + mode, 3 * b + mode, rlc))

    def span(self, a: int, b: int, segment: Segment, length_km: float) -> None:
        length_km = max(length_km, SETTINGS.shortest_piece_km)
        pieces = math.ceil(length_km / SETTINGS.longest_piece_km)
        aerial, earth = self.network.dispersion
        modes = ((segment.positive, aerial), (segment.positive, aerial), (segment.zero, earth))
        for start, stop in pairwise([a, *(self.bus() for _ in range(pieces - 1)), b]):
            for index, (mode, spread) in enumerate(modes):
                self._piece(3 * start + index, 3 * stop + index, mode, length_km / pieces, spread)

    def _piece(self, a: int, b: int, mode: Mode, length_km: float, dispersion: float) -> None:
        """A travelling-wave line, or a π section where a wave would cross it within one step."""
        half_f = mode.c_nf_per_km * 1e-9 * length_km / 2
        r_ohm = mode.r_ohm_per_km * length_km
        steps = length_km / mode.velocity_km_per_s / self.step_s
        for node in (a, b):
            self.leakage_siemens[node] += half_f / self.network.leakage_s
        if steps < 1:
            self.branches.append((a, b, Rlc(r_ohm, mode.l_mh_per_km * 1e-3 * length_km)))
            for node in (a, b):
                self.capacitance_f[node] = self.capacitance_f.get(node, 0.0) + half_f
            return
        # A lag of λ steps spreads a front by λ(1 + λ) steps², on top of what interpolation does.
        spread = max((dispersion * steps) ** 2 - INTERPOLATION_SPREAD, 0.0)
        lag = min(math.sqrt(0.25 + spread) - 0.5, steps - 1)
        whole, part = divmod(steps - lag, 1)
        # The lag and the interpolation both lose a little at power frequency, which the line's
        # resistance already counts.
        angle_rad = math.tau * self.network.frequency_hz * self.step_s
        loss_np = angle_rad**2 / 2 * (part * (1 - part) + lag * (1 + lag))
        quarter_ohm = max(r_ohm - loss_np * mode.surge_ohm, 1e-6) / 4
        end_ohm = mode.surge_ohm + quarter_ohm
        passing = (mode.surge_ohm - quarter_ohm) / end_ohm
        self.waves.append((a, b, whole, part, 1 / (1 + lag), 1 / end_ohm, passing, 0, 0))

    def _branch_rows(self) -> Rows:
        capacitors = [(node, 0, Rlc(c_f=c_f)) for node, c_f in self.capacitance_f.items()]
        rows = []
        for a, b, (r_ohm, l_h, c_f) in self.branches + capacitors:
            l_ohm, c_ohm = l_h / self.step_s, self.step_s / c_f
            siemens = 1 / (r_ohm + 1.5 * l_ohm + c_ohm / 1.5)
            rows.append((a, b, siemens, r_ohm, l_ohm, c_ohm, 0, 0, 0, 0, 0, 0))
        return np.array(rows, BRANCH)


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
