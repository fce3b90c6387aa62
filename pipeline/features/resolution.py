"""What limits the features of a record: its sample rate, its noise, its length and its VTs."""

import numpy as np

from faultcause.pipeline.dsp import POINTS, cycle_change, rms
from faultcause.pipeline.features.settings import SETTINGS
from faultcause.pipeline.features.window import FeatureGroup, FeatureWindow, Measured


def _resolution(window: FeatureWindow) -> Measured:
    """The uncertainty of the other features: of times and angles, and of shares of a signal."""
    waveforms = window.waveforms
    measured: dict[str, float | None] = {
        "samples_per_cycle": waveforms.rate_hz * waveforms.cycle_s,
        "filtered": waveforms.filtered,
        "cvt": None if window.voltages_v is None else window.may_be_cvt,
    }
    if window.measurement is None:
        return measured
    measured["ends"] = len(window.analysis.trips[0].trip.fault.measurements)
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


RESOLUTION = FeatureGroup(
    "resolution",
    _resolution,
    {
        "samples_per_cycle": 4.0,
        "filtered": None,
        "cvt": None,
        "ends": None,
        "steady_cycles": 1.0,
        "prefault_cycles": 1.0,
        "current_noise": 0.0003,
        "voltage_noise_pu": 0.0003,
    },
)
