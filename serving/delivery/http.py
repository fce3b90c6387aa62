"""What the channels that speak HTTP share."""

from typing import Any

import httpx

from faultcause.serving.client import failure_text, open_client, refusal_text, tls_context
from faultcause.serving.delivery.channel import RefusedError, UnavailableError
from faultcause.serving.delivery.options import Options

# These may be about one event alone, as when a receiver crashes on a missing location.
_REFUSALS = frozenset({400, 409, 413, 415, 422, 500})


class Endpoint:
    """A service given by the keys `url`, `token_env` and `ca_file`."""

    def __init__(self, options: Options, default_token_variable: str | None = None) -> None:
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
