"""Locate a fault on a DC line or network from whichever of its ends were recorded."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from faultcause.pipeline.core import (
    Z_90,
    Line,
    Placement,
    ReflectionLags,
    Resistance,
    Waveforms,
    branches,
    data_spread,
    frozen,
    leg,
    route,
)
from faultcause.pipeline.travelling_wave.dc_methods import (
    DcTerminal,
    disturbance,
    measure_terminal,
    reflection_resistance,
    zone_test,
)
from faultcause.pipeline.travelling_wave.dc_segments import (
    SegmentWaves,
    match_voltages,
    segment_waves,
)
from faultcause.pipeline.travelling_wave.paths import (
    NEEDS_LINE,
    CandidateLocation,
    Reflection,
    WaveFinding,
    WaveLocation,
    WavePath,
    best_first,
    best_reflection,
    describe,
    estimate,
    external,
    fit_location,
    location_on,
    locations_at,
    node_times_s,
    reach_s,
    to_location,
    wave_paths,
)
from faultcause.pipeline.travelling_wave.settings import SETTINGS

_CORRELATION = "wave-correlation"
_VOLTAGE_MATCH = "wave-voltage-match"

_Sides = Mapping[tuple[str, str], SegmentWaves]  # by the nodes that they look from and to


def locate_dc(waveforms: Sequence[Waveforms], line: Line | None) -> WaveFinding | None:
    """The first fault in the records of a DC line, or None if they show none.

    Args:
        waveforms: The pole's voltage and current at any of the terminals.
        line: The line; without it the fault is timed but not located.
    """
    usable = [one for one in waveforms if one.samples >= SETTINGS.dc_min_samples]
    if line is None:
        return _unlocated(usable, NEEDS_LINE)
    ends: dict[str, DcTerminal] = {}
    for one in usable:
        if one.voltages_v is not None and one.terminal in set(line.terminals) - set(ends):
            surge_ohm = branches(line, one.terminal)[0].positive.surge_ohm
            if end := measure_terminal(one, one.voltages_v[0], surge_ohm, line.nominal_kv * 1e3):
                ends[one.terminal] = end
    if not ends:
        currents_only = [one for one in usable if one.voltages_v is None]
        return _unlocated(currents_only, "Waves on a DC line need its voltage to give a distance.")
    arrivals_s = {end.waveforms: end.arrival_s for end in ends.values()}
    placement, reflections_s = _locate(line, ends)
    return WaveFinding(placement, "DC", arrivals_s, _transit_factor(line, ends), reflections_s)


def _transit_factor(line: Line, ends: Mapping[str, DcTerminal]) -> float | None:
    """Both ends' round trips to the fault over the line's, if each is unmistakably the fault's."""
    if len(line.segments) > 1 or [end.direction for end in ends.values()] != ["forward"] * 2:
        return None
    transit_s = wave_paths(line)[0].transit_s
    longest_s, lags_s = SETTINGS.transit_search * transit_s, []
    for side in segment_waves(line, ends, longest_s).values():
        found = side.fault_reflections(longest_s)
        # A reflection of a weak fault can be lost, and a later one be taken for it.
        if (
            not found
            or found[0].weight < SETTINGS.exact_weight
            or side.height < SETTINGS.convincing_weight
        ):
            return None
        lags_s.append(found[0].lag_s)
    return sum(lags_s) / (2 * transit_s)


def _unlocated(waveforms: Sequence[Waveforms], reason: str) -> WaveFinding | None:
    arrivals_s = {}
    for one in waveforms:
        signal = one.currents_a if one.voltages_v is None else one.voltages_v
        if (onset := disturbance(signal, float(abs(signal).max()), one.rate_hz)) is not None:
            arrivals_s[one] = onset / one.rate_hz
    return WaveFinding(Placement(warnings=(reason,)), "DC", arrivals_s) if arrivals_s else None


