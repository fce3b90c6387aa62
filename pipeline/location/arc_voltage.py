"""The arc voltage, which tells whether a fault burned as an arc or flowed through metal.

An arc drops a nearly square voltage, Ua·sign(i). Metal drops none. So what is left of the loop's
voltage after R·i + L·di/dt holds the harmonics of that square wave, or it does not. Ua is under
1% of the line's voltage, and a CVT's transient or the line's ringing can be twenty times as large.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from faultcause.pipeline.core import ArcVoltage, Floats, TerminalMeasurement, Trip
from faultcause.pipeline.detection import SETTINGS as DETECTION
from faultcause.pipeline.dsp import (
    HALF,
    POINTS,
    GridWindow,
    edge_spectrum,
    rms,
    running_max,
    whitened_least_squares,
)
from faultcause.pipeline.location.settings import SETTINGS

_STEP_RAD = math.tau / POINTS
_SMOOTHING = np.array([1, 3, 4, 3, 1]) / 12  # passes up to the 5th harmonic, as all recorders do
_LEADING_HARMONIC = 3


def least_arc_v(nominal_kv: float) -> float:
    """The lowest arc voltage, in V, of a flashover on an overhead line of this nominal voltage.

    A record shows metal only if its arc voltage is surely below this.
    """
    return SETTINGS.least_arc_v_per_kv * nominal_kv


def may_be_cvt(nominal_kv: float) -> bool:
    """Whether a line of this nominal voltage may have capacitive VTs. No record names its VTs."""
    return bool(nominal_kv >= SETTINGS.least_cvt_kv)


def measure_arc(trip: Trip) -> ArcVoltage | None:
    """The voltage of each arc of a trip's fault, from all its terminals and failed recloses.

    Args:
        trip: The trip.

    Returns:
        The voltage and its standard error in V, or None if no record could have shown an arc.
    """
    first = _pool([fit for end in trip.fault.measurements.values() if (fit := _fit_at(end))])
    if first is None or not trip.refaults:
        return first
    later = (end for fault in trip.refaults for end in fault.measurements.values())
    return _pool([first, *filter(None, map(_fit_at, later))])


def _pool(fits: Sequence[ArcVoltage]) -> ArcVoltage | None:
    """The mean by inverse variances, of the surest arc and the fits that agree with it.

    A flashover can drop the conductor onto the tower. The metal of the next shot, or of the other
    side of the break, must not hide the arc.
    """
    if not fits:
        return None
    if len(fits) == 1:
        return fits[0]
    surest = max(fits, key=lambda fit: fit.value_v - 2 * fit.noise_v)
    agreeing = [
        (fit.value_v, fit.noise_v**-2)
        for fit in fits
        if surest.value_v - fit.value_v
        < SETTINGS.arc_agreement_sigmas * math.hypot(surest.noise_v, fit.noise_v)
    ]
    values_v, weights = np.array(agreeing).T
    mean_v = values_v @ weights / weights.sum()
    scatter = (values_v - mean_v) ** 2 @ weights / max(len(agreeing) - 1, 1)
    return ArcVoltage(float(mean_v), math.sqrt(max(scatter, 1.0) / weights.sum()))


def _fit_at(end: TerminalMeasurement) -> ArcVoltage | None:
    waveforms = end.waveforms
    per_cycle = waveforms.rate_hz * waveforms.cycle_s
    usable = waveforms.primary and waveforms.phase_currents and not waveforms.filtered
    if not usable or per_cycle < DETECTION.third_harmonic_samples_per_cycle:
        return None
    window = GridWindow.around(waveforms, end.inception_s, SETTINGS.arc_cycles + 1, end)
    if window is None or window.voltages_v is None:
        return None
    voltage_v = window.loop @ window.voltages_v
    if not _is_sharp_fall(voltage_v, window.inception):
        return None
    arc = _fit(window, voltage_v, end.saturated)
    nominal_kv = window.healthy_peak_v * math.sqrt(1.5) / 1e3
    if arc and end.saturated and may_be_cvt(nominal_kv):
        # That fit trusts the VT alone. It can show an arc, but a CVT may have hidden one.
        return arc if arc.value_v > least_arc_v(nominal_kv) else None
    return arc


def _is_sharp_fall(voltage_v: Floats, inception: int) -> bool:
    """Whether the voltage's fall proves that the VT and the recorder pass a 3rd harmonic.

    That a record is not known to be filtered is too little. Without harmonics, every arc looks
    like metal.
    """
    spectrum = edge_spectrum(voltage_v, inception, POINTS, (1, _LEADING_HARMONIC))
    return spectrum is not None and bool(spectrum[1] > SETTINGS.least_third_in_fall * spectrum[0])


def _fit(window: GridWindow, voltage_v: Floats, saturated: bool) -> ArcVoltage | None:
    """Ua by one terminal. It needs no line data: R and L are the loop's apparent ones."""
    start = window.steady.start + round(SETTINGS.arc_skip_cycles * POINTS)
    stop = min(window.steady.stop, start + SETTINGS.arc_cycles * POINTS)
    if stop - start <= SETTINGS.arc_least_cycles * POINTS:
        return None
    slow, fundamental = _slow_terms(stop - start - 1)
    measured_v = _midpoints(voltage_v[start:stop])
    if saturated:
        drop_v = _drop_by_division(window, measured_v, fundamental)
        arcs_a = _desaturated(_superimposed(window, stop), window)
    else:
        drop_v = _line_drop(window, slice(start, stop), measured_v, fundamental)
        arcs_a = _superimposed(window, stop)
    if drop_v is None or arcs_a is None:
        return None
    # The mean of sign(i) from each point to the next, wherever between them i crosses zero.
    arcs_a = arcs_a[:, start - window.inception :]
    signed_a, sizes_a = _midpoints(arcs_a), _midpoints(np.abs(arcs_a)) + 1e-9
    square = window.loop @ (signed_a / sizes_a)
    knee_a = SETTINGS.slow_arc_share * np.ptp(arcs_a[:, -POINTS:], axis=1, keepdims=True) / 2
    rounded = window.loop @ (signed_a / np.hypot(sizes_a, knee_a))
    padded = np.concatenate([square[[0, 0]], square, square[[-1, -1]]])
    smooth = np.correlate(padded, _SMOOTHING, "valid")
    # The second term takes up a shift in time: by a CVT, or by the other end's current.
    steps = smooth[1:] - smooth[:-1]
    slope = np.concatenate([steps[:1], _midpoints(steps), steps[-1:]])
    shifted = slope / (_LEADING_HARMONIC * _STEP_RAD)
    terms = np.concatenate([[smooth, shifted], slow])
    signals = np.array([measured_v - drop_v, drop_v, square, rounded])
    return _arc_in(terms, signals, window.healthy_peak_v)


