"""Bursts, saturated CTs and missing currents; what is no fault, and what it is called."""

import re
from dataclasses import replace

import numpy as np
import pytest

from faultcause.pipeline import AnalogChannel, analyse
from faultcause.pipeline.detection.rules import RULES, STANDING_RESIDUAL
from support.incidents import first_measurement, incident
from support.reference import ROOT
from support.stages import (
    BUS_N,
    LINE,
    PHASE_V,
    RADIAL,
    Grid,
    Stage,
    changed,
    record,
    tripped,
)

OMEGA = 100 * np.pi
OPEN = {"north": "ABC", "south": "ABC"}


def added(original, **by_name):
    """A record with functions of time added to some channels."""
    time_s = original.time_s
    waves = {name: lambda values, f=f: values + f(time_s) for name, f in by_name.items()}
    return changed(original, **waves)


def pulse(start_s, width_s, peak):
    return lambda t: (
        peak * np.sin(np.pi * (t - start_s) / width_s) * ((t > start_s) & (t < start_s + width_s))
    )


def burst(original, phase, start_s, width_s, peak_a):
    """A pulse of current, and the drop that it makes in a source of 14 ohm."""
    current = pulse(start_s, width_s, peak_a)
    drop = lambda t: -14 / OMEGA * np.gradient(current(t), t)  # noqa: E731
    return added(original, **{f"I{phase}": current, f"V{phase}": drop})


@pytest.mark.parametrize("phase", "ABC")
@pytest.mark.parametrize("width_s", [0.003, 0.005, 0.01])
@pytest.mark.parametrize("rate_hz", [1000, 6400])
def test_a_burst_is_a_fault_on_its_own_phase(phase, width_s, rate_hz):
    healthy = record([Stage(0)], rate_hz=rate_hz)
    measured = first_measurement(burst(healthy, phase, 0.103, width_s, 2000))
    assert (measured.fault_type, measured.rule) == (f"{phase}G", "burst")
    assert measured.inception_s == pytest.approx(0.103, abs=0.002)


def test_bursts_in_successive_cycles_are_not_inrush():
    twice = burst(burst(record([Stage(0)]), "B", 0.1, 0.004, 1500), "B", 0.118, 0.004, 2500)
    assert first_measurement(twice).fault_type == "BG"


@pytest.mark.parametrize("row", range(3))
@pytest.mark.parametrize("ring_hz", [0, 42])
def test_an_arc_that_leaves_the_neutral_swinging_is_an_earth_fault(row, ring_hz):
    """At a voltage peak it discharges its phase. The neutral then decays, or rings with a coil."""
    start_s = 0.1 + row / 150

    def neutral(t):
        after_s = np.maximum(t - start_s, 0)
        swing = np.cos(2 * np.pi * ring_hz * after_s) * np.exp(-after_s / 0.03) * (t > start_s)
        return -(2**0.5) * PHASE_V * swing

    struck = added(record([Stage(0)], grid=RADIAL), VA=neutral, VB=neutral, VC=neutral)
    uncalibrated = changed(struck, VB=lambda values: 0.7 * values)
    assert first_measurement(uncalibrated).fault_type == "ABC"[row] + "G"


@pytest.mark.parametrize("ahead_s", [0.035, 0.05, 0.15])
def test_a_flash_on_another_phase_does_not_name_the_main_fault(ahead_s):
    main = record(tripped("BC", 0.25), duration_s=0.5)
    measured = first_measurement(burst(main, "A", 0.25 - ahead_s, 0.008, 1500))
    assert measured.fault_type == "BC"
    assert measured.inception_s == pytest.approx(0.25, abs=0.002)


def saturated(values, limit):
    """A CT whose core holds `limit` ampere-samples, and gives no current while it is full."""
    flux, passed = 0.0, np.zeros_like(values)
    for index, value in enumerate(values):
        passed[index] = np.clip(flux + value, -limit, limit) - flux
        flux += passed[index]
    return passed


