"""The lists of incidents and alarms, and the finding on an incident's page."""

import re
from dataclasses import replace
from datetime import datetime
from html import unescape

from sqlalchemy import func, select

from faultcause.pipeline.core import Tower
from faultcause.pipeline.formats import format_line, write_comtrade
from faultcause.serving.hub import listing, search
from faultcause.serving.hub.listing import EventFilter, Total
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import IncidentRow
from support.circuit import two_ended
from support.hub import as_upload, incident_records


def listed(client, path):
    return [int(each) for each in re.findall(r'href="/incidents/(\d+)"', client.get(path).text)]


def test_incidents_are_listed_by_time_with_their_interval_and_found_by_a_note(engineer, fault):
    late, early = fault("2024-06-01", 12.34, 0.5), fault("2020-06-01")
    assert listed(engineer, "/incidents") == [late, early]
    assert listed(engineer, "/incidents?until=2020-06-01") == [early]
    for path in ("/incidents", "/events"):
        assert "(11.8–12.8)" in engineer.get(path).text
    engineer.put(f"/api/incidents/{early}/finding", json={"note": "A stork's NEST"})
    assert listed(engineer, "/incidents?q=nest") == [early]
    (note,) = engineer.get(f"/api/incidents/{early}").json()["finding"]["notes"]
    assert (note["by"], note["note"]) == ("engineer", "A stork's NEST")
    assert "<q>A stork&#39;s NEST</q>" in engineer.get(f"/incidents/{early}").text
    assert "A stork's NEST" in engineer.get("/api/incidents.geojson").text


def test_a_search_pages_through_years_in_which_its_word_is_common_rare_or_absent(
    each_database, hub, fault, monkeypatch
):
    days = ["2024-12-31", "2024-01-01", "2021-05-03", "2021-05-02", "2021-05-01", "1970-01-01"]
    ids = {day: fault(day, cause="fire") for day in sorted(days, key=lambda day: day[::-1])}
    fault("2023-06-01", cause="animal"), fault("2021-06-01", cause="animal")
    with hub.database.write() as session:  # the index must follow it to another year
        session.get(IncidentRow, ids[days[0]]).time = datetime(9999, 12, 31, 23, 59, 59, 999999)
    expected, wanted = [ids[day] for day in days], EventFilter(q="FIRE")
    monkeypatch.setattr(search, "SETTINGS", replace(SETTINGS, search_candidates=2))
    with hub.database.read() as session:
        parts = search.matching_by_year(session, "fire", [])
        counts = [session.scalar(select(func.count(IncidentRow.id)).where(p)) for p in parts]
    assert counts == [1, 1, 3, 1]
    for offset in range(7):
        page = expected[offset : offset + 2]
        assert [each.id for each in listing.incidents(hub, wanted, 2, offset)] == page
        assert [each.incident_id for each in listing.events(hub, wanted, 2, offset)] == page


def test_open_alarms_come_first_however_the_list_is_paged(engineer, fault):
    for day in range(1, 6):
        fault(f"2024-06-0{day}", stage="suspected")
    for alarm in (2, 4, 5):
        engineer.post(f"/api/alarms/{alarm}/acknowledge", json={"stage": "suspected"})
    for offset in range(6):
        found = engineer.get(f"/api/alarms?limit=2&offset={offset}").json()
        assert [each["id"] for each in found] == [3, 1, 5, 4, 2][offset : offset + 2]
    assert listed(engineer, "/")[:2] == [3, 1]


def test_a_finding_is_typed_on_the_page_and_a_refused_one_comes_back(
    engineer, add_line, fault, new_browser
):
    add_line(two_ended(towers=(Tower("T1", "N", 0), Tower("T2", "N", 41))))
    page = f"/incidents/{fault('2024-06-01')}"
    browser = new_browser()
    browser.sign_in("engineer")

    def send(**fields):
        return browser.post(f"{page}/label", page, **fields).text

    def finding():
        found = engineer.get(f"/api{page}").json()["finding"]
        return found["cause"], found["tower"], found["distance_km"]

    for wrong in ({"tower": "T9"}, {"distance_km": "121"}, {"distance_km": "3 miles"}):
        refused = send(cause="fire", note="Burnt grass", **wrong)
        assert 'role="alert"' in refused
        assert '<option value="fire" selected>' in refused
        assert all(f'value="{typed}"' in refused for typed in ("Burnt grass", *wrong.values()))
    assert finding() == (None, None, None)

    assert "1.00 km too short, and its interval misses" in send(cause="fire", tower="T2")
    assert finding() == ("fire", "T2", 41)
    assert "its interval holds" in send(distance_km="79,8", terminal="S")
    assert finding() == ("fire", None, 40.2)
    browser.post(f"{page}/finding/withdraw", page)
    assert finding() == ("fire", None, None)


def test_a_filtered_list_of_events_and_its_export_go_by_the_incident(
    each_database, engineer, enrol, forward, fault
):
    fault("2024-06-01", fault_type="BC")
    forward("north")
    forward("south", stage="suspected", by=enrol("south"))
    page = engineer.get("/events?theft=alarm").text
    assert re.findall(r'href="/events/(\w+)"', page) == ["south", "north"]
    export = engineer.get(unescape(re.search(r'href="(/api/events.csv.*?)"', page)[1])).text
    assert [row.split(",")[0] for row in export.splitlines()[1:]] == ["south", "north"]
    assert [each["id"] for each in engineer.get("/api/events?theft=alarm").json()] == ["south"]


def test_a_total_is_exact_or_says_that_there_are_more(hub, fault, monkeypatch):
    for day in range(1, 6):
        fault(f"2024-06-0{day}", cause="fire" if day < 4 else "animal")
    monkeypatch.setattr(listing, "SETTINGS", replace(SETTINGS, counted_rows=3))
    expected = [
        ({}, Total(5)),
        ({"cause": "fire"}, Total(3)),
        ({"cause": "fire", "q": "06-01"}, Total(1)),
        ({"fault_type": "AG"}, Total(3, is_more=True)),
        ({"fault_type": "AG", "theft": "none"}, Total(0, is_more=True)),
    ]
    for asked, total in expected:
        assert listing.total(hub, IncidentRow, EventFilter(**asked), seen=0) == total, asked


def test_the_other_end_of_a_fault_is_offered_for_joining_despite_its_clock(engineer, tmp_path):
    def upload(name, end, km, late_s):
        (folder := tmp_path / name).mkdir()
        record = incident_records(km)[end]
        moved = replace(record, start_ns=record.start_ns + late_s * 10**9)
        write_comtrade(moved, folder / record.source)
        (folder / "line.toml").write_text(format_line(two_ended()), encoding="utf-8")
        return engineer.post("/api/uploads", files=as_upload(folder.iterdir())).json()["incident"]

    north, south = upload("north", 0, 40, 0), upload("south", 1, 40, 5000)
    upload("next day", 1, 40, 100_000), upload("same end", 0, 40, -5000)
    page = engineer.get(f"/incidents/{north}").text
    assert re.findall(r'same fault as <a href="/incidents/(\d+)', page) == [str(south)]
