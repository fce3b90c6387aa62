"""The line files that the hub knows, by the line's name."""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from faultcause.pipeline.core import InputError, Line
from faultcause.pipeline.formats import parse_line
from faultcause.serving.hub.database import existing
from faultcause.serving.hub.hub import Hub, journal
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import EventRow, LineRow, now
from faultcause.serving.storage import storable


@dataclass(frozen=True)
class LineText:
    """A line file that is known to be valid."""

    text: str
    line: Line

    @classmethod
    def parse(cls, text: str, source: str) -> "LineText":
        line = parse_line(text, source)
        if storable(text + line.name) != text + line.name:
            raise InputError(source, "holds a NUL or a broken character; remove it")
        if len(line.name) > SETTINGS.max_line_name_characters:
            raise InputError(
                source, f"its name is over {SETTINGS.max_line_name_characters} characters long"
            )
        return cls(text, line)


def list_lines(hub: Hub) -> Sequence[LineRow]:
    return hub.database.all(select(LineRow).order_by(LineRow.name))


def events_by_line(hub: Hub) -> dict[str, int]:
    counts = select(EventRow.line, func.count()).group_by(EventRow.line).order_by(EventRow.line)
    with hub.database.read() as session:
        return {name: count for name, count in session.execute(counts) if name is not None}


def find_line(hub: Hub, name: str) -> LineRow | None:
    with hub.database.read() as session:
        return session.get(LineRow, name)


def save_line(hub: Hub, by: str, given: LineText) -> LineRow:
    """Add a line or replace the one of its name. Events keep the file they were scored with."""
    with hub.database.write() as session:
        stored = add_if_new(session, by, given)
        if stored.text != given.text:
            stored.text, stored.updated_by, stored.updated_at = given.text, by, now()
            journal(session, by, "line_changed", f"Changed the line {stored.name}")
        return stored


def add_if_new(session: Session, by: str, given: LineText) -> LineRow:
    stored = session.get(LineRow, given.line.name)
    if stored is None:
        stored = LineRow(name=given.line.name, text=given.text, updated_by=by)
        session.add(stored)
        journal(session, by, "line_added", f"Added the line {stored.name}")
    return stored


def remove_line(hub: Hub, by: str, name: str) -> None:
    with hub.database.write() as session:
        session.delete(existing(session, LineRow, name))
        journal(session, by, "line_removed", f"Removed the line {name}")
