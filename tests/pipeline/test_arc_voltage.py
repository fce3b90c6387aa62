"""The arc voltage and its error, on a feeder whose arc is an exact square wave."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lsim

from faultcause.pipeline import analyse
from faultcause.pipeline.features import model_input
from faultcause.pipeline.location import least_arc_v, measure_arc
from support.feeder import INCEPTION_CYCLES, PEAK_V, feeder_record, through_a_relay

OMEGA = 2 * np.pi * 50
LEAST_V = least_arc_v(66)


def trip_of(record):
    return analyse([record]).trips[0].trip


def arc_of(record):
    return measure_arc(trip_of(record))


def changed(record, change, units="V"):
    analog = tuple(
        replace(channel, values=change(channel.values)) if channel.unit in units else channel
        for channel in record.analog
    )
    return replace(record, analog=analog)


def since_inception_s(record):
    return record.time_s - INCEPTION_CYCLES / 50


def through_a_cvt(record, q=0.2):
    """A circuit tuned to 50 Hz, which answers the voltage's fall with a slow transient."""
    tuned = ([OMEGA / q, 0], [1, OMEGA / q, OMEGA**2])
    return changed(record, lambda volts: lsim(tuned, volts, record.time_s)[1])


def with_ringing(record):
    """A 200 km line rings at 370 Hz, here with a tenth of the voltage."""
    time_s = since_inception_s(record).clip(0)
    ringing_v = 0.1 * PEAK_V * np.sin(2 * np.pi * 370 * time_s) * np.exp(-time_s / 0.04)
    return changed(record, lambda volts: volts + ringing_v)


def with_a_bounce(record):
    """The contact parts for a millisecond, a cycle and a half into the fault."""
    parted = np.abs(since_inception_s(record) - 0.03) < 5e-4
    return changed(record, lambda volts: volts + 0.2 * PEAK_V * parted)


def with_a_fifth_harmonic(record):
    return changed(record, lambda volts: volts + 0.01 * PEAK_V * np.cos(5 * OMEGA * record.time_s))


@pytest.mark.parametrize("rate_hz", [1000, 1600, 12_800])
@pytest.mark.parametrize("after_peak_deg", [0, 50, -70])
def test_the_height_of_the_square_wave_is_measured(rate_hz, after_peak_deg):
    arc = arc_of(feeder_record(arc_v=1500, rate_hz=rate_hz, after_peak_deg=after_peak_deg))
    assert arc.value_v == pytest.approx(1500, rel=0.15)


@pytest.mark.parametrize(
    "disturbed", [through_a_cvt, with_ringing, with_a_bounce, with_a_fifth_harmonic]
)
def test_metal_is_told_from_a_short_arc_under_a_far_larger_disturbance(disturbed):
    metal, arc = (arc_of(disturbed(feeder_record(arc_v=volts))) for volts in (0, 1.2 * LEAST_V))
    assert abs(metal.value_v) + 2 * metal.noise_v < LEAST_V
    assert arc.value_v + 2 * arc.noise_v > LEAST_V


def close_in_fault(arc_v):
    """Phase A integrated in time: a source of j8 ohm, j2 ohm of line, and a CT that saturates."""
    record = feeder_record(after_peak_deg=-60)
    fine_s = np.arange(0, 0.1, 1 / 6400 / 20)
    source_v = PEAK_V * np.cos(OMEGA * fine_s - np.radians(60))
    amps, flux, knee, rows = 0.0, 0.0, 2.2 * PEAK_V / 10 / OMEGA, []
    for emf_v in source_v:
        drop_v = 0.8 * amps + arc_v * np.tanh(amps / 50)
        slope = (emf_v - drop_v) * OMEGA / 10
        secondary_a = amps - np.sign(flux) * max(abs(flux) - knee, 0) / 1e-3
        rows.append((emf_v - 0.4 * amps - 8 / OMEGA * slope, secondary_a))
        amps, flux = amps + slope * fine_s[1], flux + secondary_a * fine_s[1]
    volts, amps = np.array(rows[::20]).T
    first = round(INCEPTION_CYCLES * 128)
    during = {"VA": volts, "IA": amps}
    analog = tuple(
        replace(c, values=np.r_[c.values[:first], during.get(c.name, c.values[first:][:640])])
        for c in record.analog
    )
    return replace(record, analog=analog, time_s=record.time_s[: first + 640])


