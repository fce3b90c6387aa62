"""The dashboard, and each line's page of faults."""

from datetime import datetime, timedelta
from typing import Annotated, Literal
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Request, Response
from pydantic import FiniteFloat
from sqlalchemy import select

from faultcause.serving.hub import alarms, dashboard, lines, listing, places
from faultcause.serving.hub.listing import EventFilter
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import IncidentRow, LineRow
from faultcause.serving.hub.validation import Text
from faultcause.serving.hub.web.access import AnyUser, TheHub, Year
from faultcause.serving.hub.web.charts import STACKED_FAMILIES, leg_charts, month_chart
from faultcause.serving.hub.web.line_map import line_map
from faultcause.serving.hub.web.responses import Paged, PageNumber, redirect, render, window

router = APIRouter(include_in_schema=False)

_ANY_TIME_ZONE = timedelta(days=1)  # a recorder's clock that is further ahead is wrong


@router.get("/")
def show_dashboard(
    request: Request,
    hub: TheHub,
    _: AnyUser,
    year: Year = None,
    rank: Literal["faults", "rate"] = "faults",
    all_lines: bool = False,
) -> Response:
    counted = dashboard.statistics(hub, year)
    by_line = counted.by_line
    if rank == "rate":  # by the least that the count proves, or one fault on a stub would lead
        by_line = sorted(by_line, key=lambda each: -each.rate.low if each.rate else 0)
    past = IncidentRow.listed_at < datetime.now() + _ANY_TIME_ZONE
    return render(
        request,
        "dashboard.html",
        year=year,
        rank=rank,
        counted=counted,
        by_line=by_line if all_lines else by_line[: SETTINGS.lines_shown],
        months=month_chart(counted.by_month),
        places=places.repeat_places(hub),
        alarms=alarms.list_alarms(hub, acknowledged=False, limit=SETTINGS.alarms_shown),
        recent=listing.incidents(hub, EventFilter(), SETTINGS.recent_incidents, also=[past]),
    )


@router.get("/lines/faults")
def show_line_faults(
    request: Request,
    hub: TheHub,
    _: AnyUser,
    name: Text,
    page: PageNumber = 1,
    terminal: Text | None = None,
    from_km: Annotated[FiniteFloat, Query()] = 0,
    to_km: Annotated[FiniteFloat, Query()] = 0,
) -> Response:
    """With a terminal, only the faults of one place. A line that has no file is only listed."""
    stored = hub.database.first(select(LineRow).filter_by(name=name))
    file = lines.parsed(stored) if stored else None
    if file is None:
        message = "The hub has no file of this line that it can read, so it cannot draw it."
        return redirect(request, f"/incidents?{urlencode({'line': name})}", message, "warn")
    line, wanted = file.line, EventFilter(line=name, kind="fault")
    near = IncidentRow.place_leg == terminal, IncidentRow.place_km.between(from_km, to_km)
    rows = SETTINGS.faults_drawn
    found = listing.incidents(hub, wanted, *window(page, rows), also=near if terminal else ())
    faults = Paged(page, found, rows)
    seen = {dashboard.family_of_best(fault.best_cause) for fault in faults.rows}
    return render(
        request,
        "faults.html",
        name=name,
        line=line,
        near=terminal and (terminal, from_km, to_km),
        faults=faults,
        counted=dashboard.line_statistics(hub, name, line.length_km),
        places=places.repeat_places(hub, name),
        legs=leg_charts(line, faults.rows, places.places_along(hub, name)),
        families=[name for name in STACKED_FAMILIES if name in seen],
        map=line_map(line, faults.rows),
    )
