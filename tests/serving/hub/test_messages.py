"""The hub's own channels, against a real webhook on loopback. The tests end each wait by hand."""

from dataclasses import replace
from datetime import timedelta

import pytest
from fastapi.testclient import TestClient
from sqlalchemy import select, update

from faultcause.pipeline.core import InputError
from faultcause.serving import score
from faultcause.serving.hub import ingestion, outbox, read_channels
from faultcause.serving.hub.hub import open_hub
from faultcause.serving.hub.tables import IncidentRow, now
from faultcause.serving.hub.web.app import create_app
from support.receivers import WebReceiver
from support.reference import ROOT
from support.relay import wait_for

LINE, THEFT = ROOT / "examples" / "line.toml", ROOT / "examples" / "theft"


@pytest.fixture
def receiver():
    with WebReceiver() as receiver:
        yield receiver


@pytest.fixture
def hub(hub):
    return replace(hub, message_wait=timedelta(hours=1))


@pytest.fixture
def routes(receiver, tmp_path):
    (tmp_path / "channels.toml").write_text(f'[webhook]\nurl = "{receiver.url}"')
    return read_channels(tmp_path / "channels.toml")


def end_wait(hub):
    waiting = IncidentRow.announce_at.is_not(None)
    with hub.database.write() as session:
        session.execute(update(IncidentRow).where(waiting).values(announce_at=now()))
    wait_for(lambda: hub.database.first(select(IncidentRow.id).where(waiting)) is None)


@pytest.fixture
def told(hub, routes, receiver):
    def after_the_wait():
        end_wait(hub)
        wait_for(lambda: outbox.MessageOutbox(hub).is_empty(routes[0]))
        return receiver.events

    return after_the_wait


def test_one_message_for_both_ends_and_then_only_a_real_change(each_database, send, told):
    ends = [THEFT / "north.cfg", THEFT / "south.cfg"]
    for record in ends:
        send(record.stem, LINE, record)
    (first,) = told()
    assert (first["terminal"], first["alarm_stage"]) == ("NORTH, SOUTH", "suspected")
    assert first["verdict"] == score(ends, LINE).to_dict()

    send("backup", LINE, ends[0])
    assert told() == [first]
    send("north", LINE, THEFT / "north-test.cfg")
    _, second = told()
    assert second["alarm_stage"] == "confirmed"
    assert [second[key] for key in ("incident", "alarm_id")] == [
        first["incident"],
        first["alarm_id"],
    ]


def test_a_withdrawal_does_not_wait(relay, forward, incident, receiver, told):
    forward("e1", stage="suspected")
    (raised,) = told()
    for path in incident()[:3]:
        relay.put(f"/api/events/e1/files/{path.name}", content=path.read_bytes())
    (withdrawn,) = wait_for(lambda: receiver.events[1:])
    assert (withdrawn["alarm_id"], withdrawn["alarm_stage"]) == (raised["alarm_id"], "withdrawn")
    assert "under the threshold" in withdrawn["alarm_reason"]


def test_the_spare_of_two_joined_alarms_is_withdrawn_once(engineer, forward, told):
    for day in (1, 9):
        forward(f"e{day}", stage="suspected", time=f"2026-03-0{day}T01:00:00")
    assert {message["alarm_id"] for message in told()} == {"hub-1", "hub-2"}
    engineer.post("/api/incidents/1/join", json={"incident": 2})
    (spare,) = told()[2:]
    assert (spare["alarm_id"], spare["alarm_stage"]) == ("hub-2", "withdrawn")
    assert "same theft as alarm hub-1" in spare["alarm_reason"]
    engineer.post("/api/incidents/1/rescore", json={})
    assert len(told()) == 3


def test_an_alarm_that_is_refuted_within_the_wait_is_never_sent(send, incident, scored, told):
    send("north", *incident()[:3], theft={**scored["theft"], "alarm": True, "stage": "suspected"})
    assert [message["alarm_id"] for message in told()] == [None]


def test_a_message_outlives_the_hub_while_the_receiver_is_down(tmp_path, routes, receiver, scored):
    receiver.answer = lambda _: 503
    hub = open_hub(tmp_path / "data", message_wait_s=0)
    with TestClient(app := create_app(hub, routes=routes)):
        ingestion.receive_verdict(hub, "north", "e1", scored, None, None)
        wait_for(lambda: "503" in (app.state.background.channels()[0].problem or ""))
    receiver.answer, hub = lambda _: 200, open_hub(tmp_path / "data")
    with TestClient(create_app(hub, routes=routes)):
        wait_for(lambda: outbox.MessageOutbox(hub).is_empty(routes[0]))
    assert [message["verdict"] for message in receiver.events] == [scored]


def test_a_refused_alarm_is_not_sent_after_its_withdrawal(
    hub, engineer, relay, forward, incident, receiver, told
):
    receiver.answer = lambda request: 200 if b"withdrawn" in request.body else 422
    forward("e1", stage="suspected")
    end_wait(hub)
    wait_for(lambda: "was refused" in engineer.get("/fleet").text)
    assert engineer.get("/api/channels").json()[0]["waiting"] == 1
    for path in incident()[:3]:
        relay.put(f"/api/events/e1/files/{path.name}", content=path.read_bytes())
    assert [message["alarm_stage"] for message in told()] == ["withdrawn"]


def test_a_hub_does_not_forward_to_a_hub(tmp_path, receiver, monkeypatch):
    monkeypatch.setenv("FAULTCAUSE_HUB_TOKEN", "a-token-of-some-length-for-this-test")
    (tmp_path / "channels.toml").write_text(f'[hub]\nurl = "{receiver.url}"')
    with pytest.raises(InputError, match="cannot forward to a hub"):
        read_channels(tmp_path / "channels.toml")
