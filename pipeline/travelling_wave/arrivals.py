"""When the first wave of a fault reached each end of an AC line, and the place that gives."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from faultcause.pipeline.core import Floats, Waveforms
from faultcause.pipeline.travelling_wave.fronts import half_rise, peaks, rise_through, slopes
from faultcause.pipeline.travelling_wave.places import Path, Place

# Instrument transformers and their wiring pass little above 500 kHz, so faster records are
# averaged down, and fronts are smoothed over a microsecond.
_ENOUGH_RATE_HZ = 1.5e6
_SMOOTHING_S = 1e-6
_LEAST_SMOOTHING = 0.7  # in samples, below which a front cannot be placed between them
_FOOT_SHARE = 0.2  # of a front's steepness, which is as low as ripple lets it be timed
_NOISE_MARGIN = 8.0  # times the median steepness just before, which noise does not reach
# Of the steepest front in the record. Interference may never fall quiet at the lower ones.
_BURST_SHARES = (0.4, 0.12, 0.03)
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
    rate_hz: float
    onset: int  # the index at which the first front is half way up
    rise_s: float  # from there to its steepest
    front: Floats  # its steepest slope in the aerial modes, by phase
    onsets_s: tuple[float, ...]  # in `waveforms`, at each of the levels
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
            leads = lead_s(one, other)
            slack_s = 3 * (path.transit_s * path.velocity_spread + max(one.rise_s, other.rise_s))
            beyond_s = math.inf if leads is None else abs(float(np.median(leads))) - path.transit_s
            if beyond_s <= slack_s:
                pair = {path.start: one, path.end: other}
                groups.append((pair, one.strength * other.strength, beyond_s < -slack_s))
    # A breaker's waves may be far stronger than the fault's, but they start at an end.
    from_inside = max([_FAULT_SHARE, *(size for _, size, is_inside in groups if is_inside)])
    from_anywhere = max([_FAULT_SHARE, *(size for _, size, _ in groups)])
    strong = [
        pair
        for pair, size, is_inside in groups
        if size >= _FAULT_SHARE**2 * (from_inside if is_inside else from_anywhere)
    ]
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
        spread_s = math.hypot(timing_s / 2, lead * path.velocity_spread / 2, path.uneven_s)
        # Measured in travel time, every section has the same velocity.
        time_s = arrival_distance(lead, path.transit_s, 1.0)
        place = Place(path, min(max(time_s, 0.0), path.transit_s), spread_s)
        misfit_s = max(
            abs(float(np.median(times)) - place.delay_s(terminal) + place.time_s)
            for terminal, times in leads.items()
            if times is not None
        )
        found.append((place, misfit_s))
    return min(found, key=lambda pair: pair[1])


def _bursts(waveforms: Waveforms, signals: Floats, *, is_current: bool) -> list[Burst]:
    block = max(int(waveforms.rate_hz / _ENOUGH_RATE_HZ), 1)
    rate_hz, count = waveforms.rate_hz / block, signals.shape[1] // block
    signals = np.mean([signals[:, skip : count * block : block] for skip in range(block)], axis=0)
    pulses = slopes(signals, max(_SMOOTHING_S * rate_hz, _LEAST_SMOOTHING))
    aerial = pulses - pulses.mean(axis=0)
    steepness = np.sqrt(np.einsum("ij,ij->j", aerial, aerial))
    steepest = float(steepness.max())
    floor = float(np.quantile(steepness[:: max(count // 4096, 1)], 0.1))
    quiet = round(_QUIET_S * rate_hz)
    bursts: list[Burst] = []
    for start in _starts(steepness, _NOISE_MARGIN * floor, quiet):
        first = max(start - quiet, 0)
        stretch = steepness[first : start + quiet]
        top, tops = float(stretch.max()), peaks(stretch)
        noise = max(float(np.median(steepness[first : start + 1])), 1e-9 * top)
        if top < _NOISE_MARGIN * noise or not tops.size or stretch[tops].max() < top:
            continue
        heights = [max(level * top, _NOISE_MARGIN / 2 * noise) for level in _LEVELS]
        fronts = [int(tops[stretch[tops] >= height][0]) for height in heights]
        all_modes = np.linalg.norm(pulses[:, first : start + quiet], axis=0)
        feet = [first + _foot(stretch, all_modes, front) for front in fronts]
        onset = half_rise(stretch, fronts[1])
        burst = Burst(
            waveforms=waveforms,
            signals=signals,
            rate_hz=rate_hz,
            onset=first + round(onset),
            onsets_s=tuple((foot * block + (block - 1) / 2) / waveforms.rate_hz for foot in feet),
            rise_s=max(fronts[1] - onset, 1.0) / rate_hz,
            front=aerial[:, first + fronts[1]],
            strength=top / steepest,
            clarity=top / noise,
            is_current=is_current,
        )
        if all(abs(burst.onset - known.onset) > quiet for known in bursts):
            bursts.append(burst)
    strongest = sorted(bursts, key=lambda burst: -burst.strength)[:_MOST_BURSTS]
    return sorted(strongest, key=lambda burst: burst.onset)


def _starts(steepness: Floats, least: float, quiet: int) -> list[int]:
    """Where the steepness passes each share of its largest after a quiet time, highest first."""
    starts = []
    for share in _BURST_SHARES:
        loud = np.flatnonzero(steepness > max(share * float(steepness.max()), least))
        starts += loud[np.diff(loud, prepend=-quiet - 1) > quiet].tolist()
    return starts


def _foot(aerial: Floats, all_modes: Floats, front: int) -> float:
    """Where a front begins, which the line and the station shift less than its middle.

    The aerial modes find the front, since they are the fastest. Sensors couple into each other and
    that hides its start in those modes, so it is timed on all, unless noise is common to them.
    """
    level = _FOOT_SHARE * float(aerial[front])
    for steepness in (all_modes, aerial):
        if np.median(steepness[: front + 1]) < level / 3:
            return rise_through(steepness, level, front)
    return half_rise(aerial, front)
