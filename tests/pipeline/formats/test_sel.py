"""SEL compressed events, and the results and settings in SEL files."""

import cmath
import math

import numpy as np
import pytest

from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.core.time import iso_time
from faultcause.pipeline.formats import read_header, read_record
from faultcause.pipeline.formats.sel.report import relay_report
from support.records import SEL_SETTINGS, cev_text, save, values


def read_cev(folder, text):
    (folder / "a.CEV").write_bytes(text.encode())
    return read_record(folder / "a.CEV")


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text,
        lambda text: f"=>>CEV 1\r\n\x02{text}\x03\r\n=>>",
        lambda text: text.replace("TRIP * * ", "TRIP * \r\n* ").replace("TID   ", "TID\xa0\xa0"),
        lambda text: text.replace("\r\n", "\r") + "\x1a" * 90,
    ],
)
def test_an_event_is_read_as_instantaneous_primary_values(tmp_path, change):
    record = read_cev(tmp_path, change(cev_text()))
    assert (record.station, record.device[:8], record.warnings) == ("MILL ROAD", "SEL-311C", ())
    assert iso_time(record.start_ns) == "2021-03-04T05:06:07.200000"
    assert (record.trigger_s, record.duration_s) == pytest.approx((12 / 240, 23 / 240))
    first = {channel.name: (channel.values[0], channel.unit) for channel in record.analog}
    assert first["IA"] == (pytest.approx(100 * math.sqrt(2)), "A")
    assert first["VA"] == (pytest.approx(230e3 * math.sqrt(2 / 3), rel=1e-4), "V")
    assert first["VDC"][0] == 125
    rises = {channel.name: int(channel.values.argmax()) for channel in record.status}
    assert rises == {"52A": 0, "TRIP": 12, "50P": 12}


def test_the_relays_result_and_line_are_primary(tmp_path):
    relay = read_cev(tmp_path, cev_text()).relay
    assert (relay.fault_type, relay.distance_km, relay.distance_fraction) == ("CAG", 20, 0.25)
    assert (relay.length_km, relay.nominal_kv, relay.length_unit_assumed) == (80, 230, True)
    assert relay.z1_ohm == pytest.approx(cmath.rect(40, math.radians(84)))
    assert relay.z0_ohm == pytest.approx(cmath.rect(124, math.radians(78)))


def test_a_row_that_fails_its_checksum_is_missing(tmp_path):
    record = read_cev(tmp_path, cev_text().replace("-100.00", "-900.00", 1))
    assert [value is None for value in values(record)[:4]] == [False, False, True, False]
    assert "Damaged rows" in record.warnings[0]


