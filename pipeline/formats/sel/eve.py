"""Reads SEL text events, as the EVE command prints them.

Every family prints a dated header, a line of column labels, one row a sample with the rows
grouped by cycle, a summary and the settings. The columns, their widths and the marks differ, so
lines are known by their shape. The relay elements are not read: one symbol stands for several
bits, by a key that only each relay's manual has.
"""

import math
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import takewhile

import numpy as np

from faultcause.pipeline.core import InputError, Record
from faultcause.pipeline.formats.files import File
from faultcause.pipeline.formats.notation import parse_stamp
from faultcause.pipeline.formats.sel.event import SelEvent, event_record, samples_per_cycle
from faultcause.pipeline.formats.sel.report import setting, station_name
from faultcause.pipeline.formats.settings import SETTINGS, check_samples
from faultcause.pipeline.formats.text import decode, quote, without_terminal_codes

_DATED = re.compile(r"Date: {0,9}([\d/.-]{6,10}) {1,80}Time: {0,9}([\d:.]{7,18})")
_LABEL = re.compile(r"(?i)(?:K\*)?3?[IV][A-Z0-9]{1,5}|Freq")
_PHASE_LABELS = re.compile(r"(?<![\w*])IA\w{0,2}\s+IB\w{0,2}\s+IC\w{0,2}\b")
# A large negative value may touch the one before it. Elements such as `1...` are no number.
_VALUE = re.compile(r"\s*([-+]?(?:\d{1,9}(?:\.\d{1,9})?|\.\d{1,9}))(?=[\s>*-]|$)")
_CYCLE = re.compile(r"\s*\[ *(\d{1,4})\]")
_SUMMARY = re.compile(r"(?m)^\s*Event *:")
_ELEMENTS_ONLY = re.compile(r"\s*[^\s.]{0,8}\.\.")
_FREQUENCY = re.compile(r"Freq(?:uency)?(?: \(Hz\))? *[:=] *([\d.]+)")


@dataclass
class _Cycle:
    """The rows between two blank lines or cycle numbers."""

    number: int | None = None
    rows: list[tuple[list[float], str]] = field(default_factory=list)  # values, and the mark


def is_text_event(head: str) -> bool:
    """Whether a file that starts so is a text event, and not a history or a meter report."""
    if "Date" not in head:
        return False
    head = without_terminal_codes(head)
    if not (_DATED.search(head) and (labels := _PHASE_LABELS.search(head))):
        return False
    lines = head[labels.end() :].split("\n", 60)[1:60]
    is_row = "".join(
        "r" if len(_row(line)[0]) >= 3 else "-"
        for line in lines
        if line.strip() and not _CYCLE.match(line)
    )
    return "rrrrrr" in is_row


def read_text_event(file: File, encoding: str | None) -> Record:
    source = file.source
    text = without_terminal_codes(decode(file.read(SETTINGS.max_text_bytes), source, encoding))
    if not (found := _PHASE_LABELS.search(text)):
        cause = "this is not a text event, as it has no columns IA, IB and IC; fetch it with EVE"
        raise InputError(source, cause)
    labels_at = text.rfind("\n", 0, found.start()) + 1
    # A capture may hold other reports, each under a dated header of its own.
    dated = [None, *_DATED.finditer(text, 0, labels_at)][-1]
    header = text[text.rfind("\n", 0, dated.start()) + 1 if dated else 0 : labels_at]
    label_line, _, rest = text[labels_at:].partition("\n")
    warnings = []
    if (later := _DATED.search(rest)) and is_text_event(rest[later.start() :]):
        rest = rest[: later.start()]
        warnings.append("It holds several events, and only the first was read; save each alone.")

    labels = list(takewhile(_LABEL.fullmatch, label_line.split()))
    cycles, after = _cycles(rest, label_line)
    widths = Counter(len(values) for cycle in cycles for values, _ in cycle.rows)
    if not widths or len(labels := labels[: widths.most_common(1)[0][0]]) < 3:
        raise InputError(source, "it holds no samples under its column labels; fetch it again")
    rows, per_cycle = _rows(cycles, labels, source)
    if damaged := sum(math.isnan(values[0]) for values, _ in rows):
        warnings.append(f"Damaged or absent rows, whose values count as missing: {damaged:,}.")

    trigger_ns, date_warnings = _trigger_ns(dated, after)
    frequency = _FREQUENCY.search(after)
    is_secondary = re.search(r"(?i)\b(?:amps?|a) sec|\(sec\)", header)
    event = SelEvent(
        labels=_with_units(labels, header),
        values=np.array([values for values, _ in rows]).T,
        per_cycle=per_cycle,
        trigger_row=_trigger_row([mark for _, mark in rows], after),
        trigger_ns=trigger_ns,
        station=station_name(after) or _station(header),
        device=next(iter(re.findall(r"FID ?= ?(\S+)", header)), ""),
        text=header + after,
        summary={"FREQ": frequency[1] if frequency else "", "PRIM_VAL": "N" * bool(is_secondary)},
        warnings=warnings + date_warnings,
    )
    record = event_record(event, source)
    return replace(record, truncated=not after.strip(), file_format="SEL text event")


