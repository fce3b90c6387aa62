"""The channels that an AC record's waveforms are made from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from faultcause.pipeline.channels import bays as feeders, names
from faultcause.pipeline.channels.channel_check import Survey
from faultcause.pipeline.channels.overrides import Overrides
from faultcause.pipeline.channels.sets import PhaseSet
from faultcause.pipeline.core import InputError

_RESIDUAL_MATCH = 0.25  # a neutral CT and three phase CTs agree this well, even when one saturates
_BALANCED = 0.1
_SURGE = 3.0
_UNWIRED = 0.05
_HIGHEST_UNEARTHED_V = 45e3  # to earth; above it every bay has three CTs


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


def assign_roles(survey: Survey, sets: Sequence[PhaseSet], overrides: Overrides) -> Roles:
    """Choose among the labelled sets; the line file has the last word."""
    live = [phase_set for phase_set in sets if survey.is_live(phase_set)]
    all_currents = [s for s in sets if s.quantity == "current"]
    currents = [s for s in live if s.quantity == "current"] or all_currents[:1]
    voltages = [s for s in live if s.quantity == "voltage"]
    if overrides.voltages:
        voltages = [overrides.voltages]
    warnings: list[str] = []
    second = None
    chosen = overrides.currents
    if len(currents) == len(voltages) == 1 and not (chosen or overrides.voltages):
        currents, voltages = _unswapped(survey, currents[0], voltages[0], warnings)
    if chosen is None:
        chosen, second = _feeder(survey, currents, voltages, overrides, warnings)
    volts = feeders.choose_voltages(survey, voltages, chosen, overrides.line) if voltages else None
    if volts is None and survey.has_cycles:
        warnings.append("it holds no three-phase voltages, so only the currents are used")
    elif volts and len(voltages) > 1:
        warnings.append(
            f"of {len(voltages)} sets of voltages, channels {volts.numbers} are taken as the "
            f"line's; {overrides.entry('voltages')} overrides that"
        )
    if overrides.currents is None:
        chosen = _without_unwired(survey, chosen, volts)
    taken = {index for phase_set in (*sets, chosen) for index in phase_set.present}
    neutral, parallel = overrides.neutral, overrides.parallel_neutral
    if neutral is None and second is None:
        neutral = _neutral(survey, chosen, taken)
    if parallel is None:
        parallel = _parallel_neutral(survey, taken | {neutral})
    lacks_zero = volts is not None and (volts.between_phases or None in volts.members)
    residual = _residual_voltage(survey, volts, taken) if volts and lacks_zero else None
    return Roles(chosen, second, volts, neutral, residual, parallel, tuple(warnings))


def unlabelled_sets(survey: Survey, sets: Sequence[PhaseSet]) -> list[PhaseSet]:
    """Three neighbouring channels that are balanced in some cycle, whatever they are called."""
    channels = survey.record.analog
    taken = {index for phase_set in sets for index in phase_set.present}
    found = []
    for first in range(len(channels) - 2 if survey.has_cycles else 0):
        members = (first, first + 1, first + 2)
        kinds = {names.quantity(channels[index]) for index in members}
        if taken.intersection(members) or len(kinds) > 1 or not all(map(survey.is_wave, members)):
            continue
        phasors = np.array([survey.phasors(index) for index in members])
        magnitudes = np.abs(phasors)
        balanced = np.abs(phasors.sum(axis=0)) < _BALANCED * magnitudes.min(axis=0)
        if balanced.any():
            # No voltage rises to twice its first cycle, and nearly every fault current does.
            rises = magnitudes.max() > 2 * magnitudes[:, 0].max()
            found.append(PhaseSet(kinds.pop() or ("current" if rises else "voltage"), members))
            taken.update(members)
    return found


def _unswapped(
    survey: Survey, currents: PhaseSet, voltages: PhaseSet, warnings: list[str]
) -> tuple[list[PhaseSet], list[PhaseSet]]:
    """Voltages that surge and fall back while steady currents sag bear each other's names."""
    if survey.has_cycles:
        amps, volts = np.abs(survey.phases(currents)), np.abs(survey.phases(voltages))
        peak = int(volts.max(axis=0).argmax())
        surges = volts.max() > _SURGE * volts[:, [0, -1]].max()
        sags = amps[:, peak].min() < 0.8 * amps[:, 0].min() and amps.max() < 1.3 * amps[:, 0].min()
        if surges and sags:
            warnings.append(
                f"channels {currents.numbers} are labelled as currents but behave as voltages, and "
                f"{voltages.numbers} the other way round; they are swapped"
            )
            return [replace(voltages, quantity="current")], [replace(currents, quantity="voltage")]
    return [currents], [voltages]


