from dataclasses import replace

import numpy as np
import pytest

from faultcause.pipeline.analysis import analyse
from faultcause.pipeline.core.waveforms import Waveforms
from faultcause.pipeline.dsp import POINTS, resample
from faultcause.pipeline.features.inputs import (
    FEATURE_NAMES,
    INPUT_NAMES,
    VT_NAMES,
    group_of,
    masked_inputs,
    model_input,
    scaled,
)
from faultcause.pipeline.features.retired import RETIRED_SYMLOG
from faultcause.pipeline.features.uncertainty import feature_errors
from faultcause.pipeline.features.window import choose_window
from faultcause.pipeline.formats import read_record
from faultcause.pipeline.formats.line_file import read_line
from faultcause.pipeline.location import least_arc_v
from support.feeder import FAULT_A, LOOP_OHM, PEAK_V, burst_record, feeder_record
from support.reference import ROOT


def inputs_of(**changes):
    return model_input(analyse([feeder_record(**{"arc_v": 1500, **changes})]))


def inputs_of_example(folder, *names):
    records = [read_record(ROOT / "examples" / folder / f"{name}.cfg") for name in names]
    return model_input(analyse(records, read_line(ROOT / "examples" / "line.toml")))


def example(folder, *names):
    return inputs_of_example(folder, *names).features


def differences(first, second, tolerance):
    same = np.isclose(first.vector(), second.vector(), rtol=0, atol=tolerance, equal_nan=True)
    return [name for name, close in zip(INPUT_NAMES, same, strict=True) if not close]


@pytest.mark.parametrize("acb", [False, True])
@pytest.mark.parametrize("phase", [0, 1, 2])
def test_the_inputs_are_the_same_whichever_phase_is_faulted(phase, acb):
    assert differences(inputs_of(), inputs_of(phase=phase, acb=acb), 1e-3) == []


def test_the_inputs_are_the_same_at_50_and_60_hz():
    assert differences(inputs_of(), inputs_of(frequency_hz=60, rate_hz=7680), 0.02) == []


@pytest.mark.parametrize("rate_hz", [1000, 1920, 4096, 20_000, 64_000])
def test_the_matrix_and_the_slow_features_are_the_same_at_any_rate(rate_hz):
    usual, other = inputs_of(), inputs_of(rate_hz=rate_hz)
    np.testing.assert_allclose(other.matrix[:9], usual.matrix[:9], atol=0.02)  # to 5 cycles
    for name, tolerance in {
        "onset.from_peak_deg": 10,
        "fault.cycles": 0.15,
        "burning.retained_pu": 0.01,
        "arc.ua_kv": 0.25,
    }.items():
        assert other.features[name] == pytest.approx(usual.features[name], abs=tolerance), name


def test_unequal_voltage_gains_drop_out():
    usual, other = inputs_of(), inputs_of(gains=(0.95, 1.04, 1.0))
    np.testing.assert_allclose(other.matrix, usual.matrix, atol=1e-3)
    name = "levels.neutral_pu_peak"
    assert other.features[name] == pytest.approx(usual.features[name], rel=1e-3)


@pytest.mark.parametrize("arc_v", [0, 500, 3000])
def test_the_arc_voltage_is_measured_without_line_data(arc_v):
    features = inputs_of(arc_v=arc_v).features
    assert features["arc.ua_kv"] == pytest.approx(arc_v / 1e3, rel=0.1, abs=0.03)
    assert features["arc.flashovers"] == pytest.approx(arc_v / least_arc_v(66), rel=0.1, abs=0.1)


def test_older_sets_get_the_arc_voltage_that_they_were_trained_on():
    theft = inputs_of_example("theft", "north", "south")
    assert not RETIRED_SYMLOG.keys() & theft.features.keys()  # no new set waits for them
    names = ["burning.arc_kv", "burning.pooled_arc_over_noise", "reclose.last_arc_pu"]
    names += ["arc.kv", "arc.error_kv", "arc.below_flashover"]
    assert theft.vector(names) == pytest.approx(
        [0.582, -0.1088, -0.0144, -0.0872, 0.262, 1.0926], abs=1e-3
    )


def test_the_voltages_edges_are_masked_where_a_cvt_is_likely():
    at_66_kv, at_230_kv = inputs_of().features, example("lightning", "north")
    assert at_66_kv["onset.vt_kick_pu"] == at_66_kv["onset.voltage_kick_pu"]
    assert not set(VT_NAMES.values()) & set(at_230_kv)
    assert "onset.voltage_kick_pu" in at_230_kv  # as older sets learned it
    assert (at_66_kv["resolution.cvt"], at_230_kv["resolution.cvt"]) == (0, 1)


def noisy_analysis(seed, noise_a=2.0):
    record, rng = feeder_record(arc_v=1500), np.random.default_rng(seed)
    noise = {"A": noise_a, "V": 30 * noise_a}
    analog = tuple(
        replace(each, values=rng.normal(each.values, noise[each.unit])) for each in record.analog
    )
    return analyse([replace(record, analog=analog)])


def test_a_features_error_is_its_scatter_between_noisy_records():
    names = ["before.third_harmonic", "before.earth_current", "burning.third_harmonic"]
    names += ["burning.voltage_third_pu", "burning.growth", "levels.neutral_pu_second"]
    records = [model_input(noisy_analysis(seed)).features for seed in range(20)]
    errors = feature_errors(noisy_analysis(20))
    for name in names:
        assert 0.5 < errors[name] / np.std([each[name] for each in records]) < 3, name


