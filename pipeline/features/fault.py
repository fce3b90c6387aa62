"""Features of the fault itself: its line, its type, its resistance and its arc."""

import numpy as np

from faultcause.pipeline.core import Floats, Line, LocatedTrip, Location, faulted_phases, leg
from faultcause.pipeline.dsp import (
    HALF,
    POINTS,
    blocks,
    harmonics,
    median,
    rms,
    roughness,
    to_sequences,
)
from faultcause.pipeline.features.settings import SETTINGS
from faultcause.pipeline.features.window import FeatureGroup, FeatureWindow, Measured
from faultcause.pipeline.location import least_arc_v, measure_arc


def _measured_kv(window: FeatureWindow) -> float | None:
    """The voltage between phases before the fault, if the record is in primary values."""
    if window.voltages_v is None or not (window.has_prefault and window.waveforms.primary):
        return None
    kv = float(np.sqrt(3) * median(rms(window.voltages_v[:, :POINTS])) / 1e3)
    return kv if kv >= SETTINGS.lowest_kv else None


def _line(window: FeatureWindow) -> Measured:
    line = window.analysis.line
    if line is None:
        return {"voltage_kv": _measured_kv(window)}
    return {
        "voltage_kv": line.nominal_kv,
        "cable_share": _cable_share(line, window.analysis.placement.location),
    }


def _cable_share(line: Line, location: Location | None) -> float:
    """How much of the interval that may hold the fault is cable."""
    segments, low_km, high_km = line.segments, 0.0, line.length_km
    if location and location.low_km is not None and location.high_km is not None:
        segments, low_km, high_km = leg(line, location.terminal), location.low_km, location.high_km
    edges_km = np.cumsum([0.0, *(segment.length_km for segment in segments)])
    # Every section has a tiny weight, for an interval that has no width or lies past the end.
    weights = np.diff(np.clip(edges_km, low_km, high_km)) + 1e-9 * np.diff(edges_km)
    return float(weights @ [segment.kind == "cable" for segment in segments] / weights.sum())


def _fault(window: FeatureWindow) -> Measured:
    measurement = window.measurement
    if measurement is None:
        return {"phases": 0}
    trip = window.analysis.trips[0].trip
    fault_type = trip.fault.fault_type
    ended_s = measurement.clearing_s
    return {
        "phases": len(faulted_phases(fault_type)),
        "earth": fault_type.endswith("G"),
        "evolved": measurement.evolved_type is not None,
        "saturated": measurement.saturated,
        "cleared_itself": None if ended_s is None else trip.opened is None,
        "cycles": None
        if ended_s is None
        else (ended_s - measurement.inception_s) * window.frequency_hz,
    }


LINE = FeatureGroup("line", _line, {"voltage_kv": 1.0, "cable_share": None})
FAULT = FeatureGroup(
    "fault",
    _fault,
    {
        "phases": None,
        "earth": None,
        "evolved": None,
        "saturated": None,
        "cleared_itself": None,
        "cycles": 0.5,
    },
)


def _resistance(window: FeatureWindow) -> Measured:
    resistance = window.analysis.placement.resistance
    if resistance is None or window.measurement is None:
        return {}
    during_a = (window.loop @ window.currents_a)[window.steady][-POINTS:]
    current_a = during_a.std() / np.abs(window.loop).sum() if during_a.size else np.nan
    line = window.analysis.line
    drop_kv = resistance.value_ohm * current_a / 1e3
    return {
        "ohm": resistance.value_ohm,
        "low_ohm": resistance.low_ohm,
        "high_ohm": resistance.high_ohm,
        "all_ends": resistance.all_ends,
        "drop_kv": drop_kv,
        "drop_pu": drop_kv / line.nominal_kv * np.sqrt(3) if line else None,
    }


def _first_arc(window: FeatureWindow) -> Measured:
    trips = window.analysis.trips
    return arc_voltage(window, trips[0]) if trips else {}


def arc_voltage(window: FeatureWindow, located: LocatedTrip) -> Measured:
    """A trip's arc voltage, also in multiples of the lowest that a flashover of this line has."""
    # The analysis measures it only where the fault may be metal.
    arc = located.arc or measure_arc(located.trip)
    if arc is None:
        return {}
    arc_v, error_v, least_v = np.array([arc.value_v, arc.noise_v, least_arc_v(window.nominal_kv)])
    return {
        "ua_kv": arc_v / 1e3,
        "ua_error_kv": error_v / 1e3,
        "ua_over_error": arc_v / error_v,
        "flashovers": arc_v / least_v,
        "flashovers_error": error_v / least_v,
        "errors_below_flashover": (least_v - arc_v) / error_v,
    }


def _distortion(window: FeatureWindow) -> Measured:
    """Distortion and variation of the fault current, which need no line data."""
    start = window.steady.start + SETTINGS.settling_points
    stop = window.steady.stop
    if window.measurement is None or stop - start < SETTINGS.least_steady_points:
        return {}
    current_a = (window.loop @ window.currents_a)[start:stop]
    # The slope has the same harmonics, n times as large, and next to no decaying offset.
    slope = np.diff(current_a)
    spectrum = np.abs(harmonics(blocks(slope, POINTS))) / np.maximum(np.arange(8), 1)
    level, last = spectrum[:, 1], spectrum[-1] / spectrum[-1, 1]
    halves = rms(blocks(slope, HALF))
    zero, positive, negative = np.abs(
        to_sequences(harmonics(np.diff(window.currents_a[:, stop - POINTS - 1 : stop]))[:, 1])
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
    if window.voltages_v is None:
        return measured
    return {**measured, **_loop_voltage(window, window.voltages_v[:, start:stop], current_a)}


def _loop_voltage(window: FeatureWindow, voltages_v: Floats, current_a: Floats) -> Measured:
    voltage_v = window.loop @ voltages_v
    healthy_v = window.healthy_peak_v
    ends = np.array(
        [[voltage_v[:POINTS], voltage_v[-POINTS:]], [current_a[:POINTS], current_a[-POINTS:]]]
    )
    voltage, current = harmonics(ends - ends.mean(axis=-1, keepdims=True))
    first_ohm, last_ohm = voltage[:, 1] / current[:, 1]
    apart = len(current_a) >= 2 * POINTS
    return {
        "retained_pu": np.sqrt(2) * abs(voltage[1, 1]) / healthy_v,
        "voltage_third_pu": np.sqrt(2) * abs(voltage[1, 3]) / healthy_v,
        "voltage_fifth_pu": np.sqrt(2) * abs(voltage[1, 5]) / healthy_v,
        "loop_cosine": last_ohm.real / abs(last_ohm),
        "loop_resistance_ohm": last_ohm.real,
        "current_ka": abs(current[1, 1]) / 1e3,
        "impedance_growth": abs(last_ohm / first_ohm) - 1 if apart else None,
    }


RESISTANCE = FeatureGroup(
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
ARC_VOLTAGE = FeatureGroup(
    "arc",
    _first_arc,
    {
        "ua_kv": 0.1,
        "ua_error_kv": 0.03,
        "ua_over_error": 1.0,
        "flashovers": 0.3,
        "flashovers_error": 0.1,
        "errors_below_flashover": 1.0,
    },
)
DISTORTION = FeatureGroup(
    "burning",  # the name that stored parameter sets ask for
    _distortion,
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
    },
)
