"""Arc voltages as older parameter sets ask for them. New models read those of arc.py.

Stored weights were fitted to these very numbers, so nothing here may be improved.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import Floats, LocatedTrip, TerminalMeasurement, Trip
from faultcause.pipeline.dsp import POINTS, GridWindow, rms
from faultcause.pipeline.features.settings import SETTINGS
from faultcause.pipeline.features.window import FeatureWindow, Measured, window_of

_SKIPPED_POINTS, _SMOOTHED_POINTS, _FITTED_CYCLES = 8, 3, 6
_ERROR_FACTOR = 1.3
_VT_DISTORTION_SHARE = 0.0005  # of the healthy crest
_LEAST_ARC_V_PER_KV = 4.0
_NEVER_METAL_OHM = 20.0

_OF_ONE_END = {"arc_pu": 0.002, "arc_kv": 0.1, "arc_over_misfit": 0.5}
_POOLED = {"pooled_arc_kv": 0.1, "pooled_arc_over_noise": 0.5}
RETIRED_SYMLOG = {
    **{
        f"{group}.{name}": threshold
        for group in ("burning", "again")
        for name, threshold in (_OF_ONE_END | _POOLED).items()
    },
    "burning.misfit_pu": 0.0005,
    "reclose.last_arc_pu": 0.002,
    "reclose.last_arc_over_misfit": 0.5,
    "arc.kv": 0.1,
    "arc.error_kv": 0.1,
    "arc.over_error": 1.0,
    "arc.of_flashover": 0.3,
    "arc.error_of_flashover": 0.1,
    "arc.below_flashover": 1.0,
}


class _Fit(NamedTuple):
    """The arc voltage by one terminal's record of one fault."""

    value_v: float
    error_v: float | None  # its standard error; None if this record could not show an arc
    misfit_v: float  # the RMS of what the fit leaves
    distortion_v: float  # what the VT itself may add


_Fits = Mapping[TerminalMeasurement | None, _Fit]


def retired_features(window: FeatureWindow) -> Measured:
    """The features of `RETIRED_SYMLOG`, by their full names."""
    analysis, trips = window.analysis, window.analysis.trips
    if not trips:
        return {}
    fits = _fit_ends(trips[0].trip)
    groups = {"arc": _by_error(window, fits)}
    if first := _of_one_end(window, fits):
        groups["burning"] = first | _by_misfit(trips[0], fits)
    last = window_of(analysis, trips[-1].trip.fault) if len(trips) > 1 else None
    if last and not last.waveforms.filtered:
        last_fits = _fit_ends(trips[-1].trip)
        groups["again"] = _of_one_end(last, last_fits) | _by_misfit(trips[-1], last_fits)
    faults = [fault for each in trips for fault in (each.trip.fault, *each.trip.refaults)]
    last = window_of(analysis, faults[-1], _FITTED_CYCLES) if len(faults) > 1 else None
    if last and not last.waveforms.filtered:
        groups["reclose"] = {f"last_{name}": value for name, value in _of_one_end(last, {}).items()}
    measured = {f"{group}.{name}": v for group, some in groups.items() for name, v in some.items()}
    return {name: measured.get(name) for name in RETIRED_SYMLOG}


def _of_one_end(window: FeatureWindow, known: _Fits) -> dict[str, float]:
    fit = known.get(window.measurement) or _fit(window)
    if fit is None:
        return {}
    arc_v, misfit_v = np.array([fit.value_v, fit.misfit_v])
    return {
        "arc_pu": arc_v / window.healthy_peak_v,
        "arc_kv": arc_v / 1e3,
        "arc_over_misfit": arc_v / misfit_v,
        "misfit_pu": misfit_v / window.healthy_peak_v,
    }


def _by_misfit(located: LocatedTrip, fits: _Fits) -> dict[str, float]:
    resistance = located.placement.resistance
    if not fits or resistance is None or resistance.low_ohm > _NEVER_METAL_OHM:
        return {}
    weights = np.array([fit.misfit_v + fit.distortion_v for fit in fits.values()]) ** -2.0
    value_v = weights @ [fit.value_v for fit in fits.values()] / weights.sum()
    return {"pooled_arc_kv": value_v / 1e3, "pooled_arc_over_noise": value_v * weights.sum() ** 0.5}


