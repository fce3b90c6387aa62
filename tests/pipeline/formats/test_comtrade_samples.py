"""Data files: missing values, damage, and the time of each sample."""

import struct
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.formats import settings as format_settings
from faultcause.pipeline.formats.comtrade.integers import parse_integers
from support.records import binary_rows, read, values


def channel(lowest=-32767, highest=32767):
    return [f"1,IA,A,,A,1,0,0,{lowest},{highest}"]


def stamped(stamps, numbers=None):
    numbers = numbers or range(1, len(stamps) + 1)
    return "".join(f"{n},{stamp},{n}\n" for n, stamp in zip(numbers, stamps, strict=True))


@pytest.mark.parametrize(
    ("head", "highest", "cell", "expected"),
    [
        ("W,R,1999", 32767, "99999", None),
        ("W,R,1999", 99999, " 99999", None),
        ("W,R,1999", 999900, "99999", 99999),
        ("W,R,2013", 32767, "", None),
        ("W,R,2013", 32767, "NaN", None),
        ("W,R,2013", 32767, "-1.5e1", -15),
        ("W,R", 999900, "999999", None),
        ("W,R", 999900, "99999", 99999),
    ],
)
def test_ascii_missing_codes(tmp_path, head, highest, cell, expected):
    dat = f"1,0,10\n2,1000,{cell}\n3,2000,30\n"
    assert values(read(tmp_path, dat, head=head, analog=channel(0, highest))) == [10, expected, 30]


@pytest.mark.parametrize(
    ("head", "data_type", "code", "limits", "stored", "expected"),
    [
        ("W,R", "BINARY", "h", (-32767, 32767), [1, -1, 3], [1, -1, 3]),
        ("W,R", "BINARY", "h", (0, 4095), [1, -1, 3], [1, None, 3]),
        ("W,R,1999", "BINARY", "h", (-32767, 32767), [-1, -32768, 3], [-1, None, 3]),
        ("W,R,1999", "BINARY", "h", (-32768, 32767), [1, -32768, 3], [1, None, 3]),
        ("W,R,1999", "BINARY", "h", (-32768, 32767), [-30000, -32768, -31000], None),
        ("W,R", "BINARY", "H", (0, 65535), [1, 65535, 60000], None),
        ("W,R,1999", "BINARY", "H", (0, 65535), [1, 32768, 60000], None),
        ("W,R,2013", "BINARY32", "i", (-9, 9), [-32768, -(2**31), 3], [-32768, None, 3]),
        ("W,R,2013", "FLOAT32", "f", (-9, 9), [np.nan, -3.4028234e38, 0.5], [None, None, 0.5]),
    ],
)
def test_binary_missing_codes(tmp_path, head, data_type, code, limits, stored, expected):
    dat = binary_rows(code, *zip(stored))
    record = read(tmp_path, dat, head=head, data_type=data_type, analog=channel(*limits))
    assert values(record) == (expected or stored)


def test_status_bits_start_at_the_lowest(tmp_path):
    status = [f"{n},S{n},,,0" for n in range(1, 19)]
    dat = binary_rows("hHH", (0, 1, 0), (0, 0x8000, 0), (0, 0, 2))
    record = read(tmp_path, dat, data_type="BINARY", status=status)
    raised = {s.name: s.values.tolist().index(True) for s in record.status if s.values.any()}
    assert raised == {"S1": 0, "S16": 1, "S18": 2}


@pytest.mark.parametrize("padding", [b"\x1a" * 47, b"\x00" * 30, b"\r\n"])
@pytest.mark.parametrize("declared", [3, 50])
def test_padding_is_not_samples(tmp_path, padding, declared):
    dat = binary_rows("h", (10,), (20,), (30,)) + padding
    record = read(tmp_path, dat, data_type="BINARY", sampling=["50", "1", f"1000,{declared}"])
    assert values(record) == [10, 20, 30]
    assert record.truncated == bool(record.warnings) == (declared > 3)


@pytest.mark.parametrize("data_type", ["ASCII", "BINARY"])
@pytest.mark.parametrize("declared", [2, 4_000_000_000])
def test_the_rows_present_outrank_the_count_and_cost_no_memory(tmp_path, data_type, declared):
    dat = binary_rows("h", (1,), (2,), (3,)) if data_type == "BINARY" else stamped([0, 1000, 2000])
    tracemalloc.start()
    record = read(tmp_path, dat, data_type=data_type, sampling=["50", "1", f"1000,{declared}"])
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert values(record) == [1, 2, 3]
    assert record.warnings == (f"The file holds 3 samples, but declares {declared:,}.",)
    assert peak_bytes < 10_000_000


