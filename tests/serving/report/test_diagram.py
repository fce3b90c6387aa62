from dataclasses import replace

import pytest

from faultcause.pipeline.core.line import RiskZone, Tower
from faultcause.serving.report.diagram import Bar, Marker, legs_of, restated, strips_of
from faultcause.serving.report.page import theft_steps
from support.circuit import teed, two_ended


def found(terminal, km, within_km=0.6, cut=None):
    place = {
        "from": terminal,
        "distance_km": km,
        "low_km": km - within_km,
        "high_km": km + within_km,
    }
    return {"location": place, "disconnect": cut}


def test_what_is_counted_from_the_far_end_is_drawn_from_the_near_one():
    line = two_ended(risk_zones=(RiskZone("quarry", "S", 0, 30),))
    cut = {"from": "S", "distance_km": 12}
    (strip,) = strips_of(legs_of(line), found("N", 30, cut=cut))
    assert (strip.fault, strip.interval) == (Marker(25, "Fault 30.00 km"), Bar(24.5, 1))
    assert (strip.zones, strip.cut.at) == ([Bar(75, 25, "quarry")], 90)
    assert [tick.label for tick in strip.ticks] == ["0", "20", "40", "60", "80", "100", "120"]


def test_a_tees_legs_share_one_scale_and_the_fault_is_on_its_own():
    north, south, east = strips_of(legs_of(teed()), found("E", 15))
    assert [strip.conductor for strip in (north, south, east)] == [
        *(Bar(0, 100), Bar(25, 75), Bar(50, 50))
    ]
    assert (north.fault, south.fault, east.fault.at) == (None, None, 75)


def test_a_close_up_names_the_towers_around_the_interval():
    towers = tuple(Tower(f"T{n}", "S", 0.4 * n) for n in range(300))
    whole, close_up = strips_of(legs_of(two_ended(towers=towers)), found("N", 30.1, 0.35))
    assert not any(tower.label for tower in whole.towers)
    assert [tower.label for tower in close_up.towers] == [f"T{n}" for n in range(227, 221, -1)]
    assert close_up.towers[2].at < close_up.fault.at < close_up.towers[3].at


def test_a_cable_section_is_drawn_where_it_lies():
    (whole,) = two_ended().segments
    parts = (
        replace(whole, end="J", length_km=90),
        replace(whole, start="J", length_km=30, kind="cable"),
    )
    (strip,) = strips_of(legs_of(two_ended(segments=parts)), found("N", 1))
    assert strip.cables == [Bar(75, 25)]


def test_a_place_is_restated_from_another_terminal():
    assert restated(legs_of(two_ended()), "N", 30, "S") == 90
    assert restated(legs_of(teed()), "E", 10, "N") == 60 + 20
    assert restated([], "N", 30, "S") is None


def test_the_theft_sum_steps_up_by_criterion_and_back_by_the_model():
    theft = {"p1": 0.5, "p2": 0.0, "p3": 0.7, "network": 0.1, "total": 1.0, "threshold": 1.0}
    (p1, _, p3, model, total), threshold_at = theft_steps(theft)
    assert model.value == pytest.approx(-0.2)
    assert p3.left == p1.width
    assert model.left == total.width == threshold_at
    assert model.left + model.width == pytest.approx(p3.left + p3.width, abs=0.02)
