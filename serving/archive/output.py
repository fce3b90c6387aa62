"""Writing a scan's rows as CSV, JSON lines or Parquet."""

import csv
import json
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from itertools import islice
from pathlib import Path

from faultcause.pipeline.core import InputError
from faultcause.serving.archive.rows import COLUMNS, Row
from faultcause.serving.durable import move_durably
from faultcause.serving.spreadsheet import safe_cell

PARQUET_GROUP_ROWS = 10_000


def check_output(path: Path) -> None:
    """Refuse before the work is done, rather than after."""
    suffix = path.suffix.lower()
    if suffix not in WRITERS:
        raise InputError(path, f"the output's name must end in {', '.join(WRITERS)}")
    if suffix == ".parquet" and not find_spec("pyarrow"):
        raise InputError(path, "Parquet needs pyarrow; run `pip install pyarrow`, or write .csv")
    if path.is_dir():
        raise InputError(path, "is a folder; name a file")


def write_rows(path: Path, rows: Iterator[Row]) -> None:
    """Replace the file in one step, so that an earlier result is never left half overwritten."""
    part = path.with_name(f".{path.name}.part")
    try:
        WRITERS[path.suffix.lower()](part, rows)
        move_durably(part, path)
    except OSError as error:
        part.unlink(missing_ok=True)
        raise InputError(
            path, f"cannot be written ({error.strerror}); run again and nothing is scored twice"
        ) from None


def _csv(path: Path, rows: Iterator[Row]) -> None:
    # Without the byte-order mark, Excel reads UTF-8 as a legacy code page.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(COLUMNS)
        writer.writerows(map(safe_cell, row.values()) for row in rows)


def _json_lines(path: Path, rows: Iterator[Row]) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.writelines(f"{json.dumps(row)}\n" for row in rows)


def _parquet(path: Path, rows: Iterator[Row]) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    types = {str: pa.string(), float: pa.float64(), int: pa.int64(), bool: pa.bool_()}
    schema = pa.schema([(name, types[kind]) for name, kind in COLUMNS.items()])
    with pq.ParquetWriter(path, schema) as writer:
        while group := list(islice(rows, PARQUET_GROUP_ROWS)):
            writer.write_table(pa.Table.from_pylist(group, schema))


WRITERS: dict[str, Callable[[Path, Iterator[Row]], None]] = {
    ".csv": _csv,
    ".jsonl": _json_lines,
    ".parquet": _parquet,
}
