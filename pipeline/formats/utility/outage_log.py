"""An outage log as its keepers write it: a line, a time and a cause on each row."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats.notation import Stamp, parse_stamp
from faultcause.pipeline.formats.text import quote
from faultcause.pipeline.formats.utility.names import fold, words_of
from faultcause.pipeline.formats.utility.sections import FROM_WORDS, LINE_WORDS, NAME_WORDS
from faultcause.pipeline.formats.utility.sheet import (
    CellError,
    FileInput,
    HeadedSheet,
    Problem,
    SheetRow,
    Vocabulary,
    is_blank,
    read_sheet,
)
from faultcause.pipeline.formats.utility.tower_files import DISTANCE_WORDS, TOWER_WORDS, distance_km

DateOrder = Literal["dmy", "mdy"]
HISTORY_COLUMNS = ("time", "line", "cause")

_CAUSE = r"cause|causa|causes|\w*ursache|причина|fato gerador"
_WHEN = r"date|dat|datetime|time|timestamp|when|fecha|hora|data|heure|datum|\w*zeit\w*|дата|время"
_START = r"start|started|out|off|trip|tripped|inicio|debut|beginn|начал[оа]|отключения|apertura"
_VOCABULARY: Vocabulary = (
    ("", r"^in|end|restor\w+|return\w*|fim|fin|ende|включения|окончани\w|reposicion|zone|geracao"),
    ("", r"duration|duracion|duracao|duree|dauer|длительность|length|relay|estimated|calculated"),
    ("", r"^ide|^num(?! (?:torre|estrutura))|line type|voltage|kv|agente|cause (?:id|no)"),
    ("cause", rf"(?:field|patrol|found|confirmed|final|root|sub) (?:{_CAUSE})"),
    ("cause", _CAUSE),
    ("cause", "reason|motivo|motif|grund"),
    ("kind", r"type|tipo|art|вид|тип|category|nature|planned|scheduled|programad[ao]|geplant"),
    ("time", rf"(?=.*\b(?:{_WHEN})\b).*\b(?:{_START})|^(?:{_START})$"),
    ("time", _WHEN),
    ("distance", f"{DISTANCE_WORDS}|km|км|miles?"),
    ("tower", TOWER_WORDS),
    ("from", f"{FROM_WORDS}|^ab"),
    ("to", "to|hasta|destino|para|nach|до"),
    ("line", rf"{LINE_WORDS}|leitungs\w+|feeder|alimentador|фидер"),
    ("line", "betriebsmittel"),
    ("line", r"circuito?|stromkreis|ouvrage|element|elemento|facility|asset|объект|присоединение"),
    ("line", f"{NAME_WORDS}|equipment|equipamento|instalacion"),
)
_PLANNED = re.compile(
    r"(?<!\bnao )(?<!\bno )(?<!\bnon )(?<!\bnot )(?<!\bnicht )(?<!\bне )(?<!\bun )"
    r"\b(?:plan|planned|scheduled|programad[ao]|programmee?|planifiee?|geplante?|планов\w+)\b"
)
_YES = ("yes", "y", "true", "1", "x", "si", "sim", "oui", "ja", "да")
_TIME_OF_DAY = re.compile(r"(?i)\d\d?[:h]\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)?")
_MONTHS = {
    "jan": "ene|янв",
    "feb": "fev|фев",
    "mar": "мар",
    "apr": "abr|avr|апр",
    "may": "mai|ма[ия]",
    "jun": "juin|июн",
    "jul": "juil|июл",
    "aug": "ago|aou|авг",
    "sep": "set|сен",
    "oct": "out|okt|окт",
    "nov": "ноя",
    "dec": "dic|dez|дек",
}
_SERIAL_DAYS_AT_1970 = 25_569  # spreadsheets count days from 30 December 1899


@dataclass(frozen=True)
class Outage:
    """One row of the log, in the log's own words."""

    row: int
    line: str
    time_ns: int  # by the log's clock; in UTC where the log names zones
    causes: tuple[str, ...]  # from each column of causes that is filled, the best informed first
    planned: bool = False
    distance_km: float | None = None
    terminal: str = ""  # that the distance counts from
    tower: str = ""
    month_first_ns: int | None = None  # the other reading, where the log does not settle it


