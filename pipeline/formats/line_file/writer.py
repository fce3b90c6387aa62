"""Writes line files: a known line as commented TOML, or a draft filled in from records."""

import cmath
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict

import numpy as np

from faultcause.pipeline.channels import map_channels
from faultcause.pipeline.core import (
    ChannelChoice,
    InputError,
    Line,
    Record,
    RelayReport,
    Segment,
    Waveforms,
    frozen,
)
from faultcause.pipeline.formats.line_file.reader import version_2_keys
from faultcause.pipeline.formats.line_file.settings import SETTINGS

Value = str | float | bool | tuple[str | float, ...]
_LOWER_KV = (6, 10, 11, 13.8, 15, 20, 22, 25, 30, 33, 35, 45, 66, 69, 88, 110, 115, 132, 138, 150)
_HIGHER_KV = (161, 220, 230, 275, 330, 345, 400, 500, 525, 750, 765, 1000)
_OPTIONAL = """\
# Everything below is optional. Remove the # from the lines that you need.

# [channels.{first}]  # where `faultcause inspect` shows the wrong channels; names or numbers
# currents = ["IA", "IB", "IC"]
# voltages = ["VA", "VB", "VC"]
# current_scale = -1  # for reversed CTs, or the ratio if the record has secondary values

# [sources.{first}]  # the network behind a terminal, which sharpens location from one end
# r1_ohm = 1.0
# x1_ohm = 15.0
# r0_ohm = 2.0
# x0_ohm = 20.0

# [[shunt_reactors]]  # on the line side of the CTs; needs version = 2
# at = {quoted}
# rated_mvar = 10
# neutral_ohm = 0  # of a neutral reactor

# [[series_capacitors]]  # needs version = 2
# at = {quoted}
# compensation_percent = 40  # or x_ohm
# inside_vts = true  # false if the VTs are on the line side of the bank
# rated_current_a = 2000
# protective_level_pu = 2.3  # of the varistor; or protective_level_kv, its crest

# [[towers]]  # once for each tower, to have the nearest one named
# name = "T1"
# distance_km = 0.3

# [[risk_zones]]  # a section where theft is likely
# name = "Quarry road"
# start_km = 0.0
# end_km = 0.5
"""


def format_line(line: Line) -> str:
    """The text of a line file. Capacitances that were only assumed are left out again.

    It is of version 1, which every release reads, unless the line needs the keys of version 2.
    """
    blocks = [
        _head(line),
        *(_segment(segment, line.frequency_hz) for segment in line.segments),
        *_equipment(line),
        *_terminal_tables(line),
        *_places(line),
    ]
    if line.theft:
        blocks.append(["[theft]  # overrides of the theft settings", *_entries(**line.theft)])
    if line.priors:
        blocks.append(["[priors]  # shares of the line's faults", *_entries(**line.priors)])
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"


def _entry(key: str, value: Value, comment: str = "") -> str:
    """One `key = value` line."""
    return f"{_toml_key(key)} = {_value(value)}" + (f"  # {comment}" if comment else "")


def _toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Value) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str | bool):  # JSON's escapes are also TOML's
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return f"{value:.12g}"


def _entries(**values: Value | None) -> list[str]:
    return [_entry(key, value) for key, value in values.items() if value is not None]


def _head(line: Line) -> list[str]:
    version = 2 if version_2_keys(line) else 1
    return [
        "# A line file for faultcause. Values are primary.",
        *_entries(version=version, name=line.name, kind=line.kind, nominal_kv=line.nominal_kv),
        *_entries(frequency_hz=line.frequency_hz or None),
        _entry("terminals", line.terminals, "the line's ends"),
        _entry(
            "impedance_uncertainty_percent",
            line.impedance_uncertainty_percent,
            "how far the line data may be off",
        ),
        *_entries(series_compensated=line.series_compensated or None),
        *_entries(parallel_circuit=line.parallel_circuit),
    ]


