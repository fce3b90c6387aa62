"""Auto-reclose sequences and test energisations, from the faults and breakers of all terminals."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from faultcause.pipeline.core import (
    Energisation,
    Fault,
    Incident,
    Line,
    Outcome,
    TerminalMeasurement,
    Trip,
    Waveforms,
)
from faultcause.pipeline.detection.breaker_state import LinePeriod
from faultcause.pipeline.detection.fault_detector import Detection, most_telling
from faultcause.pipeline.detection.secondary_arc import DeadTime, secondary_arc
from faultcause.pipeline.detection.settings import SETTINGS
from faultcause.pipeline.detection.terminals import harmonised, on_open_line


@dataclass
class _RecloseSequence:
    """A trip, while its recloses are being followed."""

    fault: Fault
    last_stop_s: float  # of its latest fault
    is_trip: bool = True  # False for a test onto a fault that is known already
    refaults: list[Fault] = field(default_factory=list)
    attempts_s: list[float] = field(default_factory=list)
    outcome: Outcome = "none"
    dead_times: list[DeadTime] = field(default_factory=list)  # the first, at each end
    timed: bool = True  # the first reclose, if any, was recorded
    is_open: bool = False  # poles have opened, and none has closed since
    open_terminals: dict[str, float] = field(default_factory=dict)  # until when each was seen open
    closed_at: dict[str, float] = field(default_factory=dict)  # the same, if seen to end
    live_terminals: set[str] = field(default_factory=set)  # live since the latest fault

    @cached_property
    def measured(self) -> Fault:
        return harmonised(self.fault)

    @property
    def _opening_is_hidden(self) -> bool:
        """With no load and the VTs on the bus, nothing shows that the breaker opened."""
        loaded = any(end.loaded for end in self.fault.measurements.values())
        return not loaded and _needs_breaker(self.fault)

    def awaits_reclose(self, time_s: float) -> bool:
        return self.is_open and time_s - self.last_stop_s < SETTINGS.max_dead_time_s

    def just_reclosed(self, time_s: float) -> bool:
        return bool(self.attempts_s) and time_s - self.attempts_s[-1] < SETTINGS.reclaim_s

    def take_fault(self, fault: Fault) -> bool:
        """Count a fault as a failed reclose, if it is one."""
        time_s = fault.start_s
        recent = SETTINGS.min_dead_time_s < time_s - self.last_stop_s < SETTINGS.max_dead_time_s
        unseen = self._opening_is_hidden and _needs_breaker(fault)
        unseen &= time_s - self.last_stop_s < SETTINGS.max_unseen_dead_time_s
        was_down = (self.is_open or unseen or fault.switched_on) and not fault.was_in_service
        if self.outcome == "successful" and self.just_reclosed(time_s):
            if _stands_in_doubt(fault):
                return True
        elif recent and (was_down or self._closed_before(time_s)):
            if not fault.switched_on and self._is_elsewhere(fault):
                return False
            self._attempt(time_s)
            if _stands_in_doubt(fault) and fault.stop_s - time_s > SETTINGS.closing_trip_s:
                self.outcome, self.is_open = "successful", False
                return True
        else:  # a restrike as the pole opens is no new fault
            return time_s - self.last_stop_s <= SETTINGS.min_dead_time_s and self.is_open
        self.refaults.append(harmonised(fault))
        self.outcome, self.last_stop_s, self.is_open = "lockout", fault.stop_s, True
        self.live_terminals.clear()
        self.open_terminals.clear()
        return True

    def take_period(self, one: Detection, period: LinePeriod) -> None:
        terminal, time_s = one.terminal, one.zero_s + period.start_s
        if period.kind == "open":
            self._take_opening(one, period)
        elif period.kind == "failed reclose":
            if self.awaits_reclose(time_s) and time_s - self.last_stop_s > SETTINGS.min_dead_time_s:
                self._attempt(time_s)
                self.outcome = "lockout"
        elif terminal in self.open_terminals:
            open_until_s = self.open_terminals.pop(terminal)
            self.live_terminals.add(terminal)
            if self.awaits_reclose(time_s) and time_s - self.last_stop_s > SETTINGS.min_dead_time_s:
                # If it closed between two records, it may have been long ago.
                between = period.start_s < 0.5 / one.dft.frequency_hz
                self.timed &= bool(self.attempts_s) or not between
                self._attempt(open_until_s if between else time_s)
                self.outcome, self.is_open = "successful", False
        elif one.zero_s + period.stop_s > self.last_stop_s + SETTINGS.trip_delay_s:
            self.live_terminals.add(terminal)
            if self._stayed_in_service(one, period):
                self.outcome, self.is_open = "successful", False

    def _stayed_in_service(self, one: Detection, period: LinePeriod) -> bool:
        """Load went on through the fault after a reclose, so the line did not trip again."""
        at_once = abs(one.zero_s + period.start_s - self.last_stop_s) < SETTINGS.min_dead_time_s
        return (
            self.outcome == "lockout" and at_once and one.breaker.loaded and not self.open_terminals
        )

    def trip(self, line: Line | None) -> Trip:
        first = self.measured.first
        counts = {len(period.open_rows) for _, period in self.dead_times}
        opened: Literal["single-pole", "three-pole"] | None = None
        if counts:
            opened = "single-pole" if 1 in counts else "three-pole"
        until_s = self.attempts_s[0] if self.attempts_s else None
        arc = secondary_arc(self.dead_times, self.fault.stop_s, until_s, line)
        if arc and not arc.present and self.outcome == "successful" and len(self.attempts_s) == 1:
            arc = None  # the fault had gone, so the recovery voltage was too small to tell
        return Trip(
            fault=self.measured,
            refaults=tuple(self.refaults),
            attempts=len(self.attempts_s),
            outcome=self.outcome,
            opened=opened,
            dead_time_s=None if until_s is None or not self.timed else until_s - self.fault.stop_s,
            secondary_arc=arc,
            time_ns=_time_ns(first.waveforms, first.inception_s),
            utc_offset_s=first.waveforms.utc_offset_s,
        )

    def _take_opening(self, one: Detection, period: LinePeriod) -> None:
        terminal, time_s = one.terminal, one.zero_s + period.start_s
        brief = period.stop_s - period.start_s < SETTINGS.trip_delay_s and len(period.open_rows) < 3
        if brief and self.fault.cycles < SETTINGS.min_breaker_cycles and not self.refaults:
            return  # a CT that a self-clearing fault left saturated
        if terminal in self.live_terminals:
            # A breaker that is open at the first sample has yet to follow the other end's reclose.
            is_new = period.start_s > one.waveforms.cycle_s / 2
            if self.outcome != "successful" or not (is_new and self.just_reclosed(time_s)):
                return
            middle_s = (period.start_s + period.stop_s) / 2
            if any(p.kind == "live" and p.start_s < middle_s < p.stop_s for p in one.periods):
                return  # the voltage stayed; only the charging current was too small to see
            # It tripped again, on a fault too weak to be seen here.
            self.outcome, self.last_stop_s = "lockout", time_s
            self.live_terminals.clear()
        elif len(period.open_rows) == 3 and self._closed_before(time_s, terminal):
            self._attempt(self.closed_at[terminal])
            self.outcome, self.last_stop_s = "lockout", time_s
        self.open_terminals[terminal] = one.zero_s + period.stop_s
        if period.stop_s < one.waveforms.duration_s - 2 * one.waveforms.cycle_s:
            self.closed_at[terminal] = one.zero_s + period.stop_s
        self.is_open = self.outcome != "successful"
        if not self.attempts_s and time_s - self.fault.stop_s < SETTINGS.reclaim_s:
            self.dead_times.append((one, period))

    def _closed_before(self, time_s: float, terminal: str | None = None) -> bool:
        """A dead time ended just before, too lately for the line to count as live again."""
        return (
            self.is_open
            and not self.live_terminals
            and any(
                until_s - self.last_stop_s > SETTINGS.min_dead_time_s
                and SETTINGS.overlap_s < time_s - until_s < SETTINGS.just_closed_s
                for name, until_s in self.closed_at.items()
                if terminal in (None, name)
            )
        )

    def _attempt(self, time_s: float) -> None:
        if not self._is_known_attempt(time_s):
            self.attempts_s.append(time_s)

    def _is_known_attempt(self, time_s: float) -> bool:
        """The ends of a line do not reclose at quite the same time."""
        return bool(self.attempts_s) and time_s - self.attempts_s[-1] < 2 * SETTINGS.min_dead_time_s

    def _is_elsewhere(self, fault: Fault) -> bool:
        """A new fault on a phase that stayed live through a single-pole dead time."""
        ends = fault.measurements.values()
        forward = any(end.direction == "forward" for end in ends)
        if forward and not self.fault.phases & fault.phases:
            return True
        return any(_feeds_live_phase(end, self.fault) for end in ends)


def follow_sequences(
    detections: Sequence[Detection], faults: Sequence[Fault], line: Line | None
) -> Incident:
    """Follow the faults and breaker operations of all terminals in the order of time.

    Args:
        detections: Every segment, aligned to one time axis.
        faults: Their faults, from `combine_terminals`.
        line: Its zero-sequence data help to tell a secondary arc from induced voltage.
    """
    events: list[tuple[float, Fault | tuple[Detection, LinePeriod | float]]] = [
        (fault.start_s, fault) for fault in faults
    ]
    for one in detections:
        events += [(one.zero_s + period.start_s, (one, period)) for period in one.periods]
        events += [(one.zero_s + time_s, (one, time_s)) for time_s in one.closings_s]
    sequences: list[_RecloseSequence] = []
    energisations = []
    for time_s, item in sorted(events, key=lambda pair: pair[0]):
        last = sequences[-1] if sequences else None
        if isinstance(item, Fault):
            fault = on_open_line(item) if last and last.is_open else item
            if not (last and last.is_trip and last.take_fault(fault)):
                sequences.append(
                    _RecloseSequence(fault, fault.stop_s, not (fault.switched_on and last))
                )
                energisations += _onto_fault(sequences[-1].measured)
            continue
        one, event = item
        if isinstance(event, LinePeriod):
            if last:
                last.take_period(one, event)
        elif not (last and last.is_trip and time_s - last.last_stop_s < SETTINGS.max_dead_time_s):
            energisations.append(_energisation(one.waveforms, event))
    kept, precursors = [], []
    for place, sequence in enumerate(sequences):
        if any(_is_precursor(sequence, later) for later in sequences[place + 1 :]):
            precursors.append(sequence.measured)
        elif sequence.is_trip:
            kept.append(sequence.trip(line))
    segments = tuple(one.waveforms for one in detections)
    disturbance = None if kept else most_telling({one.disturbance for one in detections})
    return Incident(segments, tuple(kept), tuple(energisations), (), tuple(precursors), disturbance)


def _feeds_live_phase(end: TerminalMeasurement, earlier: Fault) -> bool:
    """By the currents alone, since an open pole blurs the direction and the type.

    A remote reclose onto the open phase changes both live phases alike. A fault on them does not.
    """
    phases = (0, 2, 1) if end.superimposed.reverse_rotation else (0, 1, 2)
    steps_a = dict(zip(phases, end.superimposed.currents, strict=True))
    _, second, largest = sorted(steps_a, key=lambda phase: abs(steps_a[phase]))
    unlike_a = abs(steps_a[largest] - steps_a[second])
    least_a = SETTINGS.live_phase_fault_share * max(earlier.added_a, end.added_a)
    return largest not in earlier.phases and bool(unlike_a > least_a)


def _stands_in_doubt(fault: Fault) -> bool:
    """Thin evidence that protection did not act on: the line is carrying load."""
    return all(end.doubt and end.clearing_s is None for end in fault.measurements.values())


def _needs_breaker(fault: Fault) -> bool:
    """A short circuit in front, which neither clears itself nor is another line's."""
    return fault.cycles > SETTINGS.min_breaker_cycles and any(
        end.direction != "reverse" and end.added_a > SETTINGS.breaker_current_factor * end.dead_a
        for end in fault.measurements.values()
    )