@dataclass(frozen=True)
class OutageLog:
    source: str
    outages: tuple[Outage, ...]
    problems: tuple[Problem, ...] = ()
    columns: tuple[str, ...] = ()  # the headers that were used
    warnings: tuple[str, ...] = ()  # of the whole file


def read_outage_log(
    log: FileInput,
    *,
    date_order: DateOrder | None = None,
    headers: Mapping[str, str] | None = None,
    encoding: str | None = None,
) -> OutageLog:
    """Read an outage log. A bad row is a problem of the result, and costs only itself.

    Args:
        log: A CSV file or a workbook.
        date_order: How to read 01/02/2024. By default the log's other dates decide.
        headers: For a header of the log, the text to read in its place.
        encoding: Of a CSV's text; it is detected if None.

    Raises:
        InputError: The file cannot be read, or has no line, cause or time of day.
    """
    sheet = read_sheet(log, _VOCABULARY, headers, encoding)
    for field, what in (("time", "the time"), ("cause", "the cause"), ("line", "the line")):
        if field not in sheet.columns and not (field == "line" and _has_ends(sheet)):
            raise sheet.lacks(what, field.title())
    if not sheet.rows:
        raise InputError(sheet.source, "it has a header, but no outages below it")
    texts = [_time_text(sheet, row) for row in sheet.rows]
    day_first, month_first = ([_stamp(text, first) for text in texts] for first in (False, True))
    orders = [date_order] if date_order else _possible_orders(sheet.source, day_first, month_first)
    stamps = month_first if orders == ["mdy"] else day_first
    outages, problems = list[Outage](), list[Problem]()
    for row, text, stamp, other in zip(sheet.rows, texts, stamps, month_first, strict=True):
        try:
            sheet.check(row)
            if stamp is None:
                raise CellError(f"{quote(text)} is not a date with a time of day")
            other_ns = _utc_ns(other) if other and len(orders) > 1 else None
            outages.append(_outage(sheet, row, _utc_ns(stamp), other_ns, problems))
        except CellError as error:
            problems.append(Problem(sheet.source, row.number, str(error)))
    if not outages:
        raise InputError(
            sheet.source, f"no row can be used; row {problems[0].row}: {problems[0].message}"
        )
    used = [sheet.column(field) for field in ("line", "from", "to", "distance", "tower")]
    used += [each for field in ("time", "kind", "cause") for each in sheet.columns.get(field, ())]
    names = tuple(each.header for each in sorted(filter(None, used), key=lambda c: c.index))
    return OutageLog(sheet.source, tuple(outages), tuple(problems), names, sheet.warnings)


def read_history(given: FileInput) -> list[tuple[str, int, str | None]]:
    """The cause, time in ns and line of each fault in the history that `label` wrote.

    Raises:
        InputError: The file is no such history, or a row is bad.
    """
    sheet = read_sheet(given, [(name, f"^{name}$") for name in HISTORY_COLUMNS])
    if tuple(sheet.headers) != HISTORY_COLUMNS or not sheet.rows:
        cause = "it lists no faults as time, line and cause; give the history that `label` wrote"
        raise InputError(sheet.source, cause)
    events = []
    for row in sheet.rows:
        time, line, cause = (sheet.text(row, name).removeprefix("'") for name in HISTORY_COLUMNS)
        stamp = parse_stamp(time, month_first=False) if re.match(r"\d{4}\D", time) else None
        if stamp is None or not cause or row.number in sheet.shifted:
            advice = "needs a time with the year first, a line or a blank, and a cause"
            raise InputError(sheet.source, f"row {row.number} {advice}; run `label` again")
        events.append((cause.lower(), stamp.time_ns, line or None))
    return events


def _has_ends(sheet: HeadedSheet) -> bool:
    return "from" in sheet.columns and "to" in sheet.columns


