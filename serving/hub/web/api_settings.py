"""The API of lines and users."""

from fastapi import APIRouter

from faultcause.serving.hub import accounts, lines
from faultcause.serving.hub.errors import ForbiddenError
from faultcause.serving.hub.lines import LineText
from faultcause.serving.hub.web import schemas
from faultcause.serving.hub.web.access import Administrator, AnyUser, TheHub

router = APIRouter(prefix="/api", tags=["Administration"])


@router.get("/lines", response_model=list[schemas.Line])
def list_lines(hub: TheHub, _: AnyUser) -> object:
    """The line files that an upload can name."""
    return lines.list_lines(hub)


@router.post("/lines", response_model=schemas.Line)
def save_line(hub: TheHub, caller: Administrator, given: schemas.NewLine) -> object:
    """For administrators: add a line, or replace the one of its name."""
    return lines.save_line(hub, caller.name, LineText.parse(given.text, "line file"))


@router.delete("/lines/{name:path}", status_code=204)
def remove_line(hub: TheHub, caller: Administrator, name: str) -> None:
    """For administrators: forget a line. Its events keep their own copies."""
    lines.remove_line(hub, caller.name, name)


@router.get("/users", response_model=list[schemas.User])
def list_users(hub: TheHub, _: Administrator) -> object:
    """For administrators: every user."""
    return accounts.list_users(hub)


@router.post("/users", status_code=201, response_model=schemas.User)
def add_user(hub: TheHub, caller: Administrator, given: schemas.NewUser) -> object:
    """For administrators: add a user."""
    return accounts.add_user(hub, caller.name, given.name, given.role, given.password)


@router.patch("/users/{name}", response_model=schemas.User)
def change_user(hub: TheHub, caller: Administrator, name: str, given: schemas.UserChange) -> object:
    """For administrators: a new password, or disabling, ends the user's sessions and token."""
    return accounts.change_user(hub, caller.name, name, **given.model_dump())


@router.post("/users/{name}/token")
def issue_token(hub: TheHub, caller: AnyUser, name: str) -> schemas.Token:
    """A new API token, in place of the last. An engineer can ask only for their own."""
    if caller.role != "administrator" and name != caller.name:
        raise ForbiddenError(caller.name, "can ask only for their own token")
    return schemas.Token(token=accounts.issue_token(hub, caller.name, name))
