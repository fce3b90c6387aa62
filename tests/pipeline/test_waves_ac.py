"""AC travelling waves, against exact transients and a utility's records."""

from dataclasses import replace

import numpy as np
import pytest

from faultcause.pipeline.analysis import analyse
from faultcause.pipeline.core.results import Location
from faultcause.pipeline.formats import read_record
from faultcause.pipeline.formats.line_file import read_line
from faultcause.pipeline.location import check_by_travel_time
from faultcause.pipeline.travelling_wave import is_wave_record, locate_ac
from faultcause.pipeline.travelling_wave.ac_arrivals import arrival_distance
from support.reference import cases, truth
from support.telegraph import ac_line, busbar, fault_records, misstated

LINE = ac_line(("A", "B", 100))
TEE = ac_line(("A", "T", 60), ("B", "T", 35), ("C", "T", 20))
MIXED = ac_line(("A", "J", 60), ("J", "B", 8, "cable"))


def records(line, site, resistance_ohm=10, **options):
    """Currents alone, as most travelling-wave recorders store."""
    options = {"rate_hz": 1e6, "duration_s": 0.0025, "behind": busbar, "noise": 1e-3} | options
    return [
        replace(record, voltages_v=None)
        for record in fault_records(line, site, resistance_ohm, **options)
    ]


def slipped(given, by_s):
    return [given[0], *(replace(r, start_ns=r.start_ns + round(by_s * 1e9)) for r in given[1:])]


def hint(low_km, high_km, terminal="A"):
    return Location(terminal, "takagi", (low_km + high_km) / 2, low_km, high_km)


def holds(location, distance_km):
    return location.low_km <= distance_km <= location.high_km


def test_a_lead_of_the_whole_transit_puts_the_fault_at_that_end():
    assert arrival_distance(100 / 3e5, 100, 3e5) == pytest.approx(0)
    assert arrival_distance(-1e-4, 100, 3e5) == pytest.approx(65)


@pytest.mark.parametrize(("stated_km", "fits"), [(100, True), (62.1, False), (161, False)])
def test_the_travel_time_checks_the_length(stated_km, fits):
    found = locate_ac(records(LINE, (0, 31), 2), ac_line(("A", "B", stated_km)))
    assert found.transit_factor == pytest.approx(100 / stated_km, rel=0.02)
    assert check_by_travel_time(found.placement, found.transit_factor).line_check.fits is fits


def test_only_fast_ac_records_are_wave_records():
    record = records(LINE, (0, 30))[0]
    assert is_wave_record(record)
    assert not is_wave_record(replace(record, rate_hz=64e3))
    assert not is_wave_record(replace(record, frequency_hz=0.0))


@pytest.mark.parametrize(
    ("distance_km", "phases", "fault_type"),
    [(3.1, "A", "AG"), (27.7, "BC", "BC"), (50.0, "C", "CG"), (88.4, "CA", "CA")],
)
def test_arrival_times_place_the_fault_though_the_line_data_are_off(
    distance_km, phases, fault_type
):
    found = locate_ac(records(LINE, (0, distance_km), phases=phases), misstated(LINE, 1.08, 1.04))
    location = found.placement.location
    assert (location.method, found.fault_type) == ("wave-arrivals", fault_type)
    assert location.distance_km == pytest.approx(distance_km, abs=0.4)
    assert holds(location, distance_km)
    assert location.high_km - location.low_km < 3


def test_a_mixture_of_patterns_gives_no_fault_type():
    one, other = (records(LINE, (0, 30), phases=phases) for phases in ("A", "BC"))
    both = [
        replace(a, currents_a=a.currents_a + b.currents_a) for a, b in zip(one, other, strict=True)
    ]
    assert locate_ac(both, LINE).fault_type is None


def test_clocks_in_different_time_zones_still_time_the_waves():
    location = locate_ac(slipped(records(LINE, (0, 71)), 3 * 3600), LINE).placement.location
    assert location.method == "wave-arrivals"
    assert location.distance_km == pytest.approx(71, abs=0.1)


def test_interference_that_never_falls_quiet_does_not_hide_the_fault():
    given = records(LINE, (0, 71))
    spikes = np.zeros_like(given[0].currents_a)
    spikes[1, 20::100] = 60.0
    noisy = [replace(record, currents_a=record.currents_a + spikes) for record in given]
    assert locate_ac(noisy, LINE).placement.location.distance_km == pytest.approx(71, abs=0.2)


