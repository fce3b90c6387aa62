"""The records in an event's folder: finding them, and summarising each for grouping."""

import hashlib
import logging
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from faultcause.pipeline.channels import assign_terminals
from faultcause.pipeline.core import InputError, Line, Record, along_leg, to_datetime, unknown_name
from faultcause.pipeline.formats import find_records, read_record
from faultcause.pipeline.incidents import RecordSummary
from faultcause.serving.hub.hub import EventFolder
from faultcause.serving.hub.tables import EventRow, RecordRow
from faultcause.serving.scorer import record_digest, summarise_alone
from faultcause.serving.storage import storable

EVERY_RECORD = "*"  # in place of a record's name, for a relay that knows its own terminal
# Senders. No user's name can hold a space.
AN_IMPORT, A_WATCHED_FOLDER = "an import", "a watched folder"

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SummarisedRecord:
    name: str | None  # within the event's folder; None if a verdict stands in for the record
    summary: RecordSummary  # its key is the same for every copy of the record
    warnings: tuple[str, ...] = ()


def names_in(folder: EventFolder) -> list[str]:
    with naming_files_as_sent([folder]):
        paths = list(find_records(folder.records)) if folder.records.is_dir() else []
    return [Path(path).relative_to(folder.records).as_posix() for path in paths]


def named_records(folder: EventFolder, terminals: Mapping[str, str]) -> dict[str, str | None]:
    """The name of each record in the folder, with its terminal if the sender gave that."""
    names = names_in(folder)
    if not names:
        raise InputError(
            "the files",
            "hold no record; send a .cfg with its .dat, a .cff, SEL event, table or zip",
        )
    keys = [(name, name.partition("/")[0], EVERY_RECORD) for name in names]  # a zip stands for all
    for name in set(terminals).difference(*keys):
        raise InputError("terminals", unknown_name("record", name, names))
    found = [next((terminals[key] for key in own if key in terminals), None) for own in keys]
    return dict(zip(names, found, strict=True))


def summarise_event(
    folder: EventFolder, named: Mapping[str, str | None], line: Line | None, batch: str | None
) -> list[SummarisedRecord]:
    """Summarise some records of a folder. `batch` says that a person gave them as one incident."""
    with naming_files_as_sent([folder]):
        given = [(terminal, read_record(folder.records / name)) for name, terminal in named.items()]
        ends = assign_terminals(given, line)
    return [
        SummarisedRecord(name, replace(summarise(terminal, record, line), batch=batch), warnings)
        for name, (_, record), (terminal, warnings) in zip(named, given, ends, strict=True)
    ]


def summarise(terminal: str, record: Record, line: Line | None) -> RecordSummary:
    terminal = storable(terminal)
    return summarise_alone(record_key(terminal, record), None, terminal, record, line)


def record_key(terminal: str, record: Record) -> str:
    """One record may hold both ends of a line, so its terminal is part of its key."""
    return hashlib.sha256(f"{record_digest(record)} {terminal}".encode()).hexdigest()[:32]


def content_id(file_digests: Iterable[bytes]) -> str:
    """An event's id from the SHA-256 of its files, whatever their names and order."""
    return hashlib.sha256(b"".join(sorted(set(file_digests)))).hexdigest()[:16]


def prefixes_apart(names: Sequence[str]) -> list[str]:
    """What to put before the files of each record, so that all can lie in one folder."""
    prefixes, taken = [], set[str]()
    for number, name in enumerate(names, start=1):
        prefix = ""
        while (stem := prefix + Path(name).stem.casefold()) in taken:
            prefix += f"{number}-"
        taken.add(stem)
        prefixes.append(prefix)
    return prefixes


def summarise_or_stand_in(
    folder: EventFolder, event: EventRow, line: Line | None
) -> list[SummarisedRecord]:
    """An event's records; or its verdict in their place, while they are missing or unreadable."""
    batch = None if event.from_relay else event.id
    try:
        return summarise_event(folder, named_records(folder, event.terminals), line, batch)
    except InputError:
        pass  # the event's page says why
    except Exception:  # a record that meets a bug must not cost the relay's alarm
        _log.exception("event %s could not be read; please report this", event.id)
    return [stand_in(event, line)]


def stand_in(event: EventRow, line: Line | None) -> SummarisedRecord:
    """What an event's verdict says of its record."""
    verdict = event.verdict
    at = verdict["location"]
    terminal = event.terminals.get(EVERY_RECORD) or event.sender
    start_ns = event.time and round(event.time.replace(tzinfo=UTC).timestamp() * 1e6) * 1000
    summary = RecordSummary(f"event {event.id}", None, terminal, start_ns or None)
    if verdict["fault_type"] == "none":
        summary = replace(summary, shows="energisation" if verdict["disconnect"] else "no fault")
        return SummarisedRecord(None, summary)
    phases = "".join(phase for phase in "ABC" if phase in (verdict["fault_type"] or ""))
    summary = replace(summary, shows="fault", phases=phases, external=bool(at and at["external"]))
    if at and not at["external"]:
        origin, distance_km = at["from"], at["distance_km"]
        if line and origin in line.terminals:
            from_first_km = along_leg(line, line.terminals[0], origin, distance_km)
            if from_first_km is not None:
                origin, distance_km = line.terminals[0], from_first_km
        error_km = (at["high_km"] - at["low_km"]) / 2
        summary = replace(summary, origin=origin, distance_km=distance_km, error_km=error_km)
    return SummarisedRecord(None, summary)


def fill_row(
    row: RecordRow, found: SummarisedRecord, line: str | None, line_file: str | None
) -> None:
    summary = replace(found.summary, line=line)
    if row.line != line:
        row.pin = None  # a person's word was about the other line
    row.name, row.digest, row.terminal = found.name, summary.key, summary.terminal
    row.line, row.line_file, row.warnings = line, line_file, list(map(storable, found.warnings))
    row.start_s = summary.start_s if math.isfinite(summary.start_s) else None
    row.summary = summary.to_json()


def summary_of(row: RecordRow) -> RecordSummary:
    return RecordSummary.from_json(row.summary)


def started(row: RecordRow) -> datetime | None:
    """By the recorder's clock."""
    start_ns = summary_of(row).start_ns
    return None if start_ns is None else to_datetime(start_ns)


def in_order(rows: Iterable[RecordRow]) -> list[RecordRow]:
    """Oldest first, whatever the order in which they came."""

    def place(row: RecordRow) -> tuple[object, ...]:
        summary = summary_of(row)
        return summary.start_s, summary.shows != "fault", row.terminal, row.digest, row.event_id

    return sorted(rows, key=place)


def without_copies(rows: Iterable[RecordRow]) -> list[RecordRow]:
    """Each record that has come, once, oldest first."""
    first: dict[str, RecordRow] = {}
    for row in in_order(row for row in rows if row.name is not None):
        first.setdefault(row.digest, row)
    return list(first.values())


def without_folders(text: str, folders: Sequence[EventFolder]) -> str:
    """A message with files named as the user knows them, not by where the hub keeps them."""
    for folder in folders:
        text = text.replace(f"{folder.records}{os.sep}", "")
        text = text.replace(str(folder.records), "the files")
    return text


@contextmanager
def naming_files_as_sent(folders: Sequence[EventFolder]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        source, cause = (without_folders(text, folders) for text in (error.source, error.cause))
        raise InputError(source, cause) from None
