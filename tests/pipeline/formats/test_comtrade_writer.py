"""What is written reads back, here and in the comtrade package."""

from dataclasses import replace

import comtrade
import numpy as np
import pytest

from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.core.record import AnalogChannel, Record, StatusChannel
from faultcause.pipeline.core.time import to_datetime
from faultcause.pipeline.formats import read_header, read_record, write_comtrade

FORMS = [
    *((year, kind, ".cfg") for year in (1991, 1999) for kind in ("ASCII", "BINARY")),
    *(
        (2013, kind, suffix)
        for kind in ("ASCII", "BINARY", "BINARY32", "FLOAT32")
        for suffix in (".CFG", ".cff")
    ),
]
RESOLUTION = {"ASCII": 1e-5, "BINARY": 4e-5, "BINARY32": 1e-9, "FLOAT32": 1e-7}  # of the peak
SEEDS = range(12)


def random_record(seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(12, 300))
    steps_s = [
        np.full(count - 1, 1 / random.choice([960, 4800, 15360])),
        np.where(np.arange(count - 1) < count // 2, 1 / 3200, 1 / 50),
        random.integers(200, 900, count - 1) * 1e-6,
    ][seed % 3]
    analog = []
    for number in range(random.integers(1, 9)):
        samples = random.normal(0, 10.0 ** random.integers(-3, 7), count)
        samples[1:][random.random(count - 1) < 0.03] = np.nan
        unit = random.choice(["A", "V", "Hz"])
        analog.append(AnalogChannel(f"Línea {number}", unit, samples, "A", "bay", number * 1e-6))
    status = [StatusChannel(f"S{n}", random.random(count) < 0.5) for n in range(seed * 5 % 35)]
    return Record(
        source="made",
        time_s=np.concatenate([[0], np.cumsum(steps_s)]),
        analog=tuple(analog),
        status=tuple(status),
        station="Подстанция",
        device="R1",
        start_ns=int(random.integers(10**15, 2 * 10**15)) * 1000,
        trigger_s=0.002,
        utc_offset_s=-12600,
        frequency_hz=60,
    )


def assert_same_signals(record, time_s, analog, status, data_type):
    np.testing.assert_allclose(time_s, record.time_s, rtol=0, atol=1e-9)
    for written, found in zip(record.analog, analog, strict=True):
        tolerance = RESOLUTION[data_type] * np.nanmax(np.abs(written.values))
        np.testing.assert_allclose(found, written.values, rtol=0, atol=tolerance)
    for written, found in zip(record.status, status, strict=True):
        np.testing.assert_array_equal(found, written.values)


@pytest.mark.parametrize(("revision", "data_type", "suffix"), FORMS)
def test_write_then_read(tmp_path, revision, data_type, suffix):
    for record in map(random_record, SEEDS):
        path = write_comtrade(
            record, tmp_path / f"a{suffix}", data_type=data_type, revision=revision
        )
        found = read_record(path)
        analog, status = ([c.values for c in group] for group in (found.analog, found.status))
        assert_same_signals(record, found.time_s, analog, status, data_type)
        for key in ("station", "device", "start_ns", "trigger_s", "frequency_hz", "warnings"):
            assert getattr(found, key) == getattr(record, key)
        assert found.utc_offset_s == (-12600 if revision == 2013 else None)
        for ours, theirs in zip(record.analog, found.analog, strict=True):
            assert (theirs.name, theirs.unit, theirs.phase) == (ours.name, ours.unit, ours.phase)
            assert theirs.skew_s == pytest.approx(ours.skew_s)
        header = read_header(path)
        assert (header.station, header.start_ns) == (record.station, record.start_ns)
        assert header.duration_s == pytest.approx(record.duration_s)


@pytest.mark.parametrize(("revision", "data_type", "suffix"), FORMS)
def test_the_comtrade_package_reads_it(tmp_path, revision, data_type, suffix):
    for record in map(random_record, SEEDS):
        path = write_comtrade(
            record, tmp_path / f"a{suffix}", data_type=data_type, revision=revision
        )
        found = comtrade.load(str(path), use_double_precision=True, ignore_warnings=True)
        assert_same_signals(record, found.time, found.analog, found.status, data_type)
        assert found.station_name == record.station
        assert found.start_timestamp.strftime("%m %d %X") == (
            to_datetime(record.start_ns).strftime("%m %d %X")
        )


def test_megahertz_records_keep_their_nanoseconds(tmp_path):
    record = random_record(0)
    record = replace(record, time_s=np.arange(len(record.time_s)) / 4.992e6, start_ns=10**18 + 7)
    found = read_record(write_comtrade(record, tmp_path / "a"))
    assert (found.start_ns, found.warnings) == (record.start_ns, ())
    np.testing.assert_allclose(found.time_s, record.time_s, rtol=1e-11)


def test_awkward_names_and_an_unknown_start(tmp_path):
    record = replace(random_record(0), station="North, bay\n2", start_ns=None, utc_offset_s=None)
    found = read_record(write_comtrade(record, tmp_path / "2024.01.02"))
    assert (found.station, found.start_ns, found.utc_offset_s) == ("North; bay 2", None, None)
    assert found.source.endswith("2024.01.02.cfg")


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("a.cfg", {"revision": 1999, "data_type": "FLOAT32"}, "needs revision 2013"),
        ("a.cff", {"revision": 1991}, "needs revision 2013"),
        ("a.cfg", {"encoding": "cp1252"}, "cannot be written as cp1252"),
        ("absent/a.cfg", {}, "cannot be written"),
    ],
)
def test_refusals_write_nothing(tmp_path, name, options, cause):
    with pytest.raises(InputError, match=cause):
        write_comtrade(random_record(0), tmp_path / name, **options)
    assert not any(tmp_path.iterdir())
