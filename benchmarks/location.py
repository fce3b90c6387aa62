"""Each location method's error on reference cases and simulated events, and what calibration gains.

Errors are in per cent of the line's length.
"""

import argparse
import json
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np

from faultcause.datasets.events import simulate_event
from faultcause.datasets.settings import SimulationSettings
from faultcause.datasets.workers import ordered_map
from faultcause.pipeline import InputError, KnownFault, analyse, calibrate, read_line, read_record

GROUPS = {
    "ngspice": ("line", "table", "tee", "hvdc", "star"),
    "field": ("field", "wave"),
}
CALIBRATION_FAULTS, LATER_FAULTS = 6, 18


def errors(records, line, terminal, distance_km, length_km):
    """The error of each method from all ends, and of the chosen answer from all and from one."""
    found = {}
    first = [pair for pair in records if pair[0] == records[0][0]]
    for ends, given in (("all ends", records), ("one end", first)):
        placement = analyse(given, line).placement
        at = placement.location
        if at is None or at.external or at.terminal != terminal:
            continue
        if ends == "all ends":
            found |= {each.method: (each.distance_km, None) for each in placement.estimates}
        if ends == "one end" or len(first) < len(records):
            found[f"chosen, {ends}"] = (at.distance_km, at.low_km <= distance_km <= at.high_km)
    return {
        method: (abs(km - distance_km) / length_km * 100, held)
        for method, (km, held) in found.items()
    }


def reference_errors(folder):
    truth = json.loads((folder / "truth.json").read_text(encoding="utf-8"))
    if "distance_km" not in truth or truth.get("interval_only"):
        return {}
    files = [word.rpartition("=") for word in truth["records"]]
    records = [(name, read_record(folder / file)) for name, _, file in files]
    records = [(name or record.station, record) for name, record in records]
    line = read_line(folder / "line.toml")
    return errors(records, line, truth["terminal"], truth["distance_km"], truth["length_km"])


def simulated_errors(index, settings):
    event = simulate_event(index, settings)
    truth = event.truth
    return errors(
        event.records, event.line, truth.terminal, truth.distance_km, truth.line.length_km
    )


def calibration_errors(seed):
    """Mean errors of later faults on one line, from all ends and one, before and after."""
    settings = SimulationSettings(
        seed, lines=1, all_ends=True, line_file=True, line_error_percent=10
    )
    events = [simulate_event(n, settings) for n in range(CALIBRATION_FAULTS + LATER_FAULTS)]
    wrong = events[0].line
    known = [
        KnownFault(analyse(e.records, wrong), e.truth.distance_km, e.truth.terminal)
        for e in events[:CALIBRATION_FAULTS]
    ]
    try:
        corrected = calibrate(wrong, known).line
    except InputError:
        corrected = wrong
    return [
        [
            errors(e.records, line, e.truth.terminal, e.truth.distance_km, wrong.length_km)
            for e in events[CALIBRATION_FAULTS:]
        ]
        for line in (wrong, corrected)
    ]


def cell(rows):
    if not rows:
        return "-"
    percents = [percent for percent, _ in rows]
    held = [inside for _, inside in rows if inside is not None]
    coverage = f", {np.mean(held):.0%} held" if held else ""
    return f"{np.median(percents):.2f} / {np.mean(percents):.2f} ({len(rows)}{coverage})"


def print_table(columns):
    table = defaultdict(lambda: defaultdict(list))
    for name, results in columns.items():
        for result in results:
            for method, row in result.items():
                table[method.partition(" (")[0]][name].append(row)
    print("\n| Median / mean error, % (cases) |", *(f"{name} |" for name in columns))
    print("|---" * (len(columns) + 1) + "|")
    for method, cells in sorted(table.items()):
        print(f"| {method} |", *(f"{cell(cells[name])} |" for name in columns))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reference", type=Path, help="the folder of reference cases")
    parser.add_argument("--events", type=int, default=1200)
    parser.add_argument("--lines", type=int, default=24, help="lines to calibrate")
    args = parser.parse_args()
    columns = {}
    for name, groups in GROUPS.items() if args.reference else ():
        folders = [f for group in groups for f in sorted(args.reference.glob(f"cases/*/{group}-*"))]
        columns[name] = list(map(reference_errors, folders))
    settings = SimulationSettings(seed=777, all_ends=True, line_file=True)
    simulated = partial(simulated_errors, settings=settings)
    columns["own simulator"] = list(ordered_map(simulated, range(args.events), batch=8))
    print_table(columns)

    before, after = [], []
    for wrong, corrected in ordered_map(calibration_errors, range(800, 800 + args.lines)):
        before += wrong
        after += corrected
    print_table({"data 10% off": before, "calibrated": after})


if __name__ == "__main__":
    main()