def _row(line: str) -> tuple[list[float], str]:
    """The numbers that a line starts with, and the mark after them."""
    values: list[float] = []
    at = 0
    while len(values) < SETTINGS.max_analog_channels and (found := _VALUE.match(line, at)):
        values.append(float(found[1]))
        at = found.end()
    mark = ">" if ">" in line[at:] else line[at : at + 1]
    return values, mark


def _cycles(text: str, label_line: str) -> tuple[list[_Cycle], str]:
    """The analog table, and the text after it. Page breaks within the table are skipped."""
    cycles, last_number, end, at = [_Cycle()], 0, 0, 0
    for line in text.split("\n")[:-1]:  # a last line with no ending may have lost digits
        at += len(line) + 1
        numbered = _CYCLE.match(line)
        values, mark = _row(line[numbered.end() :] if numbered else line)
        words = line.split()
        is_other_table = (
            words != label_line.split() and sum(1 for _ in takewhile(_LABEL.fullmatch, words)) >= 3
        )
        restarts = numbered and int(numbered[1]) <= last_number
        if end and (
            restarts or is_other_table or _SUMMARY.match(line) or _ELEMENTS_ONLY.match(line)
        ):
            return [cycle for cycle in cycles if cycle.rows], text[end:]
        if (numbered or not words) and cycles[-1].rows:
            cycles.append(_Cycle())
        if numbered:
            cycles[-1].number = last_number = int(numbered[1])
        # Numbers in a heading, such as those of outputs, come before a table or after it.
        if len(values) >= 3:
            cycles[-1].rows.append((values, mark))
            end = at
    return [cycle for cycle in cycles if cycle.rows], text[end:].rpartition("\n")[0]


def _rows(
    cycles: list[_Cycle], labels: list[str], source: str
) -> tuple[list[tuple[list[float], str]], int | None]:
    """Every row in its place in time, with NaN for those that are lost; and the rows a cycle."""
    width = len(labels)
    lost = ([math.nan] * width, "")
    while cycles[1:] and all(len(values) < width for values, _ in cycles[-1].rows):
        cycles = cycles[:-1]  # the heading of the next table
    groups = [
        [(v[:width], mark) if len(v) >= width else lost for v, mark in c.rows] for c in cycles
    ]
    as_printed = [row for group in groups for row in group]
    usual = Counter(map(len, groups)).most_common(1)[0][0]
    by_waves = samples_per_cycle(labels, np.array([values for values, _ in as_printed]).T)
    if len(groups) < 2 or usual < 4 or by_waves not in (None, usual):
        return as_printed, by_waves
    rows = groups[0]
    for index in range(1, len(groups)):
        before, number = cycles[index - 1].number, cycles[index].number
        if before and number:
            absent = number - before - math.ceil(len(cycles[index - 1].rows) / usual)
            check_samples(source, len(rows) + absent * usual, width, 0)
            rows += [lost] * (absent * usual)
        group = groups[index]
        if len(group) % usual and index < len(groups) - 1:  # which row is lost cannot be told
            group = [lost] * (usual * math.ceil(len(group) / usual))
        rows += group
    return rows, usual


def _trigger_row(marks: list[str], after: str) -> int | None:
    """The row marked `>`, here or among the elements. `*` hides it when both are on one row."""
    if ">" in marks:
        return marks.index(">")
    elements = [line for line in after.split("\n") if _ELEMENTS_ONLY.match(line)][: len(marks)]
    marked = (row for row, line in enumerate(elements) if line.rstrip().endswith(">"))
    return next(marked, marks.index("*") if "*" in marks else None)


def _trigger_ns(dated: re.Match[str] | None, settings: str) -> tuple[int | None, list[str]]:
    """The header's time. Dates are month first unless the setting DATE_F says otherwise."""
    if not dated:
        return None, []
    order, parts = setting(settings, "DATE_F"), re.split(r"[/.-]", dated[1])
    if order == "YMD" and len(parts[0]) == 2:
        parts = [*parts[1:], parts[0]]
    text = f"{'/'.join(parts)},{dated[2]}"
    stamp, other = (parse_stamp(text, month_first=(order != "DMY") == same) for same in (1, 0))
    warnings = []
    # The relays that print two digits of the year are nearly all too old to have the setting.
    if stamp and other and not order and stamp.time_ns != other.time_ns and len(parts[-1]) == 4:
        warnings.append(f"The date {quote(dated[1])} was read month first; no setting says so.")
    return (stamp.time_ns if stamp else None), warnings


def _with_units(labels: list[str], header: str) -> list[str]:
    """The voltages' unit stands in a heading above them, as `(kV Pri)` or `V pri`."""
    headings = header[header.find("\n", max(header.rfind("FID"), 0)) :]
    if not (found := re.search(r"(?i)\((k?V)\b|\b(k?V) (?:pri|sec)", headings)):
        return labels
    unit = found[1] or found[2]
    is_voltage = [label[0] in "Vv" and "DC" not in label.upper() for label in labels]
    return [f"{n}({unit})" if marked else n for n, marked in zip(labels, is_voltage, strict=True)]


def _station(header: str) -> str:
    """The header names the relay beside the date, and in most families the station below it."""
    lines = [line for line in header.partition("FID")[0].split("\n") if line.strip()][:2]
    names = [re.split(r"\s{3}|Date:|Serial N|Time Source", line)[0].strip() for line in lines]
    return next(filter(None, reversed(names)), "")
