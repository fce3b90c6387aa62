"""The hub as a process of its own."""

import ssl
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import httpx
import pytest

from faultcause.models.parameter_set import bundled_parameter_set
from faultcause.serving.hub import accounts
from support.command import run
from support.hub import PASSWORD, HubProcess, as_upload
from support.receivers import certificate


def test_an_empty_folder_becomes_a_hub_with_tls_and_no_account(tmp_path):
    cert, key = certificate(tmp_path)
    with HubProcess(tmp_path / "data", "--tls-cert", cert, "--tls-key", key) as hub:
        assert hub.url.startswith("https://127.0.0.1:")
        with httpx.Client(base_url=hub.url, verify=ssl.create_default_context(cafile=cert)) as web:
            assert web.get("/healthz").status_code == 200
            assert web.get("/api/events").status_code == 401
            assert "Create the first administrator" in web.get(hub.setup_link).text
    if sys.platform != "win32":
        assert (tmp_path / "data").stat().st_mode & 0o077 == 0


def test_users_and_relays_are_let_in_from_the_command_line(hub):
    data = ("--data", hub.folder.path)
    added = run("hub", "add-user", "Ops", "--administrator", *data, input=PASSWORD + "\r\n")
    assert added.stdout == "Added ops as administrator.\n"
    assert accounts.password_is_right(hub, "ops", PASSWORD)
    token = run("hub", "token", "ops", *data).stdout.strip()
    assert accounts.identify(hub, token) == accounts.Caller("ops", "administrator")
    lines = run("hub", "add-relay", "north", *data).stdout.splitlines()
    environment = dict(line.split("=") for line in lines)
    assert accounts.identify(hub, environment["FAULTCAUSE_HUB_TOKEN"]).role == "relay"
    assert accounts.identify(hub, environment["FAULTCAUSE_TOKEN"]) is None
    refused = run("hub", "set-password", "ops", *data, input="short\n")
    assert (refused.returncode, refused.stderr) == (2, "password: needs at least 12 characters\n")


def test_a_set_from_a_file_becomes_the_champion_of_a_running_hub(hub, engineer, upload, tmp_path):
    own = replace(bundled_parameter_set(), created_ns=0)
    (tmp_path / "own.fcps").write_bytes(own.to_bytes())
    assert run("hub", "adopt", tmp_path / "own.fcps", "--data", hub.folder.path).returncode == 0
    assert upload()["verdict"]["model"] == own.id
    assert "adopted from a file" in engineer.get("/training").text


def test_twenty_uploads_at_once_lose_and_double_nothing(
    each_database, hub, database_url, engineer, incident
):
    distances_km = [10 + 5 * number for number in range(20)]
    uploads = [as_upload(incident(km)) for km in distances_km]
    environment = {"FAULTCAUSE_DATABASE": database_url} if database_url else {}
    with (
        HubProcess(hub.folder.path, env=environment) as service,
        httpx.Client(base_url=service.url, headers=engineer.headers, timeout=None) as client,
        ThreadPoolExecutor(20) as pool,
    ):

        def send(uploads):
            responses = pool.map(lambda files: client.post("/api/uploads", files=files), uploads)
            return sorted(response.status_code for response in responses)

        assert send(uploads[:1] * 20) == [200] * 19 + [201]
        assert send(uploads) == [200] + [201] * 19
        service.process.kill()  # what it has accepted must not wait for an orderly end

    events = engineer.get("/api/events").json()
    found_km = sorted(event["verdict"]["location"]["distance_km"] for event in events)
    assert found_km == pytest.approx(distances_km, abs=0.5)
    assert [len(hub.folder.event(event["id"]).files()) for event in events] == [5] * 20
    actions = [decision["action"] for decision in engineer.get("/api/decisions").json()]
    assert (actions.count("uploaded"), actions.count("line_added")) == (20, 1)


def test_the_hub_imports_nothing_of_training():
    script = (
        "import sys, faultcause.serving.hub.web.app;"
        "print({'torch', 'mlflow', 'faultcause.training'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-P", "-c", script], text=True) == "set()\n"
