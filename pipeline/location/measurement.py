"""A fault's phasors at each terminal: usable records, windows and the steady interval."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from faultcause.pipeline.core import (
    Complexes,
    Estimate,
    Fault,
    FaultType,
    Floats,
    Integers,
    Line,
    Segment,
    TerminalMeasurement,
    branches,
    faulted_phases,
    frozen,
)
from faultcause.pipeline.dsp import (
    State,
    apply_kernel,
    fit_phasors,
    median,
    phasor_kernel,
    rms,
    to_sequences,
)
from faultcause.pipeline.location.settings import SETTINGS


@frozen(eq=False)
class TerminalPhasors:
    """One end's sequence phasors, referred to the phase that the fault singles out."""

    phase_order: tuple[int, ...]
    fault: State  # one for each window
    prefault: State | None  # a single window
    replica: State | None = None  # the fault again, with currents through a replica of the line

    @property
    def has_parallel_current(self) -> bool:
        return bool(np.any(self.fault.parallel_zero_current))

    @cached_property
    def change(self) -> State:
        """The fault less the load. With no record of the load, only its negative sequence holds."""
        return self.fault.minus(self.prefault) if self.prefault else self.fault

    def rotated(self, rotation: Complexes | complex) -> "TerminalPhasors":
        return self.mapped(lambda state: state.times(rotation))

    def mapped(self, change: Callable[[State], State]) -> "TerminalPhasors":
        """With the same change made to each of its states."""
        prefault, replica = (state and change(state) for state in (self.prefault, self.replica))
        return TerminalPhasors(self.phase_order, change(self.fault), prefault, replica)

    def by_replica(self) -> "TerminalPhasors":
        return replace(self, fault=self.replica or self.fault)

    def mean(self, windows: slice) -> "TerminalPhasors":
        return TerminalPhasors(self.phase_order, self.fault.mean(windows), self.prefault)


@frozen(eq=False)
class Windows:
    """Where phasors are taken, counted from inception."""

    starts_s: Floats
    length_s: float
    frequency_hz: float
    prefault_lead_s: float  # how long before inception the pre-fault window ends
    settled: int  # the first window in which the fault has its type, and relays' filters passed it

    @cached_property
    def centres_s(self) -> Floats:
        return self.starts_s + self.length_s / 2

    def once_settled(self, current_a: Floats) -> Floats:
        """A current in each window, with none in those before the fault has settled."""
        return np.where(np.arange(len(current_a)) >= self.settled, current_a, 0.0)

    def span_s(self, chosen: slice) -> tuple[float, float]:
        starts_s = self.starts_s[chosen]
        return float(starts_s[0]), float(starts_s[-1] + self.length_s)


def place_windows(
    measurements: Mapping[str, TerminalMeasurement], within_s: tuple[float, float] | None = None
) -> Windows | None:
    """Windows over the steady fault, or over the user's interval; None if it is too short."""
    frequency_hz = sum(one.frequency_hz for one in measurements.values()) / len(measurements)
    cycle_s = 1 / frequency_hz
    if within_s is None:
        first_s = SETTINGS.guard_cycles * cycle_s
        last_s = (
            min(
                measurement.steady_until_s - measurement.inception_s
                for measurement in measurements.values()
            )
            - first_s
        )
    else:
        recorded_s = min(
            measurement.waveforms.duration_s - measurement.inception_s
            for measurement in measurements.values()
        )
        first_s, last_s = max(within_s[0], 0.0), min(within_s[1], recorded_s)
    cycles = (last_s - first_s) * frequency_hz
    if cycles < SETTINGS.min_window_cycles:
        return None
    length_cycles = (
        SETTINGS.window_cycles if cycles >= 2 * SETTINGS.window_cycles - 0.5 else min(cycles, 1.0)
    )
    count = min(int((cycles - length_cycles) / SETTINGS.step_cycles) + 1, SETTINGS.max_windows)
    length_s = length_cycles * cycle_s
    leads_s = [
        measurement.inception_s - measurement.prefault_until_s
        for measurement in measurements.values()
        if measurement.prefault_until_s is not None
    ]
    starts_s = np.linspace(last_s - length_s, first_s, count)[::-1]
    settled_s = max(
        measurement.settling_s
        + SETTINGS.relay_filter_cycles * cycle_s * measurement.waveforms.filtered
        for measurement in measurements.values()
    )
    settled = 0 if within_s else min(int(np.searchsorted(starts_s, settled_s)), count - 1)
    return Windows(starts_s, length_s, frequency_hz, max(leads_s, default=0.0), settled)


