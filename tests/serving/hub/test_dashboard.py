"""The dashboard's counts, the places that fault again, and a line's page and map."""

import math
import re
from dataclasses import replace
from datetime import date
from html import unescape

import pytest
from scipy import stats

from faultcause.pipeline.core import Tower
from faultcause.serving.hub.dashboard import Period, rate_of
from faultcause.serving.hub.places import binomial_tail
from faultcause.serving.hub.tables import IncidentRow
from faultcause.serving.hub.web.charts import leg_charts
from faultcause.serving.hub.web.line_map import ASPECT, line_map
from support.circuit import teed, two_ended

OUTSIDE = {"external": True, "distance_km": None, "low_km": None, "high_km": None}


def words(response):
    assert response.status_code == 200
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", response.text)).split())


def test_an_empty_hub_shows_the_way_to_import(engineer):
    assert 'href="/imports">Import your files' in engineer.get("/").text


def test_only_faults_on_a_line_count_and_a_label_beats_the_model(
    each_database, engineer, add_line, fault
):
    add_line(two_ended(150)), add_line(two_ended(50, name="quiet"))
    agreed, disputed, _ = (fault(day) for day in ("2023-01-05", "2024-12-09", "2024-12-20"))
    fault("2024-03-01", at=OUTSIDE)
    fault("2024-03-02", fault_type="none", location=None)
    fault("2024-03-03", line=None)
    fault(None, cause="fire")
    engineer.put(f"/api/incidents/{agreed}/finding", json={"cause": "lightning"})
    engineer.put(f"/api/incidents/{disputed}/finding", json={"cause": "vegetation"})

    counted = engineer.get("/api/incidents/statistics").json()
    assert (counted["faults"], counted["undated"], counted["quiet_lines"]) == (4, 1, 1)
    assert counted["left_out"] == {"external": 1, "none": 1, "no_line": 1}
    assert {
        each["cause"]: (each["confirmed"], each["in_review"], each["guessed"])
        for each in counted["by_cause"]
    } == {"lightning": (1, 0, 1), "vegetation": (0, 1, 0), "fire": (0, 0, 1)}
    assert counted["by_month"][-1]["by_family"] == {"flashover": 1, "resistive": 1}
    assert counted["rate"]["value"] == pytest.approx(3 / 2 / 2)  # 200 km, for two years
    assert counted["by_line"][0]["rate"]["value"] == pytest.approx(3 / 1.5 / 2)
    one_year = engineer.get("/api/incidents/statistics?year=2024").json()
    assert one_year["rate"]["value"] == pytest.approx(2 / 2 / 1)

    for page in ("/", "/?rank=rate", "/lines/faults?name=N-S"):
        assert "From 24 months of records" in words(engineer.get(page))
    link = re.search(r'href="([^"]*counted_as=lightning)"', engineer.get("/").text)[1]
    assert "2 found" in words(engineer.get(unescape(link)))


def test_a_short_history_says_so_and_a_wrong_clock_does_not_lengthen_it(engineer, add_line, fault):
    add_line(two_ended())
    fault("2024-05-01"), fault("2024-06-01")
    page = words(engineer.get("/"))
    assert "From only 2 months of records" in page
    assert "Apr 2024: no records" in page
    fault("1970-01-01"), fault("2199-01-01", 90)
    page = words(engineer.get("/"))
    assert "From only 4 months of records" in page
    assert "2199-01-01" not in page  # it would be the most recent for ever


def test_a_place_needs_three_close_and_well_located_faults(
    each_database, engineer, add_line, fault
):
    add_line(two_ended(towers=tuple(Tower(f"T{km}", "N", km) for km in range(120))))
    fault("2024-01-01", 39.7), fault("2024-02-01", 40.3), fault("2024-03-01", 90)
    vague = fault("2024-04-01", 40, within_km=9)
    assert engineer.get("/api/incidents/places").json() == []

    finding = {"cause": "lightning", "distance_km": 79.9, "terminal": "S"}
    engineer.put(f"/api/incidents/{vague}/finding", json=finding)
    (place,) = engineer.get("/api/incidents/places").json()
    assert (place["faults"], place["from_km"], place["to_km"]) == (3, 39.7, 40.3)
    assert (place["label_state"], place["may_be_chance"]) == ("confirmed", False)
    link = re.search(r'href="([^"]*from_km[^"]*)"', engineer.get("/").text)[1]
    assert engineer.get(unescape(link)).text.count('<a class="track') == 3
    assert "Towers T39 to T41" in engineer.get(unescape(link)).text


