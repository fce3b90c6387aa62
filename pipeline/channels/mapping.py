"""From a record's channels to one terminal's waveforms."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from faultcause.pipeline.channels import contacts, names, sampling
from faultcause.pipeline.channels.channel_check import ChannelCheck, converter_step, swing
from faultcause.pipeline.channels.names import Quantity
from faultcause.pipeline.channels.repair import (
    with_crests_rebuilt,
    with_dropouts_missing,
    without_glitches,
)
from faultcause.pipeline.channels.roles import Roles, assign_roles
from faultcause.pipeline.channels.sampling import TimeSegment, nominal_frequency
from faultcause.pipeline.channels.scaling import find_scale, with_primary_values
from faultcause.pipeline.channels.sets import find_all_sets, find_sets
from faultcause.pipeline.channels.settings import SETTINGS
from faultcause.pipeline.channels.terminals import Overrides, assign_terminals
from faultcause.pipeline.channels.wiring import Row, find_wiring
from faultcause.pipeline.core import Flags, Floats, InputError, Line, Record, Waveforms

_ONE_BAY_CURRENTS = 5  # three phases, a neutral and a parallel line's


class ChannelMap(NamedTuple):
    """A record's waveforms, the channel behind each role (IA, VAB, IN…), and what was assumed."""

    terminal: str
    waveforms: tuple[Waveforms, ...]
    roles: Mapping[str, str]
    warnings: tuple[str, ...]  # each starts with the record's name
    doubts: tuple[str, ...] = ()  # the warnings that say that the choice may be wrong
    chosen: Roles | None = None  # of an AC record
    far_end: tuple[Waveforms, ...] = ()  # the other terminal's, where the record holds them

    @property
    def sets(self) -> list[dict[str, Any]]:
        """Each three-phase set: its `channels` from 1, `quantity`, whether `used`, and `reason`."""
        roles = self.chosen
        return [
            {
                "channels": [index + 1 for index in each.present],
                "quantity": each.quantity,
                "used": roles is not None and each in roles.sets,
                "reason": reason,
            }
            for each, reason in sorted(
                roles.reasons.items() if roles else (), key=lambda pair: pair[0].present
            )
        ]


def map_all_channels(
    records: Sequence[tuple[str | None, Record]], line: Line | None
) -> list[ChannelMap]:
    """Map the channels of an incident's records, and give each record its terminal.

    A record made after the trip shows no fault, so alone it would pick a bay that is still live.
    The record with the greatest current therefore chooses the bay for its recorder's others.

    Args:
        records: Each with the terminal that the user gave, or None to go by its station.
        line: As for `map_channels`.

    Returns:
        One map for each record, in order. Its `waveforms` end with the far end's, if the record
        holds those and no record is given for that end.

    Raises:
        InputError: A record's terminal is unknown, or as for `map_channels`.
    """
    ends = assign_terminals(records, line)
    by_recorder = defaultdict(list)
    for index, ((terminal, _), (_, record)) in enumerate(zip(ends, records, strict=True)):
        by_recorder[terminal, tuple((each.name, each.unit) for each in record.analog)].append(index)
    found = {}
    for (terminal, _), indices in by_recorder.items():
        channels = records[indices[0]][1].analog if len(indices) > 1 else ()
        currents = [i for i, channel in enumerate(channels) if names.quantity(channel) == "current"]
        has_choice = len(currents) > _ONE_BAY_CURRENTS or len(find_sets(channels, "current")) > 1
        if has_choice:
            indices.sort(key=lambda index: -_widest(records[index][1], currents))
        chosen = None
        for index in indices:
            found[index] = map_channels(records[index][1], line, terminal, index, chosen)
            chosen = found[index].chosen if has_choice else None
    given = {terminal for terminal, _ in ends}
    return [_in_incident(found[index], notes, given) for index, (_, notes) in enumerate(ends)]


