"""From a log, an archive and line files to a labels file, and the tables that go beside it."""

import csv
import io
import json
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from faultcause.pipeline.channels import match_terminal
from faultcause.pipeline.core import InputError, Line, iso_time, to_datetime
from faultcause.pipeline.formats import (
    HISTORY_COLUMNS,
    OutageLog,
    find_records,
    parse_stamp,
    read_header,
    read_sheet,
    safe_stems,
)
from faultcause.serving.archive import scan
from faultcause.serving.labelling.causes import WORDS_COLUMNS, CauseWords, read_cause_words
from faultcause.serving.labelling.matching import (
    LabelledFault,
    LogMatch,
    RecordedIncident,
    match_log,
    unique_lines,
)
from faultcause.serving.line_matching import read_lines
from faultcause.serving.storage import move_durably, safe_cell

_Rows = Iterable[Sequence[object]]
_Records = list[tuple[Path, str]]  # each with its terminal, or a blank
# What is written beside `labels.csv`, after `labels-`.
_BESIDE = {
    "words": "cause-words.csv",
    "outages": "unmatched-log.csv",
    "incidents": "unmatched-incidents.csv",
    "history": "history.csv",
    "known_faults": "known-faults",
    "scan": "scan.jsonl",
}


@dataclass(frozen=True)
class Labelling:
    match: LogMatch
    files: Mapping[str, Path]  # labels, words, outages, incidents, history, known_faults and scan
    unusable: int  # incidents with no line or no time, and files that could not be read


