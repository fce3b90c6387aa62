"""`faultcause matrix`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from faultcause.cli._common import refuse_to_replace, write_text
from faultcause.cli._options import Encoding, output_option
from faultcause.pipeline.core import InputError

_MOST_ROWS = 100_000  # a sample by sample table of a long record, and no more


def command(
    record: Annotated[
        str, typer.Argument(metavar="RECORD", help="The record of one end.", show_default=False)
    ],
    line: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The line file, for its channel choices.")
    ] = None,
    terminal: Annotated[str | None, typer.Option(help="The record's end of that line.")] = None,
    even: Annotated[
        bool,
        typer.Option("--even/--progressive", help="Instants a step apart, or at 1, 2, 4… steps."),
    ] = False,
    before: Annotated[
        float, typer.Option(min=0, metavar="CYCLES", help="Before the fault began.")
    ] = 4.0,
    after: Annotated[float, typer.Option(min=0, metavar="CYCLES", help="After it began.")] = 8.0,
    step: Annotated[
        float, typer.Option(min=0.01, metavar="CYCLES", help="Between instants.")
    ] = 0.5,
    features: Annotated[
        bool, typer.Option("--features", help="The model's other inputs, with their errors.")
    ] = False,
    output: Annotated[
        Path | None, output_option("Write to this file, not to the screen.", "FILE")
    ] = None,
    encoding: Encoding = None,
) -> None:
    """Print the magnitudes and angles of currents and voltages around a fault, as CSV."""
    from faultcause.pipeline import analyse
    from faultcause.pipeline.features import feature_table, matrix_table
    from faultcause.pipeline.formats import RECORD_SUFFIXES, read_line, read_record

    if not (before + after) / step <= _MOST_ROWS or math.isinf(step):
        raise InputError("--step", f"give a step that makes at most {_MOST_ROWS:,} instants")
    # An earlier matrix may be replaced, but not the record, which can be a CSV too.
    inputs = {*RECORD_SUFFIXES, ".dat", ".toml"}
    is_record = output and output.resolve() == Path(record).resolve()
    refuse_to_replace(output, inputs if is_record else inputs - {".csv"})
    pair = (terminal, read_record(record, encoding=encoding))
    analysis = analyse([pair], read_line(line) if line else None)
    if features:
        rows = [(name, *map(_cell, numbers)) for name, *numbers in feature_table(analysis)]
        rows.insert(0, ("feature", "value", "standard_error"))
    else:
        table = matrix_table(
            analysis, "even" if even else "progressive", before=before, after=after, step=step
        )
        rows = [tuple(table), *(tuple(map(_cell, r)) for r in zip(*table.values(), strict=True))]
    text = "".join(",".join(row) + "\n" for row in rows)
    if output:
        write_text(output, text)
    else:
        print(text, end="")


def _cell(value: float) -> str:
    return "" if math.isnan(value) else f"{round(value, 6) + 0.0:.6g}"
