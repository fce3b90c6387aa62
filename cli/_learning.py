"""What the training commands share: their options, and how they print their results."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from faultcause.cli._common import printable

Simulated = Annotated[
    Path, typer.Option(help="Simulated examples, from `faultcause features`.", show_default=False)
]
Labelled = Annotated[
    Path | None, typer.Option(help="Examples of your own records, from `faultcause features`.")
]
Labels = Annotated[
    Path,
    typer.Argument(
        metavar="LABELS.csv",
        help="Columns record, label and event; optionally line and terminal.",
        show_default=False,
    ),
]
Network = Annotated[Path, typer.Argument(help="From `faultcause train`.", show_default=False)]
ParamsFile = Annotated[
    Path | None, typer.Option("--params", help="A params.yaml to change the default settings.")
]


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str | float | None]]) -> None:
    """Names on the left, and figures to three places on the right."""

    def text(cell: str | float | None) -> str:
        return printable(cell) if isinstance(cell, str) else "-" if cell is None else f"{cell:.3f}"

    lines = [[text(cell) for cell in row] for row in (header, *rows)]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    for number, (name, *cells) in enumerate(lines):
        figures = [cell.rjust(width) for cell, width in zip(cells, widths, strict=True)]
        typer.secho("  ".join([name.ljust(first), *figures]), bold=not number)
    print()


def print_scores(scores: Mapping[str, Any]) -> None:
    """Each cause's scores, then how the answers fare once the doubtful ones are withheld."""
    rows = [(name, *cause.values()) for name, cause in scores["causes"].items()]
    print_table(("Cause", "Precision", "Recall", "F1"), rows)
    named = scores["accuracy_when_named"]
    rest = "" if named is None else f", and {named:.1%} of the rest are right"
    print(f"{scores['unknown_share']:.1%} are called unknown{rest}.")
    print(f"The calibration error is {scores['calibration_error']:.3f}.\n")


def print_candidate(candidate: Mapping[str, Any], path: Path) -> None:
    scores = candidate["scores"]
    if any(score["champion"] is not None for score in scores):
        print_table(("", "Candidate", "Champion"), [list(score.values()) for score in scores])
    for gate in candidate["gates"]:
        word, colour = ("passed", "green") if gate["passed"] else ("FAILED", "red")
        typer.echo(f"{typer.style(word, fg=colour)}  {gate['name']}: {gate['detail']}")
    if candidate["promoted"]:
        standing = "and is now the champion"
    elif candidate["passed"]:
        standing = "but is not the champion, with which it was not compared"
    else:
        standing = "but is not the champion"
    print(f"\nWrote {path}, parameter set {candidate['id']}.")
    print(f"It is version {candidate['version']} in the registry, {standing}.")
