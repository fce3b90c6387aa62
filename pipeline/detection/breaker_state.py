"""When each pole of a breaker is open, and when the line is live, from waveforms and contacts."""

from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from faultcause.pipeline.core import Flags, frozen
from faultcause.pipeline.detection.inception import first_current_s, onset_s
from faultcause.pipeline.detection.settings import SETTINGS
from faultcause.pipeline.detection.sliding_dft import CYCLE, SlidingDft, first_true, middle_of
from faultcause.pipeline.dsp import median, runs


class LinePeriod(NamedTuple):
    """A time in which the line stayed as it was, in the segment's own time.

    A `live` line is healthy, fed from either end. A `failed reclose` is that of the remote end.
    """

    kind: Literal["open", "live", "failed reclose"]
    start_s: float
    stop_s: float
    open_rows: tuple[int, ...] = ()  # in the order of rotation


@frozen(eq=False)
class BreakerState:
    """The breaker's poles in each window, and the healthy levels that they were judged by."""

    is_open: Flags  # (phases, windows)
    in_service: Flags  # all three are closed on a healthy voltage
    live: Flags  # all three voltages are healthy, whichever terminal feeds them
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
        windows, all_open = np.arange(len(self.live)), self.all_open
        last_open = np.maximum.accumulate(np.where(all_open, windows, -1))
        last_closed = np.maximum.accumulate(np.where(self.any_open, -1, windows))
        return np.asarray((last_open > last_closed) & ~all_open)

    @cached_property
    def near_open(self) -> Flags:
        """Within a cycle of an open pole, which unbalances the phasors as a fault does."""
        return np.convolve(self.any_open, np.ones(2 * CYCLE + 1))[CYCLE:-CYCLE] > 0

    @cached_property
    def all_open(self) -> Flags:
        return np.asarray(self.is_open.all(axis=0))

    @cached_property
    def any_open(self) -> Flags:
        return np.asarray(self.is_open.any(axis=0))


def find_breaker_state(
    dft: SlidingDft, nominal_v: float | None, earlier: BreakerState | None
) -> BreakerState:
    """`nominal_v` is the line's voltage to earth, which is used if the record never shows it.

    A segment that continues an `earlier` one keeps its levels, as a dead line shows none.
    """
    amps = dft.amps
    healthy_v = (earlier.healthy_v if earlier else 0.0) or _healthy_v(dft, nominal_v)
    load_a = (earlier.load_a if earlier else 0.0) or _load_a(dft, healthy_v)
    loaded = load_a > 0
    peak_a = max(dft.peak_a, earlier.peak_a if earlier else 0.0)
    tail_a = SETTINGS.ct_tail_share * peak_a
    dead_a = max(
        dft.noise_a, SETTINGS.dead_current_pu * load_a, min(tail_a, 0.4 * load_a or tail_a)
    )
    is_open = amps < dead_a if loaded else np.zeros(amps.shape, bool)
    in_service = (amps > 1.25 * dead_a).all(axis=0) if loaded else np.ones(dft.windows, bool)
    live = np.zeros(dft.windows, bool)
    if dft.has_voltages:
        # An earth fault on an unearthed system takes one voltage away, but none between phases.
        intact = dft.line_volts.min(axis=0) > SETTINGS.full_voltage_pu * healthy_v
        no_voltage = (dft.volts < SETTINGS.dead_voltage_pu * healthy_v) & ~intact
        if not dft.waveforms.phase_currents:  # a fault takes voltage away too, but seldom all
            no_voltage[:] = dft.volts.max(axis=0) < SETTINGS.clear_dip_pu * healthy_v
        # Shunt reactors inside the CTs go on ringing with the open line.
        is_open |= no_voltage & (amps < max(dead_a, SETTINGS.reactor_share * load_a, 10 * tail_a))
        ringing = _is_ringing(dft, healthy_v, tuned=earlier is not None)
        if not loaded and dft.waveforms.phase_currents:
            ringing |= _is_ringing_down(dft)
        is_open |= ringing
        live = _is_healthy(dft, healthy_v) & ~ringing
        in_service &= live
    if (contacts := dft.waveforms.poles_open) is not None:
        is_open |= _by_window(dft, contacts) & (amps < 2 * dead_a)
    is_open = _debounced(is_open, dft, live, peak_a)
    in_service &= ~is_open.any(axis=0)
    return BreakerState(is_open, np.asarray(in_service), live, dead_a, load_a, healthy_v, peak_a)


