"""Gradient descent on a network."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from faultcause.models import CauseNetwork
from faultcause.pipeline.features import topic_of
from faultcause.training.pools import Pool, disturbed, draws, topic_numbers

# These were chosen on the validation lines of simulated events.
_WEIGHT_DECAY, _GATE_SPEED = 0.5, 5.0
_WARM_UP = 0.1  # of the steps
_REPORTS = 100

Report = Callable[[int, int, float], None]  # steps done, steps in all, and the recent mean loss


def fit_trunk(
    network: CauseNetwork,
    input_names: Sequence[str],
    pools: Sequence[Pool],
    steps: int,
    learning_rate: float,
    gate_cost: float,
    report: Report | None,
) -> None:
    """Fit a new network in place, choosing among its inputs as it goes."""
    weights = {"params": list(network.trunk.parameters()), "weight_decay": _WEIGHT_DECAY}
    gates = _Gates(input_names)
    parametrize.register_parametrization(network.trunk.first, "weight", gates)
    opening = {"params": [gates.open], "lr": _GATE_SPEED * learning_rate, "weight_decay": 0.0}
    optimiser = torch.optim.AdamW([weights, opening], learning_rate, fused=True)
    network.train()
    _descend(
        network, input_names, pools, steps, optimiser, report, lambda: gate_cost * gates.total()
    )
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
    pools = [pool for pool in pools if pool.batch and len(pool.inputs)]
    topics = torch.as_tensor(topic_numbers(input_names))
    inputs = torch.as_tensor(np.vstack([pool.inputs for pool in pools]), dtype=torch.float32)
    targets = torch.as_tensor(np.vstack([pool.targets for pool in pools]), dtype=torch.float32)
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda done: _pace((done + 0.5) / steps)
    )
    losses = []
    for step, rows in enumerate(draws(pools, steps), 1):
        noisy = disturbed(inputs[rows], topics, network.input_deviation)
        loss = nn.functional.cross_entropy(network.logits_and_state(noisy)[0], targets[rows])
        optimiser.zero_grad()
        torch.autograd.backward(loss + penalty())
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if report and (len(losses) >= steps / _REPORTS or step == steps):
            report(step, steps, float(np.mean(losses)))
            losses.clear()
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
        return (weight.view(len(weight), -1, len(self.open)) * self.open).flatten(1)

    def total(self) -> Tensor:
        return self.open.abs().sum()


def _pace(share_done: float) -> float:
    """The share of the learning rate: up quickly, then evenly down to nothing."""
    return min(share_done / _WARM_UP, 1) * max(1 - share_done, 0)
