"""Locate a fault on a DC line or network from whichever of its ends were recorded."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from faultcause.pipeline._findings import Location, Placement, Resistance
from faultcause.pipeline._line import Line
from faultcause.pipeline._topology import branches, route
from faultcause.pipeline._velocity import Z_90, data_spread
from faultcause.pipeline._waveforms import Waveforms
from faultcause.pipeline._waves.dc_end import DcEnd, disturbance, fault_echoes, read_end
from faultcause.pipeline._waves.dc_match import is_uniform, match_voltages
from faultcause.pipeline._waves.dc_methods import reflection_resistance, zone_test
from faultcause.pipeline._waves.echoes import Echo, best_echo, distinct, fit_place
from faultcause.pipeline._waves.finding import WaveFinding
from faultcause.pipeline._waves.places import (
    Path,
    Place,
    estimate,
    in_words,
    location,
    node_times_s,
    paths,
    places_at,
)

_CORRELATION = "wave-correlation"
_VOLTAGE_MATCH = "wave-voltage-match"

# An echo under half or over twice the size that the first wave promises is not the fault's.
_CONVINCING = 0.5
_RIVAL_SHARE = 0.85  # of the best support, above which another place cannot be ruled out
_ZONE_ROUND_TRIPS = 5  # that the zone test needs, to average the line's ringing out
# Overshoot of the recorder's filter and loss in the skin change a front's height this much.
_HEIGHT_SPREAD = 0.03
_LEAST_SAMPLES = 16


@dataclass(frozen=True)
class _Reading:
    """A place, the echoes that bear it out by terminal, and the sum of their support."""

    place: Place
    echoes: Mapping[str, Echo]
    support: float


def locate_dc(waveforms: Sequence[Waveforms], line: Line | None) -> WaveFinding | None:
    """The first fault in the records of a DC line, or None if they show none."""
    usable = [one for one in waveforms if one.samples >= _LEAST_SAMPLES]
    if line is None:
        return _unlocated(usable, "The waves need a line file to give a distance.")
    ends: dict[str, DcEnd] = {}
    for one in usable:
        if one.voltages_v is not None and one.terminal in set(line.terminals) - set(ends):
            surge_ohm = branches(line, one.terminal)[0].positive.surge_ohm
            if end := read_end(one, one.voltages_v[0], surge_ohm, line.nominal_kv * 1e3):
                ends[one.terminal] = end
    if not ends:
        currents_only = [one for one in usable if one.voltages_v is None]
        return _unlocated(currents_only, "Waves on a DC line need its voltage to give a distance.")
    arrivals_s = {end.waveforms: end.arrival_s for end in ends.values()}
    return WaveFinding(_place(line, ends), "DC", arrivals_s)


def _unlocated(waveforms: Sequence[Waveforms], reason: str) -> WaveFinding | None:
    arrivals_s = {}
    for one in waveforms:
        signal = one.currents_a if one.voltages_v is None else one.voltages_v
        level = float(abs(signal).max() if one.voltages_v is None else abs(signal[0, 0]))
        if (onset := disturbance(signal, level, one.rate_hz)) is not None:
            arrivals_s[one] = onset / one.rate_hz
    return WaveFinding(Placement(warnings=(reason,)), "DC", arrivals_s) if arrivals_s else None


def _place(line: Line, ends: Mapping[str, DcEnd]) -> Placement:
    every_path = paths(line)
    behind = [terminal for terminal, end in ends.items() if end.direction == "reverse"]
    if behind:
        note = f"The first wave came from behind {' and '.join(behind)}, not from the line."
        return Placement(_external(line, "wave-direction"), warnings=(note,))

    echoes = {terminal: _echoes(line, every_path, terminal, end) for terminal, end in ends.items()}
    readings = _readings(every_path, ends, echoes)
    matched = _matched(every_path[0], ends, readings) if is_uniform(line) else None
    if matched:
        best, method, rivals = _reading(matched, ends, echoes), _VOLTAGE_MATCH, []
        best = replace(best, place=matched)
    elif readings and readings[0].support >= _CONVINCING:
        best, method = readings[0], _CORRELATION
        rivals = [one.place for one in readings[1:] if one.support >= _RIVAL_SHARE * best.support]
    else:
        return _without_echo(line, every_path, ends)

    warnings = [f"The echoes also fit a fault {in_words(rival)}." for rival in rivals]
    if not matched:
        for terminal, other in _dissent(best, every_path, ends, echoes).items():
            conflict = len(best.echoes) < 2
            outcome = "so the interval covers both" if conflict else "so it was left out"
            warnings.append(
                f"The ends conflict: {terminal} alone puts the fault {in_words(other)}, {outcome}."
            )
            rivals += [other] if conflict else []
    found = location(method, best.place, rivals)
    estimates = [estimate(method, best.place, found.terminal)] + [
        estimate(
            f"{_CORRELATION} ({terminal})", fit_place(best.place, {terminal: echo}), found.terminal
        )
        for terminal, echo in best.echoes.items()
    ]
    resistance = None if rivals else _resistance(best.place, ends)
    return Placement(found, tuple(estimates), resistance, warnings=tuple(warnings))


def _external(line: Line, method: str) -> Location:
    return Location(line.terminals[0], method, None, None, None, external=True)


def _reach_s(every_path: Sequence[Path], terminal: str) -> float:
    """The round trip from a terminal to the one furthest from it."""
    return 2 * max(path.transit_s for path in every_path if terminal in (path.start, path.end))


def _echoes(line: Line, every_path: Sequence[Path], terminal: str, end: DcEnd) -> list[Echo]:
    """An end's echoes, less those that the line's own joints and taps send back."""
    spread = max(path.velocity_spread for path in every_path)
    joints_s = [
        2 * float(time_s)
        for other in line.terminals
        for time_s in node_times_s(line, route(line, terminal, other))[1:-1]
        if not is_uniform(line)
    ]
    return [
        echo
        for echo in fault_echoes(end, _reach_s(every_path, terminal) * (1 + 3 * spread))
        if all(abs(echo.lag_s - lag_s) > end.front_s / 2 + spread * lag_s for lag_s in joints_s)
    ]


def _reading(
    place: Place, ends: Mapping[str, DcEnd], echoes: Mapping[str, Sequence[Echo]]
) -> _Reading:
    """How far the ends bear a place out, and the place moved to fit those that do."""
    agreeing, total = {}, 0.0
    for terminal, end in ends.items():
        slack_s = 2 * place.path.transit_s * place.path.velocity_spread + end.front_s / 8
        support, echo = best_echo(echoes[terminal], 2 * place.delay_s(terminal), slack_s)
        if echo:
            agreeing[terminal] = echo
            total += support
    return _Reading(fit_place(place, agreeing) if agreeing else place, agreeing, total)


def _readings(
    every_path: Sequence[Path], ends: Mapping[str, DcEnd], echoes: Mapping[str, Sequence[Echo]]
) -> list[_Reading]:
    """Every place that some echo points to, the best supported first."""
    readings = [
        _reading(place, ends, echoes)
        for terminal, heard in echoes.items()
        for echo in heard
        for place in places_at(
            every_path, terminal, min(echo.lag_s, _reach_s(every_path, terminal)) / 2
        )
    ]
    readings.sort(key=lambda reading: -reading.support)
    within_s = max(end.front_s for end in ends.values()) / 2
    return [readings[index] for index in distinct([one.place for one in readings], within_s)]


def _matched(path: Path, ends: Mapping[str, DcEnd], readings: Sequence[_Reading]) -> Place | None:
    """The place where both ends agree on the voltage, sought near the readings and half way."""
    if len(ends) < 2:
        return None
    guesses = [(0.5, 2 * path.transit_s)]
    for reading in readings[:4]:
        lags_s = [echo.lag_s for echo in reading.echoes.values()]
        share = reading.place.time_s / path.transit_s
        guesses.append((share, 2 * path.transit_s))
        if len(lags_s) == 2:
            guesses.append((share, sum(lags_s)))
    return match_voltages(path, ends[path.start], ends[path.end], guesses)


def _dissent(
    best: _Reading,
    every_path: Sequence[Path],
    ends: Mapping[str, DcEnd],
    echoes: Mapping[str, Sequence[Echo]],
) -> dict[str, Place]:
    """Where each end that does not bear the best place out would put the fault itself."""
    dissent = {}
    for terminal, end in ends.items():
        too_close = best.place.delay_s(terminal) < end.front_s
        if terminal not in best.echoes and not too_close:
            own = _readings(every_path, {terminal: end}, {terminal: echoes[terminal]})
            if own and own[0].support >= _CONVINCING:
                dissent[terminal] = own[0].place
    return dissent


def _without_echo(line: Line, every_path: Sequence[Path], ends: Mapping[str, DcEnd]) -> Placement:
    """With no echo from a fault, the zone test can still say whether it is on the line."""
    verdicts = []
    for terminal, end in ends.items():
        reach = math.ceil(_reach_s(every_path, terminal) * end.waveforms.rate_hz)
        window = slice(round(end.front), round(end.front) + _ZONE_ROUND_TRIPS * reach)
        if len(end.forward_v[window]) == _ZONE_ROUND_TRIPS * reach and reach > end.half_width / 4:
            verdicts.append(zone_test(end.forward_v[window], end.backward_v[window], reach))
    all_look_in = len(ends) == len(line.terminals)
    if all_look_in or any(verdicts):
        return Placement(warnings=("The fault is on the line, but no echo gives its distance.",))
    if verdicts:
        note = (
            "No echo came from the line and the zone test puts the fault beyond it; "
            "the records of the other ends would confirm that."
        )
        return Placement(_external(line, "wave-zone"), warnings=(note,))
    return Placement(warnings=("The record is too short or too slow to show the fault's echo.",))


def _resistance(place: Place, ends: Mapping[str, DcEnd]) -> Resistance | None:
    """From the first wave's height at an end that it reached directly, before any echo."""
    line = place.path.line
    for terminal in sorted(ends, key=place.delay_s):
        end, segment = ends[terminal], branches(line, terminal)[0]
        distance_km, mode = place.distance_km(terminal), segment.positive
        is_clear = min(map(place.delay_s, line.terminals)) > end.front_s
        if is_clear and (distance_km < segment.length_km or is_uniform(line)):
            loss = distance_km * mode.r_ohm_per_km / (2 * mode.surge_ohm)
            share = end.height * math.exp(loss)
            margin = 1 + Z_90 * math.hypot(_HEIGHT_SPREAD, data_spread(line))
            low, value, high = (
                reflection_resistance(share * factor, mode.surge_ohm)
                for factor in (margin, 1.0, 1 / margin)
            )
            return Resistance(value, low, high, all_ends=len(ends) == len(line.terminals))
    return None
