"""Scores stored records, and keeps the data of their plots."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from faultcause.pipeline import analyse
from faultcause.pipeline.core import Analysis, InputError, Line, Record
from faultcause.pipeline.formats import decode, read_header, read_record
from faultcause.serving.delivery import LINE_FILE
from faultcause.serving.hub import lines
from faultcause.serving.hub.features import Features
from faultcause.serving.hub.hub import EventFolder, Hub
from faultcause.serving.hub.lines import LineText
from faultcause.serving.hub.records import (
    named_records,
    naming_files_as_sent,
    without_copies,
    without_folders,
)
from faultcause.serving.hub.runs import champion
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import EventRow, IncidentRow, RecordRow
from faultcause.serving.hub.validation import checked_verdict
from faultcause.serving.report import FIGURES_VERSION, Figures, figures_of
from faultcause.serving.scorer import judge, score
from faultcause.serving.storage import write_durably
from faultcause.serving.verdict import Verdict


@dataclass(frozen=True)
class Scored:
    """What the hub keeps of a scored incident. It can be sent between processes."""

    verdict: dict[str, Any]
    features: bytes | None = None
    problem: str | None = None  # why the verdict is not the hub's own, from all the records


def scored_of(verdict: Verdict) -> Scored:
    features = Features.of(verdict.analysis, verdict.cause.inputs)
    return Scored(fields_of(verdict), features.to_bytes())


def score_folder(
    hub: Hub, folder: EventFolder, terminals: Mapping[str, str], line: LineText | None
) -> Verdict:
    """The verdict of one event alone."""
    named = named_records(folder, terminals)
    records = [(terminal, folder.records / name) for name, terminal in named.items()]
    with hub.scoring, naming_files_as_sent([folder]):
        records.sort(key=lambda record: read_header(record[1]).start_ns or 0)  # oldest first
        return _as_sent(score(records, line.line if line else None, model=champion(hub)), [folder])


def score_records(hub: Hub, rows: Iterable[RecordRow], line: LineText | None) -> Verdict:
    """The verdict of records that are one incident, by the rules or by a person's word."""
    rows = without_copies(rows)
    verdict = judge(analyse_records(hub, rows, line.line if line else None), champion(hub))
    return _as_sent(verdict, [hub.folder.event(row.event_id) for row in rows])


def read_records(hub: Hub, rows: Iterable[RecordRow]) -> list[tuple[str, Record]]:
    """Each record that has come, once, with its terminal."""
    rows = without_copies(rows)
    folders = [hub.folder.event(row.event_id) for row in rows]
    with naming_files_as_sent(folders):
        return [(row.terminal, _read(row, each)) for row, each in zip(rows, folders, strict=True)]


def analyse_records(hub: Hub, rows: Sequence[RecordRow], line: Line | None) -> Analysis:
    with hub.scoring, naming_files_as_sent([hub.folder.event(row.event_id) for row in rows]):
        return analyse(read_records(hub, rows), line)


def fields_of(verdict: Verdict) -> dict[str, Any]:
    return checked_verdict(verdict.to_dict())


def _read(row: RecordRow, folder: EventFolder) -> Record:
    record = read_record(folder.records / str(row.name))
    return replace(record, warnings=(*record.warnings, *row.warnings))


def _as_sent(verdict: Verdict, folders: Sequence[EventFolder]) -> Verdict:
    warnings, doubts = (
        tuple(without_folders(text, folders) for text in texts)
        for texts in (verdict.warnings, verdict.analysis.doubts)
    )
    return replace(verdict, warnings=warnings, analysis=replace(verdict.analysis, doubts=doubts))


def line_of(hub: Hub, event: EventRow) -> tuple[str | None, LineText | None]:
    """The event's own line file; or else the name and file of the hub's line that it means."""
    own = hub.folder.event(event.id).line
    if own.exists():
        return None, read_line_text(own, LINE_FILE)
    return lines.meant_by(hub, event)


def read_line_text(path: Path, source: str) -> LineText:
    if path.stat().st_size > SETTINGS.max_line_file_bytes:
        raise InputError(
            source, f"is too large for a line file (over {SETTINGS.max_line_file_bytes:,} bytes)"
        )
    return LineText.parse(decode(path.read_bytes(), source), source)


def event_figures(hub: Hub, event: EventRow) -> tuple[Figures | None, str | None]:
    """The plots' data, or why there is none. A verdict is worth showing without them."""
    folder = hub.folder.event(event.id)
    if not any(folder.records.glob("*")):
        return None, "the relay has not sent its record yet"
    stats = {name: path.stat() for name, path in folder.files().items()}
    stamp = [event.terminals, *([name, s.st_size, s.st_mtime_ns] for name, s in stats.items())]
    return _figures(
        folder.figures,
        stamp,
        lambda: score_folder(hub, folder, event.terminals, line_of(hub, event)[1]),
    )


def incident_figures(
    hub: Hub, incident: IncidentRow, rows: Sequence[RecordRow]
) -> tuple[Figures | None, str | None]:
    if not without_copies(rows):
        return event_figures(hub, hub.database.get(EventRow, incident.event_ids[0]))

    def scored() -> Verdict:
        line = lines.kept_file(hub, incident.line_file) if incident.line_file else None
        return score_records(hub, rows, line)

    stamp = [incident.line_file, *(row.digest for row in rows)]
    return _figures(hub.folder.figures(incident.id), stamp, scored)


def _figures(
    path: Path, inputs: list[Any], scored: Callable[[], Verdict]
) -> tuple[Figures | None, str | None]:
    """Worked out when first asked for, and again when the inputs have changed."""
    stamp = [FIGURES_VERSION, *inputs]
    with suppress(OSError, ValueError):
        kept = json.loads(path.read_bytes())
        if kept["stamp"] == stamp:
            return dict(kept["figures"]), None
    try:
        figures = figures_of(scored().analysis)
    except InputError as error:
        return None, str(error)
    with suppress(OSError):  # on a full disk the page is only slower
        kept = {"stamp": stamp, "figures": figures}
        write_durably(path, json.dumps(kept, separators=(",", ":")).encode())
    return figures, None
