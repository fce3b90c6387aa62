"""Channel roles, wiring, scale and sampling, on records made to have each peculiarity."""

from dataclasses import replace

import numpy as np
import pytest

from faultcause.pipeline.channels import map_channels
from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.core.line import ChannelChoice
from faultcause.pipeline.core.record import AnalogChannel, Record, StatusChannel
from support.stages import BUS_N, LINE, RADIAL, Stage, changed, channels, record, signals, tripped

FAULT = tripped("BG")
TIME_S, CURRENTS, VOLTAGES = signals(FAULT)
PLAIN = record(FAULT)
IA_IB_IC, VA_VB_VC = PLAIN.analog[:3], PLAIN.analog[3:]


def with_channels(*groups):
    return replace(PLAIN, analog=tuple(channel for group in groups for channel in group))


def with_choice(**choice):
    return replace(LINE, channels={"N": ChannelChoice(**choice)})


def feeder(name, currents):
    return channels([f"{name} I{phase}" for phase in "ABC"], "A", currents)


def only(made, line=LINE):
    mapped = map_channels(made, line, "N")
    (waveforms,) = mapped.waveforms
    return waveforms, " ".join(mapped.warnings)


def assert_recovered(waveforms, tolerance=1e-9):
    assert np.abs(waveforms.currents_a - CURRENTS).max() <= tolerance * CURRENTS.max()
    assert np.abs(waveforms.voltages_v - VOLTAGES).max() <= tolerance * VOLTAGES.max()


def test_a_plain_record_needs_no_assumption():
    mapped = map_channels(PLAIN, LINE, "N", 3)
    (waveforms,) = mapped.waveforms
    assert_recovered(waveforms)
    assert mapped.warnings == ()
    assert mapped.roles == {name: name for name in ("IA", "IB", "IC", "VA", "VB", "VC")}
    assert (waveforms.rate_hz, waveforms.frequency_hz) == (pytest.approx(3200), 50)
    assert (waveforms.record_index, waveforms.start_ns) == (3, PLAIN.start_ns)


@pytest.mark.parametrize("has_units", [True, False])
@pytest.mark.parametrize(
    ("currents", "voltages"),
    [
        ("iL1,iL2,iL3", "uL1,uL2,uL3"),
        ("I1,I2,I3", "V1,V2,V3"),
        ("IR,IS,IT", "UR,US,UT"),
        ("IR,IY,IB", "VR,VY,VB"),
        ("IR,IW,IB", "VRN,VWN,VBN"),
        ("I_U,I_V,I_W", "U_U,U_V,U_W"),
        ("IA,IB,IV", "VA,VB,VV"),
        ("I0,I4,I8", "U0,U4,U8"),
        ("Red current,Yellow current,Blue current", "Red volts,Yellow volts,Blue volts"),
        ("F1-IA,F2-IB,F3-IC", "F5-VA,F6-VB,F7-VC"),
        ("MPI3p1:I A,MPI3p1:I B,MPI3p1:I C", "MPV3p1:V A,MPV3p1:V B,MPV3p1:V C"),
        ("K1:iL1,K1:iL2,K1:iL3", "K1:uL1E,K1:uL2E,K1:uL3E"),
        ("Strom L1,Strom L2,Strom L3", "Spannung L1-E,Spannung L2-E,Spannung L3-E"),
        ("Corriente fase A,Corriente fase B,Corriente fase C", "Tensión A,Tensión B,Tensión C"),
        ("Ток фазы А,Ток фазы В,Ток фазы С", "Напряжение А,Напряжение В,Напряжение С"),
        ("Ia,Iв,Iс", "Uа,Ub,Uc"),
        ("iа,iв,iс", "uа,uв,uс"),
        ("Iа,Iб,Iв", "Uа,Uб,Uв"),
        ("Iа ТТ1,Ib TT1,Iс ТT1", "Ua ТН,Uв TH,Uc ТH"),
        ("I a,Ib,I_c", "Ua,U b,Uc"),
        ("Ток Ж,Ток З,Ток К", "Напр Ж,Напр З,Напр К"),
        ("线路Ａ相电流,线路B相电流,线路C相电流", "母线A相电压,母线B相电压,母线C相电压"),
        ("I:X0001A,I:X0001B,I:X0001C", "V:BUS1A,V:BUS1B,V:BUS1C"),
    ],
)
def test_roles_follow_the_names_in_any_order(currents, voltages, has_units):
    amps = channels(currents.split(","), "A" * has_units, CURRENTS)
    volts = channels(voltages.split(","), "V" * has_units, VOLTAGES)
    waveforms, said = only(with_channels([volts[2], amps[1], volts[0], amps[2], amps[0], volts[1]]))
    assert_recovered(waveforms)
    assert said == ""


