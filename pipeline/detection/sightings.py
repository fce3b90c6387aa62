"""Measuring one spell of fault current as one end saw it."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from faultcause.pipeline.core import Complexes, FaultType, TerminalMeasurement, faulted_phases
from faultcause.pipeline.detection import phase_selection as selection
from faultcause.pipeline.detection.disturbance import Disturbance
from faultcause.pipeline.detection.fault_detector import Spell
from faultcause.pipeline.detection.inception import starts_dead
from faultcause.pipeline.detection.judging import Finding
from faultcause.pipeline.detection.phase_selection import Change, Direction
from faultcause.pipeline.detection.sliding_dft import HOPS, PER_HOP, SAMPLES, Trace, first_true
from faultcause.pipeline.detection.times import Times, find_times
from faultcause.pipeline.dsp import fit_phasors, runs, to_sequences, windows

_TYPING_CYCLES = 2
_SHORTEST_FIT_CYCLES = 1.25  # fewer cannot tell an offset from the wave
_DRIFT_A_CYCLE = 0.1  # of the load: five times what a frequency that is 0.15 Hz off adds
_FREQUENCY_CYCLES = 8
_GROWN = 20  # times the least severity that is worth a look: ample to tell a type by
_HIT = 0.3  # the least that a fault changes a phase's current or voltage by
_SATURATED = 0.12  # second harmonic, which neither an arc nor an offset explains
_FLAT_SHARE, _FLAT_CYCLES = 0.002, 0.1  # a sine stays this near its crest for a fifth as long
_FINE_OVER_NOISE = 50  # a smaller current has flat crests from rounding alone
_SATURATING_CYCLES = 5  # the offset that drives a CT into saturation is gone by then


@dataclass(frozen=True, eq=False)
class Sighting:
    """A shot, with what the other ends need to agree on it."""

    shot: TerminalMeasurement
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
    found, times = spell.disturbance, find_times(spell)
    trace, healthy = found.trace, times.healthy_hop
    frequency_hz = _frequency_hz(found, healthy)
    change = _change(found, healthy, frequency_hz, _first_cycles(spell, times))
    fault_type = selection.select_phases([change])
    evolved_type = None
    if late := _last_cycles(trace, times):
        later = selection.select_phases([_change(found, healthy, frequency_hz, late)])
        evolved_type = later if _has_spread(trace, fault_type, later, times, late) else None
    closed_onto = spell.from_standstill and _closed_onto(found)
    direction: Direction | None = "forward" if closed_onto else _direction(found, change)
    steady_cycles = (times.steady_until_s - times.inception_s) * frequency_hz
    if healthy is None and not closed_onto and steady_cycles < 1:
        direction = None  # a phasor that straddles an edge, with no load to take off it
    shot = TerminalMeasurement(
        waveforms=trace.waveforms,
        fault_type=fault_type,
        inception_s=times.inception_s,
        clearing_s=times.clearing_s,
        steady_until_s=times.steady_until_s,
        frequency_hz=frequency_hz,
        prefault_until_s=None if healthy is None else trace.hop_s(healthy + HOPS),
        direction=direction,
        evolved_type=evolved_type,
        switch_on_to_fault=closed_onto,
        gradual=times.gradual,
        saturated=_is_saturated(trace, times, change)
        or trace.waveforms.clipped
        or _is_clipped(trace, times),
        settling_s=times.settling_s,
    )
    load_va = None
    if healthy is not None and trace.has_voltages:
        load_va = complex(np.vdot(trace.phasors[:3, healthy], trace.phasors[3:, healthy]))
    return Sighting(shot, change, spell.finding is Finding.FAULT, times.changed, load_va)


def _closed_onto(found: Disturbance) -> bool:
    """A pole that carries the fault was open just before it."""
    trace = found.trace
    if found.first <= 1 and starts_dead(trace.signals[:3]):
        return not trace.has_voltages or starts_dead(trace.signals[3:])
    return bool((found.was_open & found.carrying).any())


def _direction(found: Disturbance, change: Change) -> Direction | None:
    # With a pole open, the other two only echo a fault that is fed from elsewhere.
    echo = found.poles.is_open[:, found.first : found.stop].all(axis=1).any()
    return None if echo else selection.direction(change)


def _frequency_hz(found: Disturbance, healthy: int | None) -> float:
    """Over the undisturbed cycles that end at the healthy hop."""
    trace = found.trace
    if healthy is None or not (trace.has_voltages or found.poles.loaded):
        return trace.frequency_hz
    first = max(healthy - _FREQUENCY_CYCLES * HOPS, min(found.severity.base or 0, healthy))
    hops = slice(first, healthy)
    disturbed = np.flatnonzero(found.poles.any_open[hops] | (found.severity.level[hops] > 1))
    first += int(disturbed[-1]) + HOPS if len(disturbed) else 0
    return trace.frequency_over(first, healthy)


def _first_cycles(spell: Spell, times: Times) -> range:
    """The samples that show the fault as it began, once it had settled and grown."""
    found = spell.disturbance
    trace, settled_s = found.trace, times.inception_s + times.settling_s
    first, hop = trace.sample_at(settled_s) + 1, trace.hop_at(settled_s)
    level = found.severity.level[hop : max(trace.hop_at(times.steady_until_s) - HOPS, hop + 1)]
    if growing := first_true(level >= min(0.5 * level.max(), _GROWN), 0):
        first = (hop + growing) * PER_HOP
    stop = min(trace.sample_at(times.steady_until_s), trace.signals.shape[1])
    if stop - first < SAMPLES:  # a flash: any cycle that holds all of it will do
        return range(found.peak * PER_HOP, found.peak * PER_HOP + SAMPLES)
    # Skip what can be spared of a relay filter's ramp, a closing's pole scatter and ringing.
    slow = trace.waveforms.filtered or spell.from_standstill
    first = min(first + (SAMPLES if slow else SAMPLES // 4), stop - SAMPLES)
    return range(first, min(stop, first + _TYPING_CYCLES * SAMPLES))


def _last_cycles(trace: Trace, times: Times) -> range | None:
    """The samples between a jump of the currents and the first opening, if they hold a cycle."""
    if times.step_s is None:
        return None
    stop = min(trace.sample_at(times.closed_until_s) - 1, trace.signals.shape[1])
    samples = range(max(trace.sample_at(times.step_s) + 2, stop - _TYPING_CYCLES * SAMPLES), stop)
    return samples if len(samples) >= SAMPLES else None


def _has_spread(
    trace: Trace, first: FaultType, later: FaultType, times: Times, late: range
) -> bool:
    """Each new phase must show it too, as the load shifts when the other end opens."""
    old, new = set(faulted_phases(first)), set(faulted_phases(later))
    if not new > old:
        return later == first + "G"
    rows = [trace.rows[phase] for phase in new - old]
    before = max(trace.hop_at(times.steady_until_s) - HOPS - 1, 0)
    after = min(late.start // PER_HOP + 1, trace.hops - 1)
    hit = trace.amps[rows, after] > (1 + _HIT) * trace.amps[rows, before]
    if trace.has_voltages:
        hit &= trace.volts[rows, after] < trace.volts[rows, before]
        hit |= trace.volts[rows, after] < (1 - _HIT) * trace.volts[rows, before]
    return bool(hit.all())


def _change(found: Disturbance, healthy: int | None, frequency_hz: float, samples: range) -> Change:
    trace = found.trace
    mirrored = trace.waveforms.reverse_rotation
    if len(samples) < _SHORTEST_FIT_CYCLES * SAMPLES:
        phasors = trace.phasors[:, min(math.ceil(samples.start / PER_HOP), trace.hops - 1)]
    else:
        phasors = fit_phasors(trace.signals, SAMPLES, 1.0, [samples.start], len(samples))[:, 0]
    if healthy is None:
        return selection.from_standstill(phasors, found.poles.healthy_v, mirrored)
    before = trace.phasors[:, healthy]
    cycles = (samples.start + (len(samples) - SAMPLES) / 2 - healthy * PER_HOP) / SAMPLES
    turn = cmath.exp(1j * math.tau * cycles * (frequency_hz / trace.frequency_hz - 1))
    # A small error in the frequency turns the load into a change as large as a weak fault's.
    load_a = float(np.abs(before[:3]).max())
    if np.abs(phasors[:3] - before[:3] * turn).max() < _DRIFT_A_CYCLE * cycles * load_a:
        turn = _least_disturbed_turn(before, phasors)
    added = phasors - before * turn
    if not trace.has_voltages:
        return Change(added, None, 0j, mirrored, load_a, trace.noise_a)
    healthy_v = complex(np.vdot(selection.ROTATION, before[3:])) / 3 * turn
    return Change(added[:3], added[3:], healthy_v, mirrored, load_a, trace.noise_a)


def _least_disturbed_turn(before: Complexes, after: Complexes) -> complex:
    """How far the system has turned, by the phase-to-phase quantity that kept its size best."""
    old, new = (found[-3:] - np.roll(found[-3:], -1) for found in (before, after))
    changes = np.abs(np.abs(new) - np.abs(old))
    pair = int(changes.argmin())
    zero_a, _, negative_a = to_sequences(after[:3])
    # Two currents may keep their difference by chance; I2 against I0 names the faulted phase.
    sound = (selection.earthed_row(zero_a, negative_a) + 1) % 3
    if len(after) == 3 and changes[sound] < abs(zero_a):
        pair = sound
    return cmath.exp(1j * cmath.phase(new[pair] * old[pair].conjugate()))


def _is_clipped(trace: Trace, times: Times) -> bool:
    """A current beyond the recorder's range has flat crests."""
    waveforms = trace.waveforms
    steady = slice(waveforms.index(times.inception_s), waveforms.index(times.steady_until_s))
    sizes_a = np.abs(waveforms.currents_a[:, steady])
    crest_a = sizes_a.max(initial=0.0)
    if crest_a <= _FINE_OVER_NOISE * trace.noise_a:
        return False
    least = max(_FLAT_CYCLES * waveforms.cycle_s * waveforms.rate_hz, 3)
    flat = sizes_a > (1 - _FLAT_SHARE) * crest_a
    return any(stop - first >= least for row in flat if row.any() for first, stop in runs(row))


def _is_saturated(trace: Trace, times: Times, change: Change) -> bool:
    """A saturating CT loses part of every other half cycle, which makes even harmonics."""
    first = trace.sample_at(times.inception_s + times.settling_s) + 2
    stop = min(trace.sample_at(times.steady_until_s), first + _SATURATING_CYCLES * SAMPLES)
    added_a = np.abs(change.currents)
    slopes = np.diff(trace.signals[:3, first:stop][added_a > 0.4 * added_a.max()])
    if slopes.shape[1] < SAMPLES or trace.waveforms.filtered:
        return False
    cycles = windows(slopes, SAMPLES, PER_HOP)
    spectra = np.abs(np.fft.rfft(cycles))
    second = spectra[..., 2] / 2  # the slope doubles it, and rids it of the offset
    return bool(((second > _SATURATED * spectra[..., 1]).sum(axis=1) > 1).any())
