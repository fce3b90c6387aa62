"""Whether a disturbance is a fault, or only load, switching or inrush."""

import math
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from faultcause.pipeline._arrays import Flags
from faultcause.pipeline._timeline.edges import starts_dead
from faultcause.pipeline._timeline.poles import Poles
from faultcause.pipeline._timeline.selection import from_standstill, is_displacement
from faultcause.pipeline._timeline.severity import Severity
from faultcause.pipeline._timeline.trace import HOPS, PER_HOP, SAMPLES, Trace

_SECOND_HARMONIC = np.exp(-4j * np.pi * np.arange(SAMPLES) / SAMPLES)
_FUNDAMENTAL = np.exp(-2j * np.pi * np.arange(SAMPLES) / SAMPLES)
_INRUSH = 0.15  # second harmonic, as transformer relays restrain on
_LEAST_FUNDAMENTAL = 0.2  # of the power; a fully offset fault current has a third
_DEEP_DIP = 0.15  # deeper than a motor start or inrush is allowed to pull a network
_DIP = 0.05
_SURGE = 2.0  # times the load, added
_HUGE_SURGE = 4.0
_UNBALANCED = 0.4  # of the change; unbalanced faults give 1 or so, and balanced load 0
_DISPLACED = 0.15  # V0, as earth-fault relays are set on unearthed systems
_LASTING_HOPS = 2 * HOPS  # a step of any size disturbs one cycle's phasors, and poles scatter
_REACTIVE = 0.2  # power factor
_HIGHEST_FOUR_WIRE_V = 25e3  # to earth; no load above it returns by the earth
_HEAVIEST_LOAD_A = 1500.0  # that a line picks up in one step
_HELD_HOPS = 12 * HOPS
_PROMPT_S = 1.0  # protection ends a fault sooner than this; an operator ends a load later


class Finding(Enum):
    NO_FAULT = 0
    DIP = 1  # a fault, if another end saw one at the time
    FAULT = 2