def test_the_phase_field_serves_where_names_say_nothing():
    analog = [
        AnalogChannel(name, unit, rows[row], phase="ABC"[row])
        for unit, rows, names in (("A", CURRENTS, "xyz"), ("V", VOLTAGES, "klm"))
        for row, name in zip((2, 0, 1), names, strict=True)
    ]
    assert_recovered(only(with_channels(analog))[0])


def test_the_phase_field_may_hold_the_whole_symbol():
    fields = {
        "3i0": CURRENTS.sum(axis=0),
        **dict(zip(("iL3", "iL2", "iL1"), CURRENTS[::-1], strict=True)),
    }
    amps = [AnalogChannel("Current", "A", row, phase=field) for field, row in fields.items()]
    volts = [AnalogChannel("Voltage", "V", VOLTAGES[n], phase=f"uL{n + 1}") for n in range(3)]
    waveforms, said = only(with_channels(amps, volts))
    assert_recovered(waveforms)
    assert np.allclose(waveforms.neutral_a, fields["3i0"])
    assert said == ""


@pytest.mark.parametrize("units", [("A", "V"), ("", "")])
@pytest.mark.parametrize("names", [["x"] * 6, [f"CH{number}" for number in range(1, 7)]])
def test_unlabelled_channels_are_known_by_their_signals(units, names):
    made = with_channels(
        channels(names[:3], units[1], VOLTAGES), channels(names[3:], units[0], CURRENTS)
    )
    waveforms, said = only(made)
    assert_recovered(waveforms)
    assert "channels 1-3 are taken as the voltages" in said or "CH" in names[0]


def test_sequence_components_and_envelopes_are_not_phases():
    levels = np.abs(CURRENTS).mean(axis=1, keepdims=True) * np.ones_like(CURRENTS)
    others = channels(("I1", "I2", "I3"), "A", 9 * levels) + feeder("Mag", 9 * CURRENTS)
    assert_recovered(only(with_channels(others, PLAIN.analog))[0])


def test_currents_and_voltages_with_each_others_labels_are_swapped():
    _, currents, voltages = signals([Stage(0), Stage(0.1, "BG"), Stage(0.2)])
    made = with_channels(
        channels(("IA", "IB", "IC"), "A", voltages), channels(("VA", "VB", "VC"), "V", currents)
    )
    waveforms, said = only(made, None)
    assert np.array_equal(waveforms.currents_a, currents)
    assert "swapped" in said


def test_the_faulted_feeder_is_chosen_among_several():
    behind = signals([Stage(0), Stage(0.1, "BG", 30, node=BUS_N), Stage(0.18)])[1]
    heavy = signals([Stage(0, load=3)])[1]
    made = with_channels(
        feeder("Ash", heavy), feeder("Elm", behind), feeder("Oak", CURRENTS), VA_VB_VC
    )
    waveforms, said = only(made)
    assert_recovered(waveforms)
    assert "channels 7-9" in said


