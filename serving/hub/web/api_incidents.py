"""The API's routes for incidents. Each docstring is shown to users in `/docs`."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse

from faultcause.serving.hub import incidents, labels, scoring
from faultcause.serving.hub.tables import IncidentRow
from faultcause.serving.hub.web import schemas
from faultcause.serving.hub.web.access import Administrator, AnyUser, RowId, TheHub
from faultcause.serving.hub.web.responses import attachment
from faultcause.serving.report import render_file

router = APIRouter(prefix="/api/incidents", tags=["Incidents"])


@router.get("", response_model=list[schemas.IncidentJson])
def list_incidents(
    hub: TheHub, _: AnyUser, query: Annotated[schemas.EventQuery, Query()]
) -> object:
    """The latest to arrive first. The review queue is `label_state=disputed`."""
    return incidents.list_incidents(hub, query, query.limit, query.offset)


@router.get("/{incident_id}", response_model=schemas.IncidentJson)
def get_incident(hub: TheHub, _: AnyUser, incident_id: RowId) -> object:
    """One incident. The id of one that was joined to another gives that other."""
    return hub.database.get(IncidentRow, incident_id)


@router.get("/{incident_id}/records", response_model=list[schemas.RecordJson])
def list_records(hub: TheHub, _: AnyUser, incident_id: RowId) -> object:
    """Its records, oldest first."""
    return incidents.details(hub, incident_id).records


@router.get("/{incident_id}/report", response_class=HTMLResponse)
def download_incident_report(hub: TheHub, _: AnyUser, incident_id: RowId) -> Response:
    """The incident's page as one offline HTML file."""
    found = incidents.details(hub, incident_id)
    figures, _problem = scoring.incident_figures(hub, found.incident, found.records)
    headers = attachment(f"incident-{found.incident.id}.html")
    return HTMLResponse(render_file(found.incident.verdict, figures), headers=headers)


@router.post("/{incident_id}/join", response_model=schemas.IncidentJson)
def join_incidents(
    hub: TheHub, caller: AnyUser, incident_id: RowId, given: schemas.Joining
) -> object:
    """Make two incidents of a line one. A settled incident needs an administrator."""
    return incidents.join(hub, caller, incident_id, given.incident, given.note)


@router.post("/{incident_id}/split", response_model=list[schemas.IncidentJson])
def split_incident(
    hub: TheHub, caller: AnyUser, incident_id: RowId, given: schemas.Splitting
) -> object:
    """Gives the rest, and the part split off. A settled incident needs an administrator."""
    return incidents.split(hub, caller, incident_id, given.events, given.records, given.note)


@router.post("/{incident_id}/rescore", response_model=schemas.IncidentJson)
def score_incident_again(
    hub: TheHub, caller: AnyUser, incident_id: RowId, given: schemas.Rescoring
) -> object:
    """Score it again, with the champion. A settled incident needs an administrator."""
    return incidents.rescore(hub, caller, incident_id, given.line)


@router.put("/{incident_id}/label", response_model=schemas.IncidentJson)
def label_incident(
    hub: TheHub, caller: AnyUser, incident_id: RowId, given: schemas.NewLabel
) -> object:
    """Name the true cause. The label is confirmed if the model agrees, and else disputed."""
    return labels.label_incident(hub, caller.name, incident_id, given.cause, given.note)


@router.delete("/{incident_id}/label", response_model=schemas.IncidentJson)
def withdraw_incident_label(hub: TheHub, caller: Administrator, incident_id: RowId) -> object:
    """For administrators: take an incident out of the queue and the training data."""
    return labels.withdraw_label(hub, caller.name, incident_id)


@router.post("/{incident_id}/review", response_model=schemas.IncidentJson)
def review_incident_label(
    hub: TheHub, caller: Administrator, incident_id: RowId, given: schemas.Review
) -> object:
    """For administrators: settle a disputed label, which then joins the training data."""
    return labels.review_label(hub, caller.name, incident_id, given.label, given.cause, given.note)
