"""The API of events, labels and alarms."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse, HTMLResponse, StreamingResponse

from faultcause.serving.hub import alarms, events, ingestion as intake, journal, labels, scoring
from faultcause.serving.hub.errors import NotFoundError
from faultcause.serving.hub.events import EventFilter
from faultcause.serving.hub.web import schemas
from faultcause.serving.hub.web.access import Administrator, AnyUser, ARelay, TheHub
from faultcause.serving.hub.web.inputs import RowId, TheUpload
from faultcause.serving.hub.web.responses import attachment
from faultcause.serving.report import render_file

router = APIRouter(prefix="/api", tags=["Events"])

_FILE = {"type": "string", "contentMediaType": "application/octet-stream"}
_UPLOAD_FIELDS = {
    "files": {"type": "array", "items": _FILE, "description": "Records, and perhaps a .toml"},
    "line": {"type": "string", "description": "The name of one of the hub's lines"},
    "terminals": {"type": "string", "description": "Lines of TERMINAL=RECORD"},
}


def _body(media_type: str, schema: object) -> dict[str, object]:
    """Describes a body that its route reads by hand."""
    return {"requestBody": {"required": True, "content": {media_type: {"schema": schema}}}}


@router.post(
    "/uploads",
    status_code=201,
    response_model=schemas.Event,
    openapi_extra=_body(
        "multipart/form-data",
        {"type": "object", "required": ["files"], "properties": _UPLOAD_FIELDS},
    ),
)
def upload_records(hub: TheHub, caller: AnyUser, upload: TheUpload, response: Response) -> object:
    """Score the records of one incident. Records that the hub already has give 200."""
    event, new = intake.receive_upload(hub, caller.name, upload)
    response.status_code = 201 if new else 200
    return event


@router.get("/events", response_model=list[schemas.Event])
def list_events(hub: TheHub, _: AnyUser, query: Annotated[schemas.EventQuery, Query()]) -> object:
    """The latest to arrive first. The review queue is `label_state=disputed`."""
    return events.list_events(hub, query, query.limit, query.offset)


@router.get("/events.csv", response_class=StreamingResponse)
def export_events(hub: TheHub, _: AnyUser, wanted: Annotated[EventFilter, Query()]) -> Response:
    """Every event that the filter lets through, as CSV."""
    rows = events.export_csv(hub, wanted)
    return StreamingResponse(rows, media_type="text/csv", headers=attachment("events.csv"))


@router.post("/events", status_code=201, response_model=schemas.Event)
def forward_event(
    hub: TheHub, caller: ARelay, sent: schemas.Forwarded, response: Response
) -> object:
    """For relays: hand over a verdict. Sending it again gives 200 and doubles nothing."""
    event, new = intake.receive_verdict(
        hub, caller.name, sent.id, dict(sent.verdict), sent.terminal, sent.alarm_id
    )
    response.status_code = 201 if new else 200
    return event


@router.get("/events/{event_id}", response_model=schemas.Event)
def get_event(hub: TheHub, _: AnyUser, event_id: str) -> object:
    """One event with its verdict and label."""
    return events.get_event(hub, event_id)


@router.get("/events/{event_id}/report", response_class=HTMLResponse)
def download_report(hub: TheHub, _: AnyUser, event_id: str) -> Response:
    """The event's page as one offline HTML file."""
    event = events.get_event(hub, event_id)
    figures, _problem = scoring.figures_or_problem(hub, event)
    return HTMLResponse(render_file(event.verdict, figures), headers=attachment(f"{event.id}.html"))


@router.get("/events/{event_id}/files")
def list_files(hub: TheHub, _: AnyUser, event_id: str) -> list[str]:
    """The names of the event's record files and line file."""
    return list(hub.folder.event(events.get_event(hub, event_id).id).files())


@router.get("/events/{event_id}/files/{name}", response_class=FileResponse)
def download_file(hub: TheHub, _: AnyUser, event_id: str, name: str) -> Response:
    """One of those files."""
    path = hub.folder.event(event_id).files().get(name)
    if path is None:
        raise NotFoundError(name, f"is not a file of event {event_id}")
    return FileResponse(path, media_type="application/octet-stream", headers=attachment(name))


@router.put(
    "/events/{event_id}/files/{name}",
    status_code=204,
    openapi_extra=_body("application/octet-stream", _FILE),
)
async def forward_file(
    hub: TheHub, caller: ARelay, event_id: str, name: str, request: Request
) -> None:
    """For relays: add a file of the record, or `line.toml`, to a forwarded event."""
    with hub.folder.scratch() as scratch:
        received = scratch / "body"
        with received.open("wb") as file:
            async for chunk in request.stream():
                await run_in_threadpool(file.write, chunk)
        await run_in_threadpool(intake.receive_file, hub, caller.name, event_id, name, received)


@router.post("/events/{event_id}/rescore", response_model=schemas.Event)
def score_again(hub: TheHub, caller: AnyUser, event_id: str, given: schemas.Rescoring) -> object:
    """Score an upload again, with the champion."""
    return intake.rescore(hub, caller.name, event_id, given.line)


@router.put("/events/{event_id}/label", response_model=schemas.Event)
def label_event(hub: TheHub, caller: AnyUser, event_id: str, given: schemas.Label) -> object:
    """Name the true cause. The label is confirmed if the network agrees, and else disputed."""
    return labels.label_event(hub, caller.name, event_id, given.cause, given.note)


@router.delete("/events/{event_id}/label", response_model=schemas.Event)
def withdraw_label(hub: TheHub, caller: Administrator, event_id: str) -> object:
    """For administrators: take an event out of the queue and the training data."""
    return labels.withdraw_label(hub, caller.name, event_id)


@router.post("/events/{event_id}/review", response_model=schemas.Event)
def review_label(
    hub: TheHub, caller: Administrator, event_id: str, given: schemas.Review
) -> object:
    """For administrators: settle a disputed label, which then joins the training data."""
    return labels.review_label(hub, caller.name, event_id, given.label, given.cause, given.note)


@router.get("/causes")
def list_causes(hub: TheHub, _: AnyUser) -> list[str]:
    """The causes that a label may name."""
    return labels.list_causes(hub)


@router.post("/causes")
def create_cause(hub: TheHub, caller: AnyUser, given: schemas.Cause) -> schemas.Cause:
    """Add a cause, unless it exists. The answer has its name as stored."""
    return schemas.Cause(name=labels.add_cause(hub, caller.name, given.name))


@router.get("/alarms", response_model=list[schemas.Alarm])
def list_alarms(hub: TheHub, _: AnyUser, query: Annotated[schemas.AlarmQuery, Query()]) -> object:
    """Open alarms first, then the newest."""
    return alarms.list_alarms(hub, query.acknowledged, query.limit, query.offset)


@router.post("/alarms/{alarm_id}/acknowledge", response_model=schemas.Alarm)
def acknowledge_alarm(
    hub: TheHub, caller: AnyUser, alarm_id: RowId, given: schemas.Acknowledgement
) -> object:
    """The first acknowledgement stands, until the alarm rises to a higher stage."""
    return alarms.acknowledge(hub, caller.name, alarm_id, given.stage, given.note)


@router.get("/decisions", response_model=list[schemas.Decision])
def list_decisions(
    hub: TheHub, _: AnyUser, query: Annotated[schemas.DecisionQuery, Query()]
) -> object:
    """Who decided what and when, the newest first."""
    return journal.list_decisions(hub, query.event_id, query.limit, query.offset)
