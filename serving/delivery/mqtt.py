"""Publishes each event as JSON to an MQTT broker, with quality of service 1."""

import hashlib
import json
import math
import re
import ssl
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from faultcause.serving.client import tls_context
from faultcause.serving.delivery.alarms import OpenAlarms
from faultcause.serving.delivery.channel import (
    ChannelOptions,
    DeliveryChannel,
    Origin,
    RefusedError,
    RelayEvent,
    UnavailableError,
)
from faultcause.serving.delivery.settings import SETTINGS

# Only version 5 tells a publisher that it may not use a topic; 3.1.1 drops the message silently.
_PROTOCOLS = {"5": MQTTProtocolVersion.MQTTv5, "3.1.1": MQTTProtocolVersion.MQTTv311}
_NO_MATCHING_SUBSCRIBERS = 0x10  # a code of success, though nobody got the message
_NOT_AUTHORIZED = 0x87
_PORTABLE_ID_LENGTH = 23  # every broker must take a client id of this many letters and digits
_MAX_STRING_BYTES = 2**16 - 1
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")  # a broker may close the link on any of these
_NOT_IN_A_LEVEL = re.compile(r"[/+#]|" + _CONTROL.pattern)
_LINE = "{line}"


class MqttChannel(DeliveryChannel):
    """Connects for each batch: faults are rare, and an idle link can die unnoticed.

    A topic's retained message is its latest open alarm, or else the withdrawal of the last one.
    Alarms have no topic of their own, so a subscriber and the broker's access list need only one.
    """

    batch = SETTINGS.mqtt_batch

    def __init__(self, options: ChannelOptions, origin: Origin) -> None:
        self._host = options.host()
        self._tls = _tls(options)
        self._port = options.port(8883 if self._tls else 1883)
        levels = ["faultcause", _level(origin.relay), "events"]
        if len(origin.lines) != 1:
            levels.append(_LINE)
        self._topic = _string(options, "topic", "/".join(levels))
        self._client_id = _string(options, "client_id", _client_id(origin.relay, options.name))
        self._username = options.get("username", str)
        self._password = options.secret("password")
        self._retain = options.get("retain", bool) is not False
        self._hold_s = options.integer("alarm_hold_s", SETTINGS.mqtt_alarm_hold_s, 1, 10**7)
        self._protocol = _PROTOCOLS[options.choice("protocol", _PROTOCOLS)]
        if "+" in self._topic or "#" in self._topic:
            raise options.error("a topic to publish on cannot hold + or #")
        if self._password and not self._username:
            raise options.error("password_env needs a username")
        self._alarms: dict[str, OpenAlarms] = defaultdict(lambda: OpenAlarms(self._hold_s))
        self._unheard: dict[str, str] = {}  # a warning for each topic that had no subscriber

    @contextmanager
    def running(self, delivered: Sequence[RelayEvent]) -> Iterator[None]:
        for event in delivered:
            self._alarms[self._topic_of(event)].note(event, event.age_s)
        yield

    def send(self, events: Sequence[RelayEvent]) -> str | None:
        client = Client(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            protocol=self._protocol,
            reconnect_on_failure=False,
        )
        if self._tls:
            client.tls_set_context(self._tls)
        if self._username:
            client.username_pw_set(self._username, self._password)
        try:
            session = _Session(client, self._host, self._port)
            for event in events:
                self._publish(session, event)
        except OSError as error:
            raise UnavailableError(f"no answer ({error})") from None
        finally:
            client.disconnect()
        return self._warning()

    def _topic_of(self, event: RelayEvent) -> str:
        return self._topic.replace(_LINE, _level(event.line))

    def _publish(self, session: "_Session", event: RelayEvent) -> None:
        topic = self._topic_of(event)
        self._alarms[topic].note(event)
        still_open = self._alarms[topic].latest()
        hold_s = self._hold_s if self._retain and event.alarm_id else None
        heard = session.publish(topic, event, hold_s)
        retain = self._retain and session.can_retain
        if retain and event.withdraws and still_open:
            session.publish(topic, still_open.event, still_open.remaining_s)
        self._unheard.pop(topic, None)
        if heard:
            return
        nobody = f"no matching subscribers on {topic}"
        if event.alarm_id and not retain:
            raise RefusedError(f"{nobody}, and the broker does not retain the alarm")
        self._unheard[topic] = f"{nobody} at event {event.number}"
        if retain and still_open:
            self._unheard[topic] += f"; the alarm of event {still_open.event.number} is retained"

    def _warning(self) -> str | None:
        if not self._unheard:
            return None
        *others, latest = self._unheard.values()
        return latest + f" (also on {len(others)} more topics)" * bool(others)


class _Session:
    """One connection. Messages go one at a time, which is within any broker's Receive Maximum."""

    def __init__(self, client: Client, host: str, port: int) -> None:
        self._client = client
        self._answers: list[tuple[ReasonCode, Any]] = []  # each with its properties
        client.on_connect = client.on_publish = lambda *given: self._answers.append(given[3:5])
        client.connect(host, port)
        reason, limits = self._answer()
        _check(reason)
        if getattr(limits, "MaximumQoS", 1) < 1:
            raise UnavailableError("the broker does not allow QoS 1, so it confirms nothing")
        self.can_retain = bool(getattr(limits, "RetainAvailable", True))

    def publish(self, topic: str, event: RelayEvent, retain_s: float | None) -> bool:
        """Publish, and keep it retained for `retain_s`. False if the broker had no subscriber."""
        reason = self._publish(topic, event, retain_s if self.can_retain else None)
        if retain_s is not None and self.can_retain and reason.value == _NOT_AUTHORIZED:
            # Some brokers grant the right to retain apart from the right to publish.
            self.can_retain = False
            reason = self._publish(topic, event, None)
        _check(reason)
        return bool(reason.value != _NO_MATCHING_SUBSCRIBERS)

    def _publish(self, topic: str, event: RelayEvent, retain_s: float | None) -> ReasonCode:
        properties = None
        if retain_s is not None and self._client.protocol == MQTTProtocolVersion.MQTTv5:
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            properties.MessageExpiryInterval = max(1, math.ceil(retain_s))
        payload = json.dumps(event.to_dict())
        self._client.publish(topic, payload, 1, retain_s is not None, properties)
        return self._answer()[0]

    def _answer(self) -> tuple[ReasonCode, Any]:
        deadline = time.monotonic() + SETTINGS.mqtt_timeout_s
        while not self._answers:
            broken = self._client.loop()
            if not self._answers and (broken or time.monotonic() > deadline):
                raise UnavailableError("the broker did not acknowledge")
        return self._answers.pop()


def _check(reason: ReasonCode) -> None:
    if reason.is_failure:
        raise UnavailableError(f"the broker says: {reason}")


def _level(name: str) -> str:
    return _NOT_IN_A_LEVEL.sub("_", name)


def _client_id(relay: str, channel: str) -> str:
    """The same at each start, and another for each channel: a broker drops the older of twins."""
    digest = hashlib.sha256(json.dumps([relay, channel]).encode()).hexdigest()
    return f"faultcause{digest}"[:_PORTABLE_ID_LENGTH]


def _string(options: ChannelOptions, key: str, default: str) -> str:
    text = options.text(key, default)
    if _CONTROL.search(text) or len(text.encode(errors="replace")) > _MAX_STRING_BYTES:
        raise options.error(f"{key} must be one short line of text")
    return text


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
