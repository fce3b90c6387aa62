"""Public records from real devices, and one event saved in several dialects."""

import numpy as np
import pytest

from faultcause.pipeline.core.time import iso_time
from faultcause.pipeline.formats import find_records, read_header, read_record
from support.reference import REFERENCE, cases, needs_reference, truth


@cases("file")
def test_files_hold_what_is_known_of_them(case):
    expected = truth(case)
    record = read_record(case / expected["inspect"])
    found = {
        "station": record.station,
        "start": record.start_ns and iso_time(record.start_ns),
        "samples": len(record.time_s),
        "analog_channels": len(record.analog),
        "missing_values": sum(np.isnan(channel.values).sum() for channel in record.analog),
        "warns": bool(record.warnings),
    }
    known = found.keys() & expected.keys()
    assert known
    assert {key: found[key] for key in known} == {key: expected[key] for key in known}


@cases("dialect")
def test_every_dialect_holds_the_same_signals(case):
    if "source" in truth(case):
        pytest.skip("an event of its own, and not the same one saved again")
    original = read_record(REFERENCE / "cases/simulated/line-00/north.cfg")
    record = read_record(next(find_records(case)))
    count = len(record.time_s)
    np.testing.assert_allclose(record.time_s, original.time_s[:count], atol=1e-6)
    assert record.start_ns == original.start_ns
    for channel in record.analog:
        alike = [other.values[:count] for other in original.analog if other.unit == channel.unit]
        error = min(np.nanmax(np.abs(channel.values - other)) for other in alike)
        assert error < 1e-3 * np.nanmax(np.abs(channel.values))


@cases("type", "field")
def test_headers_agree_with_whole_records(case):
    for path in find_records(case):
        record, header = read_record(path), read_header(path)
        assert (header.station, header.start_ns) == (record.station, record.start_ns)
        assert header.duration_s == pytest.approx(record.duration_s, rel=0.01)


@needs_reference
def test_a_relays_compressed_event_agrees_with_its_comtrade():
    event = read_record(REFERENCE / "cases/field/field-2019-03-28-cev/a.CEV")
    raw = read_record(REFERENCE / "cases/field/field-2019-03-28-sel/a.CFG")
    assert event.relay == raw.relay
    assert (event.relay.fault_type, event.relay.distance_km) == ("CAG", 68.2)
    assert abs(event.start_ns - raw.start_ns) < 2e6

    def healthy_rms_v(record, name):
        channel = next(channel for channel in record.analog if channel.name == name)
        return channel.values[record.time_s < 0.1].std()

    assert healthy_rms_v(event, "VA") == pytest.approx(healthy_rms_v(raw, "VAY"), rel=0.01)


@needs_reference
def test_a_time_domain_relays_header_gives_its_station_result_and_line():
    record = read_record(REFERENCE / "cases/field/series-01-0/a.CFG")
    relay = record.relay
    assert (record.station, relay.fault_type, relay.distance_km) == ("TUCURUI", "CG", 220.049)
    assert (relay.length_km, relay.nominal_kv, relay.series_compensated) == (265, 517.5, True)


@needs_reference
def test_a_filtered_event_converted_to_comtrade_is_known_as_filtered():
    assert read_record(REFERENCE / "cases/field/type-061-tshort/record.cfg").filtered
    assert not read_record(REFERENCE / "cases/field/type-021-oscilografia/record.CFG").filtered