@dataclass(frozen=True, eq=False)
class Disturbance:
    """The hops `first` to `stop` of a trace, over which it is far from healthy."""

    trace: Trace
    poles: Poles
    severity: Severity
    first: int
    stop: int
    cut_short: bool = False  # by something greater, so its own end was not seen
    judged_at: int | None = None  # the hop that stands for it, if not the worst

    @cached_property
    def peak(self) -> int:
        """The worst cycle, leaving out those that straddle an edge if there are others."""
        if self.judged_at is not None:
            return self.judged_at
        return self._inner.start + int(self.severity.level[self._inner].argmax())

    @property
    def typical(self) -> int:
        """A cycle of middling severity, which a closing's first swings do not decide."""
        order = np.argsort(self.severity.level[self._inner])
        return self._inner.start + int(order[len(order) * 2 // 3])

    @property
    def _inner(self) -> slice:
        spare = min(HOPS, (self.stop - self.first - 1) // 2)
        return slice(self.first + spare, self.stop - (spare if self.ended else 0))

    @property
    def ended(self) -> bool:
        return self.stop < self.trace.hops and not self.cut_short

    @property
    def lasting(self) -> bool:
        return self.stop - self.first >= _LASTING_HOPS

    @property
    def prompt(self) -> bool:
        return self.ended and self.trace.hop_s(self.stop) - self.trace.hop_s(self.first) < _PROMPT_S

    @property
    def interrupted(self) -> bool:
        """A pole that was closed in it is open just after it."""
        after = self.poles.is_open[:, self.stop : self.stop + 2 * HOPS + 1].any(axis=1)
        return self.ended and bool((after & ~self.poles.is_open[:, self.peak]).any())

    @property
    def passed(self) -> bool:
        """The line is in service just after it."""
        hops = slice(self.stop, self.stop + 4 * HOPS)
        after = self.poles.in_service[hops] & (
            self.trace.amps[:, hops].min(axis=0) > self.poles.dead_a
        )
        return self.ended and not self.interrupted and bool(after.any())

    @property
    def closed_rows(self) -> Flags:
        """The poles that were open just before it."""
        before = self.poles.is_open[:, max(self.first - 2 * HOPS - 2, 0) : self.first + 1]
        return np.asarray(before[:, : max(before.shape[1] - 2, 1)].any(axis=1))


def is_power_wave(found: Disturbance) -> bool:
    """Unlike a failing input's drift and steps, or a record of high frequencies alone."""
    trace, peak = found.trace, found.peak
    if trace.has_voltages:
        return True
    row = int(trace.amps[:, peak].argmax())
    first, stop = max(peak - HOPS, 0), min(peak + 3 * HOPS, trace.hops)
    power = np.square(trace.signals[row, first * PER_HOP : (stop - 1) * PER_HOP + SAMPLES]).mean()
    return bool(np.square(trace.amps[row, first:stop]).mean() > _LEAST_FUNDAMENTAL * power)


def judge_in_service(found: Disturbance, base: int) -> Finding:
    """A disturbance of a line that was carrying its load."""
    severity, peak, trace = found.severity, found.peak, found.trace
    load_a = max(severity.load_a, found.poles.dead_a)
    rise, dip = severity.rise_a[peak] / load_a, severity.dip[peak]
    unbalance = max(severity.earth_a[peak], severity.negative_a[peak]) / load_a
    if _is_inrush(found):
        return Finding.NO_FAULT
    if not found.lasting and found.ended:
        # A burst that clears itself within a cycle; a capacitor's ringing has little fundamental.
        is_burst = rise > 0.5 and (unbalance > _UNBALANCED * rise or dip > _DEEP_DIP)
        is_burst |= severity.shift[peak] > 2 * _DIP and _keeps_line_voltages(found)
        # With no load before it, a surge on a sound voltage is a line being charged.
        telling = found.poles.loaded or dip > _DEEP_DIP
        return Finding.FAULT if telling and (is_burst or rise > _SURGE) else Finding.NO_FAULT
    if severity.shift[peak] > _DISPLACED and _keeps_line_voltages(found):
        return Finding.FAULT
    if unbalance > max(_UNBALANCED * rise, 0.02):
        is_fault = _is_unbalanced_fault(found, base, rise, unbalance)
    else:
        is_fault = _is_balanced_fault(found, rise)
    if is_fault:
        return Finding.FAULT
    if dip < 2 * _DIP or not found.lasting:
        return Finding.NO_FAULT
    # A blown VT fuse dips a voltage too, but moves no current and trips nothing.
    moved = np.abs(trace.amps[:, peak] - trace.amps[:, base]).max() > 0.1 * load_a
    # A supply that is lost upstream takes the voltage and the load away together.
    fed = trace.amps[:, peak].max() > 0.3 * load_a
    is_fault = fed and (found.interrupted or (moved and found.prompt))
    return Finding.FAULT if is_fault else Finding.DIP


def judge_from_standstill(found: Disturbance) -> Finding:
    """A disturbance that began with a closing, or before the first sample."""
    trace, poles, peak = found.trace, found.poles, found.peak
    if trace.has_voltages and found.severity.shift[peak] > 2 * _DISPLACED:
        change = from_standstill(trace.phasors[:, peak], poles.healthy_v, mirrored=False)
        if is_displacement(change) and found.lasting and not poles.is_open[:, peak].all():
            return Finding.FAULT
    brief = found.ended and found.stop - found.first < HOPS + 2
    if brief or trace.amps[:, peak].max() < 2 * poles.dead_a or _is_inrush(found):
        return Finding.NO_FAULT
    is_fault = _is_closed_onto(found) if trace.has_voltages else _is_closed_onto_by_currents(found)
    return Finding.FAULT if is_fault else Finding.NO_FAULT


def leads_into_fault(lesser: Disturbance) -> bool:
    """Whether what came just before a fault's full current was that fault already."""
    severity, peak, trace = lesser.severity, lesser.peak, lesser.trace
    if severity.base is None or judge_in_service(lesser, severity.base) is Finding.FAULT:
        return True
    unbalance_a = max(severity.earth_a[peak], severity.negative_a[peak])
    unbalanced = unbalance_a > max(0.1 * severity.load_a, _UNBALANCED * severity.rise_a[peak])
    recent = trace.hop_s(lesser.stop) - trace.hop_s(lesser.first) < _PROMPT_S / 2
    return recent and bool(unbalanced or max(severity.dip[peak], severity.shift[peak]) > 2 * _DIP)


def is_standing_earth_fault(found: Disturbance) -> bool:
    """A residual current from the first sample, which protection then cut off."""
    trace, peak = found.trace, found.peak
    share = (
        3 * abs(trace.current_sequences[0, peak]) / max(trace.amps[:, peak].max(), trace.noise_a)
    )
    three_wire = found.poles.healthy_v > _HIGHEST_FOUR_WIRE_V
    return found.interrupted and found.poles.loaded and bool(share > (0.2 if three_wire else 0.5))


def _is_closed_onto(found: Disturbance) -> bool:
    severity, peak = found.severity, found.peak
    least, _, most = np.sort(found.trace.amps[:, peak])
    dip, surge = _dip_of_carrying(found), most > (1 + _SURGE) * severity.load_a > 0
    if found.first == 0 and not starts_dead(found.trace.signals[:3]):
        return _is_under_way(found, dip)
    if dip > _DEEP_DIP:
        return (surge and found.lasting) or not found.passed
    # A fault that a breaker closes onto is tripped again; what passes was the closing itself.
    if found.passed or (dip < _DIP and not surge and _is_reactive(found)):
        return False
    if found.prompt and found.interrupted:
        return (
            bool(found.closed_rows[found.trace.amps[:, peak] > 0.5 * most].any())
            or surge
            or _is_lopsided(found)
        )
    if found.ended and found.poles.any_open[peak] and not surge:
        return False  # the open phase's beat, coupled into the others
    standing = severity.earth_a[peak] > 0.1 * max(severity.load_a, most) and least > 0.5 * most
    return found.lasting and (
        _is_lopsided(found) or (surge and dip > _DIP) or (standing and severity.load_a > 0)
    )


def _is_under_way(found: Disturbance, dip: float) -> bool:
    """A low voltage at the first sample is a fault if the currents agree, and else a VT's error."""
    trace, peak = found.trace, found.peak
    zero_a, positive_a, negative_a = np.abs(trace.current_sequences[:, peak])
    _, positive_v, negative_v = np.abs(trace.voltage_sequences[:, peak])
    volts = trace.volts[:, peak]
    dip = max(dip, 1 - volts[trace.amps[:, peak].argmax()] / volts.max() - _DIP) if dip else 0.0
    if dip > _DEEP_DIP:
        unbalanced = max(zero_a, negative_a) > _UNBALANCED / 2 * positive_a
        return bool(unbalanced or negative_v < _DIP * positive_v or found.prompt)
    return dip > _DIP and _is_lopsided(found)


def _is_closed_onto_by_currents(found: Disturbance) -> bool:
    trace, load_a = found.trace, found.severity.load_a
    most = trace.amps[:, found.peak].max()
    lopsided, surge = _is_lopsided(found), most > (1 + _SURGE) * load_a > 0
    if found.first == 0 and not starts_dead(trace.signals[:3]):
        # A balanced current that falls may as well be a load, so only an unbalanced one counts.
        least, middle, _ = np.sort(trace.amps[:, found.peak])
        return found.ended and (lopsided or found.poles.dead_a < least < middle / 3)
    if found.passed:
        return surge and lopsided
    return (found.prompt and found.interrupted) or (lopsided and (surge or found.ended))


def _is_lopsided(found: Disturbance) -> bool:
    """One phase carries far more than the others, or two carry a current out and back."""
    currents = found.trace.phasors[:3, found.peak]
    least, middle, most = currents[np.argsort(np.abs(currents))]
    opposed = abs(middle) > 2 * abs(least) and abs(most + middle) < 0.5 * abs(most)
    return bool(abs(most) > 1.5 * abs(middle) or opposed)


def _is_unbalanced_fault(found: Disturbance, base: int, rise: float, unbalance: float) -> bool:
    severity, peak = found.severity, found.peak
    dip = severity.dip[peak]
    amps, before = found.trace.amps[:, peak], found.trace.amps[:, base]
    if amps.max() < 0.5 * before.max() and dip < _DIP:
        return False  # what is left when the load has gone
    if rise > _SURGE or (found.interrupted and found.lasting):
        return True
    if dip > _DIP and max(rise, unbalance) > 0.2 and (rise > 0.1 or found.ended):
        return True
    if found.prompt and (unbalance > 0.3 or dip > _DIP / 2):
        return True
    # A broken conductor or a stuck pole unbalances by taking current away.
    if (amps < 0.3 * before).any():
        return rise > 0.3
    # Single-phase loads draw residual current too, but then there was some before.
    standing_a = 3 * abs(found.trace.current_sequences[0, base])
    earth_a = severity.earth_a[peak]
    return bool(found.lasting and earth_a > max(5 * standing_a, 0.1 * severity.load_a)) or rise > 1


def _is_balanced_fault(found: Disturbance, rise: float) -> bool:
    dip = found.severity.dip[found.peak]
    if not found.trace.has_voltages:
        if found.prompt:
            return rise > _SURGE / 2
        bearable = found.trace.amps[:, found.peak].max() < _HEAVIEST_LOAD_A
        held = found.stop - found.first > _HELD_HOPS
        return rise > _HUGE_SURGE and found.poles.loaded and not (bearable and held)
    if dip > _DEEP_DIP:
        return rise > 0.3
    if found.prompt and rise > (_SURGE / 2 if found.interrupted or dip > _DIP else _SURGE):
        return True
    return bool(rise > (_SURGE if dip > 2 * _DIP else 2 * _HUGE_SURGE) and _was_loaded(found))


def _was_loaded(found: Disturbance) -> bool:
    """Any load is many times the charging current, so a surge means little on an idle line."""
    trace, base = found.trace, found.severity.base
    if base is None or found.severity.dip[found.peak] > 2 * _DIP:
        return True
    power = trace.voltage_sequences[1, base] * trace.current_sequences[1, base].conjugate()
    return found.poles.loaded and bool(abs(power.real) > 0.3 * abs(power))


def _keeps_line_voltages(found: Disturbance) -> bool:
    """Unlike a lost VT fuse, an earth fault on an unearthed system leaves them as they were."""
    sizes = np.abs(found.trace.voltage_sequences[:, found.peak])
    return bool(sizes[2] < 0.4 * sizes[0])


def _is_inrush(found: Disturbance) -> bool:
    """Second harmonic in every cycle, with no deep dip: a saturating CT's soon dies away."""
    trace = found.trace
    first = found.first + HOPS
    stop = min(found.stop - (HOPS if found.ended else 0), first + 6 * HOPS)
    if stop - first < HOPS or (found.prompt and found.interrupted):
        return False
    if trace.has_voltages and _dip_of_carrying(found) > 2 * _DEEP_DIP:
        return False
    starts = np.arange(first, stop, HOPS // 2) * PER_HOP
    cycles = trace.signals[:3, starts[:, None] + np.arange(SAMPLES)]
    base = found.severity.base
    load = 0 if base is None else trace.amps[:, base, None] * SAMPLES / math.sqrt(2)
    added = np.maximum(np.abs(cycles @ _FUNDAMENTAL) - load, 0).sum(axis=0)
    second = np.abs(cycles @ _SECOND_HARMONIC).sum(axis=0)
    significant = second > 2 * trace.noise_a * SAMPLES
    earth = found.severity.earth_a[first : stop : HOPS // 2] * SAMPLES / math.sqrt(2)
    return bool((significant & (second > _INRUSH * np.maximum(added, earth))).all())


def _dip_of_carrying(found: Disturbance) -> float:
    """The deepest dip among the phases that carry the current, since an open one has no voltage."""
    trace, peak = found.trace, found.peak
    carrying = trace.amps[:, peak] > 0.5 * trace.amps[:, peak].max()
    carrying &= ~found.poles.is_open[:, peak]
    if not carrying.any():
        return 0.0
    between = trace.line_volts[:, peak][carrying & np.roll(carrying, -1)]
    return 1 - float(min([*trace.volts[:, peak][carrying], *between])) / found.poles.healthy_v


def _is_reactive(found: Disturbance) -> bool:
    """The largest current takes no power, as the line's charging and its reactors' do not."""
    phasors = found.trace.phasors[:, found.peak]
    row = int(np.abs(phasors[:3]).argmax())
    power = phasors[3 + row] * phasors[row].conjugate()
    tripped = found.prompt and found.interrupted and power.imag > 0
    return bool(abs(power.real) < _REACTIVE * abs(power)) and not tripped
