"""The choice among several sets, on records made like those of each kind of device."""

from dataclasses import replace

import numpy as np
import pytest

from faultcause.pipeline.channels import map_all_channels, map_channels
from faultcause.pipeline.core import ChannelChoice
from support.stages import BUS_N, ISOLATED, LINE, Stage, channels, record, signals, tripped

FAULT = tripped("BG")
TIME_S, CURRENTS, VOLTAGES = signals(FAULT)
_, FAR_CURRENTS, FAR_VOLTAGES = signals(FAULT, "S")
BUS_VOLTAGES = signals(FAULT, bus_voltage=True)[2]
_, LOAD, HEALTHY = signals([Stage(0)])
RING = signals([Stage(0), Stage(0.18, north="ABC")])[1]  # a load that the trip cuts off
CYCLE = 64
PLAIN = record(FAULT)


def amps(pattern, rows):
    return channels([pattern.replace("?", phase) for phase in "ABC"], "A", rows)


def volts(pattern, rows):
    return channels([pattern.replace("?", phase) for phase in "ABC"], "V", rows)


def recorder(*groups):
    return replace(PLAIN, analog=tuple(channel for group in groups for channel in group))


def unnamed(made):
    numbered = enumerate(made.analog, 1)
    return recorder(replace(channel, name=f"CH{number}") for number, channel in numbered)


def increment(rows):
    return np.pad(rows[:, CYCLE:] - rows[:, :-CYCLE], ((0, 0), (CYCLE, 0)))


def chosen(made, currents=CURRENTS, voltages=VOLTAGES, line=LINE):
    """The map, once it is checked to hold these signals."""
    mapped = map_channels(made, line, "N")
    (waveforms,) = mapped.waveforms
    assert np.allclose(waveforms.currents_a, currents, atol=1e-6)
    assert np.allclose(waveforms.voltages_v, voltages, atol=1e-6)
    return mapped


def reason(mapped, first_channel):
    return next(each["reason"] for each in mapped.sets if each["channels"][0] == first_channel)


@pytest.mark.parametrize("line", [LINE, None])
@pytest.mark.parametrize("rename", [unnamed, lambda made: made])
def test_incremental_channels_are_known_by_their_signals(rename, line):
    made = recorder(
        volts("X?", increment(VOLTAGES)),
        amps("Y?", 1.3 * increment(CURRENTS)),
        amps("Oak I?", CURRENTS),
        volts("Oak V?", VOLTAGES),
    )
    mapped = chosen(rename(made), line=line)
    if rename is not unnamed:
        assert "the change in channels 10-12" in reason(mapped, 1)
        assert "the change in channels 7-9" in reason(mapped, 4)


def test_a_differential_current_is_known_as_the_sum_of_two_ends():
    made = recorder(
        amps("K3 I?", CURRENTS + FAR_CURRENTS),
        amps("K1 I?", CURRENTS),
        amps("K2 I?", FAR_CURRENTS),
        volts("V?", VOLTAGES),
    )
    mapped = chosen(made)
    assert "differential current of channels 4-6 and 7-9" in reason(mapped, 1)
    assert "two ends of one line" in mapped.doubts[0]


@pytest.mark.parametrize("name", ["IDIFF ?", "I?_bias", "dI?", "I? диф", "?相差流", "ΔI?"])
def test_a_set_named_as_computed_is_not_taken_for_idle_phases(name):
    computed = (CURRENTS - LOAD) * (TIME_S > 0.1) * (TIME_S < 0.18)
    waveforms = map_channels(
        recorder(amps(name, computed), volts("V?", VOLTAGES)), None, "N"
    ).waveforms
    assert not waveforms[0].phase_currents


@pytest.mark.parametrize(
    "name", ["Cardiff", "Restrepo", "Faria", "Delta", "Sinclair", "Ligne du nord", "Linea di Lodi"]
)
def test_a_word_inside_a_feeders_name_does_not_rule_it_out(name):
    inflow = -signals([Stage(0), Stage(0.1, "BG"), Stage(0.18)])[1] / 2
    made = recorder(amps("Oak I?", inflow), amps(f"{name} I?", CURRENTS), volts("V?", VOLTAGES))
    assert chosen(made).doubts == ()


