"""The theft alarm: three criteria and the cause model, summed against a threshold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist, fmean
from typing import Literal

from faultcause.models.settings import SETTINGS
from faultcause.models.theft.history import History, LocationInterval, PastCut, PastFault
from faultcause.models.theft.settings import TheftSettings
from faultcause.pipeline.core import (
    Analysis,
    Disconnect,
    Line,
    LocatedTrip,
    Location,
    Resistance,
    along_leg,
)
from faultcause.pipeline.open_conductor import is_at_fault

AlarmStage = Literal["none", "suspected", "confirmed"]

Criterion = tuple[float, list[str]]
# Equally likely steps through a 90% interval: −1 and 1 are its bounds.
_STEPS = [
    NormalDist().inv_cdf((rank + 0.5) / 15) / NormalDist().inv_cdf(0.95) for rank in range(15)
]


@dataclass(frozen=True)
class Theft:
    """The theft sum and its verdict. The place is the cut's, or else the fault's."""

    p1: float
    p2: float
    p3: float
    network: float | None  # the model's probability of theft; None where it does not apply
    total: float
    threshold: float
    stage: AlarmStage
    reasons: tuple[str, ...] = ()
    terminal: str | None = None
    distance_km: float | None = None
    risk_zone: str | None = None

    @property
    def alarm(self) -> bool:
        return self.stage != "none"


def assess_theft(
    analysis: Analysis, network: float | None, history: History, settings: TheftSettings
) -> tuple[Theft, History]:
    """Weigh an incident, together with the faults before it, as a possible theft.

    Args:
        analysis: The incident.
        network: The model's probability of theft, or None to use the rules alone.
        history: Earlier faults and cuts, of this line and others.
        settings: The weights and limits.

    Returns:
        The sum for the most suspect fault, and the history with the incident added.
    """
    line = analysis.line
    name = line.name if line else None
    is_refuted = analysis.line_check.fits is False
    suspects: list[PastFault] = []
    for located in analysis.trips:
        fault = PastFault.of(located, name, network, is_refuted)
        if _is_external(located):
            history = history.without(fault)  # which one end alone may have taken for internal
        else:
            suspects.append(_new_or_returned(fault, history, settings))
            history = history.adding(suspects[-1])
    known = [past for past in history.faults if past.line == name]
    undated = [fault for fault in suspects if fault.time_ns is None]
    suspects = [past for past in known if any(_same(past, one) for one in suspects)] + undated
    known += undated

    test = analysis.cut_test
    if test and not suspects:
        # A test energisation on its own belongs to the last trip before it.
        before = [past for past in known if 0 <= past.age_s(test.time_ns) <= settings.cut_period_s]
        suspects = sorted(before, key=lambda past: past.time_ns or 0)[-1:]
    found = []
    if test and (cut := test.disconnect or test.possible_cut):
        found.append(PastCut(name, test.time_ns or 0, cut, is_proven=test.disconnect is not None))
        if test.time_ns is not None and not is_refuted:
            history = history.adding_cut(found[0])

    sums = []
    candidates: Sequence[PastFault | None] = suspects or [None]
    for suspect in candidates:
        cut = _cut_for(suspect, [*_cuts_after(suspect, history, settings), *found], line)
        theft = _sum(suspect, known, cut, settings)
        if is_refuted or (suspect and suspect.line_refuted):
            theft = _on_refuted_line(theft, settings)
        sums.append(_staged(theft, suspect, cut, line))
    return max(sums, key=lambda theft: (theft.alarm, theft.total)), history


def _is_external(located: LocatedTrip) -> bool:
    """By the location, or where there is none, by an end that saw the fault behind it."""
    if at := located.placement.location:
        return at.external
    return any(end.direction == "reverse" for end in located.trip.fault.measurements.values())


def _new_or_returned(fault: PastFault, history: History, settings: TheftSettings) -> PastFault:
    """The fault itself, or the earlier one that a breaker closed onto."""
    earlier = [
        past
        for past in history.faults
        if past.line == fault.line
        and SETTINGS.same_fault_s < past.age_s(fault.time_ns) <= settings.cut_period_s
    ]
    if not (fault.closed_onto and earlier):
        return fault
    last = max(earlier, key=lambda past: past.time_ns or 0)
    if last.age_s(fault.time_ns) > settings.reclose_period_s:
        return last
    return replace(last, locked_out=True, failed_recloses=max(last.failed_recloses, 1))


def _cuts_after(
    fault: PastFault | None, history: History, settings: TheftSettings
) -> list[PastCut]:
    return [
        past
        for past in history.cuts
        if fault and past.line == fault.line
        if 0 < fault.age_s(past.time_ns) <= settings.cut_period_s
    ]


def _cut_for(
    fault: PastFault | None, found: Sequence[PastCut], line: Line | None
) -> Disconnect | None:
    """The last cut that its test proved, or that the fault's location confirms."""
    at = None
    if fault and (place := fault.place):
        at = Location(place.terminal, "", place.distance_km, place.low_km, place.high_km)
    cuts = [one.cut for one in found if one.is_proven or (line and is_at_fault(one.cut, at, line))]
    return cuts[-1] if cuts else None


