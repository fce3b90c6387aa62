"""Seeded random draws that read like the ranges they come from."""

import math
import random
from collections.abc import Mapping, Sequence
from typing import TypeVar

Choice = TypeVar("Choice")
Range = tuple[float, float]


class Rng:
    """A stream of its own for each key. It uses only `random()`, which Python keeps stable."""

    def __init__(self, *key: object) -> None:
        self._next = random.Random("/".join(map(str, key))).random

    def uniform(self, low: float, high: float) -> float:
        return low + (high - low) * self._next()

    def around(self, centre: float, reach: float) -> float:
        return self.uniform(centre - reach, centre + reach)

    def log_uniform(self, low: float, high: float) -> float:
        """Evenly on a logarithmic scale."""
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def normal(self, mean: float, deviation: float) -> float:
        radius = math.sqrt(-2 * math.log(1 - self._next()))
        return mean + deviation * radius * math.cos(self.angle())

    def angle(self) -> float:
        return self.uniform(0, math.tau)

    def chance(self, probability: float) -> bool:
        return self._next() < probability

    def integer(self, count: int) -> int:
        return int(self._next() * count)

    def seed(self) -> int:
        return self.integer(2**32)

    def choice(self, choices: Sequence[Choice]) -> Choice:
        return choices[self.integer(len(choices))]

    def weighted(self, weights: Mapping[Choice, float]) -> Choice:
        left = self.uniform(0, sum(weights.values()))
        for choice, weight in weights.items():
            if (left := left - weight) < 0:
                return choice
        return max(weights, key=weights.__getitem__)

    def shuffled(self, items: Sequence[Choice]) -> list[Choice]:
        return sorted(items, key=lambda _: self._next())
