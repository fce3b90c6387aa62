"""Alarm rates on simulated incidents, through the real scoring path.

Each incident is scored as it stands at lockout and again with its test energisation, from all
ends and from one. The weights were set on seed 501; the default seed is kept for this table.
"""

import argparse
from collections import defaultdict
from functools import partial
from statistics import fmean

from faultcause.cli._common import progress
from faultcause.datasets.events import simulate_event
from faultcause.datasets.settings import SimulationSettings
from faultcause.datasets.workers import ordered_map
from faultcause.pipeline import analyse
from faultcause.serving.scorer import judge, open_model

THEFT_SHARE = 0.01
DECIDERS = ("rules", "model", "both")


def alarms(index, settings):
    """The event's truth, and whether each way of deciding raised an alarm."""
    event = simulate_event(index, settings)
    lone = event.records[0][0]
    raised = {}
    for ends in ("all ends", "one end"):
        kept = [
            n for n, (name, _) in enumerate(event.records) if ends == "all ends" or name == lone
        ]
        before_test = [n for n in kept if n not in event.truth.test_records]
        for moment, numbers in (("at lockout", before_test), ("after the test", kept)):
            if moment == "at lockout" or numbers != before_test:
                analysis = analyse([event.records[n] for n in numbers], event.line)
                both, rules = judge(analysis, open_model(None)), judge(analysis, None)
            raised[ends, moment, "rules"] = rules.theft.alarm
            raised[ends, moment, "model"] = both.cause.label == "theft"
            raised[ends, moment, "both"] = both.theft.alarm
    return event.truth, raised


def groups(truth):
    """The rows of the table that an incident counts in."""
    if truth.cause == "theft":
        yield "all thefts"
        if truth.outcome == "lockout":
            yield "thefts that lock out"
        elif truth.locked_out:
            yield "thefts on lines that never reclose"
        if truth.tested == "cut":
            yield "thefts with a cut to find"
            if truth.outcome == "lockout":
                yield "thefts that lock out, with a cut to find"
    else:
        yield "all but theft"
        yield truth.lookalike or "natural causes"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=5600)
    parser.add_argument("--seed", type=int, default=90210)
    args = parser.parse_args()
    settings = SimulationSettings(
        args.seed, all_ends=True, line_file=True, whole_sequence=True, test_after_lockout=True
    )
    results = defaultdict(list)
    with progress("Scoring incidents") as advance:
        scored = ordered_map(partial(alarms, settings=settings), range(args.events), batch=8)
        for done, (truth, raised) in enumerate(scored, 1):
            for group in groups(truth):
                results[group].append(raised)
            advance(done, args.events)
    for ends in ("all ends", "one end"):
        print_table(results, ends)


def print_table(results, ends):
    columns = [(ends, moment, by) for moment in ("at lockout", "after the test") for by in DECIDERS]
    rates = {
        group: [fmean(raised[column] for raised in rows) for column in columns]
        for group, rows in sorted(results.items())
    }
    print(f"\n| From {ends} | Incidents |", *(f"{by} {moment} |" for _, moment, by in columns))
    print("|---" * (len(columns) + 2) + "|")
    for group, row in rates.items():
        print(f"| {group} | {len(results[group])} |", *(f"{rate:.1%} |" for rate in row))
    for others in ("natural causes", "all but theft"):
        true = [THEFT_SHARE * rate for rate in rates["all thefts"]]
        false = [(1 - THEFT_SHARE) * rate for rate in rates[others]]
        shares = (f"{t / max(t + f, 1e-12):.0%} |" for t, f in zip(true, false, strict=True))
        print(f"| true alarms at 1 theft in 100, among {others} | |", *shares)


if __name__ == "__main__":
    main()