def _is_healthy(dft: SlidingDft, healthy_v: float) -> Flags:
    zero, positive, negative = dft.sequence_volts
    balanced = np.maximum(zero / 2, negative) < SETTINGS.voltage_unbalance * positive
    return np.asarray(balanced & (positive > SETTINGS.live_voltage_pu * healthy_v))


def _is_ringing(dft: SlidingDft, healthy_v: float, *, tuned: bool) -> Flags:
    """A voltage that slips against the power frequency for several cycles has no source.

    Slip from the first window counts only if the DFT is `tuned` to a frequency measured earlier.
    """
    positive = dft.voltage_sequences[1]
    slip_rad = np.angle(positive[CYCLE:] * positive[:-CYCLE].conj())
    slipping = (np.abs(slip_rad) > SETTINGS.ringing_slip_rad) & (
        dft.sequence_volts[1, CYCLE:] > 0.3 * healthy_v
    )
    ringing = np.zeros(dft.windows, bool)
    for first, stop in runs(slipping):
        if (first or tuned) and stop - first >= SETTINGS.min_ringing_cycles * CYCLE:
            start = first + CYCLE if first else 0
            ringing[start : stop + CYCLE * (stop == len(slipping))] = True
    return ringing


def _is_ringing_down(dft: SlidingDft) -> Flags:
    """From the first sample, an idle line's voltage that keeps decaying has no source either."""
    size = np.linalg.norm(dft.line_volts, axis=0)
    lag = SETTINGS.min_ringing_cycles * CYCLE
    kept = size[lag:] / np.maximum(size[:-lag], 1e-9)
    falling = (kept < 1 - SETTINGS.ringing_decay_share) & (kept > SETTINGS.dead_voltage_pu)
    count = first_true(~falling, len(falling))
    return np.asarray(np.arange(dft.windows) < (count + lag if count > 2 * lag else 0))


def _by_window(dft: SlidingDft, contacts: Flags) -> Flags:
    middles_s = dft.window_s(CYCLE / 2) + np.arange(dft.windows) / (CYCLE * dft.frequency_hz)
    samples = np.minimum(middles_s * dft.waveforms.rate_hz, contacts.shape[1] - 1)
    return contacts[:, samples.astype(int)][dft.rows]


def _debounced(is_open: Flags, dft: SlidingDft, live: Flags, peak_a: float) -> Flags:
    """A breaker moves seldom: bridge the crests of a reactor's beat, and drop brief openings."""
    is_open = is_open.copy()
    small_a = SETTINGS.reactor_share * peak_a
    longest_crest = (SETTINGS.max_beat_cycles if dft.has_voltages else 1) * CYCLE
    for row, amps in zip(is_open, dft.amps, strict=True):
        found = runs(row)
        for (_, first), (stop, _) in pairwise(found):
            is_short = stop - first < longest_crest
            if is_short and amps[first:stop].max() < small_a and live[first:stop].sum() < 3 * CYCLE:
                row[first:stop] = True
        for first, stop in runs(row) if len(found) > 1 else found:
            if stop - first < SETTINGS.min_open_cycles * CYCLE and first and stop < dft.windows:
                row[first:stop] = False
    return is_open


def _healthy_v(dft: SlidingDft, nominal_v: float | None) -> float:
    """The first steady, balanced voltage, unless a later one shows that it was a fault's."""
    if not dft.has_voltages:
        return 0.0
    zero, positive, negative = dft.sequence_volts
    steady = np.maximum(zero / 2, negative) < SETTINGS.voltage_unbalance / 2 * positive
    if dft.windows > CYCLE:
        turned = dft.voltage_sequences[1]
        held = (
            np.abs(turned[CYCLE:] - turned[:-CYCLE])
            < SETTINGS.ringing_slip_rad / 2 * positive[CYCLE:]
        )
        steady[1:-CYCLE] &= held[1:]
        steady[-CYCLE:] &= held[-1]
    highest = dft.line_volts.max(axis=0)
    energised = highest >= SETTINGS.energised_share * highest.max()
    levels = positive[steady & energised]
    if len(levels):
        usual = np.sort(levels)[int(0.95 * len(levels))]
        found = float(levels[first_true(levels > (SETTINGS.full_voltage_pu - 0.05) * usual, 0)])
    else:
        found = median(highest[energised])
    if nominal_v and dft.waveforms.primary:
        return found if SETTINGS.full_voltage_pu < found / nominal_v < 1.25 else nominal_v
    return max(found, 1e-9)


