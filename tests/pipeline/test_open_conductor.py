"""Cuts from a test energisation, against exact transients and the ngspice reference cases."""

from dataclasses import replace

import numpy as np
import pytest

from faultcause.pipeline.analysis import analyse
from faultcause.pipeline.core.incident import Energisation, Fault
from faultcause.pipeline.core.results import Location
from faultcause.pipeline.formats import read_record
from faultcause.pipeline.formats.line_file import read_line
from faultcause.pipeline.open_conductor import find_cut
from faultcause.pipeline.open_conductor.propagation import EnergisedRoute, current_along
from support.reference import cases, truth
from support.telegraph import ac_line, energised, misstated

LINE = ac_line(("A", "B", 150))
LONG = ac_line(("A", "B", 300), kv=500)
SHORT = ac_line(("A", "B", 6), kv=22)
CABLE = ac_line(("A", "B", 12, "cable"), kv=66)
TEE = ac_line(("A", "T", 60), ("B", "T", 70), ("C", "T", 30))


def energisation(line, site, phases="", **options):
    return Energisation(*energised(line, site, phases, **{"rate_hz": 16e3} | options))


def altered(given, **changes):
    return replace(given, waveforms=replace(given.waveforms, **changes))


def is_cut(test, distance_km, phases, within_km):
    cut = test.disconnect
    error_km = abs(cut.distance_km - distance_km)
    return cut.phases == phases and error_km < min(within_km, 3 * cut.spread_km)


def test_the_propagated_current_follows_the_long_line_equation():
    mode, omega = LINE.segments[0].positive, 2 * np.pi * 700
    series, shunt = mode.series_ohm_per_km(700), mode.shunt_s_per_km(700)
    exact = replace(LINE, impedance_uncertainty_percent=0.0)
    of_current, of_voltage, _ = EnergisedRoute(exact, "A", "B").terms(
        np.array([80.0]), np.array([omega])
    )
    gamma_x, surge_ohm = 80 * np.sqrt(series * shunt), np.sqrt(series / shunt)
    assert of_current[0].item() * 5j - of_voltage[0].item() * 900 == pytest.approx(
        current_along(900, 5j, gamma_x, surge_ohm)
    )
    assert current_along(1, np.tanh(gamma_x) / surge_ohm, gamma_x, surge_ohm) == pytest.approx(0)


@pytest.mark.parametrize(
    ("distance_km", "phases", "rate_hz"),
    [(8, "ABC", 64e3), (45, "A", 32e3), (77, "BC", 16e3), (120, "ABC", 16e3), (141, "C", 16e3)],
)
def test_one_two_or_three_cut_phases_are_located(distance_km, phases, rate_hz):
    test = find_cut(energisation(LINE, (0, distance_km), phases, rate_hz=rate_hz), LINE)
    assert is_cut(test, distance_km, phases, 0.45)
    assert test.warnings == ()


def test_the_curve_dips_at_the_cut_counted_from_the_first_terminal():
    test = find_cut(energisation(LINE, (0, 100), "B", terminal="B"), LINE)
    distances_km, objective = test.trace_objective()
    lowest_km = distances_km[np.argmin(objective, axis=1)]
    assert (test.terminal, test.disconnect.terminal) == ("A", "A")
    assert lowest_km[1] == pytest.approx(100, abs=0.5)
    assert lowest_km[0] < 25
    assert objective[:, -1] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("line", [LINE, SHORT, CABLE, TEE], ids=["long", "short", "cable", "tee"])
def test_a_whole_line_is_no_cut_though_its_data_are_a_tenth_off(line):
    given = energisation(line, (0, 3), noise_a=0.01, source_h=0.01)
    for inductance, capacitance in ((1.1, 1.1), (0.9, 1.1), (1.1, 0.9)):
        test = find_cut(given, misstated(line, inductance, capacitance))
        assert (test.disconnect, test.conclusive) == (None, True)


@pytest.mark.parametrize("resistance_ohm", [1, 300, 5000])
def test_a_line_that_is_still_shorted_is_no_cut(resistance_ohm):
    given = energisation(LINE, (0, 60), earthed=("near", "B", resistance_ohm))
    assert find_cut(given, LINE).disconnect is None
    shorted = find_cut(replace(given, onto_fault=Fault("BG", {})), LINE)
    assert (shorted.disconnect, shorted.conclusive) == (None, True)


def test_a_short_beyond_the_cut_does_not_hide_it():
    assert is_cut(
        find_cut(energisation(LINE, (0, 60), "B", earthed=("far", "B", 1)), LINE), 60, "B", 0.45
    )


def test_wrong_data_hardly_move_a_cut_on_an_overhead_line():
    given = energisation(LINE, (0, 90), "ABC")
    assert is_cut(find_cut(given, misstated(LINE, 1.1, 1.1)), 90, "ABC", 1.5)


def test_whole_phases_stand_in_for_a_capacitance_that_was_assumed():
    guessed = misstated(CABLE, 1.0, 1.5)
    guessed = replace(guessed, segments=(replace(guessed.segments[0], capacitance_assumed=True),))
    assert is_cut(find_cut(energisation(CABLE, (0, 7), "C"), guessed), 7, "C", 0.3)
    assert find_cut(energisation(CABLE, (0, 7)), guessed).disconnect is None


@pytest.mark.parametrize(
    "options", [{"bus_side": True}, {"cvt_q": 0.2}, {"noise_a": 3.0}], ids=["bus", "cvt", "noise"]
)
def test_station_instruments_neither_hide_a_cut_nor_make_one(options):
    assert is_cut(find_cut(energisation(LINE, (0, 70), "ABC", **options), LINE), 70, "ABC", 1.5)
    assert find_cut(energisation(LINE, (0, 70), **options), LINE).disconnect is None


