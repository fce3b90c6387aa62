"""The detector: it finds each disturbance in one segment, and lets the rules judge it."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from faultcause.pipeline.core import DisturbanceKind, Flags, TerminalMeasurement, Waveforms, frozen
from faultcause.pipeline.detection.breaker_state import (
    BreakerState,
    LinePeriod,
    closings_s,
    find_breaker_state,
    line_periods,
)
from faultcause.pipeline.detection.disturbance import Departure, Disturbance, departure_from
from faultcause.pipeline.detection.measurement import measure
from faultcause.pipeline.detection.relay_filter import shows_filter
from faultcause.pipeline.detection.rules import STANDING_RESIDUAL, Rule, first_rule
from faultcause.pipeline.detection.settings import SETTINGS
from faultcause.pipeline.detection.sliding_dft import CYCLE, SlidingDft, first_true, sliding_dft
from faultcause.pipeline.dsp import runs


@frozen(eq=False)
class Detection:
    """What one segment shows: its faults, the periods between them, and closings that held."""

    dft: SlidingDft
    breaker: BreakerState
    measurements: tuple[TerminalMeasurement, ...]
    periods: tuple[LinePeriod, ...]
    closings_s: tuple[float, ...]
    disturbance: DisturbanceKind | None  # the most telling thing seen that is no fault
    zero_s: float = 0.0  # the first sample, on the incident's time axis

    @property
    def waveforms(self) -> Waveforms:
        return self.dft.waveforms

    @property
    def terminal(self) -> str:
        return self.waveforms.terminal

    def at(self, zero_s: float) -> "Detection":
        """The same, with its first sample at this time of the incident."""
        if zero_s == self.zero_s:
            return self
        measurements = tuple(replace(each, zero_s=zero_s) for each in self.measurements)
        return replace(self, measurements=measurements, zero_s=zero_s)


def detect(
    waveforms: Waveforms, nominal_v: float | None = None, earlier: Detection | None = None
) -> Detection | None:
    """Find and measure the faults and breaker operations in one AC segment.

    Args:
        waveforms: The segment.
        nominal_v: The line's RMS voltage to earth, used if the record never shows a healthy one.
        earlier: The segment that this one continues. Its load, voltage and frequency are kept.

    Returns:
        None if the segment is shorter than 1.4 cycles. Its waveforms are marked as filtered if
        the first fault shows that they are.
    """
    dft = sliding_dft(waveforms, earlier.dft.frequency_hz if earlier else None)
    if dft is None:
        return None
    breaker = find_breaker_state(dft, nominal_v, earlier.breaker if earlier else None)
    judged = _judged(dft, breaker)
    faults = [(found, rule) for found, rule in judged if rule.may_be_fault]
    no_fault = np.ones(dft.windows, bool)
    for found, _ in faults:
        no_fault[found.onset : found.stop] = False
    closings = closings_s(dft, breaker, no_fault)
    measurements = tuple(measure(found, rule, closings) for found, rule in faults)
    if measurements and not waveforms.filtered and shows_filter(dft, measurements[0]):
        return detect(replace(waveforms, filtered=True), nominal_v, earlier)
    periods = line_periods(dft, breaker, no_fault)
    seen = {rule.finding for _, rule in judged} | _line_states(dft, breaker, closings)
    return Detection(dft, breaker, measurements, periods, closings, most_telling(seen))


def most_telling(kinds: Collection[str | None]) -> DisturbanceKind | None:
    """Of several kinds of disturbance, the one that best explains why the record was made."""
    return next((kind for kind in get_args(DisturbanceKind) if kind in kinds), None)


def _line_states(dft: SlidingDft, breaker: BreakerState, closings: Sequence[float]) -> set[str]:
    """What the line's state says, where no disturbance may have picked up."""
    flows = dft.most_a > 2 * breaker.dead_a
    live = breaker.live if dft.has_voltages else flows
    was_dead = dft.volts[:, 0].max(initial=0) < SETTINGS.dead_voltage_pu * breaker.healthy_v
    if closings or (was_dead and live.any()):
        return {"energisation"}
    if dft.has_voltages and not live.any() and not breaker.loaded:
        return {"dead line"}
    if not flows.any() and dft.waveforms.phase_currents:
        return {"noise"}
    return {"switching"} if breaker.any_open.any() else set()


