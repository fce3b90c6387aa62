"""How much of the line each phase charges, from the steady current after closing."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import Complexes, Floats, Line, Waveforms, capacitance_spread, frozen
from faultcause.pipeline.dsp import phasor_kernel
from faultcause.pipeline.open_conductor.propagation import Cut, EnergisedRoute, by_phase
from faultcause.pipeline.open_conductor.settings import SETTINGS

_JUST_PAST_KM = 1e-6


@frozen(eq=False)
class Charging:
    """The steady state after closing. Shares are of what the whole line would draw, by phase."""

    voltages_v: Complexes
    shares: Floats  # of the current that leads the voltage by a quarter cycle
    active_shares: Floats  # of the current in phase with it
    noise: float  # a standard deviation of a share
    whole_a: Complexes
    omega: float
    has_reactor: bool  # or may have one, which hides part of the charging current
    has_inrush: bool  # a transformer's, which hides it unevenly
    loaded: tuple[int, ...]  # the phases that carry load at some time after the closing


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
    last = _steady_until(waveforms, first)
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
    seen_a = np.where(np.isfinite(steps_a), steps_a, min(steps_a))
    steps_a = np.maximum(seen_a, waveforms.current_step_a).tolist()
    if math.inf in steps_a:
        return None
    rounding_a = list(map(_rounding_a, steps_a, signals[3:], dead, currents_a))
    errors_a = np.hypot(np.hypot(errors[3:], rounding_a), _hum_a(waveforms, dead))
    noise = float(np.max(errors_a / np.abs(whole_a)))
    offsets_a = levels[3:] - (dead.mean(axis=1) if dead.size else 0.0)
    offset = float(np.max(np.abs(offsets_a) / np.abs(whole_a))) / math.sqrt(2)
    shares = ratios.real
    keeps_offset = offset > max(
        SETTINGS.reactor_offset_share * (1 - float(shares.min())), 2 * noise
    )
    may_hide_offset = _may_hide_offset(waveforms)
    has_reactor = bool(path.line.shunt_reactors) or bool(
        np.abs(voltages_v * whole_a).sum() > SETTINGS.min_reactor_var
        and shares.min() < SETTINGS.max_compensated_share
        and (keeps_offset or (may_hide_offset and shares.max() < SETTINGS.max_compensated_share))
    )
    harmonic_a = _second_harmonic_a(signals[3:], currents_a, omega / waveforms.rate_hz)
    missing_a = np.abs(whole_a) * np.maximum(1 - shares, SETTINGS.untransposed_spread)
    is_distorted = np.any(harmonic_a > SETTINGS.inrush_harmonic_share * missing_a)
    has_inrush = bool(keeps_offset and is_distorted and not path.line.shunt_reactors)
    loaded = _loaded_phases(waveforms, first, np.abs(voltages_v * whole_a), noise)
    return Charging(
        voltages_v, shares, -ratios.imag, noise, whole_a, omega, has_reactor, has_inrush, loaded
    )


def without_recorded_reactor(waveforms: Waveforms) -> Waveforms:
    """The line's own currents. A reactor has v = L·di/dt, which gives the sign of its CTs."""
    reactor_a, voltages_v = waveforms.reactor_a, waveforms.voltages_v
    if reactor_a is None or voltages_v is None:
        return waveforms
    signs = np.sign(np.sum(np.gradient(reactor_a, axis=1) * voltages_v, axis=1, keepdims=True))
    return replace(waveforms, currents_a=waveforms.currents_a - signs * reactor_a, reactor_a=None)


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
    is_uneven = most > 0 and _is_short(least / most, _uneven_spread(line), noise * 2**0.5 / most)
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


def short_beside_reactors(charging: Charging, path: EnergisedRoute) -> Shortfall | None:
    """One or two phases that end early, on a two-ended line whose reactors are rated.

    The near reactors take their current from every phase, but a cut phase loses the far ones, and
    so may draw more than a whole phase. Some phase must draw what the ratings give, since that
    shows that the reactors are in service.
    """
    line = path.line
    if not line.shunt_reactors or len(line.terminals) > 2:
        return None
    near_share, far_share = _reactor_shares(charging, path)
    shares = charging.shares + near_share
    rating = SETTINGS.reactor_rating_spread * (near_share + far_share)
    uneven = math.hypot(SETTINGS.data_margin * _uneven_spread(line), _noise_slack(charging))
    slack = math.hypot(SETTINGS.data_margin * math.hypot(share_spread(line), rating), uneven)
    misses = np.abs(shares - (1 - far_share))
    is_short = np.abs(shares - shares[np.argmin(misses)]) > uneven
    if misses.min() > slack or not is_short.any() or misses[is_short].min() < slack:
        return None
    share = float(shares[is_short].mean())
    if np.ptp(shares[is_short]) > uneven or share > SETTINGS.max_compensated_share:
        return None
    spread = math.hypot(
        share_spread(line) * share,
        SETTINGS.phase_spread * share,
        SETTINGS.reactor_rating_spread * near_share,
        charging.noise,
    )
    return Shortfall(tuple(np.flatnonzero(is_short).tolist()), max(share, 0.0), spread)