@pytest.mark.parametrize("name", ["Diff", "REMOTE", "对侧", "Reactor"])
def test_computed_and_remote_currents_are_passed_over(name):
    made = with_channels(feeder(name, 2 * CURRENTS), feeder("Line", CURRENTS), VA_VB_VC)
    assert_recovered(only(made)[0])


def test_of_a_through_current_the_set_that_faces_the_fault_is_taken():
    made = with_channels(feeder("In", -CURRENTS), feeder("Out", CURRENTS), VA_VB_VC)
    assert_recovered(only(made)[0])


def test_two_cts_of_one_current_are_no_ambiguity():
    made = with_channels(feeder("Main", CURRENTS), feeder("Backup", 1.01 * CURRENTS), VA_VB_VC)
    assert_recovered(only(made)[0])


def test_two_feeders_that_see_the_fault_alike_need_the_line_file():
    other = signals(tripped("CG"))[1]
    made = with_channels(feeder("Elm", other), VA_VB_VC, feeder("Oak", CURRENTS))
    with pytest.raises(InputError, match=r"channels 1-3, 7-9.*currents under \[channels.N\]"):
        map_channels(made, LINE, "N")
    assert "both see the fault" in only(made, None)[1]
    assert_recovered(only(made, with_choice(currents=(7, "oak ib", "Oak IC")))[0])


@pytest.mark.parametrize(
    ("currents", "cause"),
    [((1, 2, 9), "no channel 9"), (("IA", "IB", "IQC"), "did you mean 'IC'"), ((1, 1, 2), "three")],
)
def test_a_wrong_override_is_named(currents, cause):
    with pytest.raises(InputError, match=cause):
        map_channels(PLAIN, with_choice(currents=currents), "N")


def test_the_two_breakers_of_a_line_are_added():
    ring = signals([Stage(0), Stage(0.18, north="ABC")])[1]
    first = channels(("IAW", "IBW", "ICW"), "A", 0.6 * CURRENTS + ring)
    second = channels(("IAX", "IBX", "ICX"), "A", 0.4 * CURRENTS - ring)
    assert_recovered(only(with_channels(first, second, VA_VB_VC))[0])


def test_a_second_input_that_outlives_the_trip_is_another_circuits():
    first = channels(("IAW", "IBW", "ICW"), "A", CURRENTS)
    second = channels(("IAX", "IBX", "ICX"), "A", signals([Stage(0)])[1])
    assert_recovered(only(with_channels(first, second, VA_VB_VC))[0])


def test_the_voltages_are_those_at_the_lines_level_and_with_its_name():
    bus = signals(FAULT, bus_voltage=True)[2]
    sets = {"Oak 110": VOLTAGES * 0.48, "Bus": bus, "Oak": VOLTAGES}
    volts = [channels([f"{name} U{p}" for p in "abc"], "V", rows) for name, rows in sets.items()]
    assert_recovered(only(with_channels(feeder("Oak", CURRENTS), *volts))[0])


@pytest.mark.parametrize("sign", [1, -1])
def test_the_neutral_is_the_channel_that_matches_the_phases(sign):
    total = CURRENTS.sum(axis=0)
    extra = channels(
        ("IN trafo", "3I0", "3I0 parallel"), "A", [0.3 * total, sign * total, 0.2 * total]
    )
    waveforms, _ = only(with_channels(PLAIN.analog, extra))
    assert np.allclose(waveforms.neutral_a, total)
    assert np.allclose(waveforms.parallel_neutral_a, 0.2 * total)


def test_a_missing_phase_is_made_from_the_neutral():
    neutral = channels(["IN"], "A", [CURRENTS.sum(axis=0)])
    waveforms, said = only(with_channels(IA_IB_IC[::2], neutral, VA_VB_VC))
    assert_recovered(waveforms)
    assert waveforms.earth_currents
    assert "phase B is missing" in said


