from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from faultcause.models.classifier import classify
from faultcause.models.context import (
    Detections,
    match_fires,
    match_strokes,
    read_fires,
    read_strokes,
)
from faultcause.models.parameter_set import bundled_parameter_set
from faultcause.pipeline.analysis import analyse
from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.core.line import Tower
from faultcause.pipeline.core.time import to_ns
from faultcause.pipeline.formats import read_record
from faultcause.pipeline.formats.line_file import read_line
from support.reference import ROOT
from support.workbooks import save_workbook

MOMENT_NS = to_ns(datetime(2024, 7, 31, 14, 5, 9, 123400))
FAULT_KM = 78  # of the lightning example


@pytest.fixture(scope="module")
def analysis():
    """The lightning example, on a line that runs due north from 10° S, 50° W."""
    towers = tuple(Tower(f"T{km}", "NORTH", km, km / 111.2 - 10, -50) for km in range(0, 121, 10))
    line = replace(read_line(ROOT / "examples" / "line.toml"), towers=towers)
    paths = sorted((ROOT / "examples" / "lightning").glob("*.cfg"))
    return analyse([read_record(path) for path in paths], line)


def strokes(analysis, *each, utc=False):
    """Each is seconds from the fault, km along the line, and km to its east."""
    after_s, along_km, east_km = np.array(sorted(each), float).T
    time_ns = analysis.time_ns + (after_s * 1e9).astype(np.int64)
    return Detections("s.csv", time_ns, along_km / 111.2 - 10, east_km / 109.7 - 50, utc)


def swapped(found):
    return replace(found, latitude_deg=found.longitude_deg, longitude_deg=found.latitude_deg)


def in_zone(analysis, utc_offset_s):
    [located] = analysis.trips
    trip = replace(located.trip, utc_offset_s=utc_offset_s)
    return replace(analysis, trips=(replace(located, trip=trip),))


def test_a_stroke_at_the_time_and_place_makes_it_lightning(analysis):
    clue = match_strokes(strokes(analysis, (0.001, 75, 1.5)), analysis)
    cause = classify(analysis, bundled_parameter_set(), [clue])
    assert cause.label == "lightning" and cause.probabilities["lightning"] > 0.9
    (sentence,) = clue.evidence
    assert "struck 1.5 km from" in sentence and "within 1.0 ms" in sentence
    assert sentence in cause.evidence


@pytest.mark.parametrize("stroke", [(5, FAULT_KM, 0), (0, FAULT_KM, 8), (0, 20, 0)])
def test_a_stroke_at_another_time_or_place_speaks_against_lightning(analysis, stroke):
    assert match_strokes(strokes(analysis, stroke), analysis).odds["lightning"] < 1


@pytest.mark.parametrize(
    ("stroke", "struck"),
    [((0, 78, 0), [0]), ((60, 25, 0), [1]), ((60, 78, 0), []), ((0, 25, 0), [])],
)
def test_each_trip_is_matched_at_its_own_time_and_place(analysis, stroke, struck):
    [first] = analysis.trips
    elsewhere = replace(first.placement.location, distance_km=25, low_km=24, high_km=26)
    later = replace(
        first,
        trip=replace(first.trip, time_ns=first.trip.time_ns + 60 * 10**9),
        placement=replace(first.placement, location=elsewhere),
    )
    both = replace(analysis, trips=(first, later))
    clue = match_strokes(strokes(analysis, stroke), both)
    assert clue.struck_ns == tuple(both.trips[number].trip.time_ns for number in struck)
    assert (clue.odds["lightning"] > 1) == (struck == [0])


def test_a_match_that_may_be_chance_marks_no_trip_as_struck(analysis):
    storm = strokes(analysis, *((after_s + 0.5, 78, 0) for after_s in range(-500, 500, 10)))
    clue = match_strokes(storm, analysis)
    assert clue.odds["lightning"] > 1 and not clue.struck_ns


def test_in_a_storm_a_loose_match_is_mostly_chance(analysis):
    storm = [(second + 0.5, FAULT_KM, 1) for second in range(-500, 500, 2)]
    assert 1 < match_strokes(strokes(analysis, *storm), analysis).odds["lightning"] < 2
    assert match_strokes(strokes(analysis, (0.5, FAULT_KM, 1)), analysis).odds["lightning"] > 100


def test_utc_strokes_meet_a_record_on_local_time(analysis):
    listed = strokes(analysis, (3 * 3600, FAULT_KM, 0), (0.5 * 3600, 0, 50), utc=True)
    assert match_strokes(listed, in_zone(analysis, -3 * 3600)).odds["lightning"] > 100


