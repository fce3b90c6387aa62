"""Flawed records give the right answer or an honest one, never a confident wrong one."""

from dataclasses import replace

import numpy as np
import pytest

from faultcause.pipeline.analysis import analyse
from faultcause.pipeline.channels.repair import without_glitches
from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.core.record import AnalogChannel, Record
from support.stages import LINE, Grid, Stage, changed, record, tripped

MIDDLE_KM = 40
USUAL = Grid()
STRONG = Grid(north=(0.3 + 4j, 0.4 + 5j), south=(0.4 + 5j, 0.5 + 6j), angle_deg=-2.0)


def ends(fault, grid=USUAL, ohm=5.0, **options):
    return [record(tripped(fault, ohm=ohm), end, grid, **options) for end in "NS"]


def without(made, name):
    return replace(made, analog=tuple(each for each in made.analog if each.name != name))


def renamed(made, phases):
    """The conductors A, B and C under the given names."""
    names = {
        f"{kind}{old}": f"{kind}{new}"
        for kind in "IV"
        for old, new in zip("ABC", phases, strict=True)
    }
    return replace(made, analog=tuple(replace(c, name=names[c.name]) for c in made.analog))


def holds_truth(analysis):
    at = analysis.placement.location
    return at.low_km <= MIDDLE_KM <= at.high_km


def warns(analysis, words):
    return any(words in warning for warning in analysis.warnings)


@pytest.mark.parametrize("fault", ["AG", "BG", "BCG"])
@pytest.mark.parametrize("name", ["IA", "VB"])
def test_a_made_up_phase_does_not_locate_an_earth_fault(fault, name):
    north, south = ends(fault)
    analysis = analyse([without(north, name), south], LINE)
    assert analysis.fault_type == fault
    assert holds_truth(analysis)
    assert warns(analysis, "N is left out of the location")


@pytest.mark.parametrize("fault", ["AG", "BG", "CG"])
def test_voltages_name_the_phase_where_a_current_is_made_up(fault):
    analysis = analyse([without(ends(fault)[0], "IC" if fault == "AG" else "IA")], LINE)
    assert (analysis.fault_type, analysis.placement.location) == (fault, None)


def test_two_cts_are_enough_for_a_fault_clear_of_earth():
    north, south = ends("BC")
    at = analyse([without(north, "IB"), south], LINE).placement.location
    assert (at.method, at.distance_km) == ("long-line", pytest.approx(MIDDLE_KM, abs=0.3))


@pytest.mark.parametrize(("name", "left"), [("VB", 0.0), ("VB", 0.002), ("IB", 0.0)])
def test_a_dead_channel_leaves_the_location_to_the_other_end(name, left):
    north, south = ends("BCG")
    analysis = analyse([changed(north, **{name: lambda values: left * values}), south], LINE)
    assert holds_truth(analysis)
    assert warns(analysis, "N is left out of the location")


@pytest.mark.parametrize("fault", ["AG", "BG", "BC", "CAG"])
@pytest.mark.parametrize("phases", ["BCA", "CAB", "ACB", "BAC", "CBA"])
def test_ends_that_name_the_phases_differently(fault, phases):
    north, south = ends(fault)
    expected = analyse([north, south], LINE)
    analysis = analyse([renamed(south, phases), north], LINE)
    assert analysis.fault_type == fault
    assert analysis.placement.location.distance_km == pytest.approx(MIDDLE_KM, abs=0.3)
    assert analysis.placement.resistance.value_ohm == pytest.approx(
        expected.placement.resistance.value_ohm, abs=0.05
    )
    assert warns(analysis, f"The phases {', '.join(phases)} at S")
    assert not warns(expected, "The phases")


@pytest.mark.parametrize("factor", [0.5, 1.5])
def test_a_wrong_ct_ratio_widens_the_interval(factor):
    north, south = ends("AG")
    wrong = changed(south, **dict.fromkeys(("IA", "IB", "IC"), lambda values: factor * values))
    exact = replace(LINE, impedance_uncertainty_percent=1.0)
    analysis = analyse([north, wrong], exact)
    assert holds_truth(analysis)
    assert warns(analysis, "CT ratio")
    assert analyse([north, south], exact).warnings == ()


@pytest.mark.parametrize(("fault", "ohm"), [("AG", 40.0), ("CG", 60.0), ("BC", 20.0)])
def test_a_fault_at_the_first_sample_that_hardly_lowers_the_voltage(fault, ohm):
    analysis = analyse(ends(fault, STRONG, ohm, lead_s=0.115), LINE)
    assert analysis.fault_type == fault
    assert holds_truth(analysis)


