"""How events come in: uploaded and scored here, or scored by a relay and forwarded."""

import hashlib
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

from sqlalchemy.orm import Session

from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats import record_files
from faultcause.serving.delivery import LINE_FILE
from faultcause.serving.hub import lines, scoring
from faultcause.serving.hub.database import existing
from faultcause.serving.hub.events import raise_alarm
from faultcause.serving.hub.hub import EventFolder, Hub, journal
from faultcause.serving.hub.lines import LineText
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import EventRow, LineRow, RelayRow, now
from faultcause.serving.hub.validation import ConflictError, checked_verdict, file_name
from faultcause.serving.report import figures_of
from faultcause.serving.storage import move_durably, write_durably
from faultcause.serving.verdict import Verdict


@dataclass(frozen=True)
class Upload:
    """One incident's files by name. A .toml among them is its line file."""

    files: Sequence[tuple[str, BinaryIO]]
    line: str | None = None  # or the name of a line that the hub knows
    terminals: Mapping[str, str] = field(default_factory=dict)  # by record


def receive_upload(hub: Hub, by: str, upload: Upload) -> tuple[EventRow, bool]:
    """Score and keep an upload, and say whether it is new.

    An event is known by its records' content, so sending them again doubles nothing. It is then
    scored again only if the line or the terminals are new.
    """
    with hub.folder.scratch() as scratch:
        staged = EventFolder(scratch)
        line = _stage(hub, upload, staged)
        event_id = _content_id(staged, upload.terminals)
        verdict = scoring.score_folder(hub, staged, upload.terminals, line)
        figures, fields = figures_of(verdict.analysis), _as_sent(verdict, staged)
        with hub.database.write() as session:
            folder, event = hub.folder.event(event_id), session.get(EventRow, event_id)
            if event and not _adds_to(event, folder, line, upload.terminals):
                return event, False
            new = event is None
            event = event or EventRow(id=event_id, sender=by, from_relay=False)
            _move_records(staged, folder)
            _keep(session, by, event, folder, fields, line, upload.terminals)
            scoring.keep_figures(folder, figures)
            action = "uploaded" if new else "rescored"
            detail = f"{'Uploaded' if new else 'Sent again'} and scored with set {verdict.model}"
            journal(session, by, action, detail, event_id)
            return event, new


def rescore(hub: Hub, by: str, event_id: str, line_name: str | None = None) -> EventRow:
    """Score an upload again with the champion, and with one of the hub's lines if one is named."""
    event, folder = hub.database.get(EventRow, event_id), hub.folder.event(event_id)
    if event.from_relay:
        raise ConflictError(f"event {event_id}", "keeps the verdict that its relay gave")
    line = _known_line(hub, line_name) if line_name else scoring.line_of(hub, event)
    verdict = scoring.score_folder(hub, folder, event.terminals, line)
    figures = figures_of(verdict.analysis)
    with hub.database.write() as session:
        event = existing(session, EventRow, event_id)
        detail = f"Scored again with set {verdict.model}; the model had said {event.cause}"
        _keep(session, by, event, folder, _as_sent(verdict, folder), line, event.terminals)
        scoring.keep_figures(folder, figures)
        journal(session, by, "rescored", detail, event_id)
        return event


def receive_verdict(
    hub: Hub,
    relay: str,
    event_id: str,
    verdict: dict[str, Any],
    terminal: str | None,
    alarm_id: str | None,
) -> tuple[EventRow, bool]:
    """Keep what a relay forwards, once however often it is sent, and say whether it is new."""
    with hub.database.write() as session:
        event = session.get(EventRow, event_id)
        new = event is None
        event = event or EventRow(id=event_id, sender=relay, from_relay=True)
        _check_sender(event, relay)
        if event.verdict != verdict:
            event.terminals = {scoring.EVERY_RECORD: terminal} if terminal else {}
            _set_verdict(event, verdict, ())
            session.add(event)
            raise_alarm(session, event, f"{relay}/{alarm_id or event_id}")
        if sender := session.get(RelayRow, relay):
            sender.last_event_at, sender.line = now(), event.line
            if sender.url is None:  # it cannot be asked, so its events are all that is known
                sender.model = verdict["model"]
        return event, new


