"""What the protection and the operator do about a fault, as one script for each simulation run."""

import math
from dataclasses import dataclass, field
from typing import Literal

from faultcause.datasets.emt import Conduction, FaultSite, PointOnWave, Pole, Script, Switching
from faultcause.datasets.scenarios.faults import (
    FaultPath,
    LineDamage,
    ScenarioFault,
    secondary_arc,
    settled,
)
from faultcause.datasets.scenarios.lines import distance_km, lies_beyond
from faultcause.datasets.scenarios.power_system import PowerSystem, ProtectionScheme
from faultcause.datasets.scenarios.rng import Rng
from faultcause.datasets.scenarios.settings import SETTINGS
from faultcause.pipeline.core import Outcome

ALL_PHASES = (0, 1, 2)


@dataclass(frozen=True)
class SimulationRun:
    """One run of the solver, which gives one record at each end that it triggers."""

    at_s: float  # its time 0, counted from the inception of its fault
    site: FaultSite
    script: Script
    trigger_s: float
    over_s: float  # when the last breaker has moved
    closing: tuple[int, ...] | None = None  # the ends that close, if it starts with a dead line


@dataclass(frozen=True)
class ProtectionResponse:
    """The trip and the auto-reclose sequence that follow one fault."""

    runs: tuple[SimulationRun, ...]
    single_pole: bool = False
    secondary_arc: bool | None = None
    attempts: int = 0
    outcome: Outcome = "none"
    locked_out: bool = False


@dataclass
class ScriptBuilder:
    """A script being written."""

    system: PowerSystem
    rng: Rng
    intervals: list[Conduction] = field(default_factory=list)
    switchings: list[Switching] = field(default_factory=list)

    def switch(self, end: int | None, phases: tuple[int, ...], time_s: float, closed: bool) -> None:
        self.switchings += [
            Switching(
                time_s + self.rng.uniform(0, SETTINGS.pole_scatter_s), Pole(end, phase), closed
            )
            for phase in phases
        ]

    def restrike(self, path: FaultPath, time_s: float) -> None:
        """A weakened gap breaks down again as the voltage returns; metal conducts at once."""
        peak_v = math.sqrt(2) * self.system.phase_v
        strike_v = 0.0 if path.in_contact else peak_v * self.rng.uniform(0.1, 0.6)
        self.intervals += settled(path).intervals(time_s, strike_v=strike_v)

    def retrip(self, time_s: float) -> float:
        """Open every pole after a closing onto the fault; returns when they are all open."""
        time_s += min(self.system.scheme.clearing_s, SETTINGS.slowest_retrip_s)
        for end in self.system.feeding:
            self.switch(end, ALL_PHASES, time_s + self.rng.uniform(0, self.system.cycle_s), False)
        return time_s + 1.6 * self.system.cycle_s

    def reclose(
        self, phases: tuple[int, ...], time_s: float, lasting: FaultPath | None
    ) -> tuple[tuple[int, ...], float]:
        """Reclose onto the `lasting` path, if any; returns the closing ends and the end time."""
        scheme = self.system.scheme
        holds_s = math.inf if lasting is None else 0.0
        if lasting and not lasting.in_contact and self.rng.chance(SETTINGS.late_restrike_share):
            holds_s = self.rng.uniform(*SETTINGS.late_restrike_s)
        delays_s = {scheme.leader: 0.0}
        if (scheme.follower_lag_s or 0.0) <= holds_s:
            for end in self.system.feeding:
                delays_s.setdefault(end, scheme.follower_lag_s or self.rng.uniform(0, 0.02))
        for end, delay_s in delays_s.items():
            self.switch(end, phases, time_s + delay_s, True)
        if lasting is None:
            return (*delays_s,), time_s + max(delays_s.values()) + 2 * self.system.cycle_s
        self.restrike(lasting, time_s + holds_s)
        over_s = self.retrip(time_s + holds_s)
        if not lasting.in_contact:
            self.intervals += settled(lasting).intervals(over_s, over_s)
        return (*delays_s,), over_s

    def script(
        self, open_at_first: set[Pole], beyond: bool, point_on_wave: PointOnWave | None = None
    ) -> Script:
        return Script(
            (*self.intervals,),
            (*self.switchings,),
            frozenset(open_at_first),
            beyond,
            point_on_wave or PointOnWave((1, 0, 0), self.rng.angle()),
            self.rng.seed(),
        )


