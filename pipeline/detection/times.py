"""The moments of one spell of fault current at one end."""

import math
from dataclasses import dataclass

import numpy as np

from faultcause.pipeline.detection import inception as edges
from faultcause.pipeline.detection.disturbance import Disturbance
from faultcause.pipeline.detection.fault_detector import Spell
from faultcause.pipeline.detection.sliding_dft import HOPS, PER_HOP, SAMPLES

_FILTER_CYCLES = 1.0  # a relay's filter begins to show an opening this long before its end
_LONGEST_LAG_CYCLES = 10
_CLEAR_OF_FLASH = 0.15  # of the fault's severity
_GONE = 0.15  # of a phase's current; a saturated CT's tail outlasts it
_FAULTED = 0.3  # of the largest change of current
_QUIET = 0.3  # of the least severity that is worth a look
_CALM = 0.05  # of the load, from one cycle to the next


@dataclass(frozen=True)
class Times:
    """In the stretch's own time."""

    inception_s: float
    gradual: bool
    settling_s: float  # after inception
    step_s: float | None  # the currents jump: the fault evolves, or a pole opens somewhere
    closed_until_s: float  # the first pole opens here, the fault ends, or else the stretch does
    steady_until_s: float
    changed: bool  # `steady_until_s` is an event, not just the end of the stretch
    clearing_s: float | None
    healthy_hop: int | None  # the last whole cycle of undisturbed load before it


def find_times(spell: Spell) -> Times:
    found = spell.disturbance
    trace, waveforms = found.trace, found.trace.waveforms
    sharp_s = None if spell.gradual else edges.onset_s(trace, spell.onset, _lag_cycles(spell))
    gradual = sharp_s is None and not spell.from_standstill
    inception_s = trace.hop_s(spell.onset + HOPS / 2) if sharp_s is None else sharp_s
    openings_s = _openings_s(found, spell.onset, inception_s)
    clearing_s = _clearing_s(found, openings_s, inception_s)
    ends_s = [t for t in (*openings_s.values(), clearing_s) if t is not None and t > inception_s]
    closed_until_s = min(ends_s, default=waveforms.duration_s)
    settling_s, step_s = edges.steady_span(trace, inception_s, closed_until_s)
    margin_s = max(1 / (SAMPLES * trace.frequency_hz), 1 / waveforms.rate_hz)
    margin_s += waveforms.filtered * _FILTER_CYCLES / trace.frequency_hz
    events_s = [time_s - margin_s for time_s in ends_s] + ([step_s] if step_s else [])
    return Times(
        inception_s,
        gradual,
        settling_s,
        step_s,
        closed_until_s,
        steady_until_s=max(min(events_s, default=waveforms.duration_s), inception_s),
        changed=bool(events_s),
        clearing_s=clearing_s,
        healthy_hop=None if spell.from_standstill else _healthy_hop(found, inception_s, gradual),
    )


def _lag_cycles(spell: Spell) -> int:
    """How far back the cycles before a fault are clear of any flash that came just before it."""
    level, onset = spell.disturbance.severity.level, spell.onset
    clear = level < _CLEAR_OF_FLASH * level[spell.disturbance.peak]
    for lag in range(1, min(onset // HOPS, _LONGEST_LAG_CYCLES)):
        first = max(onset - (lag + 1) * HOPS + 1, 0)
        if clear[first : min(onset - (lag - 1) * HOPS, onset - HOPS + 1)].all():
            return lag
    return 1


def _openings_s(found: Disturbance, onset: int, inception_s: float) -> dict[int, float]:
    """When each pole that is open after the spell stopped its current."""
    trace, poles = found.trace, found.poles
    times_s = {}
    first, stop = onset + HOPS // 2, min(found.stop + 2 * HOPS + 1, trace.hops)
    for row in range(3):
        amps, is_open = trace.amps[row, first:stop], poles.is_open[row, first:stop]
        flowing = np.flatnonzero(~is_open & (amps > poles.dead_a))
        if len(flowing) and (is_open[-1] or (not poles.loaded and amps[-1] < poles.dead_a)):
            amps = amps[: flowing[-1] + 1]
            gone = int(np.flatnonzero(amps >= _GONE * amps[-3 * HOPS - 1 :].max())[-1]) + 1
            times_s[row] = edges.interruption_s(trace, row, first + gone)
    # No breaker opens within a cycle: the fault's own current cancelled the load.
    return {row: t for row, t in times_s.items() if t > inception_s + 1 / trace.frequency_hz}


def _clearing_s(
    found: Disturbance, openings_s: dict[int, float], inception_s: float
) -> float | None:
    """When the last faulted pole opened; or, if none did, when the disturbance passed."""
    if not found.ended:
        return None
    trace, base = found.trace, found.severity.base
    added_a = np.abs(found.amps - (0 if base is None else trace.amps[:, base]))
    faulted = added_a >= _FAULTED * added_a.max()
    faulted[trace.amps[:, max(found.stop - HOPS - 1, found.first)].argmax()] = True
    times_s = [time_s for row, time_s in openings_s.items() if faulted[row]]
    return max(times_s) if times_s else max(edges.recovery_s(trace, found.stop), inception_s)


def _healthy_hop(found: Disturbance, inception_s: float, gradual: bool) -> int | None:
    trace, base = found.trace, found.severity.base
    guard_hops = HOPS / 2 if trace.waveforms.filtered else 0.5
    last = math.floor((trace.sample_at(inception_s) - 1) / PER_HOP - guard_hops) - HOPS
    if base is None or last < 0:
        return base if base == 0 and inception_s >= trace.hop_s(HOPS) else None
    quiet = base + np.flatnonzero(found.severity.level[base : last + 1] < _QUIET)
    if gradual:
        return int(quiet[-1]) if len(quiet) else min(base, last)
    change_a = np.abs(trace.amps[:, last] - trace.amps[:, max(last - HOPS, 0)]).max()
    calm = change_a < max(_CALM * found.severity.load_a, 2 * trace.noise_a)
    return last if calm or not len(quiet) else int(quiet[-1])
