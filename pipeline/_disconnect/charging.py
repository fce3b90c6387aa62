"""How much of the line each phase charges, from the steady current after closing."""

import math
from dataclasses import dataclass

import numpy as np

from faultcause.pipeline._arrays import Complexes, Floats
from faultcause.pipeline._disconnect.carry import Cut, Way, by_phase
from faultcause.pipeline._line import Line
from faultcause.pipeline._velocity import capacitance_spread
from faultcause.pipeline._waveforms import Waveforms

_SETTLING_CYCLES = 0.6  # after the first pole: the others close, and the worst ringing passes
_LEAST_CYCLES = 1.2
_MOST_CYCLES = 10.0
_LIVE_SHARE = 0.5  # of the nominal voltage
# A reactor switched on away from the voltage's peak keeps a DC offset of up to its own peak
# current. All three poles are seldom so near the peak that none keeps this share of it.
_REACTOR_OFFSET_SHARE = 0.1
_LEAST_REACTOR_VAR = 2e6  # nobody compensates a line that charges with less

_INSTRUMENT_SPREAD = 0.015  # ratio errors of a CT and a VT at a small part of rated current
_PHASE_SPREAD = 0.03  # between the phases of a whole line: instruments, and no transposition
# How many standard deviations short a phase must be. Line data are bounded by their stated
# uncertainty, which is 1.645 of them; noise has no bound.
DATA_MARGIN = 2.1
NOISE_MARGIN = 4.0


@dataclass(frozen=True, eq=False)
class Charging:
    """The steady state after closing. Shares are of what the whole line would draw, by phase."""

    voltages_v: Complexes
    shares: Floats  # of the current that leads the voltage by a quarter cycle
    active_shares: Floats  # of the current in phase with it
    noise: float  # a standard deviation of a share
    whole_a: Complexes
    omega: float
    has_reactor: bool  # which hides part of the charging current


def steady_state(waveforms: Waveforms, closing_s: float, way: Way) -> Charging | None:
    """The charging current against the whole line's; None if the line is not live long enough."""
    if waveforms.voltages_v is None:
        return None
    first = waveforms.index(closing_s + _SETTLING_CYCLES * waveforms.cycle_s)
    last = _live_until(waveforms, first)
    if last - first < max(_LEAST_CYCLES * waveforms.cycle_s * waveforms.rate_hz, 12):
        return None
    omega = math.tau * waveforms.frequency_hz
    signals = np.concatenate([waveforms.voltages_v, waveforms.currents_a])[:, first:last]
    phasors, levels, errors = _fundamental(signals, omega / waveforms.rate_hz)
    voltages_v, currents_a = phasors[:3], phasors[3:]
    whole_a = _drawn(way, np.array([way.length_km]), omega, voltages_v)[0]
    if not np.all(whole_a):
        return None
    ratios = currents_a / whole_a
    noise = float(np.max(errors[3:] / np.abs(whole_a)))

    dead = waveforms.currents_a[:, : waveforms.index(closing_s - 0.15 * waveforms.cycle_s)]
    offsets_a = levels[3:] - (dead.mean(axis=1) if dead.size else 0.0)
    offset = float(np.max(np.abs(offsets_a) / np.abs(whole_a))) / math.sqrt(2)
    missing = max(1 - float(ratios.real.min()), 0.2)
    has_reactor = (
        float(np.abs(voltages_v * whole_a).sum()) > _LEAST_REACTOR_VAR
        and offset > _REACTOR_OFFSET_SHARE * missing
    )
    return Charging(voltages_v, ratios.real, -ratios.imag, noise, whole_a, omega, has_reactor)


def is_dead(charging: Charging, line: Line) -> bool:
    """Whether a fault holds some phase's voltage down."""
    return bool(np.abs(charging.voltages_v).min() < _LIVE_SHARE * line.nominal_kv * 1e3 / 3**0.5)


def share_spread(line: Line) -> float:
    """A standard deviation of the whole line's charging current, as a share of it."""
    spreads = [capacitance_spread(line, segment) for segment in line.segments]
    weights = [segment.length_km * segment.positive.c_nf_per_km for segment in line.segments]
    return math.hypot(float(np.average(spreads, weights=weights)), _INSTRUMENT_SPREAD)


