"""Publishes each event as JSON to an MQTT broker, with quality of service 1."""

import json
import re
import ssl
import time
from collections.abc import Sequence

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from faultcause.serving.client import tls_context
from faultcause.serving.delivery.channel import (
    ChannelOptions,
    DeliveryChannel,
    Origin,
    RelayEvent,
    UnavailableError,
)
from faultcause.serving.delivery.settings import SETTINGS

# Only version 5 tells a publisher that it may not use a topic; 3.1.1 drops the message silently.
_PROTOCOLS = {"5": MQTTProtocolVersion.MQTTv5, "3.1.1": MQTTProtocolVersion.MQTTv311}
_NOT_IN_A_LEVEL = re.compile(r"[/+#]")


class MqttChannel(DeliveryChannel):
    """Connects for each batch: faults are rare, and an idle link can die unnoticed."""

    batch = SETTINGS.mqtt_batch

    def __init__(self, options: ChannelOptions, origin: Origin) -> None:
        self._host = options.host()
        self._tls = _tls(options)
        self._port = options.port(8883 if self._tls else 1883)
        level = _NOT_IN_A_LEVEL.sub("_", origin.relay)
        self._topic = options.text("topic", f"faultcause/{level}/events")
        self._username = options.get("username", str)
        self._password = options.secret("password")
        protocol = options.text("protocol", "5")
        if "+" in self._topic or "#" in self._topic:
            raise options.error("a topic to publish on cannot hold + or #")
        if self._password and not self._username:
            raise options.error("password_env needs a username")
        if protocol not in _PROTOCOLS:
            raise options.error(f"protocol must be {' or '.join(map(repr, _PROTOCOLS))}")
        self._protocol = _PROTOCOLS[protocol]

    def send(self, events: Sequence[RelayEvent]) -> None:
        answers: list[ReasonCode] = []  # to the connection, then to each message
        client = Client(
            CallbackAPIVersion.VERSION2, protocol=self._protocol, reconnect_on_failure=False
        )
        client.on_connect = client.on_publish = lambda *arguments: answers.append(arguments[3])
        if self._tls:
            client.tls_set_context(self._tls)
        if self._username:
            client.username_pw_set(self._username, self._password)
        try:
            client.connect(self._host, self._port)
            _await_answers(client, answers, 1)
            for event in events:
                client.publish(self._topic, json.dumps(event.to_dict()), qos=1)
            _await_answers(client, answers, 1 + len(events))
        except OSError as error:
            raise UnavailableError(f"no answer ({error})") from None
        finally:
            client.disconnect()


def _await_answers(client: Client, answers: list[ReasonCode], count: int) -> None:
    deadline = time.monotonic() + SETTINGS.mqtt_timeout_s
    while len(answers) < count:
        broken = client.loop()
        if refusal := next((answer for answer in answers if answer.is_failure), None):
            raise UnavailableError(f"the broker says: {refusal}")
        if broken or time.monotonic() > deadline:
            raise UnavailableError("the broker did not acknowledge")


def _tls(options: ChannelOptions) -> ssl.SSLContext | None:
    wanted, ca_file = options.get("tls", bool), options.path("ca_file")
    cert_file, key_file = options.path("cert_file"), options.path("key_file")
    if not (wanted or ca_file or cert_file):
        return None
    context = tls_context(ca_file)
    if cert_file:
        try:
            context.load_cert_chain(cert_file, key_file, password="")
        except OSError as error:
            raise options.error(f"cannot use cert_file and key_file: {error.strerror}") from None
    return context
