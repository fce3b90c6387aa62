"""From a network's lines, bays and machines to the branches, waves and ports of its circuit.

An element that acts on other combinations of voltages than Clarke's, such as a delta winding or an
untransposed line, is connected to derived nodes. Their voltages are fixed sums of other nodes', as
through ideal transformers.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from faultcause.datasets.emt.circuit import Circuit
from faultcause.datasets.emt.kernel import BRANCH, CLARKE, MOTOR, PORT, WAVE, Rows
from faultcause.datasets.emt.modes import coupled_modes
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
from faultcause.pipeline.core import Floats, Mode, Segment, SeriesCapacitor

Buses = tuple[int, ...]  # one place on each circuit of a line
EARTH_BUS = 0
INTERPOLATION_SPREAD = 1 / 6  # in steps², on average over where a delay falls between two steps
PHASE_TO_PHASE = np.eye(3) - np.roll(np.eye(3), 1, axis=1)


def build_circuit(network: Network, step_s: float, *, cut: bool) -> Circuit:
    """The circuit for one time step; with `cut`, the conductors can part at the site."""
    builder = _Builder(network, step_s)
    line, site = network.line, network.site
    names = dict.fromkeys(name for part in line.segments for name in (part.start, part.end))
    nodes = {name: builder.buses() for name in names}
    stations = [builder.bus() for _ in network.ends]
    for end, station in zip(network.ends, stations, strict=True):
        builder.end(station, end)
    for number in range(network.circuits):
        for end, station, terminal in zip(network.ends, stations, line.terminals, strict=True):
            builder.terminal(end, station, nodes[terminal][number], terminal, number)

    # The first segment to reach a node with a bank is connected through it.
    banks = {bank.node: bank for bank in line.series_capacitors if bank.inside_vts}

    def attach(name: str) -> Buses:
        bank = banks.pop(name, None)
        return tuple(builder.bank(bus, bank) for bus in nodes[name]) if bank else nodes[name]

    on_line = site.behind is None or site.behind < network.circuits * len(network.ends)
    near = builder.buses() if on_line else (builder.bus(),)
    far = (builder.bus(), *near[1:]) if cut else near
    for index, segment in enumerate(line.segments):
        start, stop = attach(segment.start), attach(segment.end)
        if index == site.segment and on_line:
            builder.faulted_span((start, near, far, stop), segment)
        else:
            builder.span(start, stop, segment, segment.length_km)
    for bay in network.bays:
        builder.bay(bay, near)
    faulted = 0 if site.behind is None else -1
    return builder.circuit((near[faulted], far[faulted]))


class _Builder:
    def __init__(self, network: Network, step_s: float) -> None:
        self.network = network
        self.step_s = step_s
        self.leakage_siemens = [0.0] * 3
        self.capacitance_f: dict[int, float] = {}
        self.sources: list[tuple[int, End]] = []
        self.branches: list[tuple[int, int, Rlc]] = []
        self.waves: list[tuple[float, ...]] = []
        self.stations: list[int] = []  # the busbar behind each breaker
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

    def buses(self) -> Buses:
        return tuple(self.bus() for _ in range(self.network.circuits))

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

    def terminal(self, end: End, station: int, line_bus: int, name: str, circuit: int) -> None:
        """One circuit's breaker and reactors, and a bank on the bus side of its VTs."""
        line, bus = self.network.line, station
        for shunt in end.line_shunts:
            self.element(line_bus, EARTH_BUS, shunt)
        if circuit and line.parallel_circuit == "earthed":
            bus, switch = self.bus(), Rlc(SETTINGS.earthing_switch_ohm)
            self.element(bus, EARTH_BUS, Element(switch, switch))
        else:
            for bank in line.series_capacitors:
                if bank.node == name and not bank.inside_vts:
                    bus = self.bank(station, bank)
        self.stations.append(station)
        self.breakers.append((bus, line_bus))
        self.probes.append((bus, line_bus))

    def bank(self, bus: int, bank: SeriesCapacitor) -> int:
        """A capacitor and its varistor in each phase; returns the bus on their other side."""
        other = self.bus(1 / UNEARTHED_OHM)
        capacitor = Rlc(c_f=1 / (math.tau * self.network.line.frequency_hz * bank.x_ohm))
        self.element(bus, other, Element(capacitor, capacitor))
        if bank.protective_level_kv:
            knee_v = 1e3 * bank.protective_level_kv * SETTINGS.varistor_knee_share
            slope_ohm = (1e3 * bank.protective_level_kv - knee_v) / SETTINGS.varistor_rated_a
            across = self.derive([bus, other], np.hstack([CLARKE, -CLARKE]))
            self.ports += [(node, 0, knee_v, slope_ohm, 0, 0, 0, 0, 0) for node in across]
        return other

    def bay(self, bay: Bay, site: Buses) -> None:
        start = self.bus(1 / UNEARTHED_OHM)
        own = start if bay.link is None else self.bus(1 / UNEARTHED_OHM)
        if isinstance(bay.link, Element):
            self.element(start, own, bay.link)
        elif bay.link and self.network.site.behind == len(self.breakers):
            self.faulted_span(((start,), site, site, (own,)), bay.link)
        elif bay.link:
            self.span((start,), (own,), bay.link, bay.link.length_km)
        bus = self.probes[bay.at][1] if bay.line_side else self.stations[bay.at]
        self.stations.append(bus)
        self.breakers.append((bus, start))
        self.probes.append((bus, own))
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

    def faulted_span(self, buses: tuple[Buses, Buses, Buses, Buses], segment: Segment) -> None:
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

    def span(self, a: Buses, b: Buses, segment: Segment, length_km: float) -> None:
        length_km = max(length_km, SETTINGS.shortest_piece_km)
        pieces = math.ceil(length_km / SETTINGS.longest_piece_km)
        joints = [tuple(self.bus() for _ in a) for _ in range(pieces - 1)]
        aerial, earth = self.network.dispersion
        modes = ((segment.positive, aerial), (segment.positive, aerial), (segment.zero, earth))
        for start, stop in pairwise([a, *joints, b]):
            if len(a) > 1 or segment.phase_spacings_m:
                self._coupled_piece(start, stop, segment, length_km / pieces)
                continue
            for index, (mode, spread) in enumerate(modes):
                nodes = (3 * start[0] + index, 3 * stop[0] + index)
                self._piece(*nodes, mode, length_km / pieces, spread)

    def _coupled_piece(self, a: Buses, b: Buses, segment: Segment, length_km: float) -> None:
        """The lumped resistance, then a line for each mode from nodes that hold modal voltages."""
        coupled = coupled_modes(segment, len(a), self.network.line.frequency_hz)
        inner = [self.bus() for _ in a]
        drops = coupled.to_lumped @ np.hstack([coupled.to_modes, -np.eye(3 * len(a))])
        resistors = zip(self.derive([*a, *inner], drops), coupled.lumped_ohm_per_km, strict=True)
        self.branches += [(node, 0, Rlc(ohm_per_km * length_km)) for node, ohm_per_km in resistors]
        for index, stop in enumerate(self.derive(b, coupled.to_modes)):
            spread = self.network.dispersion[int(coupled.in_earth[index])]
            self._piece(3 * inner[0] + index, stop, coupled.modes[index], length_km, spread)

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
