"""An outage log, in its own words and on its own clock, labels the right incidents."""

from collections import Counter
from dataclasses import replace
from datetime import datetime, timedelta

import pytest

from faultcause.pipeline.core import InputError, Tower, to_ns
from faultcause.pipeline.formats.utility import (
    FileContent,
    LineFinder,
    read_outage_log,
    read_register,
)
from faultcause.serving.labelling import CauseWords, RecordedIncident, match_log, read_cause_words
from support.reference import REFERENCE

REGISTER = """Name,From,To,kV,Length (km),X1 (ohm/km)
Ashe-Marion No 1,Ashe,Marion,230,100,0.4
Ashe-Marion No 2,Ashe,Marion,230,100,0.4
L-204,São João,McNary,115,50,0.4
Bonneville-Ross,Bonneville,Ross,230,30,0.4
"""
LINES = [each.line for each in read_register(FileContent("lines", REGISTER.encode())).lines]
ONE, TWO, CODED, ROSS = (line.name for line in LINES)
START = datetime(2024, 1, 13, 9, 30)
needs_logs = pytest.mark.skipif(
    not (REFERENCE / "outages").is_dir(), reason="the published outage logs are absent"
)


def log_of(*rows, header="Line,Time,Cause", **options):
    text = "\n".join([header, *(",".join(map(str, row)) for row in rows)])
    return read_outage_log(FileContent("log.csv", text.encode()), **options)


def at(days=0, hours=0, minutes=0):
    return START + timedelta(days=days, hours=hours, minutes=minutes)


def incident(key, time, line=ROSS, end="Bonneville", **more):
    return RecordedIncident(key, line, to_ns(time) + 21 * 10**9, (end,), "AG", **more)


def labels(match):
    return {each.key: fault.cause for fault in match.faults for each in fault.incidents}


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("MARION - ASHE #2 230kV line", [TWO]),
        ("Ashe-Marion II", [TWO]),
        ("Slatt tap to Ashe-Marion No 1 230kV line", [ONE]),
        ("Ashe-Marion", [ONE, TWO]),
        ("Ashe-Marion No 3", []),
        ("Ashe-Marion No 1 500kV", []),
        ("LT 115 kV Sao Joao / Mc Nary", [CODED]),
        ("L204", [CODED]),
        ("L205", []),
        ("Bonnevile-Ross", [ROSS]),
        ("Bonn.-Ross", [ROSS]),
        ("Saojoao - McNery", [CODED]),
        ("North Bonneville-Ross", []),
        ("Ross", []),
        ("115-kV-Ltg. S. Joao - McNary", [CODED]),
    ],
)
def test_names(typed, meant):
    assert [line.name for line in LineFinder(LINES).find(typed)] == meant


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("Tree contact", "vegetation"),
        ("Descarga atmosférica", "lightning"),
        ("Blitzeinschlag", "lightning"),
        ("Падение дерева", "vegetation"),
        ("Vol de câble", "theft"),
        ("Tree blown by wind", "vegetation"),
        ("Bird droppings on insulator", "animal"),
        ("Ast auf Leiterseil", "vegetation"),
        ("Tree trimming", "skip"),
        ("Lightning?", "unknown"),
        ("Suspected bird", "unknown"),
        ("Weather, not lightning", ""),
        ("Lightning or tree", ""),
        ("Street works", ""),
        ("Sem evidência de descarga atmosférica", ""),
        ("Tree ruled out", ""),
        ("evtl. Vogel", "unknown"),
        ("Lightning arrester failure", ""),
        ("Cabo para-raios rompido", ""),
        ("Vogelschutzarmatur gebrochen", ""),
    ],
)
def test_cause_words(words, cause):
    assert CauseWords().cause(words) == cause


def test_a_users_words_come_first():
    text = "words;cause\nTREE CUT;skip\nCódigo 7;kite string\nLightning;\n"
    words = read_cause_words(FileContent("words.csv", text.encode()))
    found = [words.cause(each) for each in ("Tree cut", "codigo 7", "Lightning")]
    assert found == ["skip", "kite string", "lightning"]
    with pytest.raises(InputError, match="row 2: 'lightnig' is no cause"):
        read_cause_words(FileContent("words.csv", b"words,cause\nL,lightnig"))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Time", "13/01/2024 09:30"),
        ("Out Datetime,In Datetime", "1/13/24 9:30 AM,1/14/24 1:00 PM"),
        ("Fecha,Hora", "13-ene-2024,09h30"),
        ("Ende,Datum,Uhrzeit", "14.01.2024 01:00,13.01.2024,09:30"),
        ("Time", '"Jan 13, 2024 9:30 a.m. PST"'),
        ("Time", "2024-01-13T06:30-03:00"),
        ("Time", "45304.3958333"),
    ],
)
def test_times(header, cells):
    (outage,) = log_of((ROSS, cells, "Tree"), header=f"Line,{header},Cause").outages
    assert outage.time_ns == to_ns(START)


