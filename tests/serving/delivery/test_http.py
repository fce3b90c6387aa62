import threading
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from unittest.mock import Mock

import pytest

from faultcause.serving.delivery.channel import RefusedError, UnavailableError
from faultcause.serving.delivery.worker import DeliveryWorker
from support.receivers import WebReceiver, a_withdrawal, an_event, routes_from
from support.relay import wait_for


def webhook(folder, url, more=""):
    return routes_from(folder, f'[webhook]\nurl = "{url}"\n{more}')[0].channel


def test_a_webhook_gets_the_event_at_its_exact_url_with_id_and_token(tmp_path, monkeypatch):
    monkeypatch.setenv("HOOK_TOKEN", "sesame")
    with WebReceiver() as receiver:
        channel = webhook(tmp_path, f"{receiver.url}/in?key=1", 'token_env = "HOOK_TOKEN"')
        channel.send([an_event(7)])
    (request,) = receiver.requests
    assert request.path == "/in?key=1"
    assert request.headers["Authorization"] == "Bearer sesame"
    assert request.headers["Idempotency-Key"] == "id-7"
    assert receiver.events == [an_event(7).to_dict()]


@pytest.mark.parametrize(
    ("status", "error"),
    [
        *((status, UnavailableError) for status in (307, 401, 404, 429, 503)),
        *((status, RefusedError) for status in (400, 422, 500)),
    ],
)
def test_only_success_counts_as_delivered(tmp_path, status, error):
    receiver = WebReceiver(lambda request: 200 if request.path == "/elsewhere" else status)
    with receiver, pytest.raises(error, match=str(status)):
        webhook(tmp_path, receiver.url).send([an_event()])
    assert receiver.requests == []


def test_a_failure_does_not_quote_a_secret_url(tmp_path, monkeypatch):
    monkeypatch.setenv("HOOK_URL", f"{WebReceiver().url}/hunter2")
    (route,) = routes_from(tmp_path, '[webhook]\nurl_env = "HOOK_URL"')
    with pytest.raises(UnavailableError, match="no answer") as raised:
        route.channel.send([an_event()])
    assert "hunter2" not in str(raised.value)


def test_the_hub_gets_the_event_and_then_its_files(tmp_path, monkeypatch):
    monkeypatch.setenv("FAULTCAUSE_HUB_TOKEN", "sesame")
    record = tmp_path / "Юг #1?.cff"
    record.write_bytes(b"samples")
    with WebReceiver() as receiver:
        (route,) = routes_from(tmp_path, f'[hub]\nurl = "{receiver.url}/behind-proxy"')
        route.channel.send([replace(an_event(), files=(record,))])
    post, put = receiver.requests
    assert (post.path, receiver.events) == ("/behind-proxy/api/events", [an_event().to_dict()])
    assert put.path == "/behind-proxy/api/events/id-1/files/%D0%AE%D0%B3%20%231%3F.cff"
    assert (put.body, put.headers["Authorization"]) == (b"samples", "Bearer sesame")


def test_a_withdrawal_says_why_and_an_old_event_is_an_incident_of_its_own(tmp_path):
    with WebReceiver() as receiver:
        events = [an_event(1, "suspected"), replace(a_withdrawal(2), incident="id-1")]
        webhook(tmp_path, receiver.url).send(events)
    assert [(e["incident"], e["alarm_stage"], e["alarm_reason"]) for e in receiver.events] == [
        ("id-1", "suspected", None),
        ("id-1", "withdrawn", "The reclose held."),
    ]


def pause_asked(folder, headers, status=503):
    with WebReceiver(lambda request: status) as receiver, pytest.raises(UnavailableError) as raised:
        receiver.headers = headers
        webhook(folder, receiver.url).send([an_event()])
    return raised.value.retry_after_s


@pytest.mark.parametrize(
    ("value", "pause_s"),
    [
        ("120", 120),
        ("9" * 400, 900),
        ("Sun, 06 Nov 1994 08:50:07 GMT", 30),
        ("Sunday, 06-Nov-94 08:50:07 GMT", 30),
        ("Sun Nov  6 08:50:07 1994", 30),
        ("Sun, 06 Nov 1994 08:00:00 GMT", 0),
        ("-5", 0),
        ("nan", 0),
    ],
    ids=lambda value: str(value)[:30],
)
def test_retry_after_is_read_in_each_form_by_the_servers_clock(tmp_path, value, pause_s):
    headers = {"Retry-After": value, "Date": "Sun, 06 Nov 1994 08:49:37 GMT"}
    assert pause_asked(tmp_path, headers) == pause_s


def test_a_server_without_a_clock_is_timed_by_ours(tmp_path):
    until = format_datetime(datetime.now(UTC) + timedelta(seconds=600), usegmt=True)
    assert 500 < pause_asked(tmp_path, {"Retry-After": until}, 413) <= 600


def test_the_worker_pauses_as_long_as_it_is_asked_to(tmp_path):
    stop = threading.Event()
    stop.wait = Mock(side_effect=lambda seconds: stop.set())
    with WebReceiver(lambda request: 429) as receiver:
        receiver.headers = {"Retry-After": "120"}
        (route,) = routes_from(tmp_path, f'[webhook]\nurl = "{receiver.url}"')
        DeliveryWorker(route, Mock(due=lambda route: [an_event()]), Mock()).run(stop)
    stop.wait.assert_called_once_with(120)


def test_a_running_relay_tells_the_hub_that_it_is_there(tmp_path, monkeypatch):
    monkeypatch.setenv("FAULTCAUSE_HUB_TOKEN", "sesame")
    with WebReceiver() as receiver:
        (route,) = routes_from(tmp_path, f'[hub]\nurl = "{receiver.url}"')
        with route.channel.running([]):
            wait_for(lambda: receiver.requests)
    beat = receiver.requests[0]
    assert (beat.path, beat.headers["Authorization"]) == ("/api/heartbeat", "Bearer sesame")
