import re
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import pytest

from faultcause.serving.delivery.channel import RefusedError, UnavailableError
from support.receivers import (
    HUB,
    ORIGIN,
    TWO_LINES,
    Broker,
    a_withdrawal,
    an_event,
    certificate,
    needs_mosquitto,
    routes_from,
)
from support.relay import wait_for

pytestmark = needs_mosquitto

TOPIC = "faultcause/north_1/events"


def mqtt(folder, broker, more="", origin=ORIGIN):
    text = f'[mqtt]\nhost = "127.0.0.1"\nport = {broker.port}\n{more}'
    return routes_from(folder, text, origin)[0].channel


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_a_subscriber_gets_the_events_in_order(tmp_path, protocol):
    events = [an_event(number) for number in range(1, 11)]
    with Broker(tmp_path) as broker:
        broker.subscribe()
        mqtt(tmp_path, broker, f'protocol = "{protocol}"').send(events)
        wait_for(lambda: len(broker.events) == len(events))
    assert broker.events == [event.to_dict() for event in events]
    assert broker.topics == {"faultcause/north_1/events"}


def test_an_absent_broker_is_not_a_delivery(tmp_path):
    with pytest.raises(UnavailableError, match="no answer"):
        mqtt(tmp_path, Broker(tmp_path)).send([an_event()])


def test_only_what_the_broker_allows_is_a_delivery(tmp_path, monkeypatch):
    cert, key = certificate(tmp_path)
    passwords, rights = tmp_path / "passwords", tmp_path / "rights"
    subprocess.run(["mosquitto_passwd", "-b", "-c", passwords, "north", "right"], check=True)
    rights.write_text("user north\ntopic write allowed\n")
    settings = f"certfile {cert}\nkeyfile {key}\npassword_file {passwords}\nacl_file {rights}"

    def send(password, topic, tls='ca_file = "tls.crt"'):
        monkeypatch.setenv("MQTT_PASSWORD", password)
        login = 'username = "north"\npassword_env = "MQTT_PASSWORD"'
        mqtt(tmp_path, broker, f'{tls}\n{login}\ntopic = "{topic}"').send([an_event()])

    with Broker(tmp_path, settings) as broker:
        send("right", "allowed")
        with pytest.raises(UnavailableError, match="Not authorized"):
            send("wrong", "allowed")
        with pytest.raises(UnavailableError, match="Not authorized"):
            send("right", "forbidden")
        with pytest.raises(UnavailableError, match="CERTIFICATE_VERIFY_FAILED"):
            send("right", "allowed", tls="tls = true")


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_an_alarm_waits_for_a_late_subscriber_until_it_is_withdrawn(tmp_path, protocol):
    alarm, withdrawal = an_event(1, "suspected"), a_withdrawal(3)
    with Broker(tmp_path) as broker:
        channel = mqtt(tmp_path, broker, f'protocol = "{protocol}"')
        channel.send([alarm, an_event(2)])
        assert broker.retained() == {TOPIC: alarm.to_dict()}
        channel.send([withdrawal])
        assert broker.retained() == {TOPIC: withdrawal.to_dict()}


def test_it_warns_while_nobody_subscribes(tmp_path):
    with Broker(tmp_path) as broker:
        channel = mqtt(tmp_path, broker)
        assert channel.send([an_event(1, "suspected"), an_event(2)]) == (
            f"no matching subscribers on {TOPIC} at event 2; the alarm of event 1 is retained"
        )
        broker.subscribe()
        assert channel.send([an_event(3)]) is None


@pytest.mark.parametrize("withdrawn", ["first", "second"])
def test_a_withdrawal_leaves_the_other_alarm_retained_even_after_a_restart(tmp_path, withdrawn):
    alarms = {
        name: replace(an_event(n, "suspected"), alarm_id=name, scored_ns=time.time_ns())
        for n, name in enumerate(("first", "second"), start=1)
    }
    with Broker(tmp_path) as broker:
        mqtt(tmp_path, broker).send(list(alarms.values()))
        restarted = mqtt(tmp_path, broker)
        with restarted.running(list(alarms.values())):
            restarted.send([a_withdrawal(3, withdrawn)])
        del alarms[withdrawn]
        assert [broker.retained()[TOPIC]] == [alarm.to_dict() for alarm in alarms.values()]


@pytest.mark.parametrize(("origin", "level"), [(TWO_LINES, "north_1"), (HUB, "hub")])
def test_each_line_has_its_own_topic_and_retained_alarm(tmp_path, origin, level):
    east = replace(an_event(2, "confirmed"), line="East/2", alarm_id="east")
    with Broker(tmp_path) as broker:
        channel = mqtt(tmp_path, broker, origin=origin)
        channel.send([an_event(1, "suspected"), east, a_withdrawal(3)])
        assert {topic: event["alarm_stage"] for topic, event in broker.retained().items()} == {
            f"faultcause/{level}/events/North-South": "withdrawn",
            f"faultcause/{level}/events/East_2": "confirmed",
        }


def test_a_retained_alarm_expires(tmp_path):
    with Broker(tmp_path) as broker:
        assert "retained" in mqtt(tmp_path, broker, "alarm_hold_s = 1").send(
            [an_event(1, "suspected")]
        )
        wait_for(lambda: broker.retained() == {})


@pytest.mark.parametrize(
    ("setting", "key"), [("retain_available false", ""), ("", "retain = false")]
)
def test_an_alarm_that_is_neither_heard_nor_retained_is_not_delivered(tmp_path, setting, key):
    with Broker(tmp_path, f"allow_anonymous true\n{setting}") as broker:
        channel = mqtt(tmp_path, broker, key)
        with pytest.raises(RefusedError, match="no matching subscribers"):
            channel.send([an_event(1, "suspected")])
        broker.subscribe()
        assert channel.send([an_event(1, "suspected")]) is None
        wait_for(lambda: len(broker.events) == 1)


def test_the_client_id_is_stable_and_can_be_set(tmp_path):
    log = tmp_path / "broker.log"
    with Broker(tmp_path, f"allow_anonymous true\nlog_dest file {log}") as broker:
        for more, origin in [("", ORIGIN), ("", ORIGIN), ("", HUB), ('client_id = "mine"', HUB)]:
            mqtt(tmp_path, broker, more, origin).send([an_event()])
    first, again, other, chosen = re.findall(r"New client connected .* as (\S+)", log.read_text())
    assert first == again != other
    assert re.fullmatch("[0-9a-z]{1,23}", first)
    assert chosen == "mine"


def test_an_alarm_still_goes_out_without_the_right_to_retain(tmp_path):
    def packet(stream):
        kind, length, shift = stream.read(1)[0], 0, 0
        while (octet := stream.read(1)[0]) & 0x80:
            length, shift = length | (octet & 0x7F) << shift, shift + 7
        return kind, stream.read(length | octet << shift)

    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as pool:
        channel = mqtt(tmp_path, SimpleNamespace(port=server.getsockname()[1]))
        sending = pool.submit(channel.send, [an_event(1, "suspected")])
        with server.accept()[0] as link, link.makefile("rb") as stream:
            packet(stream)
            link.sendall(bytes.fromhex("2003000000"))
            for expected, reason in [(0x33, b"\x87"), (0x32, b"\x00")]:  # retained, then not
                kind, body = packet(stream)
                assert kind == expected
                link.sendall(b"\x40\x03" + body[2 + len(TOPIC) :][:2] + reason)
            assert sending.result(timeout=60) is None
