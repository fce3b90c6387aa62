"""Each location method's error, what the line check finds, and what calibration gains.

Errors are in per cent of the line's length.
"""

import argparse
import json
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from faultcause.datasets.events import simulate_event
from faultcause.datasets.settings import SimulationSettings
from faultcause.datasets.workers import ordered_map
from faultcause.pipeline import InputError, KnownFault, analyse, calibrate, read_line, read_record
from faultcause.pipeline.core import KM_PER_MILE, Mode

NGSPICE_GROUPS = ("line", "table", "tee", "hvdc", "star")
CALIBRATION_FAULTS, LATER_FAULTS = 6, 18
SIMULATED = {
    "own simulator": {},
    "data 20% off": {"line_error_percent": 20},
    "long lines": {"long_lines": True},
}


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
    if "distance_km" not in truth:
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


def with_slip(line, length=1.0, ohms=1.0, swapped=False):
    def mode(series, shunt):
        return Mode(ohms * series.r_ohm_per_km, ohms * series.l_mh_per_km, shunt.c_nf_per_km)

    segments = [
        replace(
            one,
            length_km=length * one.length_km,
            positive=mode(one.zero if swapped else one.positive, one.positive),
            zero=mode(one.positive if swapped else one.zero, one.zero),
        )
        for one in line.segments
    ]
    return replace(line, segments=tuple(segments))


SLIPS = {
    "None": {},
    "Miles typed as km": {"length": 1 / KM_PER_MILE},
    "Km typed as miles": {"length": KM_PER_MILE},
    "Ohms per mile typed as per km": {"ohms": KM_PER_MILE},
    "Secondary ohms, a fifth of the primary": {"ohms": 0.2},
    "Z1 and Z0 swapped": {"swapped": True},
}


def line_checks(index, settings):
    """`line_check.fits` under each slip, from all ends and from the first."""
    event = simulate_event(index, settings)
    first = [pair for pair in event.records if pair[0] == event.records[0][0]]
    return {
        name: [
            analyse(ends, with_slip(event.line, **slip)).line_check.fits
            for ends in (event.records, first)
        ]
        for name, slip in SLIPS.items()
    }


def print_line_checks(results):
    print("\n| Slip: refuted / confirmed, % | All ends | One end |\n|---|---|---|")
    for name in SLIPS:
        by_ends = zip(*(result[name] for result in results), strict=True)
        shares = [
            [100 * fits.count(said) / len(fits) for said in (False, True)] for fits in by_ends
        ]
        print(f"| {name} |", *(f"{no:.1f} / {yes:.0f} |" for no, yes in shares))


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
    parser.add_argument("--events", type=int, default=400)
    parser.add_argument("--slips", type=int, default=60, help="events to score with each slip")
    parser.add_argument("--lines", type=int, default=8, help="lines to calibrate")
    args = parser.parse_args()
    columns = {}
    if args.reference:
        folders = [f for g in NGSPICE_GROUPS for f in sorted(args.reference.glob(f"cases/*/{g}-*"))]
        columns["ngspice"] = list(map(reference_errors, folders))
    for name, options in SIMULATED.items():
        settings = SimulationSettings(seed=777, all_ends=True, line_file=True, **options)
        simulated = partial(simulated_errors, settings=settings)
        columns[name] = list(ordered_map(simulated, range(args.events), batch=8))
    print_table(columns)

    checked = partial(line_checks, settings=SimulationSettings(778, all_ends=True, line_file=True))
    print_line_checks(list(ordered_map(checked, range(args.slips), batch=8)))

    before, after = [], []
    for wrong, corrected in ordered_map(calibration_errors, range(800, 800 + args.lines)):
        before += wrong
        after += corrected
    print_table({"data 10% off": before, "calibrated": after})


if __name__ == "__main__":
    main()