@pytest.mark.parametrize("fault", ["BG", "BC", "BCG", "ABG", "ABC"])
@pytest.mark.parametrize("limit", [4e4, 7e4])
@pytest.mark.parametrize("voltages", [True, False])
def test_the_type_survives_a_saturated_ct(fault, limit, voltages):
    weak_source = Grid(north=(2 + 25j, 3 + 30j))
    sound = record(tripped(fault, 0.1, ohm=0.5), grid=weak_source, voltages=voltages)
    damaged = changed(sound, IB=lambda values: saturated(values, limit))
    assert not np.allclose(damaged.analog[1].values, sound.analog[1].values, atol=1000)
    assert first_measurement(damaged).fault_type == fault


def without_currents(original, *, residual):
    kept = original.analog[3:]
    if residual:
        kept += (AnalogChannel("IN", "A", sum(each.values for each in original.analog[:3])),)
    return replace(original, analog=kept)


@pytest.mark.parametrize("fault", ["AG", "CG", "BC", "CAG", "ABC"])
@pytest.mark.parametrize("residual", [True, False])
@pytest.mark.parametrize("bus_voltage", [True, False])
def test_voltages_give_type_and_times_with_doubt(fault, residual, bus_voltage):
    whole = record(tripped(fault, 0.104), bus_voltage=bus_voltage)
    found = analyse([without_currents(whole, residual=residual)], LINE)
    assert found.fault_type == fault
    assert found.inception_s == pytest.approx(0.104, abs=0.002)
    assert found.trips[0].trip.fault.first.clearing_s == pytest.approx(0.188, abs=0.012)
    assert found.placement.location is None
    assert any("no phase current" in doubt for doubt in found.incident.doubts)


def test_voltages_alone_show_no_fault_in_a_blown_fuse_or_an_opening():
    healthy = without_currents(record([Stage(0)]), residual=False)
    blown = changed(healthy, VB=lambda values: values * (healthy.time_s < 0.1))
    opened = without_currents(record([Stage(0), Stage(0.1, **OPEN)]), residual=False)
    assert analyse([blown]).fault_type == analyse([opened]).fault_type == "none"


def test_a_forward_fault_behind_a_capacitive_source_is_forward():
    """The source is R, L and a series capacitor with XC > XL, solved exactly in time."""
    r_ohm, l_h, c_f = 4.0, 20 / OMEGA, 1 / (OMEGA * 35)
    healthy = record([Stage(0)], rate_hz=6400)
    after_s = np.maximum(healthy.time_s - 0.1, 0)
    current_a = 3000 * np.sin(OMEGA * after_s)
    slope = 3000 * OMEGA * np.cos(OMEGA * after_s) * (after_s > 0)
    charge = 3000 / OMEGA * (1 - np.cos(OMEGA * after_s))
    drop_v = r_ohm * current_a + l_h * slope + charge / c_f
    faulted = added(healthy, IA=lambda _: current_a, VA=lambda _: -drop_v)
    assert first_measurement(faulted).direction == "forward"


def test_a_fault_on_the_bus_behind_is_still_reverse():
    stages = [Stage(0), Stage(0.1, "AG", node=BUS_N), Stage(0.2)]
    assert first_measurement(record(stages)).direction == "reverse"


def motor(start_s, peak_a, lag_rad, until_s=np.inf):
    """A balanced lagging current that falls away over 0.1 s as the motor reaches its speed."""

    def phase(shift):
        return lambda t: (
            (peak_a * np.cos(OMEGA * t - lag_rad - shift) * (t > start_s))
            * np.clip((until_s - t) / 0.1, 0, 1)
        )

    return [phase(row * 2 * np.pi / 3) for row in range(3)]


