"""A model's scores beside the baselines', on lines and real events that it never saw."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from faultcause.datasets import Texts, joined
from faultcause.pipeline.core import InputError
from faultcause.training.baselines import BASELINES
from faultcause.training.data import Data
from faultcause.training.metrics import (
    Answers,
    Classifier,
    accuracy_by_unknown_share,
    answers_of,
    calibration_error,
    chance_calibration_error,
    confusion,
    macro_f1,
    per_cause,
    summary,
)
from faultcause.training.plots import plot_confusion, plot_reliability

_UNKNOWN_PERCENTS = (0, 5, 10, 15, 20, 30, 50)


def evaluate(
    model: Classifier,
    data: Data,
    folder: Path,
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """The scores. The confusion and reliability plots go to `folder`."""
    test, real = data.simulated.test, data.labelled_test
    answers = answers_of(model, test)
    theft = None
    if "theft" in model.causes:
        probabilities = model.predict(test.columns(model.input_names)).probabilities
        theft = (probabilities[:, model.causes.index("theft")], test.label == "theft")
    metrics: dict[str, Any] = {
        "data": data.describe(),
        "simulated": {
            **_details(answers),
            "lines": len(np.unique(test.group)),
            "chance_calibration_error": chance_calibration_error(answers.confidence),
            "theft_calibration_error": calibration_error(*theft) if theft else None,
            "views": {v: summary(answers[test.view == v]) for v in np.unique(test.view).tolist()},
        },
        "labelled": _details(answers_of(model, real)) if len(real) else None,
        "baselines": _baselines(data, progress),
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        plot_confusion(answers, model.causes, folder / "confusion.png")
        plot_reliability(answers, theft, folder / "reliability.png")
    except OSError as error:
        raise InputError(folder, f"cannot write the evaluation: {error.strerror}") from None
    return metrics


def _details(answers: Answers) -> dict[str, Any]:
    accuracies = accuracy_by_unknown_share(answers, [p / 100 for p in _UNKNOWN_PERCENTS])
    return {
        **summary(answers),
        "causes": per_cause(answers.truth, answers.guess),
        "confusion": confusion(answers),
        "accuracy_by_unknown_percent": dict(
            zip(map(str, _UNKNOWN_PERCENTS), accuracies, strict=True)
        ),
    }


def _baselines(data: Data, progress: Callable[[int, int], None] | None) -> dict[str, Any]:
    train = joined(data.simulated.train, data.labelled_train)
    test, real = data.simulated.test, data.labelled_test
    scores = {}
    for done, (name, baseline) in enumerate(BASELINES.items()):
        if progress:
            progress(done, len(BASELINES))
        guess = baseline(train, joined(test, real))
        scores[name] = {
            "simulated": _scores(test.label, guess[: len(test)]),
            "labelled": _scores(real.label, guess[len(test) :]) if len(real) else None,
        }
    if progress:
        progress(len(BASELINES), len(BASELINES))
    return scores


def _scores(truth: Texts, guess: Texts) -> dict[str, float]:
    return {"macro_f1": macro_f1(truth, guess), "accuracy": float((truth == guess).mean())}
