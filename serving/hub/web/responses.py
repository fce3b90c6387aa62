"""Pages, redirects and downloads, and one sentence for each thing that can go wrong."""

import errno
import logging
from calendar import monthrange
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, TypeVar
from urllib.parse import quote, unquote, urlencode, urlsplit

from fastapi import FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse, RedirectResponse
from jinja2 import Environment
from sqlalchemy.exc import DataError, OperationalError
from starlette.exceptions import HTTPException

from faultcause.models import FAMILIES
from faultcause.pipeline.core import InputError
from faultcause.serving.hub import (
    alarms,
    dashboard,
    findings,
    fleet,
    imports,
    incidents,
    places,
    records,
)
from faultcause.serving.hub.accounts import new_token
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.validation import StatusError
from faultcause.serving.hub.web.access import SESSION_COOKIE, form_token, hub_of, set_cookie
from faultcause.serving.hub.web.refused_forms import Refusal, refill
from faultcause.serving.report import environment
from faultcause.serving.storage import storable
from faultcause.serving.summary import is_located, theft_place

MESSAGE_COOKIE = "faultcause_message"
MAX_MESSAGE_CHARACTERS = 400  # quoted, they must fit a cookie's 4 KB
NEW_CAUSE_CHOICE = "+"  # in a list of causes; no cause can have this name

Row = TypeVar("Row")
PageNumber = Annotated[int, Query(ge=1, le=1_000_000)]

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Paged(Generic[Row]):
    """One page of a list, made from the rows that `window` asks for."""

    number: int
    fetched: Sequence[Row]
    size: int = SETTINGS.page_rows

    @property
    def rows(self) -> Sequence[Row]:
        return self.fetched[: self.size]

    @property
    def has_next(self) -> bool:
        return len(self.fetched) > self.size


def window(number: int, size: int = SETTINGS.page_rows) -> tuple[int, int]:
    """The limit and offset of a page, with one row more to show whether another follows."""
    return size + 1, (number - 1) * size


def render(request: Request, template: str, status: int = 200, **values: Any) -> HTMLResponse:
    """A page inside the hub's frame. `problem` is shown as an error above it."""
    hub, caller = hub_of(request), getattr(request.state, "caller", None)
    cookie = request.cookies.get(SESSION_COOKIE) or new_token()
    tone, _, message = unquote(request.cookies.get(MESSAGE_COOKIE, "")).partition(" ")
    if problem := values.pop("problem", None):
        tone, message = "alarm", problem
    waiting = caller and {
        "alarms": alarms.count_open(hub),
        "review": incidents.count_disputed(hub),
        "imports": imports.count_troubles(hub),
        "silent": fleet.count_silent(hub),
    }
    values |= {"url": request.url, "csrf": form_token(cookie), "tone": tone, "message": message}
    administers = caller is not None and caller.role == "administrator"
    layout = _templates().get_template(template)
    page = layout.render(values, viewer=caller, administers=administers, waiting=waiting)
    if refusal := request.app.state.refusals.take(cookie, request.url.path):
        page = refill(page, refusal)
    response = HTMLResponse(page, status)
    if SESSION_COOKIE not in request.cookies:
        set_cookie(request, response, SESSION_COOKIE, cookie)
    if MESSAGE_COOKIE in request.cookies:
        response.delete_cookie(MESSAGE_COOKIE)
    return response


def redirect(
    request: Request, path: str, message: str = "", tone: Literal["good", "warn", "alarm"] = "good"
) -> RedirectResponse:
    """Go to one of the hub's own pages, and show a message there once."""
    own = path.startswith("/") and not path.startswith("//") and "\\" not in path
    response = RedirectResponse(path if own and path.isprintable() else "/", 303)
    if message:
        text = quote(f"{tone} {message[:MAX_MESSAGE_CHARACTERS]}", safe="", errors="replace")
        set_cookie(request, response, MESSAGE_COOKIE, text)
    return response


def attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}"}


@cache
def _templates() -> Environment:
    templates = environment(Path(__file__).parents[1] / "templates")
    templates.filters.update(
        utc=_utc, thousands="{:,}".format, counted=_counted, month=_month, month_end=_month_end
    )
    templates.globals.update(
        settings=SETTINGS,
        is_located=is_located,
        theft_place=theft_place,
        summary_of=records.summary_of,
        started=records.started,
        family_members=FAMILIES,
        family_of_best=dashboard.family_of_best,
        models_answer=dashboard.models_answer,
        found_place=findings.found_place,
        location_error_km=findings.location_error_km,
        towers_around=places.towers_around,
        new_cause_choice=NEW_CAUSE_CHOICE,
    )
    return templates


def _utc(time: datetime | None) -> str:
    return f"{time:%Y-%m-%d %H:%M} UTC" if time else "–"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _month(day: date) -> str:
    return f"{day:%b} {day.year}"


def _month_end(day: date) -> date:
    return day.replace(day=monthrange(day.year, day.month)[1])


def handle_failures(app: FastAPI) -> None:
    @app.exception_handler(InputError)
    def bad_input(request: Request, error: InputError) -> Response:
        status = error.status if isinstance(error, StatusError) else 422
        return _answer(request, status, str(error))

    @app.exception_handler(RequestValidationError)
    def invalid(request: Request, error: RequestValidationError) -> Response:
        # Not FastAPI's own answer, which would echo the values, passwords included.
        first = 0 if _is_api(request) else -1  # a page's reader knows a field by its name alone
        faults = (f"{'.'.join(map(str, e['loc'][first:]))}: {e['msg']}" for e in error.errors())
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


def _is_api(request: Request) -> bool:
    return request.url.path.startswith("/api/") or request.url.path == "/healthz"


def _answer(
    request: Request, status: int, detail: str, headers: Mapping[str, str] | None = None
) -> Response:
    path, detail = request.url.path, storable(detail)
    if _is_api(request):
        challenge = {"WWW-Authenticate": "Bearer"} if status == 401 else {}
        return JSONResponse({"detail": detail}, status, {**(headers or {}), **challenge})
    referer = urlsplit(request.headers.get("referer", ""))
    came_from = f"{referer.path}?{referer.query}".rstrip("?")
    if status == 401:
        wanted = f"{path}?{request.url.query}".rstrip("?") if request.method == "GET" else came_from
        return redirect(request, f"/login?{urlencode({'then': wanted or '/'})}")
    if request.method == "POST" and status in (409, 422) and referer.path:
        if form := getattr(request.state, "form", None):
            refusal = Refusal.of(path, referer.path, form)
            request.app.state.refusals.keep(request.cookies[SESSION_COOKIE], refusal)
        return redirect(request, came_from, detail, "alarm")
    response = render(request, "error.html", status, code=status, detail=detail)
    response.headers.update(headers or {})
    return response
