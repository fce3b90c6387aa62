"""Finds an archive's records, and queues each under its line and terminal."""

import hashlib
import math
import os
import shutil
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from sqlalchemy import delete, insert, select

from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats import find_records
from faultcause.serving.archive import LineMatcher, read_entry, reason
from faultcause.serving.hub import lines, scoring
from faultcause.serving.hub.imports.jobs import FILE, Job, batched
from faultcause.serving.hub.imports.register import KnownLine, known_lines
from faultcause.serving.hub.imports.settings import SETTINGS
from faultcause.serving.hub.imports.tables import FileRow
from faultcause.serving.hub.validation import file_name
from faultcause.serving.relay import Arrival, list_arrivals
from faultcause.serving.storage import storable

UNPACKED = "unpacked"

_NO_LINES = "The hub knows no line yet; import the register or add the line, and run this again."
_NO_RECORD = {"state": "no record", "line": "", "line_file": "", "terminal": "", "problem": None}


class Listing:
    """One look at an archive. It knows the lines as they were when it first needed them."""

    def __init__(self, job: Job, root: Path) -> None:
        self._job, self.root = job, root
        self.unreadable: list[str] = []  # folders
        self._line_of = lru_cache(64)(self._keep_line)

    def changed(self) -> Iterator[tuple[Arrival, str | None]]:
        """What is new or has changed, each with the stamp of the whole record that it replaces."""
        own = self._job.hub.folder.path
        ignored = self._job.hub.folder.events if self.root.is_relative_to(own) else own
        for some in batched(list_arrivals(self.root, ignored, self.unreadable.append)):
            query = select(FileRow.arrival, FileRow.stamp, FileRow.is_whole)
            with self._job.hub.database.read() as session:
                found = session.execute(query.where(*self._rows_of(some))).all()
            whole = {key: stamp for key, stamp, is_whole in found if is_whole}
            taken = {(key, stamp) for key, stamp, _ in found}
            is_open = {key for key, stamp, _ in found if not stamp}  # it is to be tried again
            for arrival in some:
                if (key := _key(arrival), arrival.stamp) not in taken or key in is_open:
                    yield arrival, whole.get(key)

    def queue(
        self, arrivals: Sequence[Arrival], is_news: bool, refused: Mapping[str, str] = {}
    ) -> int:
        """Put these in place of their earlier rows, and count the records.

        `refused` gives, by name, the reason to leave some out.
        """
        job, rows = self._job, []
        for arrival in arrivals:
            common = {"import_id": job.row.id, "arrival": _key(arrival), "stamp": arrival.stamp}
            common |= {"is_news": is_news, "is_whole": False}
            rows += [common | row for row in self._records(arrival, refused.get(arrival.name))]
        with job.hub.database.write() as session:
            job.own_row(session).crashes = 0
            session.execute(delete(FileRow).where(*self._rows_of(arrivals)))
            for some in batched(rows):
                session.connection().execute(insert(FileRow), some)
        return sum(row["state"] != "no record" for row in rows)

    def _rows_of(self, arrivals: Iterable[Arrival]) -> tuple[Any, ...]:
        return FileRow.import_id == self._job.row.id, FileRow.arrival.in_(list(map(_key, arrivals)))

    def _records(self, arrival: Arrival, refusal: str | None) -> list[dict[str, Any]]:
        main = arrival.files[0]
        try:
            paths = [] if refusal else list(find_records(main))
        except Exception as error:
            paths, refusal = [], reason(error)
        if not paths and main.lower().endswith(".dat"):
            refusal = refusal or "there is no .cfg file of the same name beside it"
        return [self._record(path) for path in paths] or [self._row(main, refusal)]

    def _record(self, path: str) -> dict[str, Any]:
        entry = read_entry(path, "")
        if entry.error:
            return self._row(path, entry.error)
        matched, line = self._matcher.match(entry)
        if line is None:
            return self._row(path, matched.note or _NO_LINES)
        try:
            name, digest = self._line_of(line.source)
        except InputError as error:
            return self._row(path, str(error))
        start_s = math.inf if entry.start_ns is None else entry.start_ns / 1e9
        queued = {"state": "waiting", "line": name, "line_file": digest, "start_s": start_s}
        return {**self._row(path, None), **queued, "terminal": matched.terminal}

    def _row(self, path: str, problem: str | None) -> dict[str, Any]:
        name = path.removeprefix(f"{self.root}{os.sep}")
        row = {**_NO_RECORD, "path": os.fsencode(name), "start_s": math.inf}
        if problem:
            problem = problem.removeprefix(f"{path}: ").replace(f"{self.root}{os.sep}", "")
            row |= {"state": "left out", "problem": storable(problem)}
        return row

    @cached_property
    def _known(self) -> dict[str, KnownLine]:
        return {each.line.source: each for each in known_lines(self._job.hub)}

    @cached_property
    def _matcher(self) -> LineMatcher:
        return LineMatcher(self.root, [each.line for each in self._known.values()])

    def _keep_line(self, source: str) -> tuple[str, str]:
        """A line's name and digest. The hub learns that of a `line.toml` beside the records."""
        hub = self._job.hub
        if known := self._known.get(source):
            return known.name, lines.keep_file(hub, known.file)
        given = scoring.read_line_text(Path(source), source)
        with hub.database.write() as session:
            name = lines.name_of(session, given, self._job.row.started_by)
        return name, lines.keep_file(hub, given)


