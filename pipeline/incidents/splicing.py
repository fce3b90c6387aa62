"""Files that are pieces of one unbroken recording, put together again."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from faultcause.pipeline.core import Floats, Record
from faultcause.pipeline.incidents.settings import SETTINGS, WINDOWS

Given = tuple[str | None, Record]


def are_simultaneous(starts_ns: Sequence[int | None]) -> bool:
    """Whether a line's records start so close that they are one incident, whatever they show."""
    dated = [start_ns for start_ns in starts_ns if start_ns is not None]
    if len(dated) < len(starts_ns):
        return len(starts_ns) == 1
    return not dated or (max(dated) - min(dated)) / 1e9 <= WINDOWS.continuation_s


def splice_records(records: Sequence[Given]) -> list[Given]:
    """Join a recorder's records where one goes on with the very next sample, or they overlap.

    So a fault is measured alike wherever the recorder cut its files. Records with a gap between
    them stay apart, and so do those whose common samples differ.

    Args:
        records: Each with the terminal that the user gave, or None.

    Returns:
        The records that are left. The first is the one that holds the first given.
    """
    if len(records) < 2:
        return list(records)
    by_recorder: defaultdict[object, list[int]] = defaultdict(list)
    for place, (terminal, record) in enumerate(records):
        names = tuple(each.name for each in record.analog), tuple(s.name for s in record.status)
        recorder = terminal, record.station, record.device, names
        by_recorder[place if record.start_ns is None else recorder].append(place)

    def longest_first(place: int) -> tuple[int, int, str]:
        record = records[place][1]
        return record.start_ns or 0, -len(record.time_s), record.source

    found: list[tuple[int, Record]] = []
    for places in by_recorder.values():
        for number, place in enumerate(sorted(places, key=longest_first)):
            record = records[place][1]
            if number and (both := _spliced(found[-1][1], record)):
                found[-1] = min(found[-1][0], place), both
            else:
                found.append((place, record))
    return [(records[place][0], record) for place, record in sorted(found, key=lambda f: f[0])]


def _spliced(first: Record, second: Record) -> Record | None:
    """The second starts no earlier than the first."""
    assert first.start_ns is not None
    assert second.start_ns is not None
    if min(len(first.time_s), len(second.time_s)) < 2:
        return None
    later_s = second.time_s - second.time_s[0] + (second.start_ns - first.start_ns) / 1e9
    step_s = first.time_s[-1] - first.time_s[-2]
    # The first's own instants, and the two that would have come next.
    grid_s = np.append(first.time_s, first.time_s[-1] + step_s * np.array([1, 2])) - first.time_s[0]
    at = int(np.abs(grid_s - later_s[0]).argmin())
    common = min(len(first.time_s) - at, len(later_s))
    compared = max(common, 2)
    off_grid_s = np.abs(grid_s[at : at + compared] - later_s[: len(grid_s[at : at + compared])])
    if common < 0 or off_grid_s.max() > SETTINGS.splice_step_share * step_s:
        return None
    pairs = list(zip(first.analog, second.analog, strict=True))
    if not all(_agree(one.values, other.values[:common], at) for one, other in pairs):
        return None
    if common == len(later_s):
        return first

    def joined(one: Any, other: Any) -> Any:
        return replace(one, values=np.concatenate([one.values, other.values[common:]]))

    # From the grid, since a date is stored only to a microsecond.
    rest_s = later_s[common:] - later_s[0] + grid_s[at] + first.time_s[0]
    return replace(
        first,
        time_s=np.concatenate([first.time_s, rest_s]),
        analog=tuple(joined(*pair) for pair in pairs),
        status=tuple(map(joined, first.status, second.status)),
        relay=first.relay or second.relay,
        warnings=tuple(dict.fromkeys(first.warnings + second.warnings)),
        truncated=second.truncated,
    )


def _agree(whole: Floats, part: Floats, at: int) -> bool:
    """Each file may have a scale of its own, so they agree only to its rounding."""
    largest = np.fmax.reduce(np.abs(whole), initial=0.0)
    differences = np.abs(whole[at : at + len(part)] - part)
    return not (differences > SETTINGS.splice_value_share * largest).any()