def receive_file(hub: Hub, relay: str, event_id: str, sent_name: str, received: Path) -> None:
    """Move one file of a forwarded event into its folder."""
    name, folder = file_name(sent_name), hub.folder.event(event_id)
    line = _read_line(received, name) if name == LINE_FILE else None
    with hub.database.write() as session:
        event = existing(session, EventRow, event_id)
        _check_sender(event, relay)
        if len({*folder.files(), name}) > SETTINGS.max_files:
            raise InputError(name, f"an event may have at most {SETTINGS.max_files} files")
        folder.records.mkdir(parents=True, exist_ok=True)
        move_durably(received, folder.line if line else folder.records / name)
        _set_verdict(event, event.verdict, list(folder.files()))
        if line:
            lines.add_if_new(session, relay, line)


def _stage(hub: Hub, upload: Upload, staged: EventFolder) -> LineText | None:
    """Write the upload's records into a scratch folder, and find its line."""
    names = [file_name(name) for name, _ in upload.files]
    folded = [name.casefold() for name in names]
    for name in (name for name in names if folded.count(name.casefold()) > 1):
        raise InputError(name, "was sent twice; rename one, or send each end in a zip of its own")
    staged.records.mkdir()
    given = [_known_line(hub, upload.line)] if upload.line else []
    for name, (_, content) in zip(names, upload.files, strict=True):
        is_line = name.lower().endswith(".toml")
        with (staged.line if is_line else staged.records / name).open("wb") as file:
            shutil.copyfileobj(content, file)
        if is_line:
            given.append(_read_line(staged.line, name))
    if len(given) > 1:
        raise InputError("line", "is given twice; choose a known line or send one line file")
    return given[0] if given else None


def _read_line(path: Path, name: str) -> LineText:
    if path.stat().st_size > SETTINGS.max_line_file_bytes:
        raise InputError(
            name, f"is too large for a line file (over {SETTINGS.max_line_file_bytes:,} bytes)"
        )
    return scoring.read_line_text(path, name)


def _known_line(hub: Hub, name: str) -> LineText:
    return LineText.parse(hub.database.get(LineRow, name).text, name)


def _content_id(folder: EventFolder, terminals: Mapping[str, str]) -> str:
    """The same for the same records, whatever their names and order."""
    digests = set()
    for _, record in scoring.records_in(folder, terminals):
        for path in filter(Path.is_file, record_files(record)):
            with path.open("rb") as file:
                digests.add(hashlib.file_digest(file, "sha256").digest())
    return hashlib.sha256(b"".join(sorted(digests))).hexdigest()[:16]


def _adds_to(
    event: EventRow, folder: EventFolder, line: LineText | None, terminals: Mapping[str, str]
) -> bool:
    """Whether a repeated upload brings a line file or terminals that the event lacks."""
    if line is None or event.from_relay:
        return False
    same_line = folder.line.exists() and folder.line.read_bytes() == line.text.encode()
    return not same_line or (bool(terminals) and terminals != event.terminals)


def _move_records(staged: EventFolder, folder: EventFolder) -> None:
    """Old files go last, so that the event has its records at every moment."""
    folder.records.mkdir(parents=True, exist_ok=True)
    names = {path.name for path in staged.records.iterdir()}
    for name in names:
        move_durably(staged.records / name, folder.records / name)
    for path in list(folder.records.iterdir()):
        if path.name not in names:
            path.unlink()


def _keep(
    session: Session,
    by: str,
    event: EventRow,
    folder: EventFolder,
    verdict: dict[str, Any],
    line: LineText | None,
    terminals: Mapping[str, str],
) -> None:
    if line:
        write_durably(folder.line, line.text.encode())
        lines.add_if_new(session, by, line)
    event.terminals = dict(terminals)
    _set_verdict(event, verdict, list(folder.files()))
    session.add(event)
    session.flush()  # the journal's row refers to it
    raise_alarm(session, event, event.id)


def _as_sent(verdict: Verdict, folder: EventFolder) -> dict[str, Any]:
    fields = verdict.to_dict()
    warnings = [scoring.without_folder(warning, folder) for warning in fields["warnings"]]
    return checked_verdict({**fields, "warnings": warnings})


def _set_verdict(event: EventRow, verdict: dict[str, Any], files: Sequence[str]) -> None:
    time = verdict["time"]
    event.verdict, event.line, event.fault_type = verdict, verdict["line"], verdict["fault_type"]
    event.time = datetime.fromisoformat(time).replace(tzinfo=None) if time else None
    event.cause, event.theft_stage = verdict["cause"]["label"], verdict["theft"]["stage"]
    words = [event.id, event.sender, event.line, event.fault_type, event.cause, time, *files]
    event.words = " ".join(filter(None, words)).casefold()


def _check_sender(event: EventRow, relay: str) -> None:
    if not event.from_relay or event.sender != relay:
        raise ConflictError(f"event {event.id}", "belongs to another sender")
