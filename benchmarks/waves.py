"""How well DC faults are located on simulated events.

Errors are in per cent of the line's length.
"""

import argparse
from functools import partial

import numpy as np

from faultcause.datasets.events import simulate_event
from faultcause.datasets.settings import SimulationSettings
from faultcause.datasets.workers import ordered_map
from faultcause.pipeline.analysis import analyse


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dc-events", type=int, default=200)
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


if __name__ == "__main__":
    main()
