"""Whether a disturbance of a line in service is a fault, or only load, switching or inrush.

The weaker the signs in the waveforms, the more must follow from them: a surge is a fault by itself,
while a small unbalance needs a trip. Values are per unit of the load or of the healthy voltage.
"""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from faultcause.pipeline.detection.disturbance import (
    DEEP_DIP,
    DIP,
    DISPLACED,
    PROMPT_S,
    SURGE,
    Disturbance,
)
from faultcause.pipeline.detection.sliding_dft import HOPS

_SLIGHT = 0.1  # more than the load wanders in a few cycles
_MARKED = 0.3  # more than one customer switches
_FLASH = 0.5  # of fundamental within one cycle; a capacitor's ringing has less
_HUGE_SURGE = 4.0
_UNBALANCED = 0.4  # of the change; unbalanced faults give 1 or so, and balanced load 0
_NEW_RESIDUAL = 5  # times the residual current that single-phase loads drew before
_HEAVIEST_LOAD_A = 1500.0  # that a line picks up in one step
_HELD_HOPS = 12 * HOPS  # a three-phase fault is seldom borne for longer


class Finding(Enum):
    NO_FAULT = 0
    DIP = 1  # a fault, if another end saw one at the time
    FAULT = 2


@dataclass(frozen=True, eq=False)
class _Signs:
    """A disturbance's worst cycle against the healthy one at `base`."""

    found: Disturbance
    base: int
    rise: float
    earth: float
    unbalance: float
    dip: float
    shift: float  # of the star point, if the voltages between phases held; a blown fuse's do not

    @property
    def is_unbalanced(self) -> bool:
        return self.unbalance > max(_UNBALANCED * self.rise, _SLIGHT / 5)


def judge(found: Disturbance, base: int) -> Finding:
    """`base` is the last hop at which the line was healthy."""
    signs = _signs(found, base)
    if found.is_inrush:
        return Finding.NO_FAULT
    if found.ended and not found.lasting:
        return Finding.FAULT if _is_flash(signs) else Finding.NO_FAULT
    by_currents = _is_unbalanced_fault(signs) if signs.is_unbalanced else _is_balanced_fault(signs)
    if by_currents or signs.shift > DISPLACED:
        return Finding.FAULT
    if signs.dip < 2 * DIP or not found.lasting:
        return Finding.NO_FAULT
    return Finding.FAULT if _is_weak_infeed(signs) else Finding.DIP


def leads_into_fault(lesser: Disturbance, base: int) -> bool:
    """Whether what came just before a fault's full current was that fault already."""
    signs = _signs(lesser, base)
    telling = (signs.is_unbalanced and signs.unbalance > _SLIGHT) or signs.dip > 2 * DIP
    return (telling and lesser.duration_s < PROMPT_S / 2) or judge(lesser, base) is Finding.FAULT


def _signs(found: Disturbance, base: int) -> _Signs:
    severity, peak = found.severity, found.peak
    load_a = max(severity.load_a, found.poles.dead_a)
    shift = 0.0
    if found.trace.has_voltages:
        zero_v, _, negative_v = np.abs(found.trace.voltage_sequences[:, peak])
        shift = float(severity.shift[peak]) if negative_v < _UNBALANCED * zero_v else 0.0
    earth = float(severity.earth_a[peak]) / load_a
    unbalance = max(earth, float(severity.negative_a[peak]) / load_a)
    rise = float(severity.rise_a[peak]) / load_a if found.amps.max() > found.poles.dead_a else 0.0
    return _Signs(found, base, rise, earth, unbalance, float(severity.dip[peak]), shift)


def _is_flash(signs: _Signs) -> bool:
    """A fault that is over within a cycle."""
    if not signs.found.poles.loaded and signs.dip < DEEP_DIP:
        return False  # a surge out of nothing, on a sound voltage, is a line being charged
    marked = signs.rise > _FLASH and (signs.is_unbalanced or signs.dip > DEEP_DIP)
    return marked or signs.rise > SURGE or signs.shift > 2 * DIP


def _is_unbalanced_fault(signs: _Signs) -> bool:
    found, rise, unbalance, dip = signs.found, signs.rise, signs.unbalance, signs.dip
    before_a = found.trace.amps[:, signs.base]
    if found.amps.max() < 0.5 * before_a.max() and dip < DIP:
        return False  # what is left when the load has gone
    if rise > SURGE or (found.interrupted and found.lasting):
        return True
    if dip > DIP and max(rise, unbalance) > 2 * _SLIGHT and (rise > _SLIGHT or found.ended):
        return True
    if found.prompt and (unbalance > _MARKED or dip > DIP / 2):
        return True
    if (found.amps < _MARKED * before_a).any():
        return rise > _MARKED  # a broken conductor or a stuck pole only takes current away
    if not found.three_wire and found.duration_s > PROMPT_S:
        return False  # a single-phase load, for all that can be seen
    standing_a = 3 * abs(found.trace.current_sequences[0, signs.base])
    is_new = found.severity.earth_a[found.peak] > _NEW_RESIDUAL * standing_a
    return rise > SURGE / 2 or bool(found.lasting and is_new and signs.earth > _SLIGHT)


def _is_balanced_fault(signs: _Signs) -> bool:
    found, rise, dip = signs.found, signs.rise, signs.dip
    if dip > DEEP_DIP:
        return rise > _MARKED
    if found.prompt and not found.interrupted and found.fades:
        return False  # a motor starting
    if not found.trace.has_voltages:
        held = found.stop - found.first > _HELD_HOPS and found.amps.max() < _HEAVIEST_LOAD_A
        stands = rise > _HUGE_SURGE and found.poles.loaded and not held
        return rise > SURGE / 2 if found.prompt else stands
    if found.prompt and rise > (SURGE / 2 if found.interrupted or dip > DIP else SURGE):
        return True
    if dip > 2 * DIP:
        return rise > SURGE
    return rise > 2 * _HUGE_SURGE and _carried_power(signs)


def _carried_power(signs: _Signs) -> bool:
    """Any load is many times the charging current, so a surge means little on an idle line."""
    trace, base = signs.found.trace, signs.base
    power = trace.voltage_sequences[1, base] * trace.current_sequences[1, base].conjugate()
    return signs.found.poles.loaded and bool(abs(power.real) > _MARKED * abs(power))


def _is_weak_infeed(signs: _Signs) -> bool:
    """A blown VT fuse moves no current and trips nothing; a lost supply takes the load away."""
    found = signs.found
    load_a = max(found.severity.load_a, found.poles.dead_a)
    moved = np.abs(found.amps - found.trace.amps[:, signs.base]).max() > _SLIGHT * load_a
    fed = found.amps.max() > max(_MARKED * load_a, found.poles.dead_a)
    return bool(fed and (found.interrupted or (moved and found.prompt)))
