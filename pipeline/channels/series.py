"""Several records of one incident, with each recorder's feeder chosen once for them all."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from faultcause.pipeline.channels.mapping import ChannelMap, map_channels
from faultcause.pipeline.channels.sets import find_sets
from faultcause.pipeline.core import Line, Record


def map_all_channels(records: Sequence[tuple[str, Record]], line: Line | None) -> list[ChannelMap]:
    """Understand records, each given with its terminal.

    Of several feeders, a record of the dead line alone would pick one that is still live. So a
    recorder's record with the greatest current chooses for its others.
    """
    by_recorder = defaultdict(list)
    for index, (terminal, record) in enumerate(records):
        by_recorder[terminal, *((each.name, each.unit) for each in record.analog)].append(index)
    found = {}
    for indices in by_recorder.values():
        sets = find_sets(records[indices[0]][1].analog, "current") if len(indices) > 1 else ()
        has_choice = len(sets) > 1
        if has_choice:
            channels = [channel for phase_set in sets for channel in phase_set.present]
            indices.sort(key=lambda index: -_peak(records[index][1], channels))
        chosen = None
        for index in indices:
            terminal, record = records[index]
            found[index] = map_channels(record, line, terminal, index, chosen)
            chosen = found[index].chosen if has_choice else None
    return [found[index] for index in range(len(records))]


def _peak(record: Record, channels: Sequence[int]) -> float:
    sizes = (np.abs(record.analog[channel].values) for channel in channels)
    return max(float(np.fmax.reduce(size, initial=0.0)) for size in sizes)
