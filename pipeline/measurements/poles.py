"""When the current through each pole of a breaker stops, starts, or comes back."""

import math
from typing import Literal, NamedTuple

import numpy as np

from faultcause.pipeline.core import Flags, TerminalMeasurement, faulted_phases
from faultcause.pipeline.detection import (
    CYCLE,
    SAMPLES,
    SETTINGS as DETECTION,
    Detection,
    interruption_s,
)
from faultcause.pipeline.dsp import median, runs
from faultcause.pipeline.measurements.settings import SETTINGS

# The steepest step from one sample to the next, in a sine wave of 1 A RMS.
_SLOPE = 2 * math.sqrt(2) * math.sin(math.pi / SAMPLES)


class PoleEvent(NamedTuple):
    """In the segment's own time."""

    time_s: float
    kind: Literal["open", "close", "restrike"]
    row: int  # in the order of rotation


class Interruption(NamedTuple):
    """How one fault's current ended at one end, in the segment's own time."""

    events: tuple[PoleEvent, ...]  # the openings and restrikes, oldest first
    openings_s: dict[int, float]  # by row, of the poles that stayed open
    clearing_s: float | None
    restrike: bool | None


def faulted_rows(one: Detection, end: TerminalMeasurement, *, evolved: bool = True) -> list[int]:
    """The rows of the faulted phases: as the fault ended, or else as it began."""
    fault_type = (evolved and end.evolved_type) or end.fault_type
    return [one.dft.rows[phase] for phase in faulted_phases(fault_type)]


def find_interruption(one: Detection, end: TerminalMeasurement) -> Interruption:
    """Detection's openings and clearing, with their delay and restrikes allowed for."""
    delay_s = _delay_s(one)
    openings_s = {row: time_s - delay_s for row, time_s in end.openings_s.items()}
    clearing_s = None if end.clearing_s is None else max(end.clearing_s - delay_s, end.inception_s)
    if end.saturated and not openings_s:
        clearing_s = None  # the CT's tail hides where the fault ended under the load
    watched_a = _watched_a(one, end)
    events: list[PoleEvent] = []
    for row, fault_a in watched_a.items():
        pauses_s, last_s = _pauses_s(one, end, row, fault_a)
        for stopped_s, returned_s in pauses_s:
            events += [PoleEvent(stopped_s, "open", row), PoleEvent(returned_s, "restrike", row)]
        if pauses_s and last_s is None:
            openings_s.pop(row, None)
            clearing_s = None
        elif pauses_s and last_s is not None:
            openings_s[row] = last_s
            clearing_s = None if clearing_s is None else max(clearing_s, last_s)
    restrike = bool(events) if events or watched_a.keys() & openings_s.keys() else None
    events += [PoleEvent(time_s, "open", row) for row, time_s in openings_s.items()]
    events.sort(key=lambda event: event.time_s)
    return Interruption(tuple(events), openings_s, clearing_s, restrike)


def _watched_a(one: Detection, end: TerminalMeasurement) -> dict[int, float]:
    """The fault current of each pole in which a restrike would show, by row."""
    dft, waveforms = one.dft, end.waveforms
    # A saturated CT pauses in every cycle, and a filter fills every pause in.
    is_blurred = end.saturated or waveforms.filtered or not waveforms.phase_currents
    is_coarse = waveforms.rate_hz * waveforms.cycle_s < SETTINGS.min_restrike_samples_per_cycle
    if is_blurred or is_coarse or (end.direction == "reverse" and not end.openings_s):
        return {}
    first = dft.window_at(end.inception_s)
    amps = dft.amps[:, first : max(dft.window_at(end.end_s), first + 1)].max(axis=1).tolist()
    least_a = SETTINGS.restrike_over_load * one.breaker.load_a
    return {row: amps[row] for row in faulted_rows(one, end) if amps[row] > least_a}


def _pauses_s(
    one: Detection, end: TerminalMeasurement, row: int, fault_a: float
) -> tuple[list[tuple[float, float]], float | None]:
    """Each time that a pole's current stopped and came back, and when it stopped for good.

    It goes by the slope, which a DC offset and a CT's decaying tail hardly have. A pause as long
    as a dead time ends the search: what follows is a reclose.
    """
    dft, breaker = one.dft, one.breaker
    first = dft.sample_at(end.inception_s + DETECTION.min_breaker_cycles / dft.frequency_hz)
    signal = dft.signals[row, first : dft.sample_at(end.end_s + DETECTION.reclaim_s)]
    slopes_a = np.abs(signal[1:] - signal[:-1]) / _SLOPE
    dead_a = SETTINGS.pause_fault_share * fault_a
    if breaker.loaded:
        dead_a = min(dead_a, SETTINGS.pause_load_share * breaker.load_a)
    half = SAMPLES // 2
    found: list[tuple[float, float]] = []
    for start, stop in _idle_runs(slopes_a < SETTINGS.idle_share * fault_a):
        stopped_s, returned_s = dft.sample_s(first + start), dft.sample_s(first + stop)
        if returned_s - stopped_s >= DETECTION.min_dead_time_s or stop > len(slopes_a) - half:
            return found, stopped_s
        around = slopes_a[max(start - half, 0) : start], slopes_a[stop : stop + half]
        is_abrupt = min(each.max(initial=0) for each in around) > SETTINGS.restrike_share * fault_a
        is_dead = median(slopes_a[start:stop]) < max(dead_a, dft.noise_a)
        # With no load to show that the pole is closed, a fault that strikes again looks the same.
        has_tripped = any(t < returned_s for other, t in end.openings_s.items() if other != row)
        if is_abrupt and is_dead and (breaker.loaded or has_tripped):
            found.append((stopped_s, returned_s))
    return found, None


