"""Records that a person sends: matched to lines, and kept as one event for each incident."""

import hashlib
import math
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import PurePosixPath
from typing import BinaryIO

from sqlalchemy import select

from faultcause.pipeline.channels import assign_terminals
from faultcause.pipeline.core import InputError, RecordHeader
from faultcause.pipeline.formats import read_header, read_record, record_content, record_files
from faultcause.pipeline.incidents import RecordSummary, are_simultaneous, group_records
from faultcause.serving.hub import grouping, incidents, lines, records, scoring, verdicts
from faultcause.serving.hub.accounts import Caller
from faultcause.serving.hub.database import existing
from faultcause.serving.hub.hub import EventFolder, Hub, journal
from faultcause.serving.hub.ingestion import set_verdict
from faultcause.serving.hub.lines import LineText
from faultcause.serving.hub.runs import champion
from faultcause.serving.hub.tables import EventRow, IncidentRow, RecordRow
from faultcause.serving.hub.validation import ConflictError, file_name
from faultcause.serving.line_matching import Recording, by_far_end, ends_at, named_in
from faultcause.serving.scorer import incident_windows
from faultcause.serving.storage import move_durably, storable, write_durably

_Named = Mapping[str, str | None]  # each record's terminal, where that is known


@dataclass(frozen=True)
class Upload:
    """Files by name. A .toml among them is their line file."""

    files: Sequence[tuple[str, BinaryIO]]
    line: str | None = None  # or the name of a line that the hub knows
    terminals: Mapping[str, str] = field(default_factory=dict)  # by record


@dataclass
class Receipt:
    events: list[EventRow] = field(default_factory=list)  # one for each incident
    new: bool = False
    left_out: list[str] = field(default_factory=list)  # a sentence for each unusable record


@dataclass(frozen=True)
class _Part:
    """The records of one incident within an upload."""

    named: _Named
    line: LineText | None
    line_name: str | None = None  # if the line is one of the hub's


def receive_upload(hub: Hub, caller: Caller, upload: Upload) -> Receipt:
    """Score and keep an upload.

    An event is known by its records' content, so sending them again doubles nothing. It is then
    scored again only if the sender gives another line file or other terminals.

    Raises:
        InputError: A file is unusable. Among many incidents it is only left out.
    """
    receipt = Receipt()
    with hub.folder.scratch() as scratch:
        staged = EventFolder(scratch)
        line = stage(hub, upload, staged)
        named = records.named_records(staged, upload.terminals)
        parts, errors = _parts(hub, staged, _Part(named, line, upload.line or None))
        if len(parts) <= 1:
            whole = parts[0] if parts else _Part(named, line)
            _keep(hub, caller, staged, upload.terminals, whole, line is not None, receipt)
            return receipt
        for number, part in enumerate(parts):
            try:
                with records.naming_files_as_sent([staged]):
                    own = EventFolder(scratch / str(number))
                    terminals = _copy_part(staged, part.named, own)
                _keep(hub, caller, own, terminals, part, line is not None, receipt)
            except InputError as error:
                errors.append(error)
    if not receipt.events:
        raise errors[0]
    receipt.left_out = [storable(str(error)) for error in errors]
    if receipt.new and errors:
        with hub.database.write() as session:
            for reason in receipt.left_out:
                journal(session, caller.name, "left_out", f"Left out of an upload: {reason}")
    receipt.events = [hub.database.get(EventRow, event.id) for event in receipt.events]
    return receipt


def rescore(hub: Hub, caller: Caller, event_id: str, line_name: str | None = None) -> EventRow:
    """Score an upload and its incident again, with one of the hub's lines if one is named."""
    event, folder = hub.database.get(EventRow, event_id), hub.folder.event(event_id)
    if event.from_relay:
        raise ConflictError(
            f"event {event_id}", "keeps the verdict that its relay gave; score its incident again"
        )
    line = lines.known_line(hub, line_name) if line_name else scoring.line_of(hub, event)[1]
    verdict = scoring.fields_of(scoring.score_folder(hub, folder, event.terminals, line))
    incidents.rescore(hub, caller, event.incident.id, line_name)
    with hub.database.write() as session:
        if line:
            write_durably(folder.line, line.text.encode())
        set_verdict(existing(session, EventRow, event_id), verdict, list(folder.files()))
    return hub.database.get(EventRow, event_id)