def _arc_in(terms: Floats, signals: Floats, healthy_peak_v: float) -> ArcVoltage | None:
    """Ua by the first two terms: in step with the arc, and out of step.

    The signals are the voltage at the fault, the line's drop, an arc of 1 V, and a slow one.
    """
    fit = whitened_least_squares(terms, signals, SETTINGS.arc_noise_order)
    at_fault_v, of_line_v, of_unit_arc, of_slow_arc = fit.coefficients[0] + 1j * fit.coefficients[1]
    if min(abs(of_unit_arc), abs(of_slow_arc)) < SETTINGS.least_arc_response:
        return None  # as at an open end, which has no current to time the arc by
    # The grid's own harmonics are in both u and L·di/dt, and cancel only as well as those agree.
    background_v = SETTINGS.arc_mismatch_share * min(abs(of_line_v), abs(at_fault_v + of_line_v))
    random_v = math.hypot(*fit.errors[:2]) / math.sqrt(2)
    error_v = math.hypot(
        math.hypot(random_v, background_v) / abs(of_unit_arc),
        SETTINGS.vt_harmonic_share * healthy_peak_v,
    )
    arc_v = complex(at_fault_v / of_unit_arc)
    if not (math.isfinite(error_v) and abs(arc_v) < SETTINGS.most_arc_share * healthy_peak_v):
        return None
    # What is out of step with the arc is either an error, or an arc that was timed wrongly.
    error_v = max(error_v, math.hypot(error_v, arc_v.imag) / math.sqrt(2))
    # A slow arc rounds the edges off. Under a full DC offset, little else shows it.
    return ArcVoltage(arc_v.real, error_v * max(float(abs(of_unit_arc / of_slow_arc)), 1.0))


