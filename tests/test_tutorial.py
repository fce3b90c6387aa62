"""The tutorial, from a utility's three files to a model on a relay, by both of its roads.

Nothing is played: the commands as written, and Chromium with a hub, real training and a relay.
"""

import csv
import json
import re
import runpy
import shlex
import shutil
from collections import Counter

import pytest

from faultcause.models import bundled_parameter_set, load_parameter_set
from faultcause.pipeline.formats import read_line
from support.browser import chromium, needs_chromium, watched_page
from support.command import run
from support.hub import PASSWORD, HubProcess
from support.pages import blocks, is_shown
from support.reference import ROOT
from support.relay import Relay, free_port, wait_for

EXAMPLES = ROOT / "examples"
TUTORIAL = (ROOT / "docs/tutorial-own-model.md").read_text(encoding="utf-8")
# Of ten each, one lightning fault was not logged, and another's cause is unknown.
LABELS = {"lightning": 8, "vegetation": 10, "wind": 10}
LOGGED_FAULTS = sum(LABELS.values()) + 3 * 25 + 1  # with the earlier years, and an unknown line


@pytest.fixture(scope="module")
def utility(tmp_path_factory):
    folder = tmp_path_factory.mktemp("utility")
    runpy.run_path(str(EXAMPLES / "make_utility.py"))["main"](folder)
    return folder


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def steps():
    """Each command of the tutorial, with the lines that it is said to print."""
    text = TUTORIAL.replace("\\\n", " ")
    shell = "".join(re.findall(r"^```sh\n(.*?)^```", text, flags=re.DOTALL | re.MULTILINE))
    for command, shown in re.findall(r"^([^#\n].*)\n((?:# .*\n)*)", shell, flags=re.MULTILINE):
        yield shlex.split(command), [line.removeprefix("# ") for line in shown.splitlines()]


def worked_example():
    """What the worked example shows of each command, which is one of the tutorial's."""
    shown = [each for each in blocks(ROOT / "docs/tutorial-training.md", "text") if each[0] == "$"]
    return dict(each.removeprefix("$ ").split("\n", 1) for each in shown)


def without_figures(text):
    """They vary with the model and the processor."""
    return re.sub(r"\d[\d.]*", "0", text)


def cause_in(month):
    """Each of the utility's causes has its own months."""
    return "wind" if month in (1, 2, 12) else "lightning" if month in (6, 7, 8) else "vegetation"


