"""`faultcause features`. Kept apart, so that its DVC stages do not depend on training's code."""

from pathlib import Path
from typing import Annotated, Any

import typer

from faultcause.cli._common import needs_extra, progress, warn
from faultcause.cli._options import Scheduler, Workers, output_option


def command(
    source: Annotated[
        Path,
        typer.Argument(
            help="A folder from `faultcause simulate`, or a labels CSV.", show_default=False
        ),
    ],
    output: Annotated[Path, output_option("The Parquet file to write.")],
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Turn simulated events or labelled records into the model's examples."""
    with needs_extra("train"):
        import pyarrow  # noqa: F401  (missed now rather than after the work)

        from faultcause.datasets import labelled_examples, simulated_examples, write_examples

    warnings: tuple[str, ...] = ()
    with progress("Measuring") as advance:
        how: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "progress": advance}
        if source.is_dir():
            examples = simulated_examples(source, **how)
        else:
            examples, warnings = labelled_examples(source, **how)
    warn(warnings)
    write_examples(examples, output)
    print(f"Wrote {len(examples):,} examples of {examples.events:,} events to {output}.")