@pytest.mark.parametrize("dip", [0.17, 0.25, 0.35])
@pytest.mark.parametrize("until_s", [0.8, np.inf])
@pytest.mark.parametrize("loaded", [True, False])
def test_a_motor_start_is_no_fault(dip, until_s, loaded):
    stages = [Stage(0)] if loaded else [Stage(0, **OPEN)]
    before = record(stages, grid=RADIAL, duration_s=1.0, bus_voltage=True)
    currents = motor(0.1, 2500, 1.3, until_s)
    drops = motor(0.1, -dip * PHASE_V * 2**0.5, 0.0, until_s)
    names = ("IA", "IB", "IC", "VA", "VB", "VC")
    found = incident(added(before, **dict(zip(names, [*currents, *drops], strict=True))))
    assert (found.trips, found.disturbance) == ((), "motor start")


def test_a_three_phase_fault_with_a_motor_s_dip_is_a_fault_when_it_trips():
    assert first_measurement(record(tripped("ABC", ohm=12, cycles=20), duration_s=0.7)).certain


@pytest.mark.parametrize("decay_s", [0.1, 0.4])
def test_inrush_that_decays_into_the_noise_is_not_a_trip(decay_s):
    def inrush(peak_a):
        return lambda t: (
            (peak_a * np.maximum(-np.cos(OMEGA * (t - 0.1)) - 0.2, 0) * np.exp((0.1 - t) / decay_s))
            * (t > 0.1)
        )

    stages = [Stage(0, **OPEN), Stage(0.1, south="ABC")]
    closed = added(
        record(stages, duration_s=1.5), IA=inrush(1500), IB=inrush(-900), IC=inrush(-600)
    )
    found = incident(closed)
    assert (found.trips, found.disturbance) == ((), "inrush")


def test_inrush_behind_a_relay_s_filter_is_no_fault():
    def filtered(peak_a):
        return lambda t: peak_a * np.sin(OMEGA * t) * np.exp((0.1 - t) / 0.12) * (t > 0.1)

    found = incident(
        added(record([Stage(0)], duration_s=0.8), IA=filtered(1500), IB=filtered(-500))
    )
    assert (found.trips, found.disturbance) == ((), "inrush")


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("voltages", [True, False])
def test_the_last_bit_of_a_converter_is_no_fault_and_no_closing(seed, voltages):
    rng = np.random.default_rng(seed)
    idle = record(
        [Stage(0, **OPEN)], rate_hz=1000, duration_s=0.1, bus_voltage=True, voltages=voltages
    )
    flicker = lambda values: 4.0 * np.round(rng.normal(0, 0.3, len(values)))  # noqa: E731
    found = incident(changed(idle, IA=flicker, IB=flicker, IC=flicker))
    assert (found.trips, found.energisations, found.disturbance) == ((), (), "noise")


@pytest.mark.parametrize(
    ("stages", "named"),
    [
        ([Stage(0)], None),
        ([Stage(0), Stage(0.1, **OPEN)], "switching"),
        ([Stage(0), Stage(0.1, load=2.0)], "switching"),
        ([Stage(0, **OPEN), Stage(0.1, south="ABC")], "energisation"),
        ([Stage(0, **OPEN), Stage(0.1, north="ABC")], "energisation"),
        ([Stage(0, **OPEN), Stage(0.1, south="ABC"), Stage(0.3)], "energisation"),
    ],
)
def test_what_is_no_fault_is_named(stages, named):
    found = incident(record(stages, duration_s=0.5))
    assert (found.trips, found.disturbance) == ((), named)


def test_a_voltage_induced_on_a_dead_line_is_no_earth_fault():
    induced = lambda t: 0.03 * PHASE_V * np.cos(OMEGA * t)  # noqa: E731
    found = incident(added(record([Stage(0, **OPEN)]), VA=induced, VB=induced, VC=induced))
    assert (found.trips, found.disturbance) == ((), "dead line")