def _key(arrival: Arrival) -> str:
    return hashlib.sha256(os.fsencode(arrival.name)).hexdigest()[:32]


def open_archive(job: Job) -> Path:
    """The archive as a folder. A zip is unpacked, or each record would read its whole index."""
    source, root = (
        job.folder / FILE if job.row.was_sent else Path(job.row.name),
        job.folder / UNPACKED,
    )
    if job.row.watch or (not root.exists() and source.is_dir()):
        return source
    if not root.exists():
        if not source.exists():
            raise InputError(job.row.name, "it is not there now")
        with job.hub.folder.scratch() as scratch:
            # The zip's own name may be the only one to tell the line.
            _unpack(job, source, scratch / UNPACKED / file_name(Path(job.row.name).stem or "zip"))
            root.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            (scratch / UNPACKED).replace(root)
    return root


def _unpack(job: Job, source: Path, folder: Path) -> None:
    name = job.row.name
    try:
        archive = zipfile.ZipFile(source)
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        cause = "it is no zip, or is cut short; send single records under 'Upload records'"
        raise InputError(name, cause) from None
    folder.mkdir(parents=True)
    with archive:
        members = [each for each in archive.infolist() if not each.is_dir()]
        size = sum(each.file_size for each in members)
        if size > SETTINGS.most_unpacked_share * shutil.disk_usage(folder).free:
            raise InputError(name, f"it holds {size / 1e9:.1f} GB, too much for the hub's disk")
        for done, member in enumerate(members):
            job.advance("unpacking", done, len(members))
            parts = [
                part for part in member.filename.replace("\\", "/").split("/") if part.strip(" .")
            ]
            if parts and not any(part.startswith(".") for part in parts):
                _extract(archive, member, folder.joinpath(*map(file_name, parts)), name)


def _extract(archive: zipfile.ZipFile, member: zipfile.ZipInfo, target: Path, name: str) -> None:
    source = f"{name}/{member.filename}"
    if member.flag_bits & 1:
        raise InputError(source, "it is protected by a password; zip it without one")
    # Only these two are unpacked a bounded piece at a time, whatever size the zip claims.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(source, "it is not compressed with Deflate; zip it again with that")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with archive.open(member) as content, target.open("xb") as file:
            shutil.copyfileobj(content, file)
    except (FileExistsError, NotADirectoryError):
        raise InputError(source, "another file of the zip has this name; rename one") from None
    except OSError:
        raise
    except Exception as error:  # zipfile lets through whatever its parsers and zlib raise
        raise InputError(source, f"the zip is damaged ({error}); make it again") from None
