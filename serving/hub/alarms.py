"""Theft alarms, and who has acknowledged them."""

from collections.abc import Sequence
from typing import get_args

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from faultcause.serving.hub import journal
from faultcause.serving.hub.errors import ConflictError, NotFoundError
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.tables import Alarm, Event, now
from faultcause.serving.verdict import TheftStage

_STAGES = get_args(TheftStage)
_OPEN = Alarm.acknowledged_at.is_(None)


def raise_for(session: Session, event: Event, key: str) -> None:
    """Raise the event's alarm, or bring it up to date. A higher stage needs acknowledging anew.

    An alarm is never withdrawn or lowered, since someone may already have acted on it.
    """
    if not event.verdict["theft"]["alarm"]:
        return
    alarm = session.scalar(select(Alarm).where(Alarm.key == key))
    if alarm is None:
        session.add(Alarm(key=key, event=event, stage=event.theft_stage, raised_at=now()))
    elif _STAGES.index(event.theft_stage) > _STAGES.index(alarm.stage):
        alarm.event, alarm.stage, alarm.raised_at = event, event.theft_stage, now()
        alarm.acknowledged_by, alarm.acknowledged_at, alarm.note = None, None, ""
    elif event.theft_stage == alarm.stage:
        alarm.event = event


def list_alarms(
    hub: Hub, acknowledged: bool | None = None, limit: int | None = None, offset: int = 0
) -> Sequence[Alarm]:
    """Open ones first, then the newest."""
    query = select(Alarm).order_by(_OPEN.desc(), Alarm.raised_at.desc(), Alarm.id.desc())
    if acknowledged is not None:
        query = query.where(~_OPEN if acknowledged else _OPEN)
    with hub.database.read() as session:
        return session.scalars(query.limit(limit).offset(offset)).all()


def alarm_of(hub: Hub, event_id: str) -> Alarm | None:
    with hub.database.read() as session:
        return session.scalar(select(Alarm).where(Alarm.event_id == event_id))


def count_open(hub: Hub) -> int:
    with hub.database.read() as session:
        return session.scalar(select(func.count(Alarm.id)).where(_OPEN)) or 0


def acknowledge(hub: Hub, by: str, alarm_id: int, stage: TheftStage, note: str = "") -> Alarm:
    """Acknowledge an alarm at the stage that the user saw. The first acknowledgement stands."""
    with hub.database.write() as session:
        alarm = session.get(Alarm, alarm_id)
        if alarm is None:
            raise NotFoundError(f"alarm {alarm_id}", "does not exist")
        if alarm.stage != stage:
            raise ConflictError(f"alarm {alarm_id}", f"is now {alarm.stage}; look at it again")
        if alarm.acknowledged_at is None:
            alarm.acknowledged_by, alarm.acknowledged_at, alarm.note = by, now(), note
            detail = f"Acknowledged the alarm for {alarm.stage} theft"
            journal.record(session, by, "alarm_acknowledged", detail, alarm.event_id, note)
        return alarm
