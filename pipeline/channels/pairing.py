"""A bay: a set of currents, with the voltages that pass the tests against it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.channels import names
from faultcause.pipeline.channels.candidates import Candidate
from faultcause.pipeline.channels.residuals import residual_channels
from faultcause.pipeline.channels.screening import Candidates
from faultcause.pipeline.channels.sets import PhaseSet
from faultcause.pipeline.channels.settings import SETTINGS
from faultcause.pipeline.channels.terminals import Overrides
from faultcause.pipeline.core import Floats, Line


class Bay(NamedTuple):
    """A circuit's currents with the voltages that drive them."""

    currents: Candidate
    voltages: Candidate | None
    second_breaker: Candidate | None = None  # its currents are added

    @property
    def is_short_circuit(self) -> bool:
        """Whether the current's rise comes with a trip or a dip that no load would cause."""
        currents = self.currents
        if currents.is_tripped_fault:
            return True
        if self.voltages is None or not currents.fault_a:
            return False
        least_pu = (
            SETTINGS.short_circuit_dip_pu if currents.is_unbalanced_fault else SETTINGS.motor_dip_pu
        )
        return _dip_pu(self.voltages, currents) > least_pu

    def is_opposite(self, other: "Bay") -> bool:
        """Whether two bays are a line's ends: the power passes, from the voltage that leads."""
        if not (
            self.voltages and other.voltages and self.currents.fault_a and other.currents.fault_a
        ):
            return False
        here, there = self.voltages.phasors[:, 0], other.voltages.phasors[:, 0]
        sent = np.vdot(self.currents.phasors[:, 0], here).real
        lost = sent + np.vdot(other.currents.phasors[:, 0], there).real
        lead_rad = np.angle(np.vdot(there, here)) * np.sign(sent)
        passes = abs(lost) < SETTINGS.through_power_error * abs(sent)
        return bool(passes and lead_rad > SETTINGS.least_line_angle_rad)


@dataclass(eq=False)
class Notes:
    """Why each set was taken or passed over, what was assumed, and which of it is in doubt."""

    reasons: dict[PhaseSet, str]
    warnings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def pair_voltages(
    currents: Candidate, found: Candidates, line: Line | None
) -> tuple[Candidate | None, dict[PhaseSet, str]]:
    """The voltages of a set of currents, and the test that each of the other sets failed."""
    left, reasons = list(found.voltages), {}

    def keep(merit: Callable[[Candidate], float], reason: str) -> None:
        if len(left) > 1:
            merits = [merit(each) for each in left]
            lost = [each for each, own in zip(left, merits, strict=True) if own < max(merits)]
            reasons.update({each.set: reason for each in lost})
            left[:] = [each for each in left if each not in lost]

    answers, dip_pu = partial(_answers, currents=currents), partial(_dip_pu, currents=currents)
    keep(lambda v: _is_live_under_load(v, currents), "they are dead while the load flows")
    if line:
        keep(lambda v: _is_at_level(v, line), "they are not at the line's voltage level")
    # Only a fault's own current can refute a name. A load that is switched may not move its bus,
    # and often comes from a bus that dies at that moment.
    if currents.is_tripped_fault:
        keep(answers, "they do not move when the current rises")
    keep(lambda v: not names.is_other_plant(v.label), "they are named after other plant")
    keep(lambda v: currents.likeness(v)[0], "another set is named like the currents")
    if len(left) == 2 and (own := _at_own_end(left, currents, found)):
        keep(lambda v: v is own, "by the flow of power, they are at the line's other end")
    if currents.is_tripped_fault and left:
        least_pu = SETTINGS.own_dip_share * max(map(dip_pu, left))
        keep(lambda v: dip_pu(v) >= least_pu, "they dip much less, so they are another bus's")
    keep(lambda v: currents.likeness(v)[1], "another set is numbered like the currents")
    keep(
        lambda v: all(other.likeness(v) <= currents.likeness(v) for other in found.currents),
        "they are named like another bay's currents",
    )
    is_fault = len(left) > 1 and any(Bay(currents, v).is_short_circuit for v in left)
    if is_fault or currents.is_unbalanced_fault:
        keep(answers, "they do not move when the current rises")
    keep(lambda v: not v.set.lacks_zero, "another set holds all three voltages to earth")
    if is_fault:
        keep(lambda v: round(dip_pu(v), 1), "they dip less")
    if len(left) > 1 and len(found.currents) > 1:
        keep(
            partial(_nearness, currents=currents, found=found),
            "another set is listed with the currents",
        )
    reasons |= {each.set: "an earlier set fits as well" for each in left[1:]}
    return (_confirmed(left[0], currents, found, reasons) if left else None), reasons