def test_auxiliary_inputs_are_not_taken_for_idle_phases():
    hum = 1e-3 * np.array([LOAD[0]] * 3)
    made = recorder(
        channels(("I1", "I2", "I3"), "A", hum), amps("I?", 0 * LOAD), volts("V?", HEALTHY)
    )
    assert "auxiliary" in reason(chosen(made, 0 * LOAD, HEALTHY), 1)


def test_inputs_that_are_merely_counted_are_grouped_by_their_signals():
    def with_neutral(rows, unit):
        return channels("abcn", unit, [*rows, rows.sum(axis=0)])

    groups = [(HEALTHY, "V"), (LOAD, "A"), (VOLTAGES, "V"), (CURRENTS, "A"), (2 * LOAD, "A")]
    mapped = chosen(unnamed(recorder(*(with_neutral(*group) for group in groups))))
    assert "channels 13-15 are taken as the currents" in mapped.doubts[0]


def test_unnamed_currents_and_voltages_may_alternate():
    pairs = zip(volts("?", VOLTAGES), amps("?", CURRENTS), strict=True)
    chosen(unnamed(recorder(*pairs)))


@pytest.mark.parametrize("bay", ["Line {} I?", "I? {}", "LINE_{}_IL?"])
@pytest.mark.parametrize("ids", ["ABC", "123"])
def test_the_letters_or_numbers_of_bays_are_not_phases(bay, ids):
    rows = (LOAD, CURRENTS, 2 * LOAD)
    bays = [amps(bay.format(id_), each) for id_, each in zip(ids, rows, strict=True)]
    chosen(recorder(*bays, volts("V?", VOLTAGES)))


def test_another_circuits_voltages_are_not_taken():
    made = recorder(
        volts("Ⅰ回电压U?", BUS_VOLTAGES),
        volts("Ⅱ回电压U?", VOLTAGES),
        amps("Ⅰ回电流I?", LOAD),
        amps("Ⅱ回电流I?", CURRENTS),
    )
    chosen(made)
    crossed = recorder(made.analog[3:6], made.analog[:3], made.analog[6:])
    assert "stay live" in reason(chosen(unnamed(crossed)), 4)


def test_a_split_bus_is_told_by_its_dip_whatever_its_number():
    other = 0.8 * HEALTHY + 0.2 * BUS_VOLTAGES
    made = recorder(
        volts("Bus 1 V?", other), volts("Bus 2 V?", BUS_VOLTAGES), amps("Line 1 I?", CURRENTS)
    )
    assert "another bus" in reason(chosen(made, voltages=BUS_VOLTAGES), 1)


def test_a_synchronising_input_and_a_dead_circuit_are_not_the_voltages():
    lone = BUS_VOLTAGES * [[1], [0], [0]]
    pickup = 1e-4 * VOLTAGES
    chosen(
        recorder(
            volts("V?Z", lone), volts("V?X", pickup), amps("I?", CURRENTS), volts("V?Y", VOLTAGES)
        ),
        line=None,
    )


def test_voltages_that_ignore_the_fault_are_doubted():
    made = recorder(amps("Elm I?", LOAD), amps("Oak I?", CURRENTS), volts("V?", HEALTHY))
    assert "do not move in the fault" in chosen(made, voltages=HEALTHY).doubts[0]


def test_a_transformers_low_side_does_not_win_by_its_amperes():
    made = recorder(
        amps("T1 I?", -2 * signals([Stage(0), Stage(0.1, "BG"), Stage(0.18)])[1]),
        volts("T1 U?", BUS_VOLTAGES / 20),
        amps("Oak I?", CURRENTS / 3),
        volts("Oak U?", VOLTAGES),
    )
    chosen(made, CURRENTS / 3, line=None)


