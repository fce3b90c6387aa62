"""The waves of a DC line as seen into one segment, from a terminal or carried on to a node."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from faultcause.pipeline.core import Floats, Line, Segment, branches, wave_velocity
from faultcause.pipeline.travelling_wave.dc_end import SLOW_FRONT_SAMPLES, DcEnd
from faultcause.pipeline.travelling_wave.echoes import Echo, is_multiple
from faultcause.pipeline.travelling_wave.fronts import (
    cross_correlation,
    interpolator,
    peaks,
    refine_peak,
)

# What is left of the error of a lag, in samples, when a sharp front is sampled.
_SAMPLING_SPREAD = 0.06
_LEAST_ECHO_WEIGHT = 0.15
# A later round trip of the same wave looks much like the first, so it counts for less.
_MULTIPLE_WEIGHT = 0.5
_FAR_MULTIPLE_WEIGHT = 0.7
_LEAST_JOINT_ECHO = 0.05  # a joint that reflects less than this is taken for none


@dataclass(frozen=True, eq=False)
class View:
    """The slopes of both waves at a segment's start. Time counts from the first front there."""

    line: Line
    segment: Segment
    rate_hz: float
    origin: int  # the index of the first front
    half_width: int  # of that front
    forward_v: Floats
    backward_v: Floats
    prefault_v: float

    @property
    def round_trip_s(self) -> float:
        return 2 * self.segment.length_km / wave_velocity(self.line, self.segment).km_per_s

    @property
    def slack_s(self) -> float:
        """The most by which the round trip may differ from that."""
        return 3 * self.round_trip_s * wave_velocity(self.line, self.segment).spread

    @property
    def loss(self) -> float:
        """What a front loses in nepers over the segment, R·l / 2Zc."""
        mode = self.segment.positive
        return self.segment.length_km * mode.r_ohm_per_km / (2 * mode.surge_ohm)

    @property
    def is_slow(self) -> bool:
        return self.half_width > SLOW_FRONT_SAMPLES

    @property
    def height(self) -> float:
        """The first wave as a share of the voltage before the fault."""
        return abs(float(self.backward_v[self._front].sum())) / (2 * self.prefault_v)

    @property
    def joint_echo(self) -> float:
        """The share of a front that the far node sends back, if it is a joint or a tap."""
        meeting = branches(self.line, self.segment.end)
        own = 1 / self.segment.positive.surge_ohm
        share = 1 - 2 * own / sum(1 / one.positive.surge_ohm for one in meeting)
        is_joint = len(meeting) > 1 and abs(share) >= _LEAST_JOINT_ECHO
        return share * math.exp(-2 * self.loss) if is_joint else 0.0

    @cached_property
    def correlation(self) -> Floats:
        """The cross-correlation of the first forward front with the backward wave, by lag."""
        return cross_correlation(self.forward_v[self._front], self.backward_v[self._front.start :])

    def fault_echoes(self, longest_s: float) -> list[Echo]:
        """The returns of the first front that a fault could have sent.

        A fault sends back about the share of a wave that its own first wave had of the voltage,
        with a positive sign. The weight of an echo says how near it comes to that.
        """
        curve = self.correlation[: math.ceil(longest_s * self.rate_hz) + 2]
        expected = min(max(self.height, 1e-9), 1.0)
        echoes: list[Echo] = []
        # The far end's echo comes through the fault reversed, and its second is the right way up.
        reversed_s = [
            refine_peak(-curve, low)[0] / self.rate_hz
            for low in peaks(-curve)
            if -curve[low] > expected
        ]
        for index in peaks(curve).tolist():
            lag, size = refine_peak(curve, index)
            if lag < self.half_width or size < _LEAST_ECHO_WEIGHT * expected:
                continue
            spread_s = self._lag_spread(index, lag - index, size) / self.rate_hz
            echo = Echo(lag / self.rate_hz, spread_s, size, min(size / expected, expected / size))
            if any(is_multiple(echo, one) and one.size > 0.8 * size for one in echoes):
                echo = replace(echo, weight=echo.weight * _MULTIPLE_WEIGHT)
            elif any(abs(echo.lag_s - 2 * lag_s) < 1 / self.rate_hz for lag_s in reversed_s):
                echo = replace(echo, weight=echo.weight * _FAR_MULTIPLE_WEIGHT)
            echoes.append(echo)
        # One that is uncertain by a good part of the front's own width is no copy of it.
        front_s = self.half_width / self.rate_hz
        return [e for e in echoes if e.weight >= _LEAST_ECHO_WEIGHT and e.spread_s < front_s / 2]

    def from_joint(self) -> tuple[float, float]:
        """The lag of the far node's echo, and its size as a share of that on a sound segment."""
        lags_s = np.arange(len(self.correlation)) / self.rate_hz
        near = np.flatnonzero(np.abs(lags_s - self.round_trip_s) <= self.slack_s + 1 / self.rate_hz)
        if not self.joint_echo or not near.size:
            return self.round_trip_s, 0.0
        shares = self.correlation / self.joint_echo
        lag, share = refine_peak(shares, int(near[np.argmax(shares[near])]))
        is_news = share > 0.5 and self.slack_s * self.rate_hz > 0.5
        return (lag / self.rate_hz if is_news else self.round_trip_s), share

    def at_far_node(self) -> tuple[Floats, Floats]:
        """The slopes of the voltage and of the onward current there, if the segment is sound."""
        lag = self.from_joint()[0] * self.rate_hz
        positions = np.arange(len(self.forward_v), dtype=np.float64) - lag
        forward_v = interpolator(self.forward_v)(positions) * math.exp(-self.loss)
        backward_v = self.backward_v * math.exp(self.loss)
        surge_ohm = self.segment.positive.surge_ohm
        return (forward_v - backward_v) / 2, (forward_v + backward_v) / (2 * surge_ohm)

    @property
    def _front(self) -> slice:
        return slice(self.origin - self.half_width, self.origin + self.half_width + 1)

    def _lag_spread(self, index: int, shift: float, size: float) -> float:
        """How far, in samples, noise or another wave on top of an echo may have moved its peak."""
        front = self.forward_v[self._front]
        gradient = np.gradient(front)
        copy = size * (front - shift * gradient + shift**2 / 2 * np.gradient(gradient))
        distortion = np.linalg.norm(self.backward_v[index:][self._front] - copy)
        return math.hypot(_SAMPLING_SPREAD, float(distortion / np.linalg.norm(gradient)) / size / 2)