def _outage(
    sheet: HeadedSheet, row: SheetRow, time_ns: int, other_ns: int | None, problems: list[Problem]
) -> Outage:
    line = sheet.text(row, "line")
    if _has_ends(sheet) and len(line) <= 2:  # blank, or only the circuit's number
        line = f"{sheet.text(row, 'from')}-{sheet.text(row, 'to')} {line}".strip("- ")
    if not line:
        raise CellError("it names no line")
    causes = tuple(row[column] for column in sheet.columns["cause"] if not is_blank(row[column]))
    kinds = [
        column.header if fold(row[column]) in _YES else row[column]
        for column in sheet.columns.get("kind", ())
    ]
    planned = any(_PLANNED.search(" ".join(words_of(text))) for text in (*kinds, *causes))
    try:
        km = distance_km(sheet, row)
    except CellError as error:  # the cause is still good
        problems.append(Problem(sheet.source, row.number, f"its distance is not used: {error}"))
        km = None
    terminal = "" if _has_ends(sheet) else sheet.text(row, "from")
    tower = "" if is_blank(tower := sheet.text(row, "tower")) else tower
    differs_ns = other_ns if other_ns != time_ns else None
    return Outage(row.number, line, time_ns, causes, planned, km, terminal, tower, differs_ns)


def _time_text(sheet: HeadedSheet, row: SheetRow) -> str:
    """The start of the outage, joined from two columns where date and time stand apart."""
    cells = [row[column] for column in sheet.columns["time"]]
    date = next((cell for cell in cells if not _TIME_OF_DAY.fullmatch(cell)), "")
    time = next(filter(_TIME_OF_DAY.fullmatch, cells), "")
    day = re.sub(r"[ T]00:00(?::00)?$", "", date)  # as a workbook holds a date
    return f"{day} {time}" if time and ":" not in day else date


def _stamp(text: str, month_first: bool) -> Stamp | None:
    if stamp := parse_stamp(text, month_first=month_first):
        return stamp
    if re.fullmatch(r"[2-6]\d{4}[.,]\d+", text):
        days = float(text.replace(",", ".")) - _SERIAL_DAYS_AT_1970
        return Stamp(round(days * 86_400) * 10**9, 0, False)
    text = re.sub(r"(?<=\d)h(?=\d\d)", ":", fold(text[:80]))
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)[ t]?(\d\d):?(\d\d):?(\d\d)?", r"\1-\2-\3 \4:\5:\6", text)
    text = re.sub(r"\b([ap])\. ?m\.", r"\1m", text).rstrip(":")
    text = re.sub(r" ?\b(?:utc|gmt)$", "z", text)
    text = re.sub(r"^(?:mon|tue|wed|thu|fri|sat|sun)\w*,? |,| de\b| at\b| [a-z]{2,3}t$", " ", text)
    for month, others in _MONTHS.items():
        text = re.sub(rf"\.? ?\b(?:{month}|{others})[^\W\d]*\.?", f" {month}", text)
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text)
    return parse_stamp(" ".join(text.split()), month_first=month_first)


def _utc_ns(stamp: Stamp) -> int:
    return stamp.time_ns - (stamp.utc_offset_s or 0) * 10**9


def _possible_orders(
    source: str, day_first: list[Stamp | None], month_first: list[Stamp | None]
) -> list[DateOrder]:
    """The orders in which every date is one, by the dates that have only one reading."""
    pairs = [(a, b) for a, b in zip(day_first, month_first, strict=True) if a and b]
    if all(a.time_ns == b.time_ns for a, b in pairs):
        return ["dmy"]
    orders: list[DateOrder] = []
    if not any(a.swapped for a, _ in pairs):
        orders.append("dmy")
    if not any(b.swapped for _, b in pairs):
        orders.append("mdy")
    if not orders:
        raise InputError(
            source,
            "some dates have the day first and some the month; mend them, or give --date-order "
            "dmy or mdy for those that could be either",
        )
    return orders
