"""Trips, recloses and test energisations, from the faults and breaker states of all the ends."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from faultcause.pipeline.core import Energisation, Fault, Line, Outcome, Trip, Waveforms
from faultcause.pipeline.detection import State
from faultcause.pipeline.incidents.alignment import Placed
from faultcause.pipeline.incidents.joining import Joined
from faultcause.pipeline.incidents.secondary_arc import DeadTime, secondary_arc

LONGEST_DEAD_TIME_S = 120.0  # the slowest automatic schemes; an operator takes many minutes
_LONGEST_UNSEEN_DEAD_TIME_S = 30.0
_SHORTEST_DEAD_TIME_S = 0.12  # an arc's path needs longer to deionise
_RECLAIM_S = 1.0  # a fault or an opening this soon after a reclose is that reclose failing
_TRIP_LAG_S = 0.3  # a breaker that stays closed this long after a fault did not trip for it
_BURST_CYCLES = 5  # the longest that a cable's or an insulator's flash clears itself in
_BLINK_CYCLES = 1.5  # no breaker anywhere clears a fault as fast
_PRECURSOR_S = 5.0


@dataclass(frozen=True, eq=False)
class Story:
    """What happened, oldest first."""

    trips: tuple[Trip, ...]
    energisations: tuple[Energisation, ...]
    flashes: tuple[Fault, ...]  # that cleared themselves just before a trip's fault


@dataclass
class _Sequence:
    """A trip, while its recloses are being followed."""

    joined: Joined
    last_stop_s: float  # of its latest fault
    is_trip: bool = True  # False for a test onto a fault that is known already
    refaults: list[Fault] = field(default_factory=list)
    attempts_s: list[float] = field(default_factory=list)
    outcome: Outcome = "none"
    dead_times: list[DeadTime] = field(default_factory=list)  # the first, at each end
    timed: bool = True  # the first reclose, if any, was recorded
    down: bool = False  # poles have opened, and none has closed since
    open_ends: dict[str, float] = field(default_factory=dict)  # until when each was seen open
    held_ends: set[str] = field(default_factory=set)  # live since the latest fault

    def awaits_reclose(self, time_s: float) -> bool:
        return self.down and time_s - self.last_stop_s < LONGEST_DEAD_TIME_S

    def just_reclosed(self, time_s: float) -> bool:
        return bool(self.attempts_s) and time_s - self.attempts_s[-1] < _RECLAIM_S

    def take_fault(self, joined: Joined) -> bool:
        """Count a fault as a failed reclose, if it is one."""
        time_s = joined.start_s
        recent = _SHORTEST_DEAD_TIME_S < time_s - self.last_stop_s < LONGEST_DEAD_TIME_S
        # With no load and the VT on the bus, nothing shows that the breaker opened.
        unseen = not any(seen.placed.view.poles.loaded for seen in self.joined.ends)
        unseen &= time_s - self.last_stop_s < _LONGEST_UNSEEN_DEAD_TIME_S
        if self.outcome == "successful" and self.just_reclosed(time_s):
            pass
        elif recent and (self.down or unseen or joined.closers) and not joined.was_in_service:
            if not joined.closers and self._is_elsewhere(joined):
                return False
            self._attempt(time_s)
        else:  # a pole that strikes again as it opens is no new fault
            return time_s - self.last_stop_s <= _SHORTEST_DEAD_TIME_S and self.down
        self.refaults.append(joined.fault)
        self.outcome, self.last_stop_s, self.down = "lockout", joined.stop_s, True
        self.held_ends.clear()
        self.open_ends.clear()
        return True

    def take_state(self, one: Placed, state: State) -> None:
        terminal, time_s = one.terminal, one.zero_s + state.start_s
        if state.kind == "open":
            self._take_opening(one, state)
        elif state.kind == "tried":
            if self.awaits_reclose(time_s) and time_s - self.last_stop_s > _SHORTEST_DEAD_TIME_S:
                self._attempt(time_s)
                self.outcome = "lockout"
        elif terminal in self.open_ends:
            open_until_s = self.open_ends.pop(terminal)
            self.held_ends.add(terminal)
            if self.awaits_reclose(time_s) and time_s - self.last_stop_s > _SHORTEST_DEAD_TIME_S:
                # If it closed between two records, it may have been long ago.
                between = state.start_s < 0.5 / one.view.trace.frequency_hz
                self.timed &= bool(self.attempts_s) or not between
                self._attempt(open_until_s if between else time_s)
                self.outcome, self.down = "successful", False
        elif one.zero_s + state.stop_s > self.last_stop_s + _TRIP_LAG_S:
            self.held_ends.add(terminal)

    def trip(self, line: Line | None) -> Trip:
        first = self.joined.ends[0].shot
        counts = {len(dead.state.open_rows) for dead in self.dead_times}
        opened: Literal["single-pole", "three-pole"] | None = None
        if counts:
            opened = "single-pole" if 1 in counts else "three-pole"
        until_s = self.attempts_s[0] if self.attempts_s else None
        arc = secondary_arc(self.dead_times, self.joined.stop_s, until_s, line)
        if arc and not arc.present and self.outcome == "successful" and len(self.attempts_s) == 1:
            arc = None  # the fault had gone, so the recovery voltage was too small to tell
        return Trip(
            fault=self.joined.fault,
            refaults=tuple(self.refaults),
            attempts=len(self.attempts_s),
            outcome=self.outcome,
            opened=opened,
            dead_time_s=None if until_s is None or not self.timed else until_s - self.joined.stop_s,
            secondary_arc=arc,
            time_ns=_time_ns(first.waveforms, first.inception_s),
            utc_offset_s=first.waveforms.utc_offset_s,
        )

    def _take_opening(self, one: Placed, state: State) -> None:
        terminal, time_s = one.terminal, one.zero_s + state.start_s
        if self.joined.cycles < _BLINK_CYCLES and len(state.open_rows) < 3 and not self.refaults:
            return  # a CT that a flash left saturated
        if terminal in self.held_ends:
            # A breaker that is open at the first sample has yet to follow the other end's reclose.
            is_new = state.start_s > one.view.waveforms.cycle_s / 2
            if self.outcome != "successful" or not (is_new and self.just_reclosed(time_s)):
                return
            # It tripped again, on a fault too weak to be seen here.
            self.outcome, self.last_stop_s = "lockout", time_s
            self.held_ends.clear()
        self.open_ends[terminal] = one.zero_s + state.stop_s
        self.down = self.outcome != "successful"
        if not self.attempts_s and time_s - self.joined.stop_s < _RECLAIM_S:
            self.dead_times.append(DeadTime(one, state))

    def _attempt(self, time_s: float) -> None:
        if not self._is_known_attempt(time_s):
            self.attempts_s.append(time_s)

    def _is_known_attempt(self, time_s: float) -> bool:
        """The ends of a line do not reclose at quite the same time."""
        return bool(self.attempts_s) and time_s - self.attempts_s[-1] < 2 * _SHORTEST_DEAD_TIME_S

    def _is_elsewhere(self, joined: Joined) -> bool:
        """A new fault on a phase that stayed live through a single-pole dead time."""
        forward = any(seen.shot.direction == "forward" for seen in joined.ends)
        return forward and not self.joined.phases & joined.phases


def tell(placed: Sequence[Placed], faults: Sequence[Joined], line: Line | None) -> Story:
    """Go through everything that happened in the order of time."""
    happenings: list[tuple[float, Joined | tuple[Placed, State | float]]] = [
        (joined.start_s, joined) for joined in faults
    ]
    for one in placed:
        happenings += [(one.zero_s + state.start_s, (one, state)) for state in one.view.states]
        happenings += [(one.zero_s + time_s, (one, time_s)) for time_s in one.view.closings_s]
    sequences: list[_Sequence] = []
    energisations = []
    for time_s, happening in sorted(happenings, key=lambda pair: pair[0]):
        last = sequences[-1] if sequences else None
        if isinstance(happening, Joined):
            joined = happening.from_dead_line() if last and last.down else happening
            if not (last and last.is_trip and last.take_fault(joined)):
                energisations += _onto_fault(joined)
                sequences.append(_Sequence(joined, joined.stop_s, not (joined.closers and last)))
            continue
        one, event = happening
        if isinstance(event, State):
            if last:
                last.take_state(one, event)
        elif not (last and last.is_trip and time_s - last.last_stop_s < LONGEST_DEAD_TIME_S):
            energisations.append(_energisation(one.view.waveforms, event))
    kept, flashes = [], []
    for place, sequence in enumerate(sequences):
        if any(_heralds(sequence, later) for later in sequences[place + 1 :]):
            flashes.append(sequence.joined.fault)
        elif sequence.is_trip:
            kept.append(sequence.trip(line))
    return Story(tuple(kept), tuple(energisations), tuple(flashes))


def _onto_fault(joined: Joined) -> list[Energisation]:
    """One pole that closes on a line with load is a reclose whose trip was not recorded."""
    shots = [seen.shot for seen in joined.closers if seen.was_dead]
    return [_energisation(shot.waveforms, shot.inception_s, joined.fault) for shot in shots[:1]]


def _energisation(waveforms: Waveforms, time_s: float, fault: Fault | None = None) -> Energisation:
    return Energisation(waveforms, time_s, fault, _time_ns(waveforms, time_s))


def _heralds(flash: _Sequence, later: _Sequence) -> bool:
    """Whether a fault cleared itself, and then came back for good on the same phase."""
    first, second = flash.joined, later.joined
    if flash.dead_times or flash.attempts_s or first.cycles > _BURST_CYCLES:
        return False
    lasting = later.dead_times or second.ends[0].shot.clearing_s is None
    return (
        0 < second.start_s - first.stop_s < _PRECURSOR_S
        and bool(lasting or first.cycles < _BLINK_CYCLES < second.cycles)
        and second.added_a > 0.3 * first.added_a
        and bool(first.phases & second.phases)
    )


def _time_ns(waveforms: Waveforms, time_s: float) -> int | None:
    return None if waveforms.start_ns is None else waveforms.start_ns + round(time_s * 1e9)
