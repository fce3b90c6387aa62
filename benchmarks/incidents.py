"""Simulated incidents, cut into files and fed in shuffled order through two relays and a hub.

Each must end at the verdict that `score` gives for all its files, with one alarm if that is a
theft's and none otherwise. The relays are killed in the middle of each batch of incidents.
Exits with 1 if any does not.
"""

import argparse
import random
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.pieces import simulated
from support.substations import running_fleet, write_case

LINES = 50  # so that each line has several incidents
AT_ONCE = 50  # incidents whose files are interleaved
AGREE = "that end as `score` does"


def write_cases(folder, count, seed):
    cases, lines, rng = [], {}, random.Random(seed)
    for index in range(count):
        event = simulated(index, seed, lines=LINES)
        line = lines.setdefault(event.truth.line_id, replace(event.line, name=f"L{len(lines)}"))
        cases.append(write_case(folder, str(index), line, event.records, rng))
    return cases


def tally(results):
    counts = Counter()
    for case, verdict, problems in results:
        counts["files"] += len(case.files)
        counts["incidents"] += 1
        counts[AGREE] += not problems
        counts["with an alarm"] += verdict["theft"]["alarm"]
        counts["that `score` splits"] += any("Left out" in text for text in verdict["warnings"])
        if problems:
            print(f"Incident {case.name}: {'; '.join(problems)}")
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--incidents", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1400)
    args = parser.parse_args()
    counts = Counter()
    with tempfile.TemporaryDirectory() as name:
        cases = write_cases(Path(name), args.incidents, args.seed)
        with running_fleet(Path(name)) as fleet:
            for first in range(0, len(cases), AT_ONCE):
                batch = cases[first : first + AT_ONCE]
                fleet.feed(batch, kill_after=1)
                counts.update(tally(fleet.compare(batch)))
                print(", ".join(f"{n:,} {label}" for label, n in counts.items()), flush=True)
            events = [event for relay in fleet.relays.values() for event in relay.events()]
    print(sum(event["alarm_stage"] == "withdrawn" for event in events), "withdrawals by relays")
    return int(counts[AGREE] < len(cases))


if __name__ == "__main__":
    sys.exit(main())
