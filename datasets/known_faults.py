"""The table of a line's past faults that calibration reads."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path

from faultcause.datasets.settings import SETTINGS
from faultcause.pipeline import analyse
from faultcause.pipeline.core import InputError, Line, unknown_name
from faultcause.pipeline.formats import Row, Table, read_record, read_table
from faultcause.pipeline.location import KnownFault

COLUMNS = ("record", "event", "terminal", "distance_km", "from")

_LIKE_A_DISTANCE = re.compile(r"^dist|(^|[\W_])(km|mi|miles?)($|\W)")


def read_known_faults(
    path: Path, line: Line, progress: Callable[[int, int], None] | None = None
) -> list[KnownFault]:
    """One analysed fault for each event. Records are named from the table's own folder.

    Raises:
        InputError: A column, terminal or record is wrong, or two rows disagree about one event.
    """
    table = read_table(path, required=COLUMNS[:2])
    _check_columns(table)
    events = _by_event(table)
    faults = []
    for rows in events:
        place = _confirmed(table, rows, line)
        records = [
            (_terminal(table, row, "terminal", line), read_record(_record_path(table, row)))
            for row in rows
        ]
        faults.append(KnownFault(analyse(records, line), *place))
        if progress:
            progress(len(faults), len(events))
    return faults


def _check_columns(table: Table) -> None:
    """Other columns are passed over, so a misspelt one would drop the locations unnoticed."""
    absent = [name for name in COLUMNS if name not in table.columns]
    for column in (column for column in table.columns if column not in COLUMNS):
        if "distance_km" in absent and _LIKE_A_DISTANCE.search(column):
            raise InputError(table.source, unknown_name("column", column, ["distance_km"]))
        if get_close_matches(column, absent, cutoff=SETTINGS.misspelt_column_likeness):
            raise InputError(table.source, unknown_name("column", column, absent))


def _by_event(table: Table) -> list[list[Row]]:
    if not table.rows:
        raise InputError(table.source, "it lists no record; add a row for each end of each fault")
    events: defaultdict[str, list[Row]] = defaultdict(list)
    first_lines: dict[Path, int] = {}
    for row in table.rows:
        if not (row.cells["record"] and row.cells["event"]):
            raise InputError(table.source, f"line {row.line} needs both a record and an event")
        # A fault that counted twice would make the result look surer than it is.
        if (first := first_lines.setdefault(_record_path(table, row), row.line)) != row.line:
            raise InputError(table.source, f"lines {first} and {row.line} name the same record")
        events[_as_read(row.cells["event"])].append(row)
    return list(events.values())


def _record_path(table: Table, row: Row) -> Path:
    return Path(table.source).parent / row.cells["record"].replace("\\", "/")


def _terminal(table: Table, row: Row, column: str, line: Line) -> str | None:
    typed = row.cells.get(column)
    if not typed or typed in line.terminals:
        return typed or None
    for terminal in line.terminals:
        if _as_read(terminal) == _as_read(typed):
            return terminal
    cause = unknown_name("terminal", typed, line.terminals)
    raise InputError(table.source, f"line {row.line}: {cause}")


def _confirmed(table: Table, rows: list[Row], line: Line) -> tuple[float | None, str | None]:
    """The distance, and the terminal that it counts from. Any row may give either."""
    distances_km = {table.number(row, "distance_km") for row in rows} - {None}
    terminals = {_terminal(table, row, "from", line) for row in rows} - {None}
    if not distances_km:
        return None, None
    if len(distances_km) > 1 or len(terminals) > 1:
        lines = ", ".join(str(row.line) for row in rows)
        raise InputError(table.source, f"lines {lines} give one event different places; keep one")
    return distances_km.pop(), next(iter(terminals), None)


def _as_read(name: str) -> str:
    """The same for names that differ only in case, or in what a spreadsheet does not show."""
    words = unicodedata.normalize("NFKC", name).casefold().split()
    return "".join(filter(str.isprintable, " ".join(words)))