def _locate(line: Line, ends: Mapping[str, DcTerminal]) -> tuple[Placement, ReflectionLags]:
    paths = wave_paths(line)
    behind = [terminal for terminal, end in ends.items() if end.direction == "reverse"]
    if len(behind) == 1:
        note = f"The first wave came from behind {behind[0]}, not from the line."
        return Placement(external(line, "wave-direction"), warnings=(note,)), {}
    if behind:
        note = f"The ends conflict: the first wave came from behind both {' and '.join(behind)}."
        return Placement(warnings=(f"{note} Check the polarity of their channels.",)), {}

    longest_s = max(2 * path.transit_s * (1 + 3 * path.velocity_spread) for path in paths)
    sides = segment_waves(line, ends, 1.5 * longest_s)
    received = {terminal: _terminal_reflections(paths, sides, terminal) for terminal in ends}
    alternatives: list[WaveLocation] = []
    warnings = []
    if matched := _matched(paths, sides):
        best, method = replace(_rate_location(matched, received), location=matched), _VOLTAGE_MATCH
    elif found := _find_candidates(paths, received):
        best, method = found[0], _CORRELATION
        least = SETTINGS.dc_alternative_share * best.support
        alternatives = [one.location for one in found[1:] if one.support >= least]
        warnings = [
            f"The reflections also fit a fault {describe(other)}." for other in alternatives
        ]
        for terminal, reflection in best.reflections.items():
            if reflection.lag_s < SETTINGS.blind_fronts * received[terminal].front_s:
                alternatives += locations_at(paths, terminal, 0.0)
        for terminal, other in _conflicting_locations(best, paths, received).items():
            outvoted = len(best.reflections) > 1
            outcome = "it was left out" if outvoted else "the interval covers both"
            claim = f"{terminal} alone puts the fault {describe(other)}"
            warnings.append(f"The ends conflict: {claim}, so {outcome}.")
            alternatives += [] if outvoted else [other]
    else:
        return _without_reflection(paths, ends), {}

    where = to_location(method, best.location, alternatives)
    by_method = {method: best.location} | {
        f"{_CORRELATION} ({terminal})": fit_location(best.location, {terminal: reflection})
        for terminal, reflection in best.reflections.items()
        if len(ends) > 1
    }
    estimates = tuple(estimate(name, one, where.terminal) for name, one in by_method.items())
    resistance = None if alternatives else _resistance(best.location, sides, len(ends))
    lags_s = {(terminal, terminal): one.lag_s for terminal, one in best.reflections.items()}
    return Placement(where, estimates, resistance, warnings=tuple(warnings)), lags_s


def _matched(paths: Sequence[WavePath], sides: _Sides) -> WaveLocation | None:
    """The location, on any segment seen from both sides, where they agree best on the voltage."""
    found = []
    for segment in paths[0].line.segments:
        nodes = segment.start, segment.end
        one, other = sides.get(nodes), sides.get(nodes[::-1])
        if one and other and (match := match_voltages(one, other)):
            found.append((match, segment))
    if not found:
        return None
    match, segment = min(found, key=lambda pair: pair[0])
    return replace(location_on(paths, segment, match.share), spread_s=match.spread_s)


def _without_reflection(paths: Sequence[WavePath], ends: Mapping[str, DcTerminal]) -> Placement:
    """With no reflection, the directions or the zone test may still show an external fault."""
    line = paths[0].line
    if len(ends) == len(line.terminals):
        return Placement(
            warnings=("The fault is on the line, but no reflection gives its distance.",)
        )
    for terminal, end in ends.items():
        rate_hz, first = end.waveforms.rate_hz, end.waveforms.index(end.arrival_s)
        reach = math.ceil(reach_s(paths, terminal) * rate_hz)
        forward_v, backward_v = end.waves_v[:, first : first + SETTINGS.zone_round_trips * reach]
        is_long = len(forward_v) == SETTINGS.zone_round_trips * reach >= SETTINGS.dc_min_samples
        # The test falls short on a resistive fault, so it needs a slow front to back it.
        is_slow = end.front_s * rate_hz > SETTINGS.slow_front_samples
        if is_long and is_slow and not zone_test(forward_v, backward_v, reach):
            note = "The first wave was slow, and the zone test puts the fault beyond the line."
            return Placement(external(line, "wave-zone"), warnings=(note,))
    note = (
        "No reflection gives the fault's distance: it may be beyond the line, or the record too "
        "short or "
        "too slow. The records of every end together would tell."
    )
    return Placement(warnings=(note,))


def _resistance(location: WaveLocation, sides: _Sides, ends: int) -> Resistance | None:
    """From the height of the first wave on the faulted segment, if no reflection overlaps it."""
    line = location.path.line
    segment, share = location.on_segment()
    ends_away = [(share, segment.start, segment.end), (1 - share, segment.end, segment.start)]
    for away, start, end in sorted(ends_away):
        side = sides.get((start, end))
        if side and min(share, 1 - share) * side.round_trip_s * side.rate_hz > 2 * side.half_width:
            height = max(side.height * math.exp(away * side.loss), 1e-6)
            margin = 1 + Z_90 * math.hypot(SETTINGS.height_spread, data_spread(line))
            low, value, high = (
                reflection_resistance(height * factor, segment.positive.surge_ohm)
                for factor in (margin, 1.0, 1 / margin)
            )
            return Resistance(value, low, high, all_ends=ends == len(line.terminals))
    return None