def _same(one: PastFault, other: PastFault) -> bool:
    return other.time_ns is not None and abs(one.age_s(other.time_ns)) <= SETTINGS.same_fault_s


def _sum(
    fault: PastFault | None,
    known: Sequence[PastFault],
    cut: Disconnect | None,
    settings: TheftSettings,
) -> Theft:
    """The criteria and their total, with no stage or place yet."""
    place, network = (fault.place, fault.network) if fault else (None, None)
    repeats = [
        past for past in known if fault and past is not fault and _is_repeat(fault, past, settings)
    ]
    p1, why1 = _permanence(fault, repeats, settings) if fault else (0.0, [])
    p2, why2 = _cut_at_fault(cut, place, settings)
    series = [fault, *(past for past in repeats if not past.line_refuted)] if fault else []
    p3, why3 = _metallic_contact(series, settings)
    reasons = why1 + why2 + why3
    if network is not None:
        reasons.append(f"The model gives theft a probability of {network:.0%}.")
    total = max(p1 + p2 + p3 + _model_term(network, settings), 0.0)
    return Theft(p1, p2, p3, network, total, settings.threshold, "none", tuple(reasons))


def _model_term(probability: float | None, settings: TheftSettings) -> float:
    if probability is None:
        return 0.0
    neutral = settings.network_neutral
    return settings.network_weight * (probability - neutral) / (probability + neutral)


def _on_refuted_line(theft: Theft, settings: TheftSettings) -> Theft:
    """Without all that rests on the line's data. The model reads resistance and place too."""
    total = max(theft.p1 + min(_model_term(theft.network, settings), 0.0), 0.0)
    reasons = [
        *theft.reasons,
        "The line file does not fit the records, so no cut and no low resistance counts, and the "
        "model cannot raise the total.",
    ]
    if theft.total >= theft.threshold or theft.p1 >= settings.p1_lockout:
        reasons.append("A theft is not ruled out: correct the line file and score again.")
    return replace(theft, p2=0.0, p3=0.0, total=total, reasons=tuple(reasons))


def _staged(
    theft: Theft, fault: PastFault | None, cut: Disconnect | None, line: Line | None
) -> Theft:
    """The sum with its place, and with its stage if the place may be in a risk zone."""
    place = LocationInterval.of_cut(cut) if cut and theft.p2 else fault.place if fault else None
    zone = _risk_zone(line, place) if line and place else None
    if place:
        theft = replace(
            theft, terminal=place.terminal, distance_km=place.distance_km, risk_zone=zone
        )
    if theft.total < theft.threshold:
        return theft
    if line is None or zone or not line.risk_zones:
        return replace(theft, stage="confirmed" if theft.p2 else "suspected")
    why = "the fault was not located, so it is not known to be in a risk zone"
    if place:
        interval = f"{max(place.low_km, 0):.1f} to {place.high_km:.1f} km from {place.terminal}"
        why = f"the place, {interval}, is in no risk zone"
    return replace(theft, reasons=(*theft.reasons, f"The total would raise the alarm, but {why}."))


def _risk_zone(line: Line, place: LocationInterval) -> str | None:
    """The first zone that the place's interval reaches into."""
    for zone in line.risk_zones:
        ends_km = [
            along_leg(line, place.terminal, zone.terminal, km)
            for km in (zone.start_km, zone.end_km)
        ]
        known_km = [km for km in ends_km if km is not None]
        if known_km and min(known_km) <= place.high_km and place.low_km <= max(known_km):
            return zone.name
    return None


