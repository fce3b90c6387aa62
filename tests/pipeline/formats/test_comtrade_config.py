"""Configurations as devices write them."""

import subprocess
import sys

import pytest

from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.core.time import iso_time
from faultcause.pipeline.formats import read_record
from support.records import ONE_CHANNEL, cfg_text, read, save, values


@pytest.mark.parametrize(
    ("head", "station", "device", "revision"),
    [
        ("WEST,REF", "WEST", "REF", 1991),
        ("WEST,2013", "WEST", "2013", 1991),
        ("WEST,REF,", "WEST", "REF", 1991),
        ("WEST", "WEST", "", 1991),
        ("A,,2013", "A", "", 2013),
        ("1A,2", "1A", "2", 1991),
        ("", "", "", 1991),
        (",,1997", "", "", 1999),
        (" WEST , REF , 2001 ", "WEST", "REF", 1999),
        ("WEST,REF,2011", "WEST", "REF", 2013),
        ("WEST,bay 2,REF,1999", "WEST bay 2", "REF", 1999),
        ("W\x1b[2JEST,REF,1999", "W [2JEST", "REF", 1999),
    ],
)
def test_first_line(tmp_path, head, station, device, revision):
    record = read(tmp_path, head=head)
    assert (record.station, record.device) == (station, device)
    assert record.file_format == f"COMTRADE {revision} ASCII"


@pytest.mark.parametrize(
    ("line", "name", "unit", "first"),
    [
        ("1,IA,A,,A,2,1,0,-32767,32767", "IA", "A", 21),
        ("1,IA,A,,A,2", "IA", "A", 20),
        ("1,IA,A,,A,2,,,,,,,", "IA", "A", 20),
        ("1,IA,A,,,A,2,0,0,-32767,32767,1,1,P", "IA", "A", 20),
        ("1,IA,A,A,2,0,0,-32767,32767,1,1,P", "IA", "A", 20),
        ("1,Line 1, phase A,A,bay,kA,2,0,0,-9,9,1,1,P", "Line 1 phase A", "A", 20e3),
        ("1,I1,7,1,A,.2E+01,+0000.0,0.,-9, 9,00630,001.0,P", "I1", "A", 20),
        ("1,IA,A,,A,2.0D-1,0,0,-9,9", "IA", "A", 2),
        ("1,IA,A,,A,2,1,0,-9,9,1200,5,s", "IA", "A", 21 * 240),
        ("1,IA,A,,A,2,0,0,-9,9,1200,5,P", "IA", "A", 20),
        ("1,IA,A,,A,2,0,0,-9,9,0,0,S", "IA", "A", 20),
        ("1,IA,A,, mA ,2,0,0,-9,9", "IA", "A", 0.02),
        ("1,IA,A,,Amps,2,0,0,-9,9", "IA", "A", 20),
        ("1,VA,A,,KV,2,0,0,-9,9", "VA", "V", 20e3),
        ("1,VA,A,,MV,2,0,0,-9,9", "VA", "V", 20e6),
        ("1,VA,A,,µV,2,0,0,-9,9", "VA", "V", 20e-6),
        ("1,Ua,A,,кВ,2,0,0,-9,9", "Ua", "V", 20e3),
        ("1,Ua,A,,В/кВ,2,0,0,-9,9,220,100,S", "Ua", "V", 44e3),
        ("1,Ua,A,,V,2,0,0,-9,9,220,100,S", "Ua", "V", 44e3),
        ("1,Ua,A,,V,2,0,0,-9,9,400,100,S", "Ua", "V", 80),
        ("1,S,,,kVA,2,0,0,-9,9", "S", "kVA", 20),
        ("1,dV,,,V/s,2,0,0,-9,9", "dV", "V/s", 20),
    ],
)
def test_analog_lines_give_primary_values(tmp_path, line, name, unit, first):
    (channel,) = read(tmp_path, analog=[line]).analog
    assert (channel.name, channel.unit) == (name, unit)
    assert channel.values[0] == pytest.approx(first)


@pytest.mark.parametrize(
    "line",
    [
        "1,IA,A,,A,x,0,0,-9,9,1,1,P",
        "1,IA,A,,A,0,25,0,0,-32767,32767,1,1,P",
        "1,IA,A,,A,0,25,0,0,-32767,32767",
        "1,IA,A,,A,1,0,0,-9,9,12x0,5,S",
    ],
)
def test_a_scale_that_cannot_be_read_is_refused(tmp_path, line):
    with pytest.raises(InputError, match="analog channel 1"):
        read(tmp_path, analog=[line])


def test_secondary_values_with_no_ratio_warn(tmp_path):
    (warning,) = read(tmp_path, analog=["1,IA,A,,A,1,0,0,-9,9,1,1,S"]).warnings
    assert "current_scale" in warning


