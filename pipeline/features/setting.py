"""The line that the fault was on, and the kind of fault."""

import numpy as np

from faultcause.pipeline.core import Line, Location, faulted_phases, leg
from faultcause.pipeline.dsp import POINTS, median, rms
from faultcause.pipeline.features.group import Measured, Topic
from faultcause.pipeline.features.window import Scene

# No line runs below this, so a lower reading is in secondary volts or has no calibration.
_LOWEST_KV = 3.0


def measured_kv(scene: Scene) -> float | None:
    """The voltage between phases before the fault, if the record is in primary values."""
    if scene.voltages_v is None or not (scene.has_prefault and scene.waveforms.primary):
        return None
    kv = float(np.sqrt(3) * median(rms(scene.voltages_v[:, :POINTS])) / 1e3)
    return kv if kv >= _LOWEST_KV else None


def _line(scene: Scene) -> Measured:
    line = scene.analysis.line
    if line is None:
        return {"voltage_kv": measured_kv(scene)}
    return {
        "voltage_kv": line.nominal_kv,
        "cable_share": _cable_share(line, scene.analysis.placement.location),
    }


def _cable_share(line: Line, location: Location | None) -> float:
    """How much of the stretch that may hold the fault is cable."""
    segments, low_km, high_km = line.segments, 0.0, line.length_km
    if location and location.low_km is not None and location.high_km is not None:
        segments, low_km, high_km = leg(line, location.terminal), location.low_km, location.high_km
    edges_km = np.cumsum([0.0, *(segment.length_km for segment in segments)])
    # A trace of every section counts, for an interval that has no width or lies past the end.
    weights = np.diff(np.clip(edges_km, low_km, high_km)) + 1e-9 * np.diff(edges_km)
    return float(weights @ [segment.kind == "cable" for segment in segments] / weights.sum())


def _fault(scene: Scene) -> Measured:
    shot = scene.measurement
    if shot is None:
        return {"phases": 0}
    trip = scene.analysis.trips[0].trip
    fault_type = trip.fault.fault_type
    ended_s = shot.clearing_s
    return {
        "phases": len(faulted_phases(fault_type)),
        "earth": fault_type.endswith("G"),
        "evolved": shot.evolved_type is not None,
        "saturated": shot.saturated,
        "cleared_itself": None if ended_s is None else trip.opened is None,
        "cycles": None if ended_s is None else (ended_s - shot.inception_s) * scene.frequency_hz,
    }


LINE = Topic("line", _line, {"voltage_kv": 1.0, "cable_share": None})
FAULT = Topic(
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
