"""A fault's place on an AC line from the echoes of its first wave, with no common clock."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from faultcause.pipeline.core import Line
from faultcause.pipeline.travelling_wave.arrivals import Burst
from faultcause.pipeline.travelling_wave.echoes import (
    Echo,
    best_echo,
    distinct,
    fit_place,
    is_multiple,
)
from faultcause.pipeline.travelling_wave.fronts import peaks, refine_peak, slopes
from faultcause.pipeline.travelling_wave.places import Path, Place, places_at

_SMOOTHING_S = 2e-6  # an echo has travelled further than the first front, and is slower
_RINGING_S = 15e-6  # after a front, in which a second cannot be told from the station's ringing
_FIRST_SWING = 0.4  # as a share of the largest swing of that ringing, at least
_BACKGROUND_S = 50e-6  # before an echo, in which the level that it must stand out from is taken
_LEAST_SIZE = 0.02
# Ringing reaches the first of these multiples of its RMS level; only a new wave reaches the second.
_CONTRAST = (2.5, 6.0)
_MOST_ECHOES = 12
# At a busbar of several lines the fault's echo keeps its sign and the far end's, which came through
# the fault, is reversed. A transformer or a line trap turns that round, so both signs count.
_OTHER_SIGN = 0.4
_THROUGH_FAULT = 0.7
_MULTIPLE_WEIGHT = 0.5
_HEARD = 0.1  # the support from which an echo counts as present
# Conductors are longer than the route by their sag, and line lengths are rounded.
_LENGTH_SPREAD = 0.01


@dataclass(frozen=True)
class Reading:
    """A place and how well the echoes bear it out."""

    place: Place
    support: float
    # Echoes from both sides of the fault were heard apart, and add up to the line's round trip.
    confirmed: bool


def has_joints(line: Line) -> bool:
    """Whether the line has echoes of its own, from a tap or from where a cable joins it."""
    return len(line.terminals) > 2 or len({segment.kind for segment in line.segments}) > 1


def find_echoes(burst: Burst, longest_s: float) -> list[Echo]:
    """The later copies of a burst's first front that stand out from what rang before them."""
    rate_hz = burst.rate_hz
    width = max(_SMOOTHING_S * rate_hz, 1.0)
    ringing = math.ceil(max(_RINGING_S * rate_hz, 4 * width))
    first = max(burst.onset - ringing, 0)
    signals = burst.signals[:, first : burst.onset + 2 * ringing + math.ceil(longest_s * rate_hz)]
    curve = slopes(burst.front @ signals, width)
    near = curve[: burst.onset - first + math.ceil(2 * burst.rise_s * rate_hz + width)]
    origin, height = refine_peak(curve, int(np.argmax(near)))
    if height <= 0:
        return []
    sizes = np.abs(curve) / height
    tops = peaks(sizes)
    tops = tops[sizes[tops] > _FIRST_SWING * _LEAST_SIZE]
    echoes: list[Echo] = []
    for top in tops[(tops > origin + ringing) & (sizes[tops] > _LEAST_SIZE)].tolist():
        if sizes[top] < sizes[top - ringing : top + ringing + 1].max():
            continue
        # The station rings after every wave, so only the first swing has the wave's time and sign.
        swings = tops[(tops > top - ringing) & (sizes[tops] >= _FIRST_SWING * sizes[top])]
        swing = int(swings[0])
        before = sizes[max(swing - round(_BACKGROUND_S * rate_hz) - ringing, 0) : swing]
        contrast = sizes[top] / max(float(np.median(before)) / 0.675, 1e-9)
        weight = float(np.interp(contrast, _CONTRAST, (0, 1))) * math.sqrt(min(sizes[top], 1.0))
        lag_s = (refine_peak(sizes, swing)[0] - origin) / rate_hz
        echo = Echo(lag_s, burst.rise_s, math.copysign(sizes[top], curve[swing]), weight)
        if any(is_multiple(echo, one) and one.weight > weight / 2 for one in echoes):
            echo = replace(echo, weight=weight * _MULTIPLE_WEIGHT)
        if weight > 0 and lag_s > 0:
            echoes.append(echo)
    return sorted(echoes, key=lambda echo: -echo.weight)[:_MOST_ECHOES]


def read_place(place: Place, echoes: Mapping[str, Sequence[Echo]]) -> Reading:
    """How far the echoes bear a place out, and the place moved to fit them.

    Each end should hear the round trip to the fault, and through the fault the other ends' too.
    """
    path = place.path
    slack_s = 2 * path.transit_s * math.hypot(path.velocity_spread, _LENGTH_SPREAD)
    heard: dict[str, tuple[float, Echo]] = {}
    total = 0.0
    for listener, own in echoes.items():
        for terminal in dict.fromkeys((listener, path.start, path.end)):
            if terminal != listener and len(path.line.terminals) > 2:
                continue  # beyond a fault on a teed line is the tap, and little comes back from it
            sign, share = (1, 1.0) if terminal == listener else (-1, _THROUGH_FAULT)
            weighed = [
                replace(echo, weight=echo.weight * (1 if echo.size * sign > 0 else _OTHER_SIGN))
                for echo in own
            ]
            lag_s = 2 * place.delay_s(terminal)
            support, echo = best_echo(weighed, lag_s, slack_s * lag_s / (2 * path.transit_s))
            total += share * support
            if echo and support > heard.get(terminal, (_HEARD, None))[0]:
                heard[terminal] = support, echo
    if not heard:
        return Reading(place, total, confirmed=False)
    lags_s = [echo.lag_s for _, echo in heard.values()]
    fitted = fit_place(place, {terminal: echo for terminal, (_, echo) in heard.items()})
    return Reading(fitted, total, confirmed=max(lags_s) - min(lags_s) > _RINGING_S)


def read_echoes(every_path: Sequence[Path], echoes: Mapping[str, Sequence[Echo]]) -> list[Reading]:
    """Every place that some echo points to, from either side, the best supported first."""
    terminals = every_path[0].line.terminals
    readings = [
        read_place(place, echoes)
        for listener, own in echoes.items()
        for echo in own
        for terminal in (terminals if len(terminals) == 2 else (listener,))
        for place in places_at(every_path, terminal, echo.lag_s / 2)
    ]
    readings = sorted((one for one in readings if one.place.spread_s), key=lambda one: -one.support)
    within_s = _RINGING_S / 2 + 2 * max(p.transit_s * p.velocity_spread for p in every_path)
    return [readings[index] for index in distinct([one.place for one in readings], within_s)]


def other_meanings(
    every_path: Sequence[Path], place: Place, listeners: Sequence[str]
) -> list[Place]:
    """Where else a fault could be whose echo was heard from one side only.

    The echo may be the second round trip of a first that was lost, or come from the far end.
    """
    lag_s = min(2 * place.delay_s(listener) for listener in listeners)
    others = [
        other
        for listener in listeners
        if 2 * place.delay_s(listener) <= lag_s + _RINGING_S
        for other in places_at(every_path, listener, place.delay_s(listener) / 2)
    ]
    if len(every_path) == 1 and len(listeners) == 1:
        others.append(Place(place.path, place.path.transit_s - place.time_s))
    return [replace(other, spread_s=place.spread_s) for other in others]
