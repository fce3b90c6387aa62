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
    LineCheck,
    Location,
    as_reported,
)
from faultcause.pipeline.open_conductor.charging import (
    Charging,
    cut_by_charging,
    is_dead,
    reversed_phases,
    share_at,
    share_spread,
    short_beside_reactors,
    short_phases,
    steady_state,
    without_recorded_reactor,
)
from faultcause.pipeline.open_conductor.propagation import Cut, EnergisedRoute
from faultcause.pipeline.open_conductor.rivals import (
    WRONG_UNIT,
    is_at_fault,
    may_be_line_end,
    rival_of,
)
from faultcause.pipeline.open_conductor.settings import SETTINGS
from faultcause.pipeline.open_conductor.transients import (
    Null,
    Transient,
    closing_transient,
    first_nulls,
    fit_null,
    objective,
)

_CURVE_POINTS = 101


def find_cut(energisation: Energisation, line: Line, hint: Location | None = None) -> CutTest:
    """What a test energisation shows of the line: cut, whole, or still shorted.

    Two things are measured: where each phase's transient current vanishes, and how much of the
    line its steady current charges.

    Args:
        energisation: The closing of one end onto the dead line, with the other ends open.
        line: The line.
        hint: The fault's location. It chooses among legs of a teed line that fit alike, and
            confirms a cut of all three phases that the record alone cannot tell from wrong data.
    """
    waveforms, closing_s = energisation.waveforms, energisation.closing_s
    start = waveforms.terminal
    nothing = CutTest(start, None, conclusive=False, time_ns=energisation.time_ns)
    paths = [EnergisedRoute(line, start, end) for end in line.terminals if end != start]
    is_measured = waveforms.primary and waveforms.earth_currents and start in line.terminals
    charging = steady_state(waveforms, closing_s, paths[0]) if is_measured else None
    if charging and (turned := reversed_phases(waveforms, closing_s, charging)):
        return _with_reversed_cts(energisation, turned, line, hint)
    if charging and waveforms.reactor_a is not None:
        others = tuple(one for one in line.shunt_reactors if one.terminal != start)
        alone = replace(energisation, waveforms=without_recorded_reactor(waveforms))
        return find_cut(alone, replace(line, shunt_reactors=others), hint)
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
    if charging.has_inrush:
        return _warned(
            nothing, "The energised line draws a transformer's inrush, so no cut was sought."
        )
    if len(charging.loaded) == 3:
        return replace(nothing, conclusive=True)
    return _search(energisation, paths, charging, hint)


def allowing_for_check(test: CutTest, check: LineCheck) -> CutTest:
    """A cut test as it stands once the line file has been checked.

    Args:
        test: What `find_cut` gave.
        check: Whether the incident's records fit the line file.

    Returns:
        The same test, but inconclusive if it found all three phases cut on a refuted line, or
        where an unconfirmed line may end. A cut of one or two phases stays, since wrong line data
        act on all phases alike.
    """
    cut = test.disconnect or test.possible_cut
    is_doubted = check.fits is False or (check.fits is None and test.may_be_line_end)
    if not is_doubted or cut is None or len(cut.phases) < 3:
        return test
    warning = _not_claimed(cut, WRONG_UNIT if check.fits is None else "this line file's errors")
    return replace(test, disconnect=None, possible_cut=None, conclusive=False, warnings=(warning,))


def _search(
    energisation: Energisation,
    paths: Sequence[EnergisedRoute],
    charging: Charging,
    hint: Location | None,
) -> CutTest:
    """The test of a line that is live and open at its other ends."""
    waveforms, line = energisation.waveforms, paths[0].line
    least_share = float(charging.shares.min()) - SETTINGS.noise_margin * charging.noise
    test = CutTest(
        waveforms.terminal, None, False, time_ns=energisation.time_ns, charging_share=least_share
    )
    transient = closing_transient(waveforms, energisation.closing_s, paths[0], charging)
    cut, null, warnings = _choose([_on_route(path, charging, transient) for path in paths], hint)
    if cut and (phases := tuple(phase for phase in cut.phases if phase not in charging.loaded)):
        cut = replace(cut, phases=phases)
        disconnect = _as_reported(cut)
        rival = rival_of(cut, null, charging, transient)
        may_be_end = rival is not None and may_be_line_end(cut)
        test = replace(test, terminal=disconnect.terminal, may_be_line_end=may_be_end)
        if rival is None or (rival.is_tie and is_at_fault(disconnect, hint, line)):
            test = replace(test, disconnect=disconnect, conclusive=True)
            warnings += _doubts(null, waveforms.rate_hz)
        else:
            test = replace(test, possible_cut=disconnect if rival.is_tie else None)
            warnings = (_not_claimed(disconnect, rival.words),)
    else:
        tested = _tested_share(charging, null, line)
        test = replace(test, conclusive=tested >= SETTINGS.min_tested_share)
        if tested < 0.9:
            warnings += (_limits(tested, charging, waveforms.rate_hz),)
    test = replace(test, warnings=warnings)
    return _with_curve(test, transient, cut.path if cut else paths[0], null) if transient else test