def _confirmed(
    best: Candidate, currents: Candidate, found: Candidates, reasons: dict[PhaseSet, str]
) -> Candidate | None:
    """The line's own VT in place of its bus's, and nothing in place of another circuit's."""
    if len(found.voltages) > 1 and not _dies_with(best, currents):
        # While the breaker is closed, the line's own VT reads the same as the bus's.
        for each in found.voltages:
            if _dies_with(each, currents) and is_one_node(each, best, currents):
                reasons[best.set] = "they stay live when the line is open"
                return each
    if len(found.currents) + len(found.idle) > 1 and _outlives(currents, best):
        reasons[best.set] = "they die or ring while this bay's load flows on, so they are another's"
        return None
    is_shown = currents.is_tripped_fault or (currents.fault_a and _answers(best, currents))
    is_claimed = any(other.likeness(best)[0] for other in found.currents)
    if is_claimed and not is_shown and not currents.likeness(best)[0]:
        reasons[best.set] = "they are named like another bay's currents"
        return None
    return best


def _at_own_end(
    voltages: Sequence[Candidate], currents: Candidate, found: Candidates
) -> Candidate | None:
    """Where a record holds both ends of a line, the one of two voltages that is at this end."""
    for own, far in (voltages, voltages[::-1]):
        if any(Bay(currents, own).is_opposite(Bay(other, far)) for other in found.currents):
            return own
    return None


def explain_voltages(bay: Bay, found: Candidates, overrides: Overrides, notes: Notes) -> None:
    """Note why the bay has these voltages and not the others, and any doubt of them."""
    currents, voltages = bay.currents, bay.voltages
    paired, reasons = pair_voltages(currents, found, overrides.line)
    if voltages is None:
        notes.reasons |= reasons
        return
    if paired is not voltages:
        reasons = {each.set: "they show no fault" for each in found.voltages}
    answers = bool(currents.fault_a) and _answers(voltages, currents)
    evidence = {
        "are the only ones measured here": len(found.voltages) == 1,
        "move when the current rises": answers,
        "fall when the breaker opens": _dies_with(voltages, currents),
        "are named like the currents": any(currents.likeness(voltages)),
    }
    shown = " and ".join(words for words, holds in evidence.items() if holds)
    notes.reasons |= reasons | {voltages.set: f"they {shown or 'fit as well as any'}"}
    numbers, entry = voltages.set.numbers, overrides.entry("voltages")
    if bay.is_short_circuit and not answers:
        notes.doubts.append(
            f"the voltages on channels {numbers} do not move in the fault, so they may be another "
            f"circuit's; name the line's with {entry}"
        )
    elif len(found.voltages) > 1:
        notes.warnings.append(
            f"of {len(found.voltages)} sets of voltages, channels {numbers} are taken as the "
            f"line's; {entry} overrides that"
        )


def choose_bus(found: Candidates, overrides: Overrides, notes: Notes) -> Candidate | None:
    """With no current to go by, the voltages that show a fault, or else those that dip most."""
    if len(found.voltages) < 2 or not found.voltages[0].check.has_cycles:
        notes.reasons |= {
            each.set: "they are the first phase voltages" for each in found.voltages[:1]
        }
        return next(iter(found.voltages), None)
    sets, line = [each.set for each in found.voltages], overrides.line

    def merit(each: Candidate) -> tuple[bool, float, bool, float]:
        return (
            line is not None and _is_at_level(each, line),
            round(bus_fault_pu(each, zero_sequence(each, sets)), 1),
            not each.set.lacks_zero,
            round(1 - float(each.sizes.min()) / each.level, 1),
        )

    best = max(found.voltages, key=merit)
    notes.reasons |= {
        each.set: "they are disturbed no more than the chosen set" for each in found.voltages
    }
    notes.reasons[best.set] = "they are disturbed most"
    return best


def zero_sequence(each: Candidate, sets: Sequence[PhaseSet]) -> Floats:
    """From the phases, or from a residual channel where they do not give it."""
    if each.set.lacks_zero and (residuals := residual_channels(each, sets)):
        return np.abs(each.check.phasors(residuals[0])) / 3
    return np.asarray(each.sequences[0])


