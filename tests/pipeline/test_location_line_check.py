"""Wrong line files are refuted and their slip is named; right ones never are."""

from dataclasses import replace

import numpy as np
import pytest

from faultcause.pipeline.core import CutTest, Fault, RelayReport, Segment, Source, Trip
from faultcause.pipeline.location import check_line, locate
from support.circuit import CABLE, OVERHEAD, Case, teed, two_ended, with_errors

TRUE = two_ended(impedance_uncertainty_percent=3)
Z1_OHM, Z0_OHM = (OVERHEAD[mode].series_ohm_per_km(50) * 120 for mode in ("positive", "zero"))
MILE = 1.609344


def with_segment(**changes):
    return replace(TRUE, segments=(replace(TRUE.segments[0], **changes),))


def scaled(factor):
    return with_errors(TRUE, factor, factor, factor, factor)


def checked(case, line, terminals=None, relays=None):
    return check_line(case.analysis(line, terminals), relays or {})


SWAPPED = with_segment(
    positive=replace(OVERHEAD["zero"], c_nf_per_km=9.2),
    zero=replace(OVERHEAD["positive"], c_nf_per_km=6),
)
SLIPS = {
    "write length_miles": (with_segment(length_km=120 / MILE), MILE),
    "write length_km": (with_segment(length_km=120 * MILE), 1 / MILE),
    "write x1_ohm_per_mile": (scaled(MILE), 1 / MILE),
    "write x1_secondary_ohm": (scaled(0.12), 1 / 0.12),
    "swapped": (SWAPPED, 1.25 / 3.9),
}


@pytest.mark.parametrize(("fault_type", "ohm"), [("AG", 10), ("BC", 1), ("ABC", 3)])
@pytest.mark.parametrize("words", SLIPS)
def test_two_ends_name_the_slip_and_still_hold_the_fault(words, fault_type, ohm):
    line, factor = SLIPS[words]
    analysis = checked(Case(TRUE, fault_type, 85, ohm), line)
    check, location = analysis.line_check, analysis.placement.location
    assert check.fits is False
    assert words in check.reason
    assert check.reason in analysis.warnings[-1]
    assert check.factors["x1"] == pytest.approx(factor, rel=0.03)
    assert location.low_km <= 85 <= location.high_km
    assert analysis.placement.resistance.value_ohm == pytest.approx(ohm, abs=0.5)


@pytest.mark.parametrize("factor", [0.75, 1.25, 1.4])
def test_the_file_of_a_like_line_of_another_length(factor):
    analysis = checked(Case(TRUE, "AG", 44, 5), two_ended(120 * factor))
    assert analysis.line_check.fits is False
    assert "length_km" in analysis.line_check.reason
    assert analysis.placement.location.low_km <= 44 <= analysis.placement.location.high_km


def test_a_wrong_z0_shows_only_in_an_earth_fault():
    line = with_errors(TRUE, r0=0.5, x0=0.5)
    earth, phases = (checked(Case(TRUE, name, 85, 2), line).line_check for name in ("AG", "BC"))
    assert (earth.fits, phases.fits) == (False, True)
    assert "x0_ohm_per_km" in earth.reason
    assert "x0" not in phases.factors


def test_right_ohms_with_a_wrong_length_show_in_the_charging_current():
    short = with_segment(length_km=120 / MILE)
    analysis = checked(Case(TRUE, "AG", 85, 2), with_errors(short, MILE, MILE, MILE, MILE))
    assert analysis.line_check.fits is False
    assert "write length_miles" in analysis.line_check.reason
    assert analysis.placement.location.low_km <= 85 <= analysis.placement.location.high_km


def test_right_data_are_not_called_wrong_whatever_the_instruments_do():
    random, verdicts = np.random.default_rng(3), []
    mixed = (Segment("N", "J", 6, **CABLE), Segment("J", "S", 30, **OVERHEAD))
    for line in (two_ended(8), TRUE, two_ended(450), two_ended(segments=mixed), teed()) * 8:
        line = replace(line, impedance_uncertainty_percent=1)
        sources = tuple(Source(z, 1.5 * z) for z in np.exp(random.uniform(1, 4.5, 3) + 1.45j))
        into_km = random.uniform(0.05, 0.95) * line.segments[0].length_km
        kind, ohm = random.choice(["AG", "BC", "CAG", "ABC"]), np.exp(random.uniform(-2, 4))
        fault = Case(line, kind, into_km, ohm, sources=sources).fault()
        measurements = {}
        for name, one in fault.measurements.items():
            volts, amperes = 1 + random.uniform(-0.02, 0.02, (2, 3, 1))
            waveforms = replace(
                one.waveforms,
                voltages_v=one.waveforms.voltages_v * volts,
                currents_a=one.waveforms.currents_a * amperes,
            )
            measurements[name] = replace(one, waveforms=waveforms)
        verdicts.append(locate(Trip(Fault(kind, measurements)), line).line_check.fits)
    assert False not in verdicts
    assert verdicts.count(True) > len(verdicts) / 2


