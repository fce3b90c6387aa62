"""The path that the fault current took: its resistance, and whether it burned as an arc."""

import numpy as np

from faultcause.pipeline.core import ArcVoltage, Floats
from faultcause.pipeline.dsp import HALF, POINTS, blocks, harmonics, rms, roughness, to_sequences
from faultcause.pipeline.features.group import Measured, Topic
from faultcause.pipeline.features.window import Scene
from faultcause.pipeline.location import fit_arc_voltage

_SETTLE = POINTS // 4  # points after inception that travelling waves and CVTs still disturb
_SMOOTH = 3  # points; passes the third and fifth harmonics, and stops the line's own ringing


def _resistance(scene: Scene) -> Measured:
    resistance = scene.analysis.placement.resistance
    if resistance is None or scene.measurement is None:
        return {}
    during_a = (scene.loop @ scene.currents_a)[scene.steady][-POINTS:]
    current_a = during_a.std() / np.abs(scene.loop).sum() if during_a.size else np.nan
    line = scene.analysis.line
    drop_kv = resistance.value_ohm * current_a / 1e3
    return {
        "ohm": resistance.value_ohm,
        "low_ohm": resistance.low_ohm,
        "high_ohm": resistance.high_ohm,
        "all_ends": resistance.all_ends,
        "drop_kv": drop_kv,
        "drop_pu": drop_kv / line.nominal_kv * np.sqrt(3) if line else None,
    }


def _burning(scene: Scene) -> Measured:
    """Distortion and unrest of the fault current, which need no line data."""
    start = scene.steady.start + _SETTLE
    stop = scene.steady.stop
    if scene.measurement is None or stop - start < POINTS + _SMOOTH:
        return {}
    current_a = (scene.loop @ scene.currents_a)[start:stop]
    # The slope has the same harmonics, n times as large, and next to no decaying offset.
    slope = blocks(np.diff(current_a), POINTS)
    spectrum = np.abs(harmonics(slope)) / np.maximum(np.arange(8), 1)
    level, last = spectrum[:, 1], spectrum[-1] / spectrum[-1, 1]
    halves = rms(blocks(np.diff(current_a), HALF))
    zero, positive, negative = np.abs(
        to_sequences(harmonics(np.diff(scene.currents_a[:, stop - POINTS - 1 : stop]))[:, 1])
    )
    measured = {
        "zero_sequence": zero / (positive + negative),
        "negative_sequence": negative / (positive + negative),
        "second_harmonic": last[2],
        "third_harmonic": last[3],
        "fifth_harmonic": last[5],
        "first_third_harmonic": spectrum[0, 3] / level[0],
        "roughness": rms(roughness(current_a[-POINTS:])) / rms(current_a[-POINTS:]),
        "growth": level[-1] / level[0] - 1 if len(level) > 1 else None,
        "unrest": np.abs(np.diff(halves, 2)).mean() / halves.mean() if len(halves) > 2 else None,
    }
    if scene.voltages_v is None:
        return measured
    return {
        **measured,
        **_loop_voltage(scene, scene.voltages_v[:, start:stop], current_a),
        **pooled_arc(scene.analysis.trips[0].arc),
    }


def pooled_arc(arc: ArcVoltage | None) -> Measured:
    """A trip's arc voltage from all of its ends and its first return."""
    return {
        "pooled_arc_kv": arc.value_v / 1e3 if arc else None,
        "pooled_arc_over_noise": arc.value_v / arc.noise_v if arc else None,
    }


def _loop_voltage(scene: Scene, voltages_v: Floats, current_a: Floats) -> Measured:
    voltage_v = scene.loop @ voltages_v
    healthy_v = scene.healthy_peak_v
    ends = np.array(
        [[voltage_v[:POINTS], voltage_v[-POINTS:]], [current_a[:POINTS], current_a[-POINTS:]]]
    )
    voltage, current = harmonics(ends - ends.mean(axis=-1, keepdims=True))
    first_ohm, last_ohm = voltage[:, 1] / current[:, 1]
    arc_v, misfit_v = fit_arc_voltage(scene) or (np.nan, np.nan)
    apart = len(current_a) >= 2 * POINTS
    return {
        "retained_pu": np.sqrt(2) * abs(voltage[1, 1]) / healthy_v,
        "voltage_third_pu": np.sqrt(2) * abs(voltage[1, 3]) / healthy_v,
        "voltage_fifth_pu": np.sqrt(2) * abs(voltage[1, 5]) / healthy_v,
        "loop_cosine": last_ohm.real / abs(last_ohm),
        "loop_resistance_ohm": last_ohm.real,
        "current_ka": abs(current[1, 1]) / 1e3,
        "impedance_growth": abs(last_ohm / first_ohm) - 1 if apart else None,
        "arc_pu": arc_v / healthy_v,
        "arc_kv": arc_v / 1e3,
        "arc_over_misfit": arc_v / misfit_v if misfit_v else None,
        "misfit_pu": misfit_v / healthy_v,
    }


RESISTANCE = Topic(
    "resistance",
    _resistance,
    {
        "ohm": 0.2,
        "low_ohm": 0.2,
        "high_ohm": 0.2,
        "all_ends": None,
        "drop_kv": 0.1,
        "drop_pu": 0.003,
    },
)
BURNING = Topic(
    "burning",
    _burning,
    {
        "zero_sequence": 0.1,
        "negative_sequence": None,
        "second_harmonic": 0.001,
        "third_harmonic": 0.001,
        "fifth_harmonic": 0.001,
        "first_third_harmonic": 0.001,
        "roughness": 0.0003,
        "growth": 0.01,
        "unrest": 0.001,
        "retained_pu": 0.3,
        "voltage_third_pu": 0.001,
        "voltage_fifth_pu": 0.001,
        "loop_cosine": None,
        "loop_resistance_ohm": 0.5,
        "current_ka": 0.05,
        "impedance_growth": 0.01,
        "arc_pu": 0.002,
        "arc_kv": 0.1,
        "arc_over_misfit": 0.5,
        "misfit_pu": 0.0005,
        "pooled_arc_kv": 0.1,
        "pooled_arc_over_noise": 0.5,
    },
)
