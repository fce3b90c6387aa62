"""From a path to a record: finds the file, in a zip if need be, and hands it to its format."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from faultcause.pipeline.core import InputError, Record, RecordHeader
from faultcause.pipeline.formats.comtrade import (
    read_cff,
    read_cff_header,
    read_cfg,
    read_cfg_header,
)
from faultcause.pipeline.formats.files import (
    ZIP_SUFFIXES,
    DiskFile,
    File,
    ZipArchive,
    is_hidden,
    required_sibling,
)
from faultcause.pipeline.formats.sel import read_cev
from faultcause.pipeline.formats.waveform_table import is_waveform_csv, read_csv

PathName = str | os.PathLike[str]


@dataclass(frozen=True)
class Format:
    """How to read one kind of file. Readers take the file and the user's encoding, if any."""

    read: Callable[[File, str | None], Record]
    # A short cut to the header; where there is none, or it gives None, the whole record is read.
    read_header: Callable[[File, str | None], RecordHeader | None] | None = None
    companions: tuple[str, ...] = ()  # suffixes of the other files of a record
    recognise: Callable[[File], bool] | None = None  # where other files share the suffix


FORMATS = {
    ".cfg": Format(read_cfg, read_cfg_header, (".dat", ".hdr", ".inf")),
    ".cff": Format(read_cff, read_cff_header),
    ".cev": Format(read_cev),
    ".csv": Format(read_csv, recognise=is_waveform_csv),
}
RECORD_SUFFIXES = frozenset([*FORMATS, *ZIP_SUFFIXES])
_MAIN_SUFFIX = {other: suffix for suffix, kind in FORMATS.items() for other in kind.companions}


def read_record(path: PathName, *, encoding: str | None = None) -> Record:
    """Read a fault record into primary volts and amperes. Small flaws go into its `warnings`.

    Args:
        path: Any file of the record, a zip of one record, or a member, as in `all.zip/north.cfg`.
        encoding: Of the text; it is detected if None.

    Raises:
        InputError: If the file cannot be used.
    """
    with ExitStack() as stack:
        file = _main_file(Path(path), stack)
        return replace(FORMATS[file.suffix].read(file, encoding), source=os.fspath(path))


def read_header(path: PathName, *, encoding: str | None = None) -> RecordHeader:
    """Read a record's station and times, if possible without decoding its samples.

    The arguments and errors are those of `read_record`.
    """
    with ExitStack() as stack:
        file = _main_file(Path(path), stack)
        kind = FORMATS[file.suffix]
        if kind.read_header and (header := kind.read_header(file, encoding)):
            return header
        record = kind.read(file, encoding)
    return RecordHeader(
        record.station, record.device, record.start_ns, record.duration_s, record.utc_offset_s
    )


def record_files(path: PathName) -> tuple[Path, ...]:
    """The files on disk that make up a record, the main one first. A zip is one file."""
    file, inner = _split_at_zip(Path(path))
    if inner or file.suffix in ZIP_SUFFIXES:
        return (file.path,)
    if file.suffix in _MAIN_SUFFIX:
        file = file.sibling(_MAIN_SUFFIX[file.suffix], search=True) or file
    suffixes = FORMATS[file.suffix].companions if file.suffix in FORMATS else ()
    # Only the first companion is vital, so only it is worth listing a large folder for.
    found = [file.sibling(suffix, search=suffix == suffixes[0]) for suffix in suffixes]
    return (file.path, *(other.path for other in found if other))


def find_records(path: PathName) -> Iterator[str]:
    """Name every record under the folder or in the zip at `path`, in order and lazily.

    A zip of one record goes by its own name. A file that cannot be opened is named too, so that
    `read_record` reports it. Raises InputError if `path` does not exist.
    """
    root = Path(path)
    if root.is_dir():
        return _walk(root, frozenset())
    DiskFile(root).size()
    return _names(DiskFile(root))


def _walk(folder: Path, ancestors: frozenset[Path]) -> Iterator[str]:
    if (real := folder.resolve()) in ancestors:  # a link back up the tree
        return
    try:
        with os.scandir(folder) as entries:
            listed = sorted((e.name, e.is_dir()) for e in entries if not is_hidden(e.name))
    except OSError:
        yield str(folder)
        return
    for name, is_folder in listed:
        if is_folder:
            yield from _walk(folder / name, ancestors | {real})
        else:
            yield from _names(DiskFile(folder / name))


def _names(file: File) -> Iterator[str]:
    try:
        if file.suffix in ZIP_SUFFIXES:
            with closing(ZipArchive(file)) as archive:
                names = [name for member in archive.members.values() for name in _names(member)]
            yield from [file.source] if len(names) == 1 else names
        elif _is_record(file):
            yield file.source
    except InputError:
        yield file.source


def _is_record(file: File) -> bool:
    kind = FORMATS.get(file.suffix)
    return kind is not None and (kind.recognise is None or kind.recognise(file))


def _split_at_zip(path: Path) -> tuple[DiskFile, str]:
    """The file on disk, and the rest of the path inside it."""
    for parent in path.parents:
        if parent.suffix.lower() in ZIP_SUFFIXES and os.path.isfile(parent):  # noqa: PTH113
            return DiskFile(parent), path.relative_to(parent).as_posix()
    return DiskFile(path), ""


def _main_file(path: Path, stack: ExitStack) -> File:
    file: File
    file, inner = _split_at_zip(path)
    while file.suffix in ZIP_SUFFIXES:
        archive = stack.enter_context(closing(ZipArchive(file)))
        file, inner = _member(archive, inner) if inner else (_only_record(archive), "")
    file.size()
    if file.suffix in _MAIN_SUFFIX:
        return required_sibling(file, _MAIN_SUFFIX[file.suffix])
    if file.suffix not in FORMATS:
        known = ", ".join([*FORMATS, *ZIP_SUFFIXES])
        raise InputError(file.source, f"this is not a kind of record that can be read: {known}")
    return file


def _member(archive: ZipArchive, inner: str) -> tuple[File, str]:
    """The member that a path inside a zip starts with, and the rest of the path."""
    for name, member in archive.members.items():
        relative = Path(name.lstrip("/")).as_posix()
        if inner == relative or (
            member.suffix in ZIP_SUFFIXES and inner.startswith(f"{relative}/")
        ):
            return member, inner[len(relative) + 1 :]
    raise InputError(archive.file.source, f"it holds no file named {inner!r}")


def _only_record(archive: ZipArchive) -> File:
    members = archive.members.values()
    found = [member for member in members if any(_names(member))]
    if len(found) == 1:
        return found[0]
    if not found:
        raise InputError(archive.file.source, f"it holds no record ({', '.join(FORMATS)})")
    listed = ", ".join(repr(member.name) for member in islice(found, 5))
    raise InputError(
        archive.file.source,
        f"it holds {len(found)} records ({listed}{', …' * (len(found) > 5)}); "
        f"name one, as in {found[0].source!r}",
    )
