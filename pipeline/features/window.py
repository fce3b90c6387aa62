"""The end and the stretch of an incident that the features describe, with its phases in order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from faultcause.pipeline.core import (
    Analysis,
    Fault,
    Floats,
    TerminalMeasurement,
)
from faultcause.pipeline.dsp import HALF, POINTS, GridWindow, blocks, cycle_change, resample, rms

# Bursts that herald a fault, and the clearing of a slow one, lie within this many cycles of it.
REACH_CYCLES = 15
_SEARCH_CYCLES = 1000  # how far into a record without a fault its disturbance is sought
# A disturbance begins where the change from the cycle before reaches this share of its peak.
_ONSET_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Scene(GridWindow):
    """One end's waveforms on the grid. Row 0 is the faulted phase, and each next row lags."""

    analysis: Analysis

    @cached_property
    def voltages_pu(self) -> Floats | None:
        """Each phase by its own healthy peak, so that wrong or unequal gains drop out."""
        return None if self.voltages_v is None else _per_unit(self.voltages_v)

    @cached_property
    def disturbance(self) -> int:
        """The point where anything first happens, which may be long before the fault."""
        return _first_change(self.currents_a, self.voltages_pu)


def choose_scene(analysis: Analysis) -> Scene | None:
    """The first fault from the end that saw it best; failing that, the first AC stretch."""
    if analysis.trips:
        return scene_of(analysis, analysis.trips[0].trip.fault)
    usable = [waveforms for waveforms in analysis.incident.waveforms if Scene.fits(waveforms)]
    if not usable:
        return None
    waveforms = usable[0]
    signals, _ = resample(waveforms, waveforms.frequency_hz, 0.0, 0, _SEARCH_CYCLES)
    point = _first_change(signals[:3], _per_unit(signals[3:]) if len(signals) > 3 else None)
    return Scene.around(
        waveforms, point / POINTS * waveforms.cycle_s, REACH_CYCLES, analysis=analysis
    )


def scene_of(analysis: Analysis, fault: Fault, reach_cycles: float = REACH_CYCLES) -> Scene | None:
    """A fault from the end that saw it best."""
    shots = [shot for shot in fault.measurements.values() if Scene.fits(shot.waveforms)]
    if not shots:
        return None
    shot = max(shots, key=_merit)
    return Scene.around(shot.waveforms, shot.inception_s, reach_cycles, shot, analysis=analysis)


def _merit(shot: TerminalMeasurement) -> tuple[bool, bool, bool, float]:
    """Prefer voltages, load before the fault and sound CTs; then the end that feeds the most."""
    waveforms = shot.waveforms
    start = waveforms.index(shot.inception_s)
    during = waveforms.currents_a[:, start : waveforms.index(shot.inception_s + waveforms.cycle_s)]
    return (
        waveforms.voltages_v is not None,
        shot.prefault_until_s is not None,
        not shot.saturated,
        float(np.abs(during).max(initial=0.0)),
    )


def _per_unit(voltages_v: Floats) -> Floats:
    cycles = blocks(voltages_v, POINTS)
    levels = np.sqrt(2) * cycles.std(axis=-1)
    # A line that starts dead has its healthy voltage at the end.
    live = levels[:, 0].sum() > 0.5 * levels[:, -1].sum()
    base = levels[:, 0 if live else -1]
    base = np.maximum(base, 0.05 * base.max() + 1e-9)  # a lost phase must not be blown up
    return np.asarray((voltages_v - cycles[:, 0].mean(axis=-1, keepdims=True)) / base[:, None])


def _first_change(currents_a: Floats, voltages_pu: Floats | None) -> int:
    """The first point that differs clearly from the cycle before, in current or in voltage."""
    # Against the load, so that a small burst counts though a large fault follows.
    load_a = np.sqrt(2) * max(rms(currents_a[:, :POINTS]).max(), 0.02 * np.abs(currents_a).max())
    change = np.abs(cycle_change(currents_a)).max(axis=0) / (load_a + 1e-9)
    if voltages_pu is not None:
        change += np.abs(cycle_change(voltages_pu)).max(axis=0)
    noise = change[POINTS : POINTS + HALF].mean()
    peak = change.max()
    threshold = min(max(_ONSET_SHARE * min(peak, 1.0), 5 * noise), 0.5 * peak)
    return max(int((change >= threshold).argmax()), POINTS)
