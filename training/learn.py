"""From examples to a calibrated model: a new one, or an old one fine-tuned."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import torch

from faultcause.datasets import WHOLE, Examples, Split, joined
from faultcause.models import (
    CAUSES,
    InputRange,
    Priors,
    ProbabilityCalibration,
    input_ranges,
    learn_priors,
    range_excess,
    softmax,
)
from faultcause.pipeline.core import Floats, Integers
from faultcause.pipeline.features import (
    INPUT_NAMES,
    MATRIX_BASES,
    MATRIX_NAMES,
    MATRIX_SHAPE,
    RETIRED_NAMES,
)
from faultcause.training.fit import (
    LossReport,
    SamplingPool,
    cause_numbers,
    fit_kernel,
    fit_trunk,
    pool_of,
)
from faultcause.training.model import CauseNetwork, TorchModel, outputs
from faultcause.training.settings import SETTINGS, TrainParams

_TEMPERATURES = np.geomspace(0.5, 4.0, 85)  # the grid that calibration searches


def learn(
    simulated: Split,
    labelled: Examples,
    settings: TrainParams,
    start: TorchModel | None = None,
    report: LossReport | None = None,
) -> TorchModel:
    """Fit on the training lines and all of `labelled`, and calibrate on the validation lines.

    Every cause is drawn equally often, so the probabilities assume that all are equally common.
    """
    known = start.causes if start else tuple(c for c in CAUSES if c in simulated.train.label)
    labels = np.union1d(simulated.train.label, labelled.label).tolist()
    causes = (*known, *(label for label in labels if label not in known))
    seen = joined(simulated.train, labelled)
    names = start.input_names if start else _measured_inputs(seen)
    with torch.random.fork_rng():
        torch.manual_seed(settings.seed)
        if start is None:
            network = _new(names, simulated.train, labelled, causes, settings, report)
        else:
            network = _tuned(start, simulated.train, labelled, causes, settings, report)

    _place_centres(network, seen.columns(names), cause_numbers(seen.label, causes))
    samples = [simulated.train.columns(names), labelled.columns(names)]
    inputs = _describe_inputs(
        names, [*samples, np.array(input_ranges(start.inputs))] if start else samples
    )

    # Events whose fault was not seen are unknown already, and use up part of that share.
    missed = simulated.validation.faultless
    validation = simulated.validation[~missed & np.isin(simulated.validation.label, causes)]
    calibration = _calibrate(
        network,
        inputs,
        validation.columns(names),
        cause_numbers(validation.label, causes),
        labelled.columns(names),
        max(settings.unknown_share - float(missed.mean()), 0.0),
    )
    if start:  # a small sample must not make it withhold more than the set that it came from
        least = min(calibration.least_probability, start.calibration.least_probability)
        calibration = replace(calibration, least_probability=least)
    without_fault = labelled[labelled.faultless].events >= SETTINGS.least_faultless_events
    calibration = replace(calibration, without_fault=without_fault)
    return TorchModel(network, causes, inputs, calibration, _priors(labelled, start))


def _measured_inputs(seen: Examples) -> tuple[str, ...]:
    """An input that training never saw would keep its random weights, so it is left out.

    The matrix's encoder needs whole rows, and the bases.
    """
    measured = np.asarray(np.isfinite(seen.inputs).any(axis=0))
    rows = measured[: len(MATRIX_NAMES)].reshape(MATRIX_SHAPE).any(axis=1)
    measured[: len(MATRIX_NAMES)] = rows.repeat(MATRIX_SHAPE[1])
    measured[len(MATRIX_NAMES) :][: len(MATRIX_BASES)] = True
    return tuple(name for name in compress(INPUT_NAMES, measured) if name not in RETIRED_NAMES)


def _new(
    names: Sequence[str],
    simulated: Examples,
    labelled: Examples,
    causes: Sequence[str],
    settings: TrainParams,
    report: LossReport | None,
) -> CauseNetwork:
    """A network fitted to the labels, or distilled from an ensemble that was."""
    inputs = joined(simulated, labelled).columns(names)
    share = min(settings.labelled_share, SETTINGS.real_weight * len(labelled) / len(inputs))
    real_batch = int(np.ceil(share * SETTINGS.batch_rows))
    made = pool_of(simulated, names, causes, SETTINGS.batch_rows - real_batch, 0.0)
    made = replace(made, events=simulated.event)
    cells = len(set(names).intersection(MATRIX_NAMES))
    real = pool_of(labelled, names, causes, real_batch, SETTINGS.label_smoothing)
    steps = max(settings.epochs * len(inputs) // SETTINGS.batch_rows, SETTINGS.least_steps)

    def fitted(number: int, pool: SamplingPool, dropout: float, l1_penalty: float) -> CauseNetwork:
        def overall(done: int, _: int, loss: float) -> None:
            if report:
                report(number * steps + done, (settings.teachers + 1) * steps, loss)

        torch.manual_seed(settings.seed * (settings.teachers + 1) + number)  # each fit stands alone
        network = CauseNetwork(len(names), len(causes), settings.width, cells, dropout)
        network.scale_inputs(torch.as_tensor(inputs))
        fit_trunk(network, names, [pool, real], steps, settings.learning_rate, l1_penalty, overall)
        return network

    if not settings.teachers:
        return fitted(0, made, *SETTINGS.label_regularisation)
    ensemble = [fitted(n, made, *SETTINGS.label_regularisation) for n in range(settings.teachers)]
    logits = np.array([outputs(member, made.inputs)[0] for member in ensemble])
    soft = replace(made, targets=softmax(logits / SETTINGS.distillation_temperature).mean(axis=0))
    return fitted(len(ensemble), soft, *SETTINGS.distillation_regularisation)


def _tuned(
    start: TorchModel,
    simulated: Examples,
    labelled: Examples,
    causes: Sequence[str],
    settings: TrainParams,
    report: LossReport | None,
) -> CauseNetwork:
    """Learn the real examples, while rehearsing the old network's answers to simulated ones."""
    names, network = start.input_names, copy.deepcopy(start.network)
    if not len(labelled):
        return network
    network.reset_tuning(len(causes), start.calibration.temperature)
    rehearsed = simulated[torch.randperm(len(simulated))[: SETTINGS.rehearsal_rows].numpy()]
    real = pool_of(labelled, names, causes, len(labelled), SETTINGS.label_smoothing)
    fit_kernel(
        network,
        names,
        replace(real, chance=_balanced(labelled)),
        rehearsed.columns(names),
        lambda inputs: start.predict(inputs).probabilities,
        settings.tuning_steps,
        settings.tuning_rate,
        report,
    )
    return network


