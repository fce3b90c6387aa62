"""Gradient descent on a network, with the sampling and augmentation of its batches.

Everything random here draws on PyTorch's global state, which the caller seeds.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from faultcause.datasets import Examples, Texts
from faultcause.pipeline.core import Floats, Integers
from faultcause.pipeline.features import group_of
from faultcause.training.adapter import KernelAdapter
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
    share = torch.where(sparse, SETTINGS.sparse_group_share, SETTINGS.masked_group_share)
    masked = (torch.rand(len(inputs), int(groups.max()) + 1) < share)[:, groups]
    # The matrix is masked only whole, and gets no noise: its small steps are what it shows.
    noisy, cells = inputs.clone(), network.cells
    features = noisy[:, cells:]
    masked[:, cells:] |= torch.rand_like(features) < SETTINGS.masked_input_share
    deviation = SETTINGS.noise_deviations * network.input_deviation[cells:]
    features += deviation * torch.randn_like(features)
    return noisy.masked_fill(masked, torch.nan)


def _loss(result: Pass, targets: Tensor, pairs: int) -> Tensor:
    """Cross-entropy, also of the matrix alone, and the disagreement between views of one event."""
    loss = nn.functional.cross_entropy(result.logits, targets)
    if result.matrix_logits is not None:
        loss += SETTINGS.matrix_weight * nn.functional.cross_entropy(result.matrix_logits, targets)
    if pairs:
        one, other = result.logits[: 2 * pairs].log_softmax(dim=1).chunk(2)
        divergence = ((one.exp() - other.exp()) * (one - other)).sum(dim=1).mean() / 2
        loss += SETTINGS.agreement_weight * divergence  # Kullback and Leibler's, both ways
    return loss


def _losses(
    network: CauseNetwork, input_names: Sequence[str], pools: Sequence[SamplingPool], steps: int
) -> Iterator[Tensor]:
    """The loss of one new batch for each step."""
    pools = [pool for pool in pools if pool.batch and len(pool.inputs)]
    groups = torch.as_tensor(_group_numbers(input_names))
    inputs = torch.as_tensor(np.vstack([pool.inputs for pool in pools]), dtype=torch.float32)
    targets = torch.as_tensor(np.vstack([pool.targets for pool in pools]), dtype=torch.float32)
    pairs = 0 if pools[0].events is None else pools[0].batch // 2
    for rows in _draws(pools, steps):
        yield _loss(network.run(_augmented(inputs[rows], groups, network)), targets[rows], pairs)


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
    losses = (loss + selection.penalty() for loss in _losses(network, input_names, pools, steps))
    _descend(losses, steps, optimiser, report)
    network.eval()
    parametrize.remove_parametrizations(network.trunk.first, "weight")


def fit_kernel(
    network: CauseNetwork,
    input_names: Sequence[str],
    real: SamplingPool,
    rehearsed: Floats,
    teacher: Callable[[Floats], Floats],
    steps: int,
    learning_rate: float,
    report: LossReport | None,
) -> None:
    """Give the network a kernel that learns `real`, and keeps the teacher's answers elsewhere.

    Only its head is fitted. That is a convex problem, so every step takes all the rows.
    """
    inputs, targets, chance, old = (
        torch.as_tensor(each, dtype=torch.float32)
        for each in (real.inputs, real.targets, real.chance, rehearsed)
    )
    kernel = KernelAdapter.around(inputs, targets, chance, network.centres.shape[1])
    # Evidence and the theft term ask with groups masked, so those answers must stay too.
    groups = torch.as_tensor(_group_numbers(input_names))
    old = torch.cat([old, _augmented(old, groups, network)])
    answers = torch.zeros(len(old), targets.shape[1])
    if len(old):
        taught = torch.as_tensor(teacher(old.numpy()))
        weight = max(SETTINGS.even_weight_rows / len(inputs), 1.0)
        answers[:, : taught.shape[1]] = weight * taught / len(old)
    shares = torch.cat([targets * (chance / chance.sum())[:, None], answers])
    with torch.no_grad():
        rows = torch.cat([inputs, old])
        logits, state, _ = network.eval().run(rows)
        basis = SETTINGS.kernel_gain * kernel.preconditioner()
        terms = kernel.terms(rows, state) @ basis

    head = nn.Linear(terms.shape[1], targets.shape[1])
    nn.init.zeros_(head.weight)
    nn.init.zeros_(head.bias)

    def losses() -> Iterator[Tensor]:
        while True:
            entropy = -(shares * (logits + head(terms)).log_softmax(dim=1)).sum()
            yield entropy + SETTINGS.kernel_penalty * head.weight.square().sum()

    _descend(losses(), steps, torch.optim.Adam(head.parameters(), learning_rate), report)
    kernel.head.load_state_dict({"weight": head.weight.detach() @ basis.T, "bias": head.bias})
    network.kernel = kernel


def _descend(
    losses: Iterator[Tensor],
    steps: int,
    optimiser: torch.optim.Optimizer,
    report: LossReport | None,
) -> None:
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda done: _rate_share((done + 0.5) / steps)
    )
    recent = []
    for step, loss in enumerate(islice(losses, steps), 1):
        optimiser.zero_grad()
        torch.autograd.backward(loss)
        optimiser.step()
        schedule.step()
        recent.append(loss.item())
        if report and (len(recent) >= steps / _REPORTS or step == steps):
            report(step, steps, float(np.mean(recent)))
            recent.clear()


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
