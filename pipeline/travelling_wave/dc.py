"""Locate a fault on a DC line or network from whichever of its ends were recorded."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from faultcause.pipeline.core import (
    Z_90,
    Line,
    Placement,
    Resistance,
    Waveforms,
    branches,
    data_spread,
)
from faultcause.pipeline.travelling_wave.dc_end import (
    SLOW_FRONT_SAMPLES,
    DcEnd,
    disturbance,
    read_end,
)
from faultcause.pipeline.travelling_wave.dc_match import match_voltages
from faultcause.pipeline.travelling_wave.dc_methods import reflection_resistance, zone_test
from faultcause.pipeline.travelling_wave.dc_readings import dissent, listen, read_place, readings
from faultcause.pipeline.travelling_wave.dc_view import View, views
from faultcause.pipeline.travelling_wave.echoes import fit_place
from faultcause.pipeline.travelling_wave.finding import NEEDS_LINE, WaveFinding
from faultcause.pipeline.travelling_wave.places import (
    Path,
    Place,
    estimate,
    external,
    in_words,
    location,
    paths,
    place_on,
    places_at,
    reach_s,
)

_CORRELATION = "wave-correlation"
_VOLTAGE_MATCH = "wave-voltage-match"

_RIVAL_SHARE = 0.85  # of the best support, above which another place cannot be ruled out
_ZONE_ROUND_TRIPS = 5  # that the zone test needs, to average the line's ringing out
_BLIND_FRONTS = 3  # an echo within so many front widths may be a multiple of one lost in the front
# Overshoot of the recorder's filter and loss in the skin change a front's height this much.
_HEIGHT_SPREAD = 0.03
_LEAST_SAMPLES = 16


def locate_dc(waveforms: Sequence[Waveforms], line: Line | None) -> WaveFinding | None:
    """The first fault in the records of a DC line, or None if they show none."""
    usable = [one for one in waveforms if one.samples >= _LEAST_SAMPLES]
    if line is None:
        return _unlocated(usable, NEEDS_LINE)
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
        if (onset := disturbance(signal, float(abs(signal).max()), one.rate_hz)) is not None:
            arrivals_s[one] = onset / one.rate_hz
    return WaveFinding(Placement(warnings=(reason,)), "DC", arrivals_s) if arrivals_s else None


def _place(line: Line, ends: Mapping[str, DcEnd]) -> Placement:
    every_path = paths(line)
    behind = [terminal for terminal, end in ends.items() if end.direction == "reverse"]
    if len(behind) == 1:
        note = f"The first wave came from behind {behind[0]}, not from the line."
        return Placement(external(line, "wave-direction"), warnings=(note,))
    if behind:
        note = f"The ends conflict: the first wave came from behind both {' and '.join(behind)}."
        return Placement(warnings=(f"{note} Check the polarity of their channels.",))

    longest_s = max(2 * path.transit_s * (1 + 3 * path.velocity_spread) for path in every_path)
    seen = views(line, ends, 1.5 * longest_s)
    heard = {terminal: listen(every_path, seen, terminal) for terminal in ends}
    rivals: list[Place] = []
    warnings = []
    if matched := _matched(every_path, seen):
        best, method = replace(read_place(matched, heard), place=matched), _VOLTAGE_MATCH
    elif found := readings(every_path, heard):
        best, method = found[0], _CORRELATION
        rivals = [one.place for one in found[1:] if one.support >= _RIVAL_SHARE * best.support]
        warnings = [f"The echoes also fit a fault {in_words(rival)}." for rival in rivals]
        for terminal, echo in best.echoes.items():
            if echo.lag_s < _BLIND_FRONTS * heard[terminal].front_s:
                rivals += places_at(every_path, terminal, 0.0)
        for terminal, other in dissent(best, every_path, heard).items():
            outvoted = len(best.echoes) > 1
            outcome = "it was left out" if outvoted else "the interval covers both"
            claim = f"{terminal} alone puts the fault {in_words(other)}"
            warnings.append(f"The ends conflict: {claim}, so {outcome}.")
            rivals += [] if outvoted else [other]
    else:
        return _without_echo(every_path, ends)

    where = location(method, best.place, rivals)
    by_method = {method: best.place} | {
        f"{_CORRELATION} ({terminal})": fit_place(best.place, {terminal: echo})
        for terminal, echo in best.echoes.items()
        if len(ends) > 1
    }
    estimates = tuple(estimate(name, place, where.terminal) for name, place in by_method.items())
    resistance = None if rivals else _resistance(best.place, seen, len(ends))
    return Placement(where, estimates, resistance, warnings=tuple(warnings))


def _matched(every_path: Sequence[Path], seen: Mapping[tuple[str, str], View]) -> Place | None:
    """The place, on any segment seen from both sides, where they agree best on the voltage."""
    found = []
    for segment in every_path[0].line.segments:
        one, other = seen.get((segment.start, segment.end)), seen.get((segment.end, segment.start))
        if one and other and (match := match_voltages(one, other)):
            found.append((match, segment))
    if not found:
        return None
    match, segment = min(found, key=lambda pair: pair[0])
    return replace(place_on(every_path, segment, match.share), spread_s=match.spread_s)


def _without_echo(every_path: Sequence[Path], ends: Mapping[str, DcEnd]) -> Placement:
    """With no echo from a fault, the directions or the zone test may still say which side it is."""
    line = every_path[0].line
    if len(ends) == len(line.terminals):
        return Placement(warnings=("The fault is on the line, but no echo gives its distance.",))
    for terminal, end in ends.items():
        rate_hz, first = end.waveforms.rate_hz, end.waveforms.index(end.arrival_s)
        reach = math.ceil(reach_s(every_path, terminal) * rate_hz)
        forward_v, backward_v = end.waves_v[:, first : first + _ZONE_ROUND_TRIPS * reach]
        is_long = len(forward_v) == _ZONE_ROUND_TRIPS * reach >= _LEAST_SAMPLES
        # The test falls short on a resistive fault, so it needs a slow front to back it.
        is_slow = end.front_s * rate_hz > SLOW_FRONT_SAMPLES
        if is_long and is_slow and not zone_test(forward_v, backward_v, reach):
            note = "The first wave was slow, and the zone test puts the fault beyond the line."
            return Placement(external(line, "wave-zone"), warnings=(note,))
    note = (
        "No echo gives the fault's distance: it may be beyond the line, or the record too short or "
        "too slow. The records of every end together would tell."
    )
    return Placement(warnings=(note,))


def _resistance(place: Place, seen: Mapping[tuple[str, str], View], ends: int) -> Resistance | None:
    """From the height of the first wave on the faulted segment, if no echo overlaps it."""
    line = place.path.line
    segment, share = place.on_segment()
    sides = [(share, segment.start, segment.end), (1 - share, segment.end, segment.start)]
    for away, start, end in sorted(sides):
        view = seen.get((start, end))
        if view and min(share, 1 - share) * view.round_trip_s * view.rate_hz > 2 * view.half_width:
            height = max(view.height * math.exp(away * view.loss), 1e-6)
            margin = 1 + Z_90 * math.hypot(_HEIGHT_SPREAD, data_spread(line))
            low, value, high = (
                reflection_resistance(height * factor, segment.positive.surge_ohm)
                for factor in (margin, 1.0, 1 / margin)
            )
            return Resistance(value, low, high, all_ends=ends == len(line.terminals))
    return None
