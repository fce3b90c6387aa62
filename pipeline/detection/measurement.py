"""One fault at one terminal: its instants, its superimposed quantities, its type and direction."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import (
    Complexes,
    Direction,
    FaultType,
    Floats,
    Superimposed,
    TerminalMeasurement,
    faulted_phases,
)
from faultcause.pipeline.detection.disturbance import Disturbance
from faultcause.pipeline.detection.inception import (
    interruption_s,
    onset_s,
    recovery_s,
    steady_interval,
)
from faultcause.pipeline.detection.phase_selection import (
    direction,
    earthed_row,
    select_phases,
    type_of_rows,
    without_prefault,
)
from faultcause.pipeline.detection.rules import Rule
from faultcause.pipeline.detection.settings import SETTINGS
from faultcause.pipeline.detection.sliding_dft import (
    CYCLE,
    SAMPLE_RAD,
    SAMPLES,
    STEP,
    SlidingDft,
    first_true,
)
from faultcause.pipeline.dsp import (
    BALANCED_SET,
    apply_kernel,
    fit_phasors,
    phasor_kernel,
    runs,
    to_sequences,
    windows,
)


class _Times(NamedTuple):
    """In the segment's own time."""

    inception_s: float
    gradual: bool
    settling_s: float  # after inception
    step_s: float | None  # the currents jump: the fault evolves, or a pole opens somewhere
    closed_until_s: float  # the first pole opens here, the fault ends, or else the segment does
    steady_until_s: float
    changed: bool  # `steady_until_s` is an event, not just the end of the segment
    clearing_s: float | None
    openings_s: dict[int, float]  # by row
    prefault: int | None  # the last whole cycle of undisturbed load before it


def measure(found: Disturbance, rule: Rule, closings_s: Sequence[float]) -> TerminalMeasurement:
    """What this terminal alone shows of a fault. `closings_s` are those of its breaker."""
    times = _find_times(found)
    dft, breaker, prefault = found.dft, found.breaker, times.prefault
    frequency_hz = _frequency_hz(found, prefault)
    samples = _first_cycles(found, times)
    change = _superimposed(found, prefault, frequency_hz, samples)
    clipped = dft.waveforms.clipped or _is_clipped(dft, times)
    distorted = _is_distorted(dft, samples)
    saturated = clipped or (distorted and found.lasting) or _is_saturated(dft, times, change)
    by_samples, doubt = _type_of_burst(found, rule, change), rule.doubt
    lasted = found.lasting and not times.gradual
    if distorted and lasted and not dft.has_voltages and prefault is not None:
        by_samples = _type_before_saturation(dft, times)
        doubt = doubt or "a CT saturated, and there are no voltages to confirm the phases"
    change = replace(change, type_by_samples=by_samples, distorted=distorted)
    fault_type = select_phases([change])
    evolved_type = None
    if late := _last_cycles(dft, times):
        later = select_phases([_superimposed(found, prefault, frequency_hz, late)])
        evolved_type = later if _has_spread(dft, fault_type, later, times, late) else None
    switched_on = found.without_reference and _is_switch_on_to_fault(found)
    towards: Direction | None = "forward" if switched_on else _direction(found, change, times)
    steady_cycles = (times.steady_until_s - times.inception_s) * frequency_hz
    if prefault is None and not switched_on and steady_cycles < 1:
        towards = None  # the phasor straddles an edge, and no load can be subtracted from it
    load_va = None
    if prefault is not None and dft.has_voltages:
        load_va = complex(np.vdot(dft.phasors[:3, prefault], dft.phasors[3:, prefault]))
    just_closed = any(0 <= times.inception_s - t < SETTINGS.just_closed_s for t in closings_s)
    before = dft.window_at(times.inception_s) - CYCLE - 2
    return TerminalMeasurement(
        waveforms=dft.waveforms,
        fault_type=fault_type,
        inception_s=times.inception_s,
        clearing_s=times.clearing_s,
        steady_until_s=times.steady_until_s,
        frequency_hz=frequency_hz,
        prefault_until_s=None if prefault is None else dft.window_s(prefault + CYCLE),
        direction=towards,
        evolved_type=evolved_type,
        switch_on_to_fault=switched_on,
        gradual=times.gradual,
        saturated=saturated,
        settling_s=times.settling_s,
        rule=rule.name,
        certain=rule.finding == "fault",
        doubt=doubt,
        superimposed=change,
        steady_until_event=times.changed,
        openings_s=times.openings_s,
        load_va=load_va,
        loaded=breaker.loaded,
        dead_a=breaker.dead_a,
        was_in_service=prefault is not None and breaker.loaded and not just_closed,
        was_dead=before < 0 or bool(dft.most_a[before] < 2 * breaker.dead_a),
    )


