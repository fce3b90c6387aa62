"""What a user stored with any release opens whole."""

import json
import shutil
import sys

import pytest

from faultcause.models import History, load_parameter_set
from faultcause.serving import score
from released import contents, services
from released.interface import LINE, THEFT
from released.services import answer, faultcause, wait_for


@pytest.fixture
def stored(release):
    """What the release itself read in its samples."""
    return contents.read_json(release / "contents.json")


def losses(then, now, path=""):
    """Where `now` lacks or contradicts something in `then`. It may have more keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            at = f"{path}.{key}"
            yield from losses(value, now[key], at) if key in now else [f"{at} is gone"]
    elif isinstance(then, list) and isinstance(now, list | tuple) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from losses(*pair, f"{path}[{index}]")
    elif now != (pytest.approx(then, rel=1e-9) if isinstance(then, float) else then):
        yield f"{path} was {then!r} and is {now!r}"


def assert_kept(then, now):
    lost = list(losses(then, now))
    assert not lost, "\n".join(lost)


@pytest.mark.parametrize("read", contents.READERS, ids=lambda read: read.__name__)
def test_a_sample_reads_as_it_did(read, samples, stored):
    assert_kept(stored[read.__name__], read(samples))


def test_a_signed_set_is_trusted_and_gives_its_stored_probabilities(samples, stored):
    # A relay checks the signature, and runs the network on the inputs that the set holds.
    words = ("install", "signed.fcps", "--state", "new", "--trust", "signing.pub", "--force")
    set_id = stored["parameter_sets"]["signed.fcps"]["id"]
    assert set_id in faultcause("relay", *words, cwd=samples)

    parameter_set = load_parameter_set(samples / "set.fcps")
    assert parameter_set.to_bytes() == (samples / "set.fcps").read_bytes()
    verdict = score(THEFT, LINE, model=parameter_set)
    assert (verdict.model, verdict.theft.threshold) == (set_id, 1.25)
    assert set(verdict.cause.probabilities) == set(parameter_set.causes)


def test_every_input_of_old_sets_and_tables_is_still_measured(samples, stored):
    then, now = stored["measured_inputs"], contents.measured_inputs(samples)
    assert {*stored["inputs of the bundled set"], *then} - set(now) == set()
    assert [name for name, has_value in then.items() if has_value and not now[name]] == []


def test_a_history_is_carried_into_the_next_verdict(samples, stored):
    history = History.from_json((samples / "history.json").read_text("utf-8"))
    later = score(THEFT[2], LINE, history=history)
    assert_kept(stored["history"]["faults"], json.loads(later.history.to_json())["faults"])
    assert later.theft.total > score(THEFT[2], LINE).theft.total


@pytest.mark.skipif(sys.platform != "linux", reason="the sample's paths lead through /proc")
def test_a_scan_resumes(samples, stored):
    for path in services.record_files(THEFT[0]):
        shutil.copy(path, samples / "archive" / f"new-{path.name}")
    rows = contents.scan(samples)
    assert [row["error"] for row in rows] == [None, None]
    [then] = stored["scan"]
    [now] = [row for row in rows if row["records"] == then["records"]]
    assert set(then) <= set(now)
    assert_kept({key: then[key] for key in ("line", "station", "model")}, now)


def test_a_hub_shows_all_that_it_held(samples, stored):
    with services.hub(samples / "hub") as hub:
        then, now = stored["hub_folder"], contents.hub_folder(hub)
        # A later release may have more built-in causes.
        now["causes"] = [cause for cause in now["causes"] if cause in then["causes"]]
        assert_kept(then, now)
        browser = contents.sign_in(hub, "engineer")
        for event in stored["hub_folder"]["events"]:
            assert event["label_note"] in browser.get(f"/events/{event['id']}").text
            assert hub.get(f"/api/events/{event['id']}/report").is_success
        browser.close()

        # It knows an old upload by its samples.
        record = samples / "archive" / "north.cfg"
        again = services.upload(hub, samples / "lines/line.toml", *services.record_files(record))
        assert again["id"] in [event["id"] for event in stored["hub_folder"]["events"]]

        # An older relay sends its verdict as it stands.
        verdict = contents.read_json(samples / "verdict.json")
        token = answer(hub.post("/api/relays", json={"name": "older"}))["hub_token"]
        sent = {"json": {"id": "old", "verdict": verdict}}
        answer(hub.post("/api/events", headers={"Authorization": f"Bearer {token}"}, **sent))
        assert_kept(verdict, answer(hub.get("/api/events/old"))["verdict"])
        assert hub.get("/api/events/old/report").is_success


def test_a_relay_goes_on_where_it_stopped(samples, stored):
    events = stored["relay events"]
    with services.hub(samples / "hub") as hub:
        token = answer(hub.post("/api/relays", json={"name": "spare"}))["hub_token"]
        with contents.stored_relay(samples, hub, token) as relay:
            # It scores none of the old records again, and knows the alarm that is open.
            new = services.score_on_relay(relay, samples / "relay", THEFT[2])
            assert (new["number"], new["alarm_id"]) == (len(events) + 1, events[0]["alarm_id"])
            assert new["verdict"]["model"] == stored["relay_state"]["model"]
            assert_kept([*events, new], answer(relay.get("/api/events"))["events"])

            # The event in its outbox reaches the hub, with its record.
            wait_for(lambda: not any(answer(relay.get("/api/status"))["outbox"].values()))
            waiting = f"/api/events/{events[-1]['id']}"
            assert_kept(events[-1]["verdict"], answer(hub.get(waiting))["verdict"])
            name = "lightning-north.dat"
            copy = hub.get(f"{waiting}/files/{name}").content
            assert copy == (samples / "relay" / "records" / name).read_bytes()

            # The hub can still decrypt the token that it pushes with.
            pushed = {"model": stored["hub_folder"]["champion"]["id"], "relays": ["north"]}
            shutil.copy(samples / "hub/keys/signing.pub", samples / "signing.pub")
            assert answer(hub.post("/api/pushes", json=pushed))["north"]["outcome"] == "unchanged"
