"""A relay's filter is found in a record that does not declare it, and then known to every step."""

from dataclasses import replace

import pytest
from scipy.signal import butter, lfilter

from faultcause.models.evidence import observations
from faultcause.pipeline import analyse, read_record
from faultcause.pipeline.features import model_input
from support.feeder import feeder_record, through_a_relay
from support.reference import REFERENCE, needs_reference


def is_filtered(record):
    analysis = analyse([record])
    (waveforms,) = analysis.incident.waveforms
    assert analysis.trips[0].trip.fault.first.waveforms is waveforms
    return waveforms.filtered


def said(record):
    return " ".join(observations(model_input(analyse([record])).features).values())


@pytest.mark.parametrize("after_peak_deg", [0, -70])
@pytest.mark.parametrize(("per_cycle", "voltages"), [(12, True), (20, False), (64, True)])
def test_filtered_samples_are_told_from_raw_ones(per_cycle, after_peak_deg, voltages):
    raw = feeder_record(rate_hz=50 * per_cycle, after_peak_deg=after_peak_deg, voltages=voltages)
    assert not is_filtered(raw)
    assert is_filtered(through_a_relay(raw, 1))
    assert is_filtered(through_a_relay(raw, 0.5))


def test_a_narrow_recorder_is_no_filter():
    raw = feeder_record()
    low_pass = butter(4, 100, fs=6400)
    analog = tuple(replace(each, values=lfilter(*low_pass, each.values)) for each in raw.analog)
    assert not is_filtered(replace(raw, analog=analog))


@needs_reference
@pytest.mark.parametrize("case", ["series-01-0", "series-03-0", "series-05-90"])
def test_the_smooth_start_behind_a_series_capacitor_is_no_filter(case):
    assert not is_filtered(read_record(REFERENCE / "cases/field" / case / "b.CFG"))


def test_a_filter_that_is_found_counts_as_one_that_is_declared():
    record = through_a_relay(feeder_record(arc_v=1500, rate_hz=1600))
    found, declared = analyse([record]), analyse([replace(record, filtered=True)])
    assert model_input(found).features == model_input(declared).features
    (warning,) = set(found.warnings) - set(declared.warnings)
    assert warning.startswith("feeder: ") and "taken as filtered" in warning


@pytest.mark.parametrize("per_cycle", [8, 32])
def test_the_rise_of_a_filter_is_not_called_a_growing_current(per_cycle):
    record = through_a_relay(feeder_record(rate_hz=50 * per_cycle, fault_cycles=6))
    assert model_input(analyse([record])).features["burning.growth"] > 0.25
    assert "grows" not in said(record)


def test_growth_is_not_stated_at_a_rate_where_a_filter_can_be_missed():
    features = {"burning.third_harmonic": 0.0, "burning.growth": 0.5}
    assert not observations(features)
    assert "grows by 50%" in observations(features | {"burning.fifth_harmonic": 0.0})["burning"]


@pytest.mark.parametrize("ct_saturates", [False, True])
def test_a_current_grows_unless_its_ct_was_saturated_at_first(ct_saturates):
    record = feeder_record(after_peak_deg=69)  # with no DC offset
    cycles = (record.time_s * 50 - 6).clip(0)
    amps = record.analog[0].values
    if ct_saturates:  # each half wave is cut short, and less so as the flux settles
        amps = amps * (2 * cycles % 1 < 0.55 + 0.15 * cycles)
    else:
        amps = amps * (1 + 0.15 * cycles)
    record = replace(record, analog=(replace(record.analog[0], values=amps), *record.analog[1:]))
    assert model_input(analyse([record])).features["burning.growth"] > 0.25
    assert ("grows" in said(record)) != ct_saturates
