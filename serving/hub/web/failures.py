"""Turns what goes wrong into one sentence: JSON for the API, a page or a message for people."""

import errno
import logging
from collections.abc import Mapping
from urllib.parse import urlencode, urlsplit

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from sqlalchemy.exc import DataError, OperationalError
from starlette.exceptions import HTTPException

from faultcause.pipeline.core import InputError
from faultcause.serving.hub.errors import RefusedError
from faultcause.serving.hub.web.responses import redirect, render
from faultcause.serving.storable import storable

_log = logging.getLogger(__name__)


def handle_failures(app: FastAPI) -> None:
    @app.exception_handler(InputError)
    def bad_input(request: Request, error: InputError) -> Response:
        status = error.status if isinstance(error, RefusedError) else 422
        return _answer(request, status, str(error))

    @app.exception_handler(RequestValidationError)
    def invalid(request: Request, error: RequestValidationError) -> Response:
        # Not FastAPI's own answer, which would echo the values, passwords included.
        faults = (f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors())
        return _answer(request, 422, "; ".join(faults))

    @app.exception_handler(HTTPException)
    def refused(request: Request, error: HTTPException) -> Response:
        return _answer(request, error.status_code, error.detail, error.headers)

    @app.exception_handler(DataError)
    def unstorable(request: Request, _: DataError) -> Response:
        return _answer(request, 422, "the request holds a value that the database cannot store")

    @app.exception_handler(OperationalError)
    def no_database(request: Request, error: OperationalError) -> Response:
        _log.error("the database failed: %s", error.orig)
        request.state.caller = None  # the frame around a user's page would ask it again
        return _answer(request, 503, "the hub's database is not answering; try again later")

    @app.exception_handler(OSError)
    def no_disk(request: Request, error: OSError) -> Response:
        _log.error("the data folder failed: %s", error)
        status = 507 if error.errno in (errno.ENOSPC, errno.EDQUOT) else 503
        return _answer(request, status, f"the hub cannot use its data folder: {error.strerror}")


def _answer(
    request: Request, status: int, detail: str, headers: Mapping[str, str] | None = None
) -> Response:
    path, detail = request.url.path, storable(detail)
    if path.startswith("/api/") or path == "/healthz":
        challenge = {"WWW-Authenticate": "Bearer"} if status == 401 else {}
        return JSONResponse({"detail": detail}, status, {**(headers or {}), **challenge})
    came_from = urlsplit(request.headers.get("referer", "")).path
    if status == 401:
        wanted = f"{path}?{request.url.query}".rstrip("?") if request.method == "GET" else came_from
        return redirect(request, f"/login?{urlencode({'then': wanted or '/'})}")
    if request.method == "POST" and status in (409, 422) and came_from:
        return redirect(request, came_from, detail, "alarm")
    response = render(request, "error.html", status, code=status, detail=detail)
    response.headers.update(headers or {})
    return response
