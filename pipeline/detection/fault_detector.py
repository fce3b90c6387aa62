"""The spells of fault current in one stretch."""

from dataclasses import dataclass, replace

import numpy as np

from faultcause.pipeline.core import Flags
from faultcause.pipeline.detection import standstill
from faultcause.pipeline.detection.breaker_state import Poles
from faultcause.pipeline.detection.disturbance import DEEP_DIP, DISPLACED, Disturbance
from faultcause.pipeline.detection.inception import starts_dead
from faultcause.pipeline.detection.judging import Finding, judge, leads_into_fault
from faultcause.pipeline.detection.severity import Severity, measure
from faultcause.pipeline.detection.sliding_dft import HOPS, Trace, first_true
from faultcause.pipeline.dsp import runs

_OVER = 0.12  # of its peak, a fault is over: what is left is changed load or another's open pole
_OVER_WITH_LOAD = 0.36  # where the load is unknown, and so still part of the current
_PLAIN = 0.25  # of its peak, a fault has plainly begun
_LEAST_STAGE = 0.04  # of its peak; less is leakage, too small to measure the fault by
_JUMP = 2.5  # growth within a cycle that no slow fault shows
_LULL_HOPS = HOPS  # a bouncing contact or a restriking arc is still the same fault
_SETTLING_HOPS = 3 * HOPS  # after a step of load
_IDLE = 0.15  # of the load: what is left is charging current
_STEADY = 0.2  # of a load, over one cycle
_HELD = 0.05  # the same, of a load that is fit to compare with
_BALANCED = 0.15  # the residual or the negative sequence of a load, against its positive
_PICKUP_HOPS = 4 * HOPS  # for the poles to close and the surge to pass
_MOST_DISTURBANCES = 200  # keeps the time linear on a record of an arc furnace


@dataclass(frozen=True, eq=False)
class Spell:
    """A disturbance that is a fault, or may be."""

    disturbance: Disturbance
    finding: Finding
    onset: int  # the first hop that shows it plainly
    from_standstill: bool  # it began with a closing, or before the first sample
    gradual: bool


def find_spells(trace: Trace, poles: Poles) -> list[Spell]:
    """Walk the trace, always comparing with the last cycle that was known to be healthy."""
    start = _healthy_start(trace, poles)
    spells: list[Spell] = []
    cursor, base = 0, 0 if start else None
    if (on_load := _closed_onto_load(trace, poles)) is not None:
        start, cursor, base = None, on_load, on_load
    severity = measure(trace, poles, base)
    for _ in range(_MOST_DISTURBANCES):
        if severity.base is None and _is_dead_time(trace, poles, cursor):
            # With nothing healthier to compare with, its load would pass for a fault.
            cursor = min(cursor + HOPS, trace.hops - 1)
            severity = measure(trace, poles, cursor)
        first = cursor + first_true(severity.level[cursor:] > 1, trace.hops)
        if first >= trace.hops:
            break
        stop = _stop(trace, poles, severity, first)
        spell, cursor = _examine(Disturbance(trace, poles, severity, first, stop))
        spells += [spell] if spell else []
        if cursor < trace.hops and _is_new_normal(trace, poles, cursor):
            severity = measure(trace, poles, cursor)
    unexplained = start and not any(spell.onset < start.stop for spell in spells)
    if start and unexplained and standstill.is_standing_earth_fault(start):
        spells.insert(0, Spell(start, Finding.FAULT, 0, from_standstill=True, gradual=False))
    return spells


def _healthy_start(trace: Trace, poles: Poles) -> Disturbance | None:
    """The state that a trace starts in; None if its first cycle holds a fault or a closing."""
    if trace.has_voltages and starts_dead(trace.signals[3:]) and not poles.is_open[:, 0].all():
        return None
    size = trace.amps.max(axis=0)
    stop = first_true(size < 0.5 * size[0], trace.hops)
    grows = size[:stop].max() > _JUMP * size[0]  # then its end is that of something greater
    start = Disturbance(trace, poles, measure(trace, poles, None), 0, stop, grows, judged_at=0)
    return None if standstill.is_fault(start) else start


def _closed_onto_load(trace: Trace, poles: Poles) -> int | None:
    """In a trace that starts dead, the hop at which a healthy load has settled.

    Measured against the dead line, that load would merge with any fault not far above it.
    """
    size = trace.amps.max(axis=0)
    closing = first_true(size > 2 * poles.dead_a, 0)
    if not (closing and poles.loaded):
        return None
    zero_a, positive_a, negative_a = np.abs(trace.current_sequences)
    healthy = poles.in_service & (np.maximum(3 * zero_a, negative_a) < _BALANCED * positive_a)
    if trace.has_voltages:
        healthy &= trace.volts.min(axis=0) > (1 - DEEP_DIP) * poles.healthy_v
    held = (
        healthy[HOPS:]
        & healthy[:-HOPS]
        & (np.abs(size[HOPS:] - size[:-HOPS]) < _HELD * size[HOPS:])
    )
    first, stop = next(((a, b) for a, b in runs(held) if b - a >= HOPS), (0, 0))
    if not stop or size[:first].max(initial=0) > _JUMP * size[first]:
        return None
    # A balanced fault looks as healthy, but is cut off with nothing greater to come.
    after = size[stop : stop + _SETTLING_HOPS]
    cut_off = after.max() < (1 + _STEADY) * size[first] and after.min() < _IDLE * size[first]
    return None if cut_off or first > closing + _PICKUP_HOPS else first


