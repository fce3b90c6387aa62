"""A fault's phasors at each end, in windows that cover the same moments at all of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from faultcause.pipeline.core import (
    Complexes,
    FaultType,
    Floats,
    Line,
    Segment,
    TerminalMeasurement,
    branches,
    faulted_phases,
)
from faultcause.pipeline.dsp import State, fit_phasors, pseudo_inverse, to_sequences

WINDOW_CYCLES = 1.5  # long enough to tell a decaying offset from the fundamental
SHORTEST_WINDOW_CYCLES = 0.85  # below this the two cannot be told apart at all
FILTER_CYCLES = 1.25  # that a relay's own filter takes to pass a step
GUARD_CYCLES = 0.08  # kept clear of both edges of the fault, which are known to about this
STEP_CYCLES = 0.125
MOST_WINDOWS = 32
PREFAULT_CYCLES = 2.0


@dataclass(frozen=True, eq=False)
class EndPhasors:
    """One end's sequence phasors, referred to the phase that the fault singles out."""

    terminal: str
    fault: State  # one for each window
    prefault: State | None  # a single window
    replica: State | None = None  # the fault again, with currents through a replica of the line

    @property
    def change(self) -> State:
        """The fault less the load. With no record of the load, only its negative sequence holds."""
        return self.fault.minus(self.prefault) if self.prefault else self.fault

    def turned(self, rotation: Complexes | complex) -> "EndPhasors":
        prefault = self.prefault.times(rotation) if self.prefault else None
        replica = self.replica.times(rotation) if self.replica else None
        return EndPhasors(self.terminal, self.fault.times(rotation), prefault, replica)

    def currents_times(self, factor: float) -> "EndPhasors":
        def scaled(state: State) -> State:
            return replace(state, current=state.current * factor)

        prefault = scaled(self.prefault) if self.prefault else None
        replica = scaled(self.replica) if self.replica else None
        return EndPhasors(self.terminal, scaled(self.fault), prefault, replica)

    def mean(self, windows: slice) -> "EndPhasors":
        return EndPhasors(self.terminal, self.fault.mean(windows), self.prefault)


def changes(ends: Mapping[str, EndPhasors]) -> dict[str, State]:
    return {name: end.change for name, end in ends.items()}


@dataclass(frozen=True, eq=False)
class Windows:
    """Where phasors are taken, counted from inception."""

    starts_s: Floats
    length_s: float
    frequency_hz: float
    prefault_lead_s: float  # how long before inception the pre-fault window ends
    settled: int  # the first window in which the fault has its type, and relays' filters passed it

    @property
    def centres_s(self) -> Floats:
        return self.starts_s + self.length_s / 2

    def once_settled(self, current_a: Floats) -> Floats:
        """A current in each window, with none in those before the fault has settled."""
        return np.where(np.arange(len(current_a)) >= self.settled, current_a, 0.0)

    def settled_part(self, chosen: slice) -> slice:
        """Those of some windows that have settled, or else the first that has."""
        start, stop, _ = chosen.indices(len(self.starts_s))
        return slice(max(start, self.settled), max(stop, self.settled + 1))

    def span_s(self, chosen: slice) -> tuple[float, float]:
        starts_s = self.starts_s[chosen]
        return float(starts_s[0]), float(starts_s[-1] + self.length_s)


def place_windows(
    shots: Mapping[str, TerminalMeasurement], within_s: tuple[float, float] | None = None
) -> Windows | None:
    """Windows over the steady fault, or over the user's interval; None if it is too short."""
    frequency_hz = float(np.mean([shot.frequency_hz for shot in shots.values()]))
    cycle_s = 1 / frequency_hz
    if within_s is None:
        first_s = GUARD_CYCLES * cycle_s
        last_s = min(shot.steady_until_s - shot.inception_s for shot in shots.values()) - first_s
    else:
        recorded_s = min(shot.waveforms.duration_s - shot.inception_s for shot in shots.values())
        first_s, last_s = max(within_s[0], 0.0), min(within_s[1], recorded_s)
    cycles = (last_s - first_s) * frequency_hz
    if cycles < SHORTEST_WINDOW_CYCLES:
        return None
    length_cycles = WINDOW_CYCLES if cycles >= 2 * WINDOW_CYCLES - 0.5 else min(cycles, 1.0)
    count = min(int((cycles - length_cycles) / STEP_CYCLES) + 1, MOST_WINDOWS)
    length_s = length_cycles * cycle_s
    leads_s = [
        shot.inception_s - shot.prefault_until_s
        for shot in shots.values()
        if shot.prefault_until_s is not None
    ]
    starts_s = np.linspace(last_s - length_s, first_s, count)[::-1]
    settled_s = max(
        shot.settling_s + FILTER_CYCLES * cycle_s * shot.waveforms.filtered
        for shot in shots.values()
    )
    settled = 0 if within_s else min(int(np.searchsorted(starts_s, settled_s)), count - 1)
    return Windows(starts_s, length_s, frequency_hz, max(leads_s, default=0.0), settled)


