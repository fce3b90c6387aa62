"""How well cut conductors are found on simulated incidents, and whether slips make false ones.

Each incident is scored whole, and again from its test energisation alone. Those that are no theft
are also scored with each slip in the line file. Errors are in per cent of the line's length.
"""

import argparse
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from faultcause.datasets.events import simulate_event
from faultcause.datasets.settings import SimulationSettings
from faultcause.datasets.workers import ordered_map
from faultcause.pipeline.analysis import analyse
from faultcause.pipeline.core import KM_PER_MILE, Mode
from faultcause.serving.scorer import judge, open_model

# Half of the events are thefts; these others most often lock out, and so are tested.
OTHER_CAUSES = ("cable", "vegetation", "excavation", "insulator")
NEAR_PERCENT, NEAR_SPREADS = 3.0, 3.0  # a cut within either of the truth is in the right place
# Factors on the length and on the ohms per km.
SLIPS = {"right file": (1, 1), "secondary ohms": (1, 0.12), "km as miles": (KM_PER_MILE, 1)}


def slipped(line, length, ohms):
    """Wrong ohms come with no capacitance, which is then assumed from them."""

    def mode(true):
        return Mode(ohms * true.r_ohm_per_km, ohms * true.l_mh_per_km, true.c_nf_per_km / ohms)

    segments = tuple(
        replace(
            one,
            length_km=length * one.length_km,
            positive=mode(one.positive),
            zero=mode(one.zero),
            capacitance_assumed=one.capacitance_assumed or ohms != 1,
        )
        for one in line.segments
    )
    return replace(line, segments=segments)


def outcome(test, truth):
    """What a test was taken for, and the error of a cut that it found."""
    cut = test and test.disconnect
    if not cut or truth.tested != "cut":
        return "a false cut" if cut else "no cut", None
    error_km = abs(cut.distance_km - truth.cut_km)
    error = error_km / truth.line.length_km * 100
    is_near = error <= NEAR_PERCENT or error_km <= NEAR_SPREADS * cut.spread_km
    if cut.terminal != truth.terminal or not is_near:
        return "elsewhere", None
    return "found" if cut.phases == truth.cut_phases else "found, other phases", error


def scored(seed, long_lines, index):
    """The rows that one incident counts in, and the error of its cut."""
    others = [cause for cause in OTHER_CAUSES if not (long_lines and cause == "cable")]
    cause = "theft" if index % 2 else others[index // 2 % len(others)]
    settings = SimulationSettings(
        seed, 2000, cause, line_file=True, test_after_lockout=True, long_lines=long_lines
    )
    event = simulate_event(index, settings)
    truth = event.truth
    if not truth.test_records:
        return [], None
    taken, error = outcome(analyse(event.records, event.line).cut_test, truth)
    alone, _ = outcome(analyse([event.records[truth.test_records[-1]]], event.line).cut_test, truth)
    rows = [f"incident: {truth.tested}: {taken}", f"test alone: {truth.tested}: {alone}"]
    if cause != "theft" and truth.tested != "cut":
        for name, factors in SLIPS.items():
            verdict = judge(analyse(event.records, slipped(event.line, *factors)), open_model(None))
            rows.append(f"{name}: {truth.tested}: {outcome(verdict.analysis.cut_test, truth)[0]}")
            rows.append(f"{name}: theft {verdict.theft.stage}")
    return rows, error


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=400)
    parser.add_argument("--seed", type=int, default=900)
    parser.add_argument("--long-lines", action="store_true")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    work = partial(scored, options.seed, options.long_lines)
    results = list(ordered_map(work, range(options.events), workers=options.workers))
    for row, count in sorted(Counter(row for rows, _ in results for row in rows).items()):
        print(f"{row}: {count}")
    median, high = np.percentile([error for _, error in results if error is not None], [50, 95])
    print(f"cuts found: median {median:.2f}%, 95th percentile {high:.2f}%")


if __name__ == "__main__":
    main()
