import json
from dataclasses import replace

import numpy as np
import pytest

from faultcause.models.cause import Clue
from faultcause.models.theft.alarm import assess_theft
from faultcause.models.theft.history import MOST_FAULTS, History
from faultcause.models.theft.settings import TheftSettings
from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.core.incident import Incident, SecondaryArc, Trip
from faultcause.pipeline.core.line import RiskZone
from faultcause.pipeline.core.results import (
    Analysis,
    ArcVoltage,
    CutTest,
    Disconnect,
    LineCheck,
    LocatedTrip,
    Location,
    Placement,
    Resistance,
)
from support.circuit import Case, two_ended

LINE = two_ended()
SETTINGS = TheftSettings()
FAULT, FROM_SOUTH = (Case(LINE, "AG", 45, 0.3).fault(end) for end in "NS")
ONTO_DEAD_LINE = Case(LINE, "AG", 45, 0.3).fault("N", dead_before=True)


def trip(km=45.0, ohm=0.3, at_s=0.0, lockout=True, arc=None, all_ends=True, fault=FAULT, span=0.1):
    placement = Placement(
        Location("N", "long-line", km, km - 0.5, km + 0.5),
        resistance=Resistance(ohm, max(ohm - span, 0), ohm + span, all_ends),
    )
    happened = Trip(
        fault,
        refaults=(FAULT,) * lockout,
        attempts=1,
        outcome="lockout" if lockout else "successful",
        secondary_arc=None if arc is None else SecondaryArc(arc),
        time_ns=None if at_s is None else round(at_s * 1e9),
    )
    return LocatedTrip(happened, placement, ArcVoltage(0, 50))


def cut_at(km, at_s=900):
    return CutTest("N", Disconnect("N", km, 0.1, "ABC"), True, time_ns=round(at_s * 1e9))


def assess(
    *trips, cut=None, network=None, history=None, line=LINE, fits=None, doubts=(), struck_s=()
):
    analysis = Analysis(
        line, Incident(()), "AG", 0.1, Placement(), trips, cut, doubts, line_check=LineCheck(fits)
    )
    strokes = Clue(struck_ns=tuple(round(at_s * 1e9) for at_s in struck_s))
    return assess_theft(analysis, network, history or History(), SETTINGS, [strokes])


def stored(history):
    return History.from_json(history.to_json())


def widened(located, low_km, high_km):
    location = replace(located.placement.location, low_km=low_km, high_km=high_km)
    return replace(located, placement=replace(located.placement, location=location))


def theft(*trips, **options):
    return assess(*trips, **options)[0]


def test_a_metallic_lockout_is_suspected_by_the_rules_alone_and_confirmed_by_a_cut():
    suspected, confirmed = theft(trip()), theft(trip(), cut=cut_at(45.2))
    assert (suspected.stage, suspected.terminal, suspected.distance_km) == ("suspected", "N", 45)
    assert suspected.total == pytest.approx(suspected.p1 + suspected.p3)
    assert "locked out" in suspected.reasons[0]
    assert (confirmed.stage, confirmed.distance_km) == ("confirmed", 45.2)
    assert confirmed.p2 == SETTINGS.p2_max


@pytest.mark.parametrize(
    "alone",
    [
        {"trips": [trip(ohm=80, at_s=60 * n, arc=False) for n in range(9)]},
        {"trips": [], "cut": cut_at(45)},
        {"trips": [trip(ohm=0, lockout=False)]},
    ],
    ids=["p1", "p2", "p3"],
)
def test_no_criterion_alarms_alone(alone):
    found = theft(*alone["trips"], cut=alone.get("cut"), network=alone.get("network"))
    assert found.total > 0
    assert not found.alarm


@pytest.mark.parametrize(
    "one",
    [
        {"trips": [trip(ohm=80, at_s=60 * n, arc=False) for n in range(9)]},
        {"trips": [trip(ohm=80, lockout=False)], "cut": cut_at(45)},
        {"trips": [trip(ohm=0, lockout=False)]},
    ],
    ids=["p1", "p2", "p3"],
)
def test_the_model_adds_nothing_to_a_single_criterion(one):
    found = theft(*one["trips"], cut=one.get("cut"), network=1.0)
    assert found.total == max(found.p1, found.p2, found.p3) < found.threshold


def test_one_metallic_fault_that_clears_is_no_alarm_whatever_the_network_says():
    assert not theft(trip(ohm=0, lockout=False), network=1.0).alarm


def test_a_dead_line_closed_twice_onto_forgotten_earths_is_no_theft():
    once, history = assess(trip(fault=ONTO_DEAD_LINE, lockout=False))
    twice, _ = assess(trip(fault=ONTO_DEAD_LINE, lockout=False, at_s=60), history=history)
    together = theft(trip(fault=ONTO_DEAD_LINE))
    assert not (once.alarm or twice.alarm or together.alarm)
    assert "forgotten earths" in twice.reasons[0]


