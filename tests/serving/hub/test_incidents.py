import io
import itertools
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta

import pytest

from faultcause.pipeline import analyse
from faultcause.pipeline.formats.line_file import format_line
from faultcause.serving import score
from faultcause.serving.hub import grouping, labels, scoring, verdicts
from faultcause.serving.hub.settings import SETTINGS
from support.circuit import two_ended
from support.hub import as_upload
from support.reference import ROOT
from support.relay import wait_for

LINE = ROOT / "examples" / "line.toml"
THEFT = [ROOT / "examples/theft" / name for name in ("north.cfg", "south.cfg", "north-test.cfg")]


def listed(client, what="incidents", **query):
    return client.get(f"/api/{what}", params=query).json()


def grouped(client):
    return {frozenset(incident["events"]) for incident in listed(client)}


def details(client, incident):
    return [each["detail"] for each in listed(client, "decisions", incident=incident)]


def other_line(**changes):
    segment = replace(two_ended().segments[0], start="N", end="W")
    return two_ended(terminals=("N", "W"), segments=(segment,), **changes)


def zipped(folders):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        for folder, paths in folders.items():
            for path in paths:
                packed.write(path, f"{folder}{path.name}")
    return ("files", ("all.zip", archive.getvalue()))


@pytest.mark.parametrize("order", [*itertools.permutations(range(3))], ids=str)
def test_a_theft_is_one_incident_and_one_alarm_in_any_order(engineer, send, order):
    ids = {n: send(THEFT[n].stem[:5], LINE, THEFT[n]) for n in order}
    (incident,) = listed(engineer)
    assert set(incident["events"]) == set(ids.values())
    assert incident["verdict"] == score(THEFT, LINE).to_dict()
    (alarm,) = listed(engineer, "alarms")
    assert (alarm["stage"], alarm["incident"]) == ("confirmed", incident["id"])
    assert alarm["first_fault_event_id"] in (ids[0], ids[1])
    assert alarm["site"]["span"] == incident["verdict"]["location"]["site"]["span"]
    page = engineer.get("/alarms").text
    assert f"{alarm['site']['latitude_deg']:.5f}, " in page
    assert f'href="/events/{alarm["first_fault_event_id"]}">The record of its first fault' in page


def test_ends_that_arrive_at_once_are_scored_together(
    each_database, engineer, enrol, send, incident, monkeypatch
):
    line, north, _, south, _ = incident()
    expected, real = score([north, south], line).to_dict(), scoring.score_records
    scoring_one_end, other_end_done = threading.Event(), threading.Event()

    def slow_at_first(hub, rows, line):
        if not scoring_one_end.is_set():
            scoring_one_end.set()
            assert other_end_done.wait(120)
        return real(hub, rows, line)

    monkeypatch.setattr(scoring, "score_records", slow_at_first)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(send, "north", line, north)
        assert scoring_one_end.wait(120)
        second = send("south", line, south)
        other_end_done.set()
    assert grouped(engineer) == {frozenset([first.result(), second])}
    wait_for(lambda: listed(engineer)[0]["terminals"] == ["N", "S"])
    assert listed(engineer)[0]["verdict"] == expected


def test_an_upload_finds_its_line_by_station_and_shares_the_relays_label(
    hub, engineer, send, incident
):
    line, north, _, *south = incident()
    sent = send("north", line, north)
    engineer.put(f"/api/events/{sent}/label", json={"cause": "fire"})
    uploaded = engineer.post("/api/uploads", files=as_upload(south)).json()
    assert uploaded["label"] == "fire"
    (found,) = listed(engineer)
    assert found["verdict"] == score([north, south[0]], line).to_dict()
    engineer.put(f"/api/events/{uploaded['id']}/label", json={"cause": "animal"})
    assert engineer.get(f"/api/events/{sent}").json()["label"] == "animal"


