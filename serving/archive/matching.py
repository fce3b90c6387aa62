"""Each record's header, its line and terminal, and the records that it may belong with."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import TypeVar

from faultcause.pipeline.channels import match_terminal
from faultcause.pipeline.core import InputError, Line
from faultcause.pipeline.formats import read_header, read_line, record_files
from faultcause.pipeline.incidents import IncidentWindows
from faultcause.serving.archive.settings import SETTINGS
from faultcause.serving.line_matching import LineEnd, ends_at, named_in

T = TypeVar("T")

NEIGHBOUR_NAME = "line.toml"


@dataclass(frozen=True)
class ArchivedRecord:
    """One record of the archive. `stamp` changes whenever its files do."""

    path: str
    stamp: str
    station: str = ""
    device: str = ""
    start_ns: int | None = None
    error: str | None = None
    cfg_station: str = ""


@dataclass(frozen=True)
class MatchedRecord:
    """An entry, and the end of a line that it was matched to."""

    entry: ArchivedRecord
    terminal: str | None = None
    note: str | None = None  # why it has no line, or how it got one


def stamp_of(path: str) -> str:
    """The sizes and change times of a record's files."""
    try:
        stats = [Path(file).stat() for file in record_files(path)]
    except (OSError, InputError):
        return ""
    return " ".join(f"{stat.st_size}@{stat.st_mtime_ns}" for stat in stats)


def read_entry(path: str, stamp: str) -> ArchivedRecord:
    """Read a record's header; a bad file gives an entry with its reason."""
    try:
        header = read_header(path)
    except Exception as error:
        return ArchivedRecord(path, stamp, error=reason(error))
    return ArchivedRecord(
        path, stamp, header.station, header.device, header.start_ns, cfg_station=header.cfg_station
    )


def reason(error: Exception) -> str:
    """Why a file failed. Even a bug costs one row, not the whole scan."""
    if isinstance(error, InputError):
        return str(error)
    return f"faultcause failed on this record, please report it: {error!r}"


class LineMatcher:
    """Matches by a `line.toml` beside the record, and else by station among the given lines."""

    def __init__(self, archive: Path, lines: Sequence[Line]) -> None:
        self._archive = archive
        self.lines = lines
        self._candidates = lru_cache(4096)(partial(ends_at, lines=self.lines))
        self._neighbour = lru_cache(64)(_neighbour)

    def match(self, entry: ArchivedRecord) -> tuple[MatchedRecord, Sequence[LineEnd]]:
        """The record with its terminal, if it fits one end; and all the ends that it fits."""
        path = Path(entry.path)
        beside = self._neighbour(path.parent)
        if isinstance(beside, str):
            return MatchedRecord(entry, note=beside), ()
        if beside:
            terminal = match_terminal(entry.station, beside, entry.cfg_station)
            terminal = terminal or match_terminal(path.stem, beside)
            if terminal:
                return MatchedRecord(entry, terminal), [(beside, terminal)]
        candidates = self._candidates(entry.station, cfg_station=entry.cfg_station)
        if len(candidates) > 1:
            label = f"{entry.station} {entry.device} {path.relative_to(self._archive)}"
            candidates = named_in(label, candidates)
        if len(candidates) == 1:
            return MatchedRecord(entry, candidates[0][1]), candidates
        note = None
        if candidates:
            names = ", ".join(line.name for line, _ in candidates)
            note = (
                f"Station {entry.station!r} is an end of several lines ({names}); "
                "put the line's name in the record's folder or file name."
            )
        elif beside or self.lines:
            note = f"Station {entry.station!r} is an end of no line file; add it to one's aliases."
        return MatchedRecord(entry, note=note), candidates


def split_into_runs(
    records: Iterable[T], start_ns: Callable[[T], int | None], windows: IncidentWindows
) -> Iterator[tuple[T, ...]]:
    """Runs of one line's records, given oldest first, that could belong together.

    An undated record stands alone. To bound memory, a long run ends at ever shorter gaps.
    """
    gaps_s = (windows.reach_s, windows.test_s, windows.repeat_s, windows.reclose_s, -1.0)
    run: list[T] = []
    for record in records:
        if run:
            last_ns, next_ns = start_ns(run[-1]), start_ns(record)
            gap_s = gaps_s[len(run) // SETTINGS.run_records]
            if last_ns is None or next_ns is None or (next_ns - last_ns) / 1e9 > gap_s:
                yield tuple(run)
                run = []
        run.append(record)
    if run:
        yield tuple(run)


def _neighbour(folder: Path) -> Line | str | None:
    """The folder's own line, or why its line file cannot be used."""
    if not (folder / NEIGHBOUR_NAME).is_file():
        return None
    try:
        return read_line(folder / NEIGHBOUR_NAME)
    except InputError as error:
        return str(error)