@pytest.mark.parametrize("rename", [unnamed, lambda made: made])
@pytest.mark.parametrize("faulted", [1, 2])
def test_an_earth_fault_on_one_of_two_busbars_outweighs_a_load_on_the_other(faulted, rename):
    grid = replace(ISOLATED, phase_v=6e3)
    _, earth_a, earth_v = signals([Stage(0), Stage(0.1, "CG")], grid=grid)
    _, load_a, load_v = signals([Stage(0), Stage(0.2, load=4)], grid=grid)
    buses = {faulted: (earth_a, earth_v), 3 - faulted: (load_a, load_v)}
    groups = [
        amps(f"I Bus-{number} ?", buses[number][0])
        + volts(f"U BusBar-{number} ?", buses[number][1])
        for number in (1, 2)
    ]
    chosen(rename(recorder(*groups)), earth_a, earth_v, None)


def test_on_an_unearthed_bus_the_feeder_with_the_earth_current_is_taken():
    grid = replace(ISOLATED, phase_v=20e3)
    _, healthy_a, bus_v = signals([Stage(0), Stage(0.1, "CG", node=BUS_N)], grid=grid)
    faulted_a = signals([Stage(0)], grid=grid)[1] - [[0], [0], [3]] * healthy_a.sum(axis=0)
    growing_a = signals([Stage(0), Stage(0.2, load=3)], grid=grid)[1]
    feeders = {"Ash": growing_a, "Elm": healthy_a, "Oak": faulted_a}
    made = recorder(
        *(amps(f"{name} I?", rows) for name, rows in feeders.items()), volts("V?", bus_v)
    )
    chosen(made, faulted_a, bus_v, None)


def test_a_faulted_bus_with_no_currents_of_its_own_borrows_none():
    grid = replace(ISOLATED, phase_v=6e3)
    earth_v = signals([Stage(0), Stage(0.1, "CG")], grid=grid)[2]
    _, load_a, load_v = signals([Stage(0)], grid=grid)
    made = recorder(amps("Bus 1 I?", load_a), volts("Bus 1 U?", load_v), volts("Bus 2 U?", earth_v))
    assert not chosen(made, 0 * load_a, earth_v, None).waveforms[0].phase_currents


def test_a_fault_that_is_on_at_the_first_sample_still_tells_its_bay():
    _, currents, voltages = signals(FAULT, lead_s=0.12)
    made = recorder(amps("Elm I?", 3 * LOAD), amps("Oak I?", currents), volts("V?", voltages))
    chosen(made, currents, voltages)


def test_the_bay_with_the_lines_name_is_taken_though_another_is_faulted():
    made = recorder(amps("Elm I?", CURRENTS), amps("Oakham I?", LOAD), volts("V?", BUS_VOLTAGES))
    chosen(made, LOAD, BUS_VOLTAGES, replace(LINE, name="Oakham"))


def test_a_bay_named_after_the_far_station_is_the_lines():
    made = recorder(
        amps("LT Oak I?", CURRENTS), amps("LT Elmley I?", LOAD), volts("V?", BUS_VOLTAGES)
    )
    chosen(made, LOAD, BUS_VOLTAGES, replace(LINE, aliases={"S": ("Elmley",)}))


def test_a_healthy_feeder_does_not_get_the_voltages_of_a_line_that_opens():
    opening = [Stage(0), Stage(0.06, north="ABC", south="ABC")]
    _, line_a, line_v = signals(opening)
    growing_a = signals([Stage(0), Stage(0.06, load=1.6)])[1]
    made = recorder(amps("K1 I?", line_a), amps("K2 I?", growing_a), volts("V?", line_v))
    (waveforms,) = map_channels(made, None, "N").waveforms
    assert waveforms.voltages_v is None or np.array_equal(waveforms.currents_a, line_a)


BREAKERS = [
    ("CB1.i?", "CB2.i?"),
    ("I?W", "I?X"),
    ("I? В1", "I? В2"),
    ("5011开关 I?", "5012开关 I?"),
    ("边开关I?", "中开关I?"),
    ("Main I?", "Tie I?"),
    ("DJ 7024 I?", "DJ 7025 I?"),
    ("LINE_CT1_I?", "LINE_CT2_I?"),
    ("F1-I?", "M1-I?"),
    ("I?1", "I?2"),
]


