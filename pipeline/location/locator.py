"""Choosing the best location that the records allow, and reconciling those that differ."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from faultcause.pipeline.core import (
    Z_90,
    Estimate,
    Fault,
    Line,
    LineCheck,
    Location,
    Placement,
    Route,
    TerminalMeasurement,
    Trip,
    as_reported,
    faulted_phases,
    leg,
    longest_route,
    route_km,
)
from faultcause.pipeline.dsp import median
from faultcause.pipeline.location.alignment import EndsDisagreeError, on_one_clock
from faultcause.pipeline.location.line_check import check_by_sum
from faultcause.pipeline.location.measurement import (
    has_loop,
    measure,
    place_windows,
    usable_measurements,
)
from faultcause.pipeline.location.multi_ended import (
    LONG_LINE,
    locate_multi_ended,
)
from faultcause.pipeline.location.settings import SETTINGS
from faultcause.pipeline.location.single_ended import locate_single_ended, may_be_ahead
from faultcause.pipeline.location.traces import LocalEnd
from faultcause.pipeline.location.uncertainty import Interval, RouteLocation


def locate(trip: Trip, line: Line, steady_s: tuple[float, float] | None = None) -> Placement:
    """Locate a trip's fault from all terminals if all were recorded, or else from the best one.

    Args:
        trip: The fault and its failed recloses.
        line: The line that it was recorded on.
        steady_s: Overrides the interval that is measured, in seconds from inception.

    Returns:
        The location in km and the resistance in ohms, or warnings that say why there are none.
    """
    # Windows with no current divide by zero; what is not finite is dropped further on.
    with np.errstate(all="ignore"):
        result, warnings = _first_fault(trip.fault, line, steady_s)
        check = result.line_check if result else LineCheck()
        if result and result.distance_km is None and result.estimates:
            result, doubts = _confirm_external(result, tripped=trip.opened is not None)
            warnings += doubts
        elif result and _is_cleared_elsewhere(result, trip, line):
            others = "The fault is at or beyond an end of the line, and other breakers cleared it."
            result = result._replace(distance_km=None, resistance=None, warnings=(others,))
        if result is None or result.method != LONG_LINE:
            result = _with_reclose(result, trip, line)
    if result is None:
        return Placement(warnings=warnings, line_check=check)
    # A failed reclose may have given what the first shot could not.
    warnings = tuple(each for each in warnings if not each.startswith("No location"))
    return _placement(result, line, warnings)


def _first_fault(
    fault: Fault, line: Line, steady_s: tuple[float, float] | None
) -> tuple[RouteLocation | None, tuple[str, ...]]:
    measurements, warnings = usable_measurements(fault, line)
    if len(measurements) == len(line.terminals):
        try:
            if result := _multi_ended(on_one_clock(measurements), fault, line, steady_s):
                return result, ()
        except EndsDisagreeError as error:
            warnings = (f"{error} The fault was located from one end.",)
    ends = {
        name: _local_end(name, one, fault, line, steady_s) for name, one in measurements.items()
    }
    found = {n: locate_single_ended(end, line, bool(steady_s)) for n, end in ends.items() if end}
    for name in (name for name, one in measurements.items() if one.direction == "reverse"):
        ahead = found.get(name) if may_be_ahead(ends[name], line) else None
        is_clear = ahead and ahead.share_on_line > 0.5
        if not (is_clear and ahead and ahead.distance_km and ahead.distance_km.low > 0):
            behind = f"The fault is behind {name}, outside the line."
            return RouteLocation("direction", leg(line, name), None, warnings=(behind,)), warnings
        warnings += (
            f"The fault looks reverse from {name}, but fits one on the line with a series "
            "capacitor behind that end; it may also be outside the line.",
        )
    if results := [result for result in found.values() if result]:
        result = _reconcile(results, line)
        is_forward = all(one.direction == "forward" for one in measurements.values())
        if len(results) == len(line.terminals) == 2 and is_forward and not warnings:
            apparent_km = [[each.distance_km for each in one.estimates] for one in results]
            result = result._replace(line_check=check_by_sum(line, apparent_km))
        return result, warnings
    if any(has_loop(measurement, fault.fault_type) for measurement in measurements.values()):
        why = "the fault was not steady for a whole cycle"
        if steady_s:
            why = "the interval that was asked for holds less than a cycle of the record"
        warnings += (f"No location: {why}.",)
    elif measurements:
        warnings += ("No location: from one end, an earth fault needs three CTs and three VTs.",)
    return None, warnings


def _multi_ended(
    measurements: Mapping[str, TerminalMeasurement],
    fault: Fault,
    line: Line,
    steady_s: tuple[float, float] | None,
) -> RouteLocation | None:
    windows = place_windows(measurements, steady_s)
    if windows is None or any(
        measurement.switch_on_to_fault for measurement in measurements.values()
    ):
        return None
    return locate_multi_ended(line, measurements, fault.fault_type, windows, bool(steady_s))


def _local_end(
    name: str,
    measurement: TerminalMeasurement,
    fault: Fault,
    line: Line,
    steady_s: tuple[float, float] | None,
) -> LocalEnd | None:
    windows = place_windows({name: measurement}, steady_s)
    if windows is None or not has_loop(measurement, fault.fault_type):
        return None
    phasors = measure(line, measurement, fault.fault_type, windows)
    return LocalEnd(phasors, fault.fault_type, longest_route(line, name), windows, measurement)


def _with_reclose(result: RouteLocation | None, trip: Trip, line: Line) -> RouteLocation | None:
    """Prefer the shot onto the dead line, which has no remote infeed, if it fits the first."""
    phases = set(faulted_phases(trip.fault.fault_type))
    recloses = [
        (name, measurement, fault)
        for fault in trip.refaults
        if fault.fault_type != "none" and phases & set(faulted_phases(fault.fault_type))
        for name, measurement in usable_measurements(fault, line)[0].items()
        if measurement.switch_on_to_fault and (result is None or name == result.route[0].start)
    ]
    end = _local_end(*recloses[0], line, None) if recloses else None
    again = locate_single_ended(end, line, whole_interval=False) if end else None
    again = again and _reconcile([again], line)
    if again is None or again.distance_km is None:
        return result
    if result is None:
        return again._replace(resistance=None, steady_s=None)
    if result.distance_km is None:
        return result
    # Its trace counts from another inception, so it cannot be drawn with the others.
    reclose = Estimate("dead-line", again.distance_km.value, again.estimates[-1].spread_km)
    result = result._replace(estimates=(*result.estimates, reclose))
    low_km, high_km = _bounds(result)
    if low_km <= again.distance_km.value <= high_km and again.width_km < result.width_km / 2:
        return result._replace(method="dead-line", distance_km=again.distance_km)
    return result


def _bounds(result: RouteLocation) -> tuple[float, float]:
    assert result.distance_km is not None
    return result.distance_km.low, result.distance_km.high


def _placement(result: RouteLocation, line: Line, warnings: tuple[str, ...]) -> Placement:
    """The location counted from the terminal that results count from."""
    path, distance = result.route, result.distance_km
    terminal = path[0].start
    # From one end of a tee, the route beyond the tap is only a guess.
    if len(line.terminals) == 2 or (distance and result.method == LONG_LINE):
        terminal, _ = as_reported(line, terminal, path[-1].end, distance.value if distance else 0)
    estimates = tuple(
        replace(each, distance_km=distance.value)
        if distance and each.method == result.method
        else each
        for each in result.estimates
    )
    if distance and result.method not in {each.method for each in estimates}:
        estimates += (Estimate(result.method, distance.value, result.width_km / (2 * Z_90)),)
    if terminal != path[0].start:
        distance, estimates = _from_far_end(path, distance, estimates)
    if distance is None:
        location = Location(terminal, result.method, None, None, None, external=True)
    else:
        location = Location(terminal, result.method, distance.value, distance.low, distance.high)
    return Placement(
        location,
        estimates,
        result.resistance,
        result.steady_s,
        warnings + result.warnings,
        result.line_check,
    )


def _from_far_end(
    path: Route, distance: Interval | None, estimates: tuple[Estimate, ...]
) -> tuple[Interval | None, tuple[Estimate, ...]]:
    end_km = route_km(path)
    return (
        distance and distance.mirrored(end_km),
        tuple(
            replace(each, distance_km=end_km - each.distance_km, trace_km=end_km - each.trace_km)
            for each in estimates
        ),
    )


def _is_cleared_elsewhere(result: RouteLocation, trip: Trip, line: Line) -> bool:
    """Whether a fault that may be off the line ended while the line went on carrying its load.

    A vague location proves nothing, and a cable's fault can clear itself within a few cycles.
    """
    length_km = route_km(result.route)
    is_doubtful = result.share_on_line < SETTINGS.sure_share_on_line
    if (
        not is_doubtful
        or trip.opened
        or result.width_km > SETTINGS.max_usable_interval_pu * length_km
    ):
        return False
    has_cable = any(one.kind == "cable" for one in line.segments)
    shortest, longest = SETTINGS.cleared_cycles
    return max(
        shortest, has_cable * SETTINGS.cable_burst_cycles
    ) < trip.fault.cycles < longest and all(
        one.loaded
        and not one.gradual
        and one.end_s + shortest / one.frequency_hz < one.waveforms.duration_s
        for one in trip.fault.measurements.values()
    )


def _confirm_external(
    result: RouteLocation, tripped: bool
) -> tuple[RouteLocation | None, tuple[str, ...]]:
    """External only if all methods agree and the line did not trip: a weak source overreaches."""
    length_km, start = route_km(result.route), result.route[0].start
    beyond = np.array([each.distance_km / length_km - 1 for each in result.estimates])
    if min(beyond) > 0 and not tripped:
        return result, ()
    settle = "a record from the other end would settle it."
    if (
        min(beyond) > -SETTINGS.min_overreach_width_pu
        and 0 < median(beyond) < SETTINGS.max_overreach_pu
    ):
        low_km = length_km * (1 - max(2 * median(beyond), SETTINGS.min_overreach_width_pu))
        near_the_end = result._replace(distance_km=Interval(length_km, low_km, length_km))
        return near_the_end, (f"From {start} the fault seems just beyond the far end; {settle}",)
    why = "yet the line tripped" if tripped else "but the methods disagree"
    return None, (
        f"No location: from {start} the fault seems to be off the line, {why}. The source there "
        f"may be too weak to measure by; {settle}",
    )


def _reconcile(results: Sequence[RouteLocation], line: Line) -> RouteLocation:
    """The narrowest single-ended location, widened where a tap or another end casts doubt."""
    ranked = sorted(results, key=lambda result: result.width_km)
    if len(line.terminals) == 2:
        return _with_other_end(*ranked) if len(ranked) == 2 else ranked[0]
    on_own_leg = [result for result in ranked if _beyond_tap_km(result, line) <= 0]
    if on_own_leg:
        return _past_tap(on_own_leg[0], line)
    unrecorded = set(line.terminals) - {result.route[0].start for result in results}
    if len(unrecorded) == 1:
        return _on_unrecorded_leg(ranked, unrecorded.pop(), line)
    return _past_tap(ranked[0], line)


def _with_other_end(best: RouteLocation, other: RouteLocation) -> RouteLocation:
    """Where the two answers are apart, either may be the right one."""
    if best.distance_km is None or other.distance_km is None:
        return best
    here, there = best.distance_km, other.distance_km.mirrored(route_km(best.route))
    if there.low <= here.high and here.low <= there.high:
        return best
    spanning = Interval(here.value, min(here.low, there.low), max(here.high, there.high))
    conflict = "The two ends put the fault in different places; the interval spans both."
    return best._replace(distance_km=spanning, resistance=None, warnings=(conflict,))


def _apparent_km(result: RouteLocation) -> float:
    return result.distance_km.value if result.distance_km else result.estimates[-1].distance_km


def _beyond_tap_km(result: RouteLocation, line: Line) -> float:
    return _apparent_km(result) - route_km(leg(line, result.route[0].start))


def _past_tap(result: RouteLocation, line: Line) -> RouteLocation:
    """Beyond a tap the leg is unknown, and the other legs' infeed makes the fault look further."""
    start = result.route[0].start
    own = leg(line, start)
    tap_km, end_km = route_km(own), route_km(result.route)
    seen = result.distance_km
    if seen is None and _apparent_km(result) > end_km:
        seen = Interval(end_km, end_km, end_km)
    if seen is None or seen.high <= tap_km:
        return result
    unsure = (
        f"From {start} alone the fault may lie beyond {own[-1].end}, on any of the other legs; "
        "records from every end would settle it."
    )
    if seen.value <= tap_km:
        return result._replace(warnings=(unsure,))
    beyond = Interval((seen.value + tap_km) / 2, min(seen.low, tap_km), seen.high)
    return result._replace(distance_km=beyond, resistance=None, warnings=(unsure,))


