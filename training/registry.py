"""MLflow runs and the model registry, in a local SQLite store unless a server is named.

Every exported parameter set is a version in the registry, and one of them is the champion.
"""

import json
import logging
import os
import re
import sqlite3
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# MLflow reads this as it is imported, so this must be the only module that imports it.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
# Standard output belongs to the command, which may be printing JSON.
os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
# By default a server that is down is retried for minutes, in silence.
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")

from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param
from mlflow.exceptions import MlflowException
from sqlalchemy.exc import SQLAlchemyError

from faultcause.models import SUFFIX, ParameterSet
from faultcause.pipeline.core import InputError

EXPERIMENT = "faultcause"
LOCAL_STORE = Path("runs", "mlflow.db")
MODEL_NAME = "faultcause"
CHAMPION = "champion"
_SET_FILE = f"model{SUFFIX}"
# Without this tag, MLflow's pages open on the view for language models.
_TRAINING_VIEW = ("mlflow.experimentKind", "custom_model_development")
# The tables and columns in which MLflow keeps absolute paths.
_PATH_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


@dataclass(frozen=True)
class TrackedRun:
    """One model's run, which its training, evaluation and export all write to."""

    client: MlflowClient
    id: str

    def log_params(self, params: Mapping[str, Any]) -> None:
        self.client.log_batch(self.id, params=[Param(k, str(v)) for k, v in _flat(params)])

    def log_origin(self, data: Mapping[str, Any], code_version: str) -> None:
        """The data set, as `TrainingData.describe` gives it, and the version of the code."""
        dataset = Dataset("examples", data["sha256"][:16], "code", "{}", profile=json.dumps(data))
        context = InputTag("mlflow.data.context", "training")
        self.client.log_inputs(self.id, [DatasetInput(dataset, [context])])
        self.client.set_tag(self.id, "mlflow.source.name", f"faultcause {code_version}")

    def log_metrics(self, metrics: Mapping[str, Any], step: int = 0) -> None:
        """Every number in a nested mapping, by its path."""
        now_ms = time.time_ns() // 10**6
        numbers = [(k, v) for k, v in _flat(metrics) if isinstance(v, int | float)]
        self.client.log_batch(self.id, metrics=[Metric(k, v, now_ms, step) for k, v in numbers])

    def log_folder(self, folder: Path, name: str) -> None:
        self.client.log_artifacts(self.id, str(folder), name)


@dataclass(frozen=True)
class TrackingStore:
    """A tracking store with its model registry."""

    client: MlflowClient
    uri: str

    @contextmanager
    def run(self, run_id: str | None, name: str | None = None) -> Iterator[TrackedRun]:
        """Go on with a run, or start one if this store does not have it."""
        if run_id is None or not self._has_run(run_id):
            run_id = self.client.create_run(self._experiment_id(), run_name=name).info.run_id
        status = "FAILED"
        try:
            yield TrackedRun(self.client, run_id)
            status = "FINISHED"
        finally:
            self.client.set_terminated(run_id, status)

    def _has_run(self, run_id: str) -> bool:
        try:
            return bool(self.client.get_run(run_id).info.lifecycle_stage == "active")
        except MlflowException as error:
            if error.error_code == "RESOURCE_DOES_NOT_EXIST":
                return False
            raise

    def _experiment_id(self) -> str:
        if found := self.client.get_experiment_by_name(EXPERIMENT):
            if _TRAINING_VIEW[0] not in found.tags:
                self.client.set_experiment_tag(found.experiment_id, *_TRAINING_VIEW)
            return str(found.experiment_id)
        # Beside the database; MLflow would put them in whatever folder it was first run from.
        database = sqlite_path(self.uri)
        artifacts = _artifacts(database).as_uri() if database else None
        return str(self.client.create_experiment(EXPERIMENT, artifacts, dict([_TRAINING_VIEW])))


def _artifacts(database: Path) -> Path:
    return (database.parent / "artifacts").resolve()


def _follow_move(client: MlflowClient, database: Path) -> None:
    """Point a local store at the artifacts beside it, if its folder was moved or copied."""
    experiment, folder = client.get_experiment_by_name(EXPERIMENT), _artifacts(database)
    if experiment is None or not folder.is_dir():
        return
    old, new = experiment.artifact_location, folder.as_uri()
    if old == new or not (old.startswith("file:") and old.endswith(f"/{folder.name}")):
        return
    with closing(sqlite3.connect(database)) as connection, connection:  # MLflow has no call for it
        for table, column in _PATH_COLUMNS:
            connection.execute(
                f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                f"WHERE substr({column}, 1, length(:old)) = :old",
                {"old": old, "new": new},
            )


