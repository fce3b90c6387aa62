"""From a record's channels to one terminal's waveforms."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from faultcause.pipeline.channels import contacts, direct, sampling
from faultcause.pipeline.channels.channel_check import Survey
from faultcause.pipeline.channels.clipping import with_crests_rebuilt
from faultcause.pipeline.channels.dropouts import with_dropouts_missing
from faultcause.pipeline.channels.frequency import nominal_frequency
from faultcause.pipeline.channels.glitches import without_glitches
from faultcause.pipeline.channels.overrides import Overrides
from faultcause.pipeline.channels.roles import Roles, assign_roles, unlabelled_sets
from faultcause.pipeline.channels.sampling import Stretch
from faultcause.pipeline.channels.scaling import find_scale
from faultcause.pipeline.channels.sets import PhaseSet, find_sets
from faultcause.pipeline.channels.wiring import Row, find_wiring
from faultcause.pipeline.core import Floats, InputError, Line, Record, Waveforms

_MOST_SPECTRA = 10  # channels enough to find the frequency by


@dataclass(frozen=True, eq=False)
class ChannelMap:
    """A record's waveforms, the channel behind each role (IA, VAB, IN…), and what was assumed."""

    waveforms: tuple[Waveforms, ...]
    roles: Mapping[str, str]
    warnings: tuple[str, ...]  # each starts with the record's name
    chosen: Roles | None = None  # of an AC record


def map_channels(
    record: Record,
    line: Line | None,
    terminal: str,
    record_index: int = 0,
    chosen: Roles | None = None,
) -> ChannelMap:
    """Find the line's currents and voltages in a record, one `Waveforms` for each stretch.

    `chosen` are the roles that another record of the same channels has settled.
    Raises `InputError` if it holds no currents, or if only the line file can say which they are.
    """
    overrides = Overrides(record, line, terminal)
    if line and line.kind == "dc":
        return _understand_dc(overrides, record_index)
    sets = [*find_sets(record.analog, "voltage"), *find_sets(record.analog, "current")]
    has_currents = any(s.quantity == "current" and None not in s.members for s in sets)
    if line is None and not has_currents and direct.is_direct_record(record):
        return _understand_dc(overrides, record_index)
    return _understand_ac(overrides, sets, record_index, chosen)


def _understand_ac(
    overrides: Overrides, sets: list[PhaseSet], record_index: int, chosen: Roles | None
) -> ChannelMap:
    record = overrides.record
    heads = [index for phase_set in sets for index in phase_set.present] or list(
        range(len(record.analog))
    )
    record, frequency_hz, stretches, warnings = _on_time_axis(record, overrides.line, heads)
    survey = Survey(record, stretches, frequency_hz)
    labelled = {phase_set.quantity for phase_set in sets if survey.is_live(phase_set)}
    guessed = unlabelled_sets(survey, sets) if len(labelled) < 2 else []
    guessed = [phase_set for phase_set in guessed if phase_set.quantity not in labelled]
    roles = chosen or assign_roles(survey, [*sets, *guessed], overrides)
    warnings += [
        f"channels {phase_set.numbers} are taken as the {phase_set.quantity}s of A, B and C, by "
        f"their signals alone; {overrides.entry(phase_set.quantity + 's')} overrides that"
        for phase_set in guessed
        if phase_set is roles.currents or phase_set is roles.voltages
    ]
    wiring = find_wiring(survey, roles)
    scale = find_scale(survey, wiring, overrides, stretches[0].rate_hz / frequency_hz)
    warnings += [*roles.warnings, *wiring.warnings, *scale.warnings]
    record = with_dropouts_missing(record, roles.phase_channels, frequency_hz)
    record, clipped = with_crests_rebuilt(record, roles.phase_channels, frequency_hz)
    warnings += clipped
    stretches = _without_holes(record, roles, stretches, frequency_hz, warnings)
    breaker = contacts.breaker_contacts(record)

    def build(stretch: Stretch) -> Waveforms:
        def signals(rows: Sequence[Row], factor: float) -> Floats:
            return _combine(record, stretch, frequency_hz, rows, factor)

        currents_a = signals(wiring.currents, scale.current)
        parallel = roles.parallel_neutral
        flags = [(sampling.sample_flags(f, record.time_s, stretch), rows) for f, rows in breaker]
        return replace(
            _waveforms(overrides, stretch, record_index, frequency_hz, currents_a),
            voltages_v=signals(wiring.voltages, scale.voltage) if wiring.voltages else None,
            neutral_a=signals([wiring.neutral], scale.current)[0] if wiring.neutral else None,
            parallel_neutral_a=(
                None if parallel is None else signals([{parallel: 1.0}], scale.current)[0]
            ),
            poles_open=contacts.poles_open(
                flags, currents_a, round(stretch.rate_hz / frequency_hz)
            ),
            reverse_rotation=wiring.reverse_rotation,
            primary=scale.primary and wiring.calibrated,
            earth_voltages=wiring.earth_voltages,
            earth_currents=wiring.earth_currents,
            whole_phases=wiring.whole_phases,
            filtered=scale.filtered,
            clipped=bool(clipped),
        )

    found = _understanding(record, map(build, stretches), roles.by_name(), warnings)
    return replace(found, chosen=roles)


