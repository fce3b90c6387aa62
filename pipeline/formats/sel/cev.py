"""Reads SEL compressed events: pairs of label and value lines, the samples, then the settings."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise, takewhile

import numpy as np

from faultcause.pipeline.core import (
    Flags,
    Floats,
    InputError,
    Record,
    StatusChannel,
    frozen,
)
from faultcause.pipeline.formats.files import File
from faultcause.pipeline.formats.notation import parse_stamp
from faultcause.pipeline.formats.sel.event import SelEvent, event_record
from faultcause.pipeline.formats.sel.report import (
    leading_number,
    setting,
    station_name,
)
from faultcause.pipeline.formats.settings import SETTINGS, check_channels, check_samples
from faultcause.pipeline.formats.tables import split_rows
from faultcause.pipeline.formats.text import clean_name, decode, without_terminal_codes

# It starts with a name, unlike the summary of an event whose type is TRIG.
_SAMPLE_LABELS = re.compile(r'(?m)^[ "]{0,9}3?[A-Z][^\n]{0,20000}?,\s?"?TRIG"?,')
_PHASE_LABELS = re.compile(r'(?m)^(?:"I\w{1,3}",){0,3}"IA","IB","IC",')  # the SEL-321 has no TRIG
_FIRST_ROW = re.compile(r'\n(?=[ "]{0,20}[-+]?[\d.]{1,20}[ "]{0,9},)')
_ROW_START = re.compile(r'[ "]*[-+.\d]')
_SAMPLING_KEYS = ("SAM/CYC_A", "NUM_OF_CYC")
_NO_BITS = ("*", "RLY_BITS")  # a spare bit, and the label of relays that name none


@frozen(eq=False)
class _EventSamples:
    values: Floats  # (channels, samples)
    marks: list[str]  # ">" at the trigger and "*" at the largest current
    words: list[str]  # the status bits in hexadecimal; blank where they were not sampled
    warnings: list[str]


def is_cev(head: str) -> bool:
    """Whether a file that starts so is a compressed event, and not a history or a summary."""
    return "MONTH" in head and bool(_SAMPLE_LABELS.search(head) or _PHASE_LABELS.search(head))


def read_cev(file: File, encoding: str | None) -> Record:
    source = file.source
    text = without_terminal_codes(decode(file.read(SETTINGS.max_text_bytes), source, encoding))
    heading = _SAMPLE_LABELS.search(text) or _PHASE_LABELS.search(text)
    if not heading:
        cause = "this is not a compressed event, as it has no TRIG column; fetch it with CEV"
        raise InputError(source, cause)
    # The names of the status bits may run over several lines.
    first_row = _FIRST_ROW.search(text, heading.end())
    end = first_row.end() if first_row else len(text)
    lines = filter(str.strip, text[: heading.start()].split("\n"))
    summary = _summary([_cells(line, source) for line in lines])
    label_text = text[heading.start() : end].replace("\n", "")
    names, bit_names = _channel_names(_cells(label_text, source), source)
    rest, next_event, _ = text[end:].partition('"MONTH"')
    body, _, settings = rest.partition("SETTINGS")
    samples = _samples(body, len(names), len(bit_names), source)

    per_cycle, cycles = (leading_number(summary.get(key, "")) or 0.0 for key in _SAMPLING_KEYS)
    count, declared = len(samples.marks), round(cycles * per_cycle)
    warnings = samples.warnings
    if count < declared:
        warnings.append(f"The file holds {count:,} samples, but declares {declared:,}.")
    if next_event and _SAMPLE_LABELS.search(text, end + len(rest)):
        warnings.append("It holds several events, and only the first was read; save each alone.")
    stations = (summary.get("SID"), summary.get("TID"), station_name(settings), summary.get("RID"))
    marked_rows = (n for sign in ">*" for n, mark in enumerate(samples.marks) if sign in mark)
    event = SelEvent(
        labels=names,
        values=samples.values,
        per_cycle=per_cycle if per_cycle >= 1 else None,
        trigger_row=next(marked_rows, None),
        trigger_ns=_trigger_ns(summary),
        station=next(filter(None, stations), setting(settings, "RID")),
        device=summary.get("FID", "").removeprefix("FID="),
        text=settings,
        summary=summary,
        warnings=warnings,
    )
    bits = zip(bit_names, _bits(samples.words, len(bit_names)), strict=False)
    return replace(
        event_record(event, source),
        status=tuple(StatusChannel(name, row) for name, row in bits if name not in _NO_BITS),
        truncated=count < declared,
        file_format="SEL compressed event",
    )


def _cells(line: str, source: str) -> list[str]:
    return next((cells for _, cells in split_rows(line, ",", source)), [])


def _summary(lines: list[list[str]]) -> dict[str, str]:
    """Each label with the value below it. Labels are known by name, as relays add lines."""
    summary: dict[str, str] = {}
    for labels, values in pairwise(lines):
        if "MONTH" in labels[1:] and len(values) < len(labels):  # the SEL-321 has a cell before it
            labels = labels[labels.index("MONTH") :]
        if {"FID", "MONTH", "FREQ", "SAM/CYC_A"} & set(labels):
            summary = dict(zip(labels, values, strict=False)) | summary
    return summary


def _channel_names(labels: list[str], source: str) -> tuple[list[str], list[str]]:
    """The analog channels stand before TRIG, and all the status bits in the one cell after it."""
    if "TRIG" in labels[1:]:
        at = labels.index("TRIG", 1)
        bit_names = clean_name("".join(labels[at + 1 : at + 2])).split()
    else:
        at, bit_names = sum(1 for _ in takewhile(lambda label: label[:1] in "IV", labels)), []
    if not at:
        raise InputError(source, "its line of channel names is damaged; fetch it again")
    check_channels(source, at, len(bit_names))
    return [clean_name(label) for label in labels[:at]], bit_names


def _trigger_ns(summary: dict[str, str]) -> int | None:
    month, day, year, hour, minute, second, millisecond = (
        summary.get(key, "") for key in ("MONTH", "DAY", "YEAR", "HOUR", "MIN", "SEC", "MSEC")
    )
    stamp = parse_stamp(f"{month}/{day}/{year},{hour}:{minute}:{second}", month_first=True)
    if stamp is None or stamp.swapped:
        return None
    return stamp.time_ns + round((leading_number(millisecond) or 0.0) * 1e6)


def _samples(body: str, channels: int, bits: int, source: str) -> _EventSamples:
    lines = [line for line in body.split("\n") if line.strip(' ,"\t')]
    if lines and lines[-1].count(",") < lines[0].count(","):  # cut off in mid-line
        lines.pop()
    # A second table, such as a differential relay's, starts with its labels.
    end = next(
        (i for i, line in enumerate(lines) if line[:1] == '"' and not _ROW_START.match(line)), None
    )
    lines = lines[:end]
    if not lines:
        raise InputError(source, "it holds no samples; fetch it again")
    check_samples(source, len(lines), channels, bits)
    rows = [line.replace('"', "").split(",") for line in lines]
    damaged = [len(row) <= channels for row in rows]
    failed = [not _checksum_matches(line) for line in lines]
    warnings = []
    if 2 * sum(failed) > len(lines):
        warnings.append("Its checksums do not match, so it was edited or saved by another program.")
    else:
        damaged = [short or wrong for short, wrong in zip(damaged, failed, strict=True)]
    if all(damaged):
        raise InputError(source, f"its rows lack the {channels} values it names; fetch it again")
    if any(damaged):
        warnings.append(f"Damaged rows, whose values count as missing: {sum(damaged):,}.")

    values = np.full((channels, len(rows)), np.nan)
    sound = [row[:channels] for row, bad in zip(rows, damaged, strict=True) if not bad]
    values[:, ~np.array(damaged)] = [_numbers(column) for column in zip(*sound, strict=True)]
    tails = [[*row[channels:], "", ""] for row in rows]
    words = ["" if bad else tail[1].strip() for tail, bad in zip(tails, damaged, strict=True)]
    return _EventSamples(values, [tail[0].strip() for tail in tails], words, warnings)


def _checksum_matches(line: str) -> bool:
    """A line ends with the sum of its bytes up to the last comma, in four hexadecimal digits."""
    content, _, checksum = line.rpartition(",")
    total = sum(content.encode(errors="replace")) + ord(",")
    return checksum.strip('" \t').upper() == f"{total & 0xFFFF:04X}"


def _numbers(cells: tuple[str, ...]) -> list[float]:
    try:
        return list(map(float, cells))
    except ValueError:
        return [math.nan if len(cells) == 1 else _numbers((cell,))[0] for cell in cells]


def _bits(words: list[str], count: int) -> Flags:
    """(bits, samples), the first name being the highest bit. A blank row keeps the last state."""
    width = -(-count // 8)
    states = []
    state = bytes(width)
    for word in words:
        if 0 <= 4 * len(word) - count < 8:
            with suppress(ValueError):
                state = bytes.fromhex(word.ljust(2 * width, "0")).ljust(width, b"\0")[:width]
        states.append(state)
    packed = np.frombuffer(b"".join(states), np.uint8).reshape(len(words), width)
    return np.unpackbits(packed, axis=1).view(np.bool_).T
