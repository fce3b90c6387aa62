"""`faultcause inspect`."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from faultcause.cli._common import print_json, printable
from faultcause.cli._options import AsJson, Encoding
from faultcause.pipeline.core import InputError

if TYPE_CHECKING:
    from faultcause.pipeline.channels import ChannelMap
    from faultcause.pipeline.core import AnalogChannel, Line, Record, RelayReport, Waveforms

SHOWN_CHANGES = 12  # status channels; a relay can have hundreds


def command(
    record: Annotated[
        str,
        typer.Argument(
            metavar="RECORD",
            help="COMTRADE (.cfg, .cff, zipped), SEL event or table.",
            show_default=False,
        ),
    ],
    as_json: AsJson = False,
    line: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Map the channels as this line file has them."),
    ] = None,
    terminal: Annotated[
        str | None, typer.Option(help="The record's terminal, if its station name does not say.")
    ] = None,
    encoding: Encoding = None,
) -> None:
    """Show what a record holds, why its channels were chosen, and what was found in them."""
    from faultcause.pipeline.formats import read_line, read_record

    found = read_record(record, encoding=encoding)
    described = _describe(found, read_line(line) if line else None, terminal)
    if as_json:
        print_json(described)
    else:
        _print(record, described)


def _describe(record: "Record", line: "Line | None", terminal: str | None) -> dict[str, Any]:
    from faultcause.pipeline.core import iso_time

    mapped, warnings = _map(record, line, terminal)
    channels = [_channel(channel) for channel in record.analog]
    return {
        "schema": 1,
        "format": record.file_format,
        "station": record.station,
        "device": record.device,
        "start": None if record.start_ns is None else iso_time(record.start_ns),
        "utc_offset_s": record.utc_offset_s,
        "trigger_s": record.trigger_s,
        "samples": len(record.time_s),
        "duration_s": record.duration_s,
        "analog_channels": len(record.analog),
        "status_channels": len(record.status),
        "missing_values": sum(channel["missing_values"] for channel in channels),
        "roles": dict(mapped.roles) if mapped else {},
        "sets": mapped.sets if mapped else [],
        **_findings(mapped.waveforms if mapped else (), line),
        "channels": channels,
        "status_changes": _status_changes(record),
        "relay": _relay(record.relay) if record.relay else None,
        "doubts": [_sentence(doubt, record) for doubt in mapped.doubts] if mapped else [],
        "warnings": [*record.warnings, *warnings],
    }


def _map(
    record: "Record", line: "Line | None", terminal: str | None
) -> tuple["ChannelMap | None", list[str]]:
    """A record whose channels cannot be mapped is still worth showing, with the reason."""
    from faultcause.pipeline.channels import find_terminal, map_channels, match_terminal

    warnings = []
    if line:
        terminal = (
            find_terminal(terminal, line)
            if terminal
            else match_terminal(record.station, line, record.cfg_station)
        )
        if terminal is None:
            terminal = line.terminals[0]
            warnings.append(
                f"The station matches no terminal, so {terminal} was used; give --terminal."
            )
    try:
        mapped = map_channels(record, line, terminal or "TERMINAL")
    except InputError as error:
        if error.source != record.source:
            return None, [*warnings, str(error)]
        return None, [*warnings, f"The channels were not understood: {error.cause}."]
    return mapped, [*warnings, *(_sentence(warning, record) for warning in mapped.warnings)]


def _sentence(warning: str, record: "Record") -> str:
    words = warning.removeprefix(f"{record.source}: ").removesuffix(".")
    return f"{words[:1].upper()}{words[1:]}."


def _findings(segments: Sequence["Waveforms"], line: "Line | None") -> dict[str, Any]:
    """The faults in the chosen channels, each with the rule that found it; else the disturbance."""
    from faultcause.pipeline.detection import detect

    nominal_v = line.nominal_kv * 1e3 / math.sqrt(3) if line else None
    faults, disturbance, earlier, searched = [], None, None, False
    for segment in (each for each in segments if each.frequency_hz):
        if found := detect(segment, nominal_v if segment.primary else None, earlier):
            earlier, searched, disturbance = (
                found,
                True,
                disturbance or found.disturbance,
            )
            faults += [
                {
                    "fault_type": each.fault_type,
                    "inception_s": segment.offset_s + each.inception_s,
                    "rule": each.rule,
                }
                for each in found.measurements
            ]
    return {"faults": faults if searched else None, "disturbance": None if faults else disturbance}


def _channel(channel: "AnalogChannel") -> dict[str, Any]:
    import numpy as np

    missing = int(np.isnan(channel.values).sum())
    return {
        "name": channel.name,
        "unit": channel.unit,
        "peak": None if missing == len(channel.values) else float(np.nanmax(abs(channel.values))),
        "missing_values": missing,
    }


def _status_changes(record: "Record") -> list[dict[str, Any]]:
    """The first change of each status channel that has one, earliest first."""
    changes = [
        {"name": channel.name, "time_s": float(record.time_s[at]), "on": bool(channel.values[at])}
        for channel in record.status
        if (at := int((channel.values != channel.values[0]).argmax()))
    ]
    return sorted(changes, key=lambda change: change["time_s"])


def _relay(report: "RelayReport") -> dict[str, Any]:
    values = asdict(report)
    for sequence in "10":
        z_ohm = values.pop(f"z{sequence}_ohm")
        values[f"r{sequence}_ohm"] = None if z_ohm is None else z_ohm.real
        values[f"x{sequence}_ohm"] = None if z_ohm is None else z_ohm.imag
    return values


def _print(name: str, described: dict[str, Any]) -> None:
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    def add(table: Table, *cells: str) -> None:
        table.add_row(*(Text(printable(cell)) for cell in cells))

    facts = Table.grid(Column(style="bold"), Column(overflow="fold"), padding=(0, 2))
    for label, words in [("Record", name), *_facts(described)]:
        if words:
            add(facts, label, words)
    channels = Table(
        Column("#", justify="right"),
        Column("Channel", overflow="fold"),
        "Role",
        Column("Peak", justify="right"),
        "Unit",
        Column("Missing", justify="right"),
        box=None,
        pad_edge=False,
    )
    for number, channel in enumerate(described["channels"], 1):
        known_as = channel["name"] or f"channel {number}"
        roles = [r for r, named in described["roles"].items() if known_as in named.split(" + ")]
        peak = channel["peak"]
        shown = "" if peak is None else f"{peak:,.0f}" if 1e3 <= peak < 1e9 else f"{peak:.3g}"
        missing = f"{channel['missing_values']:,}" if channel["missing_values"] else ""
        add(
            channels, str(number), channel["name"], " ".join(roles), shown, channel["unit"], missing
        )
    console = Console(highlight=False)
    console.print(facts, "", channels)
    why = Table.grid(Column(style="bold"), Column(overflow="fold"), padding=(0, 2))
    for label, words in _reasons(described):
        add(why, label, words)
    if why.row_count:
        console.print("", why)
    for index, warning in enumerate(described["warnings"]):
        console.print(Text("\n" * (index == 0) + f"Warning: {printable(warning)}", style="yellow"))


def _facts(described: dict[str, Any]) -> list[tuple[str, str]]:
    samples, duration_s = described["samples"], described["duration_s"]
    rate = f", {(samples - 1) / duration_s:,.0f} a second on average" if duration_s else ""
    offset_s, trigger_s = described["utc_offset_s"], described["trigger_s"]
    zone = "" if offset_s is None or not described["start"] else f" (UTC{offset_s / 3600:+g})"
    changes = [
        f"{change['name']} {'on' if change['on'] else 'off'} at {change['time_s']:.3f} s"
        for change in described["status_changes"]
    ]
    status = f"{described['status_channels']} channels, of which {len(changes)} change"
    listed = "; ".join(changes[:SHOWN_CHANGES]) + "; …" * (len(changes) > SHOWN_CHANGES)
    return [
        ("Format", described["format"]),
        ("Station", described["station"]),
        ("Device", described["device"]),
        ("Start", (described["start"] or "unknown").replace("T", " ") + zone),
        ("Trigger", "" if trigger_s is None else f"at {trigger_s:.6g} s"),
        ("Samples", f"{samples:,} in {duration_s:.6g} s{rate}"),
        (
            "Status",
            f"{status}{': ' * bool(listed)}{listed}" if described["status_channels"] else "",
        ),
        *(_relay_facts(described["relay"]) if described["relay"] else ()),
    ]


def _reasons(described: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [
        (
            "Used" if each["used"] else "Not used",
            f"{each['quantity']}s on {', '.join(map(str, each['channels']))}: {each['reason']}",
        )
        for each in sorted(described["sets"], key=lambda each: not each["used"])
    ]
    rows += [
        (
            "Fault",
            f"{each['fault_type']} at {each['inception_s']:.3f} s, by the rule: {each['rule']}",
        )
        for each in described["faults"] or ()
    ]
    if described["faults"] == []:
        rows.append(("No fault", described["disturbance"] or "nothing else was seen either"))
    return rows


def _relay_facts(relay: dict[str, Any]) -> list[tuple[str, str]]:
    result = [relay["fault_type"]] if relay["fault_type"] else []
    if relay["distance_km"] is not None:
        result.append(f"{relay['distance_km']:.2f} km")
    if relay["distance_fraction"] is not None:
        result.append(f"{relay['distance_fraction']:.1%} of the line")
    settings = [f"{relay['length_km']:.2f} km"] if relay["length_km"] else []
    settings += [
        f"Z{n} {relay[f'r{n}_ohm']:.2f} + j{relay[f'x{n}_ohm']:.2f} Ω"
        for n in "10"
        if relay[f"x{n}_ohm"] is not None
    ]
    return [("Relay says", ", ".join(result)), ("Relay's line", ", ".join(settings))]
