"""A table whose headers are in people's own words, from a path or from bytes."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from faultcause.pipeline.core import InputError, unknown_name
from faultcause.pipeline.formats.files import DiskFile, File
from faultcause.pipeline.formats.tables import (
    decimal_marks,
    parse_number,
    read_sheets,
    several_sheets,
    split_rows,
)
from faultcause.pipeline.formats.text import clean_name, encoding_doubt, quote
from faultcause.pipeline.formats.utility.names import fold, words_of
from faultcause.pipeline.formats.utility.settings import SETTINGS
from faultcause.pipeline.formats.utility.units import is_unit, split_quantity
from faultcause.pipeline.formats.workbook import split_sheet_name

# Each field with a pattern for its header's words. The first that is found names a column, and of
# two columns for one field, the one with the earlier pattern comes first.
Vocabulary = Sequence[tuple[str, str]]
_Rows = list[tuple[int, list[str]]]
_AS_SHOWN = str.maketrans(
    "０１２３４５６７８９．－", "0123456789.-", "\u200b\u200e\u200f\ufeff\xad"
)


@dataclass(frozen=True)
class FileContent(File):
    """A file that is held in memory, such as an upload. `name` stands for it in messages."""

    name: str
    data: bytes

    @property
    def source(self) -> str:
        return self.name

    def size(self) -> int:
        return len(self.data)

    def head(self, length: int) -> bytes:
        return self.data[:length]

    def sibling(self, suffix: str, *, search: bool = False) -> None:
        return None


FileInput = str | os.PathLike[str] | FileContent


@dataclass(frozen=True)
class Problem:
    """Why a row could not be used. `row` counts as a spreadsheet does; None is the whole file."""

    source: str
    row: int | None
    message: str

    def __str__(self) -> str:
        return f"{self.source}{f', row {self.row}' if self.row else ''}: {self.message}"


class CellError(ValueError):
    """A cell that cannot be used. It costs its row, and not the file."""


@dataclass(frozen=True)
class Column:
    index: int
    header: str
    rank: int  # of its pattern in the vocabulary


@dataclass(frozen=True)
class SheetRow:
    number: int
    cells: Sequence[str]

    def __getitem__(self, column: Column | None) -> str:
        return self.cells[column.index] if column and column.index < len(self.cells) else ""


@dataclass(frozen=True)
class HeadedSheet:
    source: str
    title: str  # all the text above the header
    headers: Sequence[str]
    columns: Mapping[str, Sequence[Column]]  # by field, the likeliest first
    rows: Sequence[SheetRow]
    decimal_marks: frozenset[str]
    shifted: frozenset[int] = frozenset()  # the rows of a CSV that have more cells than its header
    warnings: tuple[str, ...] = ()  # of its encoding

    def column(self, field: str) -> Column | None:
        return next(iter(self.columns.get(field, ())), None)

    def text(self, row: SheetRow, field: str) -> str:
        return row[self.column(field)]

    def quantity(self, row: SheetRow, column: Column | None) -> tuple[float, str] | None:
        """A cell's number and any unit after it; None if it is blank. Raises CellError."""
        cell = row[column]
        if column is None or is_blank(cell):
            return None
        numeral, unit = split_quantity(cell)
        if (value := parse_number(numeral, self.decimal_marks)) is None:
            raise CellError(f"{quote(column.header)} is {quote(cell)}, not a clear number")
        return value, unit

    def check(self, row: SheetRow) -> None:
        if row.number in self.shifted:
            raise CellError("it has more cells than the header; put text with separators in quotes")

    def lacks(self, what: str, example: str) -> InputError:
        headers = ", ".join(quote(header) for header in self.headers[:30] if header)
        return InputError(
            self.source,
            f"no column gives {what}; its headers are {headers}. Rename one, or give "
            f"--header 'YOURS={example}'" + "".join(f"\n  {each}" for each in self.warnings),
        )


def open_input(given: FileInput) -> tuple[File, str]:
    """The file, and the sheet that a name such as `book.xlsx#2024` asks for."""
    if isinstance(given, FileContent):
        path, sheet = split_sheet_name(given.name)
        return (FileContent(str(path), given.data) if sheet else given), sheet
    path, sheet = split_sheet_name(given)
    return DiskFile(path), sheet


