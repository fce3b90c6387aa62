"""A relay's stored events, and the outbox."""

import json
import time
from collections.abc import Collection, Iterable, Sequence
from dataclasses import fields, replace
from sqlite3 import Row

from faultcause.pipeline.incidents import WINDOWS
from faultcause.serving.delivery import WITHDRAWN, RelayEvent, Route
from faultcause.serving.relay.alarms import KnownAlarm
from faultcause.serving.relay.copies import EventCopies
from faultcause.serving.relay.database import RelayDatabase
from faultcause.serving.relay.settings import SETTINGS
from faultcause.serving.storage import storable

# The fields of an event that are stored as they are.
_OTHERS = ("verdict", "files", "terminals")
_COLUMNS = [field.name for field in fields(RelayEvent) if field.name not in _OTHERS]


class EventStore:
    def __init__(self, database: RelayDatabase) -> None:
        self._database = database

    def has(self, digest: str) -> bool:
        """Whether the record with these samples has been scored, under whatever name."""
        return bool(self._database.run("SELECT 1 FROM events WHERE digest = ?", digest))

    def add(self, event: RelayEvent, digest: str) -> RelayEvent:
        """Store an event under the next number. Call it within a transaction."""
        event = replace(event, number=self.count() + 1, record=storable(event.record))
        verdict = storable(json.dumps(event.verdict, ensure_ascii=False))
        values = (digest, verdict, *(getattr(event, column) for column in _COLUMNS))
        names, marks = ", ".join(("digest", "verdict", *_COLUMNS)), ", ".join("?" * len(values))
        self._database.run(f"INSERT INTO events ({names}) VALUES ({marks})", *values)
        return event

    def count(self) -> int:
        return int(self._database.run("SELECT COALESCE(MAX(number), 0) FROM events")[0][0])

    def after(self, number: int, limit: int) -> list[RelayEvent]:
        """The events that follow the given number, oldest first."""
        query = "SELECT * FROM events WHERE number > ? ORDER BY number LIMIT ?"
        return [event_from(row) for row in self._database.run(query, number, limit)]

    def alarms(self, line: str, incident: Collection[int]) -> list[KnownAlarm]:
        """The line's recent alarms and those of an incident's events, oldest first."""
        numbers = ", ".join(map(str, incident))
        rows = self._database.run(
            f"SELECT MAX(number), MAX(number IN ({numbers})), "
            # Only a record of another incident can have raised it; a withdrawal raises nothing.
            f"MAX(number NOT IN ({numbers}) AND alarm_stage != ?3) "
            "FROM events WHERE alarm_id IN "
            f"(SELECT alarm_id FROM events WHERE number IN ({numbers}) "
            "UNION SELECT * FROM (SELECT alarm_id FROM events WHERE alarm_id IS NOT NULL "
            "AND line = ?1 ORDER BY number DESC LIMIT ?2)) GROUP BY alarm_id ORDER BY MIN(number)",
            *(line, SETTINGS.alarm_events_searched, WITHDRAWN),
        )
        return [
            KnownAlarm(self.after(latest - 1, 1)[0], bool(own), bool(others))
            for latest, own, others in rows
        ]


def event_from(row: Row) -> RelayEvent:
    verdict = json.loads(row["verdict"], parse_constant=lambda _: None)  # no receiver takes NaN
    return RelayEvent(**{column: row[column] for column in _COLUMNS}, verdict=verdict)


class Outbox:
    """What each channel has yet to deliver. An entry stays until its event is acknowledged."""

    def __init__(self, database: RelayDatabase) -> None:
        self._database = database
        self.copies = EventCopies(database.folder / "outgoing")

    def add(self, event: RelayEvent, routes: Iterable[Route]) -> None:
        """Queue an event on each route. Call it within the transaction that stores the event."""
        for route in routes:
            self._database.run(
                "INSERT INTO outbox (channel, number, needs_files) VALUES (?, ?, ?)",
                *(route.name, event.number, route.channel.needs_files),
            )

    def due(self, route: Route) -> list[RelayEvent]:
        """The next batch to send, oldest first."""
        now_ns = time.time_ns()
        rows = self._database.run(
            "SELECT events.* FROM outbox JOIN events USING (number) "
            # A time further off than any pause means that the clock has been set back.
            "WHERE channel = ? AND due_ns NOT BETWEEN ? AND ? ORDER BY outbox.number LIMIT ?",
            *(
                route.name,
                now_ns,
                now_ns + SETTINGS.longest_refusal_pause_s * 10**9,
                route.channel.batch,
            ),
        )
        events = [event_from(row) for row in rows]
        if route.channel.needs_files:
            return [replace(event, files=self.copies.files(event.id)) for event in events]
        return events

    def remove(self, route: Route, events: Sequence[RelayEvent]) -> None:
        """Remove delivered events, and the copies that no channel needs any more."""
        with self._database.transaction():
            for event in events:
                statement = "DELETE FROM outbox WHERE channel = ? AND number = ?"
                self._database.run(statement, route.name, event.number)
                if event.alarm_id and not route.channel.needs_files:
                    self._drop_overtaken(route, event)
        for event in events if route.channel.needs_files else ():
            query = "SELECT 1 FROM outbox WHERE needs_files AND number = ?"
            if not self._database.run(query, event.number):
                self.copies.discard(event.id)

    def _drop_overtaken(self, route: Route, event: RelayEvent) -> None:
        """A refused alarm must not arrive after its withdrawal, nor the other way round."""
        self._database.run(
            "DELETE FROM outbox WHERE channel = ? AND number IN (SELECT number FROM events "
            "WHERE alarm_id = ? AND number < ? AND (alarm_stage = ?) != ?)",
            *(route.name, event.alarm_id, event.number, WITHDRAWN, event.withdraws),
        )

    def postpone(self, route: Route, events: Sequence[RelayEvent]) -> None:
        """Let later events pass those that the other side refused."""
        for event in events:
            longest_s = (
                SETTINGS.longest_alarm_pause_s
                if event.alarm_id
                else SETTINGS.longest_refusal_pause_s
            )
            self._database.run(
                "UPDATE outbox SET due_ns = ? + 1000000000 * MIN(? << MIN(refusals, 20), ?), "
                "refusals = refusals + 1 WHERE channel = ? AND number = ?",
                *(time.time_ns(), SETTINGS.first_refusal_pause_s, longest_s),
                *(route.name, event.number),
            )

    def delivered(self, route: Route, lines: Iterable[str]) -> list[RelayEvent]:
        """What a channel has been told, oldest first, for it to show again after a start.

        That is the latest event of each recent alarm, and each line's last alarm and last events.
        """
        run = self._database.run
        done = "number NOT IN (SELECT number FROM outbox WHERE channel = ?1)"
        rows = run(
            "SELECT * FROM events WHERE number IN (SELECT MAX(number) FROM events "
            f"WHERE alarm_id IS NOT NULL AND scored_ns > ?2 AND {done} GROUP BY alarm_id) "
            "ORDER BY number DESC LIMIT ?3",
            route.name,
            time.time_ns() - round(WINDOWS.lockout_test_s * 1e9),
            SETTINGS.events_recalled,
        )
        query = (
            f"SELECT * FROM events WHERE {done} AND line = ?2 {{}} ORDER BY number DESC LIMIT ?3"
        )
        for line in lines:
            rows += run(query.format("AND alarm_id IS NOT NULL"), route.name, line, 1)
            if not route.alarms_only:
                rows += run(query.format(""), route.name, line, SETTINGS.events_recalled)
        by_number = {row["number"]: row for row in rows}
        return [event_from(by_number[number]) for number in sorted(by_number)]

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
