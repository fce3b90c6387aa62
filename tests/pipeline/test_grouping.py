import random
from dataclasses import replace

import pytest

from faultcause.pipeline import analyse
from faultcause.pipeline.incidents import RecordSummary, group_records, summarise_record
from support.stages import LINE, START_NS, Stage, record, tripped

MINUTE, HOUR, DAY = 60, 3600, 86_400


def seen(key, at_s, shows="no fault", **fields):
    """A record of the terminal that its key starts with."""
    start_ns = None if at_s is None else START_NS + round(at_s * 1e9)
    blank = RecordSummary(key, "N-S", key[0], start_ns, duration_s=0.3, shows=shows)
    return replace(blank, **fields)


def fault(key, at_s, km=20.0, shows="fault", **fields):
    usual = {"phases": "A", "origin": "N", "error_km": 1.5, "left_open": True}
    return seen(key, at_s, shows, distance_km=km, **{**usual, **fields})


def closed_onto(key, at_s, **fields):
    return fault(key, at_s, shows="switch-on-to-fault", **fields)


STORIES = {
    "a trip in three files": (
        [fault("N1", 0), seen("N2", 0.4), closed_onto("N3", 15, km=35)],
        "N1 N2 N3",
    ),
    "clocks seconds apart": ([fault("N1", 0), fault("S1", 7, phases="B")], "N1 S1"),
    "another time zone": (
        [fault("N1", 0), fault("S1", 5.5 * HOUR + 2), seen("S2", 5.5 * HOUR + 3)],
        "N1 S1 S2",
    ),
    "no time zone explains it": ([fault("N1", 0), fault("S1", 3 * HOUR + 400)], "N1 | S1"),
    "whole hours apart by chance": ([fault("N1", 0), fault("S1", 2 * HOUR, km=70)], "N1 | S1"),
    "declared zones": (
        [fault("N1", 0, utc_offset_s=0), seen("S1", HOUR + 1, utc_offset_s=HOUR)],
        "N1 S1",
    ),
    "main and backup": ([fault("N1", 0), fault("N2", HOUR + 4, device="backup")], "N1 N2"),
    "a thief's tries": (
        [fault("N1", 0), fault("N2", 50 * MINUTE, km=21, phases="C"), fault("N3", 100 * MINUTE)],
        "N1 N2 N3",
    ),
    "a try too brief to locate": (
        [fault("N1", 0, origin=None), fault("N2", 150, phases="B")],
        "N1 N2",
    ),
    "a sharper location of the reclose": (
        [fault("N1", 0), fault("N2", 400, km=17), closed_onto("N3", 405, km=15, error_km=0.1)],
        "N1 N2 N3",
    ),
    "tries on clocks an hour apart": (
        [fault("N1", 0), fault("S1", HOUR), fault("N2", 257), fault("S2", HOUR + 257)],
        "N1 N2 S1 S2",
    ),
    "two faults minutes apart": (
        [fault("N1", 0), fault("S1", 1), fault("N2", 200, km=60), fault("S2", 201, km=61)],
        "N1 S1 | N2 S2",
    ),
    "two faults seconds apart": (
        [fault("N1", 0), fault("S1", 1), fault("N2", 20, km=60), fault("S2", 21, km=61)],
        "N1 S1 | N2 S2",
    ),
    "a test days after a lockout": ([fault("N1", 0), seen("S1", 3 * DAY, "energisation")], "N1 S1"),
    "days after a reclose that held": (
        [fault("N1", 0), seen("N2", 1), seen("N3", 3 * DAY, "energisation")],
        "N1 N2 | N3",
    ),
    "the next record of an open line": (
        [fault("N1", 0), seen("N2", HOUR), seen("N3", 2 * HOUR)],
        "N1 N2 | N3",
    ),
    "a fault that returns as a test energises the line": (
        [fault("N1", 0), fault("N2", 2 * HOUR, in_service=False), fault("N3", 4 * HOUR)],
        "N1 N2 | N3",
    ),
    "a test belongs to the last fault": (
        [fault("N1", 0), fault("N2", 2 * HOUR, km=60), closed_onto("N3", 3 * HOUR)],
        "N1 | N2 N3",
    ),
    "a test on the clock that is behind": (
        [fault("N1", 0), fault("S1", -3 * HOUR), seen("S2", -2.7 * HOUR, "energisation")],
        "S1 S2 N1",
    ),
    "a fault elsewhere in between": (
        [
            fault("N1", 0),
            fault("N2", 10 * MINUTE, origin=None, external=True),
            seen("N3", HOUR, "energisation"),
        ],
        "N1 N3 | N2",
    ),
    "weeks apart": ([fault("N1", 0, batch=""), closed_onto("N2", 43 * DAY, batch="")], "N1 | N2"),
    "a recorder that chatters": (
        [fault("N1", 0), *(seen(f"N{n}", 100 * (n - 1)) for n in range(2, 6))],
        "N1 N2 | N3 N4 | N5",
    ),
    "two lines": ([fault("N1", 0), fault("N2", 0.01, line="N-W")], "N1 | N2"),
    "undated": ([fault("N1", None), fault("S1", None), fault("S2", 0)], "S2 | N1 | S1"),
    "undated, given together": (
        [fault("N1", None, batch=""), fault("N2", None, km=70, batch=""), fault("S1", 0, batch="")],
        "S1 N1 | N2",
    ),
    "a clock that was never set, given together": (
        [fault("N1", 0, batch=""), fault("S1", -9000 * DAY + 77, batch="")],
        "S1 N1",
    ),
    "other faults from other ends, given together": (
        [fault("N1", 0, batch=""), fault("S1", 43 * DAY, km=75, batch="")],
        "N1 | S1",
    ),
}


@pytest.mark.parametrize(("summaries", "expected"), STORIES.values(), ids=STORIES)
def test_records_are_grouped_alike_in_any_order(summaries, expected):
    rng = random.Random(0)
    for _ in range(8):
        incidents = group_records(rng.sample(summaries, len(summaries)))
        assert " | ".join(" ".join(each.key for each in one) for one in incidents) == expected


def test_a_summary_says_what_its_record_shows_and_can_be_stored():
    def summary(stages):
        south = record(stages, "S")
        return summarise_record("key", "N-S", "S", south, analyse([south], LINE))

    trip, quiet = summary(tripped("CAG", ohm=0.5)), summary([Stage(0)])
    assert (trip.shows, trip.phases, trip.origin, trip.left_open) == ("fault", "AC", "N", True)
    assert (trip.distance_km, trip.inception_s) == pytest.approx((40, 0.1), rel=0.05)
    assert (quiet.shows, quiet.origin, quiet.left_open) == ("no fault", None, False)
    assert RecordSummary.from_json(trip.to_json()) == trip
