"""The waves at both sides of each DC segment, and the location where their voltages agree."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import Floats, Line, Segment, branches, frozen, wave_velocity
from faultcause.pipeline.travelling_wave.dc_methods import DcTerminal
from faultcause.pipeline.travelling_wave.fronts import (
    cross_correlation,
    interpolator,
    peaks,
    refine_peak,
)
from faultcause.pipeline.travelling_wave.paths import Reflection, is_multiple
from faultcause.pipeline.travelling_wave.settings import SETTINGS


@frozen(eq=False)
class SegmentWaves:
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
        return self.half_width > SETTINGS.slow_front_samples

    @property
    def height(self) -> float:
        """The first wave as a share of the voltage before the fault."""
        return abs(float(self.backward_v[self._front].sum())) / (2 * self.prefault_v)

    @property
    def joint_reflection(self) -> float:
        """The share of a front that the far node sends back, if it is a joint or a tap."""
        meeting = branches(self.line, self.segment.end)
        own = 1 / self.segment.positive.surge_ohm
        share = 1 - 2 * own / sum(1 / one.positive.surge_ohm for one in meeting)
        is_joint = len(meeting) > 1 and abs(share) >= SETTINGS.min_joint_reflection
        return share * math.exp(-2 * self.loss) if is_joint else 0.0

    @cached_property
    def correlation(self) -> Floats:
        """The cross-correlation of the first forward front with the backward wave, by lag."""
        return cross_correlation(self.forward_v[self._front], self.backward_v[self._front.start :])

    def fault_reflections(self, longest_s: float) -> list[Reflection]:
        """The returns of the first front that a fault could have sent.

        A fault sends back about the share of a wave that its own first wave had of the voltage,
        with a positive sign. The weight of a reflection says how near it comes to that.
        """
        curve = self.correlation[: math.ceil(longest_s * self.rate_hz) + 2]
        expected = min(max(self.height, 1e-9), 1.0)
        reflections: list[Reflection] = []
        # The far end's reflection comes through the fault reversed; its second is upright again.
        reversed_s = [
            refine_peak(-curve, low)[0] / self.rate_hz
            for low in peaks(-curve)
            if -curve[low] > expected
        ]
        for index in peaks(curve).tolist():
            lag, size = refine_peak(curve, index)
            if lag < self.half_width or size < SETTINGS.min_weight * expected:
                continue
            spread_s = self._lag_spread(index, lag - index, size) / self.rate_hz
            reflection = Reflection(
                lag / self.rate_hz, spread_s, size, min(size / expected, expected / size)
            )
            if any(is_multiple(reflection, one) and one.size > 0.8 * size for one in reflections):
                reflection = replace(
                    reflection, weight=reflection.weight * SETTINGS.multiple_weight
                )
            elif any(abs(reflection.lag_s - 2 * lag_s) < 1 / self.rate_hz for lag_s in reversed_s):
                reflection = replace(
                    reflection, weight=reflection.weight * SETTINGS.far_multiple_weight
                )
            reflections.append(reflection)
        # One that is uncertain by a good part of the front's own width is no copy of it.
        front_s = self.half_width / self.rate_hz
        return [
            e for e in reflections if e.weight >= SETTINGS.min_weight and e.spread_s < front_s / 2
        ]

    def from_joint(self) -> tuple[float, float]:
        """The lag of the far node's reflection, and its size against a healthy segment's."""
        lags_s = np.arange(len(self.correlation)) / self.rate_hz
        near = np.flatnonzero(np.abs(lags_s - self.round_trip_s) <= self.slack_s + 1 / self.rate_hz)
        if not self.joint_reflection or not near.size:
            return self.round_trip_s, 0.0
        shares = self.correlation / self.joint_reflection
        lag, share = refine_peak(shares, int(near[np.argmax(shares[near])]))
        is_measured = share > 0.5 and self.slack_s * self.rate_hz > 0.5
        return (lag / self.rate_hz if is_measured else self.round_trip_s), share

    def at_far_node(self) -> tuple[Floats, Floats]:
        """The slopes of the voltage and of the onward current there, if the segment is healthy."""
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
        """How far, in samples, noise or an overlapping wave may have moved a reflection's peak."""
        front = self.forward_v[self._front]
        gradient = np.gradient(front)
        copy = size * (front - shift * gradient + shift**2 / 2 * np.gradient(gradient))
        distortion = np.linalg.norm(self.backward_v[index:][self._front] - copy)
        return math.hypot(
            SETTINGS.lag_spread_samples, float(distortion / np.linalg.norm(gradient)) / size / 2
        )


