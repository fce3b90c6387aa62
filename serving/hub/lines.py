"""The line files that the hub knows, and which line a file or a station belongs to."""

import hashlib
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain, count

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from faultcause.pipeline.core import InputError, Line
from faultcause.pipeline.formats import format_line, parse_line, words_of
from faultcause.serving.hub.database import existing
from faultcause.serving.hub.hub import THE_HUB, Hub, journal
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import EventRow, LineCountRow, LineRow, now
from faultcause.serving.hub.validation import ConflictError
from faultcause.serving.storage import storable, write_durably

_parse_line = lru_cache(maxsize=1024)(parse_line)  # an upload may be matched against every line


@dataclass(frozen=True)
class LineText:
    """A line file that is known to be valid."""

    text: str
    line: Line

    @classmethod
    def parse(cls, text: str, source: str) -> "LineText":
        line = _parse_line(text, source)
        if storable(text + line.name) != text + line.name:
            raise InputError(source, "holds a NUL or a broken character; remove it")
        if len(line.name) > SETTINGS.max_line_name_characters:
            raise InputError(
                source, f"its name is over {SETTINGS.max_line_name_characters} characters long"
            )
        return cls(text, line)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()[:32]


def parsed(stored: LineRow) -> LineText | None:
    """None if this release refuses the file; its page must still open, so that it can be mended."""
    with suppress(InputError):
        return LineText.parse(stored.text, stored.name)
    return None


def keep_file(hub: Hub, given: LineText) -> str:
    """Keep a file for good, once however many incidents use it, and return its digest."""
    if not (path := hub.folder.line_file(given.digest)).exists():
        write_durably(path, given.text.encode())
    return given.digest


def kept_file(hub: Hub, digest: str) -> LineText:
    return LineText.parse(hub.folder.line_file(digest).read_bytes().decode(), "line file")


def known_line(hub: Hub, name: str) -> LineText:
    return LineText.parse(hub.database.get(LineRow, name).text, name)


def list_lines(hub: Hub, limit: int | None = None, offset: int = 0) -> Sequence[LineRow]:
    return hub.database.all(select(LineRow).order_by(LineRow.name).limit(limit).offset(offset))


def find_lines(hub: Hub, typed: str, limit: int, offset: int) -> Sequence[LineRow]:
    """Those whose name holds every typed word, whatever the case and the accents."""
    if not (words := words_of(typed)):
        return list_lines(hub, limit, offset)
    names = [n for n in list_names(hub) if all(w in " ".join(words_of(n)) for w in words)]
    shown = LineRow.name.in_(names[offset : offset + limit])
    return hub.database.all(select(LineRow).where(shown).order_by(LineRow.name))


def list_names(hub: Hub) -> Sequence[str]:
    return hub.database.all(select(LineRow.name).order_by(LineRow.name))


def count_faults(hub: Hub, names: Sequence[str]) -> dict[str, int]:
    counts = select(LineCountRow.line, func.sum(LineCountRow.count)).group_by(LineCountRow.line)
    with hub.database.read() as session:
        return dict(session.execute(counts.where(LineCountRow.line.in_(names))).all())


def namesakes(session: Session, name: str) -> list[LineRow]:
    """The lines whose files have this name."""
    query = select(LineRow).where(LineRow.name_in_file == name).order_by(LineRow.name)
    return list(session.scalars(query))


def save_line(hub: Hub, by: str, given: LineText, name: str | None = None) -> LineRow:
    """Replace the line `name`, or else the one with the same name and terminals, or add it.

    Incidents keep the file that they were scored with.
    """
    with hub.database.write() as session:
        return store_line(session, by, given, stored_for(session, given, name))


def add_line(hub: Hub, by: str, given: LineText) -> LineRow:
    """Raises `ConflictError` if the hub has a line of that name."""
    with hub.database.write() as session:
        if namesakes(session, given.line.name):
            cause = "the hub has this line; edit it, or use another name"
            raise ConflictError(given.line.name, cause)
        return _add(session, by, given)


