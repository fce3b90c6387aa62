"""The channels that speak HTTP: a webhook, and the hub."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import quote

import httpx

from faultcause.serving.client import failure_text, open_client, refusal_text, tls_context
from faultcause.serving.delivery.channel import (
    ChannelOptions,
    DeliveryChannel,
    Origin,
    RefusedError,
    RelayEvent,
    UnavailableError,
)

# These may be about one event alone, as when a receiver crashes on a missing location.
_REFUSALS = frozenset({400, 409, 413, 415, 422, 500})

HUB_TOKEN_VARIABLE = "FAULTCAUSE_HUB_TOKEN"


class Endpoint:
    """A service given by the keys `url`, `token_env` and `ca_file`."""

    def __init__(self, options: ChannelOptions, default_token_variable: str | None = None) -> None:
        self.url = options.url()
        self._token = options.token(default_token_variable)
        self._ca_file = options.path("ca_file")
        if self._ca_file:
            tls_context(self._ca_file)  # a wrong file should stop the start, not the first alarm

    def connect(self) -> httpx.Client:
        return open_client(self.url, self._token, self._ca_file)


def request(client: httpx.Client, method: str, url: httpx.URL | str, **options: Any) -> None:
    """Make a request, and raise unless it succeeds."""
    try:
        response = client.request(method, url, **options)
    except httpx.HTTPError as error:
        raise UnavailableError(failure_text(error)) from None
    if not response.is_success:
        failure = RefusedError if response.status_code in _REFUSALS else UnavailableError
        raise failure(refusal_text(response))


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

    def send(self, events: Sequence[RelayEvent]) -> None:
        with self._endpoint.connect() as client:
            for event in events:
                request(client, "POST", "api/events", json=event.to_dict())
                for path in event.files:
                    url = f"api/events/{event.id}/files/{quote(path.name, safe='')}"
                    # The copy may have given way to a newer one since the event was read.
                    with suppress(FileNotFoundError), path.open("rb") as file:
                        request(client, "PUT", url, content=file)
