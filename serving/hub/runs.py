"""Looking at training runs, and promoting a candidate to champion."""

import os
from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from faultcause.models import load_parameter_set
from faultcause.serving.hub import journal
from faultcause.serving.hub.champion import champion_in, crown
from faultcause.serving.hub.errors import ConflictError, NotFoundError
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.tables import Run

LOG_TAIL_BYTES = 16_384


def list_runs(hub: Hub) -> Sequence[Run]:
    with hub.database.read() as session:
        return session.scalars(select(Run).order_by(Run.id.desc())).all()


def run_in(session: Session, run_id: int) -> Run:
    run = session.get(Run, run_id)
    if run is None:
        raise NotFoundError(f"run {run_id}", "does not exist")
    return run


def get_run(hub: Hub, run_id: int) -> Run:
    with hub.database.read() as session:
        return run_in(session, run_id)


def log_tail(hub: Hub, run_id: int) -> str:
    path = hub.folder.run(get_run(hub, run_id).id).log
    if not path.exists():
        return ""
    with path.open("rb") as log:
        log.seek(max(log.seek(0, os.SEEK_END) - LOG_TAIL_BYTES, 0))
        return log.read().decode(errors="replace").strip()


def promote(hub: Hub, by: str, run_id: int) -> Run:
    """Make a run's candidate the champion, if it passed its gates against the present one."""
    with hub.database.write() as session:
        run, present = run_in(session, run_id), champion_in(hub, session).id
        if run.candidate == present:
            return run
        if run.state != "passed":
            raise ConflictError(f"run {run.id}", "has no candidate that passed its gates")
        if run.champion != present:
            raise ConflictError(
                f"run {run.id}", f"was not compared with the champion, now {present}; train again"
            )
        crown(hub, session, load_parameter_set(hub.folder.run(run.id).candidate), run.started_at)
        detail = f"Made set {run.candidate}, of run {run.id}, the champion in place of {present}"
        journal.record(session, by, "promoted", detail)
        return run