def _line_drop(
    window: GridWindow, points: slice, measured_v: Floats, fundamental: Floats
) -> Floats:
    """R·i + L·di/dt, with the R and L that give the measured voltage at the power frequency."""
    weights = window.loop + SETTINGS.typical_k0 * window.loop.sum()
    current_a = weights @ window.currents_a[:, points]
    terms = np.array([_midpoints(current_a), (current_a[1:] - current_a[:-1]) / _STEP_RAD])
    ohms = np.linalg.lstsq(fundamental @ terms.T, fundamental @ measured_v, rcond=None)[0]
    return np.asarray(np.maximum(ohms, 0.0) @ terms)


def _drop_by_division(window: GridWindow, measured_v: Floats, fundamental: Floats) -> Floats | None:
    """The line's drop at the harmonics, without the current; None for a distant fault.

    The source and the line divide the arc's voltage as they do the source's own. If the fault
    leaves a share k of that here, then 1 − k of the arc's arrives.
    """
    healthy_v = window.healthy_peak_v * (1.0 if window.loop.sum() else math.sqrt(3))
    retained = math.hypot(*(fundamental @ measured_v)) / healthy_v
    if retained > SETTINGS.most_retained_for_division:
        return None
    return -measured_v * retained / (1 - retained)


def _superimposed(window: GridWindow, stop: int) -> Floats:
    """The currents from inception on, less the load."""
    currents_a = window.currents_a[:, window.inception : stop]
    if not window.has_prefault:
        return currents_a
    load = window.inception - POINTS - 2 + (np.arange(currents_a.shape[1]) + 2) % POINTS
    return np.asarray(currents_a - window.currents_a[:, load])


def _desaturated(arcs_a: Floats, window: GridWindow) -> Floats | None:
    """The loop's currents as a sine and an offset, fitted where the CT's flux is off its limits.

    None if they do not fit.
    """
    points = np.arange(arcs_a.shape[1])
    offsets = np.exp(-np.outer(1 / np.array(SETTINGS.offset_cycles), points / POINTS))
    terms = np.vstack([np.cos(_STEP_RAD * points), np.sin(_STEP_RAD * points), offsets]).T
    rebuilt_a = np.zeros_like(arcs_a)
    for row in np.flatnonzero(window.loop):
        flux = np.cumsum(window.currents_a[row, window.inception :][: len(points)])
        around = np.pad(flux, HALF, "edge")
        high, low = running_max(around, POINTS + 1), -running_max(-around, POINTS + 1)
        margin = SETTINGS.flux_margin_share * (high - low)
        sound = ((low + margin < flux) & (flux < high - margin)) | (points < POINTS // 8)
        sizes_a = np.linalg.lstsq(terms[sound], arcs_a[row, sound], rcond=None)[0]
        rebuilt_a[row] = terms @ sizes_a
        misfit_a = rms((rebuilt_a[row] - arcs_a[row])[sound])
        if misfit_a > SETTINGS.most_desaturated_misfit * math.hypot(*sizes_a[:2]):
            return None
    return rebuilt_a


@lru_cache(maxsize=SETTINGS.arc_cycles * POINTS)
def _slow_terms(count: int) -> tuple[Floats, Floats]:
    """The fundamental and a CVT's slow transient, and the weights that give the fundamental."""
    angles_rad = _STEP_RAD * np.arange(count)
    degrees = np.arange(3 + count // (2 * POINTS))[:, None]
    trends = np.cos(degrees * np.arccos(np.linspace(-1, 1, count)))  # Chebyshev's polynomials
    terms = np.vstack([np.cos(angles_rad), np.sin(angles_rad), trends])
    return terms, np.linalg.solve(terms @ terms.T, terms)[:2]


def _midpoints(values: Floats) -> Floats:
    return np.asarray((values[..., 1:] + values[..., :-1]) / 2)
