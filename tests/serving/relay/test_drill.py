"""The fault drill: real agents meet real failures, and must lose and double nothing."""

import errno
import io
import os
import random
import shutil
import sqlite3
import subprocess
import sys
import threading
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from itertools import count

import httpx
import pytest

from faultcause.models.archive import MANIFEST, SIGNATURE, pack, unpack
from faultcause.models.parameter_set import bundled_parameter_set
from faultcause.models.signing import generate_keys
from faultcause.serving.client import open_client
from faultcause.serving.deployment import push
from support.command import run
from support.hub import PASSWORD, HubProcess
from support.receivers import Broker, WebReceiver, needs_mosquitto
from support.relay import (
    LINE,
    THEFT_TEST,
    THEFT_TRIP,
    Relay,
    contents,
    free_port,
    signed_set,
    wait_for,
    write_record,
)

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the drill uses Linux's means")

KILLS = 50
BACKLOG = 6  # records that wait at each start, so that a kill finds the agent at work
LONGEST_LIFE_S = 0.2  # time for some records and an activation or two
HUB_TOKEN = {"FAULTCAUSE_HUB_TOKEN": "the-hub's-token"}


def query(relay, statement):
    with closing(sqlite3.connect(relay.state / "relay.sqlite", timeout=60)) as database:
        return [row[0] for row in database.execute(statement)]


def add_records(relay, days):
    for day in days:
        write_record(relay.watch / f"{day:04}.cfg", day)
    return [f"{day:04}.cfg" for day in days]


def drained(relay, count):
    """The relay's events, once it has scored and delivered so many."""
    relay.events(at_least=count)
    wait_for(lambda: not relay.status()["outbox"])
    return relay.events()


def distinct(events):
    """At least once: an event may come again, but only as it came before."""
    first = {}
    for event in events:
        assert first.setdefault(event["id"], event) == event
    return list(first.values())


class Pusher:
    """Pushes ever newer sets until the relay dies."""

    def __init__(self, relay):
        self._relay, self._days = relay, count(1)
        self.order = [signed_set(relay.key)[0]]
        self.acknowledged = self.order[0]

    def run(self):
        while True:
            model, data = signed_set(self._relay.key, next(self._days))
            self.order.append(model)
            if not push(data, [self._relay.target])[0].ok:
                return
            self.acknowledged = model


def test_fifty_kills_during_scoring_and_activation(tmp_path):
    moments, names, unfinished = random.Random(0), [], 0
    with WebReceiver() as hub, WebReceiver() as hook, ThreadPoolExecutor(1) as pool:
        channels = f'[hub]\nurl = "{hub.url}"\n[webhook]\nurl = "{hook.url}"'
        options = ("--settle-s", 0.01)
        relay = Relay(tmp_path, LINE, channels=channels, env=HUB_TOKEN, options=options)
        pusher, scored = Pusher(relay), 0
        for _ in range(KILLS):
            with relay:
                active = pusher.order.index(relay.status()["model"])
                assert active >= pusher.order.index(pusher.acknowledged)
                names += add_records(relay, range(len(names), max(len(names), scored + BACKLOG)))
                pushes = pool.submit(pusher.run)
                # By the agent's own CPU time, so that a busy computer does not move the moments.
                moment_s = relay.cpu_s() + moments.uniform(0, LONGEST_LIFE_S)
                while relay.cpu_s() < moment_s and not pushes.done():
                    time.sleep(moments.uniform(0, 0.01))
                assert not pushes.done()
            pushes.result()
            (scored,) = query(relay, "SELECT COUNT(*) FROM events")
            unfinished += scored < len(names)
        with relay:
            events, status = drained(relay, len(names)), relay.status()
            wait_for(lambda: not any((relay.state / "outgoing").iterdir()))

    assert unfinished > KILLS / 5, "the kills came too late to find it scoring"
    assert len({event["verdict"]["model"] for event in events}) > 2, "they came too early"
    assert sorted(event["record"] for event in events) == names
    assert (status["set_aside"], status["problems"]) == (0, [])
    assert distinct(hook.events) == distinct(hub.events) == events
    models = [pusher.order.index(event["verdict"]["model"]) for event in events]
    assert models == sorted(models)
    forwarded = {r.path.rpartition("/")[2]: r.body for r in hub.requests if r.method == "PUT"}
    assert forwarded == {**contents(relay.watch), "line.toml": LINE.read_bytes()}
    assert query(relay, "SELECT number FROM records") == [event["number"] for event in events]
    assert contents(relay.state / "recent") == contents(relay.watch)
    assert len({event["incident"] for event in events}) == len(events)
    assert query(relay, "PRAGMA integrity_check") == ["ok"]


def enrol(hub, name):
    """The environment that the hub gives a relay, and a token with which to read the hub."""
    lines = run("hub", "add-relay", name, "--data", hub.data).stdout.split()
    run("hub", "add-user", "reader", "--data", hub.data, input=PASSWORD, check=True)
    token = run("hub", "token", "reader", "--data", hub.data).stdout.strip()
    return dict(line.split("=", 1) for line in lines), token