def share_at(charging: Charging, way: Way, distances_km: Floats, phases: tuple[int, ...]) -> Floats:
    """The share that phases would draw if they ended at each distance."""
    drawn_a = _drawn(way, distances_km, charging.omega, charging.voltages_v)
    return np.asarray((drawn_a / charging.whole_a).real[:, list(phases)].mean(axis=1))


def short_phases(charging: Charging, line: Line) -> tuple[tuple[int, ...], float, float] | None:
    """The phases that clearly charge too little, the share they charge, and its spread.

    Where some phases are whole they measure the line's capacitance, and its data drop out.
    """
    shares, noise = charging.shares, charging.noise
    order = np.argsort(shares).tolist()
    least, middle, most = shares[order].tolist()
    if _is_short(
        least / most if most > 0 else 1.0, _PHASE_SPREAD * 1.3, noise * 2**0.5 / max(most, 1e-9)
    ):
        count = 2 if middle < (least + most) / 2 else 1
        short, whole = shares[order[:count]].mean(), shares[order[count:]].mean()
        if not _is_short(most / (1 - count * _coupling(line)), share_spread(line), noise):
            # A whole phase loses the part of its current that it owed to the dead ones.
            coupling, ratio = count * _coupling(line), max(float(short / whole), 0.0)
            share = (1 - coupling) * ratio / (1 - coupling * ratio)
            spread = math.hypot(min(_PHASE_SPREAD, share_spread(line)) * share, noise / whole)
            return tuple(sorted(order[:count])), share, spread
    share, noise = max(float(shares.mean()), 0.0), noise / 3**0.5
    if _is_short(share, share_spread(line), noise):
        return (0, 1, 2), share, math.hypot(share_spread(line) * share, noise, (most - least) / 2)
    return None


def cut_by_charging(
    charging: Charging, way: Way, phases: tuple[int, ...], share: float, spread: float
) -> Cut | None:
    """Where on a way phases end that charge a share of the line; None if not on this way."""
    # A side branch joins the charge at once, so each node is taken from both sides.
    distances_km = np.unique(
        [*np.linspace(0, way.length_km, 33), *way.nodes_km, *way.nodes_km + 1e-6]
    )
    curve = np.maximum.accumulate(share_at(charging, way, distances_km, phases))
    low_km, distance_km, high_km = np.interp(share + spread * np.arange(-1, 2), curve, distances_km)
    if high_km - low_km < 1e-5 and distance_km > 1e-5:
        return None
    return Cut(way, float(distance_km), float(high_km - low_km) / 2, phases)


def _is_short(share: float, data_spread: float, noise: float) -> bool:
    return 1 - share > math.hypot(1 - math.exp(-DATA_MARGIN * data_spread), NOISE_MARGIN * noise)


def _coupling(line: Line) -> float:
    """The share of a phase's charging current that flows to one of the other two."""
    positive = sum(one.length_km * one.positive.c_nf_per_km for one in line.segments)
    zero = sum(one.length_km * one.zero.c_nf_per_km for one in line.segments)
    return max(positive - zero, 0.0) / (6 * positive)


def _drawn(way: Way, distances_km: Floats, omega: float, voltages_v: Complexes) -> Complexes:
    """The currents, by distance and phase, into a line that is open at each distance."""
    of_current, of_voltage, _ = way.terms(distances_km, np.array([omega]))
    return by_phase(of_voltage / of_current, voltages_v[:, None])[..., 0]


def _live_until(waveforms: Waveforms, first: int) -> int:
    """The end of the samples to measure: before the breaker opens again, if it does."""
    cycle = round(waveforms.cycle_s * waveforms.rate_hz)
    cycles = min((waveforms.samples - first) // cycle, int(_MOST_CYCLES))
    last = min(waveforms.samples, first + round(_MOST_CYCLES * cycle))
    if cycles < 3 or waveforms.voltages_v is None:
        return last
    turns = np.exp(-2j * np.pi * np.arange(cycle) / cycle)
    for signals, share in ((waveforms.voltages_v, 0.8), (waveforms.currents_a, 0.3)):
        by_cycle = signals[:, first : first + cycles * cycle].reshape(3, cycles, cycle)
        sizes = np.linalg.norm(by_cycle @ turns, axis=0)
        fallen = np.flatnonzero(sizes[2:] < share * sizes[:2].min())
        if fallen.size:
            last = min(last, first + max(int(fallen[0]) + 1, 2) * cycle)
    return last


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
