"""Rebuilds the bundled model from a checkout, through the stages of dvc.yaml: `make model`."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from faultcause.datasets import Examples, Split, joined, write_examples
from faultcause.models import BUNDLED_PATH
from faultcause.training.data import REHEARSAL_PATH, read_simulated
from faultcause.training.registry import LOCAL_STORE, find_champion

_PARAMS = BUNDLED_PATH.with_suffix(".yaml")
_WORKSPACE = Path("runs", "bundled")
_FILES = ("dvc.yaml", ".dvcignore", ".dvc/config")
_FOLDERS = ("pipeline", "models", "datasets", "training", "cli")
_REHEARSAL_ROWS = (800, 800, 800)  # for training, validation and test; under 1.5 MB in all


def make_workspace(checkout: Path, folder: Path, params: Path) -> None:
    """A DVC project with the checkout's stages, other settings and no labelled records."""
    (folder / ".dvc").mkdir(parents=True, exist_ok=True)
    for name in _FILES:
        shutil.copyfile(checkout / name, folder / name)
    shutil.copyfile(params, folder / "params.yaml")
    for name in _FOLDERS:  # the stages' dependencies; the code that runs is the installed one
        shutil.rmtree(folder / name, ignore_errors=True)
        shutil.copytree(
            checkout / name, folder / name, ignore=shutil.ignore_patterns("__pycache__")
        )
    (folder / "labelled").mkdir(exist_ok=True)
    (folder / "labelled" / "labels.csv").write_text("record,label,event\n", encoding="utf-8")


def rehearsal_sample(split: Split) -> Examples:
    """Some rows from each side of the split, rounded so that they pack small."""
    rng = np.random.default_rng(0)
    sides = zip((split.train, split.validation, split.test), _REHEARSAL_ROWS, strict=True)
    sample = joined(*(side[np.sort(rng.permutation(len(side))[:rows])] for side, rows in sides))
    return replace(sample, inputs=(np.round(sample.inputs * 256) / 256).astype(np.float32))


def main() -> None:
    """The bundled files change only if the new model passes the gates."""
    make_workspace(Path.cwd(), _WORKSPACE, _PARAMS)
    uri = f"sqlite:///{(_WORKSPACE / LOCAL_STORE).resolve().as_posix()}"
    environment = {**os.environ, "MLFLOW_TRACKING_URI": uri}
    if subprocess.run(["dvc", "repro"], cwd=_WORKSPACE, env=environment, check=False).returncode:
        sys.exit("A stage failed, so the bundled model stays as it is.")
    built = (_WORKSPACE / "runs" / "model.fcps").read_bytes()
    if built != find_champion(uri):
        sys.exit("The new model failed a gate, so the bundled one stays as it is.")
    BUNDLED_PATH.write_bytes(built)
    simulated = read_simulated(_WORKSPACE / "runs" / "simulated.parquet")
    write_examples(rehearsal_sample(simulated), REHEARSAL_PATH)
    print(
        f"Bundled the new model. Its scores and plots are in {_WORKSPACE / 'runs' / 'evaluation'}."
    )


if __name__ == "__main__":
    main()
