"""A first line file for a user to finish, filled in from records as far as they tell."""

import cmath
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from faultcause.pipeline.channels import map_channels
from faultcause.pipeline.core import InputError, Record, RelayReport, Waveforms
from faultcause.pipeline.formats.line_file.reader import VERSION
from faultcause.pipeline.formats.line_file.writer import entry, toml_key

_LOWER_KV = (6, 10, 11, 13.8, 15, 20, 22, 25, 30, 33, 35, 45, 66, 69, 88, 110, 115, 132, 138, 150)
_HIGHER_KV = (161, 220, 230, 275, 330, 345, 400, 500, 525, 750, 765, 1000)
_USUAL_SHARE = 1.02  # systems run a little above their nominal voltage
_IN_SERVICE = (0.9, 1.12)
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

# [[towers]]  # once for each tower, to have the nearest one named
# name = "T1"
# distance_km = 0.3

# [[risk_zones]]  # a stretch where theft is likely
# name = "Quarry road"
# start_km = 0.0
# end_km = 0.5
"""


@dataclass(frozen=True)
class Draft:
    text: str
    missing: tuple[str, ...]  # the keys that the user has yet to fill in


def draft_line(records: Sequence[Record] = ()) -> Draft:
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
            return entry(key, float(f"{value:.6g}"), comment)
        missing.append(key)
        return f"# {key} =  # FILL IN: {comment}"

    voltage_basis = "from the relay" if relay.nominal_kv else "judged by the record; check it"
    nominal_kv = relay.nominal_kv or measured_kv
    lines = [
        "# A line file for faultcause. Values are primary unless a key says otherwise.",
        entry("version", VERSION),
        entry("name", "-".join(terminals)),
        entry("kind", "ac"),
        needed(
            "nominal_kv", nominal_kv, "between phases" + f", {voltage_basis}" * bool(nominal_kv)
        ),
        needed("frequency_hz", waveforms[0].frequency_hz if waveforms else None, "50 or 60"),
        entry("terminals", terminals, "every end of the line, with or without a recorder"),
        "# impedance_uncertainty_percent = 10  # how far the line data may be off",
        entry("series_compensated", any(report.series_compensated for report in reports)),
    ]
    # The relay's settings describe the way to one far end, which says nothing of a tapped line.
    is_tapped = len(terminals) > 2
    for start, end in [(name, "TAP") for name in terminals] if is_tapped else [terminals[:2]]:
        known = RelayReport() if is_tapped else relay
        lines += ["", "[[segments]]  # once for each uniform stretch"]
        lines += [entry("from", start), entry("to", end), entry("kind", "overhead", 'or "cable"')]
        lines += [needed(*row) for row in _constants(known)]
        lines += [
            "# In place of z1_ohm and z1_deg you may give r1_ohm_per_km and x1_ohm_per_km, or",
            "# z1_secondary_ohm and z1_deg with ct_ratio and vt_ratio; and likewise for Z0.",
            "# c1_nf_per_km = 9.0  # optional: without these, typical values are used",
            "# c0_nf_per_km = 6.0",
        ]
    lines += ["", *_aliases(stations), "", _OPTIONAL.format(first=toml_key(terminals[0]))]
    return Draft("\n".join(lines), tuple(dict.fromkeys(missing)))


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
    lines = [entry(name, (station,)) for name, station in stations.items()]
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
    nearest_kv = min(standard, key=lambda kv: abs(measured_kv / kv - _USUAL_SHARE))
    return nearest_kv if _IN_SERVICE[0] < measured_kv / nearest_kv < _IN_SERVICE[1] else None
