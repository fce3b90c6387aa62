"""DC travelling waves, against exact transients and the ngspice reference cases."""

from dataclasses import replace

import numpy as np
import pytest

from faultcause.pipeline.analysis import analyse
from faultcause.pipeline.core.line import Mode
from faultcause.pipeline.formats import read_record
from faultcause.pipeline.formats.line_file import read_line
from faultcause.pipeline.travelling_wave import locate_dc
from faultcause.pipeline.travelling_wave.dc_methods import (
    correlation_distance,
    reflection_resistance,
    split_waves,
    zone_test,
)
from support.reference import cases, truth
from support.telegraph import (
    DC_CABLE,
    DC_OVERHEAD,
    capacitor,
    dc_line,
    fault_records,
    misstated,
    reactor,
)

LINK = dc_line(("A", "B", 300))
STAR = dc_line(("A", "HUB", 120), ("B", "HUB", 300), ("C", "HUB", 210))
MIXED = dc_line(("A", "J", 120, DC_OVERHEAD), ("J", "K", 80), ("K", "B", 150, DC_OVERHEAD))


def records(line, site, resistance_ohm, **options):
    options = {"rate_hz": 1e5, "duration_s": 0.016, "behind": reactor} | options
    return fault_records(line, site, resistance_ohm, **options)


def waves(record):
    return split_waves(record.voltages_v[0], record.currents_a[0], DC_CABLE.surge_ohm)


def holds(location, distance_km):
    return location.low_km <= distance_km <= location.high_km


@pytest.mark.parametrize("stated_km", [300, 186, 483])
def test_the_round_trips_from_both_ends_measure_the_length(stated_km):
    found = locate_dc(records(LINK, (0, 110), 0.5), dc_line(("A", "B", stated_km)))
    assert found.transit_factor == pytest.approx(300 / stated_km, rel=0.01)


@pytest.mark.parametrize("behind", [reactor, capacitor])
@pytest.mark.parametrize(
    ("distance_km", "resistance_ohm"),
    [(7.5, 0), (37.3, 1), (98.6, 5), (148.9, 5), (150.0, 7.2), (222.2, 30), (291.0, 5)],
)
def test_both_ends_place_a_fault_within_a_twentieth_of_a_percent(
    distance_km, resistance_ohm, behind
):
    found = locate_dc(records(LINK, (0, distance_km), resistance_ohm, behind=behind), LINK)
    location = found.placement.location
    assert found.fault_type == "DC"
    assert location.distance_km == pytest.approx(distance_km, abs=0.15)
    assert holds(location, distance_km)
    assert location.high_km - location.low_km < 1.2


@pytest.mark.parametrize("end", [0, 1])
@pytest.mark.parametrize(("distance_km", "resistance_ohm"), [(41, 0), (150, 5), (263, 5)])
def test_one_end_alone_counts_from_the_first_terminal(distance_km, resistance_ohm, end):
    record = records(LINK, (0, distance_km), resistance_ohm)[end]
    location = locate_dc([record], LINK).placement.location
    assert location.terminal == "A"
    assert location.distance_km == pytest.approx(distance_km, abs=0.3)


def test_a_fault_too_close_for_its_first_reflection_is_inside_the_interval():
    both = records(LINK, (0, 2.8), 0)
    assert holds(locate_dc(both[:1], LINK).placement.location, 2.8)
    assert locate_dc(both, LINK).placement.location.distance_km == pytest.approx(2.8, abs=0.2)


def test_the_velocity_drops_out_with_both_ends_and_widens_the_interval_with_one():
    line = dc_line(("A", "B", 600, DC_OVERHEAD))
    both, given = records(line, (0, 170), 50), misstated(line, 1.06, 1.04)
    assert locate_dc(both, given).placement.location.distance_km == pytest.approx(170, abs=0.3)
    alone = locate_dc(both[:1], given).placement.location
    assert abs(alone.distance_km - 170) > 5
    assert holds(alone, 170)


def test_the_ends_may_sample_at_different_rates():
    slow, fast = (records(LINK, (0, 81), 2, rate_hz=rate_hz) for rate_hz in (1e5, 2e5))
    location = locate_dc([slow[0], fast[1]], LINK).placement.location
    assert location.distance_km == pytest.approx(81, abs=0.3)


@pytest.mark.parametrize(("leg", "distance_km"), [(0, 40.4), (1, 267.3), (2, 164.5)])
def test_the_faulted_leg_of_a_network_is_named(leg, distance_km):
    location = locate_dc(records(STAR, (leg, distance_km), 20), STAR).placement.location
    assert location.terminal == "ABC"[leg]
    assert location.distance_km == pytest.approx(distance_km, abs=0.15)


def test_one_end_cannot_tell_two_legs_apart_and_says_so():
    placement = locate_dc(records(STAR, (2, 100), 0)[:1], STAR).placement
    assert {placement.location.terminal, placement.warnings[0][-2]} == {"B", "C"}
    assert placement.resistance is None


