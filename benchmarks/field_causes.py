"""The bundled model on the reference field faults, as spot checks.

python benchmarks/field_causes.py ../shared/cases
"""

import json
import sys
from pathlib import Path

from faultcause.models.classifier import classify
from faultcause.models.parameter_set import bundled_parameter_set
from faultcause.pipeline.analysis import analyse
from faultcause.pipeline.core.results import Analysis
from faultcause.pipeline.formats import read_record
from faultcause.pipeline.formats.line_file import read_line


def analysed(case: Path, words: list[str]) -> Analysis:
    pairs = [word.rpartition("=") for word in words]
    records = [(terminal or None, read_record(case / name)) for terminal, _, name in pairs]
    line = case / "line.toml"
    return analyse(records, read_line(line) if line.exists() else None)


def main(cases: Path) -> None:
    for case in sorted([*cases.glob("*/field-*"), *cases.glob("*/type-*")]):
        truth = json.loads((case / "truth.json").read_text(encoding="utf-8"))
        cause = classify(analysed(case, truth["records"]), bundled_parameter_set())
        if cause.probabilities:
            known = f", known to be {truth['cause']}" if "cause" in truth else ""
            shares = ", ".join(f"{name} {p:.0%}" for name, p in cause.probabilities.items())
            label = cause.label if cause.in_distribution else "out of distribution"
            print(f"{case.name}{known}: {label} ({shares})")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
