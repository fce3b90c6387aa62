from dataclasses import replace

import numpy as np
import pytest

from faultcause.pipeline import analyse
from faultcause.pipeline.core import AnalogChannel, Record, RelayReport, StatusChannel
from faultcause.serving.report.timelines import timelines_of
from faultcause.serving.report.to_fault import impedance_plane
from support.circuit import INCEPTION_S, OVERHEAD, teed, two_ended
from support.hub import incident_records
from support.telegraph import ac_line, busbar, fault_records

Z1_OHM_PER_KM = OVERHEAD["positive"].series_ohm_per_km(50)


def test_the_ends_meet_at_the_inception_whatever_their_clocks_say():
    north, south = incident_records(40)
    late = replace(south, start_ns=south.start_ns + 3600 * 10**9 + 7_000_000)
    (timeline,) = timelines_of(analyse([north, late], two_ended()))
    zeros_s = [track["segments"][0]["zero_s"] for track in timeline["tracks"]]
    # The circuit's record at S starts 3.1 ms after that at N.
    assert zeros_s == pytest.approx([-INCEPTION_S, 0.0031 - INCEPTION_S], abs=0.001)


def test_two_recorders_at_one_end_are_a_track_each():
    north, _ = incident_records(40)
    backup = replace(north, source="backup.cfg", device="backup")
    (timeline,) = timelines_of(analyse([north, backup], two_ended()))
    assert [track["name"] for track in timeline["tracks"]] == ["N (1)", "N (2)"]
    one, other = timeline["tracks"]
    assert one["marks"] == other["marks"] != []
    assert one["impedance"] == other["impedance"] is not None


def test_a_location_too_wide_to_use_is_not_drawn_on_the_line():
    analysis = analyse(incident_records(40), two_ended())
    assert impedance_plane(analysis, "N")["fault_ohm"]
    wide = replace(analysis.placement.location, low_km=0.0, high_km=120.0)
    analysis = replace(analysis, placement=replace(analysis.placement, location=wide))
    assert impedance_plane(analysis, "N")["fault_ohm"] is None


def test_status_channels_of_one_name_stay_apart():
    north = incident_records(40)[0]
    status = tuple(StatusChannel("TRIP", north.time_s > at_s) for at_s in (0.12, 0.13))
    (timeline,) = timelines_of(analyse([replace(north, status=status)]))
    assert [each["name"] for each in timeline["tracks"][0]["status"]] == ["TRIP (1)", "TRIP (2)"]


def test_from_another_leg_of_a_tee_the_fault_lies_beyond_the_tap():
    analysis = analyse(incident_records(15, line=teed(), segment=1), teed())
    plane = impedance_plane(analysis, "N")
    ends_ohm = {branch["end"]: complex(*branch["ohm"][-1]) for branch in plane["branches"]}
    assert ends_ohm == pytest.approx({"S": 105 * Z1_OHM_PER_KM, "E": 90 * Z1_OHM_PER_KM})
    assert complex(*plane["fault_ohm"]) == pytest.approx((60 + 45 - 15) * Z1_OHM_PER_KM, abs=0.2)


def test_without_a_line_file_the_relays_settings_give_the_line():
    relay = RelayReport("AG", 40.0, z1_ohm=10j, z0_ohm=40j)
    plane = impedance_plane(analyse([replace(incident_records(40)[0], relay=relay)]), "N")
    assert (plane["source"], plane["k0"]) == ("the relay's settings", [1, 0])


def test_waves_are_marked_where_an_exact_transient_has_its_fronts():
    line = ac_line(("A", "B", 100))
    ends = fault_records(line, (0, 30), 10, rate_hz=1e6, duration_s=0.002, behind=busbar)
    records = [
        Record(
            f"{end.terminal}.cfg",
            end.time_s,
            tuple(
                AnalogChannel(f"I{p}", "A", row, p)
                for p, row in zip("ABC", end.currents_a, strict=True)
            ),
            station=end.terminal,
            start_ns=end.start_ns,
            frequency_hz=60,
        )
        for end in ends
    ]
    analysis = analyse(records, line)
    (timeline,) = timelines_of(analysis)
    km_per_s = line.segments[0].positive.velocity_km_per_s
    at_a, at_b = ({m["label"]: m for m in track["marks"]} for track in timeline["tracks"])
    bands = [mark for mark in timeline["tracks"][0]["marks"] if mark["kind"] == "due"]
    assert at_b["First wave"]["start_s"] == pytest.approx((70 - 30) / km_per_s, abs=2e-6)
    for band, km in zip(bands, (30, 70), strict=True):
        assert band["start_s"] - 2e-6 < 2 * km / km_per_s < band["end_s"] + 2e-6
    measured = at_a["Reflection from the fault"]
    assert measured["kind"] == "reflection"
    assert measured["start_s"] == pytest.approx(2 * 30 / km_per_s, abs=1e-6)
    slopes = np.abs(np.diff(ends[0].currents_a[0]))
    front_s = np.argmax(slopes > slopes.max() / 2) / 1e6
    assert timeline["tracks"][0]["segments"][0]["zero_s"] == pytest.approx(-front_s, abs=3e-6)
    assert (analysis.time_ns - ends[0].start_ns) / 1e9 == pytest.approx(front_s, abs=3e-6)

    # A wrong location moves the bands, but not what was measured.
    wrong = replace(analysis.placement.location, distance_km=40.0)
    analysis = replace(analysis, placement=replace(analysis.placement, location=wrong))
    marks = timelines_of(analysis)[0]["tracks"][0]["marks"]
    assert measured in marks and bands[0] not in marks
    unmeasured = timelines_of(replace(analysis, reflections_s={}))[0]["tracks"][0]["marks"]
    assert [(mark["kind"], mark["label"]) for mark in unmeasured[1:]] == [
        ("due", "Reflection from the fault"),
        ("due", "Reflection from B"),
    ]
