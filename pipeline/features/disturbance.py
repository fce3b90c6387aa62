"""Features of any disturbance, fault or not. They need no line data or voltage calibration."""

from itertools import pairwise

import numpy as np

from faultcause.pipeline.core import Complexes, Floats
from faultcause.pipeline.dsp import (
    HALF,
    POINTS,
    blocks,
    harmonics,
    rms,
    roughness,
    to_sequences,
)
from faultcause.pipeline.features.settings import SETTINGS
from faultcause.pipeline.features.window import FeatureGroup, FeatureWindow, Measured

_STAGES = {"second": 1, "fourth": 3, "last": -1}  # cycles of the disturbance, counted from 0


def _span(window: FeatureWindow) -> slice:
    """A healthy cycle, then whole cycles from just before the disturbance."""
    start = max(window.disturbance - 2 - POINTS, 0)
    cycles = min((window.currents_a.shape[1] - start) // POINTS, SETTINGS.horizon_cycles + 1)
    return slice(start, start + cycles * POINTS)


def _stages(name: str, by_cycle: Floats) -> dict[str, float]:
    """A quantity at its peak and at set cycles of the disturbance."""
    reached = {stage: cycle for stage, cycle in _STAGES.items() if cycle < len(by_cycle)}
    staged = {f"{name}_{stage}": by_cycle[cycle] for stage, cycle in reached.items()}
    return {f"{name}_peak": by_cycle.max(), **staged}


def _in_step(phases: Complexes) -> Complexes:
    """The sequences of each cycle, in a frame that turns with the positive one."""
    sequences = to_sequences(phases)
    return np.asarray(sequences * np.exp(-1j * np.angle(sequences[1])))


def _shift(phasors: Complexes) -> Floats:
    """How far a phasor has moved from its healthy value."""
    return np.asarray(np.abs(phasors[1:] - phasors[0]))


def _levels(window: FeatureWindow) -> Measured:
    """Power-frequency levels cycle by cycle: what was there before, and what remains."""
    span = _span(window)
    if span.stop - span.start < 2 * POINTS:
        return {}
    spectrum = harmonics(blocks(window.currents_a[:, span], POINTS))
    current = np.abs(spectrum[..., 1])
    top_a, strongest = current.max(), current.max(axis=0)
    zero, _, negative = _in_step(spectrum[..., 1])
    early = np.abs(spectrum[:, 1:4]).max(axis=0).sum(axis=0)
    measured = {
        "load_a": strongest[0],
        "current_before": strongest[0] / top_a,
        **_stages("current", strongest[1:] / top_a),
        "current_raised_cycles": float(
            (strongest[1:] > SETTINGS.raised_over_load * strongest[0]).sum()
        ),
        **_stages("earth_current", 3 * _shift(zero) / top_a),
        **_stages("unbalance", _shift(negative) / top_a),
        "second_harmonic": early[2] / early[1],
        "offset": early[0] / early[1],
    }
    del measured["current_peak"]  # always 1, as it is the base of the others
    if window.voltages_pu is None:
        return measured
    phasors = np.sqrt(2) * harmonics(blocks(window.voltages_pu[:, span], POINTS))[..., 1]
    voltage = np.abs(phasors)
    zero = _in_step(phasors)[0]
    neutral = _shift(zero)
    # The angles alone show a neutral that is displaced from the start, whatever the gains.
    skew = np.abs((phasors / np.maximum(voltage, SETTINGS.dead_pu)).mean(axis=0))
    departure = np.abs(voltage[:, 1:] - voltage[:, :1]).max(axis=0)
    mean_pu, neutral_peak = voltage.mean(axis=0), neutral.max()
    return {
        **measured,
        "voltage_before_pu": mean_pu[0],
        "voltage_lowest_pu": voltage[:, 1:].min(),
        "voltage_highest_pu": voltage[:, 1:].max(),
        "voltage_last_pu": mean_pu[-1],
        "neutral_skew_before": skew[0],
        "neutral_skew_last": skew[-1],
        **_stages("departure_pu", departure),
        **_stages("neutral_pu", neutral),
        "neutral_mean_pu": neutral.mean(),
        "neutral_least_pu": neutral[1:].min(initial=neutral_peak),
        "neutral_median_share": np.sort(neutral)[len(neutral) // 2] / neutral_peak,
        "neutral_skew_least": np.sort(skew[1:])[(len(skew) - 1) // 4],
        "neutral_kept": neutral[-3:].mean() / neutral_peak,
        "departure_kept": departure[-3:].mean() / departure.max(),
        **_ringing(zero),
    }


def _ringing(neutral: Complexes) -> Measured:
    """How the neutral voltage changes per cycle: steady in a fault, and decaying after it."""
    free = neutral[2:] - neutral[0]
    if len(free) < 3:
        return {}
    step = np.vdot(free[:-1], free[1:]) / np.vdot(free[:-1], free[:-1])
    return {
        "neutral_decay": 1 - abs(step),
        "neutral_slip_deg": np.angle(step, deg=True),
        "neutral_unrest": np.linalg.norm(free[1:] - step * free[:-1]) / np.linalg.norm(free),
    }


def _strikes(name: str, edges: Floats) -> dict[str, float]:
    """How sharp edges spread over the half cycles: one strike, a few, or continuous."""
    largest = blocks(np.concatenate([[0.0], edges, [0.0]]), HALF).max(axis=-1)
    quiet = largest[:2].min()
    halves = np.maximum(largest[2:] - quiet, 0.0)
    from_here_on = np.maximum.accumulate(halves[::-1])[::-1]
    peak = from_here_on[0]
    struck = np.flatnonzero(~(halves < SETTINGS.strike_share * peak)).tolist()  # never empty
    return {
        f"{name}_edge": peak,
        f"{name}_edge_over_quiet": peak / (quiet + 1e-3 * peak),
        f"{name}_strikes": len(struck),
        f"{name}_striking_cycles": struck[-1] / 2,
        f"{name}_pause_cycles": max((b - a for a, b in pairwise(struck)), default=0) / 2,
        f"{name}_lull": np.sort(halves)[len(halves) // 2] / peak,
        f"{name}_after_one_cycle": (from_here_on[2] if len(halves) > 2 else 0.0) / peak,
        f"{name}_after_two_cycles": (from_here_on[4] if len(halves) > 4 else 0.0) / peak,
        f"{name}_after_six_cycles": (from_here_on[12] if len(halves) > 12 else np.nan) / peak,
    }


def _transients(window: FeatureWindow) -> Measured:
    """What is too brief for a phasor: spikes, restrikes and collapses of part of a cycle."""
    span = _span(window)
    if span.stop - span.start < 2 * POINTS:
        return {}
    currents_a = window.currents_a[:, span]
    peak_a = np.abs(currents_a).max()
    currents = currents_a / peak_a
    earth = currents.sum(axis=0)
    change = currents[:, POINTS : 2 * POINTS] - currents[:, :POINTS]
    earth_change, largest, sizes = change.sum(axis=0), np.abs(change).max(), np.sort(rms(change))
    measured = {
        "current_change": largest,
        "current_change_a": largest * peak_a,
        "earth_change_a": np.abs(earth_change).max() * peak_a,
        "crest": largest / sizes[2],
        "second_phase_share": sizes[1] / sizes[2],
        "earth_share": rms(earth_change) / sizes[2],
        **_strikes("current", np.abs(roughness(currents)).max(axis=0)),
        **_strikes("earth", np.abs(roughness(earth))),
    }
    if window.measurement is not None:
        measured["lead_cycles"] = (window.inception - window.disturbance) / POINTS
    if window.voltages_pu is None:
        return measured
    voltages = window.voltages_pu[:, span]
    cycles = blocks(voltages, POINTS)
    added = cycles[:, 1:] - cycles[:, :1]
    # Each phase against its own healthy wave: positive where it is pulled towards earth.
    pulled = (added[:, :3] * -np.sign(cycles[:, :1])).reshape(3, -1)
    neutral = added.sum(axis=0) / 3
    offsets = neutral.sum(axis=-1) / POINTS
    # A healthy feeder's earth current is C·du/dt. In the faulted feeder it has the opposite sign.
    inflow, rise = earth_change[1:HALF], neutral[0, 1:HALF] - neutral[0, : HALF - 1]
    return {
        **measured,
        "earth_direction": -(inflow @ rise) / np.sqrt((inflow @ inflow) * (rise @ rise)),
        "neutral_offset_share": rms(offsets) / rms(neutral.ravel()),
        "collapse_pu": pulled[:, :HALF].max(),
        "deepest_collapse_pu": pulled.max(),
        "collapsed_cycles": (pulled > SETTINGS.collapse_pu).sum(axis=1).max() / POINTS,
        "crest_pu": np.abs(voltages).max(),
        "neutral_crest_pu": np.abs(neutral).max(),
        "neutral_offset_pu": np.abs(offsets).max(),
        **_strikes("voltage", np.abs(roughness(voltages)).max(axis=0)),
    }


def _stage_thresholds(name: str, threshold: float | None) -> dict[str, float | None]:
    return {f"{name}_{stage}": threshold for stage in ("peak", *_STAGES)}


def _strike_thresholds(name: str) -> dict[str, float | None]:
    return {
        f"{name}_edge": 0.003,
        f"{name}_edge_over_quiet": 1.0,
        f"{name}_strikes": 1.0,
        f"{name}_striking_cycles": 1.0,
        f"{name}_pause_cycles": 1.0,
        f"{name}_lull": 0.01,
        f"{name}_after_one_cycle": 0.1,
        f"{name}_after_two_cycles": 0.1,
        f"{name}_after_six_cycles": 0.1,
    }


LEVELS = FeatureGroup(
    "levels",
    _levels,
    {
        **{f"current_{stage}": 0.1 for stage in ("before", *_STAGES)},
        "load_a": 1.0,
        "current_raised_cycles": 1.0,
        **_stage_thresholds("earth_current", 0.02),
        **_stage_thresholds("unbalance", 0.02),
        "second_harmonic": 0.02,
        "offset": 0.02,
        "voltage_before_pu": None,
        "voltage_lowest_pu": None,
        "voltage_highest_pu": 1.0,
        "voltage_last_pu": None,
        "neutral_skew_before": 0.02,
        "neutral_skew_last": 0.02,
        **_stage_thresholds("departure_pu", 0.03),
        **_stage_thresholds("neutral_pu", 0.03),
        "neutral_mean_pu": 0.03,
        "neutral_least_pu": 0.01,
        "neutral_median_share": None,
        "neutral_skew_least": 0.01,
        "neutral_kept": None,
        "departure_kept": None,
        "neutral_decay": 0.02,
        "neutral_slip_deg": 2.0,
        "neutral_unrest": 0.02,
    },
)
TRANSIENTS = FeatureGroup(
    "transients",
    _transients,
    {
        "current_change": 0.1,
        "current_change_a": 1.0,
        "earth_change_a": 1.0,
        "earth_direction": None,
        "neutral_offset_share": 0.1,
        "crest": 1.0,
        "second_phase_share": None,
        "earth_share": 0.1,
        **_strike_thresholds("current"),
        **_strike_thresholds("earth"),
        "lead_cycles": 0.2,
        "collapse_pu": 0.3,
        "deepest_collapse_pu": 0.3,
        "collapsed_cycles": 0.2,
        "crest_pu": 1.0,
        "neutral_crest_pu": 0.1,
        "neutral_offset_pu": 0.02,
        **_strike_thresholds("voltage"),
    },
)
