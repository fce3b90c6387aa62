"""The pages of lines, users, one's own account and the API's description."""

from typing import Annotated

from fastapi import APIRouter, Form, Request, Response

from faultcause.pipeline.core import InputError
from faultcause.serving.hub import accounts, lines
from faultcause.serving.hub.lines import LineText
from faultcause.serving.hub.tables import LineFile, UserRole
from faultcause.serving.hub.web.access import Administrator, AnyUser, TheHub
from faultcause.serving.hub.web.responses import redirect, render
from faultcause.serving.hub.web.sign_in import confirmed, password_passes, signed_in
from faultcause.serving.report import render_line

router = APIRouter(include_in_schema=False)
Field = Annotated[str, Form()]


@router.get("/lines")
def list_lines(request: Request, hub: TheHub, _: AnyUser) -> Response:
    known = [(stored, _parsed(stored)) for stored in lines.list_lines(hub)]
    return render(request, "lines.html", lines=known, counts=lines.events_by_line(hub))


@router.get("/lines/file")
def show_line(request: Request, hub: TheHub, _: AnyUser, name: str | None = None) -> Response:
    """A line's file, or with no name an empty one to fill in."""
    if name is None:
        return render(request, "line.html", name=None, text="", drawing="")
    stored = lines.get_line(hub, name)
    parsed = _parsed(stored)
    drawing = render_line(parsed.line) if parsed else ""
    return render(request, "line.html", name=name, text=stored.text, drawing=drawing)


@router.post("/lines/file")
def save_line(request: Request, hub: TheHub, caller: Administrator, text: Field = "") -> Response:
    text = text.replace("\r\n", "\n")  # as a browser sends every line's end
    try:
        stored = lines.save_line(hub, caller.name, LineText.parse(text, "line file"))
    except InputError as error:
        return render(
            request, "line.html", 422, name=None, text=text, drawing="", problem=str(error)
        )
    return redirect(request, "/lines", f"Saved {stored.name}.")


@router.post("/lines/remove")
def remove_line(request: Request, hub: TheHub, caller: Administrator, name: Field) -> Response:
    lines.remove_line(hub, caller.name, name)
    return redirect(request, "/lines", f"Removed {name}.")


@router.get("/users")
def list_users(request: Request, hub: TheHub, _: Administrator) -> Response:
    return render(request, "users.html", users=accounts.list_users(hub))


@router.post("/users")
def add_user(
    request: Request,
    hub: TheHub,
    caller: Administrator,
    name: Field,
    role: Annotated[UserRole, Form()],
    password: Field,
) -> Response:
    user = accounts.add_user(hub, caller.name, name, role, password)
    return redirect(request, "/users", f"Added {user.name}.")


@router.post("/users/change")
def change_user(
    request: Request,
    hub: TheHub,
    caller: Administrator,
    name: Field,
    role: Annotated[UserRole | None, Form()] = None,
    active: Annotated[bool | None, Form()] = None,
    password: Annotated[str | None, Form()] = None,
) -> Response:
    accounts.change_user(hub, caller.name, name, role=role, active=active, password=password)
    return redirect(request, "/users", f"Changed {name}.")


@router.get("/account")
def show_account(request: Request, _: AnyUser) -> Response:
    return render(request, "account.html", token=None)


@router.post("/account/password")
def change_password(
    request: Request, hub: TheHub, caller: AnyUser, present: Field, password: Field, again: Field
) -> Response:
    if not password_passes(request, hub, caller.name, present):
        raise InputError("present password", "is not right")
    accounts.change_user(hub, caller.name, caller.name, password=confirmed(password, again))
    message = "The password is changed. Other sessions and the API token have ended."
    return signed_in(request, hub, caller.name, "/account", message)


@router.post("/account")
def issue_token(request: Request, hub: TheHub, caller: AnyUser) -> Response:
    return render(
        request, "account.html", token=accounts.issue_token(hub, caller.name, caller.name)
    )


@router.get("/docs")
def describe_api(request: Request, _: AnyUser) -> Response:
    return render(request, "api.html", api=request.app.openapi())


def _parsed(stored: LineFile) -> LineText | None:
    """None if this release refuses the file; its page must still open, so that it can be mended."""
    try:
        return LineText.parse(stored.text, stored.name)
    except InputError:
        return None
