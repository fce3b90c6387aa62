"""A fault's first wave at each end of an AC line: its time, the location and the fault type."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product

import numpy as np

from faultcause.pipeline.core import FaultType, Floats, Waveforms, frozen
from faultcause.pipeline.dsp import block_means, phasor_kernel
from faultcause.pipeline.travelling_wave.fronts import half_rise, peaks, rise_through, slopes
from faultcause.pipeline.travelling_wave.paths import WaveLocation, WavePath
from faultcause.pipeline.travelling_wave.settings import SETTINGS

_EARTH_TYPES: tuple[FaultType, ...] = ("AG", "BG", "CG")
_PHASE_TYPES: tuple[FaultType, ...] = ("BC", "CA", "AB")


@frozen(eq=False)
class WaveTrain:
    """A train of waves at one terminal, from a quiet line to its dying away."""

    waveforms: Waveforms
    signals: Floats  # the whole record segment, by phase, at `rate_hz`
    rate_hz: float
    onset: int  # the index at which the first front is half way up
    rise_s: float  # from there to its steepest
    front: Floats  # its steepest slope in the aerial modes, by phase
    onsets_s: tuple[float, ...]  # in `waveforms`, at each of the levels
    strength: float  # as a share of the steepest front in the record segment
    clarity: float  # as a multiple of the noise
    is_current: bool

    @property
    def arrival_s(self) -> float:
        return float(np.median(self.onsets_s))


def arrival_distance(lead_s: float, length_km: float, velocity_km_per_s: float) -> float:
    """Distance in km from the end that the wave reached `lead_s` sooner: x = (L − v·Δt) / 2.

    Both ends need the same clock: a microsecond between them is 150 m on an overhead line.

    Args:
        lead_s: Δt, negative if the other end was first.
        length_km: L, between the two ends.
        velocity_km_per_s: v.
    """
    return (length_km - velocity_km_per_s * lead_s) / 2


def find_bursts(waveforms: Waveforms) -> list[WaveTrain]:
    """The bursts, oldest first: in the currents, or in the voltages if only they show waves."""
    bursts = _bursts(waveforms, waveforms.currents_a, is_current=True)
    if waveforms.voltages_v is None:
        return bursts
    in_voltage = _bursts(waveforms, waveforms.voltages_v, is_current=False)
    clarity, other = (max((b.clarity for b in one), default=0.0) for one in (bursts, in_voltage))
    return (
        in_voltage
        if clarity < 5 * SETTINGS.noise_margin < other / SETTINGS.voltage_advantage
        else bursts or in_voltage
    )


def first_strong(bursts: Sequence[WaveTrain]) -> WaveTrain:
    """The first burst that is strong enough to be the fault's."""
    return next(
        (burst for burst in bursts if burst.strength >= SETTINGS.fault_burst_share), bursts[0]
    )


def lead_s(first: WaveTrain, second: WaveTrain) -> Floats | None:
    """How much sooner a burst came than another, at each level; None without both clocks.

    Whole seconds are dropped: clocks locked to one pulse may differ by zones and leap seconds.
    """
    if first.waveforms.start_ns is None or second.waveforms.start_ns is None:
        return None
    starts_s = (second.waveforms.start_ns - first.waveforms.start_ns) % 10**9 / 1e9
    leads = starts_s + np.array(second.onsets_s) - np.array(first.onsets_s)
    return np.asarray(leads - np.round(np.median(leads)))


def simultaneous(
    paths: Sequence[WavePath], bursts: Mapping[str, Sequence[WaveTrain]]
) -> dict[str, WaveTrain]:
    """The first strong bursts that, by the clocks, one wave could have caused at several ends."""
    groups = []
    for path in paths:
        for one, other in product(bursts.get(path.start, ()), bursts.get(path.end, ())):
            leads = lead_s(one, other)
            slack_s = 3 * (path.transit_s * path.velocity_spread + max(one.rise_s, other.rise_s))
            beyond_s = math.inf if leads is None else abs(float(np.median(leads))) - path.transit_s
            if beyond_s <= slack_s:
                pair = {path.start: one, path.end: other}
                groups.append((pair, one.strength * other.strength, beyond_s < -slack_s))
    # A breaker's waves may be far stronger than the fault's, but they start at an end.
    from_inside = max(
        [SETTINGS.fault_burst_share, *(size for _, size, is_inside in groups if is_inside)]
    )
    from_anywhere = max([SETTINGS.fault_burst_share, *(size for _, size, _ in groups)])
    strong = [
        pair
        for pair, size, is_inside in groups
        if size >= SETTINGS.fault_burst_share**2 * (from_inside if is_inside else from_anywhere)
    ]
    chosen = dict(strong[0]) if strong else {}
    for group in strong[1:]:
        if any(chosen.get(terminal) is burst for terminal, burst in group.items()):
            chosen = group | chosen
    return chosen


