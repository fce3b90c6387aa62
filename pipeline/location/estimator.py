"""The one fit of a fault's distance together with the line's constants and the instruments' errors.

It is Gauss-Newton on the residuals of `equations`, with a Gaussian prior on every unknown. So a
constant moves only as far as the records determine it better than the file does. Hypotheses and
segments are weighed against each other by their evidence, in Laplace's approximation.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from faultcause.pipeline.core import Z_90, Floats, frozen
from faultcause.pipeline.location.equations import Linearised, Observation
from faultcause.pipeline.location.hypotheses import Hypothesis, hypotheses
from faultcause.pipeline.location.settings import SETTINGS
from faultcause.pipeline.location.uncertainty import MIXING

CONSTANTS = ("r1", "x1", "r0", "x0", "c")
_LOGISTIC_SCALE = Z_90 / math.log(19)  # of the logistic law with a normal law's 90% interval


@frozen(eq=False)
class Fit:
    """One fault's most probable unknowns under one hypothesis."""

    seen: Observation
    hypothesis: Hypothesis
    linearised: Linearised
    values: Floats
    gain: Floats  # how far each unknown moves against each residual
    misfit: float  # the mean square of the residuals, in their standard deviations
    log_evidence: float
    sigma_km: float  # of the distance
    resistance_ohm: float
    sigma_ohm: float

    @cached_property
    def step(self) -> float:
        """How far the values are from where the equations were linearised."""
        return float(np.abs(self.values - self.linearised.at).max())

    @cached_property
    def distance_km(self) -> float:
        """From the segment's start."""
        return self.seen.distance_km(self.values)

    @property
    def trace_km(self) -> Floats:
        """The distance that each window would have given."""
        rows, seen = self.linearised, self.seen
        moved = self.gain[seen.unknowns.shared] @ (rows.by_window - rows.mean[:, None])[:-1]
        return np.asarray(self.distance_km - moved * seen.line.length_km)

    def sigma(self, directions: Floats) -> Floats:
        """The standard deviation of linear functions of the unknowns, one in each row."""
        spread = self.hypothesis.sigmas**2 * directions
        left = spread - spread @ self.linearised.jacobian[:-1].T @ self.gain.T
        variance = np.maximum((directions * left).sum(axis=-1), 1e-18)
        return np.asarray(np.sqrt(variance * max(self.misfit, 1.0)))

    def below(self, distances_km: Floats) -> Floats:
        """The probability of a distance under each of these. Its tails are a logistic law's."""
        scaled = (distances_km - self.distance_km) / (_LOGISTIC_SCALE * self.sigma_km)
        return np.asarray((1 + np.tanh(scaled / 2)) / 2)

    @cached_property
    def log_weight(self) -> float:
        """The evidence, the odds, and the probability of a positive resistance on the segment."""
        scale_km, length_km = _LOGISTIC_SCALE * self.sigma_km, self.seen.segment.length_km
        before, after = -self.distance_km / scale_km, (self.distance_km - length_km) / scale_km
        inside = math.log(-math.expm1(-length_km / scale_km)) - _softplus(before) - _softplus(after)
        if self.seen.has_loop:
            scale_ohm = self.sigma_ohm + SETTINGS.negative_resistance_share * self.seen.z1_ohm
            inside -= _softplus(-self.resistance_ohm / scale_ohm - 3)
        return self.log_evidence + math.log(self.hypothesis.odds) + inside


def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


