"""The scan from end to end: list, match, group, score, write."""

import hashlib
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path

from faultcause.datasets import ordered_map
from faultcause.pipeline.core import InputError, Line
from faultcause.pipeline.formats import find_records, read_line
from faultcause.serving.archive.checkpoint import ScanCheckpoint, open_checkpoint
from faultcause.serving.archive.incidents import ScanTask, score_task
from faultcause.serving.archive.matching import (
    ArchivedRecord,
    LineMatcher,
    MatchedRecord,
    read_entry,
    stamp_of,
)
from faultcause.serving.archive.output import (
    ScanSummary,
    check_output,
    error_row,
    summarise,
    write_rows,
)
from faultcause.serving.archive.settings import SETTINGS
from faultcause.serving.scorer import File, open_model, theft_settings

_LINE, _DEVICE = "line ", "device "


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
    matcher = LineMatcher(top, Path(lines).absolute() if lines else None)
    for line in matcher.lines:
        theft_settings(parameters, line)
    with open_checkpoint(output.with_name(f"{output.name}.progress")) as checkpoint:
        model_path = Path(model).absolute() if model else None
        run = _Scan(
            checkpoint, top, model_path, parameters.id, progress or (lambda done, total: None)
        )
        run.match_records(
            (p for p in find_records(archive) if Path(p) != output.absolute()), matcher
        )
        if not run.records:
            raise InputError(folder, "no records (COMTRADE, SEL, tables, zips) were found there")
        for key, count, rows in ordered_map(
            score_task, run.open_tasks(), workers=workers, scheduler=scheduler
        ):
            checkpoint.finish(key, rows)
            run.advance(count)
        checkpoint.drop_outdated()
        write_rows(output, checkpoint.rows_by_time())
        return summarise(
            checkpoint.rows_by_time(), checkpoint.located_rows(), run.records, run.reused
        )


@dataclass
class _Scan:
    checkpoint: ScanCheckpoint
    archive: Path
    model: Path | None
    model_id: str
    progress: Callable[[int, int], None]
    records: int = 0
    done: int = 0
    reused: int = 0
    saved_at_s: float = field(default_factory=time.monotonic)

    def match_records(self, paths: Iterable[str], matcher: LineMatcher) -> None:
        """Group every record under its line, or under its device where it has none."""
        for path in paths:
            self.records += 1
            entry = self._entry(path)
            if entry.error:
                self.checkpoint.output([error_row(entry, entry.error, self.archive)])
            else:
                matched, line = matcher.match(entry)
                group = f"{_DEVICE}{(str(Path(path).parent), entry.station, entry.device)}"
                self.checkpoint.add_matched(_LINE + line.source if line else group, matched)
            self.advance(1 if entry.error else 0)

    def open_tasks(self) -> Iterator[ScanTask]:
        """The tasks that no earlier run finished with the same records, line, model and release."""
        release, line_at = version("faultcause"), lru_cache(1)(read_line)
        for group, records in _close_in_time(self.checkpoint.matched()):
            line: Line | None = None
            if group.startswith(_LINE):
                line = line_at(group.removeprefix(_LINE))
            described = ascii((release, self.model_id, line, records))
            key = hashlib.sha256(described.encode()).hexdigest()
            if self.checkpoint.reuse(key):
                self.reused += len(records)
                self.advance(len(records))
            else:
                yield ScanTask(key, records, line, self.archive, self.model, self.model_id)

    def advance(self, records: int) -> None:
        self.done += records
        self.progress(self.done, self.records)
        if time.monotonic() - self.saved_at_s >= SETTINGS.save_period_s:
            self.checkpoint.save()
            self.saved_at_s = time.monotonic()

    def _entry(self, path: str) -> ArchivedRecord:
        stamp = stamp_of(path)
        entry = self.checkpoint.entry(path, stamp)
        if entry is None:
            entry = read_entry(path, stamp)
            if not entry.error:
                self.checkpoint.store_entry(entry)
        return entry


def _close_in_time(
    matched: Iterable[tuple[str, MatchedRecord]],
) -> Iterator[tuple[str, tuple[MatchedRecord, ...]]]:
    """Runs of one group's records that could belong together. An undated record stands alone."""
    group, run = "", list[MatchedRecord]()
    for next_group, record in matched:
        if run and (next_group != group or _apart(run, record)):
            yield group, tuple(run)
            run = []
        group = next_group
        run.append(record)
    if run:
        yield group, tuple(run)


def _apart(run: list[MatchedRecord], record: MatchedRecord) -> bool:
    last_ns, next_ns = run[-1].entry.start_ns, record.entry.start_ns
    if last_ns is None or next_ns is None:
        return True
    gap_s = (next_ns - last_ns) / 1e9
    gaps_s = ((0, SETTINGS.max_zone_offset_s + SETTINGS.clock_drift_s), *SETTINGS.task_gaps_s)
    return any(len(run) >= records and gap_s > longest_s for records, longest_s in gaps_s)
