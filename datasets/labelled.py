"""Examples from a user's labels CSV and its records, with duplicates and conflicts left out."""

import hashlib
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

from faultcause.datasets.samples import WHOLE, Example, Examples, collect, example_of
from faultcause.datasets.settings import SETTINGS
from faultcause.datasets.workers import ordered_map
from faultcause.models import CAUSES, UNKNOWN
from faultcause.pipeline import analyse
from faultcause.pipeline.core import InputError, Line, Record
from faultcause.pipeline.formats import Row, quote, read_line, read_record, read_table

_REQUIRED, _OPTIONAL = ("record", "label", "event"), ("line", "terminal")
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class LabelledIncident:
    """Records that are scored together, as `score` would be given them."""

    event: str
    label: str
    records: tuple[tuple[str | None, Path], ...]  # each with its terminal, if the file says
    line: Path | None
    row: int  # the line of the CSV that first names it


def read_labels(path: Path) -> tuple[tuple[LabelledIncident, ...], tuple[str, ...]]:
    """What the file lists, and warnings about what was left out.

    The rows of an event that name a line or a terminal form one incident. Any other row is
    scored alone, and its event only keeps it on one side of every split.
    """
    table = read_table(path, required=_REQUIRED)
    warnings = [
        f"The column {quote(column)} is not used; is it {near[0]!r}?"
        for column in table.columns
        if column not in _OPTIONAL
        and (near := get_close_matches(column, _OPTIONAL, 1, SETTINGS.misspelt_label_likeness))
    ]
    events: dict[str, list[Row]] = {}
    for row in table.rows:
        if problem := _problem_in(row):
            warnings.append(f"Line {row.line} was left out: {problem}.")
        else:
            events.setdefault(_plain(row.cells["event"]) or row.cells["record"], []).append(row)
    listed: list[LabelledIncident] = []
    for event, rows in events.items():
        if len(labels := sorted({_label(row) for row in rows})) > 1:
            warnings.append(
                f"Conflict: event {quote(event)} is labelled {' and '.join(map(quote, labels))} "
                f"(lines {', '.join(str(row.line) for row in rows)}), so it was left out."
            )
        else:
            listed += _incidents(event, rows, path.resolve().parent)
    if table.rows and not listed:
        raise InputError(path, f"no row can be used. {warnings[-1]}")
    return tuple(listed), (*warnings, *_misspellings([item.label for item in listed]))


def _label(row: Row) -> str:
    return _plain(row.cells["label"].lower())


def _plain(name: str) -> str:
    """Names that look the same are the same, however their spaces and accents were typed."""
    return unicodedata.normalize("NFC", " ".join(name.split()))


def _problem_in(row: Row) -> str | None:
    label = _label(row)
    if not row.cells["record"]:
        return "it names no record"
    if label in ("", UNKNOWN):
        return "it has no label to learn from"
    if len(label) > SETTINGS.longest_label or not label.isprintable():
        return f"its label is not a name of up to {SETTINGS.longest_label} characters"
    return None


def _incidents(event: str, rows: Sequence[Row], folder: Path) -> list[LabelledIncident]:
    lines = {row.cells.get("line") for row in rows} - {None, ""}
    # People fill in an event's line once.
    only_line = lines.pop() if len(lines) == 1 else None
    together: dict[str | int, list[Row]] = {}
    for row in rows:
        line = row.cells.get("line") or only_line or ""
        together.setdefault(line if line or row.cells.get("terminal") else row.line, []).append(row)
    return [
        LabelledIncident(
            event,
            _label(rows[0]),
            tuple(
                (r.cells.get("terminal") or None, _path(r.cells["record"], folder)) for r in part
            ),
            _path(line_or_row, folder) if line_or_row and isinstance(line_or_row, str) else None,
            part[0].line,
        )
        for line_or_row, part in together.items()
    ]


def _path(cell: str, folder: Path) -> Path:
    """From the CSV's folder. A list made on Windows works anywhere."""
    return folder / cell.replace("\\", "/")


def _misspellings(labels: Sequence[str]) -> list[str]:
    """New causes that look like a built-in one."""
    return [
        f"{quote(label)} will be a new cause; did you mean {near[0]!r}?"
        for label in sorted(set(labels).difference(CAUSES))
        if (near := get_close_matches(label, CAUSES, 1, SETTINGS.misspelt_label_likeness))
    ]


@dataclass(frozen=True, eq=False)
class _Measured:
    listed: LabelledIncident
    fingerprints: frozenset[bytes] = frozenset()
    examples: tuple[Example, ...] = ()
    warnings: tuple[str, ...] = ()


