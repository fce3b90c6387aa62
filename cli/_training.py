"""The training commands: `train`, `evaluate`, `export`, `crossval`, `retrain`."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from faultcause.cli._common import needs_extra, print_json, printable, progress, warn
from faultcause.cli._options import AsJson, Workers, output_option

Simulated = Annotated[
    Path, typer.Option(help="Simulated examples, from `faultcause features`.", show_default=False)
]
Labelled = Annotated[
    Path | None, typer.Option(help="Examples of your own records, from `faultcause features`.")
]
Labels = Annotated[
    Path,
    typer.Argument(
        metavar="LABELS.csv",
        help="Columns record, label and event; optionally line and terminal.",
        show_default=False,
    ),
]
Trained = Annotated[
    Path, typer.Argument(metavar="MODEL", help="From `faultcause train`.", show_default=False)
]
ParamsFile = Annotated[
    Path | None, typer.Option("--params", help="A params.yaml to change the default settings.")
]


def train_command(
    simulated: Simulated,
    output: Annotated[Path, output_option("The model file to write.")],
    labelled: Labelled = None,
    params: ParamsFile = None,
) -> None:
    """Fit and calibrate the cause model, in a new MLflow run."""
    with needs_extra("train"):
        from faultcause.training import named_set, read_data, read_params, save_model, train_stage

    settings = read_params(params).train
    data = read_data(simulated, labelled)
    start = named_set(settings.start) if settings.start else None
    with progress("Training") as advance:
        model = train_stage(data, settings, start, advance)
    save_model(model, output)
    print(f"Wrote {output}: {len(model.causes)} causes, MLflow run {model.provenance['run']}.")


def evaluate_command(
    trained: Trained,
    simulated: Simulated,
    output: Annotated[Path, output_option("The folder for the scores and plots.")],
    labelled: Labelled = None,
) -> None:
    """Score a trained model and four baselines on lines and events that they never saw."""
    with needs_extra("train"):
        from faultcause.training import evaluate_stage, load_model, read_data

    model, data = load_model(trained), read_data(simulated, labelled)
    with progress("Baselines") as advance:
        metrics = evaluate_stage(model, data, output, advance)
    for source, title in (("simulated", "Unseen simulated lines"), ("labelled", "Your events")):
        if scores := metrics[source]:
            rivals = {name: each[source] for name, each in metrics["baselines"].items()}
            print_table(
                (f"{title}, {scores['examples']:,} examples", "Macro-F1", "Accuracy"),
                [
                    (name.replace("_", " "), each["macro_f1"], each["accuracy"])
                    for name, each in {"model": scores, **rivals}.items()
                ],
            )
            print_scores(scores)
    branches = metrics["simulated"]["branches"]
    rows = [(name, each["macro_f1"], each["accuracy"]) for name, each in branches.items()]
    print_table(("Inputs, on simulated lines", "Macro-F1", "Accuracy"), rows)
    print(f"Wrote the scores and plots to {output}.")


def export_command(
    trained: Trained,
    simulated: Simulated,
    evaluation: Annotated[Path, typer.Option(help="The folder from `faultcause evaluate`.")],
    output: Annotated[Path, output_option("The .fcps file to write.")],
    labelled: Labelled = None,
    params: ParamsFile = None,
) -> None:
    """Export a model as a parameter set, which becomes the champion if it passes the gates."""
    with needs_extra("train"):
        from faultcause.training import (
            export_stage,
            load_model,
            read_data,
            read_metrics,
            read_params,
        )

    model, data = load_model(trained), read_data(simulated, labelled)
    metrics = read_metrics(evaluation, model)
    candidate = export_stage(model, data, metrics, read_params(params), output)
    print_candidate(candidate.to_dict(), output)


def crossval_command(
    labels: Labels,
    folds: Annotated[int, typer.Option(min=2, help="Parts to split the events into.")] = 5,
    repeats: Annotated[int, typer.Option(min=1, help="Splits to average over.")] = 5,
    params: ParamsFile = None,
    workers: Workers = None,
    as_json: AsJson = False,
) -> None:
    """Measure how well the model learns your labelled records, before you trust it."""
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


def retrain_command(
    labels: Labels,
    output: Annotated[Path, output_option("The .fcps file to write.")],
    model: Annotated[
        str | None,
        typer.Option(
            help="The set to start from and to beat: a .fcps file, `champion` or `bundled`. "
            "By default the champion, if there is one."
        ),
    ] = None,
    history: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Learn the priors from the history that `label` wrote."),
    ] = None,
    folds: Annotated[
        int | None,
        typer.Option(min=2, help="Also cross-validate, on one split into so many parts."),
    ] = None,
    params: ParamsFile = None,
    workers: Workers = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print progress, then the result, as JSON lines.")
    ] = False,
) -> None:
    """Fine-tune a parameter set on your labelled records, then evaluate and export it."""
    stages = _json_progress if as_json else progress
    with needs_extra("train"):
        from faultcause.training import retrain

        result = retrain(
            labels,
            output,
            model=model,
            params=params,
            workers=workers,
            stages=stages,
            history=history,
            folds=folds,
        )
    if as_json:
        print(json.dumps(result, allow_nan=False))
    else:
        warn(result["warnings"])
        if validated := result["crossval"]:
            print(f"Cross-validated in {folds} folds, macro-F1 is {validated['macro_f1']:.3f}.\n")
        print_candidate(result, output)


@contextmanager
def _json_progress(stage: str) -> Iterator[Callable[[int, int], None]]:
    def advance(done: int, total: int) -> None:
        print(json.dumps({"stage": stage.lower(), "done": done, "total": total}), flush=True)

    yield advance


def print_table(header: Sequence[str], rows: Iterable[Sequence[str | float | None]]) -> None:
    """Names on the left, and figures to three places on the right."""

    def text(cell: str | float | None) -> str:
        return printable(cell) if isinstance(cell, str) else "-" if cell is None else f"{cell:.3f}"

    lines = [[text(cell) for cell in row] for row in (header, *rows)]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    for number, (name, *cells) in enumerate(lines):
        figures = [cell.rjust(width) for cell, width in zip(cells, widths, strict=True)]
        typer.secho("  ".join([name.ljust(first), *figures]), bold=not number)
    print()


def print_scores(scores: Mapping[str, Any]) -> None:
    """Each cause's scores, then how the answers fare once the doubtful ones are withheld."""
    rows = [(name, *cause.values()) for name, cause in scores["causes"].items()]
    print_table(("Cause", "Precision", "Recall", "F1"), rows)
    named = scores["accuracy_when_named"]
    rest = "" if named is None else f", and {named:.1%} of the rest are right"
    print(f"{scores['unknown_share']:.1%} are called unknown{rest}.")
    print(f"The calibration error is {scores['calibration_error']:.3f}.\n")


def print_candidate(candidate: Mapping[str, Any], path: Path) -> None:
    scores = candidate["scores"]
    if any(score["champion"] is not None for score in scores):
        print_table(("", "Candidate", "Champion"), [list(score.values()) for score in scores])
    for gate in candidate["gates"]:
        word, colour = ("passed", "green") if gate["passed"] else ("FAILED", "red")
        if not gate["evaluated"]:
            word, colour = "unsure", "yellow"
        typer.echo(f"{typer.style(word, fg=colour)}  {gate['name']}: {gate['detail']}")
    if candidate["promoted"]:
        standing = "and is now the champion"
    elif candidate["passed"]:
        standing = "but is not the champion, with which it was not compared"
    else:
        standing = "but is not the champion"
    print(f"\nWrote {path}, parameter set {candidate['id']}.")
    print(f"It is version {candidate['version']} in the registry, {standing}.")
