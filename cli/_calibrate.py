"""`faultcause calibrate`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from faultcause.cli._common import printable, progress


def command(
    faults: Annotated[
        Path,
        typer.Argument(
            help="A CSV with one row for each record: record, event, and optionally terminal, "
            "distance_km (as a patrol confirmed it) and from.",
        ),
    ],
    line: Annotated[Path, typer.Option(help="The line file to correct. It is left as it is.")],
) -> None:
    """Re-estimate a line's constants from faults recorded at all ends, and print its line file."""
    from faultcause.datasets._known_faults import read_known_faults
    from faultcause.pipeline import calibrate, format_line, read_line

    original = read_line(line)
    with progress("Reading faults") as advance:
        known = read_known_faults(faults, original, advance)
    result = calibrate(original, known)
    for warning in result.warnings:
        print(printable(warning), file=sys.stderr)
    changes = ", ".join(f"{name.upper()} {f - 1:+.1%}" for name, f in result.factors.items())
    text = f"# Calibrated on {result.faults_used} of {len(known)} faults: {changes}.\n"
    # TOML is UTF-8 whatever the console's code page, and this is meant to be redirected.
    sys.stdout.buffer.write((text + format_line(result.line)).encode())
