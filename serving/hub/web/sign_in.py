"""The pages that need no account: first set-up and signing in. And signing out."""

import threading
from typing import Annotated

from fastapi import APIRouter, Depends, Form, Request, Response

from faultcause.pipeline.core import InputError
from faultcause.serving.hub import accounts
from faultcause.serving.hub.accounts import same_token
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.validation import ForbiddenError
from faultcause.serving.hub.web.access import (
    SESSION_COOKIE,
    AnyUser,
    TheHub,
    check_form_token,
    set_cookie,
)
from faultcause.serving.hub.web.responses import redirect, render
from faultcause.serving.web import AttemptLimit

router = APIRouter(include_in_schema=False)
Field = Annotated[str, Form(max_length=1000)]


class PasswordCheck:
    """Checks passwords one at a time, so that guesses made at once cannot outrun their count."""

    def __init__(self) -> None:
        self._by_address = AttemptLimit(SETTINGS.guesses_by_address, SETTINGS.guess_period_s)
        self._by_name = AttemptLimit(SETTINGS.guesses_by_name, SETTINGS.guess_period_s)
        self._lock = threading.Lock()

    def passes(self, hub: Hub, address: str, name: str, password: str) -> bool:
        limits = ((self._by_address, address), (self._by_name, name))
        with self._lock:
            for limit, key in limits:
                limit.check(key)
            if accounts.password_is_right(hub, name, password):
                return True
            for limit, key in limits:
                limit.fail(key)
            return False


def password_passes(request: Request, hub: Hub, name: str, password: str) -> bool:
    check: PasswordCheck = request.app.state.password_check
    return check.passes(hub, request.client.host if request.client else "", name, password)


def signed_in(request: Request, hub: Hub, name: str, path: str, message: str = "") -> Response:
    """A redirect with a new session, never the cookie that the visitor came with."""
    response = redirect(request, path, message)
    set_cookie(request, response, SESSION_COOKIE, accounts.start_session(hub, name))
    return response


def confirmed(password: str, again: str) -> str:
    if password != again:
        raise InputError("password", "was not typed the same twice")
    return password


@router.get("/login")
def login_form(request: Request, hub: TheHub, then: str = "/") -> Response:
    return render(request, "login.html", name="", then=then, ready=accounts.has_administrator(hub))


@router.post("/login", dependencies=[Depends(check_form_token)])
def login(
    request: Request, hub: TheHub, name: Field = "", password: Field = "", then: Field = "/"
) -> Response:
    name = name.strip().casefold()
    if password_passes(request, hub, name, password):
        return signed_in(request, hub, name, then)
    problem = "That name and password do not match."
    return render(request, "login.html", 401, name=name, then=then, ready=True, problem=problem)


@router.post("/logout")
def logout(request: Request, hub: TheHub, _: AnyUser) -> Response:
    accounts.end_session(hub, request.cookies.get(SESSION_COOKIE, ""))
    response = redirect(request, "/login")
    response.delete_cookie(SESSION_COOKIE)
    return response


@router.get("/setup")
def setup_form(request: Request, hub: TheHub, code: str = "") -> Response:
    if accounts.has_administrator(hub):
        return redirect(request, "/")
    _check_setup_code(request, code)
    return render(request, "setup.html", code=code, name="")


@router.post("/setup", dependencies=[Depends(check_form_token)])
def setup(
    request: Request,
    hub: TheHub,
    code: Field = "",
    name: Field = "",
    password: Field = "",
    again: Field = "",
) -> Response:
    _check_setup_code(request, code)
    try:
        user = accounts.add_first_administrator(hub, name, confirmed(password, again))
    except ForbiddenError:
        raise
    except InputError as error:
        return render(request, "setup.html", 422, code=code, name=name, problem=str(error))
    return signed_in(request, hub, user.name, "/", "The hub is ready.")


def _check_setup_code(request: Request, code: str) -> None:
    """Only someone who can read the hub's output may become its first administrator."""
    expected = request.app.state.setup_code
    if expected is None or not same_token(code, expected):
        raise ForbiddenError("set-up", "needs the link that the hub printed when it last started")
