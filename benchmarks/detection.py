"""How well faults are told from other disturbances, on simulated events of every kind.

The events have no fault (55%), a fault outside the line (10%) or one on it (35%). Their records run
past every reclose. Each is scored with its line file, if it has one, and with all its records as
one incident, though `score` would take faults at two places as two. Half have plain recorders, and
half have several bays and computed channels.

False fault: an event with no fault gets a fault type or a cut. A refusal is listed apart.
Reclose outcome: that of the last trip is the true one, and "none" where the line did not trip. A
failed reclose that no recorder could see (the recording ends never closed, and have no line-side
VTs) may be "lockout" or "none". The target is taken over faults on the line, and again over all.
"""

import argparse
import sys
from collections import Counter
from functools import partial

import numpy as np

from faultcause.datasets import SimulationSettings, ordered_map, simulate_event
from faultcause.datasets.scenarios.disturbances import KIND_CYCLE
from faultcause.models import bundled_parameter_set
from faultcause.pipeline import InputError, analyse
from faultcause.serving.scorer import judge

NO_FALSE_FAULT = "No fault: not called a fault or cut"
LINE_OUTCOME, ANY_OUTCOME = "Line fault: reclose outcome", "All: reclose outcome"
TARGETS = {NO_FALSE_FAULT: 0.995, LINE_OUTCOME: 0.995, ANY_OUTCOME: 0.995}
INCEPTION_S = 0.003
CHANNEL_ERROR = 0.05  # RMS; repair and resampling change the right channels by less


def benchmark_event(index, seed):
    """Whole cycles of the kinds take plain recorders and several bays in turn."""
    bays = index // len(KIND_CYCLE) % 2 == 1
    settings = SimulationSettings(seed, whole_sequence=True, disturbances=True, bays=bays)
    return simulate_event(index, settings)


def checks(event):
    """For each finding that the event has a truth for: whether it is right, and what was said."""
    truth = event.truth
    try:
        verdict = judge(analyse(event.records, event.line), bundled_parameter_set())
    except InputError as error:
        # With no answer there is no false fault, but a reclose goes unreported.
        missed = (LINE_OUTCOME, ANY_OUTCOME) if truth.trips else ()
        return dict.fromkeys(("All: scored", *missed), (False, str(error)))
    said, trips = verdict.to_dict(), verdict.analysis.incident.trips
    fault_type, external = said["fault_type"], bool((said["location"] or {}).get("external"))
    outcome = trips[-1].outcome if trips else "none"
    allowed = (truth.outcome,) if truth.reclose_visible else (truth.outcome, "none")
    found = {
        "All: scored": (True, ""),
        ANY_OUTCOME: (outcome in allowed, f"{outcome} for {truth.outcome}"),
    }
    if truth.kind != "line fault":
        found["No line fault: no theft alarm"] = (not verdict.theft.alarm, "alarm")
    if truth.fault_type == "none":
        named = said.get("disturbance")
        quiet = fault_type == "none" and not said["disconnect"]
        found[NO_FALSE_FAULT] = (quiet, "a cut" if said["disconnect"] else fault_type)
        found["No fault: disturbance named"] = (named == truth.disturbance, named)
    elif truth.external:
        if event.line:  # only a location can say so
            right = external or fault_type == "none"
            found["External fault: external, or no fault"] = (right, f"{fault_type} on the line")
        if fault_type != "none":
            found["External fault: type"] = _type_check(fault_type, truth)
    else:
        found[LINE_OUTCOME] = found[ANY_OUTCOME]
        found["Line fault: found"] = (fault_type != "none", "none")
        found["Line fault: type, or what it spread to"] = _type_check(fault_type, truth)
        if event.line:
            found["Line fault: not external"] = (not external, "external")
        found |= _timeline_checks(event, verdict.analysis)
        if truth.channels:
            found |= _channel_checks(event, verdict.analysis.incident.waveforms)
    return found


def _type_check(fault_type, truth):
    return fault_type in (
        truth.fault_type,
        truth.evolved_type,
    ), f"{fault_type} for {truth.fault_type}"


def _timeline_checks(event, analysis):
    truth, incident, found = event.truth, analysis.incident, {}
    if truth.test_records:
        count = len(incident.energisations)
        found["Line fault: test energisation"] = (count == len(truth.test_records), count)
    if incident.trips and (arc := incident.trips[-1].secondary_arc):
        right = arc.present == truth.secondary_arc
        found["Line fault: secondary arc, where seen"] = (right, arc.present)
    # The truth is the inception of a self-clearing fault, where one precedes the fault that trips.
    after_burst = any("cleared itself" in warning for warning in incident.warnings)
    if analysis.inception_s is not None and not (truth.gradual or after_burst):
        error_s = analysis.inception_s - truth.inception_s
        right = abs(error_s) <= INCEPTION_S
        found["Line fault: inception within 3 ms, if sharp"] = (right, f"{error_s:+.4f} s")
    return found


def _channel_checks(event, waveforms):
    """Whether the waveforms taken from the first record are the line's, whatever their sign."""
    (terminal, record), names = event.records[0], event.truth.channels[0]
    values = {channel.name: channel.values for channel in record.analog}
    taken = [w for w in waveforms if w.record_index == 0 and w.terminal == terminal]

    def matches(rows, sets):
        if rows is None:
            return False
        true = sum(np.array([values[name] for name in phases]) for phases in sets)
        time_s = taken[0].offset_s + taken[0].time_s
        true = np.array([np.interp(time_s, record.time_s, row) for row in true])
        error = min(np.linalg.norm(rows - sign * true) for sign in (1, -1))
        return bool(error <= CHANNEL_ERROR * np.linalg.norm(true))

    right = bool(taken) and matches(taken[0].currents_a, names.currents)
    found = {"Several bays: the line's currents": (right, f"not {names.currents}")}
    if names.voltages:
        right = bool(taken) and any(matches(taken[0].voltages_v, [v]) for v in names.voltages)
        found["Several bays: the line's voltages"] = (right, f"not {names.voltages}")
    return found


def judged(index, seed):
    event = benchmark_event(index, seed)
    return event.truth.kind + " (bays)" * bool(event.truth.channels), checks(event)


def report(results):
    """Print each miss and each rate, and return whether the targets are met."""
    right, tried = Counter(), Counter()
    for index, (kind, found) in results:
        for name, (holds, said) in found.items():
            tried[name] += 1
            right[name] += bool(holds)
            if not holds and not (name == ANY_OUTCOME and LINE_OUTCOME in found):
                print(f"{index:5} {kind:28} {name}: {said}")
    print()
    for name, count in sorted(tried.items()):
        target = f"  (needs {TARGETS[name]:.1%})" if name in TARGETS else ""
        print(f"{name:46} {right[name] / count:7.2%} of {count}{target}")
    return all(
        tried[name] and right[name] >= share * tried[name] for name, share in TARGETS.items()
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=14_142, help="tune on another than this one")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    task = partial(judged, seed=options.seed)
    results = ordered_map(task, range(options.events), workers=options.workers, batch=10)
    sys.exit(0 if report(enumerate(results)) else "A figure misses its target.")


if __name__ == "__main__":
    main()