def _balanced(labelled: Examples) -> Floats:
    """Weights that make all causes count alike. The n records of one event count as √n."""
    _, event, records = np.unique(labelled.event, return_inverse=True, return_counts=True)
    cause, weights = np.unique(labelled.label, return_inverse=True)[1], records[event] ** -0.5
    return np.asarray(weights / np.bincount(cause, weights)[cause])


def _priors(labelled: Examples, start: TorchModel | None) -> Priors:
    """From real events alone, each counted once: the simulator's times mean nothing."""
    whole = labelled[labelled.view == WHOLE]
    events = whole[np.unique(whole.event, return_index=True)[1]]
    if not len(events):
        return start.priors if start else Priors()
    rows = zip(events.label.tolist(), events.times, events.line.tolist(), strict=True)
    return learn_priors(list(rows))


def _describe_inputs(names: Sequence[str], samples: Sequence[Floats]) -> tuple[InputRange, ...]:
    """Each input with a range that covers every one of the samples."""
    ends = np.vstack([_extremes(rows) for rows in samples if len(rows)])
    lows, highs = (np.nan_to_num(most.reduce(ends)).tolist() for most in (np.fmin, np.fmax))
    return tuple(
        InputRange(name, round(low, 4), round(high, 4))
        for name, low, high in zip(names, lows, highs, strict=True)
    )


def _extremes(rows: Floats) -> Floats:
    """Each input's lowest and highest value but for a few wild ones; NaN if it has none."""
    last = np.maximum((~np.isnan(rows)).sum(axis=0) - 1, 0)
    wild = (SETTINGS.range_quantile * last).astype(np.int64)
    return np.take_along_axis(np.sort(rows, axis=0), np.array([wild, last - wild]), axis=0)


def _place_centres(network: CauseNetwork, inputs: Floats, causes: Integers) -> None:
    """Store each cause's mean hidden state, and the whitening of the spread about those means."""
    with torch.no_grad():
        batch = torch.as_tensor(inputs, dtype=torch.float32)
        state = network.eval().run(batch).state.double().numpy()
        count, width = network.centres.shape
        centres = np.array(
            [state[causes == c if c in causes else slice(None)].mean(axis=0) for c in range(count)]
        )
        apart = state - centres[causes]
        covariance = apart.T @ apart / len(apart)
        sphere = np.eye(width) * (np.trace(covariance) / width + 1e-9)
        covariance += SETTINGS.covariance_shrinkage * sphere
        whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
        network.whitening.copy_(torch.as_tensor(whitening))
        network.centres.copy_(torch.as_tensor(centres @ whitening))


def _calibrate(
    network: CauseNetwork,
    inputs: Sequence[InputRange],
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

    quantile = SETTINGS.in_distribution_quantile
    excess = range_excess(validation, *input_ranges(inputs)).sum(axis=1)
    excess_limit = max(float(np.quantile(excess, quantile)), SETTINGS.least_excess_limit)
    distance_limit = float(np.quantile(distance, quantile))
    if len(learned):
        farthest = np.quantile(outputs(network, learned)[1], quantile)
        distance_limit = max(distance_limit, SETTINGS.learned_distance_ratio * float(farthest))

    in_distribution = (distance <= distance_limit) & (excess <= excess_limit)
    confidence = softmax(logits / temperature).max(axis=1) * in_distribution
    least = min(float(np.quantile(confidence, unknown_share)), SETTINGS.sure_probability)
    return ProbabilityCalibration(temperature, least, distance_limit, excess_limit)
