"""Finds incidents and events by any part of a word, with no scan of them all.

A trigram index (FTS5 on SQLite, pg_trgm on PostgreSQL) lists the candidates of a rare word. A
common word needs none, since a list that is read in its own order soon meets enough rows.
"""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import ColumnElement, and_, column, inspect, or_, select, table, true
from sqlalchemy.orm import Session

from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import EventRow, IncidentRow

_TRIGRAM = 3  # characters; the index cannot find a shorter word
_INCIDENT_INDEX = table("search_incidents", column("rowid"), column("searched"))
_EVENT_INDEX = table("search_events", column("id"), column("words"))


def matching(
    session: Session, rows: type[EventRow] | type[IncidentRow], text: str
) -> ColumnElement[bool]:
    """The condition that every word of `text` occurs in a row, its label or its notes.

    The label and the notes are the incident's, so a query of events must be joined to them.
    """
    words = text.casefold().split()
    indexed = [word for word in words if len(word) >= _TRIGRAM]
    ids: Sequence[int] | Sequence[str] | None
    if rows is IncidentRow:
        found = [IncidentRow.searched.contains(word, autoescape=True) for word in words]
        ids = _incidents_with(session, indexed) if indexed else None
    else:
        found = [_in_event(word) for word in words]
        some = (_events_with(session, word) for word in indexed)
        ids = next((each for each in some if each is not None), None)
    return and_(true() if ids is None else rows.id.in_(ids), *found)


def _in_event(word: str) -> ColumnElement[bool]:
    """In its own words, or in what people added to its incident's."""
    theirs = IncidentRow.label, IncidentRow.notes
    return or_(*(each.contains(word, autoescape=True) for each in (EventRow.words, *theirs)))


def _incidents_with(session: Session, words: Sequence[str]) -> Sequence[int] | None:
    index = _INCIDENT_INDEX.c
    return _few(
        session, words, (index.rowid, index.searched), (IncidentRow.id, IncidentRow.searched)
    )


def _events_with(session: Session, word: str) -> Sequence[str] | None:
    index = _EVENT_INDEX.c
    own = _few(session, [word], (index.id, index.words), (EventRow.id, EventRow.words))
    if own is None or (incidents := _incidents_with(session, [word])) is None:
        return None
    return [*own, *session.scalars(select(EventRow.id).where(EventRow.incident_id.in_(incidents)))]


def _few(
    session: Session, words: Sequence[str], in_fts: tuple[Any, Any], in_table: tuple[Any, Any]
) -> Sequence[Any] | None:
    """The keys of the rows that may hold all the words; None if they are many.

    `in_fts` and `in_table` each give the key's column and the text's.
    """
    connection = session.connection()
    if connection.dialect.name == "sqlite" and inspect(connection).has_table(_EVENT_INDEX.name):
        key, texts = in_fts
        phrases = " ".join('"' + word.replace('"', '""') + '"' for word in words)
        query = select(key).where(texts.match(phrases))
    else:
        key, texts = in_table
        query = select(key).where(*(texts.contains(word, autoescape=True) for word in words))
    found = session.scalars(query.limit(SETTINGS.search_candidates + 1)).all()
    return found if len(found) <= SETTINGS.search_candidates else None
