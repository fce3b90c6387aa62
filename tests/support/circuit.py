"""Exact steady states of a faulted line, by nodal analysis in the phase domain.

Sections are matrix exponentials of the telegrapher's equations, so nothing here shares a formula
with the locators: no sequences, no hyperbolic functions.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import expm

from faultcause.pipeline.core.incident import Fault, TerminalMeasurement, Trip, faulted_phases
from faultcause.pipeline.core.line import Line, Mode, Segment, Source
from faultcause.pipeline.core.waveforms import Waveforms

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
        line = self.line
        segments = list(line.segments)
        if not self.at_bus:
            whole = segments.pop(self.segment)
            segments.append(replace(whole, end="F", length_km=self.into_km))
            segments.append(replace(whole, start="F", length_km=whole.length_km - self.into_km))
        nodes = sorted({node for each in segments for node in (each.start, each.end)})
        rows = {node: np.arange(3) + 3 * number for number, node in enumerate(nodes)}
        matrix = np.zeros((3 * len(nodes),) * 2, complex)
        injected = np.zeros(len(matrix), complex)
        for each in segments:
            both = np.r_[rows[each.start], rows[each.end]]
            admittance, driven = _two_port(each, line.frequency_hz, self.parallel_zero_a * faulted)
            matrix[np.ix_(both, both)] += admittance
            injected[both] -= driven
        line_matrix, line_injected = matrix.copy(), injected.copy()
        for name, source, angle in zip(line.terminals, self.sources, self.angles_deg, strict=False):
            if source:
                admittance = np.linalg.inv(_balanced(source.z0_ohm, source.z1_ohm))
                emf = np.exp(1j * np.radians(angle - np.array([0, 120, 240])))
                matrix[np.ix_(rows[name], rows[name])] += admittance
                injected[rows[name]] += admittance @ emf * line.nominal_kv * 1e3 / np.sqrt(3)
        if faulted:
            at = rows[self.at_bus or "F"]
            matrix[np.ix_(at, at)] += self._fault_admittance()
        voltages = np.linalg.solve(matrix, injected)
        currents = line_matrix @ voltages - line_injected
        return {name: (voltages[rows[name]], currents[rows[name]]) for name in line.terminals}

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

    def _parallel_a(self, name, wave):
        sign = 1 if name == self.line.terminals[0] else -1
        return wave(np.array([3 * sign * self.parallel_zero_a]))[0]


def _balanced(zero, positive):
    return positive * np.eye(3) + (zero - positive) / 3


def _two_port(segment, frequency_hz, parallel_zero_a):
    """Y and J in [I_start, I_end] = Y [V_start, V_end] + J, with currents into the segment."""
    modes = (segment.zero, segment.positive)
    slope = np.zeros((7, 7), complex)
    slope[:3, 3:6] = -_balanced(*(mode.series_ohm_per_km(frequency_hz) for mode in modes))
    slope[3:6, :3] = -_balanced(*(mode.shunt_s_per_km(frequency_hz) for mode in modes))
    slope[:3, 6] = -segment.mutual_ohm_per_km * parallel_zero_a
    chain = expm(slope * segment.length_km)
    a, b, c, d = chain[:3, :3], chain[:3, 3:6], chain[3:6, :3], chain[3:6, 3:6]
    start = np.linalg.solve(b, np.c_[-a, np.eye(3), -chain[:3, 6]])
    end = -(d @ start + np.c_[c, np.zeros((3, 3)), chain[3:6, 6]])
    both = np.vstack([start, end])
    return both[:, :6], both[:, 6]
