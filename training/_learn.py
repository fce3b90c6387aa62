"""From examples to a calibrated model: a new network, or an old one fine-tuned."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import torch

from faultcause.datasets._examples import WHOLE, Examples, Texts, joined
from faultcause.datasets._splits import Split
from faultcause.models._calendar import Calendar, learn_calendar
from faultcause.models._calibration import input_ranges
from faultcause.models._cause import CAUSES
from faultcause.models._network import CauseNetwork
from faultcause.pipeline._arrays import Floats, Integers
from faultcause.pipeline._features import INPUT_NAMES
from faultcause.training._calibrate import calibrate, describe_inputs, place_centres
from faultcause.training._fit import Pool, Report, fit_adapter, fit_trunk, topic_numbers
from faultcause.training._model import Model
from faultcause.training._settings import TrainSettings

_BATCH = 256
_TUNING_BATCH, _REHEARSAL_BATCH = 64, 64
_SWAPPED_TOPICS, _MOST_BLENDED = 0.3, 0.4  # a made-up row stays mostly its first parent
_LEAST_STEPS = 200  # however few the examples
_LEAST_DEVIATION = 0.1  # inputs are of order one; a rare flag must not be blown up
# Real labels are few and sometimes wrong, so the network is never taught to be sure of one.
_LABEL_DOUBT = 0.05
_LEAST_FAULTLESS_EVENTS = 5  # fewer are more likely stray records than a kind of event
_SET_CLOCK_NS = 20 * 365 * 86_400 * 10**9  # 1990; an earlier date is a clock that was never set


def learn(
    simulated: Split,
    labelled: Examples,
    settings: TrainSettings,
    start: Model | None = None,
    report: Report | None = None,
) -> Model:
    """Fit on the training lines and all of `labelled`, and calibrate on the validation lines.

    Every cause is drawn equally often, so the probabilities assume that all are equally common.
    """
    known = start.causes if start else tuple(c for c in CAUSES if c in simulated.train.label)
    labels = np.union1d(simulated.train.label, labelled.label).tolist()
    causes = (*known, *(label for label in labels if label not in known))
    seen = joined(simulated.train, labelled)
    # An input that training never saw would keep its random weights, so it is left out.
    measured = tuple(compress(INPUT_NAMES, ~np.isnan(seen.inputs).all(axis=0)))
    names = start.input_names if start else measured
    with torch.random.fork_rng():
        torch.manual_seed(settings.seed)
        if start is None:
            network = _new(names, simulated.train, labelled, causes, settings, report)
        else:
            network = _tuned(start, simulated.train, labelled, causes, settings, report)

    place_centres(network, seen.columns(names), _numbers(seen.label, causes))
    samples = [simulated.train.columns(names), labelled.columns(names)]
    inputs = describe_inputs(
        names, [*samples, np.array(input_ranges(start.inputs))] if start else samples
    )

    # Events whose fault was not seen are unknown already, and use up part of that share.
    missed = simulated.validation.faultless
    validation = simulated.validation[~missed & np.isin(simulated.validation.label, causes)]
    calibration = calibrate(
        network,
        inputs,
        validation.columns(names),
        _numbers(validation.label, causes),
        labelled.columns(names),
        max(settings.unknown_share - float(missed.mean()), 0.0),
    )
    without_fault = labelled[labelled.faultless].events >= _LEAST_FAULTLESS_EVENTS
    calibration = replace(calibration, without_fault=without_fault)
    return Model(network, causes, inputs, calibration, _calendar(labelled, start))


def _new(
    names: Sequence[str],
    simulated: Examples,
    labelled: Examples,
    causes: Sequence[str],
    settings: TrainSettings,
    report: Report | None,
) -> CauseNetwork:
    network = CauseNetwork(len(names), len(causes), settings.width)
    inputs = joined(simulated, labelled).columns(names)
    network.input_mean.copy_(torch.as_tensor(np.nanmean(inputs, axis=0)))
    network.input_deviation.copy_(torch.as_tensor(np.nanstd(inputs, axis=0).clip(_LEAST_DEVIATION)))

    # A real example counts for twenty simulated ones, up to the share that the settings allow.
    share = min(settings.labelled_share, 20 * len(labelled) / len(inputs))
    real_batch = int(np.ceil(share * _BATCH))
    pools = [
        _pool(simulated, names, causes, _BATCH - real_batch, 0.0),
        _pool(labelled, names, causes, real_batch, _LABEL_DOUBT),
    ]
    steps = max(settings.epochs * len(inputs) // _BATCH, _LEAST_STEPS)
    fit_trunk(network, names, pools, steps, settings.learning_rate, report)
    return network


def _tuned(
    start: Model,
    simulated: Examples,
    labelled: Examples,
    causes: Sequence[str],
    settings: TrainSettings,
    report: Report | None,
) -> CauseNetwork:
    """Learn the real examples, while rehearsing the old network's answers to simulated ones."""
    names, added = start.input_names, len(causes) - len(start.causes)
    network = copy.deepcopy(start.network)
    if not len(labelled):
        return network
    network.adapt(len(causes), start.calibration.temperature)
    steps = settings.tuning_steps
    rehearsed = _recombined(simulated.columns(names), names, steps * _REHEARSAL_BATCH // 2)
    answers = np.pad(start.predict(rehearsed).probabilities, ((0, 0), (0, added)))
    pools = [
        Pool(rehearsed, answers, np.ones(len(rehearsed)), _REHEARSAL_BATCH),
        _blended(_pool(labelled, names, causes, _TUNING_BATCH, _LABEL_DOUBT), steps),
    ]
    fit_adapter(network, names, pools, steps, settings.tuning_rate, report)
    return network


def _blended(pool: Pool, steps: int) -> Pool:
    """New rows that take a share of their inputs, and of their label, from a second row."""
    count = steps * pool.batch
    drawn = torch.multinomial(torch.as_tensor(pool.chance), 2 * count, replacement=True)
    first, second = drawn.view(2, count).numpy()
    share = _MOST_BLENDED * torch.rand(count, 1).numpy()
    swapped = torch.rand(count, pool.inputs.shape[1]).numpy() < share
    return Pool(
        np.where(swapped, pool.inputs[second], pool.inputs[first]),
        (1 - share) * pool.targets[first] + share * pool.targets[second],
        np.ones(count),
        pool.batch,
    )


def _recombined(inputs: Floats, names: Sequence[str], count: int) -> Floats:
    """New rows, each with some topics from a second row. A few rows would be learned by heart."""
    if not len(inputs):
        return inputs
    topics = topic_numbers(names)
    first, second = inputs[torch.randint(len(inputs), (2, count)).numpy()]
    swapped = torch.rand(count, len(names)).numpy() < _SWAPPED_TOPICS
    return np.where(swapped[:, topics], second, first)


def _pool(
    examples: Examples, names: Sequence[str], causes: Sequence[str], batch: int, doubt: float
) -> Pool:
    numbers = _numbers(examples.label, causes)
    targets: Floats = np.eye(len(causes))[numbers] * (1 - doubt) + doubt / len(causes)
    # By events, not rows: a cause that locks out has more views, which must not make it rarer.
    events = np.bincount(numbers[np.unique(examples.event, return_index=True)[1]])
    return Pool(examples.columns(names), targets, 1 / events[numbers], batch)


def _numbers(labels: Texts, causes: Sequence[str]) -> Integers:
    return np.array([causes.index(label) for label in labels.tolist()], np.int64)


def _calendar(labelled: Examples, start: Model | None) -> Calendar:
    """From real events alone, each counted once: the simulator's times mean nothing."""
    dated = labelled[(labelled.view == WHOLE) & (labelled.time_ns > _SET_CLOCK_NS)]
    events = dated[np.unique(dated.event, return_index=True)[1]]
    if not len(events):
        return start.calendar if start else Calendar()
    return learn_calendar(list(zip(events.label.tolist(), events.time_ns.tolist(), strict=True)))
