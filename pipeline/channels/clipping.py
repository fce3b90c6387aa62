"""Crests that lay beyond a recorder's range, rebuilt from the flanks that it did record."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from faultcause.pipeline.channels.glitches import least_real_step
from faultcause.pipeline.core import Flags, Floats, Record
from faultcause.pipeline.dsp import runs

_FLAT_CYCLES = (0.04, 0.75)  # less takes little off a phasor, and more leaves no wave to go by
_LEAST_REPEATS = 2  # of the extreme value in the next sample; one is chance
_FLANK_CYCLES = 0.2
_LEAST_FLANK_SAMPLES = 2


def with_crests_rebuilt(
    record: Record, channels: Sequence[int], frequency_hz: float
) -> tuple[Record, list[str]]:
    """The record, and a warning if any of the channels was clipped."""
    analog, names = list(record.analog), []
    for index in channels:
        rebuilt = _rebuilt(analog[index].values, record.time_s, frequency_hz)
        if rebuilt is not None:
            analog[index] = replace(analog[index], values=rebuilt)
            names.append(analog[index].name or f"channel {index + 1}")
    if not names:
        return record, []
    warning = f"the crests of {', '.join(names)} are clipped, and are rebuilt from their flanks"
    return replace(record, analog=tuple(analog)), [warning]


def _rebuilt(values: Floats, time_s: Floats, frequency_hz: float) -> Floats | None:
    rails = [values == extreme.reduce(values) for extreme in (np.fmax, np.fmin)]
    rails = [rail for rail in rails if np.count_nonzero(rail[1:] & rail[:-1]) >= _LEAST_REPEATS]
    if not rails:
        return None
    railed = np.logical_or.reduce(rails)
    cycles, rebuilt, least = time_s * frequency_hz, values.copy(), least_real_step(values)
    usable, changed = ~railed & np.isfinite(values), False
    for first, stop in runs(railed):
        is_flat = _FLAT_CYCLES[0] < cycles[stop - 1] - cycles[first] < _FLAT_CYCLES[1]
        crest = _crest(values, cycles, usable, first, stop) if is_flat else None
        if (
            crest is not None
            and (np.sign(values[first]) * crest).max() > abs(values[first]) + least
        ):
            rebuilt[first:stop], changed = crest, True
    return rebuilt if changed else None


def _crest(values: Floats, cycles: Floats, usable: Flags, first: int, stop: int) -> Floats | None:
    """The offset sine through the samples on both sides of a flat."""
    start, end = np.searchsorted(
        cycles, (cycles[first] - _FLANK_CYCLES, cycles[stop - 1] + _FLANK_CYCLES)
    )
    if min(usable[start:first].sum(), usable[stop:end].sum()) < _LEAST_FLANK_SAMPLES:
        return None
    angle = math.tau * (cycles[start:end] - cycles[first])
    basis = np.array([np.cos(angle), np.sin(angle), np.ones_like(angle)]).T
    known = usable[start:end]
    weights = np.linalg.lstsq(basis[known], values[start:end][known])[0]
    return np.asarray(basis[first - start : stop - start] @ weights)
