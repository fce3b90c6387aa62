"""Repairs of flaws that could pass for a fault or a trip: glitches, dropouts and clipping."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from faultcause.pipeline.channels.settings import SETTINGS
from faultcause.pipeline.core import Flags, Floats, Integers, Record
from faultcause.pipeline.dsp import run_edges, runs

_BLOCK_SAMPLES = 1 << 15  # of the channels that are searched together; more would leave the cache


def without_glitches(
    record: Record, channels: Iterable[int], rate_hz: float, frequency_hz: float
) -> tuple[Record, list[str]]:
    """The record with the lone wild samples of some channels put back on their wave."""
    if len(record.time_s) < 4 * SETTINGS.glitch_reach_samples:
        return record, []
    twice_cos = 2 * math.cos(math.tau * frequency_hz / rate_hz)
    analog, indices = list(record.analog), list(channels)
    found: list[tuple[int, int]] = []
    together = max(1, _BLOCK_SAMPLES // len(record.time_s))
    for first in range(0, len(indices), together):
        block = indices[first : first + together]
        signals = np.array([analog[index].values for index in block])
        rows, places, on_wave = _glitches(signals, twice_cos)
        signals[rows, places] = on_wave
        for row in set(rows.tolist()):
            analog[block[row]] = replace(analog[block[row]], values=signals[row])
        found += [(int(place), block[row]) for row, place in zip(rows, places, strict=True)]
    if not found:
        return record, []
    place, index = min(found)
    name = analog[index].name or f"channel {index + 1}"
    where = f"{name} at {record.time_s[place] - record.time_s[0]:.3f} s"
    warning = f"a lone wild sample in {where} is smoothed over"
    if len(found) > 1:
        warning = f"{len(found)} lone wild samples are smoothed over, the first in {where}"
    return replace(record, analog=tuple(analog)), [warning]


def _least_real_step(values: Floats) -> float:
    """A change that is clear of a channel's resolution."""
    steps = np.abs(values[1:] - values[:-1])
    return SETTINGS.real_step_counts * float(steps[steps > 0].min(initial=np.inf))


def _glitches(signals: Floats, twice_cos: float) -> tuple[Integers, Integers, Floats]:
    """The rows and places where lone samples leave the wave, and the wave's values there.

    x[n−1] − 2·cos(ωT)·x[n] + x[n+1] is zero on a sine, and (g, −2g·cos ωT, g) about a glitch g.
    """
    kernel, samples = np.array([1, -twice_cos, 1]), signals.shape[1]
    flat = signals.ravel()
    bent = flat * -twice_cos  # several times as fast as np.correlate
    bent[1:] += flat[:-1]
    bent[:-1] += flat[1:]
    bent = np.abs(bent, out=bent).reshape(signals.shape)[:, 1:-1]
    limits = np.maximum(
        SETTINGS.glitch_share * _means(np.abs(signals)), SETTINGS.glitch_over_noise * _means(bent)
    )
    sharp = np.ones((len(signals), samples + 2), bool)  # the ends have but one side
    sharp[:, 2:-2] = bent > limits[:, None]
    found = np.flatnonzero(sharp[:, :-2] & sharp[:, 2:])
    rows, places = np.divmod(found, samples)
    if not found.size:
        return rows, places, np.empty(0)
    # From here on, each suspect is a column.
    reach = SETTINGS.glitch_reach_samples
    offsets = np.arange(-reach, reach + 1)[:, None]
    inside = (places >= -offsets[:-2]) & (places < samples - offsets[2:])
    # With the sample left out, the value that bends the wave least takes its place.
    window = signals.take(found + offsets, mode="clip")
    window[reach] = 0.0
    bends = np.where(inside, window[:-2] - twice_cos * window[1:-1] + window[2:], 0.0)
    touched = slice(reach - 2, reach + 1)  # the bends that the sample is part of
    pattern = inside[touched] * kernel[:, None]
    on_wave = -(pattern * bends[touched]).sum(axis=0) / (pattern * pattern).sum(axis=0)
    bends[touched] += on_wave * pattern
    sizes, roughness = np.abs(signals.take(found) - on_wave), np.abs(bends).max(axis=0)
    lone = sizes > SETTINGS.glitch_over_roughness * roughness
    for row in set(rows[lone].tolist()):
        lone &= (rows != row) | (sizes > _least_real_step(signals[row]))
    return rows[lone], places[lone], on_wave[lone]


