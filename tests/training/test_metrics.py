import numpy as np
import pytest
from sklearn.metrics import f1_score

from faultcause.training.metrics import (
    Answers,
    accuracy_by_unknown_share,
    calibration_error,
    chance_calibration_error,
    macro_f1,
    summary,
)


def test_macro_f1_agrees_with_scikit_learn():
    random = np.random.default_rng(0)
    truth, predicted = random.choice(list("abc"), 200), random.choice(list("abcd"), 200)
    expected = f1_score(truth, predicted, labels=list("abc"), average="macro")
    assert macro_f1(truth, predicted) == pytest.approx(expected)


def test_the_calibration_error_is_the_gap_between_said_and_seen():
    said = np.repeat([0.95, 0.55], [10, 30])
    happened = np.repeat([True, False, True, False], [5, 5, 18, 12])
    assert calibration_error(said, happened) == pytest.approx((10 * 0.45 + 30 * 0.05) / 40)


def test_chance_alone_gives_less_error_on_a_larger_sample():
    said = np.random.default_rng(0).uniform(0.3, 1, 5000)
    assert chance_calibration_error(said) < 0.03 < 0.07 < chance_calibration_error(said[:100])


def test_unknown_answers_count_apart():
    answers = Answers(
        np.array(list("aabb")),
        np.array(list("abbb")),
        np.array([0.9, 0.95, 0.8, 0.7]),
        np.array([True, False, True, True]),
    )
    scores = summary(answers)
    assert (scores["accuracy"], scores["unknown_share"]) == (0.75, 0.25)
    assert scores["accuracy_when_named"] == 1
    assert accuracy_by_unknown_share(answers, [0, 0.25]) == [0.75, 1]
