"""A relay's stored events: their theft history, their grouping into alarms, and the outbox."""

import json
import time
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from datetime import datetime, timedelta
from sqlite3 import Row

from faultcause.models.theft import History
from faultcause.serving.delivery import RelayEvent, Route
from faultcause.serving.relay.copies import OutgoingCopies
from faultcause.serving.relay.database import RelayDatabase
from faultcause.serving.relay.settings import SETTINGS
from faultcause.serving.storage import storable

# The fields of an event that are stored as they are.
_OTHERS = ("verdict", "files", "incident", "alarm_reason", "terminals")
_COLUMNS = [field.name for field in fields(RelayEvent) if field.name not in _OTHERS]
_STAGES = ("suspected", "confirmed")


class EventStore:
    def __init__(self, database: RelayDatabase) -> None:
        self._database = database

    def has(self, digest: str) -> bool:
        """Whether the record with these samples has been scored, under whatever name."""
        return bool(self._database.run("SELECT 1 FROM events WHERE digest = ?", digest))

    def history(self, line: str, terminal: str) -> History:
        """Kept by terminal: with two clocks, one fault seen from both ends would count twice."""
        query = "SELECT history FROM histories WHERE line = ? AND terminal = ?"
        rows = self._database.run(query, line, terminal)
        return History.from_json(rows[0][0], str(self._database.folder)) if rows else History()

    def add(self, event: RelayEvent, digest: str, history: History) -> RelayEvent:
        """Store an event under the next number. Call it within a transaction."""
        event = replace(event, number=self.count() + 1, record=storable(event.record))
        verdict = storable(json.dumps(event.verdict, ensure_ascii=False))
        values = (digest, verdict, *(getattr(event, column) for column in _COLUMNS))
        names, marks = ", ".join(("digest", "verdict", *_COLUMNS)), ", ".join("?" * len(values))
        self._database.run(f"INSERT INTO events ({names}) VALUES ({marks})", *values)
        self._database.run(
            "REPLACE INTO histories VALUES (?, ?, ?)", event.line, event.terminal, history.to_json()
        )
        return event

    def count(self) -> int:
        return int(self._database.run("SELECT COALESCE(MAX(number), 0) FROM events")[0][0])

    def after(self, number: int, limit: int) -> list[RelayEvent]:
        """The events that follow the given number, oldest first."""
        query = "SELECT * FROM events WHERE number > ? ORDER BY number LIMIT ?"
        return [event_from(row) for row in self._database.run(query, number, limit)]

    def alarms(self, line: str) -> list[RelayEvent]:
        """The latest event of each recent alarm, latest first."""
        rows = self._database.run(
            "SELECT * FROM events WHERE alarm_id IS NOT NULL AND line = ? "
            "ORDER BY number DESC LIMIT ?",
            *(line, SETTINGS.alarm_events_searched),
        )
        latest: dict[str, Row] = {}
        for row in rows:
            latest.setdefault(row["alarm_id"], row)
        return [event_from(row) for row in latest.values()]


def event_from(row: Row) -> RelayEvent:
    verdict = json.loads(row["verdict"], parse_constant=lambda _: None)  # no receiver takes NaN
    return RelayEvent(**{column: row[column] for column in _COLUMNS}, verdict=verdict)


def with_alarm(event: RelayEvent, earlier: Iterable[RelayEvent], line_km: float) -> RelayEvent:
    """The event with its alarm's id and stage, given the earlier alarms, latest first."""
    theft = event.verdict["theft"]
    if not theft["alarm"]:
        return event
    stage = theft["stage"]
    for other in earlier:
        confirms = (other.alarm_stage, stage) == _STAGES
        in_time = _apart(event, other) <= (
            SETTINGS.confirmation if confirms else SETTINGS.same_theft
        )
        if in_time and _same_place(event, other, line_km):
            stage = max(stage, other.alarm_stage, key=_STAGES.index)
            return replace(event, alarm_id=other.alarm_id, alarm_stage=stage)
    return replace(event, alarm_id=event.id, alarm_stage=stage)


def _apart(one: RelayEvent, other: RelayEvent) -> timedelta:
    """By the recorder's clock if it dates both, since a backlog is scored all at once."""
    first, second = one.verdict["time"], other.verdict["time"]
    if first and second:
        return abs(datetime.fromisoformat(first) - datetime.fromisoformat(second))
    return timedelta(seconds=abs(one.scored_ns - other.scored_ns) / 1e9)


def _same_place(one: RelayEvent, other: RelayEvent, line_km: float) -> bool:
    first, second = one.theft_place, other.theft_place
    if first is None or second is None:
        return True
    return (
        first[0] == second[0] and abs(first[1] - second[1]) <= SETTINGS.same_place_share * line_km
    )


class Outbox:
    """What each channel has yet to deliver. An entry stays until its event is acknowledged."""

    def __init__(self, database: RelayDatabase) -> None:
        self._database = database
        self.copies = OutgoingCopies(database.folder)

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
        for event in events if route.channel.needs_files else ():
            query = "SELECT 1 FROM outbox WHERE needs_files AND number = ?"
            if not self._database.run(query, event.number):
                self.copies.discard(event.id)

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

    def delivered(self, route: Route) -> list[RelayEvent]:
        """The latest events that are not waiting, and the last such alarm, oldest first."""
        done = "number NOT IN (SELECT number FROM outbox WHERE channel = ?1)"
        query = f"SELECT * FROM events WHERE {done} AND {{}} ORDER BY number DESC LIMIT ?2"
        rows = self._database.run(query.format("alarm_id IS NOT NULL"), route.name, 1)
        if not route.alarms_only:
            rows += self._database.run(query.format("TRUE"), route.name, SETTINGS.events_recalled)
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
