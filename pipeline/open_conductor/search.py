"""Decide from a test energisation whether a conductor is cut, which, and where."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from faultcause.pipeline.core import (
    CutTest,
    Disconnect,
    Energisation,
    Floats,
    Line,
    Location,
    as_reported,
)
from faultcause.pipeline.open_conductor.carry import Cut, Way
from faultcause.pipeline.open_conductor.charging import (
    DATA_MARGIN,
    NOISE_MARGIN,
    Charging,
    cut_by_charging,
    is_dead,
    reversed_phases,
    share_at,
    share_spread,
    short_phases,
    steady_state,
)
from faultcause.pipeline.open_conductor.transients import (
    FULL_RATE_HZ,
    Null,
    Transient,
    closing_transient,
    first_nulls,
    fit_null,
    objective,
)

_CURVE_POINTS = 101
# An open line draws no power: more than this share of its charging current is a fault or a load.
_MOST_ACTIVE_SHARE = 0.5
_MOST_MISFIT = 0.03  # a true null leaves under a sixth of the RMS current
_MOST_PHASE_MISFIT = 0.2  # of one more phase at a known null; its pole may have closed gently
_END_SHARE = 0.015  # of the way: lengths are not known well enough to tell a cut there from the end
_REACTOR_END_SHARE = 0.07  # a reactor at the far end makes a whole line ring as a shorter one
_ROUGH_END_SHARE = 0.12  # of the charge, where a slow record or a CVT blurs the null
_TEE_END_SHARE = 0.04  # of the charge: errors in one leg's data move the null on another
# Spreads of a null, and how many of them it must be short. A sharp one rests on the speed of light;
# a blunt one on L and C, which may well err together.
_NULL_MARGINS = ((0.015, 0.03), (DATA_MARGIN, 3.4))
_LEAST_GAIN = 6.0  # in cost over a whole line, when the transient alone speaks for a cut
_ALIKE_COST = 20.0  # twice the misfit, which errors of the model can make between two legs
_LEAST_SEEN_SHARE = 0.5  # of the line in which a cut would have shown, for a test to be conclusive
_LENGTH_SPREAD = 0.002


def find_cut(energisation: Energisation, line: Line, hint: Location | None = None) -> CutTest:
    """What a test energisation shows of the line: cut, whole, or still shorted.

    Two things are measured: where each phase's transient current vanishes, and how much of the
    line its steady current charges. `hint`, the fault's place, chooses among the legs of a teed
    line where they fit alike.
    """
    waveforms, closing_s = energisation.waveforms, energisation.closing_s
    start = waveforms.terminal
    nothing = CutTest(start, None, conclusive=False, time_ns=energisation.time_ns)
    ways = [Way(line, start, end) for end in line.terminals if end != start]
    is_measured = waveforms.primary and waveforms.earth_currents and start in line.terminals
    charging = steady_state(waveforms, closing_s, ways[0]) if is_measured else None
    if charging and (turned := reversed_phases(waveforms, closing_s, charging)):
        return _with_turned_cts(energisation, turned, line, hint)
    if energisation.onto_fault and (charging is None or _draws_more(charging, line)):
        return replace(nothing, conclusive=True)
    if waveforms.voltages_v is None or not is_measured:
        return _warned(
            nothing,
            "A cut can be sought only in a record of a terminal's three voltages and three "
            "currents, with their ratios known.",
        )
    if charging is None:
        return _warned(nothing, "Too little of the test energisation is recorded to seek a cut.")
    if _draws_more(charging, line):
        return _warned(
            nothing,
            "The energised line draws more than its charging current, so a fault or a load is "
            "still on it and no cut was sought.",
        )
    transient = closing_transient(waveforms, closing_s, ways[0], charging)
    found = [_on_way(way, charging, transient) for way in ways]
    cut, null, warnings = _choose(found, hint)
    if cut is None:
        seen = _seen_share(charging, null, line)
        test = replace(nothing, conclusive=seen >= _LEAST_SEEN_SHARE)
        if seen < 0.9:
            warnings += (_limits(seen, charging, waveforms.rate_hz),)
    else:
        terminal, distance_km = as_reported(line, start, cut.way.end, cut.distance_km)
        spread_km = math.hypot(cut.spread_km, _LENGTH_SPREAD * cut.distance_km)
        phases = "".join("ABC"[phase] for phase in cut.phases)
        disconnect = Disconnect(terminal, distance_km, spread_km, phases)
        test = replace(nothing, terminal=terminal, disconnect=disconnect, conclusive=True)
        warnings += _doubts(cut, null, waveforms.rate_hz)
    test = replace(test, warnings=warnings)
    return _with_curve(test, transient, cut.way if cut else ways[0], null) if transient else test


def _with_turned_cts(
    energisation: Energisation, phases: list[int], line: Line, hint: Location | None
) -> CutTest:
    waveforms = energisation.waveforms
    signs = np.where(np.isin(range(3), phases), -1.0, 1.0)[:, None]
    turned = replace(waveforms, currents_a=signs * waveforms.currents_a)
    test = find_cut(replace(energisation, waveforms=turned), line, hint)
    named = ", ".join("ABC"[phase] for phase in phases)
    note = f"{waveforms.source}: the current of phase {named} is reversed; that is corrected."
    return replace(test, warnings=(note, *test.warnings))


def _doubts(cut: Cut, null: Null | None, rate_hz: float) -> tuple[str, ...]:
    """What makes a cut less sure, or would pass for one."""
    doubts = []
    if rate_hz < FULL_RATE_HZ:
        doubts.append(f"The cut's place is less sure because {_slow(rate_hz)}.")
    if cut.distance_km < _END_SHARE * cut.way.length_km:
        doubts.append(
            f"The cut is at {cut.way.start} itself; a pole that did not close, or a dead CT, "
            "would look the same."
        )
    elif null is None and rate_hz >= FULL_RATE_HZ:
        doubts.append(
            "The closing transient does not confirm the cut, which rests on the charging current "
            "alone; a wrong CT ratio would look the same."
        )
    return tuple(doubts)


def _warned(test: CutTest, warning: str) -> CutTest:
    return replace(test, warnings=(warning,))


def _draws_more(charging: Charging, line: Line) -> bool:
    slack = NOISE_MARGIN * charging.noise
    # Reactors at most cancel the charging current; without them it cannot lag at all.
    least = -1.2 if charging.has_reactor else -0.05
    return bool(
        is_dead(charging, line)
        or np.abs(charging.active_shares).max() > _MOST_ACTIVE_SHARE + slack
        or charging.shares.min() < least - slack
    )


def _on_way(
    way: Way, charging: Charging, transient: Transient | None
) -> tuple[Cut | None, Null | None]:
    """The cut on one way, if any, and the null of the transient, if that can be trusted."""
    short = None if charging.has_reactor else short_phases(charging, way.line)
    charged = cut_by_charging(charging, way, short) if short else None
    null = _null(transient, way, charging, charged) if transient else None
    if transient is None or null is None:
        return charged, None
    carried = Cut(way, null.distance_km, null.spread_km, null.phases)
    if charged:
        is_sharper = null.spread_km < charged.spread_km and null.distance_km < way.length_km
        return (carried if is_sharper else charged), null
    if not _is_short_of_the_end(null, charging):
        return None, null
    whole = fit_null(transient, way, null.phases, way.length_km, held=True)
    return (carried if whole.cost > null.cost + _LEAST_GAIN else None), null


def _is_short_of_the_end(null: Null, charging: Charging) -> bool:
    """Whether a null is far enough from the line's end to stand without the charging current."""
    short_km = null.way.length_km - null.distance_km
    uncharged = 1 - share_at(charging, null.way, np.array([null.distance_km]), null.phases)[0]
    if short_km < _doubt_share(null) * null.way.length_km:
        return False
    if uncharged < _least_uncharged(null):
        return False
    # A short cable at the end is a small share of the length but a large one of the charge.
    return bool(max(short_km / null.way.length_km, uncharged) > _end_share(charging))


