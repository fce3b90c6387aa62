"""Starting, stopping and removing imports, and the view that one has of itself while it runs."""

import os
import re
import shutil
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import delete, insert, select, update
from sqlalchemy.orm import Session

from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats import FileContent, Problem, read_bytes
from faultcause.serving.hub.hub import Hub, journal
from faultcause.serving.hub.imports.settings import SETTINGS
from faultcause.serving.hub.imports.tables import FileRow, ImportKind, ImportRow, NoteRow
from faultcause.serving.hub.settings import SETTINGS as HUB
from faultcause.serving.hub.tables import now
from faultcause.serving.hub.validation import ConflictError, NotFoundError, Text, file_name
from faultcause.serving.labelling import parse_offset
from faultcause.serving.storage import move_durably, storable

FILE, TOWERS = "file", "towers"  # in an import's folder, whatever they were called when sent
SentFile = tuple[str, BinaryIO]
T = TypeVar("T")

# The readers' messages name the command's options. On the hub those are fields of a form.
_FIELDS = {
    "--frequency 50 or --frequency 60": "the option 'Frequency'",
    "--frequency": "the option 'Frequency'",
    "--base-mva": "the option 'Base MVA'",
    "--date-order dmy or mdy": "the option 'Dates'",
    "--offset": "the option 'Clock offset'",
    "--encoding": "the option 'Encoding'",
    "--header": "in the option 'Other headers'",
    "--workers: ": "",
}
_FLAG = re.compile("|".join(_FIELDS))