def test_an_error_within_the_stated_uncertainty_fits():
    case, line = Case(TRUE, "AG", 85, 2), scaled(1.25)
    assert checked(case, replace(line, impedance_uncertainty_percent=25)).line_check.fits
    assert checked(case, line).line_check.fits is False


def test_a_weak_fault_on_an_idle_line_cannot_tell():
    case = Case(two_ended(10), "AG", 4, 500, angles_deg=(0, -0.2))
    assert checked(case, with_errors(two_ended(10), x1=1.3)).line_check.fits is None


def test_ends_that_cannot_be_joined_must_add_up_to_the_length():
    case = Case(TRUE, "AG", 85, 0.2)
    fault = case.fault(direction="forward")
    closing = replace(case, sources=(None, case.sources[1])).fault(
        "S", dead_before=True, direction="forward"
    )
    trip = Trip(Fault("AG", {**fault.measurements, **closing.measurements}))
    assert locate(trip, TRUE).line_check.fits is None
    check = locate(trip, with_segment(length_km=120 * MILE)).line_check
    assert check.fits is False
    assert "write length_km" in check.reason


@pytest.mark.parametrize(
    ("line", "words"), [(scaled(0.2), "secondary"), (scaled(1.7), "per mile"), (SWAPPED, "swapped")]
)
def test_a_lone_end_refutes_constants_that_no_line_has(line, words):
    analysis = checked(Case(TRUE, "AG", 15, 0.3), line, "N")
    assert analysis.line_check.fits is False
    assert words in analysis.line_check.reason
    assert (analysis.placement.location.low_km, analysis.placement.location.high_km) == (0, 120)
    assert analysis.placement.resistance is None


def test_a_lone_end_cannot_confirm_a_line():
    assert checked(Case(TRUE, "AG", 15, 0.3), TRUE, "N").line_check.fits is None


@pytest.mark.parametrize(
    ("report", "terminals", "fits"),
    [
        (RelayReport(z1_ohm=Z1_OHM, z0_ohm=Z0_OHM, length_km=120), "N", None),
        (RelayReport(z1_ohm=2.2 * Z1_OHM, z0_ohm=2.2 * Z0_OHM), "N", False),
        (RelayReport(z1_ohm=2.2 * Z1_OHM, z0_ohm=2.2 * Z0_OHM), "NS", True),  # the relay is wrong
        (RelayReport(z1_ohm=78j, z0_ohm=300j, length_km=100), "N", None),  # never set
        (RelayReport(z1_ohm=Z1_OHM, z0_ohm=Z0_OHM, length_km=120 / MILE), "NS", False),
        (
            RelayReport(None, None, None, 120 / MILE, Z1_OHM, Z0_OHM, length_unit_assumed=True),
            "N",
            None,
        ),
    ],
)
def test_the_relays_settings(report, terminals, fits):
    assert checked(Case(TRUE, "AG", 50, 1), TRUE, terminals, {"N": report}).line_check.fits is fits


def test_another_lines_voltage():
    check = checked(Case(TRUE, "AG", 50, 1), replace(TRUE, nominal_kv=400)).line_check
    assert check.fits is False
    assert "nominal_kv" in check.reason


@pytest.mark.parametrize(("share", "fits"), [(1.6, False), (1.05, None), (0.62, None)])
def test_a_cut_can_lower_the_charging_of_a_test_energisation_but_not_raise_it(share, fits):
    test = CutTest("N", None, conclusive=True, charging_share=share)
    analysis = replace(Case(TRUE, "AG", 50, 1).analysis(TRUE, "N"), cut_test=test)
    assert check_line(analysis, {}).line_check.fits is fits
