"""`faultcause score`."""

import os
import shlex
import shutil
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from faultcause.cli._common import print_json, printable, quick_imports, write_text
from faultcause.cli._options import AsJson, Encoding, Model
from faultcause.pipeline.core import InputError

LABEL_COLUMNS = 12
SHOWN_EVENTS = 16  # a trip and a failed reclose at two ends


def command(
    records: Annotated[
        list[str],
        typer.Argument(
            metavar="[TERMINAL=]RECORD",
            help="Every record of the incident: COMTRADE (.cfg, .cff, zipped), SEL event or table. "
            "Each belongs to the terminal that its station name matches, unless the prefix says.",
            show_default=False,
        ),
    ],
    line: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The line file; `faultcause line` writes one."),
    ] = None,
    model: Model = None,
    as_json: AsJson = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write this HTML report.")
    ] = None,
    strokes: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A CSV of lightning strokes.")
    ] = None,
    fires: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A CSV of wildfire detections from NASA FIRMS."),
    ] = None,
    steady_ms: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="START END", help="Locate in this interval, in ms from inception."),
    ] = None,
    encoding: Encoding = None,
) -> None:
    """Say what happened in one incident, where, why, and whether it is theft."""
    with quick_imports():
        from faultcause.serving import score

    if report:
        from faultcause.serving.report import check_report_name

        check_report_name(report)
    if steady_ms and not 0 <= steady_ms[0] < steady_ms[1]:
        raise InputError("--steady-ms", "give a start of 0 or more, then a later end")
    verdict = score(
        [_with_terminal(word) for word in records],
        line,
        model=model,
        strokes=strokes,
        fires=fires,
        encoding=encoding,
        steady_s=steady_ms and (steady_ms[0] / 1e3, steady_ms[1] / 1e3),
    )
    if report:
        from faultcause.serving.report import render_report

        write_text(report, render_report(verdict))
    if as_json:
        print_json(verdict.to_dict())
    else:
        _print_verdict(verdict.to_dict(), report)


def _with_terminal(word: str) -> tuple[str | None, str]:
    """Split TERMINAL=RECORD, unless the whole word names a file."""
    terminal, equals, path = word.partition("=")
    has_terminal = terminal and equals and path and not os.path.lexists(word)
    path = path if has_terminal else word
    if path and Path(path).is_dir():
        raise InputError(
            path,
            "this is a folder; name the records of one incident, or score all that it holds with "
            f"`faultcause scan {shlex.quote(path)} -o incidents.csv`",
        )
    return terminal if has_terminal else None, path


def _print_verdict(verdict: Mapping[str, Any], report: Path | None) -> None:
    from faultcause.serving import (
        headline,
        measurement_table,
        other_warnings,
        sequence_table,
        summary_rows,
        theft_reasons,
    )

    alarm = verdict["theft"]["alarm"]
    typer.secho(printable(headline(verdict)), bold=True, fg="red" if alarm else None)
    print()
    for label, text in summary_rows(verdict):
        _print_row(label, text, colour="yellow" if label in ("Doubt", "Breaker") else None)
        details = {
            "Cause": verdict["cause"]["evidence"],
            "Theft": theft_reasons(verdict),
        }
        for sentence in details.get(label) or ():
            _print_row("", f"- {sentence}")
    for number, warning in enumerate(other_warnings(verdict)):
        _print_row("" if number else "Warnings", f"- {warning}", colour="yellow")
    if report:
        _print_row("Report", str(report))
    _print_table("Measured", measurement_table(verdict), "<" + ">" * len(verdict["measurements"]))
    events = sequence_table(verdict)[1:]
    _print_table("Sequence", events[:SHOWN_EVENTS], "><<")
    if (more := len(events) - SHOWN_EVENTS) > 0:
        _print_row("", f"and {more} more, which --json and --report list")


def _print_table(label: str, rows: Sequence[Sequence[str]], alignments: str) -> None:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for number, row in enumerate(cells):
        columns = zip(row, alignments, widths, strict=True)
        typer.secho(
            " " * LABEL_COLUMNS if number else f"\n{label:{LABEL_COLUMNS}}", dim=True, nl=False
        )
        typer.echo("   ".join(f"{cell:{side}{width}}" for cell, side, width in columns).rstrip())


def _print_row(label: str, text: str, colour: str | None = None) -> None:
    width = max(shutil.get_terminal_size((100, 24)).columns - LABEL_COLUMNS, 40)
    hang = "  " if text.startswith("- ") else ""
    lines = textwrap.wrap(printable(text), width, subsequent_indent=hang, break_long_words=False)
    typer.secho(label.ljust(LABEL_COLUMNS), dim=True, nl=False)
    typer.secho(f"\n{' ' * LABEL_COLUMNS}".join(lines), fg=colour)
