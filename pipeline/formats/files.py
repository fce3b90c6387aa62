"""Files on disk and inside zips behind one interface, so that no reader tells them apart."""

import io
import os
import stat
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO

from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats.settings import MEGABYTE, SETTINGS

ZIP_SUFFIXES = (".zip", ".zic")
ZIP_MAGIC = b"PK\x03\x04"


class File(ABC):
    """Bytes with a name."""

    @property
    @abstractmethod
    def source(self) -> str:
        """Its name in messages, which `read_record` also takes."""

    @property
    def suffix(self) -> str:
        return _split_suffix(self.source)[1]

    @abstractmethod
    def size(self) -> int:
        """Its length in bytes, unzipped."""

    @abstractmethod
    def head(self, length: int) -> bytes:
        """Its first bytes."""

    @abstractmethod
    def sibling(self, suffix: str, *, search: bool = False) -> "File | None":
        """The file beside it with the same stem and this lower-case suffix, in any case.

        With `search`, the stem's case may differ too. That lists the folder, so it is slow.
        """

    def read(self, limit: int = SETTINGS.max_data_bytes) -> bytes:
        if (size := self.size()) > limit:
            raise InputError(
                self.source,
                f"its {size // MEGABYTE:,} MB are over the limit of {limit // MEGABYTE:,} MB "
                "for this kind of file; export a shorter time or fewer channels",
            )
        return self.head(size)


class DiskFile(File):
    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def source(self) -> str:
        return str(self.path)

    def size(self) -> int:
        return self._size

    @cached_property
    def _size(self) -> int:
        with self._reporting():
            status = self.path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(self.source, "this is a folder; name a file in it")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(self.source, "this is a pipe or a device; save it as a file first")
        return status.st_size

    def head(self, length: int) -> bytes:
        length = min(length, self.size())
        return self._start[:length] if length <= SETTINGS.recognition_bytes else self._read(length)

    @cached_property
    def _start(self) -> bytes:
        """Several tests look at it, and on a network share each opening is slow."""
        return self._read(min(SETTINGS.recognition_bytes, self.size()))

    def _read(self, length: int) -> bytes:
        with self._reporting(), self.path.open("rb") as stream:
            return stream.read(length)

    def sibling(self, suffix: str, *, search: bool = False) -> "DiskFile | None":
        stem = _split_suffix(self.path.name)[0]
        same_case = suffix.upper() if self.path.suffix.isupper() else suffix
        with self._reporting():
            for spelling in (same_case, same_case.swapcase(), suffix.title()):
                if (path := self.path.with_name(stem + spelling)).is_file():
                    return DiskFile(path)
            listed = self.path.parent.iterdir() if search else ()
            found = [path for path in listed if path.name.casefold() == (stem + suffix).casefold()]
        return DiskFile(min(found)) if found else None

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise InputError(self.source, "there is no such file; check the path") from None
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(self.source, f"it cannot be read ({reason})") from None


class ZipArchive:
    """An open zip. Nothing is ever extracted to disk."""

    def __init__(self, file: File, depth: int | None = None) -> None:
        self.file = file
        self.depth: int = depth or (file.archive.depth + 1 if isinstance(file, ZipMember) else 1)
        if self.depth > SETTINGS.max_zip_depth:
            raise InputError(file.source, "it is zipped too many times over; unzip it first")
        file.size()
        stream: Path | IO[bytes]
        stream = file.path if isinstance(file, DiskFile) else io.BytesIO(file.read())
        with _reporting_zip(file.source):
            self.zip = zipfile.ZipFile(stream)
        named = {info.filename.replace("\\", "/"): info for info in self.zip.infolist()}
        self.members = {
            name: ZipMember(self, name, named[name])
            for name in sorted(named)
            if not name.endswith("/") and not is_hidden(name.rpartition("/")[2])
        }
        self.folded = {name.casefold(): member for name, member in self.members.items()}

    def close(self) -> None:
        self.zip.close()


class ZipMember(File):
    def __init__(self, archive: ZipArchive, name: str, info: zipfile.ZipInfo) -> None:
        self.archive, self.name, self.info = archive, name, info

    @property
    def source(self) -> str:
        return f"{self.archive.file.source}/{self.name}"

    def size(self) -> int:
        return self.info.file_size

    def head(self, length: int) -> bytes:
        if self.info.flag_bits & 1:
            raise InputError(self.source, "it is protected by a password; unzip it first")
        # Only these two are unpacked a bounded piece at a time, whatever size the zip claims.
        if self.info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(self.source, "it is not compressed with Deflate; unzip it first")
        with _reporting_zip(self.source), self.archive.zip.open(self.info) as stream:
            return stream.read(length)

    def sibling(self, suffix: str, *, search: bool = False) -> "ZipMember | None":
        name = _split_suffix(self.name)[0] + suffix
        return self.archive.members.get(name) or self.archive.folded.get(name.casefold())


def required_sibling(file: File, suffix: str) -> File:
    """The sibling without which a file cannot be read."""
    if (found := file.sibling(suffix, search=True)) is None:
        raise InputError(
            file.source, f"there is no {suffix} file of the same name beside it; copy both files"
        )
    return found


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """The file's content. Raises InputError if it is unreadable or has over `limit` bytes."""
    with reporting_memory(path):
        return DiskFile(Path(path)).read(limit)


@contextmanager
def reporting_memory(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn running out of memory into one message about the file."""
    try:
        yield
    except MemoryError:
        cause = "there is not enough memory to read it; close other programs, or export less"
        raise InputError(path, cause) from None


def is_hidden(name: str) -> bool:
    """Dot files, which include the `._x.cfg` shadows that macOS adds to zips and memory sticks."""
    return name.startswith((".", "~$"))  # the second is the lock file of an open workbook


def _split_suffix(name: str) -> tuple[str, str]:
    stem, dot, suffix = name.rpartition(".")
    return (stem, f".{suffix.lower()}") if dot and "/" not in suffix else (name, "")


@contextmanager
def _reporting_zip(source: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except PermissionError as error:
        raise InputError(source, f"it cannot be read ({error.strerror})") from None
    except Exception as error:  # zipfile lets through whatever its parsers and zlib raise
        cause = f"the zip is damaged or cut short ({error}); fetch it again"
        raise InputError(source, cause) from None
