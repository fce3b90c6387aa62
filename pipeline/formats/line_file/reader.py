"""Reads a line file."""

import os
import re
import tomllib
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from typing import Any

from faultcause.pipeline.core import InputError, Line, route, route_km
from faultcause.pipeline.formats.files import read_bytes
from faultcause.pipeline.formats.limits import MAX_TEXT_BYTES
from faultcause.pipeline.formats.line_file import extras
from faultcause.pipeline.formats.line_file.fields import TOP_KEYS, Fields
from faultcause.pipeline.formats.line_file.segments import (
    LENGTH_KM,
    read_segment,
    read_wave_velocity,
)
from faultcause.pipeline.formats.line_file.tree import tree_problems
from faultcause.pipeline.formats.text import decode, quote

VERSION = 1
_NOMINAL_KV = (0.1, 1500)  # the highest in service is 1,100 kV
_FREQUENCY_HZ = (15, 70)  # railways run at 16.7 and 25 Hz
_AS_TYPED = str.maketrans("\xa0“”−", ' ""-')  # undoes what mail and word processors do to text
_MAX_SEGMENTS = 500
_MAX_TERMINALS = 32
_MAX_PROBLEMS = 30  # a slip repeated on a thousand towers needs no thousand lines


def read_line(path: str | os.PathLike[str]) -> Line:
    """Read a line file. Raises one InputError that lists everything wrong with it."""
    source = os.fspath(path)
    return parse_line(decode(read_bytes(path, MAX_TEXT_BYTES), source), source)


def parse_line(text: str, source: str = "line file") -> Line:
    """As `read_line`, from the file's text; `source` names it in messages."""
    problems: list[str] = []
    fields = Fields(_parse_toml(text, source), "", problems)
    version = fields.number("version", (1, 1e6))
    if version is not None and version > VERSION:
        cause = f"it is version {version:g}, and this faultcause reads version {VERSION}; upgrade"
        raise InputError(source, cause)
    fields.allow(TOP_KEYS)
    line = _with_extras(_bare_line(fields, source), fields)
    if len(problems) > 1:
        listed = "".join(f"\n  {problem}" for problem in problems[:_MAX_PROBLEMS])
        more = "\n  …" if len(problems) > _MAX_PROBLEMS else ""
        raise InputError(source, f"{len(problems)} problems:{listed}{more}")
    if problems:
        raise InputError(source, problems[0])
    return line


def _parse_toml(text: str, source: str) -> dict[str, Any]:
    text = text.lstrip("\ufeff")
    if re.search(r"(?:\.[^.,=\n]+){40}", text):  # the parser's memory grows as their square
        raise InputError(source, "a key has dozens of dotted parts, so this is no line file")
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    try:
        return tomllib.loads(text.translate(_AS_TYPED))
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rpartition("\n")[2]
        hint = "write key = value, with text in straight quotes and numbers without units"
        if re.search(r"= *-?\d+,\d", line):
            hint = "write numbers with a decimal point and no commas"
        raise InputError(source, f"it is not TOML: {error} in {quote(line)}; {hint}") from None


def _bare_line(fields: Fields, source: str) -> Line:
    """The line without its optional tables, and without segments if any is wrong."""
    is_dc = fields.choice("kind", ("ac", "dc")) == "dc"
    fields.require("nominal_kv", *(() if is_dc else ("frequency_hz",)), "terminals", "segments")
    nominal_kv = fields.number("nominal_kv", _NOMINAL_KV, "give it in kV")
    if is_dc:
        fields.number("frequency_hz", (0, 0), "a DC line has no frequency")
    frequency_hz = 0.0 if is_dc else fields.number("frequency_hz", _FREQUENCY_HZ, "give 50 or 60")
    uncertainty = fields.number("impedance_uncertainty_percent", (0, 100))
    velocity_km_per_s = read_wave_velocity(fields)
    terminals = _terminals(fields)

    before = len(fields.problems)
    tables = fields.children("segments")
    if fields.table.get("segments") == [] or len(tables) > _MAX_SEGMENTS:
        fields.report("segments", f"a line has from 1 to {_MAX_SEGMENTS} segments")
        tables = []
    segments = [read_segment(table, frequency_hz, velocity_km_per_s) for table in tables]
    ends = [(table.table.get("from"), table.table.get("to")) for table in tables]
    joins = [(a, b) for a, b in ends if isinstance(a, str) and isinstance(b, str)]
    if terminals and joins and len(joins) == len(ends):
        fields.problems += tree_problems(terminals, joins)
    is_sound = bool(terminals) and len(fields.problems) == before and all(segments)
    return Line(
        name=fields.text("name") or "-".join(terminals),
        kind="dc" if is_dc else "ac",
        nominal_kv=nominal_kv or 0.0,
        frequency_hz=frequency_hz or 0.0,
        terminals=terminals,
        segments=tuple(filter(None, segments)) if is_sound else (),
        impedance_uncertainty_percent=(
            Line.impedance_uncertainty_percent if uncertainty is None else uncertainty
        ),
        series_compensated=fields.flag("series_compensated"),
        source=source,
    )


def _terminals(fields: Fields) -> tuple[str, ...]:
    before = len(fields.problems)
    terminals = fields.names("terminals")
    if "terminals" not in fields or len(fields.problems) > before:
        return ()
    if not 2 <= len(terminals) <= _MAX_TERMINALS:
        problem = f"must name every end of the line, recorded or not: from 2 to {_MAX_TERMINALS}"
    elif max(Counter(name.casefold() for name in terminals).values()) > 1:
        problem = "must all differ, and by more than their case"
    elif any("=" in name for name in terminals):
        problem = "cannot contain '=', which parts a terminal from its record on the command line"
    else:
        return terminals
    fields.report("terminals", problem)
    return ()


def _with_extras(line: Line, fields: Fields) -> Line:
    towers, zones = fields.children("towers"), fields.children("risk_zones")
    reach_km = {name: _reach_km(line, name) for name in line.terminals} if towers or zones else {}
    return replace(
        line,
        aliases=extras.read_aliases(fields.child("aliases"), line.terminals),
        channels=extras.read_channels(fields.child("channels"), line.terminals, line.kind == "dc"),
        sources=extras.read_sources(fields.child("sources"), line.terminals),
        towers=tuple(filter(None, [extras.read_tower(table, reach_km) for table in towers])),
        risk_zones=tuple(filter(None, [extras.read_risk_zone(table, reach_km) for table in zones])),
        theft=extras.read_theft(fields.child("theft")),
    )


def _reach_km(line: Line, terminal: str) -> float:
    if not line.segments:
        return LENGTH_KM[1]
    return max(route_km(route(line, terminal, end)) for end in line.terminals if end != terminal)
