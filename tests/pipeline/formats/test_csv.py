"""CSV as spreadsheets save it: waveforms, and tables in general."""

import numpy as np
import pytest

from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.core.time import iso_time
from faultcause.pipeline.formats import read_record
from faultcause.pipeline.formats.tables import parse_number, read_table
from support.records import values


def saved(folder, text, encoding="utf-8"):
    (folder / "a.csv").write_bytes(text.encode(encoding))
    return folder / "a.csv"


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "time_s,VA (V)\n0,1500.5\n0.001,-2\n0.002,\n",
        "Time (ms);VA [kV]\r\n0;1,5005\r\n1;-0,002\r\n2;#N/A\r\n;\r\n",
        "sep=;\nZeit/s;VA_V\n0;1.500,5\n0,001;-2\n0,002;NaN\n",
        'Bay 2, export\n\n"t","VA (V)",,\n"0","1,500.5",,\n"0.001","-2",,\n"0.002",,,\n',
        "Time\tVA\nµs\tmV\n500\t1500500\n1500\t-2E+3\n2500\t\n",
        "time_s,VA (V)\ns,-\n0,1500.5\n0.001,-2\n0.002,\n",
        ",time_s,VA (V)\n0,-0.001,1500.5\n1,0,-2\n2,0.001,\n",
        "time,VA (V)\n08:15:30.999,1500.5\n08:15:31.000,-2\n08:15:31.001,\n",
    ],
)
def test_every_form_reads_the_same(tmp_path, text, encoding):
    record = read_record(saved(tmp_path, text, encoding))
    assert [(channel.name, channel.unit) for channel in record.analog] == [("VA", "V")]
    assert values(record) == [pytest.approx(1500.5), pytest.approx(-2), None]
    assert record.time_s == pytest.approx([0, 0.001, 0.002])
    assert (record.start_ns, record.warnings) == (None, ())


def test_rounded_times_give_back_the_exact_rate(tmp_path):
    text = "time_s,IA\n" + "".join(f"{n / 4096:.4f},{n % 7}\n" for n in range(2000))
    np.testing.assert_array_equal(read_record(saved(tmp_path, text)).time_s, np.arange(2000) / 4096)


def test_columns_become_the_right_kind_of_channel(tmp_path):
    text = "t,IN,I_A,IB_A,I (C),TRIP\n0,0,5,6,7,FALSE\n0.001,0,6,8,9,TRUE\n"
    record = read_record(saved(tmp_path, text))
    analog = [(channel.name, channel.unit) for channel in record.analog]
    assert analog == [("IN", ""), ("I_A", ""), ("IB", "A"), ("I (C)", "")]
    assert [(s.name, s.values.tolist()) for s in record.status] == [("TRIP", [False, True])]


def test_a_column_of_remarks_is_left_out(tmp_path):
    record = read_record(saved(tmp_path, "t,Remarks,电压（kV）\n0,checked,5\n0.001,,6\n"))
    assert [(channel.name, channel.values[0]) for channel in record.analog] == [("电压", 5000)]
    assert "'Remarks' holds text" in record.warnings[0]


@pytest.mark.parametrize(
    ("day", "start"),
    [("2024-02-01T", "2024-02-01"), ("2/13/2024 ", "2024-02-13"), ("01/02/2024 ", None)],
)
def test_a_date_gives_the_start_unless_it_reads_two_ways(tmp_path, day, start):
    text = f"timestamp,IA\n{day}10:00:00.000,1\n{day}10:00:00.001,2\n"
    record = read_record(saved(tmp_path, text))
    assert (record.start_ns and iso_time(record.start_ns)[:10]) == start
    assert bool(record.warnings) == (start is None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("IA,IB\n1,2\n3,4\n", "no header with a time column"),
        ("time,IA\n0,1\n0.25,2\n0.5,3\n", "time_ms"),
        ("time_s,IA\n0,1\n0.002,2\n0.001,3\n", "does not rise at sample 3"),
        ("time_s,IA\n0,1\n0.001,12 A\n", "line 3, column 'IA': '12 A'"),
        ("time_s,IA\n0,1\n0,001,2,5\n", "line 3 has more cells"),
        ("time_s,IA\n0,1\n,2\n0.002,3\n", "line 3 has no readable time"),
        ("time_s,IA\nn/a,1\n0.001,2\n0.002,3\n", "line 2 has no readable time"),
        ("time_s,IA\n,1\n,2\n,3\n", "column 'time_s' is empty"),
        ("time_s,IA\n0,\n0.001,\n", "column 'IA' is empty"),
    ],
)
def test_waveform_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_record(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("cell", "marks", "expected"),
    [
        ("1,234", ",", 1.234),
        ("1,234", ".", 1234),
        ("1,234", "", None),
        ("1.234", ",", 1234),
        ("1.234", "", 1.234),
        ("0,234", "", 0.234),
        ("1.234.567", "", 1234567),
        ("−1\xa0234,5", "", -1234.5),
        ("1'234.5", "", 1234.5),
        ("1 2", "", None),
        ("1,2.5", "", None),
        ("1_0", "", None),
        ("1e999", "", None),
    ],
)
def test_numbers(cell, marks, expected):
    assert parse_number(cell, frozenset(marks)) == expected


def test_a_table_below_a_title(tmp_path):
    text = 'Trips;2024\n\n Record ;Peak kA;Note\na.cfg;12,5;"wet; windy"\n;;\nb.cfg\n'
    table = read_table(saved(tmp_path, text), required=["record"])
    assert table.columns == ("record", "peak_ka", "note")
    assert [(row.line, row.cells["note"]) for row in table.rows] == [(4, "wet; windy"), (6, "")]
    assert [table.number(row, "peak_ka") for row in table.rows] == [12.5, None]
    with pytest.raises(InputError, match="line 4, column 'note'"):
        table.number(table.rows[0], "note")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("record,lable\na,b\n", "no column 'label'.*'lable'"),
        ("label,Label\na,b\n", "two columns"),
        ("record,label\na,b,c\n", "line 2 has more cells"),
        ('record,label\na,"b\nc,d\n', "quotation mark"),
        ("record,label\na,\nb,\n", "column 'label' is empty"),
        ("\n", "empty"),
    ],
)
def test_table_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_table(saved(tmp_path, text), required=["label"])


def test_an_empty_channel_is_named(tmp_path):
    record = read_record(saved(tmp_path, "time_s,IA,IB\n0,,5\n0.001,,6\n"))
    assert record.warnings == ("The column 'IA' is empty.",)
