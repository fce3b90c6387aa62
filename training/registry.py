"""The MLflow model registry: every exported set is a version, and one of them is the champion."""

import tempfile
from pathlib import Path

from faultcause.models import SUFFIX, ParameterSet
from faultcause.pipeline.core import InputError
from faultcause.training.tracking import (
    Run,
    Store,
    open_store,
    sqlite_path,
    store_uri,
    without_password,
)

MODEL_NAME = "faultcause"
CHAMPION = "champion"

_SET_FILE = f"model{SUFFIX}"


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


def register(store: Store, run: Run, parameter_set: ParameterSet, promote: bool) -> int:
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


def _aliases(store: Store) -> set[str] | None:
    """None if no model has been registered."""
    if not store.client.search_registered_models(f"name = '{MODEL_NAME}'"):
        return None
    return set(store.client.get_registered_model(MODEL_NAME).aliases)
