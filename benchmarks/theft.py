"""Alarm rates on simulated incidents, through the real scoring path.

Each incident is scored from all ends, and by a lone relay that gets its records one by one. Both
are judged at lockout, and again after the test energisation. An alarm counts once it was raised,
even if a later record withdraws it. The rules were set on seed 501; the default is kept for this.
"""

import argparse
from collections import defaultdict
from functools import partial
from statistics import fmean

from faultcause.cli._common import progress
from faultcause.datasets.events import KIND_CYCLE, simulate_event
from faultcause.datasets.scenarios.disturbances import DISTURBANCES
from faultcause.datasets.settings import SimulationSettings
from faultcause.datasets.workers import ordered_map
from faultcause.models import History, Priors
from faultcause.models.priors import VOLTAGE_CLASSES, Exposure
from faultcause.pipeline import InputError, analyse
from faultcause.serving.scorer import judge, open_model

ENDS, MOMENTS = ("all ends", "lone relay"), ("at lockout", "after the test")
COLUMNS = [(ends, moment) for ends in ENDS for moment in MOMENTS]
THEFT_SHARES = (0.002, 0.01, 0.05)  # of a line's faults: the default prior, and lines that are hit
CABLE_SHARE = 0.05  # of all faults
NOT_ON_THE_LINE = [index for index, kind in enumerate(KIND_CYCLE) if kind in DISTURBANCES]


def simulated(index, seed):
    """Of every ten events two are thefts, two have no fault on the line, and six have any cause."""
    tens, unit = divmod(index, 10)
    common = {"all_ends": True, "line_file": True, "whole_sequence": True}
    common["long_lines"] = tens % 8 == 7  # with reactors, series capacitors or a parallel circuit
    settings = partial(SimulationSettings, seed, test_after_lockout=True, **common)
    if unit < 6:
        return simulate_event(6 * tens + unit, settings())
    number = 2 * tens + unit % 2
    if unit < 8:
        return simulate_event(10**6 + number, settings(cause="theft"))
    rounds, place = divmod(number, len(NOT_ON_THE_LINE))
    index = rounds * len(KIND_CYCLE) + NOT_ON_THE_LINE[place]
    return simulate_event(index, settings(disturbances=True))


def analyses(event):
    """For each of `ENDS`, the steps that it takes: whether the test is in, and the analysis."""
    every = list(range(len(event.records)))
    before_test = [n for n in every if n not in event.truth.test_records]
    own = [n for n in every if event.records[n][0] == event.records[0][0]]
    steps = {
        "all ends": [before_test, every] if before_test != every else [every],
        "lone relay": [own[:count] for count in range(1, len(own) + 1)],
    }
    found = {ends: [] for ends in ENDS}
    for ends in ENDS:
        for numbers in steps[ends]:
            try:
                analysis = analyse([event.records[n] for n in numbers], event.line)
            except InputError:  # a record that is refused raises no alarm
                continue
            found[ends].append((not set(numbers) <= set(before_test), analysis))
    return found


def alarms(steps, parameters):
    """For each of `COLUMNS`, whether an alarm had been raised."""
    raised = dict.fromkeys(COLUMNS, False)
    for ends in ENDS:
        history = History()
        for has_test, analysis in steps[ends]:
            verdict = judge(analysis, parameters, history)
            history = verdict.history
            for moment in MOMENTS[has_test:]:
                raised[ends, moment] |= verdict.theft.alarm
    return raised


def scored(index, seed, model):
    event = simulated(index, seed)
    steps = analyses(event)
    trips = (located.trip for _, analysis in steps["lone relay"] for located in analysis.trips)
    seen = any(trip.outcome == "lockout" for trip in trips)
    return event.truth, groups(event.truth, seen), alarms(steps, open_model(model))


def groups(truth, lone_relay_saw_lockout):
    """The rows of the table that an incident counts in."""
    voltage = Exposure(truth.line.nominal_kv).voltage_class
    if truth.kind != "line fault":
        return ["no fault on the line"]
    if truth.cause == "theft":
        rows = ["all thefts"] + ["thefts with a cut to find"] * (truth.tested == "cut")
        if truth.outcome == "lockout":
            rows += ["thefts that lock out, as the lone relay saw"] * lone_relay_saw_lockout
            return [*rows, "thefts that lock out", f"thefts that lock out, {voltage}"]
        return rows + ["thefts on lines that never reclose"] * truth.locked_out
    if truth.cause == "excavation" or truth.lookalike:
        return [f"look-alike: {truth.lookalike or truth.cause}"]
    return ["natural causes", f"natural causes, {voltage}"]


def print_table(results):
    """`results` has each incident's truth, its `groups` and its `alarms`."""
    rows, by_cause = defaultdict(list), defaultdict(list)
    for truth, names, raised in results:
        by_cause[truth.cause].append(raised)
        for group in names:
            rows[group].append(raised)
    print("| Alarms | Incidents |", *(f"{ends}, {moment} |" for ends, moment in COLUMNS))
    print("|---" * (len(COLUMNS) + 2) + "|")
    for group, found in sorted(rows.items()):
        counts = (sum(raised[column] for raised in found) for column in COLUMNS)
        print(f"| {group} | {len(found)} |", *(f"{n / len(found):.1%} ({n}) |" for n in counts))
    for share in THEFT_SHARES:
        true = (f"{true_share(by_cause, column, share):.0%} |" for column in COLUMNS)
        print(f"| true alarms, if {share:.1%} of faults are thefts | |", *true)


def true_share(by_cause, column, theft_share):
    """The share of alarms that are thefts, with the other causes as common as the priors say."""
    causes = [cause for cause in Priors().shares["cable"] if cause in by_cause and cause != "theft"]
    exposures = [Exposure(min(kv - 1, 500), CABLE_SHARE) for kv in VOLTAGE_CLASSES.values()]
    priors = [Priors().clue(causes, exposure).odds for exposure in exposures]
    rates = {cause: fmean(raised[column] for raised in found) for cause, found in by_cause.items()}
    false = fmean(sum(prior[cause] * rates[cause] for cause in causes) for prior in priors)
    true = theft_share * rates["theft"]
    return true / max(true + (1 - theft_share) * false, 1e-12)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=27182)
    parser.add_argument("--rules-alone", action="store_true")
    args = parser.parse_args()
    task = partial(scored, seed=args.seed, model=False if args.rules_alone else None)
    results = []
    with progress("Scoring incidents") as advance:
        for result in ordered_map(task, range(args.events), batch=8):
            results.append(result)
            advance(len(results), args.events)
    print_table(results)


if __name__ == "__main__":
    main()
