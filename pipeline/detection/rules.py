"""The rules that decide whether a disturbance is a fault. The first that applies decides.

A large current is a fault by itself. A small one counts only if a voltage dip or a trip comes
with it.
"""

from collections.abc import Callable
from dataclasses import replace
from enum import Flag, auto
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from faultcause.pipeline.core import DisturbanceKind
from faultcause.pipeline.detection.disturbance import Disturbance
from faultcause.pipeline.detection.phase_selection import is_displacement, without_prefault
from faultcause.pipeline.detection.settings import SETTINGS
from faultcause.pipeline.detection.sliding_dft import CYCLE, SAMPLE_RAD, SAMPLES, STEP
from faultcause.pipeline.dsp import apply_kernel, phasor_kernel


class Start(Flag):
    """How a disturbance began."""

    ON_LOAD = auto()  # after a healthy cycle, which is its reference
    CLOSING = auto()  # as a breaker closed
    FIRST_SAMPLE = auto()  # before the record
    NO_REFERENCE = CLOSING | FIRST_SAMPLE
    ANY = ON_LOAD | NO_REFERENCE


class Rule(NamedTuple):
    """A `voltage dip` is a fault only if another terminal saw one at the same time."""

    name: str
    start: Start
    finding: Literal["fault"] | DisturbanceKind
    applies: Callable[[Disturbance], object]
    doubt: str = ""  # why a fault that only this rule finds is uncertain
    # The faulted phase, for a rule that sees it where the phasors do not.
    earthed_row: Callable[[Disturbance], int | None] = lambda _: None

    @property
    def may_be_fault(self) -> bool:
        return self.finding in ("fault", "voltage dip")


def first_rule(found: Disturbance) -> Rule:
    """The first rule of `RULES` that applies."""
    start = Start.ON_LOAD
    if found.without_reference:
        under_way = found.first == 0 and not found.dft.currents_start_dead
        start = Start.FIRST_SAMPLE if under_way else Start.CLOSING
        if found.judged_at is None:
            found = replace(found, judged_at=found.typical)
    return next(rule for rule in _rules_for(start) if rule.applies(found))


@cache
def _rules_for(start: Start) -> tuple[Rule, ...]:
    return tuple(rule for rule in RULES if start in rule.start)


# Any start


def _not_power_frequency(d: Disturbance) -> bool:
    """The drift and steps of a failing input, or a record of high frequencies alone."""
    if d.dft.has_voltages:
        return False
    row = int(d.amps.argmax())
    first, stop = max(d.peak - CYCLE, 0), min(d.peak + 3 * CYCLE, d.dft.windows)
    signal = d.dft.signals[row, first * STEP : (stop - 1) * STEP + SAMPLES]
    fundamental = np.square(d.dft.amps[row, first:stop]).mean()
    if not d.breaker.loaded and fundamental < SETTINGS.idle_fundamental_share * signal.var():
        return True
    return bool(fundamental <= SETTINGS.min_fundamental_share * np.square(signal).mean())


def _dead_line(d: Disturbance) -> bool:
    """No current but hum ever flows, and the voltage was not healthy before."""
    breaker, reference = d.breaker, d.departure.reference
    least_a = max(2 * breaker.dead_a, breaker.healthy_v / SETTINGS.max_fault_ohm)
    if d.dft.has_voltages and not breaker.live.any():
        least_a = max(least_a, SETTINGS.standing_over_noise * d.dft.noise_a)
    was_live = reference is not None and breaker.live[reference]
    return bool(d.dft.peak_a < least_a and not was_live and d.dft.waveforms.phase_currents)


