"""CSV as people and spreadsheets save it: any encoding, separator and decimal mark."""

import csv
import io
import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from faultcause.pipeline.core import InputError, unknown_name
from faultcause.pipeline.formats.files import read_bytes
from faultcause.pipeline.formats.settings import SETTINGS
from faultcause.pipeline.formats.text import decode, quote

HEAD_CHARACTERS = 1 << 16  # enough rows to tell the separator and find the header
_SEPARATORS = "\t;|,"  # in order of preference, as a comma may be a decimal mark
_GROUPING = str.maketrans("−–", "--", " \xa0\u202f\u2009'’")
_NUMERAL = re.compile(r"[-+]?[\d.,]{1,40}(?:[eE][-+]?\d{1,3})?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}


@dataclass(frozen=True)
class Row:
    """Trimmed cells by column; a cell that the row lacks is blank."""

    line: int
    cells: Mapping[str, str]


@dataclass(frozen=True)
class Table:
    source: str
    columns: tuple[str, ...]  # in lower case, with _ for spaces
    rows: tuple[Row, ...]
    decimal_marks: frozenset[str]

    def number(self, row: Row, column: str) -> float | None:
        """A cell's value, or None if it is blank. Raises InputError if it is anything else."""
        cell = row.cells.get(column, "")
        value = parse_number(cell, self.decimal_marks)
        if cell and value is None:
            raise not_a_number(self.source, row.line, column, cell)
        return value


def read_table(
    path: str | os.PathLike[str], *, required: Sequence[str] = (), encoding: str | None = None
) -> Table:
    """Read a table, skipping blank rows and any title above the header.

    Args:
        path: A CSV file.
        required: Columns that must be there. The header is the first row that has them.
        encoding: Of the text; it is detected if None.

    Raises:
        InputError: If the file is unreadable, lacks a required column or has a ragged row.
    """
    source = os.fspath(path)
    text = decode_table(read_bytes(path, SETTINGS.max_table_bytes), source, encoding)
    rows = list(split_rows(text, find_separator(text), source))
    if not rows:
        raise InputError(source, "it is empty")
    at = _header_index([cells for _, cells in rows[:50]], required)
    columns = _column_names(rows[at][1])
    if missing := [name for name in required if name not in columns]:
        hint = unknown_name("column", missing[0], filter(None, columns)).partition("; ")[2]
        raise InputError(
            source, f"it has no column {missing[0]!r} ({hint.replace('did you mean', 'is it')})"
        )
    if twice := [name for name, count in Counter(columns).items() if name and count > 1]:
        raise InputError(source, f"two columns are named {quote(twice[0])}; rename one")
    body = []
    for line, cells in rows[at + 1 :]:
        if len(cells) > len(columns):
            cause = f"line {line} has more cells than the header; put such text in quotes"
            raise InputError(source, cause)
        padded = [*cells, *[""] * (len(columns) - len(cells))]
        body.append(Row(line, {n: cell for n, cell in zip(columns, padded, strict=True) if n}))
    marks = decimal_marks(cell for row in body for cell in row.cells.values())
    return Table(source, tuple(filter(None, columns)), tuple(body), marks)


def decode_table(data: bytes, source: str, encoding: str | None) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(source, "this is a workbook, not CSV; save the sheet as CSV")
    return decode(data, source, encoding)


def find_separator(text: str) -> str:
    """The separator that splits most of the first lines into equally many cells."""
    if stated := re.match(r'"?sep=([\t;|,])', text):
        return stated[1]
    lines = re.sub(r'"[^"]*"', "", text[:HEAD_CHARACTERS]).split("\n")[:200]

    def lines_alike(separator: str) -> int:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        return max(counts.values(), default=0)

    best = max(_SEPARATORS, key=lines_alike)
    return best if lines_alike(best) else ","


def split_rows(text: str, separator: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank with its line number, trimmed and without empty last cells."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    has_odd_quote = text.count('"') % 2
    try:
        for raw in reader:
            if has_odd_quote and any("\n" in cell for cell in raw):
                raise csv.Error
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not (reader.line_num == 1 and cells[0].startswith("sep=")):
                yield reader.line_num, cells
    except csv.Error:
        cause = f"a quotation mark on or before line {reader.line_num} is never closed"
        raise InputError(source, cause) from None


def decimal_marks(cells: Iterable[str]) -> frozenset[str]:
    """The marks that some cell shows to be decimal; 1,234 and 1.234 show nothing."""
    marks = set()
    for cell in cells:
        numeral = cell.translate(_GROUPING)
        mark = "," if numeral.rfind(",") > numeral.rfind(".") else "."
        if mark not in marks and numeral.count(mark) == 1 and _NUMERAL.fullmatch(numeral):
            marks |= set() if _GROUPED[mark].fullmatch(numeral) else {mark}
    return frozenset(marks)


def parse_number(cell: str, marks: frozenset[str]) -> float | None:
    """A finite number, or None. `marks` are the file's decimal marks, which settle 1,234."""
    numeral = cell if cell.isascii() and " " not in cell and "'" not in cell else _ungroup(cell)
    if not _NUMERAL.fullmatch(numeral):
        return None
    last = "," if numeral.rfind(",") > numeral.rfind(".") else "."
    other = "." if last == "," else ","
    if _GROUPED[last].fullmatch(numeral) and last not in marks:
        if other in marks or numeral.count(last) > 1:
            numeral = numeral.replace(last, "")
        elif last == ",":
            return None
    elif other in numeral:
        if not _GROUPED[other].fullmatch(numeral.rpartition(last)[0]):
            return None
        numeral = numeral.replace(other, "")
    try:
        value = float(numeral.replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def not_a_number(source: str, line: int, column: str, cell: str) -> InputError:
    return InputError(
        source,
        f"line {line}, column {quote(column)}: {quote(cell)} is not clearly a number; "
        "write it plainly, as in -1234.5",
    )


def _ungroup(cell: str) -> str:
    """Without spaces or apostrophes between thousands; "1 2" stays no number."""
    return re.sub(r"(?<=\d)[ \xa0\u202f\u2009'’](?=\d{3}(?!\d))", "", cell).replace("−", "-")


def _column_names(cells: Iterable[str]) -> list[str]:
    return ["_".join(cell.casefold().split()) for cell in cells]


def _header_index(rows: list[list[str]], required: Sequence[str]) -> int:
    if required:
        found = [len(set(required) & set(_column_names(cells))) for cells in rows]
        if max(found):
            return found.index(max(found))
    filled = [sum(map(bool, cells)) for cells in rows]
    usual = Counter(filled).most_common(1)[0][0]
    return next(index for index, count in enumerate(filled) if count >= usual)
