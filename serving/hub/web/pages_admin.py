"""The pages of the fleet, users, one's own account and the API."""

from typing import Annotated

from fastapi import APIRouter, Form, Request, Response

from faultcause.pipeline.core import InputError
from faultcause.serving.hub import accounts, fleet
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.runs import champion
from faultcause.serving.hub.tables import UserRole
from faultcause.serving.hub.web.access import (
    Administrator,
    AnyUser,
    FormText,
    TheHub,
    background_of,
)
from faultcause.serving.hub.web.responses import redirect, render
from faultcause.serving.hub.web.sign_in import confirmed, password_passes, signed_in

router = APIRouter(include_in_schema=False)


@router.get("/fleet")
def show_fleet(request: Request, hub: TheHub, _: AnyUser) -> Response:
    return _fleet_page(request, hub)


@router.post("/fleet")
def enrol_relay(
    request: Request,
    hub: TheHub,
    caller: Administrator,
    name: FormText,
    url: FormText = "",
    certificate: FormText = "",
    push_token: FormText = "",
) -> Response:
    # No redirect, as the tokens must not pass through a cookie.
    enrolment = fleet.enrol(hub, caller.name, name, url, certificate, push_token.strip())
    return _fleet_page(request, hub, enrolment=enrolment)


@router.post("/fleet/check")
def check_relays(request: Request, hub: TheHub, _: AnyUser) -> Response:
    fleet.check_relays(hub)
    return redirect(request, "/fleet")


@router.post("/fleet/remove")
def remove_relay(request: Request, hub: TheHub, caller: Administrator, name: FormText) -> Response:
    fleet.remove_relay(hub, caller.name, name)
    return redirect(request, "/fleet", f"Removed {name}.")


@router.post("/fleet/push")
def push_champion(
    request: Request,
    hub: TheHub,
    caller: Administrator,
    model: FormText,
    canary: FormText,
    alone: Annotated[bool, Form()] = False,
) -> Response:
    others = [] if alone else [relay.name for relay in fleet.list_relays(hub) if relay.url]
    results = fleet.push_champion(hub, caller.name, model, [canary, *others])
    if failed := next((name for name, result in results.items() if not result.ok), None):
        message = f"The push stopped at {failed}: {results[failed].detail}"
        return redirect(request, "/fleet", message, "alarm")
    return redirect(request, "/fleet", f"Set {model} is active on {', '.join(results)}.")


def _fleet_page(request: Request, hub: Hub, enrolment: fleet.Enrolment | None = None) -> Response:
    relays = fleet.list_relays(hub)
    channels = background_of(request).channels()
    return render(
        request,
        "fleet.html",
        relays=relays,
        channels=channels,
        champion=champion(hub),
        enrolment=enrolment,
    )


@router.get("/users")
def list_users(request: Request, hub: TheHub, _: Administrator) -> Response:
    return render(request, "users.html", users=accounts.list_users(hub))


@router.post("/users")
def add_user(
    request: Request,
    hub: TheHub,
    caller: Administrator,
    name: FormText,
    role: Annotated[UserRole, Form()],
    password: FormText,
) -> Response:
    user = accounts.add_user(hub, caller.name, name, role, password)
    return redirect(request, "/users", f"Added {user.name}.")


@router.post("/users/change")
def change_user(
    request: Request,
    hub: TheHub,
    caller: Administrator,
    name: FormText,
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
    request: Request,
    hub: TheHub,
    caller: AnyUser,
    present: FormText,
    password: FormText,
    again: FormText,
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
