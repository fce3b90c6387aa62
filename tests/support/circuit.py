"""Exact steady states of a faulted line, by nodal analysis in the phase domain.

Sections are matrix exponentials of the telegrapher's equations, so nothing here shares a formula
with the locators: no sequences, no hyperbolic functions.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import accumulate

import numpy as np
from scipy.linalg import expm

from faultcause.pipeline.core.incident import (
    Fault,
    Incident,
    TerminalMeasurement,
    Trip,
    faulted_phases,
)
from faultcause.pipeline.core.line import Line, Mode, Segment, Source
from faultcause.pipeline.core.results import Analysis, LocatedTrip
from faultcause.pipeline.core.waveforms import Waveforms
from faultcause.pipeline.location import locate

OVERHEAD = {"positive": Mode(0.06, 1.25, 9.2), "zero": Mode(0.32, 3.9, 6.0)}
CABLE = {"positive": Mode(0.03, 0.45, 190.0), "zero": Mode(0.12, 0.30, 190.0), "kind": "cable"}
STRONG, WEAK = Source(1 + 14j, 2 + 19j), Source(6 + 42j, 7 + 55j)
INCEPTION_S, FAULT_S = 0.1, 0.085


def two_ended(length_km=120.0, **changes):
    line = Line("N-S", "ac", 230, 50, ("N", "S"), (Segment("N", "S", length_km, **OVERHEAD),))
    return replace(line, **changes)


def teed(**changes):
    legs = [Segment(name, "T", km, **OVERHEAD) for name, km in (("N", 60), ("S", 45), ("E", 30))]
    return replace(Line("tee", "ac", 230, 50, ("N", "S", "E"), tuple(legs)), **changes)


def with_errors(line, r1=1.0, x1=1.0, r0=1.0, x0=1.0):
    def scaled(mode, r, x):
        return replace(mode, r_ohm_per_km=mode.r_ohm_per_km * r, l_mh_per_km=mode.l_mh_per_km * x)

    segments = [
        replace(each, positive=scaled(each.positive, r1, x1), zero=scaled(each.zero, r0, x0))
        for each in line.segments
    ]
    return replace(line, segments=tuple(segments))


@dataclass(frozen=True)
class Case:
    """A fault `into_km` along segment number `segment`, or on the bus of terminal `at_bus`."""

    line: Line
    fault_type: str
    into_km: float
    resistance_ohm: float
    segment: int = 0
    at_bus: str | None = None
    sources: tuple = (STRONG, WEAK, WEAK)
    angles_deg: tuple = (0, -12, -7)
    parallel_zero_a: complex = 0j  # flows in the fault, in the direction of the segments
    clock_errors_s: dict = field(default_factory=lambda: {"S": 0.0031, "E": -0.0017})

    def phasors(self, faulted):
        """Voltages, and currents into the line, by terminal."""
        banks = {each.node: np.full(3, -1j * each.x_ohm) for each in self.line.series_capacitors}
        for _ in range(60 if banks else 1):
            found, bank_a = self._solve(faulted, banks)
            for each in self.line.series_capacitors:
                wanted = [_clamped_ohm(each, current) for current in bank_a[each.node]]
                banks[each.node] = (banks[each.node] + wanted) / 2
        return found

    def _sections(self):
        """The segments, split at the fault. Past a bank, a node's name gains a prime."""
        sections = list(self.line.segments)
        if not self.at_bus:
            whole = sections.pop(self.segment)
            sections.append(replace(whole, end="F", length_km=self.into_km))
            sections.append(replace(whole, start="F", length_km=whole.length_km - self.into_km))
        primed = {each.node for each in self.line.series_capacitors if each.inside_vts}
        at_ends = primed & set(self.line.terminals)
        return [
            replace(
                each,
                start=each.start + "'" * (each.start in primed),
                end=each.end + "'" * (each.end in at_ends),
            )
            for each in sections
        ]

    def _solve(self, faulted, banks_ohm):
        line = self.line
        rows = defaultdict(lambda: np.arange(3) + 3 * len(rows))
        inside, outside = np.zeros((2, 60, 60), complex)  # the CTs
        driven, injected = np.zeros((2, 60), complex)
        twin = np.zeros_like(inside)

        def add(matrix, nodes, admittance):
            at = np.concatenate([rows[node] for node in nodes])
            np.add.at(matrix, np.ix_(at, at), admittance)

        def twin_node(node):
            return (
                node
                if line.parallel_circuit == "in service" and node in line.terminals
                else f"{node}~"
            )

        for each in self._sections():
            nodes = [each.start, each.end]
            if line.parallel_circuit:
                nodes = [each.start, twin_node(each.start), each.end, twin_node(each.end)]
            admittance, emf = _two_port(each, line, self.parallel_zero_a * faulted)
            is_twin = np.repeat(np.arange(len(nodes)) % 2 * bool(line.parallel_circuit), 3)[:, None]
            add(inside, nodes, admittance * (1 - is_twin))
            add(twin, nodes, admittance * is_twin)
            driven[np.concatenate([rows[node] for node in nodes])] += emf
        for each in line.shunt_reactors:
            add(
                inside,
                [each.terminal],
                np.linalg.inv(_balanced(1j * each.x0_ohm, 1j * each.x1_ohm)),
            )
        for each in line.series_capacitors:
            admittance = np.kron([[1, -1], [-1, 1]], np.diag(1 / banks_ohm[each.node]))
            add(inside if each.inside_vts else outside, [each.node, each.node + "'"], admittance)
        behind = {each.node for each in line.series_capacitors if not each.inside_vts}
        for name, source, angle in zip(line.terminals, self.sources, self.angles_deg, strict=False):
            if line.parallel_circuit == "earthed":
                add(outside, [f"{name}~"], 1e6 * np.eye(3))
            if source:
                bus = name + "'" * (name in behind)
                admittance = np.linalg.inv(_balanced(source.z0_ohm, source.z1_ohm))
                emf = np.exp(1j * np.radians(angle - np.array([0, 120, 240])))
                add(outside, [bus], admittance)
                injected[rows[bus]] += admittance @ emf * line.nominal_kv * 1e3 / np.sqrt(3)
        if faulted:
            add(outside, [self.at_bus or "F"], self._fault_admittance())
        size = 3 * len(rows)
        voltages = np.linalg.solve(
            (inside + twin + outside)[:size, :size], (injected - driven)[:size]
        )
        currents = inside[:size, :size] @ voltages + driven[:size]
        bank_a = {
            n: (voltages[rows[n]] - voltages[rows[n + "'"]]) / z for n, z in banks_ohm.items()
        }
        return {
            name: (voltages[rows[name]], currents[rows[name]]) for name in line.terminals
        }, bank_a

    def _fault_admittance(self):
        phases, matrix = list(faulted_phases(self.fault_type)), np.zeros((3, 3))
        siemens = 1 / max(self.resistance_ohm, 1e-6) * (2 if len(phases) == 2 else 1)
        if len(phases) == 1:
            matrix[phases[0], phases[0]] = siemens
            return matrix
        # A star of equal arms, whose centre is earthed through 5 ohm if the type says so.
        earth = 0.2 if self.fault_type.endswith("G") else 0.0
        star = siemens * np.eye(len(phases)) - siemens**2 / (len(phases) * siemens + earth)
        matrix[np.ix_(phases, phases)] = star
        return matrix

    def fault(self, terminals=None, rate_hz=2000.0, dead_before=False, **overrides):
        """The fault as the ends record it, with a decaying offset and clocks that disagree."""
        before, during = self.phasors(False), self.phasors(True)
        omega = 2 * np.pi * self.line.frequency_hz
        measurements = {}
        for name in terminals or self.line.terminals:
            late_s = self.clock_errors_s.get(name, 0.0)
            time_s = np.arange(round((INCEPTION_S + FAULT_S) * rate_hz)) / rate_hz + late_s
            on = time_s >= INCEPTION_S

            def wave(phasors, time_s=time_s):
                return (np.sqrt(2) * phasors[:, None] * np.exp(1j * omega * time_s)).real

            load_v, load_a = (each * (not dead_before) for each in before[name])
            fault_v, fault_a = during[name]
            jump_a = wave(load_a - fault_a, np.array([INCEPTION_S]))
            offset_a = jump_a * np.exp(-(time_s - INCEPTION_S) / 0.03)
            waveforms = Waveforms(
                f"{name}.cfg",
                name,
                rate_hz,
                self.line.frequency_hz,
                np.where(on, wave(fault_a) + offset_a, wave(load_a)),
                np.where(on, wave(fault_v), wave(load_v)),
                parallel_neutral_a=self._parallel_a(name, wave) * on,
            )
            # A detector is never exact, so the locators must not rely on inception for their clock.
            inception_s = INCEPTION_S - late_s + 0.0004 * (name == "S")
            fields = {
                "clearing_s": None,
                "steady_until_s": waveforms.duration_s,
                "frequency_hz": self.line.frequency_hz,
                "prefault_until_s": None if dead_before else inception_s - 0.005,
                "switch_on_to_fault": dead_before,
            }
            measurements[name] = TerminalMeasurement(
                waveforms, self.fault_type, inception_s, **fields | overrides
            )
        return Fault(self.fault_type, measurements)

    def trip(self, terminals=None, **options):
        return Trip(self.fault(terminals, **options))

    def analysis(self, line, terminals=None, **options):
        """The fault located with this line file, before the whole incident checks the file."""
        trip = self.trip(terminals, **options)
        placement = locate(trip, line)
        incident = Incident(tuple(each.waveforms for each in trip.fault.measurements.values()))
        trips = (LocatedTrip(trip, placement),)
        return Analysis(line, incident, self.fault_type, INCEPTION_S, placement, trips)

    def _parallel_a(self, name, wave):
        sign = 1 if name == self.line.terminals[0] else -1
        return wave(np.array([3 * sign * self.parallel_zero_a]))[0]


