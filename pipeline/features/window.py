"""The feature window: the terminal and the interval of an incident that the features describe."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import Analysis, Fault, Floats, TerminalMeasurement, frozen
from faultcause.pipeline.detection import disturbance_onset
from faultcause.pipeline.dsp import POINTS, GridWindow, blocks, resample, rms
from faultcause.pipeline.features.settings import SETTINGS
from faultcause.pipeline.location import may_be_cvt

Measured = Mapping[str, float | None]  # None, NaN or no entry: it could not be measured


@frozen(eq=False)
class FeatureWindow(GridWindow):
    """One terminal's waveforms on the grid, with the analysis that they belong to."""

    analysis: Analysis

    @cached_property
    def voltages_pu(self) -> Floats | None:
        """Each phase by its own healthy peak, so that wrong or unequal gains drop out."""
        return None if self.voltages_v is None else _per_unit(self.voltages_v)

    @cached_property
    def disturbance(self) -> int:
        """The point where anything first happens, which may be long before the fault."""
        return disturbance_onset(self.currents_a, self.voltages_pu, POINTS)

    @property
    def nominal_kv(self) -> np.float64:
        """From the line file, or else as measured; NaN with neither."""
        line = self.analysis.line
        return np.float64(line.nominal_kv if line else self.healthy_peak_v * np.sqrt(1.5) / 1e3)

    @property
    def may_be_cvt(self) -> bool:
        return may_be_cvt(self.nominal_kv)


def choose_window(analysis: Analysis) -> FeatureWindow | None:
    """The first fault from the terminal that saw it best, or else the first AC disturbance."""
    if analysis.trips:
        return window_of(analysis, analysis.trips[0].trip.fault)
    waveforms = next(filter(FeatureWindow.fits, analysis.incident.waveforms), None)
    if waveforms is None:
        return None
    signals, _ = resample(waveforms, waveforms.frequency_hz, 0.0, 0, SETTINGS.search_cycles)
    voltages_pu = _per_unit(signals[3:]) if len(signals) > 3 else None
    point = disturbance_onset(signals[:3], voltages_pu, POINTS)
    return FeatureWindow.around(
        waveforms, point / POINTS * waveforms.cycle_s, SETTINGS.reach_cycles, analysis=analysis
    )


def window_of(
    analysis: Analysis, fault: Fault, reach_cycles: float = SETTINGS.reach_cycles
) -> FeatureWindow | None:
    """A fault from the end that saw it best."""
    if (end := best_end(fault)) is None:
        return None
    return FeatureWindow.around(
        end.waveforms, end.inception_s, reach_cycles, end, analysis=analysis
    )


def best_end(fault: Fault) -> TerminalMeasurement | None:
    """None if every record of the fault is too short."""
    usable = [end for end in fault.measurements.values() if FeatureWindow.fits(end.waveforms)]
    return max(usable, key=_preference) if usable[1:] else next(iter(usable), None)


def _preference(measurement: TerminalMeasurement) -> tuple[bool, bool, bool, float]:
    """Prefer voltages, load before the fault and sound CTs; then the end that feeds the most."""
    waveforms, start_s = measurement.waveforms, measurement.inception_s
    first_cycle = slice(waveforms.index(start_s), waveforms.index(start_s + waveforms.cycle_s))
    return (
        waveforms.voltages_v is not None,
        measurement.prefault_until_s is not None,
        not measurement.saturated,
        float(np.abs(waveforms.currents_a[:, first_cycle]).max(initial=0.0)),
    )


def _per_unit(voltages_v: Floats) -> Floats:
    cycles = blocks(voltages_v, POINTS)
    ends = cycles[:, [0, -1]]
    offsets = ends.mean(axis=-1, keepdims=True)
    levels = np.sqrt(2) * rms(ends - offsets)
    # A line that starts dead has its healthy voltage at the end.
    live = levels[:, 0].sum() > 0.5 * levels[:, -1].sum()
    base = levels[:, 0 if live else -1]
    base = np.maximum(base, 0.05 * base.max() + 1e-9)  # a lost phase must not be blown up
    return np.asarray((voltages_v - offsets[:, 0]) / base[:, None])


class FeatureGroup(NamedTuple):
    """Features that are measured together, and that training masks together.

    `symlog` names each feature with its symlog threshold t, about the smallest size that can be
    measured. The model sees sign(x)·log10(1 + |x|/t), or x itself where the threshold is None.
    """

    name: str
    measure: Callable[[FeatureWindow], Measured]
    symlog: Mapping[str, float | None]
