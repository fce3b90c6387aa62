"""Finding events, and exporting them."""

import csv
import io
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time
from typing import Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, func, or_, select
from sqlalchemy.orm import Session

from faultcause.pipeline.core import FaultType
from faultcause.serving.hub.errors import NotFoundError
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.names import Text
from faultcause.serving.hub.tables import Event, LabelState
from faultcause.serving.spreadsheet import safe_cell

EXPORT_BATCH = 500  # rows held in memory at once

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
_NEWEST_FIRST = (Event.received_at.desc(), Event.id)


class EventFilter(BaseModel):
    q: Text = Field(default="", max_length=200, description="Words that must all occur")
    line: Text | None = None
    fault_type: FaultType | None = None
    cause: Text | None = Field(
        default=None, description="The label if there is one, else the network's"
    )
    label_state: LabelState | None = None
    theft: Literal["alarm", "none"] | None = None
    since: date | None = Field(default=None, description="First day, by the recorder's clock")
    until: date | None = Field(default=None, description="Last day, by the recorder's clock")

    def conditions(self) -> list[ColumnElement[bool]]:
        equal = [
            (Event.line, self.line),
            (Event.fault_type, self.fault_type),
            (func.coalesce(Event.label, Event.cause), self.cause),
            (Event.label_state, self.label_state),
        ]
        found = [column == value for column, value in equal if value is not None]
        found += [
            or_(*(column.contains(word, autoescape=True) for column in (Event.words, Event.label)))
            for word in self.q.casefold().split()
        ]
        if self.theft:
            quiet = Event.theft_stage == "none"
            found.append(quiet if self.theft == "none" else ~quiet)
        if self.since:
            found.append(Event.time >= datetime.combine(self.since, time.min))
        if self.until:
            found.append(Event.time <= datetime.combine(self.until, time.max))
        return found


def event_in(session: Session, event_id: str) -> Event:
    event = session.get(Event, event_id)
    if event is None:
        raise NotFoundError(f"event {event_id}", "does not exist")
    return event


def get_event(hub: Hub, event_id: str) -> Event:
    with hub.database.read() as session:
        return event_in(session, event_id)


def list_events(
    hub: Hub, wanted: EventFilter, limit: int | None = None, offset: int = 0
) -> Sequence[Event]:
    """The latest to arrive first."""
    query = select(Event).where(*wanted.conditions()).order_by(*_NEWEST_FIRST)
    with hub.database.read() as session:
        return session.scalars(query.limit(limit).offset(offset)).all()


def count_events(hub: Hub, wanted: EventFilter) -> int:
    with hub.database.read() as session:
        return session.scalar(select(func.count(Event.id)).where(*wanted.conditions())) or 0


def export_csv(hub: Hub, wanted: EventFilter) -> Iterator[str]:
    """The events as CSV, in pieces. The byte-order mark tells Excel that it is UTF-8."""
    with hub.database.read() as session:
        ids = session.scalars(
            select(Event.id).where(*wanted.conditions()).order_by(*_NEWEST_FIRST)
        ).all()
    yield "\ufeff" + _csv([["id", "received_at", "sender", *_VERDICT_COLUMNS, *_LABEL_COLUMNS]])
    for start in range(0, len(ids), EXPORT_BATCH):
        batch = select(Event).where(Event.id.in_(ids[start : start + EXPORT_BATCH]))
        with hub.database.read() as session:
            rows = [_row(event) for event in session.scalars(batch.order_by(*_NEWEST_FIRST))]
        yield _csv(rows)


def _row(event: Event) -> list[object]:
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