def stage(hub: Hub, upload: Upload, staged: EventFolder) -> LineText | None:
    """Write the upload's records into a scratch folder, and find the line that it gives."""
    names = [file_name(name) for name, _ in upload.files]
    folded = [name.casefold() for name in names]
    for name in (name for name in names if folded.count(name.casefold()) > 1):
        raise InputError(name, "was sent twice; rename one, or send each end in a zip of its own")
    staged.records.mkdir()
    given = [lines.known_line(hub, upload.line)] if upload.line else []
    for name, (_, content) in zip(names, upload.files, strict=True):
        is_line = name.lower().endswith(".toml")
        with (staged.line if is_line else staged.records / name).open("wb") as file:
            shutil.copyfileobj(content, file)
        if is_line:
            given.append(scoring.read_line_text(staged.line, name))
    if len(given) > 1:
        raise InputError("line", "is given twice; choose a known line or send one line file")
    return given[0] if given else None


def _parts(hub: Hub, staged: EventFolder, whole: _Part) -> tuple[list[_Part], list[InputError]]:
    """An upload's incidents, and why some records are in none."""
    errors: list[InputError] = []
    headers = {}
    for name in whole.named:
        with _noting(errors, staged):
            headers[name] = read_header(staged.records / name)
    on_lines = [replace(whole, named={name: whole.named[name] for name in headers})]
    if whole.line is None:
        on_lines = _by_line(hub, whole.named, headers)
    parts = []
    for part in on_lines:
        if are_simultaneous([headers[name].start_ns for name in part.named]):
            parts += [part] if part.named else []
        else:
            parts += _by_incident(hub, staged, part, errors)
    return parts, errors


def _by_line(hub: Hub, named: _Named, headers: Mapping[str, RecordHeader]) -> list[_Part]:
    """Match each record's station to the hub's lines. One that fits none or several gets none."""
    known = {row.name: file for row in lines.list_lines(hub) if (file := lines.parsed(row))}
    candidates = [replace(file.line, source=name) for name, file in known.items()]
    ends = cache(lambda station, cfg_station: ends_at(station, candidates, cfg_station))
    made = {}
    for name, header in headers.items():
        here = ends(named[name], "") if named[name] else ends(header.station, header.cfg_station)
        label = f"{header.station} {header.device} {name}"
        fits = frozenset(line.source for line, _ in named_in(label, here))
        start_s = math.inf if header.start_ns is None else header.start_ns / 1e9
        made[name] = Recording(header.station, header.device, start_s, fits)
    found: defaultdict[str | None, dict[str, str | None]] = defaultdict(dict)
    for beside in _by_folder(headers).values():
        # Records that lie together are most often the ends of one line.
        common = frozenset.intersection(*(made[name].lines for name in beside))
        for name in beside:
            choice = common if len(common) == 1 else by_far_end(made[name], made.values())
            found[min(choice) if len(choice) == 1 else None][name] = named[name]
    return [_Part(own, known[key] if key else None, key) for key, own in found.items()]


def _by_incident(
    hub: Hub, staged: EventFolder, part: _Part, errors: list[InputError]
) -> list[_Part]:
    line = part.line.line if part.line else None
    summaries: list[RecordSummary] = []
    for name, terminal in _terminals(staged, part).items():
        with _noting(errors, staged), hub.scoring:
            record = read_record(staged.records / name)
            ((terminal, _),) = assign_terminals([(terminal, record)], line)
            summaries.append(replace(records.summarise(terminal, record, line), key=name))
    windows = incident_windows(champion(hub), line)

    def as_one(some: Sequence[RecordSummary], batch: str) -> list[RecordSummary] | None:
        """Clocks are overruled only for records that can all be one incident."""
        marked = [replace(summary, batch=batch) for summary in some]
        return marked if len(group_records(marked, windows)) == 1 else None

    if as_one(summaries, ""):
        return [part]
    by_name, marked = {summary.key: summary for summary in summaries}, []
    for folder, names in _by_folder(by_name).items():
        beside = [by_name[name] for name in names]
        marked += as_one(beside, folder) or beside
    return [
        replace(part, named={each.key: each.terminal if line else None for each in group})
        for group in group_records(marked, windows)
    ]


def _terminals(staged: EventFolder, part: _Part) -> _Named:
    """A station that is no terminal is taken to be the only end left, as `score` takes it."""
    line = part.line.line if part.line else None
    first: dict[tuple[str | None, str], str] = {}
    keys = {n: (end, read_header(staged.records / n).station) for n, end in part.named.items()}
    for name, key in keys.items():
        first.setdefault(key, name)
    try:
        given = [(part.named[name], read_record(staged.records / name)) for name in first.values()]
        ends = dict(zip(first, assign_terminals(given, line), strict=True))
    except InputError:  # each record that is at fault says so when it is read
        return part.named
    return {name: ends[key][0] for name, key in keys.items()}


