"""The simpler classifiers that the network has to match, on the same split."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.impute import SimpleImputer
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from faultcause.datasets import Examples, Texts
from faultcause.pipeline.core import Integers
from faultcause.pipeline.features import INPUT_NAMES, scaled, topic_of

_MATRIX = [name for name in INPUT_NAMES if topic_of(name) == "matrix"]
_SVM_ROWS = 12_000  # its cost grows with the square of the rows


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
    sample = train[np.random.default_rng(0).permutation(len(train))[:_SVM_ROWS]]
    model = _filled_in(SVC(C=3.0)).fit(sample.inputs, sample.label)
    return np.asarray(model.predict(test.inputs))


def gradient_boosting(train: Examples, test: Examples) -> Texts:
    # More rows carry more trees. Early stopping would judge on rows of the lines that it learned.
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
