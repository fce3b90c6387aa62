"""The channels of the faulted bay, from which an AC record's waveforms are made."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from faultcause.pipeline.channels import names
from faultcause.pipeline.channels.channel_check import ChannelCheck
from faultcause.pipeline.channels.sets import PhaseSet
from faultcause.pipeline.channels.settings import SETTINGS
from faultcause.pipeline.channels.terminals import Overrides
from faultcause.pipeline.core import Complexes, Floats, InputError, Line

_PLAIN_PATTERNS = ("i§", "il§", "i_§", "i §")
_SEL_BREAKERS = {"i§w", "i§x"}
_SEL_REMOTE_AND_TOTAL = ("i§x", "i§y", "i§t")  # beside a local I§L, in line differential relays


@dataclass(frozen=True)
class Roles:
    """Channels by their index in the record."""

    currents: PhaseSet
    second_breaker: PhaseSet | None = None  # added to `currents`
    voltages: PhaseSet | None = None
    neutral: int | None = None
    residual_voltage: int | None = None  # only where the phase voltages need it
    parallel_neutral: int | None = None
    warnings: tuple[str, ...] = ()

    @property
    def phase_channels(self) -> list[int]:
        sets = (self.currents, self.second_breaker, self.voltages)
        return [index for phase_set in sets if phase_set for index in phase_set.present]

    def by_name(self) -> dict[str, tuple[int, ...]]:
        """Each role that is filled, as IA or VAB, with the channels that add up to it."""
        found: dict[str, tuple[int, ...]] = {}
        for phase_set in filter(None, (self.currents, self.second_breaker, self.voltages)):
            symbol = "I" if phase_set.quantity == "current" else "V"
            phases = ("AB", "BC", "CA") if phase_set.between_phases else ("A", "B", "C")
            for phase, index in zip(phases, phase_set.members, strict=True):
                if index is not None:
                    found[symbol + phase] = (*found.get(symbol + phase, ()), index)
        singles = {"IN": self.neutral, "VN": self.residual_voltage, "INP": self.parallel_neutral}
        return found | {role: (index,) for role, index in singles.items() if index is not None}


def assign_roles(check: ChannelCheck, sets: Sequence[PhaseSet], overrides: Overrides) -> Roles:
    """Choose among the labelled sets; the line file has the last word."""
    named_currents, named_voltages = overrides.phase_set("current"), overrides.phase_set("voltage")
    live = [phase_set for phase_set in sets if check.is_live(phase_set)]
    all_currents = [s for s in sets if s.quantity == "current"]
    currents = [s for s in live if s.quantity == "current"] or all_currents[:1]
    voltages = [s for s in live if s.quantity == "voltage"]
    if named_voltages:
        voltages = [named_voltages]
    warnings: list[str] = []
    second = None
    chosen = named_currents
    if len(currents) == len(voltages) == 1 and not (chosen or named_voltages):
        currents, voltages = _unswapped(check, currents[0], voltages[0], warnings)
    if chosen is None:
        chosen, second = _feeder(check, currents, voltages, overrides, warnings)
    volts = _choose_voltages(check, voltages, chosen, overrides.line) if voltages else None
    if volts is None and check.has_cycles:
        warnings.append("it holds no three-phase voltages, so only the currents are used")
    elif volts and len(voltages) > 1:
        warnings.append(
            f"of {len(voltages)} sets of voltages, channels {volts.numbers} are taken as the "
            f"line's; {overrides.entry('voltages')} overrides that"
        )
    if named_currents is None:
        chosen = _without_unwired(check, chosen, volts)
    taken = {index for phase_set in (*sets, chosen) for index in phase_set.present}
    neutral = overrides.index("neutral", overrides.choice.neutral)
    parallel = overrides.index("parallel_neutral", overrides.choice.parallel_neutral)
    if neutral is None and second is None:
        neutral = _neutral(check, chosen, taken)
    if parallel is None:
        parallel = _parallel_neutral(check, taken | {neutral})
    lacks_zero = volts is not None and (volts.between_phases or None in volts.members)
    residual = _residual_voltage(check, volts, taken) if volts and lacks_zero else None
    return Roles(chosen, second, volts, neutral, residual, parallel, tuple(warnings))


def unlabelled_sets(check: ChannelCheck, sets: Sequence[PhaseSet]) -> list[PhaseSet]:
    """Three neighbouring channels that are balanced in some cycle, whatever they are called."""
    channels = check.record.analog
    taken = {index for phase_set in sets for index in phase_set.present}
    found = []
    for first in range(len(channels) - 2 if check.has_cycles else 0):
        members = (first, first + 1, first + 2)
        kinds = {names.quantity(channels[index]) for index in members}
        if taken.intersection(members) or len(kinds) > 1 or not all(map(check.is_wave, members)):
            continue
        phasors = np.array([check.phasors(index) for index in members])
        magnitudes = np.abs(phasors)
        balanced = np.abs(phasors.sum(axis=0)) < SETTINGS.unnamed_set_unbalance * magnitudes.min(
            axis=0
        )
        if balanced.any():
            # No voltage rises to twice its first cycle, and nearly every fault current does.
            rises = magnitudes.max() > 2 * magnitudes[:, 0].max()
            found.append(PhaseSet(kinds.pop() or ("current" if rises else "voltage"), members))
            taken.update(members)
    return found


def _unswapped(
    check: ChannelCheck, currents: PhaseSet, voltages: PhaseSet, warnings: list[str]
) -> tuple[list[PhaseSet], list[PhaseSet]]:
    """Voltages that surge and fall back while steady currents sag bear each other's names."""
    if check.has_cycles:
        amps, volts = np.abs(check.phases(currents)), np.abs(check.phases(voltages))
        peak = int(volts.max(axis=0).argmax())
        surges = volts.max() > SETTINGS.swapped_surge * volts[:, [0, -1]].max()
        sags = amps[:, peak].min() < 0.8 * amps[:, 0].min() and amps.max() < 1.3 * amps[:, 0].min()
        if surges and sags:
            warnings.append(
                f"channels {currents.numbers} are labelled as currents but behave as voltages, and "
                f"{voltages.numbers} the other way round; they are swapped"
            )
            return [replace(voltages, quantity="current")], [replace(currents, quantity="voltage")]
    return [currents], [voltages]


