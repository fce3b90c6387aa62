"""Sets that share a bay's fault current: the line's second breaker, and its far end."""

from collections.abc import Sequence

import numpy as np

from faultcause.pipeline.channels import names
from faultcause.pipeline.channels.candidates import Candidate
from faultcause.pipeline.channels.pairing import Bay, Notes, is_one_node
from faultcause.pipeline.channels.screening import Candidates
from faultcause.pipeline.channels.settings import SETTINGS
from faultcause.pipeline.core import Line


def second_breaker(best: Bay, bays: Sequence[Bay], notes: Notes) -> Candidate | None:
    """The other part of a line's current, in a ring or a breaker-and-a-half station.

    Both parts feed the fault and are cut off together. Another feeder does not feed it, or goes
    on after the trip. The far end does both, but carries the same load the other way.
    """
    mine, everyone = best.currents, [bay.currents for bay in bays]
    if mine.parts(everyone):
        return None
    others = [
        bay
        for bay in bays
        if bay.currents is not mine
        and bay.currents.largest > SETTINGS.loaded_share * mine.largest
        and not bay.currents.parts(everyone)
        and _may_be_two_inputs(mine, bay.currents)
    ]
    named = [bay for bay in others if mine.is_named_as_twin(bay.currents)]
    for bay in sorted(others, key=lambda bay: bay not in named):
        other = bay.currents
        off = other.interruption(mine.row, mine.peak)
        if mine.trip is not None and off is None:
            continue
        if mine.is_twin_input(other):
            return other
        share = _fault_share(other, mine)
        feeds = share.real > max(SETTINGS.least_fault_share, abs(share.imag))
        apart = None if mine.trip is None or off is None else abs(off - mine.trip)
        together = apart is not None and apart <= SETTINGS.trip_spread_cycles
        if bay in named:
            carries = _share_on_phase(other, mine)
            ring = (
                abs(carries) > SETTINGS.least_fault_share
                and carries.real > -SETTINGS.most_ring_share
            )
            if (together and ring) or (feeds and len(named) == 1):
                return other
        elif (
            feeds
            and together
            and (
                bay.voltages is None
                or best.voltages is None
                or is_one_node(bay.voltages, best.voltages, mine)
            )
            and not _is_incomer(other, mine, everyone)
            and not any(_is_far_current(best, each) for each in everyone)
        ):
            pair = f"channels {mine.set.numbers} and {other.set.numbers} share the fault and trip"
            if not names.are_two_circuits(mine.labels, other.labels):
                notes.doubts.append(f"{pair}, so they are added, though no name says to")
                return other
            notes.doubts.append(f"{pair}, but are named as two circuits, so they are not added")
    return None


def _may_be_two_inputs(one: Candidate, other: Candidate) -> bool:
    """False for a line's total beside its one closed breaker, a second core, or a filtered copy."""
    if one.is_twin_input(other):
        return True
    if abs(_fault_share(other, one) - 1) < SETTINGS.same_fault_error and _has_same_load(one, other):
        both_breakers = names.is_breaker(one.label) and names.is_breaker(other.label)
        return both_breakers and one.tokens != other.tokens
    plain, marked = (one, other) if one.has_plain_name else (other, one)
    return not plain.has_plain_name or bool(marked.tokens[1]) or plain.is_named_as_twin(marked)


def _has_same_load(one: Candidate, other: Candidate) -> bool:
    apart_a = np.abs(one.phasors[:, 0] - other.phasors[:, 0]).max()
    return bool(apart_a < max(SETTINGS.sum_error * one.load, SETTINGS.loaded_share * one.fault_a))


def _is_incomer(other: Candidate, mine: Candidate, everyone: Sequence[Candidate]) -> bool:
    """Whether two sets are in series. An incomer stops with its feeder only if its bus does."""
    bus_is_dead = all(each.interruption(mine.row, mine.peak) is not None for each in everyone)
    return bus_is_dead and is_same_fault_current(other, mine)


