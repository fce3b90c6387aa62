"""Writes a line as commented TOML that reads back the same."""

import json
import re
from collections.abc import Iterator
from dataclasses import asdict

from faultcause.pipeline.core import ChannelChoice, Line, Segment
from faultcause.pipeline.formats.line_file.reader import VERSION

Value = str | float | bool | tuple[str | int, ...]


def format_line(line: Line) -> str:
    """The text of a line file. Capacitances that were only assumed are left out again."""
    blocks = [
        _head(line),
        *(_segment(segment, line.frequency_hz) for segment in line.segments),
        *_terminal_tables(line),
        *_places(line),
    ]
    if line.theft:
        blocks.append(["[theft]  # overrides of the theft settings", *_entries(**line.theft)])
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"


def entry(key: str, value: Value, comment: str = "") -> str:
    """One `key = value` line."""
    return f"{toml_key(key)} = {_value(value)}" + (f"  # {comment}" if comment else "")


def toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Value) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str | bool):  # JSON's escapes are also TOML's
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return f"{value:.12g}"


def _entries(**values: Value | None) -> list[str]:
    return [entry(key, value) for key, value in values.items() if value is not None]


def _head(line: Line) -> list[str]:
    return [
        "# A line file for faultcause. Values are primary.",
        *_entries(version=VERSION, name=line.name, kind=line.kind, nominal_kv=line.nominal_kv),
        *_entries(frequency_hz=line.frequency_hz or None),
        entry("terminals", line.terminals, "the line's ends"),
        entry(
            "impedance_uncertainty_percent",
            line.impedance_uncertainty_percent,
            "how far the line data may be off",
        ),
        *_entries(series_compensated=line.series_compensated or None),
    ]


def _segment(segment: Segment, frequency_hz: float) -> list[str]:
    positive, zero = segment.positive, segment.zero
    lines = ["[[segments]]", entry("from", segment.start), entry("to", segment.end)]
    lines += _entries(kind=segment.kind, length_km=segment.length_km)
    if frequency_hz:
        lines += _impedance("1", positive.series_ohm_per_km(frequency_hz), "ohm_per_km")
        lines += _impedance("0", zero.series_ohm_per_km(frequency_hz), "ohm_per_km")
        shunt = _entries(c1_nf_per_km=positive.c_nf_per_km, c0_nf_per_km=zero.c_nf_per_km)
    else:
        lines += _entries(r_ohm_per_km=positive.r_ohm_per_km, l_mh_per_km=positive.l_mh_per_km)
        shunt = _entries(c_nf_per_km=positive.c_nf_per_km)
    lines += (
        ["# No capacitance is given, so a typical one is used."]
        if segment.capacitance_assumed
        else shunt
    )
    if segment.mutual_ohm_per_km:
        lines.append("# Zero-sequence coupling to a parallel line")
        lines += _impedance("0m", segment.mutual_ohm_per_km, "ohm_per_km")
    return lines + _entries(wave_velocity_km_per_s=segment.wave_velocity_km_per_s)


def _impedance(sequence: str, value: complex, unit: str) -> list[str]:
    return [entry(f"r{sequence}_{unit}", value.real), entry(f"x{sequence}_{unit}", value.imag)]


def _terminal_tables(line: Line) -> Iterator[list[str]]:
    if line.aliases:
        yield ["[aliases]  # station names in each terminal's records", *_entries(**line.aliases)]
    defaults = asdict(ChannelChoice())
    for terminal, choice in line.channels.items():
        chosen = {key: value for key, value in asdict(choice).items() if value != defaults[key]}
        yield [f"[channels.{toml_key(terminal)}]", *_entries(**chosen)]
    for terminal, source in line.sources.items():
        yield [
            f"[sources.{toml_key(terminal)}]  # the network behind this terminal",
            *_impedance("1", source.z1_ohm, "ohm"),
            *_impedance("0", source.z0_ohm, "ohm"),
        ]


def _places(line: Line) -> Iterator[list[str]]:
    for heading, places in (("towers", line.towers), ("risk_zones", line.risk_zones)):
        for place in places:
            values = {"from" if key == "terminal" else key: v for key, v in asdict(place).items()}
            yield [f"[[{heading}]]", *_entries(**values)]