def _without_unwired(
    check: ChannelCheck, currents: PhaseSet, voltages: PhaseSet | None
) -> PhaseSet:
    """Many medium-voltage bays have CTs on A and C alone, and record nothing on B."""
    a, b, c = currents.members
    if a is None or b is None or c is None or not check.has_cycles:
        return currents
    amps = np.abs(check.phases(currents))
    outer_a = amps[[0, 2]].min(axis=0)
    opposed = abs(check.phasors(a)[0] + check.phasors(c)[0]) < 0.5 * outer_a[0]
    loaded = (
        outer_a[0] > max(0.5 * amps[:, 0].max(), 0.005 * amps.max())
        and not opposed
        and check.is_wave(a)
        and check.is_wave(c)
    )
    if not loaded or check.is_wave(b) or amps[1].max() > SETTINGS.unwired_share * outer_a.max():
        return currents
    # A single-pole dead time looks the same, but for its voltage.
    volts = np.abs(check.phases(voltages))[:, 0] if voltages else np.ones(3)
    is_open = volts.min() < 0.7 * volts.max() or volts.max() > SETTINGS.highest_two_ct_v
    return currents if is_open else replace(currents, members=(a, None, c))


def _feeder(
    check: ChannelCheck,
    currents: Sequence[PhaseSet],
    voltages: Sequence[PhaseSet],
    overrides: Overrides,
    warnings: list[str],
) -> tuple[PhaseSet, PhaseSet | None]:
    source, entry = check.record.source, overrides.entry("currents")
    if not currents:
        raise InputError(source, f"no set of phase currents was found; name them with {entry}")
    ranked = _rank_feeders(check, currents, overrides.line)
    second = _second_breaker(check, ranked[0], currents)
    if second:
        first, second = sorted((ranked[0], second), key=lambda phase_set: phase_set.present)
        warnings.append(
            f"channels {first.numbers} and {second.numbers} are added, as the two breakers of one "
            f"line; {entry} overrides that"
        )
        return first, second
    if len(ranked) > 1 and voltages:
        volts = _choose_voltages(check, voltages, ranked[0], overrides.line)
        ranked = _facing_fault(check, ranked, volts)
    if len(ranked) > 1:
        doubt = (
            f"{len(ranked)} sets of phase currents (channels "
            f"{', '.join(phase_set.numbers for phase_set in ranked)}) and "
            f"{'both' if len(ranked) == 2 else 'all'} see the fault"
        )
        # Any of them gives the type and the times, but only the right one gives a distance.
        if overrides.line:
            raise InputError(source, f"{doubt}; choose one with {entry}")
        warnings.append(f"{doubt}; the first is used, and {entry} overrides that")
    elif len(currents) > 1:
        warnings.append(
            f"of {len(currents)} sets of currents, channels {ranked[0].numbers} are taken as the "
            f"line's; {entry} overrides that"
        )
    return ranked[0], None


