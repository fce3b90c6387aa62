"""The cause network in PyTorch. Only training imports this; scoring runs its ONNX export."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

# Each input is bent at these deviations from its mean, so that the first layer can already
# draw a curve through it. A plain perceptron loses to boosted trees for want of that.
_HINGES = (-1.0, 0.0, 1.0)
_REACH = 4.0  # deviations; an input saturates beyond, so that one wild value cannot decide alone
_DROPOUT = 0.2


class CauseNetwork(nn.Module):
    """Inputs, with NaN for a missing one, to logits and a distance from the training data."""

    input_mean: Tensor
    input_deviation: Tensor
    centres: Tensor
    whitening: Tensor

    def __init__(self, inputs: int, causes: int, width: int) -> None:
        super().__init__()
        self.register_buffer("input_mean", torch.zeros(inputs))
        self.register_buffer("input_deviation", torch.ones(inputs))
        self.first = nn.Linear(inputs * (2 + len(_HINGES)), width)
        self.second = nn.Linear(width, width)
        self.third = nn.Linear(width, width)
        self.head = nn.Linear(width, causes)
        self.register_buffer("centres", torch.zeros(causes, width))
        self.register_buffer("whitening", torch.eye(width))

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The distance is Mahalanobis's, from the inner state to the nearest cause's centre."""
        state = self.state(inputs)
        apart = (state @ self.whitening).unsqueeze(1) - self.centres
        return self.head(state), (apart * apart).mean(dim=2).amin(dim=1).sqrt()

    def state(self, inputs: Tensor) -> Tensor:
        missing = inputs.isnan()
        scores = torch.where(missing, 0.0, (inputs - self.input_mean) / self.input_deviation)
        scores = _REACH * torch.tanh(scores / _REACH)
        bends = [(scores - hinge).relu() - max(-hinge, 0.0) for hinge in _HINGES]
        state = self.first(torch.cat([scores, missing.float(), *bends], dim=1))
        return self._fire(state + self.third(self._fire(self.second(self._fire(state)))))

    def _fire(self, state: Tensor) -> Tensor:
        return nn.functional.dropout(nn.functional.silu(state), _DROPOUT, self.training)

    def add_causes(self, count: int) -> None:
        """Give the head more outputs, which start out unlikely."""
        weight = nn.functional.pad(self.head.weight.detach(), (0, 0, 0, count))
        bias = nn.functional.pad(self.head.bias.detach(), (0, count), value=-1.0)
        self.head = nn.Linear(self.head.in_features, len(bias))
        self.head.load_state_dict({"weight": weight, "bias": bias})
        self.centres = nn.functional.pad(self.centres, (0, 0, 0, count))


def network_from_weights(weights: Mapping[str, Tensor]) -> CauseNetwork:
    """A network of the size that the weights imply; entries that are not its own are ignored."""
    causes, width = weights["centres"].shape
    network = CauseNetwork(len(weights["input_mean"]), causes, width)
    network.load_state_dict({name: weights[name] for name in network.state_dict()})
    return network.eval()
