from dataclasses import replace

import pytest

from faultcause.serving.delivery.channel import RefusedError, UnavailableError
from support.receivers import WebReceiver, an_event, routes_from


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
