import json
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from faultcause.pipeline.core import InputError, RelayReport, StatusChannel
from faultcause.serving import render_report, score
from faultcause.serving.report import check_report_name, figures_of, render_content, render_file
from support.circuit import INCEPTION_S, Case, two_ended
from support.hub import incident_records
from support.reference import ROOT, cases, truth

EXAMPLES = ROOT / "examples"
THEFT = [EXAMPLES / "theft" / f"{name}.cfg" for name in ("north", "south", "north-test")]


@pytest.fixture(scope="module")
def theft():
    return score(THEFT, EXAMPLES / "line.toml")


def sections(report):
    return re.findall(r'<section class="card[^"]*" id="(\w+)"', report)


def plots(report):
    return json.loads(re.search(r'id="figures">(.*?)</script>', report)[1])


def test_a_theft_shows_every_part_in_order(theft):
    report = render_report(theft)
    shown = [name for name in sections(report) if name != "warnings"]
    assert shown == [
        *("verdict", "measurements", "sequence", "waveforms", "locators", "line", "cause"),
        *("theft", "cut", "matrix", "signature"),
    ]
    assert "<h1>THEFT CONFIRMED" in report
    assert f"Risk zone {theft.theft.risk_zone}" in report
    (north, _south), (test,) = (each["tracks"] for each in plots(report)["timelines"])
    assert [mark["kind"] for mark in north["marks"]] == ["fault", "dead", "fault"]
    assert north["marks"][0]["start_s"] == pytest.approx(0, abs=1e-3)
    assert north["segments"][0]["zero_s"] == pytest.approx(-theft.analysis.inception_s, abs=1e-3)
    assert [mark["label"] for mark in test["marks"]] == ["Energised"]
    assert not re.search(r"https?:(?!//www.w3.org/2000/svg\")|url\(|@import| src=|<link", report)


def test_causes_of_next_to_no_probability_are_not_named_as_rivals(theft):
    probabilities = {"theft": 0.908, "excavation": 0.09, "vegetation": 0.002}
    cause = replace(theft.cause, label="theft", family="metallic", probabilities=probabilities)
    report = render_report(replace(theft, cause=cause))
    assert "Metallic contact" in report and ">probably theft 91%, excavation 9%<" in report
    assert "Resistive fault" not in report


def test_what_is_not_known_is_said_and_not_drawn():
    report = render_report(score(incident_records(40)[:1], model=False))
    assert sections(report) == [
        *("verdict", "measurements", "sequence", "warnings", "waveforms", "signature")
    ]
    for words in ("Not located", "needs a line file", "Unknown", "rules alone"):
        assert words in report


def test_an_external_fault_is_not_put_on_the_line():
    report = render_report(score(incident_records(0, at_bus="S"), two_ended()))
    assert "Outside the line" in report
    assert '<svg class="fault"' not in report


def test_a_record_with_no_fault_has_only_its_waveforms():
    record = incident_records(40)[0]
    calm = [replace(channel, values=channel.values[:160]) for channel in record.analog]
    report = render_report(score([replace(record, time_s=record.time_s[:160], analog=calm)]))
    assert "No fault in these records" in report
    assert set(sections(report)) - {"warnings"} == {"verdict", "waveforms", "signature"}


def test_the_relays_result_is_compared_from_its_own_end():
    north, south = incident_records(40)
    south = replace(south, relay=RelayReport("AG", distance_km=83.0))
    report = render_report(score([north, south], two_ended()))
    row = re.search(r"83\.00 km.*?(\d+\.\d+) km.*?\+(\d+\.\d+) km", report, re.S)
    assert [float(km) for km in row.groups()] == pytest.approx([80, 3], abs=0.3)


def with_segments(verdict, segments, zeros_s, **changes):
    incident = replace(verdict.analysis.incident, waveforms=tuple(segments), zeros_s=zeros_s)
    return replace(verdict, analysis=replace(verdict.analysis, incident=incident, **changes))


def test_a_long_megahertz_record_makes_a_small_file(theft):
    noise = np.random.default_rng(0).normal(size=(3, 1_000_000))
    chatter = (StatusChannel("chatter", noise[0] > 0),)
    long = [
        replace(each, currents_a=noise, voltages_v=noise, rate_hz=1e7, status=chatter)
        for each in theft.analysis.incident.waveforms[::2]
    ]
    long = [replace(each, status_time_s=each.time_s) for each in long]
    report = render_report(with_segments(theft, long, {}, arrivals_s=dict.fromkeys(long, 0.05)))
    assert len(report.encode()) < 2.2e6
    assert "only the highs and lows are kept" in report