def _idle_runs(is_idle: Flags) -> list[tuple[int, int]]:
    """The runs that outlast a crest. A surge from another pole or the other end breaks none."""
    least = SETTINGS.min_pause_cycles * SAMPLES
    found: list[tuple[int, int]] = []
    for start, stop in runs(is_idle):
        if stop - start >= least - 1:  # the steps at its edges are partly current
            is_surge = bool(found) and start - found[-1][1] < least
            found.append((found.pop()[0] if is_surge else start, stop))
    return found


def find_movements(one: Detection, known: list[PoleEvent]) -> list[PoleEvent]:
    """The closings in a segment, and the openings that are not `known` from its faults."""
    dft, breaker = one.dft, one.breaker
    if not one.waveforms.phase_currents:
        return []
    flowing_a = SETTINGS.flowing_factor * breaker.dead_a
    found = []
    for row in range(3):
        amps, closed_s = dft.amps[row], -math.inf
        openings_s = [each.time_s for each in known if each.row == row and each.kind == "open"]
        for first, stop in runs(breaker.is_open[row]):
            is_known = any(closed_s < time_s < dft.window_s(stop) for time_s in openings_s)
            if first and not is_known and amps[max(first - CYCLE - 1, 0)] > flowing_a:
                time_s = interruption_s(dft, row, first) - _delay_s(one)
                found.append(PoleEvent(time_s, "open", row))
            if stop < dft.windows and amps[stop : stop + 2 * CYCLE].max() > flowing_a:
                closed_s = _closing_s(one, row, first, stop)
                found.append(PoleEvent(closed_s, "close", row))
    return found


def find_healthy_poles(one: Detection, end: TerminalMeasurement) -> list[PoleEvent]:
    """The poles that close with a switch-on-to-fault, and open again, on charging current alone."""
    dft = one.dft
    first, last = dft.window_at(end.inception_s), dft.window_at(end.end_s)
    if not end.switch_on_to_fault or first <= CYCLE:
        return []
    found = []
    for row in set(range(3)).difference(faulted_rows(one, end)):
        before_a, during_a = dft.amps[row, first - CYCLE - 1], dft.amps[row, first]
        least_a = max(SETTINGS.closing_over_noise * before_a, dft.noise_a)
        if before_a < one.breaker.dead_a and during_a > least_a:
            found.append(PoleEvent(end.inception_s, "close", row))
            is_gone = (
                dft.amps[row, last : last + 2 * CYCLE] < during_a / SETTINGS.closing_over_noise
            )
            if is_gone.any() and row not in end.openings_s:
                time_s = interruption_s(dft, row, last + int(is_gone.argmax())) - _delay_s(one)
                found.append(PoleEvent(time_s, "open", row))
    return found


def _closing_s(one: Detection, row: int, first: int, stop: int) -> float:
    """When current began to flow through a pole that was open from window `first` to `stop`.

    That may be before `stop`: a line's charging current can be too small to count as flowing.
    """
    dft = one.dft
    amps = dft.amps[row, first:stop]
    left_a = float(np.partition(amps, len(amps) // 4)[len(amps) // 4])
    is_quiet = amps <= max(SETTINGS.closing_over_noise * left_a, dft.noise_a)
    start = (first + int(is_quiet.nonzero()[0][-1])) * SAMPLES // CYCLE
    slopes = np.abs(np.diff(dft.signals[row, start : start + 2 * SAMPLES]))
    noise = 2 * slopes[: SAMPLES // 2].max()
    risen = (slopes > max(SETTINGS.closing_share * slopes.max(), noise)).nonzero()[0]
    return dft.sample_s(start + (int(risen[0]) + 0.5 if len(risen) else SAMPLES))


def flows_through_zero(one: Detection, row: int, start_s: float, stop_s: float) -> bool:
    """Whether a phase's current changes its sign between two times, and so could have stopped."""
    dft = one.dft
    amps = dft.signals[row, dft.sample_at(start_s) : dft.sample_at(stop_s)]
    margin_a = SETTINGS.flowing_factor * one.breaker.dead_a
    return bool(len(amps) and amps.min() < -margin_a and amps.max() > margin_a)


def _delay_s(one: Detection) -> float:
    """Detection gives the first sample after a current's end, and a relay's filter adds to that."""
    cycles = 0.5 / SAMPLES + one.waveforms.filtered * SETTINGS.filter_delay_cycles
    return cycles / one.dft.frequency_hz
