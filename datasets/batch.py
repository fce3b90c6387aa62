"""Many simulated events at once, in parallel, written to a folder."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from faultcause.datasets.events import simulate_event
from faultcause.datasets.export import write_case
from faultcause.datasets.settings import SimulationSettings
from faultcause.datasets.store import Packed, pack, unpack, write_events
from faultcause.datasets.workers import ordered_map
from faultcause.pipeline.core import InputError

EVENTS_PER_TASK = 20  # about half a second: far above a task's overhead, and only megabytes
CASE_PATTERN = "event-*"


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

    Workers only compute, so those of a cluster need no shared disk.
    """
    if comtrade and any(folder.glob(CASE_PATTERN)):
        raise InputError(folder, "it already holds events, which would mix; name another folder")
    # Settings that cannot be met fail here, before any file goes; and workers find it compiled.
    simulate_event(0, settings)

    def packed() -> Iterator[Packed]:
        task = partial(_packed_event, settings=settings)
        results = ordered_map(
            task, range(count), workers=workers, scheduler=scheduler, batch=EVENTS_PER_TASK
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
