"""Trying a parameter set on stored features, held to scoring the records with that set."""

import shutil
from dataclasses import replace

import pytest
from fastapi.testclient import TestClient
from sqlalchemy import update

from faultcause.models import bundled_parameter_set, learn_priors
from faultcause.pipeline import analyse
from faultcause.pipeline.formats import read_line, read_record
from faultcause.serving import score
from faultcause.serving.hub import accounts, features, labels, trials
from faultcause.serving.hub.background import Background
from faultcause.serving.hub.features import Features, features_version, judge_features
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import FeaturesRow, IncidentRow, RunRow
from faultcause.serving.hub.web.app import create_app
from faultcause.serving.scorer import judge
from support.circuit import teed, two_ended
from support.hub import PASSWORD, as_upload, incident_records
from support.reference import ROOT

EXAMPLES = ROOT / "examples"
LINE = EXAMPLES / "line.toml"


def example(name):
    return sorted((EXAMPLES / name).glob("*.cfg"))


@pytest.fixture(scope="module")
def candidate():
    """It differs in all that a set holds: inputs, temperature, priors and theft settings."""
    bundled = bundled_parameter_set()
    first, second, *rest = bundled.inputs
    history = [("fire", None, read_line(LINE).name)] * 400
    return replace(
        bundled,
        inputs=(second, first, *rest),
        calibration=replace(bundled.calibration, temperature=9.0, without_fault=True),
        priors=learn_priors(history),
        theft=replace(bundled.theft, threshold=10 * bundled.theft.threshold),
    )


def test_stored_features_give_the_verdict_that_the_records_give(candidate):
    line, (north_test, north, south) = read_line(LINE), map(read_record, example("theft"))
    stated = two_ended(priors={"animal": 0.6}, theft={"network_weight": 0.0})
    cases = [
        ([north, south, north_test], line),
        ([north, south], line),
        ([north_test], line),
        ([read_record(example("vegetation")[0])], None),
        (incident_records(40, ohm=0.01), stated),
        (incident_records(40, at_bus="S"), two_ended()),
        (incident_records(20, "BC", line=teed()), teed()),
    ]
    analyses = [analyse([(None, each) for each in records], line) for records, line in cases]
    stored = [(Features.from_bytes(Features.of(a).to_bytes()), a.line) for a in analyses]
    alarms = []
    for parameters in (bundled_parameter_set(), candidate):
        tried = judge_features(stored, parameters)
        for analysis, (cause, theft) in zip(analyses, tried, strict=True):
            scored = judge(analysis, parameters)
            assert (cause.label, cause.family) == (scored.cause.label, scored.cause.family)
            # The runtime adds float32 numbers in another order when it is given more rows.
            assert cause.probabilities == pytest.approx(scored.cause.probabilities, abs=1e-5)
            sums = {"total": scored.theft.total, "network": scored.theft.network}
            assert {name: getattr(theft, name) for name in sums} == pytest.approx(sums, abs=1e-5)
            assert replace(theft, **sums) == scored.theft
        alarms.append([theft.alarm for _, theft in tried])
    assert (alarms[0][0], alarms[1][0]) == (True, False)


def test_other_inputs_make_another_version(monkeypatch):
    before = features_version()
    monkeypatch.setattr(features, "INPUT_NAMES", (*features.INPUT_NAMES, "arc.new"))
    assert features_version.__wrapped__() != before


def test_a_trial_counts_what_changes_and_waits_for_missing_features(
    each_database, hub, candidate, monkeypatch
):
    monkeypatch.setattr(trials, "SETTINGS", replace(SETTINGS, trial_rows=2))
    accounts.add_user(hub, "test", "admin", "administrator", PASSWORD)
    headers = {"Authorization": f"Bearer {accounts.issue_token(hub, 'test', 'admin')}"}
    client, background = TestClient(create_app(hub), headers=headers), Background(hub)
    names = "theft", "lightning", "vegetation"
    for name in names:
        client.post("/api/uploads", files=as_upload([LINE, *(EXAMPLES / name).iterdir()]))
    if labels.label_incident(hub, "test", 2, "fire").label_state == "disputed":
        labels.review_label(hub, "test", 2, "fire", "fire")
    old_verdict = hub.database.get(IncidentRow, 3).verdict
    with hub.database.write() as session:
        session.execute(update(FeaturesRow).filter_by(incident_id=3).values(version="0-old"))
        ids = {"champion": bundled_parameter_set().id, "candidate": candidate.id}
        session.add(RunRow(started_by="test", events=1, state="passed", **ids))
    folder = hub.folder.run(1)
    folder.path.mkdir()
    folder.champion.write_bytes(bundled_parameter_set().to_bytes())
    folder.candidate.write_bytes(candidate.to_bytes())

    def finished():
        while background.study():
            pass
        return client.get("/api/runs/1").json()["trial"]

    assert client.post("/api/runs/1/trial").status_code == 202
    assert (finished()["tried"], finished()["waiting"]) == (2, 1)
    while background.measure():
        pass
    assert hub.database.get(IncidentRow, 3).verdict == old_verdict
    expected = {
        number: [score(example(name), LINE, model=model) for model in (None, candidate)]
        for number, name in enumerate(names, start=1)
    }
    shutil.rmtree(hub.folder.events)  # the trial reads no record
    trial = finished()
    assert (trial["tried"], trial["waiting"], trial["alarms"]) == (3, 0, {"gained": 0, "lost": 1})
    assert trial["against_label"] == {"better": 1, "worse": 0}

    def answer(verdict):
        return verdict.cause.family if verdict.cause.label == "unknown" else verdict.cause.label

    changes = {
        change["incident_id"]: [change["cause_before"], change["cause_after"]]
        for change in client.get("/api/runs/1/changes").json()
    }
    answers = {number: list(map(answer, both)) for number, both in expected.items()}
    assert changes == {n: both for n, both in answers.items() if both[0] != both[1] or n == 1}
    page = client.get("/training/1/changes", params={"alarm": "lost"}).text
    assert ('href="/incidents/1"' in page, 'href="/incidents/2"' in page) == (True, False)

    with hub.database.write() as session:
        session.execute(update(FeaturesRow).filter_by(incident_id=1).values(data=b"damaged"))
    client.post("/api/runs/1/trial")
    assert (finished()["tried"], finished()["unusable"]) == (2, 1)
    folder.candidate.unlink()
    monkeypatch.setattr(trials.runs, "_load", trials.runs._load.__wrapped__)
    client.post("/api/runs/1/trial")
    assert "cannot read the parameter set" in finished()["problem"]