def _find_times(found: Disturbance) -> _Times:
    dft, waveforms = found.dft, found.dft.waveforms
    sharp_s = None if found.gradual else onset_s(dft, found.onset, _lag_cycles(found))
    gradual = sharp_s is None and not found.without_reference
    inception_s = dft.window_s(found.onset + CYCLE / 2) if sharp_s is None else sharp_s
    openings_s = _openings_s(found, found.onset, inception_s)
    clearing_s = _clearing_s(found, openings_s, inception_s)
    ends_s = [t for t in (*openings_s.values(), clearing_s) if t is not None and t > inception_s]
    closed_until_s = min(ends_s, default=waveforms.duration_s)
    settling_s, step_s = steady_interval(dft, inception_s, closed_until_s)
    margin_s = max(1 / (SAMPLES * dft.frequency_hz), 1 / waveforms.rate_hz)
    margin_s += waveforms.filtered * SETTINGS.relay_filter_cycles / dft.frequency_hz
    events_s = [time_s - margin_s for time_s in ends_s] + ([step_s] if step_s else [])
    return _Times(
        inception_s,
        gradual,
        settling_s,
        step_s,
        closed_until_s,
        steady_until_s=max(min(events_s, default=waveforms.duration_s), inception_s),
        changed=bool(events_s),
        clearing_s=clearing_s,
        openings_s=openings_s,
        prefault=None if found.without_reference else _prefault_window(found, inception_s, gradual),
    )


