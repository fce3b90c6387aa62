"""Labelled events from the simulator, each made from the settings and its index alone."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

from faultcause.datasets.emt import Recorder
from faultcause.datasets.scenarios import (
    CAUSE_PARAMETERS,
    DISTURBANCES,
    KIND_CYCLE,
    IncidentSetup,
    PowerSystem,
    Rng,
    dc_event,
    disturbance_event,
    draw_bays,
    draw_line_file,
    draw_network,
    draw_pool_line,
    draw_recorders,
    draw_site,
    kinds_in_pool,
    simulate_incident,
    wide_band,
    with_second_phase,
    with_slow_follower,
)
from faultcause.datasets.settings import SETTINGS, SimulationSettings
from faultcause.datasets.store import Packed, pack, unpack, write_case, write_events
from faultcause.datasets.truth import SimulatedEvent
from faultcause.datasets.workers import ordered_map
from faultcause.models import CAUSES
from faultcause.pipeline.core import InputError, to_ns

# Any instant of these years is as likely for one cause as for another.
YEARS_NS = (to_ns(datetime(2021, 1, 1)), to_ns(datetime(2025, 1, 1)))
CASE_PATTERN = "event-*"


def simulate_event(index: int, settings: SimulationSettings) -> SimulatedEvent:
    """One simulated incident, which depends on its arguments alone.

    Args:
        index: Which event. Successive indices take the possible causes in turn, or the kinds
            of event with `settings.disturbances`.
        settings: What is simulated and recorded.

    Raises:
        InputError: The lines have no section that the cause can strike.
    """
    # Two streams, so that the power system is the same whatever the cause. The keys fix the events.
    cause_rng, system_rng = Rng(settings.seed, index, "story"), Rng(settings.seed, index, "stage")
    zero_ns = round(system_rng.uniform(*YEARS_NS))
    if settings.is_dc:
        return dc_event(index, settings, zero_ns)
    if settings.disturbances and (kind := KIND_CYCLE[index % len(KIND_CYCLE)]) in DISTURBANCES:
        return disturbance_event(kind, settings, zero_ns, system_rng)
    causes = possible_causes(settings)
    cause = cause_rng.choice(causes) if settings.disturbances else causes[index % len(causes)]
    parameters, present = CAUSE_PARAMETERS[cause], kinds_in_pool(settings)
    shares = {kind: share for kind, share in parameters.sections.items() if kind in present}
    section = cause_rng.weighted(shares)

    pool_line = draw_pool_line(settings, section, system_rng)
    if settings.disturbances:
        pool_line = with_slow_follower(pool_line, system_rng)
    system = pool_line.system
    site = draw_site(system.line, section, system_rng)
    recorders = draw_recorders(system, settings, system_rng)
    whole = settings.whole_sequence
    setup = IncidentSetup(
        pool_line,
        draw_network(system, site, system_rng),
        recorders,
        _draw_tester(system, recorders, settings, system_rng),
        keeps_late_recloses=whole or system_rng.chance(SETTINGS.late_reclose_kept_share),
        zero_ns=zero_ns,
        triggered_by_trip=not whole and system_rng.chance(SETTINGS.trip_trigger_share),
    )
    line = draw_line_file(pool_line, settings, system_rng)
    if settings.bays:
        network, layouts = draw_bays(system, setup.network, recorders, system_rng)
        setup = replace(setup, network=network, layouts=layouts)
    scenario = parameters.draw(parameters, system, site, cause_rng)
    scenario = with_second_phase(system, scenario, cause_rng)
    records, truth = simulate_incident(setup, cause, scenario, cause_rng)
    return SimulatedEvent(records, line, truth)


def possible_causes(settings: SimulationSettings) -> tuple[str, ...]:
    """The causes asked for that the lines can have: no cable fails on an overhead line.

    Raises:
        InputError: There is none.
    """
    present = kinds_in_pool(settings)
    asked = CAUSES if settings.cause is None else (settings.cause,)
    causes = tuple(cause for cause in asked if present & CAUSE_PARAMETERS[cause].sections.keys())
    if not causes:
        needed = " or ".join(CAUSE_PARAMETERS[asked[0]].sections)
        raise InputError(
            settings.line.source if settings.line else "--lines",
            f"{asked[0]} faults need a section of kind {needed}, and there is none; "
            "choose another cause or other lines",
        )
    return causes


def _draw_tester(
    system: PowerSystem, recorders: dict[int, Recorder], settings: SimulationSettings, rng: Rng
) -> tuple[int, Recorder] | None:
    if not (settings.test_after_lockout or rng.chance(SETTINGS.tested_share)):
        return None
    end = rng.choice([end for end in recorders if end in system.feeding])
    fast = settings.test_after_lockout or rng.chance(SETTINGS.wide_band_test_share)
    return end, wide_band(recorders[end], rng) if fast else recorders[end]


def simulate_events(
    count: int,
    settings: SimulationSettings,
    folder: Path,
    *,
    comtrade: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> None:
    """Write events 0 to `count` − 1 as shards, or each as a folder of COMTRADE files.

    Workers only compute, so those of a cluster need no shared disk. `workers` and `scheduler` are
    as for `ordered_map`, and `progress` is called with the events done and their total.

    Raises:
        InputError: The settings cannot be met, or the folder cannot take the events.
    """
    if comtrade and any(folder.glob(CASE_PATTERN)):
        raise InputError(folder, "it already holds events, which would mix; name another folder")
    # Settings that cannot be met fail here, before any file goes; and workers find it compiled.
    simulate_event(0, settings)

    def packed() -> Iterator[Packed]:
        task = partial(_packed_event, settings=settings)
        results = ordered_map(
            task, range(count), workers=workers, scheduler=scheduler, batch=SETTINGS.events_per_task
        )
        for done, result in enumerate(results, 1):
            yield result
            if progress:
                progress(done, count)

    try:
        if comtrade:
            for index, event in enumerate(map(unpack, packed())):
                write_case(event, folder / CASE_PATTERN.replace("*", f"{index:05d}"))
        else:
            write_events(packed(), folder)
    except OSError as error:
        raise InputError(
            folder, f"cannot write there ({error.strerror}); name another folder with -o"
        ) from None


def _packed_event(index: int, settings: SimulationSettings) -> Packed:
    return pack(simulate_event(index, settings))