def measure(
    line: Line, measurement: TerminalMeasurement, fault_type: FaultType, windows: Windows
) -> TerminalPhasors:
    """The phasors into the line, past any shunt reactor, with angles counted from inception."""
    waveforms, inception_s = measurement.waveforms, measurement.inception_s
    order = tuple(_phase_order(fault_type, waveforms.reverse_rotation))
    reactors = [one for one in line.shunt_reactors if one.terminal == waveforms.terminal]
    if waveforms.reactor_a is not None:
        reactors, currents_a = [], waveforms.currents_a - waveforms.reactor_a
        measurement = replace(measurement, waveforms=replace(waveforms, currents_a=currents_a))
    shunt_s = sum(1 / (1j * np.array([[r.x0_ohm], [r.x1_ohm], [r.x1_ohm]])) for r in reactors)

    def into_line(state: State) -> State:
        if not reactors:
            return state
        return state._replace(current=state.current - shunt_s * state.voltage)

    starts_s = inception_s + windows.starts_s
    fault = into_line(_state(measurement, fault_type, windows, starts_s, windows.length_s))
    first = branches(line, waveforms.terminal)[0]
    replica = into_line(_through_replica(measurement, fault_type, windows, first))
    replica = replica._replace(parallel_zero_current=fault.parallel_zero_current)
    if measurement.prefault_until_s is None or measurement.switch_on_to_fault:
        return TerminalPhasors(order, fault, None, replica)
    cycle_s = 1 / windows.frequency_hz
    # The same lead at every end makes an error in the frequency rotate all of them alike.
    until_s = min(max(inception_s - windows.prefault_lead_s, cycle_s), measurement.prefault_until_s)
    length_s = min(until_s, SETTINGS.prefault_cycles * cycle_s)
    prefault = _state(measurement, fault_type, windows, np.array([until_s - length_s]), length_s)
    return TerminalPhasors(order, fault, into_line(prefault), replica)


