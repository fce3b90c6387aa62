"""Reads a line file, with its optional tables of terminals and places along the line."""

import os
import re
import tomllib
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from faultcause.pipeline.core import (
    ChannelChoice,
    InputError,
    Line,
    RiskZone,
    Source,
    Tower,
    route,
    route_km,
)
from faultcause.pipeline.formats.files import read_bytes
from faultcause.pipeline.formats.line_file.equipment import with_equipment
from faultcause.pipeline.formats.line_file.fields import (
    TOP_KEYS,
    Fields,
    impedance_keys,
    length_keys,
    read_impedance,
    read_km,
    read_secondary_to_primary,
)
from faultcause.pipeline.formats.line_file.segments import (
    node_spellings,
    read_segment,
    read_wave_velocity,
    topology_problems,
)
from faultcause.pipeline.formats.line_file.settings import SETTINGS
from faultcause.pipeline.formats.settings import MAX_TEXT_BYTES
from faultcause.pipeline.formats.text import decode, quote

VERSION = 2  # the newest that is read
_AS_TYPED = str.maketrans("\xa0“”−", ' ""-')  # undoes what mail and word processors do to text
_CHANNEL_KEYS = tuple(ChannelChoice.__dataclass_fields__)
_SOURCE_KEYS = (
    *(key for sequence in "10" for key in impedance_keys(sequence, per_length=False)),
    "ct_ratio",
    "vt_ratio",
)


def read_line(path: str | os.PathLike[str]) -> Line:
    """Read the line file at `path`. Raises one InputError that lists all its problems."""
    source = os.fspath(path)
    return parse_line(decode(read_bytes(path, MAX_TEXT_BYTES), source), source)


def parse_line(text: str, source: str = "line file") -> Line:
    """As `read_line`, from the file's text; `source` names it in messages."""
    problems: list[str] = []
    fields = Fields(_parse_toml(text, source), "", problems)
    version = fields.number("version", (1, 1e6))
    if version is not None and version > VERSION:
        cause = f"it is version {version:g}, and this faultcause reads up to {VERSION}; upgrade"
        raise InputError(source, cause)
    fields.allow(TOP_KEYS)
    line = with_equipment(_with_optional_tables(_required_part(fields, source), fields), fields)
    if version == 1 and (keys := version_2_keys(line)):
        fields.report("version", f"must be 2 in a file with {keys[0]}")
    if len(problems) > 1:
        listed = "".join(f"\n  {problem}" for problem in problems[: SETTINGS.max_problems])
        more = "\n  …" if len(problems) > SETTINGS.max_problems else ""
        raise InputError(source, f"{len(problems)} problems:{listed}{more}")
    if problems:
        raise InputError(source, problems[0])
    return line


def version_2_keys(line: Line) -> list[str]:
    """The keys that the line needs and that version 1 of the format lacks."""
    used = {
        "shunt_reactors": line.shunt_reactors,
        "series_capacitors": line.series_capacitors,
        "parallel_circuit": line.parallel_circuit,
        "priors": line.priors,
        "phase_spacings_m": any(segment.phase_spacings_m for segment in line.segments),
        "reactor_currents": any(choice.reactor_currents for choice in line.channels.values()),
    }
    return [key for key, value in used.items() if value]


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


