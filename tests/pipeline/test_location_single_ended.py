from dataclasses import replace

import numpy as np
import pytest

from faultcause.pipeline import locators
from faultcause.pipeline.core.incident import Trip
from faultcause.pipeline.core.line import Mode, Segment, Source, Tower
from faultcause.pipeline.core.results import Location, Placement
from faultcause.pipeline.location.locator import cross_checked, locate
from faultcause.pipeline.location.towers import find_site
from support.circuit import CABLE, OVERHEAD, STRONG, WEAK, Case, teed, two_ended

TYPES = ["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC"]
SHORT = Segment("N", "S", 100, Mode(0.06, 1.25, 1e-6), Mode(0.18, 3.75, 1e-6))
Z1_OHM = SHORT.positive.series_ohm_per_km(50) * 100
SAME_ANGLE = (Source(0.3 * Z1_OHM, 0.5 * Z1_OHM), Source(0.8 * Z1_OHM, 0.6 * Z1_OHM))


def loop_of(fault_type, ohm, sources):
    case = Case(two_ended(segments=(SHORT,)), fault_type, 70, ohm, sources=sources)
    return locators.FaultLoop.from_phases(
        fault_type, *case.phasors(True)["N"], case.phasors(False)["N"], z0_over_z1=3
    )


@pytest.mark.parametrize("fault_type", TYPES)
class TestEachMethodIsExactUnderItsAssumption:
    def test_reactance(self, fault_type):
        solid, resistive = (loop_of(fault_type, ohm, (STRONG, WEAK)) for ohm in (0, 25))
        assert locators.reactance(solid, Z1_OHM) == pytest.approx(0.7, abs=1e-5)
        assert abs(locators.reactance(resistive, Z1_OHM) - 0.7) > 0.01

    @pytest.mark.parametrize("method", ["takagi", "novosel", "phadke"])
    def test_polarised(self, fault_type, method):
        fraction = getattr(locators, method)(loop_of(fault_type, 25, SAME_ANGLE), Z1_OHM)
        assert fraction == pytest.approx(0.7, abs=1e-5)

    def test_known_source(self, fault_type):
        far = Source(9 + 20j, 3 + 50j)
        loop = loop_of(fault_type, 25, (STRONG, far))
        assert locators.known_source(loop, Z1_OHM, far.z1_ohm) == pytest.approx(0.7, abs=1e-5)
        assert abs(locators.takagi(loop, Z1_OHM) - 0.7) > 0.005

    def test_estimated_remote(self, fault_type):
        loop = loop_of(fault_type, 25, (STRONG, STRONG))
        assert locators.estimated_remote(loop, Z1_OHM) == pytest.approx(0.7, abs=1e-5)

    def test_dead_line(self, fault_type):
        loop = loop_of(fault_type, 25, (STRONG, None))
        assert locators.dead_line(loop, Z1_OHM) == pytest.approx(0.7, abs=1e-5)


@pytest.mark.parametrize("fault_type", ["BG", "CA", "ABG", "ABC"])
def test_every_method_is_compensated_on_a_long_line(fault_type):
    line = two_ended(450)
    placement = locate(Case(line, fault_type, 400, 0).trip("N"), line)
    methods = {each.method: each for each in placement.estimates}
    assert set(methods) == {
        *("reactance", "takagi", "novosel", "phadke", "replica-phasor", "estimated-remote")
    }
    for name, estimate in methods.items():
        # The test's offset does not decay as this line's own would, which the replica assumes.
        assert estimate.distance_km == pytest.approx(400, abs=8 if "replica" in name else 1), name
        assert len(estimate.trace_km) == len(estimate.trace_s) > 5


def test_the_replica_cancels_an_offset_that_misleads_plain_fourier_phasors():
    time_s, omega, decay_s = np.arange(40) / 2000, 100 * np.pi, 0.01
    current = np.cos(omega * time_s) - np.exp(-time_s / decay_s)
    slope = -omega * np.sin(omega * time_s) + np.exp(-time_s / decay_s) / decay_s
    drop = Z1_OHM.real * current + Z1_OHM.imag / omega * slope
    v, i, replica = (np.fft.rfft(each)[1] for each in (0.7 * drop + 5 * current, current, drop))
    only_a = np.array([1, 0, 0])
    loop = locators.FaultLoop.from_phases("AG", v * only_a, i * only_a, (0j * only_a,) * 2, 1)
    assert locators.replica_phasor(loop, Z1_OHM, replica) == pytest.approx(0.7)
    assert abs(locators.takagi(loop, Z1_OHM) - 0.7) > 0.02


def test_the_far_end_alone_still_counts_from_the_first_terminal():
    line = two_ended()
    location = locate(Case(line, "AG", 100, 1).trip("S"), line).location
    assert (location.terminal, location.distance_km) == ("N", pytest.approx(100, abs=0.3))
    assert location.low_km < 100 < location.high_km


def test_sections_from_one_end():
    line = two_ended(segments=(Segment("N", "J", 8, **CABLE), Segment("J", "S", 60, **OVERHEAD)))
    placement = locate(Case(line, "CG", 31, 0.5, segment=1).trip("N"), line)
    assert placement.location.distance_km == pytest.approx(39, abs=0.3)


