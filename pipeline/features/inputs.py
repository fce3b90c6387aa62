"""The cause model's inputs. Training and scoring both build them here.

A parameter set asks for its inputs by name. So a new feature needs a new name, and the meaning
of an old name must never change. An input that a better one has replaced is retired: older sets
still get it, and new models leave it out.
"""

import fnmatch
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from faultcause.pipeline.core import Analysis, Floats, Integers, frozen
from faultcause.pipeline.features import autoreclose, disturbance, fault, onset, resolution
from faultcause.pipeline.features.matrix import (
    MATRIX_BASES,
    MATRIX_NAMES,
    MATRIX_SHAPE,
    per_unit_matrix,
)
from faultcause.pipeline.features.retired import RETIRED_SYMLOG, retired_features
from faultcause.pipeline.features.settings import SETTINGS
from faultcause.pipeline.features.window import FeatureWindow, Measured, choose_window

GROUPS = (
    *(fault.LINE, fault.FAULT, onset.BEFORE, onset.ONSET, fault.RESISTANCE, fault.DISTORTION),
    *(autoreclose.SECONDARY_ARC, autoreclose.RECLOSE, autoreclose.LAST_TRIP, autoreclose.CUT),
    *(disturbance.LEVELS, disturbance.TRANSIENTS, fault.ARC_VOLTAGE, resolution.RESOLUTION),
)

_MEASURED = {f"{g.name}.{name}": size for g in GROUPS for name, size in g.symlog.items()}
# A CVT cannot show the voltage's edges. Older sets learned them unmasked, so each has a second
# name, "onset.vt_kick_pu" for "onset.voltage_kick_pu", which is missing behind a CVT.
VT_NAMES = {
    name: name.replace(".", ".vt_").replace("_voltage_", "_")
    for pattern in ("onset.*voltage_*", "again.voltage_chatter_pu", "transients.voltage_*")
    for name in fnmatch.filter(_MEASURED, pattern)
}
_THRESHOLDS = {
    **MATRIX_BASES,
    **_MEASURED,
    **{new: _MEASURED[old] for old, new in VT_NAMES.items()},
    **RETIRED_SYMLOG,
}
FEATURE_NAMES = tuple(_THRESHOLDS)
INPUT_NAMES = (*MATRIX_NAMES, *FEATURE_NAMES)
RETIRED_NAMES = frozenset((*VT_NAMES, *RETIRED_SYMLOG))

_IS_SYMLOG = np.array([size is not None for size in _THRESHOLDS.values()])
_SYMLOG_THRESHOLDS = np.array([size or 1.0 for size in _THRESHOLDS.values()])

# Features that a record cannot give, although its samples would yield a number.
_NEED_SCALE = ("*_a", "matrix.base_v", "burning.*_ka", "*.arc_kv", "burning.*_ohm")
_NEED_EARTH_CURRENT = ("*.earth_*", "*.zero_sequence")
_NEED_NEUTRAL_VOLTAGE = ("*.neutral_*", "*.earth_direction")
# A relay's filter leaves the fundamental alone, and spreads every step over more than a cycle.
_NEED_RAW_SAMPLES = (
    *("onset.*", "transients.*", "levels.offset", "*harmonic*", "*.roughness"),
    *("*.*arc_*", "*.misfit_pu", "*.voltage_third_pu", "*.voltage_fifth_pu"),
)
_NEED_FAST_SAMPLES = (*_NEED_RAW_SAMPLES, "again.*")
_NEED_FIFTH_HARMONIC = ("*fifth*", "before.earth_harmonics")
# Ratios to the load current are noise on a line that carries none.
_NEED_LOAD = ("before.weakest_phase_share", "before.*harmonic*", "before.earth_current")
_NEED_PHASE_CURRENTS = (
    *("matrix.i[123]_*", "before.weakest_phase_share", "*.unbalance_*", "*_sequence"),
    *("*.second_phase_share", "*.earth_share", "*unrest", "before.drift", "burning.loop_*"),
)
_NEED_LINE_DATA = ("resistance.*", "reclose.last_resistance_ohm", "reclose.moved", "cut.from_fault")
_NEED_TEST = ("cut.*", "matrix.*@test+*")


