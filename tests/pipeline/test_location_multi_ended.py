from dataclasses import replace

import numpy as np
import pytest

from faultcause.pipeline.core.incident import Fault, Trip
from faultcause.pipeline.core.line import Segment
from faultcause.pipeline.location.locator import locate
from faultcause.pipeline.location.measurement import Windows, estimate, steadiest
from support.circuit import CABLE, OVERHEAD, Case, teed, two_ended, with_errors

TYPES = ["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC"]


def by_method(placement):
    return {each.method: each.distance_km for each in placement.estimates}


def changed(trip, terminal, change):
    measurements = dict(trip.fault.measurements)
    measurements[terminal] = replace(
        measurements[terminal], waveforms=change(measurements[terminal].waveforms)
    )
    return Trip(Fault(trip.fault.fault_type, measurements))


@pytest.mark.parametrize("fault_type", TYPES)
@pytest.mark.parametrize(("distance_km", "ohm"), [(7, 0.5), (83, 12), (116, 60)])
def test_distance_and_resistance_of_every_type(fault_type, distance_km, ohm):
    line = two_ended()
    placement = locate(Case(line, fault_type, distance_km, ohm).trip(), line)
    assert placement.location.method == "long-line"
    assert placement.location.terminal == "N"
    assert placement.location.distance_km == pytest.approx(distance_km, abs=0.06)
    assert placement.resistance.value_ohm == pytest.approx(ohm, abs=0.05, rel=0.005)
    assert by_method(placement)["composite"] == pytest.approx(distance_km, abs=1.0)


def test_a_long_line_needs_the_exact_equations():
    line = two_ended(600)
    placement = locate(Case(line, "AG", 70, 20).trip(), line)
    assert placement.location.distance_km == pytest.approx(70, abs=0.2)
    assert abs(by_method(placement)["composite"] - 70) > 2


@pytest.mark.parametrize(("segment", "into_km", "truth_km"), [(0, 22, 22), (1, 3, 47), (2, 9, 59)])
def test_overhead_and_cable_sections(segment, into_km, truth_km):
    sections = (
        Segment("N", "J1", 40, **OVERHEAD),
        Segment("J2", "J1", 10, **CABLE),
        Segment("J2", "S", 25, **OVERHEAD),
    )
    line = two_ended(segments=sections)
    placement = locate(Case(line, "BG", into_km, 4, segment).trip(), line)
    assert placement.location.distance_km == pytest.approx(truth_km, abs=0.1)
    assert placement.resistance.value_ohm == pytest.approx(4, abs=0.05)


@pytest.mark.parametrize("fault_type", ["CG", "AB", "ABC"])
@pytest.mark.parametrize(("segment", "terminal"), list(enumerate("NSE")))
def test_the_faulted_leg_of_a_tee(fault_type, segment, terminal):
    line = teed()
    placement = locate(Case(line, fault_type, 26, 9, segment).trip(), line)
    assert placement.location.terminal == terminal
    assert placement.location.distance_km == pytest.approx(26, abs=0.1)
    assert placement.resistance.value_ohm == pytest.approx(9, abs=0.1)


def test_resistance_allows_for_a_parallel_line():
    coupled = two_ended(
        segments=(Segment("N", "S", 120, **OVERHEAD, mutual_ohm_per_km=0.25 + 0.7j),)
    )
    trip = Case(coupled, "AG", 50, 3, parallel_zero_a=400 - 100j).trip()
    assert locate(trip, coupled).resistance.value_ohm == pytest.approx(3, abs=0.05)
    unaware = locate(trip, two_ended())
    assert unaware.location.low_km < 50 < unaware.location.high_km
    assert by_method(unaware)["aerial-modes"] == pytest.approx(50, abs=0.1)


@pytest.mark.parametrize("fault_type", ["AG", "BC", "ABC"])
def test_ends_are_aligned_without_prefault_load(fault_type):
    line = two_ended()
    placement = locate(Case(line, fault_type, 37, 8).trip(prefault_until_s=None), line)
    assert placement.location.distance_km == pytest.approx(37, abs=0.5)


def test_reverse_rotation_gives_the_same_answer():
    line = two_ended()
    trip = Trip(replace(Case(line, "BG", 44, 15).fault(), fault_type="CG"))
    for terminal in line.terminals:
        trip = changed(
            trip,
            terminal,
            lambda w: replace(
                w,
                currents_a=w.currents_a[[0, 2, 1]],
                voltages_v=w.voltages_v[[0, 2, 1]],
                reverse_rotation=True,
            ),
        )
    placement = locate(trip, line)
    assert placement.location.distance_km == pytest.approx(44, abs=0.06)
    assert placement.resistance.value_ohm == pytest.approx(15, abs=0.1)


@pytest.mark.parametrize("bus", ["N", "S"])
def test_a_fault_on_a_bus_is_external(bus):
    line = two_ended()
    placement = locate(Case(line, "AG", 0, 2, at_bus=bus).trip(), line)
    assert placement.location.external
    assert placement.location.distance_km is None
    assert placement.resistance is None