def test_a_remote_resistive_fault_gets_a_wide_interval_until_the_source_is_known():
    line = two_ended(impedance_uncertainty_percent=0.5)
    trip = Case(line, "AG", 105, 50).trip("N")
    unknown = locate(trip, line)
    assert unknown.location.low_km < 105 < unknown.location.high_km
    assert unknown.location.high_km - unknown.location.low_km > 10
    assert unknown.resistance.low_ohm < 50 < unknown.resistance.high_ohm
    assert not unknown.resistance.all_ends
    known = locate(trip, replace(line, sources={"S": WEAK}))
    assert known.location.method == "known-source"
    assert known.location.distance_km == pytest.approx(105, abs=0.3)
    assert known.resistance.value_ohm == pytest.approx(50, rel=0.05)


def test_the_shot_onto_a_dead_line_sharpens_the_location():
    line = two_ended(impedance_uncertainty_percent=0.5)
    case = Case(line, "AG", 105, 50)
    again = replace(case, sources=(STRONG, None)).fault("N", dead_before=True)
    location = locate(Trip(case.fault("N"), (again,), 1, "lockout"), line).location
    assert location.method == "dead-line"
    assert location.distance_km == pytest.approx(105, abs=0.3)


def test_intervals_hold_for_far_sources_of_every_size():
    random, line, held = np.random.default_rng(1), two_ended(impedance_uncertainty_percent=0.5), []
    for _ in range(80):
        sizes, angles = np.exp(random.uniform(1.5, 4, 2)), np.radians(random.uniform(78, 88, 2))
        sources = tuple(Source(z, 1.3 * z) for z in sizes * np.exp(1j * angles))
        distance_km, ohm = random.uniform(3, 117), random.uniform(0, 40)
        case = Case(line, random.choice(TYPES), distance_km, ohm, sources=sources)
        location = locate(case.trip("N"), line).location
        held.append(not location.external and location.low_km <= distance_km <= location.high_km)
    assert np.mean(held) >= 0.85


def test_faults_behind_and_beyond_are_external():
    line = two_ended()
    behind = locate(Case(line, "AG", 0, 1, at_bus="N").trip("N", direction="reverse"), line)
    beyond = locate(Case(two_ended(220), "AG", 200, 1).trip("N"), line)
    assert behind.location.external
    assert beyond.location.external


def test_one_end_of_a_tee_admits_that_it_cannot_tell_the_legs_apart():
    line = teed()
    own, other = (locate(Case(line, "AG", 20, 0.5, leg).trip("N"), line) for leg in (0, 2))
    assert own.location.distance_km == pytest.approx(20, abs=0.3)
    assert not own.warnings
    assert other.location.low_km <= 70 <= other.location.high_km
    assert "any of the other legs" in other.warnings[0]


def test_towers_give_a_span_and_coordinates():
    towers = (
        Tower("T1", "N", 0, 10.0, 179.9),
        Tower("T2", "N", 10, 10.2, -179.9),
        Tower("T3", "S", 100),
    )
    line = two_ended(towers=towers)
    site = find_site(line, Location("N", "takagi", 7.5, 6, 12))
    assert (site.span, site.search) == (("T1", "T2"), ("T1", "T3"))
    assert (site.latitude_deg, site.longitude_deg) == pytest.approx((10.15, -179.95))
    assert find_site(line, Location("N", "takagi", 15, 14, 16)).latitude_deg is None
    assert find_site(line, Location("N", "takagi", 50, 48, 52)) is None


def test_waves_and_phasors_check_each_other():
    phasors = Placement(Location("N", "long-line", 50, 48, 52))
    near, far = (Placement(Location("N", "arrivals", km, km - 0.2, km + 0.2)) for km in (51, 80))
    assert cross_checked(phasors, near).location == near.location
    conflict = cross_checked(phasors, far)
    assert conflict.location == replace(phasors.location, high_km=80.2)
    assert "80.00 km from N" in conflict.warnings[0]


@pytest.mark.parametrize("fault_type", ["AG", "BC", "CAG"])
@pytest.mark.parametrize("ohm", [2, 10, 25])
def test_a_resistive_fault_beyond_the_far_end_is_not_put_near_this_one(fault_type, ohm):
    beyond = Case(two_ended(220), fault_type, 60, ohm).trip("N")
    assert locate(beyond, two_ended(35)).location.external


def test_a_fault_at_the_far_bus_is_external_if_it_ended_with_the_line_still_closed():
    line = two_ended()
    cleared = {"clearing_s": 0.15, "steady_until_s": 0.15, "loaded": True}
    at_bus = Case(line, "BC", 0, 0.5, at_bus="S").trip("N", **cleared)
    assert locate(at_bus, line).location.external
    assert locate(replace(at_bus, opened="three-pole"), line).location.distance_km > 110
    # With the same signs, one well inside the line has cleared itself or blown a branch's fuse.
    inside = locate(Case(line, "BC", 60, 0.5).trip("N", **cleared), line).location
    assert inside.distance_km == pytest.approx(60, abs=1)


def test_a_fault_that_tripped_the_line_is_not_called_external_from_one_end():
    def placement(distance_km):
        trip = Case(two_ended(300), "AG", distance_km, 1).trip("N")
        return locate(replace(trip, opened="three-pole"), two_ended(100))

    just_beyond, far_beyond = placement(130), placement(220)
    assert just_beyond.location.low_km < 80 < just_beyond.location.distance_km == 100
    assert far_beyond.location is None
    assert "yet the line tripped" in far_beyond.warnings[0]