def _as_reported(cut: Cut) -> Disconnect:
    path = cut.path
    terminal, distance_km = as_reported(path.line, path.start, path.end, cut.distance_km)
    spread_km = math.hypot(cut.spread_km, SETTINGS.length_spread * cut.distance_km)
    return Disconnect(terminal, distance_km, spread_km, "".join("ABC"[n] for n in cut.phases))


def _not_claimed(cut: Disconnect, rival: str) -> str:
    which = "Every phase seems" if len(cut.phases) == 3 else f"Phase {', '.join(cut.phases)} seems"
    return (
        f"{which} to end {cut.distance_km:.1f} km from {cut.terminal}, but this record does not "
        f"prove a cut: {rival} would look the same."
    )


def _with_reversed_cts(
    energisation: Energisation, phases: list[int], line: Line, hint: Location | None
) -> CutTest:
    waveforms = energisation.waveforms
    signs = np.where(np.isin(range(3), phases), -1.0, 1.0)[:, None]
    turned = replace(waveforms, currents_a=signs * waveforms.currents_a)
    test = find_cut(replace(energisation, waveforms=turned), line, hint)
    named = ", ".join("ABC"[phase] for phase in phases)
    note = f"{waveforms.source}: the current of phase {named} is reversed; that is corrected."
    return replace(test, warnings=(note, *test.warnings))


def _doubts(null: Null | None, rate_hz: float) -> tuple[str, ...]:
    """What makes a cut less sure."""
    if rate_hz < SETTINGS.full_rate_hz:
        return (f"The cut's place is less sure because {_slow(rate_hz)}.",)
    if null is None:
        return (
            "The closing transient does not confirm the cut, which rests on the charging current "
            "alone; check the CT ratios.",
        )
    return ()


def _warned(test: CutTest, warning: str) -> CutTest:
    return replace(test, warnings=(warning,))


def _draws_more(charging: Charging, line: Line) -> bool:
    slack = SETTINGS.noise_margin * charging.noise
    # Reactors at most cancel the charging current; without them it cannot lag at all.
    least = -1.2 if charging.has_reactor else -0.05
    return bool(
        is_dead(charging, line)
        or np.abs(charging.active_shares).max() > SETTINGS.max_active_share + slack
        or charging.shares.min() < least - slack
    )


def _on_route(
    path: EnergisedRoute, charging: Charging, transient: Transient | None
) -> tuple[Cut | None, Null | None]:
    """The cut on one route, if any, and the null of the transient, if that can be trusted."""
    short = None if charging.has_reactor else short_phases(charging, path.line)
    charged = cut_by_charging(charging, path, short) if short else None
    null = _null(transient, path, charging, charged) if transient else None
    if transient is None or null is None:
        rated = short_beside_reactors(charging, path)
        return cut_by_charging(charging, path, rated) if rated else charged, None
    by_null = Cut(path, null.distance_km, null.spread_km, null.phases)
    if charged:
        is_sharper = null.spread_km < charged.spread_km and null.distance_km < path.length_km
        return (by_null if is_sharper else charged), null
    if not _is_short_of_the_end(null, charging):
        return None, null
    whole = fit_null(transient, path, null.phases, path.length_km, held=True)
    return (by_null if whole.cost > null.cost + SETTINGS.min_cost_gain else None), null


def _is_short_of_the_end(null: Null, charging: Charging) -> bool:
    """Whether a null is far enough from the line's end to stand without the charging current."""
    short_km = null.path.length_km - null.distance_km
    uncharged = 1 - share_at(charging, null.path, np.array([null.distance_km]), null.phases)[0]
    if short_km < _doubt_share(null) * null.path.length_km:
        return False
    if uncharged < _least_uncharged(null):
        return False
    # A short cable at the end is a small share of the length but a large one of the charge.
    return bool(max(short_km / null.path.length_km, uncharged) > _end_share(charging))


def _doubt_share(null: Null) -> float:
    """How far short of the end, as a share of the route, a whole line's null may fall."""
    spread = null.spread_km / null.distance_km
    margins = (SETTINGS.data_margin, SETTINGS.blunt_null_margin)
    return 1 - math.exp(-spread * float(np.interp(spread, SETTINGS.null_spreads, margins)))


def _least_uncharged(null: Null) -> float:
    if null.is_rough:
        return SETTINGS.rough_end_share
    return SETTINGS.tee_end_share if len(null.path.line.terminals) > 2 else 0.0


def _end_share(charging: Charging) -> float:
    return SETTINGS.reactor_end_share if charging.has_reactor else SETTINGS.end_share


