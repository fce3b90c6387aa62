"""Gradient descent on a network, with the sampling and augmentation of its batches.

Everything random here draws on PyTorch's global state, which the caller seeds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from faultcause.datasets import Examples, Texts
from faultcause.pipeline.core import Floats, Integers
from faultcause.pipeline.features import group_of
from faultcause.training.model import CauseNetwork, Pass
from faultcause.training.settings import SETTINGS

_REPORTS = 100  # of the loss, in one fit
LossReport = Callable[[int, int, float], None]  # steps done, steps in all, and the recent mean loss


@dataclass(frozen=True, eq=False)
class SamplingPool:
    """Rows from which every step draws `batch`, each in proportion to its `chance`."""

    inputs: Floats
    targets: Floats  # a probability for each cause
    chance: Floats
    batch: int
    events: Texts | None = None  # if given, rows are drawn in pairs that show one event


def pool_of(
    examples: Examples, names: Sequence[str], causes: Sequence[str], batch: int, smoothing: float
) -> SamplingPool:
    """Every cause is drawn equally often, and `smoothing` is the label smoothing."""
    numbers = cause_numbers(examples.label, causes)
    targets: Floats = np.eye(len(causes))[numbers] * (1 - smoothing) + smoothing / len(causes)
    # By events, not rows: a cause that locks out has more rows, which must not make it rarer.
    events = np.bincount(numbers[np.unique(examples.event, return_index=True)[1]])
    return SamplingPool(examples.columns(names), targets, 1 / events[numbers], batch)


def cause_numbers(labels: Texts, causes: Sequence[str]) -> Integers:
    return np.array([causes.index(label) for label in labels.tolist()], np.int64)


def _group_numbers(input_names: Sequence[str]) -> Integers:
    return np.unique([group_of(name) for name in input_names], return_inverse=True)[1]


def cutmix(pool: SamplingPool, steps: int) -> SamplingPool:
    """CutMix: new rows that take a share of their inputs, and of their label, from a second row."""
    count = steps * pool.batch
    drawn = torch.multinomial(torch.as_tensor(pool.chance), 2 * count, replacement=True)
    first, second = drawn.view(2, count).numpy()
    share = SETTINGS.most_mixed_share * torch.rand(count, 1).numpy()
    swapped = torch.rand(count, pool.inputs.shape[1]).numpy() < share
    return SamplingPool(
        np.where(swapped, pool.inputs[second], pool.inputs[first]),
        (1 - share) * pool.targets[first] + share * pool.targets[second],
        np.ones(count),
        pool.batch,
    )


def recombined(inputs: Floats, names: Sequence[str], count: int) -> Floats:
    """New rows, each with some groups from a second row. A few rows would be memorised."""
    if not len(inputs):
        return inputs
    groups = _group_numbers(names)
    first, second = inputs[torch.randint(len(inputs), (2, count)).numpy()]
    swapped = torch.rand(count, len(names)).numpy() < SETTINGS.swapped_group_share
    return np.asarray(np.where(swapped[:, groups], second, first))


def _draws(pools: Sequence[SamplingPool], steps: int) -> Tensor:
    """For each step, its rows among those of all the pools."""
    drawn, first = [], 0
    for pool in pools:
        rows = torch.multinomial(torch.as_tensor(pool.chance), steps * pool.batch, True)
        rows = rows.view(steps, pool.batch)
        if pool.events is not None:
            pairs = pool.batch // 2
            rows[:, pairs : 2 * pairs] = _other_views(pool.events, rows[:, :pairs])
        drawn.append(first + rows)
        first += len(pool.inputs)
    return torch.cat(drawn, dim=1)


def _other_views(events: Texts, rows: Tensor) -> Tensor:
    """For each row, another row of the same event, or itself if there is no other."""
    _, numbers, counts = np.unique(events, return_inverse=True, return_counts=True)
    order = np.argsort(numbers, kind="stable")
    event = numbers[rows.numpy()]
    first, count = (np.cumsum(counts) - counts)[event], counts[event]
    onward = 1 + (torch.rand(rows.shape).numpy() * (count - 1)).astype(np.int64)
    place = np.argsort(order)[rows.numpy()] - first
    return torch.as_tensor(order[first + (place + onward) % count])


def _augmented(inputs: Tensor, groups: Tensor, network: CauseNetwork) -> Tensor:
    """With noise, and with inputs masked at random as they are in field records."""
    sparse = torch.rand(len(inputs), 1) < SETTINGS.sparse_row_share
    sparse &= network.adapter is None  # a few real rows cannot spare half of their groups
    share = torch.where(sparse, SETTINGS.sparse_group_share, SETTINGS.masked_group_share)
    masked = (torch.rand(len(inputs), int(groups.max()) + 1) < share)[:, groups]
    # The matrix is masked only whole, and gets no noise: its small steps are what it shows.
    noisy, cells = inputs.clone(), network.cells
    features = noisy[:, cells:]
    masked[:, cells:] |= torch.rand_like(features) < SETTINGS.masked_input_share
    deviation = SETTINGS.noise_deviations * network.input_deviation[cells:]
    features += deviation * torch.randn_like(features)
    return noisy.masked_fill(masked, torch.nan)


def _loss(result: Pass, targets: Tensor, pairs: int, fits_matrix: bool) -> Tensor:
    """Cross-entropy, also of the matrix alone, and the disagreement between views of one event."""
    loss = nn.functional.cross_entropy(result.logits, targets)
    if fits_matrix and result.matrix_logits is not None:
        loss += SETTINGS.matrix_weight * nn.functional.cross_entropy(result.matrix_logits, targets)
    if pairs:
        one, other = result.logits[: 2 * pairs].log_softmax(dim=1).chunk(2)
        divergence = ((one.exp() - other.exp()) * (one - other)).sum(dim=1).mean() / 2
        loss += SETTINGS.agreement_weight * divergence  # Kullback and Leibler's, both ways
    return loss


def fit_trunk(
    network: CauseNetwork,
    input_names: Sequence[str],
    pools: Sequence[SamplingPool],
    steps: int,
    learning_rate: float,
    l1_penalty: float,
    report: LossReport | None,
) -> None:
    """Fit a new network in place, choosing among its inputs as it goes."""
    weights = {"params": [*network.parameters()], "weight_decay": SETTINGS.weight_decay}
    selection = _InputSelection(len(input_names) - network.cells, l1_penalty)
    parametrize.register_parametrization(network.trunk.first, "weight", selection)
    factor_rate = SETTINGS.selection_rate_ratio * learning_rate
    factors = {"params": [selection.factors], "lr": factor_rate, "weight_decay": 0.0}
    optimiser = torch.optim.AdamW([weights, factors], learning_rate, fused=True)
    network.train()
    _descend(network, input_names, pools, steps, optimiser, report, selection.penalty)
    parametrize.remove_parametrizations(network.trunk.first, "weight")


def fit_adapter(
    network: CauseNetwork,
    input_names: Sequence[str],
    pools: Sequence[SamplingPool],
    steps: int,
    learning_rate: float,
    report: LossReport | None,
) -> None:
    """Fit the network's adapter in place."""
    assert network.adapter is not None
    network.requires_grad_(False).eval()
    network.adapter.requires_grad_(True).train()
    optimiser = torch.optim.AdamW(network.adapter.parameters(), learning_rate, fused=True)
    _descend(network, input_names, pools, steps, optimiser, report, lambda: 0.0)


