"""The arc voltage by plain least squares, as stored parameter sets were trained on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from faultcause.pipeline.core import ArcVoltage, Floats, Trip
from faultcause.pipeline.dsp import POINTS, GridWindow, rms

# Stored sets were trained on these, so they are not settings.
_SKIP_CYCLES = 0.25
_CYCLES = 6
_SMOOTHING_POINTS = 3
_LEAST_SAMPLES_PER_CYCLE = 11.5
_ERROR_FACTOR = 1.3
_VT_DISTORTION_SHARE = 0.0005


@dataclass(frozen=True)
class ArcFit:
    """The arc voltage by one terminal's record of one fault."""

    value_v: float
    error_v: float | None  # its standard error; None if this record could not show an arc
    misfit_v: float  # the RMS of what the fit leaves
    distortion_v: float  # what the VT itself may add


def fit_arcs(trip: Trip) -> list[ArcFit]:
    """The fits of a trip's fault and its first failed reclose, by each end with primary values."""
    windows = (
        GridWindow.around(end.waveforms, end.inception_s, _CYCLES + 1, end)
        for fault in (trip.fault, *trip.refaults[:1])
        for end in fault.measurements.values()
        if end.waveforms.primary
    )
    return [fit for window in windows if window and (fit := fit_arc_voltage(window))]


def pool_arcs(fits: Sequence[ArcFit]) -> ArcVoltage | None:
    """The mean of the fits by their inverse variances. Its error grows if they disagree."""
    usable = [(fit.value_v, fit.error_v**-2) for fit in fits if fit.error_v]
    if not usable:
        return None
    values_v, weights = np.array(usable).T
    mean_v = values_v @ weights / weights.sum()
    scatter = (values_v - mean_v) ** 2 @ weights / max(len(usable) - 1, 1)
    return ArcVoltage(float(mean_v), float(np.sqrt(max(scatter, 1.0) / weights.sum())))


def fit_arc_voltage(window: GridWindow) -> ArcFit | None:
    """Fit u = R·i + L·di/dt + Ua·sign(i) to one terminal's fault loop, by least squares.

    R and L, with the same two terms for the earth current, take up the fundamental. So Ua rests
    on the odd harmonics of the arc's square wave, and needs no line data.

    Args:
        window: The terminal's measurement of the fault, on the grid.

    Returns:
        Ua with its error, or None without voltages or a steady cycle of fault.
    """
    skip, smoothing = round(_SKIP_CYCLES * POINTS), _SMOOTHING_POINTS
    start = window.steady.start + skip
    stop = min(window.steady.stop, start + _CYCLES * POINTS)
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
    scale_a = np.abs(loop_a).max() + 1e-9
    currents = np.array([loop_a, earth_a]) / scale_a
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
    error_v = None
    if _shows_harmonics(window):
        random_v = _ERROR_FACTOR * _standard_error(estimator[0], residual_v)
        error_v = float(np.hypot(random_v, distortion_v))
    return ArcFit(float(weights[0]), error_v, float(rms(residual_v)), distortion_v)


def _shows_harmonics(window: GridWindow) -> bool:
    waveforms = window.waveforms
    fast = waveforms.rate_hz * waveforms.cycle_s >= _LEAST_SAMPLES_PER_CYCLE
    return fast and waveforms.phase_currents and not waveforms.filtered


def _standard_error(estimator: Floats, residual_v: Floats) -> float:
    """The error of `estimator @ voltage`, for noise that has the residual's spectrum.

    A line's ringing and a CVT's slow transient fill the residual, but only what lies near the
    square wave's harmonics can pass for an arc. The fit has emptied those very frequencies, so
    the spectrum is smoothed over their neighbours, by a lag window of half a cycle.
    """
    count, lags = len(residual_v), POINTS // 2
    middle = slice(count - lags, count + lags - 1)
    covariance = np.correlate(residual_v, residual_v, "full")[middle] / count
    overlap = np.correlate(estimator, estimator, "full")[middle]
    taper = np.bartlett(2 * lags + 1)[1:-1]
    return float(np.sqrt(max(float((taper * covariance) @ overlap), 0.0)))