def _judged(dft: SlidingDft, breaker: BreakerState) -> list[tuple[Disturbance, Rule]]:
    """Each disturbance with the rule that decided. The reference is the last healthy load."""
    start = _healthy_start(dft, breaker)
    judged: list[tuple[Disturbance, Rule]] = []
    cursor, reference = 0, 0 if start else None
    if (on_load := _closed_onto_load(dft, breaker)) is not None:
        start, cursor, reference = None, on_load, on_load
    departure = departure_from(dft, breaker, reference)
    for _ in range(SETTINGS.max_disturbances):
        if departure.reference is None and _is_dead_time(dft, breaker, cursor):
            # With no healthier reference, the load of the two live phases would look like a fault.
            cursor = min(cursor + CYCLE, dft.windows - 1)
            departure = departure_from(dft, breaker, cursor)
        first = cursor + first_true(departure.level[cursor:] > 1, dft.windows)
        if first >= dft.windows:
            break
        found = _delimited(dft, breaker, departure, first)
        rule = judged[-1][1] if judged and _continues(found, *judged[-1]) else first_rule(found)
        judged.append((found, rule))
        if rule.may_be_fault:
            cursor = found.stop + CYCLE
        elif found.ended:
            cursor = found.stop + 1
        else:
            cursor = found.first + SETTINGS.load_settling_cycles * CYCLE
        if cursor < dft.windows and _is_steady_load(dft, breaker, cursor):
            departure = departure_from(dft, breaker, cursor)
    onsets = [found.onset for found, rule in judged if rule.may_be_fault]
    if start and min(onsets, default=start.stop) >= start.stop and STANDING_RESIDUAL.applies(start):
        judged.insert(0, (start, STANDING_RESIDUAL))
    return judged


def _continues(found: Disturbance, earlier: Disturbance, rule: Rule) -> bool:
    """It is only the tail of inrush or of a motor start: no larger, and with no deeper dip."""
    if rule.finding not in ("inrush", "motor start") or found.first > earlier.stop + CYCLE:
        return False
    so_far = slice(earlier.first, found.first + 1)
    dft, growth = found.dft, SETTINGS.continuation_growth
    fall_v = dft.volts[:, found.first] - dft.volts[:, found.peak]
    dips = (fall_v > SETTINGS.dip_pu * found.breaker.healthy_v).any()
    return bool(found.most_a < growth * dft.amps[:, so_far].max() and not dips)


def _healthy_start(dft: SlidingDft, breaker: BreakerState) -> Disturbance | None:
    """The state that a segment starts in; None if its first cycle holds a fault or a closing."""
    if dft.voltages_start_dead and not breaker.is_open[:, 0].all():
        return None
    size = dft.most_a
    stop = first_true(size < 0.5 * size[0], dft.windows)
    grows = size[:stop].max() > SETTINGS.step_growth * size[0]  # a greater disturbance ends it
    departure = departure_from(dft, breaker, None)
    start = Disturbance(
        dft, breaker, departure, 0, stop, without_reference=True, cut_short=grows, judged_at=0
    )
    return None if first_rule(start).finding == "fault" else start