def test_a_station_of_two_lines_needs_the_far_end_or_the_lines_name(administrator, incident):
    for line in (two_ended(), other_line(name="Western")):
        administrator.post("/api/lines", json={"text": format_line(line)})

    def line_of(files):
        return administrator.post("/api/uploads", files=files).json()["verdict"]["line"]

    assert line_of(as_upload(incident(day=0)[1:3])) is None
    assert line_of(as_upload(incident(day=10)[1:])) == "N-S"
    named = [("files", (f"Western {p.name}", p.read_bytes())) for p in incident(day=20)[1:3]]
    assert line_of(named) == "Western"


@pytest.mark.parametrize(("second_device", "lines"), [(False, {"N-S"}), (True, {"N-S", None})])
def test_in_an_archive_the_far_ends_record_of_that_moment_tells_the_line(
    administrator, incident, second_device, lines
):
    for line in (two_ended(), other_line(name="Western")):
        administrator.post("/api/lines", json={"text": format_line(line)})
    paths = incident()
    folders = {"a/": paths[1:3], "b/": paths[3:]}
    if second_device:
        cfg, _ = folders["c/"] = incident(km=70)[1:3]
        cfg.write_text(cfg.read_text().replace(",", ",OTHER BAY ", 1))
    administrator.post("/api/uploads", files=[zipped(folders)])
    assert {each["line"] for each in listed(administrator)} == lines


@pytest.mark.parametrize("namesake", [other_line(), two_ended(length_km=60)], ids=["ends", "km"])
def test_two_lines_of_one_name_stay_apart(engineer, send, incident, namesake):
    for relay, line in (("one", two_ended()), ("other", namesake)):
        file, *records = incident(km=30, line=line)
        for cfg in records[::2]:
            send(relay, file, cfg)
    names = [line["name"] for line in listed(engineer, "lines")]
    assert sorted(found["line"] for found in listed(engineer)) == names
    assert len(names) == 2
    for found in listed(engineer):
        assert found["verdict"]["location"]["distance_km"] == pytest.approx(30, abs=0.5)


def test_a_verdict_that_was_filed_under_a_namesake_leaves_the_label_behind(
    engineer, send, incident
):
    ours = send("ours", *incident()[:3])
    engineer.put(f"/api/events/{ours}/label", json={"cause": "fire"})
    # Until its line file comes, the hub knows only one line of that name with the terminal N.
    theirs = send("theirs", *incident(line=other_line())[:3], time="2026-02-28T23:59:59")
    assert {tuple(i["events"]): i["label"] for i in listed(engineer)} == {
        (ours,): "fire",
        (theirs,): None,
    }


def test_an_acknowledged_alarm_goes_with_its_theft_in_a_split(administrator, send):
    other = send("north", LINE, LINE.with_name("lightning") / "north.cfg")
    theft = [send(record.stem[:5], LINE, record) for record in THEFT]
    administrator.post("/api/incidents/1/join", json={"incident": 2})
    (alarm,) = listed(administrator, "alarms")
    administrator.post(f"/api/alarms/{alarm['id']}/acknowledge", json={"stage": alarm["stage"]})
    rest, parted = administrator.post("/api/incidents/1/split", json={"events": theft}).json()
    assert (rest["events"], rest["alarm"], parted["alarm"]) == ([other], None, alarm["id"])
    assert [each["incident"] for each in listed(administrator, "alarms")] == [parted["id"]]


def test_a_zip_of_many_incidents_is_many_incidents(engineer, incident, tmp_path):
    trips = {f"{km}/": incident(km, day=day) for km, day in ((20, 0), (75, 43))}
    trips["later/"] = incident(20, day=90)
    (tmp_path / "bad.cfg").write_bytes(b"\0\1")
    folders = {name: paths[1:] for name, paths in trips.items()} | {"": [tmp_path / "bad.cfg"]}
    files = [zipped(folders), *as_upload(trips["20/"][:1])]
    response = engineer.post("/api/uploads", files=files)
    assert (response.headers["x-events"], response.headers["x-left-out"]) == ("3", "1")
    assert "all.zip/bad.cfg" in listed(engineer, "decisions")[0]["detail"]
    expected = [score(paths[1::2], paths[0]).to_dict() for paths in trips.values()]
    assert [found["verdict"] for found in reversed(listed(engineer))] == expected

    assert engineer.post("/api/uploads", files=files).status_code == 200
    assert engineer.post("/api/uploads", files=as_upload(trips["75/"])).status_code == 200
    assert [len(found["events"]) for found in listed(engineer)] == [1, 1, 1]