def test_every_feature_of_the_waveforms_has_an_error():
    analysis = noisy_analysis(0)
    without = set(model_input(analysis).features) - set(feature_errors(analysis))
    assert {group_of(name) for name in without} == {"matrix", "resolution", "arc"}
    slow = feature_errors(analyse([feeder_record(rate_hz=1000)]))
    assert slow["onset.from_peak_deg"] == pytest.approx(18 / np.sqrt(12), rel=0.2)  # of one sample


def test_the_matrix_has_rows_for_what_came_later():
    cells = ["matrix.i1_pu@failed_reclose+1.1", "matrix.i1_pu@test+2", "matrix.i1_pu@last_trip+2"]
    refault, test, _ = inputs_of_example("theft", "north", "south", "north-test").vector(cells)
    assert refault > 0.5 and test < 0.05  # onto the short, and then into a cut line
    assert np.isnan(inputs_of_example("lightning", "north", "south").vector(cells)).all()


@pytest.mark.parametrize("angle_deg", [-60, -10, 0, 35, 70, 170])
def test_the_point_on_the_wave_is_measured(angle_deg):
    found = inputs_of(after_peak_deg=angle_deg).features["onset.after_peak_deg"]
    assert found == pytest.approx((angle_deg + 90) % 180 - 90, abs=4)


def test_the_fault_is_measured_as_the_circuit_made_it():
    features = inputs_of(arc_v=0).features
    assert features["line.voltage_kv"] == pytest.approx(66, rel=3e-3)
    assert features["burning.current_ka"] == pytest.approx(FAULT_A / 1e3 / np.sqrt(2), rel=0.04)
    assert features["burning.retained_pu"] == pytest.approx(
        FAULT_A * abs(LOOP_OHM) / PEAK_V, rel=0.01
    )
    assert features["burning.third_harmonic"] < 1e-3
    assert features["before.burst_half_cycles"] == 0


def test_currents_alone_mask_what_needs_voltages():
    inputs = inputs_of(voltages=False)
    assert np.isnan(inputs.matrix[:, 8:]).all()
    assert inputs.matrix[4, 0] == pytest.approx(1, abs=0.02)
    assert "burning.third_harmonic" in inputs.features
    assert np.isnan(inputs.vector(["burning.arc_kv", "resistance.ohm", "reclose.failed"])).all()


@pytest.mark.parametrize(
    ("lack", "masked", "kept"),
    [
        ({"primary": False}, "burning.arc_kv", "burning.arc_pu"),
        ({"filtered": True}, "burning.arc_pu", "secondary_arc.present"),
        ({"earth_currents": False}, "before.earth_current", "fault.earth"),
        ({"earth_voltages": False}, "levels.neutral_pu_peak", "levels.departure_pu_peak"),
        ({"phase_currents": False}, "matrix.i2_pu@2", "matrix.ie_pu@2"),
        ({"rate_hz": 400}, "onset.from_peak_deg", "burning.retained_pu"),
    ],
)
def test_a_number_that_would_mean_nothing_is_masked(lack, masked, kept):
    window = choose_window(analyse([read_record(ROOT / "examples" / "lightning" / "north.cfg")]))
    assert not masked_inputs(window)
    found = masked_inputs(replace(window, waveforms=replace(window.waveforms, **lack)))
    assert masked in found and kept not in found


@pytest.mark.parametrize(("strikes", "lasting_cycles"), [([4.2], 0), ([4.2, 6.2, 9.2], 5)])
def test_a_record_with_no_fault_still_has_features(strikes, lasting_cycles):
    analysis = analyse([burst_record(strikes)])
    features = model_input(analysis).features
    assert analysis.fault_type == "none" and features["fault.phases"] == 0
    assert features["transients.earth_strikes"] == len(strikes)
    assert features["transients.earth_striking_cycles"] == lasting_cycles
    assert features["transients.earth_change_a"] == pytest.approx(55, rel=0.15)


def test_the_arc_the_reclose_and_the_cut_are_features():
    theft = example("theft", "north", "south", "north-test")
    assert (theft["reclose.lockout"], theft["cut.found"], theft["cut.phases"]) == (1, 1, 3)
    assert theft["resistance.ohm"] < 1
    lightning = example("lightning", "north", "south")
    assert (lightning["secondary_arc.present"], lightning["reclose.lockout"]) == (1, 0)
    assert "cut.found" not in lightning
    assert set(theft) | set(lightning) <= set(FEATURE_NAMES)


def test_the_order_of_the_records_does_not_matter():
    one, other = example("vegetation", "north", "south"), example("vegetation", "south", "north")
    assert one == pytest.approx(other, rel=0.02, abs=1e-3)


def test_inputs_are_chosen_by_name_and_scaled():
    inputs = inputs_of()
    vector = inputs.vector(["line.voltage_kv", "matrix.u2_pu@2", "fault.phases"])
    assert vector == pytest.approx([np.log10(67), 1, 1], abs=0.01)
    assert scaled("burning.growth", -0.09) == pytest.approx(-1)


@pytest.mark.parametrize("rate_hz", [960, 4096, 50_000])
def test_the_grid_holds_the_mean_of_each_step(rate_hz):
    time_s = np.arange(int(0.2 * rate_hz)) / rate_hz
    wave = np.tile(np.cos(2 * np.pi * 60 * time_s), (3, 1))
    grid, anchor = resample(Waveforms("x", "A", rate_hz, 60, wave, None), 60, 0.1, 2, 3)
    edges = 2 * np.pi * (6 + np.arange(-2 * POINTS, 3 * POINTS + 1) / POINTS)
    assert anchor == 2 * POINTS
    np.testing.assert_allclose(grid[0], np.diff(np.sin(edges)) / np.diff(edges), atol=0.012)
