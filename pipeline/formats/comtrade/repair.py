"""Rewrites a configuration as devices write it into one that follows the standard.

Lines are told apart by their shape, not their position, as devices drop, add and miscount them.
"""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats.settings import SETTINGS, check_channels
from faultcause.pipeline.formats.text import clean_name, quote

_COUNTS = re.compile(r"(?i)\W*\d*\w?\s*([,;\t])\W*(\d{1,9}) *[aа]?\W*?(?:\1\W*(\d{1,9}) *d?)?\W*")
_DATA_TYPE = re.compile(r"(?i)(ascii|binary|float) ?(16|32)?")
# Multiplier, offset, skew, lowest and highest value, primary and secondary rating.
_SCALING_DEFAULTS = (1.0, 0.0, 0.0, -math.inf, math.inf, 1.0, 1.0)


class RepairedConfig(NamedTuple):
    """Standard text for the parser, and the parts that the parser would lose or refuse."""

    text: str  # in the 1999 layout, without status channels and dates
    revision: int
    status_names: tuple[str, ...]
    stamps: tuple[str, str]  # of the first sample and the trigger
    time_code: str
    warnings: tuple[str, ...]


def repair_config(text: str, source: str) -> RepairedConfig:
    head, declared, lines = _split_head(text, source)
    check_channels(source, *declared)
    analog_lines, status_lines, tail = _split_channels(lines, *declared)
    has_ratios = any(line.rstrip(", ").count(",") > 9 for line in analog_lines)
    station, device, revision = _identity(head, has_ratios)
    found = len(analog_lines), len(status_lines)
    check_channels(source, *found)
    if not tail:
        raise InputError(
            source, "it ends in the list of channels, so it is cut short; fetch it again"
        )
    if len(tail) > SETTINGS.max_sample_rates:
        raise InputError(
            source, f"it lists more than the limit of {SETTINGS.max_sample_rates:,} sample rates"
        )
    warnings = []
    if found != declared:
        warnings.append(
            "The configuration declares {} analog and {} status channels but lists {} and {}; "
            "the list was used.".format(*declared, *found)
        )
    analog = [_analog(line, number, source) for number, line in enumerate(analog_lines, 1)]
    sampling, stamps, data_type, after = _split_tail(tail)
    multiplier = _number(after.pop(0)) if after and "," not in after[0] else None
    standard = [
        f"{station},{device},1999",
        f"{len(analog)},{len(analog)}A,0D",
        *analog,
        *_sampling(sampling, source),
        "",
        "",
        data_type,
        repr(multiplier if multiplier and multiplier > 0 else 1.0),
    ]
    time_code = after[0].partition(",")[0] if after else ""
    names = tuple(map(_status_name, status_lines))
    return RepairedConfig("\n".join(standard), revision, names, stamps, time_code, tuple(warnings))


def _split_head(text: str, source: str) -> tuple[str, tuple[int, int], list[str]]:
    """The first line, the declared numbers of channels, and the lines after them."""
    if "\x00" in text or "\x1a" in text:
        text = text.replace("\x00", " ").replace("\x1a", " ")
    longest = SETTINGS.max_config_line_characters
    lines = [line for raw in text.split("\n") if (line := raw[:longest].strip())]
    # The counts are second, unless the first line is blank or a title stands above it.
    for index, line in sorted(enumerate(lines[:8]), key=lambda item: item[0] != 1):
        counts = _COUNTS.fullmatch(line) if len(line) < 80 else None
        if counts and (index == 1 or re.search(r"(?i)\d *a\W+\d+ *d", line)):
            break
    else:
        cause = "this is not a COMTRADE configuration, whose second line runs like 12,8A,4D"
        raise InputError(source, cause if lines else "it is empty; fetch it again")
    if counts[1] != ",":  # saved by a spreadsheet, which may also write decimal commas
        lines = [line.replace(",", ".").replace(counts[1], ",") for line in lines]
    if '"' in line:
        lines = [line.replace('"', "") for line in lines]
    if not "".join(lines).isprintable():
        lines = list(map(clean_name, lines))
    rest = [line for line in lines[index + 1 :] if line.strip(", ")]
    return lines[index - 1] if index else "", (int(counts[2]), int(counts[3] or 0)), rest


def _identity(line: str, has_ratios: bool) -> tuple[str, str, int]:
    """Station, device, and the revision whose rules apply: vendors put any year there."""
    fields = [field.strip() for field in line.split(",")]
    while len(fields) > 2 and not fields[-1]:
        fields.pop()
    revision = 1991
    years = [i for i, field in enumerate(fields[2:], 2) if re.fullmatch(r"(19|20)\d\d", field[-4:])]
    if years:
        year = int(fields[years[-1]][-4:])
        revision = 1991 if year < 1997 else 1999 if year < 2010 else 2013  # drafts came earlier
        fields = fields[: years[-1]]
    elif len(fields) == 3:
        # With no year, the channels tell: ratios came in 1999.
        revision = 1999 if fields.pop() != "91" and has_ratios else 1991
    *station, device = fields if len(fields) > 1 else [*fields, ""]
    return " ".join(station), device, revision


def _split_channels(
    lines: list[str], analog: int, status: int
) -> tuple[list[str], list[str], list[str]]:
    """The analog lines, the status lines and the rest."""
    end = analog + status
    ends_there = end < len(lines) and not _is_channel(lines[end])
    if not (ends_there and all(line.count(",") >= 2 for line in lines[:end])):
        end = next((i for i, line in enumerate(lines) if not _is_channel(line)), len(lines))
        analog = next((i for i in range(end) if lines[i].rstrip(", ").count(",") < 6), end)
    return lines[:analog], lines[analog:end], lines[end:]


