"""What must hold at a fault that every terminal recorded, as residuals of the unknowns.

Propagated to the fault, the terminals' voltages are equal, before it and during it. Their currents
add up to nothing before it, and in the healthy phases during it. The fault takes no reactive power.
And on an overhead line, L1·C1 is fixed by the speed of light.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import (
    Complexes,
    FaultType,
    Flags,
    Floats,
    Line,
    Segment,
    TerminalMeasurement,
    faulted_phases,
    frozen,
    route,
    route_km,
)
from faultcause.pipeline.dsp import LineModel, SeriesBank, State, from_sequences, to_sequences
from faultcause.pipeline.location.measurement import TerminalPhasors, surrounding
from faultcause.pipeline.location.methods import loop_resistance_ohm, loop_value
from faultcause.pipeline.location.segments import segment_ends
from faultcause.pipeline.location.settings import SETTINGS
from faultcause.pipeline.location.uncertainty import constant_factors, line_model

_STEP = 1e-6  # of each unknown, for its derivative
_IN_FAULT = np.array([[0.0], [1.0]])  # states are stacked as the load, then the fault


class Unknowns:
    """Named blocks of a vector of unknowns. Each is dimensionless, and 0 if the data are right."""

    def __init__(self, terminals: int, banks: int) -> None:
        # A last axis of 2 holds the parts of a complex number: a gain and an angle.
        self.shapes = {
            # These first four are the same in every fault on the line.
            "constants": (5,),  # the arguments of `constant_factors`
            "length": (1,),  # the logarithm of the true length over the file's
            "vt": (terminals, 2),  # errors common to a terminal's three phases
            "ct": (terminals, 2),
            "distance": (1,),  # from the first guess, in line lengths
            "clock": (terminals, 2),  # its angle, and its drift from the load to the fault
            "vt_phase": (3, terminals, 2),
            "ct_phase": (3, terminals, 2),
            "vt_transient": (3, terminals, 2),  # in the fault only, as shares of the change
            "ct_transient": (3, terminals, 2),
            "shunt": (3, terminals),  # G1, B1 and B0 inside the CTs, in units of 1/|Z1|
            "uneven": (2, 2),  # of Z1 and Z0, on each side of the fault
            "asymmetry": (2, 3),  # of the mutual reactances on each side, as shares of X1
            "parallel": (3,),  # an unrecorded parallel circuit's I0, in shares of the line's
            "bank": (banks, 2),  # the logarithms of its reactance and its protective level
            "bank_transient": (banks, 3, 2),  # its impedance in the fault, as shares of its X
        }
        stops = np.cumsum([np.prod(shape) for shape in self.shapes.values()]).tolist()
        self.slices = dict(zip(self.shapes, map(slice, [0, *stops], stops), strict=False))
        self.size, self.shared = stops[-1], self.slices["ct"].stop

    def blocks(self, values: Floats) -> dict[str, Floats]:
        """Views of each block of a vector, or of a matrix with a column for each trial."""
        return {
            name: values[self.slices[name]].reshape(shape + values.shape[1:])
            for name, shape in self.shapes.items()
        }


_unknowns = cache(Unknowns)


class Linearised(NamedTuple):
    """The residuals near one value of the unknowns. The last row is the fault's resistance."""

    at: Floats
    by_window: Floats
    mean: Floats  # over the chosen windows
    jacobian: Floats
    scatter: Floats  # the covariance over those windows, without the last row

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in self)


