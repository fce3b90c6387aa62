from dataclasses import replace
from datetime import timedelta

import pytest
from fastapi.testclient import TestClient

from faultcause.models.parameter_set import bundled_parameter_set
from faultcause.models.signing import read_trusted, verify
from faultcause.serving.deployment import RelayTarget
from faultcause.serving.hub import accounts, background, fleet
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.web.app import create_app
from support.receivers import certificate
from support.relay import TOKEN, Relay, free_port, wait_for


def test_a_push_over_tls_goes_to_the_canary_first_and_stops_on_failure(
    hub, administrator, incident, tmp_path, monkeypatch
):
    bundled = bundled_parameter_set()
    newer = replace(bundled, created_ns=bundled.created_ns + 1)
    monkeypatch.setattr(fleet, "champion", lambda _: newer)

    def push(*relays, model=None):
        body = {"model": model or newer.id, "relays": relays or None}
        return administrator.post("/api/pushes", json=body)

    def outcomes(*relays):
        return [(name, result["outcome"]) for name, result in push(*relays).json().items()]

    cert, key = certificate(tmp_path)
    options = ("--tls-cert", cert, "--tls-key", key)
    north = Relay(tmp_path / "north", incident()[0], trust=hub.public_key, options=options)
    north.target = RelayTarget(north.url.replace("http", "https"), TOKEN, cert)
    enrolments = [
        {"name": "dead", "url": f"http://127.0.0.1:{free_port()}"},
        {"name": "north", "url": north.url, "certificate": cert.read_text(), "push_token": TOKEN},
        {"name": "unreachable"},
    ]
    for enrolment in enrolments:
        assert administrator.post("/api/relays", json=enrolment).status_code == 201

    with north:
        checked = {relay["name"]: relay for relay in administrator.post("/api/relays/check").json()}
        assert (checked["north"]["line"], checked["north"]["problem"]) == ("N-S", None)
        assert "no answer" in checked["dead"]["problem"]
        assert outcomes() == [("dead", "failed"), ("north", "skipped")]
        assert north.status()["model"] == bundled.id
        assert push("north", model=bundled.id).status_code == 409
        assert push("unreachable").status_code == 404
        assert outcomes("north", "dead") == [("north", "activated"), ("dead", "failed")]
        assert north.status()["model"] == newer.id
        assert outcomes("north") == [("north", "unchanged")]
    assert "north unchanged" in administrator.get("/api/decisions").json()[0]["detail"]


def test_the_downloaded_set_is_signed_by_the_downloaded_key(administrator, tmp_path):
    (tmp_path / "key").write_bytes(administrator.get("/api/signing.pub").content)
    verify(administrator.get("/api/champion.fcps").content, read_trusted(tmp_path / "key"), "set")


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"name": "../x"}, "letters, digits"),
        ({"name": "x", "url": "north:8471"}, "not a usable URL"),
        ({"name": "x", "certificate": "not one ñ"}, "PEM"),
        ({"name": "x", "push_token": "two\nlines"}, "one line"),
    ],
)
def test_a_relay_that_could_never_be_reached_is_not_enrolled(administrator, given, said):
    assert said in administrator.post("/api/relays", json=given).json()["detail"]
    assert administrator.get("/api/relays").json() == []


def test_a_relay_that_goes_silent_shows_by_itself(hub, monkeypatch):
    quick = replace(SETTINGS, check_period=timedelta(seconds=0.05), silent_after=timedelta(0))
    for module in (fleet, background):
        monkeypatch.setattr(module, "SETTINGS", quick)
    fleet.enrol(hub, "test", "dead", f"http://127.0.0.1:{free_port()}")
    fleet.enrol(hub, "test", "events-only")
    beating = {"Authorization": f"Bearer {fleet.enrol(hub, 'test', 'beating').hub_token}"}
    accounts.add_user(hub, "test", "engineer", "engineer", None)
    user = {"Authorization": f"Bearer {accounts.issue_token(hub, 'test', 'engineer')}"}

    with TestClient(create_app(hub), headers=user) as client:

        def silent():
            return {
                each["name"] for each in client.get("/api/relays").json() if each["silent_since"]
            }

        assert client.post("/api/heartbeat", headers=beating).status_code == 204
        wait_for(lambda: silent() == {"dead", "beating"})
        assert 'Fleet <span class="pill alarm">2' in client.get("/incidents").text
        monkeypatch.setattr(fleet, "SETTINGS", SETTINGS)
        client.post("/api/heartbeat", headers=beating)
        assert silent() == {"dead"}
        assert "beating is heard again" in client.get("/journal").text
