"""The import of an archive: list it, score what waits in worker processes, and store that."""

import math
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import closing
from itertools import groupby
from pathlib import Path
from typing import Any

from sqlalchemy import delete, func, select, tuple_, update
from sqlalchemy.orm import Session

from faultcause.datasets import ordered_map
from faultcause.pipeline.core import InputError
from faultcause.serving.archive import split_into_runs
from faultcause.serving.hub import lines
from faultcause.serving.hub.imports.jobs import FILE, Job, batched
from faultcause.serving.hub.imports.keeping import keep_runs
from faultcause.serving.hub.imports.listing import UNPACKED, Listing, open_archive
from faultcause.serving.hub.imports.settings import SETTINGS
from faultcause.serving.hub.imports.tables import FileRow, FileState
from faultcause.serving.hub.imports.worker import QueuedRecord, RunTask, ScoredRun, score_run
from faultcause.serving.hub.runs import champion_in, last_promotion
from faultcause.serving.scorer import incident_windows


def import_archive(job: Job) -> None:
    """Take all that no earlier run took. None of it is news, even in a folder to be watched."""
    root = open_archive(job)
    if job.row.was_sent:
        (job.folder / FILE).unlink(missing_ok=True)
    listing, found = Listing(job, root), 0
    job.advance("listing")
    # In a watched folder, what is still being copied is left to the next look.
    ready = (new for new, _ in listing.changed() if not (job.row.watch and new.unfinished()))
    for some in batched(ready):
        found += listing.queue(some, is_news=False)
        job.advance("listing", found)
    with job.hub.database.write() as session:
        job.own_row(session)
        session.execute(delete(FileRow).where(FileRow.import_id == job.row.id, FileRow.stamp == ""))
        job.replace_notes(session, (), [f"It cannot open {each}." for each in listing.unreadable])
    listing.decide_by_far_ends()
    counts = score_waiting(job, root)
    if not any(counts.values()) and not job.row.watch:
        raise InputError(job.row.name, "no records (COMTRADE, SEL, tables, zips) were found there")
    if not job.row.was_sent:
        shutil.rmtree(job.folder / UNPACKED, ignore_errors=True)
    elif not counts["left_out"]:  # else they are kept, to be tried again
        shutil.rmtree(root)
        root.mkdir()


def score_waiting(job: Job, root: Path) -> dict[str, int]:
    """Score and store the records that wait, and count all records by what became of them."""
    counts = _counts(job)
    total = sum(counts.values())
    done, unsaved, saved_s = total - counts["waiting"], list[ScoredRun](), time.monotonic()
    job.advance("scoring", done, total)
    with job.hub.folder.scratch() as scratch:
        tasks, batch = _tasks(job, root, scratch), SETTINGS.runs_per_task
        with closing(ordered_map(score_run, tasks, workers=job.workers, batch=batch)) as runs:
            for run in runs:
                _set_aside_missing(job, root, run)
                unsaved.append(run)
                held = sum(map(_size, unsaved))
                is_due = time.monotonic() - saved_s >= SETTINGS.save_period_s
                if is_due or held >= SETTINGS.records_per_write:
                    keep_runs(job, unsaved)
                    done, unsaved, saved_s = done + held, [], time.monotonic()
                job.advance("scoring", done, total)
        if unsaved:
            keep_runs(job, unsaved)
    counts = _counts(job)
    with job.hub.database.write() as session:
        row = job.own_row(session)
        row.result = {"events": 0, **row.result, **counts, **_left_out(session, row.id)}
    return counts


def _left_out(session: Session, import_id: int) -> dict[str, Any]:
    """How many of them are news, and the reasons that several share."""
    rows, count = (FileRow.import_id == import_id, FileRow.state == "left out"), func.count()
    common = select(FileRow.problem, count).where(*rows).group_by(FileRow.problem).having(count > 1)
    common = common.order_by(count.desc(), FileRow.problem).limit(SETTINGS.reasons_shown)
    return {
        "left_out_news": session.scalar(select(count).where(*rows, FileRow.is_news)),
        "reasons": dict(session.execute(common).all()),
    }


def has_waiting(job: Job) -> bool:
    return job.hub.database.first(select(FileRow.id).where(*_waiting(job)).limit(1)) is not None


def _waiting(job: Job) -> tuple[Any, ...]:
    return FileRow.import_id == job.row.id, FileRow.state == "waiting"


def _size(run: ScoredRun) -> int:
    return len(run.problems) + sum(len(event.queued) for event in run.events)


def _counts(job: Job) -> dict[str, int]:
    query = select(FileRow.state, func.count()).where(FileRow.import_id == job.row.id)
    with job.hub.database.read() as session:
        found = dict(session.execute(query.group_by(FileRow.state)).all())
    states: tuple[FileState, ...] = ("waiting", "imported", "known", "left out")
    return {state.replace(" ", "_"): found.get(state, 0) for state in states}


def _set_aside_missing(job: Job, root: Path, run: ScoredRun) -> None:
    """If a share has gone, its records are not bad. They are taken when it is back."""
    if not run.problems:
        return
    if not root.is_dir():
        raise InputError(job.row.name, "the folder has gone; run this again when it is back")
    # A record in a zip has no file of its own, but the zip does.
    gone = [
        each.id
        for each in run.problems
        if not any(path.is_file() for path in (root / each.path, *(root / each.path).parents))
    ]
    if gone:
        with job.hub.database.write() as session:
            session.execute(update(FileRow).where(FileRow.id.in_(gone)).values(stamp=""))


def _tasks(job: Job, root: Path, scratch: Path) -> Iterator[RunTask]:
    hub = job.hub
    for (line, digest), rows in groupby(_queue(job), key=lambda row: (row.line, row.line_file)):
        with hub.database.read() as session:
            promotion, parameters = last_promotion(session), champion_in(hub, session)
        model = hub.folder.champion(promotion.model) if promotion else None
        windows = incident_windows(parameters, lines.kept_file(hub, digest).line)
        for run in split_into_runs(map(_queued, rows), lambda each: each.start_ns, windows):
            yield RunTask(run, line, hub.folder.line_file(digest), root, scratch, model)


def _queue(job: Job) -> Iterator[Any]:
    """The waiting records by line, oldest first, a page at a time."""
    order = FileRow.line, FileRow.line_file, FileRow.start_s, FileRow.id
    query = select(*order, FileRow.path, FileRow.terminal, FileRow.is_news, FileRow.problem)
    page = query = query.where(*_waiting(job)).order_by(*order).limit(SETTINGS.rows_at_once)
    while True:
        with job.hub.database.read() as session:
            rows = session.execute(page).all()
        if not rows:
            return
        yield from rows
        page = query.where(tuple_(*order) > tuple(rows[-1][: len(order)]))


def _queued(row: Any) -> QueuedRecord:
    start_ns = None if math.isinf(row.start_s) else round(row.start_s * 1e9)
    return QueuedRecord(
        row.id, os.fsdecode(row.path), row.terminal, start_ns, row.is_news, row.problem
    )
