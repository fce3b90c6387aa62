"""The rows that a network is fitted on: how they are drawn, made up and disturbed.

Everything random here draws on PyTorch's global state, which the caller seeds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from faultcause.datasets import Examples, Texts
from faultcause.pipeline.core import Floats, Integers
from faultcause.pipeline.features import topic_of

# Hiding whole topics teaches the network to do without them, which is also how evidence is found.
_HIDE_TOPIC, _HIDE_INPUT = 0.06, 0.03
_JITTER = 0.05  # deviations; real instruments differ from simulated ones by more than this
_SWAPPED_TOPICS, _MOST_BLENDED = 0.3, 0.4  # a made-up row stays mostly its first parent


@dataclass(frozen=True, eq=False)
class Pool:
    """Rows from which every step draws `batch`, each in proportion to its `chance`."""

    inputs: Floats
    targets: Floats  # a probability for each cause
    chance: Floats
    batch: int


def pool_of(
    examples: Examples, names: Sequence[str], causes: Sequence[str], batch: int, doubt: float
) -> Pool:
    """Every cause is drawn equally often, and `doubt` of each label goes to all causes alike."""
    numbers = cause_numbers(examples.label, causes)
    targets: Floats = np.eye(len(causes))[numbers] * (1 - doubt) + doubt / len(causes)
    # By events, not rows: a cause that locks out has more views, which must not make it rarer.
    events = np.bincount(numbers[np.unique(examples.event, return_index=True)[1]])
    return Pool(examples.columns(names), targets, 1 / events[numbers], batch)


def cause_numbers(labels: Texts, causes: Sequence[str]) -> Integers:
    return np.array([causes.index(label) for label in labels.tolist()], np.int64)


def topic_numbers(input_names: Sequence[str]) -> Integers:
    return np.unique([topic_of(name) for name in input_names], return_inverse=True)[1]


def blended(pool: Pool, steps: int) -> Pool:
    """New rows that take a share of their inputs, and of their label, from a second row."""
    count = steps * pool.batch
    drawn = torch.multinomial(torch.as_tensor(pool.chance), 2 * count, replacement=True)
    first, second = drawn.view(2, count).numpy()
    share = _MOST_BLENDED * torch.rand(count, 1).numpy()
    swapped = torch.rand(count, pool.inputs.shape[1]).numpy() < share
    return Pool(
        np.where(swapped, pool.inputs[second], pool.inputs[first]),
        (1 - share) * pool.targets[first] + share * pool.targets[second],
        np.ones(count),
        pool.batch,
    )


def recombined(inputs: Floats, names: Sequence[str], count: int) -> Floats:
    """New rows, each with some topics from a second row. A few rows would be learned by heart."""
    if not len(inputs):
        return inputs
    topics = topic_numbers(names)
    first, second = inputs[torch.randint(len(inputs), (2, count)).numpy()]
    swapped = torch.rand(count, len(names)).numpy() < _SWAPPED_TOPICS
    return np.asarray(np.where(swapped[:, topics], second, first))


def draws(pools: Sequence[Pool], steps: int) -> Tensor:
    """For each step, its rows among those of all the pools."""
    drawn, first = [], 0
    for pool in pools:
        rows = torch.multinomial(torch.as_tensor(pool.chance), steps * pool.batch, True)
        drawn.append(first + rows.view(steps, pool.batch))
        first += len(pool.inputs)
    return torch.cat(drawn, dim=1)


def disturbed(inputs: Tensor, topics: Tensor, deviation: Tensor) -> Tensor:
    """With noise, and with inputs hidden at random as field records hide them."""
    hidden = (torch.rand(len(inputs), int(topics.max()) + 1) < _HIDE_TOPIC)[:, topics]
    hidden |= torch.rand_like(inputs) < _HIDE_INPUT
    return (inputs + _JITTER * deviation * torch.randn_like(inputs)).masked_fill(hidden, torch.nan)