def test_by_the_command_line(utility, tmp_path, monkeypatch):
    shutil.copytree(utility, tmp_path, dirs_exist_ok=True)
    *before, (push, _) = steps()
    worked = worked_example()
    for (program, *words), shown in before:
        if program == "echo":
            with (tmp_path / words[2]).open("a", encoding="utf-8") as file:
                print(words[0], file=file)
            continue
        workers = ["--workers", 1] * (words[0] in ("label", "crossval", "retrain", "scan"))
        done = run(*words, *workers, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        printed = " ".join(done.stdout.split())
        assert [line for line in shown if line not in printed] == [], done.stdout
        explained = worked.pop(shlex.join([program, *words]), "")
        assert is_shown(without_figures(explained), without_figures(printed)), done.stdout
    assert worked == {}

    labelled = {row["event"]: row["label"] for row in rows(tmp_path / "labels.csv")}
    assert Counter(labelled.values()) == LABELS
    assert all(label == cause_in(int(event[5:7])) for event, label in labelled.items())
    reasons = Counter(row["reason"] for row in rows(tmp_path / "labels-unmatched-log.csv"))
    assert reasons.pop("outside the archive's period") == 75
    assert reasons == {"unknown cause": 1, "planned": 1, "line not known": 1}
    assert read_line(tmp_path / "calibrated.toml").length_km == 42
    mine = load_parameter_set(tmp_path / "mine.fcps")
    assert sum(mine.priors.counts.values()) == LOGGED_FAULTS

    with Relay(tmp_path, tmp_path / "lines") as relay:
        monkeypatch.setenv("FAULTCAUSE_TOKEN", relay.target.token)
        done = run(*(word.replace("$RELAY", relay.url) for word in push[1:]), cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        assert mine.id in str(relay.status())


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
    return page.inner_text(".message[role=status]")


def split_and_join(page):
    """Without its test energisation the example theft is only suspected."""
    number = int(page.url.rpartition("/")[2])
    page.get_by_label("north-test.cfg").check()
    page.get_by_text("Join, split or score again").click()
    press(page, "Split them off")
    assert "THEFT SUSPECTED" in page.inner_text("h1")
    page.get_by_text("Join, split or score again").click()
    page.get_by_label("Number of the other incident").fill(str(number + 1))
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


def finished(page):
    """The text of a page, once the work that it shows has ended."""
    page.locator("#live:not([data-every-s])").wait_for(timeout=900_000)
    return " ".join(page.inner_text("main").split())


def send(admin, button, **files):
    press(admin, "Import")
    form = admin.locator("form", has=admin.get_by_role("button", name=button))
    for field, path in files.items():
        form.locator(f"[name={field}]").set_input_files(path)
    press(admin, button)
    return finished(admin)


def import_the_three_files(admin, utility, folder):
    register = {"file": utility / "register.csv", "towers": utility / "towers.kml"}
    assert "NEW LINES 3" in send(admin, "Import the register", **register)
    archive = shutil.make_archive(folder / "archive", "zip", utility / "archive")
    assert "LEFT OUT 0" in send(admin, "Import the zip", file=archive)
    shown = send(admin, "Import the log", file=utility / "outages.csv")
    assert "+7:00" in shown and "does not know 1 of the log's phrases" in shown

    press(admin, "Cause words")
    admin.get_by_label("A cause of your own").fill("ice")
    press(admin, "Add it to the choices")
    assert "ice" in admin.get_by_label("Conductor slap").locator("option").all_inner_texts()
    admin.get_by_label("Conductor slap").select_option("wind")
    press(admin, "Save and match again")
    assert f"FAULTS FOR THE PRIORS {LOGGED_FAULTS}" in finished(admin)
    for row in admin.locator("#list tbody tr").all():
        month = int(row.locator("a").inner_text()[5:7])
        assert row.locator(".pill").all_inner_texts() in ([], [cause_in(month)])
    admin.get_by_label("All on this page").check()
    assert admin.locator("[name=incidents]:not(:checked)").count() == 0
    press(admin, "Confirm all")
    assert admin.locator("#list tbody .pill.good").count() == sum(LABELS.values())
    with admin.expect_navigation():
        admin.locator("#list tbody tr", has_text=re.compile(r"\bT\d+")).locator("a").first.click()
    assert "The fault was found at tower T" in admin.inner_text("main")


def label_and_review_two_uploads(admin, engineer):
    upload(engineer, "theft")
    split_and_join(engineer)
    press(engineer, "Acknowledge")
    assert "will review" in label(engineer, "cable")
    upload(engineer, "vegetation")
    assert "will review" in label(engineer, "kite", new=True)
    see_the_line_and_export(engineer)

    press(admin, "Review")
    assert admin.locator("article").count() == 2
    kite = admin.locator("article:has(.large:text-is('kite'))")
    with admin.expect_navigation():
        kite.get_by_text("The model is wrong").click()
    admin.get_by_label("The true cause").select_option("theft")
    press(admin, "The label is wrong")
    assert "Nothing awaits review" in admin.inner_text("main")


def train_and_promote(admin):
    press(admin, "Training")
    assert "Retraining is called for" in admin.inner_text("main")
    press(admin, "Train on the confirmed labels")
    outcome = finished(admin)
    assert "Passed its gates" in outcome and "would change" in outcome, outcome
    assert "wind" in admin.inner_text("#crossval tbody")
    candidate = admin.locator("#scores code").first.inner_text()
    assert candidate != bundled_parameter_set().id
    press(admin, "Make it the champion")
    return candidate


@needs_chromium
def test_in_a_browser(utility, tmp_path):
    with (
        HubProcess(tmp_path / "hub") as hub,
        chromium() as browser,
        watched_page(browser) as admin,
        watched_page(browser) as engineer,
    ):
        set_up(admin, engineer, hub)
        import_the_three_files(admin, utility, tmp_path)
        label_and_review_two_uploads(admin, engineer)
        candidate = train_and_promote(admin)
        promoted = load_parameter_set(hub.data / "champions" / f"{candidate}.fcps")
        assert sum(promoted.priors.counts.values()) == LOGGED_FAULTS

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
