"""Locate a fault on an AC line from travelling-wave records, which may hold only currents."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from faultcause.pipeline.core import (
    Line,
    Location,
    Placement,
    ReflectionLags,
    Waveforms,
    data_spread,
    frozen,
)
from faultcause.pipeline.travelling_wave.ac_arrivals import (
    WaveTrain,
    find_bursts,
    first_strong,
    locate_by_arrivals,
    simultaneous,
    wave_fault_type,
)
from faultcause.pipeline.travelling_wave.ac_reflections import (
    ambiguous_locations,
    find_candidates,
    find_reflections,
    fitting_lags_s,
    has_joints,
    is_confirmed,
    rate_location,
    transit_factor,
)
from faultcause.pipeline.travelling_wave.paths import (
    NEEDS_LINE,
    CandidateLocation,
    Reflection,
    WaveFinding,
    WaveLocation,
    WavePath,
    describe,
    estimate,
    external,
    to_location,
    wave_paths,
)
from faultcause.pipeline.travelling_wave.settings import SETTINGS

_ARRIVALS = "wave-arrivals"
_REFLECTIONS = "wave-reflections"

_Answer = tuple[Placement, WaveLocation | None]  # the result, and its location in travel time


@frozen()
class _Result:
    method: str
    location: WaveLocation
    alternatives: tuple[WaveLocation, ...] = ()
    warnings: tuple[str, ...] = ()
    support: float = 0.0  # of the reflections


def locate_ac(
    waveforms: Sequence[Waveforms], line: Line | None, hint: Location | None = None
) -> WaveFinding | None:
    """The first fault in travelling-wave records, or None if they hold no wave.

    Args:
        waveforms: Fast records of any of the terminals, at any scale.
        line: The line; without it the fault is timed but not located.
        hint: The location from phasors, which chooses among reflections and checks the clocks.
    """
    hint = hint if line and hint and hint.terminal in line.terminals else None
    bursts: dict[str, list[WaveTrain]] = {}
    for one in waveforms:
        if one.samples >= SETTINGS.ac_min_samples and (found := find_bursts(one)):
            bursts.setdefault(one.terminal, []).extend(found)
    if not bursts:
        return None
    chosen = {terminal: first_strong(found) for terminal, found in bursts.items()}
    factor = None
    reflections_s: ReflectionLags = {}
    if line is None or not set(bursts) <= set(line.terminals):
        placement = Placement(warnings=(NEEDS_LINE,))
    else:
        paths = wave_paths(line)
        timed = simultaneous(paths, bursts)
        chosen |= timed
        if len(chosen) == len(line.terminals) == 2 and not has_joints(line):
            factor = transit_factor(paths[0], chosen)
        longest_s = 2.1 * max(path.transit_s for path in paths)
        reflections = {end: find_reflections(burst, longest_s) for end, burst in chosen.items()}
        placement, location = _locate(paths, reflections, timed, hint)
        reflections_s = fitting_lags_s(location, reflections) if location else {}
    arrivals_s = {burst.waveforms: burst.arrival_s for burst in chosen.values()}
    fault_type = wave_fault_type(chosen.values())
    return WaveFinding(placement, fault_type, arrivals_s, factor, reflections_s)


def _locate(
    paths: Sequence[WavePath],
    reflections: Mapping[str, Sequence[Reflection]],
    timed: Mapping[str, WaveTrain],
    hint: Location | None,
) -> _Answer:
    line, receivers = paths[0].line, list(reflections)
    by_reflections = _by_reflections(paths, find_candidates(paths, reflections), receivers, hint)
    if not timed:
        return _untimed(line, by_reflections, hint, several_ends=len(receivers) > 1)

    location, misfit_s = locate_by_arrivals(paths, timed)
    location = _widened(location)
    if behind := _behind(location, timed, hint):
        note = f"The wave passed through the whole line, from behind {behind}."
        return Placement(external(line, _ARRIVALS), warnings=(note,)), None
    answer = _by_arrivals(paths, location, misfit_s, timed)
    reflected = rate_location(location, reflections)
    if by_reflections and not by_reflections.location.is_near(location, 4 * location.spread_s):
        doubt = (
            f"The arrival times give {describe(location)} but the reflections "
            f"{describe(by_reflections.location)}, so the clocks may differ"
        )
        if not _fits(location, hint):
            notes = (f"{doubt}; the phasors agree with the reflections.", *by_reflections.warnings)
            return _report(replace(by_reflections, warnings=notes), [answer])
        if not by_reflections.alternatives and by_reflections.support > max(
            SETTINGS.clock_doubt_support, SETTINGS.clock_doubt_ratio * reflected.support
        ):
            alternatives = (*answer.alternatives, by_reflections.location)
            notes = (f"{doubt}; the interval covers both.", *answer.warnings)
            return _report(
                replace(answer, alternatives=alternatives, warnings=notes), [by_reflections]
            )
    checks = (
        [_Result(_REFLECTIONS, _widened(reflected.location))] if is_confirmed(reflected) else []
    )
    return _report(answer, checks if not has_joints(line) else [])


def _untimed(
    line: Line, answer: _Result | None, hint: Location | None, *, several_ends: bool
) -> _Answer:
    notes = ("The ends' clocks are too far apart to time the waves by.",) if several_ends else ()
    if hint is not None and hint.external:
        return Placement(warnings=notes), None
    if answer:
        return _report(replace(answer, warnings=notes + answer.warnings), [])
    if has_joints(line) and hint is None:
        reason = (
            "The fault's reflections cannot be told from those of taps and cable joints; "
            "add the power-frequency records, or those of ends that share a clock."
        )
    else:
        reason = "The waves hold no clear reflection from the fault."
    return Placement(warnings=(*notes, reason)), None


def _by_arrivals(
    paths: Sequence[WavePath],
    location: WaveLocation,
    misfit_s: float,
    timed: Mapping[str, WaveTrain],
) -> _Result:
    """The location by the clocks, with the doubts of an unrecorded leg or of a conflict."""
    path, alternatives, warnings = location.path, [], []
    if misfit_s > 6 * location.spread_s:
        warnings.append(
            f"The ends conflict: their times are {misfit_s * 1e6:.0f} µs from any place."
        )
        location = replace(location, spread_s=misfit_s)
    for terminal, (join_s, _) in path.joins_s.items():
        is_tap = terminal not in (path.start, path.end) and terminal not in timed
        if is_tap and abs(location.time_s - join_s) < 3 * location.spread_s:
            warnings.append(
                f"The wave came by the tap, so the fault may be on the way to {terminal}."
            )
            onward = next(one for one in paths if terminal in (one.start, one.end))
            alternatives.append(
                WaveLocation(onward, 0.0 if terminal == onward.start else onward.transit_s)
            )
    if min(location.time_s, path.transit_s - location.time_s) < 2 * location.spread_s:
        warnings.append("The fault is at the end of the line, or just beyond it.")
    return _Result(_ARRIVALS, location, tuple(alternatives), tuple(warnings))


def _by_reflections(
    paths: Sequence[WavePath],
    candidates: Sequence[CandidateLocation],
    receivers: Sequence[str],
    hint: Location | None,
) -> _Result | None:
    """The best supported location that the hint allows, and the others that cannot be ruled out."""
    is_plain = not has_joints(paths[0].line)
    allowed = [candidate for candidate in candidates if _fits(candidate.location, hint)]
    if not allowed or (hint is None and not is_plain):
        return None
    best = allowed[0]
    least = SETTINGS.ac_alternative_share * best.support if is_plain else 0.0
    alternatives = [one.location for one in allowed[1:] if one.support >= least]
    warnings = [
        f"The reflections also fit a fault {describe(other)}." for other in alternatives[:2]
    ]
    if not is_confirmed(best):
        others = [o for o in ambiguous_locations(paths, best.location, receivers) if _fits(o, hint)]
        if others:
            warnings.append("No second reflection confirms the first, so the interval is wide.")
        alternatives += others
    widened = tuple(map(_widened, alternatives))
    return _Result(_REFLECTIONS, _widened(best.location), widened, tuple(warnings), best.support)


def _behind(
    location: WaveLocation, timed: Mapping[str, WaveTrain], hint: Location | None
) -> str | None:
    """The terminal that a wave came from behind: it took the whole transit, and flowed through."""
    path = location.path
    if min(location.time_s, path.transit_s - location.time_s) > 3 * location.spread_s:
        return None
    one, other = timed[path.start], timed[path.end]
    flows_through = one.is_current and other.is_current and one.front @ other.front < 0
    if hint.external if hint else flows_through:
        return path.start if location.time_s < path.transit_s / 2 else path.end
    return None


def _widened(location: WaveLocation) -> WaveLocation:
    route_s = location.path.transit_s * min(
        SETTINGS.route_spread, data_spread(location.path.line) / 2
    )
    return location.widened(route_s)


def _fits(location: WaveLocation, hint: Location | None) -> bool:
    """Whether a location agrees with the power-frequency location, if there is one."""
    if hint is None or hint.low_km is None or hint.high_km is None:
        return True
    low_km, high_km = location.bounds_km(hint.terminal)
    margin_km = SETTINGS.hint_margin_pu * location.path.line.length_km
    return low_km <= hint.high_km + margin_km and high_km >= hint.low_km - margin_km


def _report(answer: _Result, others: Sequence[_Result]) -> _Answer:
    found = to_location(answer.method, answer.location, answer.alternatives)
    estimates = tuple(
        estimate(one.method, one.location, found.terminal) for one in (answer, *others)
    )
    return Placement(found, estimates, warnings=answer.warnings), answer.location
