"""The end and the stretch of an incident that the features describe, with its phases in order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from faultcause.pipeline.core import (
    Analysis,
    Fault,
    Floats,
    TerminalMeasurement,
    Waveforms,
    faulted_phases,
)
from faultcause.pipeline.features.grid import HALF, POINTS, blocks, cycle_change, resample, rms

# Bursts that herald a fault, and the clearing of a slow one, lie within this many cycles of it.
REACH_CYCLES = 15
_LEAST_CYCLES = 2.5  # one to compare with, one to measure, and a margin
_SEARCH_CYCLES = 1000  # how far into a record without a fault its disturbance is sought
# A disturbance begins where the change from the cycle before reaches this share of its peak.
_ONSET_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Scene:
    """One end's waveforms on the grid. Row 0 is the faulted phase, and each next row lags."""

    analysis: Analysis
    waveforms: Waveforms
    shot: TerminalMeasurement | None  # None where the timeline found no fault
    frequency_hz: float
    inception_s: float  # of the fault, or else of the disturbance
    inception: int  # its point on the grid
    order: tuple[int, int, int]  # the station's phase in each row
    currents_a: Floats
    voltages_v: Floats | None

    @cached_property
    def voltages_pu(self) -> Floats | None:
        """Each phase by its own healthy peak, so that wrong or unequal gains drop out."""
        return None if self.voltages_v is None else _per_unit(self.voltages_v)

    @cached_property
    def disturbance(self) -> int:
        """The point where anything first happens, which may be long before the fault."""
        return _first_change(self.currents_a, self.voltages_pu)

    @cached_property
    def loop(self) -> Floats:
        """Weights on the rows that form the fault's loop: phase to earth, or phase to phase."""
        single = self.shot is None or len(faulted_phases(self.shot.fault_type)) == 1
        return np.array([1.0, 0.0 if single else -1.0, 0.0])

    @cached_property
    def steady(self) -> slice:
        """The points from inception until a pole opens or the fault changes."""
        cycles = (
            (self.shot.steady_until_s - self.inception_s) * self.frequency_hz if self.shot else 0
        )
        stop = min(self.inception + int(max(cycles, 0) * POINTS), self.currents_a.shape[1])
        return slice(self.inception, stop)

    @cached_property
    def loaded(self) -> bool:
        """Whether a cycle of the live, healthy line precedes the fault."""
        seen = self.shot is not None and self.shot.prefault_until_s is not None
        return seen and self.inception >= POINTS + 2


def choose_scene(analysis: Analysis) -> Scene | None:
    """The first fault from the end that saw it best; failing that, the first AC stretch."""
    if analysis.trips:
        return scene_of(analysis, analysis.trips[0].trip.fault)
    usable = [waveforms for waveforms in analysis.incident.waveforms if _long_enough(waveforms)]
    if not usable:
        return None
    waveforms = usable[0]
    signals, _ = resample(waveforms, waveforms.frequency_hz, 0.0, 0, _SEARCH_CYCLES)
    point = _first_change(signals[:3], _per_unit(signals[3:]) if len(signals) > 3 else None)
    return _scene(analysis, waveforms, None, point / POINTS * waveforms.cycle_s, REACH_CYCLES)


def scene_of(analysis: Analysis, fault: Fault, reach_cycles: float = REACH_CYCLES) -> Scene | None:
    """A fault from the end that saw it best."""
    shots = [shot for shot in fault.measurements.values() if _long_enough(shot.waveforms)]
    if not shots:
        return None
    shot = max(shots, key=_merit)
    return _scene(analysis, shot.waveforms, shot, shot.inception_s, reach_cycles)


def _long_enough(waveforms: Waveforms) -> bool:
    cycles = waveforms.duration_s * waveforms.frequency_hz
    return cycles >= _LEAST_CYCLES and waveforms.samples >= 8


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


def _scene(
    analysis: Analysis,
    waveforms: Waveforms,
    shot: TerminalMeasurement | None,
    inception_s: float,
    reach: float,
) -> Scene | None:
    frequency_hz = shot.frequency_hz if shot else waveforms.frequency_hz
    signals, inception = resample(waveforms, frequency_hz, inception_s, reach, reach)
    if signals.shape[1] < 2 * POINTS:
        return None
    lag = -1 if waveforms.reverse_rotation else 1
    faulted = faulted_phases(shot.fault_type) if shot else ()
    if len(faulted) in (1, 2):
        first = next(phase for phase in faulted if (phase - lag) % 3 not in faulted)
    else:
        first = int(rms(cycle_change(signals[:3])[:, inception : inception + POINTS]).argmax())
    order = (first, (first + lag) % 3, (first + 2 * lag) % 3)
    rows = np.array(order)
    voltages_v = signals[rows + 3] if len(signals) > 3 else None
    return Scene(
        analysis, waveforms, shot, frequency_hz, inception_s, inception, order, signals[rows],
        voltages_v,
    )  # fmt: skip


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
