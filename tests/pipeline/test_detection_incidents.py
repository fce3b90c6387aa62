"""Whole incidents: joining the ends, recloses, the secondary arc and test energisations."""

from dataclasses import replace

import numpy as np
import pytest

from faultcause.pipeline.incidents.builder import build_incident
from support.circuit import Case, teed
from support.incidents import incident
from support.stages import (
    BUS_N,
    BUS_S,
    PHASE_V,
    RADIAL,
    START_NS,
    Grid,
    Stage,
    changed,
    record,
    tripped,
)  # fmt: skip


def both(stages, clock_s=0.0, south_clock_s=0.0, **options):
    return (
        record(stages, "N", clock_s=clock_s, **options),
        record(stages, "S", clock_s=clock_s + south_clock_s, lead_s=0.03, **options),
    )


def reclosing(poles, holds, fault="BG", ohm=2.0, stays=""):
    """A trip at 0.18 s and a reclose at 0.7 s, by N first."""
    stages = [Stage(0), Stage(0.1, fault, ohm), Stage(0.18, stays, ohm, north=poles, south=poles)]
    if holds:
        return [*stages, Stage(0.7, south=poles), Stage(0.85)]
    return [*stages, Stage(0.7, fault, ohm, south=poles), Stage(0.78, north="ABC", south="ABC")]


def reversed_cts(made):
    return changed(made, IA=np.negative, IB=np.negative, IC=np.negative)


@pytest.mark.parametrize("error_s", [0, 0.004, -0.3, 7, -3 * 3600, 86_400 * 400, None])
def test_ends_join_whatever_their_clocks_say(error_s):
    north, south = both(tripped("CAG"), south_clock_s=error_s or 0)
    found = incident(north, south if error_s is not None else replace(south, start_ns=None))
    (trip,) = found.trips
    inceptions_s = {
        name: measured.inception_s for name, measured in trip.fault.measurements.items()
    }
    assert inceptions_s == pytest.approx({"N": 0.1, "S": 0.07}, abs=0.001)
    assert trip.time_ns == pytest.approx(START_NS + 100_000_000, abs=1_000_000)
    assert any("clock at S" in warning for warning in found.warnings) == (abs(error_s or 0) > 1)


def test_the_steady_interval_ends_when_either_end_opens():
    stages = [
        Stage(0),
        Stage(0.1, "AG"),
        Stage(0.16, "AG", south="A"),
        Stage(0.4, north="A", south="A"),
    ]
    (trip,) = incident(*both(stages, duration_s=0.6)).trips
    north, south = trip.fault.measurements.values()
    assert 0.155 < north.steady_until_s <= 0.161
    assert south.steady_until_s + 0.03 == pytest.approx(north.steady_until_s, abs=0.002)
    assert north.clearing_s > 0.399 > 0.145 > south.clearing_s


def test_an_end_with_no_infeed_is_in_the_fault():
    (trip,) = incident(*both(tripped("BC"), grid=RADIAL)).trips
    assert (trip.fault.fault_type, list(trip.fault.measurements)) == ("BC", ["N", "S"])


def test_faults_on_other_phases_at_other_times_are_not_joined():
    found = incident(record(tripped("AG")), record(tripped("BC"), "S", clock_s=500))
    assert [trip.fault.fault_type for trip in found.trips] == ["AG", "BC"]
    assert "separate faults" in found.doubts[0]


@pytest.mark.parametrize("wrong", [0, 1])
@pytest.mark.parametrize("grid", [Grid(), Grid(angle_deg=0)], ids=["loaded", "idle"])
def test_reversed_cts_at_one_end_are_corrected(wrong, grid):
    records = list(both(tripped("BG"), grid=grid))
    right = records[wrong].analog[1].values
    records[wrong] = reversed_cts(records[wrong])
    found = incident(*records)
    assert np.array_equal(found.waveforms[wrong].currents_a[1], right)
    assert {measured.direction for measured in found.trips[0].fault.measurements.values()} == {
        "forward"
    }
    assert f"[channels.{'NS'[wrong]}]" in found.warnings[0]