def test_an_end_in_secondary_volts_is_not_trusted():
    line = two_ended()
    trip = changed(
        Case(line, "AG", 30, 1).trip(), "S", lambda w: replace(w, voltages_v=w.voltages_v / 2000)
    )
    placement = locate(trip, line)
    assert "voltage_scale" in placement.warnings[0]
    assert placement.location.distance_km == pytest.approx(30, abs=0.5)


def test_ends_that_do_not_fit_one_line_are_not_joined():
    line = two_ended(impedance_uncertainty_percent=0.5)
    trip = changed(
        Case(line, "AG", 30, 1).trip(), "S", lambda w: replace(w, voltages_v=w.voltages_v * 0.8)
    )
    placement = locate(trip, line)
    assert "check their scaling" in placement.warnings[0]
    assert placement.location.low_km < 30 < 45 < placement.location.high_km


def test_the_interval_holds_nine_times_in_ten_when_line_data_are_off():
    random, line, held = np.random.default_rng(0), two_ended(), []
    for _ in range(60):
        distance_km = random.uniform(3, 117)
        trip = Case(line, random.choice(TYPES), distance_km, random.uniform(0, 30)).trip()
        off = np.exp(random.normal(0, 0.1 / 1.645))
        location = locate(trip, with_errors(line, off, off, off, off)).location
        held.append(location.low_km <= distance_km <= location.high_km)
        assert location.high_km - location.low_km < 15
    assert np.mean(held) >= 0.85


def test_better_line_data_give_a_narrower_interval():
    trip = Case(two_ended(), "AG", 10, 5).trip()
    rough, exact = (
        locate(trip, two_ended(impedance_uncertainty_percent=percent)).location
        for percent in (10, 0.5)
    )
    assert exact.high_km - exact.low_km < (rough.high_km - rough.low_km) / 2


def test_the_steady_interval_avoids_a_disturbance_and_can_be_overridden():
    line = two_ended()

    def disturbed(waveforms):
        early = (waveforms.time_s > 0.1) & (waveforms.time_s < 0.125)
        return replace(waveforms, voltages_v=waveforms.voltages_v * np.where(early, 0.7, 1))

    trip = changed(Case(line, "AG", 60, 2).trip(), "N", disturbed)
    chosen, forced = locate(trip, line), locate(trip, line, (0.002, 0.024))
    assert chosen.steady_s[0] >= 0.02
    assert chosen.location.distance_km == pytest.approx(60, abs=0.2)
    assert forced.steady_s == pytest.approx((0.002, 0.024), abs=0.003)
    assert abs(forced.location.distance_km - 60) > 2


@pytest.mark.parametrize("fault_type", ["AG", "BC", "CAG", "ABC"])
@pytest.mark.parametrize(("x1", "x0"), [(0.8, 1.2), (1.2, 1.2)])
def test_constants_that_are_off_are_fitted_with_the_distance(fault_type, x1, x0):
    true = two_ended(impedance_uncertainty_percent=20)
    placement = locate(Case(true, fault_type, 15, 5).trip(), with_errors(true, x1, x1, x0, x0))
    assert abs(by_method(placement)["aerial-modes"] - 15) > 1.3
    assert placement.location.distance_km == pytest.approx(15, abs=0.4)
    assert placement.resistance.value_ohm == pytest.approx(5, abs=0.3)


@pytest.mark.parametrize("terminals", ["NS", "N"])
def test_the_chosen_answer_is_listed_once_under_its_method(terminals):
    true = two_ended()
    placement = locate(Case(true, "AG", 90, 30).trip(terminals), with_errors(true, x1=1.1))
    chosen = [each for each in placement.estimates if each.method == placement.location.method]
    assert [each.distance_km for each in chosen] == [placement.location.distance_km]


@pytest.mark.parametrize("count", [2, 3, 4])
def test_a_few_windows_are_all_used_and_their_swing_is_the_spread(count):
    trace_km = 100 + 4.0 * np.arange(count)
    for noise in (0, 1e-14, -1e-14):
        assert steadiest(trace_km + noise * trace_km, np.ones(count)) == slice(0, count)
    windows = Windows(np.arange(count) / 400, 0.02, 50, 0.0, 0)
    assert estimate("takagi", trace_km, windows, slice(count - 1, count)).spread_km > 2


def test_a_wrong_ct_ratio_is_found_from_the_load_and_allowed_for():
    line = two_ended()
    trip = Case(line, "AG", 30, 4).trip()
    placement = locate(changed(trip, "S", lambda w: replace(w, currents_a=w.currents_a / 2)), line)
    assert placement.location.distance_km == pytest.approx(30, abs=0.5)
    assert "a CT ratio is wrong" in placement.warnings[0]
    assert placement.line_check.fits is not False


def test_a_fault_shorter_than_a_cycle_has_no_location():
    line = two_ended()
    placement = locate(Case(line, "AG", 60, 2).trip(steady_until_s=0.11), line)
    assert placement.location is None
    assert "not steady" in placement.warnings[0]
