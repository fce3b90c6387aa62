"""The faulted bay among a record's bays. The signals decide, and names break their ties."""

from collections.abc import Mapping, Sequence

from faultcause.pipeline.channels import names
from faultcause.pipeline.channels.candidates import Candidate
from faultcause.pipeline.channels.pairing import (
    Bay,
    Notes,
    bus_fault_pu,
    explain_voltages,
    is_off_level,
    pair_voltages,
    zero_sequence,
)
from faultcause.pipeline.channels.screening import Candidates
from faultcause.pipeline.channels.settings import SETTINGS
from faultcause.pipeline.channels.shared_faults import (
    is_reversed_copy,
    is_same_fault_current,
    other_end,
    second_breaker,
)
from faultcause.pipeline.channels.terminals import Overrides, mentions
from faultcause.pipeline.core import InputError, Line

_UNNAMED_LINE_LETTERS = 3  # a line name as short, such as "A-B", occurs in labels by chance


def choose_bay(found: Candidates, overrides: Overrides, notes: Notes) -> Bay | None:
    """The faulted bay of a record that holds at least one set of currents.

    Returns None if the fault shows only in voltages that belong to none of the currents.

    Raises:
        InputError: Two bays trip on a short circuit alike, and a line file asks for its distance.
    """
    if len(found.currents) == 1 and len(found.voltages) < 2:
        notes.reasons[found.currents[0].set] = "they are the only phase currents measured here"
        for each in found.voltages:
            notes.reasons[each.set] = "they are the only phase voltages measured here"
        return Bay(found.currents[0], next(iter(found.voltages), None))
    if not found.currents[0].check.has_cycles:
        return _by_swing(found, overrides, notes)
    bays = [Bay(each, pair_voltages(each, found, overrides.line)[0]) for each in found.currents]
    bay = _faulted(bays, found, overrides, notes)
    if bay is None:
        return None
    entry = overrides.entry("currents")
    if bay.second_breaker:
        notes.warnings.append(
            f"channels {bay.currents.set.numbers} and {bay.second_breaker.set.numbers} are added, "
            f"as the two breakers of one line; {entry} overrides that"
        )
    elif not all(each.currents.is_copy(bay.currents) for each in bays):
        notes.warnings.append(
            f"of {len(bays)} sets of currents, channels {bay.currents.set.numbers} are taken as "
            f"the line's; {entry} overrides that"
        )
    explain_voltages(bay, found, overrides, notes)
    return bay


def _by_swing(found: Candidates, overrides: Overrides, notes: Notes) -> Bay:
    """A record of travelling waves is too short for phasors, so the largest wave decides."""
    currents = max(found.currents, key=lambda each: each.check.swing(each.set) * _name_weight(each))
    voltages = max(found.voltages, key=currents.likeness, default=None)
    notes.reasons |= {each.set: "they swing less" for each in found.currents}
    notes.reasons |= {each.set: "they are not named like the currents" for each in found.voltages}
    notes.reasons[currents.set] = "they swing most"
    if voltages:
        notes.reasons[voltages.set] = "they are named most like the currents"
    notes.warnings.append(
        f"it is too short to test its sets, so channels {currents.set.numbers} are taken as the "
        f"line's currents; {overrides.entry('currents')} overrides that"
    )
    return Bay(currents, voltages)


