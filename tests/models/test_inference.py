from dataclasses import replace
from datetime import datetime

import pytest

from faultcause.models.cause import Cause, Clue, alarm_clue
from faultcause.models.classifier import classify
from faultcause.models.evidence import observations
from faultcause.models.parameter_set import bundled_parameter_set
from faultcause.models.priors import Priors, learn_priors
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


def test_the_answer_is_at_the_level_that_the_evidence_reaches():
    analysis = example("lightning")
    plain = classify(analysis, BUNDLED).probabilities
    cause = classify(analysis, BUNDLED, [Clue({"animal": plain["lightning"] / plain["animal"]})])
    assert (cause.family, cause.label, cause.in_distribution) == ("flashover", "unknown", True)
    today = classify(analysis, replace(BUNDLED, priors=Priors()))
    assert set(today.probabilities) == {*BUNDLED.causes, "other"}
    assert sum(cause.families.values()) == pytest.approx(1)
    assert "simulated faults only" in cause.evidence[-1]
    assert classify(analysis, BUNDLED, [Clue({"animal": 200})]).label == "animal"
    assert classify(example("vegetation"), BUNDLED).family == "resistive"


def test_theft_is_rare_until_the_alarm_is_raised():
    analysis = example("theft")
    assert classify(analysis, BUNDLED).families["metallic"] < 0.1
    assert classify(analysis, BUNDLED, [alarm_clue()]).label == "theft"


def test_the_theft_likelihood_is_free_of_the_priors_and_of_what_the_rules_read():
    analysis = example("theft")
    plain = classify(analysis, BUNDLED).theft_likelihood
    warned = replace(analysis, line=replace(analysis.line, priors={"theft": 0.5}))
    assert classify(warned, BUNDLED).theft_likelihood == plain
    assert classify(replace(analysis, cut_test=None), BUNDLED).theft_likelihood == plain


def test_evidence_gives_measured_values():
    analysis = example("theft")
    said = observations(model_input(analysis).features)
    assert "metal, or a VT" in said["arc"]
    assert "shows an arc of" in observations(model_input(example("lightning")).features)["arc"]
    assert said["cut"] == "The test energisation found 3 phases cut"
    assert f"resistance is {analysis.placement.resistance.value_ohm:.1f} Ω" in said["resistance"]
    assert said["reclose"] == "1 reclose failed and the line locked out"


def test_an_event_unlike_the_training_data_is_unknown():
    record = feeder_record()
    absurd = tuple(replace(channel, values=channel.values * 1e6) for channel in record.analog)
    cause = classify(analyse([replace(record, analog=absurd)]), BUNDLED)
    assert (cause.label, cause.in_distribution) == ("unknown", False)
    assert "unlike those that the model learned from" in cause.evidence[0]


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
    cause = classify(
        replace(analysis, trips=(replace(located, trip=trip),)), BUNDLED, [alarm_clue()]
    )
    assert cause.label == "unknown"
    assert "raw samples" in cause.evidence[0]


def test_a_few_ohms_from_the_start_are_no_resistive_fault():
    tree = [Clue({"vegetation": 1e4})]
    analysis = example("theft")
    cause = classify(analysis, BUNDLED, tree)
    assert cause.probabilities["vegetation"] > 0.9
    assert (cause.family, cause.label) == ("unknown", "unknown")
    assert "only a few ohms" in cause.evidence[0]
    # One end alone may be unable to tell a few ohms from many.
    unsure = replace(analysis.placement.resistance, high_ohm=20)
    analysis = replace(analysis, placement=replace(analysis.placement, resistance=unsure))
    assert classify(analysis, BUNDLED, tree).label == "vegetation"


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
    seasoned = replace(
        BUNDLED, priors=learn_priors([("animal", night, None), ("fire", noon, None)] * 40)
    )

    def odds(parameters, time_ns):
        cause = classify(analyse([feeder_record(arc_v=900, start_ns=time_ns)]), parameters)
        return cause.probabilities["animal"] / cause.probabilities["fire"], cause.evidence[-1]

    plain = odds(seasoned, None)[0]
    assert odds(seasoned, night)[0] > 5 * plain > 25 * odds(seasoned, noon)[0]
    assert odds(seasoned, night)[1].endswith("as usual around 03:00 in January.")


@cases("field")
def test_a_field_fault_is_like_the_simulated_ones(case):
    named = [word.rpartition("=") for word in truth(case)["records"]]
    records = [(terminal or None, read_record(case / name)) for terminal, _, name in named]
    assert classify(analyse(records, read_line(case / "line.toml")), BUNDLED).in_distribution


def test_a_saturated_cts_distortion_is_not_told_as_the_faults():
    distorted = {"burning.third_harmonic": 0.1, "burning.growth": 0.34}
    assert "10% third harmonic" in observations(distorted)["burning"]
    assert "burning" not in observations({**distorted, "fault.saturated": 1})
