"""When the first wave of a fault reached each end of an AC line, and the place that gives."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from faultcause.pipeline._arrays import Floats
from faultcause.pipeline._waveforms import Waveforms
from faultcause.pipeline._waves.fronts import half_rise, peaks, slopes
from faultcause.pipeline._waves.places import Path, Place

# Instrument transformers and their wiring pass little above 500 kHz, so faster records are
# averaged down, and fronts are smoothed over a microsecond.
_ENOUGH_RATE_HZ = 1.5e6
_SMOOTHING_S = 1e-6
_NOISE_MARGIN = 8.0  # times the median steepness just before, which noise does not reach
_LEAST_BURST_SHARE = 0.03  # of the steepest front in the record
_QUIET_S = 300e-6  # between two bursts; a substation rings for less than this
_MOST_BURSTS = 12
# A flashover may follow a weak precursor, so a burst is timed at the first front that reaches each
# of these shares of its steepest. They agree unless the onset is in doubt.
_LEVELS = (0.1, 0.25, 0.5)
# A burst this much weaker than another is a discharge or a distant stroke, not the fault.
_FAULT_SHARE = 0.2
_VOLTAGE_ADVANTAGE = 10.0  # in clarity, before voltages are preferred: most pass fronts badly


@dataclass(frozen=True, eq=False)
class Burst:
    """A train of waves at one terminal, from a quiet line to its dying away."""

    waveforms: Waveforms
    signals: Floats  # the whole stretch, by phase, at `rate_hz`
    pulses: Floats  # the slopes of their aerial modes, which travel fastest and spread least
    rate_hz: float
    onset: int  # the index at which the first front is half way up
    onsets_s: tuple[float, ...]  # in `waveforms`, at each of the levels
    rise_s: float
    strength: float  # as a share of the steepest front in the stretch
    clarity: float  # as a multiple of the noise
    is_current: bool

    @property
    def arrival_s(self) -> float:
        return float(np.median(self.onsets_s))


def arrival_distance(lead_s: float, length_km: float, velocity_km_per_s: float) -> float:
    """Distance in km from the end that the wave reached `lead_s` sooner: x = (L − v·Δt) / 2.

    Both ends need the same clock: a microsecond between them is 150 m on an overhead line.
    """
    return (length_km - velocity_km_per_s * lead_s) / 2


def find_bursts(waveforms: Waveforms) -> list[Burst]:
    """The bursts in a stretch, oldest first: in its currents, unless a transformer stills them."""
    bursts = _bursts(waveforms, waveforms.currents_a, is_current=True)
    if waveforms.voltages_v is None:
        return bursts
    in_voltage = _bursts(waveforms, waveforms.voltages_v, is_current=False)
    clarity, rival = (max((b.clarity for b in one), default=0.0) for one in (bursts, in_voltage))
    return (
        in_voltage
        if clarity < 5 * _NOISE_MARGIN < rival / _VOLTAGE_ADVANTAGE
        else bursts or in_voltage
    )


def first_strong(bursts: Sequence[Burst]) -> Burst:
    """The first burst that is strong enough to be the fault's."""
    return next((burst for burst in bursts if burst.strength >= _FAULT_SHARE), bursts[0])


def lead_s(first: Burst, second: Burst) -> Floats | None:
    """How much sooner a burst came than another, at each level; None without both clocks.

    Whole seconds are dropped: clocks locked to one pulse may differ by zones and leap seconds.
    """
    if first.waveforms.start_ns is None or second.waveforms.start_ns is None:
        return None
    starts_s = (second.waveforms.start_ns - first.waveforms.start_ns) % 10**9 / 1e9
    leads = starts_s + np.array(second.onsets_s) - np.array(first.onsets_s)
    return np.asarray(leads - np.round(np.median(leads)))


def simultaneous(
    every_path: Sequence[Path], bursts: Mapping[str, Sequence[Burst]]
) -> dict[str, Burst]:
    """The first strong bursts that, by the clocks, one wave could have caused at several ends."""
    groups = []
    for path in every_path:
        for one, other in product(bursts.get(path.start, ()), bursts.get(path.end, ())):
            if _within_transit(path, one, other):
                groups.append({path.start: one, path.end: other})
    if not groups:
        return {}
    strengths = [math.prod(burst.strength for burst in group.values()) for group in groups]
    least = _FAULT_SHARE**2 * max(*strengths, _FAULT_SHARE)
    strong = [group for group, strength in zip(groups, strengths, strict=True) if strength >= least]
    chosen = dict(strong[0]) if strong else {}
    for group in strong[1:]:
        if any(chosen.get(terminal) is burst for terminal, burst in group.items()):
            chosen = group | chosen
    return chosen