def _descend(
    network: CauseNetwork,
    input_names: Sequence[str],
    pools: Sequence[SamplingPool],
    steps: int,
    optimiser: torch.optim.Optimizer,
    report: LossReport | None,
    penalty: Callable[[], Tensor | float],
) -> None:
    pools = [pool for pool in pools if pool.batch and len(pool.inputs)]
    groups = torch.as_tensor(_group_numbers(input_names))
    inputs = torch.as_tensor(np.vstack([pool.inputs for pool in pools]), dtype=torch.float32)
    targets = torch.as_tensor(np.vstack([pool.targets for pool in pools]), dtype=torch.float32)
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda done: _rate_share((done + 0.5) / steps)
    )
    pairs = 0 if pools[0].events is None else pools[0].batch // 2
    losses = []
    for step, rows in enumerate(_draws(pools, steps), 1):
        result = network.run(_augmented(inputs[rows], groups, network))
        loss = _loss(result, targets[rows], pairs, fits_matrix=network.adapter is None)
        optimiser.zero_grad()
        torch.autograd.backward(loss + penalty())
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if report and (len(losses) >= steps / _REPORTS or step == steps):
            report(step, steps, float(np.mean(losses)))
            losses.clear()
    network.eval()


class _InputSelection(nn.Module):
    """One factor on all the weights of each input, folded into them when fitting ends.

    An L1 penalty drives the factors of uninformative inputs to zero.
    """

    def __init__(self, inputs: int, l1_penalty: float) -> None:
        super().__init__()
        self.l1_penalty = l1_penalty
        self.factors = nn.Parameter(torch.ones(inputs))

    def forward(self, weight: Tensor) -> Tensor:
        return (weight.view(len(weight), -1, len(self.factors)) * self.factors).flatten(1)

    def penalty(self) -> Tensor:
        return self.l1_penalty * self.factors.abs().sum()


def _rate_share(share_done: float) -> float:
    """The share of the learning rate: a linear warm-up, then a linear decay to zero."""
    return min(share_done / SETTINGS.warm_up_share, 1) * max(1 - share_done, 0)