def _faulted(bays: list[Bay], found: Candidates, overrides: Overrides, notes: Notes) -> Bay | None:
    line, reasons = overrides.line, notes.reasons
    own = _named_as_the_line(bays, line, overrides.terminal) if line else []
    tripped = [bay.currents for bay in bays if bay not in own and bay.currents.is_tripped_fault]
    if own and tripped and not any(bay.currents.fault_a for bay in own):
        notes.doubts.append(
            f"channels {own[0].currents.set.numbers} are taken as the line's by their name, but "
            f"a fault trips on channels {tripped[0].set.numbers}; {overrides.entry('currents')} "
            "overrides that"
        )
    weights = {bay: _weight(bay, found) for bay in own or bays}
    best = max(weights, key=weights.__getitem__)
    faults = {} if own or overrides.choice.currents else _bus_faults(best, found, line)
    if faults:
        weights = _on_faulted_bus(bays, faults, found)
    left_out = "their bus shows no fault" if faults else "another set bears the line's name"
    reasons |= {bay.currents.set: left_out for bay in bays}
    if not weights:
        return None
    best = max(weights, key=weights.__getitem__)
    reasons |= {bay.currents.set: _why_lighter(bay.currents, best.currents) for bay in weights}
    rivals = [bay for bay in weights if weights[bay] >= SETTINGS.rival_share * weights[best]]
    # CTs in series see one fault current. The one with the least load is the feeder's own.
    series = [bay for bay in rivals if is_same_fault_current(bay.currents, best.currents)]
    least_a = min(bay.currents.load for bay in series) * (1 + SETTINGS.same_fault_error)
    best = next(bay for bay in series if bay.currents.load <= least_a)
    if second := second_breaker(best, bays, notes):
        first, second = sorted((best.currents, second), key=lambda each: each.set.present)
        reasons[first.set] = reasons[second.set] = "they are one of the line's two breakers"
        return best._replace(currents=first, second_breaker=second)
    if line and (other := other_end(best, list(weights))):
        best = _this_end(best, other, overrides, notes)
    elif best.currents.fault_a:
        best = _facing_fault([best, *(b for b in rivals if b not in series)], overrides, notes)
    reasons[best.currents.set] = (
        "they are the only phase currents measured here"
        if len(bays) == 1
        else "they bear the line's name"
        if own
        else _why(best.currents, on_faulted_bus=bool(faults))
    )
    return best


def _this_end(one: Bay, other: Bay, overrides: Overrides, notes: Notes) -> Bay:
    """Of a line's two ends, the one with a plain name; else the first, as a device's own is."""
    near, far = sorted(
        (one, other), key=lambda bay: (not bay.currents.has_plain_name, bay.currents.set.present)
    )
    notes.reasons[far.currents.set] = "they seem to be the far end's"
    notes.doubts.append(
        f"channels {near.currents.set.numbers} and {far.currents.set.numbers} look like the two "
        f"ends of one line; the former are taken as this end's, and {overrides.entry('currents')} "
        "overrides that"
    )
    return near


def _named_as_the_line(bays: Sequence[Bay], line: Line, terminal: str) -> list[Bay]:
    """The bays that bear the line's name, or else that of the station which it leads to."""

    def named(*labels: str) -> list[Bay]:
        known = [label for label in labels if len(label) >= SETTINGS.shortest_name_letters]
        lines = [bay for bay in bays if names.may_be_line(bay.currents.label)]
        return [bay for bay in lines if any(mentions(bay.currents.label, name) for name in known)]

    ends = {end: named(end, *line.aliases.get(end, ())) for end in line.terminals}
    here = ends.pop(terminal, [])
    there = [bay for bay in bays if any(bay in found for found in ends.values())]
    # Where other sets bear this end's name alone, the names say where they are measured.
    leading_there = there if all(bay in there for bay in here) else []
    return (named(line.name) if len(line.name) > _UNNAMED_LINE_LETTERS else []) or leading_there


def _weight(bay: Bay, found: Candidates) -> float:
    """A bay's fault current, referred to the highest voltage and weighted by what confirms it."""
    currents = bay.currents
    share = SETTINGS.load_weight if currents.trip is None else SETTINGS.disturbed_share
    weight = max(currents.fault_a, share * currents.load)  # a weak end trips with no rise
    ratio = bay.voltages.level / max(v.level for v in found.voltages) if bay.voltages else 1.0
    if ratio < SETTINGS.line_level_pu[0]:
        weight *= ratio
    elif names.is_low_side(currents.label):
        weight *= SETTINGS.low_side_weight
    if currents.trip is not None:
        weight *= SETTINGS.interrupted_weight
    if bay.is_short_circuit:
        weight *= SETTINGS.short_circuit_weight
    return weight * _name_weight(currents)


def _name_weight(currents: Candidate) -> float:
    if names.is_other_plant(currents.label):
        return SETTINGS.other_plant_weight
    return SETTINGS.own_name_weight if currents.has_plain_name else 1.0


def _why(currents: Candidate, *, on_faulted_bus: bool) -> str:
    if on_faulted_bus:
        return "their bus shows a fault, and no other set on it carries more earth current"
    if not currents.fault_a:
        return "no set shows a fault, and they carry the most load or are switched off"
    cut = "" if currents.trip is None else ", and a breaker cuts it off"
    return f"they carry {_amperes(currents.fault_a)} of added current{cut}"