def label_archive(
    log: OutageLog,
    archive: Path,
    lines: Path,
    output: Path,
    *,
    words: Path | None = None,
    offset_s: float | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Labelling:
    """Scan an archive, join it to a log, and write the labels file that `retrain` takes.

    Args:
        log: From `read_outage_log`.
        archive: A folder or a zip of records. A second run scores only what has changed.
        lines: A line file, or a folder of them.
        output: The labels CSV. The other tables go beside it, and start with its name.
        words: A table of cause words; by default the one beside the output, which is kept up.
        offset_s: The recorders' clocks minus the log's, for a log too short to show it.
        overwrite: Replace an output that no earlier run wrote.
        workers: Processes to use; one for each core by default.
        progress: Called with the records done and their total.

    Raises:
        InputError: An argument is unusable, or a file cannot be written.
    """
    files = {key: output.with_name(f"{output.stem}-{name}") for key, name in _BESIDE.items()}
    files["labels"] = output
    if output.suffix.lower() != ".csv" or output.is_dir():
        raise InputError(output, "the labels are a table; name a file that ends in .csv")
    if Path(log.source).resolve() in [path.resolve() for path in files.values()]:
        raise InputError(log.source, "it would be overwritten; give the output another name")
    if output.exists() and not files["outages"].exists() and not overwrite:
        raise InputError(output, "it already exists; name another file, or give --force")
    words_path = words or files["words"]
    own = read_cause_words(words_path) if words or words_path.exists() else CauseWords()
    by_name = unique_lines(read_lines(lines))
    output.parent.mkdir(parents=True, exist_ok=True)
    scan(archive, files["scan"], lines, workers=workers, progress=progress)
    found = _Archive(archive, by_name, {path.resolve() for path in files.values()})
    incidents = list(found.incidents(files["scan"]))
    match = match_log(log, incidents, by_name.values(), own, offset_s=offset_s)

    if not words:
        _keep_up_words(words_path, match.phrases, own)
    _write_unmatched(files, log, match, found)
    history = ((iso_time(ns)[:19], line, cause) for cause, ns, line in match.history.values())
    _write(files["history"], HISTORY_COLUMNS, history)
    _write_known_faults(files["known_faults"], match.faults, found)
    _write(output, ("record", "label", "event", "line", "terminal"), _labels(output, match, found))
    return Labelling(match, {**files, "words": words_path}, len(found.unusable))


class _Archive:
    """The scan's rows as incidents, each with its records."""

    def __init__(self, archive: Path, lines: Mapping[str, Line], own_files: set[Path]) -> None:
        self.archive, self.lines, self._own_files = archive.absolute(), lines, own_files
        self.top = self.archive if archive.is_dir() else self.archive.parent
        self.records: dict[str, _Records] = {}
        self.unusable: list[tuple[dict[str, Any], str]] = []

    def incidents(self, scanned: Path) -> Iterator[RecordedIncident]:
        names = {
            os.path.relpath(path, self.top).encode(errors="backslashreplace").decode(): Path(path)
            for path in find_records(self.archive)
        }
        with scanned.open(encoding="utf-8") as file:
            for row in map(json.loads, file):
                paths = _split(row["records"], names)
                if paths and self._own_files & {paths[0].resolve(), paths[0].parent.resolve()}:
                    continue
                stamp = parse_stamp(row["time"] or "", month_first=False)
                if row["error"]:
                    self.unusable.append((row, row["error"]))
                elif not row["faults"] or row["external"]:
                    continue
                elif row["line"] not in self.lines:
                    self.unusable.append((row, f"no line: {row['warnings']}"))
                elif stamp is None or not paths:
                    self.unusable.append((row, "it has no date, or its records are gone"))
                else:
                    yield self._incident(row, stamp.time_ns, paths)

    def _incident(
        self, row: Mapping[str, Any], time_ns: int, paths: list[Path]
    ) -> RecordedIncident:
        line, key = self.lines[row["line"]], row["records"]
        headers = [read_header(path) for path in paths]
        ends = [match_terminal(each.station, line, each.cfg_station) or "" for each in headers]
        self.records[key] = list(zip(paths, ends, strict=True))
        starts = [(end, header.start_ns) for end, header in zip(ends, headers, strict=True)]
        interval = row["from"], row["low_km"], row["high_km"]
        return RecordedIncident.of(key, line, time_ns, row["fault_type"], interval, starts)

    def records_of(self, fault: LabelledFault) -> _Records:
        return [record for incident in fault.incidents for record in self.records[incident.key]]


def _split(listed: str, names: Mapping[str, Path]) -> list[Path]:
    """The records of a scan's row. A name may itself hold the separator."""
    paths, parts = [], []
    for part in listed.split("; "):
        parts.append(part)
        if path := names.get("; ".join(parts)):
            paths.append(path)
            parts = []
    return paths


def _event(fault: LabelledFault) -> str:
    """It stays the same as the log grows, since the held-out events are picked by their names."""
    first = fault.incidents[0]
    return f"{to_datetime(first.time_ns):%Y-%m-%d %H:%M:%S} {first.line}"


def _relative(path: str | Path, folder: Path) -> str:
    """From a table's folder. An apostrophe would spoil a path, so ./ keeps it from a formula."""
    try:
        text = Path(os.path.relpath(Path(path).resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        text = Path(path).resolve().as_posix()
    return text if safe_cell(text) == text else f"./{text}"


def _terminal_cell(terminal: str) -> str:
    """Blank where it would need an apostrophe; the record's station then tells."""
    return terminal if safe_cell(terminal) == terminal else ""


def _labels(output: Path, match: LogMatch, found: _Archive) -> _Rows:
    for fault in (fault for fault in match.faults if fault.cause):
        line = _relative(found.lines[fault.incidents[0].line].source, output.parent)
        for path, terminal in found.records_of(fault):
            record = _relative(path, output.parent)
            yield record, fault.cause, _event(fault), line, _terminal_cell(terminal)


def _write_known_faults(folder: Path, faults: Iterable[LabelledFault], found: _Archive) -> None:
    """One table for each line, named as its line file is."""
    rows: defaultdict[str, list[Sequence[object]]] = defaultdict(list)
    for fault in (fault for fault in faults if fault.terminal):
        place = round(fault.distance_km or 0, 3), fault.terminal
        rows[fault.incidents[0].line] += [
            (_relative(path, folder), _event(fault), _terminal_cell(terminal), *place)
            for path, terminal in found.records_of(fault)
        ]
    stems = safe_stems([Path(line.source).stem for line in found.lines.values()])
    for name, stem in zip(found.lines, stems, strict=True):
        if name in rows:
            folder.mkdir(exist_ok=True)
            header = ("record", "event", "terminal", "distance_km", "from")
            _write(folder / f"{stem}.csv", header, rows[name])
        else:  # of an earlier run, from a row that has since been corrected
            (folder / f"{stem}.csv").unlink(missing_ok=True)


def _write_unmatched(
    files: Mapping[str, Path], log: OutageLog, match: LogMatch, found: _Archive
) -> None:
    read = {outage.row for outage in log.outages}
    outages: list[tuple[Any, ...]] = [
        (each.row, iso_time(each.time_ns)[:19], each.line, " / ".join(each.causes), *why)
        for each, *why in match.unmatched_outages
    ]
    outages += [
        (p.row, "", "", "", "bad row", p.message) for p in log.problems if p.row not in read
    ]
    outages.sort(key=lambda row: row[0])
    _write(files["outages"], ("row", "time", "line", "words", "reason", "detail"), outages)
    incidents = [
        (iso_time(each.time_ns), each.line, each.fault_type, each.key, why)
        for each, why in match.unmatched_incidents
    ]
    incidents += [
        (row["time"], row["line"], row["fault_type"], row["records"], why)
        for row, why in found.unusable
    ]
    _write(files["incidents"], ("time", "line", "fault_type", "records", "reason"), incidents)


def _keep_up_words(path: Path, phrases: Iterable[str], own: CauseWords) -> None:
    """Add the log's new phrases. The user's rows and columns stay as they are."""
    header, rows, listed, at = ["words", "cause"], list[Sequence[str]](), set[str](), (0, 1)
    if path.exists():
        sheet = read_sheet(path, WORDS_COLUMNS)
        header, rows = list(sheet.headers), [row.cells for row in sheet.rows]
        listed = {sheet.text(row, "words") for row in sheet.rows}
        at = sheet.columns["words"][0].index, sheet.columns["cause"][0].index
    new = [phrase for phrase in phrases if safe_cell(phrase) not in listed]
    for phrase in new:
        cells = dict(zip(at, (phrase, own.cause(phrase)), strict=True))
        rows.append([cells.get(index, "") for index in range(len(header))])
    if new or not path.exists():
        _write(path, header, rows)


def _write(path: Path, header: Sequence[str], rows: _Rows) -> None:
    text = io.StringIO()
    csv.writer(text).writerows(map(safe_cell, row) for row in (header, *rows))
    part = path.with_name(f".{path.name}.part")
    try:
        # Without the byte-order mark, Excel reads UTF-8 as a legacy code page.
        part.write_bytes(text.getvalue().encode("utf-8-sig", errors="backslashreplace"))
        move_durably(part, path)
    except OSError as error:
        raise InputError(path, f"cannot be written ({error.strerror}); is it open?") from None