def _closed_onto_load(dft: SlidingDft, breaker: BreakerState) -> int | None:
    """In a segment that starts dead, the window in which a healthy load has settled.

    With the dead line as the reference, that load would merge with a fault not far above it.
    """
    size = dft.most_a
    closing = first_true(size > 2 * breaker.dead_a, 0)
    if not (closing and breaker.loaded):
        return None
    zero_a, positive_a, negative_a = dft.sequence_amps
    balanced = np.maximum(3 * zero_a, negative_a) < SETTINGS.load_unbalance * positive_a
    healthy = breaker.in_service & balanced
    if dft.has_voltages:
        healthy &= dft.volts.min(axis=0) > (1 - SETTINGS.deep_dip_pu) * breaker.healthy_v
    steady = np.abs(size[CYCLE:] - size[:-CYCLE]) < SETTINGS.reference_load_share * size[CYCLE:]
    held = runs(healthy[CYCLE:] & healthy[:-CYCLE] & steady)
    first, stop = next(((a, b) for a, b in held if b - a >= CYCLE), (0, 0))
    if not stop or size[:first].max(initial=0) > SETTINGS.step_growth * size[first]:
        return None
    # A balanced fault looks just as healthy, but it is cut off and no greater current follows.
    after = size[stop : stop + SETTINGS.load_settling_cycles * CYCLE] / size[first]
    cut_off = after.min() < SETTINGS.idle_current_pu
    cut_off &= after.max() < 1 + SETTINGS.steady_load_share
    return None if cut_off or first > closing + SETTINGS.load_pickup_cycles * CYCLE else first


def _is_steady_load(dft: SlidingDft, breaker: BreakerState, window: int) -> bool:
    sizes = dft.amps[:, window : window + CYCLE + 1]
    limit_a = max(SETTINGS.steady_load_share * sizes.min(), 2 * dft.noise_a)
    in_service = breaker.in_service[window : window + CYCLE].all()
    return bool(np.ptp(sizes, axis=1).max() < limit_a and in_service)


def _is_dead_time(dft: SlidingDft, breaker: BreakerState, window: int) -> bool:
    """One pole is open, and the other two carry load."""
    span = slice(window, window + 2 * CYCLE)
    closed = ~breaker.is_open[:, span].all(axis=1)
    if closed.sum() != 2:
        return False
    if dft.has_voltages:
        return bool(dft.volts[closed, span].min() > (1 - SETTINGS.deep_dip_pu) * breaker.healthy_v)
    return bool(dft.amps[closed, span].max() < SETTINGS.step_growth * breaker.load_a)


def _delimited(
    dft: SlidingDft, breaker: BreakerState, departure: Departure, first: int
) -> Disturbance:
    """The disturbance that picks up at `first`, with its onset and its end."""
    stop = _dropout(dft, breaker, departure, first)
    reference = departure.reference
    dead_v = SETTINGS.dead_voltage_pu * breaker.healthy_v
    was_dead = reference is None or dft.volts[:, reference].max(initial=0) < dead_v
    found = Disturbance(dft, breaker, departure, first, stop, bool(was_dead))
    if not was_dead and found.was_open.any():
        found = replace(found, without_reference=True)
    onset, abrupt = _onset(found)
    earlier = onset - CYCLE
    if abrupt and earlier > first:
        # A smaller disturbance came first. It is the fault's first stage, or the new reference.
        smaller = replace(found, stop=earlier, cut_short=True)
        if _is_first_stage(smaller, found):
            onset, abrupt = _onset(smaller)
        else:
            in_service = breaker.in_service[max(earlier - CYCLE, 0) : earlier].all()
            if in_service or not found.without_reference:
                departure = departure_from(dft, breaker, earlier)
                found = replace(found, departure=departure, without_reference=False)
            found = replace(found, first=earlier + 1)
    return replace(found, onset=onset, gradual=not abrupt and not found.without_reference)


