"""The location where a phase's current vanishes, fitted to the transient of closing."""

import math
from functools import cached_property

import numpy as np

from faultcause.pipeline.core import Complexes, Floats, Waveforms, frozen
from faultcause.pipeline.dsp import block_means
from faultcause.pipeline.open_conductor.charging import Charging
from faultcause.pipeline.open_conductor.propagation import DEVIATIONS, EnergisedRoute, by_phase
from faultcause.pipeline.open_conductor.settings import SETTINGS

# The unknowns, in standard deviations but for the first: the distance's logarithm, the line's
# deviations, the VT's ratio error, a CVT's quality factor, and the share of the charging that
# reactors take, with what a neutral reactor changes of it in the earth mode.
_RATIO, _TUNING, _REACTOR, _NEUTRAL, _UNKNOWNS = range(1 + DEVIATIONS, 6 + DEVIATIONS)


@frozen(eq=False)
class Null:
    """A fitted location where the current of some phases vanishes."""

    path: EnergisedRoute
    phases: tuple[int, ...]
    unknowns: Floats
    spread_km: float
    misfit: float  # the energy of the current there, as a share of the measured current's
    cost: float  # −2·log of the fit's probability, up to a constant
    is_rough: bool  # a slow record or a CVT has taken away most of the evidence

    @property
    def distance_km(self) -> float:
        return math.exp(self.unknowns[0])


