"""Reads waveforms from CSV: a column of times, and a named column for each channel."""

import io
import math
import re
from array import array
from dataclasses import dataclass, replace
from itertools import islice, zip_longest

import numpy as np

from faultcause.pipeline._arrays import Floats
from faultcause.pipeline._errors import InputError
from faultcause.pipeline._formats.csv_time import (
    TimeAxis,
    axis_from_numbers,
    axis_from_stamps,
    is_clock_time,
    time_column,
)
from faultcause.pipeline._formats.files import File
from faultcause.pipeline._formats.limits import MAX_TABLE_BYTES, check_channels, check_samples
from faultcause.pipeline._formats.table import (
    HEAD_CHARACTERS,
    decimal_marks,
    decode_table,
    find_separator,
    not_a_number,
    parse_number,
    split_rows,
)
from faultcause.pipeline._formats.text import tidy
from faultcause.pipeline._formats.units import base_unit, split_unit
from faultcause.pipeline._record import LARGEST_VALUE, AnalogChannel, Record, StatusChannel

_WORDS = dict.fromkeys(("", "nan", "na", "n/a", "#n/a", "null", "none", "-"), math.nan)
_WORDS |= {"true": 1.0, "false": 0.0}
_COUNTERS = ("", "n", "no", "#", "index", "sample", "samples", "row", "unnamed: 0")
_MEASURED = re.compile(r"(?i)3?[ivu]_?(?:[abcnrstge0-3]|l[123]|ab|bc|ca|dc)?")
_EITHER_MARK = frozenset(".,")
_LEAST_ROWS_A_SECOND = 100  # slower than this is a log of readings, not a waveform


@dataclass(frozen=True)
class _Layout:
    separator: str
    labels: list[str]  # with any unit in brackets
    time: int  # the column of times
    header_line: int  # the last line above the samples
    has_clock_times: bool
    marks: frozenset[str]


def read_csv(file: File, encoding: str | None) -> Record:
    source = file.source
    text = decode_table(file.read(MAX_TABLE_BYTES), source, encoding)
    layout = _layout(text, source)
    check_samples(source, text.count("\n"), len(layout.labels), 0)
    columns, axis = _plain_columns(text, layout, source) or _any_columns(text, layout, source)
    columns[~(np.abs(columns) < LARGEST_VALUE)] = np.nan
    analog, status = [], []
    for index, (label, values) in enumerate(zip(layout.labels, columns, strict=True)):
        name, unit, factor = split_unit(label)
        if index == layout.time or (name.lower() in _COUNTERS and _is_no_signal(values)):
            continue
        if not unit and not _MEASURED.fullmatch(name) and ((values == 0) | (values == 1)).all():
            status.append(StatusChannel(name, values == 1))
        else:
            analog.append(AnalogChannel(name, unit, values * factor))
    return Record(
        source=source,
        time_s=axis.time_s,
        analog=tuple(analog),
        status=tuple(status),
        start_ns=axis.start_ns,
        utc_offset_s=axis.utc_offset_s,
        warnings=axis.warnings,
        file_format="CSV",
    )


def is_waveform_csv(file: File) -> bool:
    """Whether a CSV in an archive is a record, rather than labels, results or a log."""
    try:
        text = decode_table(file.head(HEAD_CHARACTERS), file.source, None).rpartition("\n")[0]
        layout = _layout(text, file.source)
        time_s = _any_columns(text, layout, file.source, most_rows=20)[1].time_s
    except InputError:
        return False
    return len(time_s) > 1 and bool(time_s[-1] * _LEAST_ROWS_A_SECOND < len(time_s))


def _layout(text: str, source: str) -> _Layout:
    """The header is the last row above the samples that names a time; a row of units may follow."""
    separator = find_separator(text)
    rows = list(islice(split_rows(text, separator, source), 200))
    for at, (line, labels) in enumerate(rows):
        time = time_column(labels)
        below = [cells for _, cells in rows[at + 1 : at + 3]]
        if time is None or len(labels) < 2 or not below:
            continue
        if len(below) > 1 and not _is_sample(below[0], time):
            units = [unit.strip("()[] ") for unit in below.pop(0)]
            if not any(base_unit(unit)[0] in ("A", "V") for unit in units):
                continue
            pairs = zip_longest(labels, units[: len(labels)])
            line, labels = rows[at + 1][0], [f"{n} ({unit})" if unit else n for n, unit in pairs]
        if _is_sample(below[0], time):
            check_channels(source, len(labels), 0)
            marks = decimal_marks(cell for _, cells in rows[at + 1 :] for cell in cells)
            is_clock = is_clock_time(below[0][time])
            return _Layout(separator, list(map(tidy, labels)), time, line, is_clock, marks)
    raise InputError(
        source,
        "it has no header with a time column above rows of numbers; "
        "name the columns as in time_s,IA,IB,IC,VA,VB,VC",
    )


def _is_sample(cells: list[str], time: int) -> bool:
    if len(cells) <= time:
        return False
    return parse_number(cells[time], _EITHER_MARK) is not None or is_clock_time(cells[time])


def _plain_columns(text: str, layout: _Layout, source: str) -> tuple[Floats, TimeAxis] | None:
    """The fast way, for a file of nothing but numbers with decimal points."""
    if "," in layout.marks:
        return None
    try:
        stream = io.BytesIO(text.encode(errors="replace"))
        table = np.loadtxt(
            stream, delimiter=layout.separator, comments=None, skiprows=layout.header_line, ndmin=2
        )
    except ValueError:
        return None
    if table.shape[1] != len(layout.labels):
        return None
    return table.T, axis_from_numbers(table[:, layout.time], layout.labels[layout.time], source)


def _any_columns(
    text: str, layout: _Layout, source: str, most_rows: int | None = None
) -> tuple[Floats, TimeAxis]:
    values, stamps, width = array("d"), [], len(layout.labels)
    body = (
        row for row in split_rows(text, layout.separator, source) if row[0] > layout.header_line
    )
    footer_line = None
    for line, cells in islice(body, most_rows):
        if not _is_sample(cells, layout.time):  # totals or a note, unless samples follow
            footer_line = footer_line or line
            continue
        if footer_line:
            raise InputError(source, f"line {footer_line} has no time; mend or delete that row")
        if len(cells) > width:
            cause = f"line {line} has more cells than the header; are its decimal marks commas?"
            raise InputError(source, cause)
        if layout.has_clock_times:
            stamps.append(cells[layout.time])
            cells[layout.time] = ""
        for label, cell in zip_longest(layout.labels, cells, fillvalue=""):
            value = parse_number(cell, layout.marks)
            if value is None and (value := _WORDS.get(cell.lower())) is None:
                raise not_a_number(source, line, label, cell)
            values.append(value)
    columns = np.array(values).reshape(-1, width).T
    if layout.has_clock_times:
        axis = axis_from_stamps(stamps, source)
    else:
        axis = axis_from_numbers(columns[layout.time], layout.labels[layout.time], source)
    if footer_line:
        warning = f"The rows from line {footer_line} on have no time, and were ignored."
        axis = replace(axis, warnings=(*axis.warnings, warning))
    return columns, axis


def _is_no_signal(values: Floats) -> bool:
    """An empty column, or one that only numbers the rows."""
    return bool(np.isnan(values).all() or (np.diff(values) == 1).all())