def _by_error(window: FeatureWindow, fits: _Fits) -> dict[str, float]:
    """The mean of the fits by their inverse variances. Its error grows if they disagree."""
    usable = [(fit.value_v, fit.error_v**-2) for fit in fits.values() if fit.error_v]
    if not usable:
        return {}
    values_v, weights = np.array(usable).T
    arc_v = values_v @ weights / weights.sum()
    scatter = (values_v - arc_v) ** 2 @ weights / max(len(usable) - 1, 1)
    error_v = np.sqrt(max(scatter, 1.0) / weights.sum())
    least_v = _LEAST_ARC_V_PER_KV * window.nominal_kv
    return {
        "kv": arc_v / 1e3,
        "error_kv": error_v / 1e3,
        "over_error": arc_v / error_v,
        "of_flashover": arc_v / least_v,
        "error_of_flashover": error_v / least_v,
        "below_flashover": (least_v - arc_v) / error_v,
    }


def _fit_ends(trip: Trip) -> _Fits:
    """The fits of a trip's fault and its first failed reclose, by each end with primary values."""
    windows = (
        GridWindow.around(end.waveforms, end.inception_s, _FITTED_CYCLES + 1, end)
        for fault in (trip.fault, *trip.refaults[:1])
        for end in fault.measurements.values()
        if end.waveforms.primary
    )
    return {window.measurement: fit for window in windows if window and (fit := _fit(window))}


def _fit(window: GridWindow) -> _Fit | None:
    """Fit u = R·i + L·di/dt + Ua·sign(i) to one terminal's fault loop, by least squares."""
    skip, smoothing = _SKIPPED_POINTS, _SMOOTHED_POINTS
    start = window.steady.start + skip
    stop = min(window.steady.stop, start + _FITTED_CYCLES * POINTS)
    if window.voltages_v is None or stop - start < POINTS + smoothing:
        return None
    currents_a = window.currents_a[:, start:stop]
    loop_a, earth_a = window.loop @ currents_a, currents_a.sum(axis=0)
    arc_a = loop_a
    if window.has_prefault:
        load_a = (window.loop @ window.currents_a)[start - skip - POINTS - 2 :][:POINTS]
        arc_a = loop_a - np.resize(load_a, len(loop_a) + skip + 2)[skip + 2 :]
    # The mean of sign(i) from each point to the next, wherever between them i crosses zero.
    square = (arc_a[1:] + arc_a[:-1]) / (np.abs(arc_a[1:]) + np.abs(arc_a[:-1]) + 1e-9)
    square[1:-1] += np.diff(square, 2) / 8  # as blurred as the mean of two points of voltage
    voltage_v = window.loop @ window.voltages_v[:, start:stop]
    currents = np.array([loop_a, earth_a]) / (np.abs(loop_a).max() + 1e-9)
    terms = np.vstack(
        [
            square,
            (currents[:, 1:] + currents[:, :-1]) / 2,
            np.diff(currents) * POINTS / (2 * np.pi),
            np.ones_like(square),
            (voltage_v[1:] + voltage_v[:-1]) / 2,
        ]
    )
    sums = np.cumsum(terms, axis=1)
    terms = (sums[:, smoothing:] - sums[:, :-smoothing]) / smoothing
    known, measured = terms[:-1], terms[-1]
    # On a radial line the earth current is the phase current, and only the ridge separates them.
    ridge = 1e-4 * len(measured) * np.diag([0.01, 0.01, 1, 0.01, 1, 0.01])
    estimator = np.linalg.solve(known @ known.T + ridge, known)
    weights = estimator @ measured
    residual_v = measured - weights @ known
    distortion_v = _VT_DISTORTION_SHARE * window.healthy_peak_v
    waveforms, error_v = window.waveforms, None
    fast = waveforms.rate_hz * waveforms.cycle_s >= SETTINGS.waveshape_samples_per_cycle
    if fast and waveforms.phase_currents and not waveforms.filtered:
        random_v = _ERROR_FACTOR * _standard_error(estimator[0], residual_v)
        error_v = float(np.hypot(random_v, distortion_v))
    return _Fit(float(weights[0]), error_v, float(rms(residual_v)), distortion_v)


def _standard_error(estimator: Floats, residual_v: Floats) -> float:
    """The error of `estimator @ voltage`, for noise that has the residual's smoothed spectrum."""
    count, lags = len(residual_v), POINTS // 2
    middle = slice(count - lags, count + lags - 1)
    covariance = np.correlate(residual_v, residual_v, "full")[middle] / count
    overlap = np.correlate(estimator, estimator, "full")[middle]
    taper = np.bartlett(2 * lags + 1)[1:-1]
    return float(np.sqrt(max(float((taper * covariance) @ overlap), 0.0)))
