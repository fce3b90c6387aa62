"""The SQLite file in a relay's state folder, shared by the agent's threads and by commands."""

import json
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from pathlib import Path

from faultcause.pipeline.core import InputError, to_ns
from faultcause.serving.relay.settings import SETTINGS

Migration = tuple[str | Callable[["RelayDatabase"], None], ...]


def _summarise_events(database: "RelayDatabase") -> None:
    """Version 1 kept no summaries, so those of its last events are made from their verdicts."""
    query = "SELECT * FROM events ORDER BY number DESC LIMIT ?"
    for event in database.run(query, SETTINGS.records_grouped):
        verdict = json.loads(event["verdict"])
        if verdict["time"] is None:
            continue
        start_ns, at = to_ns(datetime.fromisoformat(verdict["time"])), verdict["location"] or {}
        summary = {"key": event["id"], "line": event["line"], "terminal": event["terminal"]}
        summary |= {"start_ns": start_ns, "external": at.get("external", False)}
        if verdict["fault_type"] != "none":
            summary["shows"] = "fault"
            summary["phases"] = "".join(p for p in "ABC" if p in (verdict["fault_type"] or ""))
            summary["left_open"] = verdict["reclose"]["outcome"] != "successful"
        elif verdict["disconnect"]:
            summary["shows"] = "energisation"
        if at.get("distance_km") is not None:
            summary |= {"origin": at["from"], "distance_km": at["distance_km"]}
            summary["error_km"] = (at["high_km"] - at["low_km"]) / 2
        database.run(
            "INSERT INTO records (number, line, start_s, summary) VALUES (?, ?, ?, ?)",
            *(event["number"], event["line"], start_ns / 1e9, json.dumps(summary)),
        )


# A database's version is the number of steps it has had. Append a step; never edit a released one.
MIGRATIONS: tuple[Migration, ...] = (
    (
        "CREATE TABLE identity (relay TEXT NOT NULL, line TEXT NOT NULL)",
        "CREATE TABLE problems (subject TEXT PRIMARY KEY, detail TEXT NOT NULL)",
        """CREATE TABLE parameter_sets (
            position INTEGER PRIMARY KEY,  -- the highest that is not withdrawn is active
            id TEXT NOT NULL UNIQUE,
            installed_ns INTEGER NOT NULL,
            withdrawn_ns INTEGER,
            data BLOB NOT NULL
        )""",
        """CREATE TABLE arrivals (
            name BLOB PRIMARY KEY,  -- bytes, as devices name files in any encoding
            stamp TEXT,  -- the files when they were last dealt with
            whole_stamp TEXT,  -- and when they last held a whole record
            set_aside TEXT,  -- the folder of their copy, if they could not be scored
            interruptions INTEGER NOT NULL DEFAULT 0
        )""",
        """CREATE TABLE events (
            number INTEGER PRIMARY KEY,
            id TEXT NOT NULL UNIQUE,
            digest TEXT NOT NULL UNIQUE,  -- of the record's samples
            relay TEXT NOT NULL,
            line TEXT NOT NULL,
            terminal TEXT NOT NULL,
            record TEXT NOT NULL,
            scored_ns INTEGER NOT NULL,
            alarm_id TEXT,
            alarm_stage TEXT,
            verdict TEXT NOT NULL
        )""",
        "CREATE INDEX alarms ON events (number) WHERE alarm_id IS NOT NULL",
        """CREATE TABLE histories (
            line TEXT NOT NULL,
            terminal TEXT NOT NULL,
            history TEXT NOT NULL,
            PRIMARY KEY (line, terminal)
        )""",
        """CREATE TABLE outbox (
            channel TEXT NOT NULL,
            number INTEGER NOT NULL REFERENCES events,
            needs_files INTEGER NOT NULL,
            refusals INTEGER NOT NULL DEFAULT 0,
            due_ns INTEGER NOT NULL DEFAULT 0,
            PRIMARY KEY (channel, number)
        )""",
        "CREATE INDEX awaiting_files ON outbox (number) WHERE needs_files",
    ),
    (
        "ALTER TABLE events ADD COLUMN incident TEXT",  # as it was sent; NULL before this step
        "ALTER TABLE events ADD COLUMN alarm_reason TEXT",
        "CREATE INDEX by_alarm ON events (alarm_id) WHERE alarm_id IS NOT NULL",
        """CREATE TABLE records (
            number INTEGER PRIMARY KEY REFERENCES events,
            line TEXT NOT NULL,
            start_s REAL,
            summary TEXT NOT NULL,
            history TEXT,  -- of the theft rules, for its incident so far
            copy_bytes INTEGER NOT NULL DEFAULT 0  -- 0 once there is no copy
        )""",
        "CREATE INDEX by_time ON records (line, start_s)",
        "CREATE INDEX copied ON records (number, copy_bytes) WHERE copy_bytes",
        _summarise_events,
    ),
)

