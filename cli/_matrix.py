"""`faultcause matrix`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from faultcause.cli._common import write_text
from faultcause.pipeline._errors import InputError

_MOST_ROWS = 100_000  # a sample by sample table of a long record, and no more


def command(
    record: Annotated[str, typer.Argument(help="The record of one end.", show_default=False)],
    line: Annotated[
        Path | None, typer.Option(help="The line file, for its channel choices.")
    ] = None,
    terminal: Annotated[str | None, typer.Option(help="The record's end of that line.")] = None,
    even: Annotated[
        bool,
        typer.Option("--even/--progressive", help="Instants a step apart, or at 1, 2, 4… steps."),
    ] = False,
    before: Annotated[float, typer.Option(min=0, help="Cycles before inception.")] = 4.0,
    after: Annotated[float, typer.Option(min=0, help="Cycles after inception.")] = 8.0,
    step: Annotated[float, typer.Option(min=0.01, help="In cycles.")] = 0.5,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A CSV file.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The record's text encoding.")] = None,
) -> None:
    """Print the magnitudes and angles of currents and voltages around a fault, as CSV."""
    from faultcause.pipeline._analysis import analyse
    from faultcause.pipeline._formats import read_record
    from faultcause.pipeline._line_file import read_line
    from faultcause.pipeline._matrix import matrix_table

    if not (before + after) / step <= _MOST_ROWS or math.isinf(step):
        raise InputError("--step", f"give a step that makes at most {_MOST_ROWS:,} instants")
    pair = (terminal, read_record(record, encoding=encoding))
    analysis = analyse([pair], read_line(line) if line else None)
    table = matrix_table(
        analysis, "even" if even else "progressive", before=before, after=after, step=step
    )
    rows = [
        ",".join("" if math.isnan(value) else f"{round(value, 6) + 0.0:.6g}" for value in row)
        for row in zip(*table.values(), strict=True)
    ]
    text = "\n".join([",".join(table), *rows, ""])
    if output:
        write_text(output, text)
    else:
        print(text, end="")
