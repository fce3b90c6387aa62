"""Scores the files of an event's folder, and keeps the data of its plots."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from faultcause.pipeline.core import InputError, unknown_name
from faultcause.pipeline.formats import decode, find_records, read_header
from faultcause.serving.delivery import LINE_FILE
from faultcause.serving.hub.hub import EventFolder, Hub
from faultcause.serving.hub.lines import LineText, find_line
from faultcause.serving.hub.runs import champion
from faultcause.serving.hub.tables import EventRow
from faultcause.serving.report import FIGURES_VERSION, Figures, figures_of
from faultcause.serving.scorer import score
from faultcause.serving.storage import write_durably
from faultcause.serving.verdict import Verdict

EVERY_RECORD = "*"  # in place of a record's name, for a relay that knows its own terminal


def records_in(folder: EventFolder, terminals: Mapping[str, str]) -> list[tuple[str | None, str]]:
    """Each record in the folder, after its terminal if the sender gave that."""
    with naming_files_as_sent(folder):
        paths = list(find_records(folder.records)) if folder.records.is_dir() else []
    names = [Path(path).relative_to(folder.records).as_posix() for path in paths]
    if not names:
        raise InputError(
            "the files",
            "hold no record; send a .cfg with its .dat, a .cff, SEL event, table or zip",
        )
    keys = [(name, name.partition("/")[0], EVERY_RECORD) for name in names]  # a zip stands for all
    for name in set(terminals).difference(*keys):
        raise InputError("terminals", unknown_name("record", name, names))
    found = [next((terminals[key] for key in own if key in terminals), None) for own in keys]
    return list(zip(found, paths, strict=True))


def score_folder(
    hub: Hub, folder: EventFolder, terminals: Mapping[str, str], line: LineText | None
) -> Verdict:
    records = records_in(folder, terminals)
    with hub.scoring, naming_files_as_sent(folder):
        records.sort(key=lambda record: read_header(record[1]).start_ns or 0)  # oldest first
        return score(records, line.line if line else None, model=champion(hub))


def line_of(hub: Hub, event: EventRow) -> LineText | None:
    """The event's own line file, or else the hub's of the name that its relay gave."""
    own = hub.folder.event(event.id).line
    if own.exists():
        return read_line_text(own, LINE_FILE)
    stored = find_line(hub, event.line) if event.line else None
    return LineText.parse(stored.text, stored.name) if stored else None


def read_line_text(path: Path, source: str) -> LineText:
    return LineText.parse(decode(path.read_bytes(), source), source)


def figures_or_problem(hub: Hub, event: EventRow) -> tuple[Figures | None, str | None]:
    """The plots' data, or why there is none. A verdict is worth showing without them."""
    folder = hub.folder.event(event.id)
    if not any(folder.records.glob("*")):
        return None, "the relay has not sent its record yet"
    try:
        return _figures(hub, event, folder), None
    except InputError as error:
        return None, str(error)


def _figures(hub: Hub, event: EventRow, folder: EventFolder) -> Figures:
    """Worked out again if the files have changed, as a relay's do while they arrive."""
    stamp = _stamp(folder)
    try:
        kept = json.loads(folder.figures.read_bytes())
        if kept["stamp"] == stamp:
            return dict(kept["figures"])
    except (OSError, ValueError):
        pass
    verdict = score_folder(hub, folder, event.terminals, line_of(hub, event))
    figures = figures_of(verdict.analysis)
    keep_figures(folder, figures, stamp)
    return figures


def keep_figures(folder: EventFolder, figures: Figures, stamp: list[Any] | None = None) -> None:
    kept = {"stamp": stamp or _stamp(folder), "figures": figures}
    write_durably(folder.figures, json.dumps(kept, separators=(",", ":")).encode())


def without_folder(text: str, folder: EventFolder) -> str:
    """A message with files named as the user knows them, not by where the hub keeps them."""
    return text.replace(f"{folder.records}{os.sep}", "").replace(str(folder.records), "the files")


@contextmanager
def naming_files_as_sent(folder: EventFolder) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        source, cause = (without_folder(text, folder) for text in (error.source, error.cause))
        raise InputError(source, cause) from None


def _stamp(folder: EventFolder) -> list[Any]:
    return [FIGURES_VERSION, *([name, p.stat().st_size] for name, p in folder.files().items())]
