"""How much of the line each phase charges, from the steady current after closing."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import Complexes, Floats, Line, Waveforms, capacitance_spread
from faultcause.pipeline.dsp import phasor_kernel
from faultcause.pipeline.open_conductor.propagation import Cut, EnergisedRoute, by_phase
from faultcause.pipeline.open_conductor.settings import SETTINGS

_JUST_PAST_KM = 1e-6


@dataclass(frozen=True, eq=False)
class Charging:
    """The steady state after closing. Shares are of what the whole line would draw, by phase."""

    voltages_v: Complexes
    shares: Floats  # of the current that leads the voltage by a quarter cycle
    active_shares: Floats  # of the current in phase with it
    noise: float  # a standard deviation of a share
    whole_a: Complexes
    omega: float
    has_reactor: bool  # or may have one, which hides part of the charging current


class Shortfall(NamedTuple):
    """Phases that charge only a share of the line, with its standard deviation."""

    phases: tuple[int, ...]
    share: float
    spread: float


def steady_state(waveforms: Waveforms, closing_s: float, path: EnergisedRoute) -> Charging | None:
    """The charging current against the whole line's; None if the line is not live long enough."""
    if waveforms.voltages_v is None:
        return None
    settling_cycles = SETTINGS.settling_cycles + (
        SETTINGS.relay_filter_cycles if waveforms.filtered else 0
    )
    first = waveforms.index(closing_s + settling_cycles * waveforms.cycle_s)
    last = _live_until(waveforms, first)
    if last - first < max(SETTINGS.min_cycles * waveforms.cycle_s * waveforms.rate_hz, 12):
        return None
    omega = math.tau * waveforms.frequency_hz
    signals = np.concatenate([waveforms.voltages_v, waveforms.currents_a])[:, first:last]
    phasors, levels, errors = _fundamental(signals, omega / waveforms.rate_hz)
    voltages_v, currents_a = phasors[:3], phasors[3:]
    whole_a = _drawn(path, np.array([path.length_km]), omega, voltages_v)[0]
    if not np.all(whole_a):
        return None
    ratios = currents_a / whole_a
    dead = waveforms.currents_a[:, : waveforms.index(closing_s - 0.15 * waveforms.cycle_s)]
    steps_a = [np.diff(np.unique(row[:last])).min(initial=math.inf) for row in waveforms.currents_a]
    # A channel that never moved is taken to have the steps of one that did.
    steps_a = np.where(np.isfinite(steps_a), steps_a, min(steps_a)).tolist()
    if math.inf in steps_a:
        return None
    rounding_a = list(map(_rounding_a, steps_a, signals[3:], dead, currents_a))
    noise = float(np.max(np.hypot(errors[3:], rounding_a) / np.abs(whole_a)))
    offsets_a = levels[3:] - (dead.mean(axis=1) if dead.size else 0.0)
    offset = float(np.max(np.abs(offsets_a) / np.abs(whole_a))) / math.sqrt(2)
    shares = ratios.real
    keeps_offset = offset > max(
        SETTINGS.reactor_offset_share * (1 - float(shares.min())), 2 * noise
    )
    may_hide_offset = _may_hide_offset(waveforms)
    has_reactor = bool(
        np.abs(voltages_v * whole_a).sum() > SETTINGS.min_reactor_var
        and shares.min() < SETTINGS.max_compensated_share
        and (keeps_offset or (may_hide_offset and shares.max() < SETTINGS.max_compensated_share))
    )
    return Charging(voltages_v, shares, -ratios.imag, noise, whole_a, omega, has_reactor)


def reversed_phases(waveforms: Waveforms, closing_s: float, charging: Charging) -> list[int]:
    """The phases whose CTs are reversed: a dead line can only take energy in, whatever is on it."""
    if waveforms.voltages_v is None or _may_hide_offset(waveforms):
        return []
    lagging = charging.shares < -SETTINGS.min_share_spread - SETTINGS.noise_margin * charging.noise
    cycle = slice(waveforms.index(closing_s), waveforms.index(closing_s + waveforms.cycle_s))
    stored = np.cumsum(waveforms.voltages_v[:, cycle] * waveforms.currents_a[:, cycle], axis=1)
    gives_out = stored.max(axis=1) < -SETTINGS.coupled_energy_share * stored.min(axis=1)
    return [int(phase) for phase in np.flatnonzero(lagging & gives_out)]


