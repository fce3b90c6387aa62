import math

import pytest

from faultcause.serving.hub.validation import checked_verdict


def test_a_verdict_sent_again_doubles_nothing(each_database, engineer, forward):
    statuses = [forward("e:1", stage="suspected").status_code for _ in range(3)]
    assert statuses == [201, 200, 200]
    (event,) = engineer.get("/api/events").json()
    assert (event["id"], event["sender"], event["from_relay"]) == ("e:1", "north", True)
    assert len(engineer.get("/api/alarms").json()) == 1
    (relay,) = engineer.get("/api/relays").json()
    assert (relay["line"], relay["model"]) == ("N-S", event["verdict"]["model"])


def test_a_relay_cannot_touch_anothers_event(forward, enrol, relay, upload):
    south = enrol("south")
    forward("e1")
    assert forward("e1", cause="fire", by=south).status_code == 409
    assert south.put("/api/events/e1/files/a.cfg", content=b"x").status_code == 409
    assert forward(upload()["id"]).status_code == 409
    assert relay.put("/api/events/absent/files/a.cfg", content=b"x").status_code == 404


def test_the_page_gains_its_plots_as_the_files_arrive(engineer, relay, forward, incident):
    line, cfg, dat, *_ = incident()
    forward("e1", cause="fire")
    assert "has not sent its record yet" in engineer.get("/events/e1").text
    for path in (line, cfg):
        assert relay.put(f"/api/events/e1/files/{path.name}", content=path.read_bytes()).is_success
    assert "No plots: n.cfg" in engineer.get("/events/e1").text
    for _ in range(2):
        relay.put("/api/events/e1/files/n.dat", content=dat.read_bytes())
    page = engineer.get("/events/e1").text
    assert 'id="waveforms"' in page
    assert 'id="line"' in page
    assert "probably fire" in page  # the relay's verdict, not one made here
    assert engineer.get("/api/events/e1/files").json() == ["n.cfg", "n.dat", "line.toml"]
    assert engineer.post("/api/events/e1/rescore", json={}).status_code == 409


@pytest.mark.parametrize(
    "change",
    [
        {"time": "yesterday"},
        {"fault_type": "AX"},
        {"resistance_ohm": "12"},
        {"theft": {}},
        {"location": {"external": False, "from": "N", "method": "", "site": None}},
    ],
)
def test_a_verdict_that_no_page_could_show_is_refused(forward, engineer, change):
    response = forward("e1", **change)
    assert response.status_code == 422
    assert next(iter(change)) in response.json()["detail"]
    assert engineer.get("/api/events").json() == []


def test_an_alarm_gets_through_whatever_its_file_was_called(each_database, forward):
    response = forward("e1", stage="suspected", line="N\0", warnings=["Le\udcf3n.cfg: short"])
    assert response.json()["verdict"]["warnings"] == ["Le?n.cfg: short"]


def test_a_newer_verdict_waits_in_the_relay_and_new_keys_are_kept(forward):
    newer = forward("e1", schema=2, theft=None)
    assert newer.status_code == 503
    assert "upgrade the hub" in newer.text
    assert forward("e1", weather="fair").json()["verdict"]["weather"] == "fair"


def test_new_keys_are_kept_at_any_depth(forward, engineer):
    verdict = forward("e1").json()["verdict"]
    added = {"reclose": {**verdict["reclose"], "mode": "auto"}, "weather": {"wind_m_s": [3.5]}}
    forward("e2", **added)
    assert engineer.get("/api/events/e2").json()["verdict"] == {**verdict, **added}


def test_a_number_that_is_not_finite_is_refused_unless_its_key_is_unknown(forward):
    verdict = forward("e1").json()["verdict"]
    assert checked_verdict({**verdict, "weather": math.nan})["weather"] is None
    reclose = {**verdict["reclose"], "arc_extinguished_after_s": math.inf}
    with pytest.raises(ValueError, match="finite"):
        checked_verdict({**verdict, "reclose": reclose})


def test_an_alarm_is_one_row_that_needs_acknowledging_at_each_stage(
    each_database, engineer, administrator, forward
):
    def alarm():
        (only,) = engineer.get("/api/alarms").json()
        return only["event_id"], only["stage"], only["acknowledged_by"]

    def acknowledge(client, stage):
        return client.post("/api/alarms/1/acknowledge", json={"stage": stage, "note": "called"})

    forward("quiet")
    forward("trip", stage="suspected", alarm_id="a")
    acknowledge(engineer, "suspected")
    acknowledge(administrator, "suspected")
    assert alarm() == ("trip", "suspected", "engineer")
    assert engineer.get("/api/alarms", params={"acknowledged": False}).json() == []

    forward("test", stage="confirmed", alarm_id="a")
    assert acknowledge(engineer, "suspected").status_code == 409
    forward("late", stage="suspected", alarm_id="a")
    assert alarm() == ("test", "confirmed", None)
    acknowledge(administrator, "confirmed")
    forward("test", stage="confirmed", alarm_id="a")
    assert alarm() == ("test", "confirmed", "admin")
    decisions = engineer.get("/api/decisions").json()
    acknowledged = [(d["by"], d["note"]) for d in decisions if d["action"] == "alarm_acknowledged"]
    assert acknowledged == [("admin", "called"), ("engineer", "called")]


def test_a_removed_relay_is_shut_out_and_its_events_stay(administrator, forward):
    forward("e1")
    assert administrator.delete("/api/relays/north").status_code == 204
    assert forward("e2").status_code == 401
    assert [event["id"] for event in administrator.get("/api/events").json()] == ["e1"]
