"""A labels CSV: which of a user's records belong together, and what caused each event."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from faultcause.models import CAUSES, UNKNOWN
from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats import Row, quote, read_table

_REQUIRED, _OPTIONAL = ("record", "label", "event"), ("line", "terminal")
_LONGEST_LABEL = 64  # a longer one is a note in the wrong column
_MISSPELT = 0.8  # the likeness at which two names are probably meant to be one


@dataclass(frozen=True)
class Labelled:
    """Records that are scored together, as `score` would be given them."""

    event: str
    label: str
    records: tuple[tuple[str | None, Path], ...]  # each with its terminal, if the file says
    line: Path | None
    row: int  # the line of the CSV that first names it


def read_labels(path: Path) -> tuple[tuple[Labelled, ...], tuple[str, ...]]:
    """What the file lists, and warnings about what was left out.

    The rows of an event that name a line or a terminal form one incident. Any other row is
    scored alone, and its event only keeps it on one side of every split.
    """
    table = read_table(path, required=_REQUIRED)
    warnings = [
        f"The column {quote(column)} is not used; is it {near[0]!r}?"
        for column in table.columns
        if column not in _OPTIONAL and (near := get_close_matches(column, _OPTIONAL, 1, _MISSPELT))
    ]
    events: dict[str, list[Row]] = {}
    for row in table.rows:
        if fault := _fault_in(row):
            warnings.append(f"Line {row.line} was left out: {fault}.")
        else:
            events.setdefault(_plain(row.cells["event"]) or row.cells["record"], []).append(row)
    listed: list[Labelled] = []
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


def _fault_in(row: Row) -> str | None:
    label = _label(row)
    if not row.cells["record"]:
        return "it names no record"
    if label in ("", UNKNOWN):
        return "it has no label to learn from"
    if len(label) > _LONGEST_LABEL or not label.isprintable():
        return f"its label is not a name of up to {_LONGEST_LABEL} characters"
    return None


def _incidents(event: str, rows: Sequence[Row], folder: Path) -> list[Labelled]:
    lines = {row.cells.get("line") for row in rows} - {None, ""}
    # People fill in an event's line once.
    only_line = lines.pop() if len(lines) == 1 else None
    together: dict[str | int, list[Row]] = {}
    for row in rows:
        line = row.cells.get("line") or only_line or ""
        together.setdefault(line if line or row.cells.get("terminal") else row.line, []).append(row)
    return [
        Labelled(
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
        if (near := get_close_matches(label, CAUSES, 1, _MISSPELT))
    ]
