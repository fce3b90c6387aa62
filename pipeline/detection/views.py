"""Everything that one stretch shows, before it is set beside the others."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from faultcause.pipeline.core import Flags, Waveforms
from faultcause.pipeline.detection import inception as edges
from faultcause.pipeline.detection.breaker_state import Poles, find_poles
from faultcause.pipeline.detection.fault_detector import find_spells
from faultcause.pipeline.detection.sightings import Sighting, sight
from faultcause.pipeline.detection.sliding_dft import HOPS, Trace, first_true, make_trace
from faultcause.pipeline.dsp import runs

_OPEN_HOPS = 2  # with the cycle that each hop looks over, a cycle and a quarter
_HELD_HOPS = 3 * HOPS  # longer than poles scatter, or a fault takes to strike again
_HELD_FROM_AFAR_HOPS = 10 * HOPS  # longer than the crest of a shunt reactor's beat
_SETTLED_HOPS = 10 * HOPS  # most of it comes after the slowest pole, and before any reclose
_FAILED_WITHIN_HOPS = 30 * HOPS  # zone 2 time
_JOLT = 0.15  # of the load; a timer that runs out opens the other poles with none
_CLOSING_S = 1.0  # all that follows a closing within this is its own transient
_DEAD_TIME_HOPS = 8 * HOPS  # no reclose is quicker


@dataclass(frozen=True)
class State:
    """A time in which the breaker stayed as it was.

    `live` is a healthy line, from either end; `tried` is the other end reclosing in vain.
    """

    kind: Literal["open", "live", "tried"]
    start_s: float
    stop_s: float
    open_rows: tuple[int, ...] = ()  # in the order of rotation


@dataclass(frozen=True, eq=False)
class View:
    """One stretch's faults, breaker states, and closings onto a dead line that held."""

    trace: Trace
    poles: Poles
    sightings: tuple[Sighting, ...]
    states: tuple[State, ...]
    closings_s: tuple[float, ...]

    @property
    def waveforms(self) -> Waveforms:
        return self.trace.waveforms


def view(waveforms: Waveforms, nominal_v: float | None, before: View | None) -> View | None:
    """None if the stretch is too short to show anything. `before` is the one that it continues."""
    trace = make_trace(waveforms, before.trace.frequency_hz if before else None)
    if trace is None:
        return None
    poles = find_poles(trace, nominal_v, before.poles if before else None)
    spells = find_spells(trace, poles)
    calm = np.ones(trace.hops, bool)
    for spell in spells:
        calm[spell.onset : spell.disturbance.stop] = False
    states = [*_open_states(trace, poles, calm), *_live_states(trace, poles, calm)]
    return View(
        trace,
        poles,
        tuple(map(sight, spells)),
        tuple(sorted(states, key=lambda state: state.start_s)),
        _closings_s(trace, poles, calm),
    )


def _open_states(trace: Trace, poles: Poles, calm: Flags) -> list[State]:
    states = []
    for first, stop in runs(poles.any_open & calm):
        if stop - first < _OPEN_HOPS:
            continue
        early = slice(first, min(first + _SETTLED_HOPS, stop))
        idle = poles.is_open[:, early] | (trace.amps[:, early] < 3 * poles.dead_a * poles.loaded)
        if trace.has_voltages:  # a saturated CT's tail outlasts the voltage
            idle |= trace.volts[:, early] < 0.2 * poles.healthy_v
        rows = tuple(np.flatnonzero(idle.mean(axis=1) >= 0.5).tolist())
        states.append(State("open", trace.hop_s(first), trace.hop_s(stop - 1 + HOPS), rows))
        if len(rows) == 1:
            states += _tried_on_one_pole(trace, poles, first + _DEAD_TIME_HOPS, stop)
    return states + _tried_on_all_poles(trace, poles)