def _null(
    transient: Transient, path: EnergisedRoute, charging: Charging, charged: Cut | None
) -> Null | None:
    """The nearest deep null that the charging current does not contradict."""
    if charged:
        starts = {charged.phases: charged.distance_km}
    elif charging.has_reactor:
        starts = {(phase,): km for phase, km in enumerate(first_nulls(transient, path))}
    else:
        starts = {(int(np.argmin(charging.shares)),): path.length_km}
    fitted = [fit_null(transient, path, phases, km) for phases, km in starts.items()]
    valid = [null for null in fitted if _is_valid(null, charging)]
    if not valid:
        return None
    nearest = min(valid, key=lambda null: null.distance_km + null.spread_km)
    # Each phase is judged on the line as that fit found it: does it end there, or further on?
    short_km = max(path.length_km - nearest.distance_km, SETTINGS.end_share * path.length_km)
    distances_km = nearest.distance_km + short_km * np.array([0.0, 0.3, 0.6, 1.0])
    curves = objective(transient, path, distances_km, nearest)
    unlike = np.abs(charging.shares - charging.shares[list(nearest.phases)].mean())
    charges_alike = unlike < min(0.03 + 2 * charging.noise, 0.25 * short_km / path.length_km)
    is_deep = curves[:, 0] ** 2 < SETTINGS.max_phase_misfit
    ends_there = (np.argmin(curves, axis=1) <= 1) & (is_deep | charges_alike)
    phases = tuple(np.flatnonzero(ends_there).tolist()) or nearest.phases
    if phases == nearest.phases:
        return nearest
    null = fit_null(transient, path, phases, nearest)
    return null if _is_valid(null, charging) else replace(nearest, phases=phases)


def _is_valid(null: Null, charging: Charging) -> bool:
    """Whether a null is deep, and a line that ended there would draw the measured current."""
    expected = share_at(charging, null.path, np.array([null.distance_km]), null.phases)[0]
    measured = charging.shares[list(null.phases)].mean()
    slack = math.hypot(
        3 * share_spread(null.path.line) * expected, SETTINGS.noise_margin * charging.noise, 0.01
    )
    fits = measured < expected + slack and (charging.has_reactor or measured > expected - slack)
    return bool(null.misfit < SETTINGS.max_misfit and fits)


def _choose(
    found: Sequence[tuple[Cut | None, Null | None]], hint: Location | None
) -> tuple[Cut | None, Null | None, tuple[str, ...]]:
    """The cut of the route that fits best. Past a tap, several may charge alike."""
    found = sorted(found, key=lambda pair: pair[1].cost if pair[1] else math.inf)
    best = found[0][1]
    alike = [
        (cut, null)
        for cut, null in found
        if cut and (best is None or (null and null.cost < best.cost + SETTINGS.same_leg_cost))
    ]
    if not alike:
        charged = [(cut, null) for cut, null in found if cut and null is None]
        return (*charged[0], ()) if charged else (None, best, ())
    legs = [as_reported(c.path.line, c.path.start, c.path.end, c.distance_km)[0] for c, _ in alike]
    if len(set(legs)) == 1:
        return (*alike[0], ())
    index = legs.index(hint.terminal) if hint and hint.terminal in legs else 0
    warning = (
        f"The cut is beyond the tap, and fits the legs to {' and '.join(sorted(set(legs)))} alike."
    )
    return (*alike[index], (warning,))


def _tested_share(charging: Charging, null: Null | None, line: Line) -> float:
    """The share of the line in which a cut of all three phases would have shown."""
    margins = [1.0]
    if not charging.has_reactor:
        margins.append(
            math.hypot(
                SETTINGS.data_margin * share_spread(line),
                SETTINGS.noise_margin * charging.noise / 3**0.5,
            )
        )
    if null:
        margins.append(max(_doubt_share(null), _end_share(charging), _least_uncharged(null)))
    return 1 - min(margins)


def _limits(tested: float, charging: Charging, rate_hz: float) -> str:
    if rate_hz < SETTINGS.full_rate_hz:
        reason = _slow(rate_hz)
    else:
        reason = "the transient does not fix where the line ends"
    if charging.has_reactor:
        reason += ", and a shunt reactor may hide the charging current"
    elif SETTINGS.noise_margin * charging.noise > 0.2:
        reason += ", and the charging current is small against the noise"
    if tested < 0.05:
        return f"The test energisation could not have shown a cut, because {reason}."
    unseen = f"one in the last {1 - tested:.0%} of the line may not show"
    return f"No cut was found, but {unseen}, because {reason}."


def _slow(rate_hz: float) -> str:
    return f"{rate_hz / 1e3:.3g} kHz is too slow for the closing transient (16 kHz is advised)"


def _with_curve(
    test: CutTest, transient: Transient, path: EnergisedRoute, null: Null | None
) -> CutTest:
    terminal = test.terminal if len(path.line.terminals) > 2 else path.line.terminals[0]
    trace = partial(_objective_along, transient, path, null, terminal)
    return replace(test, terminal=terminal, trace_objective=trace)


def _objective_along(
    transient: Transient, path: EnergisedRoute, null: Null | None, terminal: str
) -> tuple[Floats, Floats]:
    """Distances along the route, counted from either terminal, and the objective there."""
    distances_km = np.linspace(0, path.length_km, _CURVE_POINTS)
    if null and null.distance_km < path.length_km:
        distances_km = np.sort(np.append(distances_km, null.distance_km))
    curves = objective(transient, path, distances_km, null)
    if terminal != path.start:
        return path.length_km - distances_km[::-1], curves[:, ::-1]
    return distances_km, curves
