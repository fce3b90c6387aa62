"""The three criteria of a theft. Each gives its value, and its reasons in words."""

import math
from collections.abc import Sequence
from statistics import NormalDist, fmean

from faultcause.models.settings import SETTINGS
from faultcause.models.theft.history import LocationInterval, PastFault
from faultcause.models.theft.settings import TheftSettings
from faultcause.pipeline.core import Disconnect, Line, LineCheck, Resistance
from faultcause.pipeline.location import find_section, least_arc_v

Criterion = tuple[float, list[str]]
# Equally likely steps through a 90% interval: −1 and 1 are its bounds.
_STEPS = [
    NormalDist().inv_cdf((rank + 0.5) / 15) / NormalDist().inv_cdf(0.95) for rank in range(15)
]
_FOUND_ON_CLOSING = (
    "The fault was there when the line was closed, as forgotten earths are, and no trip from "
    "service is on record. So the lockout does not count."
)
_SQUARE_WAVE_RMS = 2 * math.sqrt(2) / math.pi  # of its fundamental, for a height of 1


def permanence(
    fault: PastFault, repeats: Sequence[PastFault], settings: TheftSettings
) -> Criterion:
    """P1: a fault that stays, or that keeps coming back to one place."""
    value, reasons = 0.0, []
    if fault.locked_out and fault.closed_onto:
        reasons.append(_FOUND_ON_CLOSING)
    elif fault.locked_out:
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


def cut_at_fault(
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


def metallic_contact(
    series: Sequence[PastFault], line: Line | None, settings: TheftSettings
) -> Criterion:
    """P3: a low resistance that no arc can explain, in the most metallic of a series of faults."""
    found: list[Criterion] = []
    subject = "The most metallic fault's resistance" if len(series) > 1 else "The fault resistance"
    for fault in series:
        value, reasons = _low_resistance(fault.resistance, subject, settings)
        is_metal, why = _rules_out_arc(fault, _least_arc_v(line, fault)) if line else (False, "")
        if is_metal and fault.secondary_arc:
            value *= 1 - settings.p3_arc_share
            why += " But a secondary arc followed, which metal does not leave."
        found.append((value if is_metal else 0.0, [*reasons, why] if reasons else []))
    return max(found, default=(0.0, []))


def _least_arc_v(line: Line, fault: PastFault) -> float:
    """An arc inside a cable is far shorter than one across an insulator."""
    section = find_section(line, fault.place.location, LineCheck()) if fault.place else None
    in_air_v = least_arc_v(line.nominal_kv)
    if section and section.cable_probability >= SETTINGS.maybe_cable_probability:
        return min(in_air_v, SETTINGS.least_cable_arc_v)
    return in_air_v


def _rules_out_arc(fault: PastFault, least_v: float) -> tuple[bool, str]:
    """Whether the fault's path surely took less voltage than the shortest arc would, and why.

    A flashover at high current measures well under 1 ohm too. So either the whole resistance must
    be below the arc's, or its part that the harmonics show to be an arc.
    """
    arc, resistance = fault.arc, fault.resistance
    if arc:
        margin_v = SETTINGS.arc_standard_errors * arc.noise_v
        if arc.value_v - margin_v > least_v:
            return False, "But the fault burned as an arc, which metal does not."
        # No arc is negative, so a reading far below zero shows how far off the fit is.
        most_v = max(arc.value_v + margin_v, -arc.value_v)
        is_near_none = arc.value_v < SETTINGS.most_metal_arc_share * least_v
        if is_near_none and most_v < least_v:
            shortest = f"the shortest arc here has {least_v:.0f} V"
            return True, f"Its arc voltage is under {most_v:.0f} V, and {shortest}."
    if resistance and fault.current_a:
        current_a = fault.current_a * (1 if resistance.all_ends else SETTINGS.unseen_infeed_ratio)
        arc_ohm = _SQUARE_WAVE_RMS * least_v / current_a
        if resistance.high_ohm + SETTINGS.resistance_bias_ohm < arc_ohm:
            return True, f"An arc at this voltage and current has {arc_ohm:.1f} ohm or more."
    return False, "But these records cannot tell that from a flashover, so it does not count."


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
    """Whether two faults were at about one place, within `settings.repeat_period_s`."""
    here, there = fault.place, earlier.place
    if here is None or there is None or here.terminal != there.terminal:
        return False
    if not (fault.tripped and earlier.tripped):  # the line's protection took it for another's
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
