"""Training as three stages that write to one MLflow run: train, evaluate and export."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cache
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
from faultcause.training.data import TrainingData
from faultcause.training.export import export, import_model
from faultcause.training.gates import GateReport, check_gates
from faultcause.training.learn import learn
from faultcause.training.model import TorchModel
from faultcause.training.registry import (
    CHAMPION,
    champion_bytes,
    find_champion,
    open_store,
    register,
)
from faultcause.training.settings import Params, TrainParams

Progress = Callable[[int, int], None]

_METRICS_FILE, _METRICS_FORMAT = "metrics.json", 2  # which added the validation lines
_SOURCES = ("simulated", "validation", "labelled")
_HEADLINES = ("macro_f1", "accuracy", "unknown_share", "accuracy_when_named", "calibration_error")


@dataclass(frozen=True, eq=False)
class RegisteredSet:
    """An exported set, and what the registry made of it."""

    parameter_set: ParameterSet
    gate_report: GateReport
    version: int
    promoted: bool

    def to_dict(self) -> dict[str, Any]:
        return {
            "id": self.parameter_set.id,
            "passed": self.gate_report.passed,
            "evaluated": self.gate_report.evaluated,
            **asdict(self.gate_report),
            "version": self.version,
            "promoted": self.promoted,
        }


def named_set(name: str) -> ParameterSet:
    """The set named `bundled` or `champion`, or at a path. Raises InputError if there is none."""
    if name == "bundled":
        return bundled_parameter_set()
    if name == CHAMPION:
        return parse_parameter_set(champion_bytes(), CHAMPION)
    return load_parameter_set(name)


def current_champion() -> ParameterSet | None:
    data = find_champion()
    return None if data is None else parse_parameter_set(data, CHAMPION)


@cache
def code_version() -> str:
    """The release and a hash of the code that makes examples and models, edits included."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for package in ("pipeline", "models", "datasets", "training"):
        for path in sorted((root / package).rglob("*.py")):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{version('faultcause')}+{digest.hexdigest()[:10]}"


def train_stage(
    data: TrainingData,
    settings: TrainParams,
    start: ParameterSet | None,
    progress: Progress | None = None,
) -> TorchModel:
    """Fit and calibrate a model in a new MLflow run: a new model, or `start` fine-tuned.

    Raises:
        InputError: `start` cannot be trained further, or MLflow fails.
    """
    origin: dict[str, str | None] = {"release": version("faultcause"), "code": code_version()}
    origin["start"] = start.id if start else None
    described = data.describe()
    name = "{simulated_events} simulated and {labelled_events} real events".format(**described)
    name = f"{start.id} tuned on {name}" if start else f"new model on {name}"
    with open_store(None) as store, store.run(None, name) as run:
        run.log_origin(described, code_version())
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
    model: TorchModel, data: TrainingData, folder: Path, progress: Progress | None = None
) -> dict[str, Any]:
    """Score the model and the baselines, into `folder` and the model's run; return the scores.

    Raises:
        InputError: The folder cannot be written, or MLflow fails.
    """
    # Only this stage needs scikit-learn and matplotlib, which take seconds to import.
    from faultcause.training.evaluation import evaluate

    with open_store(None) as store, store.run(model.provenance["run"]) as run:
        metrics = {"format": _METRICS_FORMAT, "run": model.provenance["run"]}
        metrics |= evaluate(model, data, folder, progress)
        _write(folder / _METRICS_FILE, json.dumps(metrics, indent=2).encode() + b"\n")
        sources = {name: _without_confusion(metrics[name]) for name in _SOURCES}
        run.log_metrics({**sources, "baselines": metrics["baselines"]})
        run.log_folder(folder, "evaluation")
    return metrics


def read_metrics(folder: Path, model: TorchModel) -> dict[str, Any]:
    """The scores that `evaluate_stage` wrote to `folder`. Raises InputError for another model's."""
    path = folder / _METRICS_FILE
    try:
        metrics: dict[str, Any] = json.loads(path.read_bytes())
        if metrics["format"] == 1:  # it scored no validation lines, so its test lines stand in
            for scores in (metrics, *metrics["baselines"].values()):
                scores["validation"] = scores["simulated"]
            metrics["format"] = _METRICS_FORMAT
        if (metrics["format"], metrics["run"]) == (_METRICS_FORMAT, model.provenance["run"]):
            return metrics
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise InputError(path, "not an evaluation of this model; run `faultcause evaluate` on it")


def export_stage(
    model: TorchModel,
    data: TrainingData,
    metrics: Mapping[str, Any],
    params: Params,
    output: Path,
    rival: ParameterSet | None = None,
) -> RegisteredSet:
    """Write the parameter set to `output` and register it, as the champion if it passes the gates.

    It is compared with `rival`, by default the champion, and replaces only a set that it was
    compared with.

    Raises:
        InputError: The file cannot be written, or MLflow fails.
    """
    champion = current_champion()
    rival = rival or champion
    with open_store(None) as store, store.run(model.provenance["run"]) as run:
        scores = {
            source: {name: metrics[source][name] for name in _HEADLINES}
            for source in ("simulated", "labelled")
            if metrics[source]
        }
        model = replace(model, provenance={**model.provenance, "run": run.id, "scores": scores})
        check = joined(data.simulated.validation, data.labelled_train).columns(model.input_names)
        parameter_set = export(model, params.theft, check)
        _write(output, parameter_set.to_bytes())
        gate_report = check_gates(parameter_set, rival, metrics, data, params.gates)
        run.log_metrics({"gates": {gate.name: int(gate.passed) for gate in gate_report.gates}})
        faced_champion = champion is None or (rival is not None and rival.id == champion.id)
        promote = gate_report.passed and faced_champion
        number = register(store, run, parameter_set, promote)
    return RegisteredSet(parameter_set, gate_report, number, promote)


def _without_confusion(scores: Mapping[str, Any] | None) -> dict[str, Any]:
    return {name: value for name, value in (scores or {}).items() if name != "confusion"}


def _write(path: Path, data: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    except OSError as error:
        raise InputError(path, f"cannot be written: {error.strerror}") from None
