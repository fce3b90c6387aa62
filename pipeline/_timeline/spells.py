"""The spells of fault current in one stretch."""

from dataclasses import dataclass, replace

import numpy as np

from faultcause.pipeline._timeline.edges import starts_dead
from faultcause.pipeline._timeline.judging import (
    Disturbance,
    Finding,
    is_power_wave,
    is_standing_earth_fault,
    judge_from_standstill,
    judge_in_service,
    leads_into_fault,
)
from faultcause.pipeline._timeline.poles import Poles
from faultcause.pipeline._timeline.severity import Severity, measure
from faultcause.pipeline._timeline.trace import HOPS, Trace, first_true

_OVER = 0.12  # of its peak, a fault is over: what is left is changed load or another's open pole
_PLAIN = 0.25  # of its peak, a fault has plainly begun
_LEAST_STAGE = 0.04
_JUMP = 2.5  # growth within a cycle that no slow fault shows
_LULL_HOPS = HOPS  # a bouncing contact or a restriking arc is still the same fault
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
    opening = _opening_state(trace, poles)
    healthy = opening is not None and judge_from_standstill(opening) is Finding.NO_FAULT
    spells: list[Spell] = []
    cursor, base = 0, 0 if healthy else None
    for _ in range(_MOST_DISTURBANCES):
        severity = measure(trace, poles, base)
        first = cursor + first_true(severity.level[cursor:] > 1, trace.hops)
        if first >= trace.hops:
            break
        spell, cursor = _examine(
            Disturbance(trace, poles, severity, first, _stop(trace, severity, poles, first))
        )
        spells += [spell] if spell else []
        if cursor >= trace.hops:
            break
        if _is_new_normal(trace, poles, cursor):
            base = cursor
    if opening and healthy and not any(spell.onset < opening.stop for spell in spells):
        if not poles.any_open[0] and is_standing_earth_fault(opening):
            spells.insert(0, Spell(opening, Finding.FAULT, 0, from_standstill=True, gradual=False))
    return spells


def _is_new_normal(trace: Trace, poles: Poles, hop: int) -> bool:
    sizes = trace.amps[:, hop : hop + HOPS + 1]
    steady = np.ptp(sizes, axis=1).max() < max(0.2 * sizes.min(), 2 * trace.noise_a)
    return bool(steady and poles.in_service[hop : hop + HOPS].all())


def _opening_state(trace: Trace, poles: Poles) -> Disturbance | None:
    """The first cycles, to be judged like a disturbance; None if they hold a closing."""
    if trace.has_voltages and starts_dead(trace.signals[3:]) and not poles.is_open[:, 0].all():
        return None
    size = trace.amps.max(axis=0)
    stop = first_true(size < 0.5 * size[0], trace.hops)
    grows = size[:stop].max() > _JUMP * size[0]  # then its end is that of something greater
    return Disturbance(trace, poles, measure(trace, poles, None), 0, stop, grows, judged_at=0)


def _stop(trace: Trace, severity: Severity, poles: Poles, first: int) -> int:
    """The first hop at which a disturbance is over and stays over."""
    level = severity.level[first:]
    if severity.base is None:
        level = np.maximum(severity.rise_a[first:], 1e-30)
        quiet = level < np.maximum(3 * _OVER * np.maximum.accumulate(level), poles.dead_a)
        quiet &= severity.shift[first:] * ~poles.any_open[first:] < 0.15
    else:
        quiet = level < np.maximum(_OVER * np.maximum.accumulate(level), 1)
    # When the other end has opened, the healthy phases look open here while the fault goes on.
    lone = poles.is_open[:, first:].sum(axis=0) == 2
    quiet &= ~(
        lone & (trace.amps[:, first:].max(axis=0) > max(0.5 * severity.load_a, 4 * poles.dead_a))
    )
    busy = np.convolve(~quiet, np.ones(_LULL_HOPS))[_LULL_HOPS - 1 :] > 0
    return first + max(first_true(~busy, len(level)), 1)


def _examine(found: Disturbance) -> tuple[Spell | None, int]:
    """The spell that a disturbance is, if any, and the hop to go on from."""
    closing = found.severity.base is None or bool(found.closed_rows.any())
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
        return None, found.stop + 1 if found.ended else found.first + 3 * HOPS
    spell = Spell(found, finding, onset, closing, gradual=not abrupt and not closing)
    return spell, found.stop + HOPS


def _is_first_stage(lesser: Disturbance, whole: Disturbance, closing: bool) -> bool:
    """Leakage before a flashover is not: it is too small to measure the fault by."""
    level = whole.severity.level
    if level[lesser.peak] < _LEAST_STAGE * level[whole.peak]:
        return False
    if closing:
        return lesser.lasting and _judge(lesser, closing) is Finding.FAULT
    return leads_into_fault(lesser)


def _onset(found: Disturbance) -> tuple[int, bool]:
    """The first hop that shows a disturbance plainly, and whether it got there in one jump."""
    level, first = found.severity.level, found.first
    plain = first + first_true(level[first : found.stop] >= _PLAIN * level[found.peak], 0)
    earlier = plain - HOPS
    if earlier <= first or level[plain : plain + HOPS].max() > _JUMP * level[earlier]:
        return plain, True
    return first, False


def _judge(found: Disturbance, closing: bool) -> Finding:
    base = found.severity.base
    if not is_power_wave(found):
        return Finding.NO_FAULT
    if closing or base is None:
        return judge_from_standstill(replace(found, judged_at=found.typical))
    return judge_in_service(found, base)
