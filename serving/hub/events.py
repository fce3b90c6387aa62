"""The lists of events and incidents with their one filter, the events as CSV, and the journal."""

import csv
import io
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, Select, func, or_, select
from sqlalchemy.orm import InstrumentedAttribute, Session

from faultcause.pipeline.core import FaultType
from faultcause.serving.hub import search
from faultcause.serving.hub.alarms import STAGES
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import (
    DecisionRow,
    EventRow,
    IncidentKind,
    IncidentRow,
    LabelState,
)
from faultcause.serving.hub.validation import Text
from faultcause.serving.storage import safe_cell
from faultcause.serving.summary import is_located

T = TypeVar("T")
Row = TypeVar("Row", EventRow, IncidentRow)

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


class EventFilter(BaseModel):
    q: Text = Field(default="", max_length=200, description="Words that must all occur; also notes")
    line: Text | None = None
    fault_type: FaultType | None = None
    cause: Text | None = Field(
        default=None, description="The label if there is one, else the model's"
    )
    label_state: LabelState | None = None
    theft: Literal["alarm", "none"] | None = None
    since: date | None = Field(default=None, description="First day, by the recorder's clock")
    until: date | None = Field(default=None, description="Last day, by the recorder's clock")
    kind: IncidentKind | None = Field(
        default=None, description="The incident is a fault on the line, one outside it, or none"
    )
    has_line: bool | None = None
    counted_as: Text | None = Field(
        default=None, description="The cause or family that the statistics count the incident under"
    )

    def applied(self, session: Session, table: type[Row], query: "Select[T]") -> "Select[T]":
        """A query of events or of incidents, with only the rows that the filter lets through."""
        is_event = table is EventRow
        cause = (
            func.coalesce(IncidentRow.label, table.cause) if is_event else IncidentRow.listed_cause
        )
        of_incident: list[tuple[Any, object]] = [
            (cause, self.cause),
            (IncidentRow.label_state, self.label_state),
            (IncidentRow.kind, self.kind),
            (IncidentRow.best_cause, self.counted_as),
        ]
        equal = [(table.line, self.line), (table.fault_type, self.fault_type), *of_incident]
        found = [column == value for column, value in equal if value is not None]
        if self.has_line is not None:
            found.append(table.line.is_not(None) if self.has_line else table.line.is_(None))
        if self.q:
            found.append(search.matching(session, table, self.q))
        if self.theft:
            found.append(table.theft_stage.in_(STAGES[1:] if self.theft == "alarm" else STAGES[:1]))
        if self.since or self.until:
            first = datetime.combine(self.since or date.min, time.min)
            last = datetime.combine(self.until or date.max, time.max)
            dated = table.time if is_event else IncidentRow.listed_at  # the lists' indexes hold it
            found += [dated.between(first, last), table.time.is_not(None)]
        if not is_event:
            found.append(IncidentRow.joined_to.is_(None))
        elif self.q or any(value is not None for _, value in of_incident):
            query = query.join(EventRow.incident)
        return query.where(*found)


def newest_first(
    hub: Hub,
    table: type[Row],
    wanted: EventFilter,
    limit: int | None = None,
    offset: int = 0,
    *conditions: ColumnElement[bool],
) -> Sequence[Row]:
    """Events by their arrival, and incidents by their time, since archives come in any order."""
    with hub.database.read() as session:
        query = wanted.applied(session, table, select(table)).where(*conditions)
        query = query.order_by(_listed_at(table).desc(), table.id.desc())
        return session.scalars(query.limit(limit).offset(offset)).all()


def in_batches(hub: Hub, table: type[Row], wanted: EventFilter) -> Iterator[Sequence[Row]]:
    """The whole list, a few rows at a time. A slow download holds no connection."""
    column = _listed_at(table)
    older: list[ColumnElement[bool]] = []
    while rows := newest_first(hub, table, wanted, SETTINGS.export_rows, 0, *older):
        yield rows
        last = getattr(rows[-1], column.key)
        older = [column <= last, or_(column < last, table.id < rows[-1].id)]


def count_listed(hub: Hub, table: type[Row], wanted: EventFilter) -> int:
    """How many rows the list has; or one more than `counted_rows`, if it has more."""
    with hub.database.read() as session:
        rows = wanted.applied(session, table, select(table.id)).limit(SETTINGS.counted_rows + 1)
        return session.scalar(select(func.count()).select_from(rows.subquery())) or 0


def _listed_at(table: type[Row]) -> InstrumentedAttribute[datetime]:
    return EventRow.received_at if table is EventRow else IncidentRow.listed_at


def list_events(
    hub: Hub, wanted: EventFilter, limit: int | None = None, offset: int = 0
) -> Sequence[EventRow]:
    """The latest to arrive first."""
    return newest_first(hub, EventRow, wanted, limit, offset)


def export_csv(hub: Hub, wanted: EventFilter) -> Iterator[str]:
    """The events as CSV, in pieces. The byte-order mark tells Excel that it is UTF-8."""
    yield "\ufeff" + _csv(
        [["id", "received_at", "sender", *_VERDICT_COLUMNS, *_LABEL_COLUMNS, "incident", "usable"]]
    )
    for batch in in_batches(hub, EventRow, wanted):
        yield _csv([_row(event) for event in batch])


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
        *(getattr(event.incident, column) for column in _LABEL_COLUMNS),
        event.incident_id,
        is_located(event.verdict["location"]),
    ]


def _csv(rows: list[list[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(safe_cell, row) for row in rows)
    return text.getvalue()


def list_decisions(
    hub: Hub, incident_id: int | None = None, limit: int | None = None, offset: int = 0
) -> Sequence[DecisionRow]:
    """The journal, newest first."""
    query = select(DecisionRow).order_by(DecisionRow.id.desc()).limit(limit).offset(offset)
    if incident_id is not None:
        query = query.where(DecisionRow.incident_id == incident_id)
    return hub.database.all(query)
