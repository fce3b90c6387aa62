"""How well DC faults and cut conductors are found on simulated events.

Errors are in per cent of the line's length.
"""

import argparse
from collections import Counter
from functools import partial

import numpy as np

from faultcause.datasets.events import simulate_event
from faultcause.datasets.settings import SimulationSettings
from faultcause.datasets.workers import ordered_map
from faultcause.pipeline.analysis import analyse

# Half of the events are thefts; these others most often lock out, and so are tested.
OTHER_CAUSES = ("cable", "vegetation", "excavation", "insulator")
NEAR_PERCENT, NEAR_SPREADS = 3.0, 3.0  # a cut within either of the truth is in the right place


def dc_errors(seed, index):
    """The error and whether the interval held, from all ends and from the first."""
    settings = SimulationSettings(seed=seed, dc=True, line_file=True, all_ends=True)
    event = simulate_event(index, settings)
    truth, rows = event.truth, []
    for records in (event.records, [pair for pair in event.records if pair[0] == truth.terminal]):
        found = analyse(records, event.line).placement.location
        if found is None or found.external or found.terminal != truth.terminal:
            rows.append((np.inf, False))
        else:
            error = abs(found.distance_km - truth.distance_km) / event.line.length_km * 100
            rows.append((error, found.low_km <= truth.distance_km <= found.high_km))
    return rows


def cut_outcome(seed, index):
    """How the line stood, what its test energisation was taken for, and the error of a cut."""
    cause = "theft" if index % 2 else OTHER_CAUSES[index // 2 % len(OTHER_CAUSES)]
    settings = SimulationSettings(
        seed=seed, cause=cause, lines=2000, line_file=True, test_after_lockout=True
    )
    event = simulate_event(index, settings)
    truth = event.truth
    if not truth.test_records:
        return None
    test = analyse([event.records[truth.test_records[-1]]], event.line).cut_test
    cut = test and test.disconnect
    if not cut or truth.tested != "cut":
        return truth.tested, "a false cut" if cut else "no cut", None
    error_km = abs(cut.distance_km - truth.cut_km)
    error = error_km / event.line.length_km * 100
    is_near = error <= NEAR_PERCENT or error_km <= NEAR_SPREADS * cut.spread_km
    if cut.terminal != truth.terminal or not is_near:
        return "cut", "elsewhere", None
    return "cut", "found" if cut.phases == truth.cut_phases else "found, other phases", error


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dc-events", type=int, default=200)
    parser.add_argument("--ac-events", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=900)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()

    def run(function, count):
        work = partial(function, options.seed)
        return list(ordered_map(work, range(count), workers=options.workers))

    rows = np.array(run(dc_errors, options.dc_events), float)
    for ends, (errors, held) in zip(("all ends", "one end"), rows.transpose(1, 2, 0), strict=True):
        median, high = np.percentile(errors, [50, 95], method="higher")
        print(
            f"DC, {ends}: median {median:.3f}%, 95th percentile {high:.2f}%, "
            f"{np.sum(errors > 1)} of {len(errors)} over 1% or unplaced, {held.mean():.0%} held"
        )
    outcomes = [outcome for outcome in run(cut_outcome, options.ac_events) if outcome]
    for (tested, taken), count in sorted(Counter(outcome[:2] for outcome in outcomes).items()):
        print(f"{tested}: {taken}: {count}")
    median, high = np.percentile([row[2] for row in outcomes if row[2] is not None], [50, 95])
    print(f"cuts found: median {median:.2f}%, 95th percentile {high:.2f}%")


if __name__ == "__main__":
    main()