def _doubt_share(null: Null) -> float:
    """How far short of the end, as a share of the way, a whole line's null may fall."""
    spread = null.spread_km / null.distance_km
    return 1 - math.exp(-spread * float(np.interp(spread, *_NULL_MARGINS)))


def _least_uncharged(null: Null) -> float:
    if null.is_rough:
        return _ROUGH_END_SHARE
    return _TEE_END_SHARE if len(null.way.line.terminals) > 2 else 0.0


def _end_share(charging: Charging) -> float:
    return _REACTOR_END_SHARE if charging.has_reactor else _END_SHARE


def _null(transient: Transient, way: Way, charging: Charging, charged: Cut | None) -> Null | None:
    """The nearest deep null that the charging current does not contradict."""
    if charged:
        starts = {charged.phases: charged.distance_km}
    elif charging.has_reactor:
        starts = {(phase,): km for phase, km in enumerate(first_nulls(transient, way))}
    else:
        starts = {(int(np.argmin(charging.shares)),): way.length_km}
    fitted = [fit_null(transient, way, phases, km) for phases, km in starts.items()]
    sound = [null for null in fitted if _is_sound(null, charging)]
    if not sound:
        return None
    nearest = min(sound, key=lambda null: null.distance_km + null.spread_km)
    # Each phase is judged on the line as that fit found it: does it end there, or further on?
    short_km = max(way.length_km - nearest.distance_km, _END_SHARE * way.length_km)
    places_km = nearest.distance_km + short_km * np.array([0.0, 0.3, 0.6, 1.0])
    curves = objective(transient, way, places_km, nearest)
    unlike = np.abs(charging.shares - charging.shares[list(nearest.phases)].mean())
    charges_alike = unlike < min(0.03 + 2 * charging.noise, 0.25 * short_km / way.length_km)
    is_deep = curves[:, 0] ** 2 < _MOST_PHASE_MISFIT
    ends_there = (np.argmin(curves, axis=1) <= 1) & (is_deep | charges_alike)
    phases = tuple(np.flatnonzero(ends_there).tolist()) or nearest.phases
    if phases == nearest.phases:
        return nearest
    null = fit_null(transient, way, phases, nearest)
    return null if _is_sound(null, charging) else replace(nearest, phases=phases)


