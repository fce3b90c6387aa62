"""How well fine-tuning works on a user's labelled events, by grouped cross-validation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch

from faultcause.datasets import WHOLE, Examples, Split, grouped_folds, ordered_map
from faultcause.pipeline.core import Flags, InputError
from faultcause.training.learn import learn
from faultcause.training.metrics import (
    Answers,
    answers_of,
    confusion,
    macro_f1,
    per_cause,
    pooled,
    summary,
)
from faultcause.training.model import CauseNetwork, TorchModel
from faultcause.training.settings import TrainParams

_CURVE_SHARES = (0.25, 0.5, 1.0)  # of each training fold's events


@dataclass(frozen=True)
class _Trial:
    """One pass over all the folds."""

    repeat: int
    share: float = 1.0
    pretrained: bool = True


def cross_validate(
    labelled: Examples,
    rehearsal: Split,
    start: TorchModel,
    settings: TrainParams,
    *,
    source: str,
    folds: int = 5,
    repeats: int = 5,
    learning_curve: bool = True,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Fine-tune as `retrain` does in each fold, and answer for the events left out.

    Nothing is tuned on the folds: the settings are fixed, and the calibration is simulated.
    """
    groups = len(np.unique(labelled.group))
    if groups < folds or len(np.unique(labelled.label)) < 2:
        raise InputError(
            source, f"{folds} folds need at least {folds} usable events, and two different labels"
        )
    whole = [_Trial(repeat) for repeat in range(repeats)]
    shares = _CURVE_SHARES if learning_curve else ()
    curve = [_Trial(0, share, arm) for share in shares for arm in (True, False)]
    trials = list(dict.fromkeys(whole + curve))
    run = partial(_run, labelled, rehearsal, start, settings, folds)
    answers = {}
    for trial, answered in zip(trials, ordered_map(run, trials, workers=workers), strict=True):
        answers[trial] = answered
        if progress:
            progress(len(answers), len(trials))

    f1 = {trial: macro_f1(each.truth, each.predicted) for trial, each in answers.items()}
    everything = pooled([answers[trial] for trial in whole])
    untuned = summary(answers_of(start, labelled[labelled.view == WHOLE], base_rates=True))
    return {
        **summary(everything),
        "untuned": {name: untuned[name] for name in ("macro_f1", "accuracy")},
        "examples": len(answers[whole[0]].truth),
        "macro_f1": float(np.mean([f1[trial] for trial in whole])),
        "macro_f1_spread": float(np.std([f1[trial] for trial in whole])),
        "events": groups,
        "folds": folds,
        "repeats": repeats,
        "causes": per_cause(everything.truth, everything.predicted),
        "confusion": confusion(everything),
        "learning_curve": [
            {
                "share": share,
                "pretrained": f1[_Trial(0, share, True)],
                "from_scratch": f1[_Trial(0, share, False)],
            }
            for share in shares
        ],
    }


def _run(
    labelled: Examples,
    rehearsal: Split,
    start: TorchModel,
    settings: TrainParams,
    folds: int,
    trial: _Trial,
) -> Answers:
    torch.set_num_threads(1)  # the same sums, and so the same result, for any number of workers
    settings = replace(settings, seed=settings.seed + trial.repeat)
    if not trial.pretrained:
        start, rehearsal = _untrained(start, settings.seed), replace(rehearsal, train=labelled[:0])
    parts = []
    for train, test in _splits(labelled, folds, trial.share, settings.seed):
        model = learn(rehearsal, labelled[train], settings, start)
        if not trial.pretrained:  # it knows no simulated cause, so those cannot calibrate it
            model = replace(model, calibration=replace(model.calibration, temperature=1.0))
        # As in scoring. Without them, a built-in cause that the user never has would compete
        # on equal terms with a common cause of their own that looks like it.
        unseen = labelled[test & (labelled.view == WHOLE)]
        parts.append(answers_of(model, unseen, base_rates=True))
    return pooled(parts)


def _splits(
    labelled: Examples, folds: int, share: float, seed: int
) -> Iterator[tuple[Flags, Flags]]:
    """Training and test rows, with a share of each cause's training events kept."""
    rng = np.random.default_rng(seed)
    fold_of = grouped_folds(labelled, folds, seed)
    for fold in np.unique(fold_of):
        test, kept = fold_of == fold, []
        for label in np.unique(labelled.label[~test]):
            groups = rng.permutation(np.unique(labelled.group[~test & (labelled.label == label)]))
            kept += groups[: int(np.ceil(share * len(groups)))].tolist()
        yield np.isin(labelled.group, kept), test


def _untrained(start: TorchModel, seed: int) -> TorchModel:
    """The same network with random weights; it keeps only the scale of its inputs."""
    causes, width = start.network.centres.shape
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        network = CauseNetwork(len(start.inputs), causes, width, start.network.cells)
    network.input_mean.copy_(start.network.input_mean)
    network.input_deviation.copy_(start.network.input_deviation)
    return replace(start, network=network)