@pytest.mark.parametrize("aerial_hz", [47, 49.5])
def test_a_line_that_rings_down_from_the_first_sample_is_dead(aerial_hz):
    """Its aerial and earth modes ring with the shunt reactors at two frequencies."""

    def ringing(row):
        return lambda t: (
            2**0.5
            * PHASE_V
            * np.exp(-t / 1.5)
            * (np.cos(2 * np.pi * (aerial_hz * t - row / 3)) + 0.4 * np.cos(2 * np.pi * 41 * t))
        )

    dead = record([Stage(0, **OPEN)], duration_s=1.2)
    found = incident(added(dead, VA=ringing(0), VB=ringing(1), VC=ringing(2)))
    assert (found.trips, found.disturbance) == ((), "dead line")


def test_charging_current_does_not_make_a_low_voltage_a_fault():
    stages = [Stage(0, **OPEN), Stage(0.1, south="ABC")]
    assert incident(record(stages, grid=Grid(phase_v=0.82 * PHASE_V))).trips == ()


@pytest.mark.parametrize("induced_a", [0, 30, 80])
def test_a_reclose_that_the_far_end_follows_has_held(induced_a):
    """A parallel circuit induces a residual current as soon as both ends are closed."""
    stages = [*tripped("AG"), Stage(1.0, south="ABC"), Stage(1.2)]
    induced = lambda t: induced_a * np.cos(OMEGA * t) * (t > 1.2)  # noqa: E731
    (trip,) = incident(
        added(record(stages, duration_s=2), IA=induced, IB=induced, IC=induced)
    ).trips
    assert (trip.outcome, trip.attempts) == ("successful", 1)


def test_a_line_that_keeps_its_load_through_a_later_fault_has_not_locked_out():
    stages = [*tripped("AG"), Stage(0.6), Stage(0.9, "BG", node=BUS_N), Stage(0.98)]
    assert incident(record(stages, duration_s=1.6)).trips[0].outcome == "successful"


@pytest.mark.parametrize("closed_s", [0.05, 0.07])
def test_a_pole_that_closes_and_soon_trips_all_three_is_a_failed_reclose(closed_s):
    stages = [*tripped("AG", poles="A"), Stage(0.8), Stage(0.8 + closed_s, **OPEN)]
    (trip,) = incident(record(stages, duration_s=1.2)).trips
    assert (trip.outcome, trip.attempts) == ("lockout", 1)


def test_faults_behind_an_idle_line_are_no_reclose():
    idle = {"south": "ABC"}
    fault = {"fault": "AG", "node": BUS_N, "ohm": 3000, **idle}
    stages = [Stage(0, **idle), Stage(0.1, **fault), Stage(0.2, **idle), Stage(0.6, **fault)]
    unearthed = Grid(north=(1 + 14j, 1e7))
    found = incident(record([*stages, Stage(0.7, **idle)], grid=unearthed, duration_s=1))
    assert [(trip.attempts, trip.outcome) for trip in found.trips] == [(0, "none")] * 2


def test_a_short_fault_that_cancels_the_load_is_found_by_its_trip():
    healthy = record([Stage(0), Stage(0.15, **OPEN)])
    faulted = changed(healthy, IB=lambda values: values * np.where(healthy.time_s > 0.11, 0.35, 1))
    assert first_measurement(faulted).fault_type == "BG"


def test_a_plain_fault_is_told_without_doubt():
    assert incident(record(tripped("AG")), record(tripped("AG"), "S")).doubts == ()


def test_a_record_that_begins_in_the_fault_is_doubted():
    (doubt,) = incident(record(tripped("AG"), lead_s=0.11)).doubts
    assert "began before the record" in doubt


def test_ends_that_disagree_are_doubted_first():
    found = analyse([record(tripped("AG")), record([Stage(0)], "S")], LINE)
    assert "ends disagree" in found.doubts[0]
    assert found.warnings[0] == found.doubts[0]


def test_the_manual_lists_the_rules_in_their_order():
    page = (ROOT / "docs" / "detection.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| `([a-z -]+)` \| ([a-z ]+) \|", page, flags=re.MULTILINE)
    assert listed == [(rule.name, rule.finding) for rule in (*RULES, STANDING_RESIDUAL)]