def _widest(record: Record, channels: Sequence[int]) -> float:
    return max(swing(record.analog[channel].values) for channel in channels)


def _in_incident(found: ChannelMap, notes: Sequence[str], given: set[str]) -> ChannelMap:
    """With the notes on its terminal, and with its far end unless that has a record of its own."""
    source, far = found.waveforms[0].source, found.far_end
    warnings = (*(f"{source}: {note}" for note in notes), *found.warnings)
    if not far or far[0].terminal in given:
        return found._replace(warnings=warnings)
    what = "currents" if far[0].voltages_v is None else "currents and voltages"
    used = f"{source}: it holds the {what} of {far[0].terminal} too, which are used as that end"
    return found._replace(waveforms=found.waveforms + far, warnings=(*warnings, used))


def map_channels(
    record: Record,
    line: Line | None,
    terminal: str,
    record_index: int = 0,
    chosen: Roles | None = None,
) -> ChannelMap:
    """Find the faulted bay's currents and voltages in a record, one `Waveforms` for each segment.

    Args:
        record: As a reader gives it.
        line: The line, whose `[channels]` table overrides the choice; None if it is not known.
        terminal: The record's end of the line.
        record_index: The record's place among those of its incident.
        chosen: The roles that another record of the same recorder has settled.

    Raises:
        InputError: The record holds no three-phase set and no DC pole, or only the line file can
            say which set is the line's.
    """
    overrides = Overrides(record, line, terminal)
    if line and line.kind == "dc":
        return _map_dc(overrides, record_index)
    sets = find_all_sets(record.analog)
    has_currents = any(s.quantity == "current" and None not in s.members for s in sets)
    if line is None and not has_currents and _is_dc_record(record):
        return _map_dc(overrides, record_index)
    heads = [i for phase_set in sets for i in phase_set.present] or range(len(record.analog))
    record, frequency_hz, segments, warnings = _on_time_axis(record, line, heads)
    record, rescaled = with_primary_values(record)
    check = ChannelCheck(record, segments, frequency_hz)
    roles = chosen or assign_roles(check, sets, overrides)
    warnings += [*rescaled, *roles.doubts, *roles.warnings]
    waveforms = _bay_waveforms(check, segments, roles, overrides, record_index, warnings)
    far_end: list[Waveforms] = []
    if line and roles.far_end:
        (far,) = (each for each in line.terminals if each != terminal)
        far_end = [
            replace(each, terminal=far, poles_open=None, voltage_side=None, status=())
            for each in _bay_waveforms(check, segments, roles.far_end, overrides, record_index, [])
        ]
    return _channel_map(overrides, waveforms, roles.by_name(), warnings)._replace(
        doubts=tuple(f"{record.source}: {doubt}" for doubt in roles.doubts),
        chosen=roles,
        far_end=tuple(far_end),
    )


