"""Tables as people save them: CSV in any encoding, separator and decimal mark, or a workbook."""

import csv
import io
import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

from faultcause.pipeline.core import InputError, frozen, unknown_name
from faultcause.pipeline.formats.files import DiskFile, File, reporting_memory
from faultcause.pipeline.formats.settings import SETTINGS
from faultcause.pipeline.formats.text import decode, quote
from faultcause.pipeline.formats.workbook import (
    as_text,
    is_workbook,
    read_workbook,
    split_sheet_name,
)

HEAD_CHARACTERS = 1 << 16  # enough rows to tell the separator and find the header
_SEPARATORS = "\t;|,"  # in order of preference, as a comma may be a decimal mark
_GROUPING = str.maketrans("−–", "--", " \xa0\u202f\u2009'’")
_NUMERAL = re.compile(r"[-+]?[\d.,]{1,40}(?:[eE][-+]?\d{1,3})?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}


@frozen()
class Row:
    """Trimmed cells by column; a cell that the row lacks is blank."""

    line: int
    cells: Mapping[str, str]


@frozen()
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


@frozen()
class Sheet:
    """A CSV file, or one sheet of a workbook written out as CSV."""

    name: str  # blank for a CSV file
    text: str
    separator: str
    marks: frozenset[str] | None = None  # in a workbook, the decimal marks of its text cells


def read_table(
    path: str | os.PathLike[str],
    *,
    required: Sequence[str] = (),
    expected: Sequence[str] = (),
    encoding: str | None = None,
) -> Table:
    """Read a table, skipping blank rows and any title above the header.

    Args:
        path: A CSV file or a workbook. `book.xlsx#2024` names one sheet.
        required: Columns that must be there and not empty, in lower case with _ for spaces.
        expected: Other likely columns. The sheet and the header row that have the most of the
            two kinds are used; with neither, the header is the first full row.
        encoding: Of a CSV's text; it is detected if None.

    Raises:
        InputError: If the file is unreadable, a required column is absent or empty, a row is
            longer than the header, or several sheets fit equally well.
    """
    source, names = os.fspath(path), {*required, *expected}
    with reporting_memory(path):
        book, wanted = split_sheet_name(path)
        fitting = []
        for sheet in read_sheets(DiskFile(book), encoding, wanted):
            if rows := list(split_rows(sheet.text, sheet.separator, source)):
                rows = rows[_header_index([cells for _, cells in rows[:50]], names) :]
                header = _column_names(rows[0][1])
                fit = len(names.intersection(header)), len(rows) > 1, len(header) > 1
                fitting.append((fit, sheet, rows))
        if not fitting:
            raise InputError(source, "it is empty")
        best, sheet, rows = max(fitting, key=lambda found: found[0])
        tied = [other.name for fit, other, _ in fitting if fit == best]
        if len(tied) > 1 and set(required) <= set(_column_names(rows[0][1])):
            raise several_sheets(source, tied)
        return _table(source, rows, required, sheet.marks)


def _table(
    source: str,
    rows: list[tuple[int, list[str]]],
    required: Sequence[str],
    marks: frozenset[str] | None,
) -> Table:
    """`rows` start with the header."""
    columns = _column_names(rows[0][1])
    if missing := [name for name in required if name not in columns]:
        hint = unknown_name("column", missing[0], filter(None, columns)).partition("; ")[2]
        raise InputError(
            source, f"it has no column {missing[0]!r} ({hint.replace('did you mean', 'is it')})"
        )
    if twice := [name for name, count in Counter(columns).items() if name and count > 1]:
        raise InputError(source, f"two columns are named {quote(twice[0])}; rename one")
    body = []
    for line, cells in rows[1:]:
        # In a CSV, an unquoted separator has shifted the cells. In a workbook it is a side note.
        if len(cells) > len(columns) and marks is None:
            cause = f"line {line} has more cells than the header; put such text in quotes"
            raise InputError(source, cause)
        named = zip(columns, [*cells, *[""] * len(columns)], strict=False)
        body.append(Row(line, {name: cell for name, cell in named if name}))
    body = [row for row in body if marks is None or any(row.cells.values())]
    for name in required:
        if body and not any(row.cells[name] for row in body):
            hint = "" if marks is None else ", or save the workbook again if it holds formulas"
            raise InputError(source, f"the column {name!r} is empty; fill it in{hint}")
    if marks is None:
        marks = decimal_marks(cell for row in body for cell in row.cells.values())
    return Table(source, tuple(filter(None, columns)), tuple(body), marks)


def read_sheets(file: File, encoding: str | None, wanted: str = "") -> list[Sheet]:
    """A CSV file as one sheet; or a workbook's sheets, or only the `wanted` one."""
    if not is_workbook(file):
        text = decode(file.read(SETTINGS.max_table_bytes), file.source, encoding)
        return [Sheet("", text, find_separator(text))]
    book = read_workbook(file)
    if wanted and wanted not in book:
        raise InputError(file.source, unknown_name("sheet", wanted, book))
    sheets = []
    for name in [wanted] if wanted else book:
        stream = io.StringIO()
        csv.writer(stream, delimiter="\t", lineterminator="\n").writerows(as_text(book[name]))
        texts = (cell for row in book[name] for cell in row if cell and isinstance(cell, str))
        sheets.append(Sheet(name, stream.getvalue(), "\t", decimal_marks(texts)))
    return sheets


def several_sheets(source: str, names: Sequence[str]) -> InputError:
    listed = ", ".join(map(quote, names[:5]))
    cause = f"{len(names)} sheets could be meant ({listed}); name one, as in '{source}#{names[0]}'"
    return InputError(source, cause)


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
            cells = [cell.strip("\x00").strip() for cell in raw]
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


def _header_index(rows: list[list[str]], names: set[str]) -> int:
    found = [len(names.intersection(_column_names(cells))) for cells in rows]
    if max(found):
        return found.index(max(found))
    filled = [sum(map(bool, cells)) for cells in rows]
    usual = Counter(filled).most_common(1)[0][0]
    return next(index for index, count in enumerate(filled) if count >= usual)
