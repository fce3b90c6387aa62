"""The far ends of a relay's channels, on loopback, and events to send to them."""

import datetime
import ipaddress
import json
import os
import shutil
import socket
import subprocess
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from faultcause.pipeline.core.line import Line
from faultcause.serving.delivery.channel import WITHDRAWN, Origin, RelayEvent
from faultcause.serving.delivery.routes import read_routes
from support.relay import free_port, wait_for

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="mosquitto is not installed")

ORIGIN = Origin("north/1", (Line("North-South", "ac", 110, 50, ("NORTH", "SOUTH"), ()),))


TWO_LINES = Origin("north/1", (*ORIGIN.lines, Line("East/2", "ac", 110, 9, ("SOUTH", "EAST"), ())))
HUB = Origin("hub", ())


def routes_from(folder, text, origin=ORIGIN):
    path = folder / "channels.toml"
    path.write_text(text, encoding="utf-8")
    return read_routes(path, origin)


def an_event(number=1, stage="none", km=12.5, time="2026-03-01T02:03:04.500000", **changes):
    """An event with the parts of a verdict that channels read; `changes` go into that verdict."""
    alarm = stage != "none"
    verdict = {
        "time": time,
        "fault_type": "AG",
        "location": km and {"from": "SOUTH", "distance_km": km, "low_km": 11, "high_km": 14},
        "cause": {"label": "theft" if alarm else "lightning"},
        "theft": {"alarm": alarm, "stage": stage, "terminal": "SOUTH", "distance_km": km},
        **changes,
    }
    event = RelayEvent(
        f"id-{number}", number, "north", "North-South", "NORTH", "a.cfg", 10**18, verdict
    )
    return replace(event, alarm_id="id-alarm", alarm_stage=stage) if alarm else event


def a_withdrawal(number, alarm_id="id-alarm"):
    return replace(
        an_event(number), alarm_id=alarm_id, alarm_stage=WITHDRAWN, alarm_reason="The reclose held."
    )


def certificate(folder):
    """A self-signed certificate for 127.0.0.1, and its key."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "loopback")])
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    signed = builder.add_extension(address, critical=False).sign(key, hashes.SHA256())
    pem, layout = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    (folder / "tls.crt").write_bytes(signed.public_bytes(pem))
    (folder / "tls.key").write_bytes(key.private_bytes(pem, layout, serialization.NoEncryption()))
    return folder / "tls.crt", folder / "tls.key"


class WebReceiver:
    """Keeps each whole request that it answers with success; `answer(request)` is the status."""

    def __init__(self, answer=lambda request: 200):
        self.answer = answer
        self.headers = {"Location": "/elsewhere"}  # of every answer
        self.requests = []
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"

    def __enter__(self):
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                length = int(self.headers.get("Content-Length", 0))
                body = self.rfile.read(length)
                request = SimpleNamespace(
                    method=self.command, path=self.path, headers=self.headers, body=body
                )
                status = receiver.answer(request) if len(body) == length else 400
                if status == 200:
                    receiver.requests.append(request)
                self.send_response_only(status)
                for name, value in receiver.headers.items():
                    self.send_header(name, value)
                self.send_header("Content-Length", "0")
                self.end_headers()

            do_GET = do_PUT = do_POST  # noqa: N815

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        self._server.handle_error = lambda *_: None  # a sender may be killed in mid-request
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    @property
    def events(self):
        posts = (request for request in self.requests if request.method == "POST")
        return [json.loads(post.body) for post in posts if not post.path.endswith("/heartbeat")]


class Broker:
    """A mosquitto that keeps its sessions in `folder`, so it can be stopped and started again."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self.events = []
        self.topics = set()
        self._folder = folder
        # Started as root, it would otherwise become a user who cannot read the folder.
        (folder / "mosquitto.conf").write_text(
            f"user root\npersistence true\npersistence_location {folder}/\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
        )

    def __enter__(self):
        words = [MOSQUITTO, "-c", self._folder / "mosquitto.conf"]
        self._process = subprocess.Popen(words, stderr=subprocess.DEVNULL)
        self._client = None
        wait_for(self._is_listening)
        return self

    def __exit__(self, *_):
        if self._client:
            self._client.disconnect()
            self._client.loop_stop()
        self._process.terminate()
        self._process.wait()

    def subscribe(self):
        """Collect all that is published from now on, even while this subscriber is away."""
        subscribed = threading.Event()
        self._client = Client(CallbackAPIVersion.VERSION2, "control-room", clean_session=False)
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.on_message = self._keep
        self._client.connect("127.0.0.1", self.port)
        self._client.subscribe("#", qos=1)
        self._client.loop_start()
        wait_for(subscribed.is_set)

    def retained(self):
        """The event on each topic that a subscriber who comes now is given."""
        found, done = {}, threading.Event()

        def keep(client, data, message):
            if message.retain:
                found[message.topic] = json.loads(message.payload)
            else:
                done.set()

        client = Client(CallbackAPIVersion.VERSION2)
        client.on_message = keep
        client.on_subscribe = lambda *_: client.publish("end", "{}")  # follows what is retained
        client.connect("127.0.0.1", self.port)
        client.subscribe("#")
        wait_for(lambda: client.loop(0.05) or done.is_set())
        client.disconnect()
        assert done.is_set()
        return found

    def _keep(self, client, data, message):
        self.topics.add(message.topic)
        self.events.append(json.loads(message.payload))

    def _is_listening(self):
        assert self._process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0
