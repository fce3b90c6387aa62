"""Examples from simulated events, whole and augmented: from one end, or from a short record."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from faultcause.datasets.samples import WHOLE, Example, Examples, collect, example_of, joined
from faultcause.datasets.settings import SETTINGS
from faultcause.datasets.store import count_events, read_shard, shards
from faultcause.datasets.truth import SimulatedEvent
from faultcause.datasets.workers import ordered_map
from faultcause.models import UNKNOWN
from faultcause.pipeline import analyse
from faultcause.pipeline.core import Analysis, InputError, Record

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
    for view, analysis in _analyses(event, np.random.default_rng(zlib.crc32(name.encode()))):
        if example := example_of(analysis, event.truth.cause, name, event.truth.line_id, view):
            yield example


def _analyses(event: SimulatedEvent, rng: np.random.Generator) -> Iterator[tuple[str, Analysis]]:
    for view, records in augmentations(event, rng).items():
        try:
            analysis = analyse(records, event.line)
        except InputError:
            continue  # `score` would refuse these records too, so the model never meets them
        yield view, analysis
        if view == WHOLE and analysis.incident.energisations:
            untested = replace(analysis.incident, energisations=())
            yield "before test", replace(analysis, incident=untested, cut_test=None)


def augmentations(event: SimulatedEvent, rng: np.random.Generator) -> dict[str, Records]:
    """All the records, and often one augmentation that leaves some out, by the name of each."""
    untested = tuple(
        pair for index, pair in enumerate(event.records) if index not in event.truth.test_records
    )
    draw = rng.random()
    if draw < SETTINGS.one_end_augmented_share:
        terminal = rng.choice(sorted({name for name, _ in untested}))
        one_end = tuple(pair for pair in untested if pair[0] == terminal)
        if len(one_end) < len(untested):
            return {WHOLE: event.records, "one end": one_end}
    elif draw < SETTINGS.one_end_augmented_share + SETTINGS.shortened_share:
        terminal, first = event.records[0]
        until_s = max(event.truth.inception_s, 0) + rng.uniform(*SETTINGS.shortened_to_s)
        if until_s < first.duration_s:
            return {WHOLE: event.records, "short record": ((terminal, _shortened(first, until_s)),)}
    return {WHOLE: event.records}


def _shortened(record: Record, until_s: float) -> Record:
    stop = int(np.searchsorted(record.time_s, until_s))
    return replace(
        record,
        time_s=record.time_s[:stop],
        analog=tuple(replace(channel, values=channel.values[:stop]) for channel in record.analog),
        status=tuple(replace(channel, values=channel.values[:stop]) for channel in record.status),
    )
