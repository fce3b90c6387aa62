"""The real thing: DVC runs the stages, and MLflow keeps the runs and the champion."""

import json
import os
import re
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import httpx
import pytest
import yaml

from faultcause.models.parameter_set import bundled_parameter_set, load_parameter_set
from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.formats import write_comtrade
from faultcause.training.bundle import make_workspace
from faultcause.training.registry import champion_bytes, open_store, register
from support.command import FAULTCAUSE, run
from support.feeder import feeder_record
from support.reference import ROOT
from support.relay import free_port, wait_for

STAGES = {"simulate", "features", "labelled", "train", "evaluate", "export"}
TINY = {
    "simulate": {"events": 100, "lines": 100, "seed": 0},
    "labelled": {"folder": "labelled"},
    "train": {"epochs": 1, "width": 16},
    "gates": {"calibration_error": 1, "unknown_share": 0.99, "loss_to_baseline": 1},
    "theft": {"threshold": 1.25},
}
# Enough events for the gates: the hash of their names holds five of them out.
JUDGED_ARCS_V = (1000, 1150, 1200, 1400, 1600, 1750, 1800, 1850, 2000, 2200, 2400, 2600)
ENVIRONMENT = {
    **{name: value for name, value in os.environ.items() if not name.startswith("MLFLOW_")},
    "PATH": f"{Path(FAULTCAUSE).parent}{os.pathsep}{os.environ['PATH']}",
    "OMP_NUM_THREADS": "1",
}


def write_labels(folder, arcs_v):
    rows = ["record,label,event"]
    for arc_v in arcs_v:
        write_comtrade(feeder_record(arc_v=arc_v), folder / f"{arc_v}.cfg")
        rows.append(f"{arc_v}.cfg,kite / <string>,{arc_v}")
    (folder / "labels.csv").write_text("\n".join(rows))
    return folder / "labels.csv"


