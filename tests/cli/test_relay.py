"""`keygen`, `package`, `push` and `relay`, run as a user would."""

import json
import os
import socket
from dataclasses import replace

import pytest

from faultcause.models.archive import MAX_BYTES
from faultcause.models.parameter_set import BUNDLED_PATH, bundled_parameter_set
from faultcause.serving.deployment import RelayTarget, push
from faultcause.training.registry import open_store, register
from support.command import run
from support.receivers import WebReceiver, certificate
from support.relay import LINE, TOKEN, Relay, signed_set, write_record

ENV = {**os.environ, "FAULTCAUSE_TOKEN": TOKEN}


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    assert run("keygen", folder).returncode == 0
    return folder / "signing.key", folder / "signing.pub"


def outcomes(result):
    return [(relay["outcome"], relay["model"]) for relay in json.loads(result.stdout)["relays"]]


def test_push_reaches_every_relay_is_safe_to_repeat_and_stops_at_a_failure(tmp_path, keys):
    path, bundled = tmp_path / "set.fcps", bundled_parameter_set().id
    assert bundled in run("package", "--key", keys[0], "-o", path).stdout
    with (
        Relay(tmp_path / "a", LINE, trust=keys[1]) as a,
        Relay(tmp_path / "b", LINE, trust=keys[1]) as b,
    ):
        first = run("push", path, "--to", a.url, b.url, env=ENV)
        assert first.returncode == 0
        assert [row.split() for row in first.stdout.splitlines()[1:]] == [
            [relay.url, "activated", bundled] for relay in (a, b)
        ]
        again = run("push", path, "--to", a.url, "--to", b.url, "--json", env=ENV)
        assert (again.returncode, outcomes(again)) == (0, [("unchanged", bundled)] * 2)

        a.kill()
        newer = replace(bundled_parameter_set(), created_ns=2**62)
        path.write_bytes(newer.to_bytes())
        stopped = run("push", path, "--key", keys[0], "--to", a.url, b.url, "--json", env=ENV)
        assert stopped.returncode == 1
        assert outcomes(stopped) == [("failed", None), ("skipped", bundled)]


def test_push_signs_and_sends_the_champion_of_the_registry(tmp_path, keys):
    uri = f"sqlite:///{tmp_path / 'mlflow.db'}"
    champion, loser = (replace(bundled_parameter_set(), created_ns=2**62 + n) for n in (0, 1))
    with open_store(uri) as store:
        for candidate in (champion, loser):
            with store.run(None) as training:
                register(store, training, candidate, promote=candidate is champion)
    with Relay(tmp_path / "a", LINE, trust=keys[1]) as relay:
        words = ("push", "champion", "--key", keys[0], "--to", relay.url, "--json")
        result = run(*words, env={**ENV, "MLFLOW_TRACKING_URI": uri}, cwd=tmp_path)
    assert outcomes(result) == [("activated", champion.id)]


def test_install_rollback_and_status_work_whether_or_not_the_agent_runs(tmp_path, keys):
    relay = Relay(tmp_path, LINE, trust=keys[1])

    def command(*words):
        result = run("relay", *words, "--state", relay.state)
        assert result.returncode == 0, result.stderr
        return result.stdout

    def install(days):
        model, data = signed_set(keys[0], days)
        (tmp_path / "set.fcps").write_bytes(data)
        assert model in command("install", tmp_path / "set.fcps", "--trust", keys[1])
        return model

    def scored_by(day):
        write_record(relay.watch / f"\x1b[2J{day}.cfg", day)
        return relay.events(at_least=day)[-1]["verdict"]["model"]

    first = install(1)
    with relay:
        assert scored_by(1) == first
        assert install(2) == scored_by(2) != first
        assert first in command("rollback")
        assert scored_by(3) == first
        assert json.loads(command("status", "--json")) == relay.status()
        assert relay.stop() == 0
    shown = command("status")
    assert all(text in shown for text in ("NOT RUNNING", first, "2J3.cfg"))
    assert "\x1b" not in shown + relay.log


def test_the_agent_serves_tls_wants_its_token_and_limits_requests(tmp_path, keys):
    cert, key = certificate(tmp_path)
    relay = Relay(tmp_path, LINE, trust=keys[1], options=("--tls-cert", cert, "--tls-key", key))
    relay.target = RelayTarget(f"https://127.0.0.1:{relay.port}", TOKEN, cert)
    _, data = signed_set(keys[0], 1)
    with relay:
        shown = run("relay", "status", "--url", relay.url, "--ca-file", cert, env=ENV)
        assert "(bundled)" in shown.stdout
        assert "self-signed" in push(data, [replace(relay.target, ca_file=None)])[0].detail
        assert "wrong token" in push(data, [replace(relay.target, token="guess")])[0].detail
        assert relay.put("api/parameter-set", bytes(MAX_BYTES + 1)).status_code == 413
        assert relay.get("api/events", after="-1").status_code == 422
        assert relay.status()["model_bundled"]
        relay.target = replace(relay.target, token=None)
        assert {relay.get("api/events").status_code for _ in range(11)} == {401, 429}
        assert relay.get("healthz").json() == {"status": "ok"}


def test_some_other_server_is_not_taken_for_a_relay(keys):
    with WebReceiver() as other:
        (result,) = push(signed_set(keys[0])[1], [RelayTarget(other.url, TOKEN)])
    assert (result.ok, result.detail) == (False, "what answers there is not a faultcause relay")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"FAULTCAUSE_TOKEN": ""}, "FAULTCAUSE_TOKEN: this environment variable is not set"),
        ({"--trust": None}, "the agent needs --trust"),
        ({"--trust": LINE}, "not an Ed25519 public key"),
        ({"--terminal": "NOWHERE"}, "unknown terminal 'NOWHERE'"),
        ({"--watch": "state"}, "must be different folders"),
        ({}, "cannot listen there"),
    ],
)
def test_a_wrong_start_is_one_message(tmp_path, keys, changes, message):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        given = {"--state": "state", "--trust": keys[1], "--watch": "records", "--line": LINE}
        given |= {"--port": taken.getsockname()[1], "FAULTCAUSE_TOKEN": TOKEN, **changes}
        env = {**ENV, "FAULTCAUSE_TOKEN": given.pop("FAULTCAUSE_TOKEN")}
        words = [word for pair in given.items() if pair[1] for word in pair]
        result = run("relay", *words, env=env, cwd=tmp_path)
    assert (result.returncode, message in result.stderr) == (2, True)
    assert "Traceback" not in result.stderr


def test_an_unsigned_set_is_not_sent():
    with WebReceiver() as relay:
        result = run("push", BUNDLED_PATH, "--to", relay.url, env=ENV)
    assert (result.returncode, relay.requests) == (2, [])
    assert "sign it with `faultcause package`" in result.stderr


def test_a_wrong_ca_file_is_bad_input_and_not_a_failed_relay(tmp_path):
    with WebReceiver() as relay:
        words = ("push", BUNDLED_PATH, "--to", relay.url, "--ca-file", tmp_path / "absent.pem")
        result = run(*words, env=ENV)
    assert (result.returncode, "absent.pem" in result.stderr) == (2, True)


def test_package_does_not_overwrite_the_key(keys):
    before = keys[0].read_bytes()
    assert run("package", "--key", keys[0], "-o", keys[0]).returncode == 2
    assert keys[0].read_bytes() == before
