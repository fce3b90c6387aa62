"""The routes of the API. Each docstring is shown to users in `/docs`."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse, HTMLResponse, StreamingResponse
from sqlalchemy import select

from faultcause.serving.hub import (
    accounts,
    alarms,
    events,
    fleet,
    incidents,
    ingestion,
    labels,
    lines,
    scoring,
    uploads,
)
from faultcause.serving.hub.background import ChannelState
from faultcause.serving.hub.lines import LineText
from faultcause.serving.hub.tables import EventRow, IncidentRow
from faultcause.serving.hub.validation import ForbiddenError, NotFoundError
from faultcause.serving.hub.web import schemas
from faultcause.serving.hub.web.access import (
    Administrator,
    AnyUser,
    ARelay,
    RowId,
    TheBackground,
    TheHub,
    TheUpload,
)
from faultcause.serving.hub.web.responses import attachment
from faultcause.serving.report import render_file

events_router = APIRouter(prefix="/api", tags=["Events"])

_FILE = {"type": "string", "contentMediaType": "application/octet-stream"}
_UPLOAD_FIELDS = {
    "files": {"type": "array", "items": _FILE, "description": "Records, and perhaps a .toml"},
    "line": {"type": "string", "description": "The name of one of the hub's lines"},
    "terminals": {"type": "string", "description": "Lines of TERMINAL=RECORD"},
}

fleet_router = APIRouter(prefix="/api", tags=["Fleet"])

admin_router = APIRouter(prefix="/api", tags=["Administration"])


def _body(media_type: str, schema: object) -> dict[str, object]:
    """Describes a body that its route reads by hand."""
    return {"requestBody": {"required": True, "content": {media_type: {"schema": schema}}}}


@events_router.post(
    "/uploads",
    status_code=201,
    response_model=schemas.EventJson,
    openapi_extra=_body(
        "multipart/form-data",
        {"type": "object", "required": ["files"], "properties": _UPLOAD_FIELDS},
    ),
)
def upload_records(hub: TheHub, caller: AnyUser, upload: TheUpload, response: Response) -> object:
    """Score records. Many incidents become many events, and the answer is the first.

    The header `X-Events` counts them, and `X-Left-Out` the unusable records, which the journal
    names. Records that the hub already has give 200.
    """
    receipt = uploads.receive_upload(hub, caller, upload)
    response.status_code = 201 if receipt.new else 200
    response.headers["X-Events"] = str(len(receipt.events))
    response.headers["X-Left-Out"] = str(len(receipt.left_out))
    return receipt.events[0]


@events_router.get("/events", response_model=list[schemas.EventJson])
def list_events(hub: TheHub, _: AnyUser, query: Annotated[schemas.EventQuery, Query()]) -> object:
    """The latest to arrive first. The review queue is `label_state=disputed`."""
    return events.list_events(hub, query, query.limit, query.offset)


@events_router.get("/events.csv", response_class=StreamingResponse)
def export_events(
    hub: TheHub, _: AnyUser, wanted: Annotated[events.EventExport, Query()]
) -> Response:
    """Every event that the filter lets through, as CSV."""
    rows = events.export_csv(hub, wanted)
    return StreamingResponse(rows, media_type="text/csv", headers=attachment("events.csv"))


@events_router.post("/events", status_code=201, response_model=schemas.EventJson)
def forward_event(
    hub: TheHub, caller: ARelay, sent: schemas.ForwardedEvent, response: Response
) -> object:
    """For relays: hand over a verdict. Sending it again gives 200 and doubles nothing."""
    event, new = ingestion.receive_verdict(
        hub, caller.name, sent.id, dict(sent.verdict), sent.terminal, sent.incident
    )
    response.status_code = 201 if new else 200
    return event


@events_router.get("/events/{event_id}", response_model=schemas.EventJson)
def get_event(hub: TheHub, _: AnyUser, event_id: str) -> object:
    """One event with its verdict and label."""
    return hub.database.get(EventRow, event_id)


@events_router.get("/events/{event_id}/report", response_class=HTMLResponse)
def download_report(hub: TheHub, _: AnyUser, event_id: str) -> Response:
    """The event's page as one offline HTML file."""
    event = hub.database.get(EventRow, event_id)
    figures, _problem = scoring.event_figures(hub, event)
    return HTMLResponse(render_file(event.verdict, figures), headers=attachment(f"{event.id}.html"))


