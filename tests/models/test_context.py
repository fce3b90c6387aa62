from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from faultcause.models.classifier import classify
from faultcause.models.context import Strokes, match_strokes, read_strokes
from faultcause.models.parameter_set import bundled_parameter_set
from faultcause.models.priors import learn_priors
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
    return Strokes("s.csv", time_ns, along_km / 111.2 - 10, east_km / 109.7 - 50, utc)


def in_zone(analysis, utc_offset_s):
    [located] = analysis.trips
    trip = replace(located.trip, utc_offset_s=utc_offset_s)
    return replace(analysis, trips=(replace(located, trip=trip),))


def test_a_stroke_at_the_time_and_place_makes_it_lightning(analysis):
    cause = classify(analysis, bundled_parameter_set(), strokes(analysis, (0.001, 75, 1.5)))
    assert cause.label == "lightning" and cause.probabilities["lightning"] > 0.9
    assert "struck 1.5 km from" in cause.evidence[-1] and "within 1.0 ms" in cause.evidence[-1]


@pytest.mark.parametrize("stroke", [(5, FAULT_KM, 0), (0, FAULT_KM, 8), (0, 20, 0)])
def test_a_stroke_at_another_time_or_place_speaks_against_lightning(analysis, stroke):
    assert match_strokes(strokes(analysis, stroke), analysis).odds < 1


def test_in_a_storm_a_loose_match_is_mostly_chance(analysis):
    storm = [(second + 0.5, FAULT_KM, 1) for second in range(-500, 500, 2)]
    assert 1 < match_strokes(strokes(analysis, *storm), analysis).odds < 2
    assert match_strokes(strokes(analysis, (0.5, FAULT_KM, 1)), analysis).odds > 100


def test_utc_strokes_meet_a_record_on_local_time(analysis):
    listed = strokes(analysis, (3 * 3600, FAULT_KM, 0), (0.5 * 3600, 0, 50), utc=True)
    assert match_strokes(listed, in_zone(analysis, -3 * 3600)).odds > 100


def test_strokes_that_cannot_be_compared_change_nothing_and_say_so(analysis):
    no_towers = replace(analysis, line=replace(analysis.line, towers=()))
    for listed, incident, reason in (
        (strokes(analysis, (0, FAULT_KM, 0)), no_towers, "no towers"),
        (strokes(analysis, (86_400, FAULT_KM, 0)), analysis, "do not cover"),
        (strokes(analysis, (60, FAULT_KM, 0), utc=True), in_zone(analysis, None), "time zone"),
    ):
        match = match_strokes(listed, incident)
        assert match.odds == 1 and reason in match.warnings[0]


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


def test_a_few_events_move_the_priors_only_a_little():
    night, noon = to_ns(datetime(2023, 1, 9, 23)), to_ns(datetime(2023, 8, 9, 12))

    def odds(events, time_ns):
        priors = learn_priors([("animal", night), ("fire", noon)] * events)
        return priors.odds(["animal", "fire", "theft"], time_ns)

    assert odds(1, night) == pytest.approx([1.8, 0.9, 1], abs=0.5)
    assert odds(200, night)[0] > 3 and odds(200, night)[1] < 0.05
    assert odds(200, night + 2 * 3600 * 10**9)[0] > 3  # midnight is no boundary


def test_strokes_are_found_in_a_workbook(tmp_path):
    rows = [
        ["Export"],
        ["Time", "Lat", "Lon"],
        [datetime(2024, 2, 1, 10, 5, 9, 250_000), -3.5, "40,25"],
    ]
    path = save_workbook(tmp_path / "s.xlsx", About=[["Made by", "x"], ["For", "y"]], Strokes=rows)
    assert read_strokes(path).time_ns.tolist() == [1_706_781_909_250_000_000]