def _is_new_normal(trace: Trace, poles: Poles, hop: int) -> bool:
    sizes = trace.amps[:, hop : hop + HOPS + 1]
    steady = np.ptp(sizes, axis=1).max() < max(_STEADY * sizes.min(), 2 * trace.noise_a)
    return bool(steady and poles.in_service[hop : hop + HOPS].all())


def _is_dead_time(trace: Trace, poles: Poles, hop: int) -> bool:
    """One pole is open, and the other two carry load."""
    hops = slice(hop, hop + 2 * HOPS)
    closed = ~poles.is_open[:, hops].all(axis=1)
    if closed.sum() != 2:
        return False
    if trace.has_voltages:
        return bool(trace.volts[closed, hops].min() > (1 - DEEP_DIP) * poles.healthy_v)
    return bool(trace.amps[closed, hops].max() < _JUMP * poles.load_a)


def _stop(trace: Trace, poles: Poles, severity: Severity, first: int) -> int:
    """The first hop at which a disturbance is over and stays over."""
    if severity.base is None:
        amps = severity.rise_a[first:]
        busy = amps >= np.maximum(_OVER_WITH_LOAD * np.maximum.accumulate(amps), poles.dead_a)
        busy |= (severity.shift[first:] >= DISPLACED) & ~poles.any_open[first:]
    else:
        level = severity.level[first:]
        busy = level >= np.maximum(_OVER * np.maximum.accumulate(level), 1)
    # When the other end has opened, the healthy phases look open here while the fault goes on.
    _, middle, most = np.sort(trace.amps[:, first:], axis=0)
    idle = middle < max(_IDLE * severity.load_a, poles.dead_a)
    lone = idle & (most > 4 * np.maximum(middle, poles.dead_a)) & poles.loaded
    busy |= _soon(lone, HOPS + 1)
    return first + max(first_true(~_soon(busy, _LULL_HOPS), len(busy)), 1)


def _soon(flags: Flags, hops: int) -> Flags:
    """True wherever a true value is among the next few."""
    return np.convolve(flags, np.ones(hops))[hops - 1 :] > 0


def _examine(found: Disturbance) -> tuple[Spell | None, int]:
    """The spell that a disturbance is, if any, and the hop to go on from."""
    closing = found.severity.base is None or bool(found.was_open.any())
    onset, abrupt = _onset(found)
    earlier = onset - HOPS
    if abrupt and earlier > found.first:
        # Something lesser came first: the fault's own first stage, or the state to compare with.
        lesser = replace(found, stop=earlier, cut_short=True)
        if _is_first_stage(lesser, found, closing):
            onset, abrupt = _onset(lesser)
        else:
            settled = not closing or found.poles.in_service[max(earlier - HOPS, 0) : earlier].all()
            severity = measure(found.trace, found.poles, earlier) if settled else found.severity
            found, closing = replace(found, severity=severity, first=earlier + 1), not settled
    finding = _judge(found, closing)
    if finding is Finding.NO_FAULT:
        return None, found.stop + 1 if found.ended else found.first + _SETTLING_HOPS
    spell = Spell(found, finding, onset, closing, gradual=not abrupt and not closing)
    return spell, found.stop + HOPS


def _onset(found: Disturbance) -> tuple[int, bool]:
    """The first hop that shows a disturbance plainly, and whether it got there in one jump."""
    level, first = found.severity.level, found.first
    plain = first + first_true(level[first : found.stop] >= _PLAIN * level[found.peak], 0)
    earlier = plain - HOPS
    if earlier <= first or level[plain : plain + HOPS].max() > _JUMP * level[earlier]:
        return plain, True
    return first, False


def _is_first_stage(lesser: Disturbance, whole: Disturbance, closing: bool) -> bool:
    level, base = whole.severity.level, whole.severity.base
    displaced = whole.severity.shift[lesser.peak] > DISPLACED  # whatever its current
    if level[lesser.peak] < _LEAST_STAGE * level[whole.peak] and not displaced:
        return False
    if closing or base is None:
        return lesser.lasting and _judge(lesser, closing) is Finding.FAULT
    return leads_into_fault(lesser, base)


def _judge(found: Disturbance, closing: bool) -> Finding:
    base = found.severity.base
    if not found.is_power_wave or found.is_on_dead_line:
        return Finding.NO_FAULT
    if closing or base is None:
        is_fault = standstill.is_fault(replace(found, judged_at=found.typical))
        return Finding.FAULT if is_fault else Finding.NO_FAULT
    return judge(found, base)
