"""Features of the arc voltage with its error, and of what the record could resolve at all."""

import numpy as np

from faultcause.pipeline.core import LocatedTrip
from faultcause.pipeline.dsp import POINTS, cycle_change, rms
from faultcause.pipeline.features.settings import SETTINGS
from faultcause.pipeline.features.window import FeatureGroup, FeatureWindow, Measured
from faultcause.pipeline.location import fit_arcs, least_arc_v, pool_arcs


def arc_by_misfit(window: FeatureWindow, located: LocatedTrip) -> Measured:
    """A trip's arc voltage as sets of the first release ask for it: weighted by the misfit."""
    resistance = located.placement.resistance
    if resistance is None or resistance.low_ohm > SETTINGS.never_metal_ohm:
        return {}
    fits = window.arc_fits if located is window.analysis.trips[0] else fit_arcs(located.trip)
    if not fits:
        return {}
    weights = np.array([fit.misfit_v + fit.distortion_v for fit in fits]) ** -2.0
    value_v = weights @ [fit.value_v for fit in fits] / weights.sum()
    return {"pooled_arc_kv": value_v / 1e3, "pooled_arc_over_noise": value_v * weights.sum() ** 0.5}


def _arc(window: FeatureWindow) -> Measured:
    """Missing where no record could have shown an arc."""
    arc = pool_arcs(window.arc_fits)
    if arc is None:
        return {}
    line = window.analysis.line
    nominal_kv = line.nominal_kv if line else window.healthy_peak_v * np.sqrt(1.5) / 1e3
    least_v = np.float64(least_arc_v(nominal_kv))
    return {
        "kv": arc.value_v / 1e3,
        "error_kv": arc.noise_v / 1e3,
        "over_error": arc.value_v / arc.noise_v,
        "of_flashover": arc.value_v / least_v,
        "error_of_flashover": arc.noise_v / least_v,
        "below_flashover": (least_v - arc.value_v) / arc.noise_v,
    }


def _resolution(window: FeatureWindow) -> Measured:
    """The uncertainty of the other features: of times and angles, and of shares of a signal."""
    waveforms = window.waveforms
    measured: dict[str, float | None] = {
        "samples_per_cycle": waveforms.rate_hz * waveforms.cycle_s,
        "filtered": waveforms.filtered,
    }
    if window.measurement is None:
        return measured
    measured["steady_cycles"] = (window.steady.stop - window.steady.start) / POINTS
    measured["prefault_cycles"] = window.inception / POINTS if window.has_prefault else 0.0
    stop = window.inception - SETTINGS.guard_points
    if not window.has_prefault or stop < 2 * POINTS:
        return measured
    # The quietest phase changes from cycle to cycle by little more than the recorder's noise.
    fault_a = np.abs(window.currents_a[:, window.inception :][:, : 2 * POINTS]).max(initial=0.0)
    for name, signals, base in (
        ("current_noise", window.currents_a, fault_a),
        ("voltage_noise_pu", window.voltages_pu, 1.0),
    ):
        if signals is not None:
            measured[name] = rms(cycle_change(signals[:, :stop])[:, POINTS:]).min() / base
    return measured


ARC_VOLTAGE = FeatureGroup(
    "arc",
    _arc,
    {
        "kv": 0.1,
        "error_kv": 0.1,
        "over_error": 1.0,
        "of_flashover": 0.3,
        "error_of_flashover": 0.1,
        "below_flashover": 1.0,
    },
)
RESOLUTION = FeatureGroup(
    "resolution",
    _resolution,
    {
        "samples_per_cycle": 4.0,
        "filtered": None,
        "steady_cycles": 1.0,
        "prefault_cycles": 1.0,
        "current_noise": 0.0003,
        "voltage_noise_pu": 0.0003,
    },
)