def is_dead(charging: Charging, line: Line) -> bool:
    """Whether a fault holds some phase's voltage down."""
    return bool(
        np.abs(charging.voltages_v).min()
        < SETTINGS.live_voltage_pu * line.nominal_kv * 1e3 / 3**0.5
    )


def share_spread(line: Line) -> float:
    """A standard deviation of the whole line's charging current, as a share of it."""
    spreads = [capacitance_spread(line, segment) for segment in line.segments]
    weights = [segment.length_km * segment.positive.c_nf_per_km for segment in line.segments]
    return math.hypot(float(np.average(spreads, weights=weights)), SETTINGS.instrument_spread)


def share_at(
    charging: Charging, path: EnergisedRoute, distances_km: Floats, phases: tuple[int, ...]
) -> Floats:
    """The share that phases would draw if they ended at each distance."""
    drawn_a = _drawn(path, distances_km, charging.omega, charging.voltages_v)
    return np.asarray((drawn_a / charging.whole_a).real[:, list(phases)].mean(axis=1))


def short_phases(charging: Charging, line: Line) -> Shortfall | None:
    """The phases that charge too little, if some clearly do.

    Where others are whole they measure the line's capacitance, and its data drop out.
    """
    shares, noise, data = charging.shares, charging.noise, share_spread(line)
    least, most = float(shares.min()), float(shares.max())
    is_uneven = most > 0 and _is_short(
        least / most, SETTINGS.untransposed_spread, noise * 2**0.5 / most
    )
    if not is_uneven and not _is_short(float(shares.mean()), data, noise / 3**0.5):
        return None
    order = np.argsort(shares).tolist()
    found = []
    for count in (1, 2, 3):
        short, whole = shares[order[:count]], shares[order[count:]]
        share = max(float(short.mean()), 0.0)
        errors = np.hypot(SETTINGS.phase_spread * np.maximum(shares, 0.1), noise)
        misfit = np.sum(((short - short.mean()) / errors[order[:count]]) ** 2)
        spread = math.hypot(data * share, noise / count**0.5, float(np.ptp(short)) / 2)
        if whole.size:
            # A whole phase loses the part of its current that it owed to the dead ones.
            scale = float(whole.mean()) + count * _coupling(line) * (1 - share)
            error = math.hypot(SETTINGS.phase_spread, noise)
            misfit += np.sum(((whole - whole.mean()) / errors[order[count:]]) ** 2)
            misfit += (scale - 1) ** 2 / (data**2 + error**2)
            trust = data**2 / (data**2 + error**2)
            share /= max(1 + trust * (scale - 1), 0.5)
            spread = math.hypot(trust**0.5 * error * share, SETTINGS.phase_spread * share, noise)
        spread = math.hypot(spread, SETTINGS.min_share_spread)
        found.append((misfit, Shortfall(tuple(sorted(order[:count])), share, spread)))
    return min(found, key=lambda pair: pair[0])[1]


def cut_by_charging(charging: Charging, path: EnergisedRoute, short: Shortfall) -> Cut | None:
    """Where on a route some phases end, from the share they charge; None if not on this route."""
    # A side branch joins the charge all at once, so each node is taken from both sides.
    nodes_km = [*path.nodes_km, *(path.nodes_km + _JUST_PAST_KM)]
    distances_km = np.unique([*np.linspace(0, path.length_km, 33), *nodes_km])
    curve = np.maximum.accumulate(share_at(charging, path, distances_km, short.phases))
    shares = short.share + short.spread * np.array([-SETTINGS.data_margin, 0, SETTINGS.data_margin])
    low_km, distance_km, high_km = np.interp(shares, curve, distances_km).tolist()
    if high_km - low_km < 2 * _JUST_PAST_KM:
        return None
    spread_km = max(high_km - distance_km, distance_km - low_km) / SETTINGS.data_margin
    return Cut(path, distance_km, spread_km, short.phases)


def _may_hide_offset(waveforms: Waveforms) -> bool:
    return waveforms.rate_hz * waveforms.cycle_s < SETTINGS.max_filtered_samples + 0.5


