"""The best location that the records at hand allow."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from faultcause.pipeline._findings import Estimate, Location, Placement
from faultcause.pipeline._incident import Fault, Shot, Trip, faulted_phases
from faultcause.pipeline._line import Line
from faultcause.pipeline._location.alignment import on_one_clock
from faultcause.pipeline._location.fix import Fix
from faultcause.pipeline._location.from_all_ends import EndsDisagreeError, locate_from_all_ends
from faultcause.pipeline._location.from_one_end import (
    OneEnd,
    finite_estimates,
    locate_from_one_end,
    trace_methods,
)
from faultcause.pipeline._location.measurement import EndPhasors, Windows, measure, place_windows
from faultcause.pipeline._location.uncertainty import Interval
from faultcause.pipeline._topology import Route, as_reported, leg, longest_route, route_km

# A series capacitor cancels up to 70% of a line's reactance, and its varistor conducts in a fault.
SERIES_CAPACITOR_SHARE = 0.35
PLAUSIBLE_VOLTAGE = (0.7, 1.3)  # per unit; no line is run outside this


def locate(trip: Trip, line: Line, steady_s: tuple[float, float] | None = None) -> Placement:
    """Locate a trip's fault from all ends if they were measured, or else from the best one.

    `steady_s` overrides the interval that is measured, in seconds from inception.
    """
    # Windows with no current divide by zero; what is not finite is dropped further on.
    with np.errstate(all="ignore"):
        fix, warnings = _first_fault(trip.fault, line, steady_s)
        if fix is None or not (fix.resistance and fix.resistance.all_ends):
            fix = _with_reclose(fix, trip, line)
    if fix is None:
        return Placement(warnings=warnings)
    if line.series_compensated and fix.distance_km:
        margin_km = SERIES_CAPACITOR_SHARE * line.length_km
        wide = Interval.around(fix.distance_km.value, np.array(_bounds(fix)), margin_km)
        fix = replace(fix, distance_km=wide.within(0.0, route_km(fix.route)), resistance=None)
        warnings += ("Series capacitors are not modelled: the interval is wide and Rf unknown.",)
    return _placement(fix, line, warnings)


def _first_fault(
    fault: Fault, line: Line, steady_s: tuple[float, float] | None
) -> tuple[Fix | None, tuple[str, ...]]:
    shots = _usable(fault, line)
    if not shots:
        return None, ("No location: no record of the fault holds voltages.",)
    misscaled = _misscaled(shots, line)
    shots = {name: shot for name, shot in shots.items() if name not in misscaled}
    warnings = tuple(misscaled.values())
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
    found = sorted(filter(None, fixes), key=_width_km)
    if not found:
        short = ("No location: the fault was not steady for a whole cycle.",)
        return None, warnings + (short if shots else ())
    return _with_other_end(*found) if len(found) == len(line.terminals) == 2 else found[0], warnings


def _misscaled(shots: Mapping[str, Shot], line: Line) -> dict[str, str]:
    """A warning for each end whose voltage before the fault is not this line's."""
    warnings = {}
    for name, shot in shots.items():
        waveforms = shot.waveforms
        if shot.prefault_until_s is None or shot.onto_dead_line or waveforms.voltages_v is None:
            continue
        until_s = shot.prefault_until_s
        cycle = slice(waveforms.index(until_s - waveforms.cycle_s), waveforms.index(until_s))
        kv = float(np.sqrt(3 * np.mean(waveforms.voltages_v[:, cycle] ** 2))) / 1e3
        if not PLAUSIBLE_VOLTAGE[0] < kv / line.nominal_kv < PLAUSIBLE_VOLTAGE[1]:
            warnings[name] = (
                f"{name} was left out of the location: it measured {kv:.4g} kV on a "
                f"{line.nominal_kv:g} kV line. Check nominal_kv, or set voltage_scale and "
                f"current_scale under [channels.{name}]."
            )
    return warnings


def _with_other_end(best: Fix, other: Fix) -> Fix:
    """Where two ends could not be joined and their answers are apart, either may be right."""
    if best.distance_km is None or other.distance_km is None:
        return best
    here, there = best.distance_km, other.distance_km.mirrored(route_km(best.route))
    if there.low <= here.high and here.low <= there.high:
        return best
    spanning = Interval(here.value, min(here.low, there.low), max(here.high, there.high))
    conflict = "The two ends put the fault in different places; the interval spans both."
    return replace(best, distance_km=spanning, resistance=None, warnings=(conflict,))