@events_router.get("/events/{event_id}/files")
def list_files(hub: TheHub, _: AnyUser, event_id: str) -> list[str]:
    """The names of the event's record files and line file."""
    return list(hub.folder.event(hub.database.get(EventRow, event_id).id).files())


@events_router.get("/events/{event_id}/files/{name}", response_class=FileResponse)
def download_file(hub: TheHub, _: AnyUser, event_id: str, name: str) -> Response:
    """One of those files."""
    path = hub.folder.event(event_id).files().get(name)
    if path is None:
        raise NotFoundError(name, f"is not a file of event {event_id}")
    return FileResponse(path, media_type="application/octet-stream", headers=attachment(name))


@events_router.put(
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
        await run_in_threadpool(ingestion.receive_file, hub, caller.name, event_id, name, received)


@events_router.post("/events/{event_id}/rescore", response_model=schemas.EventJson)
def score_again(hub: TheHub, caller: AnyUser, event_id: str, given: schemas.Rescoring) -> object:
    """Score an upload and its incident again. A settled incident needs an administrator."""
    return uploads.rescore(hub, caller, event_id, given.line)


@events_router.put("/events/{event_id}/label", response_model=schemas.EventJson)
def label_event(hub: TheHub, caller: AnyUser, event_id: str, given: schemas.NewLabel) -> object:
    """Label the event's incident."""
    labels.label_incident(
        hub, caller.name, incidents.id_of_event(hub, event_id), given.cause, given.note
    )
    return hub.database.get(EventRow, event_id)


@events_router.delete("/events/{event_id}/label", response_model=schemas.EventJson)
def withdraw_label(hub: TheHub, caller: Administrator, event_id: str) -> object:
    """For administrators: withdraw the label of the event's incident."""
    labels.withdraw_label(hub, caller.name, incidents.id_of_event(hub, event_id))
    return hub.database.get(EventRow, event_id)


@events_router.post("/events/{event_id}/review", response_model=schemas.EventJson)
def review_label(
    hub: TheHub, caller: Administrator, event_id: str, given: schemas.Review
) -> object:
    """For administrators: review the label of the event's incident."""
    labels.review_label(
        hub, caller.name, incidents.id_of_event(hub, event_id), given.label, given.cause, given.note
    )
    return hub.database.get(EventRow, event_id)


@events_router.get("/causes")
def list_causes(hub: TheHub, _: AnyUser) -> list[str]:
    """The causes that a label may name."""
    return labels.list_causes(hub)


@events_router.post("/causes")
def create_cause(hub: TheHub, caller: AnyUser, given: schemas.CauseName) -> schemas.CauseName:
    """Add a cause, unless it exists. The answer has its name as stored."""
    return schemas.CauseName(name=labels.add_cause(hub, caller.name, given.name))


@events_router.get("/alarms", response_model=list[schemas.AlarmJson])
def list_alarms(hub: TheHub, _: AnyUser, query: Annotated[schemas.AlarmQuery, Query()]) -> object:
    """Open alarms first, then the newest. Withdrawn ones are listed only if asked for."""
    return alarms.list_alarms(hub, query.acknowledged, query.withdrawn, query.limit, query.offset)


@events_router.post("/alarms/{alarm_id}/acknowledge", response_model=schemas.AlarmJson)
def acknowledge_alarm(
    hub: TheHub, caller: AnyUser, alarm_id: RowId, given: schemas.Acknowledgement
) -> object:
    """The first acknowledgement stands, until the alarm rises to a higher stage."""
    return alarms.acknowledge(hub, caller.name, alarm_id, given.stage, given.note)


@events_router.get("/decisions", response_model=list[schemas.DecisionJson])
def list_decisions(
    hub: TheHub, _: AnyUser, query: Annotated[schemas.DecisionQuery, Query()]
) -> object:
    """Who decided what and when, the newest first."""
    incident_id = query.incident and hub.database.get(IncidentRow, query.incident).id
    if query.event_id is not None:
        incident_id = hub.database.first(select(EventRow.incident_id).filter_by(id=query.event_id))
        if incident_id is None:
            return []
    return events.list_decisions(hub, incident_id, query.limit, query.offset)


@fleet_router.get("/relays", response_model=list[schemas.RelayJson])
def list_relays(hub: TheHub, _: AnyUser) -> object:
    """Each relay as it was when last checked."""
    return fleet.list_relays(hub)


@fleet_router.post("/relays", status_code=201, response_model=fleet.Enrolment)
def enrol_relay(hub: TheHub, caller: Administrator, given: schemas.NewRelay) -> object:
    """For administrators: add a relay. Its tokens are given this once."""
    return fleet.enrol(hub, caller.name, given.name, given.url, given.certificate, given.push_token)


@fleet_router.post("/relays/check", response_model=list[schemas.RelayJson])
def check_relays(hub: TheHub, _: AnyUser) -> object:
    """Ask every relay how it is now."""
    return fleet.check_relays(hub)


@fleet_router.post("/heartbeat", status_code=204)
def receive_heartbeat(hub: TheHub, caller: ARelay) -> None:
    """For relays: say once a minute that all is running."""
    fleet.receive_heartbeat(hub, caller.name)


@fleet_router.get("/channels")
def list_channels(background: TheBackground, _: AnyUser) -> list[ChannelState]:
    """The hub's own channels, with the messages that wait and any problem."""
    return background.channels()


@fleet_router.delete("/relays/{name}", status_code=204)
def remove_relay(hub: TheHub, caller: Administrator, name: str) -> None:
    """For administrators: revoke a relay's token. Its events stay."""
    fleet.remove_relay(hub, caller.name, name)


@fleet_router.post("/pushes", response_model=dict[str, schemas.PushResultJson])
def push_champion(hub: TheHub, caller: Administrator, given: schemas.Push) -> object:
    """For administrators: sign and push the champion. It stops at the first relay that fails."""
    return fleet.push_champion(hub, caller.name, given.model, given.relays)


@admin_router.get("/lines", response_model=list[schemas.LineJson])
def list_lines(hub: TheHub, _: AnyUser) -> object:
    """The line files that an upload can name."""
    return lines.list_lines(hub)


@admin_router.post("/lines", response_model=schemas.LineJson)
def save_line(hub: TheHub, caller: Administrator, given: schemas.NewLine) -> object:
    """For administrators: add a line, or replace the one of its name and terminals."""
    return lines.save_line(hub, caller.name, LineText.parse(given.text, "line file"))


@admin_router.delete("/lines/{name:path}", status_code=204)
def remove_line(hub: TheHub, caller: Administrator, name: str) -> None:
    """For administrators: forget a line. Its events keep their own copies."""
    lines.remove_line(hub, caller.name, name)


@admin_router.get("/users", response_model=list[schemas.UserJson])
def list_users(hub: TheHub, _: Administrator) -> object:
    """For administrators: every user."""
    return accounts.list_users(hub)


@admin_router.post("/users", status_code=201, response_model=schemas.UserJson)
def add_user(hub: TheHub, caller: Administrator, given: schemas.NewUser) -> object:
    """For administrators: add a user."""
    return accounts.add_user(hub, caller.name, given.name, given.role, given.password)


@admin_router.patch("/users/{name}", response_model=schemas.UserJson)
def change_user(hub: TheHub, caller: Administrator, name: str, given: schemas.UserChange) -> object:
    """For administrators: a new password, or disabling, ends the user's sessions and token."""
    return accounts.change_user(hub, caller.name, name, **given.model_dump())


@admin_router.post("/users/{name}/token")
def issue_token(hub: TheHub, caller: AnyUser, name: str) -> schemas.TokenJson:
    """A new API token, in place of the last. An engineer can ask only for their own."""
    if caller.role != "administrator" and name != caller.name:
        raise ForbiddenError(caller.name, "can ask only for their own token")
    return schemas.TokenJson(token=accounts.issue_token(hub, caller.name, name))
