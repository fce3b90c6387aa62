"""`faultcause evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from faultcause.cli._common import needs_extra, progress
from faultcause.cli._learning import Labelled, Network, Simulated, print_scores, print_table


def command(
    network: Network,
    simulated: Simulated,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The folder for the scores and plots.")
    ],
    labelled: Labelled = None,
) -> None:
    """Score a trained network and four baselines on lines and events that they never saw."""
    with needs_extra("train"):
        from faultcause.training import evaluate_stage, load_model, read_data

    model, data = load_model(network), read_data(simulated, labelled)
    with progress("Baselines") as advance:
        metrics = evaluate_stage(model, data, output, advance)
    for source, title in (("simulated", "Unseen simulated lines"), ("labelled", "Your events")):
        if scores := metrics[source]:
            rivals = {name: each[source] for name, each in metrics["baselines"].items()}
            print_table(
                (f"{title}, {scores['examples']:,} examples", "Macro-F1", "Accuracy"),
                [
                    (name.replace("_", " "), each["macro_f1"], each["accuracy"])
                    for name, each in {"network": scores, **rivals}.items()
                ],
            )
            print_scores(scores)
    print(f"Wrote the scores and plots to {output}.")
