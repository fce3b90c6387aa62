"""Makes a network's probabilities honest, and sets the limits of what it may be asked."""

from collections.abc import Sequence

import numpy as np
import torch

from faultcause.models import (
    CauseNetwork,
    Input,
    ProbabilityCalibration,
    input_ranges,
    range_excess,
    softmax,
)
from faultcause.pipeline.core import Floats, Integers
from faultcause.training.model import outputs

_TEMPERATURES = np.geomspace(0.5, 4.0, 85)
_RANGE_QUANTILE = 0.0005  # a range leaves out the rare wild value of a failed measurement
# Of events like the training data, this share passes each limit of the familiar.
_FAMILIAR_QUANTILE = 0.995
# Real events are judged by those that were learned, which sit closer than new ones will.
_LEARNED_MARGIN = 1.25
# With few events to set it, the limit would shrink until one stray input passed it.
_LEAST_EXCESS = 1.0
_SURE_ENOUGH = 0.6  # a cause this likely is named, even if few events are then unknown
_SHRINKAGE = 0.1  # of the covariance towards a sphere, so that idle directions do not dominate


def describe_inputs(names: Sequence[str], samples: Sequence[Floats]) -> tuple[Input, ...]:
    """Each input with a range that covers every one of the samples."""
    described = []
    for position, name in enumerate(names):
        seen = [column[~np.isnan(column)] for column in (rows[:, position] for rows in samples)]
        lows = [np.quantile(s, _RANGE_QUANTILE, method="lower") for s in seen if s.size]
        highs = [np.quantile(s, 1 - _RANGE_QUANTILE, method="higher") for s in seen if s.size]
        low, high = float(min(lows, default=0.0)), float(max(highs, default=0.0))
        described.append(Input(name, round(low, 4), round(high, 4)))
    return tuple(described)


def place_centres(network: CauseNetwork, inputs: Floats, causes: Integers) -> None:
    """Store each cause's mean inner state, and the whitening of the spread about those means."""
    with torch.no_grad():
        state = (
            network.eval()
            .logits_and_state(torch.as_tensor(inputs, dtype=torch.float32))[1]
            .double()
            .numpy()
        )
        count, width = network.centres.shape
        centres = np.array(
            [state[causes == c if c in causes else slice(None)].mean(axis=0) for c in range(count)]
        )
        apart = state - centres[causes]
        covariance = apart.T @ apart / len(apart)
        sphere = np.eye(width) * (np.trace(covariance) / width + 1e-9)
        whitening = np.linalg.inv(np.linalg.cholesky(covariance + _SHRINKAGE * sphere)).T
        network.whitening.copy_(torch.as_tensor(whitening))
        network.centres.copy_(torch.as_tensor(centres @ whitening))


def calibrate(
    network: CauseNetwork,
    inputs: Sequence[Input],
    validation: Floats,
    causes: Integers,
    learned: Floats,
    unknown_share: float,
) -> ProbabilityCalibration:
    """From `validation` rows that the weights never saw, and the real rows that they `learned`."""
    logits, distance = outputs(network, validation)
    rows = np.arange(len(causes))
    losses = [-np.log(softmax(logits / t)[rows, causes] + 1e-12).mean() for t in _TEMPERATURES]
    temperature = float(_TEMPERATURES[np.argmin(losses)])

    excess = range_excess(validation, *input_ranges(inputs)).sum(axis=1)
    excess_limit = max(float(np.quantile(excess, _FAMILIAR_QUANTILE)), _LEAST_EXCESS)
    distance_limit = float(np.quantile(distance, _FAMILIAR_QUANTILE))
    if len(learned):
        farthest = np.quantile(outputs(network, learned)[1], _FAMILIAR_QUANTILE)
        distance_limit = max(distance_limit, _LEARNED_MARGIN * float(farthest))

    familiar = (distance <= distance_limit) & (excess <= excess_limit)
    confidence = softmax(logits / temperature).max(axis=1) * familiar
    least = min(float(np.quantile(confidence, unknown_share)), _SURE_ENOUGH)
    return ProbabilityCalibration(temperature, least, distance_limit, excess_limit)