@frozen(eq=False)
class Transient:
    """The spectra of the closing, and the samples in which propagating them along is valid."""

    voltages_v: Complexes  # by phase and frequency, without DC
    currents_a: Complexes
    omega: Floats
    size: int  # of the transform
    valid: slice
    slow: Floats  # orthonormal rows: what instruments and reactors add at low frequencies
    is_slow: bool
    system_omega: float
    reactor_s: float  # the susceptance that would compensate the whole line; 0 without a reactor

    def currents(self, path: EnergisedRoute, unknowns: Floats, phases: tuple[int, ...]) -> Floats:
        """The current at a distance in time, by row of unknowns, phase and sample.

        Each phase is scaled so that its measured current has an energy of 1.
        """
        ratio, tuning, reactor, neutral = unknowns[:, _RATIO:].T[:, :, None, None]
        relative = self.omega / self.system_omega
        # A CVT is a circuit tuned to the system's frequency, and this undoes it.
        undo = 1 + 1j * SETTINGS.cvt_tuning_spread * tuning * (relative - 1 / relative)
        voltages_v = self.voltages_v * (undo * (1 + ratio * SETTINGS.vt_ratio_spread))
        currents_a = self.currents_a
        if self.reactor_s:
            across_v = reactor * voltages_v + neutral / 3 * voltages_v.sum(axis=1, keepdims=True)
            reactor_s = SETTINGS.reactor_spread * self.reactor_s / (1j * relative)
            currents_a = currents_a - reactor_s * across_v
        deviations = unknowns[:, 1:_RATIO]
        deviations = deviations[:1] if (deviations == deviations[0]).all() else deviations
        of_current, of_voltage, scale = path.terms(np.exp(unknowns[:, 0]), self.omega, deviations)
        there = by_phase(of_current, currents_a, phases) - by_phase(of_voltage, voltages_v, phases)
        if len(path.line.terminals) > 2:
            measured = self._norms(scale[0, :, None] * self.currents_a.take(phases, axis=0))
        else:
            measured = self._measured_norms.take(phases)
        return np.asarray(self._in_time(there) / measured[..., None])

    @cached_property
    def _measured_norms(self) -> Floats:
        return self._norms(self.currents_a)

    def _norms(self, spectra: Complexes) -> Floats:
        return np.asarray(np.maximum(np.linalg.norm(self._in_time(spectra), axis=-1), 1e-12))

    def _in_time(self, spectra: Complexes) -> Floats:
        whole = np.zeros((math.prod(spectra.shape[:-1]), self.size // 2 + 1), complex)
        whole[:, 1 : len(self.omega) + 1] = spectra.reshape(len(whole), -1)
        samples = np.fft.irfft(whole, self.size)[:, self.valid]
        samples = samples - samples @ self.slow.T @ self.slow
        return np.asarray(samples).reshape(*spectra.shape[:-1], -1)


def closing_transient(
    waveforms: Waveforms, closing_s: float, path: EnergisedRoute, charging: Charging
) -> Transient | None:
    """The transient of an energisation, or None if the record holds too little of it."""
    if waveforms.voltages_v is None or waveforms.filtered:
        return None
    block = math.ceil(waveforms.rate_hz / SETTINGS.max_rate_hz)
    rate_hz, count = waveforms.rate_hz / block, waveforms.samples // block
    signals = block_means(np.concatenate([waveforms.voltages_v, waveforms.currents_a]), block)
    # I(x) at one instant draws on the measurements up to one travel time before and after it.
    slowest_s = sum(one.length_km / one.zero.velocity_km_per_s for one in path.line.segments)
    reach = math.ceil((1.3 if len(path.line.terminals) == 2 else 2.0) * slowest_s * rate_hz) + 6
    first = _first_valid(signals, closing_s, rate_hz, reach, waveforms, charging)
    length = min(
        round(SETTINGS.window_cycles * waveforms.cycle_s * rate_hz), SETTINGS.max_window_samples
    )
    length = min(length, count - first - reach)
    if length < 16:
        return None
    taper = 8
    size = 64 * math.ceil((length + 2 * (reach + taper)) / 64)
    indices = np.clip(first - reach - taper + np.arange(size), 0, count - 1)
    edges = np.minimum(np.arange(size), np.arange(size)[::-1]) / taper
    spectra = np.fft.rfft(signals[:, indices] * _smooth_step(edges))[:, 1:]
    shares = np.arange(1, size // 2 + 1) / size
    kept = shares < SETTINGS.band_shares[1]
    spectra = (spectra * _smooth_step(np.interp(shares, SETTINGS.band_shares, (1, 0))))[:, kept]

    slow = list(np.vander(np.linspace(-1, 1, length), 3).T)
    if charging.has_reactor:
        angle = charging.omega / rate_hz * np.arange(length)
        slow += [np.cos(angle), np.sin(angle)]
    reactor_s = float(np.abs(charging.whole_a / charging.voltages_v).mean())
    return Transient(
        spectra[:3],
        spectra[3:],
        math.tau * rate_hz * shares[kept],
        size,
        slice(reach + taper, reach + taper + length),
        np.linalg.qr(np.array(slow).T)[0].T,
        waveforms.rate_hz < SETTINGS.full_rate_hz,
        charging.omega,
        reactor_s if charging.has_reactor else 0.0,
    )


def objective(
    transient: Transient, path: EnergisedRoute, distances_km: Floats, like: Null | None
) -> Floats:
    """The RMS current at each distance as a share of the measured one, a row for each phase.

    The line and the instruments are as a fit found them, or else as their data say.
    """
    unknowns = np.tile(like.unknowns if like else np.zeros(_UNKNOWNS), (len(distances_km), 1))
    unknowns[:, 0] = np.log(np.maximum(distances_km, 1e-6))
    return np.asarray(np.linalg.norm(transient.currents(path, unknowns, (0, 1, 2)), axis=-1).T)


def first_nulls(transient: Transient, path: EnergisedRoute) -> list[float]:
    """For each phase, roughly where its current first vanishes, whatever reactors there are."""
    # Evenly on each segment, since a cable's null is narrow, and closer near the terminal.
    evenly_km = np.linspace(path.nodes_km[:-1], path.nodes_km[1:], SETTINGS.search_points + 1)[1:]
    near_km = evenly_km[0, 0] * np.geomspace(0.05, 4, SETTINGS.search_points)
    distances_km = np.unique([*near_km, *evenly_km.ravel()])
    unknowns = np.zeros((len(distances_km), _UNKNOWNS))
    unknowns[:, 0] = np.log(distances_km)
    plain, *others = (
        transient.currents(path, unknowns + (np.arange(_UNKNOWNS) == column), (0, 1, 2))
        for column in (-1, _REACTOR, _NEUTRAL)
    )
    # The current is linear in the reactors, so the best ones are a projection.
    basis = np.linalg.qr(np.stack([other - plain for other in others], axis=-1))[0]
    explained = np.sum(np.einsum("dpt,dptk->dpk", plain, basis) ** 2, axis=-1)
    curves = np.log(np.maximum(np.sum(plain**2, axis=-1) - explained, SETTINGS.min_misfit)).T
    # A null repeats every half wavelength of the ringing, so the first deep one counts.
    is_deep = curves <= curves.min(axis=1, keepdims=True) + 1
    is_lowest = np.diff(curves, axis=1, append=np.inf) > 0
    return [float(distances_km[index]) for index in np.argmax(is_deep & is_lowest, axis=1)]


def fit_null(
    transient: Transient,
    path: EnergisedRoute,
    phases: tuple[int, ...],
    start: float | Null,
    *,
    held: bool = False,
) -> Null:
    """The most probable distance and line constants, by Gauss-Newton from a distance or a fit.

    With the distance `held`, it says how well the line can be made to fit that one.
    """
    unknowns = np.zeros(_UNKNOWNS)
    if isinstance(start, Null):
        unknowns = start.unknowns
    else:
        unknowns[0] = math.log(max(start, 1e-3 * path.length_km))
    free = _free_unknowns(transient, path)
    prior = np.diag([1e9 if held else 1e-2, *np.ones(len(free) - 1)])
    delta = 1e-5
    probes = np.concatenate([np.zeros((1, _UNKNOWNS)), delta * free])
    steps = np.array([1.0, 0.5, 0.2, 0.05])[:, None]

    def evaluate(rows: Floats) -> tuple[Floats, Floats, Floats]:
        left = transient.currents(path, rows, phases).reshape(len(rows), -1) / len(phases) ** 0.5
        misfits = np.vecdot(left, left) + SETTINGS.min_misfit
        prior_costs = np.vecdot(rows[:, 1:], rows[:, 1:])
        return left, misfits, SETTINGS.independent_samples * np.log(misfits) + prior_costs

    for _ in range(SETTINGS.max_iterations):
        left, misfits, costs = evaluate(unknowns + probes)
        misfit, cost = float(misfits[0]), float(costs[0])
        slopes, weight = (left[1:] - left[0]) / delta, SETTINGS.independent_samples / misfit
        covariance = np.linalg.inv(weight * slopes @ slopes.T + prior)
        step = -covariance @ (weight * slopes @ left[0] + free[:, 1:] @ unknowns[1:]) @ free
        step /= max(1.0, abs(step[0]) / 0.3, float(np.abs(step).max()) / 3)
        trials = unknowns + steps * step
        _, misfits, costs = evaluate(trials)
        best, before = int(np.argmin(costs)), cost
        if costs[best] < cost:
            unknowns, misfit, cost = trials[best], float(misfits[best]), float(costs[best])
        if cost > before - 0.1:
            break
    is_rough = transient.is_slow or abs(float(unknowns[_TUNING])) > SETTINGS.min_cvt_tuning
    spread = math.sqrt(max(covariance[0, 0], 0.0) + is_rough * SETTINGS.rough_spread**2)
    return Null(path, phases, unknowns, math.exp(unknowns[0]) * spread, misfit, cost, is_rough)


def _free_unknowns(transient: Transient, path: EnergisedRoute) -> Floats:
    """A unit vector for each unknown that has an effect on this line; the distance comes first."""
    matters = np.ones(_UNKNOWNS, bool)
    matters[_RATIO - 2 : _RATIO] = any(segment.kind == "cable" for segment in path.line.segments)
    matters[[_REACTOR, _NEUTRAL]] = bool(transient.reactor_s)
    return np.eye(_UNKNOWNS)[matters]


def _first_valid(
    signals: Floats,
    closing_s: float,
    rate_hz: float,
    reach: int,
    waveforms: Waveforms,
    charging: Charging,
) -> int:
    """The first sample to use: a bus's voltage is the line's only once every pole has closed."""
    early = max(round((closing_s - 2e-3) * rate_hz), 0)
    currents_a = np.abs(
        signals[3:, early : early + round((2e-3 + SETTINGS.pole_scatter_s) * rate_hz) + 2]
    )
    closings = early + np.argmax(currents_a > 0.2 * currents_a.max(axis=1)[:, None], axis=1)
    before_v = np.linalg.norm(signals[:3, : early + 1], axis=0).mean()
    is_live = before_v > 0.5 * np.linalg.norm(charging.voltages_v)
    if waveforms.voltage_side == "bus" or is_live:
        return int(closings.max()) + reach
    return max(int(closings.min()) - 2, reach if early == 0 else 0)


def _smooth_step(share: Floats) -> Floats:
    return np.asarray(np.sin(np.pi / 2 * np.clip(share, 0, 1)) ** 2)