def solve(
    seen: Observation, priors: Sequence[Hypothesis], rows: Linearised, mean: Floats | float = 0.0
) -> list[Fit]:
    """One Gauss-Newton step under each of several priors, which have this mean.

    With residuals r + J·δ of covariance N and a prior P, the gain is K = P·Jᵀ·(J·P·Jᵀ + N)⁻¹.
    """
    used, distance = np.isfinite(seen.noise), seen.unknowns.shared
    offsets, jacobian, covariance = _whitened(seen, priors, rows)
    offsets = offsets + (jacobian * mean).sum(axis=1)
    variances = np.array([one.sigmas for one in priors]) ** 2
    spread = jacobian * variances[:, None]
    covariance += spread @ jacobian.T
    inverse = np.linalg.inv(covariance)
    gains = np.zeros((len(priors), len(seen.noise), len(rows.at)))
    gains[:, used] = weighted = inverse @ spread
    gains /= seen.noise[:, None]
    misfits = np.maximum(inverse @ offsets @ offsets / len(offsets), 1e-12)
    # Past a misfit of 1 the errors are taken to be that much larger, which keeps the tails heavy.
    costs = len(offsets) * np.where(misfits < 1, misfits, 1 + np.log(misfits))
    costs += np.linalg.slogdet(covariance)[1] + 2 * np.log(seen.noise[used]).sum()
    values = mean - offsets @ weighted
    # The distance and the resistance, as linear functions of the unknowns.
    slopes = np.array([np.arange(len(rows.at)) == distance, rows.jacobian[-1]]).T
    left = variances @ slopes**2 - ((weighted @ slopes) * (spread @ slopes)).sum(axis=1)
    sigmas = np.sqrt(np.maximum(left, 1e-12) * np.maximum(misfits, 1)[:, None])
    ohm = rows.mean[-1] + (values - rows.at) @ rows.jacobian[-1]
    figures = np.array([misfits, -costs / 2, sigmas[:, 0] * seen.line.length_km, ohm, sigmas[:, 1]])
    return [
        Fit(seen, prior, rows, values[n], gains[n].T, *figures[:, n].tolist())
        for n, prior in enumerate(priors)
    ]


def _whitened(
    seen: Observation, priors: Sequence[Hypothesis], rows: Linearised
) -> tuple[Floats, Floats, Floats]:
    """The residuals that count, in units of their noise: their values at 0, J, and every N."""
    used = np.isfinite(seen.noise)
    noise = seen.noise[used]
    jacobian = rows.jacobian[:-1][used] / noise[:, None]
    scatter = rows.scatter[used][:, used] / np.outer(noise, noise)
    factors = np.array([one.noise_factor for one in priors])[:, None, None]
    covariance = scatter + factors**2 * np.eye(len(noise))
    return rows.mean[:-1][used] / noise - jacobian @ rows.at, jacobian, covariance


def _next(fit: Fit) -> Linearised:
    """The equations linearised at a fit's values, or as far towards them as is safe."""
    at = fit.linearised.at
    return fit.seen.linearise(
        at + (fit.values - at) * min(1.0, SETTINGS.max_step / max(fit.step, 1e-9))
    )


def converged(fit: Fit, within: float) -> Fit:
    """The fit after as many steps as it needs."""
    for _ in range(SETTINGS.max_iterations):
        if fit.step < within or not (rows := _next(fit)).is_finite:
            break
        [fit] = solve(fit.seen, [fit.hypothesis], rows)
    return fit


def fit_fault(
    candidates: Iterable[tuple[Observation, float]], best: Fit | None = None
) -> list[Fit]:
    """Fit one fault on each candidate segment or line, given with its odds, under each hypothesis.

    All are solved once from the first guess. Only those that are not far behind the best so far,
    which may be an earlier call's `best`, are iterated.
    """
    firsts = []
    for seen, odds in candidates:
        rows = seen.linearise(np.zeros(seen.unknowns.size))
        if rows.is_finite:
            priors = [one._replace(odds=one.odds * odds) for one in hypotheses(seen)]
            firsts.append(solve(seen, priors, rows))
    done: list[Fit] = []

    def refined(fit: Fit) -> Fit:
        if best is None or best.misfit > SETTINGS.max_misfit:
            return converged(fit, SETTINGS.converged_step)
        behind = max(best.log_weight - fit.log_weight, 0.0)
        if behind > SETTINGS.negligible_log_weight:
            return fit
        return converged(fit, SETTINGS.converged_step * math.exp(behind))

    for fits in sorted(firsts, key=lambda fits: -likeliest(fits).log_weight):
        # Far from the first guess, a hypothesis can stall; it then starts again from the best one.
        for _ in range(2):
            leader = refined(likeliest(fits))
            best = likeliest([best or leader, leader])
            if any(fit.linearised is not leader.linearised for fit in fits):
                fits = solve(leader.seen, [fit.hypothesis for fit in fits], leader.linearised)
            found = []
            for fit in sorted(fits, key=lambda fit: -fit.log_weight):
                found.append(leader if fit.hypothesis is leader.hypothesis else refined(fit))
                best = likeliest([best, found[-1]])
            fits = found
            if best.misfit < SETTINGS.max_misfit or likeliest(fits) is leader:
                break
        done += [fit for fit in fits if math.isfinite(fit.log_weight)]
    return done


