"""The cause model in PyTorch, and its checkpoint file. Scoring runs its ONNX export instead."""

import pickle
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from faultcause.models import (
    InputRange,
    Prediction,
    Priors,
    ProbabilityCalibration,
    input_ranges,
    range_excess,
)
from faultcause.pipeline.core import Floats, InputError
from faultcause.pipeline.features import MATRIX_BASES, MATRIX_SHAPE
from faultcause.training.adapter import KernelAdapter, mean_and_deviation
from faultcause.training.matrix_encoder import STATE_WIDTH, MatrixEncoder
from faultcause.training.settings import SETTINGS

# These two shape the stored weights. Each input gets a hinge function at these deviations from
# its mean, so that the first layer is already non-linear. A plain MLP loses to boosted trees.
_HINGES = (-1.0, 0.0, 1.0)
_ENCODINGS = 2 + len(_HINGES)  # of each input: its score, whether it is missing, and the hinges

_FORMAT = 3  # version 2 added the matrix encoder, and version 3 the kernel


class Branch(nn.Module):
    """A residual MLP, from encoded inputs to a hidden state and logits."""

    def __init__(self, encoded: int, causes: int, width: int, dropout: float) -> None:
        super().__init__()
        self.first = nn.Linear(encoded, width)
        self.second = nn.Linear(width, width)
        self.third = nn.Linear(width, width)
        self.head = nn.Linear(width, causes)
        self.activate = nn.Sequential(nn.SiLU(), nn.Dropout(dropout))

    def forward(self, encoded: Tensor, added: Tensor | None = None) -> tuple[Tensor, Tensor]:
        first = self.first(encoded) if added is None else self.first(encoded) + added
        state = self.activate(first + self.third(self.activate(self.second(self.activate(first)))))
        return self.head(state), state


def _extended(head: nn.Linear, causes: int, temperature: float) -> nn.Linear:
    """A head with a temperature folded in, and logits of zero added up to so many causes."""
    added = causes - head.out_features
    weight = nn.functional.pad(head.weight.detach(), (0, 0, 0, added)) / temperature
    bias = nn.functional.pad(head.bias.detach(), (0, added)) / temperature
    extended = nn.Linear(head.in_features, causes)
    extended.load_state_dict({"weight": weight, "bias": bias})
    return extended


class Pass(NamedTuple):
    """What the network makes of a batch."""

    logits: Tensor
    state: Tensor  # the trunk's
    matrix_logits: Tensor | None  # from the matrix alone


