"""What each channel has yet to deliver. An entry goes only once its event is acknowledged."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace

from faultcause.serving.delivery import Event, Route
from faultcause.serving.relay.copies import OutgoingCopies
from faultcause.serving.relay.database import Database
from faultcause.serving.relay.events import event_from

# A refused event is tried again after a pause that doubles between these bounds.
_FIRST_PAUSE_NS = 2 * 10**9
_LONGEST_PAUSE_NS = 3600 * 10**9
_LONGEST_ALARM_PAUSE_NS = 30 * 10**9  # a receiver that was merely broken must not hear an hour late
_EVENTS_RECALLED = 50  # enough to hold the last fault among records of mere switching


class Outbox:
    def __init__(self, database: Database) -> None:
        self._database = database
        self.copies = OutgoingCopies(database.folder)

    def add(self, event: Event, routes: Iterable[Route]) -> None:
        """Queue an event on each route. Call it within the transaction that stores the event."""
        for route in routes:
            self._database.run(
                "INSERT INTO outbox (channel, number, needs_files) VALUES (?, ?, ?)",
                *(route.name, event.number, route.channel.needs_files),
            )

    def due(self, route: Route) -> list[Event]:
        """The next batch to send, oldest first."""
        now_ns = time.time_ns()
        rows = self._database.run(
            "SELECT events.* FROM outbox JOIN events USING (number) "
            # A time further off than any pause means that the clock has been set back.
            "WHERE channel = ? AND due_ns NOT BETWEEN ? AND ? ORDER BY outbox.number LIMIT ?",
            *(route.name, now_ns, now_ns + _LONGEST_PAUSE_NS, route.channel.batch),
        )
        events = [event_from(row) for row in rows]
        if route.channel.needs_files:
            return [replace(event, files=self.copies.files(event.id)) for event in events]
        return events

    def remove(self, route: Route, events: Sequence[Event]) -> None:
        """Strike off delivered events, and the copies that no channel needs any more."""
        with self._database.transaction():
            for event in events:
                statement = "DELETE FROM outbox WHERE channel = ? AND number = ?"
                self._database.run(statement, route.name, event.number)
        for event in events if route.channel.needs_files else ():
            query = "SELECT 1 FROM outbox WHERE needs_files AND number = ?"
            if not self._database.run(query, event.number):
                self.copies.discard(event.id)

    def postpone(self, route: Route, events: Sequence[Event]) -> None:
        """Let later events pass those that the other side refused."""
        for event in events:
            longest_ns = _LONGEST_ALARM_PAUSE_NS if event.alarm_id else _LONGEST_PAUSE_NS
            self._database.run(
                "UPDATE outbox SET due_ns = ? + MIN(? << MIN(refusals, 20), ?), "
                "refusals = refusals + 1 WHERE channel = ? AND number = ?",
                *(time.time_ns(), _FIRST_PAUSE_NS, longest_ns, route.name, event.number),
            )

    def delivered(self, route: Route) -> list[Event]:
        """The latest events that are not waiting, and the last such alarm, oldest first."""
        done = "number NOT IN (SELECT number FROM outbox WHERE channel = ?1)"
        query = f"SELECT * FROM events WHERE {done} AND {{}} ORDER BY number DESC LIMIT ?2"
        rows = self._database.run(query.format("alarm_id IS NOT NULL"), route.name, 1)
        if not route.alarms_only:
            rows += self._database.run(query.format("TRUE"), route.name, _EVENTS_RECALLED)
        return sorted(map(event_from, rows), key=lambda event: event.number)

    def waiting(self) -> dict[str, int]:
        """How many events each channel still has to deliver."""
        rows = self._database.run("SELECT channel, COUNT(*) FROM outbox GROUP BY channel")
        return {row[0]: row[1] for row in rows}

    def is_empty(self, route: Route) -> bool:
        return not self._database.run("SELECT 1 FROM outbox WHERE channel = ? LIMIT 1", route.name)

    def sweep(self) -> None:
        """Discard the copies that a crash left behind."""
        rows = self._database.run(
            "SELECT id FROM outbox JOIN events USING (number) WHERE needs_files"
        )
        self.copies.keep_only({row["id"] for row in rows})