def dvc(folder, *words):
    result = subprocess.run(
        ["dvc", *words], cwd=folder, env=ENVIRONMENT, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def stages_run(output):
    return set(re.findall(r"Running stage '(\w+)'", output))


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    (folder / "tiny.yaml").write_text(yaml.safe_dump(TINY))
    make_workspace(ROOT, folder, folder / "tiny.yaml")
    write_labels(folder / "labelled", JUDGED_ARCS_V)
    assert stages_run(dvc(folder, "repro")) == STAGES
    return folder


def local_uri(project):
    return f"sqlite:///{project / 'runs' / 'mlflow.db'}"


def test_the_stages_make_a_set_that_scores(project):
    built = load_parameter_set(project / "runs" / "model.fcps")
    assert (built.causes[-1], built.theft.threshold) == ("kite / <string>", 1.25)
    assert built.provenance["data"]["labelled_events"] == 12
    result = run(
        "score", project / "labelled/2000.cfg", "--model", project / "runs/model.fcps", "--json"
    )
    verdict = json.loads(result.stdout)
    likeliest = next(iter(verdict["cause"]["probabilities"]))
    assert (verdict["model"], likeliest) == (built.id, "kite / <string>")


def test_one_mlflow_run_holds_the_data_the_scores_the_plots_and_the_model(project):
    built = load_parameter_set(project / "runs" / "model.fcps")
    with open_store(local_uri(project)) as store:
        logged = store.client.get_run(built.provenance["run"])
        folders = [
            store.client.list_artifacts(logged.info.run_id, f)
            for f in ("evaluation", f"model/{built.id}")
        ]
    assert logged.info.status == "FINISHED"
    assert logged.data.params["data.sha256"] == built.provenance["data"]["sha256"]
    assert logged.info.run_name == "new model on 100 simulated and 12 real events"
    assert logged.data.params["code"] == built.provenance["code"]
    assert built.provenance["data"]["sha256"].startswith(
        logged.inputs.dataset_inputs[0].dataset.digest
    )
    metrics = logged.data.metrics
    assert metrics["simulated.macro_f1"] == built.provenance["scores"]["simulated"]["macro_f1"]
    assert "simulated.causes.theft.recall" in metrics
    assert sum(bool(re.fullmatch(r"baselines\.\w+\.simulated\.macro_f1", m)) for m in metrics) == 4
    names = {Path(file.path).name for files in folders for file in files}
    assert {"confusion.png", "reliability.png", "model.fcps", "network.onnx"} <= names
    assert not (project / "mlruns").exists()


def test_a_store_that_was_moved_keeps_its_champion_and_takes_new_ones(tmp_path):
    first, second = (replace(bundled_parameter_set(), created_ns=n) for n in (1, 2))
    with open_store(local_uri(tmp_path / "old")) as store, store.run(None) as training:
        register(store, training, first, promote=True)
    (tmp_path / "old").rename(tmp_path / "new place")
    uri = local_uri(tmp_path / "new place")
    assert champion_bytes(uri) == first.to_bytes()
    with open_store(uri) as store, store.run(None) as training:
        register(store, training, second, promote=True)
    assert champion_bytes(uri) == second.to_bytes() and not (tmp_path / "old").exists()


def test_only_what_changed_runs_again_and_a_failed_gate_keeps_the_champion(project):
    first = (project / "runs" / "model.fcps").read_bytes()
    assert champion_bytes(local_uri(project)) == first
    stricter = {**TINY, "gates": {**TINY["gates"], "megabytes": 0.001}}
    (project / "params.yaml").write_text(yaml.safe_dump(stricter))
    output = dvc(project, "repro")
    assert stages_run(output) == {"export"}
    assert "FAILED  size" in output and "version 2" in output
    assert champion_bytes(local_uri(project)) == first != (project / "runs/model.fcps").read_bytes()


def test_a_change_to_code_makes_its_stages_stale_and_a_compiler_cache_does_not(project):
    (project / "datasets" / "__pycache__").mkdir()
    for name in ("events.cpython-312.pyc", "kernel.py312.nbi", "kernel.py312.1.nbc"):
        (project / "datasets" / "__pycache__" / name).write_text("cached")
    with (project / "training" / "model.py").open("a") as file:
        file.write("# changed\n")
    assert set(json.loads(dvc(project, "status", "--json"))) == {"train", "evaluate", "export"}


def test_neither_tool_sends_telemetry(project):
    assert dvc(project, "config", "core.analytics").strip() == "false"
    program = (
        "import faultcause.training.stages;"
        "from mlflow.telemetry.utils import is_telemetry_disabled as off; print(off())"
    )
    # MLflow turns it off by itself in tests and CI, so hide both from it.
    bare = {name: ENVIRONMENT[name] for name in ("PATH", "HOME") if name in ENVIRONMENT}
    result = subprocess.run([sys.executable, "-P", "-c", program], env=bare, capture_output=True)
    assert result.stdout.strip() == b"True"


def test_asking_for_a_champion_that_is_not_there_creates_nothing(tmp_path):
    with pytest.raises(InputError, match="no champion"):
        champion_bytes(local_uri(tmp_path))
    assert not list(tmp_path.iterdir())


def test_a_server_that_is_down_is_one_message_without_its_password(monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    with pytest.raises(InputError, match="MLflow failed") as raised:
        champion_bytes(f"http://me:secret@127.0.0.1:{free_port()}")
    assert "secret" not in str(raised.value)


@pytest.fixture
def server(tmp_path):
    port = free_port()
    words = ["mlflow", "server", "--port", str(port), "--workers", "1"]
    environment = {
        **ENVIRONMENT,
        "MLFLOW_DISABLE_TELEMETRY": "true",
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    }
    process = subprocess.Popen(words, cwd=tmp_path, env=environment, start_new_session=True)

    def answers():
        try:
            return httpx.get(f"http://127.0.0.1:{port}/health").is_success
        except httpx.TransportError:
            return False

    try:
        wait_for(answers)
        yield f"http://127.0.0.1:{port}"
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def test_retrain_needs_no_checkout_and_promotes_on_a_tracking_server(tmp_path, server):
    labels = write_labels(tmp_path, JUDGED_ARCS_V)
    labels.write_text(labels.read_text() + "\ngone.cfg,fire,9")
    environment = {**ENVIRONMENT, "MLFLOW_TRACKING_URI": server}
    result = run("retrain", labels, "-o", "new.fcps", "--json", cwd=tmp_path, env=environment)
    assert result.returncode == 0, result.stderr
    *steps, last = map(json.loads, result.stdout.splitlines())
    assert {step["stage"] for step in steps} == {"measuring", "training", "evaluating", "exporting"}
    assert last["passed"], last["gates"]
    assert "gone.cfg" in last["warnings"][0]
    assert champion_bytes(server) == (tmp_path / "new.fcps").read_bytes()
    assert not (tmp_path / "runs").exists()


def test_crossval_prints_its_scores_and_what_it_left_out(tmp_path):
    labels = write_labels(tmp_path, [0, 100, 2000, 2100])
    text = labels.read_text().replace("kite / <string>,2", "arc,2")
    labels.write_text(text + "\n0.cfg,kite / <string>,again")
    (tmp_path / "quick.yaml").write_text("train: {tuning_steps: 20}")
    options = ["--folds", 2, "--repeats", 1, "--workers", 1, "--params", tmp_path / "quick.yaml"]
    result = run("crossval", labels, *options, env=ENVIRONMENT)
    assert re.match(r"macro_f1 [01]\.\d{3} ", result.stdout), result.stderr
    assert "4 examples in 4 events" in result.stdout and "From scratch" in result.stdout
    assert "warning: Duplicate: lines 2 and 6" in result.stderr