@frozen(eq=False)
class Observation:
    """One fault's aligned phasors at every terminal, and the segment that it is supposed on."""

    line: Line
    ends: Mapping[str, TerminalPhasors]
    measurements: Mapping[str, TerminalMeasurement]
    fault_type: FaultType
    frequency_hz: float
    windows: slice
    segment: Segment
    guess_km: float  # from the segment's start
    faulted: Flags  # the phases that draw current from the line, in the order of the phasors

    @cached_property
    def unknowns(self) -> Unknowns:
        return _unknowns(len(self.ends), len(self.model.banks))

    @cached_property
    def model(self) -> LineModel:
        return line_model(self.line, self.frequency_hz, next(iter(self.ends.values())).phase_order)

    @cached_property
    def z1_ohm(self) -> float:
        """Of the whole line."""
        return sum(
            abs(one.positive.series_ohm_per_km(self.frequency_hz)) * one.length_km
            for one in self.line.segments
        )

    @cached_property
    def charging_s(self) -> float:
        return sum(
            abs(one.positive.shunt_s_per_km(self.frequency_hz)) * one.length_km
            for one in self.line.segments
        )

    @cached_property
    def has_load(self) -> bool:
        return all(end.prefault for end in self.ends.values())

    @cached_property
    def has_zero_sequence(self) -> bool:
        waveforms = [one.waveforms for one in self.measurements.values()]
        return all(one.earth_voltages and one.earth_currents for one in waveforms)

    @cached_property
    def has_loop(self) -> bool:
        return self.has_zero_sequence or len(faulted_phases(self.fault_type)) > 1

    @cached_property
    def phasors(self) -> Complexes:
        """By voltage or current, phase, terminal, load or fault, and window."""
        by_terminal = []
        for end in self.ends.values():
            fault = np.array([end.fault.voltage, end.fault.current])
            load = np.zeros_like(fault)
            if self.has_load and end.prefault:
                load += [end.prefault.voltage, end.prefault.current]
            by_terminal.append([load, fault])
        return np.array([*map(from_sequences, np.transpose(by_terminal, (2, 3, 0, 1, 4)))])

    @cached_property
    def mean(self) -> Complexes:
        return np.asarray(self.phasors[..., self.windows].mean(axis=-1, keepdims=True))

    @property
    def transient_sigma(self) -> float:
        """A short fault has too few windows for their scatter to show its transients."""
        count = self.phasors.shape[-1]
        return SETTINGS.transient_sigma * max(SETTINGS.transient_windows / count, 1.0)

    @cached_property
    def noise(self) -> Floats:
        """Each residual's error that no unknown explains, in V or A; infinite where it is void."""
        load, fault = np.abs(self.mean[..., 0, 0]), np.abs(self.mean[..., 1, 0])
        change = np.abs(self.mean[..., 1, 0] - self.mean[..., 0, 0])
        volts = self.line.nominal_kv * 1e3 / 3**0.5
        through_a = load[1].max() + SETTINGS.charging_noise_ratio * self.charging_s * volts
        floor_v, floor_a = SETTINGS.noise_floor * volts, SETTINGS.noise_floor * fault[1].max()
        standing_v = SETTINGS.load_noise * (
            SETTINGS.load_noise_drop * volts + load[1].max() * self.z1_ohm
        )
        load_v = np.full(3, standing_v)
        load_a = np.full(3, SETTINGS.load_noise * through_a + floor_a + SETTINGS.min_noise_a)
        change_v = np.full(3, floor_v + SETTINGS.change_noise * change[0].max())
        healthy_a = np.where(self.faulted, np.inf, load_a + SETTINGS.change_noise * change[1].max())
        if not self.has_load:
            load_v[:], load_a[:], change_v = np.inf, np.inf, np.full(3, standing_v)
        if any(one.gradual or one.prefault_until_s is None for one in self.measurements.values()):
            load_a[self.faulted] = np.inf  # the fault may have drawn current already
        if not self.has_zero_sequence:
            load_v[0] = change_v[0] = np.inf
        if not all(one.waveforms.earth_currents for one in self.measurements.values()):
            healthy_a[:] = np.inf
        reactive_v = np.full(2, floor_v)
        if not self.has_loop:
            reactive_v[:] = np.inf
        if self.faulted.sum() != 2 or not self._is_earthed or self.faulted[0]:
            reactive_v[1] = np.inf
        velocity = np.inf if self._log_lc_error is None else 2 * SETTINGS.air_velocity_sigma
        gaps = [load_v, load_a, change_v, healthy_a]
        return np.concatenate([*gaps, *gaps, [velocity], reactive_v])

    @cached_property
    def _log_lc_error(self) -> float | None:
        """How far the file's L1·C1 is above that of a line in air; None if it is no such line."""
        segments = self.line.segments
        logs = [
            2 * math.log(SETTINGS.air_km_per_s / one.positive.velocity_km_per_s) for one in segments
        ]
        is_in_air = (
            all(one.kind == "overhead" for one in segments)
            and np.ptp(logs) < SETTINGS.air_velocity_sigma
        )
        stated = self.line.impedance_uncertainty_percent / 100
        if not is_in_air or abs(logs[0]) > 2.5 * stated + SETTINGS.air_velocity_sigma:
            return None
        # A velocity that a real line may have is no reason to move either constant.
        return -logs[0] * math.expm1(-((logs[0] / (2 * SETTINGS.air_velocity_sigma)) ** 2))

    @cached_property
    def _is_earthed(self) -> bool:
        return self.has_zero_sequence and (self.fault_type.endswith("G") or self.faulted.sum() == 1)

    @cached_property
    def _columns(self) -> tuple[Floats, Complexes]:
        """The steps and phasors of a linearisation: each unknown, then none, then each window."""
        size, count = self.unknowns.size, self.phasors.shape[-1]
        phasors = np.concatenate([np.repeat(self.mean, size + 1, axis=-1), self.phasors], axis=-1)
        return _STEP * np.eye(size, size + 1 + count), phasors

    @cached_property
    def _before_km(self) -> float:
        """From the first of two terminals to the segment."""
        path = route(self.line, *self.ends)
        return route_km(path[: path.index(self.segment)])

    def linearise(self, at: Floats) -> Linearised:
        """Evaluate every window at these unknowns, and the mean phasors at a step in each."""
        size, count = len(at), self.phasors.shape[-1]
        steps, phasors = self._columns
        rows, tolerance_v = self._residuals(self.unknowns.blocks(at[:, None] + steps), phasors)
        by_window = rows[:, size + 1 :]
        if not np.isfinite(by_window).all():  # a window may hold no fault current
            by_window = np.nan_to_num(by_window)
        mean = by_window[:, self.windows].mean(axis=1)
        spread = by_window[:-1, surrounding(self.windows, count)] - mean[:-1, None]
        scatter = spread @ spread.T / spread.shape[1]
        scatter[[-2, -1], [-2, -1]] += tolerance_v[:, size] ** 2
        jacobian = (rows[:, :size] - rows[:, size, None]) / _STEP
        return Linearised(at, by_window, mean, jacobian, scatter)

    def resistances_ohm(self, at: Floats) -> Floats:
        """The fault's resistance in every window."""
        trials = np.repeat(at[:, None], self.phasors.shape[-1], axis=1)
        return np.asarray(self._residuals(self.unknowns.blocks(trials), self.phasors)[0][-1])

    def distance_km(self, at: Floats) -> float:
        """From the segment's start."""
        return self.guess_km + float(at[self.unknowns.shared]) * self.line.length_km

    def _residuals(self, u: Mapping[str, Floats], phasors: Complexes) -> tuple[Floats, Floats]:
        """A column of residuals for each trial, and the reactive voltage that a fault may have."""
        at_km = self.guess_km + u["distance"][0] * self.line.length_km
        states = self._terminal_states(u, phasors, at_km)
        near_model, far_model = self._side_models(u)
        near, far, _ = segment_ends(self.line, near_model, states, self.segment, far_model)
        ahead = near_model.along(near, self.segment, at_km)
        back = far_model.along(far, self.segment, self.segment.length_km - at_km)

        gap_v, voltage = ahead.voltage - back.voltage, (ahead.voltage + back.voltage)[:, 1] / 2
        current = ahead.current + back.current
        gap_a = from_sequences(current)
        gaps = np.concatenate(
            [gap_v[:, 0], gap_a[:, 0], gap_v[:, 1] - gap_v[:, 0], gap_a[:, 1] - gap_a[:, 0]]
        )

        loop_v, loop_a = (loop_value(self.fault_type, one) for one in (voltage, current[:, 1]))
        fault_v, fault_a = from_sequences(voltage)[self.faulted], gap_a[self.faulted, 1]
        if not self._is_earthed:
            fault_v = fault_v - fault_v.mean(axis=0)
        total_a = np.linalg.norm(fault_a, axis=0)
        # The voltage in and out of phase with the current: of the whole fault, and of its loop.
        whole_v = (fault_v * fault_a.conjugate()).sum(axis=0) / total_a
        paths_v = np.array([whole_v, loop_v * loop_a.conjugate() / np.abs(loop_a)])
        tolerance_v = np.abs(paths_v) * np.array(SETTINGS.fault_angles_rad)[:, None]
        tolerance_v[0] *= np.clip(SETTINGS.steady_arc_a / total_a, 1, SETTINGS.max_restrike_factor)
        if self._is_earthed and self.segment.kind == "overhead":
            footing_v = SETTINGS.footing_angle_rad * np.abs(whole_v)
            tolerance_v[0] += np.minimum(footing_v, SETTINGS.footing_x_ohm * total_a)
        lc_error = (
            u["constants"][0] + u["constants"][-1] - 2 * u["length"][0] + (self._log_lc_error or 0)
        )
        resistance_ohm = loop_resistance_ohm(self.fault_type, loop_v, loop_a).real
        return np.vstack(
            [gaps.real, gaps.imag, lc_error, paths_v.imag, resistance_ohm]
        ), tolerance_v

    def _terminal_states(
        self, u: Mapping[str, Floats], phasors: Complexes, at_km: Floats
    ) -> dict[str, State]:
        """What flowed into the line, once the instruments' errors and the shunts are taken off."""
        changes = np.abs(self.mean[:, :, :, 1] - self.mean[:, :, :, 0])
        rotation = np.exp(1j * (u["clock"][:, :1] + u["clock"][:, 1:] * _IN_FAULT))
        corrected = []
        for kind, measured, change in zip(("vt", "ct"), phasors, changes, strict=True):
            gain = np.exp(_complex(u[kind])) * (1 + _complex(u[f"{kind}_phase"]))
            transient = (change * _complex(u[f"{kind}_transient"]))[:, :, None] * _IN_FAULT
            corrected.append(to_sequences((measured + transient) * gain[:, :, None] * rotation))
        voltage, current = corrected
        g1, b1, b0 = u["shunt"] / self.z1_ohm
        current = (
            current - voltage * np.array([1j * (b0 + b1), g1 + 1j * b1, g1 + 1j * b1])[:, :, None]
        )

        unrecorded_a = self._parallel_a(u, current[0], at_km)
        states = {}
        for n, (name, end) in enumerate(self.ends.items()):
            parallel_a = unrecorded_a * (-1 if n else 1)
            if self.is_parallel_recorded:
                parallel_a = self._recorded_parallel_a(end, phasors.shape[-1]) * rotation[n]
            states[name] = State(voltage[:, n], current[:, n], parallel_a)
        return states

    @cached_property
    def is_parallel_recorded(self) -> bool:
        is_coupled = any(one.mutual_ohm_per_km for one in self.line.segments)
        return is_coupled and all(one.has_parallel_current for one in self.ends.values())

    def _recorded_parallel_a(self, end: TerminalPhasors, columns: int) -> Complexes:
        by_window = np.broadcast_to(end.fault.parallel_zero_current, self.phasors.shape[-1:])
        both = np.full((2, columns), by_window[self.windows].mean())
        both[0] = end.prefault.parallel_zero_current if self.has_load and end.prefault else 0
        both[1, -len(by_window) :] = by_window
        return both

    def _parallel_a(self, u: Mapping[str, Floats], zero_a: Complexes, at_km: Floats) -> Complexes:
        """The I0 of a parallel circuit that was not recorded, away from the first terminal.

        Between the same two buses it equals the line's own I0 averaged over the length. If it is
        earthed at both ends, it is −Z0m/Z0 of that mean.
        """
        if len(self.ends) > 2:
            return np.zeros(1, complex)
        share = (self._before_km + at_km) / self.line.length_km
        mean_a = share * zero_a[0] - (1 - share) * zero_a[1]
        tied, free = u["parallel"][0], _complex(u["parallel"][1:])
        free_a = free * np.abs(zero_a).mean(axis=0) * _IN_FAULT
        return np.asarray(free_a + mean_a * (tied + self.model.parallel_share(self.line)))

    def _side_models(self, u: Mapping[str, Floats]) -> list[LineModel]:
        r1, x1, r0, x0, c = constant_factors(u["constants"])
        banks = {
            node: SeriesBank(
                bank.x_ohm * np.exp(size),
                bank.level_v * np.exp(level),
                bank.x_ohm * _complex(transient)[:, None] * _IN_FAULT,
            )
            for (node, bank), (size, level), transient in zip(
                self.model.banks.items(), u["bank"], u["bank_transient"], strict=True
            )
        }
        return [
            replace(
                self.model,
                r1_factor=r1 * positive,
                x1_factor=x1 * positive,
                r0_factor=r0 * zero,
                x0_factor=x0 * zero,
                c_factor=c,
                asymmetry=asymmetry - asymmetry.mean(axis=0),
                banks=banks,
                assumed_mutual_share=SETTINGS.typical_mutual_share,
            )
            for (positive, zero), asymmetry in zip(np.exp(u["uneven"]), u["asymmetry"], strict=True)
        ]


def _complex(parts: Floats) -> Complexes:
    """From real and imaginary parts on the last axis but one."""
    values = np.empty(parts[..., 0, :].shape, np.complex128)
    values.real, values.imag = parts[..., 0, :], parts[..., 1, :]
    return values