@pytest.mark.parametrize("unwired", [False, True])
def test_a_bay_with_two_cts_has_no_earth_current(unwired):
    grid = replace(RADIAL, phase_v=20e3)
    whole = record(tripped("BC"), grid=grid)
    made = (
        changed(whole, IB=np.zeros_like)
        if unwired
        else replace(whole, analog=(whole.analog[0], *whole.analog[2:]))
    )
    waveforms, _ = only(made, None)
    assert not waveforms.earth_currents
    assert np.abs(waveforms.currents_a[1] - whole.analog[1].values)[:550].max() < 5


def test_an_unwired_phase_shows_in_a_load_that_starts_later():
    grid = replace(RADIAL, phase_v=6e3)
    whole = record(
        [Stage(0, north="ABC"), Stage(0.06)], grid=grid, bus_voltage=True, duration_s=0.6
    )
    waveforms, _ = only(changed(whole, IB=np.zeros_like), None)
    assert np.abs(waveforms.currents_a[1] - whole.analog[1].values)[640:].max() < 3  # the noise


def test_a_fault_on_two_phases_of_an_idle_line_is_no_unwired_phase():
    grid = replace(RADIAL, phase_v=6e3)
    stages = [Stage(0, north="ABC"), Stage(0.1, "CAG", south="ABC"), Stage(0.2, north="ABC")]
    made = changed(record(stages, grid=grid, voltages=False), IB=np.zeros_like)
    assert not only(made, None)[0].currents_a[1].any()


def test_the_converters_step_is_measured():
    assert only(changed(PLAIN, IA=lambda a: 0.7 + 2.5 * np.round(a / 2.5)))[
        0
    ].current_step_a == pytest.approx(2.5)
    assert only(PLAIN)[0].current_step_a == 0


def test_voltages_between_phases_lack_only_the_zero_sequence():
    between = channels(("UAB", "UBC", "UCA"), "V", VOLTAGES - VOLTAGES[[1, 2, 0]])
    waveforms, said = only(with_channels(IA_IB_IC, between))
    assert np.allclose(waveforms.voltages_v, VOLTAGES - VOLTAGES.mean(axis=0))
    assert not waveforms.earth_voltages
    assert "between phases" in said
    open_delta = channels(["3U0"], "V", [VOLTAGES.sum(axis=0)])
    assert_recovered(only(with_channels(IA_IB_IC, between[:2], open_delta))[0])


def test_a_record_without_any_set_is_refused():
    with pytest.raises(InputError, match="no set of phase currents"):
        map_channels(with_channels(IA_IB_IC[:1], VA_VB_VC[:1]), LINE, "N")


def test_voltages_alone_are_waveforms_without_current():
    waveforms, said = only(with_channels(VA_VB_VC))
    assert np.array_equal(waveforms.voltages_v, VOLTAGES)
    assert (waveforms.phase_currents, waveforms.neutral_a) == (False, None)
    assert not waveforms.currents_a.any()
    assert "voltages alone" in said


@pytest.mark.parametrize("name", ["IR", "3I0", "Io", "IN", "零序电流", "Corriente de neutro"])
def test_of_residual_currents_alone_the_one_that_rises_is_taken(name):
    total = CURRENTS.sum(axis=0)
    waveforms, _ = only(with_channels(channels(["IG 2", name], "A", [total / 20, total]), VA_VB_VC))
    assert not waveforms.phase_currents
    assert np.allclose(waveforms.neutral_a, total)
    assert np.allclose(waveforms.currents_a, total / 3)


def test_one_phase_current_is_no_residual():
    assert only(with_channels(IA_IB_IC[1:2], VA_VB_VC))[0].neutral_a is None


@pytest.mark.parametrize("name", ["IA", "IC", "VB"])
def test_one_reversed_transformer_is_turned_round(name):
    waveforms, said = only(changed(PLAIN, **{name: np.negative}))
    assert_recovered(waveforms)
    assert f"phase {name[1]} is reversed" in said


