"""Run a script on a network in the time domain."""

import math
from dataclasses import dataclass

import numpy as np

from faultcause.datasets.emt import kernel
from faultcause.datasets.emt.builder import build_circuit
from faultcause.datasets.emt.circuit import (
    Circuit,
    SteadyState,
    initial_ports,
    initial_state,
    pole_conductance,
    solve_steady_state,
)
from faultcause.datasets.emt.kernel import NEVER, POLE_SIEMENS, Rows, StepValues
from faultcause.datasets.emt.network import HARMONICS, Conduction, Network, Script, Switching
from faultcause.datasets.emt.settings import SETTINGS
from faultcause.pipeline.core import Complexes, Floats

FLICKER_DRAWS = 251  # more half cycles than a fault lasts


@dataclass(frozen=True, eq=False)
class Signal:
    """Three phases in time, and the steady state that they had until the first sample."""

    values: StepValues  # (steps, phases)
    steady: Complexes  # (harmonics, phases): peak phasors at the first sample


@dataclass(frozen=True, eq=False)
class EndSignals:
    """The primary quantities at one breaker."""

    bus_v: Signal
    line_v: Signal  # of a bay, on its own bus
    current_a: Signal  # into the line


@dataclass(frozen=True, eq=False)
class Solution:
    """The waveforms of one simulation run."""

    start_s: float
    step_s: float
    frequency_hz: float
    ends: tuple[EndSignals, ...]  # for each breaker: as the network numbers them
    fault_v: StepValues
    fault_a: StepValues
    switched: tuple[Switching, ...]  # when poles really opened and closed

    @property
    def time_s(self) -> Floats:
        return self.start_s + self.step_s * np.arange(len(self.fault_v))

    def index(self, time_s: float) -> int:
        """The first step at or after a time, kept inside the run."""
        return min(max(_step_at(time_s, self.start_s, self.step_s), 0), len(self.fault_v))


def simulate(
    network: Network, script: Script, start_s: float, stop_s: float, step_s: float
) -> Solution:
    """Solve a network in the time domain, from its steady state (Dommel's nodal method).

    Args:
        network: The line and its ends.
        script: The faults and the switching, timed from 0.
        start_s: The time of the first step, before anything in the script happens.
        stop_s: The solution lasts at least until then.
        step_s: The fixed time step.
    """
    circuit = build_circuit(network, step_s, cut=any(pole.end is None for pole in script.poles))
    stepper = _Stepper(circuit, script, network.frequency_hz, start_s, stop_s)
    for switching in sorted(script.switchings, key=lambda switching: switching.time_s):
        stepper.until(_step_at(switching.time_s, start_s, step_s))
        stepper.command(switching)
    stepper.until(NEVER)
    return Solution(
        start_s,
        step_s,
        network.frequency_hz,
        ends=tuple(stepper.end_signals(end) for end in range(len(circuit.probes))),
        fault_v=stepper.voltage(stepper.fault_bus).values,
        fault_a=stepper.samples[:, -3:],
        switched=tuple(stepper.switched),
    )


def _step_at(time_s: float, start_s: float, step_s: float) -> int:
    return NEVER if math.isinf(time_s) else math.ceil((time_s - start_s) / step_s - 1e-6)


def _shift_rad(state: SteadyState, script: Script, fault_bus: int) -> float:
    """How far to turn the sources for the point on the wave that the script asks for."""
    if script.point_on_wave is None:
        return 0.0
    weights, angle_rad = script.point_on_wave
    voltage = np.dot(weights, state.phases_v(fault_bus)[0])
    return angle_rad - math.pi / 2 - float(np.angle(voltage))


