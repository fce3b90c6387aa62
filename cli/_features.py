"""`faultcause features`."""

from pathlib import Path
from typing import Annotated

import typer

from faultcause.cli._common import needs_extra, progress
from faultcause.cli._learning import warn
from faultcause.cli._options import Scheduler, Workers


def command(
    source: Annotated[
        Path,
        typer.Argument(
            help="A folder from `faultcause simulate`, or a labels CSV.", show_default=False
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The Parquet file to write.")],
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Turn simulated events or labelled records into the network's examples."""
    with needs_extra("train"):
        import pyarrow  # noqa: F401  (missed now rather than after the work)

        from faultcause.datasets import labelled_examples, simulated_examples, write_examples

    warnings: tuple[str, ...] = ()
    with progress("Measuring") as advance:
        if source.is_dir():
            examples = simulated_examples(
                source, workers=workers, scheduler=scheduler, progress=advance
            )
        else:
            examples, warnings = labelled_examples(
                source, workers=workers, scheduler=scheduler, progress=advance
            )
    warn(warnings)
    write_examples(examples, output)
    print(f"Wrote {len(examples):,} examples of {examples.events:,} events to {output}.")
