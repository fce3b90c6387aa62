"""`faultcause scan`."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from faultcause.cli._common import needs_extra, printable, progress
from faultcause.cli._options import Model, Scheduler, Workers, output_option

if TYPE_CHECKING:
    from faultcause.serving.archive import ScanSummary

SHOWN_PLACES = 20


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="The archive: a folder or a zip.")
    ],
    output: Annotated[Path, output_option("The table to write: .csv, .parquet or .jsonl.", "FILE")],
    lines: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help="A folder of line files. A line.toml beside a record is used first.",
        ),
    ] = None,
    model: Model = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Group an archive into incidents and score each. Run it again to resume or to update."""
    from faultcause.serving.archive import scan

    if output.suffix.lower() == ".parquet":
        with needs_extra("cluster"):  # now, and not when the whole archive has been scored
            import_module("pyarrow")
    with progress("Scanning records") as advance:
        summary = scan(
            folder,
            output,
            lines,
            model=model,
            workers=workers,
            scheduler=scheduler,
            progress=advance,
        )
    for text in _report(summary, output):
        print(printable(text))


def _report(summary: "ScanSummary", output: Path) -> list[str]:
    report = [
        f"Wrote {output}",
        f"  Records       {summary.records} ({summary.already_done} scored by an earlier run)",
        f"  Incidents     {summary.incidents}",
        f"  Theft alarms  {summary.alarms}",
        f"  Bad files     {summary.failures}" + " (see the error column)" * bool(summary.failures),
    ]
    by_line = {line or "(no line)": causes for line, causes in summary.causes_by_line.items()}
    if by_line:
        width = max(map(len, by_line))
        report += ["", "Faults by line and cause"]
        report += [f"  {line:<{width}}  {_counts(by_line[line])}" for line in sorted(by_line)]
    if summary.repeat_places:
        report += ["", "Places that fault again and again"]
        report += [
            f"  {place.line}, {place.distance_km:.1f} km from {place.terminal}: "
            f"{place.incidents} incidents ({_counts(place.causes)})"
            for place in summary.repeat_places[:SHOWN_PLACES]
        ]
    if (more := len(summary.repeat_places) - SHOWN_PLACES) > 0:
        report.append(f"  and {more} more")
    return report


def _counts(causes: Mapping[str, int]) -> str:
    return ", ".join(f"{cause} {count}" for cause, count in causes.items())
