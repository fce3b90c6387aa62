"""A fault's location on an AC line from the reflections of its first wave, with no common clock."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from faultcause.pipeline.core import KM_PER_MILE, Line, ReflectionLags
from faultcause.pipeline.travelling_wave.ac_arrivals import WaveTrain, lead_s
from faultcause.pipeline.travelling_wave.fronts import peaks, refine_peak, slopes
from faultcause.pipeline.travelling_wave.paths import (
    CandidateLocation,
    Reflection,
    WaveLocation,
    WavePath,
    best_first,
    best_reflection,
    is_multiple,
    locations_at,
)
from faultcause.pipeline.travelling_wave.settings import SETTINGS


def is_confirmed(candidate: CandidateLocation) -> bool:
    """Whether distinct reflections from both sides of the fault add up to the line's round trip."""
    lags_s = [one.lag_s for one in candidate.reflections.values()]
    return bool(lags_s) and max(lags_s) - min(lags_s) > SETTINGS.ringing_s


def has_joints(line: Line) -> bool:
    """Whether the line has reflections of its own, from a tap or from where a cable joins it."""
    return len(line.terminals) > 2 or len({segment.kind for segment in line.segments}) > 1


def find_reflections(burst: WaveTrain, longest_s: float) -> list[Reflection]:
    """The later copies of a burst's first front that stand out from what rang before them."""
    rate_hz = burst.rate_hz
    width = max(SETTINGS.reflection_smoothing_s * rate_hz, 1.0)
    ringing = math.ceil(max(SETTINGS.ringing_s * rate_hz, 4 * width))
    first = max(burst.onset - ringing, 0)
    signals = burst.signals[:, first : burst.onset + 2 * ringing + math.ceil(longest_s * rate_hz)]
    curve = slopes(burst.front @ signals, width)
    near = curve[: burst.onset - first + math.ceil(2 * burst.rise_s * rate_hz + width)]
    origin, height = refine_peak(curve, int(np.argmax(near)))
    if height <= 0:
        return []
    sizes = np.abs(curve) / height
    tops = peaks(sizes)
    tops = tops[sizes[tops] > SETTINGS.first_swing_share * SETTINGS.ac_min_size]
    reflections: list[Reflection] = []
    for top in tops[(tops > origin + ringing) & (sizes[tops] > SETTINGS.ac_min_size)].tolist():
        if sizes[top] < sizes[top - ringing : top + ringing + 1].max():
            continue
        # The station rings after every wave, so only the first swing has the wave's time and sign.
        is_swing = sizes[tops] >= SETTINGS.first_swing_share * sizes[top]
        swing = int(tops[(tops > top - ringing) & is_swing][0])
        before = sizes[max(swing - round(SETTINGS.background_s * rate_hz) - ringing, 0) : swing]
        contrast = sizes[top] / max(float(np.median(before)) / 0.675, 1e-9)
        size = math.copysign(sizes[top], curve[swing])
        weight = float(np.interp(contrast, SETTINGS.contrast, (0, 1))) * min(abs(size), 1.0) ** 0.5
        lag_s = (refine_peak(sizes, swing)[0] - origin) / rate_hz
        reflection = Reflection(lag_s, burst.rise_s, size, weight)
        if any(is_multiple(reflection, one) and one.weight > weight / 2 for one in reflections):
            reflection = replace(reflection, weight=weight * SETTINGS.multiple_weight)
        if weight > 0 and lag_s > 0:
            reflections.append(reflection)
    return sorted(reflections, key=lambda one: -one.weight)[: SETTINGS.ac_max_reflections]


