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
        from faultcause.datasets._labelled import usable_examples
        from faultcause.models._parameter_set import bundled_parameter_set
        from faultcause.training._crossval import cross_validate
        from faultcause.training._data import REHEARSAL_PATH, read_simulated
        from faultcause.training._export import import_model
        from faultcause.training._settings import read_params

    settings = read_params(params).train
    with progress("Measuring") as advance:
        labelled, warnings = usable_examples(labels, workers=workers, progress=advance)
    # Always the bundled set: one of the user's own may have learned the events that are left out.
    start = import_model(bundled_parameter_set())
    with progress("Cross-validating") as advance:
        result = cross_validate(
            labelled,
            read_simulated(REHEARSAL_PATH),
            start,
            settings,
            source=str(labels),
            folds=folds,
            repeats=repeats,
            workers=workers,
            progress=advance,
        )
    if as_json:
        print_json({"schema": 1, **result, "warnings": warnings})
        return
    warn(warnings)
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