def _reactor_shares(charging: Charging, path: EnergisedRoute) -> tuple[float, float]:
    """What the rated reactors at the route's start and at its end take of the charging current.

    An admittance Y at the end of a two-port adds Y / A(A + B·Y) at its start.
    """
    line = path.line
    near_s, far_s = (
        sum(1 / reactor.x1_ohm for reactor in line.shunt_reactors if reactor.terminal == end)
        for end in (path.start, path.end)
    )
    cosh = abs(path.terms(np.array([path.length_km]), np.array([charging.omega]))[0][0].item())
    x_ohm = sum(s.length_km * s.positive.l_mh_per_km for s in path.segments) * charging.omega / 1e3
    whole_s = float(np.abs(charging.whole_a / charging.voltages_v).mean())
    return near_s / whole_s, far_s / (cosh * (cosh + x_ohm * far_s)) / whole_s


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


def _uneven_spread(line: Line) -> float:
    """How unlike the phases of a whole line may draw."""
    is_coupled = any(segment.mutual_ohm_per_km for segment in line.segments)
    return SETTINGS.coupled_spread if is_coupled else SETTINGS.untransposed_spread


def _noise_slack(charging: Charging) -> float:
    """How far noise may part the shares of two phases."""
    return SETTINGS.noise_margin * charging.noise * math.sqrt(2)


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
    transposed_a = by_phase(of_voltage / of_current, voltages_v[:, None])[..., 0]
    return np.asarray(transposed_a + 1j * omega * path.untransposed_f(distances_km) @ voltages_v)


def _loaded_phases(
    waveforms: Waveforms, first: int, whole_va: Floats, noise: float
) -> tuple[int, ...]:
    """The phases that pass real power for some cycles, as when the far end closes too."""
    cycle = round(waveforms.cycle_s * waveforms.rate_hz)
    cycles = (waveforms.samples - first) // cycle
    if waveforms.voltages_v is None or cycles < SETTINGS.min_load_cycles:
        return ()
    power_w = (waveforms.voltages_v * waveforms.currents_a)[:, first : first + cycles * cycle]
    shares = power_w.reshape(3, cycles, cycle).mean(axis=2) / whole_va[:, None]
    runs = np.lib.stride_tricks.sliding_window_view(shares, SETTINGS.min_load_cycles, axis=1)
    steady_shares = np.maximum(runs.min(axis=2), -runs.max(axis=2)).max(axis=1)
    cycle_noise = noise * math.sqrt(min(cycles, SETTINGS.max_cycles))
    limit = SETTINGS.max_active_share + SETTINGS.noise_margin * cycle_noise
    return tuple(np.flatnonzero(steady_shares > limit).tolist())


def _hum_a(waveforms: Waveforms, dead_a: Floats) -> Floats:
    """What hum in the CT inputs may add to either part of a phasor, as a standard deviation.

    It is at the power frequency, so that it shows only while the line is dead.
    """
    cycle = waveforms.cycle_s * waveforms.rate_hz
    last_a = dead_a[:, -round(SETTINGS.hum_cycles * cycle) :]
    if last_a.shape[1] < max(cycle, 12):
        return np.zeros(3)
    phasors_a, _, errors_a = _fundamental(last_a, math.tau / cycle)
    return np.asarray(np.maximum(np.abs(phasors_a) - 2 * errors_a, 0.0) / math.sqrt(2))


def _second_harmonic_a(currents_a: Floats, phasors_a: Complexes, step_rad: float) -> Floats:
    """Each row's RMS second harmonic, as far as it stands above the noise."""
    turning = np.exp(1j * step_rad * np.arange(currents_a.shape[1]))
    left_a = currents_a - math.sqrt(2) * np.outer(phasors_a, turning).real
    harmonics_a, _, errors_a = _fundamental(left_a, 2 * step_rad)
    return np.asarray(np.abs(harmonics_a) - SETTINGS.noise_margin * errors_a)


def _steady_until(waveforms: Waveforms, first: int) -> int:
    """The end of the samples to measure: before the breaker opens again, or the far one closes."""
    cycle = round(waveforms.cycle_s * waveforms.rate_hz)
    cycles = min((waveforms.samples - first) // cycle, int(SETTINGS.max_cycles))
    last = min(waveforms.samples, first + round(SETTINGS.max_cycles * cycle))
    if cycles < 3 or waveforms.voltages_v is None:
        return last
    kernel = phasor_kernel(cycle, math.tau / cycle)[:, 0]
    for signals, share in ((waveforms.voltages_v, 0.8), (waveforms.currents_a, 0.3)):
        by_cycle = signals[:, first : first + cycles * cycle].reshape(3, cycles, cycle)
        sizes = np.linalg.norm(by_cycle @ kernel, axis=0)
        later, early = sizes[2:], sizes[:2]
        changed = np.flatnonzero((later < share * early.min()) | (share * later > early.max()))
        if changed.size:
            last = min(last, first + max(int(changed[0]) + 1, 2) * cycle)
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
