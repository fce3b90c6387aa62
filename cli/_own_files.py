"""`faultcause lines` and `faultcause label`: from the files that a utility already keeps."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from faultcause.cli._common import printable, progress, warn
from faultcause.cli._options import Workers, output_option
from faultcause.pipeline.core import InputError

if TYPE_CHECKING:
    from faultcause.pipeline.formats import OutageLog
    from faultcause.serving.labelling import Labelling

SHOWN = 20  # warnings of `label`
SHOWN_OFFSETS = 4

Headers = Annotated[
    list[str] | None,
    typer.Option(
        "--header",
        metavar="OLD=NEW",
        help="Read a column as if it had another header, as in 'Len=Length (km)'. Can be repeated.",
    ),
]
TableEncoding = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="A CSV's encoding, such as cp1251.", show_default="detected"),
]


def lines_command(
    table: Annotated[
        Path,
        typer.Argument(metavar="TABLE", help="A CSV or workbook: one row a line or a section."),
    ],
    output: Annotated[Path, output_option("The folder for the line files.", "DIR")],
    towers: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Towers: a table, KML, KMZ or GeoJSON.")
    ] = None,
    frequency: Annotated[
        float | None, typer.Option(min=15, max=70, metavar="HZ", help="Where the table has none.")
    ] = None,
    base_mva: Annotated[
        float | None, typer.Option(min=0.001, metavar="MVA", help="The base of values per unit.")
    ] = None,
    header: Headers = None,
    encoding: TableEncoding = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that differ.")] = False,
) -> None:
    """Write a line file for each line of a register. A bad row costs only its own line."""
    from faultcause.pipeline.formats import read_register, write_lines

    register = read_register(
        table,
        towers,
        frequency_hz=frequency,
        base_mva=base_mva,
        headers=_renamed(header),
        encoding=encoding,
    )
    done = write_lines(register.lines, output, replace=force)
    warn(register.warnings)
    unchanged = f"; {len(done.unchanged)} were there already" * bool(done.unchanged)
    files = "line file" if len(done.written) == 1 else "line files"
    print(printable(f"Wrote {len(done.written)} {files} to {output}{unchanged}."))
    if towers:
        counts = [len(each.line.towers) for each in register.lines if each.line.towers]
        print(f"{len(counts)} of the lines have towers, {sum(counts)} in all.")
    if problems := [*register.problems, *done.problems]:
        listed = "".join(f"\n  {printable(str(problem))}" for problem in problems)
        raise InputError(table, f"{len(problems)} problem{'s' * (len(problems) > 1)}:{listed}")


def label_command(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="A CSV or workbook with line, time and cause.")
    ],
    archive: Annotated[Path, typer.Option(metavar="DIR", help="The records: a folder or a zip.")],
    lines: Annotated[Path, typer.Option(metavar="DIR", help="Line files, or one of them.")],
    output: Annotated[Path, output_option("The labels file to write.", "FILE")],
    causes: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A table of words and their cause.",
            show_default="the one beside the output",
        ),
    ] = None,
    offset: Annotated[
        str | None,
        typer.Option(
            metavar="H:MM",
            help="The recorders' clocks minus the log's, for a log too short to show it.",
            show_default="found",
        ),
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy"] | None,
        typer.Option(metavar="dmy|mdy", help="How to read 01/02/2024.", show_default="found"),
    ] = None,
    header: Headers = None,
    encoding: TableEncoding = None,
    workers: Workers = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace an output that `label` did not write.")
    ] = False,
) -> None:
    """Label an archive's incidents from an outage log, for `crossval` and `retrain`."""
    from faultcause.pipeline.formats import read_outage_log
    from faultcause.serving.labelling import label_archive, parse_offset

    read = read_outage_log(log, date_order=date_order, headers=_renamed(header), encoding=encoding)
    warn(read.warnings)
    with progress("Scanning records") as advance:
        result = label_archive(
            read,
            archive,
            lines,
            output,
            words=causes,
            offset_s=None if offset is None else parse_offset(offset, "--offset"),
            overwrite=force,
            workers=workers,
            progress=advance,
        )
    warnings = [*map(str, read.problems), *result.match.warnings]
    warn(warnings[:SHOWN] + [f"and {len(warnings) - SHOWN} more"] * (len(warnings) > SHOWN))
    for text in _report(read, result):
        print(printable(text))


def _report(log: "OutageLog", result: "Labelling") -> list[str]:
    from faultcause.serving.labelling import format_offset

    match, files = result.match, result.files
    causes = Counter(fault.cause for fault in match.faults if fault.cause)
    offsets = [
        f"{format_offset(s)} ({count} fault{'s' * (count > 1)})"
        for s, count in match.offsets_s.items()
    ]
    outages = Counter(reason for _, reason, _ in match.unmatched_outages)
    incidents = Counter(reason for _, reason in match.unmatched_incidents)
    incidents["with no line, no time or a bad file"] = result.unusable
    places = sum(fault.terminal is not None for fault in match.faults)
    report = [
        f"Read {len(log.outages)} outages, by the columns {', '.join(log.columns)}.",
        f"Labelled {causes.total()} faults in {files['labels']}: {_counts(causes)}.",
        f"The recorders' clocks minus the log's: {', '.join(offsets[:SHOWN_OFFSETS]) or 'none'}.",
        f"Rows with no label, in {files['outages']}: {_counts(outages)}.",
        f"Incidents with no label, in {files['incidents']}: {_counts(incidents)}.",
        f"Check the meaning of the log's words in {files['words']}, and run this again.",
        f"{len(match.history)} faults give the priors: retrain with --history {files['history']}.",
    ]
    known = (
        f"{places} faults have a known place: calibrate with the tables in {files['known_faults']}."
    )
    return report + [known] * bool(places)


def _counts(counts: Counter[str]) -> str:
    return ", ".join(f"{name} {count}" for name, count in (+counts).most_common()) or "none"


def _renamed(options: Sequence[str] | None) -> dict[str, str]:
    if bad := next((option for option in options or () if "=" not in option), None):
        raise InputError("--header", f"{bad!r} is not OLD=NEW, such as 'Len=Length (km)'")
    return dict(option.split("=", 1) for option in options or ())
