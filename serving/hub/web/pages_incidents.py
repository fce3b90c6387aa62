"""The page of an incident, and its forms."""

import re
from typing import Annotated

from fastapi import APIRouter, Form, Request, Response
from pydantic import BaseModel

from faultcause.pipeline.core import InputError
from faultcause.serving.hub import events, findings, incidents, labels, lines, scoring
from faultcause.serving.hub.findings import Finding
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.validation import Text
from faultcause.serving.hub.web.access import Administrator, AnyUser, FormText, Note, RowId, TheHub
from faultcause.serving.hub.web.responses import NEW_CAUSE_CHOICE, redirect, render
from faultcause.serving.hub.web.schemas import RowNumber
from faultcause.serving.report import render_content
from faultcause.serving.summary import headline

router = APIRouter(include_in_schema=False)
NoteField = Annotated[Note, Form()]


class FindingForm(BaseModel):
    cause: str = ""
    new_cause: str = ""
    tower: Text = ""
    distance_km: str = ""
    terminal: Text = ""
    note: Note = ""


FindingFields = Annotated[FindingForm, Form()]


@router.get("/incidents/{incident_id}")
def show_incident(request: Request, hub: TheHub, caller: AnyUser, incident_id: RowId) -> Response:
    found = incidents.details(hub, incident_id)
    incident = found.incident
    if incident.id != incident_id:
        return redirect(request, f"/incidents/{incident.id}")
    figures, no_plots = scoring.incident_figures(hub, incident, found.records)
    nearby = incidents.nearby(hub, incident)
    return render(
        request,
        "incident.html",
        incident=incident,
        records=found.records,
        alarm=found.alarm,
        may_change=caller.role == "administrator" or not found.settled,
        nearby=nearby,
        twins=[other for other in nearby if incidents.may_be_one_fault(incident, other)],
        notes=events.finding_notes(hub, [incident])[incident.id],
        headline=headline,
        content=render_content(incident.verdict, figures),
        no_plots=no_plots,
        causes=labels.list_causes(hub),
        line=incidents.line_for_findings(hub, incident),
        lines=lines.list_names(hub),
        decisions=events.list_decisions(hub, incident.id, SETTINGS.page_rows),
    )


@router.post("/incidents/{incident_id}/label")
def record_finding(
    request: Request, hub: TheHub, caller: AnyUser, incident_id: RowId, given: FindingFields
) -> Response:
    cause, distance_km = given.cause, _distance_km(given.distance_km)
    if cause == NEW_CAUSE_CHOICE or (given.new_cause and not cause):
        cause = labels.add_cause(hub, caller.name, given.new_cause)
    finding = Finding(cause, given.tower, distance_km, given.terminal, given.note)
    incident = findings.record_finding(hub, caller.name, incident_id, finding)
    page = f"/incidents/{incident.id}"
    if not cause:
        return redirect(request, page, "The finding is saved.")
    if incident.label_state == "confirmed":
        return redirect(request, page, "The finding is saved. Its label is in the training data.")
    return redirect(request, page, "The finding is saved. An administrator will review it.", "warn")


def _distance_km(typed: str) -> float | None:
    """With a decimal point or comma. No line is so long that a comma could mark thousands."""
    if not typed.strip():
        return None
    number = re.fullmatch(r"\s*(\d*[.,]?\d+)\s*(km)?\s*", typed, re.IGNORECASE)
    if number is None:
        raise InputError("distance", f"{typed!r} is not a number of km, such as 12.4")
    return float(number[1].replace(",", "."))


@router.post("/incidents/{incident_id}/finding/withdraw")
def withdraw_place(request: Request, hub: TheHub, caller: AnyUser, incident_id: RowId) -> Response:
    incident = findings.withdraw_place(hub, caller.name, incident_id)
    return redirect(request, f"/incidents/{incident.id}", "The place is withdrawn.")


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
