"""A trained network in PyTorch with all that goes with it, and its checkpoint file."""

import pickle
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch

from faultcause.models import (
    Calendar,
    CauseNetwork,
    Input,
    Prediction,
    ProbabilityCalibration,
    input_ranges,
    network_from_weights,
    range_excess,
)
from faultcause.pipeline.core import Floats, InputError

_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Model:
    """What a parameter set holds, before its export. It predicts as the set will."""

    network: CauseNetwork
    causes: tuple[str, ...]
    inputs: tuple[Input, ...]
    calibration: ProbabilityCalibration
    calendar: Calendar = field(default_factory=Calendar)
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


def save_model(model: Model, path: Path) -> None:
    checkpoint = {
        "format": _FORMAT,
        "weights": model.network.state_dict(),
        "causes": model.causes,
        "inputs": [asdict(item) for item in model.inputs],
        "calibration": asdict(model.calibration),
        "calendar": asdict(model.calendar),
        "provenance": dict(model.provenance),
    }
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            torch.save(checkpoint, file)
    except OSError as error:
        raise InputError(path, f"cannot write the network: {error.strerror}") from None


def load_model(path: Path) -> Model:
    """Read a checkpoint as plain data; nothing in it is executed."""
    try:
        checkpoint = torch.load(path, weights_only=True)
        if checkpoint["format"] > _FORMAT:
            raise InputError(path, "this network needs a later release of faultcause")
        return Model(
            network_from_weights(checkpoint["weights"]),
            tuple(checkpoint["causes"]),
            tuple(Input(**item) for item in checkpoint["inputs"]),
            ProbabilityCalibration(**checkpoint["calibration"]),
            Calendar(**checkpoint["calendar"]),
            checkpoint["provenance"],
        )
    except (OSError, EOFError, LookupError, TypeError, RuntimeError, pickle.UnpicklingError):
        raise InputError(path, "not a trained network; make one with `faultcause train`") from None
