"""`score` on sets of records: their order and their cuts do not count, and strangers stay out."""

import random
from dataclasses import replace

import pytest

from faultcause.pipeline import read_record
from faultcause.pipeline.incidents import splice_records
from faultcause.serving import score
from support import stages
from support.pieces import about, cut, findings, piece, simulated
from support.reference import cases, truth
from support.relay import DAY_NS, EXAMPLES, FAR_END, LINE, NEAR_END, THEFT_TEST, THEFT_TRIP


def left_out(verdict):
    return [warning for warning in verdict.warnings if warning.startswith("Left out")]


def moved(path, start_ns):
    return replace(read_record(path), start_ns=start_ns)


@pytest.mark.parametrize("index", range(8))
def test_the_verdict_depends_on_neither_the_order_nor_the_cuts(index):
    event, rng = simulated(index), random.Random(index)
    whole = score(event.records, event.line)
    assert not left_out(whole)
    pieces = [(end, part) for end, record in event.records for part in cut(record, rng)]
    assert len(pieces) > len(event.records)
    for records in (event.records[::-1], rng.sample(pieces, len(pieces))):
        assert findings(score(records, event.line).to_dict()) == about(findings(whole.to_dict()))


def test_inception_counts_from_the_first_file_given_even_if_it_is_a_later_piece():
    record = read_record(NEAR_END)
    early, late = piece(record, 0, 300), piece(record, 300, None)
    inception_s = score(record, LINE).analysis.inception_s
    assert score([early, late], LINE).analysis.inception_s == pytest.approx(inception_s)
    later_s = score([late, early], LINE).analysis.inception_s
    assert later_s == pytest.approx(inception_s - record.time_s[300], abs=1e-6)


def test_records_are_not_spliced_over_a_gap_or_where_their_samples_differ():
    record = read_record(NEAR_END)
    early, late = piece(record, 0, 300), piece(record, 200, None)
    other = stages.changed(late, **{late.analog[0].name: lambda values: 1.2 * values})
    counts = [
        len(splice_records([(None, early), (None, second)]))
        for second in (late, early, other, piece(record, 301, None), replace(late, device="other"))
    ]
    assert counts == [1, 1, 2, 2, 2]


@pytest.mark.parametrize("step", [1, -1])
def test_of_two_incidents_the_earlier_is_scored_and_the_other_is_named(step):
    theft = moved(THEFT_TRIP, read_record(NEAR_END).start_ns + 43 * DAY_NS)
    verdict = score([NEAR_END, theft, FAR_END][::step], LINE)
    assert findings(verdict.to_dict()) == findings(score([NEAR_END, FAR_END], LINE).to_dict())
    (warning,) = left_out(verdict)
    assert str(THEFT_TRIP) in warning
    assert str(NEAR_END) not in warning


def test_two_faults_minutes_apart_at_other_places_are_two_incidents():
    tree = moved(EXAMPLES / "vegetation/north.cfg", read_record(NEAR_END).start_ns + 200 * 10**9)
    verdict = score([tree, NEAR_END], LINE)
    assert (verdict.analysis.fault_type, len(verdict.analysis.trips)) == ("CG", 1)
    assert len(left_out(verdict)) == 1


def test_a_test_energisation_days_after_a_lockout_confirms_the_theft():
    test = moved(THEFT_TEST, read_record(THEFT_TRIP).start_ns + 3 * DAY_NS)
    verdict = score([test, THEFT_TRIP], LINE)
    assert (verdict.theft.stage, left_out(verdict)) == ("confirmed", [])


def test_undated_records_give_one_verdict_in_any_order():
    records = [moved(path, None) for path in (THEFT_TRIP, THEFT_TEST, EXAMPLES / "theft/south.cfg")]
    forward, backward = (score(records[::step], LINE) for step in (1, -1))
    assert findings(forward.to_dict()) == findings(backward.to_dict())
    assert (forward.theft.stage, left_out(forward)) == ("confirmed", [])


@pytest.mark.parametrize("clock_s", [0.0, -3.0, 3604.0])
@pytest.mark.parametrize("poorer", [{"voltages": False}, {"rate_hz": 600}], ids=str)
def test_main_and_backup_relays_are_one_end_and_the_better_record_counts(clock_s, poorer):
    story = [*stages.tripped("AG"), stages.Stage(0.7)]
    main = stages.record(story, duration_s=1.0)
    backup = stages.record(story, duration_s=1.0, clock_s=clock_s, **poorer)
    alone = score(main, stages.LINE).to_dict()
    both = score([replace(backup, device="backup"), main], stages.LINE)
    assert (len(both.analysis.trips), left_out(both)) == (1, [])
    for key in ("time", "fault_type", "location", "resistance_ohm", "reclose"):
        assert both.to_dict()[key] == about(alone[key])


@cases("sequence", "story", "field", "slip-secondary")
def test_the_records_of_a_reference_case_are_one_incident(case):
    words = [word.rpartition("=") for word in truth(case)["records"]]
    records = [(end or None, case / name) for end, _, name in words]
    assert not left_out(score(records, case / "line.toml", model=False))
