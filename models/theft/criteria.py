"""The three criteria of the theft sum. Each gives its value and its reasons in words."""

from collections.abc import Sequence
from statistics import NormalDist, fmean

from faultcause.models.theft.history import PastFault, Place
from faultcause.models.theft.settings import TheftSettings
from faultcause.pipeline.core import Disconnect, Resistance

Criterion = tuple[float, list[str]]

ARC_OVER_NOISE = (0.7, 2.0)  # metal stays under the first nine times in ten, in simulation

# Equally likely steps through a 90% interval: −1 and 1 are its bounds.
_STEPS = [
    NormalDist().inv_cdf((rank + 0.5) / 15) / NormalDist().inv_cdf(0.95) for rank in range(15)
]


def permanence(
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


def cut_at_fault(cut: Disconnect | None, place: Place | None, settings: TheftSettings) -> Criterion:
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
    at = Place.of_cut(cut)
    gap_km = max(place.low_km - at.high_km, at.low_km - place.high_km)
    value = settings.p2_max * _falling(gap_km, settings.p2_limit_km)
    return value, [f"{found}, {abs(cut.distance_km - place.distance_km):.1f} km from the fault."]


def metallic_contact(series: Sequence[PastFault], settings: TheftSettings) -> Criterion:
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
    """From 0 where no arc shows above the noise, to 1 where one stands clear."""
    if fault.secondary_arc or fault.arc is None:
        return float(bool(fault.secondary_arc))
    lost, clear = ARC_OVER_NOISE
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


def is_repeat(fault: PastFault, earlier: PastFault, settings: TheftSettings) -> bool:
    """Whether two faults were at about one place, inside the set period."""
    here, there = fault.place, earlier.place
    if here is None or there is None or here.terminal != there.terminal:
        return False
    # With no end in common they may be one fault on two clocks.
    if earlier.closed_onto or not set(fault.ends) & set(earlier.ends):
        return False
    # Most of a location's error is the same each time, so the narrower interval allows enough.
    allowed_km = min(here.high_km - here.low_km, there.high_km - there.low_km) / 2
    near = abs(here.distance_km - there.distance_km) <= settings.repeat_within_km + allowed_km
    return near and abs(earlier.age_s(fault.time_ns)) <= settings.repeat_period_s
