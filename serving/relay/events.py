"""The events that a relay has scored, and the theft history that they add up to."""

import json
from dataclasses import replace
from sqlite3 import Row

from faultcause.models.theft import History
from faultcause.serving.delivery import Event
from faultcause.serving.relay.database import Database
from faultcause.serving.storable import storable

_ALARM_EVENTS_SEARCHED = 50  # far more than one line has within an alarm's lifetime


class Events:
    def __init__(self, database: Database) -> None:
        self._database = database

    def has(self, digest: str) -> bool:
        """Whether the record with these samples has been scored, under whatever name."""
        return bool(self._database.run("SELECT 1 FROM events WHERE digest = ?", digest))

    def history(self, line: str, terminal: str) -> History:
        """Each end has its own: with two clocks, one fault seen from both would count as two."""
        query = "SELECT history FROM histories WHERE line = ? AND terminal = ?"
        rows = self._database.run(query, line, terminal)
        return History.from_json(rows[0][0], str(self._database.folder)) if rows else History()

    def add(self, event: Event, digest: str, history: History) -> Event:
        """Store an event under the next number. Call it within a transaction."""
        event = replace(event, number=self.count() + 1, record=storable(event.record))
        verdict = storable(json.dumps(event.verdict, ensure_ascii=False))
        self._database.run(
            "INSERT INTO events (number, id, digest, relay, line, terminal, record, scored_ns, "
            "alarm_id, alarm_stage, verdict) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            *(event.number, event.id, digest, event.relay, event.line, event.terminal),
            *(event.record, event.scored_ns, event.alarm_id, event.alarm_stage, verdict),
        )
        self._database.run(
            "REPLACE INTO histories VALUES (?, ?, ?)", event.line, event.terminal, history.to_json()
        )
        return event

    def count(self) -> int:
        return int(self._database.run("SELECT COALESCE(MAX(number), 0) FROM events")[0][0])

    def after(self, number: int, limit: int) -> list[Event]:
        """The events that follow the given number, oldest first."""
        query = "SELECT * FROM events WHERE number > ? ORDER BY number LIMIT ?"
        return [event_from(row) for row in self._database.run(query, number, limit)]

    def alarms(self, line: str) -> list[Event]:
        """The latest event of each recent alarm, latest first."""
        rows = self._database.run(
            "SELECT * FROM events WHERE alarm_id IS NOT NULL AND line = ? "
            "ORDER BY number DESC LIMIT ?",
            *(line, _ALARM_EVENTS_SEARCHED),
        )
        latest: dict[str, Row] = {}
        for row in rows:
            latest.setdefault(row["alarm_id"], row)
        return [event_from(row) for row in latest.values()]


def event_from(row: Row) -> Event:
    return Event(
        id=row["id"],
        number=row["number"],
        relay=row["relay"],
        line=row["line"],
        terminal=row["terminal"],
        record=row["record"],
        scored_ns=row["scored_ns"],
        verdict=json.loads(row["verdict"], parse_constant=lambda _: None),  # no receiver takes NaN
        alarm_id=row["alarm_id"],
        alarm_stage=row["alarm_stage"],
    )
