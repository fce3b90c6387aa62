"""When each of a breaker's poles is open, from currents, voltages and contacts."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from faultcause.pipeline.core import Flags
from faultcause.pipeline.detection.sliding_dft import HOPS, Trace, first_true, widen
from faultcause.pipeline.dsp import median, runs

_DEAD_SHARE_OF_LOAD = 0.04  # above the error in the sum of two breakers' CTs
_TAIL = 0.002  # of the largest current: above what a CT's decaying tail leaks into a phasor
_DEAD_VOLTAGE = 0.5  # a single open phase is held at 10 to 30% by its neighbours
_LIVE_VOLTAGE = 0.75
_FULL_VOLTAGE = 0.85
_ENERGISED = 0.3  # of the highest voltage, which ringing may have doubled
_UNBALANCED_VOLTAGE = 0.1  # several times what a network in service shows
_SLIP_RAD = 0.2  # a cycle: 1.6 Hz, which no grid strays by and every ringing line does
_SHORTEST_OPEN_HOPS = HOPS + 2  # a fault's current may cancel the load for a moment
_LONGEST_BEAT_HOPS = 25 * HOPS  # 2 Hz from the system
_SHORTEST_RINGING_HOPS = 4 * HOPS  # a fault's jump of phase is over sooner
_SMALL = 0.1  # a reactor's current, against the load's when it is dead or a fault's when it rings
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
    peak_a: float  # the largest current so far

    @property
    def loaded(self) -> bool:
        return self.load_a > 0

    @cached_property
    def partly_closed(self) -> Flags:
        """Only some phases carry current, on a line that was last seen wholly open."""
        hops, all_open = np.arange(len(self.live)), self.all_open
        last_open = np.maximum.accumulate(np.where(all_open, hops, -1))
        last_closed = np.maximum.accumulate(np.where(self.any_open, -1, hops))
        return np.asarray((last_open > last_closed) & ~all_open)

    @cached_property
    def near_open(self) -> Flags:
        """Within a cycle of an open pole, which unbalances the phasors as a fault does."""
        return widen(self.any_open, HOPS)

    @cached_property
    def all_open(self) -> Flags:
        return np.asarray(self.is_open.all(axis=0))

    @cached_property
    def any_open(self) -> Flags:
        return np.asarray(self.is_open.any(axis=0))


def find_poles(trace: Trace, nominal_v: float | None, before: Poles | None) -> Poles:
    """`nominal_v` is the line's voltage to earth, which counts if the record never shows it.

    A trace that carries on from `before` keeps its levels: alone, a dead line has no scale.
    """
    amps = trace.amps
    healthy_v = (before.healthy_v if before else 0.0) or _healthy_v(trace, nominal_v)
    load_a = (before.load_a if before else 0.0) or _load_a(trace, healthy_v)
    loaded = load_a > 0
    peak_a = max(float(amps.max()), before.peak_a if before else 0.0)
    tail_a = _TAIL * peak_a
    dead_a = max(trace.noise_a, _DEAD_SHARE_OF_LOAD * load_a, min(tail_a, 0.4 * load_a or tail_a))
    is_open = amps < dead_a if loaded else np.zeros(amps.shape, bool)
    in_service = (amps > 1.25 * dead_a).all(axis=0) if loaded else np.ones(trace.hops, bool)
    live = np.zeros(trace.hops, bool)
    if trace.has_voltages:
        # An earth fault on an unearthed system takes one voltage away, but none between phases.
        intact = trace.line_volts.min(axis=0) > _FULL_VOLTAGE * healthy_v
        no_voltage = (trace.volts < _DEAD_VOLTAGE * healthy_v) & ~intact
        # Shunt reactors inside the CTs go on ringing with the open line.
        is_open |= no_voltage & (amps < max(dead_a, _SMALL * load_a, 10 * tail_a))
        ringing = _is_ringing(trace, healthy_v, tuned=before is not None)
        is_open |= ringing
        live = _is_healthy(trace, healthy_v) & ~ringing
        in_service &= live
    is_open |= _by_contacts(trace) & (amps < 2 * dead_a)
    is_open = _steadied(is_open, trace, live, peak_a)
    in_service &= ~is_open.any(axis=0)
    return Poles(is_open, np.asarray(in_service), live, dead_a, load_a, healthy_v, peak_a)


def _is_healthy(trace: Trace, healthy_v: float) -> Flags:
    zero, positive, negative = np.abs(trace.voltage_sequences)
    balanced = np.maximum(zero / 2, negative) < _UNBALANCED_VOLTAGE * positive
    return np.asarray(balanced & (positive > _LIVE_VOLTAGE * healthy_v))


def _is_ringing(trace: Trace, healthy_v: float, *, tuned: bool) -> Flags:
    """A voltage that slips against the system's for cycles on end has no source behind it.

    Slip from the first hop counts only if the trace is `tuned` to a frequency measured earlier.
    """
    positive = trace.voltage_sequences[1]
    slip_rad = np.angle(positive[HOPS:] * positive[:-HOPS].conj())
    slipping = (np.abs(slip_rad) > _SLIP_RAD) & (np.abs(positive[HOPS:]) > 0.3 * healthy_v)
    ringing = np.zeros(trace.hops, bool)
    for first, stop in runs(slipping):
        if (first or tuned) and stop - first >= _SHORTEST_RINGING_HOPS:
            start = first + HOPS if first else 0
            ringing[start : stop + HOPS * (stop == len(slipping))] = True
    return ringing


def _by_contacts(trace: Trace) -> Flags:
    contacts = trace.waveforms.poles_open
    if contacts is None:
        return np.zeros((3, trace.hops), bool)
    middles_s = trace.hop_s(HOPS / 2) + np.arange(trace.hops) / (HOPS * trace.frequency_hz)
    samples = np.minimum(middles_s * trace.waveforms.rate_hz, contacts.shape[1] - 1)
    return contacts[:, samples.astype(int)][trace.rows]


def _steadied(is_open: Flags, trace: Trace, live: Flags, peak_a: float) -> Flags:
    """With the crests of a beat bridged and blinks dropped, since a breaker moves seldom."""
    is_open = is_open.copy()
    small_a = _SMALL * peak_a
    for row, amps in zip(is_open, trace.amps, strict=True):
        found = runs(row)
        for (_, first), (stop, _) in pairwise(found):
            is_short = stop - first < (_LONGEST_BEAT_HOPS if trace.has_voltages else HOPS)
            if is_short and amps[first:stop].max() < small_a and live[first:stop].sum() < 3 * HOPS:
                row[first:stop] = True
        for first, stop in runs(row) if len(found) > 1 else found:
            if stop - first < _SHORTEST_OPEN_HOPS and first and stop < trace.hops:
                row[first:stop] = False
    return is_open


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
    highest = trace.line_volts.max(axis=0)
    energised = highest >= _ENERGISED * highest.max()
    levels = positive[steady & energised]
    if len(levels):
        usual = np.sort(levels)[int(0.95 * len(levels))]
        found = float(levels[first_true(levels > (_FULL_VOLTAGE - 0.05) * usual, 0)])
    else:
        found = median(highest[energised])
    if nominal_v and trace.waveforms.primary and not _FULL_VOLTAGE < found / nominal_v < 1.25:
        return nominal_v
    return max(found, 1e-9)


def _load_a(trace: Trace, healthy_v: float) -> float:
    """The current in the first cycles that look like load or charging; 0 if there are none."""
    least, middle, most = np.sort(trace.amps, axis=0)
    flowing = middle > 2.5 * trace.noise_a
    if flowing[0] and most[0] < 0.3 * most.max() and least[0] > 0.1 * most[0]:
        return float(middle[0])  # however unbalanced, it is small beside what follows
    # Two phases of load are 120° apart, where a fault between them sends its current back.
    one_open = (least < _DEAD_SHARE_OF_LOAD * middle) & (middle > _BALANCED * most)
    one_open &= 3 * np.abs(trace.current_sequences[0]) > 0.5 * middle
    like_load = flowing & ((least > _BALANCED * most) | one_open)
    if trace.has_voltages:
        between = np.where(one_open, trace.line_volts.max(axis=0), trace.line_volts.min(axis=0))
        to_earth = np.sort(trace.volts, axis=0)[1]
        like_load &= np.minimum(between, to_earth) > _FULL_VOLTAGE * healthy_v
    steady = np.abs(most[HOPS:] - most[:-HOPS]) < 0.2 * most[HOPS:]
    levels = middle[HOPS:][steady & like_load[HOPS:] & like_load[:-HOPS]]
    if not len(levels):
        return float(middle[0]) if like_load[0] else 0.0
    # A three-phase fault at the first sample is balanced too, but not the least that lasts.
    return float(min(levels[0], median(levels)))
