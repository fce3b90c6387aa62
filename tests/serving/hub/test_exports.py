"""The exports of incidents, each read back by a reader that did not write it."""

import io
import json
import zipfile
from dataclasses import replace
from datetime import datetime
from xml.etree import ElementTree

import pytest
from python_calamine import CalamineWorkbook

from faultcause.pipeline.core import Tower
from faultcause.serving.hub import exports, listing
from faultcause.serving.hub.settings import SETTINGS
from support.circuit import two_ended

NAME = '=HYPERLINK("x")<b>ñ&'
NOTE = "@SUM(A1) ]]> <script>\x07\nhttp://a.invalid"
TOWERS = Tower("1", "N", 0, 40.0, -4.0), Tower("2", "N", 100, 41.0, -2.0)
KML = {"": "http://www.opengis.net/kml/2.2"}


@pytest.fixture
def export(engineer, add_line, fault, monkeypatch):
    """Of a fault that was found, one that was located, one that was not, and one filtered out."""
    monkeypatch.setattr(listing, "SETTINGS", replace(SETTINGS, export_rows=2))
    add_line(two_ended(name=NAME, towers=TOWERS))
    fault("2024-02-01", 50, line=NAME)
    found = fault("2024-03-01", 24, line=NAME)
    fault("1899-01-01", 50, 40, at={"usable": False}, line=NAME)
    fault("2024-04-01", fault_type="BC")
    finding = {"cause": "lightning", "distance_km": 25, "note": NOTE}
    assert engineer.put(f"/api/incidents/{found}/finding", json=finding).is_success
    return lambda suffix, query="fault_type=AG": engineer.get(f"/api/incidents.{suffix}?{query}")


def test_the_workbook_holds_numbers_dates_and_text_but_no_formula(export, monkeypatch, hub):
    monkeypatch.setattr(exports, "SHEET_ROWS", 2)
    data = export("xlsx").content
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [book.get_sheet_by_name(name).to_python() for name in book.sheet_names]
    found, located, vague = (dict(zip(s[0], row, strict=True)) for s in sheets for row in s[1:])
    assert (found["Line"], found["Note"]) == (NAME, NOTE)
    assert (found["Recorder's time"], found["Location error (km)"]) == (datetime(2024, 3, 1, 1), -1)
    assert (found["Cause source"], located["Cause source"]) == ("confirmed", "model")
    assert (vague["Distance (km)"], vague["90% to (km)"]) == ("", 90)
    assert vague["Recorder's time"].startswith("1899-01-01")
    with zipfile.ZipFile(io.BytesIO(data)) as parts:
        sheet = ElementTree.fromstring(parts.read("xl/worksheets/sheet1.xml"))
    assert sheet.findall(".//{*}c")
    assert not sheet.findall(".//{*}f") + sheet.findall(".//{*}hyperlink")
    assert not list(hub.folder.path.rglob("*.xlsx"))


def test_geojson_has_a_point_where_the_fault_was_found_or_else_located(each_database, export):
    features = json.loads(export("geojson").content)["features"]
    points = [each["geometry"] and each["geometry"]["coordinates"] for each in features]
    assert points == [[-3.5, 40.25], [-3.0, 40.5], None]
    assert (features[0]["properties"]["line"], features[0]["properties"]["note"]) == (NAME, NOTE)
    assert json.loads(export("geojson", "line=none").content)["features"] == []


def test_kml_has_the_same_points_and_no_markup_from_users(export):
    marks = ElementTree.fromstring(export("kml").content).findall("Document/Placemark", KML)
    points = [mark.findtext("Point/coordinates", None, KML) for mark in marks]
    assert points == ["-3.5,40.25", "-3.0,40.5", None]
    assert marks[0].findtext("ExtendedData/Data[@name='line']/value", None, KML) == NAME
    balloon = marks[0].findtext("description", None, KML)
    assert "&lt;script&gt;" in balloon
    assert "<script>" not in balloon