def _on_unrecorded_leg(
    results: Sequence[RouteLocation], terminal: str, line: Line
) -> RouteLocation:
    """Every measured end sees the fault past its own leg, so it is on the one that is left."""
    own = leg(line, terminal)
    leg_km = route_km(own)
    # An end sees the distance past the tap divided by its share of the current; shares sum to 1.
    from_tap_km = 1 / sum(1 / _beyond_tap_km(result, line) for result in results)
    distance = Interval(max(leg_km - from_tap_km, 0.0), 0.0, leg_km)
    only = f"Only the other ends saw the fault; a record from {terminal} would narrow the interval."
    return RouteLocation(
        "other-legs", own, distance, steady_s=results[0].steady_s, warnings=(only,)
    )


def cross_checked(phasors: Placement, waves: Placement) -> Placement:
    """The narrower answer if they agree; if not, the phasors', with an interval that spans both.

    A wave locator that picks the wrong front can be off by any amount, while phasors err by little.

    Args:
        phasors: A fault's location from the power frequency.
        waves: The same fault's location from travelling waves.
    """
    slow, fast = phasors.location, waves.location
    joined = replace(phasors, warnings=phasors.warnings + waves.warnings)
    if waves.line_check.fits is False or (
        phasors.line_check.fits is None and waves.line_check.fits
    ):
        joined = replace(joined, line_check=waves.line_check)
    if fast is None:
        return joined
    if slow is None:
        return replace(joined, location=fast, estimates=waves.estimates)
    slow_km, fast_km = _bounds_km(slow), _bounds_km(fast)
    if slow_km is None or fast_km is None or slow.terminal != fast.terminal:
        both_external = slow.external and fast.external
        return joined if both_external else _disagreeing(joined, fast)

    joined = replace(joined, estimates=waves.estimates + phasors.estimates)
    slow_width_km, fast_width_km = (high - low for low, high in (slow_km, fast_km))
    gap_km = max(fast_km[0] - slow_km[1], slow_km[0] - fast_km[1])
    # One 90% interval in ten misses, but by less than its own half-width.
    if gap_km <= slow_width_km / 2:
        return replace(joined, location=fast if fast_width_km < slow_width_km else slow)
    spanning = replace(slow, low_km=min(*slow_km, *fast_km), high_km=max(*slow_km, *fast_km))
    return _disagreeing(replace(joined, location=spanning), fast)


def _bounds_km(location: Location) -> tuple[float, float] | None:
    if location.low_km is None or location.high_km is None:
        return None
    return location.low_km, location.high_km


def _disagreeing(placement: Placement, waves: Location) -> Placement:
    where = "outside the line"
    if waves.distance_km is not None:
        where = f"{waves.distance_km:.2f} km from {waves.terminal}"
    warning = f"Travelling waves put the fault {where}, which the phasors do not bear out."
    return replace(placement, warnings=(*placement.warnings, warning))