def test_a_busy_lines_even_spread_is_no_place(engineer, add_line, fault):
    add_line(two_ended(6))
    for number in range(12):
        fault(f"2024-01-{number + 1:02}", 0.25 + number / 2, within_km=0.2)
    assert engineer.get("/api/incidents/places").json() == []


@pytest.mark.parametrize("count", [0, 1, 3, 40, 5000])
def test_the_statistics_agree_with_scipy(count):
    rate = rate_of(count, 100, Period(date(2024, 1, 1), date(2024, 12, 1), 12, False))
    low = stats.chi2.ppf(0.05, 2 * count) / 2 if count else 0
    assert rate.low == pytest.approx(low, rel=0.01, abs=0.02)  # of one fault
    assert rate.high == pytest.approx(stats.chi2.ppf(0.95, 2 * count + 2) / 2, rel=0.01)
    trials = 50 * count + 3
    exact = stats.binom.sf(count - 1, trials, 0.02)
    assert binomial_tail(count, trials, 0.02) == pytest.approx(exact, abs=1e-6)


def located(terminal, km, within_km=1.0, **found):
    place = {"distance_km": km, "low_km": km - within_km, "high_km": km + within_km}
    return IncidentRow(
        verdict={"location": {"from": terminal, "external": False, **place}}, **found
    )


def test_each_fault_is_drawn_on_its_own_leg_with_its_interval_and_finding():
    line = teed()
    line = replace(line, segments=(replace(line.segments[0], kind="cable"), *line.segments[1:]))
    faults = [located("S", 9, 4.5, found_leg="S", found_km=18), located("E", 28, 12)]
    north, south, east = leg_charts(line, faults, [("S", 18)])
    assert (north.tracks, north.cables[0].size) == ([], 100)
    (track,) = south.tracks
    assert (track.interval.start, track.located, track.found) == (10, 20, 40)
    assert [(span.start, count) for span, count in south.bins] == [(40, 1)]
    assert east.end_at == 75  # the interval reaches 10 km past the tap


def great_circle_km(one, other):
    (a, x), (b, y) = (map(math.radians, (t.latitude_deg, t.longitude_deg)) for t in (one, other))
    return 6371 * math.acos(math.sin(a) * math.sin(b) + math.cos(a) * math.cos(b) * math.cos(x - y))


@pytest.mark.parametrize(("latitude", "longitude"), [(60, 10), (-17, 179.8), (0, -0.2)])
def test_the_map_is_to_scale_with_north_up_anywhere_on_earth(latitude, longitude):
    further_east = (longitude + 0.6 + 180) % 360 - 180
    towers = (
        Tower("1", "N", 0, latitude, longitude),
        Tower("2", "S", 20, latitude + 0.3, further_east),
    )
    faults = [located("N", 50), located("N", 110)]  # the second is past the last tower
    drawn = line_map(two_ended(towers=towers), faults)
    (x1, y1), (x2, y2) = (map(float, each.split(",")) for each in drawn.routes[0].split())
    assert 0 < x1 < x2 < 100
    assert 0 < y2 < y1 < 100
    drawn_km = math.hypot(x2 - x1, (y2 - y1) / ASPECT) * drawn.scale_km / drawn.scale_width
    assert drawn_km == pytest.approx(great_circle_km(*towers), rel=0.005)
    assert [each.located for each in drawn.faults] == [(50, 50)]


def test_a_line_with_no_towers_or_no_file_still_has_a_page(engineer, add_line, fault):
    fault("2024-01-01")
    assert "1 found" in words(engineer.get("/lines/faults?name=N-S"))
    add_line(two_ended())
    assert "A map needs two or more towers" in words(engineer.get("/lines/faults?name=N-S"))
