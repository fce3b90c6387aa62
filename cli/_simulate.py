"""`faultcause simulate`: labelled events from the transient simulator."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from faultcause.cli._common import needs_extra, progress
from faultcause.cli._options import Scheduler, Workers

_WHAT, _RECORDS = "What is simulated", "What is recorded"


def command(
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="The folder to write.")
    ] = Path("runs/events"),
    events: Annotated[
        int, Option(min=1, metavar="N", help="How many; the causes take turns.")
    ] = 800,
    seed: Annotated[int, Option(help="Another seed gives other lines and events.")] = 0,
    comtrade: Annotated[
        bool, Option("--comtrade", help="Write COMTRADE files, line.toml and truth.json.")
    ] = False,
    line: Annotated[
        Path | None,
        Option(metavar="FILE", help="Only the line in this file.", rich_help_panel=_WHAT),
    ] = None,
    lines: Annotated[
        int,
        Option(
            min=1,
            metavar="N",
            help="How many lines the events are spread over.",
            rich_help_panel=_WHAT,
        ),
    ] = 400,
    cause: Annotated[str | None, Option(help="Only this cause.", rich_help_panel=_WHAT)] = None,
    dc: Annotated[
        bool, Option("--dc", help="DC links in place of AC lines.", rich_help_panel=_WHAT)
    ] = False,
    disturbances: Annotated[
        bool,
        Option(
            "--disturbances",
            help="Also switching, inrush and other events with no fault, and external faults.",
            rich_help_panel=_WHAT,
        ),
    ] = False,
    long_lines: Annotated[
        bool,
        Option(
            "--long-lines",
            help="Lines with reactors, series capacitors, a parallel circuit or no transposition.",
            rich_help_panel=_WHAT,
        ),
    ] = False,
    long_line_share: Annotated[
        float,
        Option(
            metavar="SHARE",
            help="Put this share of the overhead faults on such lines.",
            rich_help_panel=_WHAT,
        ),
    ] = 0.0,
    bays: Annotated[
        bool,
        Option(
            "--bays",
            help="Other bays and computed channels too, under various vendors' names.",
            rich_help_panel=_RECORDS,
        ),
    ] = False,
    complete: Annotated[
        bool,
        Option(
            "--complete",
            help="Every end, every reclose, a line file, and a test after each lockout.",
            rich_help_panel=_RECORDS,
        ),
    ] = False,
    line_error: Annotated[
        float | None,
        Option(
            metavar="PERCENT",
            help="Make the line data wrong by this percentage.",
            rich_help_panel=_RECORDS,
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Simulate labelled faults, for training or as COMTRADE records."""
    with needs_extra("train"):
        from faultcause.datasets import SimulationSettings, possible_causes, simulate_events
        from faultcause.pipeline.formats import read_line

    settings = SimulationSettings(
        seed=seed,
        lines=lines,
        cause=cause,
        line=read_line(line) if line else None,
        dc=dc,
        all_ends=complete,
        line_file=complete,
        whole_sequence=complete,
        test_after_lockout=complete,
        line_error_percent=line_error,
        disturbances=disturbances,
        long_lines=long_lines,
        long_line_share=long_line_share,
        bays=bays,
    )
    causes = "DC faults" if settings.is_dc else ", ".join(possible_causes(settings))
    causes += ", and other disturbances" * disturbances
    for omitted in settings.not_modelled:
        print(
            f"{line}: {omitted} is not simulated, since the file does not describe it",
            file=sys.stderr,
        )
    with progress("Simulating") as advance:
        simulate_events(
            events,
            settings,
            output,
            comtrade=comtrade,
            workers=workers,
            scheduler=scheduler,
            progress=advance,
        )
    print(f"Wrote {events} simulated event{'s' * (events != 1)} to {output} ({causes}).")
