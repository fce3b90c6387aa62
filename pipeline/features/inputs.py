"""What the cause network sees of an incident. Training and scoring both build it here.

Each input has a name, and a parameter set asks for its inputs by name. So a new feature needs a
new name, and the meaning of an old name must never change.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from faultcause.pipeline.core import Analysis, Floats, Integers
from faultcause.pipeline.features import (
    course,
    fault_path,
    onset,
    per_unit,
    reclose as sequel,
    setting,
)
from faultcause.pipeline.features.masks import blind_spots
from faultcause.pipeline.features.window import choose_scene

TOPICS = (
    setting.LINE,
    setting.FAULT,
    onset.BEFORE,
    onset.ONSET,
    fault_path.RESISTANCE,
    fault_path.BURNING,
    sequel.SECONDARY_ARC,
    sequel.RECLOSE,
    sequel.AGAIN,
    sequel.CUT,
    course.LEVELS,
    course.TRANSIENTS,
)

_KNEES = {f"{topic.name}.{name}": knee for topic in TOPICS for name, knee in topic.knees.items()}
FEATURE_NAMES = tuple(_KNEES)
INPUT_NAMES = (*per_unit.NAMES, *FEATURE_NAMES)

_LOGARITHMIC = np.array([knee is not None for knee in _KNEES.values()])
_KNEE_VALUES = np.array([knee or 1.0 for knee in _KNEES.values()])


@dataclass(frozen=True, eq=False)
class NetworkInput:
    """The per-unit matrix, with NaN for what is missing, and the features that were measured."""

    matrix: Floats
    features: Mapping[str, float]  # by "topic.name", in the units that the names carry

    def vector(self, names: Sequence[str] = INPUT_NAMES) -> Floats:
        """The named inputs on the network's scale, of order one; NaN marks a missing one."""
        return self._scaled[_positions(tuple(names))]

    @cached_property
    def _scaled(self) -> Floats:
        values = np.array([self.features.get(name, np.nan) for name in FEATURE_NAMES])
        logarithms = np.sign(values) * np.log10(1 + np.abs(values) / _KNEE_VALUES)
        return np.concatenate([self.matrix.ravel(), np.where(_LOGARITHMIC, logarithms, values)])


def network_input(analysis: Analysis) -> NetworkInput:
    """The network's inputs. They are all missing without a few cycles of AC waveforms."""
    features = {}
    # Dead channels give ratios such as 0/0, and those features are then missing.
    with np.errstate(all="ignore"):
        scene = choose_scene(analysis)
        if scene is None:
            return NetworkInput(np.full(per_unit.SHAPE, np.nan), {})
        masked = blind_spots(scene.waveforms, FEATURE_NAMES)
        for topic in TOPICS:
            for key, value in topic.measure(scene).items():
                name = f"{topic.name}.{key}"
                if value is not None and -np.inf < value < np.inf and name not in masked:
                    features[name] = float(value)
        return NetworkInput(per_unit.per_unit_matrix(scene), features)


def scaled(feature: str, value: float) -> float:
    """A feature's value on the network's scale."""
    return float(NetworkInput(np.zeros(per_unit.SHAPE), {feature: value}).vector([feature])[0])


def topic_of(input_name: str) -> str:
    return input_name.partition(".")[0]


@lru_cache(maxsize=8)
def _positions(names: tuple[str, ...]) -> Integers:
    position = {name: index for index, name in enumerate(INPUT_NAMES)}
    return np.array([position[name] for name in names], np.int64)