def _tried_on_one_pole(trace: Trace, poles: Poles, first: int, stop: int) -> list[State]:
    """A single-pole dead time ended in a full trip, just after the live phases were jolted."""
    fully = runs(poles.all_open[first:stop])
    if not fully or fully[0][0] < 3 * HOPS or fully[0][1] - fully[0][0] < HOPS:
        return []
    tripped = first + fully[0][0] - HOPS - 1
    start = max(tripped - _DEAD_TIME_HOPS, first)
    amps = trace.amps[:, start:tripped]
    jolted = (amps - amps[:, :1]).max(axis=0) > _JOLT * amps[:, 0].max() + poles.dead_a
    hop = start + first_true(jolted, 0)
    return [State("tried", trace.hop_s(hop), trace.hop_s(tripped))] if jolted.any() else []


def _tried_on_all_poles(trace: Trace, poles: Poles) -> list[State]:
    """A dead line's voltage came back, and went again."""
    if not trace.has_voltages:
        return []
    volts, rise = trace.volts.max(axis=0) / poles.healthy_v, 2 * HOPS
    states = []
    for first, _ in runs((volts[rise:] > 0.7) & (volts[:-rise] < 0.3)):
        after = slice(first + rise, first + rise + _FAILED_WITHIN_HOPS)
        if (volts[after] < 0.5).any() and poles.in_service[after].sum() < _HELD_HOPS:
            states.append(State("tried", trace.hop_s(after.start), trace.hop_s(after.start + HOPS)))
    return states


def _live_states(trace: Trace, poles: Poles, calm: Flags) -> list[State]:
    def lasting(flags: Flags, hops: int) -> list[tuple[int, int]]:
        return [
            (first, stop)
            for first, stop in runs(flags & calm)
            if stop - first >= (hops // 3 if stop == trace.hops or first == 0 else hops)
        ]

    # With no load, a healthy voltage may be the bus's, unless it was seen to go.
    telling = poles.loaded | np.maximum.accumulate(poles.any_open)
    found = lasting(poles.in_service & telling, _HELD_HOPS)
    if trace.has_voltages:
        # A line-side VT shows the other end's reclose while this breaker is still open.
        was_dead = np.maximum.accumulate(poles.any_open & ~poles.live & calm)
        found += [
            (first, stop)
            for first, stop in lasting(poles.live & was_dead & poles.any_open, _HELD_FROM_AFAR_HOPS)
            if _is_driven(trace, first, stop)
        ]
    # A cycle looks live once the poles have been closed for about half of it.
    return [
        State("live", trace.hop_s(first + HOPS / 2 if first else 0), trace.hop_s(stop - 1 + HOPS))
        for first, stop in found
    ]


def _is_driven(trace: Trace, first: int, stop: int) -> bool:
    """A source holds a voltage balanced and at its frequency; a ringing line does neither."""
    zero, positive, negative = np.abs(trace.voltage_sequences[:, (first + stop) // 2])
    drift = trace.frequency_over(first + HOPS, stop - HOPS) / trace.frequency_hz - 1
    return bool(max(zero, negative) < 0.05 * positive and abs(drift) < 0.005)


def _closings_s(trace: Trace, poles: Poles, calm: Flags) -> tuple[float, ...]:
    """When current began to flow in a line that had none, and was no fault's."""
    most = trace.amps.max(axis=0)
    if not (poles.live.any() or (most > 2 * poles.dead_a).sum() > 2 * HOPS):
        return ()  # nothing was ever live
    first_s = edges.first_current_s(trace)
    found = [first_s] if first_s and calm[: trace.hop_at(first_s) + 1].all() else []
    for _, hop in runs(poles.all_open | (most < poles.dead_a)):
        after = slice(min(hop + HOPS, trace.hops - 1), hop + 3 * HOPS)
        is_new = not found or trace.hop_s(hop) > found[-1] + _CLOSING_S
        held = (most[after] > 2 * poles.dead_a).all() and (poles.loaded or poles.live[after].any())
        if hop < trace.hops and is_new and held and calm[hop : after.stop].all():
            found.append(edges.onset_s(trace, hop) or trace.hop_s(hop + HOPS - 1))
    return tuple(found)
