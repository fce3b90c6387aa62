"""The best location that the records at hand allow."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from faultcause.pipeline.core import (
    Estimate,
    Fault,
    Line,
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
from faultcause.pipeline.location.alignment import on_one_clock
from faultcause.pipeline.location.balance import allowing_for_ratios
from faultcause.pipeline.location.fitness import fit_shots, has_loop
from faultcause.pipeline.location.fix import Fix
from faultcause.pipeline.location.from_all_ends import LONG_LINE, locate_from_all_ends
from faultcause.pipeline.location.from_one_end import (
    OneEnd,
    finite_estimates,
    locate_from_one_end,
    trace_methods,
)
from faultcause.pipeline.location.joining import EndsDisagreeError
from faultcause.pipeline.location.measurement import EndPhasors, Windows, measure, place_windows
from faultcause.pipeline.location.overreach import doubting_external
from faultcause.pipeline.location.some_ends import reconcile
from faultcause.pipeline.location.uncertainty import Interval

# A series capacitor cancels up to 70% of a line's reactance, and its varistor conducts in a fault.
SERIES_CAPACITOR_SHARE = 0.35


def locate(trip: Trip, line: Line, steady_s: tuple[float, float] | None = None) -> Placement:
    """Locate a trip's fault from all ends if they were measured, or else from the best one.

    `steady_s` overrides the interval that is measured, in seconds from inception.
    """
    # Windows with no current divide by zero; what is not finite is dropped further on.
    with np.errstate(all="ignore"):
        fix, warnings = _first_fault(trip.fault, line, steady_s)
        if fix and fix.distance_km is None and fix.estimates:
            fix, doubts = doubting_external(fix, tripped=trip.opened is not None)
            warnings += doubts
        if fix is None or fix.method != LONG_LINE:
            fix = _with_reclose(fix, trip, line)
    if fix is None:
        return Placement(warnings=warnings)
    # A failed reclose may have given what the first shot could not.
    warnings = tuple(each for each in warnings if not each.startswith("No location"))
    if line.series_compensated and fix.distance_km:
        margin_km = SERIES_CAPACITOR_SHARE * line.length_km
        wide = Interval.around(fix.distance_km.value, np.array(_bounds(fix)), margin_km)
        fix = replace(fix, distance_km=wide.within(0.0, route_km(fix.route)), resistance=None)
        warnings += ("Series capacitors are not modelled: the interval is wide and Rf unknown.",)
    return _placement(fix, line, warnings)


def _first_fault(
    fault: Fault, line: Line, steady_s: tuple[float, float] | None
) -> tuple[Fix | None, tuple[str, ...]]:
    shots, warnings = fit_shots(fault, line)
    if len(shots) == len(line.terminals):
        try:
            if fix := _from_all_ends(on_one_clock(shots), fault, line, steady_s):
                return fix, ()
        except EndsDisagreeError as error:
            warnings = (f"{error} The fault was located from one end.",)
    for name, shot in shots.items():
        if shot.direction == "reverse":
            behind = f"The fault is behind {name}, outside the line."
            return Fix("direction", leg(line, name), None, warnings=(behind,)), warnings
    fixes = [_from_one_end(name, shot, fault, line, steady_s) for name, shot in shots.items()]
    if any(fixes):
        return reconcile([fix for fix in fixes if fix], line), warnings
    if any(has_loop(shot, fault.fault_type) for shot in shots.values()):
        why = "the fault was not steady for a whole cycle"
        if steady_s:
            why = "the interval that was asked for holds less than a cycle of the record"
        warnings += (f"No location: {why}.",)
    elif shots:
        warnings += ("No location: from one end, an earth fault needs three CTs and three VTs.",)
    return None, warnings


def _from_all_ends(
    shots: Mapping[str, TerminalMeasurement],
    fault: Fault,
    line: Line,
    steady_s: tuple[float, float] | None,
) -> Fix | None:
    windows = place_windows(shots, steady_s)
    if windows is None or any(shot.switch_on_to_fault for shot in shots.values()):
        return None
    ends = {name: measure(line, shot, fault.fault_type, windows) for name, shot in shots.items()}
    saturated = [name for name, shot in shots.items() if shot.saturated]
    by_earth = fault.fault_type.endswith("G") and all(has_loop(s, "AG") for s in shots.values())

    def located(ends: Mapping[str, EndPhasors]) -> Fix:
        return locate_from_all_ends(
            line, ends, fault.fault_type, windows, saturated, bool(steady_s), by_earth
        )

    fix = located(ends)
    # What passes for load before a slow onset may hold the fault's own draw already.
    if not any(shot.gradual for shot in shots.values()):
        fix = allowing_for_ratios(fix, ends, located)
    if fix.steady_s is None:
        return replace(fix, warnings=("The current flows through: the fault is outside the line.",))
    if not all(has_loop(shot, fault.fault_type) for shot in shots.values()):
        unknown = "The fault resistance needs three CTs and three VTs at every end."
        return replace(fix, resistance=None, warnings=(*fix.warnings, unknown))
    start = fix.route[0].start
    beside = _one_end_estimates(ends[start], shots[start], fault, fix, windows, line)
    return replace(fix, estimates=fix.estimates + beside)


def _one_end_estimates(
    end: EndPhasors, shot: TerminalMeasurement, fault: Fault, fix: Fix, windows: Windows, line: Line
) -> tuple[Estimate, ...]:
    """What the route's first end would have said alone, over the same interval."""
    assert fix.steady_s is not None
    first, last = np.searchsorted(
        windows.starts_s, [fix.steady_s[0] - 1e-9, fix.steady_s[1] - windows.length_s + 1e-9]
    )
    traces, _ = trace_methods(OneEnd(end, fault.fault_type, fix.route, windows, shot), line)
    return finite_estimates(traces, windows, windows.settled_part(slice(first, last)))