def _why_lighter(currents: Candidate, best: Candidate) -> str:
    if not currents.fault_a:
        return "they carry only load"
    if is_same_fault_current(currents, best):
        return "they carry the same fault current as the chosen set"
    if names.is_other_plant(currents.label):
        return "they are named after a reactor, a coupler or other plant"
    goes_on = ", and no breaker cuts it off" if best.trip and currents.trip is None else ""
    return f"they carry {_amperes(currents.fault_a)} of added current{goes_on}"


def _amperes(current_a: float) -> str:
    return f"{current_a:,.0f} A" if current_a >= 100 else f"{current_a:.2g} A"


def _bus_faults(best: Bay, found: Candidates, line: Line | None) -> dict[Candidate, float]:
    """The voltages that show a fault, with its size, unless the best bay's current explains it."""
    if best.is_short_circuit:
        return {}
    sets = [each.set for each in (*found.currents, *found.voltages)]
    faults = {
        each: size_pu
        for each in found.voltages
        if not (line and is_off_level(each, found, line))
        and (size_pu := bus_fault_pu(each, zero_sequence(each, sets)))
    }
    is_on_bus = best.voltages in faults and faults[best.voltages] > max(faults.values()) / 2
    return {} if is_on_bus and best.currents.fault_a and best.currents.trip is not None else faults


def _on_faulted_bus(
    bays: Sequence[Bay], faults: Mapping[Candidate, float], found: Candidates
) -> dict[Bay, float]:
    """The bays on the bus that shows the worst fault, each weighted by its earth current.

    An earth fault on an unearthed bus draws less current than a load that is switched elsewhere.
    """
    sets = [each.set for each in (*found.currents, *found.voltages)]
    worst = max(faults, key=faults.__getitem__)
    fault_cycle = int(zero_sequence(worst, sets).argmax())
    on_bus = [
        bay for bay in bays if bay.voltages and faults.get(bay.voltages, 0.0) > faults[worst] / 2
    ]
    on_bus = on_bus or [
        Bay(bay.currents, worst)
        for bay in bays
        if not (bay.voltages and bay.currents.likeness(bay.voltages) > bay.currents.likeness(worst))
    ]

    def weight(bay: Bay) -> float:
        earth_a = zero_sequence(bay.currents, sets)
        added_a = earth_a[fault_cycle] - earth_a.min()
        cut = 1.0 if bay.currents.trip is None else SETTINGS.interrupted_weight
        earth_weight = float(added_a) * cut * _name_weight(bay.currents)
        return earth_weight + SETTINGS.load_weight * _weight(bay, found)

    return {bay: weight(bay) for bay in on_bus}


def _facing_fault(rivals: list[Bay], overrides: Overrides, notes: Notes) -> Bay:
    """Of bays with like fault currents, the one whose current flows from the bus to the fault."""

    def is_forward(bay: Bay) -> bool:
        if bay.voltages is None:
            return False
        power = (bay.voltages.phasors * bay.currents.phasors.conj()).sum(axis=0)
        change = power[bay.currents.peak] - power[0]
        return bool(change.real + change.imag > 0)

    forward = [bay for bay in rivals if is_forward(bay)] or rivals
    forward = [bay for bay in forward if not is_reversed_copy(bay.currents, forward[0].currents)]
    for bay in rivals:
        if bay not in forward:
            notes.reasons[bay.currents.set] = "their fault current flows towards the bus"
    first = forward[0].currents
    is_fault = (
        forward[0].is_short_circuit or first.fault_a > SETTINGS.short_circuit_rise * first.load
    )
    if len(forward) > 1 and is_fault:
        numbers = sorted((bay.currents.set for bay in forward), key=lambda each: each.present)
        doubt = (
            f"{len(forward)} sets of phase currents (channels "
            f"{', '.join(each.numbers for each in numbers)}) and "
            f"{'both' if len(forward) == 2 else 'all'} see the fault"
        )
        entry = overrides.entry("currents")
        # Any of them gives the type and the times, but only the right one gives a distance.
        if overrides.line and first.trip is not None:
            raise InputError(overrides.record.source, f"{doubt}; choose one with {entry}")
        used = forward[0].currents.set.numbers
        notes.doubts.append(f"{doubt}; channels {used} are used, and {entry} overrides that")
    return forward[0]
