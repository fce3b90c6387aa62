"""When each of a breaker's poles is open, from currents, voltages and contacts."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from faultcause.pipeline._arrays import Flags
from faultcause.pipeline._timeline.trace import HOPS, Trace, first_true, runs, widen

_DEAD_SHARE_OF_LOAD = 0.04  # above the error in the sum of two breakers' CTs
_TAIL = 0.002  # of the largest current: above what a CT's decaying tail leaks into a phasor
_DEAD_VOLTAGE = 0.5  # a single open phase is held at 10 to 30% by its neighbours
_LIVE_VOLTAGE = 0.75
_UNBALANCED_VOLTAGE = 0.1
_SLIP_RAD = 0.2  # a cycle: 1.6 Hz, which no grid strays by and every ringing line does
_SHORTEST_OPEN_HOPS = HOPS + 2  # a fault's current may cancel the load for a moment
_LONGEST_BEAT_HOPS = 25 * HOPS
_BALANCED = 0.5  # the least phase against the greatest, in an ordinary load


@dataclass(frozen=True, eq=False)
class Poles:
    """The breaker's state at each hop, and the healthy levels that it was judged by."""

    is_open: Flags  # (phases, hops)
    in_service: Flags  # all three are closed on a healthy voltage
    live: Flags  # all three voltages are healthy, whichever end holds them up
    dead_a: float  # a current below this is none
    load_a: float  # 0 if too small for an opening to show in the currents
    healthy_v: float  # to earth; 0 without voltages

    @property
    def loaded(self) -> bool:
        return self.load_a > 0

    @cached_property
    def partly_closed(self) -> Flags:
        """Only some phases carry current, on a line that was last seen wholly open."""
        hops, all_open = np.arange(len(self.live)), self.is_open.all(axis=0)
        last_open = np.maximum.accumulate(np.where(all_open, hops, -1))
        last_closed = np.maximum.accumulate(np.where(self.any_open, -1, hops))
        return np.asarray((last_open > last_closed) & ~all_open)

    @cached_property
    def near_open(self) -> Flags:
        """Within a cycle of an open pole, which unbalances the phasors as a fault does."""
        return widen(self.any_open, HOPS)

    @cached_property
    def any_open(self) -> Flags:
        return np.asarray(self.is_open.any(axis=0))


def find_poles(trace: Trace, nominal_v: float | None) -> Poles:
    """`nominal_v` is the line's voltage to earth, which counts if the record never shows it."""
    amps = trace.amps
    healthy_v = _healthy_v(trace, nominal_v)
    load_a = _load_a(trace, healthy_v)
    loaded = load_a > 0
    tail_a = _TAIL * float(amps.max())
    dead_a = max(trace.noise_a, _DEAD_SHARE_OF_LOAD * load_a, min(tail_a, 0.4 * load_a or tail_a))
    is_open = amps < dead_a if loaded else np.zeros(amps.shape, bool)
    in_service = (amps > 1.25 * dead_a).all(axis=0) if loaded else np.ones(trace.hops, bool)
    live = np.zeros(trace.hops, bool)
    if trace.has_voltages:
        # An earth fault on an unearthed system takes one voltage away, but none between phases.
        intact = trace.line_volts.min(axis=0) > 0.85 * healthy_v
        no_voltage = (trace.volts < _DEAD_VOLTAGE * healthy_v) & ~intact
        # Shunt reactors inside the CTs go on ringing with the open line.
        is_open |= no_voltage & (amps < max(dead_a, 0.25 * load_a, 10 * tail_a))
        ringing = _is_ringing(trace, healthy_v)
        is_open |= ringing
        live = _is_healthy(trace, healthy_v) & ~ringing
        in_service &= live
    is_open |= _by_contacts(trace) & (amps < 2 * dead_a)
    _steady(is_open, trace, live)
    return Poles(is_open, in_service & ~is_open.any(axis=0), live, dead_a, load_a, healthy_v)


def _is_healthy(trace: Trace, healthy_v: float) -> Flags:
    zero, positive, negative = np.abs(trace.voltage_sequences)
    balanced = np.maximum(zero / 2, negative) < _UNBALANCED_VOLTAGE * positive
    return np.asarray(balanced & (positive > _LIVE_VOLTAGE * healthy_v))


