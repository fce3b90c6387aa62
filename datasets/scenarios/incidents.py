"""From a story to its records and its truth."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from faultcause.datasets.emt import Capture, Network, Recorder, Transient, record, simulate
from faultcause.datasets.scenarios.dice import Dice
from faultcause.datasets.scenarios.episodes import Episode, Sequel, energise, play
from faultcause.datasets.scenarios.lines import distance_km, reported
from faultcause.datasets.scenarios.plants import with_sources
from faultcause.datasets.scenarios.pool import Member
from faultcause.datasets.scenarios.recorders import record_name
from faultcause.datasets.scenarios.stories import Shot, Story
from faultcause.datasets.truth import Truth
from faultcause.pipeline.core import Record

SHOTS_APART_S = (45.0, 480.0)  # past any reclaim time
TEST_AFTER_S = (600.0, 7200.0)
# The coarsest step that keeps a dead line's ringing up to 1 kHz within 2% of ngspice's.
FEWEST_STEPS_PER_S = 12_800
STEPS_PER_SAMPLE = 1.25
# The place of a cut lies in the waves' timing, which needs a finer step.
TEST_STEPS_PER_SAMPLE = 2.5
RESISTANCE_CYCLES = 2.0  # over which the true resistance is taken


@dataclass(frozen=True, eq=False)
class Stage:
    """All of an incident that does not depend on its cause."""

    member: Member
    network: Network
    recorders: Mapping[int, Recorder]  # by end
    tester: tuple[int, Recorder] | None  # the end that would test a dead line, and its recorder
    keeps_late_recloses: bool  # whether the records that they start reach the engineer
    zero_ns: int  # when the first fault begins
    triggered_by_trip: bool = False  # not by the fault, which may then precede the first sample


def perform(
    stage: Stage, cause: str, story: Story, dice: Dice
) -> tuple[tuple[tuple[str, Record], ...], Truth]:
    """Simulate and record each episode of a story."""
    plant = stage.member.plant
    archive = _Archive(stage)
    *earlier, final = [
        (shot, play(plant, shot, dice, triggered_by_trip=stage.triggered_by_trip))
        for shot in story.shots
    ]
    # A line that would stay dead after an earlier fault has only the last.
    played = [*((shot, sequel) for shot, sequel in earlier if not sequel.locked_out), final]
    time_s, whole = 0.0, True
    for number, (_, sequel) in enumerate(played):
        time_s += dice.scale(*SHOTS_APART_S) if number else 0.0
        whole = archive.add_sequel(sequel, time_s)
        time_s += sequel.episodes[-1].at_s

    first, last = played[0][0], played[-1][1]
    terminal, fault_km = reported(plant.line, first.site)
    truth = Truth(
        cause=cause,
        fault_type=first.path.fault_type,
        terminal=terminal,
        distance_km=fault_km,
        resistance_ohm=_resistance_ohm(archive.transients[0], first),
        inception_s=next(iter(stage.recorders.values())).pre_trigger_s
        - played[0][1].episodes[0].trigger_s,
        line=with_sources(plant),
        line_id=stage.member.line_id,
        line_error_percent=stage.member.error_percent,
        earthing=plant.earthing,
        evolved_type=first.evolved_type,
        gradual=first.gradual,
        trips=sum(shot.trips for shot, _ in played),
        single_pole=last.single_pole,
        attempts=last.attempts,
        outcome=last.outcome,
        locked_out=last.locked_out,
        sequence_recorded=whole,
        secondary_arc=last.secondary_arc,
        lookalike=story.lookalike,
    )
    if last.locked_out:
        truth = _after_lockout(archive, story, truth, time_s + dice.scale(*TEST_AFTER_S), dice)
    return (*archive.records,), truth


def _after_lockout(
    archive: "_Archive", story: Story, truth: Truth, time_s: float, dice: Dice
) -> Truth:
    plant, aftermath = archive.stage.member.plant, story.aftermath
    if aftermath.cut:
        truth = replace(
            truth,
            cut_km=distance_km(plant.line, aftermath.site, truth.terminal),
            cut_phases="".join("ABC"[phase] for phase in sorted(aftermath.cut)),
        )
    if archive.stage.tester is None:
        return truth
    end, recorder = archive.stage.tester
    episode, found = energise(plant, aftermath, end, dice)
    archive.add(episode, {end: recorder}, time_s, "-test", TEST_STEPS_PER_SAMPLE)
    return replace(truth, tested=found, test_records=(len(archive.records) - 1,))


class _Archive:
    """The records made so far, oldest first."""

    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        self.records: list[tuple[str, Record]] = []
        self.transients: list[Transient] = []

    def add_sequel(self, sequel: Sequel, time_s: float) -> bool:
        """Record a shot and its recloses, and say whether the records hold them all."""
        whole = True
        for episode in sequel.episodes:
            recorders = self._triggered(episode)
            spans_s = [episode.trigger_s + each.post_trigger_s for each in recorders.values()]
            whole &= max(spans_s, default=0.0) >= episode.over_s
            if recorders:
                suffix = f"-{len(self.transients) + 1}" if self.transients else ""
                self.add(episode, recorders, time_s + episode.at_s, suffix, STEPS_PER_SAMPLE)
        return whole

    def _triggered(self, episode: Episode) -> Mapping[int, Recorder]:
        """A reclose starts the recorders that see its current or its voltage."""
        if episode.closing is None:
            return self.stage.recorders
        return {
            end: recorder
            for end, recorder in self.stage.recorders.items()
            if self.stage.keeps_late_recloses
            and (end in episode.closing or recorder.voltage_side == "line")
        }

    def add(
        self,
        episode: Episode,
        recorders: Mapping[int, Recorder],
        time_s: float,
        suffix: str,
        steps_per_sample: float,
    ) -> None:
        line = self.stage.member.plant.line
        devices = recorders.values()
        lead_s = max(device.lead_s(line.frequency_hz) for device in devices)
        post_s = max(device.post_trigger_s for device in devices)
        if episode.closing is not None:  # nothing more happens once the breakers are still
            post_s = min(post_s, max(episode.over_s + 0.2, 0.3))
        rate_hz = max(steps_per_sample * max(d.rate_hz for d in devices), FEWEST_STEPS_PER_S)
        transient = simulate(
            replace(self.stage.network, site=episode.site),
            episode.script,
            min(episode.trigger_s - lead_s, -1 / rate_hz),
            episode.trigger_s + post_s,
            1 / rate_hz,
        )
        self.transients.append(transient)
        zero_ns = self.stage.zero_ns + round(time_s * 1e9)
        for end, device in recorders.items():
            terminal = line.terminals[end]
            source = record_name(line, end, suffix)
            capture = Capture(end, terminal, source, line.frequency_hz, episode.trigger_s, zero_ns)
            kept = replace(device, post_trigger_s=min(device.post_trigger_s, post_s))
            self.records.append((terminal, record(transient, episode.script, kept, capture)))


def _resistance_ohm(transient: Transient, shot: Shot) -> float:
    """The power in the fault over its squared current, from when it has taken hold."""
    start_s = shot.noticed_s if shot.gradual else 0.0
    stop_s = start_s + RESISTANCE_CYCLES / transient.frequency_hz
    joining_s = [spell.start_s for spell in shot.opening if spell.phase not in shot.path.phases]
    window = slice(transient.index(start_s), transient.index(min([stop_s, *joining_s])))
    phases = list(shot.path.phases)
    voltages_v = transient.fault_v[window, phases].astype(np.float64)
    currents_a = transient.fault_a[window, phases].astype(np.float64)
    if len(phases) > 1 and shot.path.earthed:  # the way to earth is no part of theirs
        voltages_v -= shot.path.each.earth_ohm * currents_a.sum(axis=1, keepdims=True)
    squares = float(np.sum(currents_a**2))
    per_phase_ohm = float(np.sum(voltages_v * currents_a)) / squares if squares else math.nan
    return per_phase_ohm * (2 if len(phases) == 2 else 1)
