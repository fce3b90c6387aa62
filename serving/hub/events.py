"""Finding and exporting events, and the theft alarms and decisions that belong to them."""

import csv
import io
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time
from typing import Any, Literal, get_args

from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, func, or_, select
from sqlalchemy.orm import Session

from faultcause.pipeline.core import FaultType
from faultcause.serving.hub.database import existing
from faultcause.serving.hub.hub import Hub, journal
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import AlarmRow, DecisionRow, EventRow, LabelState, now
from faultcause.serving.hub.validation import ConflictError, Text
from faultcause.serving.storage import safe_cell
from faultcause.serving.verdict import TheftStage

# Each column of the export after the event's own, and where it is in the verdict.
_VERDICT_COLUMNS = {
    "time": ("time",),
    "line": ("line",),
    "fault_type": ("fault_type",),
    "external": ("location", "external"),
    "from": ("location", "from"),
    "distance_km": ("location", "distance_km"),
    "low_km": ("location", "low_km"),
    "high_km": ("location", "high_km"),
    "resistance_ohm": ("resistance_ohm",),
    "reclose": ("reclose", "outcome"),
    "cause": ("cause", "label"),
    "theft_stage": ("theft", "stage"),
    "theft_total": ("theft", "total"),
    "model": ("model",),
}
_LABEL_COLUMNS = ("label", "label_state", "labelled_by", "label_note", "reviewed_by")
_NEWEST_FIRST = (EventRow.received_at.desc(), EventRow.id)

_STAGES = get_args(TheftStage)
_OPEN = AlarmRow.acknowledged_at.is_(None)


class EventFilter(BaseModel):
    q: Text = Field(default="", max_length=200, description="Words that must all occur")
    line: Text | None = None
    fault_type: FaultType | None = None
    cause: Text | None = Field(
        default=None, description="The label if there is one, else the model's"
    )
    label_state: LabelState | None = None
    theft: Literal["alarm", "none"] | None = None
    since: date | None = Field(default=None, description="First day, by the recorder's clock")
    until: date | None = Field(default=None, description="Last day, by the recorder's clock")

    def conditions(self) -> list[ColumnElement[bool]]:
        equal = [
            (EventRow.line, self.line),
            (EventRow.fault_type, self.fault_type),
            (func.coalesce(EventRow.label, EventRow.cause), self.cause),
            (EventRow.label_state, self.label_state),
        ]
        found = [column == value for column, value in equal if value is not None]
        found += [
            or_(
                *(
                    column.contains(word, autoescape=True)
                    for column in (EventRow.words, EventRow.label)
                )
            )
            for word in self.q.casefold().split()
        ]
        if self.theft:
            quiet = EventRow.theft_stage == "none"
            found.append(quiet if self.theft == "none" else ~quiet)
        if self.since:
            found.append(EventRow.time >= datetime.combine(self.since, time.min))
        if self.until:
            found.append(EventRow.time <= datetime.combine(self.until, time.max))
        return found


def list_events(
    hub: Hub, wanted: EventFilter, limit: int | None = None, offset: int = 0
) -> Sequence[EventRow]:
    """The latest to arrive first."""
    query = select(EventRow).where(*wanted.conditions()).order_by(*_NEWEST_FIRST)
    return hub.database.all(query.limit(limit).offset(offset))


def count_events(hub: Hub, wanted: EventFilter) -> int:
    return hub.database.first(select(func.count(EventRow.id)).where(*wanted.conditions())) or 0


def export_csv(hub: Hub, wanted: EventFilter) -> Iterator[str]:
    """The events as CSV, in pieces. The byte-order mark tells Excel that it is UTF-8."""
    ids = hub.database.all(select(EventRow.id).where(*wanted.conditions()).order_by(*_NEWEST_FIRST))
    yield "\ufeff" + _csv([["id", "received_at", "sender", *_VERDICT_COLUMNS, *_LABEL_COLUMNS]])
    for start in range(0, len(ids), SETTINGS.export_rows):
        batch = select(EventRow).where(EventRow.id.in_(ids[start : start + SETTINGS.export_rows]))
        with hub.database.read() as session:
            rows = [_row(event) for event in session.scalars(batch.order_by(*_NEWEST_FIRST))]
        yield _csv(rows)


def _row(event: EventRow) -> list[object]:
    def dig(keys: tuple[str, ...]) -> Any:
        value: Any = event.verdict
        for key in keys:
            value = value and value[key]
        return value

    return [
        event.id,
        event.received_at.isoformat(timespec="seconds"),
        event.sender,
        *map(dig, _VERDICT_COLUMNS.values()),
        *(getattr(event, column) for column in _LABEL_COLUMNS),
    ]


def _csv(rows: list[list[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(safe_cell, row) for row in rows)
    return text.getvalue()


def list_decisions(
    hub: Hub, event_id: str | None = None, limit: int | None = None, offset: int = 0
) -> Sequence[DecisionRow]:
    """The journal, newest first."""
    query = select(DecisionRow).order_by(DecisionRow.id.desc()).limit(limit).offset(offset)
    if event_id is not None:
        query = query.where(DecisionRow.event_id == event_id)
    return hub.database.all(query)


def raise_alarm(session: Session, event: EventRow, key: str) -> None:
    """Raise the event's alarm, or bring it up to date. A higher stage needs acknowledging anew.

    An alarm is never withdrawn or lowered, since someone may already have acted on it.
    """
    if not event.verdict["theft"]["alarm"]:
        return
    alarm = session.scalar(select(AlarmRow).where(AlarmRow.key == key))
    if alarm is None:
        session.add(AlarmRow(key=key, event=event, stage=event.theft_stage, raised_at=now()))
    elif _STAGES.index(event.theft_stage) > _STAGES.index(alarm.stage):
        alarm.event, alarm.stage, alarm.raised_at = event, event.theft_stage, now()
        alarm.acknowledged_by, alarm.acknowledged_at, alarm.note = None, None, ""
    elif event.theft_stage == alarm.stage:
        alarm.event = event


def list_alarms(
    hub: Hub, acknowledged: bool | None = None, limit: int | None = None, offset: int = 0
) -> Sequence[AlarmRow]:
    """Open ones first, then the newest."""
    query = select(AlarmRow).order_by(_OPEN.desc(), AlarmRow.raised_at.desc(), AlarmRow.id.desc())
    if acknowledged is not None:
        query = query.where(~_OPEN if acknowledged else _OPEN)
    return hub.database.all(query.limit(limit).offset(offset))


def alarm_of(hub: Hub, event_id: str) -> AlarmRow | None:
    return hub.database.first(select(AlarmRow).where(AlarmRow.event_id == event_id))


def count_open_alarms(hub: Hub) -> int:
    return hub.database.first(select(func.count(AlarmRow.id)).where(_OPEN)) or 0


def acknowledge(hub: Hub, by: str, alarm_id: int, stage: TheftStage, note: str = "") -> AlarmRow:
    """Acknowledge an alarm at the stage that the user saw. The first acknowledgement stands."""
    with hub.database.write() as session:
        alarm = existing(session, AlarmRow, alarm_id)
        if alarm.stage != stage:
            raise ConflictError(f"alarm {alarm_id}", f"is now {alarm.stage}; look at it again")
        if alarm.acknowledged_at is None:
            alarm.acknowledged_by, alarm.acknowledged_at, alarm.note = by, now(), note
            detail = f"Acknowledged the alarm for {alarm.stage} theft"
            journal(session, by, "alarm_acknowledged", detail, alarm.event_id, note)
        return alarm