def transit_factor(path: WavePath, bursts: Mapping[str, WaveTrain]) -> float | None:
    """The sum of both ends' round trips to the fault, over the line's round trip by its file.

    A pair of reflections counts only if its lags differ by twice the time between the arrivals,
    which holds at any length. Other lines at the stations give such pairs by chance, so only the
    file's own length is tried, and then that length with miles and km confused.
    """
    near, far = bursts[path.start], bursts[path.end]
    if (leads_s := lead_s(near, far)) is None:
        return None
    lead, longest_s = float(np.median(leads_s)), SETTINGS.transit_search * path.transit_s
    factors = [
        (ours.lag_s + theirs.lag_s) / (2 * path.transit_s)
        for ours, theirs in product(*(find_reflections(one, longest_s) for one in (near, far)))
        if min(ours.weight, theirs.weight) > 2 * SETTINGS.min_support
        # Near the middle, any reflection that both ends receive would pass.
        and abs(theirs.lag_s - ours.lag_s - 2 * lead)
        < 3 * math.hypot(ours.spread_s, theirs.spread_s)
        < abs(lead) / 3
    ]
    within = 3 * math.hypot(path.velocity_spread, SETTINGS.length_spread)
    for wanted in (1.0, KM_PER_MILE, 1 / KM_PER_MILE):
        for factor in factors:
            if abs(factor / wanted - 1) < within:
                return factor
    return None


def rate_location(
    location: WaveLocation, reflections: Mapping[str, Sequence[Reflection]]
) -> CandidateLocation:
    """How far the reflections support a location, and the location moved to fit them.

    Each end should receive the round trip to the fault, and through the fault the other ends' too.
    """
    path = location.path
    spread = math.hypot(path.velocity_spread, SETTINGS.length_spread)
    received: dict[str, tuple[float, Reflection]] = {}
    total = 0.0
    for receiver, own in reflections.items():
        for terminal in dict.fromkeys((receiver, path.start, path.end)):
            if terminal != receiver and len(path.line.terminals) > 2:
                continue  # beyond a fault on a teed line is the tap, and little comes back from it
            sign, share = (1, 1.0) if terminal == receiver else (-1, SETTINGS.through_fault_weight)
            weighed = [
                replace(one, weight=one.weight * SETTINGS.other_sign_weight)
                if one.size * sign <= 0
                else one
                for one in own
            ]
            lag_s = 2 * location.delay_s(terminal)
            support, reflection = best_reflection(weighed, lag_s, spread * lag_s)
            total += share * support
            if reflection and support > received.get(terminal, (SETTINGS.min_support, None))[0]:
                received[terminal] = support, reflection
    return CandidateLocation.fitted(
        location, {end: one for end, (_, one) in received.items()}, total
    )


def fitting_lags_s(
    location: WaveLocation, reflections: Mapping[str, Sequence[Reflection]]
) -> ReflectionLags:
    """The lags of the reflections that support a location, at every end that received one."""
    lags_s = {}
    for receiver, own in reflections.items():
        rated = rate_location(location, {receiver: own})
        for terminal, reflection in rated.reflections.items():
            # One front, or its ringing, does not count as the far end's reflection as well.
            if terminal == receiver or receiver not in rated.reflections or is_confirmed(rated):
                lags_s[receiver, terminal] = reflection.lag_s
    return lags_s


def find_candidates(
    paths: Sequence[WavePath], reflections: Mapping[str, Sequence[Reflection]]
) -> list[CandidateLocation]:
    """Every location that some reflection points to, from either side, the best supported first."""
    terminals = paths[0].line.terminals
    candidates = [
        rate_location(location, reflections)
        for receiver, own in reflections.items()
        for reflection in own
        for terminal in (terminals if len(terminals) == 2 else (receiver,))
        for location in locations_at(paths, terminal, reflection.lag_s / 2)
    ]
    within_s = SETTINGS.ringing_s / 2 + 2 * max(p.transit_s * p.velocity_spread for p in paths)
    return best_first((one for one in candidates if one.location.spread_s), within_s)


def ambiguous_locations(
    paths: Sequence[WavePath], location: WaveLocation, receivers: Sequence[str]
) -> list[WaveLocation]:
    """Where else a fault could be whose reflection was received from one side only.

    The reflection may be the second round trip of a first that was lost, or come from the far end.
    """
    lag_s = min(2 * location.delay_s(receiver) for receiver in receivers)
    others = [
        other
        for receiver in receivers
        if 2 * location.delay_s(receiver) <= lag_s + SETTINGS.ringing_s
        for other in locations_at(paths, receiver, location.delay_s(receiver) / 2)
    ]
    if len(paths) == 1 and len(receivers) == 1:
        others.append(WaveLocation(location.path, location.path.transit_s - location.time_s))
    return [replace(other, spread_s=location.spread_s) for other in others]