class ImportOptions(BaseModel):
    """How to read a register or a log, where the file itself does not tell."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    sheet: Text | None = Field(None, description="Of a workbook")
    encoding: Text | None = Field(None, description="Of a CSV, such as cp1251")
    headers: Text | None = Field(None, description="Lines of OLD=NEW, to read headers as others")
    frequency_hz: float | None = Field(None, ge=15, le=70, description="Of a register")
    base_mva: float | None = Field(None, gt=0, description="Of a register's values per unit")
    replace: bool = Field(False, description="Replace the lines that differ from the register")
    date_order: Literal["dmy", "mdy"] | None = Field(None, description="Of a log")
    offset: Text | None = Field(None, description="The recorders' clocks minus the log's, as H:MM")

    @property
    def renamed(self) -> dict[str, str]:
        entries = [entry for entry in (self.headers or "").splitlines() if entry.strip()]
        for entry in (entry for entry in entries if "=" not in entry):
            raise InputError("headers", f"{entry!r} is not OLD=NEW, such as 'Len=Length (km)'")
        return dict(entry.split("=", 1) for entry in entries)

    @property
    def offset_s(self) -> float | None:
        return parse_offset(self.offset, "offset") if self.offset else None

    def checked(self) -> dict[str, Any]:
        """What to store. Raises `InputError` now, and not when the import runs."""
        _ = self.renamed, self.offset_s
        return self.model_dump(exclude_defaults=True)


def get_import(hub: Hub, import_id: int) -> ImportRow:
    with hub.database.read() as session:
        return existing_import(session, import_id)


def existing_import(session: Session, import_id: int) -> ImportRow:
    if (row := session.get(ImportRow, import_id)) is None:
        raise NotFoundError(f"import {import_id}", "does not exist")
    return row


def list_imports(hub: Hub, limit: int | None = None, offset: int = 0) -> Sequence[ImportRow]:
    """Watched folders first, then the newest."""
    query = select(ImportRow).order_by(ImportRow.watch.desc(), ImportRow.id.desc())
    return hub.database.all(query.limit(limit).offset(offset))


def count_troubles(hub: Hub) -> int:
    """Watched folders that cannot be read, and new records that they could not use."""
    watched = hub.database.all(select(ImportRow).where(ImportRow.state == "watching"))
    return sum(bool(row.problem) + row.result.get("left_out_news", 0) for row in watched)


def import_sent(
    hub: Hub,
    by: str,
    kind: ImportKind,
    file: SentFile,
    options: ImportOptions,
    towers: SentFile | None = None,
) -> ImportRow:
    """Keep a register, a zip of records or a log, and queue its import.

    Raises:
        InputError: An option or a file's name is unusable. The content is judged later.
    """
    row = ImportRow(kind=kind, name=file_name(file[0]), was_sent=True, started_by=by)
    row.options, row.towers_name = options.checked(), towers and file_name(towers[0])
    sent = {FILE: file, TOWERS: towers} if towers else {FILE: file}
    with hub.folder.scratch() as scratch:
        (staged := scratch / "import").mkdir()
        for name, (_, content) in sent.items():
            with (scratch / name).open("wb") as target:
                shutil.copyfileobj(content, target)
            move_durably(scratch / name, staged / name)
        with hub.database.write() as session:
            _add(session, row)
            folder = folder_of(hub, row.id)
            shutil.rmtree(folder, ignore_errors=True)  # of an import that was never committed
            folder.parent.mkdir(mode=0o700, exist_ok=True)
            staged.replace(folder)
    return row


def import_folder(hub: Hub, by: str, typed: str, watch: bool = False) -> ImportRow:
    """Queue the import of a folder or a zip on the hub's machine. Its files are only read.

    Raises:
        InputError: There is no such folder, or it is the hub's own, or is already watched.
    """
    path = Path(typed.strip().strip('"'))
    if storable(typed) != typed or not path.is_absolute():
        raise InputError("folder", "give its full path on the hub's machine")
    # Unlike those of `Path`, these do not raise for a name that is forbidden or too long.
    if not (os.path.isdir(path) or (os.path.isfile(path) and not watch)):  # noqa: PTH112, PTH113
        raise InputError(path, "the hub's machine has no such folder, or the hub may not open it")
    if path.resolve().is_relative_to(hub.folder.path):
        raise InputError(path, "is in the hub's own data folder")
    row = ImportRow(kind="archive", name=str(path), was_sent=False, watch=watch, started_by=by)
    row.options = {}
    with hub.database.write() as session:
        watched = select(ImportRow.id).where(ImportRow.watch, ImportRow.name == row.name)
        if other := session.scalar(watched):
            raise ConflictError(row.name, f"is already watched, as import {other}")
        _add(session, row)
    return row


def _add(session: Session, row: ImportRow) -> None:
    session.add(row)
    session.flush()
    what = "watched folder" if row.watch else row.kind
    detail = f"Started import {row.id}, of the {what} {row.name}"
    journal(session, row.started_by, "import_started", detail)


def stop_import(hub: Hub, by: str, import_id: int) -> ImportRow:
    """What it has imported stays, and `run_again` goes on from there."""
    with hub.database.write() as session:
        row = existing_import(session, import_id)
        if row.is_busy or row.state == "watching":
            row.state, row.finished_at, row.problem = "stopped", now(), f"{by} stopped it."
            journal(session, by, "import_stopped", f"Stopped import {row.id}, of {row.name}")
        return row


def run_again(hub: Hub, by: str, import_id: int, options: ImportOptions | None = None) -> ImportRow:
    """Read a register or a log anew. Of an archive, take what is new or was left out."""
    with hub.database.write() as session:
        row = existing_import(session, import_id)
        if row.is_busy:
            raise ConflictError(f"import {row.id}", "is under way; wait for it, or stop it")
        row.options = options.checked() if options else row.options
        row.state, row.problem, row.crashes = "waiting", None, 0
        left_out = FileRow.import_id == row.id, FileRow.state == "left out"
        session.execute(update(FileRow).where(*left_out).values(stamp=""))
        journal(session, by, "import_started", f"Ran import {row.id} again, of {row.name}")
        return row


def match_logs_again(session: Session) -> None:
    """Lines, incidents or cause words have changed. A log that is being matched starts anew."""
    logs = ImportRow.kind == "log", ImportRow.state.in_(("done", "running"))
    session.execute(update(ImportRow).where(*logs).values(state="waiting"))


def remove_import(hub: Hub, by: str, import_id: int) -> None:
    """Forget an import and the files that were sent. Its lines, incidents and labels stay."""
    with hub.database.write() as session:
        row = existing_import(session, import_id)
        session.delete(row)
        journal(session, by, "import_removed", f"Removed import {row.id}, of {row.name}")
    shutil.rmtree(folder_of(hub, import_id), ignore_errors=True)


def folder_of(hub: Hub, import_id: int) -> Path:
    return hub.folder.path / "imports" / str(import_id)


def in_hub_words(message: str) -> str:
    return storable(_FLAG.sub(lambda found: _FIELDS[found[0]], message))


class InterruptedImportError(Exception):
    """The hub is stopping, or a person has stopped, removed or restarted the import."""


@dataclass
class Job:
    """An import while it runs. `row` is as it was at the start."""

    hub: Hub
    row: ImportRow
    stop: threading.Event
    workers: int | None = None
    _told: tuple[str, float] = field(default=("", 0.0), init=False)

    @property
    def options(self) -> ImportOptions:
        return ImportOptions.model_validate(self.row.options)

    @property
    def folder(self) -> Path:
        return folder_of(self.hub, self.row.id)

    def table(self) -> FileContent:
        sheet = self.options.sheet
        return self.content(FILE, f"{self.row.name}#{sheet}" if sheet else self.row.name)

    def content(self, kept_as: str, name: str) -> FileContent:
        return FileContent(name, read_bytes(self.folder / kept_as, HUB.max_upload_bytes))

    def own_row(self, session: Session) -> ImportRow:
        """Every write asks for this first, so that an interrupted import stores nothing more."""
        row = session.get(ImportRow, self.row.id)
        is_same = row and (row.state, row.started_at) == (self.row.state, self.row.started_at)
        if row is None or not is_same:
            raise InterruptedImportError
        return row

    def advance(self, stage: str, done: int = 0, total: int = 0) -> None:
        """Show the progress, and raise `InterruptedImportError` if the work must end."""
        if self.stop.is_set():
            raise InterruptedImportError
        last_stage, last_s = self._told
        if stage != last_stage or time.monotonic() - last_s >= HUB.tick_s:
            self._told = stage, time.monotonic()
            with self.hub.database.write() as session:
                row = self.own_row(session)
                row.stage, row.done, row.total = stage, done, total

    def replace_rows(
        self, session: Session, table: type[Any], rows: Iterable[dict[str, Any]]
    ) -> None:
        """Make these the import's rows in one of its tables."""
        session.execute(delete(table).where(table.import_id == self.row.id))
        for some in batched({**row, "import_id": self.row.id} for row in rows):
            session.connection().execute(insert(table), some)

    def replace_notes(
        self, session: Session, problems: Iterable[Problem], warnings: Iterable[str]
    ) -> None:
        notes = [(False, storable(each.source), each.row, each.message) for each in problems]
        rows = (
            {"is_warning": is_warning, "file": file, "row": row, "message": in_hub_words(message)}
            for is_warning, file, row, message in (
                *notes,
                *((True, None, None, w) for w in warnings),
            )
        )
        self.replace_rows(session, NoteRow, rows)


def batched(items: Iterable[T], size: int = SETTINGS.rows_at_once) -> Iterator[list[T]]:
    remaining = iter(items)
    return iter(lambda: list(islice(remaining, size)), [])
