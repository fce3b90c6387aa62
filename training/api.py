"""Learning from a user's labelled records in one call, as `crossval` and `retrain` do."""

import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from faultcause.datasets import Examples, usable_examples
from faultcause.models import bundled_parameter_set, learn_priors
from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats import read_history
from faultcause.training.cross_validation import cross_validate
from faultcause.training.data import REHEARSAL_PATH, read_simulated, split_data
from faultcause.training.export import import_model
from faultcause.training.settings import TrainParams, read_params

File = str | PathLike[str]
# Given a stage's name, a context whose value is called with the work done and the total.
Stages = Callable[[str], AbstractContextManager[Callable[[int, int], None]]]


def _no_progress(_stage: str) -> AbstractContextManager[Callable[[int, int], None]]:
    return nullcontext(lambda _done, _total: None)


def crossval(
    labels: File,
    *,
    folds: int = 5,
    repeats: int = 5,
    params: File | None = None,
    workers: int | None = None,
    stages: Stages = _no_progress,
) -> dict[str, Any]:
    """Grouped cross-validation of fine-tuning. Returns what `crossval --json` prints.

    Args:
        labels: A labels CSV.
        folds: How many parts the events are split into.
        repeats: How many different splits are made.
        params: A params.yaml that changes the default settings.
        workers: How many processes to use; by default one for each core.
        stages: Receives the progress.

    Raises:
        InputError: A file cannot be read, or there are too few usable events or labels.
    """
    settings = read_params(Path(params) if params else None).train
    with stages("Measuring") as advance:
        labelled, warnings = usable_examples(Path(labels), workers=workers, progress=advance)
    result = _cross_validate(
        labelled,
        settings,
        stages,
        source=str(labels),
        folds=folds,
        repeats=repeats,
        workers=workers,
    )
    return {"schema": 1, **result, "warnings": warnings}


def _cross_validate(
    labelled: Examples, settings: TrainParams, stages: Stages, **options: Any
) -> dict[str, Any]:
    # Always the bundled set: one of the user's own may have learned the events that are left out.
    start, rehearsal = import_model(bundled_parameter_set()), read_simulated(REHEARSAL_PATH)
    with stages("Cross-validating") as advance:
        return cross_validate(labelled, rehearsal, start, settings, progress=advance, **options)


def retrain(
    labels: File,
    output: File,
    *,
    model: File | None = None,
    params: File | None = None,
    workers: int | None = None,
    stages: Stages = _no_progress,
    history: File | None = None,
    folds: int | None = None,
) -> dict[str, Any]:
    """Fine-tune a parameter set. Returns the last line of `retrain --json`.

    Args:
        labels: A labels CSV.
        output: The .fcps file to write, whether or not it passes the gates.
        model: The set to start from; by default the champion, or else the bundled set.
        params: A params.yaml that changes the default settings.
        workers: How many processes to use; by default one for each core.
        stages: Receives the progress.
        history: Every fault of an outage log, as `label` writes them. The priors are then learned
            from these, and not from the labelled events alone.
        folds: Also cross-validate, on one split into so many folds, as `crossval` in the result.

    Raises:
        InputError: A file cannot be read or written, no event is usable, or MLflow fails.
    """
    # MLflow takes seconds to import, and cross-validation needs none of it.
    from faultcause.training.stages import (
        current_champion,
        evaluate_stage,
        export_stage,
        named_set,
        train_stage,
    )

    start = named_set(str(model)) if model else current_champion() or named_set("bundled")
    settings = read_params(Path(params) if params else None, start.theft)
    priors = learn_priors(read_history(history)) if history else None
    with stages("Measuring") as advance:
        labelled, warnings = usable_examples(Path(labels), workers=workers, progress=advance)
    validated = None
    if folds:
        options = {"source": str(labels), "repeats": 1, "learning_curve": False, "workers": 1}
        try:
            validated = _cross_validate(labelled, settings.train, stages, folds=folds, **options)
        except InputError as error:  # too few events, which can still be learned from
            warnings = (*warnings, f"It was not cross-validated: {error.cause}.")
    data = split_data(read_simulated(REHEARSAL_PATH), labelled)
    with stages("Training") as advance:
        tuned = train_stage(data, settings.train, start, advance)
    tuned = replace(tuned, priors=priors or tuned.priors)
    with stages("Evaluating") as advance, tempfile.TemporaryDirectory() as folder:
        metrics = evaluate_stage(tuned, data, Path(folder), advance)
    with stages("Exporting") as advance:
        advance(0, 1)
        candidate = export_stage(tuned, data, metrics, settings, Path(output), start)
        advance(1, 1)
    run = tuned.provenance["run"]
    return {**candidate.to_dict(), "warnings": warnings, "run": run, "crossval": validated}
