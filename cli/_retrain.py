"""`faultcause retrain`."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
    stages = _json_progress if as_json else progress
    with needs_extra("train"):
        from faultcause.training import retrain

        result = retrain(labels, output, model=model, params=params, workers=workers, stages=stages)
    if as_json:
        print(json.dumps(result, allow_nan=False))
    else:
        warn(result["warnings"])
        print_candidate(result, output)


@contextmanager
def _json_progress(stage: str) -> Iterator[Callable[[int, int], None]]:
    def advance(done: int, total: int) -> None:
        print(json.dumps({"stage": stage.lower(), "done": done, "total": total}), flush=True)

    yield advance