def test_crossed_current_leads_are_uncrossed():
    waveforms, _ = only(with_channels(feeder("", CURRENTS[[0, 2, 1]]), VA_VB_VC))
    assert_recovered(waveforms)


def test_reverse_rotation_keeps_the_stations_names():
    order = [0, 2, 1]
    made = with_channels(
        feeder("", CURRENTS[order]), channels(("VA", "VB", "VC"), "V", VOLTAGES[order])
    )
    waveforms, _ = only(made)
    assert waveforms.reverse_rotation
    assert np.array_equal(waveforms.currents_a, CURRENTS[order])


def test_unequal_voltage_gains_are_levelled_but_not_trusted():
    waveforms, _ = only(changed(PLAIN, VA=lambda v: 0.5 * v, VC=lambda v: 1.4 * v), None)
    assert_recovered(waveforms, 0.01)
    assert not waveforms.primary


def scaled(current, voltage):
    factors = {
        channel.name: current if channel.unit == "A" else voltage for channel in PLAIN.analog
    }
    return changed(PLAIN, **{name: lambda v, f=factor: v * f for name, factor in factors.items()})


def test_samples_scaled_to_rms_are_restored():
    waveforms, _ = only(scaled(0.5**0.5, 0.5**0.5))
    assert_recovered(waveforms)
    assert waveforms.filtered


def test_unmarked_secondary_values_need_the_ratios():
    made = scaled(1 / 1200, 1 / 2000)
    waveforms, said = only(made)
    assert not waveforms.primary
    assert "secondary values" in said
    assert "current_scale and voltage_scale under [channels.N]" in said
    waveforms, said = only(made, with_choice(current_scale=1200, voltage_scale=2000))
    assert_recovered(waveforms)
    assert (waveforms.primary, said) == (True, "")


def test_a_scale_on_primary_values_is_to_be_removed():
    waveforms, said = only(PLAIN, with_choice(current_scale=1200, voltage_scale=2000))
    assert not waveforms.primary
    assert "remove current_scale and voltage_scale" in said


def flagged(made, ct, vt, *, applied):
    analog = [
        replace(channel, ratio=ct if channel.unit == "A" else vt, ratio_applied=applied)
        for channel in made.analog
    ]
    return with_channels(analog)


@pytest.mark.parametrize("line", [LINE, None])
@pytest.mark.parametrize(("current", "voltage"), [(1, 1), (1200, 2000), (1, 2000), (1200, 1)])
def test_primary_values_flagged_as_secondary_are_noticed(current, voltage, line):
    waveforms, said = only(flagged(scaled(current, voltage), 1200, 2000, applied=True), line)
    assert_recovered(waveforms)
    assert ("flagged as secondary" in said) == ((current, voltage) != (1, 1))


def test_secondary_values_flagged_as_primary_get_their_own_ratios():
    waveforms, said = only(flagged(scaled(1 / 1200, 1 / 2000), 1200, 2000, applied=False))
    assert_recovered(waveforms)
    assert waveforms.primary
    assert "flagged as primary" in said


def test_names_tell_the_quantity_where_every_unit_is_the_same():
    assert_recovered(only(with_channels(replace(each, unit="A") for each in PLAIN.analog))[0])


@pytest.mark.parametrize("declared", [0.0, 60.0, 1200.0])
def test_the_signal_overrules_the_declared_frequency(declared):
    waveforms, said = only(replace(PLAIN, frequency_hz=declared), None)
    assert waveforms.frequency_hz == 50
    assert "50 Hz is used" in said


def test_the_line_file_gives_the_frequency_of_a_record_too_short_to_show_it():
    made = replace(record(FAULT, rate_hz=1e6, duration_s=0.005), frequency_hz=60.0)
    waveforms, said = only(made)
    assert waveforms.frequency_hz == 50
    assert np.array_equal(waveforms.currents_a[0], made.analog[0].values)
    assert "as in the line file" in said