@pytest.mark.parametrize(("first", "second"), BREAKERS)
def test_two_breakers_are_added_whatever_they_are_called(first, second):
    parts = amps(first, 0.65 * CURRENTS + 0.2 * RING), amps(second, 0.35 * CURRENTS - 0.2 * RING)
    chosen(recorder(*parts, volts("V?", VOLTAGES)))


@pytest.mark.parametrize(("share", "ring"), [(0.5, 0), (0.6, 5), (1.4, 0)])
def test_named_breakers_are_added_however_they_share_the_current(share, ring):
    first, second = share * CURRENTS + ring * RING, (1 - share) * CURRENTS - ring * RING
    mapped = chosen(recorder(amps("CB1 I?", first), amps("CB2 I?", second), volts("V?", VOLTAGES)))
    assert mapped.doubts == ()


def test_breakers_are_added_in_an_earth_fault_that_draws_less_than_the_load():
    grid = replace(ISOLATED, phase_v=20e3)
    _, currents, voltages = signals(tripped("CG"), grid=grid, bus_voltage=True)
    parts = amps("I?W", 0.7 * currents), amps("I?X", 0.3 * currents)
    chosen(recorder(*parts, volts("V?", voltages)), currents, voltages, None)


@pytest.mark.parametrize(
    ("first", "second", "factor"),
    [
        ("I?", "I? CB1", 1.0),  # the total, while the other breaker is open
        ("CT1 I?", "CT2 I?", 1.01),  # two cores
        ("214开关 I?", "214开关 I?", 0.99),
        ("I?", "I? f", 0.71),  # filtered, and scaled to RMS
        ("HV I?", "LV I?", 0.6),
    ],
)
def test_a_copy_of_the_current_is_not_added(first, second, factor):
    chosen(recorder(amps(first, CURRENTS), amps(second, factor * CURRENTS), volts("V?", VOLTAGES)))


def test_breakers_are_not_added_to_their_recorded_sum():
    parts = amps("CB1 I?", 0.7 * CURRENTS), amps("CB2 I?", 0.3 * CURRENTS)
    mapped = chosen(recorder(*parts, amps("Line I?", CURRENTS), volts("V?", VOLTAGES)))
    assert mapped.roles["IA"] == "Line IA"


@pytest.mark.parametrize(("first", "second"), [*BREAKERS[:1], *BREAKERS[2:]])
@pytest.mark.parametrize("other", ["goes on", "dies with the bus", "feeds the bus"])
def test_another_feeder_is_never_added(first, second, other):
    cleared = signals([Stage(0), Stage(0.1, "BG"), Stage(0.18)])[1]
    rows = {"goes on": 0.4 * cleared, "dies with the bus": RING, "feeds the bus": -0.7 * CURRENTS}
    chosen(recorder(amps(first, CURRENTS), amps(second, rows[other]), volts("V?", VOLTAGES)))


@pytest.mark.parametrize(
    ("first", "second"),
    [("Oak I?", "Elm I?"), ("Line 1 CB I?", "Line 2 CB I?"), ("Ⅰ回开关I?", "Ⅱ回开关I?")],
)
def test_two_circuits_that_trip_together_are_doubted_but_not_added(first, second):
    made = recorder(amps(first, CURRENTS), amps(second, 0.5 * CURRENTS), volts("V?", VOLTAGES))
    assert "not added" in chosen(made).doubts[0]


def both_ends(current, voltage, far_currents=FAR_CURRENTS, far_voltages=FAR_VOLTAGES):
    far = amps(current, far_currents) + (volts(voltage, far_voltages) if voltage else [])
    return recorder(far, PLAIN.analog)


@pytest.mark.parametrize(
    ("current", "voltage"),
    [
        ("I?R", "V?R"),
        ("I?_Rmt", "U?_Rmt"),
        ("对侧I?", "对侧U?"),
        ("REM1 I?", None),
        ("I? удал", None),
    ],
)
def test_the_far_ends_channels_are_used_as_that_end(current, voltage):
    (mapped,) = map_all_channels([("N", both_ends(current, voltage))], LINE)
    near, far = mapped.waveforms
    assert (near.terminal, far.terminal) == ("N", "S")
    assert np.array_equal(near.currents_a, CURRENTS)
    assert np.array_equal(far.currents_a, FAR_CURRENTS)
    assert np.array_equal(far.voltages_v, FAR_VOLTAGES) if voltage else far.voltages_v is None