def _residuals(check: ChannelCheck, beside: PhaseSet, taken: set[int]) -> list[int]:
    """The residual channels of a set's quantity, the nearest after the set first."""
    found = [
        index
        for index, channel in enumerate(check.record.analog)
        if index not in taken
        and names.quantity(channel) == beside.quantity
        and names.is_residual(channel)
        and not names.is_parallel(channel.name)
        and not names.is_computed(channel.name)
    ]
    return sorted(found, key=lambda index: abs(index - max(beside.present) - 0.9))


def _neutral(check: ChannelCheck, currents: PhaseSet, taken: set[int]) -> int | None:
    """The residual channel that agrees with the sum of the phases, in either polarity."""
    candidates = _residuals(check, currents, taken)
    if None in currents.members or not check.has_cycles:
        return next((i for i in candidates if abs(i - max(currents.present)) <= 2), None)
    phases = check.phases(currents)
    total = phases.sum(axis=0)
    allowed = SETTINGS.neutral_error * np.abs(total).max() + 0.01 * np.abs(phases).max()
    for index in candidates:
        measured = check.phasors(index)
        if min(np.abs(measured - total).max(), np.abs(measured + total).max()) < allowed:
            return index
    return None


def _parallel_neutral(check: ChannelCheck, taken: set[int | None]) -> int | None:
    for index, channel in enumerate(check.record.analog):
        is_named = names.is_parallel(channel.name) and names.quantity(channel) == "current"
        if is_named and index not in taken and check.has_cycles and check.is_wave(index):
            return index
    return None


def _residual_voltage(check: ChannelCheck, voltages: PhaseSet, taken: set[int]) -> int | None:
    candidates = _residuals(check, voltages, taken) if check.has_cycles else []
    return next(filter(check.is_wave, candidates), None)


def _rank_feeders(
    check: ChannelCheck, sets: Sequence[PhaseSet], line: Line | None
) -> list[PhaseSet]:
    """The set that carries the fault, followed by any that the signals cannot tell from it."""
    if len(sets) == 1:
        return list(sets)
    weights = [_name_weight(check, phase_set, sets, line) for phase_set in sets]
    if not check.has_cycles:
        return [sets[int(np.argmax([check.swing(s) for s in sets] * np.array(weights)))]]
    phasors = [check.phases(phase_set) for phase_set in sets]
    scores = np.array([_fault_current_a(currents) for currents in phasors]) * weights
    if not scores.any():
        return [sets[int(np.argmax(weights))]]
    near = [int(i) for i in np.flatnonzero(scores >= SETTINGS.rival_share * scores.max())]
    best = int(scores.argmax())
    rivals = [i for i in near if not _is_same(phasors[i], phasors[best])]
    first = min(set(near) - set(rivals))
    return [sets[i] for i in (first, *rivals)]


def _facing_fault(
    check: ChannelCheck, sets: Sequence[PhaseSet], voltages: PhaseSet
) -> list[PhaseSet]:
    """Those sets whose current flows from the bus to the fault; all of them if none does."""
    volts = check.phases(voltages)

    def is_forward(phase_set: PhaseSet) -> bool:
        currents = check.phases(phase_set)
        peak = int(np.abs(currents).max(axis=0).argmax())
        power = (volts * currents.conj()).sum(axis=0)
        change = power[peak] - power[0]
        return bool(change.real + change.imag > 0)

    return [phase_set for phase_set in sets if is_forward(phase_set)] or list(sets)


