"""Learning, export and the gates, on the simulated sample that comes with the package."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
import torch

from faultcause.datasets.labelled import labelled_examples
from faultcause.datasets.samples import collect, example_of, joined
from faultcause.models.classifier import classify
from faultcause.models.parameter_set import bundled_parameter_set, parse_parameter_set
from faultcause.pipeline.analysis import analyse
from faultcause.pipeline.core.time import to_ns
from faultcause.pipeline.features.inputs import INPUT_NAMES, RETIRED_NAMES, scaled
from faultcause.training.cross_validation import _run, _splits, _Trial, cross_validate
from faultcause.training.data import REHEARSAL_PATH, TrainingData, read_simulated, split_data
from faultcause.training.evaluation import openxda_rules
from faultcause.training.export import export, import_model
from faultcause.training.fit import _other_views
from faultcause.training.gates import check_gates
from faultcause.training.learn import learn
from faultcause.training.metrics import answers_of, summary
from faultcause.training.model import Branch, network_from_weights, outputs
from faultcause.training.settings import GateLimits, TrainParams
from support.feeder import burst_record
from support.reference import REFERENCE, needs_reference

BUNDLED = bundled_parameter_set()
QUICK = TrainParams(tuning_steps=80)
STRIKES = {"one strike": [4.2], "restrikes": [4.2, 6.2, 9.2, 11.7]}
HOURS = {"one strike": 3, "restrikes": 15}
GOOD = {
    "validation": {
        "calibration_error": 0.02,
        "chance_calibration_error": 0.03,
        "unknown_share": 0.15,
        "macro_f1": 0.7,
    },
    "baselines": {"a": {"validation": {"macro_f1": 0.3}}, "b": {"validation": {"macro_f1": 0.69}}},
}


def burst(label, seed):
    time_ns = to_ns(datetime(2024, 5, 1, HOURS[label]))
    return analyse([burst_record(STRIKES[label], size_a=40 + seed, seed=seed, start_ns=time_ns)])


@pytest.fixture(scope="module", autouse=True)
def one_thread():
    torch.set_num_threads(1)


@pytest.fixture(scope="module")
def simulated():
    return read_simulated(REHEARSAL_PATH)


@pytest.fixture(scope="module")
def labelled():
    return collect(
        example_of(burst(label, seed), label, f"{label} {seed}", f"{label} {seed}", "whole")
        for label in STRIKES
        for seed in range(12)
    )


@pytest.fixture(scope="module")
def tuned(simulated, labelled):
    return learn(simulated, labelled, QUICK, import_model(BUNDLED))


@pytest.fixture(scope="module")
def exported(tuned, simulated):
    built = export(tuned, BUNDLED.theft, simulated.test.columns(tuned.input_names))
    return parse_parameter_set(built.to_bytes(), "tuned")


def test_the_bundled_model_meets_its_gates_on_its_unseen_lines(simulated):
    scores = summary(answers_of(BUNDLED, simulated.test))
    assert scores["macro_f1"] > 0.54  # over ten causes, five of which are one flashover
    assert scores["unknown_share"] <= 0.2
    assert scores["accuracy_when_named"] > scores["accuracy"]


def test_a_set_goes_back_into_pytorch_unchanged(simulated):
    inputs = simulated.test.columns(BUNDLED.input_names)
    ours, theirs = import_model(BUNDLED).predict(inputs), BUNDLED.predict(inputs)
    np.testing.assert_allclose(ours.probabilities, theirs.probabilities, atol=1e-4)


def test_fine_tuning_learns_new_causes_and_keeps_the_old(exported, simulated):
    assert exported.causes == (*BUNDLED.causes, *STRIKES)
    for label in STRIKES:
        assert classify(burst(label, seed=20), exported).label == label
    before, after = (summary(answers_of(each, simulated.test)) for each in (BUNDLED, exported))
    assert after["macro_f1"] > before["macro_f1"] - GateLimits().loss_on_simulated


def test_a_tuned_set_is_tuned_again_without_growing(exported, simulated, labelled):
    start = import_model(exported)
    inputs = labelled.columns(start.input_names)
    ours, theirs = start.predict(inputs), exported.predict(inputs)
    np.testing.assert_allclose(ours.probabilities, theirs.probabilities, atol=1e-4)
    again = learn(simulated, labelled[::2], QUICK, start)
    assert len(again.network.kernel.centres) == len(labelled[::2])
    assert answers_of(again, labelled[1::2]).right.all()


def test_the_adapter_of_an_earlier_release_still_answers_until_it_is_tuned(simulated, labelled):
    start = import_model(BUNDLED)
    encoded = 5 * len(start.inputs) + start.network.centres.shape[1]
    start.network.adapter = Branch(encoded, len(start.causes), 32, 0.0)
    inputs = simulated.test.columns(start.input_names)
    read = network_from_weights(start.network.state_dict())
    np.testing.assert_array_equal(outputs(read, inputs)[0], outputs(start.network, inputs)[0])
    assert learn(simulated, labelled, QUICK, replace(start, network=read)).network.adapter is None


def test_one_labelled_record_is_enough_to_tune_on(simulated, labelled):
    model = learn(simulated, labelled[:1], QUICK, import_model(BUNDLED))
    assert answers_of(model, labelled[:1]).right.all()


def test_cross_validation_lets_a_users_cause_win_over_its_built_in_twin(simulated):
    events = joined(simulated.validation, simulated.test)
    events = events[np.isin(events.label, ["cable", "fire"])]
    events = replace(events, label=np.char.replace(events.label, "cable", "joint"))
    answers = _run(events, simulated, import_model(BUNDLED), QUICK, 2, _Trial(0))
    assert answers.right[answers.truth == "joint"].mean() > 0.8


def test_the_hours_of_the_labelled_events_travel_with_the_set(exported):
    hours = exported.priors.hours
    assert set(hours) == set(STRIKES)
    assert hours["one strike"][3] > 1 > hours["one strike"][15]


def test_the_export_holds_no_path_of_this_machine(exported):
    assert b"model.py" not in exported.network and b"site-packages" not in exported.network


def test_mixing_learns_the_same_causes_and_is_repeatable(simulated, labelled):
    settings = TrainParams(epochs=1, width=16, teachers=1)
    first, second = (learn(simulated, labelled, settings) for _ in range(2))
    assert answers_of(first, labelled).right.all()
    assert first.calibration == second.calibration


def test_an_input_that_training_never_saw_is_left_out(simulated, labelled):
    inputs = simulated.train.inputs.copy()
    inputs[:, INPUT_NAMES.index("cut.found")] = np.nan
    inputs[:, [name.endswith("@85") for name in INPUT_NAMES]] = np.nan  # as in older examples
    older = replace(simulated, train=replace(simulated.train, inputs=inputs))
    model = learn(older, labelled[:0], TrainParams(epochs=1, width=8))
    assert not {"cut.found", "matrix.i1_pu@85", *RETIRED_NAMES} & set(model.input_names)
    assert "matrix.i1_pu@2" in model.input_names and model.network.encoder is not None


def test_a_row_is_paired_with_every_other_view_of_its_event():
    events = np.array(["b", "a", "b", "c", "a", "b"])
    others = _other_views(events, torch.arange(6).repeat(200, 1)).numpy()
    assert [set(column) for column in others.T] == [{2, 5}, {4}, {0, 5}, {3}, {1}, {0, 2}]


def test_an_older_set_with_fewer_inputs_in_another_order_is_tuned_on_them(simulated, labelled):
    start = import_model(BUNDLED)
    older = replace(start, inputs=start.inputs[::-1])
    assert learn(simulated, labelled, QUICK, older).input_names == BUNDLED.input_names[::-1]


@pytest.mark.parametrize(
    ("change", "gate"),
    [
        ({}, None),
        ({"calibration_error": 0.06}, "calibration"),
        ({"calibration_error": 0.06, "chance_calibration_error": 0.07}, None),
        ({"unknown_share": 0.21}, "unknown"),
        ({"macro_f1": 0.68}, "baselines"),
    ],
)
def test_each_gate_can_fail(simulated, change, gate):
    metrics = {**GOOD, "validation": {**GOOD["validation"], **change}}
    gate_report = check_gates(BUNDLED, None, metrics, split_data(simulated, None), GateLimits())
    assert [each.name for each in gate_report.gates if not each.passed] == ([gate] if gate else [])


def test_a_model_that_loses_on_real_events_does_not_pass(exported, simulated, labelled):
    data = TrainingData(simulated, labelled[1::2], labelled[::2])
    assert check_gates(exported, BUNDLED, GOOD, data, GateLimits()).passed
    assert not check_gates(exported, BUNDLED, GOOD, data, GateLimits(megabytes=0.01)).passed
    [failed] = [
        g for g in check_gates(BUNDLED, exported, GOOD, data, GateLimits()).gates if not g.passed
    ]
    assert "held-out real events" in failed.name


def test_too_few_real_events_are_not_evaluated_and_are_no_pass(exported, simulated, labelled):
    data = TrainingData(simulated, labelled[4:], labelled[:4])
    report = check_gates(exported, BUNDLED, GOOD, data, GateLimits())
    assert not report.passed and not report.evaluated
    assert [gate.detail[:13] for gate in report.gates if not gate.passed] == ["not evaluated"]


def test_openxdas_tree_rule_catches_a_high_resistance(simulated):
    ohm = simulated.test.columns(["resistance.ohm"])[:, 0]
    predicted = openxda_rules(simulated.train, simulated.test)
    resistive = np.isin(predicted, ["vegetation", "fire"])
    assert resistive[ohm > scaled("resistance.ohm", 20)].mean() > 0.9
    assert resistive[ohm < scaled("resistance.ohm", 20)].mean() < 0.1


def test_no_fold_trains_on_what_it_tests(labelled):
    paired = replace(labelled, group=np.repeat(labelled.group[::2], 2))
    splits = list(_splits(paired, 3, 0.5, seed=0))
    assert (sum(test.astype(int) for _, test in splits) == 1).all()
    for train, test in splits:
        assert not set(paired.group[train]) & set(paired.group[test])
        assert train.sum() == 8


@pytest.mark.parametrize("shuffled", [False, True])
def test_cross_validation_finds_a_real_pattern_and_no_other(simulated, labelled, shuffled):
    if shuffled:
        labelled = replace(labelled, label=np.random.default_rng(1).permutation(labelled.label))
    settings = TrainParams(tuning_steps=40)
    result = cross_validate(
        labelled,
        simulated,
        import_model(BUNDLED),
        settings,
        source="x",
        folds=2,
        repeats=2,
        workers=1,
    )
    assert result["macro_f1"] < 0.75 if shuffled else result["macro_f1"] > 0.9
    assert [point["share"] for point in result["learning_curve"]] == [0.25, 0.5, 1]


@needs_reference
def test_real_records_are_learned_better_than_a_random_forest_does(simulated):
    labelled, _ = labelled_examples(REFERENCE / "incipient" / "labels.csv", workers=1)
    start, settings = import_model(BUNDLED), TrainParams()
    # The forest has 0.84. Splits differ by 0.02, so a mean of five is sure to 0.01.
    repeats = [_run(labelled, simulated, start, settings, 5, _Trial(n)) for n in range(5)]
    assert np.mean([summary(answers)["macro_f1"] for answers in repeats]) > 0.86
    scratch = _run(labelled, simulated, start, settings, 5, _Trial(0, pretrained=False))
    assert summary(scratch)["macro_f1"] > 0.8  # or the learning curve would flatter pre-training