def test_the_offset_and_summer_time_are_found():
    days = range(0, 330, 30)
    rows = [("Bonnevile - Ross", at(day), "Tree") for day in days]
    recorded = [incident(f"d{day}", at(day, 7 if 60 <= day <= 270 else 8)) for day in days]
    match = match_log(log_of(*rows), recorded, LINES)
    assert labels(match) == {f"d{day}": "vegetation" for day in days}
    assert match.offsets_s == {7 * 3600 + 21: 8, 8 * 3600 + 21: 3}
    assert [time_ns for _, time_ns, _ in match.history.values()] == [
        each.time_ns for each in recorded
    ]


def test_one_pair_shows_no_offset_unless_it_is_stated():
    log, recorded = log_of((ROSS, at(), "Tree")), [incident("a", at(hours=5))]
    match = match_log(log, recorded, LINES)
    assert not match.faults and "--offset" in match.warnings[0]
    assert labels(match_log(log, recorded, LINES, offset_s=5 * 3600)) == {"a": "vegetation"}


def test_what_is_not_certain_is_listed_and_not_labelled():
    rows = [
        (ROSS, at(0), "Tree", "Auto"),
        (ROSS, at(1), "Tree", "Planned"),
        (ROSS, at(2), "Unknown", "Unplanned"),
        ("Ashe-Marion", at(3), "Bird", "Auto"),
        ("Ashe-Marion", at(4), "Bird", "Auto"),
        (ROSS, at(5), "Fire", "Auto"),
        (ROSS, at(5, minutes=1), "Bird", "Auto"),
        ("Elsewhere", at(6), "Lightning", "Auto"),
        (ROSS, at(7), "Lightning", "Auto"),
        (ROSS, "soon", "Lightning", "Auto"),
    ]
    recorded = [incident(f"d{day}", at(day)) for day in (0, 1, 2, 5, 9)]
    recorded += [incident(f"{line}{d}", at(d), line) for d, line in ((3, ONE), (3, TWO), (4, TWO))]
    log = log_of(*rows, header="Line,Time,Cause,Type")
    match = match_log(log, recorded, LINES)
    assert labels(match) == {"d0": "vegetation", f"{TWO}4": "animal"}
    assert [reason for _, reason, _ in match.unmatched_outages] == [
        *("planned", "unknown cause", "ambiguous", "ambiguous", "ambiguous"),
        *("line not known", "no incident"),
    ]
    assert len(match.unmatched_incidents) == 6 and [each.row for each in log.problems] == [11]
    assert Counter(cause for cause, _, _ in match.history.values())["lightning"] == 2


def test_ends_whose_clocks_disagree_are_one_fault():
    recorded = [incident("near", at()), incident("far", at(minutes=4), end="Ross")]
    log = log_of((ROSS, at(), "Tree"))
    assert len(match_log(log, recorded, LINES, offset_s=0).faults[0].incidents) == 2
    recorded[1] = replace(recorded[1], fault_type="BC")
    assert not match_log(log, recorded, LINES, offset_s=0).faults


def test_two_close_faults_are_labelled_only_if_any_pairing_gives_the_same():
    recorded = [incident("a", at()), incident("b", at(minutes=3))]
    for second, expected in (("Tree", dict.fromkeys("ab", "vegetation")), ("Bird", {})):
        log = log_of((ROSS, at(minutes=1), "Tree"), (ROSS, at(minutes=2), second))
        assert labels(match_log(log, recorded, LINES, offset_s=0)) == expected
    assert not match_log(log_of((ROSS, at(), "Tree")), recorded, LINES, offset_s=0).faults


def test_a_repeat_must_agree_with_the_fault_that_it_repeats():
    recorded = [incident("a", at(), starts_ns=(("Ross", to_ns(at(minutes=30))),))]
    for second, expected in (("Tree", {"a": "vegetation"}), ("Bird", {})):
        log = log_of((ROSS, at(), "Tree"), (ROSS, at(minutes=30), second))
        assert labels(match_log(log, recorded, LINES, offset_s=0)) == expected


