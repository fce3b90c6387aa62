"""Both sides of a DC segment together: the place where they agree on the voltage."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import Floats
from faultcause.pipeline.travelling_wave.dc_view import View
from faultcause.pipeline.travelling_wave.fronts import interpolator, refine_peak

# With more than this share of the fronts' energy unexplained, the place or the model is wrong.
_MOST_MISMATCH = 0.02
_SAMPLING_SPREAD = 0.03  # of the travel time, in samples
_MOST_ECHOES = 4  # of each side, near which the place is sought


class Match(NamedTuple):
    mismatch: float
    share: float  # of the segment, from the first view's side
    spread_s: float


def match_voltages(one: View, other: View) -> Match | None:
    """The place where u = [a(t − x/v) − b(t + x/v)] / 2 is the same from both sides, if any.

    That holds for any fault and any terminals, and also where echoes overlap, as they do half way.
    """
    rate_hz, half_width = one.rate_hz, max(one.half_width, other.half_width)
    longest = (one.round_trip_s + one.slack_s) * rate_hz + 2 * half_width
    positions = one.origin + np.arange(-half_width, longest, max(half_width // 4, 1))
    near, far = _voltage_along(one, positions), _voltage_along(other, positions)
    found = []
    for guess, round_trip in _guesses(one, other):
        shares = guess + half_width / round_trip * np.linspace(-1, 1, 25)
        shares = shares[(shares > -0.02) & (shares < 1.02)]
        ours, theirs = near(shares, round_trip), far(1 - shares, round_trip)
        curve = np.sum((ours - theirs) ** 2, axis=1) / (np.sum(ours**2 + theirs**2, axis=1) + 1e-9)
        index, depth = refine_peak(-curve, int(np.argmin(curve))) if shares.size else (0.0, 0.0)
        if 0 < index < len(shares) - 1:
            found.append((-depth, float(np.interp(index, np.arange(len(shares)), shares))))
    mismatch, share = min(found, default=(math.inf, 0.0))
    if mismatch > _MOST_MISMATCH:
        return None
    spread = math.hypot(_SAMPLING_SPREAD, math.sqrt(max(mismatch, 0.0)) * half_width / 3)
    return Match(mismatch, min(max(share, 0.0), 1.0), spread / rate_hz)


def _guesses(one: View, other: View) -> list[tuple[float, float]]:
    """Shares of the way, each with the segment's round trip in samples: stated, or as echoed."""
    stated_s, slack_s = one.round_trip_s, one.slack_s
    ours, theirs = (
        [
            echo.lag_s
            for echo in sorted(view.fault_echoes(stated_s + slack_s), key=lambda e: -e.weight)
        ][:_MOST_ECHOES]
        for view in (one, other)
    )
    lags_s = [stated_s / 2, *ours, *(stated_s - lag_s for lag_s in theirs)]
    pairs_s = [(lag_s, stated_s) for lag_s in lags_s]
    pairs_s += [(a, a + b) for a in ours for b in theirs if abs(a + b - stated_s) < slack_s]
    return [(lag_s / total_s, total_s * one.rate_hz) for lag_s, total_s in pairs_s]


def _voltage_along(view: View, positions: Floats) -> Callable[[Floats, float], Floats]:
    """The slope of the voltage at shares of the segment, a row for each, given its round trip."""
    forward, backward_v = interpolator(view.forward_v), interpolator(view.backward_v)(positions)

    def voltage(shares: Floats, round_trip: float) -> Floats:
        kept = np.exp(-view.loss * shares)[:, None]
        sent_v = forward(positions - round_trip * shares[:, None])
        return np.asarray((sent_v * kept - backward_v / kept) / 2)

    return voltage
