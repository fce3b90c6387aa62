"""What a location tells a crew: whether it is worth following, and whether it is in a cable."""

import math
from statistics import NormalDist

import numpy as np

from faultcause.pipeline.core import (
    Z_90,
    Line,
    LineCheck,
    Location,
    Segment,
    frozen,
    leg,
    longest_route,
    route_km,
)
from faultcause.pipeline.location.settings import SETTINGS


@frozen()
class FaultedSection:
    """The segment that a fault is in. A cable must not be reclosed, and an overhead line may."""

    segment: Segment
    probability: float  # that the fault is in this segment
    cable_probability: float  # that it is in any cable


def is_usable(line: Line, location: Location) -> bool:
    """Whether a location's interval is narrow enough to shorten a patrol of the line.

    Args:
        line: The line.
        location: A fault's location. An external one has no interval, and is not usable.
    """
    if location.low_km is None or location.high_km is None:
        return False
    length_km = route_km(longest_route(line, location.terminal))
    on_line_km = min(location.high_km, length_km) - max(location.low_km, 0.0)
    return on_line_km <= SETTINGS.max_usable_interval_pu * length_km


def find_section(line: Line, location: Location, check: LineCheck) -> FaultedSection | None:
    """The faulted segment of a line that has a cable.

    The distance is taken as normal on either side of the best one, with the interval's bounds at
    5% and 95%. Where it is not usable, or the line file is refuted, every km is equally likely.

    Args:
        line: The line.
        location: A fault's location.
        check: Whether the records fit the line file.

    Returns:
        None if the line has no cable, or the fault is external or between two taps.
    """
    best_km, low_km, high_km = location.distance_km, location.low_km, location.high_km
    has_cable = any(segment.kind == "cable" for segment in line.segments)
    if best_km is None or low_km is None or high_km is None or not has_cable:
        return None
    segments = leg(line, location.terminal)
    joints_km = np.cumsum([0.0, *(segment.length_km for segment in segments)])
    is_teed = len(line.terminals) > 2
    if is_teed and best_km > joints_km[-1]:
        return None
    # The last share is for the rest of a teed line, beyond the tap.
    beyond = [one for one in line.segments if not _is_among(one, segments)]
    if is_usable(line, location) and check.fits is not False:
        best_km = min(max(best_km, 0.0), joints_km[-1])
        edges_km = [*joints_km, math.inf if is_teed else joints_km[-1]]
        # A bound that the line's end cut short says nothing, so the other one stands in for it.
        half_km = max(best_km - low_km, high_km - best_km)
        low_km = low_km if low_km > 0 else best_km - half_km
        high_km = high_km if high_km < joints_km[-1] else best_km + half_km
        shares = np.diff([_share_below(km, best_km, low_km, high_km) for km in edges_km])
        index = int(np.searchsorted(joints_km[1:-1], best_km))
    else:
        shares = np.diff([*joints_km, joints_km[-1] + route_km(tuple(beyond))])
        index = int(np.argmax(shares[:-1]))
    shares = shares / shares.sum()
    cable_beyond_km = sum(one.length_km for one in beyond if one.kind == "cable")
    in_cable = [float(one.kind == "cable") for one in segments]
    in_cable.append(cable_beyond_km / route_km(tuple(beyond)) if beyond else 0.0)
    return FaultedSection(segments[index], float(shares[index]), float(shares @ in_cable))


def _is_among(segment: Segment, others: tuple[Segment, ...]) -> bool:
    return any({segment.start, segment.end} == {one.start, one.end} for one in others)


def _share_below(km: float, best_km: float, low_km: float, high_km: float) -> float:
    half_km = best_km - low_km if km < best_km else high_km - best_km
    return NormalDist(best_km, max(half_km, 1e-3) / Z_90).cdf(km)
