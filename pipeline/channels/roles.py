"""The channels that an AC record's waveforms are made from: a bay's sets, and its residuals."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.channels import names
from faultcause.pipeline.channels.bays import choose_bay
from faultcause.pipeline.channels.candidates import Candidate
from faultcause.pipeline.channels.channel_check import ChannelCheck
from faultcause.pipeline.channels.pairing import Bay, Notes, choose_bus
from faultcause.pipeline.channels.residuals import (
    find_lone_residual,
    find_neutral,
    find_parallel_neutral,
    residual_channels,
)
from faultcause.pipeline.channels.screening import Candidates, screen, with_unnamed_sets
from faultcause.pipeline.channels.sets import PhaseSet
from faultcause.pipeline.channels.settings import SETTINGS
from faultcause.pipeline.channels.shared_faults import far_end
from faultcause.pipeline.channels.terminals import Overrides
from faultcause.pipeline.core import InputError


class Roles(NamedTuple):
    """Channels by their index in the record, and how they were chosen."""

    currents: PhaseSet | None  # None where only voltages, and perhaps a residual, are recorded
    voltages: PhaseSet | None
    second_breaker: PhaseSet | None = None  # added to `currents`
    neutral: int | None = None
    residual_voltage: int | None = None  # only where the phase voltages need it
    parallel_neutral: int | None = None
    reactor: PhaseSet | None = None
    far_end: "Roles | None" = None
    reasons: Mapping[PhaseSet, str] = MappingProxyType({})  # of sets taken or passed over
    warnings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @property
    def sets(self) -> list[PhaseSet]:
        return [each for each in (self.currents, self.second_breaker, self.voltages) if each]

    @property
    def phase_channels(self) -> list[int]:
        return [index for phase_set in self.sets for index in phase_set.present]

    def by_name(self) -> dict[str, tuple[int, ...]]:
        """Each role that is filled, as IA or VAB, with the channels that add up to it."""
        found: dict[str, tuple[int, ...]] = {}
        for phase_set in self.sets:
            symbol = "I" if phase_set.quantity == "current" else "V"
            phases = ("AB", "BC", "CA") if phase_set.between_phases else ("A", "B", "C")
            for phase, index in zip(phases, phase_set.members, strict=True):
                if index is not None:
                    found[symbol + phase] = (*found.get(symbol + phase, ()), index)
        reactor = zip("ABC", self.reactor.present if self.reactor else (), strict=False)
        found |= {f"I{phase}_REACTOR": (index,) for phase, index in reactor}
        singles = {"IN": self.neutral, "VN": self.residual_voltage, "INP": self.parallel_neutral}
        return found | {role: (index,) for role, index in singles.items() if index is not None}


def assign_roles(check: ChannelCheck, labelled: Sequence[PhaseSet], overrides: Overrides) -> Roles:
    """Choose among a record's sets. The line file has the last word.

    Raises:
        InputError: There is no set at all, or only the line file can say which is the line's.
    """
    reactor = overrides.phase_set("reactor_currents")
    sets = with_unnamed_sets(check, labelled)
    free = [s for s in sets if not reactor or set(s.present).isdisjoint(reactor.present)]
    found = screen(check, free, overrides.line, overrides.terminal)
    notes = Notes(found.reasons)
    named = _apply_overrides(check, found, overrides)
    if len(found.currents) == len(found.voltages) == 1 and not named:
        _unswap(found, notes)
    neutral = overrides.index("neutral", overrides.choice.neutral)
    bay = choose_bay(found, overrides, notes) if found.currents else None
    if bay is None:
        neutral = find_lone_residual(check, sets) if neutral is None and found.voltages else neutral
        idle = [each for each in found.idle if each.is_current]
        if idle and neutral is None and not found.currents:
            # An open breaker leaves its CTs idle.
            currents = max(idle, key=lambda each: (each.has_plain_name, not each.set.weak_names))
            notes.reasons[currents.set] = "they are the phase currents, though none flows"
            bay = Bay(currents, choose_bus(found, overrides, notes))
    voltages = bay.voltages if bay else choose_bus(found, overrides, notes)
    notes.reasons |= dict.fromkeys(named, "the line file names them")
    if reactor:
        notes.reasons[reactor] = "the line file names them as the reactor's"
    roles = Roles(None, _set_of(voltages), neutral=neutral, reactor=reactor)
    if bay:
        roles = _with_currents(roles, bay, found, [*sets, *named], overrides)
    if voltages and voltages.set.lacks_zero and check.has_cycles:
        residuals = filter(check.is_wave, residual_channels(voltages, [*sets, *named]))
        roles = roles._replace(residual_voltage=next(residuals, None))
    _note_gaps(check, roles, named, overrides, notes)
    return roles._replace(
        reasons=notes.reasons, warnings=tuple(notes.warnings), doubts=tuple(notes.doubts)
    )


def _set_of(candidate: Candidate | None) -> PhaseSet | None:
    return candidate.set if candidate else None


def _apply_overrides(
    check: ChannelCheck, found: Candidates, overrides: Overrides
) -> list[PhaseSet]:
    """Put the line file's sets in place of the candidates, and return them."""
    named = []
    for key, candidates in (("currents", found.currents), ("voltages", found.voltages)):
        if phase_set := overrides.phase_set(key):
            if any(
                each.set.members == phase_set.members for each in found.remote if each.is_current
            ):
                # What the device calls remote is this end, so its remote voltages are too.
                found.voltages[:] = [each for each in found.remote if not each.is_current]
                found.remote = []
            found.reasons |= {each.set: "the line file names others" for each in candidates}
            for other in [s for s in found.reasons if set(s.present) & set(phase_set.present)]:
                del found.reasons[other]
            candidates[:] = [Candidate(check, phase_set)]
            found.remote = [each for each in found.remote if each.set in found.reasons]
            named.append(phase_set)
    return named


