"""Cuts from a test energisation, against exact transients and the ngspice reference cases."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from faultcause.datasets import SimulationSettings, simulate_event
from faultcause.pipeline.analysis import analyse
from faultcause.pipeline.core import LineCheck, SeriesCapacitor, ShuntReactor, Waveforms
from faultcause.pipeline.core.incident import Energisation, Fault
from faultcause.pipeline.core.results import Location
from faultcause.pipeline.formats import read_record
from faultcause.pipeline.formats.line_file import read_line
from faultcause.pipeline.open_conductor import allowing_for_check, find_cut
from faultcause.pipeline.open_conductor.charging import steady_state
from faultcause.pipeline.open_conductor.propagation import EnergisedRoute, current_along
from support.reference import ROOT, cases, truth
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


def fault_at(distance_km, half_km=0.2):
    return Location("A", "long-line", distance_km, distance_km - half_km, distance_km + half_km)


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
    line = misstated(SHORT, 1.0, 0.95)
    assert is_cut(find_cut(given, line, fault_at(2.4)), 2.5, "ABC", 0.3)
    # It does not ring, so wrong data would look the same. Only a fault there decides.
    for hint in (None, fault_at(5), fault_at(2.4, half_km=2)):
        test = find_cut(given, line, hint)
        assert test.disconnect is None
        assert test.possible_cut.distance_km == pytest.approx(2.5, abs=0.3)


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


def is_inconclusive(test, words):
    return (test.disconnect, test.conclusive) == (None, False) and words in test.warnings[-1]


@pytest.mark.parametrize(
    ("gains", "rival"),
    [((0.5,) * 3, "CT ratio"), ((1, 0.5, 1), "CT ratio"), ((1, 0, 1), "dead CT")],
)
def test_a_wrong_ct_makes_no_cut(gains, rival):
    given = energisation(LINE, (0, 3), noise_a=0.01)
    wrong = altered(given, currents_a=np.array(gains)[:, None] * given.waveforms.currents_a)
    assert is_inconclusive(find_cut(wrong, LINE, fault_at(150 * min(gains))), rival)


@pytest.mark.parametrize(
    ("true", "given", "rival"),
    [
        (LINE, misstated(LINE, 0.12, 1 / 0.12), "capacitance"),
        (CABLE, misstated(CABLE, 1.0, 1.6), "capacitance"),
        (LINE, ac_line(("A", "B", 150 * 1.609344)), "length_miles"),
        (LINE, ac_line(("A", "B", 154.5)), "a little shorter"),
    ],
    ids=["secondary ohms", "capacitance", "km as miles", "length"],
)
def test_wrong_line_data_make_no_cut(true, given, rival):
    assert is_inconclusive(find_cut(energisation(true, (0, 3)), given), rival)


def test_a_refuted_line_file_withdraws_only_a_cut_of_every_phase():
    every, one = (find_cut(energisation(LINE, (0, 45), cut), LINE) for cut in ("ABC", "B"))
    assert allowing_for_check(every, LineCheck(None)).disconnect
    assert is_inconclusive(allowing_for_check(every, LineCheck(False)), "line file")
    assert allowing_for_check(one, LineCheck(False)).disconnect


def test_a_cut_where_a_line_in_miles_would_end_needs_a_confirmed_line():
    test = find_cut(energisation(LINE, (0, 93), "ABC"), LINE, fault_at(93))
    assert allowing_for_check(test, LineCheck(True)).disconnect
    assert is_inconclusive(allowing_for_check(test, LineCheck(None)), "length_miles")


def test_an_incident_with_secondary_ohms_in_its_line_file_has_no_cut():
    given = [read_record(path) for path in sorted(ROOT.glob("examples/theft/*.cfg"))]
    line = read_line(ROOT / "examples/line.toml")
    assert analyse(given, line).cut_test.disconnect.phases == "ABC"
    analysis = analyse(given, misstated(line, inductance=0.12))
    assert (analysis.line_check.fits, analysis.cut_test.disconnect) == (False, None)
    assert analysis.cut_test.warnings[0] in analysis.warnings


def steady(line, admittances_s, seconds=0.3):
    """A slow record of a live bus, with currents from each phase's admittance at each time."""
    time_s = np.arange(round(seconds * 3840)) / 3840
    turning = np.exp(2j * np.pi * (60 * time_s - np.arange(3)[:, None] / 3))
    voltages_v = line.nominal_kv * 1e3 * np.sqrt(2 / 3) * turning
    currents_a = (admittances_s(time_s) * voltages_v).real * (time_s > 0.02)
    currents_a += np.random.default_rng(0).normal(0, 0.02, currents_a.shape)
    return Energisation(Waveforms("test", "A", 3840, 60, currents_a, voltages_v.real), 0.02)


def test_a_phase_that_takes_real_power_is_not_cut():
    line = ac_line(("A", "B", 30), kv=66)
    short_s = 30 * line.segments[0].positive.shunt_s_per_km(60) * np.array([[1], [0.6], [1]])
    assert find_cut(steady(line, lambda _: short_s), line).disconnect.phases == "B"
    assert is_inconclusive(find_cut(steady(line, lambda _: short_s + 3e-5), line), "a load")
    loaded_later = find_cut(steady(line, lambda time_s: short_s - 2e-3 * (time_s > 0.15)), line)
    assert (loaded_later.disconnect, loaded_later.conclusive) == (None, True)
    assert is_inconclusive(find_cut(steady(line, lambda _: 0), line), "stayed open")


