"""What one fault was, and when, on records of known circuits; and what is no fault."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from faultcause.pipeline.core.waveforms import Waveforms
from faultcause.pipeline.incidents.builder import build_incident
from support.incidents import first_measurement, incident
from support.stages import (
    BUS_N,
    ISOLATED,
    RADIAL,
    WEAK_END,
    Grid,
    Stage,
    changed,
    record,
    tripped,
)  # fmt: skip

TYPES = ["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC"]


@pytest.mark.parametrize("fault", TYPES)
@pytest.mark.parametrize("ohm", [0.5, 40])
@pytest.mark.parametrize("voltages", [True, False])
def test_type_and_times(fault, ohm, voltages):
    start_s = 0.1 + TYPES.index(fault) * 0.0019
    measured = first_measurement(record(tripped(fault, start_s, ohm=ohm), voltages=voltages))
    assert (measured.fault_type, measured.evolved_type) == (fault, None)
    assert measured.inception_s == pytest.approx(start_s, abs=0.0012)
    assert start_s - 0.012 < measured.prefault_until_s <= start_s
    assert start_s + 0.074 < measured.steady_until_s < start_s + 0.091
    assert start_s + 0.079 < measured.clearing_s < start_s + 0.093
    assert measured.direction == ("forward" if voltages else None)
    assert not (measured.gradual or measured.saturated or measured.switch_on_to_fault)


@pytest.mark.parametrize("rate_hz", [200, 400, 600, 1000, 15360, 200_000])
@pytest.mark.parametrize("fault", ["BG", "CA", "ABG"])
def test_any_sample_rate(rate_hz, fault):
    measured = first_measurement(record(tripped(fault, 0.104), rate_hz=rate_hz))
    assert measured.fault_type == fault
    assert measured.inception_s == pytest.approx(0.104, abs=max(2 / rate_hz, 0.0005))


@pytest.mark.parametrize("fault", ["AG", "BC", "CAG", "ABC"])
def test_a_fault_of_two_cycles(fault):
    measured = first_measurement(record(tripped(fault, cycles=2)))
    assert measured.fault_type == fault
    assert 0.134 < measured.steady_until_s < 0.151


@pytest.mark.parametrize("frequency_hz", [47.5, 49.8, 51.5])
def test_off_nominal_frequency(frequency_hz):
    measured = first_measurement(
        record(tripped("CG", 0.2, ohm=150), grid=Grid(frequency_hz=frequency_hz))
    )
    assert measured.fault_type == "CG"
    assert measured.inception_s == pytest.approx(0.2, abs=0.001)
    assert measured.frequency_hz == pytest.approx(frequency_hz, abs=0.01)


@pytest.mark.parametrize(
    ("fault", "named"), [("BG", "CG"), ("AB", "CA"), ("CAG", "ABG"), ("BC", "BC")]
)
def test_reverse_rotation_names_the_stations_phases(fault, named):
    made = record(tripped(fault))
    swapped = [replace(c, name=c.name.translate(str.maketrans("BC", "CB"))) for c in made.analog]
    measured = first_measurement(replace(made, analog=tuple(swapped)))
    assert (measured.fault_type, measured.direction) == (named, "forward")


@pytest.mark.parametrize("end", ["N", "S"])
@pytest.mark.parametrize("ohm", [100, 300, 1000])
def test_a_high_resistance_at_either_end_of_a_heavy_load(end, ohm):
    measured = first_measurement(
        record(tripped("BG", cycles=10, ohm=ohm), end, Grid(angle_deg=-25))
    )
    assert measured.fault_type == "BG"
    assert measured.inception_s == pytest.approx(0.1, abs=0.002)


@pytest.mark.parametrize("voltages", [True, False])
def test_a_slow_onset(voltages):
    growing = [Stage(0.2 + 0.01 * k, "CG", 20_000 * 0.88**k) for k in range(42)]
    stages = [Stage(0), *growing, Stage(0.7, north="ABC", south="ABC")]
    measured = first_measurement(record(stages, duration_s=0.9, voltages=voltages))
    assert (measured.fault_type, measured.gradual) == ("CG", True)
    assert measured.prefault_until_s <= measured.inception_s < 0.45


@pytest.mark.parametrize(
    ("fault", "voltages"), [*product(["AG", "BC", "ABG"], [True, False]), ("ABC", True)]
)
def test_a_fault_present_at_the_first_sample(fault, voltages):
    stages = [Stage(0, fault), Stage(0.09, north="ABC", south="ABC")]
    measured = first_measurement(record(stages, voltages=voltages, bus_voltage=True))
    assert (measured.fault_type, measured.inception_s, measured.prefault_until_s) == (
        fault,
        0,
        None,
    )


@pytest.mark.parametrize("start_s", [0.008, 0.017, 0.026, 0.035])
def test_little_load_before_the_fault(start_s):
    measured = first_measurement(record(tripped("BG", start_s)))
    assert measured.fault_type == "BG"
    assert measured.inception_s == pytest.approx(start_s, abs=0.002)
    assert measured.prefault_until_s is None or 0.0199 <= measured.prefault_until_s <= start_s


def test_a_record_that_ends_in_the_fault():
    measured = first_measurement(record(tripped("CA"), duration_s=0.15))
    assert (measured.fault_type, measured.clearing_s) == ("CA", None)
    assert measured.steady_until_s == measured.waveforms.duration_s


@pytest.mark.parametrize(
    ("first", "second", "ohm"), [("AG", "ABG", 2), ("BC", "ABC", 2), ("CG", "ABC", 100)]
)
def test_an_evolving_fault_is_typed_as_it_began(first, second, ohm):
    stages = [
        Stage(0),
        Stage(0.1, first, ohm),
        Stage(0.15, second),
        Stage(0.22, north="ABC", south="ABC"),
    ]
    measured = first_measurement(record(stages))
    assert (measured.fault_type, measured.evolved_type) == (first, second)
    assert measured.inception_s == pytest.approx(0.1, abs=0.001)
    assert 0.145 < measured.steady_until_s < 0.152


def test_a_fault_that_spreads_at_once_is_typed_as_it_settled():
    stages = [Stage(0), Stage(0.1, "AG"), Stage(0.112, "ABG"), Stage(0.2, north="ABC", south="ABC")]
    measured = first_measurement(record(stages))
    assert measured.fault_type == "ABG"
    assert measured.inception_s == pytest.approx(0.1, abs=0.001)
    assert 0.008 < measured.settling_s < 0.02


def test_a_flash_is_left_for_the_fault_that_it_heralds():
    stages = [Stage(0), Stage(0.1, "AG"), Stage(0.11), *tripped("AG", 0.25)[1:]]
    found = incident(record(stages, duration_s=0.5))
    (trip,) = found.trips
    assert trip.fault.measurements["N"].inception_s == pytest.approx(0.25, abs=0.001)
    assert "cleared itself" in found.warnings[-1]


@pytest.mark.parametrize("fault", ["AG", "BC", "BCG"])
def test_a_weak_end_alone_knows_the_type(fault):
    measured = first_measurement(record(tripped(fault), "S", WEAK_END))
    assert measured.fault_type == fault


@pytest.mark.parametrize("fault", ["AG", "BG", "CG", "AB", "BCG"])
@pytest.mark.parametrize("earthing", [1e7, 900, 600j])
@pytest.mark.parametrize("ohm", [5, 300])
def test_isolated_and_impedance_earthing(fault, earthing, ohm):
    grid = replace(ISOLATED, north=(1 + 14j, earthing))
    assert (
        first_measurement(record(tripped(fault, cycles=8, ohm=ohm), grid=grid)).fault_type == fault
    )


def test_an_earth_fault_that_stands_on_an_isolated_system():
    assert first_measurement(record([Stage(0, "CG")], grid=ISOLATED)).fault_type == "CG"


def test_the_fault_goes_on_here_after_the_other_end_has_taken_the_load_away():
    stages = [
        Stage(0),
        Stage(0.1, "AG", 400),
        Stage(0.2, "AG", 400, south="ABC"),
        Stage(0.3, north="ABC", south="ABC"),
    ]
    measured = first_measurement(record(stages, grid=Grid(angle_deg=25)))
    assert measured.steady_until_s == pytest.approx(0.2, abs=0.004)
    assert measured.clearing_s == pytest.approx(0.305, abs=0.007)


@pytest.mark.parametrize("fault", ["AG", "BG", "CG"])
def test_closing_a_loaded_line_onto_a_high_resistance(fault):
    stages = [Stage(0, north="ABC"), Stage(0.1, fault, 500), Stage(0.3, north="ABC")]
    assert first_measurement(record(stages, grid=RADIAL)).fault_type == fault


def test_a_fault_behind_the_relay():
    (trip,) = incident(record([Stage(0), Stage(0.1, "AB", 10, node=BUS_N), Stage(0.2)])).trips
    measured = trip.fault.measurements["N"]
    assert (measured.fault_type, measured.direction, trip.opened) == ("AB", "reverse", None)
    assert measured.clearing_s == pytest.approx(0.2, abs=0.004)


def saturating(current, knee=28_000.0):
    """A CT that gives nothing while its flux is past the knee."""
    flux, output = 0.0, np.zeros_like(current)
    for index, value in enumerate(current):
        if abs(flux + value) < knee * 4 or abs(flux + value) < abs(flux):
            flux, output[index] = flux + value, value
    return output


@pytest.mark.parametrize("fault", ["AG", "AB", "ABC"])
def test_a_saturating_ct_is_noticed_and_adds_no_earth(fault):
    measured = first_measurement(changed(record(tripped(fault, 0.105, 5, ohm=0.3)), IA=saturating))
    assert (measured.fault_type, measured.saturated, measured.direction) == (fault, True, "forward")


def test_a_load_step_just_before_a_fault_is_not_its_inception():
    stages = [
        Stage(0),
        Stage(0.1, load=1.6),
        Stage(0.2, "BC", load=1.6),
        Stage(0.28, north="ABC", south="ABC"),
    ]
    measured = first_measurement(record(stages, grid=RADIAL))
    assert measured.inception_s == pytest.approx(0.2, abs=0.001)
    assert measured.prefault_until_s > 0.18


def test_a_fault_on_a_line_with_no_load():
    measured = first_measurement(record(tripped("AG"), grid=Grid(angle_deg=0), bus_voltage=True))
    assert (measured.fault_type, measured.switch_on_to_fault) == ("AG", False)


NO_FAULTS = {
    "steady load": [Stage(0)],
    "load doubles": [Stage(0), Stage(0.1, load=2)],
    "load grows fourfold": [Stage(0, load=0.3), Stage(0.1, load=1.2)],
    "load comes and goes": [Stage(0), Stage(0.1, load=1.8), Stage(0.25)],
    "motor starts": [
        Stage(0, load=0.2),
        *(Stage(0.1 + 0.02 * k, load=1.2 - 0.1 * k) for k in range(11)),
    ],
    "load falls": [Stage(0), Stage(0.1, load=0.2)],
    "opened": [Stage(0), Stage(0.1, north="ABC")],
    "opened from afar": [Stage(0), Stage(0.1, south="ABC")],
    "poles scatter": [Stage(0), Stage(0.1, north="A"), Stage(0.112, north="ABC")],
    "one pole opened": [Stage(0), Stage(0.1, north="B", south="B")],
    "closed": [Stage(0, north="ABC"), Stage(0.1, north="C"), Stage(0.108)],
    "picks up load": [Stage(0, south="ABC"), Stage(0.1)],
    "dead": [Stage(0, north="ABC", south="ABC")],
}


@pytest.mark.parametrize("name", NO_FAULTS)
@pytest.mark.parametrize("grid", [Grid(), RADIAL], ids=["meshed", "radial"])
@pytest.mark.parametrize("options", [{}, {"bus_voltage": True}, {"voltages": False}], ids=str)
def test_load_and_switching_are_no_fault(name, grid, options):
    assert incident(record(NO_FAULTS[name], grid=grid, **options), line=None).trips == ()


@pytest.mark.parametrize("stages", [[Stage(0)], [Stage(0, north="ABC"), Stage(0.1)]])
@pytest.mark.parametrize("voltages", [True, False])
def test_inrush_is_no_fault(stages, voltages):
    made = record(stages, grid=RADIAL, duration_s=0.8, voltages=voltages)
    since_s = np.maximum(made.time_s - 0.1, 0)

    def with_inrush(lag_rad, residual):
        flux = residual * np.exp(-since_s / 0.5) - np.cos(100 * np.pi * since_s - lag_rad)
        return lambda values: (
            values + 3000 * (since_s > 0) * np.sign(flux) * np.maximum(np.abs(flux) - 1.15, 0)
        )

    made = changed(
        made, IA=with_inrush(0, 1.3), IB=with_inrush(2.09, -0.7), IC=with_inrush(4.19, -0.6)
    )
    assert incident(made, line=None).trips == ()


@pytest.mark.parametrize("from_s", [0.0, 0.1])
def test_a_blown_vt_fuse_is_no_fault(from_s):
    made = record([Stage(0)])
    assert incident(changed(made, VB=lambda values: values * (made.time_s < from_s))).trips == ()


def test_a_contact_that_bounces_is_measured_after_it_comes_to_rest():
    rate_hz, inception_s = 4000, 0.1
    time_s = np.arange(round(0.3 * rate_hz)) / rate_hz
    balanced = np.sin(2 * np.pi * (50 * time_s - np.arange(3)[:, None] / 3))
    since_s = time_s - inception_s
    touching = (since_s > 0) & ~((since_s > 0.03) & (since_s < 0.04)) & (since_s < 0.14)
    currents_a, voltages_v = 200 * balanced, 1e5 * balanced
    currents_a[0] += 5000 * balanced[0] * touching
    voltages_v[0] *= np.where(touching, 0.4, 1.0)
    waveforms = Waveforms("a.cfg", "A", rate_hz, 50, currents_a, voltages_v)
    (measured,) = build_incident([waveforms], None).trips[0].fault.measurements.values()
    assert measured.inception_s == pytest.approx(inception_s, abs=0.002)
    assert measured.settling_s >= 0.035
    assert measured.steady_until_s > inception_s + 0.12
