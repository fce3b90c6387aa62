"""The API's routes for incidents. Each docstring is shown to users in `/docs`."""

from collections.abc import Iterator, Sequence
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse, StreamingResponse

from faultcause.serving.hub import (
    dashboard,
    events,
    exports,
    findings,
    incidents,
    labels,
    places,
    scoring,
)
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.listing import EventFilter
from faultcause.serving.hub.tables import IncidentRow
from faultcause.serving.hub.validation import Text
from faultcause.serving.hub.web import schemas
from faultcause.serving.hub.web.access import Administrator, AnyUser, RowId, TheHub, Year
from faultcause.serving.hub.web.responses import attachment
from faultcause.serving.report import render_file

router = APIRouter(prefix="/api/incidents", tags=["Incidents"])
Filter = Annotated[EventFilter, Query()]


def _all_as_json(hub: Hub, rows: Sequence[IncidentRow]) -> list[dict[str, object]]:
    """The finding is read from the incident's own columns, and from the journal."""
    notes = events.finding_notes(hub, rows)
    return [{**vars(row), "finding": {**vars(row), "notes": notes[row.id]}} for row in rows]


def _as_json(hub: Hub, row: IncidentRow) -> dict[str, object]:
    return _all_as_json(hub, [row])[0]


@router.get("", response_model=list[schemas.IncidentJson])
def list_incidents(
    hub: TheHub, _: AnyUser, query: Annotated[schemas.EventQuery, Query()]
) -> object:
    """The latest to arrive first. The review queue is `label_state=disputed`."""
    return _all_as_json(hub, incidents.list_incidents(hub, query, query.limit, query.offset))


@router.get(".xlsx", response_class=StreamingResponse)
def export_workbook(hub: TheHub, _: AnyUser, wanted: Filter) -> Response:
    """Every incident that the filter lets through, as a workbook."""
    pieces = exports.as_workbook(hub, exports.exported(hub, wanted))
    return _download(pieces, "xlsx", "vnd.openxmlformats-officedocument.spreadsheetml.sheet")


@router.get(".geojson", response_class=StreamingResponse)
def export_geojson(hub: TheHub, _: AnyUser, wanted: Filter) -> Response:
    """The filtered incidents as GeoJSON points: where each was found, or else located."""
    return _download(exports.as_geojson(exports.exported(hub, wanted)), "geojson", "geo+json")


@router.get(".kml", response_class=StreamingResponse)
def export_kml(hub: TheHub, _: AnyUser, wanted: Filter) -> Response:
    """The filtered incidents as KML points."""
    pieces = exports.as_kml(exports.exported(hub, wanted))
    return _download(pieces, "kml", "vnd.google-earth.kml+xml")


def _download(pieces: Iterator[bytes], suffix: str, subtype: str) -> Response:
    headers = attachment(f"incidents.{suffix}")
    return StreamingResponse(pieces, headers=headers, media_type=f"application/{subtype}")


@router.get("/statistics")
def count_faults(hub: TheHub, _: AnyUser, year: Year = None) -> dashboard.Statistics:
    """The dashboard's faults by line, cause and month. Rates are per 100 km a year."""
    return dashboard.statistics(hub, year)


@router.get("/places")
def list_places(hub: TheHub, _: AnyUser, line: Text | None = None) -> list[places.RepeatPlace]:
    """The places that fault most often, on one line or on all."""
    return places.repeat_places(hub, line)


@router.get("/{incident_id}", response_model=schemas.IncidentJson)
def get_incident(hub: TheHub, _: AnyUser, incident_id: RowId) -> object:
    """One incident. The id of one that was joined to another gives that other."""
    return _as_json(hub, hub.database.get(IncidentRow, incident_id))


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
    return _as_json(hub, incidents.join(hub, caller, incident_id, given.incident, given.note))


@router.post("/{incident_id}/split", response_model=list[schemas.IncidentJson])
def split_incident(
    hub: TheHub, caller: AnyUser, incident_id: RowId, given: schemas.Splitting
) -> object:
    """Gives the rest, and the part split off. A settled incident needs an administrator."""
    parts = incidents.split(hub, caller, incident_id, given.events, given.records, given.note)
    return _all_as_json(hub, parts)


@router.post("/{incident_id}/rescore", response_model=schemas.IncidentJson)
def score_incident_again(
    hub: TheHub, caller: AnyUser, incident_id: RowId, given: schemas.Rescoring
) -> object:
    """Score it again, with the champion. A settled incident needs an administrator."""
    return _as_json(hub, incidents.rescore(hub, caller, incident_id, given.line))


@router.put("/{incident_id}/label", response_model=schemas.IncidentJson)
def label_incident(
    hub: TheHub, caller: AnyUser, incident_id: RowId, given: schemas.NewLabel
) -> object:
    """Name the true cause. The label is confirmed if the model agrees, and else disputed."""
    found = labels.label_incident(hub, caller.name, incident_id, given.cause, given.note)
    return _as_json(hub, found)


@router.put("/{incident_id}/finding", response_model=schemas.IncidentJson)
def record_finding(
    hub: TheHub, caller: AnyUser, incident_id: RowId, given: schemas.NewFinding
) -> object:
    """What a patrol found: the cause, and the tower or the distance."""
    finding = findings.Finding(**given.model_dump(exclude_none=True))
    return _as_json(hub, findings.record_finding(hub, caller.name, incident_id, finding))


@router.delete("/{incident_id}/finding", response_model=schemas.IncidentJson)
def withdraw_place(hub: TheHub, caller: AnyUser, incident_id: RowId) -> object:
    """Forget a tower or distance that was given by mistake. The label stays."""
    return _as_json(hub, findings.withdraw_place(hub, caller.name, incident_id))


@router.delete("/{incident_id}/label", response_model=schemas.IncidentJson)
def withdraw_incident_label(hub: TheHub, caller: Administrator, incident_id: RowId) -> object:
    """For administrators: take an incident out of the queue and the training data."""
    return _as_json(hub, labels.withdraw_label(hub, caller.name, incident_id))


@router.post("/{incident_id}/review", response_model=schemas.IncidentJson)
def review_incident_label(
    hub: TheHub, caller: Administrator, incident_id: RowId, given: schemas.Review
) -> object:
    """For administrators: settle a disputed label, which then joins the training data."""
    found = labels.review_label(hub, caller.name, incident_id, given.label, given.cause, given.note)
    return _as_json(hub, found)
