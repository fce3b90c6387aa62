"""The lists that an import leaves, for its page, the API and CSV files alike."""

import csv
import io
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from typing import Any, Literal

from sqlalchemy import ColumnElement, Select, case, func, select

from faultcause.models import UNKNOWN
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.imports.settings import SETTINGS
from faultcause.serving.hub.imports.tables import (
    FileRow,
    ImportKind,
    MatchRow,
    NoteRow,
    OutageRow,
    PhraseRow,
)
from faultcause.serving.hub.tables import IncidentRow
from faultcause.serving.storage import safe_cell, storable

ListName = Literal[
    "words", "proposed", "confirmed", "outages", "incidents", "left-out", "bad-rows", "warnings"
]


@dataclass(frozen=True)
class _List:
    title: str
    kinds: tuple[ImportKind, ...]
    table: Any
    condition: ColumnElement[bool]
    columns: tuple[Any, ...]

    def query(self, import_id: int) -> "Select[Any]":
        query = select(*self.columns).select_from(self.table)
        if self.table is MatchRow:
            query = query.join(IncidentRow, IncidentRow.id == MatchRow.incident_id)
        return query.where(self.table.import_id == import_id, self.condition).order_by(
            self.table.id
        )


_FAMILY = func.coalesce(IncidentRow.verdict["cause", "family"].as_string(), UNKNOWN)
_INCIDENT = (
    MatchRow.incident_id.label("incident"),
    IncidentRow.time,
    IncidentRow.line,
    IncidentRow.fault_type,
    case((IncidentRow.cause == UNKNOWN, _FAMILY), else_=IncidentRow.cause).label("model_says"),
    IncidentRow.label,
)
_SAID = (MatchRow.rows, MatchRow.words, MatchRow.cause)
_MATCH = (*_INCIDENT, *_SAID, MatchRow.tower, MatchRow.terminal, MatchRow.distance_km)
_OUTAGE = (
    OutageRow.row,
    OutageRow.logged_at.label("time"),
    OutageRow.logged_line.label("line"),
    OutageRow.words,
    OutageRow.reason,
    OutageRow.detail,
)
_LOG: tuple[ImportKind, ...] = ("log",)
LISTS: Mapping[ListName, _List] = {
    "proposed": _List("To confirm", _LOG, MatchRow, MatchRow.state == "proposed", _MATCH),
    "confirmed": _List("Confirmed", _LOG, MatchRow, MatchRow.state == "confirmed", _MATCH),
    "words": _List(
        "Cause words",
        _LOG,
        PhraseRow,
        PhraseRow.rows > 0,
        (PhraseRow.words, PhraseRow.rows, PhraseRow.cause),
    ),
    "outages": _List("Rows with no label", _LOG, OutageRow, OutageRow.reason.is_not(None), _OUTAGE),
    "incidents": _List(
        "Incidents with no label",
        _LOG,
        MatchRow,
        MatchRow.state == "unused",
        (*_INCIDENT, MatchRow.reason),
    ),
    "left-out": _List(
        "Left out",
        ("archive",),
        FileRow,
        FileRow.state == "left out",
        (FileRow.path.label("file"), FileRow.problem.label("message")),
    ),
    "bad-rows": _List(
        "Bad rows",
        ("register", "log"),
        NoteRow,
        ~NoteRow.is_warning,
        (NoteRow.file, NoteRow.row, NoteRow.message),
    ),
    "warnings": _List(
        "Warnings",
        ("register", "archive", "log"),
        NoteRow,
        NoteRow.is_warning.is_(True),
        (NoteRow.message,),
    ),
}


def count_listed(hub: Hub, import_id: int, kind: ImportKind) -> dict[ListName, int]:
    """The length of each list that an import of this kind has."""
    with hub.database.read() as session:
        return {
            name: session.scalar(
                select(func.count()).where(each.table.import_id == import_id, each.condition)
            )
            or 0
            for name, each in LISTS.items()
            if kind in each.kinds
        }


def listed(
    hub: Hub, import_id: int, name: ListName, limit: int, offset: int = 0
) -> list[dict[str, Any]]:
    query = LISTS[name].query(import_id).limit(limit).offset(offset)
    with hub.database.read() as session:
        rows = session.execute(query).mappings().all()
    return [{key: _plain(value) for key, value in row.items()} for row in rows]


def _plain(value: object) -> object:
    if isinstance(value, datetime):
        return value.isoformat(timespec="seconds")
    return storable(os.fsdecode(value)) if isinstance(value, bytes) else value


def list_as_csv(hub: Hub, import_id: int, name: ListName) -> Iterator[str]:
    """The whole list in pieces, with the mark by which Excel knows UTF-8."""
    yield "\ufeff" + ",".join(column.key for column in LISTS[name].columns) + "\r\n"
    for offset in count(0, SETTINGS.rows_at_once):
        if not (rows := listed(hub, import_id, name, SETTINGS.rows_at_once, offset)):
            return
        text = io.StringIO()
        csv.writer(text).writerows(map(safe_cell, row.values()) for row in rows)
        yield text.getvalue()