def _dropout(dft: SlidingDft, breaker: BreakerState, departure: Departure, first: int) -> int:
    """The first window at which a disturbance is over, and stays over for a cycle."""
    if departure.reference is None:
        amps = departure.rise_a[first:]
        dropout_a = SETTINGS.dropout_share_with_load * np.maximum.accumulate(amps)
        busy = amps >= np.maximum(dropout_a, breaker.dead_a)
        # Once the faulted pole has opened, what the other two carry is load.
        faulted = int(dft.amps[:, first : first + 2 * CYCLE].max(axis=1).argmax())
        busy &= ~(breaker.is_open[faulted, first:] & (amps < 0.7 * np.maximum.accumulate(amps)))
        if not dft.waveforms.phase_currents:
            busy |= (departure.dip[first:] >= SETTINGS.clear_dip_pu) & ~breaker.any_open[first:]
        busy |= (departure.shift[first:] >= SETTINGS.displacement_pu) & ~breaker.any_open[first:]
    else:
        level = departure.level[first:]
        busy = level >= np.maximum(SETTINGS.dropout_share * np.maximum.accumulate(level), 1)
    # After a remote opening, the healthy phases look open here while the fault goes on.
    middle, most = dft.middle_a[first:], dft.most_a[first:]
    idle = middle < max(SETTINGS.idle_current_pu * departure.load_a, breaker.dead_a)
    lone = idle & (most > 4 * np.maximum(middle, breaker.dead_a)) & breaker.loaded
    busy |= _soon(lone, CYCLE + 1)
    # A bouncing contact or a restriking arc is still the same fault.
    return first + max(first_true(~_soon(busy, CYCLE), len(busy)), 1)


def _soon(flags: Flags, windows: int) -> Flags:
    """True wherever a true value is among the next few."""
    return np.convolve(flags, np.ones(windows))[windows - 1 :] > 0


def _onset(found: Disturbance) -> tuple[int, bool]:
    """The first window that shows a disturbance plainly, and whether it came as a step."""
    level, first = found.departure.level, _after_flash(found)
    plain = level[first : found.stop] >= SETTINGS.onset_share * level[found.peak]
    onset = first + first_true(plain, 0)
    earlier = onset - CYCLE
    if (
        earlier <= first
        or level[onset : onset + CYCLE].max() > SETTINGS.step_growth * level[earlier]
    ):
        return onset, True
    return first, False


def _after_flash(found: Disturbance) -> int:
    """Its first window, or the first after a fault on other phases that cleared itself."""
    if found.without_reference:
        return found.first
    level = found.departure.level[found.first : found.peak]
    gaps = np.flatnonzero(level < SETTINGS.dropout_share * np.maximum.accumulate(level))
    if not len(gaps):
        return found.first
    flash = found.first + int(level[: gaps[-1]].argmax())
    changes_a = np.abs(found.dft.amps[:, [flash, found.peak]] - found.amps_before[:, None])
    before, after = (changes_a > 0.5 * changes_a.max(axis=0)).T
    return found.first if (before == after).all() else found.first + int(gaps[-1])


def _is_first_stage(smaller: Disturbance, whole: Disturbance) -> bool:
    """Whether what came just before a fault's full current was that fault already."""
    level = whole.departure.level
    span = slice(smaller.peak, smaller.stop + CYCLE)
    until_step = level[span][~whole.breaker.near_open[span]]
    if (until_step < SETTINGS.onset_share * level[smaller.peak]).any():
        return False  # it had cleared itself
    # A small current is only leakage, unless it moves the voltage as a fault does.
    moved_pu = max(smaller.displacement_pu / 2, smaller.dip_pu)
    felt = smaller.lasting and moved_pu > SETTINGS.deep_dip_pu
    if level[smaller.peak] < SETTINGS.first_stage_share * level[whole.peak] and not felt:
        return False
    is_fault = first_rule(smaller).finding == "fault"
    if smaller.without_reference:
        return smaller.lasting and is_fault
    unbalanced = smaller.unbalanced and smaller.unbalance_pu > SETTINGS.slight_change_pu
    like_fault = unbalanced or smaller.dip_pu > SETTINGS.clear_dip_pu
    return is_fault or (like_fault and smaller.duration_s < SETTINGS.protection_time_s / 2)
