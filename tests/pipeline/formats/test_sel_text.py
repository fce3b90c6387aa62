"""SEL text events."""

import math

import numpy as np
import pytest

from faultcause.pipeline.core import InputError, iso_time
from faultcause.pipeline.formats import find_records, read_record
from support.sel_events import LAYOUTS, SUMMARY, event_text


def read(folder, text):
    (folder / "E4_10007.TXT").write_bytes(text.encode())
    return read_record(folder / "E4_10007.TXT")


def channel(record, name):
    return next(each for each in record.analog if each.name.startswith(name)).values


def true_amps(per_cycle=4, cycles=8):
    turns = np.arange(cycles * per_cycle) / per_cycle
    return np.where(turns < 4, 100, 15_000) * math.sqrt(2) * np.cos(math.tau * (turns - 1 / 3))


@pytest.mark.parametrize("per_cycle", [4, 16])
@pytest.mark.parametrize("family", LAYOUTS)
def test_every_family_gives_instantaneous_primary_values(tmp_path, family, per_cycle):
    record = read(tmp_path, event_text(family, per_cycle=per_cycle))
    assert (record.station, record.device[:7]) == ("MILL ROAD", f"SEL-{family}")
    assert record.time_s[per_cycle] == pytest.approx(1 / 60)
    assert iso_time(record.start_ns).startswith("2021-03-04T05:06:07.18333")
    np.testing.assert_allclose(channel(record, "IB"), true_amps(per_cycle), atol=1)
    if family != "501":
        assert channel(record, "VA")[0] == pytest.approx(20e3 * math.sqrt(2))
    assert (record.relay.fault_type, record.relay.distance_fraction) == ("BG", 0.25)
    assert len(record.warnings) == family.startswith("2")  # they mark no trigger


ELEMENTS = "Protection and Control Elements\n 51 50 32 67\n[1]\n" + "..*. .... \n" * 32
DIFFERENTIAL = "  IAL  IBL  ICL\n" + "    1    2    3\n" * 8


@pytest.mark.parametrize(
    "change",
    [
        lambda text: f"=>HIS\nA  Date: 01/01/99  Time: 01:01:01.000\n=>EVE 1\n\x02{text}\x03=>",
        lambda text: text.replace("\n", "\r\r\n"),
        lambda text: text.replace("[3]", "Press RETURN to continue\n\n[3]"),
        lambda text: text.replace("Event:", f"{ELEMENTS}Event:"),
        lambda text: text.replace("Event:", f"{DIFFERENTIAL}Event:"),
        lambda text: text.replace(" ", "\xa0").replace("Date", "\x1b[32mDate\x1b[0m"),
        lambda text: text.replace("[6]\n", ""),
    ],
)
def test_captures_and_later_tables_change_nothing(tmp_path, change):
    record = read(tmp_path, change(event_text()))
    np.testing.assert_allclose(channel(record, "IB"), true_amps(), atol=1)
    assert (record.warnings, iso_time(record.start_ns)[:10]) == ((), "2021-03-04")


@pytest.mark.parametrize("lost_lines", [1, 5])
def test_lost_rows_do_not_shift_the_time_of_the_others(tmp_path, lost_lines):
    lines = event_text().split("\n")
    end = lines.index("[3]")
    record = read(tmp_path, "\n".join(lines[: end - lost_lines] + lines[end:]))
    expected = true_amps()
    expected[4:8] = np.nan
    np.testing.assert_allclose(channel(record, "IB"), expected, atol=1)
    assert "missing: 4" in record.warnings[0]


def test_an_event_cut_short_says_so(tmp_path):
    record = read(tmp_path, event_text().partition("[8]")[0][:-30])
    assert (len(record.time_s), record.truncated) == (27, True)


@pytest.mark.parametrize(
    ("date", "order", "day"),
    [
        ("03/04/21", "DMY", "2021-04-03"),
        ("21/04/03", "YMD", "2021-04-03"),
        ("2021/04/03", "YMD", "2021-04-03"),
    ],
)
def test_dates_follow_the_relays_setting(tmp_path, date, order, day):
    text = event_text(summary=SUMMARY.replace("MDY", order)).replace("03/04/21", date)
    assert iso_time(read(tmp_path, text).start_ns)[:10] == day


def test_a_date_that_no_setting_explains_is_told(tmp_path):
    record = read(tmp_path, event_text("421", summary="Event: TRIG  Freq: 50.02\n"))
    assert (record.frequency_hz, "month first" in record.warnings[0]) == (50, True)


def test_the_oldest_relays_result_and_line(tmp_path):
    summary = "Event : 2BGT  Location : 5.00 mi  0.33 ohms sec\nR1 =1.5 X1 =7.5 LL =10.00\n"
    relay = read(tmp_path, event_text("221", summary=summary)).relay
    assert (relay.fault_type, relay.z1_ohm) == ("BG", 1.5 + 7.5j)
    assert (relay.distance_km, relay.length_km) == pytest.approx((8.04672, 16.09344))


def test_secondary_amperes_take_the_ratio(tmp_path):
    text = event_text("501", summary=f"{SUMMARY}CTR = 120\n").replace("Amps Pri", "Amps Sec")
    assert channel(read(tmp_path, text), "IA")[0] == pytest.approx(12_000 * math.sqrt(2))


def test_only_the_first_of_two_events_is_read_and_that_is_told(tmp_path):
    record = read(tmp_path, event_text() + event_text(cycles=9))
    assert (len(record.time_s), "several events" in record.warnings[0]) == (32, True)


def test_a_list_of_events_is_no_record(tmp_path):
    rows = "".join(f"{n} 03/04/21 05:06:07.250\n  236  274  137  0 ....\n" for n in range(9))
    with pytest.raises(InputError, match="not a kind of record"):
        read(tmp_path, LAYOUTS["351"][0] + rows)
    assert not list(find_records(tmp_path))
