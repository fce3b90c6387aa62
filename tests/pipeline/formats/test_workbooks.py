"""Tables and waveforms in workbooks."""

import subprocess
import sys
import zipfile
from datetime import datetime

import pytest

from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats import find_records, read_record, read_table
from support.records import values
from support.workbooks import save_workbook

NOTES = [["Exported by", "the test bay"], ["Checked", "yes"]]
WAVES = [["Bay 2"], [None], ["Time (ms)", "IA (kA)"], [0, 1.234], [1, "2,5"], [2, None], [3, -1]]
LOG = [
    ["Trips"],
    [None],
    ["Record", "Time", "Peak kA"],
    [17, datetime(2024, 2, 1, 10, 5, 9, 250_000), 1.234],
    ["007", datetime(2024, 2, 3), "12,5", "a side note"],
]


@pytest.fixture(params=["a.xlsx", "a.ods", "a.csv"])
def path(request, tmp_path):
    return tmp_path / request.param


def test_waveforms_are_found_among_the_sheets(path):
    save_workbook(path, Notes=NOTES, North=WAVES)
    assert list(find_records(path.parent)) == [str(path)]
    record = read_record(path)
    assert (values(record), record.duration_s) == ([1234, 2500, None, -1000], 0.003)
    assert record.file_format == "Workbook, sheet North"


def test_a_table_keeps_its_dates_numbers_text_and_row_numbers(path):
    table = read_table(save_workbook(path, Notes=NOTES, Log=LOG), required=["record"])
    assert [(row.line, row.cells["record"], row.cells["time"]) for row in table.rows] == [
        (4, "17", "2024-02-01 10:05:09.250000"),
        (5, "007", "2024-02-03 00:00:00"),
    ]
    assert [table.number(row, "peak_ka") for row in table.rows] == [1.234, 12.5]
    assert not list(find_records(path.parent))


def test_stored_numbers_do_not_settle_a_number_typed_as_text(tmp_path):
    table = read_table(save_workbook(tmp_path / "a.xlsx", S=[["km"], [0.5], ["1,234"]]))
    with pytest.raises(InputError, match="not clearly a number"):
        table.number(table.rows[1], "km")


def test_units_may_stand_in_full_width_brackets(tmp_path):
    sheet = [["时间（ms）", "IA（kA）"], [0, 1.5], [1, 2], [2, 3]]
    record = read_record(save_workbook(tmp_path / "a.xlsx", S=sheet))
    assert (record.time_s[1], record.analog[0].name, record.analog[0].values[0]) == (
        1e-3,
        "IA",
        1500,
    )


def test_one_of_several_fitting_sheets_must_be_named(tmp_path):
    path = save_workbook(tmp_path / "a.xlsx", Jan=LOG, Feb=LOG[:4], North=WAVES, South=WAVES[:5])
    with pytest.raises(InputError, match=r"2 sheets .*a\.xlsx#Jan"):
        read_table(path, required=["record"])
    with pytest.raises(InputError, match=r"2 sheets .*a\.xlsx#North"):
        read_record(path)
    with pytest.raises(InputError, match="unknown sheet 'Fev'; did you mean 'Feb'"):
        read_table(f"{path}#Fev")
    assert len(read_table(f"{path}#Feb", expected=["record"]).rows) == 1
    assert len(read_record(f"{path}#South").time_s) == 2


@pytest.mark.parametrize(
    ("sheet", "cause"),
    [(None, "workbook is damaged"), ('<dimension ref="A1:XFD1048576"/>', "stray cells")],
)
def test_refusals(tmp_path, sheet, cause):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "<")
        archive.writestr("xl/worksheets/sheet1.xml", sheet or "")
    with pytest.raises(InputError, match=cause):
        read_table(tmp_path / "a.xlsx")


def test_the_library_is_loaded_only_for_a_workbook(tmp_path):
    (tmp_path / "a.csv").write_text("t,IA\n0,1\n0.001,2\n")
    script = (
        "import sys; from faultcause.pipeline import read_record\n"
        "read_record('a.csv'); assert 'python_calamine' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