def _means(sizes: Floats) -> Floats:
    """Of each row, with what is missing counted as zero."""
    totals = sizes.sum(axis=1)
    if math.isnan(totals.sum()):
        totals = np.nansum(sizes, axis=1)
    return np.asarray(totals / sizes.shape[1])


def with_dropouts_missing(record: Record, channels: Sequence[int], frequency_hz: float) -> Record:
    """The record with NaN wherever some channels all stand still for a moment, and then run on."""
    signals = [record.analog[index].values for index in channels]
    still = np.ones(len(record.time_s) - 1, bool)
    for values in signals:
        still &= values[1:] == values[:-1]
        if not still.any():
            return record
    first, last = run_edges(still).T
    held = np.any([values[first] for values in signals], axis=0)  # and so the first one is true
    brief = (
        record.time_s[last] - record.time_s[first]
    ) * frequency_hz < SETTINGS.longest_dropout_cycles
    lost = brief & (last > first + held)  # two alike may be chance
    if not lost.any():
        return record
    # The steps into and out of the halt do not count: a dead time may end with a jump too.
    lost &= (first >= 2) & (last + 2 < len(record.time_s))
    steps = np.array([first[lost] - 2, last[lost] + 1])
    steps_rad = math.tau * frequency_hz * (record.time_s[steps + 1] - record.time_s[steps])
    moving = np.any([_is_moving(values, steps, steps_rad) for values in signals], axis=0)
    lost[lost] = moving.all(axis=0)
    if not lost.any():
        return record
    missing = np.zeros(len(record.time_s), bool)
    for start, stop in zip((first + held)[lost], last[lost] + 1, strict=True):
        missing[start:stop] = True
    analog = (replace(c, values=np.where(missing, np.nan, c.values)) for c in record.analog)
    return replace(record, analog=tuple(analog))


def _is_moving(values: Floats, steps: Integers, steps_rad: Floats) -> Flags:
    """Whether the steps from some samples to the next ones are as steep as a live wave's."""
    sizes = np.abs(values[steps + 1] - values[steps])
    steep: Flags = sizes > SETTINGS.live_slope_share * np.fmax.reduce(np.abs(values)) * steps_rad
    return steep & (sizes > _least_real_step(values)) if steep.any() else steep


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
    rails = [rail for rail in rails if _is_repeated(rail)]
    if not rails:
        return None
    railed = np.logical_or.reduce(rails)
    cycles, rebuilt, least = time_s * frequency_hz, values.copy(), _least_real_step(values)
    usable, changed = ~railed & np.isfinite(values), False
    for first, stop in runs(railed):
        is_flat = (
            SETTINGS.clipped_cycles[0]
            < cycles[stop - 1] - cycles[first]
            < SETTINGS.clipped_cycles[1]
        )
        crest = _crest(values, cycles, usable, first, stop) if is_flat else None
        if (
            crest is not None
            and (np.sign(values[first]) * crest).max() > abs(values[first]) + least
        ):
            rebuilt[first:stop], changed = crest, True
    return rebuilt if changed else None


def _is_repeated(rail: Flags) -> bool:
    least = SETTINGS.clipped_repeats
    return bool(np.count_nonzero(rail) > least and np.count_nonzero(rail[1:] & rail[:-1]) >= least)


def _crest(values: Floats, cycles: Floats, usable: Flags, first: int, stop: int) -> Floats | None:
    """The offset sine through the samples on both sides of a flat."""
    start, end = np.searchsorted(
        cycles, (cycles[first] - SETTINGS.flank_cycles, cycles[stop - 1] + SETTINGS.flank_cycles)
    )
    if min(usable[start:first].sum(), usable[stop:end].sum()) < SETTINGS.fewest_flank_samples:
        return None
    angle = math.tau * (cycles[start:end] - cycles[first])
    basis = np.array([np.cos(angle), np.sin(angle), np.ones_like(angle)]).T
    known = usable[start:end]
    weights = np.linalg.lstsq(basis[known], values[start:end][known])[0]
    return np.asarray(basis[first - start : stop - start] @ weights)
