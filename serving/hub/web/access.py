"""Who may call what: sessions, bearer tokens, roles, and protection against forged requests."""

from collections.abc import Callable
from typing import Annotated

from fastapi import Depends, Request, Response
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from faultcause.serving.hub import accounts
from faultcause.serving.hub.accounts import Caller, Role
from faultcause.serving.hub.credentials import same_token, token_digest
from faultcause.serving.hub.errors import ForbiddenError, NotSignedInError
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.ingestion import MAX_FILES
from faultcause.serving.hub.trainer import Trainer

SESSION_COOKIE = "faultcause_session"  # a visitor has one too, to tie the sign-in form to

_bearer = HTTPBearer(auto_error=False, description="A user's API token, or a relay's hub token")
Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]


def hub_of(request: Request) -> Hub:
    hub: Hub = request.app.state.hub
    return hub


def trainer_of(request: Request) -> Trainer:
    trainer: Trainer = request.app.state.trainer
    return trainer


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
    sent = (await request.form(max_files=MAX_FILES)).get("csrf")
    if not (own_page and cookie and isinstance(sent, str) and same_token(sent, form_token(cookie))):
        raise ForbiddenError("the form", "is stale or came from another site; load the page again")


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


any_user = Depends(_allowing("engineer", "administrator"))
administrator = Depends(_allowing("administrator"))

AnyUser = Annotated[Caller, any_user]
Administrator = Annotated[Caller, administrator]
ARelay = Annotated[Caller, Depends(_allowing("relay"))]