@pytest.mark.parametrize("arc_v", [0, 800])
def test_a_saturated_ct_neither_hides_an_arc_nor_makes_one(arc_v):
    trip = trip_of(close_in_fault(arc_v))
    assert trip.fault.first.saturated
    arc = measure_arc(trip)
    assert arc.value_v == pytest.approx(arc_v, rel=0.2, abs=30)
    assert arc.noise_v < max(arc_v, LEAST_V) / 3


def test_where_the_vt_may_be_a_cvt_a_saturated_end_shows_an_arc_but_rules_none_out():
    metal, arc = (arc_of(changed(close_in_fault(v), lambda volts: 2 * volts)) for v in (0, 800))
    assert metal is None
    assert arc.value_v == pytest.approx(1600, rel=0.2)


def test_the_error_is_the_scatter_of_the_estimate():
    record, rng = feeder_record(arc_v=1500), np.random.default_rng(0)
    noisy = (changed(record, lambda v: v + rng.normal(0, 1500, len(v))) for _ in range(25))
    arcs = [arc_of(each) for each in noisy]
    values_v = [arc.value_v for arc in arcs]
    assert np.mean(values_v) == pytest.approx(1500, rel=0.15)
    assert 0.7 < np.mean([arc.noise_v for arc in arcs]) / np.std(values_v) < 2


@pytest.mark.parametrize("changes", [{"filtered": True}, {}])
def test_a_record_that_could_not_show_an_arc_gives_none(changes):
    record = feeder_record(rate_hz=6400 if changes else 400)
    assert arc_of(replace(record, **changes)) is None


@pytest.mark.parametrize("per_cycle", [16, 20, 32, 64])
@pytest.mark.parametrize("after_peak_deg", [0, 50, -70])
@pytest.mark.parametrize("cycles", [1, 0.5])
def test_filtered_samples_are_not_metal_though_the_file_does_not_say_so(
    per_cycle, after_peak_deg, cycles
):
    record = feeder_record(arc_v=1500, rate_hz=50 * per_cycle, after_peak_deg=after_peak_deg)
    assert arc_of(through_a_relay(record, cycles)) is None


def test_voltages_that_alone_lack_harmonics_are_not_metal():
    trip = trip_of(through_a_relay(feeder_record(arc_v=1500, rate_hz=1600), units="V"))
    assert not trip.fault.first.waveforms.filtered
    assert measure_arc(trip) is None


@pytest.mark.parametrize(("kv", "is_doubted"), [(69, False), (95, True), (110, True)])
def test_the_arc_and_the_features_presume_a_cvt_from_the_same_voltage(kv, is_doubted):
    analysis = analyse([changed(feeder_record(arc_v=0), lambda volts: volts * kv / 66)])
    trip = analysis.trips[0].trip
    saturated = {name: replace(e, saturated=True) for name, e in trip.fault.measurements.items()}
    arc = measure_arc(replace(trip, fault=replace(trip.fault, measurements=saturated)))
    assert (arc is None) == is_doubted
    assert model_input(analysis).features["resolution.cvt"] == is_doubted


def test_a_reading_that_no_arc_could_give_is_no_measurement():
    assert arc_of(feeder_record(arc_v=0.25 * PEAK_V)) is None


def test_a_reclose_onto_a_dropped_conductor_does_not_hide_the_flashover():
    flashover, metal = (trip_of(feeder_record(arc_v=volts)) for volts in (600, 0))
    arc = measure_arc(replace(flashover, refaults=(metal.fault,)))
    assert arc.value_v == pytest.approx(600, rel=0.15)


def test_a_failed_reclose_sharpens_the_measurement():
    rng = np.random.default_rng(1)
    first, second = (
        trip_of(changed(feeder_record(), lambda v: v + rng.normal(0, 500, len(v)))) for _ in "12"
    )
    both = measure_arc(replace(first, refaults=(second.fault,)))
    assert both.noise_v < 0.9 * measure_arc(first).noise_v
