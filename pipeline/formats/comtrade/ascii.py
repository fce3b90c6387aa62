"""Decodes ASCII data block by block, each by the fastest parser that can take it."""

import codecs
import io
import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate, islice

import numpy as np

from faultcause.pipeline.core import Flags, Floats, InputError
from faultcause.pipeline.formats.comtrade.config import Config
from faultcause.pipeline.formats.comtrade.integers import parse_integers
from faultcause.pipeline.formats.comtrade.samples import Samples
from faultcause.pipeline.formats.settings import check_samples
from faultcause.pipeline.formats.text import wide_encoding

_BLOCK_BYTES = 1 << 17  # keeps the parser's arrays in the cache, and its memory bounded
_PADDING = b"\x00\x1a\xff \t\r\n"
_NUMERIC_BYTES = b'0123456789+-.eE,; \t\r\n"\x1a'
_ROW_START = re.compile(rb'[ \t"]*[-+]?\d')
_MISSING_CODES = {1991: 999999, 1999: 99999, 2013: 99999}  # an empty field is missing in all


def is_text(data: bytes) -> bool:
    """Whether data are ASCII rows, whatever the configuration says."""
    head = data[:4096]
    if wide := wide_encoding(head):
        head = head.decode(wide, errors="replace").encode()
    if head.startswith(b"\x00") or b"\x00" in head[:8]:  # a binary sample number
        return False
    head = head.rstrip(_PADDING)
    return b"\x00" not in head[:64] and 2 * len(head.translate(None, _NUMERIC_BYTES)) <= len(head)


def decode_ascii(data: bytes, config: Config, source: str) -> Samples:
    numbers, declared_flags = 2 + len(config.analog), len(config.status_names)
    data = _unwrapped(_as_comma_separated(data, source), numbers + declared_flags)
    data, row_warnings = _with_row_numbers(data, config)
    columns = _count_columns(data, numbers + declared_flags, source)
    data = _with_plain_endings(data, columns)
    flags, warnings = _usable_flags(columns, config, source)

    values, status, flaws = _parse(data, numbers, flags, columns, source)
    count = values.shape[1]
    if 1 < count < config.rates[-1][1] and not _ends_with_line_break(data):
        # The file stops early in mid-line, so its last field may have lost digits.
        if np.isnan(values[1:, -1]).all():
            values, status = values[:, :-1], status[:, :-1]
        elif columns == numbers > 2:
            values[-1, -1] = np.nan
    if flags < declared_flags and 4 * np.count_nonzero(np.diff(values[1]) < 0) > count:
        raise InputError(source, "its rows have no time stamps; add an empty second field to each")
    _mark_missing(values[2:], config)
    warnings += [f"{flaw}: {number:,}." for flaw, number in flaws.items()]
    return Samples(values[0], values[1], values[2:], status, "ASCII", (*row_warnings, *warnings))


def _parse(
    data: bytes, numbers: int, flags: int, columns: int, source: str
) -> tuple[Floats, Flags, Counter[str]]:
    """The first fields of each row as numbers and the next as flags, and what was wrong."""
    most_rows = min(_count_breaks(data) + 1, len(data) // columns + 1)
    check_samples(source, most_rows, numbers, flags)
    values, status = np.empty((numbers, most_rows)), np.zeros((flags, most_rows), np.bool_)
    count, flaws = 0, Counter[str]()
    for block in _blocks(data):
        block_values, block_status = (
            parse_integers(block, numbers, columns - numbers)
            or _parse_floats(block, numbers, columns)
            or _parse_damaged(block, numbers, columns, flaws)
        )
        if np.isnan(block_values[0]).any():  # a spreadsheet's blank row is all commas
            filled = ~np.isnan(block_values).all(axis=0)
            block_values, block_status = block_values[:, filled], block_status[:, filled]
        end = count + block_values.shape[1]
        used = block_status[:flags].any(axis=1)  # most of a relay's bits are never set
        values[:, count:end], status[used, count:end] = block_values, block_status[:flags][used]
        count = end
    return values[:, :count], status[:, :count], flaws


def _count_breaks(data: bytes) -> int:
    """Several times as fast as `bytes.count`."""
    text = np.frombuffer(data, np.uint8)
    blocks = (text[at : at + _BLOCK_BYTES] for at in range(0, len(text), _BLOCK_BYTES))
    return sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks)