def _lag_cycles(found: Disturbance) -> int:
    """How many cycles to look back, to be clear of a self-clearing fault just before it."""
    level, onset = found.departure.level, found.onset
    clear = level < SETTINGS.precursor_share * level[found.peak]
    for lag in range(1, min(onset // CYCLE, SETTINGS.max_lag_cycles)):
        first = max(onset - (lag + 1) * CYCLE + 1, 0)
        if clear[first : min(onset - (lag - 1) * CYCLE, onset - CYCLE + 1)].all():
            return lag
    return 1


def _openings_s(found: Disturbance, onset: int, inception_s: float) -> dict[int, float]:
    """When each pole that is open after the fault stopped its current."""
    dft, breaker = found.dft, found.breaker
    times_s = {}
    first, stop = onset + CYCLE // 2, min(found.stop + 2 * CYCLE + 1, dft.windows)
    for row in range(3):
        amps, is_open = dft.amps[row, first:stop], breaker.is_open[row, first:stop]
        flowing = np.flatnonzero(~is_open & (amps > breaker.dead_a))
        if len(flowing) and (is_open[-1] or (not breaker.loaded and amps[-1] < breaker.dead_a)):
            amps = amps[: flowing[-1] + 1]
            gone = (
                int(
                    np.flatnonzero(
                        amps >= SETTINGS.interrupted_share * amps[-3 * CYCLE - 1 :].max()
                    )[-1]
                )
                + 1
            )
            times_s[row] = interruption_s(dft, row, first + gone)
    # No breaker opens within a cycle: the fault's own current cancelled the load.
    return {row: t for row, t in times_s.items() if t > inception_s + 1 / dft.frequency_hz}


def _clearing_s(
    found: Disturbance, openings_s: dict[int, float], inception_s: float
) -> float | None:
    """When the last faulted pole opened; or, if none did, when the disturbance passed."""
    if not found.ended:
        return None
    dft, reference = found.dft, found.departure.reference
    added_a = np.abs(found.amps - (0 if reference is None else dft.amps[:, reference]))
    faulted = added_a >= SETTINGS.faulted_phase_share * added_a.max()
    faulted[dft.amps[:, max(found.stop - CYCLE - 1, found.first)].argmax()] = True
    times_s = [time_s for row, time_s in openings_s.items() if faulted[row]]
    return max(times_s) if times_s else max(recovery_s(dft, found.stop), inception_s)


def _prefault_window(found: Disturbance, inception_s: float, gradual: bool) -> int | None:
    dft, reference = found.dft, found.departure.reference
    guard_hops = CYCLE / 2 if dft.waveforms.filtered else 0.5
    last = math.floor((dft.sample_at(inception_s) - 1) / STEP - guard_hops) - CYCLE
    if reference is None or last < 0:
        return reference if reference == 0 and inception_s >= dft.window_s(CYCLE) else None
    quiet = reference + np.flatnonzero(
        found.departure.level[reference : last + 1] < SETTINGS.quiet_level
    )
    if gradual:
        return int(quiet[-1]) if len(quiet) else min(reference, last)
    change_a = np.abs(dft.amps[:, last] - dft.amps[:, max(last - CYCLE, 0)]).max()
    steady = change_a < max(SETTINGS.reference_load_share * found.departure.load_a, 2 * dft.noise_a)
    return last if steady or not len(quiet) else int(quiet[-1])


def _is_switch_on_to_fault(found: Disturbance) -> bool:
    """A pole that carries the fault was open just before it."""
    dft = found.dft
    if found.first <= 1 and dft.currents_start_dead:
        return not dft.has_voltages or dft.voltages_start_dead
    return bool((found.was_open & found.carrying).any())


def _direction(found: Disturbance, change: Superimposed, times: _Times) -> Direction | None:
    # With a pole open, the other two carry only what a fault fed from elsewhere induces.
    if found.breaker.is_open[:, found.first : found.stop].all(axis=1).any():
        return None
    by_phasors = direction(change)
    if by_phasors == "forward" or change.voltages is None or times.prefault is None:
        return by_phasors
    # Behind a series capacitor the source may be capacitive, which turns the phasors round.
    absorbed = _superimposed_energy(found.dft, times) < -SETTINGS.min_energy_share
    return "forward" if by_phasors and absorbed else by_phasors


def _superimposed_energy(dft: SlidingDft, times: _Times) -> float:
    """The energy of ΔV·ΔI over the fault's first cycle, from −1 to 1.

    A fault is the only source of the superimposed quantities. So if it is forward, energy flows
    out of the line into the network behind, be that inductive or capacitive, and this is negative.
    """
    if times.gradual or dft.waveforms.filtered:
        return 0.0
    added = _first_cycle_added(dft, times)
    power = (added[:3] * added[3:]).sum(axis=0)
    return float(np.cumsum(power).sum() / max(np.cumsum(np.abs(power)).sum(), 1e-30))


def _type_of_burst(found: Disturbance, rule: Rule, change: Superimposed) -> FaultType | None:
    """By the phase of a burst, unless the power-frequency current is as large."""
    burst = found.burst
    if burst and burst.row is not None and found.burst_pu >= SETTINGS.naming_burst_pu:
        row = burst.row if np.abs(change.currents).max() < 0.5 * burst.peak_a else None
    else:
        row = rule.earthed_row(found)
    return None if row is None else type_of_rows([row], earthed=True)


def _type_before_saturation(dft: SlidingDft, times: _Times) -> FaultType:
    """Each CT passes a fault's first milliseconds, and part of every half cycle after them."""
    added = _first_cycle_added(dft, times)
    peaks_a = np.abs(added).max(axis=1)
    early = added[:, : SAMPLES // 4]
    earthed = (
        np.abs(early.sum(axis=0)).max() > 2 * SETTINGS.earth_current_share * np.abs(early).max()
    )
    rows = np.flatnonzero(peaks_a > SETTINGS.faulted_phase_share * peaks_a.max())
    return type_of_rows(rows.tolist(), earthed=bool(earthed))


def _first_cycle_added(dft: SlidingDft, times: _Times) -> Floats:
    """The samples of the fault's first cycle, less those of the cycle before."""
    first = max(dft.sample_at(times.inception_s) - 1, SAMPLES)
    now = dft.signals[:, first : first + SAMPLES]
    return now - dft.signals[:, first - SAMPLES : first - SAMPLES + now.shape[1]]


def _is_distorted(dft: SlidingDft, samples: range) -> bool:
    """Whether the currents hold even harmonics that the voltages lack, as a saturated CT makes."""
    slopes = np.diff(dft.signals[:, samples.start : samples.stop + 1])
    if slopes.shape[1] < SAMPLES or not dft.waveforms.phase_currents:
        return False
    # By currents or voltages, and by harmonic.
    largest = _first_two_harmonics(slopes).reshape(len(slopes) // 3, -1, 2).max(axis=1).tolist()
    current, *voltage = (second / max(first, 1e-9) for first, second in largest)
    return bool(current > max(SETTINGS.distortion_share, 2 * sum(voltage)))


def _frequency_hz(found: Disturbance, prefault: int | None) -> float:
    """Over the undisturbed cycles that end at the prefault window."""
    dft = found.dft
    if prefault is None or not (dft.has_voltages or found.breaker.loaded):
        return dft.frequency_hz
    first = max(
        prefault - SETTINGS.frequency_cycles * CYCLE, min(found.departure.reference or 0, prefault)
    )
    span = slice(first, prefault)
    disturbed = np.flatnonzero(found.breaker.any_open[span] | (found.departure.level[span] > 1))
    first += int(disturbed[-1]) + CYCLE if len(disturbed) else 0
    return dft.frequency_over(first, prefault)


def _first_cycles(found: Disturbance, times: _Times) -> range:
    """The samples that show the fault as it began, once it had settled and grown."""
    dft, settled_s = found.dft, times.inception_s + times.settling_s
    first, window = dft.sample_at(settled_s) + 1, dft.window_at(settled_s)
    level = found.departure.level[
        window : max(dft.window_at(times.steady_until_s) - CYCLE, window + 1)
    ]
    if growing := first_true(level >= min(0.5 * level.max(), SETTINGS.grown_level), 0):
        first = (window + growing) * STEP
    stop = min(dft.sample_at(times.steady_until_s), dft.signals.shape[1])
    if stop - first < SAMPLES:  # a self-clearing fault: any cycle that holds all of it will do
        return range(found.peak * STEP, found.peak * STEP + SAMPLES)
    # Skip what can be spared of a relay filter's ramp, a closing's pole scatter and ringing.
    slow = dft.waveforms.filtered or found.without_reference
    first = min(first + (SAMPLES if slow else SAMPLES // 4), stop - SAMPLES)
    return range(first, min(stop, first + SETTINGS.phase_selection_cycles * SAMPLES))


def _last_cycles(dft: SlidingDft, times: _Times) -> range | None:
    """The samples between a jump of the currents and the first opening, if they hold a cycle."""
    if times.step_s is None:
        return None
    stop = min(dft.sample_at(times.closed_until_s) - 1, dft.signals.shape[1])
    samples = range(
        max(dft.sample_at(times.step_s) + 2, stop - SETTINGS.phase_selection_cycles * SAMPLES), stop
    )
    return samples if len(samples) >= SAMPLES else None


def _has_spread(
    dft: SlidingDft, first: FaultType, later: FaultType, times: _Times, late: range
) -> bool:
    """Each new phase must show the fault itself: a remote opening also shifts the load."""
    old, new = set(faulted_phases(first)), set(faulted_phases(later))
    if not new > old:
        return later == first + "G"
    rows = [dft.rows[phase] for phase in new - old]
    before = max(dft.window_at(times.steady_until_s) - CYCLE - 1, 0)
    after = min(late.start // STEP + 1, dft.windows - 1)
    hit = dft.amps[rows, after] > (1 + SETTINGS.spread_change_share) * dft.amps[rows, before]
    if dft.has_voltages:
        hit &= dft.volts[rows, after] < dft.volts[rows, before]
        hit |= dft.volts[rows, after] < (1 - SETTINGS.spread_change_share) * dft.volts[rows, before]
    return bool(hit.all())


def _superimposed(
    found: Disturbance, prefault: int | None, frequency_hz: float, samples: range
) -> Superimposed:
    dft = found.dft
    reverse_rotation = dft.waveforms.reverse_rotation
    if len(samples) < SETTINGS.min_fit_cycles * SAMPLES:
        phasors = dft.phasors[:, min(math.ceil(samples.start / STEP), dft.windows - 1)]
    else:
        phasors = fit_phasors(dft.signals, SAMPLES, 1.0, [samples.start], len(samples))[:, 0]
    if prefault is None:
        change = without_prefault(phasors, found.breaker.healthy_v, reverse_rotation)
        # The load is still in these currents, so only one far above it tells the phase.
        return replace(change, noise_a=max(dft.noise_a, change.load_a / 2))
    before = dft.phasors[:, prefault]
    cycles = (samples.start + (len(samples) - SAMPLES) / 2 - prefault * STEP) / SAMPLES
    turn = cmath.exp(1j * math.tau * cycles * (frequency_hz / dft.frequency_hz - 1))
    # A small error in the frequency turns the load into a change as large as a weak fault's.
    load_a = float(np.abs(before[:3]).max())
    if (
        np.abs(phasors[:3] - before[:3] * turn).max()
        < SETTINGS.drift_pu_per_cycle * cycles * load_a
    ):
        turn = _least_disturbed_turn(before, phasors)
    added = phasors - before * turn
    if not dft.has_voltages:
        return Superimposed(added, None, 0j, reverse_rotation, load_a, dft.noise_a)
    healthy_v = complex(np.vdot(BALANCED_SET, before[3:])) / 3 * turn
    return Superimposed(added[:3], added[3:], healthy_v, reverse_rotation, load_a, dft.noise_a)


def _least_disturbed_turn(before: Complexes, after: Complexes) -> complex:
    """How far the system has turned, by the phase-to-phase quantity that kept its size best."""
    old, new = (found[-3:] - found[[-2, -1, -3]] for found in (before, after))
    changes = np.abs(np.abs(new) - np.abs(old))
    pair = int(changes.argmin())
    zero_a, _, negative_a = to_sequences(after[:3])
    # Two currents may keep their difference by chance; I2 against I0 names the faulted phase.
    sound = (earthed_row(zero_a, negative_a) + 1) % 3
    if len(after) == 3 and changes[sound] < abs(zero_a):
        pair = sound
    return cmath.exp(1j * cmath.phase(new[pair] * old[pair].conjugate()))


def _is_clipped(dft: SlidingDft, times: _Times) -> bool:
    """A current beyond the recorder's range has flat crests."""
    waveforms = dft.waveforms
    steady = slice(waveforms.index(times.inception_s), waveforms.index(times.steady_until_s))
    sizes_a = np.abs(waveforms.currents_a[:, steady])
    crest_a = sizes_a.max(initial=0.0)
    if crest_a <= SETTINGS.clipped_over_noise * dft.noise_a:
        return False
    least = max(SETTINGS.clipped_cycles * waveforms.cycle_s * waveforms.rate_hz, 3)
    flat = sizes_a > (1 - SETTINGS.clipped_share) * crest_a
    return any(stop - first >= least for row in flat if row.any() for first, stop in runs(row))


def _is_saturated(dft: SlidingDft, times: _Times, change: Superimposed) -> bool:
    """A saturating CT loses part of every other half cycle, which makes even harmonics."""
    first = dft.sample_at(times.inception_s + times.settling_s) + 2
    stop = min(dft.sample_at(times.steady_until_s), first + SETTINGS.saturation_cycles * SAMPLES)
    added_a = np.abs(change.currents)
    slopes = np.diff(dft.signals[:3, first:stop][added_a > 0.4 * added_a.max()])
    if slopes.shape[1] < SAMPLES or dft.waveforms.filtered:
        return False
    spectra = _first_two_harmonics(slopes)
    distorted = spectra[..., 1] > SETTINGS.saturation_second_harmonic * spectra[..., 0]
    return bool((distorted.sum(axis=1) > 1).any())


def _first_two_harmonics(slopes: Floats) -> Floats:
    """Their sizes in each window, from a signal's slopes, which are free of its offset."""
    kernel = phasor_kernel(SAMPLES, SAMPLE_RAD, (1, 2))
    # The slope doubles the second harmonic against the first.
    return np.asarray(np.abs(apply_kernel(windows(slopes, SAMPLES, STEP), kernel)) / (1, 2))
