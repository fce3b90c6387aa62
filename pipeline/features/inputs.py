"""The cause model's inputs. Training and scoring both build them here.

A parameter set asks for its inputs by name. So a new feature needs a new name, and the meaning
of an old name must never change.
"""

import fnmatch
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from faultcause.pipeline.core import Analysis, Floats, Integers, Waveforms
from faultcause.pipeline.features import autoreclose, disturbance, fault, onset
from faultcause.pipeline.features.matrix import MATRIX_NAMES, MATRIX_SHAPE, per_unit_matrix
from faultcause.pipeline.features.window import choose_window

GROUPS = (
    *(fault.LINE, fault.FAULT, onset.BEFORE, onset.ONSET, fault.RESISTANCE, fault.ARC),
    *(autoreclose.SECONDARY_ARC, autoreclose.RECLOSE, autoreclose.LAST_TRIP, autoreclose.CUT),
    *(disturbance.LEVELS, disturbance.TRANSIENTS),
)

_THRESHOLDS = {f"{g.name}.{name}": size for g in GROUPS for name, size in g.symlog.items()}
FEATURE_NAMES = tuple(_THRESHOLDS)
INPUT_NAMES = (*MATRIX_NAMES, *FEATURE_NAMES)

_IS_SYMLOG = np.array([size is not None for size in _THRESHOLDS.values()])
_SYMLOG_THRESHOLDS = np.array([size or 1.0 for size in _THRESHOLDS.values()])

# Features that a record cannot give, although its samples would yield a number.
_NEED_SCALE = ("*_a", "burning.*_ka", "*.arc_kv", "burning.*_ohm")
_NEED_EARTH_CURRENT = ("*.earth_*", "*.zero_sequence")
_NEED_NEUTRAL_VOLTAGE = ("*.neutral_*", "*.earth_direction")
# A relay's filter leaves the fundamental alone, and spreads every step over more than a cycle.
_NEED_RAW_SAMPLES = (
    *("onset.*", "transients.*", "levels.offset", "*harmonic*", "*.roughness"),
    *("*.*arc_*", "*.misfit_pu", "*.voltage_third_pu", "*.voltage_fifth_pu"),
)


@dataclass(frozen=True, eq=False)
class ModelInput:
    """The per-unit matrix, with NaN for what is missing, and the features that were measured."""

    matrix: Floats
    features: Mapping[str, float]  # by "group.name", in the units that the names carry

    def vector(self, names: Sequence[str] = INPUT_NAMES) -> Floats:
        """The named inputs on the model's scale, of order one; NaN marks a missing one."""
        return self._scaled[_positions(tuple(names))]

    @cached_property
    def _scaled(self) -> Floats:
        values = np.array([self.features.get(name, np.nan) for name in FEATURE_NAMES])
        logarithms = np.sign(values) * np.log10(1 + np.abs(values) / _SYMLOG_THRESHOLDS)
        return np.concatenate([self.matrix.ravel(), np.where(_IS_SYMLOG, logarithms, values)])


def model_input(analysis: Analysis) -> ModelInput:
    """The cause model's inputs for an incident.

    Args:
        analysis: The incident. The inputs describe its first fault, or else its first disturbance.

    Returns:
        The matrix and the features, all missing without a few cycles of AC waveforms.
    """
    features = {}
    # Dead channels give ratios such as 0/0, and those features are then missing.
    with np.errstate(all="ignore"):
        window = choose_window(analysis)
        if window is None:
            return ModelInput(np.full(MATRIX_SHAPE, np.nan), {})
        masked = masked_features(window.waveforms, FEATURE_NAMES)
        for group in GROUPS:
            for key, value in group.measure(window).items():
                name = f"{group.name}.{key}"
                if value is not None and -np.inf < value < np.inf and name not in masked:
                    features[name] = float(value)
        return ModelInput(per_unit_matrix(window), features)


def scaled(feature: str, value: float) -> float:
    """A value of the named feature, given in its own unit, on the model's scale."""
    return float(ModelInput(np.zeros(MATRIX_SHAPE), {feature: value}).vector([feature])[0])


def group_of(input_name: str) -> str:
    """The feature group of an input: "line" for "line.voltage_kv"."""
    return input_name.partition(".")[0]


@lru_cache(maxsize=8)
def _positions(names: tuple[str, ...]) -> Integers:
    position = {name: index for index, name in enumerate(INPUT_NAMES)}
    return np.array([position[name] for name in names], np.int64)


def masked_features(waveforms: Waveforms, names: tuple[str, ...]) -> frozenset[str]:
    """Those of the names that these waveforms cannot support."""
    lacks = (
        (not waveforms.primary, _NEED_SCALE),
        (not waveforms.earth_currents, _NEED_EARTH_CURRENT),
        (not waveforms.earth_voltages, _NEED_NEUTRAL_VOLTAGE),
        (waveforms.filtered, _NEED_RAW_SAMPLES),
    )
    return _matching(names, tuple(each for lacking, some in lacks if lacking for each in some))


@cache
def _matching(names: tuple[str, ...], patterns: tuple[str, ...]) -> frozenset[str]:
    return frozenset(name for pattern in patterns for name in fnmatch.filter(names, pattern))