@pytest.mark.parametrize(
    ("declared", "dat"),
    [
        ("BINARY", "1,0,10\n2,1000,20\n3,2000,30\n"),
        ("ASCII", binary_rows("h", (10,), (20,), (30,))),
        ("BINARY", binary_rows("i", (10,), (20,), (30,))),
        ("BINARY", binary_rows("f", (10,), (20,), (30,))),
    ],
)
def test_the_data_outrank_the_declared_type(tmp_path, declared, dat):
    record = read(tmp_path, dat, data_type=declared)
    assert values(record) == [10, 20, 30]
    assert f"says {declared}" in record.warnings[0]


@pytest.mark.parametrize(
    ("data_type", "dat"),
    [
        ("BINARY", binary_rows("7h", *[range(n, n + 7) for n in range(40)])),
        ("ASCII", "1,0\n2,1000\n3,2000\n"),
    ],
)
def test_another_records_data_are_refused(tmp_path, data_type, dat):
    with pytest.raises(InputError, match=r"a\.dat: .*belong together"):
        read(tmp_path, dat, data_type=data_type)


@pytest.mark.parametrize(
    "dat",
    [
        "\n1,0,10\n\n2,1000,20\r\n  \r\n3,2000,30\n\n\x1a",
        "1,0,10,\n2,1000,20,\n3,2000,30,\n,,,\n",
        "    1,    0, +010\r    2, 1000, +020\r    3, 2000, +030",
        "1,0,10\r\r\n2,1000,20\r\r\n3,2000,30\r\r\n",
        "1;0;10,0\n2;1000;20,0\n3;2000;30,0\n",
        "1\t0\t10\n2\t1000\t20\n3\t2000\t30\n",
        "1 0  10\n2 1000  20\n3 2000  30\n",
        '"1","0","10"\n"2","1000","20"\n"3","2000","30"\n',
        "1,,10\n2,,20\n3,,30\n",
        "1,0,10\n2,1000,20\n3,2000,30\n".encode("utf-16"),
        "1,0,10\n2,1000,20\n3,2000,30\n".encode("utf-8-sig"),
    ],
)
def test_untidy_rows_read_the_same(tmp_path, dat):
    record = read(tmp_path, dat)
    assert (values(record), record.duration_s, record.warnings) == ([10, 20, 30], 0.002, ())


@pytest.mark.parametrize(
    ("dat", "expected"),
    [
        ("1,0,10\n2,1000,2x\n3,2000,30\n", [10, None, 30]),
        ("1,0,10\n2,1000,2 0\n3,2000,30\n", [10, None, 30]),
        ("1,0,10\n2,1000,2,0\n3,2000,30\n", [10, None, 30]),
        ("n,t,IA\n1,0,10\n2,1000,20\n3,2000,30\n", [10, 20, 30]),
    ],
)
def test_damage_is_missing_and_told(tmp_path, dat, expected):
    record = read(tmp_path, dat)
    assert values(record) == expected
    assert len(record.warnings) == 1


@pytest.mark.parametrize("tail", ["", ",7,1,0"])
def test_analog_values_survive_a_wrong_number_of_status_fields(tmp_path, tail):
    record = read(tmp_path, f"1,0,10{tail}\n2,1000,20{tail}\n3,2000,30{tail}\n", status=["1,S,0"])
    assert (values(record), record.status) == ([10, 20, 30], ())
    assert "needs 4" in record.warnings[0]


def test_rows_without_their_stamps_are_not_read_one_field_off(tmp_path):
    with pytest.raises(InputError, match="no time stamps"):
        read(tmp_path, "1,10,0\n2,-20,0\n3,30,1\n", status=["1,S,0"])


@pytest.mark.parametrize("dat", ['1,0,"2,500"\n2,1,"3,500"\n', "1;0;2.500\n2;1.000;-3.500\n"])
def test_separators_between_thousands_are_refused(tmp_path, dat):
    with pytest.raises(InputError, match="thousands"):
        read(tmp_path, dat)


