"""A line whose file is 8% off, against exactly solved faults."""

from dataclasses import replace
from datetime import timedelta

import pytest

from faultcause.pipeline.formats import format_line
from faultcause.serving.hub import calibration, lines
from faultcause.serving.hub.findings import Finding, record_finding
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import IncidentRow
from support.circuit import two_ended, with_errors
from support.hub import as_upload
from support.relay import wait_for

WRONG = format_line(with_errors(two_ended(), x1=1.08, x0=1.08))
PAGE, ROUTE = "/lines/calibration?name=N-S", "/api/calibrations/N-S"


@pytest.fixture
def found(hub, administrator, incident):
    """Uploads a fault with the wrong line file, and enters its true place."""

    def upload(km, day, ends="ns"):
        paths = [path for path in incident(km, day=day, ohm=2.0) if path.stem in tuple(ends)]
        files = [*as_upload(paths), ("files", ("line.toml", WRONG.encode()))]
        number = administrator.post("/api/uploads", files=files).json()["incident"]
        record_finding(hub, "crew", number, Finding(distance_km=km))
        return number

    return upload


def worked_out(administrator):
    assert administrator.put(ROUTE).status_code == 202
    wait_for(lambda: any(map(administrator.get(ROUTE).json().get, ("offer", "problem"))))
    return administrator.get(ROUTE).json()


def test_an_accepted_calibration_mends_the_line_and_its_verdicts(
    hub, administrator, found, monkeypatch
):
    alone = found(90, 0, ends="n")
    assert "recorded at all of its ends" in worked_out(administrator)["problem"]
    ((_, before),) = calibration.list_misses(hub, "N-S")
    assert before.error_km == pytest.approx(90 / 1.08 - 90, abs=1.5)
    assert f"{before.error_km:+.2f} km" in administrator.get(PAGE).text

    for day, km in enumerate((25, 60, 100), start=1):
        found(km, 10 * day)
    fitted = []
    monkeypatch.setattr(
        calibration,
        "calibrate",
        lambda line, faults, fit=calibration.calibrate: (
            fitted.append(sorted(fault.distance_km for fault in faults)) or fit(line, faults)
        ),
    )
    offer = worked_out(administrator)["offer"]
    assert sorted(fitted) == [[25, 60], [25, 60, 100], [25, 100], [60, 100]]  # each is left out
    assert offer["factors"]["x1"] == pytest.approx(1 / 1.08, rel=0.01)
    assert offer["one_end"]["after"]["median_km"] < offer["one_end"]["before"]["median_km"] / 3
    assert (offer["all_records"]["after"]["count"], offer["one_end"]["after"]["count"]) == (4, 6)
    assert "Each end alone" in administrator.get(PAGE).text
    assert lines.known_line(hub, "N-S").text == WRONG

    monkeypatch.setattr(calibration, "SETTINGS", replace(SETTINGS, news_period=timedelta(0)))
    assert administrator.post(ROUTE, json={"offer": "another"}).status_code == 409
    statuses = [administrator.post(ROUTE, json={"offer": offer["id"]}).status_code for _ in "12"]
    assert statuses == [204, 409]
    assert lines.known_line(hub, "N-S").text == offer["text"]
    wait_for(lambda: hub.database.get(IncidentRow, alone).score_at is None)
    after = hub.database.get(IncidentRow, alone)
    assert after.verdict["location"]["distance_km"] == pytest.approx(90, abs=1.5)
    assert after.historic  # so the channels do not hear of an old fault again
    journal = administrator.get("/api/decisions").json()
    assert {"line_calibrated", "verdict_changed"} <= {entry["action"] for entry in journal}


def test_an_offer_lapses_when_the_line_file_changes(administrator, found):
    found(60, 0)
    offer = worked_out(administrator)["offer"]
    assert offer["all_records"] is None  # its only fault cannot also check it
    assert "No finding checks this calibration" in administrator.get(PAGE).text
    administrator.post("/api/lines", json={"text": format_line(two_ended())})
    assert administrator.post(ROUTE, json={"offer": offer["id"]}).status_code == 409
    assert administrator.get(ROUTE).status_code == 404
