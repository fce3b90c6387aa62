"""How the hub handles a job. A script plays the job here; test_tutorial runs the real one."""

import csv
import json
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from faultcause.models.parameter_set import bundled_parameter_set
from faultcause.pipeline.formats import read_history
from faultcause.serving.hub import trainer
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import RunRow
from faultcause.serving.hub.trainer import Trainer
from support.hub import as_upload
from support.relay import wait_for

FINISH = """
import shutil, sys
print(sys.argv, file=sys.stderr)
shutil.copy({made!r}, sys.argv[sys.argv.index("-o") + 1])
print("a library's chatter")
print({result!r})
"""
# With a worker that holds the job's output open, as training's own do.
HANG = """
import subprocess, sys, time
subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
print('{"stage": "fitting", "done": 3, "total": 9}')
time.sleep(600)
"""


@pytest.fixture
def labelled(engineer, administrator, upload):
    def confirm(event_id, cause="fire"):
        engineer.put(f"/api/events/{event_id}/label", json={"cause": cause})
        review = {"label": cause, "cause": cause}
        administrator.post(f"/api/events/{event_id}/review", json=review)

    confirm(upload()["id"])
    return confirm


@pytest.fixture
def start(administrator, labelled, monkeypatch):
    def start_run(script):
        monkeypatch.setattr(trainer, "RETRAIN", (sys.executable, "-c", script))
        return f"/api/runs/{administrator.post('/api/runs').json()['id']}"

    return start_run


@pytest.fixture
def finish(administrator, start, tmp_path):
    def run_to_its_end(script=None, passed=True, later_ns=1, crossval=None, **more):
        bundled, made = bundled_parameter_set(), tmp_path / "made.fcps"
        made.write_bytes(replace(bundled, created_ns=bundled.created_ns + later_ns).to_bytes())
        gate = {"name": "no worse", "passed": passed, "detail": "0.8 against 0.7", **more}
        score = {"name": "macro-F1", "candidate": 0.8, "champion": None}
        result = {"passed": passed, "gates": [gate], "scores": [score], "warnings": []}
        result["crossval"] = crossval
        path = start(script or FINISH.format(made=str(made), result=json.dumps(result)))
        wait_for(lambda: administrator.get(path).json()["state"] != "running")
        return path, administrator.get(path).json()

    return run_to_its_end


def test_there_is_no_run_without_a_confirmed_label(administrator):
    assert administrator.post("/api/runs").status_code == 409


def test_a_promoted_candidate_scores_what_comes_next(each_database, administrator, finish, upload):
    path, run = finish()
    assert (run["state"], run["champion"]) == ("passed", bundled_parameter_set().id)
    assert "0.8 against 0.7" in administrator.get("/training/1").text
    assert upload(km=50, day=10)["verdict"]["model"] == run["champion"]
    for _ in range(2):
        assert administrator.post(f"{path}/promote").status_code == 200
    assert administrator.get("/api/champion").json()["id"] == run["candidate"]
    assert upload(km=60, day=20)["verdict"]["model"] == run["candidate"]
    assert "Retraining is called for" not in administrator.get("/training").text


def test_a_run_is_cross_validated_if_it_has_enough_incidents(administrator, finish, monkeypatch):
    path, _ = finish()
    assert "--folds" not in administrator.get(f"{path}/log").text
    assert "was not cross-validated" in administrator.get("/training/1").text

    monkeypatch.setattr(trainer, "SETTINGS", replace(SETTINGS, crossval_incidents=1))
    crossval = {"folds": 5, "events": 9, "examples": 9, "macro_f1": 0.62, "accuracy": 0.67}
    crossval |= {"unknown_share": 0.0, "accuracy_when_named": 0.67}
    crossval["causes"] = {"fire": {"precision": 1.0, "recall": 0.67, "f1": 0.8}}
    crossval["confusion"] = {"fire": {"fire": 6, "wind": 3}}
    crossval["untuned"] = {"macro_f1": 0.41, "accuracy": 0.44}
    path, run = finish(crossval=crossval)
    assert "'--folds', '5'" in administrator.get(f"{path}/log").text
    assert run["crossval"] == crossval
    wait_for(lambda: administrator.get(path).json()["trial"]["finished"])
    page = administrator.get("/training/2").text
    assert all(
        said in page for said in ("Macro-F1 0.62", "macro-F1 0.41", "wind 3", "0 of 1 would change")
    )


