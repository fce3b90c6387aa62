"""What every part of the hub works on: its folder, database, keys and journal."""

import hashlib
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from cryptography.fernet import Fernet
from sqlalchemy import URL
from sqlalchemy.orm import Session

from faultcause.models import PRIVATE_KEY_NAME, PUBLIC_KEY_NAME, ParameterSet, generate_keys, sign
from faultcause.pipeline.core import InputError
from faultcause.serving.delivery import LINE_FILE
from faultcause.serving.hub.database import HubDatabase
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import DecisionRow, IncidentRow
from faultcause.serving.storage import write_durably

THE_HUB = "the hub"  # in the journal; no user's name can hold a space


class EventFolder:
    """One event's record files, the line file that it was scored with, and its plots' data."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.records = path / "records"
        self.line = path / LINE_FILE
        self.figures = path / "figures.json"

    def files(self) -> dict[str, Path]:
        """What was sent, by name."""
        paths = [*sorted(self.records.glob("[!.]*")), self.line]
        return {path.name: path for path in paths if path.is_file()}


class RunFolder:
    """One training run's inputs and outputs."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.labels = path / "labels.csv"
        self.history = path / "history.csv"  # of the outage logs, if any was imported
        self.champion = path / "champion.fcps"
        self.candidate = path / "candidate.fcps"
        self.log = path / "log.txt"


class DataFolder:
    """Where the hub keeps each thing. The layout is versioned with the database's schema."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.sqlite_url = URL.create("sqlite", database=str(self.path / "hub.sqlite"))
        self.events = self.path / "events"
        self.keys = self.path / "keys"
        self._champions = self.path / "champions"
        self.training = self.path / "training"
        self._incoming = self.path / "incoming"
        self._lines = self.path / "lines"
        self._plots = self.path / "plots"
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            for folder in (
                self.events,
                self.keys,
                self.training,
                self._champions,
                self._incoming,
                self._lines,
                self._plots,
            ):
                folder.mkdir(mode=0o700, exist_ok=True)
        except OSError as error:
            raise InputError(path, f"cannot hold the hub's data: {error.strerror}") from None

    def event(self, event_id: str) -> EventFolder:
        # Hashed, because ids may differ only in case, or hold a colon, which Windows forbids.
        return EventFolder(self.events / hashlib.sha256(event_id.encode()).hexdigest()[:32])

    def line_file(self, digest: str) -> Path:
        return self._lines / f"{digest}.toml"

    def figures(self, incident_id: int) -> Path:
        return self._plots / f"{incident_id}.json"

    def champion(self, model: str) -> Path:
        return self._champions / f"{model}.fcps"

    def run(self, run_id: int) -> RunFolder:
        return RunFolder(self.training / f"run-{run_id}")

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A temporary folder on the same disk, so that a rename from it is atomic."""
        with tempfile.TemporaryDirectory(dir=self._incoming) as path:
            yield Path(path)

    def clear_scratch(self) -> None:
        """Remove what a killed service left half-received."""
        for path in self._incoming.iterdir():
            shutil.rmtree(path, ignore_errors=True)


@dataclass(frozen=True)
class Hub:
    folder: DataFolder
    database: HubDatabase
    vault: Fernet  # seals the relays' push tokens, so that the database alone cannot push
    scoring: threading.Semaphore  # a slot for each core: more would only take more memory
    message_wait: timedelta  # from a change of an incident to its message

    def sign(self, parameter_set: ParameterSet) -> bytes:
        return sign(parameter_set.to_bytes(), self.folder.keys / PRIVATE_KEY_NAME)

    @property
    def public_key(self) -> Path:
        return self.folder.keys / PUBLIC_KEY_NAME


def open_hub(
    data: Path, database_url: str | None = None, message_wait_s: float | None = None
) -> Hub:
    """Open a hub, and make whatever an empty one lacks.

    Args:
        data: The hub's folder.
        database_url: PostgreSQL or SQLite; by default a SQLite file in that folder.
        message_wait_s: How long a message waits for an incident's other records.

    Raises:
        InputError: The folder, its keys or the database cannot be used.
    """
    folder = DataFolder(data)
    database = HubDatabase(database_url or folder.sqlite_url)
    with database.write():  # also keeps a second process from making keys of its own
        if not (folder.keys / PRIVATE_KEY_NAME).exists():
            generate_keys(folder.keys)
        vault = _open_vault(folder.keys / "vault.key")
    wait = timedelta(seconds=SETTINGS.message_wait_s if message_wait_s is None else message_wait_s)
    return Hub(folder, database, vault, threading.Semaphore(os.cpu_count() or 1), wait)


def _open_vault(path: Path) -> Fernet:
    try:
        if not path.exists():
            write_durably(path, Fernet.generate_key())
        return Fernet(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(path, f"cannot be used ({error}); restore it from a backup") from None


def journal(
    session: Session,
    by: str,
    action: str,
    detail: str,
    incident: IncidentRow | None = None,
    note: str = "",
    event_id: str | None = None,
) -> None:
    """Record a decision in the transaction that carries it out, so that neither exists alone."""
    decision = DecisionRow(by=by, action=action, detail=detail, note=note)
    if incident:
        decision.incident_id, decision.event_id = incident.id, event_id or incident.event_ids[0]
        incident.add_note(note)
    session.add(decision)