def _load_a(dft: SlidingDft, healthy_v: float) -> float:
    """The current in the first cycles that look like load or charging; 0 if there are none."""
    if not dft.waveforms.phase_currents:
        return 0.0
    least, middle, most = dft.amps.min(axis=0), dft.middle_a, dft.most_a
    flowing = middle > 2.5 * dft.noise_a
    if flowing[0] and most[0] < 0.3 * dft.peak_a and least[0] > 0.1 * most[0]:
        return float(middle[0])  # however unbalanced, it is small beside what follows
    # Two phases of load are 120° apart, while a fault between them gives 180°.
    one_open = (least < SETTINGS.dead_current_pu * middle) & (middle > SETTINGS.load_balance * most)
    one_open &= 3 * dft.sequence_amps[0] > 0.5 * middle
    like_load = flowing & ((least > SETTINGS.load_balance * most) | one_open)
    if dft.has_voltages:
        between = np.where(one_open, dft.line_volts.max(axis=0), dft.line_volts.min(axis=0))
        to_earth = middle_of(dft.volts)
        like_load &= np.minimum(between, to_earth) > SETTINGS.full_voltage_pu * healthy_v
    steady = np.abs(most[CYCLE:] - most[:-CYCLE]) < 0.2 * most[CYCLE:]
    levels = middle[CYCLE:][steady & like_load[CYCLE:] & like_load[:-CYCLE]]
    if not len(levels):
        return float(middle[0]) if like_load[0] else 0.0
    # A three-phase fault at the first sample is balanced too, but larger than the median.
    return float(min(levels[0], median(levels)))


def line_periods(dft: SlidingDft, breaker: BreakerState, no_fault: Flags) -> tuple[LinePeriod, ...]:
    """The periods between the faults of a segment, oldest first."""
    periods = _open_periods(dft, breaker, no_fault) + _live_periods(dft, breaker, no_fault)
    return tuple(sorted(periods, key=lambda period: period.start_s))


def _open_periods(dft: SlidingDft, breaker: BreakerState, no_fault: Flags) -> list[LinePeriod]:
    periods = []
    for first, stop in runs(breaker.any_open & no_fault):
        if stop - first < CYCLE // 2:
            continue
        early = slice(first, min(first + SETTINGS.pole_count_cycles * CYCLE, stop))
        idle = breaker.is_open[:, early] | (
            dft.amps[:, early] < 3 * breaker.dead_a * breaker.loaded
        )
        if dft.has_voltages:  # a saturated CT's tail outlasts the voltage
            idle |= dft.volts[:, early] < 0.2 * breaker.healthy_v
        rows = tuple(np.flatnonzero(2 * idle.sum(axis=1) >= idle.shape[1]).tolist())
        periods.append(
            LinePeriod("open", dft.window_s(first), dft.window_s(stop - 1 + CYCLE), rows)
        )
        if len(rows) == 1:
            periods += _failed_remote_single_pole(
                dft, breaker, first + SETTINGS.min_dead_time_cycles * CYCLE, stop
            )
    return periods + _failed_remote_three_pole(dft, breaker)


def _failed_remote_single_pole(
    dft: SlidingDft, breaker: BreakerState, first: int, stop: int
) -> list[LinePeriod]:
    """A single-pole dead time ended in a full trip, just after a step in current or voltage."""
    fully = runs(breaker.all_open[first:stop])
    if not fully or fully[0][0] < 3 * CYCLE or fully[0][1] - fully[0][0] < CYCLE:
        return []
    tripped = first + fully[0][0] - CYCLE - 1
    start = max(tripped - SETTINGS.min_dead_time_cycles * CYCLE, first)
    amps = dft.amps[:, start:tripped]
    step_a = SETTINGS.remote_reclose_step_pu * amps[:, 0].max() + breaker.dead_a
    stepped = (amps - amps[:, :1]).max(axis=0) > step_a
    if dft.has_voltages:
        volts = dft.volts[:, start:tripped].min(axis=0) / breaker.healthy_v
        stepped |= volts - volts[0] > SETTINGS.remote_reclose_step_v_pu
    step = first_true(stepped, -1)
    if step < 0:
        return []
    return [LinePeriod("failed reclose", dft.window_s(start + step), dft.window_s(tripped))]


