"""Repairs of flaws that could pass for a fault or a trip: glitches, dropouts and clipping."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from faultcause.pipeline.channels.settings import SETTINGS
from faultcause.pipeline.core import Flags, Floats, Integers, Record
from faultcause.pipeline.dsp import runs


def without_glitches(
    record: Record, channels: Iterable[int], rate_hz: float, frequency_hz: float
) -> tuple[Record, list[str]]:
    """The record with the lone wild samples of some channels put back on their wave."""
    if len(record.time_s) < 4 * SETTINGS.glitch_reach_samples:
        return record, []
    twice_cos = 2 * math.cos(math.tau * frequency_hz / rate_hz)
    analog = list(record.analog)
    found: list[tuple[int, int]] = []
    for index in channels:
        places, on_wave = _glitches(analog[index].values, twice_cos)
        if places.size:
            values = analog[index].values.copy()
            values[places] = on_wave
            analog[index] = replace(analog[index], values=values)
            found += [(place, index) for place in places.tolist()]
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
    steps = np.abs(np.diff(values))
    return SETTINGS.real_step_counts * float(steps[steps > 0].min(initial=np.inf))


def _glitches(values: Floats, twice_cos: float) -> tuple[Integers, Floats]:
    """Where lone samples leave the wave, and the wave's values there.

    x[n−1] − 2·cos(ωT)·x[n] + x[n+1] is zero on a sine, and (g, −2g·cos ωT, g) about a glitch g.
    """
    kernel = np.array([1, -twice_cos, 1])
    bent = np.abs(np.convolve(values, kernel, "valid"))
    sharp = bent > max(
        SETTINGS.glitch_share * _mean(np.abs(values)), SETTINGS.glitch_over_noise * _mean(bent)
    )
    sharp = np.concatenate([[True, True], sharp, [True, True]])  # the ends have but one side
    places = np.flatnonzero(sharp[:-2] & sharp[2:])
    if not places.size:
        return places, np.empty(0)
    offsets = np.arange(-SETTINGS.glitch_reach_samples, SETTINGS.glitch_reach_samples + 1)
    near = places[:, None] + offsets
    inside = (near[:, :-2] >= 0) & (near[:, 2:] < len(values))
    # With the sample left out, the value that bends the wave least takes its place.
    window = np.where(offsets == 0, 0.0, values.take(near, mode="clip"))
    bends = inside * (window[:, :-2] - twice_cos * window[:, 1:-1] + window[:, 2:])
    pattern = inside * np.convolve(offsets == 0, kernel, "valid")
    on_wave = -np.sum(pattern * bends, axis=1) / np.sum(pattern**2, axis=1)
    sizes = values[places] - on_wave
    roughness = np.abs(bends + on_wave[:, None] * pattern).max(axis=1)
    lone = np.abs(sizes) > SETTINGS.glitch_over_roughness * roughness
    if lone.any():
        lone &= np.abs(sizes) > _least_real_step(values)
    return places[lone], on_wave[lone]


def _mean(sizes: Floats) -> float:
    """With what is missing counted as zero."""
    total = float(sizes.sum())
    return (float(np.nansum(sizes)) if math.isnan(total) else total) / len(sizes)


def with_dropouts_missing(record: Record, channels: Sequence[int], frequency_hz: float) -> Record:
    """The record with NaN wherever some channels all stand still for a moment, and then run on."""
    signals = [record.analog[index].values for index in channels]
    still = np.ones(len(record.time_s) - 1, bool)
    for values in signals:
        still &= values[1:] == values[:-1]
        if not still.any():
            return record
    first, last = np.array(runs(still)).T
    held = np.any([values[first] for values in signals], axis=0)  # and so the first one is true
    brief = (
        record.time_s[last] - record.time_s[first]
    ) * frequency_hz < SETTINGS.longest_dropout_cycles
    lost = brief & (last > first + held)  # two alike may be chance
    if not lost.any():
        return record
    steps_rad = math.tau * frequency_hz * np.diff(record.time_s)
    moving = np.pad(np.any([_is_moving(values, steps_rad) for values in signals], axis=0), 2)
    # The steps into and out of the halt do not count: a dead time may end with a jump too.
    lost &= moving[first] & moving[last + 3]
    if not lost.any():
        return record
    missing = np.zeros(len(record.time_s), bool)
    for start, stop in zip((first + held)[lost], last[lost] + 1, strict=True):
        missing[start:stop] = True
    analog = (replace(c, values=np.where(missing, np.nan, c.values)) for c in record.analog)
    return replace(record, analog=tuple(analog))


def _is_moving(values: Floats, steps_rad: Floats) -> Flags:
    """The steps that are as steep as a live wave's."""
    least = SETTINGS.live_slope_share * np.fmax.reduce(np.abs(values)) * steps_rad
    return np.asarray(np.abs(np.diff(values)) > np.maximum(least, _least_real_step(values)))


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
    rails = [
        rail for rail in rails if np.count_nonzero(rail[1:] & rail[:-1]) >= SETTINGS.clipped_repeats
    ]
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