def test_two_faults_in_three_incidents_are_counted_by_their_ends():
    recorded = [incident("a", at()), incident("b", at(minutes=3))]
    recorded.append(incident("far", at(minutes=1), end="Ross"))
    log = log_of((ROSS, at(minutes=1), "Tree"), (ROSS, at(minutes=2), "Tree"))
    assert len(labels(match_log(log, recorded, LINES, offset_s=0))) == 3


def test_a_pair_yields_where_both_its_sides_fit_others_far_better():
    recorded = [incident("a", at()), incident("b", at(minutes=7))]
    log = log_of((ROSS, at(), "Tree"), (ROSS, at(minutes=7), "Bird"))
    assert labels(match_log(log, recorded, LINES, offset_s=0)) == {"a": "vegetation", "b": "animal"}


def test_a_disputed_incident_costs_another_its_label_only_as_a_rival():
    both = incident("both", at(), starts_ns=(("Bonneville", to_ns(at(minutes=30))),))
    log = log_of((ROSS, at(), "Tree"), (ROSS, at(minutes=30), "Bird"))
    for end, expected in (("Ross", {"other": "vegetation"}), ("Bonneville", {})):
        recorded = [both, incident("other", at(minutes=1), end=end)]
        assert labels(match_log(log, recorded, LINES, offset_s=0)) == expected


def test_the_archive_settles_the_order_of_day_and_month():
    log = log_of(*[(ROSS, f"02/0{day}/2024 09:30", "Tree") for day in (3, 4, 5)])
    recorded = [incident(str(day), datetime(2024, 2, day, 9, 30)) for day in (3, 4, 5)]
    assert len(match_log(log, recorded, LINES).faults) == 3
    with pytest.raises(InputError, match="--date-order"):
        match_log(log, [], LINES)


def test_a_log_says_that_its_encoding_is_a_guess():
    log = FileContent("log.csv", "Line,Time,Cause\n甲线,2024-07-31 14:05,雷击".encode("gbk"))
    (warning,) = read_outage_log(log).warnings
    assert warning.startswith("log.csv: Its encoding is a guess") and "--encoding" in warning
    told = read_outage_log(log, encoding="gbk")
    assert not told.warnings and told.outages[0].causes == ("雷击",)


@pytest.mark.parametrize(
    ("cells", "place"),
    [
        ("Tower 41,,", ("Bonneville", 6.2)),
        ("M 41,,", ("Bonneville", 6.2)),
        (",24,ROSS", ("Ross", 24)),
        (",24,", ("Ross", 24)),
        (",24,Bonneville", (None, None)),
        ("99,,", (None, None)),
        ("Mast 41-42,,", ("Bonneville", 6.5)),
        ("between towers 42 and 41,,", ("Bonneville", 6.5)),
        ("Vano T41 a T42,,", ("Bonneville", 6.5)),
        ("B7–8,,", ("Bonneville", 5.25)),
        ("42/43,,", ("Bonneville", 7)),  # a tower's own name
        ("41-43,,", (None, None)),  # no neighbours
        ("41.42,,", (None, None)),
    ],
)
def test_a_found_place_is_checked_against_the_records(cells, place):
    places_km = {"B7": 5, "B8": 5.5, "T041": 6.2, "T042": 6.8, "T043": 6.9, "42/43": 7}
    towers = tuple(Tower(name, "Bonneville", km) for name, km in places_km.items())
    line = replace(LINES[3], towers=towers)
    log = log_of((ROSS, at(), "Tree", cells), header="Line,Time,Cause,Tower,Distance (km),From")
    recorded = incident("a", at(), origin="Bonneville", low_km=5, high_km=7)
    match = match_log(log, [recorded], [line])
    assert (match.faults[0].terminal, match.faults[0].distance_km) == place
    assert bool(match.warnings) == (place[0] is None)


@needs_logs
@pytest.mark.parametrize(
    ("name", "rows", "planned", "lightning", "first"),
    [
        ("bpa-1999.csv", 6742, 4283, 631, "Ashe-Marion No 2 500kV line"),
        ("aneel-2024-01.csv", 399, 7, 46, "01C1"),
    ],
)
def test_published_logs(name, rows, planned, lightning, first):
    log = read_outage_log(REFERENCE / "outages" / name)
    assert (len(log.outages), log.problems, log.outages[0].line) == (rows, (), first)
    assert sum(outage.planned for outage in log.outages) == planned
    assert not any(outage.month_first_ns or outage.distance_km for outage in log.outages)
    forced = [outage.causes[:1] for outage in log.outages if not outage.planned]
    assert Counter(map(CauseWords().first_cause, forced))["lightning"] >= lightning