def bus_fault_pu(voltages: Candidate, zero_v: Floats) -> float:
    """A live bus's neutral displacement or unbalance, if it is that of a fault; else 0."""
    _, positive, negative = voltages.sequences / voltages.level
    live = positive > SETTINGS.dead_pu
    if np.count_nonzero(live) < 2 or not voltages.steady_level:
        return 0.0
    zero, negative = zero_v[live] / voltages.level, negative[live]
    # A blown fuse or an open pole gives as much V2 as V0; a displaced neutral gives no V2.
    displaced = float(zero[zero > 2 * negative].max(initial=0.0))
    if (
        displaced < SETTINGS.standing_displacement_pu
        and displaced - zero.min() < SETTINGS.least_displacement_pu
    ):
        displaced = 0.0
    unbalanced = float(np.minimum(negative[1:], negative[:-1]).max() - negative.min())
    return max(displaced, unbalanced if unbalanced > SETTINGS.least_unbalance_pu else 0.0)


def _is_live_under_load(voltages: Candidate, currents: Candidate) -> bool:
    """No load flows without a voltage, and no three-phase fault lasts as long as a load."""
    dead = voltages.most < SETTINGS.live_voltage_share * voltages.level
    least_a = currents.least
    flows = dead & (least_a > SETTINGS.interrupted_share * currents.largest)
    as_before = flows & (np.abs(least_a - currents.load) < currents.load / 2)
    return bool(
        as_before.sum() <= SETTINGS.trip_spread_cycles
        and flows.sum() < SETTINGS.longest_bolted_cycles
    )


def _outlives(currents: Candidate, voltages: Candidate) -> bool:
    """Whether a load flows on, for longer than any fault, while the voltages are dead or ring."""
    least_a = currents.least
    loaded = (least_a > currents.load / 2) & (least_a < SETTINGS.short_circuit_rise * currents.load)
    if not loaded[-1]:
        return False
    power = (voltages.phasors * currents.phasors.conj()).sum(axis=0)
    slips = np.abs(np.angle(power[1:] * power[:-1].conj())) > SETTINGS.least_ringing_slip_rad
    dead = voltages.most < SETTINGS.dead_pu * voltages.level
    apart = np.count_nonzero((dead[1:] | slips) & loaded[1:])
    return bool(apart > SETTINGS.shortest_load_cycles and currents.steady_level)


def is_off_level(voltages: Candidate, found: Candidates, line: Line) -> bool:
    """Whether a set is not at the line's voltage level, though another is."""
    return not _is_at_level(voltages, line) and any(_is_at_level(v, line) for v in found.voltages)


def _is_at_level(voltages: Candidate, line: Line) -> bool:
    low, high = SETTINGS.line_level_pu
    return low < voltages.level * math.sqrt(3) / (line.nominal_kv * 1e3) < high


def _answers(voltages: Candidate, currents: Candidate) -> bool:
    """Whether ΔV answers ΔI: the voltage moves in the cycles in which the current rises."""
    sizes = np.array([*voltages.sizes, *voltages.sequences])
    moved = np.abs(sizes[:, currents.peak] - sizes[:, currents.before if currents.rise else -1])
    return bool(moved.max() > SETTINGS.least_answer_pu * voltages.level)


def _dip_pu(voltages: Candidate, currents: Candidate) -> float:
    """How far the lowest voltage has fallen when the current peaks."""
    lowest_pu = voltages.least / voltages.level
    before_pu = min(lowest_pu[currents.before], 1.0) if currents.rise else 1.0
    return max(float(before_pu - lowest_pu[currents.peak]), 0.0)


def _nearness(voltages: Candidate, currents: Candidate, found: Candidates) -> int:
    """Recorders list currents and voltages in one order of bays, or each bay's together."""
    if len(found.currents) == len(found.voltages):
        return -abs(found.voltages.index(voltages) - found.currents.index(currents))
    return -abs(voltages.set.present[0] - currents.set.present[0])


def _dies_with(voltages: Candidate, currents: Candidate) -> bool:
    if currents.trip is None:
        return False
    after = voltages.sizes[currents.row, currents.trip + SETTINGS.trip_spread_cycles :]
    return bool((after < SETTINGS.dead_pu * voltages.level).any())


def is_one_node(first: Candidate, second: Candidate, currents: Candidate) -> bool:
    """Whether two sets read the same before the fault and in it."""
    cycles = [currents.before, currents.peak]
    apart = np.abs(first.sizes[:, cycles] - second.sizes[:, cycles]).max()
    return bool(apart < SETTINGS.sum_error * second.level)