def test_sets_named_after_the_terminals_are_those_ends():
    line = replace(LINE, aliases={"N": ("Ashby",), "S": ("Elmley",)})
    far = amps("Elmley I?", FAR_CURRENTS) + volts("Elmley V?", FAR_VOLTAGES)
    made = recorder(amps("Ashby I?", CURRENTS), volts("Ashby V?", VOLTAGES), far)
    (mapped,) = map_all_channels([("S", replace(made, station="S"))], line)
    assert [each.terminal for each in mapped.waveforms] == ["S", "N"]
    assert np.array_equal(mapped.waveforms[0].voltages_v, FAR_VOLTAGES)


def test_the_far_end_is_known_beside_plainly_named_sets():
    far = amps("Elmley I?", FAR_CURRENTS) + volts("Elmley V?", FAR_VOLTAGES)
    made = recorder(far, amps("I?", CURRENTS), volts("V?", VOLTAGES))
    (far_end,) = chosen(made, line=replace(LINE, aliases={"S": ("Elmley",)})).far_end
    assert np.array_equal(far_end.currents_a, FAR_CURRENTS)


def test_a_name_that_overrules_a_tripped_fault_is_doubted():
    line = replace(LINE, aliases={"S": ("Elmley",)})
    bus = volts("V?", BUS_VOLTAGES)
    named = recorder(amps("Bay 3 I?", CURRENTS), amps("Elmley I?", LOAD), bus)
    assert "a fault trips on channels 1-3" in chosen(named, LOAD, BUS_VOLTAGES, line).doubts[0]
    transformer = recorder(amps("I?", CURRENTS), amps("Elmley Trafo I?", LOAD), bus)
    chosen(transformer, CURRENTS, BUS_VOLTAGES, line)


@pytest.mark.parametrize("far_voltages_first", [False, True])
def test_two_unnamed_ends_are_not_mixed(far_voltages_first):
    voltages = [volts("?", VOLTAGES), volts("?", FAR_VOLTAGES)][:: -1 if far_voltages_first else 1]
    mapped = chosen(unnamed(recorder(amps("?", CURRENTS), amps("?", FAR_CURRENTS), *voltages)))
    assert "two ends of one line" in mapped.doubts[0]


def test_remote_currents_that_the_line_file_names_bring_the_remote_voltages():
    line = replace(LINE, channels={"N": ChannelChoice(currents=("IAR", "IBR", "ICR"))})
    chosen(both_ends("I?R", "V?R"), FAR_CURRENTS, FAR_VOLTAGES, line)


def test_a_record_of_the_far_end_wins_over_its_copy():
    maps = map_all_channels([("N", both_ends("I?R", "V?R")), ("S", record(FAULT, "S"))], LINE)
    assert [[each.source for each in found.waveforms] for found in maps] == [["N.cfg"], ["S.cfg"]]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda rows: rows / 400,  # secondary values
        lambda rows: np.roll(rows, 12, axis=1),  # the channel's delay
        lambda rows: np.pad(rows, ((0, 0), (4 * CYCLE, 0)), "wrap")[:, : rows.shape[1]],
        lambda rows: rows * (TIME_S < 0.06),  # the link fails
        lambda rows: np.abs(rows).mean(axis=1, keepdims=True) + 0 * rows,  # magnitudes
    ],
)
def test_a_far_end_that_fails_the_physics_is_not_used(spoil):
    made = both_ends("I?R", "V?R", spoil(FAR_CURRENTS), spoil(FAR_VOLTAGES))
    assert chosen(made).far_end == ()


def test_the_line_files_reactor_is_no_bay():
    made = recorder(amps("X I?", 2 * CURRENTS), amps("Y I?", CURRENTS), volts("V?", VOLTAGES))
    line = replace(LINE, channels={"N": ChannelChoice(reactor_currents=(1, 2, 3))})
    assert np.array_equal(chosen(made, line=line).waveforms[0].reactor_a, 2 * CURRENTS)