@needs_mosquitto
def test_broker_and_hub_down_then_back(tmp_path):
    port, release = free_port(), threading.Event()
    broker, hub = Broker(tmp_path), HubProcess(tmp_path / "hub", port=port)
    env, reader_token = enrol(hub, "north")
    with WebReceiver() as hook, WebReceiver(lambda _: release.wait(600) and 200) as stuck:
        channels = f"""
            stuck = {{ kind = "webhook", url = "{stuck.url}" }}
            mqtt = {{ host = "127.0.0.1", port = {broker.port} }}
            hub = {{ url = "http://127.0.0.1:{port}" }}
            webhook = {{ url = "{hook.url}" }}
        """
        token = env["FAULTCAUSE_TOKEN"]
        relay = Relay(tmp_path / "north", LINE, token=token, channels=channels, env=env)
        with relay:
            with broker, hub:
                broker.subscribe()
                add_records(relay, [0])
                wait_for(lambda: relay.status()["outbox"] == {"stuck": 1} and broker.events)
            for day, example in enumerate((THEFT_TRIP, THEFT_TEST)):
                write_record(relay.watch / f"theft-{day}.cfg", example=example)
            wait_for(lambda: relay.status()["outbox"] == {"stuck": 3, "mqtt": 2, "hub": 2})
            assert len(hook.events) == 3
            wait_for(lambda: "channel hub: no answer" in str(relay.status()["problems"]))
            assert relay.get("healthz").status_code == 200
            recorded = contents(relay.watch)
            shutil.rmtree(relay.watch)  # the recorder makes room while the hub is still away
            relay.watch.mkdir()
            release.set()
            with broker, hub, open_client(httpx.URL(hub.url), reader_token, None) as reader:
                broker.subscribe()
                events = drained(relay, 3)
                wait_for(lambda: len(distinct(broker.events)) == 3)
                stored, (alarm,) = reader.get("api/events").json(), reader.get("api/alarms").json()
                dat = reader.get(f"api/events/{events[2]['id']}/files/theft-1.dat").content
    assert hook.events == distinct(broker.events) == distinct(stuck.events) == events
    assert sorted(event["id"] for event in stored) == sorted(event["id"] for event in events)
    assert (alarm["stage"], dat) == ("confirmed", recorded["theft-1.dat"])
    assert not any(secret in relay.log for secret in env.values())


@contextmanager
def small_disk(folder):
    folder.mkdir()
    words = ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", folder]
    if subprocess.run(words, capture_output=True).returncode:
        pytest.skip("this user may not mount a small disk")
    try:
        yield
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def filled(relay):
    no_space = pytest.raises(OSError, match=os.strerror(errno.ENOSPC))
    with (relay.state / "filler").open("wb", buffering=0) as file, no_space:
        while file.write(bytes(4096)):
            pass
    relay.kill()
    relay.start()  # it must come up on a full disk too
    wait_for(lambda: relay.get("healthz").status_code == 503)
    yield
    (relay.state / "filler").unlink()


@contextmanager
def size_limited(relay):
    import resource

    pid, kind = relay.process.pid, resource.RLIMIT_FSIZE
    before = resource.prlimit(pid, kind)
    resource.prlimit(pid, kind, ((relay.state / "relay.sqlite").stat().st_size, before[1]))
    yield
    resource.prlimit(pid, kind, before)


@pytest.mark.parametrize(
    ("disk", "full"), [(small_disk, filled), (nullcontext, size_limited)], ids=["disk", "quota"]
)
def test_no_room_to_write(tmp_path, disk, full):
    with WebReceiver() as hook, disk(tmp_path / "state"):
        with Relay(tmp_path, LINE, channels=f'[webhook]\nurl = "{hook.url}"') as relay:
            names = add_records(relay, [0])
            drained(relay, 1)
            old, (new, data) = relay.status()["model"], signed_set(relay.key, 1)
            with full(relay):
                names += add_records(relay, range(1, 10))
                wait_for(lambda: relay.get("healthz").status_code == 503)
                (result,) = push(data, [relay.target])
                assert (result.outcome, result.model) == ("failed", old)
                assert "check free space" in result.detail
                assert relay.status()["events"] < len(names)
            events = drained(relay, len(names))
            wait_for(lambda: relay.get("healthz").status_code == 200)
            assert push(data, [relay.target])[0].model == new
            assert relay.status()["set_aside"] == 0
        assert query(relay, "PRAGMA integrity_check") == ["ok"]
    assert [event["record"] for event in events] == names
    assert distinct(hook.events) == events


def test_bad_sets_are_refused_while_the_old_one_goes_on(tmp_path):
    with Relay(tmp_path, LINE) as relay:
        model, active = signed_set(relay.key, 2)
        assert push(active, [relay.target])[0].ok
        _, good = signed_set(relay.key, 3)
        members, signature = unpack(good, "set")[1], {SIGNATURE: signature_of(good)}
        lenient = members[MANIFEST].replace(b'"p1_lockout": 0.', b'"p1_lockout": 0.0')
        bad_sets = {
            "changed after signing": pack({**members, **signature, MANIFEST: lenient}),
            "match its hashes": pack({**members, **signature, "network.onnx": b"other"}),
            "copy the .fcps file again": good[: len(good) // 2],
            "not signed": pack(members),
            "not trusted": signed_set(generate_keys(tmp_path / "foreign")[0], 3)[1],
            "older than the active": signed_set(relay.key, 1)[1],
            "self-test failed": signed_set(relay.key, 3, network=b"not a network")[1],
            "upgrade faultcause": signed_set(relay.key, 3, inputs=future_inputs())[1],
        }
        for day, (reason, data) in enumerate(bad_sets.items()):
            add_records(relay, [day])
            response = relay.put("api/parameter-set", data)
            assert (response.status_code, reason in response.json()["detail"]) == (422, True)
        events = relay.events(at_least=len(bad_sets))
        assert [event["verdict"]["model"] for event in events] == [model] * len(bad_sets)
        assert relay.status()["model"] == model


def signature_of(data):
    return zipfile.ZipFile(io.BytesIO(data)).read(SIGNATURE)


def future_inputs():
    first, *rest = bundled_parameter_set().inputs
    return (replace(first, name="from_a_later_release"), *rest)