def measure(
    line: Line, shot: TerminalMeasurement, fault_type: FaultType, windows: Windows
) -> EndPhasors:
    """The phasors of an end that has voltages, with angles counted from inception."""
    fault = _state(shot, fault_type, windows, shot.inception_s + windows.starts_s, windows.length_s)
    terminal = shot.waveforms.terminal
    replica = _through_replica(shot, fault_type, windows, branches(line, terminal)[0])
    if shot.prefault_until_s is None or shot.switch_on_to_fault:
        return EndPhasors(terminal, fault, None, replica)
    cycle_s = 1 / windows.frequency_hz
    # The same lead at every end makes an error in the frequency turn all of them alike.
    until_s = min(max(shot.inception_s - windows.prefault_lead_s, cycle_s), shot.prefault_until_s)
    length_s = min(until_s, PREFAULT_CYCLES * cycle_s)
    prefault = _state(shot, fault_type, windows, np.array([until_s - length_s]), length_s)
    return EndPhasors(terminal, fault, prefault, replica)


def _through_replica(
    shot: TerminalMeasurement, fault_type: FaultType, windows: Windows, segment: Segment
) -> State:
    """Plain Fourier phasors, the current first passed through a replica of the line, R + L d/dt.

    The replica cancels an offset, or any other transient, as the line itself does.
    Its gain is then divided out again.
    """
    waveforms = shot.waveforms
    assert waveforms.voltages_v is not None
    step_rad = 2 * np.pi * windows.frequency_hz / waveforms.rate_hz
    cycle = round(2 * np.pi / step_rad)
    centres = np.round((shot.inception_s + windows.centres_s) * waveforms.rate_hz).astype(int)
    starts = np.clip(centres - cycle // 2, 1, max(waveforms.samples - cycle - 1, 1))
    at = np.minimum(starts[:, None] + np.arange(-1, cycle + 1), waveforms.samples - 1)
    rows = np.array(_phase_order(fault_type, waveforms.reverse_rotation))[:, None, None]
    currents_a = waveforms.currents_a[rows, at]
    # A central difference, scaled to be exactly d/dt ÷ ω at the power frequency.
    slopes_a = (currents_a[..., 2:] - currents_a[..., :-2]) / (2 * np.sin(step_rad))
    angle = step_rad * np.arange(cycle)
    fourier = [1, 1j] @ pseudo_inverse(np.array([np.cos(angle), -np.sin(angle)]).T) / np.sqrt(2)
    turn = np.exp(1j * step_rad * (shot.inception_s * waveforms.rate_hz - starts))
    voltage, current, slope = (
        to_sequences(samples @ fourier * turn)
        for samples in (waveforms.voltages_v[rows, at[:, 1:-1]], currents_a[..., 1:-1], slopes_a)
    )
    modes = (segment.zero, segment.positive, segment.positive)
    z = np.array([[mode.series_ohm_per_km(windows.frequency_hz)] for mode in modes])
    return State(voltage, (z.real * current + z.imag * slope) / z)


def _phase_order(fault_type: FaultType, reverse_rotation: bool) -> list[int]:
    """The phases in rotation order, from the faulted one of one or the sound one of two."""
    phases = faulted_phases(fault_type)
    first = 3 - sum(phases) if len(phases) == 2 else phases[0]
    step = -1 if reverse_rotation else 1
    return [(first + step * place) % 3 for place in range(3)]


def _state(
    shot: TerminalMeasurement,
    fault_type: FaultType,
    windows: Windows,
    starts_s: Floats,
    length_s: float,
) -> State:
    waveforms, frequency_hz = shot.waveforms, windows.frequency_hz
    assert waveforms.voltages_v is not None
    samples = min(max(round(length_s * waveforms.rate_hz), 3), waveforms.samples)
    starts = np.clip(np.round(starts_s * waveforms.rate_hz), 0, waveforms.samples - samples)
    turn = complex(np.exp(2j * np.pi * frequency_hz * shot.inception_s))

    def phasors(signals: Floats) -> Complexes:
        first = starts.astype(int).tolist()
        return fit_phasors(signals, waveforms.rate_hz, frequency_hz, first, samples) * turn

    order = _phase_order(fault_type, waveforms.reverse_rotation)
    parallel_a = waveforms.parallel_neutral_a
    return State(
        to_sequences(phasors(waveforms.voltages_v)[order]),
        to_sequences(phasors(waveforms.currents_a)[order]),
        0j if parallel_a is None else phasors(parallel_a) / 3,
    )