def _required_part(fields: Fields, source: str) -> Line:
    """The line without its optional tables, and without segments if any is wrong."""
    is_dc = fields.choice("kind", ("ac", "dc")) == "dc"
    fields.require("nominal_kv", *(() if is_dc else ("frequency_hz",)), "terminals", "segments")
    nominal_kv = fields.number("nominal_kv", SETTINGS.nominal_kv, "give it in kV")
    if is_dc:
        fields.number("frequency_hz", (0, 0), "a DC line has no frequency")
    frequency_hz = (
        0.0 if is_dc else fields.number("frequency_hz", SETTINGS.frequency_hz, "give 50 or 60")
    )
    uncertainty = fields.number("impedance_uncertainty_percent", (0, 100))
    velocity_km_per_s = read_wave_velocity(fields)
    terminals = _terminals(fields)

    before = len(fields.problems)
    tables = fields.children("segments")
    if fields.table.get("segments") == [] or len(tables) > SETTINGS.max_segments:
        fields.report("segments", f"a line has from 1 to {SETTINGS.max_segments} segments")
        tables = []
    segments = [read_segment(table, frequency_hz, velocity_km_per_s) for table in tables]
    ends = [(table.table.get("from"), table.table.get("to")) for table in tables]
    joins = [(a, b) for a, b in ends if isinstance(a, str) and isinstance(b, str)]
    if terminals and joins and len(joins) == len(ends):
        names = node_spellings(terminals, joins)
        fields.problems += topology_problems(terminals, [(names[a], names[b]) for a, b in joins])
        segments = [s and replace(s, start=names[s.start], end=names[s.end]) for s in segments]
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
    if not 2 <= len(terminals) <= SETTINGS.max_terminals:
        most = SETTINGS.max_terminals
        problem = f"must name every end of the line, recorded or not: from 2 to {most}"
    elif max(Counter(name.casefold() for name in terminals).values()) > 1:
        problem = "must all differ, and by more than their case"
    elif any("=" in name for name in terminals):
        problem = "cannot contain '=', which parts a terminal from its record on the command line"
    else:
        return terminals
    fields.report("terminals", problem)
    return ()


def _with_optional_tables(line: Line, fields: Fields) -> Line:
    towers, zones = fields.children("towers"), fields.children("risk_zones")
    reach_km = {name: _reach_km(line, name) for name in line.terminals} if towers or zones else {}
    aliases, channels, sources = (
        fields.child(key).respelt(line.terminals) for key in ("aliases", "channels", "sources")
    )
    return replace(
        line,
        aliases=_read_aliases(aliases, line.terminals),
        channels=_read_channels(channels, line.terminals, line.kind == "dc"),
        sources=_read_sources(sources, line.terminals),
        towers=tuple(filter(None, [_read_tower(table, reach_km) for table in towers])),
        risk_zones=tuple(filter(None, [_read_risk_zone(table, reach_km) for table in zones])),
        theft=_read_theft(fields.child("theft")),
        priors=_read_priors(fields.child("priors")),
    )


def _reach_km(line: Line, terminal: str) -> float:
    if not line.segments:
        return SETTINGS.length_km[1]
    return max(route_km(route(line, terminal, end)) for end in line.terminals if end != terminal)


def _read_aliases(fields: Fields, terminals: Sequence[str]) -> dict[str, tuple[str, ...]]:
    aliases = {terminal: fields.names(terminal) for terminal in _named(fields, terminals)}
    owners = {terminal.casefold(): terminal for terminal in terminals}
    for terminal, stations in aliases.items():
        for station in stations:
            if (owner := owners.setdefault(station.casefold(), terminal)) != terminal:
                fields.report(terminal, f"{station!r} already stands for {owner!r}")
    return aliases


def _read_channels(
    fields: Fields, terminals: Sequence[str], is_dc: bool
) -> dict[str, ChannelChoice]:
    return {name: _channel_choice(fields.child(name), is_dc) for name in _named(fields, terminals)}


def _read_sources(fields: Fields, terminals: Sequence[str]) -> dict[str, Source]:
    sources = {}
    for terminal in _named(fields, terminals):
        table = fields.child(terminal)
        table.allow(_SOURCE_KEYS)
        to_primary = read_secondary_to_primary(table)
        z1, z0 = (read_impedance(table, s, 1.0, to_primary, ("r1_ohm", "x1_ohm")) for s in "10")
        if z1 == 0 or z0 == 0:
            table.report("", "a source's impedance cannot be 0; leave the table out if unknown")
        if z1 and z0:
            sources[terminal] = Source(z1, z0)
    return sources


def _read_tower(fields: Fields, reach_km: Mapping[str, float]) -> Tower | None:
    """`reach_km` says how far the line goes from each terminal."""
    fields.allow(["name", "from", *length_keys("distance"), "latitude_deg", "longitude_deg"])
    fields.require("name")
    number = fields.table.get("name")
    name = str(number) if type(number) is int and abs(number) < 1e12 else fields.text("name")
    terminal = _origin(fields, reach_km)
    distance_km = _place_km(fields, "distance", reach_km, terminal)
    if "latitude_deg" in fields or "longitude_deg" in fields:
        fields.require("latitude_deg", "longitude_deg")
    latitude_deg = fields.number("latitude_deg", (-90, 90))
    longitude_deg = fields.number("longitude_deg", (-180, 180))
    if name is None or terminal is None or distance_km is None:
        return None
    return Tower(name, terminal, distance_km, latitude_deg, longitude_deg)