def locate_by_arrivals(
    paths: Sequence[WavePath], bursts: Mapping[str, WaveTrain]
) -> tuple[WaveLocation, float]:
    """The location that the arrival times give, and how far they are from fitting any, in seconds.

    Each pair of ends gives the point where the wave entered the path between them. On a teed line
    the fault is the one of those points that also explains the other ends' times.
    """
    found = []
    for path in paths:
        if path.start not in bursts or path.end not in bursts:
            continue
        start, end = bursts[path.start], bursts[path.end]
        leads = {terminal: lead_s(start, burst) for terminal, burst in bursts.items()}
        if (own := leads[path.end]) is None:
            continue
        lead = float(np.median(own))
        timing_s = math.hypot(start.rise_s / 2, end.rise_s / 2, float(np.ptp(own)) / 2)
        spread_s = math.hypot(timing_s / 2, lead * path.velocity_spread / 2, path.uneven_s)
        # Measured in travel time, every segment has the same velocity.
        time_s = arrival_distance(lead, path.transit_s, 1.0)
        location = WaveLocation(path, min(max(time_s, 0.0), path.transit_s), spread_s)
        misfit_s = max(
            abs(float(np.median(times)) - location.delay_s(terminal) + location.time_s)
            for terminal, times in leads.items()
            if times is not None
        )
        found.append((location, misfit_s))
    return min(found, key=lambda pair: pair[1])


def _bursts(waveforms: Waveforms, signals: Floats, *, is_current: bool) -> list[WaveTrain]:
    block = max(int(waveforms.rate_hz / SETTINGS.ac_max_rate_hz), 1)
    rate_hz, count = waveforms.rate_hz / block, signals.shape[1] // block
    signals = block_means(signals, block)
    pulses = slopes(
        signals, max(SETTINGS.front_smoothing_s * rate_hz, SETTINGS.min_smoothing_samples)
    )
    aerial = pulses - pulses.mean(axis=0)
    steepness = np.sqrt(np.einsum("ij,ij->j", aerial, aerial))
    steepest = float(steepness.max())
    floor = float(np.quantile(steepness[:: max(count // 4096, 1)], 0.1))
    quiet = round(SETTINGS.quiet_s * rate_hz)
    bursts: list[WaveTrain] = []
    for start in _starts(steepness, SETTINGS.noise_margin * floor, quiet):
        first = max(start - quiet, 0)
        window = steepness[first : start + quiet]
        top, tops = float(window.max()), peaks(window)
        noise = max(float(np.median(steepness[first : start + 1])), 1e-9 * top)
        if top < SETTINGS.noise_margin * noise or not tops.size or window[tops].max() < top:
            continue
        heights = [
            max(level * top, SETTINGS.noise_margin / 2 * noise) for level in SETTINGS.onset_levels
        ]
        fronts = [int(tops[window[tops] >= height][0]) for height in heights]
        all_modes = np.linalg.norm(pulses[:, first : start + quiet], axis=0)
        feet = [first + _foot(window, all_modes, front) for front in fronts]
        onset = half_rise(window, fronts[1])
        burst = WaveTrain(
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
    strongest = sorted(bursts, key=lambda burst: -burst.strength)[: SETTINGS.max_bursts]
    return sorted(strongest, key=lambda burst: burst.onset)


def _starts(steepness: Floats, least: float, quiet: int) -> list[int]:
    """Where the steepness passes each share of its largest after a quiet time, highest first."""
    starts = []
    for share in SETTINGS.burst_shares:
        loud = np.flatnonzero(steepness > max(share * float(steepness.max()), least))
        starts += loud[np.diff(loud, prepend=-quiet - 1) > quiet].tolist()
    return starts


def _foot(aerial: Floats, all_modes: Floats, front: int) -> float:
    """Where a front begins, which the line and the station shift less than its middle.

    The aerial modes find the front, since they are the fastest. Sensors couple into each other and
    that hides its start in those modes, so it is timed on all, unless noise is common to them.
    """
    level = SETTINGS.foot_share * float(aerial[front])
    for steepness in (all_modes, aerial):
        if np.median(steepness[: front + 1]) < level / 3:
            return rise_through(steepness, level, front)
    return half_rise(aerial, front)


def wave_fault_type(bursts: Iterable[WaveTrain]) -> FaultType | None:
    """One phase to earth or two phases, where every end shows the same; else None.

    A fault from one phase to earth moves the other two alike, and one between two phases leaves
    the third still. Other faults make no fixed pattern, so they are not told from a doubtful one.
    """
    types = {_pattern(burst) for burst in bursts}
    return types.pop() if len(types) == 1 else None


def _pattern(burst: WaveTrain) -> FaultType | None:
    shortest, longest = (round(time_s * burst.rate_hz) for time_s in SETTINGS.pattern_window_s)
    lead_in = round(10 * burst.rise_s * burst.rate_hz)
    before = burst.signals[:, : max(burst.onset - lead_in, 0)][:, -longest:]
    after = burst.signals[:, burst.onset : burst.onset + longest]
    if len(after) != 3 or after.shape[1] < shortest or before.shape[1] < shortest // 4:
        return None
    # The load goes on under the waves, so its sine is fitted before them and taken away.
    step_rad = 2 * np.pi * burst.waveforms.frequency_hz / burst.rate_hz
    load = before @ phasor_kernel(before.shape[1], step_rad)
    angle = step_rad * (before.shape[1] + lead_in + np.arange(after.shape[1]))
    waves = after - np.sqrt(2) * (load * np.exp(1j * angle)).real
    sizes = np.linalg.norm(waves, axis=1)
    silent = SETTINGS.silent_mode_share * sizes.max()
    has_earth = np.linalg.norm(waves.sum(axis=0)) > 2 * silent
    for phase in range(3):
        others_differ = np.linalg.norm(waves[phase - 1] - waves[phase - 2])
        if has_earth and others_differ < silent and phase == np.argmax(sizes):
            return _EARTH_TYPES[phase]
        if not has_earth and sizes[phase] < silent:
            return _PHASE_TYPES[phase]
    return None