def _bay_waveforms(
    check: ChannelCheck,
    segments: list[TimeSegment],
    roles: Roles,
    overrides: Overrides,
    record_index: int,
    warnings: list[str],
) -> list[Waveforms]:
    """Wire, scale and repair the chosen channels, and add to `warnings` what that assumed."""
    frequency_hz = check.frequency_hz
    wiring = find_wiring(check, roles)
    scale = find_scale(check, wiring, overrides)
    record = with_dropouts_missing(check.record, roles.phase_channels, frequency_hz)
    record, clipped = with_crests_rebuilt(record, roles.phase_channels, frequency_hz)
    warnings += [*wiring.warnings, *scale.warnings, *clipped]
    usable = sampling.usable_samples([record.analog[index] for index in roles.phase_channels])
    if usable is not None:
        before, segments = len(segments), _segments(record, frequency_hz, usable)
        holes = "it is split at the long gaps" if len(segments) > before else "they are filled in"
        warnings.append(f"{np.count_nonzero(~usable)} of its samples lack a phase's value; {holes}")
    breaker = contacts.breaker_contacts(record) if roles.currents else []
    reactor = [{index: 1.0} for index in roles.reactor.present] if roles.reactor else []
    first = next(iter(wiring.currents[0]), None)
    step_a = (
        0.0
        if first is None
        else abs(scale.current) * converter_step(check.record.analog[first].values)
    )

    def build(segment: TimeSegment) -> Waveforms:
        def signals(rows: Sequence[Row], factor: float) -> Floats:
            return _combine(record, segment, frequency_hz, rows, factor)

        currents_a = signals(wiring.currents, scale.current)
        parallel = roles.parallel_neutral
        flags = [(sampling.sample_flags(f, record.time_s, segment), rows) for f, rows in breaker]
        return replace(
            _waveforms(overrides, segment, record_index, frequency_hz, currents_a),
            voltages_v=signals(wiring.voltages, scale.voltage) if wiring.voltages else None,
            neutral_a=signals([wiring.neutral], scale.current)[0] if wiring.neutral else None,
            parallel_neutral_a=(
                None if parallel is None else signals([{parallel: 1.0}], scale.current)[0]
            ),
            poles_open=contacts.poles_open(
                flags, currents_a, round(segment.rate_hz / frequency_hz)
            ),
            reactor_a=signals(reactor, abs(scale.current)) if len(reactor) == 3 else None,
            current_step_a=step_a,
            phase_currents=roles.currents is not None,
            reverse_rotation=wiring.reverse_rotation,
            primary=scale.primary and wiring.calibrated,
            earth_voltages=wiring.earth_voltages,
            earth_currents=wiring.earth_currents,
            whole_phases=wiring.whole_phases,
            filtered=scale.filtered,
            clipped=bool(clipped),
            current_name="" if first is None else record.analog[first].name,
        )

    return [build(segment) for segment in segments]