def _from_one_end(
    name: str,
    shot: TerminalMeasurement,
    fault: Fault,
    line: Line,
    steady_s: tuple[float, float] | None,
) -> Fix | None:
    windows = place_windows({name: shot}, steady_s)
    if windows is None or not has_loop(shot, fault.fault_type):
        return None
    path = longest_route(line, name)
    view = OneEnd(
        measure(line, shot, fault.fault_type, windows), fault.fault_type, path, windows, shot
    )
    return locate_from_one_end(view, line, bool(steady_s))


def _with_reclose(fix: Fix | None, trip: Trip, line: Line) -> Fix | None:
    """Prefer the shot onto the dead line, which has no remote infeed, if it fits the first."""
    phases = set(faulted_phases(trip.fault.fault_type))
    shots = [
        (name, shot, fault)
        for fault in trip.refaults
        if fault.fault_type != "none" and phases & set(faulted_phases(fault.fault_type))
        for name, shot in fit_shots(fault, line)[0].items()
        if shot.switch_on_to_fault and (fix is None or name == fix.route[0].start)
    ]
    again = _from_one_end(*shots[0], line, None) if shots else None
    again = again and reconcile([again], line)
    if again is None or again.distance_km is None:
        return fix
    if fix is None:
        return replace(again, resistance=None, steady_s=None)
    if fix.distance_km is None:
        return fix
    # Its trace counts from another inception, so it cannot be drawn with the others.
    shot = Estimate("dead-line", again.distance_km.value, again.estimates[-1].spread_km)
    fix = replace(fix, estimates=(*fix.estimates, shot))
    low_km, high_km = _bounds(fix)
    if low_km <= again.distance_km.value <= high_km and again.width_km < fix.width_km / 2:
        return replace(fix, method="dead-line", distance_km=again.distance_km)
    return fix


def _bounds(fix: Fix) -> tuple[float, float]:
    assert fix.distance_km is not None
    return fix.distance_km.low, fix.distance_km.high


def _placement(fix: Fix, line: Line, warnings: tuple[str, ...]) -> Placement:
    """The fix counted from the terminal that results count from."""
    path, distance = fix.route, fix.distance_km
    terminal = path[0].start
    # From one end of a tee, the route beyond the tap is only a guess.
    if len(line.terminals) == 2 or (distance and fix.method == LONG_LINE):
        terminal, _ = as_reported(line, terminal, path[-1].end, distance.value if distance else 0)
    estimates = fix.estimates
    if terminal != path[0].start:
        distance, estimates = _from_far_end(path, distance, estimates)
    if distance is None:
        location = Location(terminal, fix.method, None, None, None, external=True)
    else:
        location = Location(terminal, fix.method, distance.value, distance.low, distance.high)
    return Placement(location, estimates, fix.resistance, fix.steady_s, warnings + fix.warnings)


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