def _usable(fault: Fault, line: Line) -> dict[str, Shot]:
    return {
        name: fault.shots[name]
        for name in line.terminals
        if name in fault.shots and fault.shots[name].waveforms.voltages_v is not None
    }


def _from_all_ends(
    shots: Mapping[str, Shot], fault: Fault, line: Line, steady_s: tuple[float, float] | None
) -> Fix | None:
    windows = place_windows(shots, steady_s)
    if windows is None or any(shot.onto_dead_line for shot in shots.values()):
        return None
    ends = {name: measure(name, shot, fault.fault_type, windows) for name, shot in shots.items()}
    saturated = [name for name, shot in shots.items() if shot.saturated]
    fix = locate_from_all_ends(line, ends, fault.fault_type, windows, saturated, bool(steady_s))
    if fix.steady_s is None:
        return replace(fix, warnings=("The current flows through: the fault is outside the line.",))
    start = fix.route[0].start
    beside = _one_end_estimates(ends[start], shots[start], fault, fix, windows, line)
    return replace(fix, estimates=fix.estimates + beside)


def _one_end_estimates(
    end: EndPhasors, shot: Shot, fault: Fault, fix: Fix, windows: Windows, line: Line
) -> tuple[Estimate, ...]:
    """What the route's first end would have said alone, over the same interval."""
    assert fix.steady_s is not None
    first, last = np.searchsorted(
        windows.starts_s, [fix.steady_s[0] - 1e-9, fix.steady_s[1] - windows.length_s + 1e-9]
    )
    traces, _ = trace_methods(OneEnd(end, fault.fault_type, fix.route, windows, shot), line)
    return finite_estimates(traces, windows, slice(first, last))


def _from_one_end(
    name: str, shot: Shot, fault: Fault, line: Line, steady_s: tuple[float, float] | None
) -> Fix | None:
    windows = place_windows({name: shot}, steady_s)
    if windows is None:
        return None
    path = longest_route(line, name)
    view = OneEnd(
        measure(name, shot, fault.fault_type, windows), fault.fault_type, path, windows, shot
    )
    fix = locate_from_one_end(view, line, bool(steady_s))
    return _past_tap(fix, line) if fix and len(line.terminals) > 2 else fix


def _past_tap(fix: Fix, line: Line) -> Fix:
    """Beyond a tap the leg is unknown, and the other legs' infeed makes the fault look further."""
    start = fix.route[0].start
    own = leg(line, start)
    tap_km, end_km = route_km(own), route_km(fix.route)
    seen = fix.distance_km
    if seen is None and fix.estimates[-1].distance_km > end_km:
        seen = Interval(end_km, end_km, end_km)
    if seen is None or seen.high <= tap_km:
        return fix
    low_km = min(seen.low, tap_km)
    value_km = seen.value if seen.value <= tap_km else (seen.value + tap_km) / 2
    unsure = (
        f"From {start} alone the fault may lie beyond {own[-1].end}, on any of the other legs; "
        "records from every end would settle it."
    )
    return replace(
        fix,
        distance_km=Interval(value_km, low_km, seen.high),
        resistance=fix.resistance if seen.value <= tap_km else None,
        warnings=(unsure,),
    )


def _with_reclose(fix: Fix | None, trip: Trip, line: Line) -> Fix | None:
    """Prefer the shot onto the dead line, which has no remote infeed, if it fits the first."""
    phases = set(faulted_phases(trip.fault.fault_type))
    shots = [
        (name, shot, fault)
        for fault in trip.refaults
        if fault.fault_type != "none" and phases & set(faulted_phases(fault.fault_type))
        for name, shot in _usable(fault, line).items()
        if shot.onto_dead_line and (fix is None or name == fix.route[0].start)
    ]
    again = _from_one_end(*shots[0], line, None) if shots else None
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
    if low_km <= again.distance_km.value <= high_km and _width_km(again) < _width_km(fix) / 2:
        return replace(fix, method="dead-line", distance_km=again.distance_km)
    return fix


def _bounds(fix: Fix) -> tuple[float, float]:
    assert fix.distance_km is not None
    return fix.distance_km.low, fix.distance_km.high


def _width_km(fix: Fix) -> float:
    return fix.distance_km.width if fix.distance_km else float("inf")


def _placement(fix: Fix, line: Line, warnings: tuple[str, ...]) -> Placement:
    """The fix counted from the terminal that results count from."""
    path, distance = fix.route, fix.distance_km
    terminal = path[0].start
    all_ends = fix.resistance is not None and fix.resistance.all_ends
    # From one end of a tee, the route beyond the tap is only a guess.
    if len(line.terminals) == 2 or (distance and all_ends and fix.method != "dead-line"):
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
