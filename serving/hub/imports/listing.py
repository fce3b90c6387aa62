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

from sqlalchemy import delete, insert, select, update

from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats import find_records
from faultcause.pipeline.incidents import WINDOWS
from faultcause.serving.archive import LineMatcher, read_entry, reason
from faultcause.serving.hub import lines, scoring
from faultcause.serving.hub.imports.jobs import FILE, Job, batched
from faultcause.serving.hub.imports.register import KnownLine, known_lines
from faultcause.serving.hub.imports.settings import SETTINGS
from faultcause.serving.hub.imports.tables import FileRow
from faultcause.serving.hub.validation import file_name
from faultcause.serving.line_matching import BY_FAR_END, Recording, by_far_end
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
        self.earliest_s = math.inf  # of the records that it has queued
        self._line_of = lru_cache(1024)(self._keep_line)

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
        job, rows = self._job, list[dict[str, Any]]()
        for arrival in arrivals:
            common = {"import_id": job.row.id, "arrival": _key(arrival), "stamp": arrival.stamp}
            common |= {"is_news": is_news, "is_whole": False}
            rows += [common | row for row in self._records(arrival, refused.get(arrival.name))]
        self.earliest_s = min([self.earliest_s, *(row["start_s"] for row in rows)])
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
        matched, ends = self._matcher.match(entry)
        made = {"station": storable(entry.station), "device": storable(entry.device)}
        try:
            fits = {self._line_of(line.source): terminal for line, terminal in ends}
        except InputError as error:
            return self._row(path, str(error))
        row = self._row(path, None if len(fits) == 1 else matched.note or _NO_LINES)
        row["start_s"] = math.inf if entry.start_ns is None else entry.start_ns / 1e9
        row["recording"] = made | {"ends": {name: [key, end] for (name, key), end in fits.items()}}
        return row | _waiting_on(min(fits)[0], row["recording"]) if len(fits) == 1 else row

    def decide_by_far_ends(self, since_s: float = -math.inf) -> None:
        """Queue the records that fit several lines, where another end's record tells which."""
        own, reach_s = FileRow.import_id == self._job.row.id, WINDOWS.clock_error_s
        dated = select(FileRow).where(own, FileRow.recording.is_not(None))
        database, last_id = self._job.hub.database, 0
        undecided = dated.where(FileRow.line == "", FileRow.start_s < math.inf)
        undecided = undecided.where(FileRow.start_s >= since_s - reach_s).order_by(FileRow.id)
        while some := database.all(
            undecided.where(FileRow.id > last_id).limit(SETTINGS.rows_at_once)
        ):
            decided, last_id = [], some[-1].id
            for row in (row for row in some if len(_recording(row).lines) > 1):
                then = FileRow.start_s.between(row.start_s - reach_s, row.start_s + reach_s)
                fits = by_far_end(_recording(row), map(_recording, database.all(dated.where(then))))
                if len(fits) == 1:
                    queued = _waiting_on(min(fits), row.recording or {})
                    decided.append({**queued, "id": row.id, "problem": BY_FAR_END})
            with database.write() as session:
                self._job.own_row(session)
                if decided:
                    session.execute(update(FileRow), decided)

    def _row(self, path: str, problem: str | None) -> dict[str, Any]:
        name = path.removeprefix(f"{self.root}{os.sep}")
        row = {**_NO_RECORD, "path": os.fsencode(name), "start_s": math.inf, "recording": None}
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


def _waiting_on(line: str, recording: Mapping[str, Any]) -> dict[str, Any]:
    digest, terminal = recording["ends"][line]
    return {"state": "waiting", "line": line, "line_file": digest, "terminal": terminal}


def _recording(row: FileRow) -> Recording:
    made = row.recording or {}
    return Recording(made["station"], made["device"], row.start_s, frozenset(made["ends"]))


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