def test_a_matching_stroke_holds_back_a_suspected_theft_but_no_proven_one():
    held, history = assess(trip(), struck_s=[0])
    assert (held.stage, held.held_back) == ("none", "doubt") and "lightning" in held.reasons[-1]
    assert theft(trip(), cut=cut_at(45), struck_s=[0]).stage == "confirmed"
    # The record of a later closing comes without the strokes.
    closing = trip(fault=ONTO_DEAD_LINE, lockout=False, at_s=60)
    assert not theft(closing, history=stored(history)).alarm
    assert theft(closing, history=assess(trip())[1]).alarm
    assert not theft(trip(), history=stored(history)).alarm  # scored again, without them


@pytest.mark.parametrize(("struck_s", "is_alarm"), [(0, True), (600, False)])
def test_a_stroke_holds_back_only_the_trip_that_it_matches(struck_s, is_alarm):
    trips = trip(km=10, ohm=20, lockout=False), trip(at_s=600)
    assert theft(*trips, struck_s=[struck_s]).alarm == is_alarm


def test_the_reasons_say_when_they_are_of_a_later_trip():
    flashover, metal = trip(km=10, ohm=20, lockout=False), trip(at_s=600)
    assert "of a later trip, at 00:10:00" in theft(flashover, metal).reasons[0]
    assert "later trip" not in " ".join(theft(metal).reasons)


def test_a_struck_trip_lends_no_evidence_to_a_later_one():
    trips = trip(lockout=False), trip(ohm=20, at_s=600)
    assert theft(*trips).alarm
    assert theft(*trips, struck_s=[0]).total == theft(trips[1]).total < 1


def test_the_reasons_say_what_the_model_really_added():
    assert not theft(trip(ohm=80, lockout=False), network=0.0).reasons
    assert "The model adds -0.10" in theft(trip(), network=0.0).reasons[-1]
    assert "The model adds" not in " ".join(theft(trip(), network=1.0, fits=False).reasons)


def test_the_network_tips_a_doubtful_case_either_way():
    assert not theft(trip(ohm=3.5)).alarm
    assert theft(trip(ohm=3.5), network=0.95).alarm
    assert theft(trip(ohm=2.0)).alarm
    assert not theft(trip(ohm=2.0), network=0.0).alarm


def test_repeated_tries_count_only_at_one_place_and_inside_the_period():
    def p1(km, gap_s):
        tries = [trip(km=45 + km * n, at_s=gap_s * n, lockout=False, arc=True) for n in range(3)]
        return theft(*tries).p1

    assert p1(0.3, 140) == pytest.approx(2 * SETTINGS.p1_repeat)
    assert p1(20, 140) == 0
    assert p1(0.3, 2 * SETTINGS.repeat_period_s) == 0


def test_the_reasons_for_a_series_say_which_of_its_faults_they_speak_of():
    found = theft(trip(ohm=9, lockout=False, arc=True), trip(at_s=140, arc=False))
    assert "No secondary arc burned in one of the dead times" in found.reasons[1]
    assert "The most metallic fault's resistance is low: 0.3 ohm" in found.reasons[3]


def test_undated_records_given_together_are_one_series_but_are_not_remembered():
    found, history = assess(trip(at_s=None, lockout=False), trip(at_s=None, lockout=False))
    assert found.p1 == SETTINGS.p1_repeat
    assert history == History()


def test_an_undated_record_is_no_repeat_of_what_is_stored():
    _, history = assess(trip())
    assert theft(trip(at_s=None, lockout=False), history=history).p1 == 0


def test_the_other_end_on_another_clock_and_a_test_scored_first_are_no_repeats():
    for other in (trip(at_s=7, fault=FROM_SOUTH), trip(at_s=900, fault=ONTO_DEAD_LINE)):
        assert theft(trip(lockout=False), history=assess(other)[1]).p1 == 0


def test_p2_falls_to_nothing_with_the_gap():
    values = [theft(trip(), cut=cut_at(km)).p2 for km in (45, 48, 70)]
    assert values[0] > values[1] > values[2] == 0
    assert theft(trip(), cut=cut_at(70)).stage == "suspected"


def test_p3_is_lower_from_one_end_and_when_the_resistance_is_unsure():
    sure = theft(trip()).p3
    assert theft(trip(all_ends=False)).p3 < sure
    assert theft(trip(span=15)).p3 < 0.8 * sure
    assert theft(trip(ohm=30)).p3 == 0


