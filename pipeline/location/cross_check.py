"""Joining the answers of phasors and of travelling waves for one fault."""

from dataclasses import replace

from faultcause.pipeline.core import Location, Placement


def cross_checked(phasors: Placement, waves: Placement) -> Placement:
    """The narrower answer if they agree; if not, the phasors', with an interval that spans both.

    A wave locator that picks the wrong front can be off by any amount, while phasors err by little.
    """
    slow, fast = phasors.location, waves.location
    joined = replace(phasors, warnings=phasors.warnings + waves.warnings)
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
