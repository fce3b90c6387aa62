"""Whether the features of the field faults lie inside the range of the simulated ones."""

import argparse
import json
import os
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np

from faultcause.datasets.events import simulate_event
from faultcause.datasets.settings import SimulationSettings
from faultcause.datasets.workers import ordered_map
from faultcause.pipeline.analysis import analyse
from faultcause.pipeline.features.inputs import model_input
from faultcause.pipeline.formats import read_record
from faultcause.pipeline.formats.line_file import read_line

REFERENCE = Path(os.environ.get("FAULTCAUSE_REFERENCE", Path(__file__).parents[2] / "shared"))


def simulated_features(index: int, settings: SimulationSettings) -> dict[str, float]:
    event = simulate_event(index, settings)
    return dict(model_input(analyse(event.records, event.line)).features)


def field_features(case: Path) -> dict[str, float]:
    """Empty for a record with no fault."""
    truth = json.loads((case / "truth.json").read_text(encoding="utf-8"))
    if truth.get("fault_type") == "none":
        return {}
    named = (entry.rpartition("=") for entry in truth["records"])
    records = [(terminal or None, read_record(case / name)) for terminal, _, name in named]
    line = read_line(case / "line.toml") if (case / "line.toml").exists() else None
    return dict(model_input(analyse(records, line)).features)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=3000)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    cases = sorted([*REFERENCE.glob("cases/*/field-*"), *REFERENCE.glob("cases/*/type-*")])
    if not cases:
        print("Skipped: the reference cases are absent; set FAULTCAUSE_REFERENCE to their folder.")
        return

    simulated = defaultdict(list)
    task = partial(simulated_features, settings=SimulationSettings())
    for features in ordered_map(task, range(options.events), workers=options.workers, batch=20):
        for name, value in features.items():
            simulated[name].append(value)

    faults = values = outside = in_tails = 0
    for case in cases:
        features = field_features(case)
        faults += bool(features)
        for name, value in features.items():
            least, low, high, most = np.percentile(simulated[name] or [np.nan], [0, 1, 99, 100])
            values += 1
            in_tails += not low <= value <= high
            if not least <= value <= most:
                outside += 1
                print(f"{case.name}: {name} = {value:.4g}, simulated {least:.4g} to {most:.4g}")
    print(
        f"{values} feature values of {faults} field faults, against {options.events} simulated "
        f"events: {outside} outside their range, {in_tails} outside their central 98%."
    )


if __name__ == "__main__":
    main()
