"""Decides when each file in the watched folder is read."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from faultcause.serving.relay.attempt import Attempt, TooEarlyError, recording_order
from faultcause.serving.relay.checkpoint import Ledger
from faultcause.serving.relay.database import Database
from faultcause.serving.relay.folder import Arrival, survey
from faultcause.serving.relay.scoring import Scoring
from faultcause.serving.relay.settings import Settings

# A record that keeps killing the agent, say by its size, waits twice as long after each start, so
# that the others get their turn. A few interruptions are just power cuts.
HARMLESS_INTERRUPTIONS = 2
# A transfer brings records in any order, so they wait a little while others are still arriving.
BURST_SETTLES = 5


@dataclass
class _Waiting:
    arrival: Arrival
    since_s: float  # when its files last changed
    wait_s: float  # from then, until it is next tried


class Intake:
    def __init__(
        self,
        settings: Settings,
        database: Database,
        scoring: Scoring,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._settings = settings
        self._scoring = scoring
        self._clock = clock  # file dates are another device's, so only our own clock tells age
        self._ledger = Ledger(database)
        self._waiting: dict[str, _Waiting] = {}
        self._looked_s = 0.0

    def look(self) -> list[str]:
        """Note the files that are new or have changed. Returns the folders that it cannot read."""
        closed: list[str] = []
        settings, names, waiting = self._settings, [], {}
        self._looked_s = self._clock()
        for arrival in survey(settings.watch, settings.state, closed.append):
            names.append(arrival.name)
            if self._ledger.is_done(arrival):
                continue
            known = self._waiting.get(arrival.name)
            if known is None or known.arrival.stamp != arrival.stamp:
                doublings = max(0, self._ledger.interruptions(arrival) - HARMLESS_INTERRUPTIONS)
                known = _Waiting(arrival, self._looked_s, settings.settle_s * 2**doublings)
            waiting[arrival.name] = known
        self._waiting = waiting
        self._ledger.keep_only(names)
        return sorted(closed)

    def take_ready(self) -> Iterator[str]:
        """Try those that had settled at the last look, oldest first, yielding each one's name."""
        now_s, settle_s, found = self._looked_s, self._settings.settle_s, self._waiting.values()
        arriving = any(now_s - w.since_s < settle_s for w in found)
        least_s = BURST_SETTLES * settle_s if arriving else 0
        ready = [w for w in found if now_s - w.since_s >= max(w.wait_s, least_s)]
        for waiting in sorted(ready, key=lambda w: recording_order(w.arrival.files[0])):
            arrival, still_s = waiting.arrival, now_s - waiting.since_s
            before = self._ledger.begin(arrival)
            try:
                after = Attempt(arrival, before, still_s, self._settings, self._scoring).run()
            except TooEarlyError as early:
                waiting.wait_s = early.wait_s
                self._ledger.leave(arrival)
            else:
                self._ledger.finish(arrival, after)
                del self._waiting[arrival.name]
            yield arrival.name
