"""Examples from a user's labelled records, with duplicates and conflicts set aside."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from faultcause.datasets.labels import Labelled, read_labels
from faultcause.datasets.samples import WHOLE, Example, Examples, collect, example_of
from faultcause.datasets.workers import ordered_map
from faultcause.pipeline import analyse
from faultcause.pipeline.core import InputError, Line, Record
from faultcause.pipeline.formats import quote, read_line, read_record

_BATCH = 16  # incidents that travel to a worker together; so few are not worth a process

Progress = Callable[[int, int], None]


@dataclass(frozen=True, eq=False)
class _Measured:
    listed: Labelled
    fingerprints: frozenset[bytes] = frozenset()
    examples: tuple[Example, ...] = ()
    warnings: tuple[str, ...] = ()


def labelled_examples(
    path: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> tuple[Examples, tuple[str, ...]]:
    """The examples of a labels CSV, and a warning for everything that was left out."""
    listed, warnings = read_labels(path)
    measured = []
    for item in ordered_map(_measure, listed, workers=workers, scheduler=scheduler, batch=_BATCH):
        measured.append(item)
        if progress:
            progress(len(measured), len(listed))
    examples, repeats = _without_repeats([item for item in measured if item.examples])
    problems = (*(warning for item in measured for warning in item.warnings), *repeats)
    if listed and not examples:
        raise InputError(path, f"none of its records can be used. {problems[0]}")
    return collect(examples), (*warnings, *problems)


def usable_examples(
    path: Path, *, workers: int | None = None, progress: Progress | None = None
) -> tuple[Examples, tuple[str, ...]]:
    """As `labelled_examples`, for work that makes no sense without any."""
    examples, warnings = labelled_examples(path, workers=workers, progress=progress)
    if not len(examples):
        raise InputError(path, "it lists no records; add a row for each, under the header")
    return examples, warnings


def _measure(listed: Labelled) -> _Measured:
    records: dict[bytes, tuple[str | None, Record]] = {}
    try:
        line = read_line(listed.line) if listed.line else None
        for terminal, path in listed.records:
            record = read_record(path)
            records.setdefault(_fingerprint(record), (terminal, record))
        examples = _views(listed, list(records.values()), line)
    except InputError as error:
        return _Measured(listed, warnings=(f"Line {listed.row} was left out: {error}",))
    warnings = []
    if len(records) < len(listed.records):
        warnings.append(f"Duplicate: event {quote(listed.event)} lists one record twice.")
    if not examples:
        warnings.append(f"Line {listed.row} was left out: it has too few cycles of AC waveform.")
    return _Measured(listed, frozenset(records), examples, tuple(warnings))


def _fingerprint(record: Record) -> bytes:
    """Of the samples, so that a record is known again under another name or in a zip."""
    content = hashlib.sha256()
    for channel in record.analog:
        content.update(channel.values.tobytes())
    return content.digest()


def _views(
    listed: Labelled, records: Sequence[tuple[str | None, Record]], line: Line | None
) -> tuple[Example, ...]:
    """The whole incident, and each end alone as its own relay would see it."""
    names = (listed.label, listed.event, listed.event)
    whole = analyse(records, line)
    examples = [example_of(whole, *names, WHOLE)]
    ends: dict[str, set[int]] = {}
    for waveforms in whole.incident.waveforms:
        ends.setdefault(waveforms.terminal, set()).add(waveforms.record_index)
    for terminal, indices in ends.items() if examples[0] and len(ends) > 1 else ():
        alone = analyse([(terminal, records[index][1]) for index in sorted(indices)], line)
        examples.append(example_of(alone, *names, "one end") if alone.trips else None)
    return tuple(example for example in examples if example)


def _without_repeats(measured: Sequence[_Measured]) -> tuple[list[Example], list[str]]:
    """Drop copies and both sides of a conflict. Events that share a record become one group."""
    holders: dict[bytes, list[_Measured]] = {}
    group = {item.listed.event: item.listed.event for item in measured}
    dropped: set[_Measured] = set()
    warnings = []
    for item in measured:
        earlier = [other for key in sorted(item.fingerprints) for other in holders.get(key, ())]
        for other in dict.fromkeys(earlier):
            rows = f"lines {other.listed.row} and {item.listed.row}"
            if other.listed.label != item.listed.label:
                dropped |= {item, other}
                labels = f"{quote(other.listed.label)} and {quote(item.listed.label)}"
                warnings.append(f"Conflict: {rows} label one record {labels}; both were left out.")
                continue
            if item.fingerprints <= other.fingerprints:
                dropped.add(item)
            warnings.append(f"Duplicate: {rows} hold the same record; they count as one event.")
            old, new = group[item.listed.event], group[other.listed.event]
            group = {event: new if name == old else name for event, name in group.items()}
        for key in item.fingerprints:
            holders.setdefault(key, []).append(item)
    kept = [example for item in measured if item not in dropped for example in item.examples]
    return [replace(example, group=group[example.event]) for example in kept], warnings
