"""Registers, archives, watched folders and logs. The tests run the importer step by step."""

import io
import shutil
import threading
import zipfile
from collections import Counter
from dataclasses import replace

import pytest
from sqlalchemy import select

from faultcause.pipeline.formats import FileContent, format_line, read_history, write_comtrade
from faultcause.serving import score
from faultcause.serving.hub import alarms, imports, incidents, labels, lines, uploads
from faultcause.serving.hub.accounts import Caller
from faultcause.serving.hub.imports import Importer, ImportOptions, archives, keeping, watching
from faultcause.serving.hub.imports.settings import SETTINGS
from faultcause.serving.hub.lines import LineText
from faultcause.serving.hub.tables import EventRow, IncidentRow
from support.circuit import two_ended
from support.hub import incident_records
from support.reference import ROOT
from support.relay import wait_for

EXAMPLES = ROOT / "examples"
ADMIN = Caller("admin", "administrator")
REGISTER = (
    "Name,From,To,kV,Length (km),X1 (ohm/km)\nA,P,Q,230,9,.4\nB,P,Q,230,x,.4\nC,P,Q,230,9,48\n"
)


@pytest.fixture
def importer(hub):
    return Importer(hub, threading.Event(), workers=1)


@pytest.fixture
def run(hub, importer):
    """Runs every import that waits, and gives one as it then is."""

    def run_all(row):
        while importer.run_next():
            pass
        return imports.get_import(hub, row.id)

    return run_all


@pytest.fixture
def send(hub, run):
    def send_file(kind, data, name="sent.csv", **options):
        file = name, io.BytesIO(data.encode() if isinstance(data, str) else data)
        return run(imports.import_sent(hub, "admin", kind, file, ImportOptions(**options)))

    return send_file


@pytest.fixture
def archive(hub, tmp_path):
    """An empty folder, on a hub that knows the line N-S."""
    lines.save_line(hub, "admin", LineText.parse(format_line(two_ended()), "line"))
    (tmp_path / "archive").mkdir()
    return tmp_path / "archive"


def write(folder, day, km=40, ends="NS", late_s=0):
    folder.mkdir(parents=True, exist_ok=True)
    for record in incident_records(km, day=day):
        if record.station in ends:
            late = replace(record, start_ns=record.start_ns + late_s * 10**9)
            write_comtrade(late, folder / f"{day}-{record.source}")


def stored(hub):
    current = select(IncidentRow).where(IncidentRow.joined_to.is_(None))
    return hub.database.all(current.order_by(IncidentRow.time))


def listed(hub, row, name, *keys):
    rows = imports.listed(hub, row.id, name, 100)
    return [each[keys[0]] if len(keys) == 1 else tuple(map(each.get, keys)) for each in rows]