def _inrush(d: Disturbance) -> bool:
    """Second harmonic in every cycle, with no very deep dip and no trip."""
    dft, first = d.dft, d.first + CYCLE
    stop = min(d.stop - (CYCLE if d.ended else 0), first + SETTINGS.inrush_cycles * CYCLE)
    cut_off = d.tripped and not d.decays
    if stop - first < CYCLE or cut_off or d.dip_of_carrying_pu > 2 * SETTINGS.deep_dip_pu:
        return False
    windows = np.arange(first, stop, CYCLE // 2)
    cycles = dft.signals[:3, windows[:, None] * STEP + np.arange(SAMPLES)]
    spectra = np.abs(apply_kernel(cycles, phasor_kernel(SAMPLES, SAMPLE_RAD, (1, 2))))
    load_a = 0 if d.departure.reference is None else d.amps_before[:, None]
    added_a = np.maximum(spectra[..., 0] - load_a, 0).sum(axis=0)
    fundamental_a = np.maximum(added_a, d.departure.earth_a[windows])
    least_a = np.maximum(SETTINGS.inrush_second_harmonic * fundamental_a, 3 * dft.noise_a)
    return bool((spectra[..., 1].sum(axis=0) > least_a).all())


def _decaying_unbalance(d: Disturbance) -> bool:
    """A relay's filter removes the harmonic of inrush, but not its slow decay from the start."""
    early = d.departure.level[d.first : d.stop].argmax() <= SETTINGS.standing_cycles * CYCLE
    slow = d.duration_s > SETTINGS.min_dead_time_s and d.dies_away
    healthy = d.dft.has_voltages and d.dip_pu < SETTINGS.deep_dip_pu
    return bool(early and slow and healthy and d.unbalanced)


def _dip_without_currents(d: Disturbance) -> bool:
    """With voltages alone, or with only the residual current beside them."""
    if d.dft.waveforms.phase_currents or not d.lasting or d.breaker.any_open[d.peak]:
        return False
    residual = d.rise_pu > SETTINGS.standing_over_noise
    if residual and d.departure.shift[d.peak] > SETTINGS.residual_voltage_pu:
        return True
    # An opened line's voltage decays or beats, while a fault holds it steady.
    middle = (d.first + d.stop) // 2
    volts = d.dft.volts[:, [middle - 1, middle + 1]]
    steady = np.ptp(volts, axis=1).max() < 0.1 * d.dip_pu * d.breaker.healthy_v
    # A blown VT fuse takes one voltage away for good.
    return bool(
        d.dip_pu >= SETTINGS.clear_dip_pu and steady and (d.cleared or _unlike_blown_fuse(d))
    )


def _unlike_blown_fuse(d: Disturbance) -> bool:
    if d.without_reference or d.duration_s > SETTINGS.protection_time_s:
        return False
    before_v = d.dft.volts[:, d.departure.reference or 0]
    changes_pu = np.sort(np.abs(d.dft.volts[:, d.peak] - before_v)) / d.breaker.healthy_v
    return bool(changes_pu[1] > SETTINGS.dip_pu / 2 or changes_pu[2] < SETTINGS.live_voltage_pu)


# On load


def _line_charging(d: Disturbance) -> bool:
    """A brief surge from zero on a healthy voltage."""
    return d.brief and not d.breaker.loaded and d.dip_pu < SETTINGS.deep_dip_pu


def _self_clearing(d: Disturbance) -> bool:
    # The poles of an opening breaker scatter, and load the last one for a moment.
    marked = d.rise_pu > SETTINGS.self_clearing_rise_pu and not d.interrupted
    marked &= d.unbalanced or d.dip_pu > SETTINGS.deep_dip_pu
    displaced = d.displacement_pu > SETTINGS.clear_dip_pu
    return d.brief and (marked or d.rise_pu > SETTINGS.surge_pu or displaced)


def _neutral_displacement(d: Disturbance) -> bool:
    return not (d.brief or _dead_line(d)) and d.displacement_pu > SETTINGS.displacement_pu


def _neutral_swing(d: Disturbance) -> bool:
    was_live = (
        d.amps_before.min() > 10 * d.dft.noise_a or d.breaker.live[d.departure.reference or 0]
    )
    # With no calm window before it, the swing may be the beat of a ringing line.
    return bool(was_live and d.first > 1 and d.neutral_swing_row is not None)


def _burst(d: Disturbance) -> bool:
    """A pulse above the load that moves the voltage; with no voltages, one that goes to earth."""
    if d.burst is None or d.burst_pu < SETTINGS.burst_pu:
        return False
    to_earth = d.burst.earth_share > SETTINGS.burst_earth_share
    if d.burst.voltage_step_v is None:
        return to_earth and d.breaker.loaded
    step_pu = d.burst.voltage_step_v / (2**0.5 * d.breaker.healthy_v)
    # Switching makes pulses between phases too, but only a short circuit takes the voltage away.
    shorted = step_pu > SETTINGS.deep_dip_pu and d.burst_pu > 2 * SETTINGS.burst_pu
    return shorted or (to_earth and step_pu > SETTINGS.burst_voltage_pu)


def _load_loss(d: Disturbance) -> bool:
    """The unbalance is only what is left when the load has gone."""
    return d.unbalanced and d.most_a < 0.5 * d.amps_before.max() and d.dip_pu < SETTINGS.dip_pu


def _unbalanced_surge(d: Disturbance) -> bool:
    return d.unbalanced and d.rise_pu > SETTINGS.surge_pu


def _unbalance_tripped(d: Disturbance) -> bool:
    flows = d.most_a > max(2 * d.breaker.dead_a, SETTINGS.fading_share * d.amps_before.max())
    return (
        d.unbalanced and d.interrupted and d.lasting and bool(flows or d.dip_pu > SETTINGS.dip_pu)
    )


def _unbalance_with_dip(d: Disturbance) -> bool:
    slight_pu = SETTINGS.slight_change_pu
    changed = max(d.rise_pu, d.unbalance_pu) > 2 * slight_pu and (d.rise_pu > slight_pu or d.ended)
    return d.unbalanced and d.dip_pu > SETTINGS.dip_pu and changed


def _unlike_load_step(d: Disturbance) -> bool:
    """The unbalance exceeds what all three phases changed by. A new load brings a little too."""
    return d.unbalanced and d.unbalance_pu > np.abs(d.amps - d.amps_before).min() / d.load_a


def _unbalance_cleared(d: Disturbance) -> bool:
    dips = d.dip_pu > SETTINGS.dip_pu / 2
    marked = d.unbalance_pu > (SETTINGS.slight_change_pu if dips else SETTINGS.marked_change_pu)
    return _unlike_load_step(d) and d.cleared and marked and not d.fades


def _standing_unbalance(d: Disturbance) -> bool:
    """A rise of one or two phases, or a new residual current, that no load would draw."""
    if not _unlike_load_step(d):
        return False
    if (d.amps < SETTINGS.marked_change_pu * d.amps_before).any():
        return d.rise_pu > SETTINGS.marked_change_pu  # an open phase only takes current away
    if not d.three_wire and d.duration_s > SETTINGS.protection_time_s:
        return False  # it may be a single-phase load
    standing_a = 3 * abs(d.dft.current_sequences[0, d.departure.reference or 0])
    is_new = d.departure.earth_a[d.peak] > SETTINGS.new_residual_factor * standing_a
    stands = d.stop - d.first >= SETTINGS.standing_cycles * CYCLE and not d.fades
    earth_pu = min(d.earth_pu, d.departure.earth_a[d.late] / d.load_a)
    residual = stands and is_new and earth_pu > SETTINGS.residual_pu
    return (d.lasting and d.rise_pu > SETTINGS.large_rise_pu) or bool(residual)


def _voltage_lost(d: Disturbance) -> bool:
    """The voltage goes and stays away, with a current far too small to be the cause."""
    gone = d.dip_pu > SETTINGS.live_voltage_pu and not d.ended
    return gone and not d.unbalanced and d.possible_dip_pu < d.dip_pu


def _balanced_deep_dip(d: Disturbance) -> bool:
    deep = d.dip_pu > SETTINGS.deep_dip_pu
    return not d.unbalanced and deep and d.rise_pu > SETTINGS.marked_change_pu


def _beyond_any_load(d: Disturbance) -> bool:
    """Behind a series capacitor a fault may leave the voltage as it was, or raise it."""
    added_a = d.departure.rise_a[d.peak]
    return d.three_wire and d.rise_pu > SETTINGS.surge_pu and added_a > SETTINGS.max_load_rise_a


def _motor_start(d: Disturbance) -> bool:
    """A balanced current that no breaker ends, and that fades or stands longer than a fault."""
    balanced = (
        d.unbalance < SETTINGS.sequence_unbalance if d.without_reference else not d.unbalanced
    )
    dip_pu = max(d.dip_pu, 0.0) if not d.without_reference else d.dip_of_carrying_pu
    if not balanced or d.tripped or dip_pu > SETTINGS.max_motor_dip_pu:
        return False
    stands = d.duration_s > SETTINGS.max_three_phase_s and dip_pu > SETTINGS.dip_pu
    runs_up = d.dies_away and not d.without_reference and dip_pu <= SETTINGS.deep_dip_pu
    return d.rise_pu > SETTINGS.marked_change_pu and (stands or runs_up)


def _balanced_rise_cleared(d: Disturbance) -> bool:
    supported = not d.dft.has_voltages or d.interrupted or d.dip_pu > SETTINGS.dip_pu
    moved = d.dip_pu > SETTINGS.least_dip_pu or not d.dft.has_voltages
    felt = moved and d.possible_dip_pu > 0
    least_pu = SETTINGS.large_rise_pu if supported else SETTINGS.surge_pu
    return not d.unbalanced and d.cleared and d.rise_pu > least_pu and felt


def _balanced_surge(d: Disturbance) -> bool:
    if d.unbalanced:
        return False
    if not d.dft.has_voltages:
        held = d.stop - d.first > SETTINGS.max_three_phase_cycles * CYCLE
        like_load = held and d.most_a < SETTINGS.max_load_step_a
        return d.rise_pu > SETTINGS.standing_surge_pu and d.breaker.loaded and not like_load
    if _power_factor(d, d.peak) > SETTINGS.load_power_factor:
        return False
    if d.dip_pu > SETTINGS.clear_dip_pu:
        return d.rise_pu > SETTINGS.surge_pu
    # A strong source hardly dips. But any load is many times the current of an idle line.
    before = d.departure.reference or 0
    carried = d.breaker.loaded and _power_factor(d, before) > SETTINGS.marked_change_pu
    felt = d.dip_pu > SETTINGS.least_dip_pu
    felt &= d.most_a > SETTINGS.max_load_step_a or d.breaker.healthy_v < SETTINGS.min_primary_v
    stands = d.duration_s > SETTINGS.max_three_phase_s
    return d.rise_pu > 2 * SETTINGS.standing_surge_pu and carried and felt and not stands


def _power_factor(d: Disturbance, window: int) -> float:
    power = d.dft.voltage_sequences[1, window] * d.dft.current_sequences[1, window].conjugate()
    return float(abs(power.real) / max(abs(power), 1e-30))


def _voltage_dip(d: Disturbance) -> bool:
    return d.dip_pu >= SETTINGS.clear_dip_pu and d.lasting


def _weak_infeed(d: Disturbance) -> bool:
    """A blown VT fuse moves no current and trips nothing; a lost supply takes the load away."""
    moved = np.abs(d.amps - d.amps_before).max() > SETTINGS.slight_change_pu * d.load_a
    fed = d.most_a > max(SETTINGS.marked_change_pu * d.load_a, d.breaker.dead_a)
    fed &= d.breaker.live[d.departure.reference or 0]  # else it is a dead line's hum
    return bool(
        _voltage_dip(d)
        and fed
        and (d.interrupted or (moved and d.cleared and _unlike_load_step(d)))
    )


# No reference


def _standing_displacement(d: Disturbance) -> bool:
    """An earth fault on an unearthed system, which may draw almost no current."""
    if not (d.dft.has_voltages and d.lasting) or d.breaker.is_open[:, d.peak].all():
        return False
    zero_v, positive_v, negative_v = d.dft.sequence_volts[:, d.peak]
    energised = positive_v > SETTINGS.live_voltage_pu * d.breaker.healthy_v
    energised &= negative_v < 2 * SETTINGS.voltage_unbalance * positive_v
    if not energised or zero_v > SETTINGS.max_displacement * positive_v:
        return False
    change = without_prefault(d.dft.phasors[:, d.peak], d.breaker.healthy_v, reverse_rotation=False)
    return d.departure.shift[d.peak] > 2 * SETTINGS.displacement_pu and is_displacement(change)


def _closing_surge(d: Disturbance) -> bool:
    """Too short or too small. A closing in a record's last cycle cannot be told from a fault."""
    short = (d.ended or d.first > 0) and d.stop - d.first < SETTINGS.closing_surge_cycles * CYCLE
    hum_a = d.breaker.healthy_v / SETTINGS.max_fault_ohm * d.dft.waveforms.primary
    return short or d.most_a < 2 * max(d.breaker.dead_a, hum_a)


# At the first sample


def _hum(d: Disturbance) -> bool:
    """A current that stands just above the noise."""
    return bool(d.most_a < SETTINGS.standing_over_noise * d.dft.noise_a and not d.ended)


def _uneven_currents_ended(d: Disturbance) -> bool:
    """With currents alone. A balanced current that falls may as well be a load."""
    least, middle, _ = np.sort(d.amps)
    two_phases = bool(d.breaker.dead_a < least < middle / (2 * SETTINGS.phase_ratio))
    return not d.dft.has_voltages and d.ended and (two_phases or d.uneven)


def _standing_dip_pu(d: Disturbance) -> float:
    """The record may never show the healthy voltage, so the phases are compared too."""
    if not d.dip_of_carrying_pu:
        return 0.0
    volts = d.dft.volts[:, d.peak]
    lowest = volts[d.carrying].min() / max(volts.max(), 1e-9)
    uneven_pu = min(1 - SETTINGS.dip_pu - float(lowest), d.possible_dip_pu)
    return max(d.dip_of_carrying_pu, uneven_pu)


def _low_voltage(d: Disturbance) -> bool:
    """A low voltage is a fault if the currents agree, and else an error of the VT."""
    dip_pu = _standing_dip_pu(d)
    stands = d.unbalance < SETTINGS.sequence_unbalance
    stands &= d.stop - d.first > SETTINGS.max_three_phase_cycles * CYCLE
    if not d.ended and (stands or d.possible_dip_pu < d.dip_pu):
        return False  # too long for a three-phase fault, or too small a current for the dip
    if dip_pu < SETTINGS.deep_dip_pu:
        return dip_pu > SETTINGS.dip_pu and d.uneven
    zero_a, positive_a, negative_a = d.dft.sequence_amps[:, d.peak]
    _, positive_v, negative_v = d.dft.sequence_volts[:, d.peak]
    unbalanced = max(zero_a, negative_a) > SETTINGS.sequence_unbalance * positive_a
    like_load = _power_factor(d, d.peak) > SETTINGS.load_power_factor
    like_load |= d.three_wire and bool(d.most_a < SETTINGS.min_short_circuit_a)
    if not unbalanced and like_load and dip_pu < 2 * SETTINGS.deep_dip_pu:
        return False
    return bool(unbalanced or negative_v < SETTINGS.dip_pu * positive_v or d.cleared)


def _near_a_source(d: Disturbance) -> bool:
    """A strong source holds the voltage up, so the currents must be such as no load draws."""
    dipped = _standing_dip_pu(d) >= SETTINGS.deep_dip_pu
    if dipped or not d.three_wire or d.breaker.any_open[d.peak]:
        return False
    if d.amps.min() > SETTINGS.max_load_a:
        return d.tripped
    very_uneven = d.most_a > 2 * SETTINGS.phase_ratio * d.amps.min()
    return d.uneven and (bool(d.tripped and very_uneven) or _returns_by_earth(d))


def _returns_by_earth(d: Disturbance) -> bool:
    """A residual current that unbalances the voltage, as the error of a CT would not."""
    zero_a, _, negative_a = d.dft.current_sequences[:, d.peak]
    _, positive_v, negative_v = d.dft.voltage_sequences[:, d.peak]
    power = negative_v * negative_a.conjugate()
    inductive = abs(power.imag) > abs(power.real)
    felt = abs(negative_v) > SETTINGS.standing_voltage_unbalance * abs(positive_v)
    return bool(felt and inductive and 3 * abs(zero_a) > abs(negative_a))


def _standing_residual(d: Disturbance) -> bool:
    """A residual current on a healthy voltage, which was then cut off."""
    residual_a = 3 * abs(d.dft.current_sequences[0, d.peak])
    share = SETTINGS.sequence_unbalance if d.three_wire else SETTINGS.four_wire_residual_pu
    in_service = d.breaker.loaded and not d.breaker.any_open[d.peak]
    return (
        in_service and d.interrupted and bool(residual_a > max(share * d.most_a, 5 * d.dft.noise_a))
    )


# At a closing


def _closing_onto_load(d: Disturbance) -> bool:
    """The voltage is healthy, the current is nearly balanced, and protection lets it stand."""
    stands = d.duration_s > SETTINGS.closing_trip_s
    if d.tripped or d.dip_of_carrying_pu > SETTINGS.dip_pu or not (stands or d.dft.has_voltages):
        return False
    return d.unbalance < (SETTINGS.held_unbalance if stands else SETTINGS.sequence_unbalance)


def _closing_by_currents(d: Disturbance) -> bool:
    if d.dft.has_voltages:
        return False
    return d.surge and d.uneven if d.passed else d.tripped or (d.uneven and (d.surge or d.ended))


def _closing_with_deep_dip(d: Disturbance) -> bool:
    deep = d.dip_of_carrying_pu > SETTINGS.deep_dip_pu
    return deep and ((d.surge and d.lasting) or not d.passed)


def _closing_held(d: Disturbance) -> bool:
    """It passed; or the current takes no power, as that of a capacitance or a reactor."""
    if d.passed or not d.dft.has_voltages:
        return True
    current, voltage = d.dft.phasors[int(d.amps.argmax()) :: 3, d.peak]
    power = voltage * current.conjugate()
    reactive = abs(power.real) < SETTINGS.reactive_power_factor * abs(power)
    far_fault = d.tripped and power.imag > 0
    return d.dip_of_carrying_pu < SETTINGS.dip_pu and not d.surge and reactive and not far_fault


def _closing_tripped(d: Disturbance) -> bool:
    return d.tripped and (bool((d.was_open & d.carrying).any()) or d.surge or d.uneven)


def _closing_unbalanced(d: Disturbance) -> bool:
    # With a pole open, the beat of that phase is coupled into the others.
    if d.tripped or (d.ended and d.breaker.any_open[d.peak] and not d.surge):
        return False
    load_a = d.departure.load_a
    residual = d.departure.earth_a[d.peak] > SETTINGS.residual_pu * max(load_a, d.most_a)
    on_load = bool(residual and d.carrying.all() and load_a)
    return d.lasting and (
        d.uneven or (d.surge and d.dip_of_carrying_pu > SETTINGS.dip_pu) or on_load
    )


_SMALL = "the change of current is small enough for a load"
_EARLY = "it began before the record, so there is no load to compare with"
_BY_VOLTAGES = "no phase current was recorded, so it may lie on any line nearby"

RULES = (
    Rule("not power frequency", Start.ANY, "noise", _not_power_frequency),
    Rule("standing displacement", Start.NO_REFERENCE, "fault", _standing_displacement),
    Rule("neutral displacement", Start.ON_LOAD, "fault", _neutral_displacement),
    Rule(
        "neutral swing",
        Start.ON_LOAD,
        "fault",
        _neutral_swing,
        earthed_row=lambda d: d.neutral_swing_row,
    ),
    Rule("dead line", Start.ANY, "dead line", _dead_line),
    Rule("dip without currents", Start.ANY, "fault", _dip_without_currents, _BY_VOLTAGES),
    Rule("no currents", Start.ANY, "switching", lambda d: not d.dft.waveforms.phase_currents),
    Rule("burst", Start.ON_LOAD, "fault", _burst),
    Rule("inrush", Start.ANY, "inrush", _inrush),
    Rule("decaying unbalance", Start.ON_LOAD | Start.CLOSING, "inrush", _decaying_unbalance),
    Rule("line charging", Start.ON_LOAD, "switching", _line_charging),
    Rule("self-clearing fault", Start.ON_LOAD, "fault", _self_clearing),
    Rule("switching transient", Start.ON_LOAD, "switching", lambda d: d.brief),
    Rule("load loss", Start.ON_LOAD, "switching", _load_loss),
    Rule("unbalanced surge", Start.ON_LOAD, "fault", _unbalanced_surge),
    Rule("unbalance tripped", Start.ON_LOAD, "fault", _unbalance_tripped),
    Rule("unbalance with dip", Start.ON_LOAD, "fault", _unbalance_with_dip),
    Rule("unbalance cleared", Start.ON_LOAD, "fault", _unbalance_cleared, _SMALL),
    Rule("standing unbalance", Start.ON_LOAD, "fault", _standing_unbalance, _SMALL),
    Rule("beyond any load", Start.ON_LOAD, "fault", _beyond_any_load),
    Rule("motor start", Start.ON_LOAD | Start.CLOSING, "motor start", _motor_start),
    Rule("voltage lost", Start.ON_LOAD, "voltage dip", _voltage_lost),
    Rule("balanced deep dip", Start.ON_LOAD, "fault", _balanced_deep_dip),
    Rule("balanced rise cleared", Start.ON_LOAD, "fault", _balanced_rise_cleared),
    Rule("balanced surge", Start.ON_LOAD, "fault", _balanced_surge),
    Rule("weak infeed", Start.ON_LOAD, "fault", _weak_infeed, "this terminal feeds it no current"),
    Rule("voltage dip", Start.ON_LOAD, "voltage dip", _voltage_dip),
    Rule("closing surge", Start.NO_REFERENCE, "switching", _closing_surge),
    Rule("hum", Start.FIRST_SAMPLE, "noise", _hum),
    Rule("uneven currents ended", Start.FIRST_SAMPLE, "fault", _uneven_currents_ended, _EARLY),
    Rule("low voltage", Start.FIRST_SAMPLE, "fault", _low_voltage, _EARLY),
    Rule("fault near a source", Start.FIRST_SAMPLE, "fault", _near_a_source, _EARLY),
    Rule("closing onto load", Start.CLOSING, "switching", _closing_onto_load),
    Rule("closing by currents", Start.CLOSING, "fault", _closing_by_currents),
    Rule("closing with deep dip", Start.CLOSING, "fault", _closing_with_deep_dip),
    Rule("closing held", Start.CLOSING, "switching", _closing_held),
    Rule("closing tripped", Start.CLOSING, "fault", _closing_tripped),
    Rule("closing unbalanced", Start.CLOSING, "fault", _closing_unbalanced, _SMALL),
    Rule("load change", Start.ANY, "switching", lambda _: True),
)

# Tried last, on the state that a segment starts in, if no other fault explains its end.
STANDING_RESIDUAL = Rule(
    "standing residual", Start.FIRST_SAMPLE, "fault", _standing_residual, _EARLY
)