def segment_waves(
    line: Line, ends: Mapping[str, DcTerminal], longest_s: float
) -> dict[tuple[str, str], SegmentWaves]:
    """The waves into every segment from each side on which all terminals were recorded, by nodes.

    They are valid only if the fault is not behind them. Fronts, not clocks, align the ends.
    """
    rate_hz = min(end.waveforms.rate_hz for end in ends.values())
    origin = 4 * math.ceil(max(end.front_s for end in ends.values()) * rate_hz)
    time_s = np.arange(-origin, math.ceil(longest_s * rate_hz) + origin) / rate_hz

    def waves_into(segment: Segment) -> SegmentWaves | None:
        if segment.start in ends:
            return _from_terminal(line, segment, ends[segment.start], rate_hz, time_s)
        behind = [
            waves_into(replace(one, start=one.end, end=one.start))
            for one in branches(line, segment.start)
            if one.end != segment.end
        ]
        known = [side for side in behind if side]
        if not behind or len(known) < len(behind):
            return None
        voltages_v, currents_a = zip(*(side.at_far_node() for side in known), strict=True)
        voltage_v = np.mean(voltages_v, axis=0)
        drop_v = segment.positive.surge_ohm * np.sum(currents_a, axis=0)
        return replace(
            known[0], segment=segment, forward_v=voltage_v + drop_v, backward_v=drop_v - voltage_v
        )

    nodes = dict.fromkeys(node for one in line.segments for node in (one.start, one.end))
    found = [waves_into(segment) for node in nodes for segment in branches(line, node)]
    return {(side.segment.start, side.segment.end): side for side in found if side}


def _from_terminal(
    line: Line, segment: Segment, end: DcTerminal, rate_hz: float, time_s: Floats
) -> SegmentWaves:
    own_hz = end.waveforms.rate_hz
    positions = (end.arrival_s + time_s) * own_hz
    first, last = max(int(positions[0]), 0), int(positions[-1]) + 2
    forward_v, backward_v = (
        interpolator(row[first:last])(positions - first) * own_hz / rate_hz for row in end.slopes_v
    )
    origin, half_width = round(-time_s[0] * rate_hz), max(round(end.front_s * rate_hz), 2)
    return SegmentWaves(
        line, segment, rate_hz, origin, half_width, forward_v, backward_v, end.prefault_v
    )


class _Match(NamedTuple):
    mismatch: float
    share: float  # of the segment, from the first side
    spread_s: float


def match_voltages(one: SegmentWaves, other: SegmentWaves) -> _Match | None:
    """The location where u = [a(t − x/v) − b(t + x/v)] / 2 is the same from both sides, if any.

    That holds for any fault and terminals, also where reflections overlap, as they do half way.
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
    if mismatch > SETTINGS.max_mismatch:
        return None
    spread = math.hypot(
        SETTINGS.match_spread_samples, math.sqrt(max(mismatch, 0.0)) * half_width / 3
    )
    return _Match(mismatch, min(max(share, 0.0), 1.0), spread / rate_hz)


def _guesses(one: SegmentWaves, other: SegmentWaves) -> list[tuple[float, float]]:
    """Shares of the way, each with the segment's round trip in samples: stated, or as reflected."""
    stated_s, slack_s = one.round_trip_s, one.slack_s
    ours, theirs = (
        [
            reflection.lag_s
            for reflection in sorted(
                side.fault_reflections(stated_s + slack_s), key=lambda e: -e.weight
            )
        ][: SETTINGS.match_reflections]
        for side in (one, other)
    )
    lags_s = [stated_s / 2, *ours, *(stated_s - lag_s for lag_s in theirs)]
    pairs_s = [(lag_s, stated_s) for lag_s in lags_s]
    pairs_s += [(a, a + b) for a in ours for b in theirs if abs(a + b - stated_s) < slack_s]
    return [(lag_s / total_s, total_s * one.rate_hz) for lag_s, total_s in pairs_s]


def _voltage_along(side: SegmentWaves, positions: Floats) -> Callable[[Floats, float], Floats]:
    """The slope of the voltage at shares of the segment, a row for each, given its round trip."""
    forward, backward_v = interpolator(side.forward_v), interpolator(side.backward_v)(positions)

    def voltage(shares: Floats, round_trip: float) -> Floats:
        kept = np.exp(-side.loss * shares)[:, None]
        sent_v = forward(positions - round_trip * shares[:, None])
        return np.asarray((sent_v * kept - backward_v / kept) / 2)

    return voltage
