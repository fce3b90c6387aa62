"""Findings, and the counts and search index that follow every change of an incident."""

import math
from collections import Counter
from dataclasses import replace

import pytest
from sqlalchemy import select

from faultcause.pipeline.core import InputError, Tower
from faultcause.serving.hub import findings, labels, search
from faultcause.serving.hub.findings import Finding, FoundPlace, place_on, record_finding
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import (
    EventRow,
    IncidentRow,
    LineCountRow,
    MonthCountRow,
    PlaceCountRow,
)
from support.circuit import teed, two_ended

TOWERED = two_ended(towers=(Tower("T040", "N", 39.6), Tower("T041", "S", 79.5)))


@pytest.mark.parametrize(
    ("line", "finding", "place"),
    [
        (TOWERED, Finding(tower="Tower 41"), FoundPlace("N", 40.5, "T041")),
        (TOWERED, Finding(distance_km=20, terminal="s"), FoundPlace("N", 100)),
        (TOWERED, Finding(distance_km=0), FoundPlace("N", 0)),
        (teed(), Finding(distance_km=20, terminal="E"), FoundPlace("E", 20)),
    ],
)
def test_a_place_is_counted_as_a_verdict_counts_it(line, finding, place):
    assert place_on(line, finding) == place


@pytest.mark.parametrize(
    ("line", "finding", "said"),
    [
        (TOWERED, Finding(tower="42"), "has no tower '42'; its towers run from 'T040' to"),
        (TOWERED, Finding(tower="Q 41"), "did you mean 'T041'[?]"),
        (two_ended(), Finding(tower="42"), "lists no towers"),
        (TOWERED, Finding(distance_km=121), "from 0 to 120 km"),
        (TOWERED, Finding(distance_km=math.nan), "from 0 to 120 km"),
        (TOWERED, Finding(distance_km=1, terminal="Westfield"), "terminal"),
        (teed(), Finding(distance_km=70), "past the tap"),
    ],
)
def test_a_place_that_is_not_on_the_line_is_refused(line, finding, said):
    with pytest.raises(InputError, match=said):
        place_on(line, finding)


def assert_counts_hold(hub):
    rows = hub.database.all(select(IncidentRow).filter_by(joined_to=None))
    faults = [row for row in rows if row.kind == "fault" and row.line]
    expected = {
        MonthCountRow: [
            (r.month, r.kind, r.best_cause, r.label_state, r.line is not None) for r in rows
        ],
        LineCountRow: [(row.line, row.time.year) for row in faults],
        PlaceCountRow: [
            (row.line, row.place_leg, math.floor(row.place_km) + step)
            for row in faults
            if row.place_km is not None
            for step in (0, 1)
        ],
    }
    for table, keys in expected.items():
        with hub.database.read() as session:
            counted = {tuple(r[:-1]): r[-1] for r in session.execute(table.__table__.select())}
        assert counted == Counter(keys)


def found(hub, table, text):
    with hub.database.read() as session:
        query = select(IncidentRow.id).where(search.matching(session, table, text))
        return sorted(session.scalars(query.join_from(EventRow, IncidentRow).distinct()))


def test_counts_and_search_follow_findings_and_joins(
    each_database, hub, upload, administrator, monkeypatch
):
    first, second = upload(line=TOWERED), upload(70, day=400, line=TOWERED)
    one, two = first["incident"], second["incident"]
    assert_counts_hold(hub)

    with pytest.raises(InputError, match="no tower"):
        record_finding(hub, "crew", one, Finding("animal", "99"))
    assert hub.database.get(IncidentRow, one).label is None

    record_finding(hub, "crew", two, Finding(distance_km=70.7, note='ÁRBOL "50%" burnt'))
    incident = record_finding(hub, "crew", one, Finding("animal", "41", note="A stork's nest"))
    assert (incident.label, incident.place_km, incident.found_tower) == ("animal", 40.5, "T041")
    error_km = findings.location_error_km(first["verdict"]["location"], FoundPlace("N", 40.5))
    assert error_km == pytest.approx(-0.5, abs=0.1)
    labels.label_incident(hub, "crew", one, "wind")
    assert_counts_hold(hub)

    for most in (SETTINGS.search_candidates, 0):  # from the index, and with too many for it
        monkeypatch.setattr(search, "SETTINGS", replace(SETTINGS, search_candidates=most))
        for table in (IncidentRow, EventRow):
            assert found(hub, table, "STORK n-s") == found(hub, table, "wind") == [one]
            assert found(hub, table, 'árb "50%"') == found(hub, table, "0%") == [two]
            assert found(hub, table, second["id"][2:12]) == [two]
            assert found(hub, table, "stork burnt") == found(hub, table, "s_ork") == []

    kept = administrator.post(f"/api/incidents/{two}/join", json={"incident": one}).json()["id"]
    assert hub.database.get(IncidentRow, kept).found_km == 40.5  # the later finding
    assert found(hub, IncidentRow, "stork burnt") == [kept]
    assert_counts_hold(hub)
    assert findings.withdraw_place(hub, "admin", kept).found_km is None
    assert_counts_hold(hub)