@pytest.mark.parametrize(("node", "behind"), [(BUS_N, "N"), (BUS_S, "S")])
@pytest.mark.parametrize("wrong", [None, 0, 1])
def test_an_external_fault_stays_external(node, behind, wrong):
    records = list(both([Stage(0), Stage(0.1, "AG", 5, node=node), Stage(0.2)]))
    if wrong is not None:
        records[wrong] = reversed_cts(records[wrong])
    measurements = incident(*records).trips[0].fault.measurements
    assert {name for name, measured in measurements.items() if measured.direction == "reverse"} == {
        behind
    }


def test_reversed_cts_at_the_lightly_loaded_end_of_a_tee_are_corrected():
    measurements = Case(teed(), "BC", 20, 2.0, angles_deg=(0, -20, -10)).fault().measurements
    north, south, east = (measured.waveforms for measured in measurements.values())
    found = build_incident([north, south, replace(east, currents_a=-east.currents_a)], teed())
    assert found.trips[0].fault.measurements["E"].direction == "forward"
    assert any("CTs at E appear to be reversed" in warning for warning in found.warnings)


def test_a_single_pole_trip_betrays_reversed_cts_at_a_lone_end():
    found = incident(reversed_cts(record(tripped("BG", poles="B"))))
    assert found.trips[0].fault.measurements["N"].direction == "forward"


@pytest.mark.parametrize("poles", ["B", "ABC"])
@pytest.mark.parametrize("holds", [True, False])
@pytest.mark.parametrize("ohm", [2, 250])
@pytest.mark.parametrize("options", [{}, {"bus_voltage": True}, {"voltages": False}], ids=str)
def test_recloses(poles, holds, ohm, options):
    found = incident(*both(reclosing(poles, holds, ohm=ohm), duration_s=1.2, **options))
    (trip,) = found.trips
    assert (trip.attempts, trip.outcome) == (1, "successful" if holds else "lockout")
    assert trip.opened == ("single-pole" if poles == "B" else "three-pole")
    assert 0.49 < trip.dead_time_s < 0.68
    assert [fault.fault_type for fault in trip.refaults] == ([] if holds else ["BG"])
    assert all(fault.measurements["N"].switch_on_to_fault for fault in trip.refaults)
    assert found.energisations == ()


@pytest.mark.parametrize("poles", ["B", "ABC"])
def test_the_other_ends_failed_reclose_is_seen_on_the_line_side(poles):
    (trip,) = incident(record(reclosing(poles, holds=False), "S", duration_s=1.2)).trips
    assert (trip.attempts, trip.outcome) == (1, "lockout")


@pytest.mark.parametrize("second", ["BG", "CG", "BC"])
@pytest.mark.parametrize("options", [{}, {"bus_voltage": True}, {"voltages": False}], ids=str)
def test_a_fault_on_a_live_phase_in_the_dead_time_is_no_failed_reclose(second, options):
    stages = [
        *tripped("AG", poles="A"),
        Stage(0.45, second, north="A", south="A"),
        Stage(0.52, north="ABC", south="ABC"),
    ]
    trips = incident(record(stages, duration_s=0.9, **options)).trips
    assert [(trip.attempts, trip.outcome) for trip in trips] == [(0, "none")] * 2


def test_a_trip_with_no_reclose():
    (trip,) = incident(*both(tripped("AG"), duration_s=1.2)).trips
    assert (trip.attempts, trip.outcome, trip.dead_time_s) == (0, "none", None)


def closing(fault="", end="N", **options):
    dead = Stage(0, north="ABC", south="ABC")
    live = replace(dead, start_s=0.06, fault=fault, **{"north" if end == "N" else "south": ""})
    return record([dead, live, replace(dead, start_s=0.16)][: 3 if fault else 2], end, **options)