def _balanced(zero, positive):
    return positive * np.eye(3) + (zero - positive) / 3


def _clamped_ohm(capacitor, current_a):
    """A bank's fundamental impedance, by stepping its clamped voltage through two cycles."""
    angles = np.linspace(0, 4 * np.pi, 400, endpoint=False)
    level_v = (capacitor.protective_level_kv or np.inf) * 1e3
    unclamped_v = np.sqrt(2) * abs(current_a) * capacitor.x_ohm * np.sin(angles)
    steps = np.diff(unclamped_v).tolist()
    voltage = list(
        accumulate(steps, lambda v, step: min(max(v + step, -level_v), level_v), initial=0)
    )
    return np.mean((voltage * np.exp(-1j * angles))[200:]) * np.sqrt(2) / abs(current_a)


def _two_port(segment, line, parallel_zero_a):
    """Y and J in [I_start, I_end] = Y [V_start, V_end] + J, with currents into the segment."""
    omega = 2 * np.pi * line.frequency_hz
    ohm, mh, nf = segment.phase_matrices()
    series, shunt = ohm + 1e-3j * omega * mh, 1e-9j * omega * nf
    if line.parallel_circuit:
        mutual = np.full((3, 3), segment.mutual_ohm_per_km / 3)
        series, shunt = np.block([[series, mutual], [mutual, series]]), np.kron(np.eye(2), shunt)
    n = len(series)
    slope = np.zeros((2 * n + 1, 2 * n + 1), complex)
    slope[:n, n:-1], slope[n:-1, :n] = -series, -shunt
    slope[:3, -1] = -segment.mutual_ohm_per_km * parallel_zero_a
    chain = expm(slope * segment.length_km)
    a, b, c, d = chain[:n, :n], chain[:n, n:-1], chain[n:-1, :n], chain[n:-1, n:-1]
    start = np.linalg.solve(b, np.c_[-a, np.eye(n), -chain[:n, -1]])
    end = -(d @ start + np.c_[c, np.zeros((n, n)), chain[n:-1, -1]])
    both = np.vstack([start, end])
    return both[:, :-1], both[:, -1]
