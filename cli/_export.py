"""`faultcause export`."""

from pathlib import Path
from typing import Annotated

import typer

from faultcause.cli._common import needs_extra
from faultcause.cli._learning import Labelled, Network, ParamsFile, Simulated, print_candidate


def command(
    network: Network,
    simulated: Simulated,
    evaluation: Annotated[Path, typer.Option(help="The folder from `faultcause evaluate`.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The .fcps file to write.")],
    labelled: Labelled = None,
    params: ParamsFile = None,
) -> None:
    """Export a network as a parameter set, which becomes the champion if it passes the gates."""
    with needs_extra("train"):
        from faultcause.training import (
            export_stage,
            load_model,
            read_data,
            read_metrics,
            read_params,
        )

    model, data = load_model(network), read_data(simulated, labelled)
    metrics = read_metrics(evaluation, model)
    candidate = export_stage(model, data, metrics, read_params(params), output)
    print_candidate(candidate.to_dict(), output)
