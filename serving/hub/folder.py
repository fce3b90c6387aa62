"""The hub's data folder: where each thing is kept."""

import hashlib
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import URL

from faultcause.pipeline.core import InputError
from faultcause.serving.delivery import LINE_FILE


@dataclass(frozen=True)
class EventFolder:
    """One event's record files, the line file that it was scored with, and its plots' data."""

    path: Path

    @property
    def records(self) -> Path:
        return self.path / "records"

    @property
    def line(self) -> Path:
        return self.path / LINE_FILE

    @property
    def figures(self) -> Path:
        return self.path / "figures.json"

    def files(self) -> dict[str, Path]:
        """What was sent, by name."""
        paths = [*sorted(self.records.glob("[!.]*")), self.line]
        return {path.name: path for path in paths if path.is_file()}


@dataclass(frozen=True)
class RunFolder:
    """One training run's inputs and outputs."""

    path: Path

    @property
    def labels(self) -> Path:
        return self.path / "labels.csv"

    @property
    def champion(self) -> Path:
        return self.path / "champion.fcps"

    @property
    def candidate(self) -> Path:
        return self.path / "candidate.fcps"

    @property
    def log(self) -> Path:
        return self.path / "log.txt"


class DataFolder:
    """Its layout is versioned with the database's schema."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.sqlite_url = URL.create("sqlite", database=str(self.path / "hub.sqlite"))
        self.events = self.path / "events"
        self.keys = self.path / "keys"
        self._champions = self.path / "champions"
        self.training = self.path / "training"
        self._incoming = self.path / "incoming"
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            for folder in (self.events, self.keys, self.training, self._champions, self._incoming):
                folder.mkdir(mode=0o700, exist_ok=True)
        except OSError as error:
            raise InputError(path, f"cannot hold the hub's data: {error.strerror}") from None

    def event(self, event_id: str) -> EventFolder:
        # Hashed, because ids may differ only in case, or hold a colon, which Windows forbids.
        return EventFolder(self.events / hashlib.sha256(event_id.encode()).hexdigest()[:32])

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
