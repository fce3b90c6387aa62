"""The bundled model's answer for every reference field fault, as the model card's table.

python benchmarks/field_causes.py ../shared/cases
"""

import json
import sys
from pathlib import Path

from faultcause.models.cause import UNKNOWN, Cause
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


def answer(cause: Cause) -> str:
    """The family, the cause if one is named, and a mark for an event out of distribution."""
    named = "" if cause.label == UNKNOWN else f", probably {cause.label}"
    return f"{cause.family}{named}{'' if cause.in_distribution else ' (OOD)'}"


def main(cases: Path) -> None:
    print("| Case | Stated | Answer | Likeliest causes | Each end alone | Metal, at most |")
    print("|---|---|---|---|---|---|")
    groups = ("field", "type", "feeder", "roles")
    for case in (case for group in groups for case in sorted(cases.glob(f"*/{group}-*"))):
        truth = json.loads((case / "truth.json").read_text(encoding="utf-8"))
        if not (records := truth.get("records")):
            continue
        views = [records, *([record] for record in records if len(records) > 1)]
        causes = [classify(analysed(case, view), bundled_parameter_set()) for view in views]
        if not causes[0].probabilities:
            continue
        likeliest = list(causes[0].probabilities.items())[:3]
        metal = max(cause.families.get("metallic", 0.0) for cause in causes)
        cells = (
            case.name,
            truth.get("cause", ""),
            answer(causes[0]),
            ", ".join(f"{name} {share:.0%}" for name, share in likeliest),
            "; ".join(map(answer, causes[1:])),
            f"{metal:.1%}",
        )
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
