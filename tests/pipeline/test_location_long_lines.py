"""Reactors, series capacitors, a parallel circuit and untransposed phases, on exact circuits."""

from dataclasses import replace

import numpy as np
import pytest

from faultcause.pipeline.core import Fault, Segment, SeriesCapacitor, ShuntReactor, Source, Trip
from faultcause.pipeline.dsp import SeriesBank
from faultcause.pipeline.location import locate
from support.circuit import OVERHEAD, STRONG, WEAK, Case, two_ended

EXACT = {"impedance_uncertainty_percent": 0.5}
REACTORS = (ShuntReactor("N", 2000, 600), ShuntReactor("S", 2000))
HALVES = (Segment("N", "J", 150, **OVERHEAD), Segment("J", "S", 150, **OVERHEAD))
COUPLED = (Segment("N", "S", 120, **OVERHEAD, mutual_ohm_per_km=0.25 + 0.7j),)


def compensated(*nodes, **bank):
    banks = tuple(
        SeriesCapacitor(node, 50 / len(nodes), 120 / len(nodes), **bank) for node in nodes
    )
    segments = HALVES if "J" in nodes else two_ended(300).segments
    inside = banks[0].inside_vts
    return two_ended(segments=segments, series_capacitors=banks, series_compensated=inside, **EXACT)


def holds(location, distance_km, within_km):
    is_inside = location.low_km <= distance_km <= location.high_km
    return is_inside and abs(location.distance_km - distance_km) < within_km


@pytest.mark.parametrize(("terminals", "ohm"), [("NS", 30), ("N", 0.1)])
def test_reactors_are_taken_off_by_their_rating(terminals, ohm):
    line = two_ended(400, shunt_reactors=REACTORS, **EXACT)
    trip = Case(line, "AG", 330, ohm).trip(terminals)
    assert holds(locate(trip, line).location, 330, 0.5)
    unaware = locate(trip, replace(line, shunt_reactors=()))
    assert abs(unaware.estimates[-1].distance_km - 330) > 5
    assert unaware.line_check.fits is not False


def test_a_recorded_reactor_current_stands_for_the_rating():
    true = two_ended(400, shunt_reactors=(ShuntReactor("N", 1200),), **EXACT)
    measured = Case(true, "BC", 330, 0.1).fault("N").measurements["N"]
    fault_v = Case(true, "BC", 330, 0.1).phasors(True)["N"][0]
    turning = np.exp(100j * np.pi * measured.waveforms.time_s)
    reactor_a = (np.sqrt(2) * fault_v[:, None] / 1200j * turning).real
    waveforms = replace(measured.waveforms, reactor_a=reactor_a)
    trip = Trip(Fault("BC", {"N": replace(measured, waveforms=waveforms, prefault_until_s=None)}))
    wrongly_rated = replace(true, shunt_reactors=(ShuntReactor("N", 5000),))
    assert holds(locate(trip, wrongly_rated).location, 330, 0.5)


def test_a_listed_reactor_that_is_switched_off_does_not_refute_the_line():
    true = two_ended(400, shunt_reactors=REACTORS[:1], **EXACT)
    placement = locate(Case(true, "AG", 100, 10).trip(), replace(true, shunt_reactors=REACTORS))
    assert holds(placement.location, 100, 3)
    assert placement.line_check.fits is not False


def test_the_varistor_follows_the_published_curve():
    """Goldsworthy's linearised model, against the current in units of the protective level."""
    per_unit = np.array([1.5, 2.0, 3.0, 5.0])
    r = (
        0.0745
        + 0.49 * np.exp(-0.243 * per_unit)
        - 35 * np.exp(-5 * per_unit)
        - 0.6 * np.exp(-1.4 * per_unit)
    )
    x = 0.101 - 0.005749 * per_unit + 2.088 * np.exp(-0.8566 * per_unit)
    bank = SeriesBank(1.0, np.sqrt(2))
    assert np.abs(bank.impedance_ohm(per_unit + 0j) - (r - 1j * x)).max() < 0.06
    assert bank.impedance_ohm(np.array([0, 0.9j])) == pytest.approx([-1j, -1j])


@pytest.mark.parametrize(("fault_type", "ohm"), [("AG", 1), ("BC", 5), ("CG", 60)])
@pytest.mark.parametrize("nodes", ["N", "S", "NS", "J"])
def test_listed_capacitors_from_both_ends(nodes, fault_type, ohm):
    line = compensated(*nodes)
    placement = locate(Case(line, fault_type, 90, ohm).trip(), line)
    assert holds(placement.location, 90, 0.6)
    assert placement.location.high_km - placement.location.low_km < 25
    assert placement.resistance.value_ohm == pytest.approx(ohm, abs=0.3)
    assert placement.line_check.fits is not False


@pytest.mark.parametrize("distance_km", [40, 220])
def test_a_listed_capacitor_from_one_end(distance_km):
    line = compensated("N")
    trip = Case(line, "AG", distance_km, 1).trip("N")
    assert holds(locate(trip, line).location, distance_km, 4)
    unaware = locate(trip, two_ended(300, **EXACT)).location
    assert not holds(unaware, distance_km, 4)


