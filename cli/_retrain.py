"""`faultcause retrain`."""

import json
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from faultcause.cli._common import needs_extra, progress
from faultcause.cli._learning import Labels, ParamsFile, print_candidate, warn
from faultcause.cli._options import Workers


def command(
    labels: Labels,
    output: Annotated[Path, typer.Option("--output", "-o", help="The .fcps file to write.")],
    model: Annotated[
        str | None,
        typer.Option(
            help="The set to start from and to beat: a .fcps file, `champion` or `bundled`. "
            "By default the champion, if there is one."
        ),
    ] = None,
    params: ParamsFile = None,
    workers: Workers = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print progress, then the result, as JSON lines.")
    ] = False,
) -> None:
    """Fine-tune a parameter set on your labelled records, then evaluate and export it."""
    with needs_extra("train"):
        from faultcause.datasets._labelled import usable_examples
        from faultcause.training._data import REHEARSAL_PATH, read_simulated, split_data
        from faultcause.training._settings import read_params
        from faultcause.training._stages import (
            evaluate_stage,
            export_stage,
            named_set,
            present_champion,
            train_stage,
        )

    stage = _json_progress if as_json else progress
    start = named_set(model) if model else present_champion() or named_set("bundled")
    settings = read_params(params, start.theft)
    with stage("Measuring") as advance:
        labelled, warnings = usable_examples(labels, workers=workers, progress=advance)
    data = split_data(read_simulated(REHEARSAL_PATH), labelled)
    with stage("Training") as advance:
        tuned = train_stage(data, settings.train, start, advance)
    with stage("Evaluating") as advance, tempfile.TemporaryDirectory() as folder:
        metrics = evaluate_stage(tuned, data, Path(folder), advance)
    with stage("Exporting") as advance:
        advance(0, 1)
        candidate = export_stage(tuned, data, metrics, settings, output, start)
        advance(1, 1)
    if not as_json:
        warn(warnings)
        print_candidate(candidate, output)
        return
    result = {
        "id": candidate.parameter_set.id,
        "passed": candidate.judgement.passed,
        **asdict(candidate.judgement),
        "warnings": warnings,
        "run": tuned.provenance["run"],
    }
    print(json.dumps(result, allow_nan=False))


@contextmanager
def _json_progress(stage: str) -> Iterator[Callable[[int, int], None]]:
    def advance(done: int, total: int) -> None:
        print(json.dumps({"stage": stage.lower(), "done": done, "total": total}), flush=True)

    yield advance