def encoding_warnings(source: str, data: bytes, encoding: str | None) -> tuple[str, ...]:
    """That the encoding of a text file is a guess, unless it was given."""
    doubt = None if encoding else encoding_doubt(data)
    return (f"{source}: {doubt}",) if doubt else ()


def read_sheet(
    given: FileInput,
    vocabulary: Vocabulary,
    headers: Mapping[str, str] | None = None,
    encoding: str | None = None,
) -> HeadedSheet:
    """Read the table whose header names the most fields.

    Args:
        given: A CSV file or a workbook.
        vocabulary: Fields, each with a pattern that is searched in a header's folded words.
        headers: For a header of the file, the text to read in its place.
        encoding: Of a CSV's text; it is detected if None.

    Raises:
        InputError: The file is unreadable or empty, or several sheets fit equally well.
    """
    file, wanted = open_input(given)
    data = file.read(SETTINGS.max_bytes)
    renamed = {fold(old): new for old, new in (headers or {}).items()}

    def as_meant(cells: Iterable[str]) -> list[str]:
        return [renamed.get(fold(cell), cell) for cell in cells]

    found = []
    for sheet in read_sheets(file, encoding, wanted):
        if rows := list(split_rows(sheet.text, sheet.separator, file.source)):
            top = rows[: SETTINGS.header_rows]
            fits = [len(name_columns(as_meant(cells), vocabulary)) for _, cells in top]
            found.append((max(fits), fits.index(max(fits)), sheet, rows))
    if not found:
        raise InputError(file.source, "it is empty")
    best, at, sheet, rows = max(found, key=lambda each: each[0])
    if best and len(tied := [each[2].name for each in found if each[0] == best]) > 1:
        raise several_sheets(file.source, tied)
    for old in headers or ():
        if fold(old) not in map(fold, rows[at][1]):
            raise InputError(file.source, unknown_name("header", old, filter(None, rows[at][1])))
    is_csv = sheet.marks is None
    headed = _headed(file.source, rows, at, as_meant, vocabulary, is_csv=is_csv)
    warnings = encoding_warnings(file.source, data, encoding) if is_csv else ()
    return replace(headed, warnings=warnings)


def _headed(
    source: str,
    rows: _Rows,
    at: int,
    as_meant: Callable[[Iterable[str]], list[str]],
    vocabulary: Vocabulary,
    *,
    is_csv: bool,
) -> HeadedSheet:
    header = as_meant(rows[at][1])
    body = [(number, cells) for number, cells in rows[at + 1 :] if cells != rows[at][1]]
    if body and all(is_unit(cell) for cell in body[0][1] if cell.strip("-–")):
        units = body.pop(0)[1]
        for index, unit in enumerate(units[: len(header)]):
            header[index] += f" ({unit})" if unit.strip("-–") else ""
    numerals = (split_quantity(cell)[0] for _, cells in body for cell in cells)
    return HeadedSheet(
        source,
        " ".join(cell for _, cells in rows[:at] for cell in cells),
        header,
        name_columns(header, vocabulary),
        [SheetRow(number, [tidy(cell) for cell in cells]) for number, cells in body],
        decimal_marks(numerals),
        frozenset(number for number, cells in body if is_csv and len(cells) > len(header)),
    )


def is_blank(cell: str) -> bool:
    return cell.strip("-–—?").lower() in ("", "n/a", "#n/a", "na", "null", "none", "nan")


def tidy(cell: str) -> str:
    """On one line, with single spaces and nothing that a spreadsheet does not show."""
    if cell.isascii() and cell.isprintable() and "  " not in cell:
        return cell
    shown = unicodedata.normalize("NFC", cell).translate(_AS_SHOWN)
    return " ".join(clean_name(shown).split())


def name_columns(headers: Sequence[str], vocabulary: Vocabulary) -> dict[str, list[Column]]:
    """The columns of each field, the likeliest first."""
    columns: dict[str, list[Column]] = {}
    for index, header in enumerate(headers):
        if len(header) > SETTINGS.max_header_characters:
            continue
        # DatInicioInterrupcao is three words, but kV is one.
        words = " ".join(words_of(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header)))
        for rank, (field, pattern) in enumerate(vocabulary):
            if re.search(rf"\b(?:{pattern})\b", words):
                columns.setdefault(field, []).append(Column(index, tidy(header), rank))
                break
    columns.pop("", None)  # headers that only look like a field's
    return {field: sorted(each, key=lambda column: column.rank) for field, each in columns.items()}
