"""Bursts: fault currents of half a cycle or less, which a one-cycle phasor smears out."""

from dataclasses import dataclass

import numpy as np

from faultcause.pipeline.core import Floats
from faultcause.pipeline.detection.settings import SETTINGS
from faultcause.pipeline.detection.sliding_dft import SAMPLES, STEP, SlidingDft


@dataclass(frozen=True)
class Burst:
    """A pulse of current that the cycles before and after it do not have."""

    peak_a: float
    row: int | None  # the phase that carries most of it; None if two carry about the same
    earth_share: float  # the residual current over the peak
    voltage_step_v: float | None  # the largest change of a voltage meanwhile, if there are any


def largest_burst(dft: SlidingDft, first: int, stop: int) -> Burst | None:
    """The largest in the windows `first` to `stop`.

    Inrush comes again in every cycle, and the current of a switched capacitor oscillates. Neither
    is a burst.
    """
    # The load is taken from the cycle before, and its error of frequency adds up with time.
    load = dft.signals[:, max(first - 1, 0) * STEP :][:, :SAMPLES]
    start = max(first - 1, 0) * STEP
    cycles = min((dft.signals.shape[1] - start) // SAMPLES, SETTINGS.burst_search_cycles)
    added = dft.signals[:, start : start + cycles * SAMPLES] - np.tile(load, cycles)
    searched = np.abs(added[:3, : min((stop - first + 1) * STEP + SAMPLES, (cycles - 1) * SAMPLES)])
    if not searched.size or searched.max() < SETTINGS.burst_over_noise * dft.noise_a:
        return None
    row, sample = divmod(int(searched.argmax()), searched.shape[1])
    peak_a = float(searched[row, sample])
    near = slice(max(sample - SAMPLES // 4, 0), sample + SAMPLES // 4 + 1)
    currents = added[:3, near]
    if abs(currents[row].sum()) <= SETTINGS.burst_polarity * np.abs(currents[row]).sum():
        return None
    if not _stands_alone(added, sample, peak_a):
        return None
    sizes = np.linalg.norm(currents, axis=1)
    alone = np.sort(sizes)[1] < SETTINGS.burst_other_phase_share * sizes[row]
    return Burst(
        peak_a,
        row if alone else None,
        float(np.linalg.norm(currents.sum(axis=0)) / sizes[row]),
        float(np.abs(added[3:, near]).max()) if dft.has_voltages else None,
    )


def _stands_alone(added: Floats, sample: int, peak_a: float) -> bool:
    """The currents are back at the load before the pulse, and in one of the next two cycles."""
    sizes = np.abs(added[:3]).max(axis=0)
    before = sizes[max(sample - SAMPLES, 0) : max(sample - SAMPLES // 2, 1)]
    starts = (sample + SAMPLES // 2, sample + SAMPLES * 3 // 2)
    after = [
        sizes[start : start + SAMPLES] for start in starts if start + SAMPLES // 2 < len(sizes)
    ]
    rest_a = max(np.median(before), min((part.max() for part in after), default=peak_a))
    return bool(rest_a < SETTINGS.burst_remainder_share * peak_a)
