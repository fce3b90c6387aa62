"""A record's nominal frequency: the signal's word first, then the line file's, then the file's."""

from collections.abc import Sequence

import numpy as np

from faultcause.pipeline._channels.sampling import stretches, thinned
from faultcause.pipeline._line import Line
from faultcause.pipeline._record import Record

_STANDARD_HZ = (50.0, 60.0, 16.7, 25.0)
_NEAR = 0.08  # as far as a live system strays, and less than half the way from 50 to 60
_BAND_HZ = (12.0, 85.0)
_SHORTEST_S = 0.045  # too few cycles leave 50 and 60 Hz alike
_SPECTRUM_RATE_HZ = 600
_LEAST_SHARE = 0.3  # of a channel's varying power that is in the band, if it is a power wave


def nominal_frequency(
    record: Record, line: Line | None, channels: Sequence[int]
) -> tuple[float, list[str]]:
    """The frequency and any warnings about it, judged on some of the record's channels."""
    declared = record.frequency_hz if record.frequency_hz else None
    stated = [hz for hz in (line.frequency_hz if line else None, declared) if hz]
    plausible = [hz for hz in stated if _BAND_HZ[0] < hz < _BAND_HZ[1]]
    measured = _measure_hz(record, channels)
    if measured is None:
        found = plausible[0] if plausible else _STANDARD_HZ[0]
        basis = "as in the line file" if line and plausible else "which is a guess"
    else:
        near = [hz for hz in (*_STANDARD_HZ, *plausible) if abs(measured / hz - 1) < _NEAR]
        found, basis = near[0] if near else round(measured, 1), "as the signals show"
    warnings = []
    if declared is None and (measured is None or record.frequency_hz is not None):
        warnings.append(f"no frequency is declared; {found:g} Hz is used, {basis}")
    elif declared is not None and abs(declared / found - 1) > _NEAR:
        warnings.append(f"{declared:g} Hz is declared; {found:g} Hz is used, {basis}")
    if line and abs(line.frequency_hz / found - 1) > _NEAR:
        warnings.append(f"it is a {found:g} Hz record, but the line is {line.frequency_hz:g} Hz")
    return found, warnings


def _measure_hz(record: Record, channels: Sequence[int]) -> float | None:
    """The strongest frequency in the first stretch that is long enough, if it holds a wave."""
    found = stretches(record.time_s, _STANDARD_HZ[0])
    stretch = next((s for s in found if s.samples > _SHORTEST_S * s.rate_hz), None)
    if stretch is None or not channels:
        return None
    stride = max(1, int(stretch.rate_hz // _SPECTRUM_RATE_HZ))
    # The first second nearly always settles it, and costs little in a long record.
    for samples in sorted({min(stretch.samples, int(stretch.rate_hz)), stretch.samples}):
        signals = np.array(
            [thinned(record, i, stretch, stride, 0.0)[: samples // stride] for i in channels]
        )
        signals -= signals.mean(axis=1, keepdims=True)
        size = max(1024, 1 << (signals.shape[1] - 1).bit_length())
        power = np.abs(np.fft.rfft(signals, size)) ** 2
        power /= np.maximum(power.sum(axis=1, keepdims=True), 1e-300)
        hz = np.fft.rfftfreq(size, stride / stretch.rate_hz)
        band = (hz > _BAND_HZ[0]) & (hz < _BAND_HZ[1])
        waves = power[power[:, band].sum(axis=1) > _LEAST_SHARE][:, band].sum(axis=0)
        peak = int(waves.argmax())
        if 0 < peak < len(waves) - 1:
            return float(hz[band][peak])
    return None