def _by_folder(names: Iterable[str]) -> dict[str, list[str]]:
    found = defaultdict(list)
    for name in names:
        found[str(PurePosixPath(name).parent)].append(name)
    return found


@contextmanager
def _noting(errors: list[InputError], staged: EventFolder) -> Iterator[None]:
    try:
        with records.naming_files_as_sent([staged]):
            yield
    except InputError as error:
        errors.append(error)


def _copy_part(staged: EventFolder, named: _Named, own: EventFolder) -> dict[str, str]:
    """Give some records a folder of their own, and return their terminals by their new names."""
    own.records.mkdir(parents=True)
    terminals = dict[str, str]()
    contents = [record_content(staged.records / name) for name in named]
    prefixes = records.prefixes_apart([next(iter(content)) for content in contents])
    for terminal, content, prefix in zip(named.values(), contents, prefixes, strict=True):
        before = set(records.names_in(own))
        for sent, data in content.items():
            (own.records / file_name(prefix + sent)).write_bytes(data)
        if terminal:
            terminals |= dict.fromkeys(set(records.names_in(own)) - before, terminal)
    return terminals


def _keep(
    hub: Hub,
    caller: Caller,
    staged: EventFolder,
    terminals: Mapping[str, str],
    part: _Part,
    line_given: bool,
    receipt: Receipt,
) -> None:
    """Keep the records of a folder as one event, and score its incident."""
    line, named = part.line, records.named_records(staged, terminals)
    event_id = _content_id(staged, named)
    folder = hub.folder.event(event_id)
    verdict = scoring.fields_of(scoring.score_folder(hub, staged, terminals, line))
    with hub.scoring:
        found = records.summarise_event(staged, named, line.line if line else None, event_id)
    with hub.database.write() as session:
        event = session.get(EventRow, event_id)
        unasked = event and not line_given and grouping.is_settled(session, event.incident)
        if event and (unasked or not _adds_to(event, folder, line, line_given, terminals)):
            receipt.events.append(event)
            return
        new = event is None
        if event:
            incidents.check_may_change(session, caller, event.incident)
        event = event or EventRow(id=event_id, sender=caller.name, from_relay=False)
        event.terminals, event.unread = dict(terminals), None
        set_verdict(event, verdict, [*staged.files()])
        session.add(event)
        line_name = part.line_name or (lines.name_of(session, line, caller.name) if line else None)
        touched = grouping.keep_records(hub, session, event, found, line_name, line)
        rows = session.scalars(select(RecordRow).where(RecordRow.event_id == event_id)).all()
        for incident in touched:
            incident.historic = False
        if new:
            incident = session.get_one(IncidentRow, event.incident_id)
            detail = f"Uploaded and scored with set {verdict['model']}"
            journal(session, caller.name, "uploaded", detail, incident, event_id=event_id)
        elif line:
            incidents.choose_line(session, caller, rows, line.digest)
        _move_records(staged, folder)
        if line:
            write_durably(folder.line, line.text.encode())
    verdicts.score_incidents(hub, touched, None if new else caller.name)
    receipt.events.append(hub.database.get(EventRow, event_id))
    receipt.new |= new


def _content_id(folder: EventFolder, named: _Named) -> str:
    digests = set()
    for path in {path for name in named for path in record_files(folder.records / name)}:
        if path.is_file():
            with path.open("rb") as file:
                digests.add(hashlib.file_digest(file, "sha256").digest())
    return records.content_id(digests)


def _adds_to(
    event: EventRow,
    folder: EventFolder,
    line: LineText | None,
    line_given: bool,
    terminals: Mapping[str, str],
) -> bool:
    """Whether a repeated upload brings a line file or terminals that the event lacks."""
    if line is None or event.from_relay:
        return False
    if not folder.line.exists():
        return True
    same_line = folder.line.read_bytes() == line.text.encode()
    return line_given and (not same_line or (bool(terminals) and terminals != event.terminals))


def _move_records(staged: EventFolder, folder: EventFolder) -> None:
    """Old files go last, so that the event has its records at every moment."""
    folder.records.mkdir(parents=True, exist_ok=True)
    names = {path.name for path in staged.records.iterdir()}
    for name in names:
        move_durably(staged.records / name, folder.records / name)
    for path in list(folder.records.iterdir()):
        if path.name not in names:
            path.unlink()
