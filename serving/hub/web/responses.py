"""Pages, redirects with a message, and downloads."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, TypeVar
from urllib.parse import quote, unquote

from fastapi import Query, Request
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment

from faultcause.serving.hub import alarms, events
from faultcause.serving.hub.credentials import MIN_PASSWORD_CHARACTERS, new_token
from faultcause.serving.hub.events import EventFilter
from faultcause.serving.hub.web.access import SESSION_COOKIE, form_token, hub_of, set_cookie
from faultcause.serving.hub.web.inputs import MAX_UPLOAD_BYTES
from faultcause.serving.report import environment

PAGE_ROWS = 50
MESSAGE_COOKIE = "faultcause_message"
MAX_MESSAGE_CHARACTERS = 400  # quoted, they must fit a cookie's 4 KB

Row = TypeVar("Row")
PageNumber = Annotated[int, Query(ge=1, le=1_000_000)]


@dataclass(frozen=True)
class Paged(Generic[Row]):
    """One page of a list, made from the rows that `window` asks for."""

    number: int
    fetched: Sequence[Row]

    @property
    def rows(self) -> Sequence[Row]:
        return self.fetched[:PAGE_ROWS]

    @property
    def has_next(self) -> bool:
        return len(self.fetched) > PAGE_ROWS


def window(number: int) -> tuple[int, int]:
    """The limit and offset of a page, with one row more to show whether another follows."""
    return PAGE_ROWS + 1, (number - 1) * PAGE_ROWS


def render(request: Request, template: str, status: int = 200, **values: Any) -> HTMLResponse:
    """A page inside the hub's frame. `problem` is shown as an error above it."""
    hub, caller = hub_of(request), getattr(request.state, "caller", None)
    cookie = request.cookies.get(SESSION_COOKIE) or new_token()
    tone, _, message = unquote(request.cookies.get(MESSAGE_COOKIE, "")).partition(" ")
    if problem := values.pop("problem", None):
        tone, message = "alarm", problem
    waiting = caller and {
        "alarms": alarms.count_open(hub),
        "review": events.count_events(hub, EventFilter(label_state="disputed")),
    }
    page = (
        _templates()
        .get_template(template)
        .render(
            url=request.url,
            viewer=caller,
            administers=caller is not None and caller.role == "administrator",
            waiting=waiting,
            csrf=form_token(cookie),
            tone=tone,
            message=message,
            **values,
        )
    )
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
    templates.filters["utc"] = _utc
    templates.globals.update(
        min_password=MIN_PASSWORD_CHARACTERS, max_upload_bytes=MAX_UPLOAD_BYTES
    )
    return templates


def _utc(time: datetime | None) -> str:
    return f"{time:%Y-%m-%d %H:%M} UTC" if time else "–"
