"""Finds incidents and events by any part of a word.

A trigram index (FTS5 on SQLite, pg_trgm on PostgreSQL) lists the incidents that hold a rare word.
For a common word a list is read in its own order, where it soon meets enough rows. A word can be
common in some years and rare in others, so the index also answers for one year.
"""

from collections.abc import Iterator, Sequence
from datetime import MAXYEAR, MINYEAR, datetime
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Select,
    and_,
    bindparam,
    column,
    func,
    inspect,
    or_,
    select,
    table,
    text,
    true,
)
from sqlalchemy.orm import Session

from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import EventRow, IncidentRow

_TRIGRAM = 3  # characters; the index cannot find a shorter word
_INDEX = table("search_by_year", column("rowid"), column("searched"))
_YEAR = 2**32  # on SQLite the index's row id is the year times this, plus the incident's id
_IN_YEAR = text(  # PostgreSQL's index holds this expression
    "ARRAY[CAST(date_part('year', listed_at) AS integer)] @> ARRAY[CAST(:year AS integer)]"
)


def matching(
    session: Session, rows: type[EventRow] | type[IncidentRow], typed: str
) -> ColumnElement[bool]:
    """The condition that every word of `typed` occurs in a row, its label or its notes.

    The label and the notes are the incident's, so a query of events must be joined to them. Events
    have no index, since the pages find them by their incidents.
    """
    words = typed.casefold().split()
    if rows is EventRow:
        return _holding(words, EventRow.words, IncidentRow.label, IncidentRow.notes)
    return _narrowed(words, _few_with(session, words) if _is_indexed(session, words) else None)


def matching_by_year(
    session: Session, typed: str, among: Sequence[ColumnElement[bool]]
) -> Iterator[ColumnElement[bool]]:
    """What `matching` finds of incidents, in parts that follow each other from the latest back.

    Args:
        session: It is asked as each part is taken, so stop when a page is full.
        typed: The words.
        among: Conditions of the list that an index answers. Years with no such row are left out.
    """
    words = typed.casefold().split()
    if not _is_indexed(session, words):
        yield _narrowed(words, None)
    elif (ids := _few_with(session, words)) is not None:
        yield _narrowed(words, ids)
    else:
        for first, last in _years(session, among):
            if (ids := _few_with(session, words, first.year)) is None:
                yield _narrowed(words, None) & IncidentRow.listed_at.between(first, last)
            elif ids:
                yield _narrowed(words, ids)


def has_id_in(ids: Sequence[int]) -> ColumnElement[bool]:
    """The ids are written into the statement, which can bind only so many values."""
    return IncidentRow.id.in_(bindparam(None, ids, expanding=True, literal_execute=True))


def _years(
    session: Session, among: Sequence[ColumnElement[bool]]
) -> Iterator[tuple[datetime, datetime]]:
    """Each one's first and last moment. A recorder's clock may say any year, so gaps are jumped."""
    query = earlier = select(func.max(IncidentRow.listed_at)).where(*among)
    while latest := session.scalar(earlier):
        first = datetime.min.replace(year=latest.year)
        yield first, datetime.max.replace(year=latest.year)
        earlier = query.where(IncidentRow.listed_at < first)


def _narrowed(words: Sequence[str], ids: Sequence[int] | None) -> ColumnElement[bool]:
    found = _holding(words, IncidentRow.searched)
    return found if ids is None else has_id_in(ids) & found


def _holding(words: Sequence[str], *texts: Any) -> ColumnElement[bool]:
    each = (or_(*(own.contains(word, autoescape=True) for own in texts)) for word in words)
    return and_(true(), *each)


def _is_indexed(session: Session, words: Sequence[str]) -> bool:
    if all(len(word) < _TRIGRAM for word in words):
        return False
    if _is_sqlite(session):
        return inspect(session.connection()).has_table(_INDEX.name)
    return session.scalar(select(func.to_regclass(_INDEX.name))) is not None


def _is_sqlite(session: Session) -> bool:
    return session.connection().dialect.name == "sqlite"


def _few_with(
    session: Session, words: Sequence[str], year: int | None = None
) -> Sequence[int] | None:
    """The incidents that hold all the longer words, in one year or in all; None if many do."""
    words, most = [word for word in words if len(word) >= _TRIGRAM], SETTINGS.search_candidates
    if _is_sqlite(session):
        found = session.scalars(_in_fts5(words, year).limit(most + 1)).all()
    else:
        query = select(IncidentRow.id).where(_holding(words, IncidentRow.searched))
        query = query.where(_IN_YEAR.bindparams(year=year)) if year else query
        # The planner takes a word to be spread evenly, and would read the table for a common one.
        session.execute(text("SET LOCAL enable_seqscan = off"))
        found = session.scalars(query.limit(most + 1)).all()
        session.execute(text("SET LOCAL enable_seqscan TO DEFAULT"))
    return found if len(found) <= most else None


def _in_fts5(words: Sequence[str], year: int | None) -> "Select[int]":
    phrases = " ".join('"' + word.replace('"', '""') + '"' for word in words)
    within = _INDEX.c.rowid.between((year or MINYEAR) * _YEAR, ((year or MAXYEAR) + 1) * _YEAR - 1)
    return select(_INDEX.c.rowid % _YEAR).where(_INDEX.c.searched.match(phrases), within)