def test_big_endian_data(tmp_path):
    dat = b"".join(struct.pack(">IIhH", n, n * 1000, -n, n == 2) for n in (1, 2, 3))
    record = read(tmp_path, dat, data_type="BINARY", status=["1,S,0"])
    assert (values(record), record.status[0].values.tolist()) == ([-1, -2, -3], [0, 1, 0])


@pytest.mark.parametrize("numbers", [(0, 0, 0, 0), (2, 4, 6, 8)])
def test_oddly_numbered_rows_past_the_count_are_kept(tmp_path, numbers):
    dat = b"".join(struct.pack("<IIh", n, 0, 7) for n in numbers) + b"\x1a" * 25
    assert values(read(tmp_path, dat, data_type="BINARY")) == [7] * 4


@pytest.mark.parametrize(
    ("end", "expected"), [("3,2000,3", [100, 200, None]), ("3,20", [100, 200])]
)
def test_a_number_cut_off_by_the_files_end_is_not_believed(tmp_path, end, expected):
    record = read(tmp_path, f"1,0,100\n2,1000,200\n{end}", sampling=["50", "1", "1000,9"])
    assert (values(record), record.truncated) == (expected, True)


@pytest.mark.parametrize("dat", ["1,0,0\n2,1000,1\n3,2000,1\n", binary_rows("H", [0], [1], [1])])
def test_a_record_of_status_channels_alone(tmp_path, dat):
    record = read(tmp_path, dat, analog=[], status=["1,S,0"])
    assert (record.analog, record.status[0].values.tolist()) == ((), [False, True, True])


def test_too_many_values_are_refused_before_decoding(tmp_path, monkeypatch):
    small = format_settings.FormatSettings(max_decoded_bytes=50)
    monkeypatch.setattr(format_settings, "SETTINGS", small)
    with pytest.raises(InputError, match="memory"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("rates", "stamps", "expected_ms"),
    [
        (["2", "1000,3", "100,5"], [0] * 5, [0, 1, 2, 12, 22]),
        (["2", "1000,3", "100,2"], [""] * 5, [0, 1, 2, 12, 22]),
        (["2", "1000,3", "100,5"], [0, 1000, 2000, 3000, 13000], [0, 1, 2, 3, 13]),
        (["3", "1000,3", "1000,3", "0,0"], [0] * 3, [0, 1, 2]),
        (["1", "50,3"], [40000, 60000, 80000 - 2**16], [0, 20, 40]),
        (["0", "0,3"], [-500, 0, 1500], [0, 0.5, 2]),
        (["0", "1000,3"], [0, 500, 1500], [0, 0.5, 1.5]),
        (["0", "1000,3"], [0, 0, 0], [0, 1, 2]),
        (["0"], [0, 500, 1500], [0, 0.5, 1.5]),
        (["0", "0,3"], [2**32 - 1000, 0, 1000], [0, 1, 2]),
    ],
)
def test_time_axes(tmp_path, rates, stamps, expected_ms):
    record = read(tmp_path, stamped(stamps), sampling=["50", *rates])
    assert record.time_s * 1e3 == pytest.approx(expected_ms)
    assert record.warnings == ()


def test_stamps_take_their_multiplier_and_the_dates_resolution(tmp_path):
    start = "01/01/2020,00:00:00.000000000"
    parts = {"head": "W,R,2013", "sampling": ["50", "0", "0,3"], "start": start, "tail": ["2.5"]}
    assert read(tmp_path, stamped([0, 40, 80]), **parts).duration_s == pytest.approx(200e-9)


def test_lost_stamps_are_interpolated(tmp_path):
    record = read(tmp_path, stamped([0, 1000, "", 3000, 3000]), sampling=["50", "0", "0,5"])
    assert record.time_s * 1e3 == pytest.approx([0, 1, 2, 3, 4])
    assert "interpolated" in record.warnings[0]


def test_no_rate_and_no_stamps_is_refused(tmp_path):
    with pytest.raises(InputError, match="no sample rate"):
        read(tmp_path, stamped([0, 0, 0]), sampling=["50", "0", "0,3"])


