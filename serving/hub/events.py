"""Events as the API lists and exports them, and the journal."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import Field
from sqlalchemy import ColumnElement, select

from faultcause.serving.hub import listing
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.listing import LATEST_SENT_FIRST, EventFilter
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import DecisionRow, EventRow, IncidentRow
from faultcause.serving.storage import safe_cell
from faultcause.serving.summary import is_located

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


def list_events(
    hub: Hub,
    wanted: EventFilter,
    limit: int | None = None,
    offset: int = 0,
    also: Sequence[ColumnElement[bool]] = (),
) -> Sequence[EventRow]:
    """By their own verdicts, the latest to arrive first."""
    with hub.database.read() as session:
        query = wanted.applied(session, EventRow, select(EventRow)).where(*also)
        return session.scalars(query.order_by(*LATEST_SENT_FIRST).limit(limit).offset(offset)).all()


class EventExport(EventFilter):
    by_incident: bool = Field(
        default=False, description="Filter by each event's incident, as the page does"
    )


def export_csv(hub: Hub, wanted: EventExport) -> Iterator[str]:
    """The events as CSV, in pieces. The byte-order mark tells Excel that it is UTF-8."""
    yield "\ufeff" + _csv(
        [["id", "received_at", "sender", *_VERDICT_COLUMNS, *_LABEL_COLUMNS, "incident", "usable"]]
    )
    for batch in _batches(hub, wanted):
        yield _csv([_row(event) for event in batch])


def _batches(hub: Hub, wanted: EventExport) -> Iterator[Sequence[EventRow]]:
    if wanted.by_incident:
        for incidents in listing.incidents_in_batches(hub, wanted):
            own = EventRow.incident_id.in_([each.id for each in incidents])
            yield list_events(hub, EventFilter(), also=[own])
        return
    older: listing.Conditions = []
    while rows := list_events(hub, wanted, SETTINGS.export_rows, also=older):
        yield rows
        older = listing.after(EventRow.received_at, EventRow.id, rows[-1])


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


def finding_notes(hub: Hub, incidents: Sequence[IncidentRow]) -> dict[int, list[DecisionRow]]:
    """What people wrote of each incident's finding, oldest first, apart from its label's note."""
    query = select(DecisionRow).where(
        DecisionRow.incident_id.in_([each.id for each in incidents]),
        DecisionRow.action.in_(("found", "noted")),
    )
    written: defaultdict[int | None, list[DecisionRow]] = defaultdict(list)
    for decision in hub.database.all(query.order_by(DecisionRow.id)):
        written[decision.incident_id].append(decision)
    return {
        each.id: [one for one in written[each.id] if one.note not in ("", each.label_note)]
        for each in incidents
    }
