"""The one list that shows either incidents or events, with its filter."""

from typing import get_args
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError

from faultcause.models import UNKNOWN
from faultcause.pipeline.core import FaultType
from faultcause.serving.hub import dashboard, labels, listing
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.listing import EventFilter, Table, Total
from faultcause.serving.hub.tables import EventRow, IncidentRow
from faultcause.serving.hub.web.access import AnyUser, TheHub
from faultcause.serving.hub.web.responses import Paged, PageNumber, render, window

router = APIRouter(include_in_schema=False)


@router.get("/incidents")
def list_incidents(request: Request, hub: TheHub, _: AnyUser, page: PageNumber = 1) -> Response:
    return _list_page(request, hub, IncidentRow, page)


@router.get("/events")
def list_events(request: Request, hub: TheHub, _: AnyUser, page: PageNumber = 1) -> Response:
    return _list_page(request, hub, EventRow, page)


def _list_page(request: Request, hub: Hub, table: Table, page: int) -> Response:
    sent = request.query_params  # a form sends its empty fields too, and they filter nothing
    asked = {key: sent[key] for key in EventFilter.model_fields if sent.get(key)}
    try:
        wanted = EventFilter.model_validate(asked)
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from None
    limit, offset = window(page)
    find = listing.events if table is EventRow else listing.incidents
    found = Paged(page, find(hub, wanted, limit, offset))
    total = Total(offset + len(found.rows))
    if found.has_next or (offset and not found.rows):
        total = listing.total(hub, table, wanted, total.count if found.rows else 0)
    return render(
        request,
        "list.html",
        of_events=table is EventRow,
        found=found,
        total=total,
        asked=asked,
        query=urlencode(asked),
        lines=dashboard.line_names(hub),
        causes=[*labels.list_causes(hub), UNKNOWN],
        fault_types=get_args(FaultType),
    )
