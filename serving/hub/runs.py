"""Training runs, and the champion: the parameter set that the hub scores with and pushes."""

import os
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import lru_cache

from sqlalchemy import select
from sqlalchemy.orm import Session

from faultcause.models import ParameterSet, bundled_parameter_set, load_parameter_set
from faultcause.pipeline.core import InputError
from faultcause.serving.hub.database import existing
from faultcause.serving.hub.hub import Hub, journal
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import PromotionRow, RunRow
from faultcause.serving.hub.validation import ConflictError
from faultcause.serving.storage import write_durably

_load = lru_cache(maxsize=4)(load_parameter_set)  # none of these files ever changes


def champion(hub: Hub) -> ParameterSet:
    with hub.database.read() as session:
        return champion_in(hub, session)


def champion_in(hub: Hub, session: Session) -> ParameterSet:
    promotion = last_promotion(session)
    return _load(hub.folder.champion(promotion.model)) if promotion else bundled_parameter_set()


def last_promotion(session: Session) -> PromotionRow | None:
    return session.scalar(select(PromotionRow).order_by(PromotionRow.id.desc()).limit(1))


def adopt(hub: Hub, by: str, parameter_set: ParameterSet) -> None:
    """Make a set the champion, with no gate. Raises `InputError` if it fails its self-test."""
    with hub.database.write() as session:
        make_champion(hub, session, parameter_set, learned_until=None)
        journal(session, by, "adopted", f"Made set {parameter_set.id} the champion")


def make_champion(
    hub: Hub, session: Session, parameter_set: ParameterSet, learned_until: datetime | None
) -> None:
    parameter_set.self_test()
    write_durably(hub.folder.champion(parameter_set.id), parameter_set.to_bytes())
    session.add(PromotionRow(model=parameter_set.id, learned_until=learned_until))


def list_runs(hub: Hub) -> Sequence[RunRow]:
    return hub.database.all(select(RunRow).order_by(RunRow.id.desc()))


def sets_of(hub: Hub, run: RunRow) -> tuple[ParameterSet, ParameterSet]:
    """The champion that a run started from, and its candidate."""
    folder = hub.folder.run(run.id)
    return _load(folder.champion), _load(folder.candidate)


def logged_faults(hub: Hub, run: RunRow) -> int | None:
    """How many faults of outage logs a run's candidate took its priors from, if it did."""
    folder = hub.folder.run(run.id)
    if run.candidate is None or not folder.history.exists():
        return None
    with suppress(InputError):  # the page is worth showing without its candidate
        return sum(_load(folder.candidate).priors.counts.values())
    return None


def log_tail(hub: Hub, run_id: int) -> str:
    path = hub.folder.run(hub.database.get(RunRow, run_id).id).log
    if not path.exists():
        return ""
    with path.open("rb") as log:
        log.seek(max(log.seek(0, os.SEEK_END) - SETTINGS.log_tail_bytes, 0))
        return log.read().decode(errors="replace").strip()


def promote(hub: Hub, by: str, run_id: int) -> RunRow:
    """Make a run's candidate the champion, if it missed no gate against the present one."""
    with hub.database.write() as session:
        run, present = existing(session, RunRow, run_id), champion_in(hub, session).id
        if run.candidate == present:
            return run
        if run.state not in ("passed", "not evaluated"):
            raise ConflictError(f"run {run.id}", "has no candidate that passed its gates")
        if run.champion != present:
            raise ConflictError(
                f"run {run.id}", f"was not compared with the champion, now {present}; train again"
            )
        make_champion(
            hub, session, load_parameter_set(hub.folder.run(run.id).candidate), run.started_at
        )
        detail = f"Made set {run.candidate}, of run {run.id}, the champion in place of {present}"
        journal(session, by, "promoted", detail)
        return run