@pytest.mark.parametrize("end", ["N", "S"])
@pytest.mark.parametrize("bus_voltage", [False, True])
@pytest.mark.parametrize(("fault", "outcome"), [("AG", "lockout"), ("", "successful")])
def test_a_reclose_in_a_record_of_its_own(end, bus_voltage, fault, outcome):
    reclose = closing(fault, end, clock_s=15, bus_voltage=bus_voltage)
    found = incident(*both(tripped("AG"), bus_voltage=bus_voltage), reclose)
    (trip,) = found.trips
    assert (trip.attempts, trip.outcome, found.energisations) == (1, outcome, ())
    assert trip.dead_time_s == pytest.approx(14.88, abs=0.03)


def test_a_second_reclose_may_hold():
    first = record(reclosing("ABC", holds=False), duration_s=1)
    (trip,) = incident(first, closing(clock_s=10)).trips
    assert (trip.attempts, trip.outcome, len(trip.refaults)) == (2, "successful", 1)


@pytest.mark.parametrize("order", [(0, 1, 2, 3, 4, 5), (5, 2, 3, 0, 4, 1)])
def test_a_series_of_records_is_successive_trips(order):
    records = [
        *both(reclosing("B", holds=True), 0, 41, duration_s=1.2),
        *both(tripped("AG"), 100, 41),
        *both(reclosing("ABC", holds=False, fault="BC"), 200, 41, duration_s=1.2),
    ]
    trips = incident(*(records[index] for index in order)).trips
    assert [
        (trip.fault.fault_type, trip.outcome, len(trip.fault.measurements)) for trip in trips
    ] == [
        ("BG", "successful", 2),
        ("AG", "successful", 2),
        ("BC", "lockout", 2),
    ]
    assert trips[1].dead_time_s is None


def test_two_devices_at_one_end_see_one_fault():
    assert len(incident(record(tripped("AG")), record(tripped("AG"), rate_hz=1000)).trips) == 1


@pytest.mark.parametrize("fault", ["", "CG"])
@pytest.mark.parametrize("bus_voltage", [False, True])
def test_a_test_energisation_is_no_reclose(fault, bus_voltage):
    test = closing(fault, clock_s=900, rate_hz=16_000, bus_voltage=bus_voltage)
    found = incident(*both(reclosing("ABC", holds=False, fault="CG"), duration_s=1.2), test)
    (trip,), (energisation,) = found.trips, found.energisations
    assert (trip.attempts, trip.outcome) == (1, "lockout")
    assert energisation.closing_s == pytest.approx(0.06, abs=0.001)
    assert (energisation.onto_fault.fault_type if energisation.onto_fault else "") == fault


@pytest.mark.parametrize("fault", ["CG", "AB", "BCG", "ABC"])
def test_closing_onto_a_fault_with_no_earlier_trip_is_also_a_trip(fault):
    found = incident(closing(fault))
    measured = found.trips[0].fault.measurements["N"]
    assert (measured.fault_type, measured.switch_on_to_fault, measured.prefault_until_s) == (
        fault,
        True,
        None,
    )
    assert found.energisations[0].onto_fault is found.trips[0].fault


def test_the_other_ends_energisation_is_not_this_ends():
    stages = [Stage(0, north="ABC", south="ABC"), Stage(0.06, south="ABC")]
    assert incident(record(stages, "S")).energisations == ()


def with_dead_time(shape, holds=False, **options):
    """A single-pole trip in which the open phase's voltage, per unit, is `shape(time, angle)`."""
    made = record(reclosing("B", holds, stays="BG"), duration_s=1.2, **options)
    since_s = made.time_s - 0.19
    dead = (since_s > 0) & (made.time_s < 0.7)
    angle = 100 * np.pi * made.time_s - 2 * np.pi / 3
    added_v = np.sqrt(2) * PHASE_V * dead * shape(np.maximum(since_s, 0), angle)
    return changed(made, VB=lambda values: values + added_v)


