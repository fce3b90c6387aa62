"""A story as the protection and the operator play it out: one script for each set of records."""

import math
from dataclasses import dataclass, field
from typing import Literal

from faultcause.datasets.emt import PointOnWave, Pole, Script, Site, Spell, Switching
from faultcause.datasets.scenarios import paths, protection
from faultcause.datasets.scenarios.dice import Dice
from faultcause.datasets.scenarios.lines import distance_km, lies_beyond
from faultcause.datasets.scenarios.plants import Plant
from faultcause.datasets.scenarios.stories import Aftermath, Path, Shot
from faultcause.pipeline.core import Outcome

ALL_PHASES = (0, 1, 2)
POLE_SCATTER_S = 0.003
# The arc must be out this long before a reclose, or the gap would strike again.
DEIONISING_S = 0.08
# Closing onto a fault is tripped at once, even where the first trip was slow.
SLOWEST_RETRIP_S = 0.12
# Some weakened gaps hold the voltage for a few cycles before they fail again.
LATE_RESTRIKE_SHARE = 0.15
LATE_RESTRIKE_S = (0.02, 0.18)


@dataclass(frozen=True)
class Episode:
    """One run of the engine."""

    at_s: float  # its time 0, from that of the shot that it belongs to
    site: Site
    script: Script
    trigger_s: float
    over_s: float  # when the last breaker has moved
    closing: tuple[int, ...] | None = None  # the ends that close, if it starts with a dead line


@dataclass(frozen=True)
class Sequel:
    """What the protection made of one shot."""

    episodes: tuple[Episode, ...]
    single_pole: bool = False
    secondary_arc: bool | None = None
    attempts: int = 0
    outcome: Outcome = "none"
    locked_out: bool = False


@dataclass
class _Draft:
    """A script being written."""

    plant: Plant
    dice: Dice
    spells: list[Spell] = field(default_factory=list)
    switchings: list[Switching] = field(default_factory=list)

    def switch(self, end: int | None, phases: tuple[int, ...], time_s: float, closed: bool) -> None:
        self.switchings += [
            Switching(time_s + self.dice.between(0, POLE_SCATTER_S), Pole(end, phase), closed)
            for phase in phases
        ]

    def restrike(self, path: Path, time_s: float) -> None:
        """A weakened gap breaks down again as the voltage returns; metal conducts at once."""
        peak_v = math.sqrt(2) * self.plant.phase_v
        strike_v = 0.0 if path.touching else peak_v * self.dice.between(0.1, 0.6)
        self.spells += paths.settled(path).spells(time_s, strike_v=strike_v)

    def retrip(self, time_s: float) -> float:
        """Open every pole after a closing onto the fault; returns when they are all open."""
        time_s += min(self.plant.scheme.clearing_s, SLOWEST_RETRIP_S)
        for end in self.plant.feeding:
            self.switch(end, ALL_PHASES, time_s + self.dice.between(0, self.plant.cycle_s), False)
        return time_s + 1.6 * self.plant.cycle_s

    def reclose(
        self, phases: tuple[int, ...], time_s: float, lasting: Path | None
    ) -> tuple[tuple[int, ...], float]:
        """Close onto what is `lasting`; returns the ends that close, and when all is over."""
        scheme = self.plant.scheme
        holds_s = math.inf if lasting is None else 0.0
        if lasting and not lasting.touching and self.dice.chance(LATE_RESTRIKE_SHARE):
            holds_s = self.dice.between(*LATE_RESTRIKE_S)
        delays_s = {scheme.leader: 0.0}
        if (scheme.follower_lag_s or 0.0) <= holds_s:
            for end in self.plant.feeding:
                delays_s.setdefault(end, scheme.follower_lag_s or self.dice.between(0, 0.02))
        for end, delay_s in delays_s.items():
            self.switch(end, phases, time_s + delay_s, True)
        if lasting is None:
            return (*delays_s,), time_s + max(delays_s.values()) + 2 * self.plant.cycle_s
        self.restrike(lasting, time_s + holds_s)
        over_s = self.retrip(time_s + holds_s)
        if not lasting.touching:
            self.spells += paths.settled(lasting).spells(over_s, over_s)
        return (*delays_s,), over_s

    def script(
        self, open_at_first: set[Pole], beyond: bool, point_on_wave: PointOnWave | None = None
    ) -> Script:
        return Script(
            (*self.spells,),
            (*self.switchings,),
            frozenset(open_at_first),
            beyond,
            point_on_wave or PointOnWave((1, 0, 0), self.dice.angle()),
            self.dice.seed(),
        )


