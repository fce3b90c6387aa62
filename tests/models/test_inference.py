from dataclasses import replace
from datetime import datetime

import pytest

from faultcause.models.cause import CAUSES, Cause
from faultcause.models.classifier import classify, observations
from faultcause.models.parameter_set import bundled_parameter_set
from faultcause.models.priors import learn_priors
from faultcause.pipeline.analysis import analyse
from faultcause.pipeline.core.time import to_ns
from faultcause.pipeline.features.inputs import model_input
from faultcause.pipeline.formats import read_record
from faultcause.pipeline.formats.line_file import read_line
from support.feeder import burst_record, feeder_record
from support.reference import ROOT, cases, truth

BUNDLED = bundled_parameter_set()


def example(folder):
    records = [read_record(path) for path in sorted((ROOT / "examples" / folder).glob("*.cfg"))]
    return analyse(records, read_line(ROOT / "examples" / "line.toml"))


def calibrated(**changes):
    return replace(BUNDLED, calibration=replace(BUNDLED.calibration, **changes))


@pytest.mark.parametrize("name", ["theft", "vegetation"])
def test_the_examples_are_recognised(name):
    cause = classify(example(name), BUNDLED)
    assert (cause.label, cause.in_distribution) == (name, True)
    assert set(cause.probabilities) == set(CAUSES)
    assert sum(cause.probabilities.values()) == pytest.approx(1)


def test_evidence_gives_measured_values_and_the_way_they_point():
    analysis = example("theft")
    evidence = " ".join(classify(analysis, BUNDLED).evidence)
    assert "The test energisation found 3 phases cut; this speaks for theft." in evidence
    said = observations(model_input(analysis).features)
    assert f"resistance is {analysis.placement.resistance.value_ohm:.1f} Ω" in said["resistance"]
    assert said["reclose"] == "1 reclose failed and the line locked out"


def test_too_close_to_call_is_unknown_but_keeps_its_probabilities():
    cause = classify(example("lightning"), calibrated(least_probability=1.0))
    assert (cause.label, cause.in_distribution) == ("unknown", True)
    assert cause.evidence[0].startswith(f"Too close to call: {next(iter(cause.probabilities))} ")


def test_an_event_unlike_the_training_data_is_unknown():
    record = feeder_record()
    absurd = tuple(replace(channel, values=channel.values * 1e6) for channel in record.analog)
    cause = classify(analyse([replace(record, analog=absurd)]), BUNDLED)
    assert (cause.label, cause.in_distribution) == ("unknown", False)
    assert "unlike those that the network learned from" in cause.evidence[0]


def test_the_hidden_distance_alone_can_put_an_event_out_of_distribution():
    assert not classify(example("theft"), calibrated(distance_limit=1e-3)).in_distribution


def test_a_filtered_record_cannot_show_that_the_fault_was_metal():
    analysis = example("theft")
    (located,) = analysis.trips
    fault = located.trip.fault
    measurements = {
        name: replace(measurement, waveforms=replace(measurement.waveforms, filtered=True))
        for name, measurement in fault.measurements.items()
    }
    trip = replace(located.trip, fault=replace(fault, measurements=measurements))
    cause = classify(replace(analysis, trips=(replace(located, trip=trip),)), BUNDLED)
    assert cause.label == "unknown"
    assert "raw samples" in cause.evidence[0]


def test_no_fault_and_dc_have_no_cause():
    assert classify(analyse([burst_record([5])]), BUNDLED) == Cause()
    direct = classify(replace(example("theft"), fault_type="DC"), BUNDLED)
    assert (direct.label, direct.probabilities, direct.in_distribution) == ("unknown", {}, False)


def test_a_set_that_learned_faultless_records_answers_for_them():
    assert classify(analyse([burst_record([5])]), calibrated(without_fault=True)).probabilities


def test_a_fault_seen_only_in_waves_has_no_cause():
    cause = classify(replace(example("theft"), trips=()), BUNDLED)
    assert not cause.probabilities and "needs a few cycles" in cause.warnings[0]


def test_the_hour_and_month_of_the_users_history_shift_the_odds():
    night, noon = to_ns(datetime(2023, 1, 9, 3)), to_ns(datetime(2023, 8, 9, 14))
    seasoned = replace(BUNDLED, priors=learn_priors([("animal", night), ("fire", noon)] * 40))

    def odds(parameters, time_ns):
        cause = classify(analyse([feeder_record(arc_v=900, start_ns=time_ns)]), parameters)
        return cause.probabilities["animal"] / cause.probabilities["fire"], cause.evidence[-1]

    plain = odds(BUNDLED, night)[0]
    assert odds(seasoned, night)[0] > 5 * plain > 25 * odds(seasoned, noon)[0]
    assert odds(seasoned, None)[0] == pytest.approx(plain)
    assert odds(seasoned, night)[1].endswith("as usual around 03:00 in January.")


@cases("field")
def test_a_field_fault_is_like_the_simulated_ones(case):
    named = [word.rpartition("=") for word in truth(case)["records"]]
    records = [(terminal or None, read_record(case / name)) for terminal, _, name in named]
    assert classify(analyse(records, read_line(case / "line.toml")), BUNDLED).in_distribution
