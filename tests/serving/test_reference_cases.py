"""The whole scoring path on records that were made elsewhere: by ngspice, and by real faults."""

import pytest

from faultcause.serving import score
from support.reference import cases, truth

# The largest error of a single case, in per cent of the line.
MOST_ERROR_PERCENT = {
    "line": 0.15,
    "table": 0.15,
    "tee": 0.15,
    "story": 0.15,
    "dialect": 0.15,
    "hvdc": 0.1,
    "star": 0.25,
    "wave": 1.25,
    "field": 4.0,
}


def verdict_of(case, most_records=None):
    records = [word.rpartition("=") for word in truth(case)["records"][:most_records]]
    pairs = [(terminal or None, case / file) for terminal, _, file in records]
    return score(pairs, case / "line.toml").to_dict()


@cases(*MOST_ERROR_PERCENT)
def test_location_resistance_and_alarm(case):
    known, verdict = truth(case), verdict_of(case)
    assert verdict["theft"]["alarm"] == known.get("alarm", False)
    if "fault_type" in known:
        assert verdict["fault_type"] == known["fault_type"]
    if "resistance_ohm" in known and known["fault_type"] != "DC":
        assert verdict["resistance_ohm"] == pytest.approx(known["resistance_ohm"], abs=0.25)
    if "distance_km" in known:
        at = verdict["location"]
        assert at["from"] == known["terminal"]
        if known.get("interval_only"):
            assert at["low_km"] <= known["distance_km"] <= at["high_km"]
        else:
            within_km = MOST_ERROR_PERCENT[case.name.split("-")[0]] / 100 * known["length_km"]
            assert at["distance_km"] == pytest.approx(known["distance_km"], abs=within_km)


@cases("line", "table")
def test_the_interval_from_one_end_holds_the_truth(case):
    at = verdict_of(case, most_records=1)["location"]
    assert at["low_km"] <= truth(case)["distance_km"] <= at["high_km"]