def test_later_arrivals_respect_a_split(each_database, engineer, send, incident):
    line, north, north_dat, south, _ = incident()
    ids = [send("north", line, north), send("south", line, south)]
    engineer.put("/api/incidents/1/label", json={"cause": "fire"})
    assert engineer.post("/api/incidents/1/split", json={"events": ids}).status_code == 422
    assert engineer.post("/api/incidents/1/split", json={"events": ["x"]}).status_code == 409
    rest, parted = engineer.post("/api/incidents/1/split", json={"events": ids[1:]}).json()
    assert (rest["label"], parted["label"]) == ("fire", None)
    assert parted["verdict"] == score(south, line).to_dict()

    copy = engineer.post("/api/uploads", files=as_upload([north, north_dat])).json()["id"]
    send("south", line, south)
    assert grouped(engineer) == {frozenset([ids[0], copy]), frozenset(ids[1:])}


def test_later_arrivals_respect_a_join_and_its_labels_go_to_review(
    each_database, hub, engineer, administrator, send, incident
):
    line, north, *_ = incident(day=0)
    wrong_clock = incident(day=30)[3]
    ids = [send("north", line, north), send("south", line, wrong_clock)]
    # Neither label is in the family that the model names, so neither settles its incident.
    for number, cause in ((1, "fire"), (2, "cable")):
        engineer.put(f"/api/incidents/{number}/label", json={"cause": cause, "note": cause})
    joined = engineer.post("/api/incidents/2/join", json={"incident": 1}).json()
    assert (joined["id"], joined["terminals"]) == (1, ["N", "S"])
    assert joined["verdict"]["location"]["distance_km"] == pytest.approx(40, abs=0.5)
    assert joined["other_labels"] == [{"label": "cable", "by": "engineer", "note": "cable"}]
    assert engineer.get("/incidents/2").url.path == "/incidents/1"

    ids.append(send("backup", line, wrong_clock))
    assert grouped(engineer) == {frozenset(ids)}
    administrator.post("/api/incidents/1/review", json={"label": "fire", "cause": "cable"})
    assert labels.count_by_cause(hub) == {"cable": 1}


def test_incidents_of_two_lines_cannot_be_joined(engineer, upload):
    upload(), upload(line=other_line(name="Western"))
    assert engineer.post("/api/incidents/1/join", json={"incident": 2}).status_code == 409


def test_only_an_administrator_changes_a_settled_incident(engineer, administrator, send, incident):
    paths = incident()
    event = engineer.post("/api/uploads", files=as_upload(paths[:3])).json()
    engineer.post("/api/uploads", files=as_upload(incident(day=30)))
    engineer.put("/api/incidents/1/label", json={"cause": "excavation"})
    review = {"label": "excavation", "cause": "excavation"}
    administrator.post("/api/incidents/1/review", json=review)
    longer = format_line(two_ended(length_km=140))
    administrator.post("/api/lines", json={"text": longer})
    with_longer = [*as_upload(paths[1:3]), ("files", ("line.toml", longer))]
    refused = [
        engineer.post("/api/uploads", files=with_longer),
        engineer.post(f"/api/events/{event['id']}/rescore", json={}),
        engineer.post("/api/incidents/1/rescore", json={"line": "N-S"}),
        engineer.post("/api/incidents/2/join", json={"incident": 1}),
        engineer.post("/api/incidents/1/split", json={"events": [event["id"]]}),
    ]
    assert [response.status_code for response in refused] == [403] * 5
    assert engineer.get("/api/incidents/1").json()["verdict"] == event["verdict"]

    engineer.put("/api/incidents/1/label", json={"cause": "fire"})
    assert engineer.post("/api/uploads", files=with_longer).status_code == 403

    # The far end still counts, but the line file that comes with it does not.
    engineer.post("/api/uploads", files=as_upload(paths[3:]))
    assert (
        engineer.get("/api/incidents/1").json()["verdict"] == score(paths[1::2], paths[0]).to_dict()
    )

    changed = administrator.post("/api/incidents/1/rescore", json={"line": "N-S"}).json()
    now_km = changed["verdict"]["location"]["distance_km"]
    assert f"location from 40.0 km (N) to {now_km:.1f} km (N)" in details(engineer, 1)[0]
    assert "length_km from 120 to 140" in details(engineer, 1)[0]