def place_by_arrivals(
    every_path: Sequence[Path], bursts: Mapping[str, Burst]
) -> tuple[Place, float]:
    """The place that the arrival times give, and how far they are from fitting any, in seconds.

    Each pair of ends gives the point where the wave entered the path between them. On a teed line
    the fault is the one of those points that also explains the other ends' times.
    """
    found = []
    for path in every_path:
        if path.start not in bursts or path.end not in bursts:
            continue
        start, end = bursts[path.start], bursts[path.end]
        leads = {terminal: lead_s(start, burst) for terminal, burst in bursts.items()}
        if (own := leads[path.end]) is None:
            continue
        lead = float(np.median(own))
        timing_s = math.hypot(start.rise_s / 2, end.rise_s / 2, float(np.ptp(own)) / 2)
        spread_s = math.hypot(timing_s, lead * path.velocity_spread) / 2
        place = Place(path, min(max((path.transit_s - lead) / 2, 0.0), path.transit_s), spread_s)
        misfit_s = max(
            abs(float(np.median(times)) - place.delay_s(terminal) + place.time_s)
            for terminal, times in leads.items()
            if times is not None
        )
        found.append((place, misfit_s))
    return min(found, key=lambda pair: pair[1])


def _within_transit(path: Path, one: Burst, other: Burst) -> bool:
    leads = lead_s(one, other)
    slack_s = 3 * (path.transit_s * path.velocity_spread + max(one.rise_s, other.rise_s))
    return leads is not None and abs(float(np.median(leads))) <= path.transit_s + slack_s


def _bursts(waveforms: Waveforms, signals: Floats, *, is_current: bool) -> list[Burst]:
    block = max(int(waveforms.rate_hz / _ENOUGH_RATE_HZ), 1)
    rate_hz = waveforms.rate_hz / block
    count = signals.shape[1] // block
    signals = sum(signals[:, skip : count * block : block] for skip in range(block)) / np.float64(
        block
    )
    aerial = signals - signals.mean(axis=0) if len(signals) > 1 else signals
    pulses = slopes(aerial, max(_SMOOTHING_S * rate_hz, 0.7))
    steepness = np.sqrt(np.einsum("ij,ij->j", pulses, pulses))
    steepest = float(steepness.max())
    quiet = round(_QUIET_S * rate_hz)
    floor = float(np.quantile(steepness[:: max(count // 4096, 1)], 0.1))
    loud = np.flatnonzero(steepness > max(_LEAST_BURST_SHARE * steepest, _NOISE_MARGIN * floor))
    bursts = []
    for start in loud[np.diff(loud, prepend=-quiet - 1) > quiet].tolist():
        first = max(start - quiet, 0)
        stretch = steepness[first : start + quiet]
        top = float(stretch.max())
        noise = float(np.median(stretch[: start - first + 1]))
        tops = peaks(stretch)
        if top < _NOISE_MARGIN * noise or not tops.size or stretch[tops].max() < top:
            continue
        least = _NOISE_MARGIN / 2 * noise
        fronts = [int(tops[stretch[tops] >= max(level * top, least)][0]) for level in _LEVELS]
        onsets = [first + half_rise(stretch, front) for front in fronts]
        onsets_s = tuple((onset * block + (block - 1) / 2) / waveforms.rate_hz for onset in onsets)
        rise_s = max(first + fronts[1] - onsets[1], 1.0) / rate_hz
        clarity = top / max(noise, 1e-9 * top)
        bursts.append(
            Burst(
                waveforms,
                signals,
                pulses,
                rate_hz,
                round(onsets[1]),
                onsets_s,
                rise_s,
                top / steepest,
                clarity,
                is_current,
            )
        )
    weakest = sorted((burst.strength for burst in bursts), reverse=True)[:_MOST_BURSTS]
    return [burst for burst in bursts if burst.strength >= weakest[-1]]