@pytest.mark.parametrize(("site", "distance_km"), [((0, 50), 50), ((1, 33), 153), ((2, 90), 290)])
def test_waves_are_propagated_through_the_joints_of_cable_and_overhead_line(site, distance_km):
    location = locate_dc(records(MIXED, site, 5), MIXED).placement.location
    assert location.distance_km == pytest.approx(distance_km, abs=0.2)


def test_two_ends_that_conflict_are_reported_and_both_covered():
    mixed_up = [records(LINK, (0, 60), 1)[0], records(LINK, (0, 200), 1)[1]]
    placement = locate_dc(mixed_up, LINK).placement
    assert any("conflict" in warning for warning in placement.warnings)
    assert holds(placement.location, 60)
    assert holds(placement.location, 200)


def test_an_end_that_the_other_two_contradict_is_left_out():
    right, wrong = records(STAR, (1, 77), 0), records(STAR, (2, 55), 0)
    placement = locate_dc([*right[:2], wrong[2]], STAR).placement
    assert (placement.location.terminal, round(placement.location.distance_km)) == ("B", 77)
    assert placement.location.high_km < 78
    assert "C alone puts the fault 55.0 km from C, so it was left out" in placement.warnings[0]


@pytest.mark.parametrize("reactor_mh", [20.0, 100.0, 400.0])
def test_a_fault_behind_a_smoothing_reactor_is_never_located_on_the_line(reactor_mh):
    onward = dc_line(("A", "B", 300), ("B", "R", 1, Mode(1.0, reactor_mh, 0.01)), ("R", "Z", 50))
    both = records(onward, (2, 20), 0, measured={"A": None, "B": "R"}, duration_s=0.025)
    location = locate_dc(both, LINK).placement.location
    assert (location.external, location.method) == (True, "wave-direction")
    from_afar = locate_dc(both[:1], LINK).placement.location
    assert from_afar is None or from_afar.external


def test_a_resistive_fault_whose_reflection_cancels_is_not_called_external():
    placement = locate_dc(records(LINK, (0, 150), 10)[:1], LINK).placement
    assert placement.location is None
    assert "No reflection" in placement.warnings[0]


@pytest.mark.parametrize("resistance_ohm", [0, 1, 5, 40])
def test_resistance_comes_from_the_first_wave(resistance_ohm):
    resistance = locate_dc(records(LINK, (0, 110), resistance_ohm), LINK).placement.resistance
    assert resistance.low_ohm <= resistance_ohm <= resistance.high_ohm
    assert resistance.value_ohm == pytest.approx(resistance_ohm, abs=0.2, rel=0.05)


def test_ripple_and_a_stray_sample_are_no_fault():
    record = records(LINK, (0, 100), 0)[0]
    voltage_v = 3e5 + 9e3 * np.sin(2 * np.pi * 600 * record.time_s)
    voltage_v[700] = 0
    quiet = replace(record, voltages_v=voltage_v[None], currents_a=np.full((1, 1600), 1e3))
    assert locate_dc([quiet], LINK) is None
    assert locate_dc([quiet], None) is None


def test_without_a_line_or_a_voltage_the_fault_is_seen_but_not_located():
    both = records(LINK, (0, 100), 0)
    for found in (locate_dc(both, None), locate_dc([replace(both[0], voltages_v=None)], LINK)):
        assert (found.fault_type, found.placement.location) == ("DC", None)
        assert "need" in found.placement.warnings[0]


@pytest.mark.parametrize("samples", [5, 300, 330, 380])
def test_a_record_that_ends_before_the_reflection_gives_no_location(samples):
    record = records(LINK, (0, 200), 0)[0]
    cut = replace(
        record, voltages_v=record.voltages_v[:, :samples], currents_a=record.currents_a[:, :samples]
    )
    found = locate_dc([cut], LINK)
    assert found is None or found.placement.location is None


def test_the_bare_correlation_takes_the_first_reflection_not_a_multiple():
    forward_v, backward_v = waves(records(LINK, (0, 50), 0)[0])
    distance_km = correlation_distance(forward_v, backward_v, 1e5, DC_CABLE.velocity_km_per_s)
    assert distance_km == pytest.approx(50, abs=0.2)


@pytest.mark.parametrize(("reach_km", "inside"), [(60, False), (140, True), (300, True)])
def test_the_zone_test_changes_its_answer_at_the_fault(reach_km, inside):
    forward_v, backward_v = waves(records(LINK, (0, 100), 0)[0])
    reach = round(2 * reach_km / DC_CABLE.velocity_km_per_s * 1e5)
    assert zone_test(forward_v[400:], backward_v[400:], reach) is inside


def test_a_fault_of_half_the_surge_impedance_reflects_half():
    assert reflection_resistance(0.5, 400.0) == 200.0


@cases("hvdc", "star")
def test_reference_links(case):
    known = truth(case)
    given = [read_record(case / name) for name in known["records"]]
    location = analyse(given, read_line(case / "line.toml")).placement.location
    assert location.terminal == known["terminal"]
    assert location.distance_km == pytest.approx(known["distance_km"], abs=0.06)
    assert holds(location, known["distance_km"])
