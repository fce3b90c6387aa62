"""Measuring one spell of fault current as one end saw it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from faultcause.pipeline._arrays import Complexes
from faultcause.pipeline._incident import FaultType, Shot, faulted_phases
from faultcause.pipeline._phasors import fit_phasors
from faultcause.pipeline._timeline import edges, selection
from faultcause.pipeline._timeline.judging import Disturbance, Finding
from faultcause.pipeline._timeline.selection import Change, Direction
from faultcause.pipeline._timeline.spells import Spell
from faultcause.pipeline._timeline.trace import HOPS, PER_HOP, SAMPLES, Trace, first_true

_FILTER_CYCLES = 1.25
_TYPING_CYCLES = 2
_DRIFT_A_CYCLE = 0.1  # of the load: five times what a frequency that is 0.15 Hz off adds
_FREQUENCY_CYCLES = 8
_LONGEST_LAG_CYCLES = 10
_GROWN = 20  # times the least severity that is worth a look: ample to tell a type by
_SATURATED = 0.12  # of the fundamental, in harmonics that neither an arc nor an offset explains
_QUIET = 0.3  # of the least severity that is worth a look


@dataclass(frozen=True, eq=False)
class Sighting:
    """A shot, with what the other ends need to agree on it."""

    shot: Shot
    change: Change
    certain: bool  # False for a voltage dip that needs another end to call it a fault
    changed: bool  # `steady_until_s` is an event, not just the end of the stretch
    load_va: complex | None  # three-phase power into the line before it

    @property
    def end_s(self) -> float:
        clearing_s = self.shot.clearing_s
        return self.shot.waveforms.duration_s if clearing_s is None else clearing_s


def sight(spell: Spell) -> Sighting:
    """Times, type and direction from this end alone."""
    found = spell.disturbance
    trace, waveforms = found.trace, found.trace.waveforms
    sharp_s = None if spell.gradual else edges.onset_s(trace, spell.onset, _lag_cycles(spell))
    spell = replace(spell, gradual=sharp_s is None and not spell.from_standstill)
    inception_s = trace.hop_s(spell.onset + HOPS / 2) if sharp_s is None else sharp_s
    openings_s = _openings_s(found, spell.onset, inception_s)
    clearing_s = _clearing_s(found, openings_s, inception_s)
    end_s = waveforms.duration_s if clearing_s is None else clearing_s
    settling_s, step_s = edges.steady_span(trace, inception_s, min([end_s, *openings_s.values()]))
    margin_s = max(1 / (SAMPLES * trace.frequency_hz), 1 / waveforms.rate_hz)
    if waveforms.filtered:
        margin_s += (_FILTER_CYCLES - 0.25) / trace.frequency_hz
    events_s = [t - margin_s for t in (*openings_s.values(), clearing_s) if t and t > inception_s]
    events_s += [step_s] if step_s else []
    steady_until_s = max(min(events_s, default=waveforms.duration_s), inception_s)

    healthy = None if spell.from_standstill else _healthy_hop(spell, inception_s)
    frequency_hz = _frequency_hz(spell, healthy)
    first = _first_cycles(spell, inception_s + settling_s, steady_until_s)
    change = _change(found, healthy, frequency_hz, *first)
    fault_type = selection.fault_type([change])
    closed_onto = spell.from_standstill and _closed_onto(found)
    shot = Shot(
        waveforms=waveforms,
        fault_type=fault_type,
        inception_s=inception_s,
        clearing_s=clearing_s,
        steady_until_s=steady_until_s,
        frequency_hz=frequency_hz,
        prefault_until_s=None if healthy is None else trace.hop_s(healthy + HOPS),
        direction=_direction(found, change, closed_onto),
        evolved_type=_evolved(found, healthy, frequency_hz, fault_type, step_s, openings_s, end_s),
        onto_dead_line=closed_onto,
        gradual=spell.gradual,
        settling_s=settling_s,
        saturated=_is_saturated(trace, inception_s, steady_until_s, change),
    )
    load_va = None
    if healthy is not None and trace.has_voltages:
        load_va = complex(np.vdot(trace.phasors[:3, healthy], trace.phasors[3:, healthy]))
    return Sighting(shot, change, spell.finding is Finding.FAULT, bool(events_s), load_va)


def _lag_cycles(spell: Spell) -> int:
    """How far back the cycles before a fault are clear of any flash that came just before it."""
    level, onset = spell.disturbance.severity.level, spell.onset
    quiet = level < _QUIET / 2 * level[spell.disturbance.peak]
    for lag in range(1, min(onset // HOPS, _LONGEST_LAG_CYCLES)):
        first = max(onset - (lag + 1) * HOPS + 1, 0)
        if quiet[first : min(onset - (lag - 1) * HOPS, onset - HOPS + 1)].all():
            return lag
    return 1


def _closed_onto(found: Disturbance) -> bool:
    """A pole that carries the fault was open just before it."""
    trace = found.trace
    if found.first <= 1 and edges.starts_dead(trace.signals[:3]):
        return not trace.has_voltages or edges.starts_dead(trace.signals[3:])
    amps = trace.amps[:, found.peak]
    return bool((found.closed_rows & (amps > 0.5 * amps.max())).any())


def _direction(found: Disturbance, change: Change, closed_onto: bool) -> Direction | None:
    if closed_onto:
        return "forward"
    # With a pole open, the other two only echo a fault that is fed from elsewhere.
    echo = found.poles.is_open[:, found.first : found.stop].all(axis=1).any()
    return None if echo else selection.direction(change)


def _openings_s(found: Disturbance, onset: int, inception_s: float) -> dict[int, float]:
    """When each pole that is open after the spell stopped its current."""
    trace, is_open = found.trace, found.poles.is_open
    times_s = {}
    first, stop = onset + HOPS // 2, min(found.stop + 2 * HOPS + 1, trace.hops)
    for row in range(3):
        amps, opened = trace.amps[row, first:stop], is_open[row, first:stop]
        flowing = np.flatnonzero(~opened & (amps > found.poles.dead_a))
        if len(flowing) and (
            opened[-1] or (not found.poles.loaded and amps[-1] < found.poles.dead_a)
        ):
            last = int(flowing[-1])
            # The tail of a saturated CT outlasts the current, so go by where most of it went.
            size = amps[max(last - 3 * HOPS, 0) : last + 1].max()
            gone = int(np.flatnonzero(amps[: last + 1] >= 0.15 * size)[-1]) + 1
            times_s[row] = edges.interruption_s(trace, row, first + gone)
    # No breaker is that fast: the fault's own current cancelled the load.
    return {row: t for row, t in times_s.items() if t > inception_s + 1 / trace.frequency_hz}


def _clearing_s(
    found: Disturbance, openings_s: dict[int, float], inception_s: float
) -> float | None:
    if not found.ended:
        return None
    trace, base = found.trace, found.severity.base
    added = np.abs(trace.amps[:, found.peak] - (0 if base is None else trace.amps[:, base]))
    last = trace.amps[:, max(found.stop - HOPS - 1, found.first)]
    carried = (added >= 0.3 * added.max()) | (last >= 0.9 * last.max())
    faulted = [time_s for row, time_s in openings_s.items() if carried[row]]
    return max(max(faulted) if faulted else edges.recovery_s(trace, found.stop), inception_s)


def _healthy_hop(spell: Spell, inception_s: float) -> int | None:
    """The last whole cycle of undisturbed load before the fault."""
    found = spell.disturbance
    trace, base = found.trace, found.severity.base
    guard = 2 if trace.waveforms.filtered else 0.5
    last = math.floor((trace.sample_at(inception_s) - 1) / PER_HOP - guard) - HOPS
    if base is None or last < 0:
        return base if base == 0 and inception_s >= trace.hop_s(HOPS) else None
    quiet = np.flatnonzero(found.severity.level[: last + 1][base:] < _QUIET)
    if spell.gradual:
        return base + int(quiet[-1]) if len(quiet) else min(base, last)
    steady = np.abs(trace.amps[:, last] - trace.amps[:, max(last - HOPS, 0)]).max()
    calm = steady < max(0.05 * found.severity.load_a, 2 * trace.noise_a)
    return last if calm or not len(quiet) else base + int(quiet[-1])


def _frequency_hz(spell: Spell, healthy: int | None) -> float:
    found = spell.disturbance
    trace = found.trace
    if healthy is None or not (trace.has_voltages or found.poles.loaded):
        return trace.frequency_hz
    first = max(healthy - _FREQUENCY_CYCLES * HOPS, min(found.severity.base or 0, healthy))
    disturbed = np.flatnonzero(
        found.poles.any_open[first:healthy] | (found.severity.level[first:healthy] > 1)
    )
    first += int(disturbed[-1]) + HOPS if len(disturbed) else 0
    return trace.frequency_over(first, healthy)


def _first_cycles(spell: Spell, inception_s: float, steady_until_s: float) -> tuple[int, int]:
    """The first sample and the count that show the fault as it began."""
    found = spell.disturbance
    trace = found.trace
    first = trace.sample_at(inception_s) + 1
    start = trace.hop_at(inception_s)
    level = found.severity.level[start : max(trace.hop_at(steady_until_s) - HOPS, start + 1)]
    if grown := first_true(level >= min(0.5 * level.max(), _GROWN), 0):
        first = (start + grown) * PER_HOP
    room = min(trace.sample_at(steady_until_s), trace.signals.shape[1]) - first
    if room < SAMPLES:  # a flash: any cycle that holds all of it will do
        return found.peak * PER_HOP, SAMPLES
    # Skip what can be spared of a relay filter's ramp, a closing's pole scatter and ringing.
    slow = trace.waveforms.filtered or spell.from_standstill
    skipped = min(SAMPLES if slow else SAMPLES // 4, room - SAMPLES)
    return first + skipped, min(room - skipped, _TYPING_CYCLES * SAMPLES)


def _change(
    found: Disturbance, healthy: int | None, frequency_hz: float, first: int, samples: int
) -> Change:
    trace = found.trace
    mirrored = trace.waveforms.reverse_rotation
    phasors = _phasors(trace, first, samples)
    if healthy is None:
        return selection.from_standstill(phasors, found.poles.healthy_v, mirrored)
    before = trace.phasors[:, healthy]
    cycles = (first + (samples - SAMPLES) / 2 - healthy * PER_HOP) / SAMPLES
    turned = before * np.exp(1j * math.tau * cycles * (frequency_hz / trace.frequency_hz - 1))
    # A small error in the frequency turns the load into a change as large as a weak fault's.
    weak = (
        np.abs(phasors[:3] - turned[:3]).max() < _DRIFT_A_CYCLE * cycles * np.abs(before[:3]).max()
    )
    before = before * _least_disturbed_turn(before, phasors) if weak else turned
    added = phasors - before
    if not trace.has_voltages:
        return Change(added, None, 0j, mirrored, trace.noise_a)
    healthy_v = complex(np.vdot(selection.ROTATION, before[3:])) / 3
    return Change(added[:3], added[3:], healthy_v, mirrored, trace.noise_a)


def _least_disturbed_turn(before: Complexes, after: Complexes) -> complex:
    """How far the system has turned, by the phase-to-phase quantity that kept its size best."""
    old, new = (found[-3:] - np.roll(found[-3:], -1) for found in (before, after))
    pair = int(np.abs(np.abs(new) - np.abs(old)).argmin())
    return complex(np.exp(1j * np.angle(new[pair] * old[pair].conjugate())))


def _phasors(trace: Trace, first: int, samples: int) -> Complexes:
    if samples < 1.25 * SAMPLES:  # too few to tell an offset from the wave
        return trace.phasors[:, min(math.ceil(first / PER_HOP), trace.hops - 1)]
    return fit_phasors(trace.signals, SAMPLES, 1.0, [first], samples)[:, 0]


def _evolved(
    found: Disturbance,
    healthy: int | None,
    frequency_hz: float,
    began_as: FaultType,
    step_s: float | None,
    openings_s: dict[int, float],
    end_s: float,
) -> FaultType | None:
    """The type in the last cycles before a pole opens, if the fault has spread by then."""
    trace = found.trace
    if step_s is None:
        return None
    stop = min(trace.sample_at(min([end_s, *openings_s.values()])) - 1, trace.signals.shape[1])
    samples = min(stop - trace.sample_at(step_s) - 2, _TYPING_CYCLES * SAMPLES)
    if samples < SAMPLES:
        return None
    change = _change(found, healthy, frequency_hz, stop - samples, samples)
    later = selection.fault_type([change])
    spread = set(faulted_phases(later)) > set(faulted_phases(began_as)) or later == began_as + "G"
    return later if spread else None


def _is_saturated(trace: Trace, inception_s: float, steady_until_s: float, change: Change) -> bool:
    """A saturating CT loses part of every other half cycle, which makes even harmonics."""
    first = trace.sample_at(inception_s) + 2
    stop = min(trace.sample_at(steady_until_s), trace.signals.shape[1], first + 5 * SAMPLES)
    if stop - first <= SAMPLES or trace.waveforms.filtered:
        return False
    added_a = np.abs(change.currents)
    slopes = np.diff(trace.signals[:3, first:stop][added_a > 0.4 * added_a.max()])
    cycles = np.lib.stride_tricks.sliding_window_view(slopes, SAMPLES, axis=1)[:, ::PER_HOP]
    spectra = np.abs(np.fft.rfft(cycles))
    second = spectra[..., 2] / 2  # the slope doubles it, and rids it of the offset
    return bool(((second > _SATURATED * spectra[..., 1]).sum(axis=1) > 1).any())
