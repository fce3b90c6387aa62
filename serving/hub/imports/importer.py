"""Runs the imports that wait, one at a time, and looks at the watched folders."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from sqlalchemy import case, select
from sqlalchemy.exc import OperationalError

from faultcause.pipeline.core import InputError
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.imports.archives import import_archive
from faultcause.serving.hub.imports.jobs import (
    InterruptedImportError,
    Job,
    in_hub_words,
    match_logs_again,
)
from faultcause.serving.hub.imports.outages import import_log
from faultcause.serving.hub.imports.register import import_register
from faultcause.serving.hub.imports.settings import SETTINGS
from faultcause.serving.hub.imports.tables import ImportKind, ImportRow
from faultcause.serving.hub.imports.watching import WatchedFolder
from faultcause.serving.hub.tables import now

# In the order in which they run, since each needs what those above it bring.
_WORK: Mapping[ImportKind, Callable[[Job], None]] = {
    "register": import_register,
    "archive": import_archive,
    "log": import_log,
}

_log = logging.getLogger(__name__)


class Importer:
    """`run_next` and `watch` each want a thread, so that a long import delays no alarm.

    Args:
        hub: The hub.
        stop: Ends the work under way, which the next start takes up again.
        workers: Processes that score an archive; one for each core by default.
    """

    def __init__(self, hub: Hub, stop: threading.Event, workers: int | None = None) -> None:
        self._hub, self._stop, self._workers = hub, stop, workers
        self._folders: dict[int, WatchedFolder] = {}
        self._next_look_s = 0.0

    def run_next(self) -> bool:
        """Run one import to its end, and say whether there was any."""
        if (job := self._take_next()) is None:
            return False
        with suppress(InterruptedImportError):
            problem = self._try(job, _WORK[job.row.kind])
            with self._hub.database.write() as session:
                row = job.own_row(session)
                row.state = "watching" if row.watch else "failed" if problem else "done"
                row.finished_at, row.problem, row.crashes = now(), problem, 0
                if row.kind != "log":
                    match_logs_again(session)
        return True

    def watch(self) -> bool:
        """Look at the watched folders if that is due. It never says that more work waits."""
        if (began_s := time.monotonic()) >= self._next_look_s:
            began_cpu_s = time.thread_time()
            self.look()
            pause_s = (time.thread_time() - began_cpu_s) / SETTINGS.looking_share
            pause_s = min(pause_s, SETTINGS.longest_look_period_s)
            self._next_look_s = max(began_s + pause_s, time.monotonic() + SETTINGS.look_period_s)
        return False

    def look(self) -> None:
        rows = self._hub.database.all(select(ImportRow).where(ImportRow.state == "watching"))
        self._folders = {row.id: self._folders.get(row.id) or WatchedFolder() for row in rows}
        for row in rows:
            job = Job(self._hub, row, self._stop, self._workers)
            with suppress(InterruptedImportError):
                problem = self._try(job, self._look_at)
                with self._hub.database.write() as session:
                    row = job.own_row(session)
                    row.finished_at, row.problem = now(), problem

    def _look_at(self, job: Job) -> None:
        if unreadable := self._folders[job.row.id].look(job):
            raise InputError(unreadable[0], "this folder within it cannot be opened")

    def _take_next(self) -> Job | None:
        order = case({kind: place for place, kind in enumerate(_WORK)}, value=ImportRow.kind)
        query = select(ImportRow).where(ImportRow.state.in_(("waiting", "running")))
        query = query.order_by(order, ImportRow.id).limit(1)
        if self._hub.database.first(query) is None:  # an idle hub never takes the writer's lock
            return None
        with self._hub.database.write() as session:
            if (row := session.scalar(query)) is None:
                return None
            row.crashes += row.state == "running"
            row.state, row.stage, row.done, row.total = "running", "starting", 0, 0
            if row.crashes >= SETTINGS.most_crashes:
                row.state, row.finished_at = "failed", now()
                row.problem = "The hub stopped during it, again and again. It may lack memory."
                return None
        return Job(self._hub, row, self._stop, self._workers)

    def _try(self, job: Job, work: Callable[[Job], None]) -> str | None:
        """Why the work failed, if it did."""
        try:
            work(job)
        except (InterruptedImportError, OperationalError):  # it goes on when the database is back
            raise
        except InputError as error:
            return in_hub_words(str(error))
        except OSError as error:
            return in_hub_words(f"A disk failed: {error.strerror or error}.")
        except Exception as error:
            problem = f"It met an internal error ({type(error).__name__}); see the hub's log."
            if problem != job.row.problem:
                _log.exception("import %d failed; please report this", job.row.id)
            return problem
        return None