def zipped(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def test_a_register_gives_its_good_lines_and_lists_every_bad_row(hub, send):
    row = send("register", REGISTER)
    assert (row.state, row.result["added"], lines.list_names(hub)) == ("done", 1, ["A"])
    assert listed(hub, row, "bad-rows", "row") == [3, 4]
    assert "the option 'Frequency'" in listed(hub, row, "warnings", "message")[0]
    assert send("register", REGISTER).result["unchanged"] == 1


def test_a_line_that_differs_is_replaced_only_if_asked(hub, send, run):
    send("register", REGISTER)
    row = send("register", REGISTER.replace("A,P,Q,230,9", "A,P,Q,230,10"))
    assert "length_km from 9 to 10" in listed(hub, row, "bad-rows", "message")[0]
    assert lines.known_line(hub, "A").line.length_km == 9
    run(imports.run_again(hub, "admin", row.id, ImportOptions(replace=True)))
    assert lines.known_line(hub, "A").line.length_km == 10


@pytest.mark.parametrize(
    ("kind", "data", "said"),
    [
        ("register", "", "sent.csv: it is empty"),
        ("register", "Name,Len\nA-B,3", "sent.csv"),
        ("log", "Line,Time,Cause\nA,2024-01-13 09:30,Tree", "import the register first"),
        ("archive", "no zip", "it is no zip"),
        ("archive", zipped({"notes.txt": "text"}), "no records"),
        ("archive", zipped({"a/b": "1", "a\\b": "2"}), "another file of the zip has this name"),
    ],
    ids=range(6),
)
def test_an_unusable_file_fails_with_its_reason(send, kind, data, said):
    row = send(kind, data)
    assert row.state == "failed" and said in row.problem and "--" not in row.problem


def test_an_archive_becomes_the_incidents_that_score_gives(each_database, hub, archive, run):
    write(archive / "north", 0, 30, "N")
    write(archive / "south", 0, 30, "S", late_s=3600)  # in another time zone
    write(archive, 20, 60)
    write(archive / "copy", 20, 60)
    write(archive, 40, 50)
    (archive / "40-s.dat").unlink()
    (archive / "notes.txt").write_text("no record")
    shutil.copy(EXAMPLES / "lightning/north.cfg", archive)
    row = run(imports.import_folder(hub, "admin", str(archive)))
    assert (row.state, row.result["imported"], row.result["left_out"]) == ("done", 5, 2)
    assert row.result["known"] == 2
    left_out = dict(listed(hub, row, "left-out", "file", "message"))
    assert ".dat file" in left_out["40-s.cfg"] and "is an end of no line" in left_out["north.cfg"]
    assert str(hub.folder.path) not in str(left_out)
    found = stored(hub)
    assert [each.terminals for each in found] == [["N", "S"], ["N", "S"], ["N"]]
    alone = score([archive / "20-n.cfg", archive / "20-s.cfg"], two_ended()).to_dict()
    assert found[1].verdict["location"] == pytest.approx(alone["location"])
    assert incidents.rescore(hub, ADMIN, found[0].id, None).verdict == found[0].verdict

    write(archive, 40, 50, "S")
    row = run(imports.run_again(hub, "admin", row.id))
    assert (row.result["imported"], row.result["left_out"]) == (6, 1)
    assert [(each.id, each.terminals) for each in stored(hub)][2] == (found[2].id, ["N", "S"])
    assert not any(each.announce_at for each in stored(hub))


def test_a_far_end_tells_the_line_even_if_it_comes_later(
    each_database, hub, archive, importer, run
):
    other = format_line(two_ended()).replace('"S"', '"W"').replace(two_ended().name, "Other")
    lines.save_line(hub, "admin", LineText.parse(other, "line"))
    write(archive, 0)
    write(archive, 20, ends="N")
    row = run(imports.import_folder(hub, "admin", str(archive), watch=True))
    assert "several lines" in listed(hub, row, "left-out", "message")[0]
    write(archive, 20, ends="S")
    importer.look()
    importer.look()
    assert [each.terminals for each in stored(hub)] == [["N", "S"]] * 2
    assert "far end recorded" in str(stored(hub)[0].verdict["warnings"])
    assert not listed(hub, row, "left-out", "file")


def test_a_zip_doubles_nothing_and_stays_in_its_folder(hub, archive, send):
    write(archive, 0)
    with (archive / "0-n.cfg").open("rb") as cfg, (archive / "0-n.dat").open("rb") as dat:
        sent = uploads.Upload([("a.cfg", cfg), ("a.dat", dat)])
        uploads.receive_upload(hub, ADMIN, sent)
    data = zipped({f"../../{path.name}": path.read_bytes() for path in archive.iterdir()})
    assert send("archive", data, "all.zip").result["imported"] == 2
    assert send("archive", data, "all.zip").result["known"] == 2
    assert [each.terminals for each in stored(hub)] == [["N", "S"]]
    assert all(hub.folder.events in path.parents for path in hub.folder.path.rglob("0-n.cfg"))


def test_an_import_that_dies_goes_on_and_takes_each_record_once(hub, archive, run, monkeypatch):
    for day in (0, 20, 40):
        write(archive, day)
    row, scored, syncs = imports.import_folder(hub, "admin", str(archive)), [], []

    def dying(_):
        syncs.append(None)
        if len(syncs) == 2:  # its files are in place, but its transaction is not committed
            raise KeyboardInterrupt

    score_run = archives.score_run
    monkeypatch.setattr(archives, "score_run", lambda t: scored.append(t) or score_run(t))
    monkeypatch.setattr(archives, "SETTINGS", replace(SETTINGS, records_per_write=1))
    monkeypatch.setattr(keeping, "sync_folder", dying)
    with pytest.raises(KeyboardInterrupt):
        run(row)
    assert len(stored(hub)) == 1
    assert run(row).result["imported"] == 6 and len(stored(hub)) == 3
    assert len(scored) == 4 and len(list(hub.folder.events.iterdir())) == 3


def test_an_old_theft_is_no_news_but_one_in_a_watched_folder_is(hub, importer, run, tmp_path):
    shutil.copytree(EXAMPLES / "theft", tmp_path / "old")
    shutil.copy(EXAMPLES / "line.toml", tmp_path / "old")
    row = run(imports.import_folder(hub, "admin", str(tmp_path / "old"), watch=True))
    ((old,), (alarm,)) = stored(hub), alarms.list_alarms(hub)
    assert (old.theft_stage, alarm.note) == ("confirmed", keeping.OLD_ALARM)
    record_ids = [incidents.details(hub, old.id).records[-1].id]
    incidents.split(hub, ADMIN, old.id, record_ids=record_ids)
    assert not alarms.count_open(hub) and not any(each.announce_at for each in stored(hub))

    for path in (EXAMPLES / "theft").iterdir():
        later = path.read_bytes().replace(b"/2025,", b"/2026,")
        (tmp_path / "old" / f"new-{path.name}").write_bytes(later)
    importer.look()
    importer.look()
    assert imports.get_import(hub, row.id).result["events"] == 2
    assert alarms.count_open(hub) == 1 and stored(hub)[-1].announce_at


def test_a_watched_folder_waits_for_a_copy_and_for_its_share(
    hub, archive, importer, run, tmp_path, monkeypatch
):
    row = run(imports.import_folder(hub, "admin", str(archive), watch=True))

    def settled():
        importer.look()
        importer.look()
        return [each.terminals for each in stored(hub)]

    write(archive, 0, ends="N")
    whole = (archive / "0-n.dat").read_bytes()
    (archive / "0-n.dat").write_bytes(whole[: len(whole) // 2])
    assert settled() == []
    (archive / "0-n.dat").write_bytes(whole)
    assert settled() == [["N"]]

    archive.rename(tmp_path / "away")
    assert settled() == [["N"]] and "cannot watch" in imports.get_import(hub, row.id).problem
    assert imports.count_troubles(hub) == 1
    write(tmp_path / "away", 0, ends="S")
    (tmp_path / "away").rename(archive)
    assert settled() == [["N", "S"]] and imports.get_import(hub, row.id).problem is None
    assert len(hub.database.all(select(EventRow))) == 2 and not imports.count_troubles(hub)

    # A recorder that reuses its names: the new date comes, and its samples never do.
    write(tmp_path / "next", 30, ends="N")
    shutil.copy(tmp_path / "next/30-n.cfg", archive / "0-n.cfg")
    assert settled() == [["N", "S"]] and not listed(hub, row, "left-out", "file")
    monkeypatch.setattr(watching, "SETTINGS", replace(SETTINGS, patience_s=0))
    assert settled() == [["N", "S"]]
    assert imports.count_troubles(hub) == 1
    assert "earlier record" in listed(hub, row, "left-out", "message")[0]


LOG = """Line,Time,Cause,Distance (km),From
S - N,2026-03-01 00:00,Tree contact,79,S
N-S,2026-03-21 00:00,Code 7,,
N-S,2026-04-10 00:00,Lightning,,
N-S,2026-04-30 00:00,Bird,,
N-S,2026-05-10 09:00,Rayo,,
=1+1,2026-05-26 09:00,Rayo,,
N-S,never,Rayo,,
"""


def test_a_log_proposes_and_overrules_nobody(each_database, hub, archive, run, send):
    for day in (0, 20, 40, 80):
        write(archive, day)
    write(archive, 60, ends="N")
    write(archive, 60, 70, "S", late_s=70)  # in time and place, too far off for grouping
    log = send("log", LOG)
    assert not listed(hub, log, "proposed", "cause")
    run(imports.import_folder(hub, "admin", str(archive)))  # the log is then matched again
    tree, coded, lightning, bird, _, unlogged = (each.id for each in stored(hub))
    assert listed(hub, log, "proposed", "cause") == ["vegetation", "lightning", "animal"]
    assert listed(hub, log, "outages", "row", "reason") == [
        *((3, "cause words not known"), (6, "no incident"), (7, "line not known"))
    ]
    assert listed(hub, log, "incidents", "incident") == [coded, unlogged]
    assert listed(hub, log, "bad-rows", "row") == [8]
    assert ",'=1+1," in "".join(imports.list_as_csv(hub, log.id, "outages"))
    assert not labels.count_by_cause(hub)

    assert imports.set_cause_words(hub, "admin", {"CODE 7": "wind", "Bird": "animal"}) == 1
    run(log)
    labels.label_incident(hub, "engineer", lightning, "fire")
    assert imports.reject_labels(hub, "admin", log.id, [coded]) == 1
    assert imports.confirm_labels(hub, "admin", log.id) == 2
    run(imports.run_again(hub, "admin", log.id))
    assert listed(hub, log, "confirmed", "incident") == [tree, bird]
    assert not listed(hub, log, "proposed", "cause")
    found = stored(hub)
    assert [each.label for each in found] == ["vegetation", None, "fire", "animal", None]
    assert (found[0].found_leg, found[0].found_km) == ("N", two_ended().length_km - 79)
    assert len(found[3].event_ids) == 2 and found[3].historic

    # The same log, corrected and grown.
    send("log", LOG.replace("Lightning", "Unknown") + "N-S,2026-06-01 09:00,Bird,,\n")
    history = read_history(FileContent("history", imports.history_file(hub).encode()))
    causes = Counter(cause for cause, _, _ in history)
    assert causes == {"vegetation": 1, "wind": 1, "animal": 2, "lightning": 2}


def test_the_api_and_the_pages(administrator, engineer, archive):
    def finished(response):
        assert response.status_code == 202, response.text
        path = f"/api/imports/{response.json()['id']}"
        wait_for(lambda: engineer.get(path).json()["state"] not in ("waiting", "running"))
        return path

    write(archive, 0)
    (archive / "<i>.cfg").write_text("broken")
    sent = [
        administrator.post("/api/imports/register", files={"file": ("r.csv", REGISTER)}),
        administrator.post("/api/imports/folder", json={"path": str(archive)}),
        administrator.post(
            "/api/imports/log",
            files={"file": ("l.csv", LOG.replace("=1+1", "<i>"))},
            data={"offset": "0"},
        ),
    ]
    paths = list(map(finished, sent))
    assert administrator.post(f"{paths[2]}/confirm", json={"incidents": None}).json() == {
        "count": 1
    }
    assert engineer.get(f"{paths[2]}/confirmed").json()[0]["label"] == "vegetation"
    pages = [f"{path[4:]}?show={name}" for path in paths for name in imports.LISTS]
    for page in ("/imports", *pages):
        shown = administrator.get(page)
        assert shown.status_code == 200 and "<i>" not in shown.text
    for bad in ({"offset": "soon"}, {"frequency_hz": "nan"}, {"frequncy_hz": "50"}):
        refused = administrator.post("/api/imports/log", files={"file": ("l.csv", LOG)}, data=bad)
        assert refused.status_code == 422
    for path in ("records", str(archive / "none"), "/a\0b"):
        assert administrator.post("/api/imports/folder", json={"path": path}).status_code == 422
    assert administrator.delete(paths[2]).status_code == 204
    assert engineer.get(paths[2]).status_code == 404


FORM = {"start": "Alder", "end": "Birch", "nominal_kv": "115", "frequency_hz": "60", "x1": "0,47"}


def test_a_line_from_a_form_that_keeps_what_was_typed(hub, administrator, new_browser):
    browser = new_browser()
    browser.sign_in("admin")
    refused = browser.post("/lines/new", "/lines/new", **FORM, length="far")
    assert 'value="far"' in refused.text and 'value="0,47"' in refused.text
    assert not lines.list_names(hub)
    added = browser.post("/lines/new", "/lines/new", **FORM, length="10 miles", end_station="BW 2")
    line = lines.known_line(hub, "Alder-Birch").line
    assert line.length_km == pytest.approx(16.09344) and line.aliases == {"Birch": ("BW 2",)}
    assert line.segments[0].positive.series_ohm_per_km(60).imag == pytest.approx(0.47)
    assert "Alder-Birch" in browser.client.get("/lines?q=BÍRCH").text
    assert "Alder-Birch" not in browser.client.get("/lines?q=oak").text
    assert "message warn" in added.text  # that the other constants were assumed
    assert "has this line" in browser.post("/lines/new", "/lines/new", **FORM, length="9").text


def test_the_form_is_filled_in_from_records(administrator, incident):
    files = [("files", (p.name, p.read_bytes())) for p in incident() if p.suffix != ".toml"]
    page = administrator.post("/lines/draft", files=files).text
    for name, value in {"start": "N", "end": "S", "frequency_hz": "50"}.items():
        assert f'name="{name}" value="{value}"' in page


def test_disputed_labels_are_upheld_together(hub, administrator, forward):
    for number in range(3):
        forward(f"e{number}", time=f"2026-0{number + 1}-01T00:00:00")
        labels.label_incident(hub, "engineer", number + 1, "fire")
    assert administrator.post("/api/reviews", json={1: "fire", 2: "wind"}).json() == [1]
    assert "Upheld 1 of" in administrator.post("/review", data={"seen": ["1 fire", "2 fire"]}).text
    assert labels.count_by_cause(hub) == {"fire": 2}