def test_hum_in_a_ct_input_makes_no_cut():
    line = ac_line(("A", "B", 30), kv=66)
    given = steady(line, lambda _: 30 * line.segments[0].positive.shunt_s_per_km(60))
    hum_a = 2 * np.sin(2 * np.pi * 60 * given.waveforms.time_s)  # against a third of the charging
    currents_a = given.waveforms.currents_a + np.outer([1, 0, 0], hum_a)
    assert find_cut(altered(given, currents_a=currents_a), line).disconnect is None


def test_a_tapped_transformers_inrush_makes_no_cut():
    line = ac_line(("A", "B", 30), kv=66)
    given = steady(line, lambda _: 30 * line.segments[0].positive.shunt_s_per_km(60))
    time_s = given.waveforms.time_s
    # The core saturates around each crest of the flux, a quarter cycle after that of the voltage.
    inrush_a = 20 * np.maximum(np.sin(2 * np.pi * 60 * time_s) - 0.6, 0) * (time_s > 0.02)
    currents_a = given.waveforms.currents_a + np.outer([1, 0, 0], inrush_a)
    assert is_inconclusive(find_cut(altered(given, currents_a=currents_a), line), "inrush")


@pytest.mark.parametrize(("ends", "distance_km"), [("A", 220), ("B", 220), ("AB", 60)])
def test_rated_reactors_let_a_slow_record_show_a_cut(ends, distance_km):
    reactors_h = dict.fromkeys(ends, 4.4 * len(ends))
    rated = tuple(ShuntReactor(end, 120 * np.pi * henry) for end, henry in reactors_h.items())
    line = replace(LONG, shunt_reactors=rated)
    for in_service in (reactors_h, None):
        whole = energisation(LONG, (0, 60), reactors_h=in_service, rate_hz=1920)
        assert find_cut(altered(whole, filtered=True), line).disconnect is None
    cut = energisation(LONG, (0, distance_km), "B", reactors_h=reactors_h, rate_hz=1920)
    assert is_cut(find_cut(altered(cut, filtered=True), line), distance_km, "B", 9)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_recorded_reactor_current_is_taken_off(sign):
    def tested(phases):
        given = energisation(LONG, (0, 285), phases, reactors_h={"A": 4.4}, records_reactor=True)
        return find_cut(altered(given, reactor_a=sign * given.waveforms.reactor_a), LONG)

    assert (tested("").disconnect, tested("").warnings) == (None, ())
    assert is_cut(tested("C"), 285, "C", 1.5)  # nearer the end than an unknown reactor allows


@pytest.mark.parametrize("node", ["A", "J"])
def test_series_capacitors_neither_move_a_cut_nor_make_one(node):
    plain = ac_line(("A", "J", 100), ("J", "B", 200), kv=500)
    line = replace(plain, series_capacitors=(SeriesCapacitor(node, 90),))
    whole = energisation(line, (1, 120))
    assert find_cut(whole, line).disconnect is None
    charging = steady_state(whole.waveforms, whole.closing_s, EnergisedRoute(line, "A", "B"))
    assert charging.shares == pytest.approx(1, abs=0.02)
    assert is_cut(find_cut(energisation(line, (1, 120), "ABC"), line), 220, "ABC", 0.9)
    assert find_cut(energisation(plain, (1, 120)), line).disconnect is None  # bypassed


def test_untransposed_phases_draw_what_the_exact_solution_does():
    segment = replace(LINE.segments[0], phase_spacings_m=(7, 7, 14))
    line = replace(LINE, segments=(segment,))
    r_ohm, l_mh, c_nf = segment.phase_matrices()
    series, shunt, zero = r_ohm + 0.12j * np.pi * l_mh, 120e-9j * np.pi * c_nf, np.zeros((3, 3))
    values, vectors = np.linalg.eig(np.block([[zero, series], [shunt, zero]]))
    chain = vectors * np.exp(150 * values) @ np.linalg.inv(vectors)
    balanced = np.exp(-2j * np.pi / 3 * np.arange(3))
    drawn_s = (chain[3:, :3] @ np.linalg.solve(chain[:3, :3], balanced) / balanced)[:, None]
    given = steady(line, lambda _: drawn_s)
    for known, worst in ((line, (0, 0.005)), (LINE, (0.04, 1))):
        charging = steady_state(given.waveforms, 0.02, EnergisedRoute(known, "A", "B"))
        assert worst[0] <= np.abs(charging.shares - 1).max() < worst[1]


@pytest.mark.parametrize("state", ["in service", "earthed"])
def test_a_parallel_circuit_neither_hides_a_cut_nor_makes_one(state):
    coupled = replace(LINE.segments[0], mutual_ohm_per_km=0.28 + 0.95j, phase_spacings_m=(6, 6, 12))
    line = replace(LINE, segments=(coupled,), parallel_circuit=state)
    seen = set()
    for cause, index in product(("theft", "insulator"), range(8)):
        settings = SimulationSettings(3, cause=cause, line=line, test_after_lockout=True)
        event = simulate_event(index, settings)
        if (known := event.truth).tested in {"cut", "whole"} - seen:
            seen.add(known.tested)
            test = analyse([event.records[known.test_records[-1]]], line).cut_test
            if known.tested == "cut":
                assert is_cut(test, known.cut_km, known.cut_phases, 3)
            else:
                assert test.disconnect is None
    assert seen == {"cut", "whole"}
