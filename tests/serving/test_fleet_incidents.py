"""However its files arrive at real relays and their hub, an incident ends as `score` has it."""

import random
from dataclasses import replace

from faultcause.pipeline import read_line, read_record
from support.pieces import simulated
from support.reference import REFERENCE, needs_reference, truth
from support.relay import DAY_NS
from support.substations import running_fleet, write_case


def results(folder, cases):
    with running_fleet(folder) as fleet:
        fleet.feed(cases)
        found = list(fleet.compare(cases))
    assert {case.name: problems for case, _, problems in found if problems} == {}
    return [verdict for _, verdict, _ in found]


def test_simulated_incidents(tmp_path):
    cases, rng = [], random.Random(0)
    for index, cause in enumerate(("theft", "lightning", "vegetation"), 1):
        event = simulated(index, cause=cause)
        line = replace(event.line, name=f"L{index}")
        cases.append(write_case(tmp_path, cause + str(index), line, event.records, rng))
    alarms = [verdict["theft"]["alarm"] for verdict in results(tmp_path, cases)]
    assert alarms == [True, False, False]


@needs_reference
def test_the_reference_sequences_in_their_order_and_against_it(tmp_path):
    cases, truths = [], []
    for folder in sorted(REFERENCE.glob("cases/*/sequence-*")):
        records = [read_record(folder / name) for name in truth(folder)["records"]]
        for step in (1, -1):
            line = replace(read_line(folder / "line.toml"), name=f"L{len(cases)}")
            # On another day, since a relay skips a record that it has had.
            pairs = [(r.station, replace(r, start_ns=r.start_ns + step * DAY_NS)) for r in records]
            case = write_case(tmp_path, line.name, line, pairs, random.Random(0), most_pieces=1)
            cases.append(replace(case, files=sorted(case.files)[::step]))
            truths.append(truth(folder))
    assert cases
    for verdict, true in zip(results(tmp_path, cases), truths, strict=True):
        assert verdict["reclose"]["outcome"] == true["outcome"]
        assert verdict["theft"]["alarm"] == true["alarm"]