def test_a_transformer_end_is_timed_by_its_voltage():
    given = fault_records(
        LINE, (0, 35), 10, rate_hz=1e6, duration_s=0.0025, behind=lambda s: 2.0 * s, noise=1e-3
    )
    assert locate_ac(given, LINE).placement.location.distance_km == pytest.approx(35, abs=0.1)


@pytest.mark.parametrize(("distance_km", "phases"), [(18, "B"), (37, "AB"), (81, "A")])
def test_reflections_locate_the_fault_when_the_clocks_are_apart(distance_km, phases):
    given = slipped(records(LINE, (0, distance_km), phases=phases), 0.003)
    placement = locate_ac(given, misstated(LINE, 1.08, 1.04)).placement
    assert placement.location.method == "wave-reflections"
    assert placement.location.distance_km == pytest.approx(distance_km, abs=0.3)
    assert holds(placement.location, distance_km)
    assert "clocks" in placement.warnings[0]


def test_one_reflection_alone_gives_a_wide_interval_that_a_hint_narrows():
    alone = records(LINE, (0, 70), 0.1, phases="AB")[:1]
    wide = locate_ac(alone, LINE).placement.location
    narrow = locate_ac(alone, LINE, hint(62, 75)).placement.location
    assert wide.distance_km == narrow.distance_km == pytest.approx(70, abs=0.2)
    assert wide.high_km - wide.low_km > 30
    assert narrow.high_km - narrow.low_km < 2


def test_a_clock_that_slipped_within_the_transit_time_is_caught():
    given = slipped(records(LINE, (0, 37), phases="AB"), 80e-6)
    doubted = locate_ac(given, LINE).placement
    assert holds(doubted.location, 37)
    assert "clocks may differ" in doubted.warnings[0]
    settled = locate_ac(given, LINE, hint(34, 41)).placement.location
    assert settled.distance_km == pytest.approx(37, abs=0.2)
    assert settled.high_km - settled.low_km < 2


@pytest.mark.parametrize(("leg", "distance_km"), [(0, 52.4), (1, 9.0), (2, 11.2)])
def test_three_ends_name_the_leg_of_a_tee(leg, distance_km):
    location = locate_ac(records(TEE, (leg, distance_km), 200), TEE).placement.location
    assert location.terminal == "ABC"[leg]
    assert location.distance_km == pytest.approx(distance_km, abs=0.1)


def test_two_ends_of_a_tee_leave_the_third_leg_open():
    placement = locate_ac(records(TEE, (2, 8))[:2], TEE).placement
    assert "on the way to C" in placement.warnings[0]
    assert placement.location.high_km - placement.location.low_km > 19


@pytest.mark.parametrize(("site", "distance_km"), [((0, 26), 26), ((1, 5), 65)])
def test_each_section_has_its_own_velocity(site, distance_km):
    location = locate_ac(records(MIXED, site), MIXED).placement.location
    assert location.distance_km == pytest.approx(distance_km, abs=0.15)


def test_a_cable_joint_is_not_taken_for_the_fault():
    placement = locate_ac(records(MIXED, (1, 5))[:1], MIXED).placement
    assert placement.location is None
    assert "joints" in placement.warnings[0]


def test_a_wave_that_passes_through_is_external():
    onward = ac_line(("A", "B", 100), ("B", "Z", 40))
    given = records(onward, (1, 15), measured={"A": None, "B": "near"})
    placement = locate_ac(given, LINE).placement
    assert placement.location.external
    assert "behind B" in placement.warnings[0]


def test_load_and_noise_hold_no_wave():
    record = records(LINE, (0, 30), 1e9)[0]
    assert locate_ac([record], LINE) is None
    assert locate_ac([replace(record, currents_a=0 * record.currents_a)], LINE) is None


def test_without_a_line_the_waves_give_the_type_and_the_time():
    given = records(LINE, (0, 30), phases="B")
    found = locate_ac(given, None)
    assert (found.fault_type, found.placement.location) == ("BG", None)
    after_fault_s = (given[0].start_ns - 10**18) / 1e9 + found.arrivals_s[given[0]]
    assert after_fault_s == pytest.approx(
        30 / LINE.segments[0].positive.velocity_km_per_s, abs=3e-6
    )


@cases("wave")
def test_field_records(case):
    known = truth(case)
    pairs = [name.split("=") for name in known["records"]]
    given = [(terminal, read_record(case / name)) for terminal, name in pairs]
    location = analyse(given, read_line(case / "line.toml")).placement.location
    assert holds(location, known["distance_km"])
    if known.get("interval_only"):
        assert location.high_km - location.low_km < 0.6 * known["length_km"]
    else:
        assert abs(location.distance_km - known["distance_km"]) < 0.01 * known["length_km"]
