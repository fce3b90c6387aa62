"""Gradient descent on a network, with inputs hidden at random as field records hide them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from faultcause.models._network import CauseNetwork
from faultcause.pipeline._arrays import Floats, Integers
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


def fit_trunk(
    network: CauseNetwork,
    input_names: Sequence[str],
    pools: Sequence[Pool],
    steps: int,
    learning_rate: float,
    report: Report | None,
) -> None:
    """Fit a new network in place, choosing among its inputs as it goes."""
    weights = {"params": list(network.trunk.parameters()), "weight_decay": _WEIGHT_DECAY}
    gates = _Gates(input_names)
    parametrize.register_parametrization(network.trunk.first, "weight", gates)
    opening = {"params": [gates.open], "lr": _GATE_SPEED * learning_rate, "weight_decay": 0.0}
    optimiser = torch.optim.AdamW([weights, opening], learning_rate, fused=True)
    network.train()
    _descend(network, input_names, pools, steps, optimiser, report, gates.cost)
    parametrize.remove_parametrizations(network.trunk.first, "weight")


def fit_adapter(
    network: CauseNetwork,
    input_names: Sequence[str],
    pools: Sequence[Pool],
    steps: int,
    learning_rate: float,
    report: Report | None,
) -> None:
    """Fit the network's adapter in place."""
    assert network.adapter is not None
    network.train()
    network.trunk.requires_grad_(False).eval()
    optimiser = torch.optim.AdamW(network.adapter.parameters(), learning_rate, fused=True)
    _descend(network, input_names, pools, steps, optimiser, report, lambda: 0.0)


def _descend(
    network: CauseNetwork,
    input_names: Sequence[str],
    pools: Sequence[Pool],
    steps: int,
    optimiser: torch.optim.Optimizer,
    report: Report | None,
    penalty: Callable[[], Tensor | float],
) -> None:
    """Draws on PyTorch's global random state."""
    pools = [pool for pool in pools if pool.batch and len(pool.inputs)]
    topics = torch.as_tensor(topic_numbers(input_names))
    inputs = torch.as_tensor(np.vstack([pool.inputs for pool in pools]), dtype=torch.float32)
    targets = torch.as_tensor(np.vstack([pool.targets for pool in pools]), dtype=torch.float32)
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda done: _pace((done + 0.5) / steps)
    )
    losses = []
    for step, rows in enumerate(_draws(pools, steps), 1):
        disturbed = _disturbed(inputs[rows], topics, network.input_deviation)
        loss = nn.functional.cross_entropy(network.logits_and_state(disturbed)[0], targets[rows])
        optimiser.zero_grad()
        torch.autograd.backward(loss + penalty())
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if report and (len(losses) >= steps / _REPORTS or step == steps):
            report(step, steps, float(np.mean(losses)))
            losses.clear()
    network.eval()


def topic_numbers(input_names: Sequence[str]) -> Integers:
    return np.unique([topic_of(name) for name in input_names], return_inverse=True)[1]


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

    def cost(self) -> Tensor:
        return _GATE_COST * self.open.abs().sum()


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