def _with_currents(
    roles: Roles, bay: Bay, found: Candidates, sets: Sequence[PhaseSet], overrides: Overrides
) -> Roles:
    check, currents, neutral = bay.currents.check, bay.currents.set, roles.neutral
    if not overrides.choice.currents:
        currents = _without_unwired(check, currents, roles.voltages)
        found.reasons[currents] = found.reasons.pop(bay.currents.set)
    if neutral is None and bay.second_breaker is None:
        neutral = find_neutral(Candidate(check, currents), sets)
    parallel = overrides.index("parallel_neutral", overrides.choice.parallel_neutral)
    if parallel is None:
        parallel = find_parallel_neutral(check, {neutral, *(i for s in sets for i in s.present)})
    far = far_end(bay, found, overrides.line) if overrides.line and found.remote else None
    for each in filter(None, (far.currents, far.voltages) if far else ()):
        found.reasons[each.set] += ", and stand in for it unless it has a record of its own"
    return roles._replace(
        currents=currents,
        second_breaker=_set_of(bay.second_breaker),
        neutral=neutral,
        parallel_neutral=parallel,
        far_end=Roles(far.currents.set, _set_of(far.voltages)) if far else None,
    )


def _note_gaps(
    check: ChannelCheck, roles: Roles, named: Sequence[PhaseSet], overrides: Overrides, notes: Notes
) -> None:
    """Say what the record lacks, and which sets only their signals vouch for."""
    entry = overrides.entry("currents")
    if roles.currents is None:
        if roles.voltages is None or not check.has_cycles:
            cause = f"no set of phase currents was found; name them with {entry}"
            raise InputError(check.record.source, cause)
        rest = "alone" if roles.neutral is None else "and the residual current"
        notes.warnings.append(
            f"no set of phase currents was found, so the voltages {rest} give the type and the "
            f"times, but no distance; if it holds them, name them with {entry}"
        )
    elif roles.voltages is None and check.has_cycles:
        notes.warnings.append("it holds no three-phase voltages, so only the currents are used")
    for phase_set in roles.sets:
        if phase_set not in named and not phase_set.pattern:
            notes.doubts.append(
                f"channels {phase_set.numbers} are taken as the {phase_set.quantity}s of A, B and "
                f"C, by their signals alone; {overrides.entry(phase_set.quantity + 's')} "
                "overrides that"
            )
        elif phase_set not in named and names.is_computed(Candidate(check, phase_set).label):
            notes.doubts.append(
                f"channels {phase_set.numbers} are named as a computed quantity, but are used "
                "since there are no others"
            )


def _unswap(found: Candidates, notes: Notes) -> None:
    """Voltages that surge and fall back while steady currents sag bear each other's names."""
    (currents,), (voltages,) = found.currents, found.voltages
    check = currents.check
    volts = np.abs(check.phases(voltages.set))
    if not check.has_cycles or volts.max() <= SETTINGS.swapped_surge * volts[:, [0, -1]].max():
        return
    amps = np.abs(check.phases(currents.set))
    peak, steady = int(volts.max(axis=0).argmax()), amps[:, 0].min()
    sags = amps[:, peak].min() < SETTINGS.sag_pu * steady
    if sags and amps.max() < SETTINGS.most_voltage_rise * steady:
        notes.warnings.append(
            f"channels {currents.set.numbers} are labelled as currents but behave as voltages, and "
            f"{voltages.set.numbers} the other way round; they are swapped"
        )
        found.currents = [Candidate(check, replace(voltages.set, quantity="current"))]
        found.voltages = [Candidate(check, replace(currents.set, quantity="voltage"))]


def _without_unwired(
    check: ChannelCheck, currents: PhaseSet, voltages: PhaseSet | None
) -> PhaseSet:
    """Many medium-voltage bays have CTs on A and C alone, and record nothing on B."""
    a, b, c = currents.members
    if a is None or b is None or c is None or not check.has_cycles:
        return currents
    largest_a = partial(_largest, check)
    if check.is_wave(b) or largest_a(b) > SETTINGS.unwired_share * max(map(largest_a, (a, c))):
        return currents
    pair = replace(currents, members=(a, None, c))
    loaded = check.three_phase_cycles(pair)
    if voltages:
        # A single-pole dead time and a fault from A and C to earth differ only in their voltages.
        volts = np.abs(check.phases(voltages))
        loaded &= volts.min(axis=0) > SETTINGS.open_pole_pu * volts.max(axis=0)
        loaded &= volts.max(axis=0) < SETTINGS.highest_two_ct_v
    return pair if loaded[0] or loaded.sum() > SETTINGS.shortest_load_cycles else currents


def _largest(check: ChannelCheck, index: int) -> float:
    return float(np.abs(check.phasors(index)).max())