def test_an_arc_speaks_against_metal_and_the_most_metallic_try_counts():
    def arcing(volts, **options):
        return replace(trip(**options), arc=ArcVoltage(volts, 100))

    assert theft(arcing(100)).alarm
    flashover = theft(arcing(3000))
    assert not flashover.alarm
    assert "burned as an arc" in flashover.reasons[-1]
    assert not theft(trip(arc=True)).alarm
    tries = [arcing(3000, at_s=140 * n, lockout=False, arc=True) for n in range(2)]
    assert not theft(*tries).alarm
    assert theft(*tries, arcing(0, at_s=280, arc=False), network=0.0).alarm


def test_repeated_metallic_tries_are_suspected_before_any_lockout():
    tries = [trip(at_s=140 * n, lockout=False, arc=False) for n in range(4)]
    assert not theft(tries[0]).alarm
    assert theft(*tries).stage == "suspected"


def test_a_low_resistance_counts_only_where_the_records_rule_out_an_arc():
    assert theft(replace(trip(), arc=ArcVoltage(0, 2000))).p3 == 0
    unseen = replace(trip(ohm=0.05, span=0.05), arc=None)
    assert theft(unseen).p3 == 0
    assert "cannot tell that from a flashover" in theft(unseen).reasons[-1]
    # At 200 A, an arc of 1 kV would have 4.5 ohm.
    weak = replace(FAULT.first.superimposed, currents=np.array([200, 0, 0]))
    fault = replace(FAULT, measurements={"N": replace(FAULT.first, superimposed=weak)})
    assert theft(replace(unseen, trip=replace(unseen.trip, fault=fault))).p3 > 0.4


def test_an_arc_too_short_for_an_insulator_may_be_one_in_a_cable():
    short_arc = replace(trip(), arc=ArcVoltage(250, 20))
    cable = replace(LINE, segments=tuple(replace(one, kind="cable") for one in LINE.segments))
    assert theft(short_arc).p3 > theft(short_arc, line=cable).p3 == 0


def test_a_cut_confirms_nothing_on_a_line_that_went_back_into_service():
    found = theft(trip(lockout=False), cut=cut_at(45))
    assert found.stage == "suspected" and "back into service" in found.reasons[-1]


def test_an_open_faulted_phase_with_no_sign_of_metal_is_a_broken_conductor():
    one_phase = replace(cut_at(45), disconnect=Disconnect("N", 45, 0.1, "A"))
    broken = theft(trip(ohm=40), cut=one_phase)
    assert not broken.alarm and "as when a conductor breaks" in broken.reasons[-1]
    assert theft(trip(), cut=one_phase).stage == "confirmed"
    assert theft(trip(ohm=40), cut=cut_at(45)).stage == "confirmed"


def test_faults_that_never_tripped_the_line_are_no_repeats():
    tries = [trip(at_s=140 * n, lockout=False) for n in range(5)]
    through = [replace(one, trip=replace(one.trip, attempts=0, outcome="none")) for one in tries]
    assert theft(*tries).alarm and theft(*through).p1 == 0


def test_a_doubt_holds_the_alarm_back_and_is_remembered():
    found, history = assess(trip(), doubts=("The ends disagree.",))
    assert (found.alarm, found.held_back) == (False, "doubt")
    assert "would raise the alarm, but the records leave a doubt" in found.reasons[-1]
    assert theft(cut=cut_at(45), history=stored(history)).held_back == "doubt"
    assert theft(trip(), history=history).alarm


def test_risk_zones_gate_the_alarm():
    inside = replace(LINE, risk_zones=(RiskZone("Quarry", "S", 70, 80),))
    outside = replace(LINE, risk_zones=(RiskZone("Quarry", "N", 70, 80),))
    assert theft(trip(), line=inside).risk_zone == "Quarry"
    assert theft(trip(), line=inside).alarm
    gated = theft(trip(), line=outside)
    assert not gated.alarm
    assert "but the place, 44.5 to 45.5 km from N, is in no risk zone" in gated.reasons[-1]
    assert theft(widened(trip(), 40, 73), line=outside).risk_zone == "Quarry"
    unlocated = replace(trip(), placement=replace(trip().placement, location=None))
    assert "was not located" in theft(unlocated, line=outside).reasons[-1]


def test_nothing_that_rests_on_a_refuted_line_file_counts():
    found = theft(trip(), cut=cut_at(45), network=0.9, fits=False)
    assert (found.stage, found.p2, found.p3, found.total) == ("none", 0, 0, SETTINGS.p1_lockout)
    assert "does not fit" in found.reasons[-2]
    assert "not ruled out" in found.reasons[-1]
    assert theft(trip(), network=0.01, fits=False).total < SETTINGS.p1_lockout


def test_a_refutation_is_remembered_in_either_order():
    assert not theft(cut=cut_at(45), history=stored(assess(trip(), fits=False)[1])).alarm
    assert theft(trip(), history=stored(assess(cut=cut_at(45), fits=False)[1])).p2 == 0
    _, history = assess(trip(lockout=False), fits=False)
    assert theft(trip(ohm=30, at_s=100), history=stored(history)).p3 == 0


