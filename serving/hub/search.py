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
_INDEX = table("search_incidents", column("rowid"), column("searched"))


def matching(
    session: Session, rows: type[EventRow] | type[IncidentRow], text: str
) -> ColumnElement[bool]:
    """The condition that every word of `text` occurs in a row, its label or its notes.

    The label and the notes are the incident's, so a query of events must be joined to them. Events
    have no index, since the pages find them by their incidents.
    """
    words = text.casefold().split()
    if rows is EventRow:
        return _holding(words, EventRow.words, IncidentRow.label, IncidentRow.notes)
    found = _holding(words, IncidentRow.searched)
    ids = _few_with(session, [word for word in words if len(word) >= _TRIGRAM])
    return found if ids is None else IncidentRow.id.in_(ids) & found


def _holding(words: Sequence[str], *texts: Any) -> ColumnElement[bool]:
    each = (or_(*(text.contains(word, autoescape=True) for text in texts)) for word in words)
    return and_(true(), *each)


def _few_with(session: Session, words: Sequence[str]) -> Sequence[int] | None:
    """The incidents that hold all the words; None if they are many."""
    if not words:
        return None
    connection = session.connection()
    query = select(IncidentRow.id).where(_holding(words, IncidentRow.searched))
    if connection.dialect.name == "sqlite" and inspect(connection).has_table(_INDEX.name):
        phrases = " ".join('"' + word.replace('"', '""') + '"' for word in words)
        query = select(_INDEX.c.rowid).where(_INDEX.c.searched.match(phrases))
    found = session.scalars(query.limit(SETTINGS.search_candidates + 1)).all()
    return found if len(found) <= SETTINGS.search_candidates else None
