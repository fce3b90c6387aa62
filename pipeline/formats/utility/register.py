"""A register of lines, with one row a line or a section, as the line files that it describes."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from faultcause.pipeline.core import InputError, Line
from faultcause.pipeline.formats.line_file import format_line, parse_line
from faultcause.pipeline.formats.text import quote
from faultcause.pipeline.formats.utility.line_folder import RegisteredLine, safe_stems
from faultcause.pipeline.formats.utility.names import fold
from faultcause.pipeline.formats.utility.sections import VOCABULARY, SectionReader
from faultcause.pipeline.formats.utility.settings import SETTINGS
from faultcause.pipeline.formats.utility.sheet import (
    CellError,
    FileInput,
    HeadedSheet,
    Problem,
    SheetRow,
    read_sheet,
)
from faultcause.pipeline.formats.utility.towers import place_towers
from faultcause.pipeline.formats.utility.units import stated_number

# Voltages that are standard where the frequency is one of the two, and rare where it is the other.
_KV_AT_HZ: dict[float, set[float]] = {
    50: {10, 11, 20, 33, 35, 63, 90, 110, 132, 150, 220, 225, 275, 330, 380, 400, 750},
    60: {12.47, 13.8, 34.5, 46, 69, 115, 138, 161, 230, 345, 440, 735},
}
_TOTAL = re.compile(r"(?:sub|grand )?(?:total|totale?s|summe|gesamt|итого|всего):?")
_NOT_AN_END = re.compile(
    r"(?i)\b(?:\d+(?:[.,]\d+)? ?(?:kv|кв)|lines?|l[ií]nea|linha|ligne|leitung|lt|вл)\b"
    r"|(?:\b(?:no|ckt|circuit|c)\.?|[#№]) ?\d+\b"
)


@dataclass(frozen=True)
class Register:
    """The lines that could be read, why the other rows could not, and what was assumed."""

    lines: tuple[RegisteredLine, ...]
    problems: tuple[Problem, ...]
    warnings: tuple[str, ...]


def read_register(
    table: FileInput,
    towers: FileInput | None = None,
    *,
    frequency_hz: float | None = None,
    base_mva: float | None = None,
    headers: Mapping[str, str] | None = None,
    encoding: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Register:
    """Read a register of AC lines. A bad row costs only its own line.

    Args:
        table: A CSV file or a workbook, with one row for each line or section.
        towers: A table, KML, KMZ or GeoJSON file of towers.
        frequency_hz: For rows that state none.
        base_mva: For values per unit, where the table states no base.
        headers: For a header of the table, the text to read in its place.
        encoding: Of a CSV's text; it is detected if None.
        progress: Called with the lines done and their total.

    Raises:
        InputError: A file cannot be read at all, or lacks a column that every line needs.
    """
    sheet = read_sheet(table, VOCABULARY, headers, encoding)
    builder = _Builder(sheet, SectionReader(sheet, base_mva), frequency_hz)
    groups = builder.groups()
    built = []
    for done, (name, rows) in enumerate(groups, 1):
        if line := builder.line(name, rows):
            built.append((line, rows))
        if progress:
            progress(done, len(groups))
    stems = safe_stems([sheet.text(rows[0], "code") or line.name for line, rows in built])
    lines = [
        replace(line, source=f"{stem}.toml") for (line, _), stem in zip(built, stems, strict=True)
    ]
    problems = sorted(builder.problems, key=lambda problem: problem.row or 0)
    warnings = [*sheet.warnings, *(f"{sheet.source}: {note}" for note in builder.sections.notes)]
    used = {column.index for columns in sheet.columns.values() for column in columns}
    if unused := [quote(name) for at, name in enumerate(sheet.headers) if name and at not in used]:
        warnings.append(f"{sheet.source}: These columns were not used: {', '.join(unused)}.")
    if towers is not None:
        lines, more_problems, more_warnings = place_towers(towers, lines, encoding)
        problems, warnings = [*problems, *more_problems], [*warnings, *more_warnings]
    registered = [
        RegisteredLine(line, line.source, format_line(line), tuple(row.number for row in rows))
        for line, (_, rows) in zip(lines, built, strict=True)
    ]
    return Register(tuple(registered), tuple(problems), tuple(warnings))


class _Builder:
    def __init__(
        self, sheet: HeadedSheet, sections: SectionReader, frequency_hz: float | None
    ) -> None:
        self.sheet, self.sections = sheet, sections
        self.problems: list[Problem] = []
        self.name_field = next((f for f in ("name", "code") if f in sheet.columns), None)
        if not self.name_field and any(len(sheet.text(row, "circuit")) > 2 for row in sheet.rows):
            self.name_field = "circuit"  # no circuit number, but what this utility calls a line
        self.has_ends = "from" in sheet.columns and "to" in sheet.columns
        if not self.has_ends and (not self.name_field or {"from", "to"} & sheet.columns.keys()):
            raise sheet.lacks("each end of a line", "To" if "from" in sheet.columns else "From")
        self.frequency_hz = frequency_hz or stated_number(sheet.title, "hz|гц")
        if not self.frequency_hz and "hz" not in sheet.columns:
            self.frequency_hz = self._usual_frequency_hz()

    def _usual_frequency_hz(self) -> float:
        voltages = {self._kv_or_none(row) for row in self.sheet.rows}
        usual = [hz for hz, standard in _KV_AT_HZ.items() if voltages & standard]
        if len(usual) != 1:
            cause = "it does not state the frequency; give --frequency 50 or --frequency 60"
            raise InputError(self.sheet.source, cause)
        self._note(
            f"It states no frequency, so {usual[0]} Hz was taken, as is usual at its voltages. "
            "If that is wrong, give --frequency."
        )
        return usual[0]

    def _note(self, text: str) -> None:
        self.sections.notes[text] = None

    def _kv(self, row: SheetRow) -> float | None:
        name = self.sheet.text(row, "name")
        return (
            self.sections.nominal_kv(row)
            or stated_number(name, "kv|кв")
            or self.sections.number(row, "base_kv")
        )

    def _kv_or_none(self, row: SheetRow) -> float | None:
        try:
            return self._kv(row)
        except CellError:  # reported with the rest of its row
            return None

    def groups(self) -> list[tuple[str, list[SheetRow]]]:
        """The rows of each line, under a name that no other line has."""
        named: dict[str, tuple[str, list[SheetRow]]] = {}
        name, above, doubtful = "", list[SheetRow](), set[str]()
        for row in self._data_rows():
            # Merged cells leave a section's name blank, and its voltage too.
            continues = "section" in self.sheet.columns or not self.sheet.text(row, "kv")
            if not (own := self._name(row) or (name if continues else "")):
                message = "it has no name; a section must repeat the name of its line"
                if above and self._ends(row) & self._ends(above[-1]):
                    message += f". It may be part of {quote(name)}, so that line is left out too"
                    doubtful.add(fold(name))
                self._report(row, message)
                name, above = "", []
                continue
            name, rows = own, named.setdefault(fold(own), (own, []))[1]
            above = rows
            if twin := next((other for other in rows if other.cells == row.cells), None):
                self._note(f"Row {row.number} repeats row {twin.number}, and was read once.")
            else:
                rows.append(row)
        whole = (each for key, each in named.items() if key not in doubtful)
        return [group for name, rows in whole for group in self._told_apart(name, rows)]

    def _ends(self, row: SheetRow) -> frozenset[str]:
        return frozenset(fold(self.sheet.text(row, field)) for field in ("from", "to")) - {""}

    def _data_rows(self) -> Iterator[SheetRow]:
        for row in self.sheet.rows:
            filled = list(filter(None, row.cells))
            if len(filled) > 1 and not _TOTAL.fullmatch(fold(filled[0])):
                yield row
            elif filled:
                self._note(f"Row {row.number} ({quote(filled[0])}) is no line, and was skipped.")

    def _name(self, row: SheetRow) -> str:
        circuit = self.sheet.text(row, "circuit")
        if self.name_field == "circuit":
            return circuit
        if self.name_field:
            name = self.sheet.text(row, self.name_field) or self.sheet.text(row, "code")
        else:
            name = f"{self.sheet.text(row, 'from')}-{self.sheet.text(row, 'to')}"
        return f"{name} {circuit}" if name and circuit not in ("", *name.split()[-1:]) else name

    def _told_apart(self, name: str, rows: list[SheetRow]) -> list[tuple[str, list[SheetRow]]]:
        """Rows of one name are different lines if each has its own voltage, or its own code."""
        voltages = [f"{kv:g} kV" if (kv := self._kv_or_none(row)) else "" for row in rows]
        codes = [self.sheet.text(row, "code") for row in rows]
        ends = set(map(self._ends, rows))
        are_parallel = len(ends) == 1 and "section" not in self.sheet.columns
        for marks in (voltages, codes if are_parallel else []):
            if all(marks) and len(set(marks)) > 1:
                groups: dict[str, list[SheetRow]] = {}
                for mark, row in zip(marks, rows, strict=True):
                    groups.setdefault(f"{name} {mark}", []).append(row)
                self._note(f"Several lines are called {quote(name)}; they are {', '.join(groups)}.")
                return list(groups.items())
        return [(name, rows)]

    def line(self, name: str, rows: Sequence[SheetRow]) -> Line | None:
        """None if any of its rows is bad: with a section missing, every distance would be wrong."""
        segments, before = [], len(self.problems)
        kv = frequency_hz = None
        for row in rows:
            try:
                self.sheet.check(row)
                kv = _same(kv, self._kv(row), "voltage")
                stated_hz = self.sections.number(row, "hz")
                frequency_hz = _same(frequency_hz, stated_hz, "frequency", self.frequency_hz)
                segments.append(self._segment(name, row, kv, frequency_hz))
            except CellError as error:
                self._report(row, f"{quote(name)}: {error}")
        if len(self.problems) > before:
            return None
        head: dict[str, object] = {"name": name, "nominal_kv": kv, "frequency_hz": frequency_hz}
        if self.sections.assumes_constants:
            head["impedance_uncertainty_percent"] = SETTINGS.assumed_uncertainty_percent
        if not (terminals := _join(segments, "section" in self.sheet.columns)):
            numbers = ", ".join(str(row.number) for row in rows)
            message = (
                f"{quote(name)} is the name of rows {numbers}, which do not join into one line; "
                "give each line its own name, or each section its own two ends"
            )
            self._report(rows[-1], message if rows[1:] else f"{quote(name)}: its ends are the same")
            return None
        return self._parsed(name, {**head, "terminals": terminals}, segments, rows)

    def _segment(self, name: str, row: SheetRow, kv: float, hz: float) -> dict[str, object]:
        if self.has_ends:
            ends = [self.sheet.text(row, field) for field in ("from", "to")]
        else:
            bare = _NOT_AN_END.sub("", self.sheet.text(row, "name") or name).strip()
            ends = re.split(r"\s[-–—/]\s|\sto\s", bare)
            ends = [end.strip() for end in (ends if len(ends) > 1 else re.split("[-–—/]", bare))]
        constants = self.sections.constants(row, kv, hz)
        if len(ends) != 2 or not all(ends):
            raise CellError("it needs both of its ends, in columns 'From' and 'To'")
        kind = {"kind": stated} if (stated := self.sections.kind(row)) else {}
        rounded = {key: float(f"{value:.7g}") for key, value in constants.items()}
        return {"from": ends[0], "to": ends[1], **kind, **rounded}

    def _parsed(
        self,
        name: str,
        head: Mapping[str, object],
        segments: Sequence[Mapping[str, object]],
        rows: Sequence[SheetRow],
    ) -> Line | None:
        """Through the reader of line files, so that its checks of plausibility all apply."""
        tables = (
            "\n".join(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in each)
            for each in (table.items() for table in (head, *segments))
        )
        try:
            return parse_line("\n[[segments]]\n".join(tables))
        except InputError as error:
            for cause in error.cause.split("\n  ")[1:] or [error.cause]:
                found = re.match(r"segments\[(\d+)\](?:\.|: )", cause)
                row = rows[int(found[1]) - 1 if found else 0]
                self._report(row, f"{quote(name)}: {cause[found.end() if found else 0 :]}")
            return None

    def _report(self, row: SheetRow, message: str) -> None:
        self.problems.append(Problem(self.sheet.source, row.number, message))


def _same(
    earlier: float | None, stated: float | None, what: str, default: float | None = None
) -> float:
    if earlier and stated and stated != earlier:
        raise CellError(f"its {what} is {stated:g}, but that of the section above is {earlier:g}")
    if not (value := stated or earlier or default):
        raise CellError(f"it has no {what}")
    return value


def _join(segments: list[dict[str, object]], are_numbered: bool) -> list[str]:
    """Spell each node one way, and return the terminals; none if the segments form no tree."""
    spellings: dict[str, str] = {}
    joins = [
        tuple(spellings.setdefault(fold(end), end) for end in (str(s["from"]), str(s["to"])))
        for s in segments
    ]
    if are_numbered and len(set(joins)) == 1:  # each section repeats the ends of its line
        joints = [f"Joint {number}" for number in range(1, len(joins))]
        joins = list(pairwise([joins[0][0], *joints, joins[0][1]]))
    parts: dict[str, set[str]] = {}
    for segment, (start, end) in zip(segments, joins, strict=True):
        segment["from"], segment["to"] = start, end
        if end in parts.setdefault(start, {start}):
            return []
        joined = parts[start] | parts.get(end, {end})
        parts.update(dict.fromkeys(joined, joined))
    degree = Counter(node for join in joins for node in join)
    starts = {start for start, _ in joins}
    leaves = [node for node, count in degree.items() if count == 1]
    return sorted(leaves, key=lambda node: node not in starts) * (len(degree) == len(joins) + 1)