def test_the_job_takes_its_priors_from_an_imported_log(hub, administrator, finish):
    finish()
    assert "--history" not in administrator.get("/api/runs/1/log").text
    log = "Line,Time,Cause\nN-S,2026-03-01 00:00,Lightning\nN-S,2025-07-04 15:30,Tree contact\n"
    administrator.post("/api/imports/log", files={"file": ("log.csv", log)})
    wait_for(lambda: administrator.get("/api/imports/1").json()["state"] == "done")
    finish()
    history = hub.folder.run(2).history
    assert f"'--history', {str(history)!r}" in administrator.get("/api/runs/2/log").text
    assert sorted(cause for cause, *_ in read_history(history)) == ["lightning", "vegetation"]


def test_a_run_with_too_few_events_is_no_pass_but_may_be_promoted(administrator, finish):
    path, run = finish(passed=False, evaluated=False)
    assert run["state"] == "not evaluated"
    assert "Not evaluated" in administrator.get("/training/1").text
    assert administrator.post(f"{path}/promote").status_code == 200


def test_only_a_candidate_that_passed_against_the_present_champion_is_promoted(
    administrator, finish
):
    rejected, first, second = finish(passed=False), finish(later_ns=2), finish(later_ns=3)
    statuses = [
        administrator.post(f"{p}/promote").status_code for p, _ in (rejected, first, second)
    ]
    assert (rejected[1]["state"], statuses) == ("rejected", [409, 200, 409])


@pytest.mark.parametrize(
    ("script", "said"),
    [
        ("import sys; print('x: no usable record', file=sys.stderr); sys.exit(2)", "no usable"),
        ("raise MemoryError", "status 1"),
        ('print(\'{"passed": true, "gates": [], "scores": [], "warnings": []}\')', "unusable"),
    ],
)
def test_a_job_that_fails_says_why(administrator, finish, script, said):
    path, run = finish(script)
    assert run["state"] == "failed"
    assert said in run["problem"]
    assert administrator.post(f"{path}/promote").status_code == 409


def test_one_run_at_a_time_which_can_be_watched_and_stopped(administrator, start, finish):
    path = start(HANG)
    wait_for(lambda: administrator.get(path).json()["done"] == 3)
    assert "3 of 9" in administrator.get("/training/1").text
    assert administrator.post("/api/runs").status_code == 409
    administrator.post(f"{path}/stop")
    assert administrator.get(path).json()["state"] == "stopped"
    assert finish()[1]["state"] == "passed"


def test_a_run_does_not_stay_running_after_a_restart(hub, start):
    start(HANG)
    Trainer(hub).recover()
    assert hub.database.get(RunRow, 1).state == "stopped"


def test_the_job_gets_confirmed_labels_alone_with_each_incident_whole(
    hub, engineer, forward, send, incident, labelled, finish
):
    line, *files = incident(day=10)
    north = send("north", line, *files[:2])
    for ends in (files[2:], files[:2]):  # the second is a copy of what the relay sent
        engineer.post("/api/uploads", files=as_upload(ends))
    disputed = send("north", *incident(day=20)[:3])
    forward("no-files", time="2026-05-01T00:00:00")
    for name in (north, "no-files"):
        labelled(name, "animal")
    engineer.put(f"/api/events/{disputed}/label", json={"cause": "cable"})

    _, run = finish()
    with hub.folder.run(1).labels.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    found = [(row["event"], row["terminal"]) for row in rows if row["label"] == "animal"]
    assert found == [("incident 2", "N"), ("incident 2", "S")]
    assert len(rows) == 4
    assert {Path(row["line"]).read_text() for row in rows} == {line.read_text()}
    (warning,) = run["comparison"]["warnings"]
    assert warning.startswith("Incident 4 was left out")
