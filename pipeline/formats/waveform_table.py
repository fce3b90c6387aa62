"""Reads waveforms from a table: a column of times, and a named column for each channel."""

import io
import math
import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, zip_longest

import numpy as np

from faultcause.pipeline.core import (
    LARGEST_VALUE,
    AnalogChannel,
    Floats,
    InputError,
    Record,
    StatusChannel,
    frozen,
)
from faultcause.pipeline.formats.files import File
from faultcause.pipeline.formats.notation import parse_stamp, split_unit
from faultcause.pipeline.formats.settings import SETTINGS, check_channels, check_samples
from faultcause.pipeline.formats.tables import (
    HEAD_CHARACTERS,
    Sheet,
    decimal_marks,
    find_separator,
    not_a_number,
    parse_number,
    read_sheets,
    several_sheets,
    split_rows,
)
from faultcause.pipeline.formats.text import clean_name, decode, quote, wide_encoding
from faultcause.pipeline.formats.workbook import is_workbook

_WORDS = dict.fromkeys(("", "nan", "na", "n/a", "#n/a", "null", "none", "-"), math.nan)
_WORDS |= {"true": 1.0, "false": 0.0}
_COUNTERS = ("", "n", "no", "#", "index", "sample", "samples", "row", "unnamed: 0")
_MEASURED = re.compile(r"(?i)3?[ivu]_?(?:[abcnrstge0-3]|l[123]|ab|bc|ca|dc)?")
_EITHER_MARK = frozenset(".,")
_HEAD_ROWS = 100  # enough to show the decimal mark
_TIME_NAMES = (
    "time|timestamp|datetime|date ?time|t|tiempo|tempo|temps|zeit|tijd|czas|время|时间|時間"
)
_UNITS_S = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "seg", "с", "秒"), 1.0),
    **dict.fromkeys(("ms", "msec", "milliseconds", "мс"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "microseconds", "мкс"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
}
_TIME_LABEL = re.compile(
    rf"[#%\s]*(?:({_TIME_NAMES})[\s_/,(\[]*(?:in )?)?({'|'.join(_UNITS_S)})?[\s)\]]*"
)
_WIDE_BRACKETS = str.maketrans("（）", "()")  # as Chinese and Japanese keyboards type
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d:\d\d(?:[.,]\d+)?")
_LARGEST_TIME = 1e19  # nanoseconds since 1970 still fit


@frozen()
class _Layout:
    separator: str
    labels: list[str]  # with any unit in brackets
    time: int  # the column of times
    header_line: int  # the last line above the samples
    has_clock_times: bool
    marks: frozenset[str]  # the decimal marks in use
    texts: frozenset[int]  # columns that hold no signal


def read_waveform_table(file: File, encoding: str | None, sheet: str = "") -> Record:
    source, sheets = file.source, read_sheets(file, encoding, sheet)
    if len(sheets) > 1:
        sheets = [each for each in sheets if _holds_waveforms(each, source)] or sheets[:1]
    if len(sheets) > 1:
        raise several_sheets(source, [each.name for each in sheets])
    if not sheets:
        raise InputError(source, "it has no visible sheet")
    text, layout = sheets[0].text, _layout(sheets[0], source)
    check_samples(source, text.count("\n"), len(layout.labels), 0)
    columns, axis = _plain_columns(text, layout, source) or _any_columns(text, layout, source)
    columns[~(np.abs(columns) < LARGEST_VALUE)] = np.nan
    analog, status = [], []
    for index, (label, values) in enumerate(zip(layout.labels, columns, strict=True)):
        name, unit, factor = split_unit(label)
        if index in (layout.time, *layout.texts) or _is_no_signal(name, values):
            continue
        if not unit and not _MEASURED.fullmatch(name) and ((values == 0) | (values == 1)).all():
            status.append(StatusChannel(name, values == 1))
        else:
            analog.append(AnalogChannel(name, unit, values * factor))
    ignored = [
        f"The column {quote(layout.labels[index])} holds text, and was ignored."
        for index in sorted(layout.texts)
    ]
    empty = [f"The column {quote(c.name)} is empty." for c in analog if np.isnan(c.values).all()]
    if len(empty) == len(analog) > 0:
        raise InputError(source, f"the column {quote(analog[0].name)} is empty, as are all others")
    return replace(
        axis,
        analog=tuple(analog),
        status=tuple(status),
        warnings=(*axis.warnings, *ignored, *empty),
        file_format=f"Workbook, sheet {clean_name(sheets[0].name)}" if sheets[0].name else "CSV",
    )


def is_waveform_table(file: File) -> bool:
    """Whether a file is a table of waveforms, rather than of labels or results, a log, or prose."""
    try:
        if is_workbook(file):
            return any(_holds_waveforms(sheet, file.source) for sheet in read_sheets(file, None))
    except InputError:
        return False
    head = file.head(HEAD_CHARACTERS)
    if b"\x00" in head[:400].rstrip(b"\x00") and not wide_encoding(head):
        return False
    text = decode(head, file.source).rpartition("\n")[0]
    return _holds_waveforms(Sheet("", text, find_separator(text)), file.source)


def _holds_waveforms(sheet: Sheet, source: str) -> bool:
    try:
        layout = _layout(sheet, source)
        time_s = _any_columns(sheet.text, layout, source, most_rows=20)[1].time_s
    except InputError:
        return False
    has_signals = len(layout.labels) - len(layout.texts) > 1
    is_fast = len(time_s) > 1 and time_s[-1] * SETTINGS.min_waveform_rate_hz < len(time_s)
    return has_signals and bool(is_fast)


def _layout(sheet: Sheet, source: str) -> _Layout:
    """The header is the last row above the samples that names a time; a row of units may follow."""
    text, separator = sheet.text, sheet.separator
    rows = list(islice(split_rows(text, separator, source), _HEAD_ROWS))
    for at, (line, labels) in enumerate(rows[:-1]):
        time, below = _time_column(labels), [cells for _, cells in rows[at + 1 :]]
        if time is None or len(labels) < 2:
            continue
        if not any(_is_sample(below[0], column) for column in range(len(labels))):
            if _time_column(below[0], by_name=True) is not None:  # this row was only a title
                continue
            units = [unit.strip("()[]- ") for unit in below.pop(0)]
            pairs = zip_longest(labels, units[: len(labels)])
            line, labels = rows[at + 1][0], [f"{n} ({unit})" if unit else n for n, unit in pairs]
        if first := next((cells for cells in below[:3] if _is_sample(cells, time)), None):
            check_channels(source, len(labels), 0)
            return _Layout(
                separator=separator,
                labels=[clean_name(label) for label in labels],
                time=time,
                header_line=line,
                has_clock_times=_is_clock_time(first[time]),
                marks=decimal_marks(cell for cells in below for cell in cells)
                if sheet.marks is None
                else sheet.marks,
                texts=_text_columns(below, len(labels)) - {time},
            )
        if below[1:] and not any(cells[time : time + 1] not in ([], [""]) for cells in below):
            raise InputError(source, f"the column {quote(labels[time])} is empty; fill it in")
    raise InputError(
        source,
        "it has no header with a time column above rows of numbers; "
        "name the columns as in time_s,IA,IB,IC,VA,VB,VC",
    )


def _text_columns(rows: list[list[str]], width: int) -> frozenset[int]:
    """The columns that start with words and no numbers, such as remarks."""
    columns = islice(zip_longest(*rows, fillvalue=""), width)
    return frozenset(
        index
        for index, cells in enumerate(columns)
        if all(parse_number(cell, _EITHER_MARK) is None for cell in cells)
        and any(cell.lower() not in _WORDS for cell in cells)
    )


def _is_sample(cells: list[str], time: int) -> bool:
    if len(cells) <= time:
        return False
    return parse_number(cells[time], _EITHER_MARK) is not None or _is_clock_time(cells[time])


def _plain_columns(text: str, layout: _Layout, source: str) -> tuple[Floats, Record] | None:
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
    return table.T, _axis_from_numbers(table[:, layout.time], layout.labels[layout.time], source)


def _any_columns(
    text: str, layout: _Layout, source: str, most_rows: int | None = None
) -> tuple[Floats, Record]:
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
            raise InputError(
                source, f"line {footer_line} has no readable time; mend or delete that row"
            )
        if len(cells) > width:
            cause = f"line {line} has more cells than the header; are its decimal marks commas?"
            raise InputError(source, cause)
        if layout.has_clock_times:
            stamps.append(cells[layout.time])
            cells[layout.time] = ""
        values.extend(_row_values(cells, layout, source, line))
    columns = np.array(values).reshape(-1, width).T
    if layout.has_clock_times:
        axis = _axis_from_stamps(stamps, source)
    else:
        axis = _axis_from_numbers(columns[layout.time], layout.labels[layout.time], source)
    if footer_line:
        warning = f"The rows from line {footer_line} on have no time, and were ignored."
        axis = replace(axis, warnings=(*axis.warnings, warning))
    return columns, axis


def _row_values(cells: list[str], layout: _Layout, source: str, line: int) -> Iterator[float]:
    for index, (label, cell) in enumerate(zip_longest(layout.labels, cells, fillvalue="")):
        value = math.nan if index in layout.texts else parse_number(cell, layout.marks)
        if value is None and (value := _WORDS.get(cell.lower())) is None:
            raise not_a_number(source, line, label, cell)
        yield value


def _is_no_signal(name: str, values: Floats) -> bool:
    """A column with neither name nor values, or one that only numbers the rows."""
    return name.lower() in _COUNTERS and bool(
        np.isnan(values).all() or (np.diff(values) == 1).all()
    )


def _time_column(labels: Sequence[str], *, by_name: bool = False) -> int | None:
    """The first column named as a time, or else a first column named only by a unit of time."""
    for index, label in enumerate(labels):
        found = _TIME_LABEL.fullmatch(label[:60].translate(_WIDE_BRACKETS).casefold())
        if found and (found[1] or (found[2] and index == 0 and not by_name)):
            return index
    return None


def _is_clock_time(cell: str) -> bool:
    return ":" in cell and parse_stamp(_dated(cell), month_first=False) is not None


def _axis_from_numbers(times: Floats, label: str, source: str) -> Record:
    if len(wrong := np.flatnonzero(~(np.abs(times) < _LARGEST_TIME))):
        raise InputError(source, f"the column {quote(label)} has no time at sample {wrong[0] + 1}")
    found = _TIME_LABEL.fullmatch(label[:60].translate(_WIDE_BRACKETS).casefold())
    unit_s = _UNITS_S.get(found[2]) if found else None
    time_s = _uniform_times((times - times[0]) * (unit_s or 1.0), source)
    if (
        unit_s is None
        and len(times) > 1
        and np.median(np.diff(time_s)) > 1 / SETTINGS.min_waveform_rate_hz
    ):
        raise InputError(
            source,
            f"the steps of {quote(label)} are too long to be seconds; "
            "give the unit in its name: time_s, time_ms or time_us",
        )
    return Record(source, time_s, ())


def _axis_from_stamps(cells: Sequence[str], source: str) -> Record:
    """From dates and times. A date that reads two ways gives steps but no start."""
    stamps = [stamp for cell in cells if (stamp := parse_stamp(_dated(cell), month_first=False))]
    if len(stamps) < len(cells):
        raise InputError(source, "its time column mixes clock times with numbers; use one form")
    first, other = stamps[0], parse_stamp(_dated(cells[0]), month_first=True)
    time_s = _uniform_times(
        np.array([(stamp.time_ns - first.time_ns) / 1e9 for stamp in stamps]), source
    )
    axis = Record(source, time_s, ())
    if _TIME_OF_DAY.fullmatch(cells[0]):
        return axis
    if other and other.time_ns != first.time_ns:
        warning = f"The date in {quote(cells[0])} reads two ways, so the start is unknown."
        return replace(axis, warnings=(f"{warning} Write it year first.",))
    return replace(axis, start_ns=first.time_ns, utc_offset_s=first.utc_offset_s)


def _dated(cell: str) -> str:
    return f"2000-01-01 {cell}" if _TIME_OF_DAY.fullmatch(cell) else cell


def _uniform_times(time_s: Floats, source: str) -> Floats:
    """The even grid that the times were rounded from, or the times themselves if there is none."""
    if len(time_s) < 2:
        return time_s
    index = np.arange(len(time_s)) - (len(time_s) - 1) / 2
    step_s = float(index @ time_s / (index @ index))
    off_grid_s = float(np.abs(time_s - time_s.mean() - step_s * index).max())
    if step_s > SETTINGS.min_step_s and off_grid_s < SETTINGS.step_tolerance * step_s:
        whole_hz = max(round(1 / step_s), 1)
        is_whole = abs(1 / whole_hz - step_s) * len(time_s) <= off_grid_s + 1e-9 * step_s
        return np.arange(len(time_s)) / (whole_hz if is_whole else 1 / step_s)
    if len(stalls := np.flatnonzero(np.diff(time_s) <= SETTINGS.min_step_s)):
        raise InputError(
            source,
            f"time does not rise at sample {stalls[0] + 2:,}; "
            "sort the rows, or save the times with more decimals",
        )
    return time_s
