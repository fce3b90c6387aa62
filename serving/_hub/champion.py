"""The champion: the parameter set that the hub scores with and pushes."""

from functools import lru_cache
from pathlib import Path

from sqlalchemy import select
from sqlalchemy.orm import Session

from faultcause.models._parameter_set import ParameterSet, bundled_parameter_set, load_parameter_set
from faultcause.serving._hub.hub import Hub
from faultcause.serving._hub.tables import Promotion, Run


def champion(hub: Hub) -> ParameterSet:
    with hub.database.read() as session:
        return champion_in(hub, session)


def champion_in(hub: Hub, session: Session) -> ParameterSet:
    run = champion_run(session)
    if run is None:
        return bundled_parameter_set()
    return _load(hub.folder.run(run.id).candidate, run.candidate)


def champion_run(session: Session) -> Run | None:
    """The run that made the champion; None while that is the bundled set."""
    return session.scalar(select(Run).join(Promotion).order_by(Promotion.id.desc()).limit(1))


@lru_cache(maxsize=2)
def _load(path: Path, _model: str | None) -> ParameterSet:
    """The id is part of the cache's key, in case a folder is ever used again."""
    return load_parameter_set(path)
