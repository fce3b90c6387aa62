"""A record's time axis: its evenly sampled segments, and its nominal frequency."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import field

import numpy as np

from faultcause.pipeline.channels.settings import SETTINGS
from faultcause.pipeline.core import AnalogChannel, Flags, Floats, Line, Record, frozen
from faultcause.pipeline.dsp import Interpolation, median, runs

_STANDARD_HZ = (50.0, 60.0, 16.7, 25.0)


@frozen(eq=False)
class TimeSegment:
    """The record's samples `first` to `stop`, and the even grid that they go onto."""

    first: int
    stop: int
    rate_hz: float
    samples: int
    even: bool  # the samples are on that grid already
    # By frequency. The channels with no holes and no skew share them.
    interpolations: dict[float, Interpolation] = field(default_factory=dict)


def segments(time_s: Floats, frequency_hz: float, usable: Flags | None = None) -> list[TimeSegment]:
    """The unbroken runs of `usable` samples that lie close enough to be a waveform."""
    if len(time_s) < 2 or time_s[-1] <= time_s[0]:
        return []
    if usable is None and _is_even(time_s):
        whole = _segment(time_s, 0, len(time_s), even=True)
        return [whole] if whole.rate_hz >= SETTINGS.fewest_per_cycle * frequency_hz else []
    steps_s = time_s[1:] - time_s[:-1]
    longest_s = _longest_step_s(steps_s, frequency_hz)
    kept, broken = np.arange(len(time_s)), steps_s > longest_s
    if usable is not None:
        kept = kept[usable]
        hole_s = SETTINGS.longest_hole_cycles / frequency_hz if frequency_hz else longest_s
        slow_before = np.concatenate(([0], np.cumsum(broken)))
        broken = (np.diff(slow_before[kept]) > 0) | (np.diff(time_s[kept]) > max(hole_s, longest_s))
    spans = [(int(kept[a]), int(kept[b]) + 1) for a, b in runs(~broken) if b - a > 1]
    return [
        _segment(time_s, first, stop, even=_is_even(time_s[first:stop]))
        for first, stop in spans
        if time_s[stop - 1] > time_s[first]
    ]


def usable_samples(channels: Sequence[AnalogChannel]) -> Flags | None:
    """Where every channel has a value; None if that is everywhere."""
    holed = [channel.values for channel in channels if not _is_whole(channel.values)]
    return np.asarray(np.isfinite(holed).all(axis=0)) if holed else None


def sample(
    channel: AnalogChannel, time_s: Floats, segment: TimeSegment, frequency_hz: float
) -> Floats:
    """A channel on the segment's grid, with its holes filled and its skew removed."""
    values = channel.values[segment.first : segment.stop]
    angular = math.tau * frequency_hz
    # A skew beyond one step is a misread field, not a multiplexer's delay.
    skewed = SETTINGS.least_skew_rad < abs(channel.skew_s) * angular < 2 * angular / segment.rate_hz
    if skewed or not _is_whole(values):
        good, skew_s = np.isfinite(values), channel.skew_s if skewed else 0.0
        if np.count_nonzero(good) < 2:
            return np.zeros(segment.samples)
        return _onto_grid(time_s, segment, frequency_hz, good, skew_s).of(values)
    if segment.even:
        return values
    if frequency_hz not in segment.interpolations:
        segment.interpolations[frequency_hz] = _onto_grid(time_s, segment, frequency_hz)
    return segment.interpolations[frequency_hz].of(values)


