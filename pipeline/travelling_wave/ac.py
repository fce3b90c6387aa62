"""Locate a fault on an AC line from travelling-wave records, which may hold only currents."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from faultcause.pipeline.core import Line, Location, Placement, Waveforms, data_spread
from faultcause.pipeline.travelling_wave.arrivals import (
    Burst,
    find_bursts,
    first_strong,
    place_by_arrivals,
    simultaneous,
)
from faultcause.pipeline.travelling_wave.finding import NEEDS_LINE, WaveFinding
from faultcause.pipeline.travelling_wave.places import (
    Path,
    Place,
    estimate,
    external,
    in_words,
    location,
    paths,
)
from faultcause.pipeline.travelling_wave.reflections import (
    Reading,
    find_echoes,
    has_joints,
    other_meanings,
    read_echoes,
    read_place,
)
from faultcause.pipeline.travelling_wave.wave_type import wave_fault_type

_ARRIVALS = "wave-arrivals"
_REFLECTIONS = "wave-reflections"

_LEAST_RATE_HZ = 250e3  # a sample is then 600 m, about what power-frequency methods reach
_LEAST_SAMPLES = 64
# Sag is uneven and towers are numbered along the route, so a share of the travel time is not quite
# that share of the length. Less is assumed where the line file claims better data.
_ROUTE_SPREAD = 0.005
_RIVAL_SHARE = 0.75  # of the best support, above which another place cannot be ruled out
# Echoes cast doubt on the clocks only with the support of two good ones, and with this many times
# that of the clocks' own place. Stations that ring for long make weaker ones by chance.
_CLEAR = 1.0
_OUTWEIGH = 3.0
_HINT_MARGIN = 0.02  # of the line, added to a power-frequency interval, which misses one in ten


@dataclass(frozen=True)
class _Answer:
    method: str
    place: Place
    rivals: tuple[Place, ...] = ()
    warnings: tuple[str, ...] = ()
    support: float = 0.0  # of the echoes


def is_wave_record(waveforms: Waveforms) -> bool:
    """Whether a stretch of an AC record is fast enough to time travelling waves."""
    return waveforms.frequency_hz > 0 and waveforms.rate_hz >= _LEAST_RATE_HZ


def locate_ac(
    waveforms: Sequence[Waveforms], line: Line | None, hint: Location | None = None
) -> WaveFinding | None:
    """The first fault in travelling-wave records, or None if they hold no wave.

    `hint` is the power-frequency location: it chooses among echoes, and checks the clocks.
    """
    hint = hint if line and hint and hint.terminal in line.terminals else None
    bursts: dict[str, list[Burst]] = {}
    for one in waveforms:
        if one.samples >= _LEAST_SAMPLES and (found := find_bursts(one)):
            bursts.setdefault(one.terminal, []).extend(found)
    if not bursts:
        return None
    chosen = {terminal: first_strong(found) for terminal, found in bursts.items()}
    if line is None or not set(bursts) <= set(line.terminals):
        placement = Placement(warnings=(NEEDS_LINE,))
    else:
        every_path = paths(line)
        timed = simultaneous(every_path, bursts)
        chosen |= timed
        placement = _place(every_path, chosen, timed, hint)
    arrivals_s = {burst.waveforms: burst.arrival_s for burst in chosen.values()}
    return WaveFinding(placement, wave_fault_type(chosen.values()), arrivals_s)


def _place(
    every_path: Sequence[Path],
    bursts: Mapping[str, Burst],
    timed: Mapping[str, Burst],
    hint: Location | None,
) -> Placement:
    line = every_path[0].line
    longest_s = 2.1 * max(path.transit_s for path in every_path)
    echoes = {terminal: find_echoes(burst, longest_s) for terminal, burst in bursts.items()}
    by_echoes = _by_echoes(every_path, read_echoes(every_path, echoes), list(bursts), hint)
    if not timed:
        return _untimed(line, by_echoes, hint, several_ends=len(bursts) > 1)

    place, misfit_s = place_by_arrivals(every_path, timed)
    place = _widened(place)
    if behind := _behind(place, timed, hint):
        note = f"The wave passed through the whole line, from behind {behind}."
        return Placement(external(line, _ARRIVALS), warnings=(note,))
    answer = _by_arrivals(every_path, place, misfit_s, timed)
    echoed = read_place(place, echoes)
    if by_echoes and not by_echoes.place.is_near(place, 4 * place.spread_s):
        doubt = (
            f"The arrival times give {in_words(place)} but the echoes "
            f"{in_words(by_echoes.place)}, so the clocks may differ"
        )
        if not _fits(place, hint):
            notes = (f"{doubt}; the phasors bear the echoes out.", *by_echoes.warnings)
            return _report(replace(by_echoes, warnings=notes), [answer])
        if not by_echoes.rivals and by_echoes.support > max(_CLEAR, _OUTWEIGH * echoed.support):
            rivals = (*answer.rivals, by_echoes.place)
            notes = (f"{doubt}; the interval covers both.", *answer.warnings)
            return _report(replace(answer, rivals=rivals, warnings=notes), [by_echoes])
    checks = [_Answer(_REFLECTIONS, _widened(echoed.place))] if echoed.confirmed else []
    return _report(answer, checks if not has_joints(line) else [])


def _untimed(
    line: Line, answer: _Answer | None, hint: Location | None, *, several_ends: bool
) -> Placement:
    notes = ("The ends' clocks are too far apart to time the waves by.",) if several_ends else ()
    if hint is not None and hint.external:
        return Placement(warnings=notes)
    if answer:
        return _report(replace(answer, warnings=notes + answer.warnings), [])
    if has_joints(line) and hint is None:
        reason = (
            "The fault's echoes cannot be told from those of the line's taps and cable joints; "
            "add the power-frequency records, or those of ends that share a clock."
        )
    else:
        reason = "The waves hold no clear echo from the fault."
    return Placement(warnings=(*notes, reason))


def _by_arrivals(
    every_path: Sequence[Path], place: Place, misfit_s: float, timed: Mapping[str, Burst]
) -> _Answer:
    """The place by the clocks, with what an unrecorded leg or ends that differ leave open."""
    path, rivals, warnings = place.path, [], []
    if misfit_s > 6 * place.spread_s:
        warnings.append(
            f"The ends conflict: their times are {misfit_s * 1e6:.0f} µs from any place."
        )
        place = replace(place, spread_s=misfit_s)
    for terminal, (join_s, _) in path.joins_s.items():
        is_tap = terminal not in (path.start, path.end) and terminal not in timed
        if is_tap and abs(place.time_s - join_s) < 3 * place.spread_s:
            warnings.append(
                f"The wave came by the tap, so the fault may be on the way to {terminal}."
            )
            onward = next(one for one in every_path if terminal in (one.start, one.end))
            rivals.append(Place(onward, 0.0 if terminal == onward.start else onward.transit_s))
    if min(place.time_s, path.transit_s - place.time_s) < 2 * place.spread_s:
        warnings.append("The fault is at the end of the line, or just beyond it.")
    return _Answer(_ARRIVALS, place, tuple(rivals), tuple(warnings))


def _by_echoes(
    every_path: Sequence[Path],
    readings: Sequence[Reading],
    listeners: Sequence[str],
    hint: Location | None,
) -> _Answer | None:
    """The best supported place that the hint allows, and the others that cannot be ruled out."""
    is_plain = not has_joints(every_path[0].line)
    allowed = [reading for reading in readings if _fits(reading.place, hint)]
    if not allowed or (hint is None and not is_plain):
        return None
    best = allowed[0]
    least = _RIVAL_SHARE * best.support if is_plain else 0.0
    rivals = [one.place for one in allowed[1:] if one.support >= least]
    warnings = [f"The echoes also fit a fault {in_words(rival)}." for rival in rivals[:2]]
    if not best.confirmed:
        others = [o for o in other_meanings(every_path, best.place, listeners) if _fits(o, hint)]
        if others:
            warnings.append("No second echo confirms the first, so the interval is wide.")
        rivals += others
    widened = tuple(map(_widened, rivals))
    return _Answer(_REFLECTIONS, _widened(best.place), widened, tuple(warnings), best.support)


def _behind(place: Place, timed: Mapping[str, Burst], hint: Location | None) -> str | None:
    """The terminal that a wave came from behind: it took the whole transit, and flowed through."""
    path = place.path
    if min(place.time_s, path.transit_s - place.time_s) > 3 * place.spread_s:
        return None
    one, other = timed[path.start], timed[path.end]
    flows_through = one.is_current and other.is_current and one.front @ other.front < 0
    if hint.external if hint else flows_through:
        return path.start if place.time_s < path.transit_s / 2 else path.end
    return None


def _widened(place: Place) -> Place:
    route_s = place.path.transit_s * min(_ROUTE_SPREAD, data_spread(place.path.line) / 2)
    return replace(place, spread_s=math.hypot(place.spread_s, route_s))


def _fits(place: Place, hint: Location | None) -> bool:
    """Whether a place agrees with the power-frequency location, if there is one."""
    if hint is None or hint.low_km is None or hint.high_km is None:
        return True
    low_km, high_km = place.bounds_km(hint.terminal)
    margin_km = _HINT_MARGIN * place.path.line.length_km
    return low_km <= hint.high_km + margin_km and high_km >= hint.low_km - margin_km


def _report(answer: _Answer, others: Sequence[_Answer]) -> Placement:
    found = location(answer.method, answer.place, answer.rivals)
    estimates = tuple(estimate(one.method, one.place, found.terminal) for one in (answer, *others))
    return Placement(found, estimates, warnings=answer.warnings)