def play(plant: Plant, shot: Shot, dice: Dice, *, triggered_by_trip: bool) -> Sequel:
    """The trip and the recloses that follow a shot."""
    draft = _Draft(plant, dice, list(shot.opening))
    trigger_s = (shot.noticed_s if shot.gradual else 0.0) + dice.between(0.002, 0.015)
    parted = {Pole(None, phase) for phase in shot.parted}
    # A broken conductor's faulted end is the one that the reclose finds.
    beyond = lies_beyond(plant.line, shot.site, plant.line.terminals[plant.scheme.leader])

    def first_episode(over_s: float) -> Episode:
        script = draft.script(parted if shot.parted_before else set(), beyond, _point_on_wave(shot))
        trip_s = min((switching.time_s for switching in script.switchings), default=trigger_s)
        return Episode(0.0, shot.site, script, trip_s if triggered_by_trip else trigger_s, over_s)

    if not shot.trips:
        return Sequel((first_episode(trigger_s),))
    path = shot.last_path
    single_pole = len(path.phases) == 1 and plant.scheme.single_pole_dead_s is not None
    opened = path.phases if single_pole else ALL_PHASES
    dead_from_s = _trip(draft, shot, opened)
    dead_times_s = plant.scheme.dead_times_s(single_pole)[: shot.outlasts + 1]
    arcs = _dead_time(draft, shot, dead_from_s, dead_times_s[0] if single_pole else None)

    episodes, time_s = [], dead_from_s
    for attempt, dead_s in enumerate(dead_times_s):
        lasting = path if attempt < shot.outlasts else None
        if attempt == 0 and dead_s <= protection.LONGEST_RECORDED_DEAD_TIME_S:
            _, time_s = draft.reclose(opened, time_s + dead_s, lasting)
            episodes.append(first_episode(time_s))
            continue
        episodes = episodes or [first_episode(time_s)]
        again = _Draft(plant, dice)
        closing, over_s = again.reclose(ALL_PHASES, 0.0, lasting)
        script = again.script(_poles(plant.feeding) | parted, beyond)
        episodes.append(Episode(time_s + dead_s, shot.site, script, 0.005, over_s, closing))
        time_s += dead_s + over_s
    held = len(dead_times_s) > shot.outlasts
    return Sequel(
        (*(episodes or [first_episode(time_s)]),),
        single_pole,
        arcs if single_pole else None,
        len(dead_times_s),
        ("successful" if held else "lockout") if dead_times_s else "none",
        locked_out=not held,
    )


def energise(
    plant: Plant, aftermath: Aftermath, end: int, dice: Dice
) -> tuple[Episode, Literal["whole", "shorted", "cut"]]:
    """An operator's test of the dead line from one end, and what there is to find."""
    draft = _Draft(plant, dice)
    draft.switch(end, ALL_PHASES, 0.0, True)
    hidden = bool(aftermath.cut) and aftermath.short_hidden
    shorted = aftermath.short is not None and not hidden
    if aftermath.short is not None:
        draft.restrike(aftermath.short, 0.0)
    over_s = draft.retrip(0.0) if shorted else 0.0
    tester_beyond = lies_beyond(plant.line, aftermath.site, plant.line.terminals[end])
    cut = {Pole(None, phase) for phase in aftermath.cut}
    script = draft.script(_poles((*range(len(plant.stations)),)) | cut, tester_beyond != hidden)
    episode = Episode(0.0, aftermath.site, script, 0.001, over_s, (end,))
    return episode, "shorted" if shorted else "cut" if cut else "whole"


def _poles(ends: tuple[int, ...]) -> set[Pole]:
    return {Pole(end, phase) for end in ends for phase in ALL_PHASES}


def _point_on_wave(shot: Shot) -> PointOnWave:
    first, *others = shot.path.phases
    against = None if shot.path.earthed else others[0]
    a, b, c = (float(phase == first) - float(phase == against) for phase in ALL_PHASES)
    return PointOnWave((a, b, c), shot.angle_rad)


def _trip(draft: _Draft, shot: Shot, opened: tuple[int, ...]) -> float:
    """Open the breakers, each end in its own time; returns when the last current has ended."""
    plant, dice = draft.plant, draft.dice
    loop_ohm = shot.last_path.earth_loop_ohm
    if loop_ohm and plant.earthing != "solid":
        loop_ohm = math.inf
    delay_s = protection.faint_delay_s(loop_ohm, dice)
    reaches_km = [distance_km(plant.line, shot.site, name) for name in plant.line.terminals]
    last_s = 0.0
    for end in plant.feeding:
        reach = reaches_km[end] / (reaches_km[end] + min(reaches_km[:end] + reaches_km[end + 1 :]))
        time_s = shot.noticed_s + protection.clearing_s(
            plant.scheme, reach, delay_s, plant.cycle_s, dice
        )
        draft.switch(end, opened, time_s, False)
        last_s = max(last_s, time_s)
    if not shot.parted_before:
        draft.switch(None, shot.parted, last_s, False)
    return last_s + POLE_SCATTER_S + 0.6 * plant.cycle_s


def _dead_time(draft: _Draft, shot: Shot, start_s: float, single_pole_s: float | None) -> bool:
    """What conducts while the line is dead; returns whether that is a secondary arc."""
    path, dice = paths.settled(shot.last_path), draft.dice
    if path.touching and shot.outlasts:
        draft.spells += path.spells(start_s, arc_v=0.0)
        return False
    # Metal or wood that falls away mostly draws an arc as it goes.
    if single_pole_s is not None and (not path.touching or dice.chance(0.7)):
        longest_s = single_pole_s - DEIONISING_S
        draft.spells += paths.secondary_arc(draft.plant, path, start_s, longest_s, dice)
        return True
    draft.spells += path.spells(start_s, start_s + dice.between(0, 0.03))
    return False
