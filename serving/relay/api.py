"""A relay's HTTP interface. It can read the relay and activate a newer set, and nothing else."""

import hmac
import logging
from dataclasses import dataclass, field
from pathlib import Path

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse
from starlette.routing import Route

from faultcause.models import MAX_BYTES
from faultcause.pipeline.core import InputError
from faultcause.serving.relay.database import RelayDatabase, StorageError
from faultcause.serving.relay.events import EventStore
from faultcause.serving.relay.sets import InstalledSets
from faultcause.serving.relay.settings import SETTINGS
from faultcause.serving.relay.status import SCORING, Problems, status
from faultcause.serving.storage import storable
from faultcause.serving.web import AttemptLimit, BodyLimit, SecurityHeaders, bearer_token

_MAX_DIGITS = 18  # of a number that SQLite can hold

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RelayApi:
    database: RelayDatabase
    sets: InstalledSets
    problems: Problems
    trust: Path
    token: str = field(repr=False)
    attempts: AttemptLimit = field(default_factory=AttemptLimit)

    def app(self) -> Starlette:
        return Starlette(
            routes=[
                Route("/healthz", self._health),
                Route("/api/status", self._status),
                Route("/api/events", self._events),
                Route("/api/parameter-set", self._install, methods=["PUT"]),
            ],
            middleware=[Middleware(SecurityHeaders), Middleware(BodyLimit, MAX_BYTES)],
            exception_handlers=dict.fromkeys(
                (HTTPException, InputError, ClientDisconnect), _refusal
            ),
        )

    async def _health(self, request: Request) -> JSONResponse:
        if SCORING in self.problems.current():
            return JSONResponse({"status": "failing"}, 503)
        return JSONResponse({"status": "ok"})

    def _status(self, request: Request) -> JSONResponse:
        self._authenticate(request)
        return JSONResponse(status(self.database, self.sets, self.problems.current()))

    def _events(self, request: Request) -> JSONResponse:
        self._authenticate(request)
        after = request.query_params.get("after", "0")
        if not after.isdecimal() or len(after) > _MAX_DIGITS:
            raise HTTPException(422, "after must be an event's number")
        events = EventStore(self.database).after(int(after), SETTINGS.events_per_page)
        return JSONResponse({"events": [event.to_dict() for event in events]})

    async def _install(self, request: Request) -> JSONResponse:
        self._authenticate(request)
        return await run_in_threadpool(self._activate, await request.body(), _client(request))

    def _activate(self, data: bytes, client: str) -> JSONResponse:
        try:
            changed = self.sets.install(data, self.trust, f"the set from {client}")
        except InputError as error:
            log.warning("refused %s", error)
            raise
        model = self.sets.active().id
        if changed:
            log.info("activated set %s from %s", model, client)
        return JSONResponse({"model": model, "changed": changed})

    def _authenticate(self, request: Request) -> None:
        client = _client(request)
        self.attempts.check(client)
        if not hmac.compare_digest(
            (bearer_token(request.headers) or "").encode(), self.token.encode()
        ):
            self.attempts.fail(client)
            log.warning("refused a wrong token from %s", client)
            detail = "wrong token; use the FAULTCAUSE_TOKEN that this relay was started with"
            raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


def _client(request: Request) -> str:
    return request.client.host if request.client else "an unknown address"


def _refusal(request: Request, error: Exception) -> JSONResponse:
    if isinstance(error, HTTPException):
        return JSONResponse({"detail": error.detail}, error.status_code, error.headers)
    if isinstance(error, InputError):
        code = 503 if isinstance(error, StorageError) else 422
        return JSONResponse({"detail": storable(error.cause)}, code)
    return JSONResponse({"detail": "the request was cut short"}, 400)