def _segment(segment: Segment, frequency_hz: float) -> list[str]:
    positive, zero = segment.positive, segment.zero
    lines = ["[[segments]]", _entry("from", segment.start), _entry("to", segment.end)]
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
    return lines + _entries(
        wave_velocity_km_per_s=segment.wave_velocity_km_per_s,
        phase_spacings_m=segment.phase_spacings_m,
    )


def _equipment(line: Line) -> Iterator[list[str]]:
    for reactor in line.shunt_reactors:
        yield [
            "[[shunt_reactors]]",
            *_entries(at=reactor.terminal, x1_ohm=reactor.x1_ohm),
            *_entries(neutral_ohm=reactor.neutral_ohm or None),
        ]
    for bank in line.series_capacitors:
        yield [
            "[[series_capacitors]]",
            *_entries(at=bank.node, x_ohm=bank.x_ohm, inside_vts=bank.inside_vts),
            *_entries(protective_level_kv=bank.protective_level_kv),
        ]


def _impedance(sequence: str, value: complex, unit: str) -> list[str]:
    return [_entry(f"r{sequence}_{unit}", value.real), _entry(f"x{sequence}_{unit}", value.imag)]


def _terminal_tables(line: Line) -> Iterator[list[str]]:
    if line.aliases:
        yield ["[aliases]  # station names in each terminal's records", *_entries(**line.aliases)]
    defaults = asdict(ChannelChoice())
    for terminal, choice in line.channels.items():
        chosen = {key: value for key, value in asdict(choice).items() if value != defaults[key]}
        yield [f"[channels.{_toml_key(terminal)}]", *_entries(**chosen)]
    for terminal, source in line.sources.items():
        yield [
            f"[sources.{_toml_key(terminal)}]  # the network behind this terminal",
            *_impedance("1", source.z1_ohm, "ohm"),
            *_impedance("0", source.z0_ohm, "ohm"),
        ]


def _places(line: Line) -> Iterator[list[str]]:
    for heading, places in (("towers", line.towers), ("risk_zones", line.risk_zones)):
        for place in places:
            values = {"from" if key == "terminal" else key: v for key, v in asdict(place).items()}
            yield [f"[[{heading}]]", *_entries(**values)]


@frozen()
class LineDraft:
    text: str
    missing: tuple[str, ...]  # the keys that the user has yet to fill in


def draft_line(records: Sequence[Record] = ()) -> LineDraft:
    """A commented file for an AC line with a record from each of some of its ends.

    What is not known is left as a comment, so that the file is refused until it is filled in.
    """
    stations = _stations(records)
    unnamed = ("REMOTE", "LOCAL") if stations else ("LOCAL", "REMOTE")
    terminals = tuple(dict.fromkeys([*stations, *unnamed]))[: max(len(stations), 2)]
    reports = [record.relay for record in records if record.relay]
    relay = next((report for report in reports if report.z1_ohm), None) or RelayReport()
    waveforms = [found for record in records for found in _first_waveforms(record)]
    measured_kv = next(filter(None, map(_measured_kv, waveforms)), None)
    missing: list[str] = []

    def needed(key: str, value: float | None, comment: str) -> str:
        if value:
            return _entry(key, float(f"{value:.6g}"), comment)
        missing.append(key)
        return f"# {key} =  # FILL IN: {comment}"

    voltage_basis = "from the relay" if relay.nominal_kv else "judged by the record; check it"
    nominal_kv = relay.nominal_kv or measured_kv
    # A relay is also set so where the capacitors are on a line beyond its own.
    compensation = "; the relay is set for some" * any(one.series_compensated for one in reports)
    lines = [
        "# A line file for faultcause. Values are primary unless a key says otherwise.",
        _entry("version", 1),
        _entry("name", "-".join(terminals)),
        _entry("kind", "ac"),
        needed(
            "nominal_kv", nominal_kv, "between phases" + f", {voltage_basis}" * bool(nominal_kv)
        ),
        needed("frequency_hz", waveforms[0].frequency_hz if waveforms else None, "50 or 60"),
        _entry("terminals", terminals, "every end of the line, with or without a recorder"),
        "# impedance_uncertainty_percent = 10  # how far the line data may be off",
        f"# series_compensated = true  # if capacitors lie between the ends' VTs{compensation}",
        '# parallel_circuit = "in service"  # or "earthed"; needs version = 2, and Z0m below',
    ]
    # The relay's settings describe the way to one far end, which says nothing of a tapped line.
    is_tapped = len(terminals) > 2
    for start, end in [(name, "TAP") for name in terminals] if is_tapped else [terminals[:2]]:
        known = RelayReport() if is_tapped else relay
        lines += ["", "[[segments]]  # once for each uniform section"]
        lines += [
            _entry("from", start),
            _entry("to", end),
            _entry("kind", "overhead", 'or "cable"'),
        ]
        lines += [needed(*row) for row in _constants(known)]
        lines += [
            "# In place of z1_ohm and z1_deg you may give r1_ohm_per_km and x1_ohm_per_km, or",
            "# z1_secondary_ohm and z1_deg with ct_ratio and vt_ratio; and likewise for Z0.",
            "# c1_nf_per_km = 9.0  # optional: without these, typical values are used",
            "# c0_nf_per_km = 6.0",
            "# r0m_ohm_per_km = 0.2  # Z0m, the coupling to a parallel circuit",
            "# x0m_ohm_per_km = 0.6",
            "# phase_spacings_m = [8, 8, 16]  # A-B, B-C, C-A if untransposed; needs version = 2",
        ]
    optional = _OPTIONAL.format(first=_toml_key(terminals[0]), quoted=_value(terminals[0]))
    lines += ["", *_aliases(stations), "", optional]
    return LineDraft("\n".join(lines), tuple(dict.fromkeys(missing)))


