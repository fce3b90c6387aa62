"""The connection to SQLite or PostgreSQL, brought up to the current schema when it opens."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import URL, Connection, Select, create_engine, event, make_url, text
from sqlalchemy.exc import ArgumentError, DBAPIError
from sqlalchemy.orm import Session

from faultcause.pipeline.core import InputError
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import (
    AlarmRow,
    EventRow,
    IncidentRow,
    LineRow,
    RelayRow,
    RunRow,
    UserRow,
)
from faultcause.serving.hub.validation import NotFoundError

T = TypeVar("T")

WRITER_LOCK = 0x6661756C74  # any number, the same for every PostgreSQL writer

_NOT_FOUND: dict[type, tuple[str, str]] = {
    EventRow: ("event {}", "does not exist"),
    IncidentRow: ("incident {}", "does not exist"),
    AlarmRow: ("alarm {}", "does not exist"),
    RunRow: ("run {}", "does not exist"),
    UserRow: ("{}", "is not a user of this hub"),
    RelayRow: ("{}", "is not an enrolled relay"),
    LineRow: ("{}", "is not a line that the hub knows; add its line file first"),
}


class HubDatabase:
    """Readers run side by side and writers one at a time, on either kind of database.

    A writer can therefore check and then change with no race. Keep slow work out of it.
    """

    def __init__(self, url: str | URL) -> None:
        address = _address(url)
        self._sqlite = address.get_backend_name() == "sqlite"
        options = {"timeout": SETTINGS.sqlite_wait_s} if self._sqlite else {}
        self.engine = create_engine(
            address, connect_args=options, pool_pre_ping=not self._sqlite, hide_parameters=True
        )
        if self._sqlite:
            event.listen(self.engine, "connect", _prepare_sqlite)
        self._writing = threading.Lock()  # so that waiting writers hold no connection
        try:
            with self.write() as session:
                _migrate(session.connection(), str(address))
        except DBAPIError as error:
            reason = str(error.orig).strip().splitlines()[0]
            raise InputError(str(address), f"cannot open the database: {reason}") from None
        if self._sqlite:  # only now, since SQLite changes a table by making it anew
            self.engine.dispose()
            event.listen(self.engine, "connect", _enforce_foreign_keys)

    @contextmanager
    def read(self) -> Iterator[Session]:
        with Session(self.engine) as session:
            yield session

    def all(self, query: "Select[T]") -> Sequence[T]:
        with self.read() as session:
            return session.scalars(query).all()

    def first(self, query: "Select[T]") -> T | None:
        with self.read() as session:
            return session.scalar(query)

    def get(self, table: type[T], key: object) -> T:
        with self.read() as session:
            return existing(session, table, key)

    @contextmanager
    def write(self) -> Iterator[Session]:
        """One transaction, committed at the end. Its rows stay readable afterwards."""
        lock = "BEGIN IMMEDIATE" if self._sqlite else f"SELECT pg_advisory_xact_lock({WRITER_LOCK})"
        with (
            self._writing,
            Session(self.engine, expire_on_commit=False) as session,
            session.begin(),
        ):
            session.execute(text(lock))
            yield session

    def close(self) -> None:
        self.engine.dispose()


def existing(session: Session, table: type[T], key: object) -> T:
    """The row that a request names, or the one it was joined to. Raises `NotFoundError`."""
    row = session.get(table, key)
    if row is None:
        source, cause = _NOT_FOUND[table]
        raise NotFoundError(source.format(key), cause)
    if isinstance(row, IncidentRow | AlarmRow) and row.joined_to is not None:
        return existing(session, table, row.joined_to)
    return row


def _address(url: str | URL) -> URL:
    form = "write it as postgresql://USER:PASSWORD@HOST/NAME or sqlite:///FILE"
    try:
        address = make_url(url)
    except (ArgumentError, ValueError):
        raise InputError("--database", f"is not a database URL; {form}") from None
    if address.get_backend_name() in ("postgresql", "postgres"):
        return address.set(drivername="postgresql+psycopg")
    if address.get_backend_name() != "sqlite" or address.database in (None, "", ":memory:"):
        raise InputError(str(address), f"is not a database that the hub can use; {form}")
    return address.set(drivername="sqlite")


def _prepare_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    connection.isolation_level = None  # `write` begins transactions itself
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")  # a relay forgets what the hub has accepted


def _enforce_foreign_keys(connection: sqlite3.Connection, _record: object) -> None:
    connection.execute("PRAGMA foreign_keys = ON")


def _migrate(connection: Connection, source: str) -> None:
    config = Config(attributes={"connection": connection})
    scripts = Path(__file__).with_name("migrations")
    config.set_main_option("script_location", str(scripts).replace("%", "%%"))
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    present = MigrationContext.configure(connection).get_current_revision()
    if present is not None and present not in known:
        raise InputError(
            source, f"has schema {present}, from a newer faultcause; upgrade faultcause to open it"
        )
    command.upgrade(config, "head")
