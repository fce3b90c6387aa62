"""The champion: the parameter set that the hub scores with and pushes."""

from datetime import datetime
from functools import lru_cache

from sqlalchemy import select
from sqlalchemy.orm import Session

from faultcause.models import ParameterSet, bundled_parameter_set, load_parameter_set
from faultcause.serving.durable import write_durably
from faultcause.serving.hub import journal
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.tables import Promotion

_load = lru_cache(maxsize=2)(load_parameter_set)  # a file's name is a hash of its content


def champion(hub: Hub) -> ParameterSet:
    with hub.database.read() as session:
        return champion_in(hub, session)


def champion_in(hub: Hub, session: Session) -> ParameterSet:
    promotion = last_promotion(session)
    return _load(hub.folder.champion(promotion.model)) if promotion else bundled_parameter_set()


def last_promotion(session: Session) -> Promotion | None:
    return session.scalar(select(Promotion).order_by(Promotion.id.desc()).limit(1))


def adopt(hub: Hub, by: str, parameter_set: ParameterSet) -> None:
    """Make a set from elsewhere the champion, with no gate but its self-test."""
    with hub.database.write() as session:
        crown(hub, session, parameter_set, learned_until=None)
        journal.record(session, by, "adopted", f"Made set {parameter_set.id} the champion")


def crown(
    hub: Hub, session: Session, parameter_set: ParameterSet, learned_until: datetime | None
) -> None:
    parameter_set.self_test()
    write_durably(hub.folder.champion(parameter_set.id), parameter_set.to_bytes())
    session.add(Promotion(model=parameter_set.id, learned_until=learned_until))
