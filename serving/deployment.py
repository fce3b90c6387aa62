"""Sends a signed parameter set to relays, and asks a relay how it is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import httpx

from faultcause.models import parse_parameter_set, read_signature
from faultcause.pipeline.core import InputError
from faultcause.serving.client import (
    check_token,
    check_url,
    failure_text,
    open_client,
    refusal_text,
)

_STATUS_TIMEOUT_S = 10  # a status needs no work, and a fleet's page waits for it


@dataclass(frozen=True)
class RelayTarget:
    """A relay's address, its token, and the authority behind its TLS certificate."""

    url: str
    token: str = field(repr=False)
    ca_file: Path | None = None


@dataclass(frozen=True)
class PushResult:
    """What a push did to one relay. `model` is the set it runs now, or None if not known."""

    url: str
    outcome: Literal["activated", "unchanged", "failed", "skipped"]
    model: str | None
    detail: str = ""

    @property
    def ok(self) -> bool:
        return self.outcome in ("activated", "unchanged")


def push(
    data: bytes,
    relays: Sequence[RelayTarget],
    *,
    source: str = "parameter set",
    progress: Callable[[int, int], None] | None = None,
) -> tuple[PushResult, ...]:
    """Activate a signed set on each relay in turn, and skip the rest once one fails.

    Args:
        data: The bytes of the signed set. Pushing them again changes nothing.
        relays: The first is the canary. Each gets a result, also if it fails.
        source: What errors call the set.
        progress: Called with the relays done and their total.

    Raises:
        InputError: The data is not a signed parameter set.
    """
    model = parse_parameter_set(data, source).id
    read_signature(data, source)
    results: list[PushResult] = []
    for relay in relays:
        if all(result.ok for result in results):
            results.append(_push_one(data, model, relay))
        else:
            detail = "not tried, as an earlier relay failed"
            results.append(PushResult(relay.url, "skipped", _active_model(relay), detail))
        if progress:
            progress(len(results), len(relays))
    return tuple(results)


def relay_status(relay: RelayTarget) -> dict[str, Any]:
    """The object that `faultcause relay status --json` prints; InputError if none comes."""
    return _request(relay, "GET", "api/status", timeout=_STATUS_TIMEOUT_S)


def _push_one(data: bytes, model: str, relay: RelayTarget) -> PushResult:
    try:
        answer = _request(relay, "PUT", "api/parameter-set", content=data)
    except InputError as error:
        return PushResult(relay.url, "failed", _active_model(relay), error.cause)
    # Asking again shows that the relay outlived the switch.
    active = _active_model(relay)
    if active != model:
        return PushResult(relay.url, "failed", active, "it took the set but does not report it")
    return PushResult(relay.url, "activated" if answer.get("changed") else "unchanged", active)


def _active_model(relay: RelayTarget) -> str | None:
    try:
        model = relay_status(relay)["model"]
    except InputError:
        return None
    return None if model is None else str(model)


def _request(relay: RelayTarget, method: str, path: str, **options: Any) -> dict[str, Any]:
    url, token = check_url(relay.url, "relay address"), check_token(relay.token, relay.url)
    try:
        with open_client(url, token, relay.ca_file) as client:
            response = client.request(method, path, **options)
    except httpx.HTTPError as error:
        raise InputError(relay.url, failure_text(error)) from None
    if not response.is_success and response.status_code != httpx.codes.NOT_FOUND:
        raise InputError(relay.url, refusal_text(response))
    try:
        answer = response.json()
    except ValueError:
        answer = None
    if not isinstance(answer, dict) or "model" not in answer:
        raise InputError(relay.url, "what answers there is not a faultcause relay")
    return answer
