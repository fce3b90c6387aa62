"""What one end's relay and breaker did about one fault, and how long each took."""

from typing import NamedTuple

from faultcause.pipeline.core import TerminalMeasurement
from faultcause.pipeline.detection import Detection
from faultcause.pipeline.measurements.contacts import Contact, find_contacts
from faultcause.pipeline.measurements.poles import (
    Interruption,
    faulted_rows,
    find_interruption,
    flows_through_zero,
)
from faultcause.pipeline.measurements.settings import SETTINGS


class Operation(NamedTuple):
    """One fault as one segment shows it. Times are the segment's own."""

    detection: Detection
    end: TerminalMeasurement
    interruption: Interruption
    pickups: list[Contact]
    trips: list[Contact]

    @property
    def clearing_s(self) -> float | None:
        """From inception until the fault current ends."""
        return self._since_inception(self.interruption.clearing_s)

    @property
    def relay_s(self) -> float | None:
        """From inception to the first trip contact."""
        return self._since_inception(self.trips[0].time_s if self.trips else None)

    @property
    def breaker_s(self) -> float | None:
        """From the first trip contact until every phase faulted by then is interrupted."""
        if not self.trips or (interrupted_s := self._interrupted_s) is None:
            return None
        time_s = interrupted_s - self.trips[0].time_s
        return time_s if time_s * self.end.frequency_hz >= SETTINGS.min_breaker_cycles else None

    @property
    def is_slow(self) -> bool | None:
        """Whether the breaker let a current zero pass after its time; None if that is unknown.

        A DC offset can keep the current from zero for cycles, and that is not the breaker's fault.
        """
        if not self.trips:
            return None
        if not self._flows_on_after(self.trips[0]):
            limit_s = self.trips[0].time_s + SETTINGS.slow_breaker_s
            late = [row for row, time_s in self.interruption.openings_s.items() if time_s > limit_s]
            # A phase that joined after the trip went on, and may or may not have been tripped.
            is_unsure = set(late) - set(self._rows) and self.end.evolved_type
            return None if self.breaker_s is None or is_unsure else False
        if self._interrupted_s is None:
            return True if self._holds_up(self.trips[0]) else None
        # The first contact may be another breaker's, unless a pole here has answered it.
        latest_s = self.interruption.events[0].time_s
        latest_s -= SETTINGS.min_breaker_cycles / self.end.frequency_hz
        answered = (each for each in self.trips if each.time_s < latest_s)
        return True if all(map(self._flows_on_after, answered)) else None

    @property
    def _rows(self) -> list[int]:
        """The phases faulted at the trip. One that joins later may have had a trip of its own."""
        end = self.end
        has_spread = end.steady_until_s < self.trips[0].time_s + 1 / end.frequency_hz
        return faulted_rows(self.detection, end, evolved=has_spread)

    @property
    def _interrupted_s(self) -> float | None:
        openings_s = self.interruption.openings_s
        rows = self._rows
        return max(openings_s[row] for row in rows) if openings_s.keys() >= set(rows) else None

    def _flows_on_after(self, trip: Contact) -> bool:
        cycle_s, interruption = 1 / self.end.frequency_hz, self.interruption
        # From the last crest before the limit, so that a zero at the limit counts.
        start_s = trip.time_s + SETTINGS.slow_breaker_s - cycle_s / 2
        stop_s = interruption.clearing_s or self.end.end_s
        return any(
            flows_through_zero(
                self.detection, row, start_s, interruption.openings_s.get(row, stop_s) - cycle_s / 8
            )
            for row in self._rows
        )

    def _holds_up(self, trip: Contact) -> bool:
        """Series capacitors swing on after a fault, which can pass for a current that stays."""
        dft = self.detection.dft
        first, last = map(dft.window_at, (trip.time_s, trip.time_s + SETTINGS.slow_breaker_s))
        amps = dft.amps[self._rows, first : last + 1]
        return bool(amps[:, -1].max() > SETTINGS.held_current_share * amps.max())

    def _since_inception(self, time_s: float | None) -> float | None:
        began_earlier = self.end.inception_s == 0
        return None if time_s is None or began_earlier else time_s - self.end.inception_s


def follow_operation(one: Detection, end: TerminalMeasurement) -> Operation:
    """A fault's interruption at one end, with the contacts that belong to it."""
    interruption = find_interruption(one, end)
    stop_s = (interruption.clearing_s or end.end_s) + SETTINGS.late_trip_s
    contacts = find_contacts(end.waveforms, end.inception_s, stop_s)
    # If no pole opened for a fault that lies behind, or that passed, the trip is another bay's.
    has_passed = end.clearing_s is not None and one.breaker.loaded
    is_own = bool(interruption.events) or not (has_passed or end.direction == "reverse")
    trips = contacts["trip"] if is_own else []
    return Operation(one, end, interruption, contacts["pickup"], trips)
