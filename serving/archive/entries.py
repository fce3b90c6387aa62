"""What is known of each record before its samples are read."""

from dataclasses import dataclass
from pathlib import Path

from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats import read_header, record_files


@dataclass(frozen=True)
class Entry:
    """One record of the archive. `stamp` changes whenever its files do."""

    path: str
    stamp: str
    station: str = ""
    device: str = ""
    start_ns: int | None = None
    error: str | None = None


@dataclass(frozen=True)
class Placed:
    """An entry, and the end of a line that it was matched to."""

    entry: Entry
    terminal: str | None = None
    note: str | None = None  # why it has no line


def stamp_of(path: str) -> str:
    """The sizes and change times of a record's files."""
    try:
        stats = [Path(file).stat() for file in record_files(path)]
    except (OSError, InputError):
        return ""
    return " ".join(f"{stat.st_size}@{stat.st_mtime_ns}" for stat in stats)


def read_entry(path: str, stamp: str) -> Entry:
    """Read a record's header; a bad file gives an entry with its reason."""
    try:
        header = read_header(path)
    except Exception as error:
        return Entry(path, stamp, error=reason(error))
    return Entry(path, stamp, header.station, header.device, header.start_ns)


def reason(error: Exception) -> str:
    """Why a file failed. Even a fault of our own costs one row, not the run."""
    if isinstance(error, InputError):
        return str(error)
    return f"faultcause failed on this record, please report it: {error!r}"
