"""The channels that speak HTTP: a webhook, and the hub."""

import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import quote

import httpx

from faultcause.pipeline.core import InputError
from faultcause.serving.client import (
    failure_text,
    open_client,
    proxy_for,
    refusal_text,
    tls_context,
)
from faultcause.serving.delivery.channel import (
    ChannelOptions,
    DeliveryChannel,
    Origin,
    RefusedError,
    RelayEvent,
    UnavailableError,
)
from faultcause.serving.delivery.settings import SETTINGS

# These may be about one event alone, as when a receiver crashes on a missing location.
_REFUSALS = frozenset({400, 409, 413, 415, 422, 500})

HUB_TOKEN_VARIABLE = "FAULTCAUSE_HUB_TOKEN"


class Endpoint:
    """A service given by the keys `url`, `token_env` and `ca_file`."""

    def __init__(self, options: ChannelOptions, default_token_variable: str | None = None) -> None:
        self.url = options.url()
        self._token = options.token(default_token_variable)
        self._ca_file = options.path("ca_file")
        # A wrong file or proxy should stop the start, not the first alarm.
        if self._ca_file:
            tls_context(self._ca_file)
        proxy_for(self.url)

    def connect(self) -> httpx.Client:
        return open_client(self.url, self._token, self._ca_file)


def request(client: httpx.Client, method: str, url: httpx.URL | str, **options: Any) -> None:
    """Make a request, and raise unless it succeeds."""
    try:
        response = client.request(method, url, **options)
    except httpx.HTTPError as error:
        raise UnavailableError(failure_text(error)) from None
    if response.is_success:
        return
    if wait_s := _retry_after_s(response.headers):
        raise UnavailableError(f"{refusal_text(response)}; it asks for a pause", wait_s)
    failure = RefusedError if response.status_code in _REFUSALS else UnavailableError
    raise failure(refusal_text(response))


def _retry_after_s(headers: httpx.Headers) -> float:
    """The pause that Retry-After asks for, in seconds or by a date (RFC 9110, 10.2.3), or 0."""
    value = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", value):
        wait_s = float(value)
    elif until := _http_date(value):
        # Counted on the server's own clock, since a relay's may be wrong.
        now = _http_date(headers.get("Date", "")) or datetime.now(UTC)
        wait_s = (until - now).total_seconds()
    else:
        return 0.0
    return min(max(wait_s, 0.0), SETTINGS.longest_retry_after_s)


def _http_date(text: str) -> datetime | None:
    try:
        time = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return time if time.tzinfo else time.replace(tzinfo=UTC)


class WebhookChannel(DeliveryChannel):
    """Posts each event as JSON to a URL."""

    def __init__(self, options: ChannelOptions, origin: Origin) -> None:
        self._endpoint = Endpoint(options)

    def send(self, events: Sequence[RelayEvent]) -> None:
        with self._endpoint.connect() as client:
            for event in events:
                headers = {"Idempotency-Key": event.id}
                request(client, "POST", self._endpoint.url, json=event.to_dict(), headers=headers)


class HubChannel(DeliveryChannel):
    """Forwards each event to the hub, and then its line file and record."""

    needs_files = True

    def __init__(self, options: ChannelOptions, origin: Origin) -> None:
        self._endpoint = Endpoint(options, HUB_TOKEN_VARIABLE)

    @contextmanager
    def running(self, delivered: Sequence[RelayEvent]) -> Iterator[None]:
        stop = threading.Event()
        threading.Thread(target=self._beat, args=(stop,), name="heartbeat", daemon=True).start()
        try:
            yield
        finally:
            stop.set()

    def _beat(self, stop: threading.Event) -> None:
        """Faults are rare, so without this the hub could not tell a quiet relay from a dead one."""
        while not stop.is_set():
            # It is the hub that reports missing heartbeats. One of release 1.0 answers 404.
            with suppress(httpx.HTTPError, InputError), self._endpoint.connect() as client:
                client.post("api/heartbeat")
            stop.wait(SETTINGS.heartbeat_s)

    def send(self, events: Sequence[RelayEvent]) -> None:
        with self._endpoint.connect() as client:
            for event in events:
                request(client, "POST", "api/events", json=event.to_dict())
                for path in event.files:
                    url = f"api/events/{event.id}/files/{quote(path.name, safe='')}"
                    # The copy may have given way to a newer one since the event was read.
                    with suppress(FileNotFoundError), path.open("rb") as file:
                        request(client, "PUT", url, content=file)
