"""A group of features that are measured together, and are masked together in training."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from faultcause.pipeline.features.window import Scene

Measured = Mapping[str, float | None]  # None, NaN or no entry: it could not be measured


@dataclass(frozen=True, eq=False)
class Topic:
    """`knees` names each feature, with the size above which the network sees its logarithm.

    A knee is about the smallest size that can be measured. None keeps the feature as it is.
    """

    name: str
    measure: Callable[[Scene], Measured]
    knees: Mapping[str, float | None]