def without(*places):
    return lambda values: np.where(np.isin(np.arange(len(values)), places), np.nan, values)


def test_short_holes_are_filled_along_the_wave():
    waveforms, said = only(changed(PLAIN, IA=without(7, *range(100, 112)), VC=without(200)))
    assert_recovered(waveforms, 0.002)
    assert "14 of its samples" in said


def test_a_channel_with_no_values_is_a_missing_phase():
    waveforms, said = only(changed(PLAIN, VC=lambda v: np.full_like(v, np.nan)))
    assert np.array_equal(waveforms.currents_a, CURRENTS)
    assert "voltage of phase C is missing" in said


def test_a_long_hole_splits_the_record():
    first, second = map_channels(changed(PLAIN, IB=without(*range(640, 800))), LINE, "N").waveforms
    assert (first.samples, second.offset_s) == (640, pytest.approx(0.25))
    assert second.start_ns - first.start_ns == 250_000_000


def test_skew_is_removed():
    late = signals([Stage(0)], rate_hz=6400, lead_s=1 / 6400)[2][0, ::2]
    steady = record([Stage(0)])
    made = replace(
        steady,
        analog=(
            *steady.analog[:3],
            AnalogChannel("VA", "V", late, skew_s=1 / 6400),
            *steady.analog[4:],
        ),
    )
    error_v = only(made)[0].voltages_v[0] - steady.analog[3].values
    assert np.abs(error_v).max() < 0.003 * late.max() < np.abs(late - steady.analog[3].values).max()


def picked(samples):
    analog = tuple(replace(channel, values=channel.values[samples]) for channel in PLAIN.analog)
    return replace(PLAIN, time_s=TIME_S[samples], analog=analog)


def test_slow_segments_are_not_waveforms():
    made = picked(np.r_[0:640, 640:960:64, 960:1280])
    first, second = map_channels(made, LINE, "N").waveforms
    assert (first.samples, second.samples) == (641, 320)
    assert np.array_equal(second.currents_a, CURRENTS[:, 960:])


def test_two_fast_rates_make_one_segment():
    waveforms, _ = only(picked(np.r_[0:256:4, 256:1280]))
    assert waveforms.rate_hz == pytest.approx(3200)
    assert_recovered(waveforms, 0.002)


def test_a_record_of_envelopes_is_refused():
    with pytest.raises(InputError, match="no waveform"):
        map_channels(picked(np.r_[0:1280:32]), LINE, "N")


def test_contacts_count_only_where_the_currents_agree():
    status = (StatusChannel("52A", TIME_S < 0.2), StatusChannel("CB2 open", TIME_S < 0.16))
    waveforms, _ = only(replace(PLAIN, status=status))
    assert np.array_equal(waveforms.poles_open, np.tile(TIME_S >= 0.2, (3, 1)))
    assert only(replace(PLAIN, status=status[1:]))[0].poles_open is None


@pytest.mark.parametrize("line", [None, replace(LINE, kind="dc", frequency_hz=0.0)])
def test_a_dc_record_gives_its_faulted_pole(line):
    time_s = np.arange(2000) / 1e5
    step = (time_s > 0.01) * 1.0
    rows = {
        "UDC-": -5e5 + 1e4 * step,
        "IDC-": -1e3 - 50 * step,
        "UDC+": 5e5 - 4e5 * step,
        "IDC+": 1e3 + 3e3 * step,
    }
    analog = tuple(
        AnalogChannel(name, "V" if "U" in name else "A", row) for name, row in rows.items()
    )
    mapped = map_channels(Record("dc.cfg", time_s, analog, frequency_hz=0.0), line, "N")
    assert mapped.roles == {"IDC": "IDC+", "VDC": "UDC+"}
    (waveforms,) = mapped.waveforms
    assert (waveforms.frequency_hz, waveforms.voltages_v.shape) == (0, (1, 2000))