def test_intervals_widened_by_a_refutation_make_no_repeats():
    tries = [widened(trip(km=km, at_s=km, lockout=False), 0, 120) for km in (20, 60)]
    assert theft(*tries, fits=False).p1 == 0


def test_a_possible_cut_counts_only_at_a_located_fault_and_never_confirms():
    for km, p2 in ((45, SETTINGS.p2_max), (47, 0)):
        possible = replace(cut_at(km), disconnect=None, possible_cut=cut_at(km).disconnect)
        assert theft(cut=possible).total == 0
        for found in (
            theft(cut=possible, history=stored(assess(trip())[1])),
            theft(trip(), history=stored(assess(cut=possible)[1])),
        ):
            assert (found.stage, found.p2) == ("suspected", p2)


def test_an_external_fault_is_never_theft():
    outside = replace(trip(), placement=Placement(Location("N", "x", None, None, None, True)))
    assert assess(outside, network=1.0)[0].total == 0
    assert assess(outside, history=assess(trip())[1])[1] == History()
    behind = {"N": replace(FAULT.first, direction="reverse")}
    unlocated = replace(trip(fault=replace(FAULT, measurements=behind)), placement=Placement())
    assert theft(unlocated, network=1.0).total == 0


def test_a_stored_history_carries_evidence_from_record_to_record():
    history, stages = History(), []
    steps = [
        {"trips": [trip(ohm=0.5, lockout=False)]},
        {"trips": [trip(ohm=0.5, at_s=20, lockout=False, fault=ONTO_DEAD_LINE)]},
        {"trips": [], "cut": cut_at(45)},
    ]
    for step in steps:
        found, history = assess(*step["trips"], cut=step.get("cut"), history=history)
        history = History.from_json(history.to_json())
        stages.append(found.stage)
    assert stages == ["none", "suspected", "confirmed"]
    assert len(history.faults) == 1


def test_a_cut_that_arrives_before_its_trip_still_confirms_it():
    _, history = assess(cut=cut_at(45))
    history = History.from_json(history.to_json())
    assert theft(trip(), history=history).stage == "confirmed"
    assert theft(trip(at_s=2000), history=history).stage == "suspected"


def test_an_operator_closing_onto_the_fault_is_neither_a_reclose_nor_a_repeat():
    before, history = assess(trip(ohm=4))
    after, _ = assess(trip(ohm=4, at_s=900, lockout=False, fault=ONTO_DEAD_LINE), history=history)
    assert after.p1 == before.p1


def test_a_fault_scored_twice_counts_once_and_other_lines_do_not_count():
    _, history = assess(trip())
    again, history = assess(trip(at_s=0.004, lockout=False), history=history)
    assert again.p1 == SETTINGS.p1_lockout
    other = theft(trip(at_s=100, lockout=False), history=history, line=replace(LINE, name="other"))
    assert other.p1 == 0


def test_a_history_is_bounded():
    _, history = assess(*(trip(at_s=1e4 * n) for n in range(MOST_FAULTS + 5)))
    assert len(history.faults) == MOST_FAULTS


def test_a_version_2_history_opens():
    _, history = assess(trip())
    old = json.loads(history.to_json()) | {"version": 2}
    del old["faults"][0]["struck"]
    assert History.from_json(json.dumps(old)) == history


def test_a_version_1_history_opens():
    stored = {
        "version": 1,
        "cuts": [],
        "faults": [
            {
                "line": "N-S",
                "time_ns": 0,
                "ends": ["N"],
                "closed_onto": False,
                "place": {"terminal": "N", "distance_km": 45, "low_km": 44, "high_km": 46},
                "resistance": {"value_ohm": 0.3, "low_ohm": 0, "high_ohm": 1, "all_ends": False},
                "arc": {"value_v": 40, "noise_v": 300},
                "failed_recloses": 1,
                "locked_out": True,
                "secondary_arc": False,
                "network": 0.9,
            }
        ],
    }
    history = History.from_json(json.dumps(stored))
    assert theft(cut=cut_at(45), history=history).stage == "confirmed"


@pytest.mark.parametrize(
    ("text", "cause"), [("{", "not a stored"), ("[]", "not a stored"), ('{"version": 4}', "newer")]
)
def test_a_bad_history_is_named(text, cause):
    with pytest.raises(InputError, match=f"state.json: .*{cause}"):
        History.from_json(text, "state.json")


def test_settings_report_every_error_at_once():
    with pytest.raises(InputError) as raised:
        TheftSettings.from_mapping({"treshold": 1, "p2_max": 1.5, "p1_repeat": -1}, "line.toml")
    for part in ("line.toml", "did you mean 'threshold'", "p2_max would reach", "0 or more"):
        assert part in str(raised.value)
