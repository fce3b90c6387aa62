"""Both ends of a uniform DC line together: the place where they agree on the voltage."""

import math
from collections.abc import Sequence

import numpy as np

from faultcause.pipeline._arrays import Floats
from faultcause.pipeline._line import Line
from faultcause.pipeline._waves.dc_end import DcEnd
from faultcause.pipeline._waves.fronts import refine_peak
from faultcause.pipeline._waves.places import Path, Place

_UPSAMPLING = 8  # enough for straight lines between the samples of a smoothed front
# With more than this share of the fronts' energy unexplained, the place or the model is wrong.
_MOST_MISMATCH = 0.03
_SAMPLING_SPREAD = 0.03  # of the travel time, in samples
_UNIFORM_SURGE_RATIO = 1.05  # a joint between such segments reflects under 3% of a wave


def is_uniform(line: Line) -> bool:
    """Whether a line has two ends and no joint that reflects."""
    surges = [segment.positive.surge_ohm for segment in line.segments]
    return len(line.terminals) == 2 and max(surges) <= _UNIFORM_SURGE_RATIO * min(surges)


def match_voltages(
    path: Path, start: DcEnd, end: DcEnd, guesses: Sequence[tuple[float, float]]
) -> Place | None:
    """The place where u = [a(t − x/v) − b(t + x/v)] / 2 is the same from both ends, if any.

    That holds for any fault and any terminals, and where echoes overlap, as they do in the
    middle of the line. Each end's time counts from its own first front, so the clocks do not
    matter. A guess is a share of the way and the line's round trip in seconds.
    """
    step_s = 1 / min(start.waveforms.rate_hz, end.waveforms.rate_hz)
    front_s = max(start.front_s, end.front_s)
    longest_s = max(round_trip_s for _, round_trip_s in guesses) + 2 * front_s
    near, far = _Fronts(start, longest_s), _Fronts(end, longest_s)
    time_s = np.arange(-front_s, longest_s, max(step_s, front_s / 4))
    loss = sum(
        segment.length_km * segment.positive.r_ohm_per_km / (2 * segment.positive.surge_ohm)
        for segment in path.line.segments
    )

    def mismatch(shares: Floats, round_trip_s: float) -> Floats:
        one = near.voltage(time_s, shares * round_trip_s, shares * loss)
        other = far.voltage(time_s, (1 - shares) * round_trip_s, (1 - shares) * loss)
        return np.asarray(np.sum((one - other) ** 2, axis=1) / np.sum(one**2 + other**2, axis=1))

    found = []
    for share, round_trip_s in guesses:
        stride = front_s / round_trip_s / 16
        shares = np.clip(share + stride * np.arange(-16, 17), 0, 1)
        curve = mismatch(shares, round_trip_s)
        index, depth = refine_peak(-curve, int(np.argmin(curve)))
        if 0 < index < len(shares) - 1:
            found.append((-depth, float(np.interp(index, np.arange(len(shares)), shares))))
    least, share = min(found, default=(math.inf, 0.0))
    if least > _MOST_MISMATCH:
        return None
    spread_s = math.hypot(_SAMPLING_SPREAD * step_s, math.sqrt(max(least, 0.0)) * front_s / 8)
    # The round trip is uncertain too where the echoes overlap, but then the place is near half way.
    return Place(path, share * path.transit_s, spread_s)


class _Fronts:
    """One end's waves as slopes per second, at any time from its first front."""

    def __init__(self, end: DcEnd, longest_s: float) -> None:
        rate_hz = end.waveforms.rate_hz
        first = max(round(end.front) - 4 * end.half_width, 0)
        last = round(end.front + longest_s * rate_hz) + 4 * end.half_width
        pulses = np.array([end.forward_slope[first:last], end.backward_slope[first:last]])
        size = 2 * pulses.shape[1]
        fine = np.fft.irfft(np.fft.rfft(pulses, size), size * _UPSAMPLING) * _UPSAMPLING
        self._forward, self._backward = fine * rate_hz
        self._time_s = (first - end.front + np.arange(fine.shape[1]) / _UPSAMPLING) / rate_hz

    def voltage(self, time_s: Floats, round_trips_s: Floats, losses: Floats) -> Floats:
        """The slope of the voltage at each of several places, a row for each."""
        kept = np.exp(-losses)[:, None]
        sent = np.interp(time_s - round_trips_s[:, None], self._time_s, self._forward, left=0.0)
        received = np.interp(time_s, self._time_s, self._backward)
        return np.asarray((sent * kept - received / kept) / 2)