@pytest.mark.parametrize(
    ("head", "start", "expected", "warns"),
    [
        ("W,R", "07/03/20,08:15:30.25", "2020-07-03T08:15:30.250000", False),
        ("W,R", "07/03/98,08:15:30", "1998-07-03T08:15:30.000000", False),
        ("W,R", "21/07/2020,08:15:30", "2020-07-21T08:15:30.000000", True),
        ("W,R", "07.03.2020,08:15:30", "2020-03-07T08:15:30.000000", False),
        ("W,R,1999", "07/03/2020, 8:15:30.000123", "2020-03-07T08:15:30.000123", False),
        ("W,R,1999", "07/21/2020,08:15:30", "2020-07-21T08:15:30.000000", True),
        ("W,R,1999", "2020-07-03,08:15:30,5", "2020-07-03T08:15:30.500000", False),
        ("W,R,1999", "3-Jul-20 8:15:30 PM", "2020-07-03T20:15:30.000000", False),
        ("W,R,1999", "31/12/2016,23:59:60.5", "2017-01-01T00:00:00.500000", False),
        ("W,R,1999", "21/07/2020,08:15:30250000.000", None, True),
        ("W,R,1999", "00/00/0000,00:00:00.000000", None, True),
        ("W,R,1999", "31/02/2020,08:15:30", None, True),
        ("W,R,1999", "", None, True),
    ],
)
def test_dates(tmp_path, head, start, expected, warns):
    record = read(tmp_path, head=head, start=start)
    assert (record.start_ns and iso_time(record.start_ns)) == expected
    assert bool(record.warnings) == warns
    assert values(record) == [10, 20, 30]


@pytest.mark.parametrize(
    ("code", "offset_s"),
    [("-5h30,x", -19800), ("+3,+3", 10800), ("0,-3", 0), ("10h,x", 36000), ("NA,NA", None)],
)
def test_time_codes(tmp_path, code, offset_s):
    assert read(tmp_path, head="W,R,2013", tail=["1", code, "0,0"]).utc_offset_s == offset_s


def test_nanoseconds_and_skew_are_kept(tmp_path):
    record = read(
        tmp_path,
        head="W,R,2013",
        analog=["1,IA,A,,A,1,0,12.5,-9,9,1,1,P"],
        start="01/01/1970,00:00:01.000000123",
        trigger="01/01/1970,00:00:01.001000123",
    )
    assert (record.start_ns, record.trigger_s) == (1_000_000_123, 0.001)
    assert record.analog[0].skew_s == pytest.approx(12.5e-6)


def test_a_trigger_left_at_1970_is_unknown(tmp_path):
    assert read(tmp_path, trigger="01/01/1970,00:00:00.000000").trigger_s is None


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\r\n", "\r"),
        lambda text: text.replace("\r\n", "\n\n"),
        lambda text: text.replace("\r\n", ",,,\r\n"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace("2,1A,1D", " 2A, 1a, 1d"),
        lambda text: text.replace("ASCII\r\n1", "ascii"),
        lambda text: text.rstrip() + "\x1a" * 40,
        lambda text: text + "\x00\x00",
    ],
)
def test_untidy_text_reads_the_same(tmp_path, change):
    cfg = cfg_text(analog=["1,IA,A,,A,0.5,0,0,-9,9,1,1,P"], status=["1,TRIP,,,0"])
    record = read(tmp_path, "1,0,10,0\n2,1000,20,1\n3,2000,30,1\n", change(cfg))
    assert values(record) == [5, 10, 15]
    assert (record.status[0].name, record.frequency_hz, record.warnings) == ("TRIP", 50, ())
    assert iso_time(record.start_ns) == "2020-07-21T08:15:30.250000"


@pytest.mark.parametrize("line", ["1,52,0", "1,52,,,0", "1,52,,,", "1,52,,,,"])
def test_status_lines(tmp_path, line):
    record = read(tmp_path, "1,0,10,0\n2,1000,20,1\n3,2000,30,1\n", status=[line])
    assert [(s.name, s.values.tolist()) for s in record.status] == [("52", [False, True, True])]


def test_the_listed_channels_outrank_their_count(tmp_path):
    record = read(tmp_path, counts="9,7A,2D", analog=[ONE_CHANNEL])
    assert values(record) == [10, 20, 30]
    assert "declares 7 analog" in record.warnings[0]


def test_a_blank_frequency_is_zero(tmp_path):
    record = read(tmp_path, sampling=["", "1", "1000,3"])
    assert (record.frequency_hz, record.duration_s) == (0, 0.002)


@pytest.mark.parametrize(
    ("cfg", "cause"),
    [
        (b"\r\n", "empty"),
        (b"[section]\nkey = value\n", "not a COMTRADE configuration"),
        (cfg_text()[:50], "cut short"),
        (cfg_text(counts="1,999999999A,0D"), "over the limit"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, cfg, cause):
    with pytest.raises(InputError, match=rf"a\.cfg: .*{cause}"):
        read(tmp_path, cfg=cfg)


def test_reading_imports_no_pandas_and_leaves_comtrade_whole(tmp_path):
    path = save(tmp_path)
    script = (
        "import sys; from faultcause.pipeline.formats import read_record\n"
        "read_record(sys.argv[1]); assert 'pandas' not in sys.modules\n"
        "import comtrade; assert len(comtrade.load(sys.argv[1]).to_dataframe()) == 3"
    )
    subprocess.run([sys.executable, "-c", script, path], cwd=tmp_path, check=True)
    assert values(read_record(path)) == [10, 20, 30]


def test_with_no_year_the_channels_tell_the_revision_and_so_the_date(tmp_path):
    record = read(
        tmp_path, head="RTDS,,0", analog=["1,IA,,,A,1,0,0,0,99"], start="07/03/20,8:15:30"
    )
    assert iso_time(record.start_ns).startswith("2020-07-03")


@pytest.mark.parametrize(("side", "applied"), [("P", False), ("S", True)])
def test_the_declared_ratio_is_kept(tmp_path, side, applied):
    (channel,) = read(tmp_path, analog=[f"1,IA,A,,A,1,0,0,-9,9,1200,5,{side}"]).analog
    assert (channel.ratio, channel.ratio_applied) == (240, applied)
