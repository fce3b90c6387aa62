"""The scan from end to end: list, match, group, score, write."""

import hashlib
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.metadata import version
from os import PathLike
from pathlib import Path

from faultcause.datasets import ordered_map
from faultcause.pipeline.core import InputError, Line
from faultcause.pipeline.formats import find_records, read_line
from faultcause.serving.archive.checkpoint import Ledger, open_ledger
from faultcause.serving.archive.entries import Entry, Placed, read_entry, stamp_of
from faultcause.serving.archive.incidents import (
    BURST_S,
    MOST_ZONE_OFFSET_S,
    ZONE_DRIFT_S,
    Task,
    score_task,
)
from faultcause.serving.archive.matching import LineMatcher
from faultcause.serving.archive.output import check_output, write_rows
from faultcause.serving.archive.rows import error_row
from faultcause.serving.archive.summary import ScanSummary, summarise
from faultcause.serving.scorer import open_model, theft_settings

File = str | PathLike[str]

# A line that is never quiet is cut into tasks all the same, to bound memory: at a gap longer
# than a series of tries if there is one, and else at any gap between incidents.
TASK_GAPS_S = ((0, MOST_ZONE_OFFSET_S + ZONE_DRIFT_S), (16, 3600.0), (64, BURST_S), (128, -1.0))
SAVE_EVERY_S = 1.0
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
    """Score every incident under a folder or zip, and write one row for each to `output`.

    Progress is kept in `output` + ".progress", so a second run scores only what is new.
    `progress` is called with the records done and their total.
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
    with open_ledger(output.with_name(f"{output.name}.progress")) as ledger:
        model_path = Path(model).absolute() if model else None
        run = _Run(ledger, top, model_path, parameters.id, progress or (lambda done, total: None))
        run.take_stock((p for p in find_records(archive) if Path(p) != output.absolute()), matcher)
        if not run.records:
            raise InputError(folder, "no records (.cfg, .cff, .cev, .csv, zips) were found there")
        for key, count, rows in ordered_map(
            score_task, run.open_tasks(), workers=workers, scheduler=scheduler
        ):
            ledger.finish(key, rows)
            run.advance(count)
        ledger.drop_outdated()
        write_rows(output, ledger.rows_by_time())
        return summarise(ledger.rows_by_time(), ledger.located_rows(), run.records, run.reused)


@dataclass
class _Run:
    ledger: Ledger
    archive: Path
    model: Path | None
    model_id: str
    progress: Callable[[int, int], None]
    records: int = 0
    done: int = 0
    reused: int = 0
    saved_at_s: float = field(default_factory=time.monotonic)

    def take_stock(self, paths: Iterable[str], matcher: LineMatcher) -> None:
        """File every record under its line, or under its device where it has none."""
        for path in paths:
            self.records += 1
            entry = self._entry(path)
            if entry.error:
                self.ledger.output([error_row(entry, entry.error, self.archive)])
            else:
                match = matcher.match(entry)
                family = f"{_DEVICE}{(str(Path(path).parent), entry.station, entry.device)}"
                self.ledger.place(_LINE + match.line.source if match.line else family, match.placed)
            self.advance(1 if entry.error else 0)

    def open_tasks(self) -> Iterator[Task]:
        """The tasks that no earlier run finished with the same records, line, model and release."""
        release, line_at = version("faultcause"), lru_cache(1)(read_line)
        for family, records in _close_in_time(self.ledger.placed()):
            line: Line | None = None
            if family.startswith(_LINE):
                line = line_at(family.removeprefix(_LINE))
            described = ascii((release, self.model_id, line, records))
            key = hashlib.sha256(described.encode()).hexdigest()
            if self.ledger.reuse(key):
                self.reused += len(records)
                self.advance(len(records))
            else:
                yield Task(key, records, line, self.archive, self.model, self.model_id)

    def advance(self, records: int) -> None:
        self.done += records
        self.progress(self.done, self.records)
        if time.monotonic() - self.saved_at_s >= SAVE_EVERY_S:
            self.ledger.save()
            self.saved_at_s = time.monotonic()

    def _entry(self, path: str) -> Entry:
        stamp = stamp_of(path)
        entry = self.ledger.entry(path, stamp)
        if entry is None:
            entry = read_entry(path, stamp)
            if not entry.error:
                self.ledger.keep_entry(entry)
        return entry


def _close_in_time(
    placed: Iterable[tuple[str, Placed]],
) -> Iterator[tuple[str, tuple[Placed, ...]]]:
    """Runs of one family's records that could belong together. An undated record stands alone."""
    family, run = "", list[Placed]()
    for next_family, record in placed:
        if run and (next_family != family or _apart(run, record)):
            yield family, tuple(run)
            run = []
        family = next_family
        run.append(record)
    if run:
        yield family, tuple(run)


def _apart(run: list[Placed], record: Placed) -> bool:
    last_ns, next_ns = run[-1].entry.start_ns, record.entry.start_ns
    if last_ns is None or next_ns is None:
        return True
    gap_s = (next_ns - last_ns) / 1e9
    return any(len(run) >= records and gap_s > longest_s for records, longest_s in TASK_GAPS_S)