def _without_unwired(survey: Survey, currents: PhaseSet, voltages: PhaseSet | None) -> PhaseSet:
    """Many medium-voltage bays have CTs on A and C alone, and record nothing on B."""
    a, b, c = currents.members
    if a is None or b is None or c is None or not survey.has_cycles:
        return currents
    amps = np.abs(survey.phases(currents))
    outer_a = amps[[0, 2]].min(axis=0)
    opposed = abs(survey.phasors(a)[0] + survey.phasors(c)[0]) < 0.5 * outer_a[0]
    loaded = (
        outer_a[0] > max(0.5 * amps[:, 0].max(), 0.005 * amps.max())
        and not opposed
        and survey.is_wave(a)
        and survey.is_wave(c)
    )
    if not loaded or survey.is_wave(b) or amps[1].max() > _UNWIRED * outer_a.max():
        return currents
    # A single-pole dead time looks the same, but for its voltage.
    volts = np.abs(survey.phases(voltages))[:, 0] if voltages else np.ones(3)
    is_open = volts.min() < 0.7 * volts.max() or volts.max() > _HIGHEST_UNEARTHED_V
    return currents if is_open else replace(currents, members=(a, None, c))


def _feeder(
    survey: Survey,
    currents: Sequence[PhaseSet],
    voltages: Sequence[PhaseSet],
    overrides: Overrides,
    warnings: list[str],
) -> tuple[PhaseSet, PhaseSet | None]:
    source, entry = survey.record.source, overrides.entry("currents")
    if not currents:
        raise InputError(source, f"no set of phase currents was found; name them with {entry}")
    ranked = feeders.rank_feeders(survey, currents, overrides.line)
    second = feeders.second_breaker(survey, ranked[0], currents)
    if second:
        first, second = sorted((ranked[0], second), key=lambda phase_set: phase_set.present)
        warnings.append(
            f"channels {first.numbers} and {second.numbers} are added, as the two breakers of one "
            f"line; {entry} overrides that"
        )
        return first, second
    if len(ranked) > 1 and voltages:
        volts = feeders.choose_voltages(survey, voltages, ranked[0], overrides.line)
        ranked = feeders.facing_fault(survey, ranked, volts)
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


def _residuals(survey: Survey, beside: PhaseSet, taken: set[int]) -> list[int]:
    """The residual channels of a set's quantity, the nearest after the set first."""
    found = [
        index
        for index, channel in enumerate(survey.record.analog)
        if index not in taken
        and names.quantity(channel) == beside.quantity
        and names.is_residual(channel)
        and not names.is_parallel(channel.name)
        and not names.is_computed(channel.name)
    ]
    return sorted(found, key=lambda index: abs(index - max(beside.present) - 0.9))


def _neutral(survey: Survey, currents: PhaseSet, taken: set[int]) -> int | None:
    """The residual channel that agrees with the sum of the phases, in either polarity."""
    candidates = _residuals(survey, currents, taken)
    if None in currents.members or not survey.has_cycles:
        return next((i for i in candidates if abs(i - max(currents.present)) <= 2), None)
    phases = survey.phases(currents)
    total = phases.sum(axis=0)
    allowed = _RESIDUAL_MATCH * np.abs(total).max() + 0.01 * np.abs(phases).max()
    for index in candidates:
        measured = survey.phasors(index)
        if min(np.abs(measured - total).max(), np.abs(measured + total).max()) < allowed:
            return index
    return None


def _parallel_neutral(survey: Survey, taken: set[int | None]) -> int | None:
    for index, channel in enumerate(survey.record.analog):
        is_named = names.is_parallel(channel.name) and names.quantity(channel) == "current"
        if is_named and index not in taken and survey.has_cycles and survey.is_wave(index):
            return index
    return None


def _residual_voltage(survey: Survey, voltages: PhaseSet, taken: set[int]) -> int | None:
    candidates = _residuals(survey, voltages, taken) if survey.has_cycles else []
    return next(filter(survey.is_wave, candidates), None)
