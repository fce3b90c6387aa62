import json
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from faultcause.pipeline.core.record import RelayReport
from faultcause.pipeline.formats.line_file import read_line
from faultcause.serving import render_report, score
from support.browser import chromium, needs_chromium, watched_page
from support.circuit import two_ended
from support.hub import incident_records
from support.reference import ROOT, cases, truth

EXAMPLES = ROOT / "examples"
THEFT = [EXAMPLES / "theft" / f"{name}.cfg" for name in ("north", "south", "north-test")]
MARKUP = "</script><img src=x>"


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
    assert shown == ["verdict", "waveforms", "locators", "line", "cause", "theft", "cut"]
    assert "<h1>THEFT CONFIRMED" in report
    assert f"Risk zone {theft.theft.risk_zone}" in report
    north, test, _ = plots(report)["waveforms"]
    assert [mark["kind"] for mark in north["marks"]] == ["fault", "dead", "fault"]
    assert north["marks"][0]["start_s"] == pytest.approx(theft.analysis.inception_s)
    assert [mark["label"] for mark in test["marks"]] == ["Energised"]
    assert not re.search(r"https?:|url\(|@import| src=|<link", report)


def test_causes_of_next_to_no_probability_are_not_named_as_rivals(theft):
    probabilities = {"theft": 0.908, "excavation": 0.09, "vegetation": 0.002}
    cause = replace(theft.cause, label="theft", family="metallic", probabilities=probabilities)
    report = render_report(replace(theft, cause=cause))
    assert "Metallic contact" in report and ">probably theft 91%, excavation 9%<" in report
    assert "Resistive fault" not in report


def test_what_is_not_known_is_said_and_not_drawn():
    report = render_report(score(incident_records(40)[:1], model=False))
    assert sections(report) == ["verdict", "waveforms", "warnings"]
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
    assert set(sections(report)) - {"warnings"} == {"verdict", "waveforms"}


def test_the_relays_result_is_compared_from_its_own_end():
    north, south = incident_records(40)
    south = replace(south, relay=RelayReport("AG", distance_km=83.0))
    report = render_report(score([north, south], two_ended()))
    row = re.search(r"83\.00 km.*?(\d+\.\d+) km.*?\+(\d+\.\d+) km", report, re.S)
    assert [float(km) for km in row.groups()] == pytest.approx([80, 3], abs=0.3)


def test_a_long_megahertz_record_makes_a_small_file(theft):
    noise = np.random.default_rng(0).normal(size=(3, 2_000_000))
    long = replace(theft.analysis.incident.waveforms[0], currents_a=noise, voltages_v=noise)
    incident = replace(theft.analysis.incident, waveforms=(replace(long, rate_hz=5e6),) * 2)
    report = render_report(replace(theft, analysis=replace(theft.analysis, incident=incident)))
    assert len(report) < 2.2e6
    assert "only the highs and lows are kept" in report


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
    assert len(plots(report)["waveforms"]) >= len(truth(case)["records"])
    assert len(report) < 2.2e6


@needs_chromium
def test_in_a_browser_it_draws_zooms_and_keeps_foreign_text_as_text(tmp_path):
    line = replace(read_line(EXAMPLES / "line.toml"), name=MARKUP)
    verdict = score(THEFT, line)
    stretches = [
        replace(each, source="<!--<script>") for each in verdict.analysis.incident.waveforms
    ]
    incident = replace(verdict.analysis.incident, waveforms=tuple(stretches))
    verdict = replace(verdict, analysis=replace(verdict.analysis, incident=incident))
    (tmp_path / "report.html").write_text(render_report(verdict), encoding="utf-8")

    with chromium() as browser, watched_page(browser) as page:

        def range_after(act):
            before = voltage.get_attribute("data-range")
            act()
            page.locator(f'.segment .plot:not([data-range="{before}"])').nth(1).wait_for()
            return [float(ms) for ms in voltage.get_attribute("data-range").split()]

        def drag():
            box = current.bounding_box()
            page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 80)
            page.mouse.down()
            page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 80)
            page.mouse.up()

        page.goto((tmp_path / "report.html").as_uri())
        assert MARKUP in page.inner_text("#verdict")
        current, voltage = (page.locator(".segment .plot[data-range]").nth(n) for n in (0, 1))
        whole_ms = 1000 * stretches[0].duration_s
        start_ms, end_ms = range_after(drag)
        assert end_ms - start_ms == pytest.approx(0.2 * whole_ms, rel=0.1)
        assert range_after(current.dblclick) == pytest.approx([0, whole_ms])
        start_ms, end_ms = range_after(page.locator("[data-mark]").first.click)
        assert start_ms < 1000 * verdict.analysis.inception_s < end_ms < 0.5 * whole_ms

        # What the pointer reads is the record's own value, to within the digits shown.
        voltage.hover()
        readout = voltage.locator("output").filter(has_text="ms")
        time_ms, *shown_kv = map(float, re.findall(r"-?[\d.]+", readout.inner_text()))
        at = stretches[0].index(time_ms / 1000)
        nearest_kv = stretches[0].voltages_v[:, at - 1 : at + 2].T / 1000
        assert np.abs(nearest_kv - shown_kv).max(axis=1).min() < 0.1

        page.get_by_role("tab").last.click()
        page.locator(".segment:visible .plot[data-range]").first.wait_for()
        assert page.locator("#locators .plot[data-range], #cut .plot[data-range]").count() == 2
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") == 360
