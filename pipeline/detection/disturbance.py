"""A run of windows that depart from the reference, and the quantities that the rules test."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import Flags, Floats, frozen
from faultcause.pipeline.detection.breaker_state import BreakerState
from faultcause.pipeline.detection.bursts import Burst, largest_burst, neutral_swing_row
from faultcause.pipeline.detection.settings import SETTINGS
from faultcause.pipeline.detection.sliding_dft import CYCLE, SlidingDft


class Departure(NamedTuple):
    """How far each window is from the reference, by magnitude alone so that drift does no harm."""

    reference: int | None  # a window of healthy load; None if the segment has shown none yet
    load_a: float
    rise_a: Floats  # of the phase that rose most
    earth_a: Floats  # 3·I0
    negative_a: Floats  # √3·I2, which is the current of a fault between two phases
    dip: Floats  # of the lowest voltage, per unit
    shift: Floats  # V0, per unit
    level: Floats  # the greatest of them, each in multiples of its pickup


def departure_from(dft: SlidingDft, breaker: BreakerState, reference: int | None) -> Departure:
    """An open pole unbalances everything, so near one only a rise of current counts."""
    closed = ~breaker.near_open

    def change(values: Floats) -> Floats:
        return values if reference is None else values - values[..., reference, None]

    load_a = 0.0 if reference is None else max(float(dft.most_a[reference]), breaker.load_a)
    zero_a, _, negative_a = dft.sequence_amps
    if reference is not None and breaker.is_open[:, reference].sum() == 1:
        rise_a = dft.most_a - load_a  # the load will swing, and return
    else:
        rise_a = change(dft.amps).max(axis=0)
    earth_a, negative_a = change(3 * zero_a), change(math.sqrt(3) * negative_a)
    pickup_a = max(SETTINGS.pickup_unbalance_pu * load_a, 2 * dft.noise_a)
    risen_a = rise_a * (rise_a > max(SETTINGS.pickup_rise_pu * load_a, breaker.dead_a))
    # A dead line has no load to rise above, so any phase that is fed alone picks up.
    risen_a = np.maximum(risen_a, dft.most_a * breaker.partly_closed)
    level = np.maximum(risen_a, np.maximum(earth_a, negative_a) * closed) / pickup_a
    dip = shift = np.zeros(dft.windows)
    if dft.has_voltages:
        lowest_v = change(np.concatenate((dft.volts, dft.line_volts))).min(axis=0)
        dip = (1.0 if reference is None else 0.0) - lowest_v / breaker.healthy_v
        shift = change(dft.sequence_volts[0]) / breaker.healthy_v
        level = np.maximum(level, np.maximum(dip, shift) * closed / SETTINGS.pickup_voltage_pu)
    return Departure(reference, load_a, rise_a, earth_a, negative_a, dip, shift, level)


@frozen(eq=False)
class Disturbance:
    """The windows `first` to `stop`. Per-unit values are those of the window `peak`."""

    dft: SlidingDft
    breaker: BreakerState
    departure: Departure
    first: int
    stop: int
    without_reference: bool  # it began as a breaker closed, or before the first sample
    cut_short: bool = False  # by a greater disturbance, so its own end was not seen
    judged_at: int | None = None  # the window that stands for it, if not the worst
    onset: int = 0  # the first window that shows it plainly
    gradual: bool = False

    @cached_property
    def peak(self) -> int:
        """The worst window, leaving out those that straddle an edge if there are others."""
        if self.judged_at is not None:
            return self.judged_at
        return int(self._inner.start + self.departure.level[self._inner].argmax())

    @property
    def typical(self) -> int:
        """A window of medium level, which the surge of a closing does not decide."""
        order = np.argsort(self.departure.level[self._inner])
        return int(self._inner.start + order[len(order) * 2 // 3])

    @property
    def late(self) -> int:
        """The last window that is clear of its end."""
        return max(self.stop - CYCLE - 2, self.peak)

    @property
    def _inner(self) -> slice:
        spare = min(CYCLE, (self.stop - self.first - 1) // 2)
        return slice(self.first + spare, self.stop - (spare if self.ended else 0))

    # Currents

    @cached_property
    def amps(self) -> Floats:
        return self.dft.amps[:, self.peak]

    @property
    def most_a(self) -> float:
        """The largest phase current."""
        return float(self.dft.most_a[self.peak])

    @property
    def amps_before(self) -> Floats:
        return self.dft.amps[:, self.departure.reference or 0]

    @property
    def carrying(self) -> Flags:
        """The phases that carry most of the current."""
        return np.asarray(self.amps > 0.5 * self.most_a)

    @property
    def load_a(self) -> float:
        """The base of per-unit currents. On an idle line it is the least current of any fault."""
        least_a = self.breaker.healthy_v / SETTINGS.max_fault_ohm * self.dft.waveforms.primary
        return max(self.departure.load_a, self.breaker.dead_a, least_a)

    @cached_property
    def rise_pu(self) -> float:
        flows = self.most_a > self.breaker.dead_a
        return float(self.departure.rise_a[self.peak]) / self.load_a if flows else 0.0

    @property
    def earth_pu(self) -> float:
        return float(self.departure.earth_a[self.peak]) / self.load_a

    @property
    def unbalance_pu(self) -> float:
        return max(self.earth_pu, float(self.departure.negative_a[self.peak]) / self.load_a)

    @cached_property
    def unbalanced(self) -> bool:
        least_pu = max(SETTINGS.unbalanced_change * self.rise_pu, SETTINGS.slight_change_pu / 5)
        return self.unbalance_pu > max(least_pu, 2 * self.dft.noise_a / self.load_a)

    @property
    def surge(self) -> bool:
        """The current is several times the load, where the load is known."""
        return bool(self.most_a > (1 + SETTINGS.surge_pu) * self.departure.load_a > 0)

    @property
    def uneven(self) -> bool:
        """One phase carries far more than the others, or two carry a current out and back."""
        least, middle, most = self.dft.phasors[:3, self.peak][np.argsort(self.amps)]
        opposed = abs(middle) > 2 * abs(least) and abs(most + middle) < 0.5 * abs(most)
        return bool(abs(most) > SETTINGS.phase_ratio * abs(middle) or opposed)

    @property
    def unbalance(self) -> float:
        """The residual or the negative sequence, over the largest phase current."""
        zero_a, _, negative_a = self.dft.sequence_amps[:, self.peak]
        return float(max(3 * zero_a, math.sqrt(3) * negative_a) / max(self.most_a, 1e-9))

    @cached_property
    def burst(self) -> Burst | None:
        if self.without_reference or not self.dft.waveforms.phase_currents:
            return None
        # A short circuit that lasts holds the voltages between phases down.
        if self.dft.has_voltages and self.lasting:
            lowest_v = self.dft.line_volts[:, self.first : self.stop].min(axis=0)
            low = lowest_v < SETTINGS.live_voltage_pu * lowest_v[0]
            if (low & ~self.breaker.any_open[self.first : self.stop]).sum() > 2 * CYCLE:
                return None
        return largest_burst(self.dft, self.first, self.stop)

    @property
    def burst_pu(self) -> float:
        """Per unit of the load's peak; 0 with no burst."""
        return self.burst.peak_a / (math.sqrt(2) * self.load_a) if self.burst else 0.0

    # Voltages

    @property
    def dip_pu(self) -> float:
        return float(self.departure.dip[self.peak])

    @cached_property
    def dip_of_carrying_pu(self) -> float:
        """The deepest dip among the closed phases that carry the current, if that causes it."""
        rows = np.flatnonzero(self.carrying & ~self.breaker.is_open[:, self.peak]).tolist()
        if not (self.dft.has_voltages and rows):
            return 0.0
        between = [self.dft.line_volts[row, self.peak] for row in rows if (row + 1) % 3 in rows]
        lowest_v = min(between + [self.dft.volts[row, self.peak] for row in rows])
        return min(1 - float(lowest_v) / self.breaker.healthy_v, self.possible_dip_pu)

    @property
    def possible_dip_pu(self) -> float:
        """The most that this current could take from the voltage of the weakest source."""
        healthy_v = self.breaker.healthy_v
        if healthy_v < SETTINGS.min_primary_v or not self.dft.waveforms.primary:
            return 1.0
        short_circuit_a = max(SETTINGS.min_short_circuit_a, healthy_v / SETTINGS.max_source_ohm)
        dip_pu = self.most_a / short_circuit_a
        return dip_pu if dip_pu > SETTINGS.deep_dip_pu else 0.0  # else it is charging, or hum

    @property
    def displacement_pu(self) -> float:
        """The rise of V0, if the voltages between phases held. With a blown VT fuse they fall."""
        if not self.dft.has_voltages:
            return 0.0
        zero_v, positive_v, negative_v = self.dft.sequence_volts[:, self.peak]
        held = negative_v < SETTINGS.displacement_ratio * zero_v
        held &= zero_v < SETTINGS.max_displacement * positive_v
        held &= positive_v > SETTINGS.dead_voltage_pu * self.breaker.healthy_v
        return float(self.departure.shift[self.peak]) if held else 0.0

    @cached_property
    def neutral_swing_row(self) -> int | None:
        if self.without_reference or not self.dft.has_voltages:
            return None
        # An opening leaves a trapped charge, which moves the neutral too.
        span = slice(self.first, self.first + SETTINGS.neutral_swing_cycles * CYCLE)
        lowest_v = self.dft.volts[:, span].max(axis=0).min()
        energised = lowest_v > SETTINGS.dead_voltage_pu * self.breaker.healthy_v
        partly_open = (self.breaker.any_open[span] & ~self.breaker.all_open[span]).any()
        if not energised or partly_open or self.interrupted:
            return None
        # What is induced on a dead line is in phase on all three conductors.
        zero_v, positive_v, _ = self.dft.sequence_volts[:, max(self.first - 1, 0)]
        return neutral_swing_row(self.dft, self.first) if zero_v < positive_v else None

    @property
    def three_wire(self) -> bool:
        """At this voltage no load draws a residual current."""
        return self.breaker.healthy_v > SETTINGS.max_four_wire_v

    # Course in time

    @property
    def duration_s(self) -> float:
        return self.dft.window_s(self.stop) - self.dft.window_s(self.first)

    @property
    def ended(self) -> bool:
        return self.stop < self.dft.windows and not self.cut_short

    @property
    def lasting(self) -> bool:
        hidden = CYCLE // 2 if self.interrupted else 0  # no unbalance counts near an open pole
        return self.stop - self.first + hidden >= SETTINGS.lasting_cycles * CYCLE

    @property
    def brief(self) -> bool:
        """It is over within about a cycle."""
        return self.ended and not self.lasting

    @property
    def cleared(self) -> bool:
        """It ended within the time that protection takes."""
        return self.ended and self.duration_s < SETTINGS.protection_time_s

    @property
    def fades(self) -> bool:
        """It dies away, as a motor's current does. A fault's current is cut off."""
        level = self.departure.level
        return bool(level[self.late] < SETTINGS.fading_share * level[self.peak])

    @property
    def dies_away(self) -> bool:
        """It fades, with no step such as a breaker anywhere would make."""
        level = self.departure.level[self.peak : self.stop + CYCLE]
        falls = level[:-CYCLE] - level[CYCLE:]
        return self.fades and bool(falls.max(initial=0) < 0.5 * level[0])

    @property
    def decays(self) -> bool:
        """The current had shrunk to a fraction well before the end, so no breaker ended it."""
        late = self.dft.amps[:, max(self.stop - 3 * CYCLE, self.peak)]
        return bool(late.max() < 0.5 * self.dft.amps[:, self.first : self.stop].max())

    @cached_property
    def interrupted(self) -> bool:
        """A pole that was closed in it is open just after it."""
        after = self.breaker.is_open[:, self.stop : self.stop + 2 * CYCLE + 1].any(axis=1)
        return self.ended and bool((after & ~self.breaker.is_open[:, self.peak]).any())

    @property
    def tripped(self) -> bool:
        return self.cleared and self.interrupted

    @cached_property
    def passed(self) -> bool:
        """The line is in service just after it."""
        after = slice(self.stop, self.stop + 4 * CYCLE)
        flowing = self.dft.amps[:, after].min(axis=0) > self.breaker.dead_a
        in_service = bool((self.breaker.in_service[after] & flowing).any())
        return self.ended and not self.interrupted and in_service

    @property
    def was_open(self) -> Flags:
        """The poles that were open just before it."""
        before = slice(max(self.first - 2 * CYCLE - 2, 0), max(self.first - 1, 1))
        return np.asarray(self.breaker.is_open[:, before].any(axis=1))