def views(line: Line, ends: Mapping[str, DcEnd], longest_s: float) -> dict[tuple[str, str], View]:
    """The view into every segment from each side on which all terminals were recorded, by nodes.

    A view is true only if the fault is not behind it. Fronts align the ends, so clocks are unused.
    """
    rate_hz = min(end.waveforms.rate_hz for end in ends.values())
    origin = 4 * math.ceil(max(end.front_s for end in ends.values()) * rate_hz)
    time_s = np.arange(-origin, math.ceil(longest_s * rate_hz) + origin) / rate_hz

    def seen(segment: Segment) -> View | None:
        if segment.start in ends:
            return _from_terminal(line, segment, ends[segment.start], rate_hz, time_s)
        behind = [
            seen(replace(one, start=one.end, end=one.start))
            for one in branches(line, segment.start)
            if one.end != segment.end
        ]
        known = [view for view in behind if view]
        if not behind or len(known) < len(behind):
            return None
        voltages_v, currents_a = zip(*(view.at_far_node() for view in known), strict=True)
        voltage_v = np.mean(voltages_v, axis=0)
        drop_v = segment.positive.surge_ohm * np.sum(currents_a, axis=0)
        return replace(
            known[0], segment=segment, forward_v=voltage_v + drop_v, backward_v=drop_v - voltage_v
        )

    nodes = dict.fromkeys(node for one in line.segments for node in (one.start, one.end))
    found = [seen(segment) for node in nodes for segment in branches(line, node)]
    return {(view.segment.start, view.segment.end): view for view in found if view}


def _from_terminal(
    line: Line, segment: Segment, end: DcEnd, rate_hz: float, time_s: Floats
) -> View:
    own_hz = end.waveforms.rate_hz
    positions = (end.arrival_s + time_s) * own_hz
    first, last = max(int(positions[0]), 0), int(positions[-1]) + 2
    forward_v, backward_v = (
        interpolator(row[first:last])(positions - first) * own_hz / rate_hz for row in end.slopes_v
    )
    origin, half_width = round(-time_s[0] * rate_hz), max(round(end.front_s * rate_hz), 2)
    return View(line, segment, rate_hz, origin, half_width, forward_v, backward_v, end.prefault_v)