@frozen(eq=False)
class ModelInput:
    """The per-unit matrix, with NaN for what is missing, and the features that were measured."""

    matrix: Floats
    features: Mapping[str, float]  # by "group.name", in the units that the names carry
    # Those of retired.py. They take a third of the time, so they wait until a set asks.
    measure_retired: Callable[[], Mapping[str, float]] = dict

    def vector(self, names: Sequence[str] = INPUT_NAMES) -> Floats:
        """The named inputs on the model's scale, of order one; NaN marks a missing one."""
        is_current = RETIRED_SYMLOG.keys().isdisjoint(names)
        return (self._current if is_current else self._all)[_positions(tuple(names))]

    @cached_property
    def _current(self) -> Floats:
        return self._scaled(self.features)

    @cached_property
    def _all(self) -> Floats:
        return self._scaled({**self.features, **self.measure_retired()})

    def _scaled(self, features: Mapping[str, float]) -> Floats:
        values = np.array([features.get(name, np.nan) for name in FEATURE_NAMES])
        logarithms = np.sign(values) * np.log10(1 + np.abs(values) / _SYMLOG_THRESHOLDS)
        return np.concatenate([self.matrix.ravel(), np.where(_IS_SYMLOG, logarithms, values)])


def model_input(analysis: Analysis) -> ModelInput:
    """The cause model's inputs for an incident.

    Args:
        analysis: The incident. The inputs describe its first fault, or else its first disturbance.

    Returns:
        The matrix and the features, all missing without a few cycles of AC waveforms.
    """
    # Dead channels give ratios such as 0/0, and those features are then missing.
    with np.errstate(all="ignore"):
        window = choose_window(analysis)
        if window is None:
            return ModelInput(np.full(MATRIX_SHAPE, np.nan), {})
        matrix, bases = per_unit_matrix(window)
        measured = {f"{g.name}.{key}": v for g in GROUPS for key, v in g.measure(window).items()}
    masked = masked_inputs(window)
    matrix.flat[_cells(masked)] = np.nan
    features = _shown({**bases, **measured}, masked)
    if not window.may_be_cvt:
        features |= {new: features[old] for old, new in VT_NAMES.items() if old in features}
    return ModelInput(matrix, features, partial(_retired, window, masked))


def _retired(window: FeatureWindow, masked: frozenset[str]) -> dict[str, float]:
    with np.errstate(all="ignore"):
        return _shown(retired_features(window), masked)


def _shown(measured: Measured, masked: frozenset[str]) -> dict[str, float]:
    return {
        name: float(value)
        for name, value in measured.items()
        if value is not None and math.isfinite(value) and name not in masked
    }


def before_test(vector: NDArray[np.float32]) -> NDArray[np.float32]:
    """An incident's inputs as they were before its test energisation.

    Args:
        vector: All the inputs, in the order of `INPUT_NAMES`.
    """
    untested = vector.copy()
    untested[_positions(tuple(_matching(_NEED_TEST)))] = np.nan
    return untested


def scaled(feature: str, value: float) -> float:
    """A value of the named feature, given in its own unit, on the model's scale."""
    return float(ModelInput(np.zeros(MATRIX_SHAPE), {feature: value}).vector([feature])[0])


def group_of(input_name: str) -> str:
    """The feature group of an input: "line" for "line.voltage_kv"."""
    return input_name.partition(".")[0]


@lru_cache(maxsize=16)
def _positions(names: tuple[str, ...]) -> Integers:
    position = {name: index for index, name in enumerate(INPUT_NAMES)}
    return np.array([position[name] for name in names], np.int64)


@cache
def _cells(names: frozenset[str]) -> Integers:
    """The places in the matrix of those inputs that are in it."""
    return np.flatnonzero([name in names for name in MATRIX_NAMES])


def masked_inputs(window: FeatureWindow) -> frozenset[str]:
    """The inputs that this record could not have shown."""
    waveforms, measurement = window.waveforms, window.measurement
    per_cycle = waveforms.rate_hz * waveforms.cycle_s
    lacks = (
        (not waveforms.primary, _NEED_SCALE),
        (not waveforms.earth_currents, _NEED_EARTH_CURRENT),
        (not waveforms.earth_voltages, _NEED_NEUTRAL_VOLTAGE),
        (not waveforms.phase_currents, _NEED_PHASE_CURRENTS),
        (waveforms.filtered, _NEED_RAW_SAMPLES),
        (per_cycle < SETTINGS.waveshape_samples_per_cycle, _NEED_FAST_SAMPLES),
        (per_cycle < SETTINGS.fifth_harmonic_samples_per_cycle, _NEED_FIFTH_HARMONIC),
        (measurement is not None and not measurement.loaded, _NEED_LOAD),
        (window.analysis.line_check.fits is False, _NEED_LINE_DATA),
    )
    return _matching(tuple(each for lacking, some in lacks if lacking for each in some))


@cache
def _matching(patterns: tuple[str, ...]) -> frozenset[str]:
    return frozenset(name for pattern in patterns for name in fnmatch.filter(INPUT_NAMES, pattern))