def _read_risk_zone(fields: Fields, reach_km: Mapping[str, float]) -> RiskZone | None:
    fields.allow(["name", "from", *length_keys("start"), *length_keys("end")])
    fields.require("name")
    name, terminal = fields.text("name"), _origin(fields, reach_km)
    start_km, end_km = (_place_km(fields, key, reach_km, terminal) for key in ("start", "end"))
    if name is None or terminal is None or start_km is None or end_km is None:
        return None
    if end_km <= start_km:
        fields.report("", "its end must lie beyond its start")
    return RiskZone(name, terminal, start_km, end_km)


def _read_theft(fields: Fields) -> dict[str, float]:
    """Plain numbers. The theft rules, in a higher layer, know which names and ranges are valid."""
    return {key: value for key in fields.table if (value := fields.number(key)) is not None}


def _read_priors(fields: Fields) -> dict[str, float]:
    """Shares by cause. The parameter set, in a higher layer, knows which causes there are."""
    hint = "give a share of the line's faults, such as 0.3 for 30%"
    shares = {key.casefold(): fields.number(key, (0, 1), hint) for key in fields.table}
    given = {cause: share for cause, share in shares.items() if share is not None}
    if sum(given.values()) > 1 + 1e-9:
        fields.report("", f"the shares add up to {sum(given.values()):g}, and may be 1 at most")
    return given


def _named(fields: Fields, terminals: Sequence[str]) -> list[str]:
    """The terminals that a table has entries for."""
    if terminals:
        fields.allow(terminals, "terminal")
    return [terminal for terminal in terminals if terminal in fields]


def _channel_choice(fields: Fields, is_dc: bool) -> ChannelChoice:
    fields.allow(key for key in _CHANNEL_KEYS if not (is_dc and key == "reactor_currents"))
    phases = 1 if is_dc else 3
    counts = {"currents": phases, "voltages": phases, "neutral": 1, "parallel_neutral": 1}
    counts["reactor_currents"] = 3
    chosen = {key: fields.channels(key) for key in counts}
    for key, channels in chosen.items():
        if channels and len(channels) != counts[key]:
            wanted = "one channel" if counts[key] == 1 else "three channels, for phases A, B and C"
            fields.report(key, f"must name {wanted}")
    named = [channel for channels in chosen.values() for channel in channels]
    if len(set(named)) < len(named):
        fields.report("", f"channel {max(named, key=named.count)!r} is named twice")
    side = fields.choice("voltage_side", ("line", "bus"))
    return ChannelChoice(
        currents=chosen["currents"],
        voltages=chosen["voltages"],
        neutral=next(iter(chosen["neutral"]), None),
        parallel_neutral=next(iter(chosen["parallel_neutral"]), None),
        current_scale=_scale(fields, "current_scale"),
        voltage_scale=_scale(fields, "voltage_scale"),
        voltage_side="line" if side == "line" else "bus" if side else None,
        reactor_currents=chosen["reactor_currents"],
    )


def _scale(fields: Fields, key: str) -> float:
    scale = fields.ratio(key) if isinstance(fields.table.get(key), str) else fields.number(key)
    if scale == 0:
        fields.report(key, "cannot be 0")
    return scale or 1.0


def _origin(fields: Fields, reach_km: Mapping[str, float]) -> str | None:
    """The terminal that a place counts from, which on a two-ended line may go unsaid."""
    if len(reach_km) > 2:
        fields.require("from")
    if "from" in fields and reach_km:
        return fields.choice("from", reach_km, "terminal")
    return next(iter(reach_km), None)


def _place_km(
    fields: Fields, name: str, reach_km: Mapping[str, float], terminal: str | None
) -> float | None:
    limit_km = reach_km[terminal] * SETTINGS.max_place_over_length if terminal else 1e12
    return read_km(fields, name, (0, limit_km), "that is beyond the line's end")
