"""Features of what followed: the secondary arc, recloses, later trips and a test energisation."""

from faultcause.pipeline.core import Analysis
from faultcause.pipeline.features.fault import ARC_VOLTAGE, DISTORTION, arc_voltage
from faultcause.pipeline.features.onset import ONSET
from faultcause.pipeline.features.window import FeatureGroup, FeatureWindow, Measured, window_of

_LAST_TRIP_FEATURES = (
    *("rise_cycles", "from_peak_deg", "chatter", "voltage_chatter_pu"),
    *("third_harmonic", "growth", "unrest", "retained_pu"),
    *("ua_kv", "ua_error_kv", "flashovers", "flashovers_error", "errors_below_flashover"),
)
_SYMLOG = {**ONSET.symlog, **DISTORTION.symlog, **ARC_VOLTAGE.symlog}


def _secondary_arc(window: FeatureWindow) -> Measured:
    arcs = [located.trip.secondary_arc for located in window.analysis.trips]
    seen = [arc for arc in arcs if arc is not None]
    if not seen:
        return {}
    return {
        "present": seen[0].present,
        "went_out": seen[0].extinguished_after_s is not None if seen[0].present else None,
        "burned_s": seen[0].extinguished_after_s,
        "present_last": seen[-1].present,
    }


def _reclose(window: FeatureWindow) -> Measured:
    """Missing altogether where the records end before anything more happens."""
    located = window.analysis.trips
    trips = [item.trip for item in located]
    tried = [trip for trip in trips if trip.attempts]
    if not tried and len(trips) < 2:
        return {}
    faults = [fault for trip in trips for fault in (trip.fault, *trip.refaults)]
    measured: dict[str, float | None] = {
        "trips": len(trips),
        "failed": sum(len(trip.refaults) for trip in trips),
        "first_held": not tried[0].refaults if tried else None,
        "lockout": tried[-1].outcome == "lockout" if tried else None,
    }
    if len(located) > 1 and (resistance := located[-1].placement.resistance):
        measured["last_resistance_ohm"] = resistance.value_ohm
    if len(located) > 1:
        measured["moved"] = _moved(window.analysis)
    if len(trips) > 1 and trips[0].time_ns is not None and trips[1].time_ns is not None:
        measured["back_after_s"] = abs(trips[1].time_ns - trips[0].time_ns) / 1e9
    if len(faults) > 1:
        measured["same_type"] = all(fault.fault_type == faults[0].fault_type for fault in faults)
    return measured


def _moved(analysis: Analysis) -> float | None:
    """From the first trip's place to the last one's, as a share of the line. A storm moves on."""
    first, last = (analysis.trips[end].placement.location for end in (0, -1))
    if not (analysis.line and first and last and first.terminal == last.terminal):
        return None
    if first.distance_km is None or last.distance_km is None:
        return None
    return abs(last.distance_km - first.distance_km) / analysis.line.length_km


def _last_trip(window: FeatureWindow) -> Measured:
    """The last of several trips, measured like the first. A thief may reach metal only then."""
    trips = window.analysis.trips
    last = window_of(window.analysis, trips[-1].trip.fault) if len(trips) > 1 else None
    if last is None or last.waveforms.filtered:
        return {}
    measured = {**ONSET.measure(last), **DISTORTION.measure(last), **arc_voltage(window, trips[-1])}
    return {name: measured.get(name) for name in _LAST_TRIP_FEATURES}


def _cut(window: FeatureWindow) -> Measured:
    analysis = window.analysis
    if not analysis.incident.energisations:
        return {}
    test, location, line = analysis.cut_test, analysis.placement.location, analysis.line
    measured: dict[str, float | None] = {
        "still_shorted": analysis.incident.energisations[-1].onto_fault is not None
    }
    if test is None or not (test.conclusive or test.disconnect):
        return measured
    measured["found"] = test.disconnect is not None
    if cut := test.disconnect:
        measured["phases"] = len(cut.phases)
        fault_km = location.distance_km if location and location.terminal == cut.terminal else None
        if line and fault_km is not None:
            measured["from_fault"] = abs(cut.distance_km - fault_km) / line.length_km
    return measured


SECONDARY_ARC = FeatureGroup(
    "secondary_arc",
    _secondary_arc,
    {"present": None, "went_out": None, "burned_s": 0.1, "present_last": None},
)
RECLOSE = FeatureGroup(
    "reclose",
    _reclose,
    {
        "trips": 1.0,
        "failed": 1.0,
        "first_held": None,
        "lockout": None,
        "last_resistance_ohm": 0.2,
        "back_after_s": 0.1,
        "same_type": None,
        "moved": 0.01,
    },
)
LAST_TRIP = FeatureGroup(
    "again",
    _last_trip,
    {name: _SYMLOG[name] for name in _LAST_TRIP_FEATURES},
)
CUT = FeatureGroup(
    "cut", _cut, {"still_shorted": None, "found": None, "phases": None, "from_fault": 0.01}
)