def _onto_fault(fault: Fault) -> list[Energisation]:
    """One pole that closes on a line with load is a reclose whose trip was not recorded."""
    dead = [each for each in fault.switched_on if each.was_dead]
    return [_energisation(one.waveforms, one.inception_s, fault) for one in dead[:1]]


def _energisation(waveforms: Waveforms, time_s: float, fault: Fault | None = None) -> Energisation:
    return Energisation(waveforms, time_s, fault, _time_ns(waveforms, time_s))


def _is_precursor(earlier: _RecloseSequence, later: _RecloseSequence) -> bool:
    """Whether a fault cleared itself, and a greater or a lasting one came soon after."""
    first, second = earlier.fault, later.fault
    if earlier.dead_times or earlier.attempts_s or first.cycles > SETTINGS.max_self_clearing_cycles:
        return False
    if not 0 < second.start_s - first.stop_s < SETTINGS.precursor_s:
        return False
    flash = first.cycles < SETTINGS.min_breaker_cycles
    lasting = later.dead_times or second.first.clearing_s is None
    lasting = lasting or (flash and second.cycles > SETTINGS.min_breaker_cycles)
    if second.added_a > SETTINGS.step_growth * first.added_a:
        return bool(flash or lasting)
    related = flash or first.phases & second.phases
    return bool(lasting and related and second.added_a > 0.3 * first.added_a)


def _time_ns(waveforms: Waveforms, time_s: float) -> int | None:
    return None if waveforms.start_ns is None else waveforms.start_ns + round(time_s * 1e9)
