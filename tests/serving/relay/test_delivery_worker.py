import time
from contextlib import closing

import pytest

from faultcause.pipeline.core.errors import InputError
from faultcause.serving.delivery.channel import UnavailableError
from faultcause.serving.delivery.worker import DeliveryWorker
from faultcause.serving.relay.database import RelayDatabase, StorageError
from faultcause.serving.relay.events import EventStore, Outbox
from faultcause.serving.relay.status import Problems, stored_problems
from support.receivers import WebReceiver, an_event, certificate, routes_from


class Rig:
    """A worker with three events for a webhook, of which the first is an alarm."""

    def __init__(self, database, receiver):
        self.database, self.receiver, self.outbox = database, receiver, Outbox(database)
        (self.route,) = routes_from(database.folder, f'[webhook]\nurl = "{receiver.url}"')
        self.worker = DeliveryWorker(self.route, self.outbox, Problems(database))
        for event in (an_event(1, "suspected"), an_event(2), an_event(3)):
            self.outbox.add(EventStore(database).add(event, event.id), [self.route])

    def drain(self):
        while self.worker.step():
            pass
        return [event["number"] for event in self.receiver.events]


@pytest.fixture
def rig(tmp_path):
    with closing(RelayDatabase(tmp_path)) as database, WebReceiver() as receiver:
        yield Rig(database, receiver)


def test_events_wait_in_order_while_the_other_side_is_down(rig):
    rig.receiver.answer = lambda request: 503
    with pytest.raises(UnavailableError):
        rig.drain()
    assert (rig.outbox.waiting(), rig.outbox.delivered(rig.route, [an_event().line])) == (
        {"webhook": 3},
        [],
    )
    rig.receiver.answer = lambda request: 200
    assert rig.drain() == [1, 2, 3]
    assert rig.outbox.waiting() == {}
    assert {event.number for event in rig.outbox.delivered(rig.route, [an_event().line])} == {
        1,
        2,
        3,
    }


@pytest.mark.parametrize("clock_change_s", [60, -86_400])
def test_a_refused_event_holds_up_no_other_and_is_tried_again(rig, monkeypatch, clock_change_s):
    now_ns = time.time_ns()
    monkeypatch.setattr(time, "time_ns", lambda: now_ns)
    rig.receiver.answer = lambda request: 500 if b'"id-1"' in request.body else 200
    assert rig.drain() == [2, 3]
    assert "event 1 was refused" in stored_problems(rig.database)["channel webhook"]
    rig.receiver.answer = lambda request: 200
    now_ns += clock_change_s * 10**9
    assert rig.drain() == [2, 3, 1]
    assert stored_problems(rig.database) == {}


def test_an_event_is_not_sent_again_because_it_cannot_be_struck_off(rig):
    rig.database.run("PRAGMA query_only = ON")
    for _ in range(3):
        with pytest.raises(StorageError):
            rig.worker.step()
    rig.database.run("PRAGMA query_only = OFF")
    assert rig.drain() == [1, 2, 3]


def test_an_event_that_meets_a_bug_in_a_channel_holds_up_no_other(rig, monkeypatch):
    send, now_ns = rig.route.channel.send, time.time_ns()
    monkeypatch.setattr(time, "time_ns", lambda: now_ns)
    monkeypatch.setattr(rig.route.channel, "send", lambda e: 1 / (e[0].number - 1) and send(e))
    assert (rig.drain(), rig.outbox.waiting()) == ([2, 3], {"webhook": 1})
    assert "ZeroDivisionError" in stored_problems(rig.database)["channel webhook"]


def test_a_number_that_json_lacks_is_sent_as_unknown(rig):
    event = an_event(4, resistance_ohm=float("nan"))
    rig.outbox.add(EventStore(rig.database).add(event, event.id), [rig.route])
    assert rig.drain() == [1, 2, 3, 4]
    assert rig.receiver.events[-1]["verdict"]["resistance_ohm"] is None


def test_an_alarm_follows_soon_after_a_long_spell_of_refusals(rig, monkeypatch):
    now_ns = time.time_ns()
    monkeypatch.setattr(time, "time_ns", lambda: now_ns)
    for _ in range(20):
        rig.outbox.postpone(rig.route, EventStore(rig.database).after(0, 3))
    assert rig.drain() == []
    now_ns += 31 * 10**9
    assert rig.drain() == [1]


def test_events_wait_in_order_while_a_channel_lacks_a_file(rig, tmp_path):
    cert, _ = certificate(tmp_path)
    url = rig.receiver.url.replace("http:", "https:")
    (route,) = routes_from(tmp_path, f'[webhook]\nurl = "{url}"\nca_file = "{cert.name}"')
    cert.unlink()
    with pytest.raises(InputError, match=cert.name):
        DeliveryWorker(route, rig.outbox, Problems(rig.database)).step()
    assert rig.drain() == [1, 2, 3]
