from datetime import UTC, datetime

import pytest

from faultcause.models import CAUSES
from faultcause.serving.hub import labels
from faultcause.serving.hub.tables import CauseRow


@pytest.fixture
def label(engineer, forward):
    """Labels an event that the model puts down to lightning."""
    forward("e1", cause="lightning")
    return lambda cause: engineer.put("/api/events/e1/label", json={"cause": cause})


def review(client, label, cause):
    return client.post("/api/events/e1/review", json={"label": label, "cause": cause, "note": "n"})


def queue(client):
    return [event["id"] for event in client.get("/api/events?label_state=disputed").json()]


def test_a_label_that_the_model_agrees_with_needs_no_review(hub, engineer, label):
    assert label("lightning").json()["label_state"] == "confirmed"
    assert queue(engineer) == []
    assert labels.count_by_cause(hub) == {"lightning": 1}


@pytest.mark.parametrize(
    ("said", "family", "truth", "state"),
    [
        ("unknown", "flashover", "animal", "confirmed"),
        ("unknown", "flashover", "fire", "disputed"),
        ("lightning", "flashover", "animal", "disputed"),
        ("unknown", "other", "kite", "disputed"),
    ],
)
def test_a_family_agrees_if_no_cause_is_named(engineer, relay, scored, said, family, truth, state):
    verdict = {**scored, "cause": {**scored["cause"], "label": said, "family": family}}
    relay.post("/api/events", json={"id": "e1", "verdict": verdict})
    engineer.post("/api/causes", json={"name": truth})
    labelled = engineer.put("/api/events/e1/label", json={"cause": truth})
    assert labelled.json()["label_state"] == state


@pytest.mark.parametrize(
    ("truth", "action", "retrain"),
    [
        ("lightning", "label_corrected", 0),
        ("fire", "label_upheld", 1),
        ("animal", "label_corrected", 1),
    ],
)
def test_either_way_a_reviewed_pair_joins_the_training_data(
    each_database, hub, administrator, label, truth, action, retrain
):
    began = datetime.now(UTC)
    label("fire")
    assert (queue(administrator), labels.count_by_cause(hub)) == (["e1"], {})
    assert review(administrator, "fire", truth).json()["reviewed_by"] == "admin"
    assert (queue(administrator), labels.count_by_cause(hub)) == ([], {truth: 1})
    assert labels.count_unlearned(hub) == retrain
    assert ("Retraining is called for" in administrator.get("/training").text) == bool(retrain)
    decisions = administrator.get("/api/decisions?event_id=e1").json()
    assert [(d["by"], d["action"]) for d in decisions] == [
        ("admin", action),
        ("engineer", "labelled"),
    ]
    assert all(began <= datetime.fromisoformat(d["at"]) <= datetime.now(UTC) for d in decisions)


def test_a_review_of_a_label_that_has_since_changed_is_refused(administrator, label):
    label("fire")
    label("animal")
    assert review(administrator, "fire", "fire").status_code == 409
    assert review(administrator, "animal", "animal").status_code == 200
    assert review(administrator, "animal", "fire").status_code == 409


def test_an_engineer_cannot_overturn_a_review_by_siding_with_the_model(administrator, label):
    label("fire")
    review(administrator, "fire", "fire")
    assert label("fire").json()["label_state"] == "confirmed"
    assert label("lightning").json()["label_state"] == "disputed"


def test_a_withdrawn_label_leaves_the_training_data_but_not_the_journal(hub, administrator, label):
    label("lightning")
    assert administrator.delete("/api/events/e1/label").json()["label"] is None
    assert labels.count_by_cause(hub) == {}
    assert len(administrator.get("/api/decisions?event_id=e1").json()) == 2


def test_a_cause_is_created_on_purpose_and_once(engineer, label):
    assert "did you mean 'lightning'" in label("lightening").json()["detail"]
    for typed in ("  Ice   Shedding", "ice shedding"):
        assert engineer.post("/api/causes", json={"name": typed}).json() == {"name": "ice shedding"}
    assert engineer.get("/api/causes").json() == [*CAUSES, "ice shedding"]
    assert label("ICE shedding").json()["label_state"] == "disputed"


def test_a_users_cause_that_is_now_built_in_is_listed_once(hub):
    with hub.database.write() as session:
        session.add(CauseRow(name="wind"))
    assert labels.list_causes(hub) == list(CAUSES)


@pytest.mark.parametrize("name", ["", "Unknown", "=1+1", "a,b", "<b>", "x" * 41])
def test_what_cannot_name_a_cause(engineer, name):
    assert engineer.post("/api/causes", json={"name": name}).status_code == 422
