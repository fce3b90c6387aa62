"""The arc voltage, which tells whether a fault burned as an arc or flowed through metal."""

import numpy as np

from faultcause.pipeline.core import ArcVoltage, Trip
from faultcause.pipeline.dsp import POINTS, GridWindow, rms
from faultcause.pipeline.location.settings import SETTINGS


def measure_arc(trip: Trip) -> ArcVoltage | None:
    """The arc voltage of a trip's fault, pooled over its terminals and its first failed reclose.

    Args:
        trip: The trip. Each terminal's fit is weighted by the inverse square of its noise.

    Returns:
        The voltage and its noise, or None if no terminal gives primary voltages for long enough.
    """
    weighted = []
    for fault in (trip.fault, *trip.refaults[:1]):
        for end in fault.measurements.values():
            window = GridWindow.around(end.waveforms, end.inception_s, SETTINGS.arc_cycles + 1, end)
            if window and end.waveforms.primary and (fit := fit_arc_voltage(window)):
                noise_v = fit[1] + SETTINGS.vt_distortion_share * window.healthy_peak_v
                if noise_v > 0:
                    weighted.append((fit[0], noise_v**-2))
    if not weighted:
        return None
    total = sum(weight for _, weight in weighted)
    return ArcVoltage(sum(value_v * weight for value_v, weight in weighted) / total, total**-0.5)


def fit_arc_voltage(window: GridWindow) -> tuple[float, float] | None:
    """Fit u = R·i + L·di/dt + Ua·sign(i) to one terminal's fault loop, by least squares.

    R and L, with the same two terms for the earth current, take up the fundamental. So Ua rests
    on the odd harmonics of the arc's square wave, and needs no line data.

    Args:
        window: The terminal's measurement of the fault, on the grid.

    Returns:
        Ua and the RMS misfit in V, or None without voltages or a steady cycle of fault.
    """
    skip, smoothing = round(SETTINGS.arc_skip_cycles * POINTS), SETTINGS.arc_smoothing_points
    start = window.steady.start + skip
    stop = min(window.steady.stop, start + SETTINGS.arc_cycles * POINTS)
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
    weights = np.linalg.solve(known @ known.T + ridge, known @ measured)
    return float(weights[0]), float(rms(measured - weights @ known))
