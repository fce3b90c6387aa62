"""From a scenario to its records and its truth."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from faultcause.datasets.emt import Capture, Network, Recorder, Solution, simulate
from faultcause.datasets.scenarios.bays import RecorderLayout, record_bays
from faultcause.datasets.scenarios.faults import Scenario, ScenarioFault
from faultcause.datasets.scenarios.lines import distance_km, reported
from faultcause.datasets.scenarios.power_system import PoolLine, with_sources
from faultcause.datasets.scenarios.protection import (
    ProtectionResponse,
    SimulationRun,
    energise_for_test,
    respond_to_fault,
)
from faultcause.datasets.scenarios.recorders import record_name
from faultcause.datasets.scenarios.rng import Rng
from faultcause.datasets.scenarios.settings import SETTINGS
from faultcause.datasets.truth import LineChannels, Truth
from faultcause.pipeline.core import Record


@dataclass(frozen=True, eq=False)
class IncidentSetup:
    """All of an incident that does not depend on its cause."""

    pool_line: PoolLine
    network: Network
    recorders: Mapping[int, Recorder]  # by end
    tester: tuple[int, Recorder] | None  # the end that would test a dead line, and its recorder
    keeps_late_recloses: bool  # whether the records that they start reach the engineer
    zero_ns: int  # when the first fault begins
    triggered_by_trip: bool = False  # not by the fault, which may then precede the first sample
    layouts: Mapping[int, RecorderLayout] = field(default_factory=dict)  # by end, for several bays


def simulate_incident(
    setup: IncidentSetup, cause: str, scenario: Scenario, rng: Rng
) -> tuple[tuple[tuple[str, Record], ...], Truth]:
    """Simulate and record a scenario; returns the records, oldest first, and the truth."""
    system = setup.pool_line.system
    recordings = _Recordings(setup)
    *earlier, final = [
        (fault, respond_to_fault(system, fault, rng, triggered_by_trip=setup.triggered_by_trip))
        for fault in scenario.faults
    ]
    # An earlier fault that would leave the line dead is left out.
    responses = [
        *((fault, response) for fault, response in earlier if not response.locked_out),
        final,
    ]
    time_s, whole = 0.0, True
    for number, (_, response) in enumerate(responses):
        time_s += rng.log_uniform(*SETTINGS.faults_apart_s) if number else 0.0
        whole = recordings.add_response(response, time_s)
        time_s += response.runs[-1].at_s

    first, last = responses[0][0], responses[-1][1]
    terminal, fault_km = reported(system.line, first.site)
    truth = Truth(
        cause=cause,
        fault_type=first.path.fault_type,
        terminal=terminal,
        distance_km=fault_km,
        resistance_ohm=_resistance_ohm(recordings.solutions[0], first),
        inception_s=next(iter(setup.recorders.values())).pre_trigger_s
        - responses[0][1].runs[0].trigger_s,
        line=with_sources(system),
        line_id=setup.pool_line.line_id,
        line_error_percent=setup.pool_line.error_percent,
        earthing=system.earthing,
        evolved_type=first.evolved_type,
        gradual=first.gradual,
        trips=sum(fault.trips for fault, _ in responses),
        single_pole=last.single_pole,
        attempts=last.attempts,
        outcome=last.outcome,
        locked_out=last.locked_out,
        sequence_recorded=whole,
        secondary_arc=last.secondary_arc,
        lookalike=scenario.lookalike,
        reclose_visible=last.outcome != "lockout" or _sees_failed_reclose(setup),
    )
    if last.locked_out:
        truth = _after_lockout(
            recordings, scenario, truth, time_s + rng.log_uniform(*SETTINGS.test_after_s), rng
        )
    return (*recordings.records,), replace(truth, channels=recordings.channels)


def simulate_disturbance(
    setup: IncidentSetup, run: SimulationRun, truth: Truth
) -> tuple[tuple[tuple[str, Record], ...], Truth]:
    """Simulate and record one run in which the line has no fault."""
    recordings = _Recordings(setup)
    wide = max(each.rate_hz for each in setup.recorders.values()) >= SETTINGS.wide_band_rates_hz[0]
    steps = SETTINGS.test_steps_per_sample if wide else SETTINGS.steps_per_sample
    recordings.add(run, setup.recorders, 0.0, "", steps, setup.layouts)
    return (*recordings.records,), replace(truth, channels=recordings.channels)


def _sees_failed_reclose(setup: IncidentSetup) -> bool:
    """Whether a recorder is at an end that closes onto the fault, or has line-side VTs."""
    system = setup.pool_line.system
    closing = (system.scheme.leader,) if system.scheme.follower_lag_s else system.feeding
    return any(end in closing or at.voltage_side == "line" for end, at in setup.recorders.items())


def _after_lockout(
    recordings: "_Recordings", scenario: Scenario, truth: Truth, time_s: float, rng: Rng
) -> Truth:
    system, damage = recordings.setup.pool_line.system, scenario.damage
    if damage.cut:
        truth = replace(
            truth,
            cut_km=distance_km(system.line, damage.site, truth.terminal),
            cut_phases="".join("ABC"[phase] for phase in sorted(damage.cut)),
        )
    if recordings.setup.tester is None:
        return truth
    end, recorder = recordings.setup.tester
    run, found = energise_for_test(system, damage, end, rng)
    recordings.add(run, {end: recorder}, time_s, "-test", SETTINGS.test_steps_per_sample, {})
    return replace(truth, tested=found, test_records=(len(recordings.records) - 1,))


class _Recordings:
    """The records made so far, oldest first."""

    def __init__(self, setup: IncidentSetup) -> None:
        self.setup = setup
        self.records: list[tuple[str, Record]] = []
        self.solutions: list[Solution] = []
        self._channels: list[LineChannels] = []

    @property
    def channels(self) -> tuple[LineChannels, ...]:
        return (*self._channels,) if self.setup.layouts else ()

    def add_response(self, response: ProtectionResponse, time_s: float) -> bool:
        """Record a fault and its recloses, and say whether the records hold them all."""
        whole = True
        for run in response.runs:
            recorders = self._triggered(run)
            spans_s = [run.trigger_s + each.post_trigger_s for each in recorders.values()]
            whole &= max(spans_s, default=0.0) >= run.over_s
            if recorders:
                suffix = f"-{len(self.solutions) + 1}" if self.solutions else ""
                steps, layouts = SETTINGS.steps_per_sample, self.setup.layouts
                self.add(run, recorders, time_s + run.at_s, suffix, steps, layouts)
        return whole

    def _triggered(self, run: SimulationRun) -> Mapping[int, Recorder]:
        """A reclose starts the recorders that see its current or its voltage."""
        if run.closing is None:
            return self.setup.recorders
        return {
            end: recorder
            for end, recorder in self.setup.recorders.items()
            if self.setup.keeps_late_recloses
            and (end in run.closing or recorder.voltage_side == "line")
        }

    def add(
        self,
        run: SimulationRun,
        recorders: Mapping[int, Recorder],
        time_s: float,
        suffix: str,
        steps_per_sample: float,
        layouts: Mapping[int, RecorderLayout],
    ) -> None:
        line = self.setup.pool_line.system.line
        devices = recorders.values()
        lead_s = max(device.lead_s(line.frequency_hz) for device in devices)
        post_s = max(device.post_trigger_s for device in devices)
        if run.closing is not None:  # nothing more happens once the breakers are still
            post_s = min(post_s, max(run.over_s + 0.2, 0.3))
        rate_hz = max(
            steps_per_sample * max(d.rate_hz for d in devices), SETTINGS.fewest_steps_per_s
        )
        solution = simulate(
            replace(self.setup.network, site=run.site),
            run.script,
            min(run.trigger_s - lead_s, -1 / rate_hz),
            run.trigger_s + post_s,
            1 / rate_hz,
        )
        self.solutions.append(solution)
        zero_ns = self.setup.zero_ns + round(time_s * 1e9)
        for end, device in recorders.items():
            terminal = line.terminals[end]
            source = record_name(line, end, suffix)
            capture = Capture(end, terminal, source, line.frequency_hz, run.trigger_s, zero_ns)
            kept = replace(device, post_trigger_s=min(device.post_trigger_s, post_s))
            layout = layouts.get(end, RecorderLayout())
            if line.parallel_circuit:
                layout = replace(layout, parallel=len(line.terminals) + end)
            stored, channels = record_bays(solution, run.script, kept, capture, layout)
            self.records.append((terminal, stored))
            self._channels.append(channels)


def _resistance_ohm(solution: Solution, fault: ScenarioFault) -> float:
    """The power in the fault over its squared current, from when it has taken hold."""
    start_s = fault.pickup_s if fault.gradual else 0.0
    stop_s = start_s + SETTINGS.resistance_cycles / solution.frequency_hz
    joining_s = [
        interval.start_s
        for interval in fault.before_trip
        if interval.phase not in fault.path.phases
    ]
    window = slice(solution.index(start_s), solution.index(min([stop_s, *joining_s])))
    phases = list(fault.path.phases)
    voltages_v = solution.fault_v[window, phases].astype(np.float64)
    currents_a = solution.fault_a[window, phases].astype(np.float64)
    if len(phases) > 1 and fault.path.earthed:  # the way to earth is no part of theirs
        voltages_v -= fault.path.conduction.earth_ohm * currents_a.sum(axis=1, keepdims=True)
    squares = float(np.sum(currents_a**2))
    per_phase_ohm = float(np.sum(voltages_v * currents_a)) / squares if squares else math.nan
    return per_phase_ohm * (2 if len(phases) == 2 else 1)
