import subprocess

import pytest

from faultcause.serving.delivery.channel import UnavailableError
from support.receivers import Broker, an_event, certificate, needs_mosquitto, routes_from
from support.relay import wait_for

pytestmark = needs_mosquitto


def mqtt(folder, broker, more=""):
    text = f'[mqtt]\nhost = "127.0.0.1"\nport = {broker.port}\n{more}'
    return routes_from(folder, text)[0].channel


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
