from dataclasses import replace
from datetime import datetime

import pytest

from faultcause.models.parameter_set import bundled_parameter_set, parse_parameter_set
from faultcause.models.priors import Exposure, Priors, learn_priors
from faultcause.pipeline import InputError, analyse, format_line, read_line, read_record
from faultcause.pipeline.core.time import to_ns
from faultcause.pipeline.formats.line_file import parse_line
from support.reference import ROOT

CAUSES = (*Priors().shares["cable"],)
NIGHT, NOON = to_ns(datetime(2023, 1, 9, 23)), to_ns(datetime(2023, 8, 9, 12))
LINE = read_line(ROOT / "examples" / "line.toml")


def shares(priors=None, kv=230, cable=0.0, **more):
    return (priors or Priors()).clue(CAUSES, Exposure(kv, cable, **more)).odds


def test_each_default_table_adds_up_to_one():
    for table in Priors().shares.values():
        assert sum(table.values()) == pytest.approx(1)


def test_trees_fault_feeders_and_lightning_faults_transmission_lines():
    for kv, commonest in ((13.8, "vegetation"), (138, "lightning"), (525, "lightning")):
        found = shares(kv=kv)
        assert max(found, key=found.get) == commonest
        assert found["theft"] + found["excavation"] < 0.01


def test_a_cable_fault_needs_a_cable_whatever_the_history_holds():
    history = learn_priors([("cable", None, "A")] * 100 + [("animal", None, "A")] * 100)
    assert shares()["cable"] == shares(history, line="A")["cable"] == 0
    assert shares(history, cable=1.0)["cable"] > shares(cable=1.0)["cable"] > 0.7
    assert 0 < shares(cable=None)["cable"] < shares(kv=13.8, cable=None)["cable"]


def test_a_history_replaces_the_defaults_as_it_grows_and_by_line():
    def animal(events, line):
        history = [("animal", None, "A"), ("lightning", None, "B")] * events
        return shares(learn_priors(history), line=line)["animal"]

    assert 0 < animal(1, "A") - shares()["animal"] < 0.1
    assert animal(200, "A") > 0.9 > 0.55 > animal(200, "C") > 0.4 > 0.1 > animal(200, "B")


def test_a_few_events_move_the_hours_only_a_little():
    def odds(events, time_ns):
        priors = learn_priors([("animal", NIGHT, None), ("fire", NOON, None)] * events)
        return priors.odds(["animal", "fire", "theft"], time_ns)

    assert odds(1, NIGHT) == pytest.approx([1.8, 0.9, 1], abs=0.5)
    assert odds(200, NIGHT)[0] > 3 and odds(200, NIGHT)[1] < 0.05
    assert odds(200, NIGHT + 2 * 3600 * 10**9)[0] > 3  # midnight is no boundary


def test_the_default_hours_are_broad_and_need_a_local_clock():
    assert 1.2 < shares(time_ns=NOON)["fire"] / shares(time_ns=NIGHT)["fire"] < 2.5
    assert shares(time_ns=NOON, is_utc=True) == shares()


def test_a_line_file_has_the_last_word():
    text = format_line(replace(LINE, priors={"animal": 0.6, "fier": 0.1}))
    stated = parse_line(text).priors
    history = learn_priors([("lightning", None, None)] * 500)
    clue = history.clue(CAUSES, Exposure(230, 0.0, stated_shares=stated))
    assert clue.odds["animal"] == pytest.approx(0.6)
    assert "did you mean 'fire'" in clue.warnings[0]
    for old, new, message in (
        ("version = 2", "version = 1", "must be 2"),
        ("animal = 0.6", "animal = 60", "0.3 for 30%"),
        ("fier = 0.1", "fire = 0.5", "add up to 1.1"),
    ):
        with pytest.raises(InputError, match=message):
            parse_line(text.replace(old, new))


def test_with_no_line_file_the_voltage_is_the_records_own():
    analysis = analyse([read_record(ROOT / "examples" / "lightning" / "north.cfg")])
    assert Exposure.of(analysis).nominal_kv == pytest.approx(LINE.nominal_kv, rel=0.1)


def test_a_parameter_set_carries_its_priors():
    priors = learn_priors([("animal", NIGHT, "A"), ("ice", None, None)])
    data = replace(bundled_parameter_set(), priors=priors).to_bytes()
    read = parse_parameter_set(data, "set").priors
    assert shares(read, line="A", time_ns=NIGHT) == shares(priors, line="A", time_ns=NIGHT)