def respond_to_fault(
    system: PowerSystem, fault: ScenarioFault, rng: Rng, *, triggered_by_trip: bool
) -> ProtectionResponse:
    """The trip and the recloses that follow a fault."""
    builder = ScriptBuilder(system, rng, list(fault.before_trip))
    trigger_s = (fault.pickup_s if fault.gradual else 0.0) + rng.uniform(0.002, 0.015)
    broken_phases = {Pole(None, phase) for phase in fault.broken_phases}
    # A broken conductor's faulted end is on the side of the end that recloses first.
    beyond = lies_beyond(system.line, fault.site, system.line.terminals[system.scheme.leader])

    def first_run(over_s: float) -> SimulationRun:
        script = builder.script(
            broken_phases if fault.broken_before else set(), beyond, _point_on_wave(fault)
        )
        trip_s = min((switching.time_s for switching in script.switchings), default=trigger_s)
        return SimulationRun(
            0.0, fault.site, script, trip_s if triggered_by_trip else trigger_s, over_s
        )

    if not fault.trips:
        return ProtectionResponse((first_run(trigger_s),))
    path = fault.last_path
    single_pole = len(path.phases) == 1 and system.scheme.single_pole_dead_s is not None
    opened = path.phases if single_pole else ALL_PHASES
    dead_from_s = _trip(builder, fault, opened)
    dead_times_s = system.scheme.dead_times_s(single_pole)[: fault.failed_recloses + 1]
    arcs = _dead_time(builder, fault, dead_from_s, dead_times_s[0] if single_pole else None)

    runs, time_s = [], dead_from_s
    for attempt, dead_s in enumerate(dead_times_s):
        lasting = path if attempt < fault.failed_recloses else None
        if attempt == 0 and dead_s <= SETTINGS.longest_recorded_dead_time_s:
            _, time_s = builder.reclose(opened, time_s + dead_s, lasting)
            runs.append(first_run(time_s))
            continue
        runs = runs or [first_run(time_s)]
        again = ScriptBuilder(system, rng)
        closing, over_s = again.reclose(ALL_PHASES, 0.0, lasting)
        script = again.script(poles_of(system.feeding) | broken_phases, beyond)
        runs.append(SimulationRun(time_s + dead_s, fault.site, script, 0.005, over_s, closing))
        time_s += dead_s + over_s
    held = len(dead_times_s) > fault.failed_recloses
    return ProtectionResponse(
        (*(runs or [first_run(time_s)]),),
        single_pole,
        arcs if single_pole else None,
        len(dead_times_s),
        ("successful" if held else "lockout") if dead_times_s else "none",
        locked_out=not held,
    )


def energise_for_test(
    system: PowerSystem, damage: LineDamage, end: int, rng: Rng
) -> tuple[SimulationRun, Literal["whole", "shorted", "cut"]]:
    """An operator's test of the dead line from one end, and what there is to find."""
    builder = ScriptBuilder(system, rng)
    builder.switch(end, ALL_PHASES, 0.0, True)
    hidden = bool(damage.cut) and damage.short_hidden
    shorted = damage.short is not None and not hidden
    if damage.short is not None:
        builder.restrike(damage.short, 0.0)
    over_s = builder.retrip(0.0) if shorted else 0.0
    tester_beyond = lies_beyond(system.line, damage.site, system.line.terminals[end])
    cut = {Pole(None, phase) for phase in damage.cut}
    script = builder.script(
        poles_of((*range(len(system.substations)),)) | cut, tester_beyond != hidden
    )
    run = SimulationRun(0.0, damage.site, script, 0.001, over_s, (end,))
    return run, "shorted" if shorted else "cut" if cut else "whole"


def poles_of(ends: tuple[int, ...]) -> set[Pole]:
    return {Pole(end, phase) for end in ends for phase in ALL_PHASES}


def _point_on_wave(fault: ScenarioFault) -> PointOnWave:
    first, *others = fault.path.phases
    against = None if fault.path.earthed else others[0]
    a, b, c = (float(phase == first) - float(phase == against) for phase in ALL_PHASES)
    return PointOnWave((a, b, c), fault.angle_rad)


def _trip(builder: ScriptBuilder, fault: ScenarioFault, opened: tuple[int, ...]) -> float:
    """Open the breakers, each end in its own time; returns when the last current has ended."""
    system, rng = builder.system, builder.rng
    loop_ohm = fault.last_path.earth_loop_ohm
    if loop_ohm and system.earthing != "solid":
        loop_ohm = math.inf
    delay_s = _high_resistance_delay_s(loop_ohm, rng)
    reaches_km = [distance_km(system.line, fault.site, name) for name in system.line.terminals]
    last_s = 0.0
    for end in system.feeding:
        reach = reaches_km[end] / (reaches_km[end] + min(reaches_km[:end] + reaches_km[end + 1 :]))
        time_s = fault.pickup_s + _clearing_s(system.scheme, reach, delay_s, system.cycle_s, rng)
        builder.switch(end, opened, time_s, False)
        last_s = max(last_s, time_s)
    if not fault.broken_before:
        builder.switch(None, fault.broken_phases, last_s, False)
    return last_s + SETTINGS.pole_scatter_s + 0.6 * system.cycle_s


def _dead_time(
    builder: ScriptBuilder, fault: ScenarioFault, start_s: float, single_pole_s: float | None
) -> bool:
    """What conducts while the line is dead; returns whether that is a secondary arc."""
    path, rng = settled(fault.last_path), builder.rng
    if path.in_contact and fault.failed_recloses:
        builder.intervals += path.intervals(start_s, arc_v=0.0)
        return False
    # Metal or wood that falls away mostly draws an arc as it goes.
    if single_pole_s is not None and (not path.in_contact or rng.chance(0.7)):
        longest_s = single_pole_s - SETTINGS.deionising_s
        builder.intervals += secondary_arc(builder.system, path, start_s, longest_s, rng)
        return True
    builder.intervals += path.intervals(start_s, start_s + rng.uniform(0, 0.03))
    return False


def _high_resistance_delay_s(earth_loop_ohm: float, rng: Rng) -> float:
    """The wait for an element that sees an earth fault of little current."""
    low_ohm, high_ohm = SETTINGS.high_resistance_ohm
    if rng.chance(0.8 * min((earth_loop_ohm - low_ohm) / (high_ohm - low_ohm), 1)):
        return rng.log_uniform(0.03, 0.35)
    return 0.0


def _clearing_s(
    scheme: ProtectionScheme, reach: float, delay_s: float, cycle_s: float, rng: Rng
) -> float:
    """From the fault to the parting of one end's contacts; `reach` is its share of the line."""
    delay_s = max(delay_s, scheme.zone_2_delay_s if reach > SETTINGS.zone_1_reach else 0.0)
    return min(scheme.clearing_s + rng.uniform(0, cycle_s) + delay_s, scheme.slowest_s)
