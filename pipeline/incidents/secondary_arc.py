"""The secondary arc, from the open phase's voltage in a single-pole dead time.

The live phases feed a small current into the fault through their capacitance. An arc turns that
into a distorted voltage that grows as the arc lengthens. When it goes out the phase floats up to a
clean recovery voltage, which beats if there are shunt reactors. A solid fault holds the phase at a
small, steady sine, induced by the load in the other two.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from faultcause.pipeline.core import Flags, Floats, Integers, Line, SecondaryArc
from faultcause.pipeline.detection import (
    HOPS,
    NOTCH,
    PER_HOP,
    SAMPLES,
    State,
    Trace,
    first_true,
    notched,
)
from faultcause.pipeline.dsp import median, runs, windows
from faultcause.pipeline.incidents.alignment import Placed

# Voltages are per unit of the healthy one.
_ON_THE_BUS = 0.15  # an open phase that stays this near its place is not the line's
_RINGING_HOPS = 2 * HOPS  # the line rings, and a CVT swings, this long after the trip
_LATEST_TRIP_S = 0.5  # the other end may clear in zone 2
_FEWEST_HOPS = 2 * HOPS
_ENOUGH_FOR_ABSENCE_HOPS = 5 * HOPS  # a young arc is too short to show
_ARC_DISTORTION = 0.06  # third harmonic against the fundamental; a square wave has 0.33
_LEAST_DISTORTION = 0.002
_OVER_NOISE = 2.5  # times the even harmonics, which noise has and an arc's square wave has not
_SUSTAINED = 0.85  # of its size a cycle before; ringing loses more
_LEAST_SWING = 0.005
_SWING = 0.35  # of the largest voltage; the load that induces a steady one wanders less
_FLOATING = 0.055  # capacitive coupling gives 0.07 to 0.2, in phase with the live phases' sum
_USUAL_INDUCTION = 0.03  # by reactive load, where no line data say

_ORDERS = np.array([3, 4, 6])
_HARMONICS = (
    np.exp(-2j * np.pi * np.outer(np.arange(SAMPLES), _ORDERS) / SAMPLES) * 2**0.5 / SAMPLES
)


class _Evidence(IntEnum):
    """What an end saw, the least telling first."""

    FLOATING = 1
    HELD_DOWN = 2
    ARCING = 3


@dataclass(frozen=True, eq=False)
class DeadTime:
    """One end's breaker standing open after a trip."""

    placed: Placed
    state: State


def secondary_arc(
    dead_times: Sequence[DeadTime], tripped_s: float, reclosed_s: float | None, line: Line | None
) -> SecondaryArc | None:
    """What the ends saw between two times on the common axis; None if none could see."""
    seen = [_at_one_end(dead, tripped_s, reclosed_s, line) for dead in dead_times]
    # One end floating while the other is held down is a conductor that has parted, and no arc.
    return max(filter(None, seen), key=lambda found: found[0], default=(0, None))[1]


