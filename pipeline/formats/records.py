"""From a path to a record: finds the file, in a zip if need be, and hands it to its format.

A format is known by the file's content. The suffix says which format to try first, and whose
message to give when none fits.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from faultcause.pipeline import formats
from faultcause.pipeline.core import InputError, Record, RecordHeader, one_blas_thread
from faultcause.pipeline.formats import comtrade, sel
from faultcause.pipeline.formats.files import (
    ZIP_MAGIC,
    ZIP_SUFFIXES,
    DiskFile,
    File,
    ZipArchive,
    is_hidden,
    reporting_memory,
    required_sibling,
)
from faultcause.pipeline.formats.settings import SETTINGS
from faultcause.pipeline.formats.text import wide_encoding
from faultcause.pipeline.formats.workbook import WORKBOOK_SUFFIXES, is_workbook, split_sheet_name

PathName = str | os.PathLike[str]


class Format(NamedTuple):
    """How to read one kind of file. Readers take the file and the user's encoding, if any."""

    read: Callable[[File, str | None], Record]
    recognise: Callable[[str], bool]  # from the start of the file, as text
    # A short cut to the header; where there is none, or it gives None, the whole record is read.
    read_header: Callable[[File, str | None], RecordHeader | None] | None = None


# By the usual suffix. Tables are not here, as only their rows tell a record from a list or a log.
# The rarer readers are called through lambdas, so that they are imported only for their files.
FORMATS = {
    ".cff": Format(comtrade.read_cff, comtrade.is_cff, comtrade.read_cff_header),
    ".cev": Format(lambda *file: sel.read_cev(*file), lambda head: sel.is_cev(head)),
    ".eve": Format(lambda *file: sel.read_text_event(*file), lambda head: sel.is_text_event(head)),
    ".cfg": Format(comtrade.read_cfg, comtrade.is_cfg, comtrade.read_cfg_header),
}
_TABLE = Format(lambda *file: formats.read_waveform_table(*file), lambda _: False)
_TABLE_SUFFIXES = (".csv", *WORKBOOK_SUFFIXES)
_CFG_COMPANIONS = (".dat", ".hdr", ".inf")
# Backups and copies under way, which a search must not take for a second record.
_COPY_SUFFIXES = (".bak", ".old", ".orig", ".tmp", ".part", ".partial", ".filepart", ".crdownload")
_OTHER_ARCHIVES = (b"Rar!", b"7z\xbc\xaf", b"\x1f\x8b")
_KNOWN = "COMTRADE, a SEL event, or a table of waveforms"
RECORD_SUFFIXES = frozenset([*FORMATS, ".csv", *ZIP_SUFFIXES])


@one_blas_thread()
def read_record(path: PathName, *, encoding: str | None = None) -> Record:
    """Read a fault record into primary volts and amperes. Small flaws go into its `warnings`.

    Args:
        path: Any file of the record, a zip of one record, a member as in `all.zip/north.cfg`,
            or a sheet as in `waves.xlsx#North`.
        encoding: Of the text; it is detected if None.

    Raises:
        InputError: If the file cannot be used, or does not fit in the memory.
    """
    with ExitStack() as stack, reporting_memory(path):
        file, kind = _open(path, stack)
        return replace(kind.read(file, encoding), source=os.fspath(path))


def read_header(path: PathName, *, encoding: str | None = None) -> RecordHeader:
    """Read a record's station and times, if possible without decoding its samples.

    The arguments and errors are those of `read_record`.
    """
    with ExitStack() as stack, reporting_memory(path):
        file, kind = _open(path, stack)
        if kind.read_header and (header := kind.read_header(file, encoding)):
            return header
        record = kind.read(file, encoding)
    return RecordHeader(
        record.station,
        record.device,
        record.start_ns,
        record.duration_s,
        record.utc_offset_s,
        record.cfg_station,
    )


def record_content(path: PathName) -> dict[str, bytes]:
    """The files of the record at `path` by name, taken out of any zip.

    Raises:
        InputError: A file cannot be read.
    """
    book, sheet = split_sheet_name(path)
    with ExitStack() as stack, reporting_memory(path):
        file = DiskFile(book) if sheet else _main_file(path, stack)
        suffixes = _CFG_COMPANIONS if file.suffix == ".cfg" else ()
        files = [file, *(file.sibling(suffix, search=True) for suffix in suffixes)]
        return {Path(each.source).name: each.read() for each in files if each}


def record_files(path: PathName) -> tuple[Path, ...]:
    """The files on disk that make up the record at `path`, the main one first. A zip is one."""
    file, _ = _split_at_zip(Path(path))
    if file.suffix in _CFG_COMPANIONS:
        file = file.sibling(".cfg", search=True) or file
    if file.suffix != ".cfg":
        return (file.path,)
    # Only the data are vital, so only they are worth listing a large folder for.
    found = [file.sibling(suffix, search=suffix == ".dat") for suffix in _CFG_COMPANIONS]
    return (file.path, *(other.path for other in found if other))


