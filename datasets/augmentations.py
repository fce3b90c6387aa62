"""Examples from simulated events, whole and as other ends and recorders would have seen them."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from faultcause.datasets.rerecording import behind_cvt, relay_filtered, shortened, slower
from faultcause.datasets.samples import WHOLE, Example, Examples, collect, example_of, joined
from faultcause.datasets.settings import SETTINGS
from faultcause.datasets.store import count_events, read_shard, shards
from faultcause.datasets.truth import SimulatedEvent
from faultcause.datasets.workers import ordered_map
from faultcause.models import UNKNOWN
from faultcause.pipeline import analyse
from faultcause.pipeline.core import InputError, Line, Record
from faultcause.pipeline.features import before_test

Records = tuple[tuple[str, Record], ...]


def simulated_examples(
    folder: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Examples:
    """The examples of every event that `faultcause simulate` wrote to a folder.

    `workers` and `scheduler` are as for `ordered_map`; `progress` gets the events done and in all.

    Raises:
        InputError: The folder holds no finished set of events, or a shard is damaged.
    """
    parts, done, total = [collect([])], 0, count_events(folder)
    for part, events in ordered_map(
        _shard_examples, shards(folder.resolve()), workers=workers, scheduler=scheduler
    ):
        parts.append(part)
        done += events
        if progress:
            progress(done, total)
    return joined(*parts)


def _shard_examples(path: Path) -> tuple[Examples, int]:
    events = [list(event_examples(e, f"{path.stem}/{n}")) for n, e in enumerate(read_shard(path))]
    return collect(example for examples in events for example in examples), len(events)


def event_examples(event: SimulatedEvent, name: str) -> Iterator[Example]:
    """Through the code that scores a record. The truth gives only the label and the line's name."""
    if event.truth.cause == UNKNOWN:  # nothing to learn from
        return
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    for view, (records, line) in augmentations(event, rng).items():
        try:
            analysis = analyse(records, line)
        except InputError:
            continue  # `score` would refuse these records too, so the model never meets them
        if example := example_of(analysis, event.truth.cause, name, event.truth.line_id, view):
            yield example
            if view == WHOLE and analysis.incident.energisations:
                yield replace(example, inputs=before_test(example.inputs), view="before test")


def augmentations(
    event: SimulatedEvent, rng: np.random.Generator
) -> dict[str, tuple[Records, Line | None]]:
    """By name: all the records; and either a part of them, or a part through another recorder."""
    untested = tuple(
        pair for index, pair in enumerate(event.records) if index not in event.truth.test_records
    )
    terminals = sorted({name for name, _ in untested})

    def one_end() -> Records:
        terminal = rng.choice(terminals)
        return tuple(pair for pair in untested if pair[0] == terminal)

    def line() -> Line | None:
        return None if rng.random() < SETTINGS.no_line_file_share else event.line

    def short(records: Records) -> Records:
        terminal, first = records[0]
        until_s = max(event.truth.inception_s, 0) + rng.uniform(*SETTINGS.shortened_to_s)
        return ((terminal, shortened(first, until_s)),)

    if rng.random() < SETTINGS.rerecorded_share:
        name, rerecord = _draw_recorder(rng)
        records = untested if rng.random() < SETTINGS.all_ends_rerecorded_share else one_end()
        if rng.random() < SETTINGS.shortened_share:
            records = short(records)
        records = tuple((terminal, rerecord(record)) for terminal, record in records)
    elif len(terminals) == 1 or rng.random() < SETTINGS.shortened_share:
        name, records = "short record", short(one_end())
    else:
        name, records = "one end", one_end()
    return {WHOLE: (event.records, event.line), name: (records, line())}


def _draw_recorder(rng: np.random.Generator) -> tuple[str, Callable[[Record], Record]]:
    draw = rng.integers(5)
    if draw < 2:
        rate = int(rng.choice(SETTINGS.filtered_samples_per_cycle))
        return "filtered", partial(relay_filtered, samples_per_cycle=rate)
    if draw < 3:
        rate = int(rng.choice(SETTINGS.slow_samples_per_cycle))
        return "low rate", partial(slower, samples_per_cycle=rate)
    tuning_q, stray = rng.uniform(*SETTINGS.cvt_tuning_q), rng.uniform(*SETTINGS.cvt_stray_order)
    return "another CVT", partial(behind_cvt, tuning_q=tuning_q, stray_order=stray)
