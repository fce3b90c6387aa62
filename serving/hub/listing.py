"""The filter of incidents and events, and the pages' lists, whose cost does not grow with the hub.

A list reads one index, in the order in which it shows its rows, and stops at the end of the page.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, Select, exists, func, or_, select
from sqlalchemy.orm import Session, joinedload

from faultcause.pipeline.core import FaultType
from faultcause.serving.hub import search
from faultcause.serving.hub.alarms import STAGES
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import (
    EventRow,
    IncidentKind,
    IncidentRow,
    LabelState,
    MonthCountRow,
)
from faultcause.serving.hub.validation import Text

Table = type[EventRow] | type[IncidentRow]
Conditions = list[ColumnElement[bool]]
T = TypeVar("T")

_LATEST_FIRST = IncidentRow.listed_at.desc(), IncidentRow.id.desc()
LATEST_SENT_FIRST = EventRow.received_at.desc(), EventRow.id.desc()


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

    def applied(self, session: Session, table: Table, query: "Select[T]") -> "Select[T]":
        """A query of events or of incidents, with only the rows that the filter lets through."""
        of_incident = self.cause, self.label_state, self.kind, self.counted_as
        if table is EventRow and (self.q or any(each is not None for each in of_incident)):
            query = query.join(EventRow.incident)
        indexed, others = self.conditions(table)
        if self.q:
            others.append(search.matching(session, table, self.q))
        return query.where(*indexed, *others)

    def conditions(self, table: Table) -> tuple[Conditions, Conditions]:
        """Those that one index answers, and the others. The search is in neither."""
        is_event = table is EventRow
        cause = (
            func.coalesce(IncidentRow.label, table.cause) if is_event else IncidentRow.listed_cause
        )
        rarest_first: list[tuple[Any, Sequence[str | None]]] = [
            (table.line, [self.line]),
            (table.theft_stage, STAGES[1:] if self.theft == "alarm" else [None]),
            (IncidentRow.best_cause, [self.counted_as]),
            (cause, [self.cause]),
            (IncidentRow.label_state, [self.label_state]),
            (table.fault_type, [self.fault_type]),
            (IncidentRow.kind, [self.kind]),
            (table.theft_stage, ["none" if self.theft == "none" else None]),
        ]
        asked = [(column, values) for column, values in rarest_first if None not in values]
        indexed = [column.in_(values) for column, values in asked[:1]]
        others = [unindexed(column).in_(values) for column, values in asked[1:]]
        if self.has_line:
            others.append(unindexed(table.line).is_not(None))
        elif self.has_line is not None:
            indexed.append(table.line.is_(None))
        if self.since or self.until:
            first = datetime.combine(self.since or date.min, time.min)
            last = datetime.combine(self.until or date.max, time.max)
            indexed.append((table.time if is_event else IncidentRow.listed_at).between(first, last))
            others.append(table.time.is_not(None))
        return [*indexed, *([] if is_event else [IncidentRow.joined_to.is_(None)])], others


def unindexed(column: Any) -> Any:
    """A text column that the database cannot look up. SQLite would take any index that fits."""
    return column.concat("")


def incidents(
    hub: Hub,
    wanted: EventFilter,
    limit: int,
    offset: int = 0,
    also: Sequence[ColumnElement[bool]] = (),
) -> Sequence[IncidentRow]:
    """The latest first, by the recorder's time, since archives arrive in any order."""
    with hub.database.read() as session:
        ids = _latest_ids(session, wanted, offset + limit, also)[offset:]
        query = select(IncidentRow).where(search.has_id_in(ids)).order_by(*_LATEST_FIRST)
        return session.scalars(query).all()


def events(hub: Hub, wanted: EventFilter, limit: int, offset: int = 0) -> Sequence[EventRow]:
    """The events of the incidents that a filter finds; or with no filter, all as they arrived."""
    label = joinedload(EventRow.incident).load_only(IncidentRow.label, IncidentRow.label_state)
    query = select(EventRow).options(label)
    with hub.database.read() as session:
        if wanted != EventFilter():
            has_event = exists().where(EventRow.incident_id == IncidentRow.id)
            ids = _latest_ids(session, wanted, offset + limit, [has_event])
            query = query.join(EventRow.incident).where(search.has_id_in(ids))
            query = query.order_by(*_LATEST_FIRST)
        return session.scalars(query.order_by(*LATEST_SENT_FIRST).limit(limit).offset(offset)).all()


def _latest_ids(
    session: Session, wanted: EventFilter, count: int, also: Sequence[ColumnElement[bool]]
) -> list[int]:
    """The first so many incidents of a list. Only ids are sorted, since whole rows are large."""
    indexed, others = wanted.conditions(IncidentRow)
    query = select(IncidentRow.id).where(*indexed, *others, *also).order_by(*_LATEST_FIRST)
    ids: list[int] = []
    for part in search.matching_by_year(session, wanted.q, indexed):
        ids += session.scalars(query.where(part).limit(count - len(ids)))
        if len(ids) == count:
            break
    return ids


def incidents_in_batches(hub: Hub, wanted: EventFilter) -> Iterator[Sequence[IncidentRow]]:
    """The whole list, a few rows at a time. A slow download holds no connection."""
    older: Conditions = []
    while rows := incidents(hub, wanted, SETTINGS.export_rows, also=older):
        yield rows
        older = after(IncidentRow.listed_at, IncidentRow.id, rows[-1])


def after(time_column: Any, id_column: Any, row: EventRow | IncidentRow) -> Conditions:
    """The rows that follow one, in a list that falls by these two columns."""
    last = getattr(row, time_column.key)
    return [time_column <= last, or_(time_column < last, id_column < row.id)]


@dataclass(frozen=True)
class Total:
    count: int
    is_more: bool = False  # than that


def total(hub: Hub, table: Table, wanted: EventFilter, seen: int) -> Total:
    """The length of a list that has more than `seen` rows. It reads at most `counted_rows`."""
    most = SETTINGS.counted_rows
    with hub.database.read() as session:

        def count(query: "Select[Any]") -> int:
            rows = query.limit(most + 1).subquery()
            return session.scalar(select(func.count()).select_from(rows)) or 0

        if wanted != EventFilter():
            indexed, others = wanted.conditions(IncidentRow)
            ids = select(IncidentRow.id)
            if count(ids.where(*indexed)) > most:
                return Total(seen if others or wanted.q else max(seen, most), is_more=True)
            ids = wanted.applied(session, IncidentRow, ids)
            sent = select(EventRow.incident_id).where(EventRow.incident_id.in_(ids))
            found = count(sent if table is EventRow else ids)
        elif table is EventRow:
            found = count(select(EventRow.received_at))
        else:
            return Total(session.scalar(select(func.sum(MonthCountRow.count))) or 0)
    return Total(found) if found <= most else Total(max(seen, most), is_more=True)
