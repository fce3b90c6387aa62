"""The tests that rule a set out as a bay's currents or voltages.

Labels propose a set. Its signals then show whether it was measured here, computed by the relay,
or sent from the far end.
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from faultcause.pipeline.channels import names
from faultcause.pipeline.channels.candidates import Candidate
from faultcause.pipeline.channels.channel_check import ChannelCheck, is_within_steps
from faultcause.pipeline.channels.sets import PhaseSet
from faultcause.pipeline.channels.settings import SETTINGS
from faultcause.pipeline.core import Complexes, Line

_SEL_REMOTE = re.compile(r"[iv]§r\d?")
# Beside a local I§L, SEL's line differential relays hold the far ends' currents and the total.
_SEL_LOCAL, _SEL_FAR_ENDS, _SEL_TOTAL = "i§l", ("i§x", "i§y"), "i§t"


@dataclass(eq=False)
class Candidates:
    """A record's sets, sorted by where they were measured."""

    currents: list[Candidate] = field(default_factory=list)
    voltages: list[Candidate] = field(default_factory=list)
    remote: list[Candidate] = field(default_factory=list)
    idle: list[Candidate] = field(default_factory=list)  # inputs that hold no wave
    reasons: dict[PhaseSet, str] = field(default_factory=dict)  # why a set is ruled out


def with_unnamed_sets(check: ChannelCheck, sets: Sequence[PhaseSet]) -> list[PhaseSet]:
    """The labelled sets, and any three neighbours among the other channels that are 120° apart."""
    channels = check.record.analog
    taken = {index for phase_set in sets for index in phase_set.present}
    if not check.has_cycles or len(taken) == len(channels):
        return list(sets)
    live = {phase_set.quantity for phase_set in sets if check.is_live(phase_set)}
    found: list[PhaseSet] = []
    kinds: list[names.Quantity | None] = ["voltage", "current"]
    for kind in kinds if len(live) == 2 else [*kinds, None]:
        spare = [
            index
            for index, channel in enumerate(channels)
            if index not in taken
            and names.quantity(channel) == kind
            and not names.is_residual(channel)
        ]
        for phase_set in sets if spare else ():
            if phase_set.quantity == kind and phase_set.weak_names:
                spare += () if check.is_three_phase(phase_set) else phase_set.present
        spare.sort()
        triples: list[PhaseSet] = []
        for members in zip(spare, spare[1:], spare[2:], strict=False):
            phase_set = PhaseSet(kind or "voltage", members)
            is_free = not triples or members[0] > triples[-1].present[-1]
            if is_free and all(map(check.is_wave, members)) and check.is_three_phase(phase_set):
                triples.append(phase_set)
        found += (
            triples
            if kind
            else [s for s in _by_behaviour(check, triples) if s.quantity not in live]
        )
    claimed = {index for phase_set in found for index in phase_set.present}
    kept = [phase_set for phase_set in sets if claimed.isdisjoint(phase_set.present)]
    return sorted([*kept, *found], key=lambda phase_set: min(phase_set.present))


def _by_behaviour(check: ChannelCheck, sets: Sequence[PhaseSet]) -> list[PhaseSet]:
    """With no unit and no name, a set is a current if it rises, or is small beside a voltage."""
    positive = [Candidate(check, phase_set).sequences[1] for phase_set in sets]
    levels = [0.0 if p.max() > SETTINGS.most_voltage_rise * p[0] else p[0] for p in positive]
    return [
        s if level > SETTINGS.live_voltage_share * max(levels) else replace(s, quantity="current")
        for s, level in zip(sets, levels, strict=True)
    ]


def screen(
    check: ChannelCheck, sets: Sequence[PhaseSet], line: Line | None, terminal: str
) -> Candidates:
    """Sort out the sets that are idle, computed, auxiliary or the far end's."""
    found = Candidates()
    for quantity, kept in (("current", found.currents), ("voltage", found.voltages)):
        alike = [
            Candidate(check, phase_set) for phase_set in sets if phase_set.quantity == quantity
        ]
        live = [each for each in alike if check.is_live(each.set)]
        if len(alike) > 1 and check.has_cycles:
            live = [each for each in live if not _is_noise(each)]
        for each in alike:
            if reason := _why_not_measured(each, alike, live):
                found.reasons[each.set] = reason
            elif each not in live:
                found.reasons[each.set] = "they hold nothing but noise or a steady level"
                found.idle.append(each)
            else:
                kept.append(each)
        remote = [each for each in kept if _is_named_remote(each, alike)]
        if len(remote) < len(kept) or (remote and found.remote):
            found.remote += remote
    if line and check.has_cycles and len(found.currents) > 1:
        found.remote += _named_after_far_end(found, line, terminal)
    for kept in (found.currents, found.voltages):
        kept[:] = [each for each in kept if each not in found.remote]
    found.reasons |= {each.set: "they are the far end's" for each in found.remote}
    if check.has_cycles and len(found.voltages) > 1:
        _drop_implausible_voltages(found)
    return found