def _is_short(share: float, data_spread: float, noise: float) -> bool:
    return 1 - share > math.hypot(
        1 - math.exp(-SETTINGS.data_margin * data_spread), SETTINGS.noise_margin * noise
    )


def _coupling(line: Line) -> float:
    """The share of a phase's charging current that flows to one of the other two."""
    positive = sum(one.length_km * one.positive.c_nf_per_km for one in line.segments)
    zero = sum(one.length_km * one.zero.c_nf_per_km for one in line.segments)
    return max(positive - zero, 0.0) / (6 * positive)


def _drawn(
    path: EnergisedRoute, distances_km: Floats, omega: float, voltages_v: Complexes
) -> Complexes:
    """The currents, by distance and phase, into a line that is open at each distance."""
    of_current, of_voltage, _ = path.terms(distances_km, np.array([omega]))
    return by_phase(of_voltage / of_current, voltages_v[:, None])[..., 0]


def _live_until(waveforms: Waveforms, first: int) -> int:
    """The end of the samples to measure: before the breaker opens again, if it does."""
    cycle = round(waveforms.cycle_s * waveforms.rate_hz)
    cycles = min((waveforms.samples - first) // cycle, int(SETTINGS.max_cycles))
    last = min(waveforms.samples, first + round(SETTINGS.max_cycles * cycle))
    if cycles < 3 or waveforms.voltages_v is None:
        return last
    kernel = phasor_kernel(cycle, math.tau / cycle)[:, 0]
    for signals, share in ((waveforms.voltages_v, 0.8), (waveforms.currents_a, 0.3)):
        by_cycle = signals[:, first : first + cycles * cycle].reshape(3, cycles, cycle)
        sizes = np.linalg.norm(by_cycle @ kernel, axis=0)
        fallen = np.flatnonzero(sizes[2:] < share * sizes[:2].min())
        if fallen.size:
            last = min(last, first + max(int(fallen[0]) + 1, 2) * cycle)
    return last


def _rounding_a(step_a: float, live_a: Floats, dead_a: Floats, phasor_a: complex) -> float:
    """What the recorder's rounding may add to the error of a phasor, as a standard deviation.

    Line CTs are rated for load, so a charging current may span only a step or two. Unless noise
    blurs the steps, the error is the same in every cycle and does not average out.
    """
    variance = min(float(np.var(np.diff(one))) / 2 for one in (live_a, dead_a) if one.size > 1)
    sharpness = math.exp(-2 * math.pi**2 * max(variance / step_a**2 - 1 / 12, 0.0))
    # The first term of the rounding's Fourier series, (q/π)·2·J₁(2πA/q), at its envelope. The cap
    # still covers a current that stays inside one step, and so is lost whole.
    turns = math.tau * math.sqrt(2) * abs(phasor_a) / step_a
    most_a = math.sqrt(2) * step_a / math.pi * min(0.73, 0.8 / math.sqrt(turns + 1e-9))
    return sharpness * most_a / 2


def _fundamental(signals: Floats, step_rad: float) -> tuple[Complexes, Floats, Floats]:
    """Each row's RMS phasor, its level, and the standard error of either part of the phasor.

    The weights fall to zero at both ends, so that ringing far above the fundamental stays out.
    """
    count = signals.shape[1]
    angle, ramp = step_rad * np.arange(count), np.linspace(-1, 1, count)
    weights = np.cos(ramp * np.pi / 2 * count / (count + 1))
    columns = np.array([np.cos(angle), -np.sin(angle), np.ones(count), ramp]) * weights
    parts = np.linalg.solve(columns @ columns.T, columns @ (signals * weights).T)
    left = (signals * weights - parts.T @ columns) * weights
    # What disturbs the phasor is what is left near its frequency, not the ringing far above it.
    spectrum = np.abs(np.fft.rfft(left)) ** 2
    centre = step_rad * count / math.tau
    near = spectrum[
        :, math.ceil(centre + 1.5) : math.ceil(centre + 1.5) + max(round(4 * centre), 12)
    ]
    power = np.median(near, axis=1) / math.log(2) if near.size else spectrum.mean(axis=1)
    errors = np.sqrt(power) / np.sum(weights**2)
    return (parts[0] + 1j * parts[1]) / math.sqrt(2), parts[2], errors