def test_strokes_that_cannot_be_compared_change_nothing_and_say_so(analysis):
    no_towers = replace(analysis, line=replace(analysis.line, towers=()))
    for listed, incident, reason in (
        (strokes(analysis, (0, FAULT_KM, 0)), no_towers, "no towers"),
        (strokes(analysis, (86_400, FAULT_KM, 0)), analysis, "do not cover"),
        (strokes(analysis, (0, FAULT_KM, 900)), analysis, "no stroke is anywhere near"),
        (swapped(strokes(analysis, (0, FAULT_KM, 0))), analysis, "seem to be swapped"),
        (strokes(analysis, (60, FAULT_KM, 0), utc=True), in_zone(analysis, None), "time zone"),
    ):
        match = match_strokes(listed, incident)
        assert not match.odds and reason in match.warnings[0]


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("time,latitude,longitude,peak_ka\n2024-07-31T14:05:09.1234Z,-9.512,-50.25,-31\n", True),
        ("Time,Lat,Lon\n2024-07-31 11:05:09.1234-03:00,-9.512,-50.25\n", True),
        ("time_utc,lat,lon\n7/31/2024 2:05:09.1234 PM,-9.512,-50.25\n", True),
        ("date;time;latitude;longitude\n31.07.2024;14:05:09,1234;-9,512;−50,25\n", False),
    ],
)
def test_stroke_files_are_read_as_networks_and_spreadsheets_write_them(tmp_path, text, utc):
    (tmp_path / "s.csv").write_text(text, encoding="utf-8-sig")
    read = read_strokes(tmp_path / "s.csv")
    assert (read.time_ns.tolist(), read.utc) == ([MOMENT_NS], utc)
    assert (read.latitude_deg[0], read.longitude_deg[0]) == (-9.512, -50.25)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("01/02/2024 10:00:00,1,2", "day or month first"),
        ("2024-07-31 14:05,1,2", "line 2: .* to the second"),
        ("2024-07-31 14:05:09,100,2", "line 2: .*not a lat"),
        ("2024-07-31 14:05:09,1,", "line 2: .*not a lon"),
        ("2024-07-31 14:05:09Z,1,2\n2024-07-31 14:05:10,1,2", "some times name a zone"),
    ],
)
def test_a_doubtful_stroke_file_is_refused(tmp_path, rows, message):
    (tmp_path / "s.csv").write_text(f"time,lat,lon\n{rows}\n")
    with pytest.raises(InputError, match=message):
        read_strokes(tmp_path / "s.csv")


MODIS = "latitude,longitude,brightness,scan,track,acq_date,acq_time,satellite,confidence,frp,type"
VIIRS = "latitude,longitude,bright_ti4,scan,track,acq_date,acq_time,satellite,confidence,frp"


@pytest.mark.parametrize(
    ("text", "minute", "radius_km"),
    [
        (f"{MODIS}\n-9.5,-50.25,320,2.0,1.4,2024-07-31,1405,Aqua,80,15,0", (14, 5), 1.0),
        (f"{VIIRS}\n-9.5,-50.25,340,0.4,0.4,2024-07-31,5,N20,n,3", (0, 5), 0.2),
        (f"{VIIRS}\n-9.5,-50.25,340,0.4,0.4,2024-07-31,435,N,nominal,3", (4, 35), 0.2),
        ("LATITUDE;LONGITUDE;ACQ_DATE;ACQ_TIME\n-9,5;-50,25;31.07.2024;04:35", (4, 35), 0.5),
    ],
)
def test_fire_files_are_read_as_firms_and_spreadsheets_write_them(
    tmp_path, text, minute, radius_km
):
    (tmp_path / "f.csv").write_text(text)
    read = read_fires(tmp_path / "f.csv")
    assert read.time_ns.tolist() == [to_ns(datetime(2024, 7, 31, *minute))]
    assert (read.latitude_deg[0], read.longitude_deg[0], read.radius_km) == (
        -9.5,
        -50.25,
        radius_km,
    )


def test_a_gas_flare_is_no_wildfire_and_a_wrong_time_is_refused(tmp_path, analysis):
    path = tmp_path / "f.csv"
    path.write_text(f"{MODIS}\n-9.5,-50,320,1,1,2024-07-31,1405,Aqua,80,15,2")
    assert "lists no fire" in match_fires(read_fires(path), analysis).warnings[0]
    path.write_text(f"{MODIS}\n-9.5,-50,320,1,1,2024-07-31,1475,Aqua,80,15,0")
    with pytest.raises(InputError, match=r"f\.csv: line 2: .*not a date and a time"):
        read_fires(path)


def test_a_fire_counts_only_at_the_place_and_on_the_day(analysis):
    def clue(*each, incident=analysis):
        return match_fires(strokes(analysis, *each, utc=True), incident)

    assert clue((7200, FAULT_KM, 1)).odds["fire"] == 30
    assert clue((7200, FAULT_KM, 9)).odds["fire"] < 1
    assert clue((-3 * 86_400, FAULT_KM, 0), (3 * 86_400, FAULT_KM, 0)).odds["fire"] < 1
    assert "do not cover" in clue((3 * 86_400, FAULT_KM, 0)).warnings[0]
    unlocated = replace(analysis, placement=replace(analysis.placement, location=None))
    assert 1 < clue((7200, FAULT_KM, 1), incident=unlocated).odds["fire"] < 10


def test_strokes_are_found_in_a_workbook(tmp_path):
    rows = [
        ["Export"],
        ["Time", "Lat", "Lon"],
        [datetime(2024, 2, 1, 10, 5, 9, 250_000), -3.5, "40,25"],
    ]
    path = save_workbook(tmp_path / "s.xlsx", About=[["Made by", "x"], ["For", "y"]], Strokes=rows)
    assert read_strokes(path).time_ns.tolist() == [1_706_781_909_250_000_000]