def _as_comma_separated(data: bytes, source: str) -> bytes:
    """Undo what an editor or a spreadsheet may have done to the file."""
    if wide := wide_encoding(data):
        data = data.decode(wide, errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    head = data[:65536].strip(_PADDING)
    if b"\n" not in head and b"\r" in head:
        data = data.replace(b"\r", b"\n")
    if _has_grouped_digits(head):
        cause = "its numbers seem to have separators between thousands; save it without them"
        raise InputError(source, cause)
    if b'"' in head:
        data = data.replace(b'"', b"")
    if b";" in head or (b"\t" in head and not re.search(rb",\s*\t|\t\s*,", head)):
        return data.translate(bytes.maketrans(b",;\t", b".,,"))
    if b"," not in head:
        return re.sub(rb"(?<=\S) +(?=\S)", b",", data)
    return data


def _unwrapped(data: bytes, columns: int) -> bytes:
    """One sample a line, where a writer has broken each long row over several lines."""
    if _count_fields(data[: data.find(b"\n") + 1]) >= columns:
        return data
    lines = data[:65536].split(b"\n", 200)[:-1]
    totals = list(accumulate(map(_count_fields, lines)))
    span = totals.index(columns) + 1 if columns in totals else 1
    if span == 1 or len(lines) < 2 * span or totals[2 * span - 1] != 2 * columns:
        return data
    # Short rows may add up by chance, but then each of them starts with the next number.
    first, second, next_row = (_number(lines[at].split(b",")[0], Counter()) for at in (0, 1, span))
    if next_row != first + 1 or second == first + 1:
        return data
    parts = [line.strip(_PADDING + b",") for line in data.rstrip(_PADDING).split(b"\n")]
    return b"".join(b",".join(parts[at : at + span]) + b"\n" for at in range(0, len(parts), span))


def _first_lines(data: bytes) -> list[bytes]:
    return list(islice(io.BytesIO(data), 20))


def _count_fields(line: bytes) -> int:
    return line.strip(_PADDING + b",").count(b",") + 1


def _with_row_numbers(data: bytes, config: Config) -> tuple[bytes, list[str]]:
    """Standard rows, if the data's own hold the channels' values and nothing before them."""
    rows = [row for row in _first_lines(data) if row.endswith(b"\n")]
    width = len(config.analog) + len(config.status_names)
    if len(rows) < 3 or any(_count_fields(row) != width for row in rows):
        return data, []
    firsts = [_number(row.strip(_PADDING + b",").split(b",")[0], Counter()) for row in rows]
    if (np.diff(firsts) == 1).all():
        return data, []
    lines = enumerate(data.rstrip(_PADDING).split(b"\n"), 1)
    warning = "The rows have no time stamps, so the declared rate was used."
    return b"".join(b"%d,,%b\n" % pair for pair in lines), [warning]


def _has_grouped_digits(head: bytes) -> bool:
    """Whether a spreadsheet wrote 2500 as "2,500" between commas or 2.500 between semicolons."""
    if b";" in head:
        return b"." in head and not re.search(rb"\.(?!\d{3}(?!\d))", head)
    return b'"' in head and any(b"," in quoted for quoted in head.split(b'"')[1::2])


def _count_columns(data: bytes, declared: int, source: str) -> int:
    """The number of fields that most of the first rows have."""
    rows = [row for row in _first_lines(data) if _ROW_START.match(row)]
    if not rows:
        raise InputError(source, "it holds no samples; fetch it again")
    counts = Counter(row.count(b",") + 1 for row in rows)
    common = max(counts, key=lambda count: (counts[count], count == declared))
    # Surplus commas at the end of each row add no columns.
    filled = max(row.rstrip(_PADDING + b",").count(b",") + 1 for row in rows)
    if filled <= declared <= common:
        return declared
    if common != declared and 2 * counts[common] <= len(rows):
        raise InputError(source, "its rows differ in length; does it have decimal commas?")
    return common


def _with_plain_endings(data: bytes, columns: int) -> bytes:
    """Without a comma or a second CR at the end of each row, which the fast parsers refuse."""
    row = data[: data.find(b"\n") + 1]
    content = row.rstrip(b"\r\n").removesuffix(b",")
    ending = row[len(content) :]
    is_odd = ending not in (b"", b"\n", b"\r\n") and content.count(b",") == columns - 1
    return data.replace(ending, b"\n") if is_odd else data


def _usable_flags(columns: int, config: Config, source: str) -> tuple[int, list[str]]:
    """Analog values come first, so they survive a wrong number of fields; status values do not."""
    analog, status = len(config.analog), len(config.status_names)
    if columns == 2 + analog + status:
        return status, []
    mismatch = f"rows have {columns} fields, where the configuration needs {2 + analog + status}"
    if columns < 2 + analog:
        raise InputError(source, f"its {mismatch}; check that the two files belong together")
    return 0, [f"The {mismatch}; only the first {analog} values of each were read."]


def _blocks(data: bytes) -> Iterator[bytes]:
    """Whole lines, each with its ending."""
    start = 0
    while end := data.find(b"\n", start + _BLOCK_BYTES) + 1:
        yield data[start:end]
        start = end
    if last := data[start:].rstrip(_PADDING):
        yield last + (b"\r\n" if b"\r\n" in last else b"\n")


def _parse_floats(block: bytes, numbers: int, columns: int) -> tuple[Floats, Flags] | None:
    if not _ROW_START.match(block) or not block.isascii():
        return None
    if b",," in block:
        block = block.replace(b",,", b",nan,").replace(b",,", b",nan,")
    try:
        table = np.loadtxt(io.BytesIO(block), delimiter=",", comments=None, ndmin=2).T
    except ValueError:
        return None
    if len(table) != columns or np.isinf(table).any():
        return None
    return table[:numbers], np.abs(table[numbers:]) > 0


def _parse_damaged(
    block: bytes, numbers: int, columns: int, flaws: Counter[str]
) -> tuple[Floats, Flags]:
    """Line by line, counting in `flaws` whatever had to be given up."""
    rows: list[list[float]] = []
    for raw in block.split(b"\n"):
        line = raw.strip(_PADDING)
        if not line.strip(_PADDING + b","):
            continue
        fields = line.split(b",")
        if not _ROW_START.match(line) or 2 * len(fields) <= columns or len(raw) < columns - 1:
            flaws["Lines that are not samples and were skipped"] += 1
        elif len(fields) < columns or any(field.strip() for field in fields[columns:]):
            flaws["Rows of the wrong length, whose values count as missing"] += 1
            held = rows[-1][numbers:] if rows else [0.0] * (columns - numbers)
            rows.append([_number(fields[0], flaws), *[math.nan] * (numbers - 1), *held])
        else:
            rows.append([_number(field, flaws) for field in fields[:columns]])
    table = np.array(rows, float).reshape(len(rows), columns).T
    return table[:numbers], np.abs(table[numbers:]) > 0


def _number(field: bytes, flaws: Counter[str]) -> float:
    try:
        value = float(field)
    except ValueError:
        if field.strip():
            flaws["Values that are not numbers and count as missing"] += 1
        return math.nan
    return value if math.isfinite(value) else math.nan


def _ends_with_line_break(data: bytes) -> bool:
    return data[-4096:].rstrip(b"\x00\x1a\xff \t").endswith((b"\n", b"\r"))


def _mark_missing(analog: Floats, config: Config) -> None:
    """The code marks a missing value, except in a channel whose values really go beyond it."""
    code = _MISSING_CODES[config.revision]
    highest = np.fmax.reduce(analog, axis=1, initial=0.0).tolist()
    for values, channel, most in zip(analog, config.analog, highest, strict=True):
        if most == code and not code < channel.highest < math.inf:
            values[values == code] = np.nan
