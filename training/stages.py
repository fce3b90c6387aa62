"""Training as three stages that write to one MLflow run: train, evaluate and export."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from faultcause.datasets import joined
from faultcause.models import (
    ParameterSet,
    bundled_parameter_set,
    load_parameter_set,
    parse_parameter_set,
)
from faultcause.pipeline.core import InputError
from faultcause.training.data import Data
from faultcause.training.export import export, import_model
from faultcause.training.gates import Judgement, judge
from faultcause.training.learn import learn
from faultcause.training.model import Model
from faultcause.training.registry import CHAMPION, champion_bytes, find_champion, register
from faultcause.training.settings import Params, TrainSettings
from faultcause.training.tracking import open_store

Progress = Callable[[int, int], None]

_METRICS_FILE, _METRICS_FORMAT = "metrics.json", 1
_HEADLINES = ("macro_f1", "accuracy", "unknown_share", "accuracy_when_named", "calibration_error")


@dataclass(frozen=True, eq=False)
class Candidate:
    """An exported set, and what the registry made of it."""

    parameter_set: ParameterSet
    judgement: Judgement
    version: int
    promoted: bool

    def to_dict(self) -> dict[str, Any]:
        return {
            "id": self.parameter_set.id,
            "passed": self.judgement.passed,
            **asdict(self.judgement),
            "version": self.version,
            "promoted": self.promoted,
        }


def named_set(name: str) -> ParameterSet:
    """`bundled`, `champion`, or the path of a .fcps file."""
    if name == "bundled":
        return bundled_parameter_set()
    if name == CHAMPION:
        return parse_parameter_set(champion_bytes(), CHAMPION)
    return load_parameter_set(name)


def present_champion() -> ParameterSet | None:
    data = find_champion()
    return None if data is None else parse_parameter_set(data, CHAMPION)


def train_stage(
    data: Data,
    settings: TrainSettings,
    start: ParameterSet | None,
    progress: Progress | None = None,
) -> Model:
    """Fit and calibrate a network in a new run: a new network, or `start` fine-tuned."""
    origin = {"release": version("faultcause"), "start": start.id if start else None}
    described = data.describe()
    with open_store(None) as store, store.run(None) as run:
        run.log_params({**asdict(settings), **origin, "data": described})

        def report(done: int, total: int, loss: float) -> None:
            run.log_metrics({"loss": loss}, step=done)
            if progress:
                progress(done, total)

        first = import_model(start) if start else None
        model = learn(data.simulated, data.labelled_train, settings, first, report)
        run.log_metrics({"calibration": asdict(model.calibration)})
    return replace(model, provenance={**origin, "run": run.id, "data": described})


def evaluate_stage(
    model: Model, data: Data, folder: Path, progress: Progress | None = None
) -> dict[str, Any]:
    """Score the model and the baselines, into `folder` and the model's run."""
    # Only this stage needs scikit-learn and matplotlib, which take seconds to import.
    from faultcause.training.evaluation import evaluate

    with open_store(None) as store, store.run(model.provenance["run"]) as run:
        metrics = {"format": _METRICS_FORMAT, "run": model.provenance["run"]}
        metrics |= evaluate(model, data, folder, progress)
        _write(folder / _METRICS_FILE, json.dumps(metrics, indent=2).encode() + b"\n")
        sources = {name: _without_confusion(metrics[name]) for name in ("simulated", "labelled")}
        run.log_metrics({**sources, "baselines": metrics["baselines"]})
        run.log_folder(folder, "evaluation")
    return metrics


def read_metrics(folder: Path, model: Model) -> dict[str, Any]:
    """What the evaluation of this model wrote."""
    path = folder / _METRICS_FILE
    try:
        metrics: dict[str, Any] = json.loads(path.read_bytes())
        if (metrics["format"], metrics["run"]) == (_METRICS_FORMAT, model.provenance["run"]):
            return metrics
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise InputError(path, "not an evaluation of this network; run `faultcause evaluate` on it")


def export_stage(
    model: Model,
    data: Data,
    metrics: Mapping[str, Any],
    params: Params,
    output: Path,
    rival: ParameterSet | None = None,
) -> Candidate:
    """Write the parameter set and register it, as the champion if it passes the gates.

    It is judged against `rival`, by default the present champion; it replaces no other.
    """
    champion = present_champion()
    rival = rival or champion
    with open_store(None) as store, store.run(model.provenance["run"]) as run:
        scores = {
            source: {name: metrics[source][name] for name in _HEADLINES}
            for source in ("simulated", "labelled")
            if metrics[source]
        }
        model = replace(model, provenance={**model.provenance, "run": run.id, "scores": scores})
        check = joined(data.simulated.test, data.labelled_train).columns(model.input_names)
        parameter_set = export(model, params.theft, check)
        _write(output, parameter_set.to_bytes())
        judgement = judge(parameter_set, rival, metrics, data, params.gates)
        run.log_metrics({"gates": {gate.name: int(gate.passed) for gate in judgement.gates}})
        faced_champion = champion is None or (rival is not None and rival.id == champion.id)
        promote = judgement.passed and faced_champion
        number = register(store, run, parameter_set, promote)
    return Candidate(parameter_set, judgement, number, promote)


def _without_confusion(scores: Mapping[str, Any] | None) -> dict[str, Any]:
    return {name: value for name, value in (scores or {}).items() if name != "confusion"}


def _write(path: Path, data: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    except OSError as error:
        raise InputError(path, f"cannot be written: {error.strerror}") from None