def _second_breaker(
    check: ChannelCheck, chosen: PhaseSet, sets: Sequence[PhaseSet]
) -> PhaseSet | None:
    """The other half of a line's current, where a relay records its two breakers apart."""
    other = next((s for s in sets if {s.pattern, chosen.pattern} == _SEL_BREAKERS), None)
    if other is None or not check.has_cycles:
        return None
    mine, theirs = np.abs(check.phases(chosen)), np.abs(check.phases(other))
    row = int(mine.max(axis=1).argmax())
    # The second input may be another circuit's, which goes on when this one has tripped.
    return None if _is_cut_off(mine[row]) and theirs[row].min() > 0.3 * theirs[row, 0] else other


def _choose_voltages(
    check: ChannelCheck, sets: Sequence[PhaseSet], currents: PhaseSet, line: Line | None
) -> PhaseSet:
    """The set at the line's voltage level that is named like the currents, or else dips most."""
    if len(sets) == 1 or not check.has_cycles:
        return sets[0]
    magnitudes = {s: np.abs(check.phases(s)) / (3**0.5 if s.between_phases else 1) for s in sets}
    levels = {s: float(np.median(found.max(axis=1))) for s, found in magnitudes.items()}
    highest = max(levels.values())
    peak = int(np.abs(check.phases(currents)).max(axis=0).argmax())
    own_words = names.tokens(_label(check, currents))

    def merit(phase_set: PhaseSet) -> tuple[bool, bool, bool, bool, int, float]:
        level, found = levels[phase_set], magnitudes[phase_set]
        whole = found.max(axis=1).min() > 0.5 * level  # not a lone synchronising input
        return (
            line is not None and 0.6 < level * 3**0.5 / (line.nominal_kv * 1e3) < 1.4,
            bool(whole and (level > SETTINGS.live_voltage_share * highest or level > 1e3)),
            not names.is_elsewhere(_label(check, phase_set)),
            not phase_set.between_phases,
            len(own_words & names.tokens(_label(check, phase_set))),
            round(1 - float(found[:, peak].min()) / max(level, 1e-9), 1),
        )

    return max(sets, key=merit)


def _fault_current_a(currents: Complexes) -> float:
    """How far a phase current or the residual rose above its first cycle."""
    magnitudes = np.abs([*currents, currents.sum(axis=0)])
    rises = magnitudes.max(axis=1) - magnitudes[:, 0]
    if rises.max() < SETTINGS.disturbed_share * magnitudes.max():
        return 0.0
    cut = _is_cut_off(magnitudes[int(rises[:3].argmax())])
    return float(rises.max()) * (SETTINGS.interrupted_weight if cut else 1.0)


def _is_cut_off(sizes_a: Floats) -> bool:
    """After its peak, a phase's current falls far below both that and its load."""
    peak = int(sizes_a.argmax())
    none_a = min(0.05 * sizes_a[peak], max(0.3 * sizes_a[0], 0.002 * sizes_a[peak]))
    return bool(sizes_a[peak:].min() < none_a)


def _is_same(first: Complexes, second: Complexes) -> bool:
    return bool(np.abs(first - second).max() <= SETTINGS.same_current_error * np.abs(second).max())


def _name_weight(
    check: ChannelCheck, phase_set: PhaseSet, sets: Sequence[PhaseSet], line: Line | None
) -> float:
    label = _label(check, phase_set)
    differential_relay = any(other.pattern == "i§l" for other in sets)
    if differential_relay and phase_set.pattern in _SEL_REMOTE_AND_TOTAL:
        return SETTINGS.other_plant_weight
    if names.is_computed(label) or names.is_elsewhere(label):
        return SETTINGS.other_plant_weight
    if names.is_low_side(label):
        return SETTINGS.low_side_weight
    if line and len(line.name) > 3 and names.fold(line.name) in names.fold(label):
        return SETTINGS.own_name_weight
    return SETTINGS.own_name_weight if phase_set.pattern in _PLAIN_PATTERNS else 1.0


def _label(check: ChannelCheck, phase_set: PhaseSet) -> str:
    channel = check.record.analog[phase_set.present[0]]
    return f"{channel.name} {channel.circuit}"