@pytest.mark.parametrize("ends", ["A", "B", "AB"])
def test_shunt_reactors_neither_hide_a_cut_nor_make_one(ends):
    reactors_h = dict.fromkeys(ends, 4.4 * len(ends))  # 60% of the charging
    given = misstated(LONG, 1.0, 1.05)
    assert find_cut(energisation(LONG, (0, 200), reactors_h=reactors_h), given).disconnect is None
    cut = energisation(LONG, (0, 200), "AC", reactors_h=reactors_h)
    assert is_cut(find_cut(cut, given), 200, "AC", 4)


def test_a_short_line_is_measured_by_its_charging_current():
    given = energisation(SHORT, (0, 2.5), "ABC", noise_a=0.02, source_h=0.004)
    assert is_cut(find_cut(given, misstated(SHORT, 1.0, 0.95)), 2.5, "ABC", 0.3)


@pytest.mark.parametrize("step_a", [0.5, 0.7, 0.9, 1.1, 1.5])
def test_a_current_lost_in_the_recorders_steps_is_no_cut(step_a):
    given = energisation(SHORT, (0, 3), noise_a=0.05, source_h=0.004)
    coarse = altered(given, currents_a=np.round(given.waveforms.currents_a / step_a) * step_a)
    test = find_cut(coarse, SHORT)
    assert test.disconnect is None
    assert "small against the noise" in test.warnings[0]


def test_a_cut_in_a_cable_beyond_an_overhead_section():
    line = ac_line(("A", "J", 40), ("J", "B", 10, "cable"))
    assert is_cut(find_cut(energisation(line, (1, 4), "AB"), line), 44, "AB", 0.15)


@pytest.mark.parametrize(("leg", "distance_km"), [(0, 35), (1, 50), (2, 12)])
def test_a_cut_on_a_tee_counts_from_its_own_leg(leg, distance_km):
    test = find_cut(energisation(TEE, (leg, distance_km), "B"), TEE)
    assert test.disconnect.terminal == test.terminal == "ABC"[leg]
    assert is_cut(test, distance_km, "B", 0.6)


def test_the_faults_place_chooses_between_legs_that_fit_alike():
    twins = ac_line(("A", "T", 60), ("B", "T", 40), ("C", "T", 40))
    given = energisation(twins, (1, 25), "ABC")
    for terminal in "BC":
        test = find_cut(given, twins, Location(terminal, "two-ended", 5.0, 4.0, 6.0))
        assert test.disconnect.terminal == terminal
        assert is_cut(test, 25, "ABC", 0.6)
        assert "alike" in test.warnings[0]


@pytest.mark.parametrize("leg", [1, 2])
def test_wrong_data_for_one_leg_make_no_cut_at_the_end_of_another(leg):
    wrong = misstated(TEE, 0.92, 1.08)
    segments = [wrong.segments[leg] if i == leg else one for i, one in enumerate(TEE.segments)]
    given = replace(wrong, segments=tuple(segments))
    assert find_cut(energisation(TEE, (0, 3), rate_hz=32e3), given).disconnect is None


def test_a_slow_record_says_why_its_answer_is_weak():
    given = misstated(LINE, 1.0, 1.04)
    cut = find_cut(energisation(LINE, (0, 70), "ABC", rate_hz=1920), given)
    assert is_cut(cut, 70, "ABC", 6)
    assert "1.92 kHz" in cut.warnings[0]
    whole = find_cut(energisation(LINE, (0, 70), rate_hz=1920), given)
    assert whole.disconnect is None
    assert "1.92 kHz" in whole.warnings[0]


def test_a_record_that_cannot_show_a_cut_is_inconclusive():
    given = energisation(LINE, (0, 70), "ABC")
    voltages_v, currents_a = given.waveforms.voltages_v, given.waveforms.currents_a
    for unusable in (
        altered(given, voltages_v=None),
        altered(given, primary=False),
        altered(given, currents_a=0 * currents_a),
        altered(given, voltages_v=0 * voltages_v),
        altered(given, voltages_v=voltages_v[:, :300], currents_a=currents_a[:, :300]),
    ):
        test = find_cut(unusable, LINE)
        assert (test.disconnect, test.conclusive, len(test.warnings)) == (None, False, 1)


@cases("cut")
def test_reference_energisations(case):
    known = truth(case)
    given = [read_record(case / name) for name in known["records"]]
    cut = analyse(given, read_line(case / "line.toml")).cut_test.disconnect
    found = cut and (pytest.approx(cut.distance_km, abs=0.2), cut.phases)
    assert (found or (None, None)) == (known["cut_km"], known["cut_phases"])


@pytest.mark.parametrize("signs", [(-1, -1, -1), (1, -1, 1), (-1, 1, 1)])
def test_reversed_cts_do_not_hide_a_cut(signs):
    given = energisation(LINE, (0, 60), "B")
    currents_a = np.array(signs)[:, None] * given.waveforms.currents_a
    test = find_cut(altered(given, currents_a=currents_a), LINE)
    assert is_cut(test, 60, "B", 0.45)
    assert "reversed" in test.warnings[0]


@pytest.mark.parametrize(("gains", "doubt"), [((0.5,) * 3, "CT ratio"), ((1, 0, 1), "dead CT")])
def test_a_cut_that_a_wrong_ct_would_explain_says_so(gains, doubt):
    given = energisation(LINE, (0, 3), noise_a=0.01)
    currents_a = np.array(gains)[:, None] * given.waveforms.currents_a
    assert doubt in find_cut(altered(given, currents_a=currents_a), LINE).warnings[-1]
