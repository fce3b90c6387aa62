"""A scan's progress, kept on disk so that it can resume and so that memory does not grow."""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from faultcause.pipeline.core import InputError
from faultcause.pipeline.incidents import RecordSummary
from faultcause.serving.archive.matching import ArchivedRecord, MatchedRecord
from faultcause.serving.archive.output import Row
from faultcause.serving.line_matching import Recording

VERSION = 3
_APPLICATION_ID = 0x46435343  # "FCSC", so that no other database is taken for ours
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE IF NOT EXISTS entries (path BLOB PRIMARY KEY, entry TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS results (task TEXT PRIMARY KEY, rows TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS summaries (task TEXT PRIMARY KEY, summary TEXT NOT NULL);
CREATE TEMP TABLE matched (group_key BLOB, start_s REAL, matched TEXT NOT NULL);
CREATE TEMP TABLE recordings (start_s REAL, recording TEXT NOT NULL, undecided TEXT);
CREATE INDEX temp.recordings_by_time ON recordings (start_s);
CREATE TEMP TABLE output (time TEXT, line TEXT, terminal TEXT, distance_km REAL, row TEXT NOT NULL);
CREATE TEMP TABLE current (task TEXT PRIMARY KEY);
CREATE TEMP TABLE scored_alone (path BLOB PRIMARY KEY);
"""


class ScanCheckpoint:
    """Headers, summaries and rows last between runs; the rest is of the archive as it is now."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def entry(self, path: str) -> ArchivedRecord | None:
        """The stored header of a record, whose files may have changed since."""
        query = "SELECT entry FROM entries WHERE path = ?"
        found = self._db.execute(query, (os.fsencode(path),)).fetchone()
        return ArchivedRecord(**json.loads(found[0])) if found else None

    def store_entry(self, entry: ArchivedRecord) -> None:
        values = (os.fsencode(entry.path), json.dumps(vars(entry)))
        self._db.execute("INSERT OR REPLACE INTO entries VALUES (?, ?)", values)

    def add_matched(self, group: str, matched: MatchedRecord) -> None:
        """Add a record to its group: the records that it may share an incident with."""
        start_ns, fields = matched.entry.start_ns, json.dumps(matched, default=vars)
        values = (os.fsencode(group), start_ns and start_ns / 1e9, fields)
        self._db.execute("INSERT INTO matched VALUES (?, ?, ?)", values)

    def add_recording(self, made: Recording, undecided: ArchivedRecord | None) -> None:
        """`undecided` is its entry, if it fits several lines."""
        fields = json.dumps([made.station, made.device, sorted(made.lines)])
        values = (made.start_s, fields, undecided and json.dumps(vars(undecided)))
        self._db.execute("INSERT INTO recordings VALUES (?, ?, ?)", values)

    def undecided(self) -> Iterator[ArchivedRecord]:
        query = "SELECT undecided FROM recordings WHERE undecided IS NOT NULL ORDER BY rowid"
        return (ArchivedRecord(**json.loads(text)) for (text,) in self._db.execute(query))

    def recordings_near(self, start_s: float, reach_s: float) -> Iterator[Recording]:
        query = "SELECT start_s, recording FROM recordings WHERE start_s BETWEEN ? AND ?"
        for then_s, text in self._db.execute(query, (start_s - reach_s, start_s + reach_s)):
            station, device, lines = json.loads(text)
            yield Recording(station, device, then_s, frozenset(lines))

    def matched(self) -> Iterator[tuple[str, MatchedRecord]]:
        """Every record by group, oldest first."""
        query = "SELECT group_key, matched FROM matched ORDER BY group_key, start_s, matched"
        for group, text in self._db.execute(query):
            fields = json.loads(text)
            yield os.fsdecode(group), MatchedRecord(ArchivedRecord(**fields.pop("entry")), **fields)

    def summary(self, task: str) -> RecordSummary | None:
        self._db.execute("INSERT OR IGNORE INTO current VALUES (?)", (task,))
        found = self._db.execute("SELECT summary FROM summaries WHERE task = ?", (task,)).fetchone()
        return RecordSummary.from_json(found[0]) if found else None

    def store_summary(self, task: str, summary: RecordSummary) -> None:
        self._db.execute("REPLACE INTO summaries VALUES (?, ?)", (task, summary.to_json()))

    def store_alone(self, path: str, task: str, row: Row) -> None:
        """Keep a record's row, in case it turns out to be an incident by itself."""
        self._store_rows(task, [row])
        self._db.execute("INSERT OR IGNORE INTO scored_alone VALUES (?)", (os.fsencode(path),))

    def was_scored_alone(self, path: str) -> bool:
        """Whether this run gave `store_alone` a row for the record."""
        query = "SELECT 1 FROM scored_alone WHERE path = ?"
        return self._db.execute(query, (os.fsencode(path),)).fetchone() is not None

    def rows(self, task: str) -> list[Row] | None:
        found = self._db.execute("SELECT rows FROM results WHERE task = ?", (task,)).fetchone()
        return json.loads(found[0]) if found else None

    def reuse(self, task: str) -> bool:
        """Take a task's rows if they are stored."""
        self._db.execute("INSERT OR IGNORE INTO current VALUES (?)", (task,))
        if (rows := self.rows(task)) is not None:
            self.output(rows)
        return rows is not None

    def finish(self, task: str, rows: list[Row]) -> None:
        # A failure may pass, as when a share is down, so it is tried again next time.
        if not any(row["error"] for row in rows):
            self._store_rows(task, rows)
        self.output(rows)

    def output(self, rows: Iterable[Row]) -> None:
        self._db.executemany(
            "INSERT INTO output VALUES (?, ?, ?, ?, ?)",
            [(r["time"], r["line"], r["from"], r["distance_km"], json.dumps(r)) for r in rows],
        )

    def rows_by_time(self) -> Iterator[Row]:
        return self._rows("SELECT row FROM output ORDER BY time IS NULL, time, row")

    def located_rows(self) -> Iterator[Row]:
        """The rows that have a distance, in order along each line."""
        return self._rows(
            "SELECT row FROM output WHERE distance_km IS NOT NULL "
            "ORDER BY line, terminal, distance_km, row"
        )

    def drop_outdated(self) -> None:
        for table in ("summaries", "results"):
            self._db.execute(f"DELETE FROM {table} WHERE task NOT IN (SELECT task FROM current)")

    def save(self) -> None:
        self._db.commit()

    def _store_rows(self, task: str, rows: list[Row]) -> None:
        self._db.execute("REPLACE INTO results VALUES (?, ?)", (task, json.dumps(rows)))

    def _rows(self, query: str) -> Iterator[Row]:
        return (json.loads(text) for (text,) in self._db.execute(query))


@contextmanager
def open_checkpoint(path: Path) -> Iterator[ScanCheckpoint]:
    """The checkpoint at a path. What it was given is saved however the block ends."""
    try:
        with closing(sqlite3.connect(path, timeout=1.0)) as connection:
            connection.execute("PRAGMA locking_mode = EXCLUSIVE")
            owner, version, tables = connection.execute(
                "SELECT *, (SELECT count(*) FROM sqlite_master) "
                "FROM pragma_application_id, pragma_user_version"
            ).fetchone()
            if tables and (owner != _APPLICATION_ID or version > VERSION):
                raise InputError(
                    path, "not a scan's progress that this release reads; move it away"
                )
            if tables and version < VERSION:  # its headers hold good, but its rows lack columns
                connection.execute("DELETE FROM results")
            connection.executescript(_SCHEMA)
            try:
                yield ScanCheckpoint(connection)
            finally:
                connection.commit()
    except sqlite3.Error as error:
        raise InputError(
            path,
            f"the scan's progress cannot be kept here ({error}); check that the folder exists and "
            "has room, and that no other scan writes the same output",
        ) from None