def _is_sound(null: Null, charging: Charging) -> bool:
    """Whether a null is deep, and a line that ended there would draw the measured current."""
    expected = share_at(charging, null.way, np.array([null.distance_km]), null.phases)[0]
    measured = charging.shares[list(null.phases)].mean()
    slack = math.hypot(
        3 * share_spread(null.way.line) * expected, NOISE_MARGIN * charging.noise, 0.01
    )
    fits = measured < expected + slack and (charging.has_reactor or measured > expected - slack)
    return bool(null.misfit < _MOST_MISFIT and fits)


def _choose(
    found: Sequence[tuple[Cut | None, Null | None]], hint: Location | None
) -> tuple[Cut | None, Null | None, tuple[str, ...]]:
    """The cut of the way that fits best. Past a tap, several may charge alike."""
    found = sorted(found, key=lambda pair: pair[1].cost if pair[1] else math.inf)
    best = found[0][1]
    alike = [
        (cut, null)
        for cut, null in found
        if cut and (best is None or (null and null.cost < best.cost + _ALIKE_COST))
    ]
    if not alike:
        charged = [(cut, null) for cut, null in found if cut and null is None]
        return (*charged[0], ()) if charged else (None, best, ())
    legs = [as_reported(c.way.line, c.way.start, c.way.end, c.distance_km)[0] for c, _ in alike]
    if len(set(legs)) == 1:
        return (*alike[0], ())
    index = legs.index(hint.terminal) if hint and hint.terminal in legs else 0
    warning = (
        f"The cut is beyond the tap, and fits the legs to {' and '.join(sorted(set(legs)))} alike."
    )
    return (*alike[index], (warning,))


def _seen_share(charging: Charging, null: Null | None, line: Line) -> float:
    """The share of the line in which a cut of all three phases would have shown."""
    margins = [1.0]
    if not charging.has_reactor:
        margins.append(
            math.hypot(DATA_MARGIN * share_spread(line), NOISE_MARGIN * charging.noise / 3**0.5)
        )
    if null:
        margins.append(max(_doubt_share(null), _end_share(charging), _least_uncharged(null)))
    return 1 - min(margins)


def _limits(seen: float, charging: Charging, rate_hz: float) -> str:
    if rate_hz < FULL_RATE_HZ:
        reason = _slow(rate_hz)
    else:
        reason = "the transient does not fix where the line ends"
    if charging.has_reactor:
        reason += ", and a shunt reactor may hide the charging current"
    elif NOISE_MARGIN * charging.noise > 0.2:
        reason += ", and the charging current is small against the noise"
    if seen < 0.05:
        return f"The test energisation could not have shown a cut, because {reason}."
    unseen = f"one in the last {1 - seen:.0%} of the line may not show"
    return f"No cut was found, but {unseen}, because {reason}."


def _slow(rate_hz: float) -> str:
    return f"{rate_hz / 1e3:.3g} kHz is too slow for the closing transient (16 kHz is advised)"


def _with_curve(test: CutTest, transient: Transient, way: Way, null: Null | None) -> CutTest:
    terminal = test.terminal if len(way.line.terminals) > 2 else way.line.terminals[0]
    trace = partial(_objective_along, transient, way, null, terminal)
    return replace(test, terminal=terminal, trace_objective=trace)


def _objective_along(
    transient: Transient, way: Way, null: Null | None, terminal: str
) -> tuple[Floats, Floats]:
    """Distances along the way, counted from the terminal at either end, and the objective there."""
    distances_km = np.linspace(0, way.length_km, _CURVE_POINTS)
    if null and null.distance_km < way.length_km:
        distances_km = np.sort(np.append(distances_km, null.distance_km))
    curves = objective(transient, way, distances_km, null)
    if terminal != way.start:
        return way.length_km - distances_km[::-1], curves[:, ::-1]
    return distances_km, curves
