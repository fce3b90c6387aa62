"""A model's scores and plots beside the baselines', on lines and events that it never saw."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.impute import SimpleImputer
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from faultcause.datasets import WHOLE, Examples, Texts, joined
from faultcause.models import family_of
from faultcause.pipeline.core import Flags, Floats, InputError, Integers
from faultcause.pipeline.features import INPUT_NAMES, group_of, scaled
from faultcause.training.data import TrainingData
from faultcause.training.metrics import (
    Answers,
    accuracy_by_unknown_share,
    answers_of,
    calibration_error,
    chance_calibration_error,
    confusion,
    macro_f1,
    per_cause,
    reliability,
    summary,
)
from faultcause.training.model import TorchModel
from faultcause.training.settings import SETTINGS

_UNKNOWN_PERCENTS = (0, 5, 10, 15, 20, 30, 50)

_MATRIX = [name for name in INPUT_NAMES if group_of(name) == "matrix"]
_DPI = 110


def evaluate(
    model: TorchModel,
    data: TrainingData,
    folder: Path,
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """The scores. The confusion and reliability plots go to `folder`.

    The gates read those of the validation lines. Those of the test lines decide nothing.
    """
    test, real = data.simulated.test, data.labelled_test
    answers = answers_of(model, test)
    validated = answers_of(model, data.simulated.validation)
    families = _families(answers.predicted)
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
            "family_accuracy": float((families == _families(test.label)).mean()),
            "views_agree": _agreement(answers.predicted, test),
            "families_agree": _agreement(families, test),
            "branches": _branches(model, test),
            "theft_calibration_error": calibration_error(*theft) if theft else None,
            "views": {v: summary(answers[test.view == v]) for v in np.unique(test.view).tolist()},
        },
        "validation": {
            **summary(validated),
            "chance_calibration_error": chance_calibration_error(validated.confidence),
        },
        "labelled": _details(answers_of(model, real)) if len(real) else None,
        "baselines": _baselines(data, progress),
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _plot_confusion(answers, model.causes, folder / "confusion.png")
        _plot_reliability(answers, theft, folder / "reliability.png")
    except OSError as error:
        raise InputError(folder, f"cannot write the evaluation: {error.strerror}") from None
    return metrics


def _details(answers: Answers) -> dict[str, Any]:
    accuracies = accuracy_by_unknown_share(answers, [p / 100 for p in _UNKNOWN_PERCENTS])
    return {
        **summary(answers),
        "causes": per_cause(answers.truth, answers.predicted),
        "confusion": confusion(answers),
        "accuracy_by_unknown_percent": dict(
            zip(map(str, _UNKNOWN_PERCENTS), accuracies, strict=True)
        ),
    }


def _families(causes: Texts) -> Texts:
    return np.array([family_of(cause) for cause in causes.tolist()])


def _agreement(answers: Texts, examples: Examples) -> float | None:
    """The share of augmentations that get the same answer as all of their event's records."""
    whole = examples.view == WHOLE
    of_event = dict(zip(examples.event[whole], answers[whole], strict=True))
    others = zip(examples.event[~whole], answers[~whole], strict=True)
    same = [of_event[event] == answer for event, answer in others if event in of_event]
    return float(np.mean(same)) if same else None


def _branches(model: TorchModel, test: Examples) -> dict[str, dict[str, float]]:
    """The scores from the matrix alone, from the features alone, and from both."""
    inputs = torch.as_tensor(test.columns(model.input_names), dtype=torch.float32)
    in_matrix = torch.tensor([group_of(name) == "matrix" for name in model.input_names])
    with torch.no_grad():
        both = model.network.eval().run(inputs)
        features = model.network.run(inputs.masked_fill(in_matrix, torch.nan))
    branches = {"matrix": both.matrix_logits, "features": features.logits, "both": both.logits}
    return {
        name: _scores(test.label, np.array(model.causes)[logits.argmax(dim=1).numpy()])
        for name, logits in branches.items()
        if logits is not None
    }


def _baselines(data: TrainingData, progress: Callable[[int, int], None] | None) -> dict[str, Any]:
    train = joined(data.simulated.train, data.labelled_train)
    parts = {
        "simulated": data.simulated.test,
        "validation": data.simulated.validation,
        "labelled": data.labelled_test,
    }
    edges = np.cumsum([len(part) for part in parts.values()])[:-1]
    scores = {}
    for done, (name, baseline) in enumerate(BASELINES.items()):
        if progress:
            progress(done, len(BASELINES))
        predicted = np.split(baseline(train, joined(*parts.values())), edges)
        scores[name] = {
            source: _scores(part.label, answers) if len(part) else None
            for (source, part), answers in zip(parts.items(), predicted, strict=True)
        }
    if progress:
        progress(len(BASELINES), len(BASELINES))
    return scores


def _scores(truth: Texts, predicted: Texts) -> dict[str, float]:
    return {"macro_f1": macro_f1(truth, predicted), "accuracy": float((truth == predicted).mean())}


def _filled_in(classifier: Any) -> Any:
    """For a classifier that takes no missing values: their mean, and a flag."""
    imputer = SimpleImputer(add_indicator=True, keep_empty_features=True)
    return make_pipeline(imputer, StandardScaler(), classifier)


