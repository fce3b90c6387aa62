"""From examples to a calibrated model: a new network, or an old one fine-tuned."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import torch

from faultcause.datasets import WHOLE, Examples, Split, joined
from faultcause.models import CAUSES, Calendar, CauseNetwork, input_ranges, learn_calendar, softmax
from faultcause.pipeline.features import INPUT_NAMES
from faultcause.training.calibrate import calibrate, describe_inputs, place_centres
from faultcause.training.fit import Report, fit_adapter, fit_trunk
from faultcause.training.model import Model, outputs
from faultcause.training.pools import Pool, blended, cause_numbers, pool_of, recombined
from faultcause.training.settings import TrainSettings

_BATCH = 256
_TUNING_BATCH, _REHEARSAL_BATCH = 64, 64
_REAL_WEIGHT = 20  # simulated examples that a real one counts for, up to `labelled_share`
_LEAST_STEPS = 200  # however few the examples
# Dropout and the cost of an open input, chosen on simulated validation lines. Teachers' answers
# hold less noise than labels do, so they need less restraint.
_FROM_LABELS, _FROM_TEACHERS = (0.25, 7e-4), (0.1, 2e-4)
_TEACHER_TEMPERATURE = 1.2  # about what calibration finds for one of them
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
    measured = tuple(compress(INPUT_NAMES, np.isfinite(seen.inputs).sum(axis=0)))
    names = start.input_names if start else measured
    with torch.random.fork_rng():
        torch.manual_seed(settings.seed)
        if start is None:
            network = _new(names, simulated.train, labelled, causes, settings, report)
        else:
            network = _tuned(start, simulated.train, labelled, causes, settings, report)

    place_centres(network, seen.columns(names), cause_numbers(seen.label, causes))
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
        cause_numbers(validation.label, causes),
        labelled.columns(names),
        max(settings.unknown_share - float(missed.mean()), 0.0),
    )
    if start:  # a small sample must not make it withhold more than the set that it came from
        least = min(calibration.least_probability, start.calibration.least_probability)
        calibration = replace(calibration, least_probability=least)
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
    """A network that learns the labels, or else the mean answer of several that learned them."""
    inputs = joined(simulated, labelled).columns(names)
    share = min(settings.labelled_share, _REAL_WEIGHT * len(labelled) / len(inputs))
    real_batch = int(np.ceil(share * _BATCH))
    made = pool_of(simulated, names, causes, _BATCH - real_batch, 0.0)
    real = pool_of(labelled, names, causes, real_batch, _LABEL_DOUBT)
    steps = max(settings.epochs * len(inputs) // _BATCH, _LEAST_STEPS)

    def fitted(number: int, pool: Pool, dropout: float, gate_cost: float) -> CauseNetwork:
        def onward(done: int, _: int, loss: float) -> None:
            if report:
                report(number * steps + done, (settings.teachers + 1) * steps, loss)

        network = CauseNetwork(len(names), len(causes), settings.width, dropout)
        network.scale_inputs(torch.as_tensor(inputs))
        fit_trunk(network, names, [pool, real], steps, settings.learning_rate, gate_cost, onward)
        return network

    if not settings.teachers:
        return fitted(0, made, *_FROM_LABELS)
    teachers = [fitted(number, made, *_FROM_LABELS) for number in range(settings.teachers)]
    answers = [softmax(outputs(each, made.inputs)[0] / _TEACHER_TEMPERATURE) for each in teachers]
    return fitted(len(teachers), replace(made, targets=np.mean(answers, axis=0)), *_FROM_TEACHERS)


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
    rehearsed = recombined(simulated.columns(names), names, steps * _REHEARSAL_BATCH // 2)
    answers = np.pad(start.predict(rehearsed).probabilities, ((0, 0), (0, added)))
    pools = [
        Pool(rehearsed, answers, np.ones(len(rehearsed)), _REHEARSAL_BATCH),
        blended(pool_of(labelled, names, causes, _TUNING_BATCH, _LABEL_DOUBT), steps),
    ]
    fit_adapter(network, names, pools, steps, settings.tuning_rate, report)
    return network


def _calendar(labelled: Examples, start: Model | None) -> Calendar:
    """From real events alone, each counted once: the simulator's times mean nothing."""
    dated = labelled[(labelled.view == WHOLE) & (labelled.time_ns > _SET_CLOCK_NS)]
    events = dated[np.unique(dated.event, return_index=True)[1]]
    if not len(events):
        return start.calendar if start else Calendar()
    return learn_calendar(list(zip(events.label.tolist(), events.time_ns.tolist(), strict=True)))