def _onto_grid(
    time_s: Floats,
    segment: TimeSegment,
    frequency_hz: float,
    good: Flags | bool = True,
    skew_s: float = 0.0,
) -> Interpolation:
    """From a segment's `good` samples. If a hole nears half a cycle, along straight lines."""
    grid_s = np.arange(segment.samples) / segment.rate_hz
    known_s = (
        grid_s if segment.even else time_s[segment.first : segment.stop] - time_s[segment.first]
    )
    kept = np.flatnonzero(good & np.concatenate([[True], known_s[1:] > known_s[:-1]]))
    known_s = known_s[kept] + skew_s
    bridged = (known_s[1:] - known_s[:-1]).max() * frequency_hz < 0.4
    found = Interpolation.between(known_s, grid_s, math.tau * frequency_hz if bridged else 0.0)
    return found._replace(left=kept[found.left], right=kept[found.right])


def thinned(
    record: Record, channel: int, segment: TimeSegment, stride: int, frequency_hz: float
) -> Floats:
    """Every `stride`th sample of a channel, for a quick look in which skew is no matter."""
    if segment.even:
        values = np.ascontiguousarray(
            record.analog[channel].values[segment.first : segment.stop : stride]
        )
        if _is_whole(values):
            return values
    return sample(record.analog[channel], record.time_s, segment, frequency_hz)[::stride]


def sample_flags(flags: Flags, time_s: Floats, segment: TimeSegment) -> Flags:
    """On/off signals on the segment's grid."""
    if segment.even:
        return flags[..., segment.first : segment.stop]
    grid_s = time_s[segment.first] + np.arange(segment.samples) / segment.rate_hz
    return flags[..., np.searchsorted(time_s, grid_s, side="right") - 1]


def _is_whole(values: Floats) -> bool:
    return math.isfinite(values.dot(values))  # the quickest pass over an array that NaN survives