def test_a_doubt_names_the_file_as_it_was_sent(hub, engineer, incident, monkeypatch):
    def doubting(records, line):
        doubts = (f"{records[0][1].source}: is doubted",)
        return replace(analyse(records, line), doubts=doubts)

    monkeypatch.setattr(scoring, "analyse", doubting)
    paths = incident()
    engineer.post("/api/uploads", files=as_upload(paths[:3]))
    assert listed(engineer)[0]["verdict"]["doubts"] == [f"{paths[1].name}: is doubted"]


def test_an_alarm_that_the_records_refute_is_withdrawn(engineer, send, incident, scored):
    line, north, *_ = incident()
    send("north", line, north, theft={**scored["theft"], "alarm": True, "stage": "confirmed"})
    assert listed(engineer, "alarms") == []
    (alarm,) = listed(engineer, "alarms", withdrawn=True)
    assert "under the threshold" in alarm["withdrawn_reason"]
    assert alarm["withdrawn_reason"] in engineer.get("/alarms").text
    assert alarm["withdrawn_reason"] in details(engineer, 1)[0]
    seen = {"stage": "confirmed"}
    assert engineer.post(f"/api/alarms/{alarm['id']}/acknowledge", json=seen).status_code == 409


@pytest.mark.parametrize("usable", [True, False])
def test_an_alarm_has_no_place_if_its_location_is_not_usable(engineer, forward, usable):
    verdict = score(THEFT[:2], LINE).to_dict()
    forward("e1", theft=verdict["theft"], location={**verdict["location"], "usable": usable})
    page = engineer.get("/alarms").text
    assert ("km from NORTH" in page, "T101" in page) == (usable, usable)


def test_an_alarm_stands_whose_record_never_comes(engineer, upload, forward, monkeypatch):
    monkeypatch.setattr(grouping, "SETTINGS", replace(SETTINGS, record_wait=timedelta(0)))
    upload()
    forward("e1", stage="suspected")
    (alarm,) = wait_for(lambda: listed(engineer, "alarms"))
    assert (alarm["event_id"], alarm["incident"]) == ("e1", 1)
    assert "lacks the record" in listed(engineer)[0]["problem"]


def test_one_nights_tries_at_one_place_share_their_alarm(engineer, upload, forward, scored):
    upload(day=60)  # so that the hub knows the line
    for name, hour, km in (("first", 1, 40), ("again", 4, 40), ("elsewhere", 6, 100)):
        theft = {**scored["theft"], "alarm": True, "stage": "suspected"}
        theft |= {"terminal": "N", "distance_km": float(km)}
        forward(
            name,
            time=f"2026-03-01T0{hour}:07:{10 * hour - 1:02}",
            theft=theft,
            location=None,
            fault_type="AG" if km == 40 else "BG",
        )
    assert [found["alarm"] for found in listed(engineer, theft="alarm")] == [2, 1, 1]


def test_what_a_crash_left_unscored_is_scored_by_itself(engineer, send, incident, monkeypatch):
    line, north, _, south, _ = incident()
    monkeypatch.setattr(grouping, "SETTINGS", replace(SETTINGS, record_wait=timedelta(0)))
    monkeypatch.setattr(verdicts, "score_incidents", lambda *_: None)
    send("north", line, north), send("south", line, south)
    wait_for(lambda: listed(engineer)[0]["terminals"] == ["N", "S"])
    assert listed(engineer)[0]["verdict"] == score([north, south], line).to_dict()
