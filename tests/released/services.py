"""Runs the command, a relay and a hub as a user would, so that it works on every release."""

import os
import re
import shutil
import subprocess
import sysconfig
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import httpx

SCRIPTS = Path(sysconfig.get_path("scripts"))
EXAMPLES = Path(__file__).parents[2] / "examples"
# These open nothing but the samples, and the services that the tests start on loopback.
RELAY_TOKEN = "the-token-of-the-sample-relay"
PASSWORD = "the password of the sample hub"


def faultcause(*words, **options):
    """What the command prints. It must succeed."""
    done = subprocess.run(
        [SCRIPTS / "faultcause", *map(str, words)],
        env={**os.environ, "FAULTCAUSE_TOKEN": RELAY_TOKEN},
        capture_output=True,
        text=True,
        **options,
    )
    assert done.returncode == 0, f"{words}\n{done.stdout}{done.stderr}"
    return done.stdout


def wait_for(condition):
    """The condition's first true value. The deadline only ends a test that has failed."""
    deadline = time.monotonic() + 300
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.1)
    return value


def answer(response):
    """The JSON of a request that must succeed."""
    assert response.is_success, f"{response.url}: {response.status_code} {response.text}"
    return response.json()


def record_files(record):
    return [record, record.with_suffix(".dat")]


@contextmanager
def _service(words, token, env):
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("wb") as log:
        command = [SCRIPTS / "faultcause", *map(str, words)]
        process = subprocess.Popen(command, env={**os.environ, **env}, stdout=log, stderr=log)

        def address():
            text = Path(log.name).read_text(encoding="utf-8")
            assert process.poll() is None, text
            return re.search(r"(?:listening on|hub is at) (http://127\.0\.0\.1:\d+)\S*\n", text)

        try:
            url, headers = wait_for(address)[1], {"Authorization": f"Bearer {token}"}
            with httpx.Client(base_url=url, headers=headers, timeout=300) as client:
                yield client
        finally:
            process.terminate()
            process.wait()


def relay(folder, line, trust, *options, port=0, hub_token=""):
    """A context that runs a relay on `folder`/state and `folder`/records, and gives a client."""
    (folder / "records").mkdir(parents=True, exist_ok=True)
    words = [
        *("relay", "--name", "north", "--line", line, "--trust", trust, "--port", port),
        *("--state", folder / "state", "--watch", folder / "records", "--settle-s", 0.1, *options),
    ]
    env = {"FAULTCAUSE_TOKEN": RELAY_TOKEN, "FAULTCAUSE_HUB_TOKEN": hub_token}
    return _service(words, RELAY_TOKEN, env)


def score_on_relay(client, folder, record):
    """Put a record in the relay's watched folder, and wait for its event."""
    count = answer(client.get("/api/status"))["events"]
    for path in record_files(record):
        shutil.copy(path, folder / "records" / f"{record.parent.name}-{path.name}")
    return wait_for(lambda: answer(client.get("/api/events", params={"after": count}))["events"])[0]


def add_administrator(data):
    faultcause("hub", "add-user", "admin", "--administrator", "--data", data, input=PASSWORD)


def hub(data):
    """A context that runs a hub, and gives a client with the token of its user `admin`."""
    token = faultcause("hub", "token", "admin", "--data", data).strip()
    return _service(["hub", "--data", data, "--port", 0], token, {})


def upload(client, *paths):
    files = [("files", (path.name, path.read_bytes())) for path in paths]
    return answer(client.post("/api/uploads", files=files))
