"""One answer from ends that had to be taken one by one."""

from collections.abc import Sequence
from dataclasses import replace

from faultcause.pipeline.core import Line, leg, route_km
from faultcause.pipeline.location.fix import Fix
from faultcause.pipeline.location.uncertainty import Interval


def reconcile(fixes: Sequence[Fix], line: Line) -> Fix:
    """The narrowest fix, as far as the line's shape and the other ends let it stand."""
    ranked = sorted(fixes, key=lambda fix: fix.width_km)
    if len(line.terminals) == 2:
        return _with_other_end(*ranked) if len(ranked) == 2 else ranked[0]
    on_own_leg = [fix for fix in ranked if _beyond_tap_km(fix, line) <= 0]
    if on_own_leg:
        return _past_tap(on_own_leg[0], line)
    unseen = set(line.terminals) - {fix.route[0].start for fix in fixes}
    if len(unseen) == 1:
        return _on_unseen_leg(ranked, unseen.pop(), line)
    return _past_tap(ranked[0], line)


def _with_other_end(best: Fix, other: Fix) -> Fix:
    """Where the two answers are apart, either may be the right one."""
    if best.distance_km is None or other.distance_km is None:
        return best
    here, there = best.distance_km, other.distance_km.mirrored(route_km(best.route))
    if there.low <= here.high and here.low <= there.high:
        return best
    spanning = Interval(here.value, min(here.low, there.low), max(here.high, there.high))
    conflict = "The two ends put the fault in different places; the interval spans both."
    return replace(best, distance_km=spanning, resistance=None, warnings=(conflict,))


def _apparent_km(fix: Fix) -> float:
    return fix.distance_km.value if fix.distance_km else fix.estimates[-1].distance_km


def _beyond_tap_km(fix: Fix, line: Line) -> float:
    return _apparent_km(fix) - route_km(leg(line, fix.route[0].start))


def _past_tap(fix: Fix, line: Line) -> Fix:
    """Beyond a tap the leg is unknown, and the other legs' infeed makes the fault look further."""
    start = fix.route[0].start
    own = leg(line, start)
    tap_km, end_km = route_km(own), route_km(fix.route)
    seen = fix.distance_km
    if seen is None and _apparent_km(fix) > end_km:
        seen = Interval(end_km, end_km, end_km)
    if seen is None or seen.high <= tap_km:
        return fix
    unsure = (
        f"From {start} alone the fault may lie beyond {own[-1].end}, on any of the other legs; "
        "records from every end would settle it."
    )
    if seen.value <= tap_km:
        return replace(fix, warnings=(unsure,))
    beyond = Interval((seen.value + tap_km) / 2, min(seen.low, tap_km), seen.high)
    return replace(fix, distance_km=beyond, resistance=None, warnings=(unsure,))


def _on_unseen_leg(fixes: Sequence[Fix], terminal: str, line: Line) -> Fix:
    """Every measured end sees the fault past its own leg, so it is on the one that is left."""
    own = leg(line, terminal)
    leg_km = route_km(own)
    # An end sees the distance past the tap divided by its share of the current; shares sum to 1.
    from_tap_km = 1 / sum(1 / _beyond_tap_km(fix, line) for fix in fixes)
    distance = Interval(max(leg_km - from_tap_km, 0.0), 0.0, leg_km)
    only = f"Only the other ends saw the fault; a record from {terminal} would narrow the interval."
    return Fix("other-legs", own, distance, steady_s=fixes[0].steady_s, warnings=(only,))
