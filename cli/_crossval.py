"""`faultcause crossval`."""

from typing import Annotated

import typer

from faultcause.cli._common import needs_extra, print_json, progress
from faultcause.cli._learning import Labels, ParamsFile, print_scores, print_table, warn
from faultcause.cli._options import AsJson, Workers


def command(
    labels: Labels,
    folds: Annotated[int, typer.Option(min=2, help="Parts to split the events into.")] = 5,
    repeats: Annotated[int, typer.Option(min=1, help="Splits to average over.")] = 5,
    params: ParamsFile = None,
    workers: Workers = None,
    as_json: AsJson = False,
) -> None:
    """Measure how well the network learns your labelled records, before you trust it."""
    with needs_extra("train"):
        from faultcause.training import crossval

    result = crossval(
        labels, folds=folds, repeats=repeats, params=params, workers=workers, stages=progress
    )
    if as_json:
        print_json(result)
        return
    warn(result["warnings"])
    typer.secho(f"macro_f1 {result['macro_f1']:.3f} ± {result['macro_f1_spread']:.3f}", bold=True)
    print(
        f"The mean of {repeats} splits into {folds} folds, of {result['examples']:,} examples in "
        f"{result['events']:,} events. Accuracy is {result['accuracy']:.1%}.\n"
    )
    print_scores(result)
    print_table(
        ("Macro-F1 by training events used", "Pre-trained", "From scratch"),
        [
            (f"{p['share']:.0%}", p["pretrained"], p["from_scratch"])
            for p in result["learning_curve"]
        ],
    )