def labelled_examples(
    path: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> tuple[Examples, tuple[str, ...]]:
    """The examples of a labels CSV, and a warning for everything that was left out.

    `workers` and `scheduler` are as for `ordered_map`; `progress` gets incidents done and in all.

    Raises:
        InputError: The file cannot be read, lacks a column, or has rows of which none is usable.
    """
    listed, warnings = read_labels(path)
    measured = []
    for item in ordered_map(
        _measure, listed, workers=workers, scheduler=scheduler, batch=SETTINGS.incidents_per_task
    ):
        measured.append(item)
        if progress:
            progress(len(measured), len(listed))
    examples, repeats = _without_repeats([item for item in measured if item.examples])
    problems = (*(warning for item in measured for warning in item.warnings), *repeats)
    if listed and not examples:
        raise InputError(path, f"none of its records can be used. {problems[0]}")
    return collect(examples), (*warnings, *problems)


def usable_examples(
    path: Path, *, workers: int | None = None, progress: Progress | None = None
) -> tuple[Examples, tuple[str, ...]]:
    """As `labelled_examples`, but a file with no rows is an `InputError` too."""
    examples, warnings = labelled_examples(path, workers=workers, progress=progress)
    if not len(examples):
        raise InputError(path, "it lists no records; add a row for each, under the header")
    return examples, warnings


def _measure(listed: LabelledIncident) -> _Measured:
    records: dict[bytes, tuple[str | None, Record]] = {}
    try:
        line = read_line(listed.line) if listed.line else None
        for terminal, path in listed.records:
            record = read_record(path)
            records.setdefault(_fingerprint(record), (terminal, record))
        examples = _whole_and_each_end(listed, list(records.values()), line)
    except InputError as error:
        return _Measured(listed, warnings=(f"Line {listed.row} was left out: {error}",))
    warnings = []
    if len(records) < len(listed.records):
        warnings.append(f"Duplicate: event {quote(listed.event)} lists one record twice.")
    if not examples:
        warnings.append(f"Line {listed.row} was left out: it has too few cycles of AC waveform.")
    return _Measured(listed, frozenset(records), examples, tuple(warnings))


def _fingerprint(record: Record) -> bytes:
    """Of the samples, so that a record is known again under another name or in a zip."""
    content = hashlib.sha256()
    for channel in record.analog:
        content.update(channel.values.tobytes())
    return content.digest()


def _whole_and_each_end(
    listed: LabelledIncident, records: Sequence[tuple[str | None, Record]], line: Line | None
) -> tuple[Example, ...]:
    """The whole incident, and each end alone as its own relay would see it."""
    names = (listed.label, listed.event, listed.event)
    whole = analyse(records, line)
    examples = [example_of(whole, *names, WHOLE)]
    ends: dict[str, set[int]] = {}
    for waveforms in whole.incident.waveforms:
        ends.setdefault(waveforms.terminal, set()).add(waveforms.record_index)
    for terminal, indices in ends.items() if examples[0] and len(ends) > 1 else ():
        alone = analyse([(terminal, records[index][1]) for index in sorted(indices)], line)
        examples.append(example_of(alone, *names, "one end") if alone.trips else None)
    return tuple(example for example in examples if example)


def _without_repeats(measured: Sequence[_Measured]) -> tuple[list[Example], list[str]]:
    """Drop copies and both sides of a conflict. Events that share a record become one group."""
    holders: dict[bytes, list[_Measured]] = {}
    group = {item.listed.event: item.listed.event for item in measured}
    dropped: set[_Measured] = set()
    warnings = []
    for item in measured:
        earlier = [other for key in sorted(item.fingerprints) for other in holders.get(key, ())]
        for other in dict.fromkeys(earlier):
            rows = f"lines {other.listed.row} and {item.listed.row}"
            if other.listed.label != item.listed.label:
                dropped |= {item, other}
                labels = f"{quote(other.listed.label)} and {quote(item.listed.label)}"
                warnings.append(f"Conflict: {rows} label one record {labels}; both were left out.")
                continue
            if item.fingerprints <= other.fingerprints:
                dropped.add(item)
            warnings.append(f"Duplicate: {rows} hold the same record; they count as one event.")
            old, new = group[item.listed.event], group[other.listed.event]
            group = {event: new if name == old else name for event, name in group.items()}
        for key in item.fingerprints:
            holders.setdefault(key, []).append(item)
    kept = [example for item in measured if item not in dropped for example in item.examples]
    return [replace(example, group=group[example.event]) for example in kept], warnings