def _failed_remote_three_pole(dft: SlidingDft, breaker: BreakerState) -> list[LinePeriod]:
    """An open line's voltage stepped up, and then fell again or never became healthy."""
    if not dft.has_voltages:
        return []
    volts, rise = dft.volts.max(axis=0) / breaker.healthy_v, 2 * CYCLE
    stepped = (volts[rise:] > 0.7) & (
        volts[rise:] - volts[:-rise] > SETTINGS.remote_reclose_step_v_pu
    )
    periods = []
    for first, _ in runs(stepped & (volts[:-rise] < SETTINGS.dead_voltage_pu)):
        start = first + rise
        after = slice(start, start + SETTINGS.remote_retrip_cycles * CYCLE)
        never_live = after.stop <= dft.windows and not breaker.live[after].any()
        fell = (volts[after] < SETTINGS.dead_voltage_pu).any()
        held = breaker.in_service[after].sum() >= SETTINGS.min_live_cycles * CYCLE
        if (fell or never_live) and not held:
            periods.append(
                LinePeriod("failed reclose", dft.window_s(start), dft.window_s(start + CYCLE))
            )
    return periods


def _live_periods(dft: SlidingDft, breaker: BreakerState, no_fault: Flags) -> list[LinePeriod]:
    def lasting(flags: Flags, windows: int) -> list[tuple[int, int]]:
        return [
            (first, stop)
            for first, stop in runs(flags & no_fault)
            if stop - first >= (windows // 3 if stop == dft.windows or first == 0 else windows)
        ]

    # With no load, a healthy voltage may be the bus's, unless it was seen to go.
    informative = breaker.loaded | np.maximum.accumulate(breaker.any_open)
    found = lasting(breaker.in_service & informative, SETTINGS.min_live_cycles * CYCLE)
    if dft.has_voltages:
        # A line-side VT shows the other end's reclose while this breaker is still open.
        dead = breaker.any_open & ~breaker.live & no_fault
        was_dead = np.cumsum(dead) > SETTINGS.min_live_cycles * CYCLE
        found += [
            (first, stop)
            for first, stop in lasting(
                breaker.live & was_dead & breaker.any_open, SETTINGS.min_remote_live_cycles * CYCLE
            )
            if _is_driven(dft, first, stop)
        ]
    # A cycle looks live once the poles have been closed for about half of it.
    return [
        LinePeriod(
            "live", dft.window_s(first + CYCLE / 2 if first else 0), dft.window_s(stop - 1 + CYCLE)
        )
        for first, stop in found
    ]


def _is_driven(dft: SlidingDft, first: int, stop: int) -> bool:
    """A source holds a voltage balanced and at its frequency; a ringing line does neither."""
    zero, positive, negative = dft.sequence_volts[:, (first + stop) // 2]
    drift = dft.frequency_over(first + CYCLE, stop - CYCLE) / dft.frequency_hz - 1
    return bool(max(zero, negative) < 0.05 * positive and abs(drift) < 0.005)


def closings_s(dft: SlidingDft, breaker: BreakerState, no_fault: Flags) -> tuple[float, ...]:
    """When current began to flow in a line that had none, and was no fault's."""
    most = dft.most_a
    if not (breaker.live.any() or (most > 2 * breaker.dead_a).sum() > 2 * CYCLE):
        return ()  # nothing was ever live
    first_s = first_current_s(dft)
    found = [first_s] if first_s and no_fault[: dft.window_at(first_s) + 1].all() else []
    for _, window in runs(breaker.all_open | (most < breaker.dead_a)):
        after = slice(min(window + CYCLE, dft.windows - 1), window + 3 * CYCLE)
        is_new = not found or dft.window_s(window) > found[-1] + SETTINGS.closing_transient_s
        held = (most[after] > 2 * breaker.dead_a).all() and (
            breaker.loaded or breaker.live[after].any()
        )
        if window < dft.windows and is_new and held and no_fault[window : after.stop].all():
            found.append(onset_s(dft, window) or dft.window_s(window + CYCLE - 1))
    return tuple(found)