def test_one_end_allows_for_both_sides_of_a_capacitor_in_the_middle():
    line = compensated("J")
    for segment, into_km in ((0, 120), (1, 40)):
        location = locate(Case(line, "AG", into_km, 1, segment).trip("N"), line).location
        assert location.low_km <= 150 * segment + into_km <= location.high_km


@pytest.mark.parametrize("nodes", ["N", "S", "J"])
def test_capacitors_that_the_file_only_mentions_are_estimated(nodes):
    case = Case(compensated(*nodes), "AG", 90, 2)
    mentioned = two_ended(300, series_compensated=True)
    both, one = (locate(case.trip(terminals), mentioned) for terminals in ("NS", "N"))
    assert holds(both.location, 90, 12)
    assert both.location.high_km - both.location.low_km < 60
    assert one.location.low_km < 90 < one.location.high_km
    assert one.resistance is None


def test_a_capacitor_that_the_file_leaves_out_is_named():
    placement = locate(Case(compensated("N"), "AG", 90, 2).trip(), two_ended(300, **EXACT))
    assert holds(placement.location, 90, 6)
    assert placement.line_check.fits is False
    assert "[[series_capacitors]]" in placement.line_check.reason


def test_a_mention_of_capacitors_that_are_not_there_does_little_harm():
    trip = Case(two_ended(300), "AG", 70, 2).trip()
    location = locate(trip, two_ended(300, series_compensated=True)).location
    assert holds(location, 70, 1)
    assert location.high_km - location.low_km < 25


def test_a_bypassed_bank():
    placement = locate(Case(two_ended(300), "AG", 90, 2).trip(), compensated("N"))
    assert holds(placement.location, 90, 3)


def test_a_forward_fault_behind_a_capacitive_source_is_not_external():
    line = compensated("N", inside_vts=False)
    case = Case(line, "AG", 240, 1, sources=(Source(0.5 + 8j, 1 + 9j), WEAK))
    plain = two_ended(300, **EXACT)
    assert holds(locate(case.trip("N", direction="reverse"), plain).location, 240, 5)
    behind = Case(plain, "AG", 0, 1, at_bus="N").trip("N", direction="reverse")
    assert locate(behind, plain).location.external


@pytest.mark.parametrize("state", ["in service", "earthed"])
@pytest.mark.parametrize("distance_km", [25, 100])
def test_a_parallel_circuit_that_is_not_recorded(state, distance_km):
    line = two_ended(segments=COUPLED, parallel_circuit=state, **EXACT)
    case = Case(line, "AG", distance_km, 0.5)
    both = locate(case.trip(), line)
    assert holds(both.location, distance_km, 0.2)
    assert both.resistance.value_ohm == pytest.approx(0.5, abs=0.1)
    with_source = replace(line, sources={"S": WEAK})
    assert holds(locate(case.trip("N"), with_source).location, distance_km, 0.6)
    unaware = locate(case.trip(), two_ended(**EXACT))
    assert unaware.location.low_km < distance_km < unaware.location.high_km
    assert unaware.line_check.fits is not False


def test_a_reclose_beside_a_parallel_circuit():
    line = two_ended(segments=COUPLED, parallel_circuit="earthed", **EXACT)
    case = Case(line, "AG", 100, 20, sources=(STRONG, None))
    assert holds(locate(case.trip("N", dead_before=True), line).location, 100, 0.5)


@pytest.mark.parametrize("fault_type", ["AG", "BG", "AB", "CA"])
def test_untransposed_phases(fault_type):
    flat = Segment("N", "S", 120, **OVERHEAD, phase_spacings_m=(8, 8, 16))
    line = two_ended(segments=(flat,), **EXACT)
    case = Case(line, fault_type, 100, 0.2)
    assert holds(locate(case.trip(), line).location, 100, 0.1)
    assert holds(locate(case.trip("N"), line).location, 100, 0.4)
    unaware = locate(case.trip(), two_ended())
    assert holds(unaware.location, 100, 2)
    assert unaware.line_check.fits is not False


def test_phase_matrices_follow_from_the_conductors_places():
    places = np.array([-8.0, 0, 8])
    apart_m = np.abs(places[:, None] - places) + 0.01 * np.eye(3)
    true_mh = 0.2 * np.log(900 / apart_m)  # Carson's earth return, 900 m deep
    own, mutual = true_mh[0, 0], true_mh[np.triu_indices(3, 1)].mean()
    modes = {
        "positive": replace(OVERHEAD["positive"], l_mh_per_km=own - mutual),
        "zero": replace(OVERHEAD["zero"], l_mh_per_km=own + 2 * mutual),
    }
    segment = Segment("N", "S", 1, **modes, phase_spacings_m=(8, 8, 16))
    assert segment.phase_matrices()[1] == pytest.approx(true_mh)
