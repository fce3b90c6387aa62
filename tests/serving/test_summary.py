"""A verdict's words: doubts first, the faulted section, and no distance that means nothing."""

from dataclasses import replace
from statistics import NormalDist

import pytest

from faultcause.pipeline.core import LineCheck, Location, RiskZone
from faultcause.serving import (
    headline,
    other_warnings,
    render_report,
    score,
    summary_rows,
    theft_reasons,
)
from faultcause.serving.scorer import judge
from support.circuit import two_ended
from support.hub import incident_records
from support.reference import ROOT
from support.telegraph import ac_line

MIXED = ac_line(("N", "J", 40), ("J", "S", 10, "cable"))
TEE = ac_line(("N", "T", 40), ("T", "S", 10, "cable"), ("T", "E", 30))
REFUTED = LineCheck(False, {"x1": 1.61}, "The length seems to be in miles.")


@pytest.fixture(scope="module")
def analysis():
    return score(incident_records(40), two_ended(), model=False).analysis


def located(analysis, line, low_km, best_km, high_km, **changes):
    placement = replace(analysis.placement, location=Location("N", "x", best_km, low_km, high_km))
    return judge(replace(analysis, line=line, placement=placement, **changes), None)


def test_a_refuted_line_file_comes_first_and_once(analysis):
    said = f"The line file does not fit. {REFUTED.reason}"
    doubted = replace(
        analysis, line_check=REFUTED, doubts=("Thin.",), warnings=("Thin.", said, "W")
    )
    verdict = judge(doubted, None)
    fields = verdict.to_dict()
    assert fields["line_check"] == {
        "fits": False,
        "factors": {"x1": 1.61},
        "reason": REFUTED.reason,
    }
    assert headline(fields).startswith("Uncertain: AG fault")
    assert headline(fields).endswith("from N; the line file does not fit")
    assert summary_rows(fields)[:2] == [("Doubt", said), ("Doubt", "Thin.")]
    assert other_warnings(fields)[0] == "W"
    report = render_report(verdict)
    assert report.index(said) < report.index('<dl class="tiles">')
    assert report.count("Thin.") == 1


def test_a_verdict_stored_without_the_newer_keys_reads_the_same(analysis):
    fields = judge(replace(analysis, line_check=LineCheck()), None).to_dict()
    old = {key: fields[key] for key in fields.keys() - {"doubts", "line_check", "disturbance"}}
    old["location"] = {k: v for k, v in old["location"].items() if k not in ("usable", "section")}
    assert (headline(old), summary_rows(old)) == (headline(fields), summary_rows(fields))


def test_a_disturbance_is_named(analysis):
    incident = replace(analysis.incident, disturbance="inrush")
    fields = judge(replace(analysis, incident=incident, fault_type="none"), None).to_dict()
    assert (fields["disturbance"], headline(fields)) == ("inrush", "No fault: transformer inrush")


def test_an_interval_over_most_of_the_line_is_no_location(analysis):
    verdict = located(analysis, two_ended(), 0, 0, 110)
    assert headline(verdict.to_dict()) == "AG fault, not located, cause unknown"
    assert "Fault 0.00 km" not in render_report(verdict)
    assert "within 12.0 km of N" in headline(located(analysis, two_ended(), 0, 0, 12).to_dict())


@pytest.mark.parametrize(
    ("line", "interval_km", "kind", "in_cable", "words"),
    [
        (MIXED, (19, 20, 21), "overhead", 0, "from N, cause"),
        (MIXED, (44, 45, 46), "cable", 1, "from N in the cable"),
        (MIXED, (37, 39, 41), "overhead", NormalDist().cdf(-1.645 / 2), "perhaps in the cable"),
        (MIXED, (39, 41, 44), "cable", NormalDist().cdf(1.645 / 2), "perhaps in the cable"),
        (MIXED, (0, 45, 50), "overhead", 0.2, "not located"),
        (TEE, (38, 40, 42), "overhead", 0.5 * 10 / 40, "perhaps in the cable"),
    ],
)
def test_the_faulted_section_and_how_sure_it_is(analysis, line, interval_km, kind, in_cable, words):
    fields = located(analysis, line, *interval_km).to_dict()
    section = fields["location"]["section"]
    assert section["kind"] == kind
    assert section["cable_probability"] == pytest.approx(in_cable, abs=2e-3)
    assert dict(summary_rows(fields))["Section"].startswith(kind)
    assert words in headline(fields)


def test_a_refuted_line_says_nothing_sure_of_the_section(analysis):
    fields = located(analysis, MIXED, 19, 20, 21, line_check=REFUTED).to_dict()
    assert fields["location"]["section"]["cable_probability"] == pytest.approx(0.2)
    assert judge(analysis, None).to_dict()["location"]["section"] is None


def test_an_alarm_that_the_risk_zones_hold_back_is_shown():
    records = [ROOT / "examples/theft" / f"{name}.cfg" for name in ("north", "south", "north-test")]
    theft = score(records, ROOT / "examples/line.toml", model=False).analysis
    line = replace(theft.line, risk_zones=(RiskZone("Yard", theft.line.terminals[0], 0, 1),))
    verdict = judge(replace(theft, line=line), None)
    assert "held back" in dict(summary_rows(verdict.to_dict()))["Theft"]
    assert "in no risk zone" in theft_reasons(verdict.to_dict())[-1]
    assert "held back" in render_report(verdict)
