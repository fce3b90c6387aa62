"""What the relay agent and the hub share as web services: listening, limits and headers."""

import ipaddress
import math
import socket
import ssl
import sys
import threading
import time
from collections import OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import uvicorn
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from faultcause.pipeline.core import InputError

LOOPBACK = "127.0.0.1"
LOAD_NOTHING = "default-src 'none'; frame-ancestors 'none'"  # the policy of a service with no pages
SHUTDOWN_GRACE_S = 5  # for requests under way; a stalled client must not hold up a restart
MAX_TRACKED_CLIENTS = 10_000  # bounds the memory that failed attempts can take


@dataclass(frozen=True)
class Listener:
    """Where a service listens. Port 0 takes any free port; a certificate turns TLS on."""

    port: int
    host: str = LOOPBACK
    cert_file: Path | None = None
    key_file: Path | None = None  # unless the certificate's file holds the key too

    @property
    def tls(self) -> bool:
        return self.cert_file is not None


def serve(app: ASGIApp, listener: Listener, on_ready: Callable[[str], None] | None = None) -> None:
    """Serve until SIGINT or SIGTERM. `on_ready` gets the URL once the port is taken.

    Put clean-up in the application's lifespan: after SIGTERM this call does not return.
    """
    _check_certificate(listener)
    config = uvicorn.Config(
        app,
        ssl_certfile=listener.cert_file,
        ssl_keyfile=listener.key_file,
        log_level="warning",
        access_log=False,
        server_header=False,
        ws="none",
        timeout_graceful_shutdown=SHUTDOWN_GRACE_S,
    )
    with _bind(listener) as bound:
        address, port = bound.getsockname()[:2]
        if not listener.tls and not ipaddress.ip_address(address).is_loopback:
            print(
                f"warning: listening on {listener.host} without TLS, so passwords and tokens "
                "cross the network in the clear",
                file=sys.stderr,
            )
        if on_ready:
            host = f"[{listener.host}]" if ":" in listener.host else listener.host
            on_ready(f"{'https' if listener.tls else 'http'}://{host}:{port}")
        uvicorn.Server(config).run(sockets=[bound])


def _bind(listener: Listener) -> socket.socket:
    family = socket.AF_INET6 if ":" in listener.host else socket.AF_INET
    try:
        return socket.create_server((listener.host, listener.port), family=family)
    except (OSError, OverflowError, TypeError) as error:  # the last for a malformed host name
        reason = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(
            f"{listener.host}:{listener.port}",
            f"cannot listen there ({reason}); choose another --host or --port",
        ) from None


def _check_certificate(listener: Listener) -> None:
    if listener.cert_file is None:
        if listener.key_file is not None:
            raise InputError(listener.key_file, "a TLS key needs its certificate; add --tls-cert")
        return
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(listener.cert_file, listener.key_file, password="")
    except OSError as error:
        raise InputError(
            listener.cert_file,
            f"cannot be used for TLS ({error.strerror}); give a PEM certificate, and its "
            "unencrypted key with --tls-key",
        ) from None


class BodyLimit:
    """Middleware that answers 413 to a request over its limit, declared or merely sent.

    `max_bytes` is one limit, or a function from the request's path to its limit.
    """

    def __init__(self, app: ASGIApp, max_bytes: int | Callable[[str], int]) -> None:
        self._app = app
        self._max_bytes = max_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        limit = self._max_bytes(scope["path"]) if callable(self._max_bytes) else self._max_bytes
        detail = f"the request is larger than the limit of {limit:,} bytes"
        declared = Headers(scope=scope).get("content-length", "")
        if declared.isdecimal() and int(declared) > limit:
            return await JSONResponse({"detail": detail}, 413)(scope, receive, send)
        received = 0

        async def counting() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise HTTPException(413, detail)
            return message

        return await self._app(scope, counting, send)


class SecurityHeaders:
    """Middleware that adds the usual protective headers to responses that do not set them."""

    def __init__(self, app: ASGIApp, content_security_policy: str = LOAD_NOTHING) -> None:
        self._app = app
        self._headers = {
            "Content-Security-Policy": content_security_policy,
            "X-Content-Type-Options": "nosniff",
            "X-Frame-Options": "DENY",
            "Referrer-Policy": "same-origin",
            "Cache-Control": "no-store",
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def adding(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in self._headers.items():
                    headers.setdefault(name, value)
            await send(message)

        await self._app(scope, receive, adding)


class AttemptLimit:
    """Allows each key, such as a client's address, only so many failed attempts in a period."""

    def __init__(
        self, failures: int = 10, period_s: float = 60, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._allowed = failures
        self._period_s = period_s
        self._clock = clock
        self._failures: OrderedDict[str, deque[float]] = OrderedDict()
        self._lock = threading.Lock()

    def wait_s(self, key: str) -> int:
        """How long the key must wait before its next attempt; 0 if it may try now."""
        with self._lock:
            times = self._failures.get(key, deque())
            if len(times) < self._allowed:
                return 0
            return max(0, math.ceil(times[0] + self._period_s - self._clock()))

    def check(self, key: str) -> None:
        """Answer 429 if the key must wait. Call it before looking at the credentials."""
        if wait_s := self.wait_s(key):
            detail = f"too many failed attempts; try again in {wait_s} s"
            raise HTTPException(429, detail, {"Retry-After": str(wait_s)})

    def fail(self, key: str) -> None:
        """Count a failed attempt."""
        with self._lock:
            self._failures.setdefault(key, deque(maxlen=self._allowed)).append(self._clock())
            self._failures.move_to_end(key)
            if len(self._failures) > MAX_TRACKED_CLIENTS:
                self._failures.popitem(last=False)


def bearer_token(headers: Headers) -> str | None:
    """The token of an `Authorization: Bearer` header."""
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return (token.strip() or None) if scheme.lower() == "bearer" else None
