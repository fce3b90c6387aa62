"""A simulated record as another recorder would have stored it, with no new simulation."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from faultcause.pipeline.core import Complexes, Floats, Record

# A filter's gain at multiples of the power frequency.
Response = Callable[[Floats], Complexes]
_SETTLING_CYCLES = 4  # of steady state put before a record; the filters here settle sooner


def shortened(record: Record, until_s: float) -> Record:
    """The record up to a time."""
    stop = int(np.searchsorted(record.time_s, until_s))
    return replace(
        record,
        time_s=record.time_s[:stop],
        analog=tuple(replace(channel, values=channel.values[:stop]) for channel in record.analog),
        status=tuple(replace(channel, values=channel.values[:stop]) for channel in record.status),
    )


def slower(record: Record, samples_per_cycle: int) -> Record:
    """Raw samples at a lower rate, behind a second-order anti-aliasing filter."""

    def low_pass(order: Floats) -> Complexes:
        s = 1j * order / (0.35 * samples_per_cycle)
        return np.asarray(1 / (1 + np.sqrt(2) * s + s**2))

    if samples_per_cycle * _frequency_hz(record) * record.time_s[1] >= 1:
        return record
    return _resampled(_through(record, low_pass, "AV"), samples_per_cycle)


def relay_filtered(record: Record, samples_per_cycle: int) -> Record:
    """A relay's filtered event: the output of a one-cycle cosine filter."""

    def cosine(order: Floats) -> Complexes:
        return np.asarray(-np.exp(-1j * np.pi * order) * (np.sinc(order - 1) + np.sinc(order + 1)))

    return replace(_resampled(_through(record, cosine, "AV"), samples_per_cycle), filtered=True)


def behind_cvt(record: Record, tuning_q: float, stray_order: float) -> Record:
    """Voltages through a CVT's tuned circuit, and a resonance of its stray capacitance."""

    def cvt(order: Floats) -> Complexes:
        tuned = order / (order + 1j * tuning_q * (order**2 - 1))
        s, nominal = 1j * order / stray_order, 1j / stray_order
        return np.asarray(tuned * (1 + nominal / 2 + nominal**2) / (1 + s / 2 + s**2))

    return _through(record, cvt, "V")


def _through(record: Record, response: Response, units: str) -> Record:
    """The channels in those units through a filter that starts in its steady state."""
    time_s, cycle_s = record.time_s, 1 / _frequency_hz(record)
    lead = round(_SETTLING_CYCLES * cycle_s / time_s[1])
    earlier_s = (np.arange(-lead, 0) * time_s[1]) % cycle_s
    stop = lead + len(time_s)
    size = 1024 * -(-stop // 1024)  # a length that the FFT is fast for
    gain = response(np.fft.rfftfreq(size, time_s[1]) * cycle_s)
    chosen = [n for n, channel in enumerate(record.analog) if channel.unit in units]
    padded = np.zeros((len(chosen), size))  # the FFT is faster on several rows at once
    for row, n in zip(padded, chosen, strict=True):
        row[:lead] = np.interp(earlier_s, time_s, record.analog[n].values)
        row[lead:stop] = record.analog[n].values
    filtered = np.fft.irfft(np.fft.rfft(padded) * gain, size)[:, lead:stop]
    analog = list(record.analog)
    for n, values in zip(chosen, filtered, strict=True):
        analog[n] = replace(analog[n], values=values)
    return replace(record, analog=tuple(analog))


def _resampled(record: Record, samples_per_cycle: int) -> Record:
    rate_hz = samples_per_cycle * _frequency_hz(record)
    time_s = np.arange(int(record.time_s[-1] * rate_hz)) / rate_hz
    nearest = np.searchsorted(record.time_s, time_s)
    return replace(
        record,
        time_s=time_s,
        analog=tuple(
            replace(channel, values=np.interp(time_s, record.time_s, channel.values))
            for channel in record.analog
        ),
        status=tuple(replace(channel, values=channel.values[nearest]) for channel in record.status),
    )


def _frequency_hz(record: Record) -> float:
    assert record.frequency_hz, "a simulated AC record states its frequency"
    return record.frequency_hz
