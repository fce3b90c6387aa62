"""The whole learning loop, with nothing played: Chromium, a hub, real training and a relay."""

import json
import re

from faultcause.models.parameter_set import bundled_parameter_set
from support.browser import chromium, needs_chromium, watched_page
from support.hub import PASSWORD, HubProcess
from support.reference import ROOT
from support.relay import Relay, free_port, wait_for

EXAMPLES = ROOT / "examples"


def press(page, name):
    """Press a button or follow a link, and wait for the page that it leads to."""
    with page.expect_navigation():
        page.locator("button, a").get_by_text(re.compile(rf"^\s*{name}[\s\d]*$")).first.click()


def upload(page, example):
    press(page, "Incidents")
    press(page, "Upload records")
    page.set_input_files("[name=files]", [*(EXAMPLES / example).iterdir(), EXAMPLES / "line.toml"])
    press(page, "Score")
    page.locator("#waveforms .plot[data-range]").first.wait_for()


def label(page, cause, new=False):
    page.get_by_label("Cause", exact=True).select_option(label="A new cause…" if new else cause)
    if new:
        page.get_by_label("Name of the new cause").fill(cause)
    press(page, "Save the finding")
    return page.get_by_role("status").inner_text()


def split_and_join(page):
    """Without its test energisation the example theft is only suspected."""
    page.get_by_label("north-test.cfg").check()
    page.get_by_text("Join, split or score again").click()
    press(page, "Split them off")
    assert "THEFT SUSPECTED" in page.inner_text("h1")
    page.get_by_text("Join, split or score again").click()
    page.get_by_label("Number of the other incident").fill("2")
    press(page, "Join")
    assert "THEFT CONFIRMED" in page.inner_text("h1")


def see_the_line_and_export(page):
    press(page, "Dashboard")
    press(page, "NORTH-SOUTH")
    assert page.locator("#map .located").count() == page.locator("#along a.track").count() == 2
    page.get_by_text("Export", exact=True).click()
    with page.expect_download() as download:
        page.get_by_text("GeoJSON for a GIS").click()
    assert len(json.loads(download.value.path().read_bytes())["features"]) == 2


def set_up(admin, engineer, hub):
    admin.goto(hub.setup_link)
    for field, value in {"name": "admin", "password": PASSWORD, "again": PASSWORD}.items():
        admin.fill(f"[name={field}]", value)
    press(admin, "Create and sign in")
    press(admin, "Users")
    admin.fill("#add-user [name=name]", "engineer")
    admin.fill("#add-user [name=password]", PASSWORD)
    press(admin, "Add")
    engineer.goto(hub.url)
    engineer.get_by_label("Name").fill("engineer")
    engineer.get_by_label("Password").fill(PASSWORD)
    press(engineer, "Sign in")


def enrol(admin, hub, folder):
    port = free_port()
    press(admin, "Fleet")
    admin.get_by_label("Name").fill("north")
    admin.get_by_label("Address").fill(f"http://127.0.0.1:{port}")
    press(admin, "Enrol")
    environment = dict(line.split("=") for line in admin.inner_text("#enrolment pre").split())
    with admin.expect_download() as download:
        admin.locator("#enrolment").get_by_text("signing.pub").click()
    download.value.save_as(folder / "signing.pub")
    return Relay(
        folder / "north",
        EXAMPLES / "line.toml",
        trust=folder / "signing.pub",
        token=environment["FAULTCAUSE_TOKEN"],
        channels=f'[hub]\nurl = "{hub.url}"',
        env=environment,
        port=port,
    )


@needs_chromium
def test_from_an_upload_to_a_relay_that_scores_with_the_retrained_set(tmp_path):
    with (
        HubProcess(tmp_path / "hub") as hub,
        chromium() as browser,
        watched_page(browser) as admin,
        watched_page(browser) as engineer,
    ):
        set_up(admin, engineer, hub)

        upload(engineer, "theft")
        split_and_join(engineer)
        press(engineer, "Acknowledge")
        assert "will review" in label(engineer, "cable")
        upload(engineer, "vegetation")
        assert "will review" in label(engineer, "kite", new=True)
        see_the_line_and_export(engineer)

        press(admin, "Review")
        assert admin.locator("article").count() == 2
        press(admin, "The model is wrong")
        admin.get_by_label("The true cause").select_option("theft")
        press(admin, "The label is wrong")
        assert "Nothing awaits review" in admin.inner_text("main")

        press(admin, "Training")
        assert "Retraining is called for" in admin.inner_text("main")
        press(admin, "Train on the confirmed labels")
        admin.locator("#live:not([data-every-s])").wait_for(timeout=900_000)
        outcome = admin.inner_text("main")
        assert "Not evaluated" in outcome, outcome
        assert admin.locator("#scores tbody tr").count() > 0
        candidate = admin.locator("#scores code").first.inner_text()
        assert candidate != bundled_parameter_set().id
        press(admin, "Make it the champion")

        with enrol(admin, hub, tmp_path) as relay:
            press(admin, "Push to all")
            assert (
                admin.get_by_role("status").inner_text() == f"Set {candidate} is active on north."
            )
            relay.drop(EXAMPLES / "lightning" / "north.cfg")
            (event,) = relay.events(at_least=1)
            assert event["verdict"]["model"] == candidate
            assert "kite" in event["verdict"]["cause"]["probabilities"]
            wait_for(lambda: not any(relay.status()["outbox"].values()))

        engineer.goto(f"{hub.url}/incidents?q=north+{event['id']}")
        with engineer.expect_navigation():
            engineer.locator("tbody a[href^='/incidents/']").click()
        engineer.locator("#waveforms .plot[data-range]").first.wait_for()
        assert f"with parameter set {candidate}" in engineer.inner_text("main")

        press(engineer, "Journal")
        journal = engineer.inner_text("main")
        for decision in ("Upheld the label kite", "from cable to theft", "north activated"):
            assert decision in journal