def test_an_incident_of_many_records_makes_a_small_file_and_keeps_its_fault_whole(theft):
    zeros_s = dict(theft.analysis.incident.zeros_s)
    north = theft.analysis.incident.waveforms[0]
    status = tuple(StatusChannel(f"Bit {n}", north.time_s > n / 100) for n in range(100))
    north = replace(north, status=status, status_time_s=north.time_s)
    zeros_s |= {replace(north, record_index=10 + n): 10.0 * (n + 1) for n in range(60)}
    report = render_report(with_segments(theft, zeros_s, zeros_s))
    assert len(report.encode()) < 2.2e6
    first, *later = plots(report)["timelines"]
    assert [track["segments"][0]["notes"] for track in first["tracks"]] == [[], []]
    assert len(later) == 61


def test_a_verdict_and_figures_of_an_older_version_are_still_shown(theft):
    stored = {k: v for k, v in theft.to_dict().items() if k not in ("measurements", "sequence")}
    figures = json.loads(json.dumps(figures_of(theft.analysis), allow_nan=False))
    assert sections(render_file(stored, figures))[:2] == ["verdict", "waveforms"]
    report = render_file(stored, {"waveforms": [], "locators": {}, "cut": None, "legs": []})
    assert "THEFT CONFIRMED" in report and "waveforms" not in sections(report)


@pytest.mark.parametrize(
    ("name", "words"),
    [("a.pdf", "print the report"), ("a", "must end in .html"), ("no/a.html", "folder")],
)
def test_a_name_that_cannot_hold_a_report_is_refused(name, words, tmp_path):
    check_report_name(tmp_path / "EVENT.HTM")
    with pytest.raises(InputError, match=words):
        check_report_name(tmp_path / name)


def test_a_slow_breaker_and_a_restrike_are_flagged_at_the_top(theft):
    verdict = theft.to_dict()
    assert "Breaker" not in render_content(verdict, None).verdict
    verdict["measurements"][1] |= {"slow_breaker": True, "breaker_s": 0.12, "restrike": True}
    content = render_content(verdict, None)
    assert re.findall(r">(Breaker .*?)<", content.verdict) == [
        *("Breaker slow at SOUTH", "Breaker restrike at SOUTH")
    ]
    assert "120 ms from trip to interruption" in content.details


def test_the_matrix_is_the_circuits_in_per_unit_with_the_faulted_phase_first():
    case = Case(two_ended(), "BG", 40, 12.0)
    (load_v, _), (fault_v, fault_a) = case.phasors(False)["N"], case.phasors(True)["N"]
    matrix = figures_of(score(incident_records(40, "BG"), two_ended()).analysis)["matrix"]
    row = {
        name: each[matrix["columns"]["cycles"].index(3)] for name, each in matrix["columns"].items()
    }
    assert (matrix["terminal"], matrix["phases"]) == ("N", ["B", "C", "A"])
    assert row["i1_pu"] * matrix["base_a"] == pytest.approx(abs(fault_a[1]), rel=0.01)
    assert row["i1_deg"] == pytest.approx(np.angle(fault_a[1] / load_v[1], deg=True), abs=1)
    assert row["u2_pu"] == pytest.approx(abs(fault_v[2] / load_v[2]), abs=0.005)
    assert row["u2_deg"] == pytest.approx(np.angle(fault_v[2] / load_v[1], deg=True), abs=1)


def test_the_report_needs_only_the_scoring_install(tmp_path):
    script = (
        "import sys; from faultcause.serving import render_report, score;"
        f"render_report(score([{str(THEFT[0])!r}]));"
        "print({'fastapi', 'pydantic', 'sqlalchemy', 'pandas', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-P", "-c", script], text=True) == "set()\n"


@cases("tee", "star", "wave")
def test_reference_cases_of_other_kinds(case):
    named = (name.rpartition("=") for name in truth(case)["records"])
    verdict = score([(end or None, case / name) for end, _, name in named], case / "line.toml")
    report = render_report(verdict)
    assert f"Fault {verdict.to_dict()['location']['distance_km']:.2f} km" in report
    assert len(plots(report)["timelines"][0]["tracks"]) == len(truth(case)["records"])
    assert len(report) < 2.2e6


@pytest.mark.parametrize(
    ("paths", "shown"),
    [
        (("/my records/n.cfg", "/other/s.cfg"), ("n.cfg", "s.cfg")),
        (("/data/north/1.cfg", "/data/northeast/1.cfg"), ("north/1.cfg", "northeast/1.cfg")),
    ],
)
def test_a_warning_names_a_record_without_the_folders_that_tell_nothing(paths, shown):
    pairs = zip(incident_records(40), paths, strict=True)
    verdict = score([replace(one, source=path, warnings=("it is odd",)) for one, path in pairs])
    assert re.findall(r"<li>(.*?): it is odd", render_report(verdict)) == list(shown)
    assert f"{paths[0]}: it is odd" in verdict.to_dict()["warnings"]


def test_with_no_reclose_the_report_says_how_long_the_records_go_on():
    north = incident_records(40)[0]
    verdict = score([north], model=False)
    found = re.search(r"the records end (\S+) s after the inception", render_report(verdict))
    assert float(found[1]) == pytest.approx(north.time_s[-1] - INCEPTION_S, abs=0.006)