def _through_replica(
    measurement: TerminalMeasurement, fault_type: FaultType, windows: Windows, segment: Segment
) -> State:
    """Plain Fourier phasors, the current first passed through a replica of the line, R + L d/dt.

    The replica cancels an offset, or any other transient, as the line itself does.
    Its gain is then divided out again.
    """
    waveforms = measurement.waveforms
    assert waveforms.voltages_v is not None
    step_rad = 2 * np.pi * windows.frequency_hz / waveforms.rate_hz
    cycle = round(2 * np.pi / step_rad)
    centres = np.round((measurement.inception_s + windows.centres_s) * waveforms.rate_hz).astype(
        int
    )
    starts = np.maximum(np.minimum(centres - cycle // 2, waveforms.samples - cycle - 1), 1)
    at = np.minimum(starts[:, None] + np.arange(-1, cycle + 1), waveforms.samples - 1)
    order = _phase_order(fault_type, waveforms.reverse_rotation)
    currents_a = waveforms.currents_a.take(at, axis=1)
    voltages_v = waveforms.voltages_v.take(at[:, 1:-1], axis=1)
    # A central difference, scaled to be exactly d/dt ÷ ω at the power frequency.
    slopes_a = (currents_a[..., 2:] - currents_a[..., :-2]) / (2 * np.sin(step_rad))
    fourier = phasor_kernel(cycle, step_rad)
    turn = np.exp(1j * step_rad * (measurement.inception_s * waveforms.rate_hz - starts))
    voltage, current, slope = (
        to_sequences(apply_kernel(samples, fourier)[order, :, 0] * turn)
        for samples in (voltages_v, currents_a[..., 1:-1], slopes_a)
    )
    modes = (segment.zero, segment.positive, segment.positive)
    z = np.array([[mode.series_ohm_per_km(windows.frequency_hz)] for mode in modes])
    return State(voltage, (z.real * current + z.imag * slope) / z)


def _phase_order(fault_type: FaultType, reverse_rotation: bool) -> list[int]:
    """The phases in rotation order, from the faulted one of one or the healthy one of two."""
    phases = faulted_phases(fault_type)
    first = 3 - sum(phases) if len(phases) == 2 else phases[0]
    step = -1 if reverse_rotation else 1
    return [(first + step * n) % 3 for n in range(3)]


def _state(
    measurement: TerminalMeasurement,
    fault_type: FaultType,
    windows: Windows,
    starts_s: Floats,
    length_s: float,
) -> State:
    waveforms, frequency_hz = measurement.waveforms, windows.frequency_hz
    assert waveforms.voltages_v is not None
    samples = min(max(round(length_s * waveforms.rate_hz), 3), waveforms.samples)
    nearest = (round(start_s * waveforms.rate_hz) for start_s in starts_s.tolist())
    starts = [min(max(start, 0), waveforms.samples - samples) for start in nearest]
    turn = complex(np.exp(2j * np.pi * frequency_hz * measurement.inception_s))

    def phasors(signals: Floats) -> Complexes:
        return fit_phasors(signals, waveforms.rate_hz, frequency_hz, starts, samples) * turn

    order = _phase_order(fault_type, waveforms.reverse_rotation)
    parallel_a = waveforms.parallel_neutral_a
    return State(
        to_sequences(phasors(waveforms.voltages_v)[order]),
        to_sequences(phasors(waveforms.currents_a)[order]),
        0j if parallel_a is None else phasors(parallel_a) / 3,
    )


def usable_measurements(
    fault: Fault, line: Line
) -> tuple[dict[str, TerminalMeasurement], tuple[str, ...]]:
    """The measurements that give impedances, in terminal order, and why the rest do not."""
    measurements = {
        name: fault.measurements[name] for name in line.terminals if name in fault.measurements
    }
    reasons = {
        name: _unusable_reason(measurement, line) for name, measurement in measurements.items()
    }
    return (
        {name: measurement for name, measurement in measurements.items() if reasons[name] is None},
        tuple(f"{name} is left out of the location: {why}" for name, why in reasons.items() if why),
    )


def has_loop(measurement: TerminalMeasurement, fault_type: FaultType) -> bool:
    """An earth loop needs the zero sequence, which not every set of transformers gives."""
    waveforms = measurement.waveforms
    earth_known = waveforms.earth_voltages and waveforms.earth_currents
    return earth_known or len(faulted_phases(fault_type)) > 1


def prefault_kv(measurement: TerminalMeasurement) -> Floats | None:
    """The RMS voltage between each pair of phases, in the last cycle of load."""
    waveforms, until_s = measurement.waveforms, measurement.prefault_until_s
    if waveforms.voltages_v is None or until_s is None or measurement.switch_on_to_fault:
        return None
    cycle = slice(waveforms.index(until_s - waveforms.cycle_s), waveforms.index(until_s))
    between_phases_v = waveforms.voltages_v[:, cycle] - waveforms.voltages_v[[1, 2, 0], cycle]
    return rms(between_phases_v) / 1e3


def _unusable_reason(measurement: TerminalMeasurement, line: Line) -> str | None:
    waveforms = measurement.waveforms
    scales = f"check voltage_scale and current_scale under [channels.{waveforms.terminal}]."
    if waveforms.voltages_v is None:
        return "its record has no voltages."
    if not waveforms.phase_currents:
        return "its record has no phase currents."
    if not waveforms.primary:
        return f"its values are not primary; {scales}"
    if measurement.fault_type.endswith("G") and not waveforms.whole_phases:
        return "an earth fault needs three CTs and three VTs, or the residual for a missing one."
    swings_a = np.ptp(waveforms.currents_a, axis=1)
    for row in faulted_phases(measurement.fault_type):
        if swings_a[row] < SETTINGS.dead_ct_share * median(swings_a):
            return f"its CT of phase {'ABC'[row]} shows nothing, not even load."
    if (pairs_kv := prefault_kv(measurement)) is None:
        return None
    if pairs_kv.min() < SETTINGS.min_voltage_balance * pairs_kv.max():
        return "its voltages were unequal before the fault, as with a blown VT fuse."
    kv = float(pairs_kv.mean())
    if SETTINGS.plausible_voltage_pu[0] < kv / line.nominal_kv < SETTINGS.plausible_voltage_pu[1]:
        return None
    return (
        f"it measured {kv:.4g} kV on a {line.nominal_kv:g} kV line; check nominal_kv, or {scales}"
    )


def steadiest(trace_km: Floats, fault_current_a: Floats) -> slice:
    """The run of windows whose mean is best known, among the strong ones and at least half."""
    strong = np.flatnonzero(
        fault_current_a >= SETTINGS.strong_current_share * fault_current_a.max()
    )
    if len(strong) == 0:
        return slice(0, len(trace_km))
    first, last = int(strong[0]), int(strong[-1]) + 1
    values = trace_km[first:last] - median(trace_km[first:last])
    sums, squares = (np.concatenate([[0.0], each.cumsum()]) for each in (values, values**2))
    starts, ends = _possible_runs(len(values))
    counts = ends - starts
    means = (sums[ends] - sums[starts]) / counts
    variances = (squares[ends] - squares[starts]) / counts - means**2
    # Ties go to the latest run, where transients have died furthest.
    best = len(counts) - 1 - int(np.argmin((variances / counts)[::-1]))
    return slice(first + int(starts[best]), first + int(ends[best]))


@cache
def _possible_runs(count: int) -> tuple[Integers, ...]:
    """Starts and stops. Neighbouring windows overlap almost wholly, so a few always agree."""
    least = max((count + 1) // 2, min(count, SETTINGS.min_steady_windows))
    return np.triu_indices(count + 1, least)


def surrounding(steady: slice, count: int) -> slice:
    """The steady windows, and enough of their neighbours to show a deviation."""
    start, stop, _ = steady.indices(count)
    least = min(count, SETTINGS.min_steady_windows)
    return slice(max(min(start, stop - least), 0), max(stop, least))


def estimate(method: str, trace_km: Floats, windows: Windows, steady: slice) -> Estimate:
    """A method's mean over the steady interval, and its RMS deviation from that mean."""
    steady_km = trace_km[steady]
    mean_km = float(steady_km.sum() / len(steady_km))
    deviations_km = trace_km[surrounding(steady, len(trace_km))] - mean_km
    return Estimate(method, mean_km, float(rms(deviations_km)), windows.centres_s, trace_km)