def likeliest(fits: Iterable[Fit]) -> Fit:
    return max(fits, key=lambda fit: fit.log_weight)


def weights(fits: Sequence[Fit]) -> Floats:
    """The probability of each fit."""
    logs = np.array([fit.log_weight for fit in fits])
    shares = np.exp(logs - logs.max())
    return np.asarray(shares / shares.sum())


def with_free_constants(fit: Fit) -> Fit:
    """The fit again with the loosest prior on the line, which shows what the records alone say."""
    sigmas = fit.hypothesis.sigmas.copy()
    block = fit.seen.unknowns.blocks(sigmas)
    block["constants"][:] = block["length"][:] = SETTINGS.slip_sigma
    [free] = solve(fit.seen, [fit.hypothesis._replace(sigmas=sigmas)], fit.linearised)
    return converged(free, SETTINGS.factor_step)


def log_factors(fit: Fit) -> tuple[Floats, Floats]:
    """The logarithm of each of `CONSTANTS` over the file's value, and its standard deviation."""
    directions = np.zeros((len(CONSTANTS), len(fit.values)))
    directions[:, : len(CONSTANTS)] = MIXING
    return directions @ fit.values, fit.sigma(directions)


def charging_factor(fit: Fit) -> tuple[float, float]:
    """The charging current over the file's, with any unlisted reactors, and its deviation."""
    direction, seen = np.zeros(len(fit.values)), fit.seen
    block = seen.unknowns.blocks(direction)
    block["shunt"][1] = 1 / (seen.charging_s * seen.z1_ohm)
    reactors = float(direction @ fit.values)
    block["constants"][-1] = own = math.exp(fit.values[len(CONSTANTS) - 1])
    return own + reactors, float(fit.sigma(direction))


def fit_together(fits: Sequence[Fit], sigmas: Floats) -> tuple[list[Fit], Floats]:
    """Fit several faults with one set of constants and instrument errors, of these deviations.

    Each fault's own unknowns are integrated out, which leaves normal equations for the shared ones.

    Returns:
        Each fault's fit, and the covariance of the shared unknowns.
    """
    shared = len(sigmas)
    priors = [
        fit.hypothesis._replace(sigmas=np.r_[np.zeros(shared), fit.hypothesis.sigmas[shared:]])
        for fit in fits
    ]
    linearised = [fit.linearised for fit in fits]
    for _ in range(SETTINGS.max_iterations):
        precision, pull = np.diag(np.maximum(sigmas, 1e-6) ** -2.0), np.zeros(shared)
        for fit, prior, rows in zip(fits, priors, linearised, strict=True):
            offsets, jacobian, [covariance] = _whitened(fit.seen, [prior], rows)
            covariance += jacobian * prior.sigmas**2 @ jacobian.T
            weighted = np.linalg.solve(covariance, jacobian[:, :shared]).T
            precision, pull = precision + weighted @ jacobian[:, :shared], pull - weighted @ offsets
        values = np.linalg.solve(precision, pull)
        fits = [
            solve(fit.seen, [prior], rows, np.r_[values, np.zeros(len(rows.at) - shared)])[0]
            for fit, prior, rows in zip(fits, priors, linearised, strict=True)
        ]
        if max(fit.step for fit in fits) < SETTINGS.converged_step / 10:
            break
        linearised = [_next(fit) for fit in fits]
    return list(fits), np.asarray(np.linalg.inv(precision), np.float64)