def matrix_perceptron(train: Examples, test: Examples) -> Texts:
    """The multilayer perceptron of EP 3 293 854, on the matrix alone."""
    model = _filled_in(MLPClassifier((64, 64), alpha=0.03, max_iter=30, random_state=0))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model.fit(train.columns(_MATRIX), train.label)
    return np.asarray(model.predict(test.columns(_MATRIX)))


def support_vector_machine(train: Examples, test: Examples) -> Texts:
    sample = train[np.random.default_rng(0).permutation(len(train))[: SETTINGS.svm_rows]]
    model = _filled_in(SVC(C=3.0)).fit(sample.inputs, sample.label)
    return np.asarray(model.predict(test.inputs))


def gradient_boosting(train: Examples, test: Examples) -> Texts:
    # More rows allow more trees. Early stopping would validate on lines that it trained on.
    model = HistGradientBoostingClassifier(
        max_iter=int(np.clip(len(train) / 25, 30, 200)),
        max_features=0.2,
        max_bins=63,
        l2_regularization=1.0,
        early_stopping=False,
        random_state=0,
    )
    seen = ~np.isnan(train.inputs).all(axis=0)
    return np.asarray(model.fit(train.inputs[:, seen], train.label).predict(test.inputs[:, seen]))


def openxda_rules(train: Examples, test: Examples) -> Texts:
    """openXDA's rules, first match wins, with no lightning data as the simulator has none.

    Some of them name causes that are not ours. So each rule, and no rule, answers with the
    commonest cause among the training events that it catches, which is the best it could do.
    """
    caught, asked = _first_rule(train), _first_rule(test)
    answers = {rule: _commonest(train.label[caught == rule]) for rule in set(caught.tolist())}
    otherwise = _commonest(train.label)
    return np.array([answers.get(rule, otherwise) for rule in asked.tolist()])


def _first_rule(examples: Examples) -> Integers:
    def over(name: str, limit: float) -> Any:
        return examples.columns([name])[:, 0] - scaled(name, limit)

    rules = [
        over("before.weakest_phase_share", 0.1) < 0,  # broken conductor
        over("resistance.ohm", 20.0) > 0,  # tree
        examples.columns(["matrix.ie_pu@1.5"])[:, 0] < 0.1,  # conductor slap or debris
        over("before.third_harmonic", 0.3) > 0,  # arrester
        over("onset.from_peak_deg", 15.0) < 0,  # insulator
        np.ones(len(examples), bool),
    ]
    return np.asarray(np.argmax(rules, axis=0))


def _commonest(labels: Texts) -> str:
    names, counts = np.unique(labels, return_counts=True)
    return str(names[counts.argmax()])


BASELINES: Mapping[str, Callable[[Examples, Examples], Texts]] = {
    "matrix_perceptron": matrix_perceptron,
    "support_vector_machine": support_vector_machine,
    "gradient_boosting": gradient_boosting,
    "openxda_rules": openxda_rules,
}


def _plot_confusion(answers: Answers, causes: Sequence[str], path: Path) -> None:
    """Each true cause's share of every answer, in per cent."""
    counts = confusion(answers)
    rows = sorted(counts, key=lambda cause: [*causes, cause].index(cause))
    columns = [
        *rows,
        *(cause for cause in causes if cause not in rows and cause in answers.predicted),
    ]
    table = np.array([[counts[row].get(column, 0) for column in columns] for row in rows])
    shares = 100 * table / table.sum(axis=1, keepdims=True)
    figure = Figure((2.2 + 0.6 * len(columns), 1.8 + 0.55 * len(rows)), layout="constrained")
    axes = figure.subplots()
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=100)
    for (row, column), share in np.ndenumerate(shares):
        if share >= 0.5:
            colour = "white" if share > 55 else "black"
            axes.text(column, row, f"{share:.0f}", ha="center", va="center", color=colour)
    axes.set_xticks(range(len(columns)), columns, rotation=40, ha="right", parse_math=False)
    axes.set_yticks(range(len(rows)), rows, parse_math=False)
    axes.set(xlabel="Likeliest cause", ylabel="True cause")
    axes.set_title(f"Per cent of each cause, {table.sum():,} simulated examples")
    figure.savefig(path, dpi=_DPI)


def _plot_reliability(answers: Answers, theft: tuple[Floats, Flags] | None, path: Path) -> None:
    """How often a probability comes true, and what is gained by answering `unknown`."""
    figure = Figure((9.5, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot([0, 1], [0, 1], color="grey", linestyle=":")
    curves: Mapping[str, tuple[Floats, Flags] | None] = {
        "likeliest cause": (answers.confidence, answers.right),
        "theft": theft,
    }
    for name, curve in curves.items():
        if curve:
            said, seen, counts = reliability(*curve)
            shown = counts >= SETTINGS.least_plotted_examples
            label = f"{name} (error {calibration_error(*curve):.3f})"
            left.plot(said[shown], seen[shown], marker="o", label=label)
    left.set(xlabel="Probability given", ylabel="Share that came true", title="Reliability")
    left.legend()

    shares = np.linspace(0, 0.6, 31).tolist()
    right.plot(shares, accuracy_by_unknown_share(answers, shares))
    right.axvline(1 - answers.named.mean(), color="grey", linestyle="--", label="as calibrated")
    right.set(xlabel="Share called unknown", ylabel="Accuracy of the rest", title="Withholding")
    right.legend()
    for axes in (left, right):
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=_DPI)
