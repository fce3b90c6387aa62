"""What else would look like a cut. A cut is claimed only where the record rules these out."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import KM_PER_MILE, Z_90, Disconnect, Line, Location
from faultcause.pipeline.open_conductor.charging import Charging, share_at
from faultcause.pipeline.open_conductor.propagation import Cut, EnergisedRoute
from faultcause.pipeline.open_conductor.settings import SETTINGS
from faultcause.pipeline.open_conductor.transients import Null, Transient, fit_null

_WRONG_SCALE = "a wrong CT ratio, or too much capacitance in the line file"
_NOISE = "noise or hum in a CT's input"
WRONG_UNIT = "a length in km that the line file gives as length_miles"


class Rival(NamedTuple):
    """What would give the same record on a whole line."""

    words: str
    is_tie: bool = False  # the cut fits as well, so that a fault located there decides for it


def rival_of(
    cut: Cut, null: Null | None, charging: Charging, transient: Transient | None
) -> Rival | None:
    """The explanation that keeps a cut from being claimed; None if the cut stands.

    Wrong line data and wrong ratios act on all phases alike. So a cut of all three must fit the
    transient clearly better than they do, while a cut of fewer must only fit it no worse.
    """
    length_km = cut.path.length_km
    if cut.distance_km < max(SETTINGS.end_share * length_km, 2 * cut.spread_km):
        return Rival("a pole or a disconnector that stayed open, or a dead CT")
    active_share = np.abs(charging.active_shares[list(cut.phases)]).max()
    if active_share > SETTINGS.max_cut_active_share + SETTINGS.noise_margin * charging.noise:
        return Rival("a load or a transformer that is still on the line")
    words, cost_gain = _WRONG_SCALE, 0.0  # of the cut over the best whole line
    if transient:
        words, whole = min(_whole_lines(cut, charging, transient), key=lambda pair: pair[1].cost)
        if null:
            cost_gain = whole.cost - null.cost
        elif whole.misfit < SETTINGS.max_misfit:
            cost_gain = -math.inf
    if cost_gain < -SETTINGS.min_cost_gain:
        return Rival(words)
    if len(cut.phases) < 3:
        missing = 1 - share_at(charging, cut.path, np.array([cut.distance_km]), cut.phases)[0]
        is_clear = charging.has_reactor or missing > SETTINGS.noise_margin * charging.noise
        return None if is_clear or cost_gain > SETTINGS.min_cost_gain else Rival(_NOISE)
    if cost_gain < SETTINGS.min_cost_gain:
        return Rival(words, is_tie=True)
    if cut.distance_km > (1 - SETTINGS.max_length_error) * length_km:
        return Rival("a line that is a little shorter than its file says", is_tie=True)
    return None


def may_be_line_end(cut: Cut) -> bool:
    """Whether the line would end at the cut if its km were given as miles.

    One end then locates a fault near the true far end at the same place, which so proves nothing.
    """
    spread_km = math.hypot(cut.spread_km, SETTINGS.end_share * cut.distance_km)
    return abs(cut.distance_km - cut.path.length_km / KM_PER_MILE) < 2 * spread_km


def is_at_fault(cut: Disconnect, fault: Location | None, line: Line) -> bool:
    """Whether a fault was located at a possible cut, sharply enough for that to be no chance.

    Args:
        cut: Where the conductors seem to end.
        fault: The location of the fault before the test, if there is one.
        line: The line that both are on.
    """
    if fault is None or fault.low_km is None or fault.high_km is None:
        return False
    half_km = Z_90 * cut.spread_km
    is_sharp = fault.high_km - fault.low_km < SETTINGS.max_witness_share * line.length_km
    is_there = fault.low_km - half_km <= cut.distance_km <= fault.high_km + half_km
    return fault.terminal == cut.terminal and is_sharp and is_there


def _whole_lines(cut: Cut, charging: Charging, transient: Transient) -> Iterator[tuple[str, Null]]:
    """Fits of a whole line with each slip that would make it draw as little as the cut one."""
    path = cut.path
    share = max(share_at(charging, path, np.array([cut.distance_km]), cut.phases)[0], 0.01)
    gains = np.where(np.isin(range(3), cut.phases), 1 / share, 1.0)[:, None]
    slips = [(_WRONG_SCALE, replace(transient, currents_a=gains * transient.currents_a), path)]
    if len(cut.phases) == 3:
        slips.append((_WRONG_SCALE, transient, _scaled(path, capacitance=share)))
        slips.append((WRONG_UNIT, transient, _scaled(path, length=1 / KM_PER_MILE)))
    # A reactor at the far end makes a whole line ring as a shorter one.
    reaches = (1.0, 1 - SETTINGS.reactor_end_share) if charging.has_reactor else (1.0,)
    for words, measured, whole in slips:
        for reach in reaches:
            yield words, fit_null(measured, whole, cut.phases, reach * whole.length_km, held=True)


def _scaled(path: EnergisedRoute, capacitance: float = 1.0, length: float = 1.0) -> EnergisedRoute:
    segments = (
        replace(
            one,
            length_km=length * one.length_km,
            positive=replace(one.positive, c_nf_per_km=capacitance * one.positive.c_nf_per_km),
            zero=replace(one.zero, c_nf_per_km=capacitance * one.zero.c_nf_per_km),
        )
        for one in path.line.segments
    )
    return replace(path, line=replace(path.line, segments=tuple(segments)))
