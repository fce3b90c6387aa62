"""Gradient descent on a network, with inputs hidden at random as field records hide them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from faultcause.models._network import CauseNetwork
from faultcause.pipeline._arrays import Floats
from faultcause.pipeline._features import topic_of

# Hiding whole topics teaches the network to do without them, which is also how evidence is found.
_HIDE_TOPIC, _HIDE_INPUT = 0.06, 0.03
_JITTER = 0.05  # deviations; real instruments differ from simulated ones by more than this
# These were chosen on the validation lines of simulated events.
_WEIGHT_DECAY, _GATE_COST, _GATE_SPEED = 0.5, 7e-4, 5.0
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
    *,
    select_inputs: bool = False,
) -> None:
    """Change the network's weights in place, drawing on PyTorch's global random state."""
    topics = torch.as_tensor(np.unique([topic_of(n) for n in input_names], return_inverse=True)[1])
    inputs = torch.as_tensor(np.vstack([pool.inputs for pool in pools]), dtype=torch.float32)
    targets = torch.as_tensor(np.vstack([pool.targets for pool in pools]), dtype=torch.float32)
    groups: list[dict[str, Any]] = [{"params": list(network.parameters())}]
    gates = _Gates(input_names)
    if select_inputs:
        parametrize.register_parametrization(network.first, "weight", gates)
        groups.append(
            {"params": [gates.open], "lr": _GATE_SPEED * learning_rate, "weight_decay": 0}
        )
    optimiser = torch.optim.AdamW(groups, learning_rate, weight_decay=_WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda step: _pace((step + 0.5) / steps)
    )
    network.train()
    losses = []
    for step, rows in enumerate(_draws(pools, steps), 1):
        disturbed = _disturbed(inputs[rows], topics, network.input_deviation)
        loss = nn.functional.cross_entropy(network.head(network.state(disturbed)), targets[rows])
        optimiser.zero_grad()
        torch.autograd.backward(loss + _GATE_COST * gates.open.abs().sum())
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if report and (len(losses) >= steps / _REPORTS or step == steps):
            report(step, steps, float(np.mean(losses)))
            losses.clear()
    if select_inputs:
        parametrize.remove_parametrizations(network.first, "weight")
    network.eval()


class _Gates(nn.Module):
    """One factor on all the weights of each input, folded into them when fitting ends.

    An open gate has a cost, so inputs that tell little are shut, as a tree would pass them over.
    """

    def __init__(self, input_names: Sequence[str]) -> None:
        super().__init__()
        # The matrix's many cells mostly repeat what the features say.
        first = [0.3 if topic_of(name) == "matrix" else 1.0 for name in input_names]
        self.open = nn.Parameter(torch.tensor(first))

    def forward(self, weight: Tensor) -> Tensor:
        return (weight.unflatten(1, (-1, len(self.open))) * self.open).flatten(1)


def _pace(share_done: float) -> float:
    """The share of the learning rate: up quickly, then evenly down to nothing."""
    return min(share_done / _WARM_UP, 1) * max(1 - share_done, 0)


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