@frozen()
class _TerminalReflections:
    """The reflections at one terminal that may be the fault's."""

    reflections: Sequence[Reflection]
    front_s: float


def _terminal_reflections(
    paths: Sequence[WavePath], sides: _Sides, terminal: str
) -> _TerminalReflections:
    """A terminal's reflections, propagated past each joint that has a healthy segment before it."""
    line = paths[0].line
    passed_s = 0.0
    for segment in leg(line, terminal):
        side = sides[segment.start, segment.end]
        is_healthy = _is_healthy(side)
        if not is_healthy or segment.end == leg(line, terminal)[-1].end:
            break
        passed_s += side.round_trip_s
    front_s = side.half_width / side.rate_hz
    spread = max(path.velocity_spread for path in paths)
    longest_s = reach_s(paths, terminal) * (1 + 3 * spread) - passed_s
    if abs(side.joint_reflection) > SETTINGS.opaque_joint_reflection:
        longest_s = 0.0 if is_healthy else side.round_trip_s + side.slack_s
    if side.is_slow and front_s > SETTINGS.slow_front_share * longest_s:
        longest_s = 0.0
    joints_s = [
        2 * float(time_s)
        for other in line.terminals
        for time_s in node_times_s(line, route(line, terminal, other))[1:-1]
        if any(one.joint_reflection for one in sides.values())
    ]
    reflections = [replace(e, lag_s=e.lag_s + passed_s) for e in side.fault_reflections(longest_s)]
    apart = [
        reflection
        for reflection in reflections
        if all(abs(reflection.lag_s - lag_s) > front_s / 2 + spread * lag_s for lag_s in joints_s)
    ]
    return _TerminalReflections(apart, front_s)


def _is_healthy(side: SegmentWaves) -> bool:
    """Whether the far joint's reflection is whole; a fault would let only (1 − k)² through."""
    share = side.from_joint()[1]
    if side.height > SETTINGS.max_height:
        return share > SETTINGS.convincing_weight / 2
    before_joint = side.fault_reflections(side.round_trip_s - side.slack_s)
    has_fault = any(reflection.weight > SETTINGS.exact_weight for reflection in before_joint)
    return share > (1 + (1 - side.height) ** 2) / 2 and not has_fault


def _rate_location(
    location: WaveLocation, received: Mapping[str, _TerminalReflections]
) -> CandidateLocation:
    """How far the ends support a location, and the location moved to fit those that do."""
    agreeing, total = {}, 0.0
    for terminal, one in received.items():
        slack_s = 2 * location.path.transit_s * location.path.velocity_spread + one.front_s / 8
        lag_s = 2 * location.delay_s(terminal)
        support, reflection = best_reflection(one.reflections, lag_s, slack_s)
        if reflection:
            agreeing[terminal] = reflection
            total += support
    return CandidateLocation.fitted(location, agreeing, total)


def _find_candidates(
    paths: Sequence[WavePath], received: Mapping[str, _TerminalReflections]
) -> list[CandidateLocation]:
    """Every location that some reflection points to convincingly, the best supported first."""
    found = [
        _rate_location(location, received)
        for terminal, one in received.items()
        for reflection in one.reflections
        for location in locations_at(
            paths, terminal, min(reflection.lag_s, reach_s(paths, terminal)) / 2
        )
    ]
    front_s = max(one.front_s for one in received.values())
    found = [one for one in found if one.support >= SETTINGS.convincing_weight] or [
        # Half way, the far end's reflection arrives with the fault's and cancels part of it.
        replace(one, location=one.location.widened(front_s / 4))
        for one in found
        if abs(2 * one.location.time_s - one.location.path.transit_s) < front_s
    ]
    return best_first(found, front_s / 2)


def _conflicting_locations(
    best: CandidateLocation, paths: Sequence[WavePath], received: Mapping[str, _TerminalReflections]
) -> dict[str, WaveLocation]:
    """Where each end that does not support the best location would put the fault itself."""
    others = {}
    for terminal, one in received.items():
        too_close = best.location.delay_s(terminal) < one.front_s
        own = _find_candidates(paths, {terminal: one})
        if own and terminal not in best.reflections and not too_close:
            others[terminal] = own[0].location
    return others
