"""The queue of labels that await review."""

from typing import Annotated

from fastapi import APIRouter, Form, Request, Response
from pydantic import Field

from faultcause.pipeline.core import InputError
from faultcause.serving.hub import incidents, labels
from faultcause.serving.hub.listing import EventFilter
from faultcause.serving.hub.web.access import Administrator, AnyUser, TheHub
from faultcause.serving.hub.web.responses import Paged, PageNumber, redirect, render, window
from faultcause.serving.summary import headline

router = APIRouter(include_in_schema=False)


@router.get("/review")
def review_queue(request: Request, hub: TheHub, _: AnyUser, page: PageNumber = 1) -> Response:
    disputed = incidents.list_incidents(hub, EventFilter(label_state="disputed"), *window(page))
    causes = labels.list_causes(hub)
    return render(
        request, "review.html", incidents=Paged(page, disputed), causes=causes, headline=headline
    )


@router.post("/review")
def uphold_labels(
    request: Request,
    hub: TheHub,
    caller: Administrator,
    seen: Annotated[list[Annotated[str, Field(pattern=r"^\d{1,9} .+")]] | None, Form()] = None,
) -> Response:
    """Each of `seen` is an incident's number and the label that was shown."""
    if not seen:
        raise InputError("review", "tick the labels to uphold")
    pairs = (entry.split(" ", 1) for entry in seen)
    count = len(labels.uphold_labels(hub, caller.name, {int(key): label for key, label in pairs}))
    changed = f" {len(seen) - count} had changed meanwhile." * (count < len(seen))
    return redirect(request, "/review", f"Upheld {count} of the labels.{changed}")
