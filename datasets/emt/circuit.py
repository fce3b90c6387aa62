"""A network as arrays for nodal analysis.

Every three-phase bus is three nodes, its Clarke modes α, β and 0, in which balanced elements
fall apart into scalar ones. Only poles and fault paths couple the modes. Lumped elements are
integrated by the second-order backward formula, which does not ring after switching as the
trapezoidal rule does.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from faultcause.datasets.emt.kernel import BRANCH, CLARKE, POLE_SIEMENS, WAVE, Table
from faultcause.datasets.emt.network import HARMONICS, UNEARTHED_OHM, Element, Network, Pole, Rlc
from faultcause.pipeline.core import Complexes, Floats, Mode, Segment

EARTH_BUS = 0
# With its resistance lumped at three points, a longer piece would depart from the exact line.
LONGEST_PIECE_KM = 210.0
# A fault at a segment's very end still needs a piece of line between the two.
SHORTEST_PIECE_KM = 1e-3
INTERPOLATION_SPREAD = 1 / 6  # in steps², on average over where a delay falls between two steps


@dataclass(frozen=True, eq=False)
class Circuit:
    """Nodes 0 to 2 are earth; the first branches are the sources, three for each end."""

    step_s: float
    branches: Table
    waves: Table
    leakage_siemens: Floats  # to earth, by node
    emf_v: Complexes  # (source branches, harmonics)
    pole_buses: dict[Pole, tuple[int, int]]  # each end's three poles in order, then the site's
    site_buses: tuple[int, int]  # the two sides of a cut; one bus twice if there is none

    @property
    def nodes(self) -> int:
        return len(self.leakage_siemens)

    def incidence(self, table: Table) -> tuple[Floats, Floats]:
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

    def conductance(self) -> Floats:
        """The nodal matrix of one time step with every pole open."""
        a, b = self.incidence(self.branches)
        matrix = (a - b).T * self.branches["siemens"] @ (a - b)
        a, b = self.incidence(self.waves)
        return np.asarray(
            matrix + np.diag(self.waves["siemens"] @ (a + b) + self.leakage_siemens[3:])
        )


def pole_conductance(pole_rows: Floats, closed: Table) -> Floats:
    """What the closed poles add to a nodal matrix."""
    return np.asarray(pole_rows.T * (POLE_SIEMENS * closed) @ pole_rows)


def build_circuit(network: Network, step_s: float, *, cut: bool) -> Circuit:
    """The circuit for one time step; with `cut`, the conductors can part at the site."""
    builder = _Builder(network, step_s)
    line = network.line
    names = dict.fromkeys(name for part in line.segments for name in (part.start, part.end))
    buses = {name: builder.bus() for name in names}
    stations = [builder.bus() for _ in network.ends]
    for end, station in zip(network.ends, stations, strict=True):
        builder.element(EARTH_BUS, station, end.source, keep_unearthed=True)
    pole_buses: dict[Pole, tuple[int, int]] = {}
    for index, (end, terminal) in enumerate(zip(network.ends, line.terminals, strict=True)):
        for bus, shunts in ((stations[index], end.bus_shunts), (buses[terminal], end.line_shunts)):
            for shunt in shunts:
                builder.element(bus, EARTH_BUS, shunt)
        pole_buses |= {Pole(index, p): (stations[index], buses[terminal]) for p in range(3)}

    near = builder.bus()
    far = builder.bus() if cut else near
    if cut:
        pole_buses |= {Pole(None, phase): (near, far) for phase in range(3)}
    for index, segment in enumerate(line.segments):
        start, stop = buses[segment.start], buses[segment.end]
        if index == network.site.segment:
            builder.stretch(start, near, segment, network.site.distance_km)
            builder.stretch(far, stop, segment, segment.length_km - network.site.distance_km)
        else:
            builder.stretch(start, stop, segment, segment.length_km)

    emf_v = np.concatenate([(end.emf_v @ CLARKE).T for end in network.ends])
    return Circuit(
        step_s,
        builder.branch_table(),
        np.array(builder.waves, WAVE),
        np.array(builder.leakage_siemens),
        np.ascontiguousarray(emf_v.reshape(-1, len(HARMONICS)), np.complex128),
        pole_buses,
        (near, far),
    )


class _Builder:
    def __init__(self, network: Network, step_s: float) -> None:
        self.network = network
        self.step_s = step_s
        self.leakage_siemens = [0.0] * 3
        self.capacitance_f: dict[int, float] = {}
        self.branches: list[tuple[int, int, Rlc]] = []
        self.waves: list[tuple[float, ...]] = []

    def bus(self) -> int:
        self.leakage_siemens += [0.0] * 3
        return len(self.leakage_siemens) // 3 - 1

    def element(self, a: int, b: int, element: Element, *, keep_unearthed: bool = False) -> None:
        zero = element.zero or (Rlc(UNEARTHED_OHM) if keep_unearthed else None)
        for mode, rlc in enumerate((element.positive, element.positive, zero)):
            if rlc is not None:
                self.branches.append((3 * a + mode, 3 * b + mode, rlc))

    def stretch(self, a: int, b: int, segment: Segment, length_km: float) -> None:
        length_km = max(length_km, SHORTEST_PIECE_KM)
        pieces = math.ceil(length_km / LONGEST_PIECE_KM)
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

    def branch_table(self) -> Table:
        capacitors = [(node, 0, Rlc(c_f=c_f)) for node, c_f in self.capacitance_f.items()]
        rows = []
        for a, b, (r_ohm, l_h, c_f) in self.branches + capacitors:
            l_ohm, c_ohm = l_h / self.step_s, self.step_s / c_f
            siemens = 1 / (r_ohm + 1.5 * l_ohm + c_ohm / 1.5)
            rows.append((a, b, siemens, r_ohm, l_ohm, c_ohm, 0, 0, 0, 0, 0, 0))
        return np.array(rows, BRANCH)
