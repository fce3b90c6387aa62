"""The pages of events, the review queue, alarms and the journal."""

from typing import Annotated, get_args
from urllib.parse import urlencode

from fastapi import APIRouter, Form, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError

from faultcause.models import UNKNOWN
from faultcause.pipeline.core import FaultType, InputError
from faultcause.serving.hub import events, ingestion, labels, lines, scoring
from faultcause.serving.hub.events import EventFilter
from faultcause.serving.hub.tables import EventRow
from faultcause.serving.hub.web.access import (
    Administrator,
    AnyUser,
    FormText,
    Note,
    RowId,
    TheHub,
    TheUpload,
)
from faultcause.serving.hub.web.responses import Paged, PageNumber, redirect, render, window
from faultcause.serving.report import render_content
from faultcause.serving.summary import headline
from faultcause.serving.verdict import TheftStage

router = APIRouter(include_in_schema=False)
NoteField = Annotated[Note, Form()]


@router.get("/")
def home(request: Request, _: AnyUser) -> Response:
    return redirect(request, "/events")


@router.get("/events")
def list_events(request: Request, hub: TheHub, _: AnyUser, page: PageNumber = 1) -> Response:
    # A form sends its empty fields too, and they filter nothing.
    asked = {key: request.query_params.get(key) for key in EventFilter.model_fields}
    asked = {key: value for key, value in asked.items() if value}
    try:
        wanted = EventFilter.model_validate(asked)
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from None
    return render(
        request,
        "events.html",
        events=Paged(page, events.list_events(hub, wanted, *window(page))),
        total=events.count_events(hub, wanted),
        asked=asked,
        query=urlencode(asked),
        lines=list(lines.events_by_line(hub)),
        causes=[*labels.list_causes(hub), UNKNOWN],
        fault_types=get_args(FaultType),
    )


@router.get("/upload")
def upload_form(request: Request, hub: TheHub, _: AnyUser) -> Response:
    return render(request, "upload.html", lines=lines.list_lines(hub), upload=None)


@router.post("/upload")
def upload_records(request: Request, hub: TheHub, caller: AnyUser, upload: TheUpload) -> Response:
    try:
        event, new = ingestion.receive_upload(hub, caller.name, upload)
    except InputError as error:
        known = lines.list_lines(hub)
        return render(request, "upload.html", 422, lines=known, upload=upload, problem=str(error))
    message = "" if new else "The hub already had these records, as this event."
    return redirect(request, f"/events/{event.id}", message, "warn")


@router.get("/events/{event_id}")
def show_event(request: Request, hub: TheHub, _: AnyUser, event_id: str) -> Response:
    event = hub.database.get(EventRow, event_id)
    figures, no_plots = scoring.figures_or_problem(hub, event)
    return render(
        request,
        "event.html",
        event=event,
        headline=headline(event.verdict),
        content=render_content(event.verdict, figures),
        no_plots=no_plots,
        alarm=events.alarm_of(hub, event.id),
        causes=labels.list_causes(hub),
        lines=lines.list_lines(hub),
        files=list(hub.folder.event(event.id).files()),
        decisions=events.list_decisions(hub, event.id),
    )


@router.post("/events/{event_id}/label")
def label_event(
    request: Request,
    hub: TheHub,
    caller: AnyUser,
    event_id: str,
    cause: FormText = "",
    new_cause: FormText = "",
    note: NoteField = "",
) -> Response:
    cause = cause or labels.add_cause(hub, caller.name, new_cause)
    event = labels.label_event(hub, caller.name, event_id, cause, note)
    if event.label_state == "confirmed":
        return redirect(request, f"/events/{event.id}", "The label is in the training data.")
    return redirect(request, f"/events/{event.id}", "An administrator will review it.", "warn")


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
    event = labels.review_label(hub, caller.name, event_id, label, cause, note)
    outcome = "the model needs retraining" if event.network_wrong_at else "the model was right"
    return redirect(request, "/review", f"It joins the training data as {event.label}; {outcome}.")


@router.post("/events/{event_id}/withdraw")
def withdraw_label(request: Request, hub: TheHub, caller: Administrator, event_id: str) -> Response:
    event = labels.withdraw_label(hub, caller.name, event_id)
    return redirect(request, f"/events/{event.id}", "The label is withdrawn.")


@router.post("/events/{event_id}/rescore")
def score_again(
    request: Request, hub: TheHub, caller: AnyUser, event_id: str, line: FormText = ""
) -> Response:
    event = ingestion.rescore(hub, caller.name, event_id, line)
    return redirect(request, f"/events/{event.id}", "Scored again with the champion.")


@router.get("/review")
def review_queue(request: Request, hub: TheHub, _: AnyUser, page: PageNumber = 1) -> Response:
    disputed = events.list_events(hub, EventFilter(label_state="disputed"), *window(page))
    causes = labels.list_causes(hub)
    return render(
        request, "review.html", events=Paged(page, disputed), causes=causes, headline=headline
    )


@router.get("/alarms")
def list_alarms(request: Request, hub: TheHub, _: AnyUser, page: PageNumber = 1) -> Response:
    found = events.list_alarms(hub, None, *window(page))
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
    alarm = events.acknowledge(hub, caller.name, alarm_id, stage, note)
    return redirect(request, then, f"Acknowledged by {alarm.acknowledged_by}.")


@router.get("/journal")
def show_journal(request: Request, hub: TheHub, _: AnyUser, page: PageNumber = 1) -> Response:
    decisions = events.list_decisions(hub, None, *window(page))
    return render(request, "journal.html", decisions=Paged(page, decisions))