class _Stepper:
    """The state of a run between calls of the kernel, which stops whenever a pole moves."""

    def __init__(
        self, circuit: Circuit, script: Script, frequency_hz: float, start_s: float, stop_s: float
    ) -> None:
        self.circuit = circuit
        self.start_s = start_s
        self.step = 0
        self.switched: list[Switching] = []
        self.impedances: dict[bytes, Floats] = {}
        self.fault_bus = circuit.site_buses[script.fault_beyond_cut]
        self.names = list(circuit.pole_buses)
        self.pole_rows = circuit.pole_rows()
        self.open_siemens = circuit.conductance()
        closed = np.array([name not in script.open_at_first for name in self.names])
        self.poles = np.array(
            [
                (3 * a + name.phase, 3 * b + name.phase, is_closed, NEVER, NEVER, 0)
                for (name, (a, b)), is_closed in zip(
                    circuit.pole_buses.items(), closed, strict=True
                )
            ],
            kernel.POLE,
        )

        speeds_rad_per_s = math.tau * frequency_hz * np.array(HARMONICS)
        angles_rad = speeds_rad_per_s * circuit.step_s
        state = solve_steady_state(circuit, pole_conductance(self.pole_rows, closed), angles_rad)
        shifts_rad = _shift_rad(state, script, self.fault_bus) * np.array(HARMONICS)
        factors = np.exp(1j * (speeds_rad_per_s * start_s + shifts_rad))
        self.steady = state.turned(factors)
        self.steady_poles_a = POLE_SIEMENS * closed * (self.steady.nodes_v @ self.pole_rows.T)
        branches, travelling = initial_state(circuit, self.steady, angles_rad)
        sources = (circuit.emf_v * factors, np.exp(1j * angles_rad))
        machines = (initial_ports(circuit, self.steady, angles_rad), circuit.motors.copy())
        self.elements = (branches, circuit.waves.copy(), travelling, *sources, *machines)

        normals = np.random.default_rng(script.seed).standard_normal(FLICKER_DRAWS)
        self.fault = (3 * self.fault_bus, *self._fault_tables(script), normals)
        steps = _step_at(stop_s, start_s, circuit.step_s) + 1
        self.samples = np.empty((steps, circuit.nodes + len(self.poles)), np.float32)

    def voltage(self, bus: int) -> Signal:
        return Signal(self.samples[:, 3 * bus - 3 : 3 * bus], self.steady.phases_v(bus))

    def end_signals(self, end: int) -> EndSignals:
        bus, line = self.circuit.probes[end]
        poles = slice(3 * end, 3 * end + 3)
        currents_a = self.samples[:, self.circuit.nodes - 3 :][:, poles]
        current = Signal(currents_a, self.steady_poles_a[:, poles])
        return EndSignals(self.voltage(bus), self.voltage(line), current)

    def until(self, last: int) -> None:
        last = min(last, len(self.samples))
        while self.step < last:
            closed = self.poles["closed"].copy()
            circuit = (self._impedance(closed), *self.elements, self.poles, *self.fault)
            self.step = kernel.advance(self.step, last, *circuit, self.samples)
            for index in (closed != self.poles["closed"]).nonzero()[0]:
                self.switched.append(Switching(self._now_s(), self.names[index], False))

    def command(self, switching: Switching) -> None:
        if self.step == len(self.samples):
            return
        pole = self.poles[self.names.index(switching.pole)]
        if switching.closed:
            pole["closed"], pole["opens_from"], pole["opens_by"] = 1, NEVER, NEVER
            self.switched.append(Switching(self._now_s(), switching.pole, True))
        else:
            pole["opens_from"] = self.step
            pole["opens_by"] = self.step + round(SETTINGS.longest_arcing_s / self.circuit.step_s)

    def _impedance(self, closed: Rows) -> Floats:
        """The nodal matrix's inverse, kept for each state of the poles since states recur."""
        key = closed.tobytes()
        if key not in self.impedances:
            matrix = self.open_siemens + pole_conductance(self.pole_rows, closed)
            self.impedances[key] = np.zeros((self.circuit.nodes,) * 2)
            self.impedances[key][3:, 3:] = self.circuit.solve(matrix, np.eye(len(matrix)))
        return self.impedances[key]

    def _now_s(self) -> float:
        return self.start_s + self.step * self.circuit.step_s

    def _fault_tables(self, script: Script) -> tuple[Rows, Rows]:
        intervals = sorted(
            script.intervals, key=lambda interval: (interval.phase, interval.start_s)
        )
        counts = np.bincount([interval.phase for interval in intervals], minlength=3)
        paths = np.zeros(3, kernel.PATH)
        paths["end"] = np.cumsum(counts)
        paths["upcoming"] = paths["end"] - counts
        paths["draws"] = np.arange(3) * (FLICKER_DRAWS // 3)
        paths["scatter"], paths["siemens"] = 1.0, kernel.STRUCK_SIEMENS
        return paths, np.array(
            [self._interval_row(interval) for interval in intervals], kernel.INTERVAL
        )

    def _interval_row(self, interval: Conduction) -> tuple[float, ...]:
        step_s = self.circuit.step_s
        times_s = (interval.start_s, interval.stop_s, interval.stop_s + SETTINGS.longest_arcing_s)
        return (
            *(_step_at(time_s, self.start_s, step_s) for time_s in times_s),
            interval.strike_v,
            interval.resistance_ohm,
            interval.earth_ohm,
            interval.excess_ohm,
            math.exp(-step_s / interval.excess_tau_s),
            interval.arc_v,
            math.exp(step_s * interval.arc_growth_per_s),
            -math.expm1(-step_s / interval.arc_tau_s),
            interval.flicker,
        )