def stored_for(session: Session, given: LineText, name: str | None = None) -> LineRow | None:
    """The line that saving this file would replace."""
    rows = namesakes(session, given.line.name)
    same_ends = [row for row in rows if _has_ends_of(row, given.line)]
    return (
        next((row for row in rows if row.name == name), None)
        or _same_line(same_ends, given.line)
        or (same_ends[0] if len(same_ends) == 1 else None)
    )


def store_line(session: Session, by: str, given: LineText, stored: LineRow | None) -> LineRow:
    stored = stored or _add(session, by, given)
    if stored.text != given.text:
        before = parsed(stored)
        changes = f": {differences(before, given)}" if before else ""
        stored.text, stored.updated_by, stored.updated_at = given.text, by, now()
        journal(session, by, "line_changed", f"Changed the line {stored.name}{changes}")
    return stored


def name_of(session: Session, given: LineText, brought_by: str | None) -> str:
    """The hub's name for the line of a file. It learns a new line that someone has brought."""
    rows = namesakes(session, given.line.name)
    same = next((row for row in rows if row.text == given.text), None)
    if stored := same or _same_line(rows, given.line):
        return stored.name
    if brought_by is None and not rows:  # an old event's line, which was removed since
        return given.line.name
    return _add(session, brought_by or THE_HUB, given).name


def meant_by(hub: Hub, event: EventRow) -> tuple[str | None, LineText | None]:
    """The name and file of the line that an event names. Among namesakes its terminal decides."""
    if event.line is None:
        return None, None
    with hub.database.read() as session:
        known = [(row.name, parsed(row)) for row in namesakes(session, event.line)]
    ends = set(event.terminals.values())
    fits = [(name, file) for name, file in known if file is None or ends <= {*file.line.terminals}]
    if len(fits) == 1:
        return fits[0]
    return None if known else event.line, None


def _same_line(rows: Sequence[LineRow], line: Line) -> LineRow | None:
    """Files of one name are of one line if the ends, the voltage and the length agree."""
    for row in rows:
        known = parsed(row)
        if known is None:
            return row
        sizes = (known.line.nominal_kv, line.nominal_kv), (known.line.length_km, line.length_km)
        alike = all(max(pair) <= SETTINGS.same_line_ratio * min(pair) for pair in sizes)
        if alike and _has_ends_of(row, line):
            return row
    return None


def _has_ends_of(row: LineRow, line: Line) -> bool:
    known = parsed(row)
    return known is None or set(known.line.terminals) == set(line.terminals)


def _add(session: Session, by: str, given: LineText) -> LineRow:
    line = given.line
    ends = "–".join(line.terminals)[: SETTINGS.max_line_name_characters]
    longer = f"{line.name} ({storable(ends)}, {line.length_km:.0f} km)"
    names = chain([line.name, longer], (f"{longer} {number}" for number in count(2)))
    name = next(name for name in names if session.get(LineRow, name) is None)
    stored = LineRow(name=name, name_in_file=line.name, text=given.text, updated_by=by)
    session.add(stored)
    journal(session, by, "line_added", f"Added the line {name}")
    return stored


def differences(before: LineText, after: LineText) -> str:
    """Which keys of a line file changed, and how, for the journal."""
    old, new = (dict(_keys(tomllib.loads(format_line(each.line)))) for each in (before, after))
    changes = [
        f"{key} from {old.get(key, 'nothing')} to {new.get(key, 'nothing')}"
        for key in {**old, **new}
        if old.get(key) != new.get(key)
    ]
    shown, more = changes[: SETTINGS.changes_shown], len(changes) - SETTINGS.changes_shown
    return storable(", ".join([*shown, f"and {more} more"] if more > 0 else shown)) or "no value"


def _keys(value: object, path: str = "") -> Iterator[tuple[str, object]]:
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        value = dict(enumerate(value, start=1))
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _keys(item, f"{path}.{key}" if path else key)
    else:
        yield path, value


def remove_line(hub: Hub, by: str, name: str) -> None:
    with hub.database.write() as session:
        session.delete(existing(session, LineRow, name))
        journal(session, by, "line_removed", f"Removed the line {name}")
