"""The line files that the hub knows, by the line's name."""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from faultcause.pipeline.core import InputError, Line
from faultcause.pipeline.formats import parse_line
from faultcause.serving.hub import journal
from faultcause.serving.hub.errors import NotFoundError
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.names import MAX_LINE_NAME_CHARACTERS
from faultcause.serving.hub.tables import Event, LineFile, now
from faultcause.serving.storable import storable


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
        if len(line.name) > MAX_LINE_NAME_CHARACTERS:
            raise InputError(source, f"its name is over {MAX_LINE_NAME_CHARACTERS} characters long")
        return cls(text, line)


def list_lines(hub: Hub) -> Sequence[LineFile]:
    with hub.database.read() as session:
        return session.scalars(select(LineFile).order_by(LineFile.name)).all()


def events_by_line(hub: Hub) -> dict[str, int]:
    counts = select(Event.line, func.count()).group_by(Event.line).order_by(Event.line)
    with hub.database.read() as session:
        return {name: count for name, count in session.execute(counts) if name is not None}


def find_line(hub: Hub, name: str) -> LineFile | None:
    with hub.database.read() as session:
        return session.get(LineFile, name)


def get_line(hub: Hub, name: str) -> LineFile:
    stored = find_line(hub, name)
    if stored is None:
        raise NotFoundError(name, "is not a line that the hub knows; add its line file first")
    return stored


def save_line(hub: Hub, by: str, given: LineText) -> LineFile:
    """Add a line or replace the one of its name. Events keep the file they were scored with."""
    with hub.database.write() as session:
        stored = add_if_new(session, by, given)
        if stored.text != given.text:
            stored.text, stored.updated_by, stored.updated_at = given.text, by, now()
            journal.record(session, by, "line_changed", f"Changed the line {stored.name}")
        return stored


def add_if_new(session: Session, by: str, given: LineText) -> LineFile:
    stored = session.get(LineFile, given.line.name)
    if stored is None:
        stored = LineFile(name=given.line.name, text=given.text, updated_by=by)
        session.add(stored)
        journal.record(session, by, "line_added", f"Added the line {stored.name}")
    return stored


def remove_line(hub: Hub, by: str, name: str) -> None:
    stored = get_line(hub, name)
    with hub.database.write() as session:
        session.delete(session.merge(stored))
        journal.record(session, by, "line_removed", f"Removed the line {name}")
