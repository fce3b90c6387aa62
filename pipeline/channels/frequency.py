"""A record's nominal frequency: the signal's word first, then the line file's, then the file's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from faultcause.pipeline.channels.sampling import stretches, thinned
from faultcause.pipeline.core import Line, Record

_STANDARD_HZ = (50.0, 60.0, 16.7, 25.0)
_NEAR = 0.08  # as far as a live system strays, and less than half the way from 50 to 60
_SURELY = 0.03  # to overrule a stated frequency, most channels must be this near another
_BAND_HZ = (12.0, 85.0)
_SHORTEST_S = 0.045  # too few cycles leave 50 and 60 Hz alike
_HEAD_S = 0.15  # nearly always enough, and before any breaker has left the line ringing
_SPECTRUM_RATE_HZ = 600
_LEAST_SHARE = 0.3  # of a channel's varying power that is in the band, if it is a power wave


def nominal_frequency(
    record: Record, line: Line | None, channels: Sequence[int]
) -> tuple[float, list[str]]:
    """The frequency and any warnings about it, judged on some of the record's channels."""
    declared = record.frequency_hz or None
    stated = [hz for hz in (line.frequency_hz if line else None, declared) if hz]
    stated = [hz for hz in stated if _BAND_HZ[0] < hz < _BAND_HZ[1]]
    measured = _measured_hz(record, channels, stated)
    found = measured or (stated or _STANDARD_HZ)[0]
    basis = "as the signals show" if measured else "as in the line file" if line else "by guess"
    warnings = []
    if declared is None and not (measured and record.frequency_hz is None):
        warnings.append(f"no frequency is declared; {found:g} Hz is used, {basis}")
    elif declared is not None and abs(declared / found - 1) > _NEAR:
        warnings.append(f"{declared:g} Hz is declared; {found:g} Hz is used, {basis}")
    if line and abs(line.frequency_hz / found - 1) > _NEAR:
        warnings.append(f"it is a {found:g} Hz record, but the line is {line.frequency_hz:g} Hz")
    return found, warnings


def _measured_hz(record: Record, channels: Sequence[int], stated: Sequence[float]) -> float | None:
    """A stated frequency needs but one channel to bear it out, as a dead line rings at its own."""
    first: list[float] = []
    for peaks_hz in _peaks_hz(record, channels):
        first = first or peaks_hz
        for hz in stated:
            if _share_near(hz, peaks_hz, _NEAR):
                return hz
        if first and not stated:
            break
    for hz in _STANDARD_HZ:
        if _share_near(hz, first, _SURELY if stated else _NEAR) > 0.5:
            return hz
    return round(sorted(first)[len(first) // 2], 1) if first and not stated else None


def _share_near(frequency_hz: float, peaks_hz: Sequence[float], tolerance: float) -> float:
    near = sum(abs(peak_hz / frequency_hz - 1) < tolerance for peak_hz in peaks_hz)
    return near / max(len(peaks_hz), 1)


def _peaks_hz(record: Record, channels: Sequence[int]) -> Iterator[list[float]]:
    """The strongest frequency of each channel that holds a wave: at first, then throughout."""
    found = stretches(record.time_s, _STANDARD_HZ[0])
    stretch = next((s for s in found if s.samples > _SHORTEST_S * s.rate_hz), None)
    if stretch is None or not channels:
        return
    stride = max(1, int(stretch.rate_hz // _SPECTRUM_RATE_HZ))
    for samples in sorted({min(stretch.samples, int(_HEAD_S * stretch.rate_hz)), stretch.samples}):
        stop = stretch.first + samples if stretch.even else stretch.stop
        part = replace(stretch, stop=stop, samples=samples)
        signals = np.array([thinned(record, index, part, stride, 0.0) for index in channels])
        signals -= signals.mean(axis=1, keepdims=True)
        size = max(1024, 1 << (signals.shape[1] - 1).bit_length())
        power = np.abs(np.fft.rfft(signals, size)) ** 2
        hz = np.fft.rfftfreq(size, stride / stretch.rate_hz)
        band = np.flatnonzero((hz > _BAND_HZ[0]) & (hz < _BAND_HZ[1]))
        waves = power[:, band][power[:, band].sum(axis=1) > _LEAST_SHARE * power.sum(axis=1)]
        yield [float(hz[band[i]]) for i in waves.argmax(axis=1) if 0 < i < len(band) - 1]
