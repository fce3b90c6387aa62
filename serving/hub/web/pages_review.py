"""The queue of labels that await review."""

from fastapi import APIRouter, Request, Response

from faultcause.serving.hub import incidents, labels
from faultcause.serving.hub.events import EventFilter
from faultcause.serving.hub.web.access import AnyUser, TheHub
from faultcause.serving.hub.web.responses import Paged, PageNumber, render, window
from faultcause.serving.summary import headline

router = APIRouter(include_in_schema=False)


@router.get("/review")
def review_queue(request: Request, hub: TheHub, _: AnyUser, page: PageNumber = 1) -> Response:
    disputed = incidents.list_incidents(hub, EventFilter(label_state="disputed"), *window(page))
    causes = labels.list_causes(hub)
    return render(
        request, "review.html", incidents=Paged(page, disputed), causes=causes, headline=headline
    )
