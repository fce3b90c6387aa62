"""Reads the cells of Excel and OpenDocument workbooks."""

import io
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import date, datetime, time, timedelta
from pathlib import Path

from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats.files import ZIP_MAGIC, File, ZipArchive
from faultcause.pipeline.formats.settings import MEGABYTE, SETTINGS

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_COMPOUND_MAGIC = b"\xd0\xcf\x11\xe0"  # .xls, and any workbook that has a password
_MAIN_MEMBERS = ("xl/workbook.xml", "xl/workbook.bin", "content.xml")
_EXTENT = re.compile(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,7})"')
_BYTES_A_CELL = 32  # the library holds a sheet as a full rectangle

Cells = Sequence[Sequence[object]]


def split_sheet_name(path: str | os.PathLike[str]) -> tuple[Path, str]:
    """The file and the sheet of `book.xlsx#2024`. The sheet is blank for any other path."""
    if "#" not in os.fspath(path):
        return Path(path), ""
    suffixes = "|".join(map(re.escape, WORKBOOK_SUFFIXES))
    found = re.fullmatch(rf"(?is)(.*(?:{suffixes}))#([^/]+)", os.fspath(path))
    return (Path(found[1]), found[2]) if found and not os.path.lexists(path) else (Path(path), "")


def is_workbook(file: File) -> bool:
    """Whether the content is a workbook's, whatever the suffix."""
    magic = file.head(4)
    if magic != ZIP_MAGIC:
        return magic == _COMPOUND_MAGIC
    with closing(ZipArchive(file, depth=1)) as archive:
        return any(name in archive.members for name in _MAIN_MEMBERS)


def read_workbook(file: File) -> dict[str, Cells]:
    """The rows of each visible sheet by its name, from cell A1. Formulas give saved values."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    data = file.read(SETTINGS.max_table_bytes)
    if data.startswith(ZIP_MAGIC):
        _check_size(file)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        return {
            sheet.name: book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        }
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in the library is no Exception
        cause = f"the workbook is damaged or has a password ({error}); save it again, or as CSV"
        raise InputError(file.source, cause) from None


def as_text(rows: Cells) -> Iterator[list[str]]:
    """Each cell as a CSV would best hold it: dates year first, and numbers with a point."""
    timed = {at for row in rows for at, cell in enumerate(row) if isinstance(cell, datetime)}
    for row in rows:
        yield [_cell_text(cell, at in timed) for at, cell in enumerate(row)]


def _cell_text(cell: object, among_times: bool) -> str:
    if isinstance(cell, float):
        text = f"{cell:.15g}"
        # A fourth decimal keeps 1.234 from being read as 1234 beside text with decimal commas.
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, timedelta):
        return str(cell)
    if type(cell) is date and among_times:  # the library gives midnight as a date alone
        cell = datetime.combine(cell, time())
    return str(cell).replace("\r", " ").replace("\n", " ")


def _check_size(file: File) -> None:
    """Refuse what would exhaust the memory inside the library, which would end the process."""
    with closing(ZipArchive(file, depth=1)) as archive:
        members = [m for name, m in archive.members.items() if name.endswith((".xml", ".bin"))]
        needed_bytes = sum(member.size() for member in members)
        for member in members:
            if "worksheets/" in member.name and (extent := _EXTENT.search(member.head(2048))):
                columns = sum((n - 64) * 26**at for at, n in enumerate(reversed(extent[1])))
                needed_bytes = max(needed_bytes, columns * int(extent[2]) * _BYTES_A_CELL)
    if needed_bytes > SETTINGS.max_decoded_bytes:
        raise InputError(
            file.source,
            f"its sheets would take {needed_bytes // MEGABYTE:,} MB of memory; "
            "delete stray cells far from the table, or save the sheet as CSV",
        )
