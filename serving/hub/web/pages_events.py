"""The pages of events, alarms and the journal."""

from typing import Annotated

from fastapi import APIRouter, Form, Request, Response

from faultcause.serving.hub import alarms, events, incidents, labels, scoring, uploads
from faultcause.serving.hub.tables import EventRow
from faultcause.serving.hub.web import pages_incidents
from faultcause.serving.hub.web.access import (
    Administrator,
    AnyUser,
    FormText,
    RowId,
    TheHub,
)
from faultcause.serving.hub.web.pages_incidents import FindingFields, NoteField
from faultcause.serving.hub.web.responses import Paged, PageNumber, redirect, render, window
from faultcause.serving.report import render_content
from faultcause.serving.summary import headline
from faultcause.serving.verdict_json import TheftStage

router = APIRouter(include_in_schema=False)


@router.get("/events/{event_id}")
def show_event(request: Request, hub: TheHub, _: AnyUser, event_id: str) -> Response:
    event = hub.database.get(EventRow, event_id)
    figures, no_plots = scoring.event_figures(hub, event)
    return render(
        request,
        "event.html",
        event=event,
        headline=headline,
        content=render_content(event.verdict, figures),
        no_plots=no_plots,
        alarm=incidents.details(hub, event.incident.id).alarm,
        causes=labels.list_causes(hub),
        line=incidents.line_for_findings(hub, event.incident),
        notes=events.finding_notes(hub, [event.incident])[event.incident.id],
        files=list(hub.folder.event(event.id).files()),
    )


@router.post("/events/{event_id}/label")
def record_finding(
    request: Request, hub: TheHub, caller: AnyUser, event_id: str, given: FindingFields
) -> Response:
    incident_id = incidents.id_of_event(hub, event_id)
    return pages_incidents.record_finding(request, hub, caller, incident_id, given)


@router.post("/events/{event_id}/review")
def review_label(
    request: Request,
    hub: TheHub,
    caller: Administrator,
    event_id: str,
    label: FormText,
    cause: FormText,
    note: NoteField = "",
) -> Response:
    incident_id = incidents.id_of_event(hub, event_id)
    return pages_incidents.review_label(request, hub, caller, incident_id, label, cause, note)


@router.post("/events/{event_id}/withdraw")
def withdraw_label(request: Request, hub: TheHub, caller: Administrator, event_id: str) -> Response:
    incident_id = incidents.id_of_event(hub, event_id)
    return pages_incidents.withdraw_label(request, hub, caller, incident_id)


@router.post("/events/{event_id}/rescore")
def score_again(
    request: Request, hub: TheHub, caller: AnyUser, event_id: str, line: FormText = ""
) -> Response:
    event = uploads.rescore(hub, caller, event_id, line)
    return redirect(request, f"/events/{event.id}", "Scored again with the champion.")


@router.get("/alarms")
def list_alarms(request: Request, hub: TheHub, _: AnyUser, page: PageNumber = 1) -> Response:
    found = alarms.list_alarms(hub, None, None, *window(page))
    return render(request, "alarms.html", alarms=Paged(page, found))


@router.post("/alarms/{alarm_id}/acknowledge")
def acknowledge_alarm(
    request: Request,
    hub: TheHub,
    caller: AnyUser,
    alarm_id: RowId,
    stage: Annotated[TheftStage, Form()],
    note: NoteField = "",
    then: FormText = "/alarms",
) -> Response:
    alarm = alarms.acknowledge(hub, caller.name, alarm_id, stage, note)
    return redirect(request, then, f"Acknowledged by {alarm.acknowledged_by}.")


@router.get("/journal")
def show_journal(request: Request, hub: TheHub, _: AnyUser, page: PageNumber = 1) -> Response:
    decisions = events.list_decisions(hub, None, *window(page))
    return render(request, "journal.html", decisions=Paged(page, decisions))
