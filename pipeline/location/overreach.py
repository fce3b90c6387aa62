"""A fault that one end measures off the line, which is also how an end with a weak source errs."""

from dataclasses import replace
from statistics import median

from faultcause.pipeline.core import route_km
from faultcause.pipeline.location.fix import Fix
from faultcause.pipeline.location.uncertainty import Interval

# In line lengths. Infeed and line data make a fault near the far end look this much further.
MOST_OVERREACH = 0.4
LEAST_DOUBT = 0.25  # in line lengths: the narrowest interval for such a fault


def doubting_external(fix: Fix, tripped: bool) -> tuple[Fix | None, tuple[str, ...]]:
    """External only if the methods agree on it, and the line's own protection did too."""
    length_km, start = route_km(fix.route), fix.route[0].start
    beyond = [each.distance_km / length_km - 1 for each in fix.estimates]
    if min(beyond) > 0 and not tripped:
        return fix, ()
    settle = "a record from the other end would settle it."
    if min(beyond) > -LEAST_DOUBT and 0 < median(beyond) < MOST_OVERREACH:
        low_km = length_km * (1 - max(2 * median(beyond), LEAST_DOUBT))
        near_the_end = replace(fix, distance_km=Interval(length_km, low_km, length_km))
        return near_the_end, (f"From {start} the fault seems just beyond the far end; {settle}",)
    why = "yet the line tripped" if tripped else "but the methods disagree"
    return None, (
        f"No location: from {start} the fault seems to be off the line, {why}. The source there "
        f"may be too weak to measure by; {settle}",
    )
