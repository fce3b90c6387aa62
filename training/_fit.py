"""Gradient descent on a network, with inputs hidden at random as field records hide them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from faultcause.models._network import CauseNetwork
from faultcause.pipeline._arrays import Floats
from faultcause.pipeline._features import topic_of

# Hiding whole topics teaches the network to do without them, which is also how evidence is found.
_HIDE_TOPIC, _HIDE_INPUT = 0.06, 0.03
_JITTER = 0.05  # deviations; real instruments differ from simulated ones by more than this
_WEIGHT_DECAY = 0.1
_WARM_UP = 0.1  # of the steps
_REPORTS = 100

Report = Callable[[int, int, float], None]  # steps done, steps in all, and the recent mean loss


@dataclass(frozen=True, eq=False)
class Pool:
    """Rows from which every step draws `batch`, each in proportion to its `chance`."""

    inputs: Floats
    targets: Floats  # a probability for each cause
    chance: Floats
    batch: int


def fit(
    network: CauseNetwork,
    input_names: Sequence[str],
    pools: Sequence[Pool],
    steps: int,
    learning_rate: float,
    report: Report | None = None,
) -> None:
    """Change the network's weights in place, drawing on PyTorch's global random state."""
    topics = torch.as_tensor(np.unique([topic_of(n) for n in input_names], return_inverse=True)[1])
    inputs = torch.as_tensor(np.vstack([pool.inputs for pool in pools]), dtype=torch.float32)
    targets = torch.as_tensor(np.vstack([pool.targets for pool in pools]), dtype=torch.float32)
    optimiser = torch.optim.AdamW(
        network.parameters(), learning_rate, weight_decay=_WEIGHT_DECAY, fused=True
    )
    network.train()
    losses = []
    for step, rows in enumerate(_draws(pools, steps)):
        share = (step + 0.5) / steps
        optimiser.param_groups[0]["lr"] = learning_rate * min(share / _WARM_UP, 1) * (1 - share)
        logits = network.head(
            network.state(_disturbed(inputs[rows], topics, network.input_deviation))
        )
        loss = torch.nn.functional.cross_entropy(logits, targets[rows])
        optimiser.zero_grad()
        torch.autograd.backward(loss)
        optimiser.step()
        losses.append(loss.item())
        if report and (len(losses) >= steps / _REPORTS or step + 1 == steps):
            report(step + 1, steps, float(np.mean(losses)))
            losses.clear()
    network.eval()


def _draws(pools: Sequence[Pool], steps: int) -> Tensor:
    """For each step, its rows among those of all the pools."""
    drawn, first = [], 0
    for pool in pools:
        rows = torch.multinomial(torch.as_tensor(pool.chance), steps * pool.batch, True)
        drawn.append(first + rows.view(steps, pool.batch))
        first += len(pool.inputs)
    return torch.cat(drawn, dim=1)


def _disturbed(inputs: Tensor, topics: Tensor, deviation: Tensor) -> Tensor:
    hidden = (torch.rand(len(inputs), int(topics.max()) + 1) < _HIDE_TOPIC)[:, topics]
    hidden |= torch.rand_like(inputs) < _HIDE_INPUT
    return (inputs + _JITTER * deviation * torch.randn_like(inputs)).masked_fill(hidden, torch.nan)
