"""The form that adds a line of one section. It is read as a register of one row would be."""

import cmath
import csv
import io
import math
import tomllib
from dataclasses import replace
from typing import Any

from pydantic import BaseModel

from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats import (
    FileContent,
    draft_line,
    format_line,
    quote,
    read_record,
    read_register,
)
from faultcause.serving.hub import records
from faultcause.serving.hub.hub import EventFolder
from faultcause.serving.hub.lines import LineText
from faultcause.serving.hub.validation import Text

UNITS = {"ohm/km": "Ω per km", "ohm/mile": "Ω per mile", "ohm": "Ω for the whole line"}

_SOURCE = "The line"
_NEEDED = {
    "start": "From",
    "end": "To",
    "nominal_kv": "Voltage",
    "frequency_hz": "Frequency",
    "length": "Length",
    "x1": "X1",
}


class LineForm(BaseModel):
    """As typed, so a number may have a decimal comma or a unit of its own."""

    name: Text = ""
    start: Text = ""
    end: Text = ""
    start_station: Text = ""  # its name in records, where that differs
    end_station: Text = ""
    nominal_kv: Text = ""
    frequency_hz: Text = ""
    length: Text = ""
    kind: Text = "overhead"
    unit: Text = "ohm/km"
    r1: Text = ""
    x1: Text = ""
    r0: Text = ""
    x0: Text = ""

    def line_file(self) -> tuple[LineText, list[str]]:
        """The file, and what was assumed. Raises `InputError` with all that is wrong."""
        if empty := [label for key, label in _NEEDED.items() if not getattr(self, key).strip()]:
            raise InputError(_SOURCE, f"fill in {', '.join(empty)}")
        name = self.name.strip() or f"{self.start.strip()}-{self.end.strip()}"
        cells = {"Name": name, "From": self.start, "To": self.end, "Type": self.kind}
        cells |= {"Voltage (kV)": self.nominal_kv, "Frequency (Hz)": self.frequency_hz}
        cells["Length (km)"] = self.length
        for key in ("r1", "x1", "r0", "x0"):
            if getattr(self, key).strip():
                cells[f"{key.upper()} ({self.unit})"] = getattr(self, key)
        table = io.StringIO()
        csv.writer(table, delimiter="\t", quoting=csv.QUOTE_ALL).writerows([cells, cells.values()])
        register = read_register(FileContent(_SOURCE, table.getvalue().encode()), encoding="utf-8")
        if not register.lines:
            causes = [each.message.removeprefix(f"{quote(name)}: ") for each in register.problems]
            raise InputError(_SOURCE, "; ".join(causes) or "give it another name")
        line = register.lines[0].line
        stations = zip(line.terminals, (self.start_station, self.end_station), strict=True)
        aliases = {end: (station.strip(),) for end, station in stations if station.strip()}
        given = LineText.parse(format_line(replace(line, aliases=aliases)), _SOURCE)
        return given, [warning.removeprefix(f"{_SOURCE}: ") for warning in register.warnings]


def from_folder(folder: EventFolder) -> LineForm:
    """What some records tell: stations, voltage and frequency, and a SEL relay's line settings."""
    names = records.named_records(folder, {})
    with records.naming_files_as_sent([folder]):
        draft = tomllib.loads(draft_line([read_record(folder.records / n) for n in names]).text)
    stations = [own[0] for own in draft.get("aliases", {}).values()]
    if len(stations) > 2:
        raise InputError("the records", "are of three stations; write a tapped line's file instead")
    start, end, *_ = *stations, "", ""
    segment = draft["segments"][0]
    numbers = {key: draft.get(key) for key in ("nominal_kv", "frequency_hz")}
    numbers |= {"length": segment.get("length_km"), **_impedances_ohm(segment)}
    typed = {key: f"{value:.5g}" for key, value in numbers.items() if value is not None}
    unit = {"unit": "ohm"} if "x1" in typed else {}
    return LineForm(start=start, end=end, start_station=start, end_station=end, **typed, **unit)


def _impedances_ohm(segment: dict[str, Any]) -> dict[str, float]:
    found: dict[str, float] = {}
    for sequence in "10":
        if size_ohm := segment.get(f"z{sequence}_ohm"):
            z_ohm = cmath.rect(size_ohm, math.radians(segment.get(f"z{sequence}_deg", 0)))
            found |= {f"r{sequence}": z_ohm.real, f"x{sequence}": z_ohm.imag}
    return found
