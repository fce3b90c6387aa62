"""Starts real relay agents on loopback, and makes records and parameter sets for them."""

import os
import shutil
import socket
import subprocess
import time
from dataclasses import replace
from pathlib import Path

from faultcause.models.parameter_set import bundled_parameter_set
from faultcause.models.signing import generate_keys, sign
from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.formats import read_record, record_files, write_comtrade
from faultcause.serving.client import check_url, open_client
from faultcause.serving.deployment import RelayTarget, relay_status
from support.command import FAULTCAUSE
from support.reference import ROOT

TOKEN = "a-token-for-the-tests-alone"
DAY_NS = 86_400 * 10**9

EXAMPLES = ROOT / "examples"
LINE = EXAMPLES / "line.toml"
NEAR_END, FAR_END = EXAMPLES / "lightning/north.cfg", EXAMPLES / "lightning/south.cfg"
THEFT_TRIP, THEFT_TEST = EXAMPLES / "theft/north.cfg", EXAMPLES / "theft/north-test.cfg"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_for(condition, timeout_s=120):
    """The condition's first true value. The timeout only ends a test that has failed."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return value


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def write_record(path, day=0, example=NEAR_END):
    """The example's fault as a record of its own, so many days later."""
    record = read_record(example)
    path.parent.mkdir(parents=True, exist_ok=True)
    return write_comtrade(replace(record, start_ns=record.start_ns + round(day * DAY_NS)), path)


def signed_set(key, days=0, **changes):
    """The id and bytes of the bundled set, dated so many days later and signed."""
    bundled = bundled_parameter_set()
    if days or changes:
        bundled = replace(bundled, created_ns=bundled.created_ns + days * DAY_NS, **changes)
    return bundled.id, sign(bundled.to_bytes(), key)


class Relay:
    """`with Relay(folder, line_file) as relay:` runs an agent whose files are all in the folder.

    Without `trust` it makes a key pair, whose private half is `key`. `channels` is the text of a
    channels file, `env` adds to the environment, and `options` to the command.
    """

    def __init__(
        self, folder, line, *, trust=None, token=TOKEN, channels="", env=None, options=(), port=None
    ):
        self.folder = Path(folder)
        self.state, self.watch = self.folder / "state", self.folder / "records"
        self.watch.mkdir(parents=True, exist_ok=True)
        self.key, self.trust = (None, trust) if trust else generate_keys(self.folder / "keys")
        self.port = port or free_port()
        self.target = RelayTarget(f"http://127.0.0.1:{self.port}", token)
        self.env = {**os.environ, "FAULTCAUSE_TOKEN": token, **(env or {})}
        self.arguments = [
            *("relay", "--state", self.state, "--trust", self.trust, "--watch", self.watch),
            *("--lines" if Path(line).is_dir() else "--line", line),
            *("--port", self.port, "--name", self.folder.name),
            *("--settle-s", 0.1, *options),
        ]
        if channels:
            (self.folder / "channels.toml").write_text(channels, encoding="utf-8")
            self.arguments += ["--channels", self.folder / "channels.toml"]
        self.command, self.process = FAULTCAUSE, None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_):
        self.kill()

    @property
    def url(self):
        return self.target.url

    @property
    def log(self):
        return (self.folder / "log.txt").read_text(encoding="utf-8")

    def start(self):
        with (self.folder / "log.txt").open("ab") as log:
            words = [self.command, *map(str, self.arguments)]
            self.process = subprocess.Popen(words, env=self.env, stdout=log, stderr=log)
        wait_for(self._answers)
        return self

    def stop(self):
        """End it as systemd would, and return its exit status."""
        self.process.terminate()
        return self.process.wait(timeout=120)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def cpu_s(self):
        """The processor time that it has used. Linux only."""
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def drop(self, record):
        """Copy a record's files into the watched folder."""
        for path in record_files(record):
            shutil.copy(path, self.watch)

    def status(self):
        return relay_status(self.target)

    def get(self, path, **parameters):
        with self._client() as client:
            return client.get(path, params=parameters)

    def put(self, path, data):
        with self._client() as client:
            return client.put(path, content=data)

    def events(self, at_least=0):
        """All its events as the channels send them, once there are so many."""
        wait_for(lambda: self.status()["events"] >= at_least)
        events = []
        while page := self.get("api/events", after=len(events)).json()["events"]:
            events += page
        return events

    def _client(self):
        return open_client(check_url(self.url, "url"), self.target.token, self.target.ca_file)

    def _answers(self):
        assert self.process.poll() is None, self.log
        try:
            return self.status()
        except InputError:
            return None
