"""`faultcause calibrate`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from faultcause.cli._common import printable, progress, write_toml
from faultcause.pipeline.core import InputError


def command(
    faults: Annotated[
        Path,
        typer.Argument(
            metavar="FAULTS.csv",
            help="A CSV with one row for each record: record, event, and optionally terminal, "
            "distance_km (as a patrol confirmed it) and from.",
        ),
    ],
    line: Annotated[Path, typer.Option(metavar="FILE", help="The line file to correct.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Write to this new file, not to the screen."
        ),
    ] = None,
) -> None:
    """Correct a line file's constants from faults that were recorded at all ends."""
    from faultcause.datasets import read_known_faults
    from faultcause.pipeline.formats import format_line, read_line
    from faultcause.pipeline.location import calibrate

    if output and output.exists():
        raise InputError(output, "it already exists; name another file")
    original = read_line(line)
    with progress("Reading faults") as advance:
        known = read_known_faults(faults, original, advance)
    result = calibrate(original, known)
    for warning in result.warnings:
        print(printable(warning), file=sys.stderr)
    changes = ", ".join(f"{name.upper()} {f - 1:+.1%}" for name, f in result.factors.items())
    text = f"# Calibrated on {result.faults_used} of {len(known)} faults: {changes}.\n"
    write_toml(output, text + format_line(result.line))
