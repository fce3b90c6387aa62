"""The records that a relay remembers, so that a new one is scored with the rest of its incident."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass

from faultcause.models.theft import History
from faultcause.pipeline.core import InputError, Record
from faultcause.pipeline.formats import find_records, read_record
from faultcause.pipeline.incidents import IncidentWindows, RecordSummary, group_records
from faultcause.serving.relay.copies import Content, EventCopies
from faultcause.serving.relay.database import RelayDatabase
from faultcause.serving.relay.settings import SETTINGS

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class EarlierRecord:
    """A record that has been scored. The key of its summary is its event's id."""

    number: int  # of that event
    name: str
    summary: RecordSummary


class IncidentStore:
    """A summary of every record, and copies of the recent ones."""

    def __init__(self, database: RelayDatabase) -> None:
        self._database = database
        self._copies = EventCopies(database.folder / "recent")

    def others(self, new: RecordSummary, windows: IncidentWindows) -> list[EarlierRecord]:
        """The earlier records that are one incident with a new one, in the order of arrival."""
        if new.start_ns is None:
            return []
        rows = self._database.run(
            "SELECT number, record, summary FROM records JOIN events USING (number) "
            "WHERE records.line = ?1 AND start_s BETWEEN ?2 - ?3 AND ?2 + ?3 "
            "ORDER BY ABS(start_s - ?2) LIMIT ?4",
            # Twice the reach, since a test energisation may follow the last of many tries.
            *(new.line, new.start_s, 2 * windows.reach_s, SETTINGS.records_grouped),
        )
        near = [EarlierRecord(row[0], row[1], RecordSummary.from_json(row[2])) for row in rows]
        incidents = group_records([new, *(each.summary for each in near)], windows)
        members = next(incident for incident in incidents if new in incident)
        return sorted((e for e in near if e.summary in members), key=lambda each: each.number)

    def read(self, earlier: EarlierRecord) -> Record | None:
        """The record from its copy, or None if there is none."""
        folder = self._copies.folder / earlier.summary.key
        try:
            source = next(iter(find_records(folder)), None) if folder.is_dir() else None
            return read_record(source) if source else None
        except InputError as error:
            log.warning("cannot read the copy of event %d: %s", earlier.number, error)
            return None

    def history(self, earlier: Sequence[EarlierRecord]) -> History:
        """What the theft rules remembered after the last of these. It stands in for lost copies."""
        last = earlier[-1]
        rows = self._database.run(
            "SELECT history FROM records WHERE number = ? AND history IS NOT NULL "
            # Release 1.0 kept one history for each terminal.
            "UNION ALL SELECT history FROM histories WHERE line = ? AND terminal = ?",
            *(last.number, last.summary.line, last.summary.terminal),
        )
        return History.from_json(rows[0][0], str(self._database.folder)) if rows else History()

    def keep(self, summary: RecordSummary, content: Content) -> int:
        """Copy a record's files, and return the bytes that this takes: 0 if it was not possible."""
        self._make_room()
        if summary.start_ns is None or not content:
            return 0
        return self._copies.keep(summary.key, content)

    def add(self, number: int, summary: RecordSummary, history: History, copy_bytes: int) -> None:
        """Remember an event's record. Call it within the transaction that stores the event."""
        start_s = None if summary.start_ns is None else summary.start_s
        self._database.run(
            "INSERT INTO records VALUES (?, ?, ?, ?, ?, ?)",
            *(number, summary.line, start_s, summary.to_json(), history.to_json(), copy_bytes),
        )

    def sweep(self) -> None:
        """Discard the copies that a crash left behind."""
        query = "SELECT id FROM records JOIN events USING (number) WHERE copy_bytes"
        self._copies.keep_only({row["id"] for row in self._database.run(query)})

    def _make_room(self) -> None:
        """Discard the oldest copies, by their arrival, until the rest are recent and fit."""
        run, oldest_ns = self._database.run, time.time_ns() - SETTINGS.copies_kept_s * 10**9
        total = run("SELECT TOTAL(copy_bytes) FROM records WHERE copy_bytes")[0][0]
        while rows := run(
            "SELECT number, id, scored_ns, copy_bytes FROM records JOIN events USING (number) "
            "WHERE copy_bytes ORDER BY records.number LIMIT 1"
        ):
            number, event_id, scored_ns, copy_bytes = rows[0]
            if total <= SETTINGS.copies_bytes and scored_ns >= oldest_ns:
                return
            run("UPDATE records SET copy_bytes = 0 WHERE number = ?", number)
            self._copies.discard(event_id)
            total -= copy_bytes