def arcing(out_s, ringing_hz=None):
    def shape(since_s, angle):
        square = (0.01 + 0.2 * since_s) * np.tanh(8 * np.sin(angle))
        free = (
            np.cos(angle + 2 * np.pi * (ringing_hz - 50) * (since_s - out_s)) if ringing_hz else 0.6
        )
        return np.where(
            since_s < out_s, square, (0.3 if ringing_hz else 0.12) * (free - np.cos(angle))
        )

    return shape


@pytest.mark.parametrize("out_s", [0.1, 0.3])
@pytest.mark.parametrize("ringing_hz", [None, 41, 47])
def test_an_arc_that_goes_out(out_s, ringing_hz):
    arc = incident(with_dead_time(arcing(out_s, ringing_hz), holds=True)).trips[0].secondary_arc
    assert arc.present
    assert arc.extinguished_after_s == pytest.approx(out_s, abs=0.025)


def test_a_dead_time_in_a_record_of_its_own():
    stages = reclosing("B", holds=False, stays="BG")
    (trip,) = incident(
        record(stages, duration_s=0.23), record(stages, lead_s=0.3, duration_s=0.6)
    ).trips
    assert (trip.outcome, trip.secondary_arc.present) == ("lockout", False)


def test_an_arc_that_burns_on():
    arc = incident(with_dead_time(arcing(9))).trips[0].secondary_arc
    assert (arc.present, arc.extinguished_after_s) == (True, None)


@pytest.mark.parametrize("ringing_hz", [8, 140, 420])
def test_a_solid_fault_has_no_arc_though_the_line_or_the_cvt_rings(ringing_hz):
    def ringing(since_s, _):
        return 0.1 * np.exp(-since_s / 0.02) * np.cos(2 * np.pi * ringing_hz * since_s)

    assert incident(with_dead_time(ringing)).trips[0].secondary_arc.present is False


@pytest.mark.parametrize(
    ("poles", "options"), [("B", {"bus_voltage": True}), ("B", {"voltages": False}), ("ABC", {})]
)
def test_the_arc_cannot_be_seen(poles, options):
    made = record(reclosing(poles, holds=False, stays="BG"), duration_s=1.2, **options)
    assert incident(made).trips[0].secondary_arc is None


@pytest.mark.parametrize("has_voltages", [True, False])
@pytest.mark.parametrize(("fault", "ohm"), [("AG", 80), ("BC", 20), ("ABC", 20)])
def test_a_weak_fault_on_a_line_that_was_closed_onto_load_in_the_same_record(
    fault, ohm, has_voltages
):
    dead = {"north": "ABC", "south": "ABC"}
    stages = [Stage(0, **dead), Stage(0.1), Stage(0.3, fault, ohm), Stage(0.38, **dead)]
    (trip,) = incident(record(stages, duration_s=0.5, voltages=has_voltages)).trips
    measured = trip.fault.measurements["N"]
    assert (trip.fault.fault_type, measured.switch_on_to_fault) == (fault, False)
    assert measured.inception_s == pytest.approx(0.3, abs=0.002)


@pytest.mark.parametrize("ohm", [1, 20, 60])
@pytest.mark.parametrize("holds", [True, False])
def test_the_load_of_a_dead_time_is_no_fault_in_a_record_that_began_late(holds, ohm):
    made = record(reclosing("B", holds, ohm=ohm), grid=RADIAL, duration_s=1.0, lead_s=0.11)
    (trip,) = incident(made).trips
    assert (trip.fault.fault_type, trip.outcome) == ("BG", "successful" if holds else "lockout")


def test_a_test_onto_the_fault_is_no_new_trip_though_its_record_misses_the_closing():
    first = record(reclosing("ABC", holds=False), duration_s=1.0)
    test = record([Stage(0, "BG", south="ABC")], duration_s=0.08, clock_s=900)
    found = incident(first, test)
    assert len(found.trips) == 1
    assert found.energisations[0].onto_fault.fault_type == "BG"
