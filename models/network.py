"""The cause network in PyTorch. Only training imports this; scoring runs its ONNX export."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

# Each input is bent at these deviations from its mean, so that the first layer can already
# draw a curve through it. A plain perceptron loses to boosted trees for want of that.
_HINGES = (-1.0, 0.0, 1.0)
_REACH = 4.0  # deviations; an input saturates beyond, so that one wild value cannot decide alone
_LEAST_DEVIATION = 0.1  # inputs are of order one; a rare flag must not be blown up
_ADAPTER_DROPOUT = 0.1
_ADAPTER_WIDTH = 32  # enough for thousands of records, and it leaves the file under a megabyte


class Branch(nn.Module):
    """A residual perceptron, from encoded inputs to an inner state and logits."""

    def __init__(self, encoded: int, causes: int, width: int, dropout: float) -> None:
        super().__init__()
        self.first = nn.Linear(encoded, width)
        self.second = nn.Linear(width, width)
        self.third = nn.Linear(width, width)
        self.head = nn.Linear(width, causes)
        self.fire = nn.Sequential(nn.SiLU(), nn.Dropout(dropout))

    def forward(self, encoded: Tensor) -> tuple[Tensor, Tensor]:
        first = self.first(encoded)
        state = self.fire(first + self.third(self.fire(self.second(self.fire(first)))))
        return self.head(state), state

    def extend_head(self, causes: int, temperature: float) -> None:
        """Fold a temperature into the logits, and add logits of zero up to so many causes."""
        added = causes - self.head.out_features
        weight = nn.functional.pad(self.head.weight.detach(), (0, 0, 0, added)) / temperature
        bias = nn.functional.pad(self.head.bias.detach(), (0, added)) / temperature
        self.head = nn.Linear(self.head.in_features, causes)
        self.head.load_state_dict({"weight": weight, "bias": bias})


class CauseNetwork(nn.Module):
    """Inputs, with NaN for a missing one, to logits and a distance from the training data.

    Fine-tuning leaves the trunk as it is and trains a small adapter, whose logits add to the
    trunk's. So a few real records cannot wipe out what thousands of simulated ones taught.
    """

    input_mean: Tensor
    input_deviation: Tensor
    centres: Tensor
    whitening: Tensor

    def __init__(self, inputs: int, causes: int, width: int, dropout: float = 0.0) -> None:
        super().__init__()
        self.register_buffer("input_mean", torch.zeros(inputs))
        self.register_buffer("input_deviation", torch.ones(inputs))
        self.trunk = Branch(inputs * (2 + len(_HINGES)), causes, width, dropout)
        self.adapter: Branch | None = None
        self.register_buffer("centres", torch.zeros(causes, width))
        self.register_buffer("whitening", torch.eye(width))

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The distance is Mahalanobis's, from the trunk's state to the nearest cause's centre."""
        logits, state = self.logits_and_state(inputs)
        apart = (state @ self.whitening).unsqueeze(1) - self.centres
        return logits, (apart * apart).mean(dim=2).amin(dim=1).sqrt()

    def logits_and_state(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        missing = inputs.isnan()
        scores = torch.where(missing, 0.0, (inputs - self.input_mean) / self.input_deviation)
        scores = _REACH * torch.tanh(scores / _REACH)
        bends = [(scores - hinge).relu() - max(-hinge, 0.0) for hinge in _HINGES]
        encoded = torch.cat([scores, missing.float(), *bends], dim=1)
        logits, state = self.trunk(encoded)
        if self.adapter is not None:
            logits = logits + self.adapter(torch.cat([encoded, state], dim=1))[0]
        return logits, state

    def scale_inputs(self, inputs: Tensor) -> None:
        """Take each input's mean and deviation from the rows that are not missing it."""
        mean = inputs.nanmean(dim=0)
        deviation = (inputs - mean).square().nanmean(dim=0).sqrt()
        self.input_mean.copy_(mean)
        self.input_deviation.copy_(deviation.clamp(min=_LEAST_DEVIATION))

    def adapt(self, causes: int, temperature: float = 1.0) -> Branch:
        """The adapter, made ready to learn so many causes. Until it does, it changes nothing."""
        known, width = self.centres.shape
        if self.adapter is None:
            encoded = self.trunk.first.in_features + width
            self.adapter = Branch(encoded, known, _ADAPTER_WIDTH, _ADAPTER_DROPOUT)
            nn.init.zeros_(self.adapter.head.weight)
            nn.init.zeros_(self.adapter.head.bias)
        for branch in (self.trunk, self.adapter):
            branch.extend_head(causes, temperature)
        self.centres = nn.functional.pad(self.centres, (0, 0, 0, causes - known))
        return self.adapter


def network_from_weights(weights: Mapping[str, Tensor]) -> CauseNetwork:
    """A network of the size that the weights imply; entries that are not its own are ignored."""
    causes, width = weights["centres"].shape
    network = CauseNetwork(len(weights["input_mean"]), causes, width)
    if "adapter.head.weight" in weights:
        network.adapt(causes)
    network.load_state_dict({name: weights[name] for name in network.state_dict()})
    return network.eval()
