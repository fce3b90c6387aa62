"""The optional tables: what a user knows of the terminals and of places along the line."""

from collections.abc import Mapping, Sequence

from faultcause.pipeline.core import ChannelChoice, RiskZone, Source, Tower
from faultcause.pipeline.formats.line_file.fields import Fields
from faultcause.pipeline.formats.line_file.quantities import (
    impedance_keys,
    length_keys,
    read_impedance,
    read_km,
    read_secondary_to_primary,
)

_CHANNEL_KEYS = tuple(ChannelChoice.__dataclass_fields__)
_SOURCE_KEYS = (
    *(key for sequence in "10" for key in impedance_keys(sequence, per_length=False)),
    "ct_ratio",
    "vt_ratio",
)
_OVERSHOOT = 1.02  # tower schedules and line lengths come from different surveys


def read_aliases(fields: Fields, terminals: Sequence[str]) -> dict[str, tuple[str, ...]]:
    aliases = {terminal: fields.names(terminal) for terminal in _named(fields, terminals)}
    owners = {terminal.casefold(): terminal for terminal in terminals}
    for terminal, stations in aliases.items():
        for station in stations:
            if (owner := owners.setdefault(station.casefold(), terminal)) != terminal:
                fields.report(terminal, f"{station!r} already stands for {owner!r}")
    return aliases


def read_channels(
    fields: Fields, terminals: Sequence[str], is_dc: bool
) -> dict[str, ChannelChoice]:
    return {name: _channel_choice(fields.child(name), is_dc) for name in _named(fields, terminals)}


def read_sources(fields: Fields, terminals: Sequence[str]) -> dict[str, Source]:
    sources = {}
    for terminal in _named(fields, terminals):
        table = fields.child(terminal)
        table.allow(_SOURCE_KEYS)
        to_primary = read_secondary_to_primary(table)
        z1, z0 = (read_impedance(table, s, 1.0, to_primary, default_unit="ohm") for s in "10")
        if z1 == 0 or z0 == 0:
            table.report("", "a source's impedance cannot be 0; leave the table out if unknown")
        if z1 and z0:
            sources[terminal] = Source(z1, z0)
    return sources


def read_tower(fields: Fields, reach_km: Mapping[str, float]) -> Tower | None:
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


def read_risk_zone(fields: Fields, reach_km: Mapping[str, float]) -> RiskZone | None:
    fields.allow(["name", "from", *length_keys("start"), *length_keys("end")])
    fields.require("name")
    name, terminal = fields.text("name"), _origin(fields, reach_km)
    start_km, end_km = (_place_km(fields, key, reach_km, terminal) for key in ("start", "end"))
    if name is None or terminal is None or start_km is None or end_km is None:
        return None
    if end_km <= start_km:
        fields.report("", "its end must lie beyond its start")
    return RiskZone(name, terminal, start_km, end_km)


def read_theft(fields: Fields) -> dict[str, float]:
    """Plain numbers. The theft rules, in a higher layer, know which names and ranges are valid."""
    return {key: value for key in fields.table if (value := fields.number(key)) is not None}


def _named(fields: Fields, terminals: Sequence[str]) -> list[str]:
    """The terminals that a table has entries for."""
    if terminals:
        fields.allow(terminals, "terminal")
    return [terminal for terminal in terminals if terminal in fields]


def _channel_choice(fields: Fields, is_dc: bool) -> ChannelChoice:
    fields.allow(_CHANNEL_KEYS)
    phases = 1 if is_dc else 3
    counts = {"currents": phases, "voltages": phases, "neutral": 1, "parallel_neutral": 1}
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
    limit_km = reach_km[terminal] * _OVERSHOOT if terminal else 1e12
    return read_km(fields, name, (0, limit_km), "that is beyond the line's end")