def _is_far_current(bay: Bay, other: Candidate) -> bool:
    """Whether a set feeds a bay's fault too, and takes its load. A ring's flow leaves some."""
    mine = bay.currents
    if _share_on_phase(other, mine).real < SETTINGS.least_fault_share or not mine.passes_load_to(
        other
    ):
        return False
    if bay.voltages is None:
        return True
    sent, back = (np.vdot(each.phasors[:, 0], bay.voltages.phasors[:, 0]) for each in (mine, other))
    return bool(abs((sent + back).real) < SETTINGS.through_power_error * abs(sent))


def other_end(best: Bay, bays: Sequence[Bay]) -> Bay | None:
    """A set that passes the load on, and has its own voltages or feeds the fault and trips too."""
    mine = best.currents
    for bay in bays:
        other = bay.currents
        both_trip = other is not mine and mine.trip is not None and other.trip is not None
        if best.is_opposite(bay) or (both_trip and _is_far_current(best, other)):
            return bay
    return None


def far_end(bay: Bay, found: Candidates, line: Line) -> Bay | None:
    """The far end's sets, if they are waveforms of the same line at the same moment.

    A relay's copy of them may be delayed, in another scale, or zero while its link is down.
    """
    near, voltages = bay.currents, bay.voltages
    if len(line.terminals) != 2 or voltages is None or not near.check.has_cycles:
        return None
    susceptance_s = sum(
        abs(each.positive.shunt_s_per_km(line.frequency_hz)) * each.length_km
        for each in line.segments
    )
    charging_a = susceptance_s * voltages.level
    near_a = near.phasors + (bay.second_breaker.phasors if bay.second_breaker else 0)

    def is_same_line(far: Candidate) -> bool:
        left_a = np.abs(near_a[:, 0] + far.phasors[:, 0]).max()
        allowed_a = SETTINGS.far_load_error * far.load + SETTINGS.far_charging_factor * charging_a
        delay = abs(far.onset - near.onset) if far.rise and near.rise else 0
        loaded = far.load > SETTINGS.loaded_share * far.largest
        return bool(loaded and left_a < allowed_a) and delay <= SETTINGS.trip_spread_cycles

    currents = next((each for each in found.remote if each.is_current and is_same_line(each)), None)
    if currents is None:
        return None
    for far in (each for each in found.remote if not each.is_current):
        lost = far.most < SETTINGS.lost_link_pu * far.level
        if (lost & (near.least > near.load / 2)).any():
            return None
        if abs(far.steady_level / voltages.level - 1) < SETTINGS.far_level_error:
            return Bay(currents, far)
    return Bay(currents, None)


def is_same_fault_current(currents: Candidate, best: Candidate) -> bool:
    """Whether two sets see one change of current, as CTs in series do."""
    return currents is best or abs(_fault_share(currents, best) - 1) < SETTINGS.same_fault_error


def is_reversed_copy(currents: Candidate, best: Candidate) -> bool:
    """Whether two sets see one change of current, with their CTs facing opposite ways."""
    return abs(_fault_share(currents, best) + 1) < SETTINGS.same_fault_error


def _fault_share(currents: Candidate, best: Candidate) -> complex:
    """ΔI of a set over ΔI of the best one; 0 if the two are not on the same phases."""
    mine, theirs = currents.change(best), best.change(best)
    if not best.rise:  # the fault is on at the first sample
        mine, theirs = currents.phasors[:, best.peak], best.phasors[:, best.peak]
    share = complex(np.vdot(theirs, mine) / max(float(np.vdot(theirs, theirs).real), 1e-30))
    error = np.linalg.norm(mine - share * theirs)
    return share if error <= SETTINGS.fault_pattern_error * np.linalg.norm(mine) else 0j


def _share_on_phase(currents: Candidate, best: Candidate) -> complex:
    """The same ratio, on the phase with the greatest fault current alone."""
    mine, theirs = (complex(each.change(best)[best.row]) for each in (currents, best))
    return mine / theirs if theirs else 0j