def test_a_wrong_ct_on_a_sound_line_is_no_fault_at_the_first_sample():
    assert analyse([changed(record([Stage(0)]), IA=lambda a: 2 * a)], LINE).fault_type == "none"


@pytest.mark.parametrize("ohm", [2.0, 6.0])
def test_a_three_phase_fault_at_the_first_sample_is_not_taken_for_rms_scaling(ohm):
    grid = Grid(north=(0.6 + 8j, 1 + 9j))
    analysis = analyse(ends("ABC", grid, ohm, lead_s=0.115)[:1], LINE)
    assert not warns(analysis, "RMS")
    assert analysis.fault_type == "ABC"
    assert holds_truth(analysis)


def test_an_opening_just_after_the_first_sample_is_pointed_out():
    stages = [Stage(0), Stage(0.06, north="ABC", south="ABC")]
    analysis = analyse([record(stages)], LINE)
    assert analysis.fault_type == "none"
    assert warns(analysis, "began too late")


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_no_secondary_arc(seed):
    stages = [*tripped("BG")[:2], Stage(0.18, "BG", north="B", south="B")]
    made = record(stages, duration_s=0.6, rate_hz=1600)
    noise_v = np.random.default_rng(seed).normal(0, 900, len(made.time_s))
    (located,) = analyse([changed(made, VB=lambda values: values + noise_v)], LINE).trips
    assert located.trip.secondary_arc.present is False


def test_one_record_given_for_both_ends_is_refused():
    north, _ = ends("AG")
    with pytest.raises(InputError, match="given for both N and S"):
        analyse([("N", north), ("S", north)], LINE)


def test_an_interval_outside_the_record_is_named_as_the_cause():
    assert warns(analyse(ends("AG"), LINE, steady_s=(2.0, 3.0)), "interval that was asked for")


def test_a_test_energisation_asks_for_a_line_file():
    stages = [Stage(0, north="ABC", south="ABC"), Stage(0.1, south="ABC")]
    assert warns(analyse([record(stages)]), "no cut can be sought")


@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_a_current_beyond_the_recorders_range_is_rebuilt_and_counts_as_saturated(share):
    north, south = ends("AG")
    most_a = share * np.abs(north.analog[0].values).max()
    clipped = changed(north, IA=lambda values: np.clip(values, -most_a, most_a))
    analysis = analyse([clipped, south], LINE)
    assert warns(analysis, "saturated at N")
    assert warns(analysis, "the crests of IA are clipped")
    assert analysis.placement.location.distance_km == pytest.approx(MIDDLE_KM, abs=0.4)


def test_flat_crests_that_a_filter_has_blurred_still_count_as_saturated():
    north, south = ends("AG")
    most_a = 0.6 * np.abs(north.analog[0].values).max()
    ripple_a = np.random.default_rng(0).normal(0, 0.3, len(north.time_s))
    clipped = changed(north, IA=lambda values: np.clip(values, -most_a, most_a) + ripple_a)
    analysis = analyse([clipped, south], LINE)
    assert warns(analysis, "saturated at N")
    assert not warns(analysis, "rebuilt")


def glitched(made, name, place, value):
    def spoil(channel):
        values = channel.values.copy()
        values[place] = value
        return replace(channel, values=values) if channel.name == name else channel

    return replace(made, analog=tuple(map(spoil, made.analog)))


@pytest.mark.parametrize("place", [0, 1, 40, -60, -2, -1])
@pytest.mark.parametrize(("name", "value"), [("IA", 2e4), ("IC", -1e25), ("VB", 9e9)])
def test_one_wild_sample_is_no_fault_and_no_reclose(name, value, place):
    north, south = ends("AG")
    sound = analyse([north, south], LINE)
    analysis = analyse([glitched(north, name, place, value), south], LINE)
    assert [(each.trip.fault.fault_type, each.trip.outcome) for each in analysis.trips] == [
        ("AG", "none")
    ]
    assert analysis.placement.location.distance_km == pytest.approx(
        sound.placement.location.distance_km, abs=0.05
    )
    assert warns(analysis, f"a lone wild sample in {name}")
    assert not warns(sound, "wild")


def test_an_impulse_that_rings_is_real_and_is_kept():
    north, _ = ends("AG")
    for place, value in ((-61, 2e3), (-60, 2e4), (-59, -3e3)):
        north = glitched(north, "IA", place, value)
    assert not warns(analyse([north], LINE), "wild")


def test_the_last_bit_of_a_dead_channel_is_no_glitch():
    flicker = np.zeros(400)
    flicker[::50] = 0.7
    made = Record("dead.cfg", np.arange(400) / 4000, (AnalogChannel("IA", "A", flicker),))
    assert without_glitches(made, [0], 4000, 50) == (made, [])