def _at_one_end(
    dead: DeadTime, tripped_s: float, reclosed_s: float | None, line: Line | None
) -> tuple[_Evidence, SecondaryArc] | None:
    view, zero_s = dead.placed.view, dead.placed.zero_s
    trace, waveforms = view.trace, view.waveforms
    visible = trace.has_voltages and waveforms.earth_voltages and waveforms.voltage_side != "bus"
    if len(dead.state.open_rows) != 1 or not visible:
        return None
    (row,) = dead.state.open_rows
    live = [other for other in range(3) if other != row]
    until_s = min(dead.state.stop_s, math.inf if reclosed_s is None else reclosed_s - zero_s)
    start = max(trace.hop_at(max(tripped_s - zero_s, dead.state.start_s)), 1)  # see `notched`
    stop = trace.hop_at(until_s) - 2 * HOPS
    fully_open = view.poles.is_open[:, start:stop].sum(axis=0) > 1
    stop = start + first_true(fully_open, stop - start + HOPS) - HOPS
    if stop - start < _RINGING_HOPS + _FEWEST_HOPS:
        return None
    own = trace.phasors[3 + row, start:stop] / view.poles.healthy_v
    others = trace.phasors[3:, start:stop][live].sum(axis=0) / view.poles.healthy_v
    driven = np.abs(own + others) < _ON_THE_BUS
    if driven.mean() > 0.9:
        return None
    first = start + _after_last_opening(trace.amps[live, start:stop], driven, trace.frequency_hz)
    if stop - first < _RINGING_HOPS + _FEWEST_HOPS:
        return None
    hops = np.arange(first, stop)
    floating = _floats(trace, row, hops[-HOPS:], view.poles.healthy_v, line)
    third, even, rough = (found / view.poles.healthy_v for found in _distortion(trace, row, hops))
    # A CVT's slow swing leaks into phasors half a cycle apart with opposite signs.
    phasors = trace.phasors[3 + row] / view.poles.healthy_v
    sizes = np.abs(phasors[hops] + phasors[hops + HOPS // 2]) / 2
    delay_s = trace.hop_s(first) - (tripped_s - zero_s)
    return _judge(sizes, _arcing(sizes, third, even, rough), floating, delay_s, trace.frequency_hz)


def _arcing(sizes: Floats, third: Floats, even: Floats, rough: Floats) -> Flags:
    """The hops in which an arc distorts the voltage.

    The trip's ringing distorts it too but dies away, and the system's harmonics stay as they are.
    """
    least = max(_LEAST_DISTORTION, _OVER_NOISE * median(even))
    distorted = third > least + _ARC_DISTORTION * sizes
    sustained = distorted[HOPS:] & (rough[HOPS:] > _SUSTAINED * rough[:-HOPS])
    begun = HOPS + first_true(sustained, len(sustained))
    distorted[:begun] = False
    if not distorted.any():
        return distorted
    background = min(third[begun:].min(), median(third[-HOPS:]))
    risen = third > _LEAST_DISTORTION + 2 * background
    return np.asarray(distorted & risen & (third > 0.3 * third[begun:].max()))


def _judge(
    sizes: Floats, arcing: Flags, floating: bool, delay_s: float, frequency_hz: float
) -> tuple[_Evidence, SecondaryArc] | None:
    """From the open phase's voltage at each hop, the first of them `delay_s` after the trip."""
    settled, burning = sizes[_RINGING_HOPS:], np.flatnonzero(arcing)
    swings = np.ptp(settled) > _LEAST_SWING + _SWING * settled.max()
    burned = len(burning) > HOPS
    if not (floating or swings or burned):
        enough = len(settled) >= _ENOUGH_FOR_ABSENCE_HOPS
        return (_Evidence.HELD_DOWN, SecondaryArc(False)) if enough else None
    evidence = _Evidence.FLOATING if sizes[-1] > _FLOATING and not burned else _Evidence.ARCING
    if len(burning):
        out = int(burning[-1]) + HOPS // 2
    else:  # it went out while the line still rang
        out = first_true(sizes > 0.5 * median(settled), 0) + HOPS // 2
    after = sizes[out + HOPS :]
    if len(after) < HOPS or after.max() < _FLOATING / 6:
        return evidence, SecondaryArc(True)
    return evidence, SecondaryArc(True, max(delay_s + out / (HOPS * frequency_hz), 0.0))


def _after_last_opening(live_amps: Floats, driven: Flags, frequency_hz: float) -> int:
    """Hops until the other end has opened too, which shows as a step in the live phases."""
    early = min(int(_LATEST_TRIP_S * frequency_hz * HOPS), live_amps.shape[1] * 2 // 3)
    amps = live_amps[:, : early + HOPS]
    steps = np.abs(amps[:, HOPS:] - amps[:, :-HOPS]).max(axis=0) > 0.15 * amps[:, HOPS:].max(axis=0)
    ends = [stop for flags in (steps, driven[:early]) for _, stop in runs(flags)]
    return max(ends, default=0)


def _distortion(trace: Trace, row: int, hops: Integers) -> tuple[Floats, Floats, Floats]:
    """A voltage's third harmonic, its even ones, and all but its fundamental and a reactor's."""
    volts = trace.signals[3 + row :, hops[0] * PER_HOP - 1 : hops[-1] * PER_HOP + SAMPLES + 1]
    cycles = windows(notched(volts[:1])[0], SAMPLES, PER_HOP)
    sizes = np.abs(cycles @ _HARMONICS) / (NOTCH - 2 * np.cos(_ORDERS * math.tau / SAMPLES))
    return sizes[:, 0], sizes[:, 1:].mean(axis=1), np.sqrt(np.square(cycles).mean(axis=1))


def _floats(trace: Trace, row: int, hops: Integers, healthy_v: float, line: Line | None) -> bool:
    """Whether the phase follows the other two by more than their current could induce in it."""
    phasors = trace.phasors[:, hops]
    live = [other for other in range(3) if other != row]
    reference = np.exp(-1j * np.angle(phasors[3:][live].sum(axis=0)))
    in_phase_v = float((phasors[3 + row] * reference).real.min())
    in_quadrature_a = float((1j * phasors[live].sum(axis=0) * reference).real.mean())
    if line and trace.waveforms.primary:
        millihenries = sum(
            (s.zero.l_mh_per_km - s.positive.l_mh_per_km) * s.length_km for s in line.segments
        )
        induced_v = math.tau * trace.frequency_hz * millihenries / 3e3 * max(in_quadrature_a, 0.0)
    else:
        induced_v = _USUAL_INDUCTION * healthy_v * (in_quadrature_a > 0)
    return in_phase_v - induced_v > _FLOATING * healthy_v