def _constants(relay: RelayReport) -> list[tuple[str, float | None, str]]:
    length = "from the relay" if relay.length_km else "or length_miles"
    if relay.length_unit_assumed:
        length += ", which does not say whether it counts km or miles; check it"
    rows = [("length_km", relay.length_km, length)]
    for sequence, name, z_ohm in (("1", "positive", relay.z1_ohm), ("0", "zero", relay.z0_ohm)):
        magnitude_ohm, angle = cmath.polar(z_ohm or 0j)
        origin = ", from the relay" if z_ohm else ""
        rows.append((f"z{sequence}_ohm", magnitude_ohm, f"{name} sequence, whole length{origin}"))
        rows.append((f"z{sequence}_deg", math.degrees(angle), "its angle"))
    return rows


def _stations(records: Sequence[Record]) -> dict[str, str]:
    """Each station by a terminal name that is easy to type."""
    names = (re.sub(r"\W+", "_", record.station).upper()[:24].strip("_") for record in records)
    return {name: record.station for name, record in zip(names, records, strict=True) if name}


def _aliases(stations: Mapping[str, str]) -> list[str]:
    heading = "[aliases]  # the station names in each terminal's records"
    lines = [_entry(name, (station,)) for name, station in stations.items()]
    return [heading, *lines] if lines else [f"# {heading}", '# LOCAL = ["North substation"]']


def _first_waveforms(record: Record) -> tuple[Waveforms, ...]:
    try:
        return map_channels(record, None, "TERMINAL").waveforms[:1]
    except InputError:
        return ()


def _measured_kv(waveforms: Waveforms) -> float | None:
    """The standard voltage nearest to that of the first cycle, if any is near."""
    if waveforms.voltages_v is None or not waveforms.frequency_hz:
        return None
    cycle_v = waveforms.voltages_v[:, : max(round(waveforms.rate_hz * waveforms.cycle_s), 1)]
    measured_kv = math.sqrt(3 * float(np.mean(cycle_v**2))) / 1e3
    standard = (*_LOWER_KV, *_HIGHER_KV)
    nearest_kv = min(standard, key=lambda kv: abs(measured_kv / kv - SETTINGS.usual_voltage_pu))
    lowest_pu, highest_pu = SETTINGS.service_voltage_pu
    return nearest_kv if lowest_pu < measured_kv / nearest_kv < highest_pu else None