def _permanence(
    fault: PastFault, repeats: Sequence[PastFault], settings: TheftSettings
) -> Criterion:
    """P1: a fault that stays, or that keeps coming back to one place."""
    value, reasons = 0.0, []
    if fault.locked_out:
        further = max(fault.failed_recloses - 1, 0)
        value += settings.p1_lockout + further * settings.p1_further_failed_reclose
        tries = f"{further + 1} recloses" if further else "a reclose"
        reasons.append(f"The line locked out after {tries} failed.")
    if fault.secondary_arc is False:
        value += settings.p1_no_secondary_arc
        when = "one of the dead times" if repeats else "the dead time"
        reasons.append(f"No secondary arc burned in {when}, so the contact was solid.")
    if repeats:
        value += len(repeats) * settings.p1_repeat
        minutes = max(abs(other.age_s(fault.time_ns)) for other in repeats) / 60
        reasons.append(f"{len(repeats) + 1} faults struck the same place in {minutes:.1f} minutes.")
    return min(value, settings.p1_max), reasons


def _cut_at_fault(
    cut: Disconnect | None, place: LocationInterval | None, settings: TheftSettings
) -> Criterion:
    """P2: falls in a straight line with the gap between a cut and the fault."""
    if cut is None:
        return 0.0, []
    phases = (
        f"Phase {cut.phases} is" if len(cut.phases) == 1 else f"Phases {', '.join(cut.phases)} are"
    )
    found = f"{phases} cut {cut.distance_km:.1f} km from {cut.terminal}"
    if place is None:
        return settings.p2_max, [f"{found}."]
    if place.terminal != cut.terminal:
        return 0.0, [f"{found}, on another leg than the fault."]
    at = LocationInterval.of_cut(cut)
    gap_km = max(place.low_km - at.high_km, at.low_km - place.high_km)
    value = settings.p2_max * _falling(gap_km, settings.p2_limit_km)
    return value, [f"{found}, {abs(cut.distance_km - place.distance_km):.1f} km from the fault."]


def _metallic_contact(series: Sequence[PastFault], settings: TheftSettings) -> Criterion:
    """P3: low resistance with no arc voltage, in the most metallic of a series of faults."""
    found: list[Criterion] = []
    subject = "The most metallic fault's resistance" if len(series) > 1 else "The fault resistance"
    for fault in series:
        value, reasons = _low_resistance(fault.resistance, subject, settings)
        if reasons and (seen := _arc_seen(fault)):
            value *= 1 - settings.p3_arc_share * seen
            reasons.append("But the fault burned as an arc, which metal does not.")
        found.append((value, reasons))
    return max(found, default=(0.0, []))


def _arc_seen(fault: PastFault) -> float:
    """From 0 where no arc shows above the noise, to 1 where one is clear."""
    if fault.secondary_arc or fault.arc is None:
        return float(bool(fault.secondary_arc))
    lost, clear = SETTINGS.no_arc_over_noise, SETTINGS.clear_arc_over_noise
    return 1 - _falling(fault.arc.value_v / fault.arc.noise_v - lost, clear - lost)


def _low_resistance(
    resistance: Resistance | None, subject: str, settings: TheftSettings
) -> Criterion:
    """Falls in a straight line with Rf, averaged over the values that Rf may have."""
    if resistance is None:
        return 0.0, []
    most, limit_ohm = settings.p3_max_one_end, settings.p3_limit_one_end_ohm
    if resistance.all_ends:
        most, limit_ohm = settings.p3_max_all_ends, settings.p3_limit_all_ends_ohm
    ohm, low, high = resistance.value_ohm, resistance.low_ohm, resistance.high_ohm
    possible_ohm = (ohm + step * (high - ohm if step > 0 else ohm - low) for step in _STEPS)
    value = most * fmean(_falling(each, limit_ohm) for each in possible_ohm)
    if ohm >= limit_ohm:
        return value, []
    return value, [f"{subject} is low: {ohm:.1f} ohm ({low:.1f} to {high:.1f})."]


def _falling(amount: float, limit: float) -> float:
    return min(max(1 - amount / limit, 0.0), 1.0)


def _is_repeat(fault: PastFault, earlier: PastFault, settings: TheftSettings) -> bool:
    """Whether two faults were at about one place, within `settings.repeat_period_s`."""
    here, there = fault.place, earlier.place
    if here is None or there is None or here.terminal != there.terminal:
        return False
    # With no end in common they may be one fault on two clocks.
    if earlier.closed_onto or not set(fault.ends) & set(earlier.ends):
        return False
    # Most of a location's error is the same each time, so the narrower interval allows enough.
    allowed_km = min(here.high_km - here.low_km, there.high_km - there.low_km) / 2
    if fault.line_refuted or earlier.line_refuted:
        allowed_km = 0.0  # their intervals were widened by doubt, which must not make a repeat
    near = abs(here.distance_km - there.distance_km) <= settings.repeat_within_km + allowed_km
    return near and abs(earlier.age_s(fault.time_ns)) <= settings.repeat_period_s