def find_records(path: PathName) -> Iterator[str]:
    """Name every record under the folder or in the zip at `path`, in order and lazily.

    A zip of one record goes by its own name. A file with a record's suffix is named even if it
    cannot be opened, so that `read_record` reports it. Any other file is named only if its content
    is a record's. Raises InputError if `path` does not exist.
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
    configured = {name[:-4].casefold() for name, _ in listed if name.lower().endswith(".cfg")}
    for name, is_folder in listed:
        if is_folder:
            yield from _walk(folder / name, ancestors | {real})
        elif name[-4:].lower() not in _CFG_COMPANIONS or name[:-4].casefold() not in configured:
            yield from _names(DiskFile(folder / name))


def _names(file: File) -> Iterator[str]:
    """The records in a file: itself, none, or the members of a zip."""
    if file.suffix in _COPY_SUFFIXES or file.source.endswith("~"):
        return
    try:
        if file.suffix in FORMATS:
            yield file.source
        elif _is_zip(file):
            with closing(ZipArchive(file)) as archive:
                names = [name for member in archive.members.values() for name in _names(member)]
            yield from [file.source] if len(names) == 1 else names
        elif not _configuration_of(file) and _is_record(file):
            yield file.source
    except InputError:
        if file.suffix in RECORD_SUFFIXES:
            yield file.source


def _is_record(file: File) -> bool:
    kind = _recognised(file)
    if kind is FORMATS[".cfg"]:  # under another suffix, it is most often a copy kept for reading
        return bool(file.sibling(".dat")) and not file.sibling(".cfg")
    return kind is not None or formats.is_waveform_table(file)


def _recognised(file: File) -> Format | None:
    """The format that the content shows, if it is not a table."""
    data = file.head(SETTINGS.recognition_bytes).replace("\xa0".encode(), b" ")
    head = data.decode(wide_encoding(data) or "latin-1", errors="replace").replace("\r", "\n")
    hinted = [FORMATS[file.suffix]] if file.suffix in FORMATS else []
    return next((kind for kind in (*hinted, *FORMATS.values()) if kind.recognise(head)), None)


def _is_zip(file: File) -> bool:
    if file.head(len(ZIP_MAGIC)) == ZIP_MAGIC:
        return not is_workbook(file)
    return file.suffix in ZIP_SUFFIXES and not _recognised(file)  # so that its damage is told


def _configuration_of(file: File) -> File | None:
    return file.sibling(".cfg") if file.suffix in _CFG_COMPANIONS else None


def _split_at_zip(path: Path) -> tuple[DiskFile, str]:
    """The file on disk, and the rest of the path inside it."""
    if not os.path.lexists(path):
        for parent in path.parents:
            if os.path.isfile(parent):  # noqa: PTH113
                return DiskFile(parent), path.relative_to(parent).as_posix()
    return DiskFile(path), ""


def _open(path: PathName, stack: ExitStack) -> tuple[File, Format]:
    """The record's main file and its format."""
    book, sheet = split_sheet_name(path)
    if sheet:
        return DiskFile(book), _TABLE._replace(
            read=partial(formats.read_waveform_table, sheet=sheet)
        )
    file = _main_file(path, stack)
    if kind := _recognised(file) or FORMATS.get(file.suffix):
        return file, kind
    if file.suffix in _TABLE_SUFFIXES or formats.is_waveform_table(file):
        return file, _TABLE
    if file.suffix in _CFG_COMPANIONS:
        return required_sibling(file, ".cfg"), FORMATS[".cfg"]
    if file.head(4).startswith(_OTHER_ARCHIVES):
        raise InputError(file.source, "of archives, only zips are read; unpack it first")
    raise InputError(file.source, f"this is not a kind of record that can be read: {_KNOWN}")


def _main_file(path: PathName, stack: ExitStack) -> File:
    file: File
    file, inner = _split_at_zip(Path(path))
    while inner or _is_zip(file):
        archive = stack.enter_context(closing(ZipArchive(file)))
        file, inner = _member(archive, inner) if inner else (_only_record(archive), "")
    return _configuration_of(file) or file


def _member(archive: ZipArchive, inner: str) -> tuple[File, str]:
    """The member that a path inside a zip starts with, and the rest of the path."""
    for name, member in archive.members.items():
        relative = Path(name.lstrip("/")).as_posix()
        if inner == relative or inner.startswith(f"{relative}/"):
            return member, inner[len(relative) + 1 :]
    raise InputError(archive.file.source, f"it holds no file named {inner!r}")


def _only_record(archive: ZipArchive) -> File:
    found = [member for member in archive.members.values() if any(_names(member))]
    # Beside one record, printouts and workbooks are taken to be that record again.
    main = [m for m in found if m.suffix in RECORD_SUFFIXES - {".eve"}]
    if len(main or found) == 1:
        return (main or found)[0]
    if not found:
        raise InputError(archive.file.source, f"it holds no record ({_KNOWN})")
    listed = ", ".join(repr(member.name) for member in islice(found, 5))
    raise InputError(
        archive.file.source,
        f"it holds {len(found)} records ({listed}{', …' * (len(found) > 5)}); "
        f"name one, as in {found[0].source!r}",
    )