FILE_NAME = "relay.sqlite"

_LOCK_NAME = "agent.lock"


class StorageError(InputError):
    """The state folder cannot be read or written, as when its disk is full."""


class RelayDatabase:
    """Opens the file, creating or migrating it. What a transaction wrote survives a power cut."""

    def __init__(self, folder: Path, migrations: Sequence[Migration] = MIGRATIONS) -> None:
        self.folder = folder
        self._path = folder / FILE_NAME
        self._lock = threading.RLock()
        with storing(self._path):
            folder.mkdir(parents=True, exist_ok=True)
            self._connection = sqlite3.connect(
                self._path, SETTINGS.busy_timeout_s, isolation_level=None, check_same_thread=False
            )
            self._connection.row_factory = sqlite3.Row
            # Unlike a write-ahead log, a kept journal lets the file be opened on a full disk.
            self._connection.execute("PRAGMA journal_mode = PERSIST")
            self._connection.execute("PRAGMA synchronous = FULL")
        if self._version() != len(migrations):
            self._migrate(migrations)

    def run(self, statement: str, *values: object) -> list[sqlite3.Row]:
        """Run one statement, by itself or as part of this thread's transaction."""
        with self._lock, storing(self._path):
            return self._connection.execute(statement, values).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing, with every other writer kept out from the start."""
        with self._lock:
            self.run("BEGIN IMMEDIATE")
            try:
                yield
                self.run("COMMIT")
            except BaseException:
                with suppress(sqlite3.Error):  # SQLite has already rolled back on a full disk
                    self._connection.rollback()
                raise

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def _version(self) -> int:
        return int(self.run("PRAGMA user_version")[0][0])

    def _migrate(self, migrations: Sequence[Migration]) -> None:
        with self.transaction():
            version = self._version()  # another process may have got here first
            if version > len(migrations):
                raise InputError(
                    self._path,
                    f"it has version {version} and this release reads up to {len(migrations)}; "
                    "upgrade faultcause",
                )
            for migration in migrations[version:]:
                for step in migration:
                    if isinstance(step, str):
                        self.run(step)
                    else:
                        step(self)
            self.run(f"PRAGMA user_version = {len(migrations)}")


def open_existing(folder: Path) -> RelayDatabase:
    """Open a relay's state. Raises `InputError` if the folder holds none, as when mistyped."""
    with storing(folder):
        exists = (folder / FILE_NAME).is_file()
    if not exists:
        raise InputError(folder, "no relay keeps its state here; give the agent's --state folder")
    return RelayDatabase(folder)


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Be the only agent on this state. The system frees the lock however the process ends."""
    with storing(folder):
        lock = _lock(folder, SETTINGS.lock_timeout_s)
    if lock is None:
        raise InputError(folder, "another agent is using this state; give each its own --state")
    with closing(lock):
        yield


def is_claimed(folder: Path) -> bool:
    with storing(folder):
        if not (folder / _LOCK_NAME).exists():
            return False
        if lock := _lock(folder, 0):
            lock.close()
    return lock is None


@contextmanager
def storing(path: Path) -> Iterator[None]:
    """Turn a failure of the disk or the database into a StorageError."""
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        damaged = type(error) is sqlite3.DatabaseError
        advice = "restore it from a backup" if damaged else "check free space and permissions"
        reason = getattr(error, "strerror", None) or error
        raise StorageError(path, f"cannot use the relay's state ({reason}); {advice}") from None


def _lock(folder: Path, timeout_s: float) -> sqlite3.Connection | None:
    # SQLite's file lock is the one that works alike on every system.
    connection = sqlite3.connect(folder / _LOCK_NAME, timeout_s, isolation_level=None)
    try:
        connection.execute("PRAGMA journal_mode = OFF")
        connection.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        connection.close()
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            return None
        raise
    return connection
