"""Looks at the watched folder: which records are there, and do their files look finished?"""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats import RECORD_SUFFIXES, find_records

_CFG, _DAT, _CSV = ".cfg", ".dat", ".csv"
_LINE_ENDS = (b"\n", b"\r")
_COMPANIONS = (_DAT, ".hdr")
# No row of samples is all zeros, as it starts with its number. So many zeros at the end are space
# that a copy has reserved, as Windows does, and not filled yet.
_RESERVED_TAIL_BYTES = 4096
# At the top of a disk, and closed to all but the system.
_SYSTEM_FOLDERS = ("lost+found", "System Volume Information", "$RECYCLE.BIN")


@dataclass(frozen=True, slots=True)
class Arrival:
    """The files of one record, or one archive, as they were at a moment."""

    name: str  # of the main file, within the watched folder
    files: tuple[str, ...]  # full paths, as plain strings since a folder may hold very many
    stamp: str  # changes whenever any of them does

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(map(Path, self.files))

    def has_changed(self) -> bool:
        return _stamp(self.files) != self.stamp

    def unfinished(self) -> str | None:
        """Why the files look as if they were still being copied, if they do."""
        by_suffix = {_suffix(file): file for file in self.files}
        # A CSV alone declares no length by which its reader could tell.
        if _CSV in by_suffix and not _tail(by_suffix[_CSV]).rstrip(b"\0").endswith(_LINE_ENDS):
            return "its last line is not finished"
        if _suffix(self.name) != _CFG:
            return None
        for suffix in (_CFG, _DAT):
            if suffix not in by_suffix:
                return f"its {suffix} file has not arrived"
            if not any(_tail(by_suffix[suffix])):
                return f"its {suffix} file is not filled yet"
        return None

    def stale_half(self, earlier_stamp: str | None) -> str | None:
        """The file of a COMTRADE pair that is still an earlier record's, if only one is new."""
        shared = set(self.stamp.split()).intersection((earlier_stamp or "").split())
        stale = [s for s in (_CFG, _DAT) if any(part.startswith(s) for part in shared)]
        return stale[0] if len(stale) == 1 else None


def list_arrivals(
    watched: Path, ignored: Path, on_unreadable: Callable[[str], None]
) -> Iterator[Arrival]:
    """Every record in the folder and below it, apart from hidden ones and those in `ignored`.

    `on_unreadable` is told of each folder within that cannot be listed, and why.
    """
    try:
        folders = [("", _entries(str(watched.absolute())))]
    except OSError as error:
        raise InputError(watched, f"cannot watch this folder: {error.strerror}") from None
    while folders:
        prefix, entries = folders.pop()
        files = []
        for entry in entries:
            try:
                if entry.is_file():
                    files.append(entry.path)
                elif entry.is_dir(follow_symlinks=False) and not ignored.samefile(entry):
                    folders.append((f"{prefix}{entry.name}/", _entries(entry.path)))
            except FileNotFoundError:
                continue  # removed since it was listed
            except OSError as error:
                on_unreadable(f"{entry.path} ({error.strerror})")
        for main, group in _records(files):
            yield Arrival(prefix + main.rpartition(os.sep)[2], group, _stamp(group))


def _entries(folder: str) -> list[os.DirEntry[str]]:
    with os.scandir(folder) as entries:
        return [entry for entry in entries if not _is_hidden(entry.name)]


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name in _SYSTEM_FOLDERS


def _records(files: list[str]) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each record's main file, and all its files. A lone .dat awaits a .cfg of the same name."""
    companions = defaultdict(list)
    for file in files:
        if _suffix(file) in _COMPANIONS:
            companions[_stem(file).lower()].append(file)
    claimed = set()
    for file in files:
        if _suffix(file) == _CFG:
            claimed.add(_stem(file).lower())
            similar = companions.get(_stem(file).lower(), [])
            same_case = [other for other in similar if _stem(other) == _stem(file)]
            yield file, (file, *sorted(same_case or similar))
        elif _suffix(file) in RECORD_SUFFIXES or (
            _suffix(file) not in _COMPANIONS and _holds_records(file, _stamp([file]))
        ):
            yield file, (file,)
    for stem in companions.keys() - claimed:
        for file in companions[stem]:
            if _suffix(file) == _DAT:
                yield _stem(file) + (_CFG if file.endswith(_DAT) else _CFG.upper()), (file,)


@lru_cache(maxsize=1 << 16)
def _holds_records(file: str, _stamp: str) -> bool:
    """By its content, which is looked at again only when its stamp changes."""
    try:
        return any(find_records(file))
    except Exception:  # it has gone, or is too large to open; no foreign file may stop the agent
        return False


def _stamp(files: Iterable[str]) -> str:
    parts = []
    for file in files:
        with suppress(OSError):
            # The change time catches a copy that keeps both size and date, and a mended permission.
            status = os.stat(file)  # noqa: PTH116
            parts.append(
                f"{_suffix(file)}:{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"
            )
    return " ".join(parts)


def _tail(file: str) -> bytes:
    try:
        with Path(file).open("rb") as stream:
            stream.seek(max(0, stream.seek(0, os.SEEK_END) - _RESERVED_TAIL_BYTES))
            return stream.read(_RESERVED_TAIL_BYTES)
    except OSError:
        return b"\n"  # as if finished, so that reading the record can say what is wrong


def _suffix(file: str) -> str:
    return file[file.rfind(".") :].lower()


def _stem(file: str) -> str:
    return file[: file.rfind(".")]