def _is_even(time_s: Floats) -> bool:
    """Whether the times are an even grid, or one rounded to the stamps' resolution."""
    step_s = (time_s[-1] - time_s[0]) / (len(time_s) - 1)
    stride = max(1, len(time_s) // 2000)  # a hole or a change of rate shifts all later times
    picked_s = time_s[::stride] - time_s[0]
    off_grid_s = np.abs(picked_s - np.arange(len(picked_s)) * (stride * step_s)).max()
    if off_grid_s <= SETTINGS.stamp_error_samples * step_s:
        return True
    steps_s = time_s[1:] - time_s[:-1]
    resolution_s = steps_s.max() - steps_s.min()
    return bool(off_grid_s <= 1.01 * resolution_s and off_grid_s < 0.9 * step_s)


def _longest_step_s(steps_s: Floats, frequency_hz: float) -> float:
    if not frequency_hz:
        return SETTINGS.longest_dc_hole_samples * median(steps_s)
    fast = np.count_nonzero(steps_s * frequency_hz < 1 / SETTINGS.envelope_per_cycle)
    fewest = (
        SETTINGS.envelope_per_cycle
        if fast > 2 * SETTINGS.envelope_per_cycle
        else SETTINGS.fewest_per_cycle
    )
    return 1 / (fewest * frequency_hz)


def _segment(time_s: Floats, first: int, stop: int, *, even: bool) -> TimeSegment:
    duration_s = float(time_s[stop - 1] - time_s[first])
    # Rounded, so that the last bit of a time stamp cannot move a window by a sample.
    rate_hz = float(f"{(stop - first - 1) / duration_s:.10g}")
    if even:
        return TimeSegment(first, stop, rate_hz, stop - first, even=True)
    # The fastest segment's rate, over enough steps that the stamps' rounding does not matter.
    span = min(16, stop - first - 1)
    shortest_s = float((time_s[first + span : stop] - time_s[first : stop - span]).min()) / span
    rate_hz = 1 / max(shortest_s, 1 / (SETTINGS.most_upsampling * rate_hz))
    return TimeSegment(first, stop, rate_hz, int(duration_s * rate_hz + 1e-6) + 1, even=False)


def nominal_frequency(
    record: Record, line: Line | None, channels: Sequence[int]
) -> tuple[float, list[str]]:
    """The frequency, with warnings: as `channels` show it, else as the line or the record says."""
    declared = record.frequency_hz or None
    stated = [hz for hz in (line.frequency_hz if line else None, declared) if hz]
    stated = [hz for hz in stated if SETTINGS.band_hz[0] < hz < SETTINGS.band_hz[1]]
    measured = _measured_hz(record, channels, stated)
    found = measured or (stated or _STANDARD_HZ)[0]
    basis = "as the signals show" if measured else "as in the line file" if line else "by guess"
    warnings = []
    if declared is None and not (measured and record.frequency_hz is None):
        warnings.append(f"no frequency is declared; {found:g} Hz is used, {basis}")
    elif declared is not None and abs(declared / found - 1) > SETTINGS.frequency_error:
        warnings.append(f"{declared:g} Hz is declared; {found:g} Hz is used, {basis}")
    if line and abs(line.frequency_hz / found - 1) > SETTINGS.frequency_error:
        warnings.append(f"it is a {found:g} Hz record, but the line is {line.frequency_hz:g} Hz")
    return found, warnings


def _measured_hz(record: Record, channels: Sequence[int], stated: Sequence[float]) -> float | None:
    """One channel can confirm a stated frequency, since a dead line rings at another."""
    found = segments(record.time_s, _STANDARD_HZ[0])
    segment = next((s for s in found if s.samples > SETTINGS.shortest_spectrum_s * s.rate_hz), None)
    if segment is None or not channels:
        return None
    if stated:  # nearly always the first channel confirms it, and the others need no spectrum
        peaks_hz = next(_peaks_hz(record, channels[:1], segment))
        if _share_near(stated[0], peaks_hz, SETTINGS.frequency_error):
            return stated[0]
    first: list[float] = []
    for peaks_hz in _peaks_hz(record, channels, segment):
        first = first or peaks_hz
        for hz in stated:
            if _share_near(hz, peaks_hz, SETTINGS.frequency_error):
                return hz
        if first and not stated:
            break
    for hz in _STANDARD_HZ:
        if (
            _share_near(
                hz,
                first,
                SETTINGS.overruling_frequency_error if stated else SETTINGS.frequency_error,
            )
            > 0.5
        ):
            return hz
    return round(sorted(first)[len(first) // 2], 1) if first and not stated else None


def _share_near(frequency_hz: float, peaks_hz: Sequence[float], tolerance: float) -> float:
    near = sum(abs(peak_hz / frequency_hz - 1) < tolerance for peak_hz in peaks_hz)
    return near / max(len(peaks_hz), 1)


def _peaks_hz(
    record: Record, channels: Sequence[int], segment: TimeSegment
) -> Iterator[list[float]]:
    """The strongest frequency of each channel that holds a wave: at first, then throughout."""
    stride = max(1, int(segment.rate_hz // SETTINGS.spectrum_rate_hz))
    for samples in sorted(
        {min(segment.samples, int(SETTINGS.first_spectrum_s * segment.rate_hz)), segment.samples}
    ):
        stop = segment.first + samples if segment.even else segment.stop
        part = TimeSegment(segment.first, stop, segment.rate_hz, samples, segment.even)
        signals = np.array([thinned(record, index, part, stride, 0.0) for index in channels])
        signals -= signals.sum(axis=1, keepdims=True) / signals.shape[1]
        size = max(1024, 1 << (signals.shape[1] - 1).bit_length())
        power = np.abs(np.fft.rfft(signals, size)) ** 2
        step_hz = segment.rate_hz / stride / size
        low, high = int(SETTINGS.band_hz[0] / step_hz) + 1, math.ceil(SETTINGS.band_hz[1] / step_hz)
        band = power[:, low:high]
        waves = band[band.sum(axis=1) > SETTINGS.band_share * power.sum(axis=1)]
        peaks = waves.argmax(axis=1).tolist()
        yield [(low + peak) * step_hz for peak in peaks if 0 < peak < band.shape[1] - 1]
