"""The fault type from the pattern that its waves make across the phases."""

from collections.abc import Iterable

import numpy as np

from faultcause.pipeline.core import FaultType
from faultcause.pipeline.travelling_wave.arrivals import Burst

# Any fault can start with the pattern of a simpler one, but does not keep it for this long.
_WINDOW_S = (1.5e-3, 4e-3)
# Unequal sensors and an untransposed line put up to this share of the waves in a silent mode.
_SILENT_SHARE = 0.15
_EARTH_TYPES: tuple[FaultType, ...] = ("AG", "BG", "CG")
_PHASE_TYPES: tuple[FaultType, ...] = ("BC", "CA", "AB")


def wave_fault_type(bursts: Iterable[Burst]) -> FaultType | None:
    """One phase to earth or two phases, where every end shows the same; else None.

    A fault from one phase to earth moves the other two alike, and one between two phases leaves
    the third still. Other faults make no fixed pattern, so they are not told from a doubtful one.
    """
    types = {_pattern(burst) for burst in bursts}
    return types.pop() if len(types) == 1 else None


def _pattern(burst: Burst) -> FaultType | None:
    shortest, longest = (round(time_s * burst.rate_hz) for time_s in _WINDOW_S)
    lead_in = round(10 * burst.rise_s * burst.rate_hz)
    before = burst.signals[:, : max(burst.onset - lead_in, 0)][:, -longest:]
    after = burst.signals[:, burst.onset : burst.onset + longest]
    if len(after) != 3 or after.shape[1] < shortest or before.shape[1] < shortest // 4:
        return None
    # The load goes on under the waves, so its sine is fitted before them and taken away.
    step_rad = 2 * np.pi * burst.waveforms.frequency_hz / burst.rate_hz
    angle = step_rad * np.arange(-lead_in - before.shape[1], after.shape[1])
    load = np.array([np.cos(angle), np.sin(angle)])
    fitted = np.linalg.lstsq(load[:, : before.shape[1]].T, before.T)[0].T
    waves = after - fitted @ load[:, -after.shape[1] :]
    sizes = np.linalg.norm(waves, axis=1)
    silent = _SILENT_SHARE * sizes.max()
    has_earth = np.linalg.norm(waves.sum(axis=0)) > 2 * silent
    for phase in range(3):
        others_differ = np.linalg.norm(waves[phase - 1] - waves[phase - 2])
        if has_earth and others_differ < silent and phase == np.argmax(sizes):
            return _EARTH_TYPES[phase]
        if not has_earth and sizes[phase] < silent:
            return _PHASE_TYPES[phase]
    return None