def _is_channel(line: str) -> bool:
    """Channels end at the first line that holds just one or two numbers."""
    fields = line.rstrip(", ").split(",")
    return len(fields) > 2 or (len(fields) == 2 and _number(fields[1]) is None)


def _analog(line: str, number: int, source: str) -> str:
    if (standard := _standard_analog(line)) is None:
        raise InputError(
            source,
            f"analog channel {number} has no readable multiplier in {quote(line)}; it should "
            "run number,name,phase,circuit,unit,multiplier,offset,… with decimal points",
        )
    return f"{number},{standard}"


@lru_cache(maxsize=1024)  # most devices describe their channels alike in every record
def _standard_analog(line: str) -> str | None:
    """The fields after the channel's number."""
    fields = list(map(str.strip, line.rstrip(", ").split(",")))
    # The unit is the fifth field, unless a name holds commas or a field before it is left out.
    for at in (4, *range(5, len(fields) - 1), 3, 2):
        scaling = fields[at + 1 :]
        scaling += [""] * (8 - len(scaling))
        numbers = list(map(_number, scaling[:8]))
        if numbers[0] is not None and _is_scaling(scaling, numbers, at == 4, unit=fields[at]):
            break
    else:
        return None
    name, phase, circuit = [*fields[1:at], "", ""][:3]
    if at > 4 and len(phase) > 2:
        name, phase, circuit = " ".join(fields[1 : at - 2]), fields[at - 2], fields[at - 1]
    standard = [
        repr(default if found is None else found)
        for found, default in zip(numbers, _SCALING_DEFAULTS, strict=False)
    ]
    side = "S" if scaling[7][:1] in ("S", "s") else "P"
    return ",".join([name, phase, circuit, fields[at], *standard, side])


def _is_scaling(
    fields: list[str], numbers: list[float | None], is_in_place: bool, unit: str
) -> bool:
    """Whether these are multiplier, offset, skew, range and ratio, unshifted by a stray comma."""
    _, offset, _, lowest, highest, primary, secondary, side = numbers
    given = len(fields)
    while not fields[given - 1]:
        given -= 1
    if offset is None and fields[1]:
        return False
    if fields[7][:1] in ("S", "s") and any(fields[5:7]) and None in (primary, secondary):
        return False
    is_standard = given == 5 or (given == 8 and side is None)
    if not is_in_place:
        return is_standard and _number(unit) is None
    in_order = (lowest or 0) <= (highest or 0) and (primary or 0) >= 0
    return is_standard or (_number(unit) is None and in_order and (side is None or given == 8))


def _status_name(line: str) -> str:
    fields = line.split(",")
    return (" ".join(fields[1:-3]) if len(fields) > 5 and fields[-1] else fields[1]).strip()


def _split_tail(lines: list[str]) -> tuple[list[str], tuple[str, str], str, list[str]]:
    """The sampling lines, the two dates, the data type (blank if absent) and the lines after it."""
    lines = [line.rstrip(", ") for line in lines]
    numeric = next((i for i, line in enumerate(lines) if not _is_numeric(line)), len(lines))
    for index in range(numeric, len(lines)):
        if found := _DATA_TYPE.fullmatch(lines[index]):
            word, bits = found[1].upper(), found[2]
            data_type = "FLOAT32" if word == "FLOAT" else "BINARY32" if bits == "32" else word
            break
    else:
        index, data_type = numeric + 2, ""
    start, trigger = [*lines[numeric:index], "", ""][:2]
    return lines[:numeric], (start, trigger), data_type, lines[index + 1 :]


def _is_numeric(line: str) -> bool:
    return all(not field.strip() or _number(field) is not None for field in line.split(","))


def _sampling(lines: list[str], source: str) -> list[str]:
    """The lines of frequency, number of rates, and each rate with its last sample."""
    rows = [[_number(field) or 0.0 for field in line.split(",")] for line in lines]
    singles = next((i for i, row in enumerate(rows) if len(row) > 1), len(rows))
    frequency_hz = rows[0][0] if singles > 1 or (singles and rows[0][0] > 10) else 0.0
    rates = [row for row in rows[singles:] if len(row) > 1]
    if singles == 3 and not rates:  # a rate with no last sample
        rates = [[rows[2][0], 0]]
    if any(len(row) > 2 or row[0] < 0 or row[1] < 0 for row in rates):
        raise InputError(source, "a sample rate is unreadable; it should run rate,last sample")
    pairs = [f"{rate_hz!r},{int(last)}" for rate_hz, last in rates] or ["0,0"]
    by_stamps = len(pairs) == 1 and singles > 0 and rows[singles - 1] == [0]
    return [repr(frequency_hz), "0" if by_stamps else str(len(pairs)), *pairs]


@lru_cache(maxsize=32)  # most fields of a channel recur in the next one
def _number(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        # Fortran's exponent, or a frequency with its unit.
        found = re.fullmatch(r"(?i)\s*([-+]?\d+\.?\d*)(?:d([-+]?\d+)| ?hz)\s*", text[:40])
        value = float(f"{found[1]}e{found[2] or 0}") if found else math.nan
    return value if math.isfinite(value) else None
