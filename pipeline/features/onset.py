"""Features of the load before the fault, and of the fault's inception."""

import numpy as np

from faultcause.pipeline.dsp import (
    HALF,
    POINTS,
    blocks,
    cycle_change,
    harmonics,
    rms,
    roughness,
)
from faultcause.pipeline.features.settings import SETTINGS
from faultcause.pipeline.features.window import FeatureGroup, FeatureWindow, Measured


def _before(window: FeatureWindow) -> Measured:
    """Leakage, bursts and unbalance while the line still carried its load."""
    if not window.has_prefault:
        return {}
    stop = window.inception - SETTINGS.guard_points
    currents_a = window.currents_a[:, stop % POINTS : stop]
    fault_a = np.abs(window.currents_a[:, window.inception : window.inception + 2 * POINTS]).max()
    earth_a = blocks(currents_a.sum(axis=0), POINTS)
    spectrum = np.abs(harmonics(currents_a[:, -POINTS:]))
    earth_spectrum = np.abs(harmonics(earth_a[-1]))
    lowest, middle, highest = np.sort(spectrum[:, 1])
    measured = {
        "precursors": len(window.analysis.incident.precursors),
        "load_share": highest / fault_a,
        "weakest_phase_share": lowest / middle,
        "third_harmonic": spectrum[:, 3].max() / highest,
        "earth_current": earth_spectrum[1] / highest,
        "earth_harmonics": np.hypot(earth_spectrum[3], earth_spectrum[5]) / highest,
    }
    if len(earth_a) < 2:
        return measured
    change_a = np.abs(blocks(cycle_change(currents_a)[:, POINTS:], HALF)).max(axis=-1)
    faulted_a, healthy_a = change_a[0], change_a[2]
    floor_a = SETTINGS.resolution_share * fault_a
    limit_a = max(SETTINGS.burst_over_quiet * change_a.min(), SETTINGS.burst_share * fault_a)
    drift_a = rms(currents_a[:, -POINTS:] - currents_a[:, :POINTS])
    return {
        **measured,
        "burst_half_cycles": float((faulted_a > limit_a).sum()),
        "burst_share": faulted_a.max() / fault_a,
        "unrest": (faulted_a.max() + floor_a) / (healthy_a.max() + floor_a),
        "steady_unrest": (faulted_a.mean() + floor_a) / (healthy_a.mean() + floor_a),
        "drift": (drift_a[0] + floor_a) / (drift_a[2] + floor_a),
        "earth_drift": rms(earth_a[-1] - earth_a[0]) / fault_a,
    }


def _onset(window: FeatureWindow) -> Measured:
    """The point on the wave, and how abruptly and cleanly the current set in."""
    fault, start, guard = window.measurement, window.inception, SETTINGS.guard_points
    if (
        fault is None
        or not window.has_prefault
        or window.currents_a.shape[1] < start + POINTS + guard
    ):
        return {}
    current_a = window.loop @ window.currents_a
    load_a = current_a[start - guard - POINTS : start - guard]
    added_a = current_a[start - guard : max(window.steady.stop, start + POINTS)]
    added_a = (added_a - np.resize(load_a, len(added_a)))[guard:]
    swings_a = np.ptp(blocks(added_a, POINTS), axis=-1) / 2
    peak_a = swings_a.max()
    rough_a = np.abs(roughness(current_a[start - guard : start + POINTS + guard]))
    measured = {
        "gradual": fault.gradual,
        "rise_cycles": float((np.abs(added_a) > SETTINGS.risen_share * peak_a).argmax()) / POINTS,
        "first_quarter": np.abs(added_a[: HALF // 2]).max() / peak_a,
        "first_cycle": swings_a[0] / peak_a,
        "offset": abs(added_a[:POINTS].mean()) / swings_a[0],
        "kick": rough_a[: 3 * guard].max() / peak_a,
        "chatter": rough_a[3 * guard :].max() / peak_a,
        "earth_kick": np.abs(window.currents_a[:, start - guard : start + 1].sum(axis=0)).max()
        / peak_a,
    }
    if window.voltages_pu is None:
        return measured
    voltage_pu = window.loop @ window.voltages_pu
    first = start - guard - POINTS
    healthy = harmonics(voltage_pu[first : first + POINTS])[1]
    # The points are means, so the first one is centred half a point after its start.
    angle_deg = np.angle(healthy, deg=True) + (guard - 0.5) * 360 / POINTS
    from_peak_deg = (angle_deg + 90) % 180 - 90
    rough_pu = np.abs(roughness(voltage_pu[start - guard : start + POINTS + guard]))
    early_pu = voltage_pu[start - guard : start + guard]
    return {
        **measured,
        "after_peak_deg": from_peak_deg,
        "from_peak_deg": abs(from_peak_deg),
        "overvoltage_pu": (np.abs(early_pu) - np.abs(voltage_pu[first : first + 2 * guard])).max(),
        "voltage_kick_pu": rough_pu[: 3 * guard].max(),
        "voltage_chatter_pu": rough_pu[3 * guard :].max(),
    }


BEFORE = FeatureGroup(
    "before",
    _before,
    {
        "precursors": 1.0,
        "load_share": 0.01,
        "weakest_phase_share": None,
        "third_harmonic": 0.003,
        "earth_current": 0.003,
        "earth_harmonics": 0.001,
        "burst_half_cycles": 1.0,
        "burst_share": 0.0003,
        "unrest": 0.3,
        "steady_unrest": 0.3,
        "drift": 0.3,
        "earth_drift": 0.0003,
    },
)
ONSET = FeatureGroup(
    "onset",
    _onset,
    {
        "gradual": None,
        "rise_cycles": 0.1,
        "first_quarter": 0.1,
        "first_cycle": None,
        "offset": 0.1,
        "kick": 0.003,
        "chatter": 0.001,
        "earth_kick": 0.001,
        "after_peak_deg": 45.0,
        "from_peak_deg": 45.0,
        "overvoltage_pu": 0.02,
        "voltage_kick_pu": 0.003,
        "voltage_chatter_pu": 0.001,
    },
)