def test_an_event_cut_short_says_so(tmp_path):
    text = cev_text()
    record = read_cev(tmp_path, text[: text.index('"SETTINGS"') - 100])
    assert (len(record.time_s), record.truncated) == (22, True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Event report\n", "no TRIG column"),
        (cev_text(cycles=1).replace("SAM/CYC_A", "X"), "rate is unknown"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_cev(tmp_path, text)


def test_a_hdr_file_carries_the_same_report(tmp_path):
    (tmp_path / "a.HDR").write_text(f"SEL-421\nEvent: BG T     Location:   40.00\n{SEL_SETTINGS}")
    relay = read_record(save(tmp_path)).relay
    assert (relay.fault_type, relay.distance_fraction, abs(relay.z1_ohm)) == (
        "BG",
        0.5,
        pytest.approx(40),
    )


@pytest.mark.parametrize(
    ("result", "length", "distance_km", "fraction"),
    [
        ("Location: 25.00", "LL := 50.00", 40.234, 0.5),  # 0.8 ohm a unit, so miles
        ("LOCATION = 0.84", "LL = 1.00", None, 0.84),
        ("Location: $$$$.$$", "LL := 80.00", None, None),
        ("TW Location: 10.00(mi) Z-Based Location: 9.0(ME)", '"LLUNIT",MI\n"TWLL",50', 16.093, 0.2),
        (
            "TW Location: $$$$ Z-Based Location: 25.0(SE)",
            '"LLR",100\n"LLUNIT",KM\n"TWLL",80',
            20,
            0.25,
        ),
    ],
)
def test_distances_in_the_relays_own_units(result, length, distance_km, fraction):
    relay = relay_report(f"{result}\n{SEL_SETTINGS.replace('LL      := 80.00', length)}", 60)
    assert relay.distance_km == pytest.approx(distance_km, abs=1e-3)
    assert relay.distance_fraction == pytest.approx(fraction)


@pytest.mark.parametrize(
    ("event", "fault_type"),
    [("AG T", "AG"), ("AC", "CA"), ("ABCG T", "ABC"), ("TRIP", None), ("ER", None), ("A", None)],
)
def test_fault_types(event, fault_type):
    assert relay_report(f"Event: {event}\n{SEL_SETTINGS}", 60).fault_type == fault_type


def test_an_event_of_the_type_trig_is_not_taken_for_the_labels(tmp_path):
    assert len(read_cev(tmp_path, cev_text(event="TRIG")).time_s) == 24


def test_the_rate_is_found_from_the_waves_where_no_summary_gives_it(tmp_path):
    lines = cev_text().split("\r\n")
    record = read_cev(tmp_path, "\r\n".join(lines[2:4] + lines[6:]))
    assert record.duration_s == pytest.approx(23 / 240)
    assert "assume 60 Hz" in record.warnings[0]


@pytest.mark.parametrize(
    ("label", "device", "vt_ratio", "volts"),
    [
        ("kV", "311C", 2000, 132_790),
        ("", "351P", 2000, 132_790),
        ("", "351P", 2, 132.79),
        ("", "751A", 2000, 132.79),
    ],
)
def test_voltage_columns_without_a_bracketed_unit(tmp_path, label, device, vt_ratio, volts):
    text = cev_text(settings=f"PTR = {vt_ratio}").replace("(kV)", label).replace("311C", device)
    channel = read_cev(tmp_path, text).analog[3]
    assert (channel.name, channel.values[0]) == ("VA", pytest.approx(volts * math.sqrt(2)))


def test_only_the_first_of_two_events_is_read_and_that_is_told(tmp_path):
    record = read_cev(tmp_path, cev_text() + cev_text(cycles=9))
    assert (len(record.time_s), "several events" in record.warnings[0]) == (24, True)


@pytest.mark.parametrize("per_cycle", [12, 16, 32])
@pytest.mark.parametrize("angle_rad", [0, 0.8, 1.6])
@pytest.mark.parametrize("filtered", [False, True])
def test_filtered_samples_are_told_from_raw_ones(tmp_path, per_cycle, angle_rad, filtered):
    """A fault in an RL circuit, as sampled and after the cosine filter."""
    turn = math.tau * np.arange(-5 * per_cycle, 6 * per_cycle) / per_cycle
    fault = np.sin(turn + angle_rad) - math.sin(angle_rad) * np.exp(-turn / 12)
    amps = 200 * np.sin(turn) + 4000 * fault * (turn >= 0)
    if filtered:
        amps = np.convolve(amps, 2 / per_cycle * np.cos(turn[:per_cycle]), "valid")
    head = f'"FREQ","SAM/CYC_A"\n60,{per_cycle}\n"IA","TRIG","X"\n'
    text = head + "".join(f'{value:.0f}, ,"0"\n' for value in amps)
    assert read_cev(tmp_path, text).filtered == filtered


def test_a_time_domain_relays_header(tmp_path):
    settings = {"SID": "MILL ROAD", "RID": "C1", "CTRW": 400, "PTR": 2000, "VNOM": 115}
    settings |= {"Z1MAG": 8, "Z1ANG": 84, "LL": 50, "LLUNIT": "mi", "XC": "0.00", "EXTSC": "N"}
    (tmp_path / "a.HDR").write_text(
        'FID,"SEL-T401L-R100"\n[SUMMARY]\nEvent_Type,"BG T"\nFault_Location,"10.000(mi)"\n'
        + "".join(f'{key},"{value}"\n' for key, value in settings.items())
    )
    path = save(tmp_path, head="C1,FID=SEL-T401L-R100,2013")
    relay = read_record(path).relay
    assert read_record(path).station == read_header(path).station == "MILL ROAD"
    assert read_record(path).cfg_station == read_header(path).cfg_station == "C1"
    assert (relay.fault_type, relay.distance_fraction, relay.nominal_kv) == ("BG", 0.2, 230)
    assert (relay.distance_km, relay.series_compensated) == (pytest.approx(16.09344), False)


def test_an_event_with_no_summary_trigger_column_or_status_bits(tmp_path):
    lines = ['"X","MONTH","DAY","YEAR","HOUR","MIN","SEC","MSEC"', "3,4,2021,5,6,7,250"]
    lines.append('"IR","IA","IB","IC","VA"')
    lines += [f"0,{wave},0,0,{wave / 2}" for wave in [100, 0, -100, 0] * 11]
    text = "".join(f'{line},"{sum(f"{line},".encode()):04X}"\r\n' for line in lines)
    record = read_cev(tmp_path, text)
    assert [channel.name for channel in record.analog] == ["IR", "IA", "IB", "IC", "VA"]
    assert values(record, 4)[0] == pytest.approx(50e3 * math.sqrt(2))
    assert iso_time(record.start_ns).startswith("2021-03-04T05:06:07.18333")
