"""The record of who decided what, and when."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.tables import Decision


def record(
    session: Session, by: str, action: str, detail: str, event_id: str | None = None, note: str = ""
) -> None:
    """Add a decision in the transaction that carries it out, so that neither exists alone."""
    session.add(Decision(by=by, action=action, detail=detail, event_id=event_id, note=note))


def list_decisions(
    hub: Hub, event_id: str | None = None, limit: int | None = None, offset: int = 0
) -> Sequence[Decision]:
    """Newest first."""
    query = select(Decision).order_by(Decision.id.desc()).limit(limit).offset(offset)
    if event_id is not None:
        query = query.where(Decision.event_id == event_id)
    with hub.database.read() as session:
        return session.scalars(query).all()