def _on_time_axis(
    record: Record, line: Line | None, heads: Sequence[int]
) -> tuple[Record, float, list[TimeSegment], list[str]]:
    """The record without glitches, its frequency as `heads` show it, and its segments."""
    spectra = heads[:: len(heads) // SETTINGS.most_spectra + 1]
    frequency_hz, warnings = nominal_frequency(record, line, spectra)
    segments = _segments(record, frequency_hz)
    measured = {*heads, *(n for n, each in enumerate(record.analog) if each.unit in ("V", "A"))}
    record, mended = without_glitches(record, measured, segments[0].rate_hz, frequency_hz)
    if mended:  # a vast one drowns the spectrum
        frequency_hz, warnings = nominal_frequency(record, line, spectra)
        segments = _segments(record, frequency_hz)
    return record, frequency_hz, segments, warnings + mended


def _map_dc(overrides: Overrides, record_index: int) -> ChannelMap:
    record, choice = overrides.record, overrides.choice
    current, voltage, warnings = _choose_pole(record, overrides)
    roles = {"IDC": (current,)} | ({} if voltage is None else {"VDC": (voltage,)})
    usable = sampling.usable_samples([record.analog[index] for (index,) in roles.values()])

    def build(segment: TimeSegment) -> Waveforms:
        currents_a = _combine(record, segment, 0.0, [{current: 1.0}], choice.current_scale)
        found = _waveforms(overrides, segment, record_index, 0.0, currents_a)
        if voltage is None:
            return found
        voltages_v = _combine(record, segment, 0.0, [{voltage: 1.0}], choice.voltage_scale)
        return replace(found, voltages_v=voltages_v)

    segments = _segments(record, 0.0, usable)
    return _channel_map(overrides, map(build, segments), roles, warnings)


def _segments(
    record: Record, frequency_hz: float, usable: Flags | None = None
) -> list[TimeSegment]:
    if found := sampling.segments(record.time_s, frequency_hz, usable):
        return found
    cause = "it holds no waveform: too few samples, or fewer than four a cycle"
    raise InputError(record.source, cause)


def _combine(
    record: Record, segment: TimeSegment, frequency_hz: float, rows: Sequence[Row], factor: float
) -> Floats:
    signals = (np.empty if all(rows) else np.zeros)((len(rows), segment.samples))
    for signal, row in zip(signals, rows, strict=True):
        for place, (index, weight) in enumerate(row.items()):
            values = sampling.sample(record.analog[index], record.time_s, segment, frequency_hz)
            if place:
                signal += values * (weight * factor)
            else:
                np.multiply(values, weight * factor, out=signal)
    return signals


def _waveforms(
    overrides: Overrides,
    segment: TimeSegment,
    record_index: int,
    frequency_hz: float,
    currents_a: Floats,
) -> Waveforms:
    record = overrides.record
    first_s = record.time_s[segment.first]
    offset_s = float(first_s - record.time_s[0])
    return Waveforms(
        source=record.source,
        terminal=overrides.terminal,
        rate_hz=segment.rate_hz,
        frequency_hz=frequency_hz,
        currents_a=currents_a,
        voltages_v=None,
        voltage_side=overrides.choice.voltage_side,
        record_index=record_index,
        offset_s=offset_s,
        start_ns=None if record.start_ns is None else record.start_ns + round(offset_s * 1e9),
        utc_offset_s=record.utc_offset_s,
        device=record.device,
        status=record.status,
        status_time_s=record.time_s - first_s if first_s else record.time_s,
    )


def _channel_map(
    overrides: Overrides,
    waveforms: Iterable[Waveforms],
    roles: Mapping[str, tuple[int, ...]],
    warnings: Iterable[str],
) -> ChannelMap:
    record = overrides.record
    named = {
        role: " + ".join(record.analog[i].name or f"channel {i + 1}" for i in indices)
        for role, indices in roles.items()
    }
    said = tuple(f"{record.source}: {warning}" for warning in warnings)
    used = tuple(replace(each, channel_names=tuple(named.values())) for each in waveforms)
    return ChannelMap(overrides.terminal, used, named, said)


def _is_dc_record(record: Record) -> bool:
    """Whether a record with no three-phase currents holds a steady voltage at a line's level."""
    for index in _dc_channels(record, "voltage"):
        values = record.analog[index].values
        start = np.nan_to_num(values[: max(len(values) // 20, 2)])
        steady = abs(start.mean()) > max(4 * start.std(), SETTINGS.lowest_dc_line_v)
        if steady and (not record.frequency_hz or names.is_direct(record.analog[index].name)):
            return bool(_dc_channels(record, "current"))
    return False


def _choose_pole(record: Record, overrides: Overrides) -> tuple[int, int | None, list[str]]:
    """The channels of the current and the voltage that moved most, and what was assumed."""
    currents = overrides.channels("currents") or _dc_channels(record, "current")
    voltages = overrides.channels("voltages") or _dc_channels(record, "voltage")
    if not currents:
        cause = f"no current channel was found; name it with {overrides.entry('currents')}"
        raise InputError(record.source, cause)
    current = max(currents, key=lambda index: swing(record.analog[index].values))
    voltage = max(voltages, key=lambda index: swing(record.analog[index].values), default=None)
    warnings = []
    if len(currents) > 1 or len(voltages) > 1:
        chosen = " and ".join(str(index + 1) for index in (current, voltage) if index is not None)
        warnings.append(
            f"the faulted pole is taken to be on channels {chosen}; "
            f"{overrides.entry('currents and voltages')} override that"
        )
    return current, voltage, warnings


def _dc_channels(record: Record, quantity: Quantity) -> list[int]:
    """Those named as DC if there are any, since a converter's record holds its AC side too."""
    found = [i for i, channel in enumerate(record.analog) if names.quantity(channel) == quantity]
    return [index for index in found if names.is_direct(record.analog[index].name)] or found