def _on_time_axis(
    record: Record, line: Line | None, heads: Sequence[int]
) -> tuple[Record, float, list[Stretch], list[str]]:
    """The record without glitches, its frequency as `heads` show it, and its stretches."""
    spectra = heads[:: len(heads) // _MOST_SPECTRA + 1]
    frequency_hz, warnings = nominal_frequency(record, line, spectra)
    stretches = _require(record, sampling.stretches(record.time_s, frequency_hz))
    measured = {*heads, *(n for n, each in enumerate(record.analog) if each.unit in ("V", "A"))}
    record, mended = without_glitches(record, measured, stretches[0].rate_hz, frequency_hz)
    if mended:  # a vast one drowns the spectrum
        frequency_hz, warnings = nominal_frequency(record, line, spectra)
        stretches = _require(record, sampling.stretches(record.time_s, frequency_hz))
    return record, frequency_hz, stretches, warnings + mended


def _understand_dc(overrides: Overrides, record_index: int) -> ChannelMap:
    record, choice = overrides.record, overrides.choice
    current, voltage, warnings = direct.choose_pole(record, overrides)
    roles = {"IDC": (current,)} | ({} if voltage is None else {"VDC": (voltage,)})
    usable = sampling.usable_samples([record.analog[index] for (index,) in roles.values()])

    def build(stretch: Stretch) -> Waveforms:
        currents_a = _combine(record, stretch, 0.0, [{current: 1.0}], choice.current_scale)
        found = _waveforms(overrides, stretch, record_index, 0.0, currents_a)
        if voltage is None:
            return found
        voltages_v = _combine(record, stretch, 0.0, [{voltage: 1.0}], choice.voltage_scale)
        return replace(found, voltages_v=voltages_v)

    stretches = _require(record, sampling.stretches(record.time_s, 0.0, usable))
    return _understanding(record, map(build, stretches), roles, warnings)


def _without_holes(
    record: Record, roles: Roles, stretches: list[Stretch], frequency_hz: float, warnings: list[str]
) -> list[Stretch]:
    usable = sampling.usable_samples([record.analog[index] for index in roles.phase_channels])
    if usable is None:
        return stretches
    found = _require(record, sampling.stretches(record.time_s, frequency_hz, usable))
    holes = "it is split at the long gaps" if len(found) > len(stretches) else "they are filled in"
    warnings.append(f"{np.count_nonzero(~usable)} of its samples lack a phase's value; {holes}")
    return found


def _require(record: Record, stretches: list[Stretch]) -> list[Stretch]:
    if not stretches:
        cause = "it holds no waveform: too few samples, or fewer than four a cycle"
        raise InputError(record.source, cause)
    return stretches


def _combine(
    record: Record, stretch: Stretch, frequency_hz: float, rows: Sequence[Row], factor: float
) -> Floats:
    signals = np.empty((len(rows), stretch.samples))
    for signal, row in zip(signals, rows, strict=True):
        for place, (index, weight) in enumerate(row.items()):
            values = sampling.sample(record.analog[index], record.time_s, stretch, frequency_hz)
            if place:
                signal += values * (weight * factor)
            else:
                np.multiply(values, weight * factor, out=signal)
    return signals


def _waveforms(
    overrides: Overrides,
    stretch: Stretch,
    record_index: int,
    frequency_hz: float,
    currents_a: Floats,
) -> Waveforms:
    record = overrides.record
    offset_s = float(record.time_s[stretch.first] - record.time_s[0])
    return Waveforms(
        source=record.source,
        terminal=overrides.terminal,
        rate_hz=stretch.rate_hz,
        frequency_hz=frequency_hz,
        currents_a=currents_a,
        voltages_v=None,
        voltage_side=overrides.choice.voltage_side,
        record_index=record_index,
        offset_s=offset_s,
        start_ns=None if record.start_ns is None else record.start_ns + round(offset_s * 1e9),
        utc_offset_s=record.utc_offset_s,
    )


def _understanding(
    record: Record,
    waveforms: Iterable[Waveforms],
    roles: Mapping[str, tuple[int, ...]],
    warnings: Iterable[str],
) -> ChannelMap:
    named = {
        role: " + ".join(record.analog[i].name or f"channel {i + 1}" for i in indices)
        for role, indices in roles.items()
    }
    return ChannelMap(tuple(waveforms), named, tuple(f"{record.source}: {w}" for w in warnings))
