"""`faultcause train`."""

from pathlib import Path
from typing import Annotated

import typer

from faultcause.cli._common import needs_extra, progress
from faultcause.cli._learning import Labelled, ParamsFile, Simulated


def command(
    simulated: Simulated,
    output: Annotated[Path, typer.Option("--output", "-o", help="The network file to write.")],
    labelled: Labelled = None,
    params: ParamsFile = None,
) -> None:
    """Fit and calibrate the cause network, in a new MLflow run."""
    with needs_extra("train"):
        from faultcause.training import named_set, read_data, read_params, save_model, train_stage

    settings = read_params(params).train
    data = read_data(simulated, labelled)
    start = named_set(settings.start) if settings.start else None
    with progress("Training") as advance:
        model = train_stage(data, settings, start, advance)
    save_model(model, output)
    print(f"Wrote {output}: {len(model.causes)} causes, MLflow run {model.provenance['run']}.")