def store_uri(tracking_uri: str | None) -> str:
    """The URI given, else MLFLOW_TRACKING_URI, else the local store."""
    named = tracking_uri or os.environ.get("MLFLOW_TRACKING_URI")
    return named or f"sqlite:///{LOCAL_STORE.resolve().as_posix()}"


def sqlite_path(uri: str) -> Path | None:
    return Path(uri.removeprefix("sqlite:///")) if uri.startswith("sqlite:///") else None


def without_password(uri: str) -> str:
    return re.sub(r"(?<=//)[^/]*@", "", uri)


@contextmanager
def open_store(tracking_uri: str | None) -> Iterator[TrackingStore]:
    """The store, whose failures become InputError."""
    uri = store_uri(tracking_uri)
    logging.getLogger("mlflow").setLevel(logging.WARNING)
    try:
        if database := sqlite_path(uri):
            database.parent.mkdir(parents=True, exist_ok=True)
        client = MlflowClient(uri, uri)
        if database:
            _follow_move(client, database)
        yield TrackingStore(client, uri)
    except (MlflowException, SQLAlchemyError, sqlite3.Error) as error:
        reason = without_password(" ".join(str(error).split()))[:200]
        raise InputError(
            without_password(uri), f"MLflow failed ({reason}); check MLFLOW_TRACKING_URI"
        ) from None


def _flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        # A user's cause may hold any character, and MLflow allows few in a name.
        name = prefix + re.sub(r"[^\w\-]", "_", key)
        if isinstance(value, Mapping):
            yield from _flat(value, f"{name}.")
        else:
            yield name, value


def champion_bytes(tracking_uri: str | None = None) -> bytes:
    """The champion's unsigned .fcps file. Raises InputError if the registry has none."""
    data = find_champion(tracking_uri)
    if data is None:
        raise InputError(
            without_password(store_uri(tracking_uri)),
            "this registry has no champion, as no model has passed the gates here; train one "
            "(`dvc repro` or `faultcause retrain`), or set MLFLOW_TRACKING_URI",
        )
    return data


def find_champion(tracking_uri: str | None = None) -> bytes | None:
    """The champion's file, if there is one. Asking does not create a local store."""
    database = sqlite_path(store_uri(tracking_uri))
    if database and not database.exists():
        return None
    with open_store(tracking_uri) as store, tempfile.TemporaryDirectory() as folder:
        if CHAMPION not in (_aliases(store) or ()):
            return None
        version = store.client.get_model_version_by_alias(MODEL_NAME, CHAMPION)
        artifact = f"{_folder(version.tags['id'])}/{_SET_FILE}"
        path = store.client.download_artifacts(str(version.run_id), artifact, folder)
        return Path(path).read_bytes()


def register(
    store: TrackingStore, run: TrackedRun, parameter_set: ParameterSet, promote: bool
) -> int:
    """Add a set as the next version, whose number is returned, and perhaps as the champion."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, _SET_FILE).write_bytes(parameter_set.to_bytes())
        Path(folder, "network.onnx").write_bytes(parameter_set.network)
        run.log_folder(Path(folder), _folder(parameter_set.id))
    client = store.client
    if _aliases(store) is None:
        client.create_registered_model(MODEL_NAME, description="faultcause parameter sets")
    source = f"{client.get_run(run.id).info.artifact_uri}/{_folder(parameter_set.id)}"
    version = client.create_model_version(MODEL_NAME, source, run.id, {"id": parameter_set.id})
    if promote:
        client.set_registered_model_alias(MODEL_NAME, CHAMPION, version.version)
    return int(version.version)


def _folder(set_id: str) -> str:
    """A run may be exported again, and that must not overwrite an earlier version's file."""
    return f"model/{set_id}"


def _aliases(store: TrackingStore) -> set[str] | None:
    """None if no model has been registered."""
    if not store.client.search_registered_models(f"name = '{MODEL_NAME}'"):
        return None
    return set(store.client.get_registered_model(MODEL_NAME).aliases)
