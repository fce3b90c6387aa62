"""The table of a line's past faults that calibration reads."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from faultcause.pipeline._analysis import analyse
from faultcause.pipeline._errors import InputError, unknown_name
from faultcause.pipeline._formats import read_record
from faultcause.pipeline._formats.table import Row, Table, read_table
from faultcause.pipeline._line import Line
from faultcause.pipeline._location.calibration import KnownFault

COLUMNS = ("record", "event", "terminal", "distance_km", "from")


def read_known_faults(
    path: Path, line: Line, progress: Callable[[int, int], None] | None = None
) -> list[KnownFault]:
    """One analysed fault for each event. Records are named from the table's own folder."""
    table = read_table(path, required=COLUMNS[:2])
    for column in table.columns:
        # Another spelling or unit would otherwise be passed over, and the locations with it.
        if column.startswith("dist") and column not in COLUMNS:
            raise InputError(path, unknown_name("column", column, COLUMNS))
    events: defaultdict[str, list[Row]] = defaultdict(list)
    for row in table.rows:
        if not (row.cells.get("record") and row.cells.get("event")):
            raise InputError(path, f"line {row.line} needs both a record and an event")
        events[row.cells["event"]].append(row)
    faults = []
    for rows in events.values():
        records = [
            (row.cells.get("terminal") or None, read_record(_record_path(path, row)))
            for row in rows
        ]
        faults.append(KnownFault(analyse(records, line), *_confirmed(table, rows)))
        if progress:
            progress(len(faults), len(events))
    return faults


def _record_path(table: Path, row: Row) -> Path:
    return table.parent / row.cells["record"].replace("\\", "/")


def _confirmed(table: Table, rows: list[Row]) -> tuple[float | None, str | None]:
    places = {
        (distance_km, row.cells.get("from") or None)
        for row in rows
        if (distance_km := table.number(row, "distance_km")) is not None
    }
    if len(places) > 1:
        lines = ", ".join(str(row.line) for row in rows)
        raise InputError(table.source, f"lines {lines} give one event different places; keep one")
    return places.pop() if places else (None, None)
