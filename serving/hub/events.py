"""Finding and exporting events, the filter that incidents share, and the journal."""

import csv
import io
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, Select, func, or_, select

from faultcause.pipeline.core import FaultType
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import DecisionRow, EventRow, IncidentRow, LabelState
from faultcause.serving.hub.validation import Text
from faultcause.serving.storage import safe_cell
from faultcause.serving.summary import is_located

T = TypeVar("T")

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

    def conditions(self, table: type[EventRow] | type[IncidentRow]) -> list[ColumnElement[bool]]:
        """The label is the incident's, so a query of events must be joined to their incidents."""
        equal = [
            (table.line, self.line),
            (table.fault_type, self.fault_type),
            (func.coalesce(IncidentRow.label, table.cause), self.cause),
            (IncidentRow.label_state, self.label_state),
        ]
        found = [column == value for column, value in equal if value is not None]
        found += [
            or_(
                *(each.contains(word, autoescape=True) for each in (table.words, IncidentRow.label))
            )
            for word in self.q.casefold().split()
        ]
        if self.theft:
            quiet = table.theft_stage == "none"
            found.append(quiet if self.theft == "none" else ~quiet)
        if self.since:
            found.append(table.time >= datetime.combine(self.since, time.min))
        if self.until:
            found.append(table.time <= datetime.combine(self.until, time.max))
        return found

    def of_events(self, query: "Select[T]") -> "Select[T]":
        if self.q or self.cause is not None or self.label_state:
            query = query.join(EventRow.incident)
        return query.where(*self.conditions(EventRow))


def list_events(
    hub: Hub, wanted: EventFilter, limit: int | None = None, offset: int = 0
) -> Sequence[EventRow]:
    """The latest to arrive first."""
    query = wanted.of_events(select(EventRow)).order_by(*_NEWEST_FIRST)
    return hub.database.all(query.limit(limit).offset(offset))


def count_events(hub: Hub, wanted: EventFilter) -> int:
    return hub.database.first(wanted.of_events(select(func.count(EventRow.id)))) or 0


def export_csv(hub: Hub, wanted: EventFilter) -> Iterator[str]:
    """The events as CSV, in pieces. The byte-order mark tells Excel that it is UTF-8."""
    ids = hub.database.all(wanted.of_events(select(EventRow.id)).order_by(*_NEWEST_FIRST))
    yield "\ufeff" + _csv(
        [["id", "received_at", "sender", *_VERDICT_COLUMNS, *_LABEL_COLUMNS, "incident", "usable"]]
    )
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
