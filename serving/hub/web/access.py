"""What routes take from a request: the caller and their role, the form token, and uploads."""

from collections.abc import AsyncIterator, Callable
from typing import Annotated, cast

from fastapi import Depends, Form, Path, Query, Request, Response
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import Field
from starlette.datastructures import UploadFile

from faultcause.pipeline.core import InputError
from faultcause.serving.hub import accounts
from faultcause.serving.hub.accounts import Caller, Role, same_token, token_digest
from faultcause.serving.hub.background import Background
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.trainer import Trainer
from faultcause.serving.hub.uploads import Upload
from faultcause.serving.hub.validation import ForbiddenError, NotSignedInError, Text

SESSION_COOKIE = "faultcause_session"  # a visitor has one too, to tie the sign-in form to

_bearer = HTTPBearer(auto_error=False, description="A user's API token, or a relay's hub token")
Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]

MAX_ROW_ID = 2**31 - 1  # PostgreSQL's integer

RowId = Annotated[int, Path(ge=1, le=MAX_ROW_ID)]
Year = Annotated[int | None, Query(ge=1, le=9999, description="By the recorders' clocks")]
FormText = Annotated[str, Form()]
Note = Annotated[Text, Field(max_length=2000)]


def hub_of(request: Request) -> Hub:
    return cast(Hub, request.app.state.hub)


def trainer_of(request: Request) -> Trainer:
    return cast(Trainer, request.app.state.trainer)


def background_of(request: Request) -> Background:
    return cast(Background, request.app.state.background)


TheBackground = Annotated[Background, Depends(background_of)]
TheHub = Annotated[Hub, Depends(hub_of)]
TheTrainer = Annotated[Trainer, Depends(trainer_of)]


def set_cookie(request: Request, response: Response, name: str, value: str) -> None:
    secure = request.url.scheme == "https"
    response.set_cookie(name, value, httponly=True, samesite="lax", secure=secure)


def form_token(cookie: str) -> str:
    """What a form must carry. Another site can send the cookie, but cannot read this."""
    return token_digest(f"form {cookie}")


async def check_form_token(request: Request) -> None:
    cookie = request.cookies.get(SESSION_COOKIE)
    # Cookies ignore ports, so a neighbour on this host could have planted one that it knows.
    own_page = request.headers.get("sec-fetch-site", "same-origin") in ("same-origin", "none")
    form = await request.form(max_files=SETTINGS.max_files)
    sent = form.get("csrf")
    if not (own_page and cookie and isinstance(sent, str) and same_token(sent, form_token(cookie))):
        raise ForbiddenError("the form", "is stale or came from another site; load the page again")
    request.state.form = form  # to show again if it is refused


def _identified(request: Request, hub: TheHub, bearer: Bearer) -> Caller:
    token = bearer.credentials if bearer else request.cookies.get(SESSION_COOKIE)
    caller = accounts.identify(hub, token) if token else None
    if caller is None:
        raise NotSignedInError("the request", "needs a sign-in or a valid bearer token")
    request.state.caller = caller
    return caller


def _allowing(*roles: Role) -> Callable[..., object]:
    async def allowed(
        request: Request, caller: Annotated[Caller, Depends(_identified)], bearer: Bearer
    ) -> Caller:
        if caller.role not in roles:
            raise ForbiddenError(caller.name, f"needs the role of {' or '.join(roles)} for this")
        if bearer is None and request.method not in ("GET", "HEAD"):
            await check_form_token(request)
        return caller

    return allowed


AnyUser = Annotated[Caller, Depends(_allowing("engineer", "administrator"))]
Administrator = Annotated[Caller, Depends(_allowing("administrator"))]
ARelay = Annotated[Caller, Depends(_allowing("relay"))]


async def _read_upload(request: Request, _caller: AnyUser) -> AsyncIterator[Upload]:
    """Read by hand: FastAPI would take in the whole body before it asked who sent it."""
    async with request.form(max_files=SETTINGS.max_files) as form:
        sent = [part for part in form.getlist("files") if isinstance(part, UploadFile)]
        files = [(part.filename, part.file) for part in sent if part.filename]
        if not files:
            raise InputError("files", "none was sent; choose some records")
        line = form.get("line")
        entries = [part for part in form.getlist("terminals") if isinstance(part, str)]
        yield Upload(files, line if isinstance(line, str) else None, _terminals(entries))


def _terminals(entries: list[str]) -> dict[str, str]:
    """From lines of TERMINAL=RECORD, as `faultcause score` takes them."""
    terminals = {}
    for entry in filter(str.strip, "\n".join(entries).splitlines()):
        terminal, _, record = (part.strip() for part in entry.partition("="))
        if not terminal or not record:
            raise InputError(f"terminals {entry!r}", "write TERMINAL=RECORD, as in NORTH=a.cfg")
        terminals[record] = terminal
    return terminals


TheUpload = Annotated[Upload, Depends(_read_upload)]
