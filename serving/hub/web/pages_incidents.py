"""The pages of incidents."""

from typing import Annotated, Any, get_args
from urllib.parse import urlencode

from fastapi import APIRouter, Form, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError

from faultcause.models import UNKNOWN
from faultcause.pipeline.core import FaultType
from faultcause.serving.hub import events, incidents, labels, lines, scoring
from faultcause.serving.hub.events import EventFilter
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import EventRow, IncidentRow
from faultcause.serving.hub.web.access import Administrator, AnyUser, FormText, Note, RowId, TheHub
from faultcause.serving.hub.web.responses import Paged, PageNumber, redirect, render, window
from faultcause.serving.hub.web.schemas import RowNumber
from faultcause.serving.report import render_content
from faultcause.serving.summary import headline

router = APIRouter(include_in_schema=False)
NoteField = Annotated[Note, Form()]


def asked_filter(request: Request) -> EventFilter:
    try:
        return EventFilter.model_validate(_asked(request))
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from None


def filter_choices(
    request: Request, hub: Hub, table: type[EventRow] | type[IncidentRow]
) -> dict[str, Any]:
    """What the filter's form shows."""
    return {
        "asked": _asked(request),
        "query": urlencode(_asked(request)),
        "lines": list(lines.count_by_line(hub, table)),
        "causes": [*labels.list_causes(hub), UNKNOWN],
        "fault_types": get_args(FaultType),
    }


def _asked(request: Request) -> dict[str, str]:
    """A form sends its empty fields too, and they filter nothing."""
    sent = request.query_params
    return {key: sent[key] for key in EventFilter.model_fields if sent.get(key)}


@router.get("/")
def home(request: Request, _: AnyUser) -> Response:
    return redirect(request, "/incidents")


@router.get("/incidents")
def list_incidents(request: Request, hub: TheHub, _: AnyUser, page: PageNumber = 1) -> Response:
    wanted = asked_filter(request)
    return render(
        request,
        "incidents.html",
        incidents=Paged(page, incidents.list_incidents(hub, wanted, *window(page))),
        total=incidents.count_incidents(hub, wanted),
        **filter_choices(request, hub, IncidentRow),
    )


@router.get("/incidents/{incident_id}")
def show_incident(request: Request, hub: TheHub, caller: AnyUser, incident_id: RowId) -> Response:
    found = incidents.details(hub, incident_id)
    incident = found.incident
    if incident.id != incident_id:
        return redirect(request, f"/incidents/{incident.id}")
    figures, no_plots = scoring.incident_figures(hub, incident, found.records)
    return render(
        request,
        "incident.html",
        incident=incident,
        records=found.records,
        alarm=found.alarm,
        may_change=caller.role == "administrator" or not found.settled,
        nearby=incidents.nearby(hub, incident),
        headline=headline,
        content=render_content(incident.verdict, figures),
        no_plots=no_plots,
        causes=labels.list_causes(hub),
        lines=lines.list_names(hub),
        decisions=events.list_decisions(hub, incident.id, SETTINGS.page_rows),
    )


@router.post("/incidents/{incident_id}/label")
def label_incident(
    request: Request,
    hub: TheHub,
    caller: AnyUser,
    incident_id: RowId,
    cause: FormText = "",
    new_cause: FormText = "",
    note: NoteField = "",
) -> Response:
    cause = cause or labels.add_cause(hub, caller.name, new_cause)
    incident = labels.label_incident(hub, caller.name, incident_id, cause, note)
    if incident.label_state == "confirmed":
        return redirect(request, f"/incidents/{incident.id}", "The label is in the training data.")
    return redirect(
        request, f"/incidents/{incident.id}", "An administrator will review it.", "warn"
    )


@router.post("/incidents/{incident_id}/review")
def review_label(
    request: Request,
    hub: TheHub,
    caller: Administrator,
    incident_id: RowId,
    label: FormText,
    cause: FormText,
    note: NoteField = "",
) -> Response:
    found = labels.review_label(hub, caller.name, incident_id, label, cause, note)
    outcome = "the model needs retraining" if found.network_wrong_at else "the model was right"
    return redirect(request, "/review", f"It joins the training data as {found.label}; {outcome}.")


@router.post("/incidents/{incident_id}/withdraw")
def withdraw_label(
    request: Request, hub: TheHub, caller: Administrator, incident_id: RowId
) -> Response:
    incident = labels.withdraw_label(hub, caller.name, incident_id)
    return redirect(request, f"/incidents/{incident.id}", "The label is withdrawn.")


@router.post("/incidents/{incident_id}/rescore")
def score_again(
    request: Request, hub: TheHub, caller: AnyUser, incident_id: RowId, line: FormText = ""
) -> Response:
    incident = incidents.rescore(hub, caller, incident_id, line)
    return redirect(request, f"/incidents/{incident.id}", "Scored again with the champion.")


@router.post("/incidents/{incident_id}/join")
def join_incidents(
    request: Request,
    hub: TheHub,
    caller: AnyUser,
    incident_id: RowId,
    other: Annotated[RowNumber, Form()],
) -> Response:
    incident = incidents.join(hub, caller, incident_id, other)
    return redirect(request, f"/incidents/{incident.id}", "Joined, and scored from all records.")


@router.post("/incidents/{incident_id}/split")
def split_incident(
    request: Request,
    hub: TheHub,
    caller: AnyUser,
    incident_id: RowId,
    records: Annotated[list[RowNumber] | None, Form()] = None,
) -> Response:
    rest, parted = incidents.split(hub, caller, incident_id, record_ids=records or ())
    message = f"The chosen records are now incident {parted.id}, and the rest incident {rest.id}."
    return redirect(request, f"/incidents/{rest.id}", message)