@pytest.mark.parametrize(
    ("stamps", "numbers", "duration_s", "warning"),
    [
        ([n * 1000 + 500_000 * (n >= 20) for n in range(40)], None, 0.539, "Gaps"),
        ([""] * 40, [n + 5 * (n > 20) for n in range(1, 41)], 0.044, "Gaps"),
        ([n * 1000 + 500_000 * (n == 20) for n in range(40)], None, 0.039, None),
        ([n * 500 for n in range(40)], None, 0.039, "0.5 times"),
    ],
)
def test_stamps_and_numbers_check_the_rate(tmp_path, stamps, numbers, duration_s, warning):
    record = read(tmp_path, stamped(stamps, numbers), sampling=["50", "1", "1000,40"])
    assert record.duration_s == pytest.approx(duration_s)
    assert [warning in text for text in record.warnings] == ([True] if warning else [])


@settings(derandomize=True, database=None, max_examples=150, deadline=None)
@given(
    st.lists(
        st.tuples(*[st.integers(-(10**15), 10**15)] * 3, *[st.integers(0, 1)] * 2),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from(["{}", "{:016}", "{:16}", "{:+16}", "{:<16}", "{:+17}"]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_the_fast_parser_agrees_with_int(rows, form, ending):
    lines = [",".join([*map(form.format, row[:3]), *map(str, row[3:])]) + ending for row in rows]
    numbers, flags = parse_integers("".join(lines).encode(), 3, 2)
    assert np.vstack([numbers, flags]).T.tolist() == [list(row) for row in rows]


@pytest.mark.parametrize(
    "field", [" 1 2", " 1-2", "- -2", "--12", " 1.5", " 1\r2", " 1,2", "\0\0 1"]
)
def test_the_fast_parser_leaves_a_damaged_column_to_the_others(field):
    assert parse_integers(f"   1,  -7\r\n   2,{field}\r\n".encode(), 2, 0) is None


def test_a_blank_field_in_a_column_is_missing():
    numbers, _ = parse_integers(b"   1,  -7,,  +3\n   2,    ,,   0\n", 4, 0)
    np.testing.assert_array_equal(numbers.T, [[1, -7, np.nan, 3], [2, np.nan, np.nan, 0]])


WAVE = [round(9000 * np.sin(np.pi * n / 10)) for n in range(200)]  # 50 Hz at 1,000 Hz
WAVE_PARTS = {"status": ["1,S,0"], "sampling": ["50", "1", "1000,200"]}


@pytest.mark.parametrize(
    ("data_type", "dat"),
    [
        ("BINARY", b"".join(struct.pack("<hH", v, v > 0) for v in WAVE) + b"a trailer" * 9),
        ("BINARY", b"".join(struct.pack("<IhH", n, v, v > 0) for n, v in enumerate(WAVE))),
        ("ASCII", "".join(f"{v},{int(v > 0)}\r\n" for v in WAVE)),
    ],
    ids=["binary", "numbered", "ascii"],
)
def test_rows_with_no_number_or_stamp(tmp_path, data_type, dat):
    record = read(tmp_path, dat, data_type=data_type, **WAVE_PARTS)
    assert (values(record), record.duration_s) == (WAVE, 0.199)
    assert record.status[0].values.tolist() == [value > 0 for value in WAVE]
    assert "no time stamps" in record.warnings[0]


def test_other_bytes_of_the_right_size_are_not_taken_for_such_rows(tmp_path):
    with pytest.raises(InputError, match="belong together"):
        read(tmp_path, np.random.default_rng(0).bytes(800), data_type="BINARY", **WAVE_PARTS)


def test_rows_broken_over_several_lines(tmp_path):
    dat = "".join(f"{n},{n * 1000},{v},\r\n{int(v > 0)}\r\n" for n, v in enumerate(WAVE, 5))
    record = read(tmp_path, dat, **WAVE_PARTS)
    assert (values(record), record.status[0].values[1], record.warnings) == (WAVE, True, ())


@pytest.mark.parametrize(
    ("rates", "tick", "corrected"),
    [
        (["0", "0,200"], 1000, False),
        (["0", "0,200"], 1, True),
        (["0", "0,200"], 0.001, True),
        (["0", "0,200"], 1e6, True),
        (["1", "20,200"], 1000, True),  # samples a cycle, where the rate belongs
        (["1", "1000,200"], 500, False),
    ],
)
def test_the_waves_settle_a_doubtful_time_axis(tmp_path, rates, tick, corrected):
    dat = "".join(f"{n + 1},{n * tick:.3f},{v}\n" for n, v in enumerate(WAVE))
    record = read(tmp_path, dat, sampling=["50", *rates])
    assert record.duration_s == pytest.approx(0.199)
    assert any("multiplied" in warning for warning in record.warnings) == corrected