class CauseNetwork(nn.Module):
    """Inputs, with NaN for a missing one, to logits and a distance from the training data.

    The first `cells` inputs are the matrix, which has an encoder of its own; its bases and the
    features follow. Networks of the first release have no encoder, and take every input alike.

    Fine-tuning leaves the trunk as it is and fits a `kernel`, whose logits add to the trunk's.
    So a few real records cannot wipe out what thousands of simulated ones taught. Sets that an
    earlier release tuned have an MLP, `adapter`, in its place.
    """

    input_mean: Tensor
    input_deviation: Tensor
    centres: Tensor
    whitening: Tensor

    def __init__(
        self, inputs: int, causes: int, width: int, cells: int, dropout: float = 0.0
    ) -> None:
        super().__init__()
        self.cells = cells
        self.register_buffer("input_mean", torch.zeros(inputs))
        self.register_buffer("input_deviation", torch.ones(inputs))
        self.encoder = MatrixEncoder(cells // MATRIX_SHAPE[1], causes) if cells else None
        self.join = nn.Linear(STATE_WIDTH, width) if cells else None
        self.trunk = Branch((inputs - cells) * _ENCODINGS, causes, width, dropout)
        self.kernel: KernelAdapter | None = None
        self.adapter: Branch | None = None
        self.register_buffer("centres", torch.zeros(causes, width))
        self.register_buffer("whitening", torch.eye(width))

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The distance is Mahalanobis's, from the trunk's state to the nearest cause's centre."""
        logits, state, _ = self.run(inputs)
        apart = (state @ self.whitening).unsqueeze(1) - self.centres
        return logits, (apart * apart).mean(dim=2).amin(dim=1).sqrt()

    def run(self, inputs: Tensor) -> Pass:
        encoded = self._encoded(inputs, self.cells)
        if self.encoder is None or self.join is None:
            logits, state = self.trunk(encoded)
            matrix_logits = None
        else:
            bases = inputs[:, self.cells : self.cells + len(MATRIX_BASES)]
            matrix_logits, matrix_state = self.encoder(inputs[:, : self.cells], bases)
            logits, state = self.trunk(encoded, self.join(matrix_state))
            logits = logits + matrix_logits
        if self.kernel is not None:
            logits = logits + self.kernel(inputs, state)
        if self.adapter is not None:
            encoded = self._encoded(inputs, 0) if self.cells else encoded
            logits = logits + self.adapter(torch.cat([encoded, state], dim=1))[0]
        return Pass(logits, state, matrix_logits)

    def _encoded(self, inputs: Tensor, first: int) -> Tensor:
        scores = ((inputs - self.input_mean) / self.input_deviation)[:, first:]
        missing = scores.isnan()
        limit = SETTINGS.saturation_deviations
        scores = limit * torch.tanh(scores.masked_fill(missing, 0.0) / limit)
        hinges = [(scores - hinge).relu() - max(-hinge, 0.0) for hinge in _HINGES]
        return torch.cat([scores, missing.float(), *hinges], dim=1)

    def scale_inputs(self, inputs: Tensor) -> None:
        mean, deviation = mean_and_deviation(inputs)
        self.input_mean.copy_(mean)
        self.input_deviation.copy_(deviation)

    def reset_tuning(self, causes: int, temperature: float) -> None:
        """Drop what an earlier fine-tuning added, and make room for so many causes."""
        self.kernel = self.adapter = None
        for branch in (self.trunk, self.encoder):
            if branch is not None:
                branch.head = _extended(branch.head, causes, temperature)
        self.centres = nn.functional.pad(self.centres, (0, 0, 0, causes - len(self.centres)))


def network_from_weights(weights: Mapping[str, Tensor]) -> CauseNetwork:
    """A network of the size that the weights imply; entries that are not its own are ignored."""
    causes, width = weights["centres"].shape
    inputs = len(weights["input_mean"])
    cells = inputs - weights["trunk.first.weight"].shape[1] // _ENCODINGS
    network = CauseNetwork(inputs, causes, width, cells)
    if "kernel.centres" in weights:
        centres, axes = weights["kernel.centres"].shape
        network.kernel = KernelAdapter(inputs, axes, centres, width, causes)
    if "adapter.first.weight" in weights:
        hidden, encoded = weights["adapter.first.weight"].shape
        network.adapter = Branch(encoded, causes, hidden, 0.0)
    network.load_state_dict({name: weights[name] for name in network.state_dict()})
    return network.eval()


@dataclass(frozen=True, eq=False)
class TorchModel:
    """What a parameter set holds, before its export. It predicts as the set will."""

    network: CauseNetwork
    causes: tuple[str, ...]
    inputs: tuple[InputRange, ...]
    calibration: ProbabilityCalibration
    priors: Priors = field(default_factory=Priors)
    provenance: Mapping[str, Any] = field(default_factory=dict)

    @property
    def input_names(self) -> tuple[str, ...]:
        return tuple(item.name for item in self.inputs)

    def predict(self, inputs: Floats) -> Prediction:
        excess = range_excess(inputs, *input_ranges(self.inputs))
        return self.calibration.apply(*outputs(self.network, inputs), excess)


def outputs(network: CauseNetwork, inputs: Floats) -> tuple[Floats, Floats]:
    """The logits and the distances."""
    with torch.no_grad():
        logits, distance = network.eval()(torch.as_tensor(inputs, dtype=torch.float32))
    return logits.numpy().astype(np.float64), distance.numpy().astype(np.float64)


def save_model(model: TorchModel, path: Path) -> None:
    """Write the checkpoint file at `path`, or raise InputError if it cannot be written."""
    checkpoint = {
        "format": _FORMAT,
        "weights": model.network.state_dict(),
        "causes": model.causes,
        "inputs": [asdict(item) for item in model.inputs],
        "calibration": asdict(model.calibration),
        "calendar": asdict(model.priors),
        "provenance": dict(model.provenance),
    }
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            torch.save(checkpoint, file)
    except OSError as error:
        raise InputError(path, f"cannot write the model: {error.strerror}") from None


def load_model(path: Path) -> TorchModel:
    """Read the checkpoint at `path` as plain data; nothing in it is executed.

    Raises:
        InputError: The file is not a checkpoint, or needs a later release.
    """
    try:
        checkpoint = torch.load(path, weights_only=True)
        if checkpoint["format"] > _FORMAT:
            raise InputError(path, "this model needs a later release of faultcause")
        return TorchModel(
            network_from_weights(checkpoint["weights"]),
            tuple(checkpoint["causes"]),
            tuple(InputRange(**item) for item in checkpoint["inputs"]),
            ProbabilityCalibration(**checkpoint["calibration"]),
            Priors(**checkpoint["calendar"]),
            checkpoint["provenance"],
        )
    except (OSError, EOFError, LookupError, TypeError, RuntimeError, pickle.UnpicklingError):
        raise InputError(path, "not a trained model; make one with `faultcause train`") from None
