"""The scan from end to end: list, match, group, score, write."""

import hashlib
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from itertools import groupby, pairwise
from pathlib import Path

from faultcause.datasets import WorkerPool
from faultcause.models import ParameterSet
from faultcause.pipeline.core import InputError, Line
from faultcause.pipeline.formats import find_records, read_line
from faultcause.pipeline.incidents import WINDOWS, IncidentWindows, are_simultaneous, group_records
from faultcause.serving.archive.checkpoint import ScanCheckpoint, open_checkpoint
from faultcause.serving.archive.incidents import (
    ScanTask,
    SummaryTask,
    header_task,
    score_task,
    summarise_task,
)
from faultcause.serving.archive.matching import (
    ArchivedRecord,
    LineMatcher,
    MatchedRecord,
    split_into_runs,
)
from faultcause.serving.archive.output import (
    ScanSummary,
    check_output,
    error_row,
    summarise,
    write_rows,
)
from faultcause.serving.archive.settings import SETTINGS
from faultcause.serving.line_matching import BY_FAR_END, LineEnd, Recording, by_far_end, read_lines
from faultcause.serving.scorer import File, incident_windows, open_model, theft_settings

_LINE, _DEVICE = "line ", "device "

_Run = tuple[MatchedRecord, ...]


def scan(
    folder: File,
    output: File,
    lines: File | None = None,
    *,
    model: File | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> ScanSummary:
    """Score every incident in an archive, and write one row for each.

    Args:
        folder: The archive: a folder or a zip.
        output: A .csv, .parquet or .jsonl file. A checkpoint beside it lets a second scan resume.
        lines: A line file, or a folder of them.
        model: A parameter set's file; the bundled set by default.
        workers: Processes to use; one for each core by default.
        scheduler: The address of a Dask cluster to work on instead.
        progress: Called with the records done and their total.

    Raises:
        InputError: An argument is unusable. A bad record is not an error, but a row.
    """
    archive, output = Path(folder).absolute(), Path(output)
    if not archive.exists():
        raise InputError(folder, "no such folder")
    check_output(output)
    top = archive if archive.is_dir() else archive.parent
    parameters = open_model(model)
    assert parameters is not None
    matcher = LineMatcher(top, read_lines(Path(lines).absolute()) if lines else ())
    for line in matcher.lines:
        theft_settings(parameters, line)
    with (
        WorkerPool(workers, scheduler) as pool,
        open_checkpoint(output.with_name(f"{output.name}.progress")) as checkpoint,
    ):
        model_path = Path(model).absolute() if model else None
        report = progress or (lambda done, total: None)
        run = _Scan(checkpoint, pool, top, model_path, parameters, report)
        run.match_records(
            (p for p in find_records(archive) if Path(p) != output.absolute()), matcher
        )
        if not run.records:
            raise InputError(folder, "no records (COMTRADE, SEL, tables, zips) were found there")
        run.summarise_records()
        run.score_incidents()
        checkpoint.drop_outdated()
        write_rows(output, checkpoint.rows_by_time())
        return summarise(
            checkpoint.rows_by_time(), checkpoint.located_rows(), run.records, run.reused
        )


@dataclass
class _Scan:
    checkpoint: ScanCheckpoint
    pool: WorkerPool
    archive: Path
    model: Path | None
    parameters: ParameterSet
    progress: Callable[[int, int], None]
    records: int = 0
    done: int = 0
    reused: int = 0
    saved_at_s: float = field(default_factory=time.monotonic)

    def match_records(self, paths: Iterable[str], matcher: LineMatcher) -> None:
        """Group every record under its line, or under its device where it has none."""
        for entry in self._entries(paths):
            self.records += 1
            if entry.error:
                self.checkpoint.output([error_row(entry, entry.error, self.archive)])
            else:
                matched, ends = matcher.match(entry)
                is_undecided = len(ends) > 1 and entry.start_ns is not None
                if entry.start_ns is not None:
                    made = _recording(entry, ends)
                    self.checkpoint.add_recording(made, entry if is_undecided else None)
                if not is_undecided:
                    self._add(matched, ends)
            self._advance(1 if entry.error else 0)
        for entry in self.checkpoint.undecided():
            matched, ends = matcher.match(entry)
            own = _recording(entry, ends)
            lines = by_far_end(
                own, self.checkpoint.recordings_near(own.start_s, WINDOWS.clock_error_s)
            )
            if len(lines) == 1:
                ends = [(line, terminal) for line, terminal in ends if line.source in lines]
                matched = MatchedRecord(entry, ends[0][1], BY_FAR_END)
            self._add(matched, ends)

    def _add(self, matched: MatchedRecord, ends: Sequence[LineEnd]) -> None:
        entry = matched.entry
        group = f"{_DEVICE}{(str(Path(entry.path).parent), entry.station, entry.device)}"
        self.checkpoint.add_matched(_LINE + ends[0][0].source if len(ends) == 1 else group, matched)

    def summarise_records(self) -> None:
        results = self.pool.map(summarise_task, self._summary_tasks(), SETTINGS.summaries_per_task)
        for key, summary, alone in results:
            if summary:
                self.checkpoint.store_summary(key, summary)
                if alone:
                    self.checkpoint.store_alone(summary.key, *alone)
            self._advance(1 if alone else 0)

    def score_incidents(self) -> None:
        for key, records, rows in self.pool.map(score_task, self._open_tasks()):
            self.checkpoint.finish(key, rows)
            self._advance(self._uncounted(records))

    def _summary_tasks(self) -> Iterator[SummaryTask]:
        """The records that headers alone cannot group, unless an earlier run summarised them."""
        for line, near in self._runs():
            if are_simultaneous([matched.entry.start_ns for matched in near]):
                continue
            lone = _lone(near, self._windows(line).repeat_s)
            for matched, key in zip(near, _summary_keys(line, near), strict=True):
                if self.checkpoint.summary(key) is None:
                    alone = self._task(line, (matched,)) if matched in lone else None
                    is_open = alone and self.checkpoint.rows(alone.key) is None
                    yield SummaryTask(key, matched, line, alone if is_open else None)

    def _open_tasks(self) -> Iterator[ScanTask]:
        """The incidents that are not yet scored with these records, line, model and release."""
        for line, near in self._runs():
            for records in self._incidents(line, near):
                task = self._task(line, records)
                if self.checkpoint.reuse(task.key):
                    earlier = self._uncounted(records)
                    self.reused += earlier
                    self._advance(earlier)
                else:
                    yield task

    def _task(self, line: Line | None, records: _Run) -> ScanTask:
        key = _key(_release(), self.parameters.id, line, records)
        return ScanTask(key, records, line, self.archive, self.model, self.parameters.id)

    def _uncounted(self, records: _Run) -> int:
        """A record that was scored alone counted as done then."""
        return sum(not self.checkpoint.was_scored_alone(each.entry.path) for each in records)

    def _runs(self) -> Iterator[tuple[Line | None, _Run]]:
        """Runs of one group's records that could belong together."""
        for group, pairs in groupby(self.checkpoint.matched(), key=lambda pair: pair[0]):
            line = read_line(group.removeprefix(_LINE)) if group.startswith(_LINE) else None
            records = (record for _, record in pairs)
            for run in split_into_runs(records, lambda r: r.entry.start_ns, self._windows(line)):
                yield line, run

    def _incidents(self, line: Line | None, near: _Run) -> Iterator[_Run]:
        if are_simultaneous([matched.entry.start_ns for matched in near]):
            yield near
            return
        summaries = [self.checkpoint.summary(key) for key in _summary_keys(line, near)]
        yield from ((each,) for each, summary in zip(near, summaries, strict=True) if not summary)
        by_path = {matched.entry.path: matched for matched in near}
        for incident in group_records(filter(None, summaries), self._windows(line)):
            records = tuple(by_path[summary.key] for summary in incident)
            for first in range(0, len(records), SETTINGS.max_incident_records):
                yield records[first : first + SETTINGS.max_incident_records]

    def _windows(self, line: Line | None) -> IncidentWindows:
        try:
            return incident_windows(self.parameters, line)
        except InputError:  # a bad [theft] table beside the records, which their rows will name
            return WINDOWS

    def _advance(self, records: int) -> None:
        self.done += records
        self.progress(self.done, self.records)
        if time.monotonic() - self.saved_at_s >= SETTINGS.save_period_s:
            self.checkpoint.save()
            self.saved_at_s = time.monotonic()

    def _entries(self, paths: Iterable[str]) -> Iterator[ArchivedRecord]:
        tasks = ((path, self.checkpoint.entry(path)) for path in paths)
        for entry, is_new in self.pool.map(header_task, tasks, SETTINGS.headers_per_task):
            if is_new and not entry.error:
                self.checkpoint.store_entry(entry)
            yield entry


def _lone(near: _Run, apart_s: float) -> set[MatchedRecord]:
    """The records of a run, oldest first, that have no other within a time."""
    lone = set(near)
    for one, other in pairwise(near):
        if ((other.entry.start_ns or 0) - (one.entry.start_ns or 0)) / 1e9 <= apart_s:
            lone -= {one, other}
    return lone


def _recording(entry: ArchivedRecord, ends: Sequence[LineEnd]) -> Recording:
    lines = frozenset(line.source for line, _ in ends)
    return Recording(entry.station, entry.device, (entry.start_ns or 0) / 1e9, lines)


def _summary_keys(line: Line | None, records: _Run) -> list[str]:
    common = _key(_release(), line)
    return [_key(common, matched) for matched in records]


def _key(*inputs: object) -> str:
    return hashlib.sha256(ascii(inputs).encode()).hexdigest()


@cache
def _release() -> str:
    return version("faultcause")
