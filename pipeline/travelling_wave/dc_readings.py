"""The places on a DC line that each end's cross-correlation points to, and their support."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from faultcause.pipeline.core import leg, route
from faultcause.pipeline.travelling_wave.dc_view import View
from faultcause.pipeline.travelling_wave.echoes import Echo, best_echo, distinct, fit_place
from faultcause.pipeline.travelling_wave.places import Path, Place, node_times_s, places_at, reach_s

# An echo under half or over twice the size that the first wave promises is not the fault's.
CONVINCING = 0.5
# Past a joint that reflects more than a tap of equal legs does, its own echoes drown the fault's.
_OPAQUE_JOINT = 0.4
_SLOW_SHARE = 0.05  # of the round trip: a front that takes longer has no distinct echo
_MOST_HEIGHT = 1.15  # no fault's wave exceeds the voltage, unless a joint has raised it
_EXACT_WEIGHT = 0.85  # of an echo that only a fault on the segment itself would send


@dataclass(frozen=True)
class Heard:
    """The echoes at one terminal that may be the fault's."""

    echoes: Sequence[Echo]
    front_s: float


@dataclass(frozen=True)
class Reading:
    """A place, the echoes that bear it out by terminal, and the sum of their support."""

    place: Place
    echoes: Mapping[str, Echo]
    support: float


def listen(
    every_path: Sequence[Path], seen: Mapping[tuple[str, str], View], terminal: str
) -> Heard:
    """An end's echoes, taken past each joint that shows the segment before it to be sound."""
    line = every_path[0].line
    passed_s = 0.0
    for segment in leg(line, terminal):
        view = seen[segment.start, segment.end]
        is_sound = _is_sound(view)
        if not is_sound or segment.end == leg(line, terminal)[-1].end:
            break
        passed_s += view.round_trip_s
    front_s = view.half_width / view.rate_hz
    spread = max(path.velocity_spread for path in every_path)
    longest_s = reach_s(every_path, terminal) * (1 + 3 * spread) - passed_s
    if abs(view.joint_echo) > _OPAQUE_JOINT:
        longest_s = 0.0 if is_sound else view.round_trip_s + view.slack_s
    if view.is_slow and front_s > _SLOW_SHARE * longest_s:
        longest_s = 0.0
    joints_s = [
        2 * float(time_s)
        for other in line.terminals
        for time_s in node_times_s(line, route(line, terminal, other))[1:-1]
        if any(one.joint_echo for one in seen.values())
    ]
    echoes = [replace(e, lag_s=e.lag_s + passed_s) for e in view.fault_echoes(longest_s)]
    apart = [
        echo
        for echo in echoes
        if all(abs(echo.lag_s - lag_s) > front_s / 2 + spread * lag_s for lag_s in joints_s)
    ]
    return Heard(apart, front_s)


def _is_sound(view: View) -> bool:
    """Whether the far joint's echo came back whole; a fault would let only (1 − k)² through."""
    share = view.from_joint()[1]
    if view.height > _MOST_HEIGHT:
        return share > CONVINCING / 2
    before_joint = view.fault_echoes(view.round_trip_s - view.slack_s)
    has_fault = any(echo.weight > _EXACT_WEIGHT for echo in before_joint)
    return share > (1 + (1 - view.height) ** 2) / 2 and not has_fault


def read_place(place: Place, heard: Mapping[str, Heard]) -> Reading:
    """How far the ends bear a place out, and the place moved to fit those that do."""
    agreeing, total = {}, 0.0
    for terminal, one in heard.items():
        slack_s = 2 * place.path.transit_s * place.path.velocity_spread + one.front_s / 8
        support, echo = best_echo(one.echoes, 2 * place.delay_s(terminal), slack_s)
        if echo:
            agreeing[terminal] = echo
            total += support
    return Reading(fit_place(place, agreeing) if agreeing else place, agreeing, total)


def readings(every_path: Sequence[Path], heard: Mapping[str, Heard]) -> list[Reading]:
    """Every place that some echo points to convincingly, the best supported first."""
    found = [
        read_place(place, heard)
        for terminal, one in heard.items()
        for echo in one.echoes
        for place in places_at(
            every_path, terminal, min(echo.lag_s, reach_s(every_path, terminal)) / 2
        )
    ]
    front_s = max(one.front_s for one in heard.values())
    found = [one for one in found if one.support >= CONVINCING] or [
        # Half way, the far end's echo arrives with the fault's and cancels part of it.
        replace(one, place=replace(one.place, spread_s=math.hypot(one.place.spread_s, front_s / 4)))
        for one in found
        if abs(2 * one.place.time_s - one.place.path.transit_s) < front_s
    ]
    found.sort(key=lambda reading: -reading.support)
    return [found[index] for index in distinct([one.place for one in found], front_s / 2)]


def dissent(
    best: Reading, every_path: Sequence[Path], heard: Mapping[str, Heard]
) -> dict[str, Place]:
    """Where each end that does not bear the best place out would put the fault itself."""
    others = {}
    for terminal, one in heard.items():
        too_close = best.place.delay_s(terminal) < one.front_s
        own = readings(every_path, {terminal: one})
        if own and terminal not in best.echoes and not too_close:
            others[terminal] = own[0].place
    return others
