"""Scores of a classifier's answers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from faultcause.datasets import Examples, Texts
from faultcause.models import Exposure, ParameterSet
from faultcause.pipeline.core import Flags, Floats, Integers
from faultcause.training.model import TorchModel
from faultcause.training.settings import SETTINGS

Classifier = TorchModel | ParameterSet


@dataclass(frozen=True, eq=False)
class Answers:
    """For each example the truth, the likeliest cause, its probability, and whether it is given."""

    truth: Texts
    predicted: Texts
    confidence: Floats
    named: Flags  # otherwise the answer is `unknown`

    @property
    def right(self) -> Flags:
        return np.asarray(self.truth == self.predicted)

    def __getitem__(self, rows: Flags) -> "Answers":
        return Answers(
            self.truth[rows], self.predicted[rows], self.confidence[rows], self.named[rows]
        )


def answers_of(classifier: Classifier, examples: Examples, *, base_rates: bool = False) -> Answers:
    """The model's answers with a user's hours and months, and if asked with the base rates too."""
    prediction = classifier.predict(examples.columns(classifier.input_names))
    weighed = prediction.probabilities
    priors, causes = classifier.priors, classifier.causes
    if base_rates:
        seen = zip(examples.line.tolist(), examples.times, strict=True)
        clues = [priors.clue(causes, Exposure(line=line, time_ns=t)) for line, t in seen]
        weighed = weighed * [[clue.odds[cause] for cause in causes] for clue in clues]
    elif priors.hours:
        weighed = weighed * [priors.odds(causes, time_ns) for time_ns in examples.times]
    confidence = weighed.max(axis=1) / weighed.sum(axis=1)
    limits = classifier.calibration
    asked = ~examples.faultless | limits.without_fault
    return Answers(
        examples.label,
        np.array(causes)[weighed.argmax(axis=1)],
        confidence,
        asked & prediction.in_distribution & (confidence >= limits.least_probability),
    )


def pooled(parts: Sequence[Answers]) -> Answers:
    columns = zip(*((p.truth, p.predicted, p.confidence, p.named) for p in parts), strict=True)
    return Answers(*(np.concatenate(column) for column in columns))


def per_cause(truth: Texts, predicted: Texts) -> dict[str, dict[str, float]]:
    """Precision, recall and F1 of each cause that occurs."""
    scores = {}
    for cause in np.unique(truth).tolist():
        true, guessed = truth == cause, predicted == cause
        hits = int((true & guessed).sum())
        scores[cause] = {
            "precision": hits / max(int(guessed.sum()), 1),
            "recall": hits / int(true.sum()),
            "f1": 2 * hits / int(true.sum() + guessed.sum()),
        }
    return scores


def macro_f1(truth: Texts, predicted: Texts) -> float:
    return float(np.mean([scores["f1"] for scores in per_cause(truth, predicted).values()]))


def confusion(answers: Answers) -> dict[str, dict[str, int]]:
    """Counts by true cause, then by likeliest cause."""
    guesses = np.union1d(answers.truth, answers.predicted).tolist()
    return {
        cause: {g: int((answers.predicted[answers.truth == cause] == g).sum()) for g in guesses}
        for cause in np.unique(answers.truth).tolist()
    }


def reliability(probability: Floats, happened: Flags) -> tuple[Floats, Floats, Integers]:
    """For each occupied bin: the mean probability, how often it came true, and the count."""
    count = SETTINGS.calibration_bins
    bins = np.minimum((probability * count).astype(np.int64), count - 1)
    counts = np.bincount(bins, minlength=count)
    said, seen = (np.bincount(bins, values, count) for values in (probability, happened))
    used = counts > 0
    return said[used] / counts[used], seen[used] / counts[used], counts[used]


def calibration_error(probability: Floats, happened: Flags) -> float:
    """The mean gap between the probability given and how often it came true."""
    said, seen, counts = reliability(probability, happened)
    return float(np.abs(said - seen) @ counts / counts.sum())


def chance_calibration_error(probability: Floats) -> float:
    """The error that perfect probabilities exceed one time in a hundred, on a sample this size."""
    draws = np.random.default_rng(0).random((500, len(probability))) < probability
    return float(np.quantile([calibration_error(probability, draw) for draw in draws], 0.99))


def summary(answers: Answers) -> dict[str, Any]:
    """Macro-F1 and accuracy count the likeliest cause, even where `unknown` would be given."""
    named = answers.right[answers.named]
    return {
        "examples": len(answers.truth),
        "macro_f1": macro_f1(answers.truth, answers.predicted),
        "accuracy": float(answers.right.mean()),
        "unknown_share": float(1 - answers.named.mean()),
        "accuracy_when_named": float(named.mean()) if named.size else None,
        "calibration_error": calibration_error(answers.confidence, answers.right),
    }


def accuracy_by_unknown_share(answers: Answers, shares: Sequence[float]) -> list[float]:
    """The accuracy of what is left, once each share of the least certain answers is withheld."""
    right = answers.right[np.lexsort((answers.confidence, answers.named))]
    return [float(right[int(share * len(right)) :].mean()) for share in shares]
