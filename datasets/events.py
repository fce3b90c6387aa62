"""Labelled events from the simulator, each made from the settings and its index alone."""

from datetime import datetime

from faultcause.datasets.emt import Recorder
from faultcause.datasets.scenarios import (
    SCENARIOS,
    Dice,
    Plant,
    Stage,
    dc_event,
    draw_member,
    draw_network,
    draw_recorders,
    draw_site,
    escalating,
    kinds_in_pool,
    perform,
    wide_band,
)
from faultcause.datasets.settings import SimulationSettings
from faultcause.datasets.truth import SimulatedEvent
from faultcause.models import CAUSES
from faultcause.pipeline.core import InputError, to_ns

LINE_FILE_SHARE = 0.8
TESTED_SHARE = 0.5  # of lockouts
WIDE_BAND_TEST_SHARE = 0.85
LATE_RECLOSE_KEPT_SHARE = 0.7
TRIP_TRIGGER_SHARE = 0.06
# Any instant of these years is as likely for one cause as for another.
YEARS_NS = (to_ns(datetime(2021, 1, 1)), to_ns(datetime(2025, 1, 1)))


def simulate_event(index: int, settings: SimulationSettings) -> SimulatedEvent:
    """The event with this index. Successive indices take the possible causes in turn."""
    # Two streams, so that no draw about the surroundings can shift with the cause.
    fate, chance = Dice(settings.seed, index, "story"), Dice(settings.seed, index, "stage")
    zero_ns = round(chance.between(*YEARS_NS))
    if settings.is_dc:
        return dc_event(index, settings, zero_ns)
    causes = possible_causes(settings)
    cause = causes[index % len(causes)]
    scenario, present = SCENARIOS[cause], kinds_in_pool(settings)
    kind = fate.weighted({kind: share for kind, share in scenario.kinds.items() if kind in present})

    member = draw_member(settings, kind, chance)
    site = draw_site(member.plant.line, kind, chance)
    recorders = draw_recorders(member.plant, settings, chance)
    stage = Stage(
        member,
        draw_network(member.plant, site, chance),
        recorders,
        _draw_tester(member.plant, recorders, settings, chance),
        settings.whole_sequence or chance.chance(LATE_RECLOSE_KEPT_SHARE),
        zero_ns,
        triggered_by_trip=not settings.whole_sequence and chance.chance(TRIP_TRIGGER_SHARE),
    )
    story = escalating(member.plant, scenario.tell(member.plant, site, fate), fate)
    records, truth = perform(stage, cause, story, fate)
    has_line = settings.line_file or settings.line is not None or chance.chance(LINE_FILE_SHARE)
    return SimulatedEvent(records, member.believed if has_line else None, truth)


def possible_causes(settings: SimulationSettings) -> tuple[str, ...]:
    """Those asked for that the lines can have: no cable fails on an overhead line."""
    present = kinds_in_pool(settings)
    asked = CAUSES if settings.cause is None else (settings.cause,)
    causes = tuple(cause for cause in asked if present & SCENARIOS[cause].kinds.keys())
    if not causes:
        needed = " or ".join(SCENARIOS[asked[0]].kinds)
        raise InputError(
            settings.line.source if settings.line else "--lines",
            f"{asked[0]} faults need a section of kind {needed}, and there is none; "
            "choose another cause or other lines",
        )
    return causes


def _draw_tester(
    plant: Plant, recorders: dict[int, Recorder], settings: SimulationSettings, dice: Dice
) -> tuple[int, Recorder] | None:
    if not (settings.test_after_lockout or dice.chance(TESTED_SHARE)):
        return None
    end = dice.pick([end for end in recorders if end in plant.feeding])
    fast = settings.test_after_lockout or dice.chance(WIDE_BAND_TEST_SHARE)
    return end, wide_band(recorders[end], dice) if fast else recorders[end]