def _why_not_measured(
    each: Candidate, alike: Sequence[Candidate], live: Sequence[Candidate]
) -> str | None:
    check, phase_set = each.check, each.set
    others = [other for other in live if other is not each]
    can_test = check.has_cycles and each in live
    if phase_set.weak_names and can_test:
        has_rival = None in phase_set.members or any(not other.set.weak_names for other in alike)
        if has_rival and not check.is_three_phase(phase_set):
            return "they are never 120° apart, so they are auxiliary inputs and not phases"
    if can_test and (source := next((o for o in others if _is_increment(each, o)), None)):
        return f"they are computed, as the change in channels {source.set.numbers} over a cycle"
    if can_test and (source := next((o for o in others if _is_difference(each, o)), None)):
        return f"they are the differences of channels {source.set.numbers}"
    is_total = phase_set.pattern == _SEL_TOTAL and _has_pattern(alike, _SEL_LOCAL)
    if is_total or names.is_computed(each.label):
        # A word such as "differential" may name the relay. Then its phases carry it too.
        has_measured = any(not names.is_computed(other.label) for other in others)
        if has_measured or (
            can_test
            and not each.steady_level
            and not each.load > SETTINGS.loaded_share * each.largest
        ):
            return "they are named as a quantity that the relay computes"
    if can_test and each.is_current and not each.has_plain_name and (parts := each.parts(others)):
        first, second = parts
        if first.passes_load_to(second) and not first.is_named_as_twin(second):
            return (
                f"they are computed, as the differential current of channels {first.set.numbers} "
                f"and {second.set.numbers}"
            )
    return None


def _is_noise(each: Candidate) -> bool:
    """Whether no phase ever rises clear of the converter's step, and of an idle CT's pick-up."""
    in_amperes = each.check.record.analog[each.set.present[0]].unit == "A" and each.is_current
    if in_amperes and each.largest < SETTINGS.least_current_a:
        return True
    check = each.check
    return all(
        is_within_steps(
            np.abs(check.phasors(index)).max(),
            check.record.analog[index].values,
            SETTINGS.noise_counts,
        )
        for index in each.set.present
    )


def _is_increment(each: Candidate, source: Candidate) -> bool:
    """Whether x[k] = c·(y[k] − y[k − 1]) with |c| near 1. A replica current is turned by c.

    A replica also lacks the DC offset, which shifts a step between two cycles. Its running sum
    is free of that.
    """
    if each.load > source.load / 2 or not source.largest > each.largest / 2:
        return False
    if source.set.pattern and each.set.pattern.startswith(f"d{source.set.pattern}"):
        return True  # the name serves where a transient is too fast for phasors

    def fits(own: Complexes, change: Complexes) -> bool:
        power = float(np.vdot(change, change).real)
        factor = complex(np.vdot(change, own)) / power if power else 0j
        if not 0.5 < abs(factor) < 2:
            return False
        error = np.linalg.norm(own - factor * change)
        return bool(error < SETTINGS.increment_error * np.linalg.norm(own))

    own, change = each.phasors[:, 1:], source.phasors[:, 1:] - source.phasors[:, :-1]
    near = slice(source.before, source.peak + SETTINGS.increment_cycles)
    return fits(own, change) or fits(own[:, near].cumsum(axis=1), change[:, near].cumsum(axis=1))


def _is_difference(each: Candidate, source: Candidate) -> bool:
    """Whether voltages between phases are those of a set to earth, which says more."""
    if not each.set.between_phases or source.set.lacks_zero:
        return False
    between = (source.phasors - np.roll(source.phasors, -1, axis=0)) / math.sqrt(3)
    return bool(np.abs(between - each.phasors).max() < SETTINGS.sum_error * each.level)


def _has_pattern(candidates: Iterable[Candidate], pattern: str) -> bool:
    return any(each.set.pattern == pattern for each in candidates)


def _is_named_remote(each: Candidate, alike: Sequence[Candidate]) -> bool:
    pattern = each.set.pattern
    return (
        names.is_remote(each.label)
        or bool(_SEL_REMOTE.fullmatch(pattern))
        or (pattern in _SEL_FAR_ENDS and _has_pattern(alike, _SEL_LOCAL))
    )


def _named_after_far_end(found: Candidates, line: Line, terminal: str) -> list[Candidate]:
    """The other terminal's sets, in a record that names that end and shows the load passing.

    A name alone would not do, since a bay is often named after the station that it leads to.
    """

    def named_after(each: Candidate) -> set[str]:
        return {
            end
            for end in line.terminals
            for name in (end, *line.aliases.get(end, ()))
            if (words := names.shared_tokens([name]))[0]
            and words[0] <= each.tokens[0]
            and words[1] <= each.tokens[1]
        }

    own = [each for each in found.currents if named_after(each) == {terminal}]
    far = [
        each
        for each in (*found.currents, *found.voltages)
        if (ends := named_after(each)) and terminal not in ends
    ]
    # With no name for this end, the far sets must also show another voltage than the plain ones.
    plain = [each for each in found.voltages if not named_after(each)]
    angles_rad = [
        np.angle(np.vdot(here.phasors[:, 0], there.phasors[:, 0]))
        for here in plain
        for there in far
        if not there.is_current and here.check.has_cycles
    ]
    if not own and angles_rad and np.abs(angles_rad).min() > SETTINGS.least_line_angle_rad:
        own = [each for each in found.currents if not named_after(each)]
    passes = any(a.passes_load_to(b) for a in own for b in far if b.is_current)
    return far if passes else []


def _drop_implausible_voltages(found: Candidates) -> None:
    """Beside a set with a steady and balanced voltage, one without is not the bay's."""
    highest = max(each.steady_level for each in found.voltages)
    least_v = min(SETTINGS.live_voltage_share * highest, SETTINGS.least_primary_v)
    for each in [each for each in found.voltages if each.steady_level < least_v]:
        # A fault that lasts through the record leaves no balanced cycle, but does not add volts.
        is_faulted = least_v < each.sequences[1].min() and each.sizes.min() > 0.01 * each.level
        if not is_faulted:
            found.reasons[each.set] = "they never hold a steady, balanced voltage in service"
            found.voltages.remove(each)
