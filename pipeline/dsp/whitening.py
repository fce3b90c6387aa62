"""Least squares for a signal under ringing and sudden steps."""

from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import Floats
from faultcause.pipeline.dsp.arrays import median

_PASSES = 3  # more change nothing
_BURST = np.full(5, 1 / 5)  # the points over which a step's power is taken
_USUAL_POWER = 2.0  # times the median; a point with more counts for less


class WhitenedFit(NamedTuple):
    """The coefficients, a row for each term and a column for each signal."""

    coefficients: Floats
    errors: Floats  # the standard error of each term's coefficient, for the first signal


def whitened_least_squares(terms: Floats, signals: Floats, order: int) -> WhitenedFit:
    """Fit terms to a signal whose noise is autoregressive, and has bursts.

    This is the iteration of Cochrane and Orcutt: filter both sides so that the residual is white,
    and fit again. Points in a burst are weighted by the inverse of its power.

    Args:
        terms: One row for each term.
        signals: The first row is fitted. The others pass through the same estimator.
        order: Of the noise's model. Each ringing frequency takes two.

    Returns:
        The coefficients and their errors.
    """
    count, rows = len(terms), np.concatenate([terms, signals])
    lags = np.arange(order + 1)[:, None] + np.arange(rows.shape[1] - order)
    coefficients = _solve(rows @ rows.T, count)[0]
    weights = _weights(signals[0] - coefficients[:, 0] @ terms)[lags].min(axis=0)
    lagged = rows.take(lags, axis=1)
    for _ in range(_PASSES):
        past = (signals[0] - coefficients[:, 0] @ terms)[lags]
        taps = np.ones(order + 1)
        taps[:-1] = -_solve((past * weights) @ past.T, order, 1e-6)[0][:, 0]
        white, weights = taps @ lagged, _weights(taps @ past)
        coefficients, inverse = _solve((white * weights) @ white.T, count)
        left = white[count] - coefficients[:, 0] @ white[:count]
        variance = left**2 @ weights / max(weights.sum() - count - order, 3.0)
        weights = _weights(left)
    return WhitenedFit(coefficients, np.sqrt(variance * inverse.diagonal()))


def _solve(products: Floats, count: int, ridge: float = 1e-11) -> tuple[Floats, Floats]:
    """From the normal equations of `count` terms and then the signals; with their inverse."""
    normal = products[:count, :count].copy()
    normal.flat[:: count + 1] += ridge * normal[0, 0] + 1e-30
    inverse = np.asarray(np.linalg.inv(normal), np.float64)
    return inverse @ products[:count, count:], inverse


def _weights(residual: Floats) -> Floats:
    power = np.correlate(residual * residual, _BURST, "same")
    usual = _USUAL_POWER * median(power) + 1e-30
    return np.asarray(usual / np.maximum(power, usual))
