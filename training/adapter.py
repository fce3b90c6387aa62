"""What fine-tuning adds to a trained network: a kernel machine on the user's own records.

One label often covers several unlike kinds of record, with a few events each. A Gaussian kernel
learns those from fewer events than an MLP does, and it fades far from them, where the trained
network's answer then stands.
"""

import torch
from torch import Tensor, nn

from faultcause.training.settings import SETTINGS


class KernelAdapter(nn.Module):
    """Logits to add, linear in the likeness to stored examples and in the trunk's state."""

    mean: Tensor
    deviation: Tensor
    projection: Tensor
    centres: Tensor

    def __init__(self, inputs: int, axes: int, centres: int, width: int, causes: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(inputs))
        self.register_buffer("deviation", torch.ones(inputs))
        self.register_buffer("projection", torch.zeros(inputs, axes))
        self.register_buffer("centres", torch.zeros(centres, axes))
        self.head = nn.Linear(centres + width, causes)

    def forward(self, inputs: Tensor, state: Tensor) -> Tensor:
        logits: Tensor = self.head(self.terms(inputs, state))
        return logits

    def terms(self, inputs: Tensor, state: Tensor) -> Tensor:
        """What the head weighs."""
        return torch.cat([self._likeness(self._scores(inputs) @ self.projection), state], dim=1)

    def _scores(self, inputs: Tensor) -> Tensor:
        scores, limit = (inputs - self.mean) / self.deviation, SETTINGS.saturation_deviations
        return limit * torch.tanh(scores.masked_fill(scores.isnan(), 0.0) / limit)

    def _likeness(self, places: Tensor) -> Tensor:
        squares = (places * places).sum(dim=1, keepdim=True) + (self.centres**2).sum(dim=1)
        return torch.exp(2 * places @ self.centres.T - squares)

    def preconditioner(self) -> Tensor:
        """A matrix that decorrelates the terms (Nyström's), so that few steps fit the head."""
        values, vectors = torch.linalg.eigh(self._likeness(self.centres))
        whitening = vectors / (values.clamp(min=0.0) + SETTINGS.kernel_ridge).sqrt()
        width = self.head.in_features - len(self.centres)
        matrix: Tensor = torch.block_diag(whitening, SETTINGS.state_gain * torch.eye(width))  # type: ignore[no-untyped-call]
        return matrix

    @classmethod
    def around(cls, inputs: Tensor, targets: Tensor, chance: Tensor, width: int) -> "KernelAdapter":
        """An adapter placed on some examples, whose head is yet to be fitted.

        `targets` has a probability for each cause, and `chance` is each example's weight.
        """
        count = min(len(inputs), SETTINGS.kernel_centres)
        axes = min(count, SETTINGS.kernel_axes)
        adapter = cls(inputs.shape[1], axes, count, width, targets.shape[1])
        mean, deviation = mean_and_deviation(inputs)
        adapter.mean.copy_(mean)
        adapter.deviation.copy_(deviation)

        # An input counts more, the more its mean differs between the labels.
        scores, labels = adapter._scores(inputs), targets.argmax(dim=1)
        weights = (labels == torch.unique(labels)[:, None]) * chance
        spread = (weights @ scores / weights.sum(dim=1, keepdim=True)).var(dim=0, correction=0)
        relevance = (spread / spread.mean().clamp(min=1e-6) + SETTINGS.least_relevance).sqrt()
        relevance *= inputs.isfinite().any(dim=0)

        kept = scores[torch.multinomial(chance, count)]
        principal = torch.linalg.svd(kept * relevance, full_matrices=False).Vh[:axes].T
        radius = (scores * relevance).square().sum(dim=1).mean().sqrt().clamp(min=1.0)
        adapter.projection.copy_(relevance[:, None] * principal / (SETTINGS.kernel_radii * radius))
        adapter.centres.copy_(kept @ adapter.projection)
        return adapter


def mean_and_deviation(inputs: Tensor) -> tuple[Tensor, Tensor]:
    """Of each input, from the rows that are not missing it."""
    mean = inputs.nanmean(dim=0).nan_to_num()
    deviation = (inputs - mean).square().nanmean(dim=0).sqrt().nan_to_num()
    return mean, deviation.clamp(min=SETTINGS.least_deviation)
