"""Safe writing: files that survive a power cut, and foreign text in databases and tables."""

import os
import tempfile
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

# Spreadsheets in East Asian locales also start a formula at the full-width forms.
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def write_durably(path: Path, data: bytes) -> None:
    """Replace a file's content in one step. Only its owner may read it."""
    handle, name = tempfile.mkstemp(dir=path.parent, prefix=".", suffix=".part")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(data)
        move_durably(Path(name), path)
    finally:
        Path(name).unlink(missing_ok=True)


def move_durably(source: Path, target: Path) -> None:
    """Rename a file within one disk, once its content has reached that disk."""
    with source.open("rb+") as file:
        os.fsync(file.fileno())
    source.replace(target)
    sync_folder(target.parent)


def sync_folder(path: Path) -> None:
    """Wait until the names in a folder have reached the disk."""
    if os.name == "posix":  # Windows cannot open a folder, and journals the rename itself
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def storable(text: str) -> str:
    """Without NUL, which PostgreSQL refuses, and the surrogates of an undecodable file name."""
    return text.replace("\0", "").encode(errors="replace").decode()


def safe_cell(value: T) -> T | str:
    """The value, behind an apostrophe if it is text that a spreadsheet could evaluate.

    Numbers pass unchanged, so pass a negative one as a number and not as its text.
    """
    if isinstance(value, str) and (
        value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(_FORMULA_STARTS)
    ):
        return f"'{value}"
    return value