def _is_ringing(trace: Trace, healthy_v: float) -> Flags:
    """A voltage that slips against the system's for cycles on end has no source behind it."""
    positive = trace.voltage_sequences[1]
    slip_rad = np.angle(positive[HOPS:] * positive[:-HOPS].conj())
    slipping = (np.abs(slip_rad) > _SLIP_RAD) & (np.abs(positive[HOPS:]) > 0.3 * healthy_v)
    ringing = np.zeros(trace.hops, bool)
    for first, stop in runs(slipping):
        if first and stop - first >= 4 * HOPS:
            ringing[first + HOPS : stop + HOPS * (stop == len(slipping))] = True
    return ringing


def _by_contacts(trace: Trace) -> Flags:
    contacts = trace.waveforms.poles_open
    if contacts is None:
        return np.zeros((3, trace.hops), bool)
    middles_s = trace.hop_s(HOPS / 2) + np.arange(trace.hops) / (HOPS * trace.frequency_hz)
    samples = np.minimum(middles_s * trace.waveforms.rate_hz, contacts.shape[1] - 1)
    return contacts[:, samples.astype(int)][trace.rows]


def _steady(is_open: Flags, trace: Trace, live: Flags) -> None:
    """Bridge the crests of a beat and drop blinks, in place: a breaker moves seldom."""
    small_a = 0.1 * float(trace.amps.max())
    for row, amps in zip(is_open, trace.amps, strict=True):
        found = runs(row)
        for (_, first), (stop, _) in pairwise(found):
            is_short = stop - first < (_LONGEST_BEAT_HOPS if trace.has_voltages else HOPS)
            if is_short and amps[first:stop].max() < small_a and live[first:stop].sum() < 3 * HOPS:
                row[first:stop] = True
        for first, stop in runs(row) if len(found) > 1 else found:
            if stop - first < _SHORTEST_OPEN_HOPS and first and stop < trace.hops:
                row[first:stop] = False


def _healthy_v(trace: Trace, nominal_v: float | None) -> float:
    """The first steady, balanced voltage, unless a later one shows that it was a fault's."""
    if not trace.has_voltages:
        return 0.0
    zero, positive, negative = np.abs(trace.voltage_sequences)
    steady = np.maximum(zero / 2, negative) < _UNBALANCED_VOLTAGE / 2 * positive
    if trace.hops > HOPS:
        turned = trace.voltage_sequences[1]
        held = np.abs(turned[HOPS:] - turned[:-HOPS]) < _SLIP_RAD / 2 * positive[HOPS:]
        steady[1:] &= np.append(held, [held[-1]] * HOPS)[1:]
    levels = positive[steady]
    if len(levels):
        found = float(
            levels[first_true(levels > 0.8 * np.sort(levels)[int(0.95 * len(levels))], 0)]
        )
    highest = trace.line_volts.max(axis=0)
    if not len(levels) or found < 0.3 * highest.max():
        found = float(np.median(highest[highest > 0.3 * highest.max()])) if highest.any() else 0.0
    if nominal_v and trace.waveforms.primary and not 0.85 < found / nominal_v < 1.25:
        return nominal_v
    return max(found, 1e-9)


def _load_a(trace: Trace, healthy_v: float) -> float:
    """The current in the first cycles that look like load or charging; 0 if there are none."""
    least, middle, most = np.sort(trace.amps, axis=0)
    one_open = (least < _DEAD_SHARE_OF_LOAD * middle) & (middle > _BALANCED * most)
    like_load = (least > _BALANCED * most) | one_open
    like_load &= middle > 2.5 * trace.noise_a
    if trace.has_voltages:
        between_live = np.where(
            one_open, trace.line_volts.max(axis=0), trace.line_volts.min(axis=0)
        )
        like_load &= (between_live > 0.85 * healthy_v) & (
            np.sort(trace.volts, axis=0)[1] > 0.85 * healthy_v
        )
    # Two phases of load are 120° apart, where a fault between them sends its current back.
    like_load &= ~one_open | (3 * np.abs(trace.current_sequences[0]) > 0.5 * middle)
    if middle[0] > 2.5 * trace.noise_a and most[0] < 0.3 * most.max() and least[0] > 0.1 * most[0]:
        return float(middle[0])
    held = (
        like_load[HOPS:]
        & like_load[:-HOPS]
        & (np.abs(most[HOPS:] - most[:-HOPS]) < 0.2 * most[HOPS:])
    )
    if not held.any():
        return float(middle[0]) if like_load[0] else 0.0
    # A three-phase fault at the first sample is balanced too, but not the least that lasts.
    levels = middle[HOPS:][held]
    return float(min(levels[0], np.median(levels)))
