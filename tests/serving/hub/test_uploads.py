import errno
import io
import zipfile
from dataclasses import replace

import pytest

from faultcause.pipeline.formats.line_file import format_line
from faultcause.serving import score
from faultcause.serving.hub import uploads
from support.circuit import two_ended
from support.hub import as_upload
from support.sel_events import event_text


def records(paths):
    return [path for path in paths if path.suffix != ".toml"]


def test_an_upload_gets_the_verdict_that_score_gives(each_database, engineer, incident):
    paths = incident(km=70, fault_type="BC")
    event = engineer.post("/api/uploads", files=as_upload(paths)).json()
    assert event["verdict"]["location"]["distance_km"] == pytest.approx(70, abs=0.5)
    assert event["verdict"] == score([paths[1], paths[3]], paths[0]).to_dict()
    assert engineer.get("/api/events").json() == [event]
    assert engineer.get(f"/api/events/{event['id']}/files/n.dat").content == paths[2].read_bytes()


def test_the_same_records_under_other_names_are_one_event(engineer, incident):
    files = as_upload(incident())
    first = engineer.post("/api/uploads", files=files)
    renamed = [(key, ("copy " + name, data)) for key, (name, data) in reversed(files)]
    second = engineer.post("/api/uploads", files=renamed)
    assert (first.status_code, second.status_code) == (201, 200)
    assert engineer.get("/api/events").json() == [first.json()]


def test_sending_the_line_file_later_locates_the_same_event(engineer, incident):
    paths = incident()
    first = engineer.post("/api/uploads", files=as_upload(records(paths))).json()
    assert first["verdict"]["location"] is None
    second = engineer.post("/api/uploads", files=as_upload(paths)).json()
    assert second["id"] == first["id"]
    assert second["verdict"]["location"]["distance_km"] == pytest.approx(40, abs=0.5)
    assert engineer.post("/api/uploads", files=as_upload(records(paths))).json() == second


def test_a_line_is_learned_from_an_upload_and_changed_only_by_an_administrator(
    each_database, engineer, administrator, upload, incident
):
    first = upload()
    upload(km=50, day=10, line=two_ended(length_km=100))
    (line,) = engineer.get("/api/lines").json()
    assert line["text"] == format_line(two_ended())
    named = engineer.post(
        "/api/uploads", files=as_upload(records(incident(60, day=20))), data={"line": "N-S"}
    )
    assert named.json()["verdict"]["location"]["distance_km"] == pytest.approx(60, abs=0.5)

    administrator.post("/api/lines", json={"text": format_line(two_ended(length_km=240))})
    path = f"/api/events/{first['id']}/rescore"
    assert engineer.post(path, json={}).json()["verdict"] == first["verdict"]
    changed = engineer.post(path, json={"line": "N-S"}).json()
    assert changed["verdict"]["location"] != first["verdict"]["location"]
    assert administrator.delete("/api/lines/N-S").status_code == 204
    assert engineer.get("/api/lines").json() == []
    assert engineer.post(path, json={}).json()["verdict"] == changed["verdict"]


def test_terminals_can_be_given_for_records_in_a_zip(engineer, incident):
    line = replace(two_ended().segments[0], start="HERE", end="THERE")
    renamed = two_ended(terminals=("HERE", "THERE"), segments=(line,))
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        for path in records(incident()):
            packed.write(path, f"trip/{path.name}")
    files = [
        ("files", ("both.zip", archive.getvalue())),
        ("files", ("a.toml", format_line(renamed))),
    ]
    terminals = "THERE=both.zip/trip/n.cfg\r\n HERE = both.zip/trip/s.cfg\n\n"
    event = engineer.post("/api/uploads", files=files, data={"terminals": terminals}).json()
    assert event["verdict"]["location"]["distance_km"] == pytest.approx(120 - 40, abs=0.5)


@pytest.mark.parametrize(
    ("change", "fields", "said"),
    [
        (lambda files: [], {"line": ""}, "files: none was sent"),
        (lambda files: files[:1], {}, "hold no record"),
        (lambda files: files[:2], {}, "n.cfg: "),
        (lambda files: [*files, files[1]], {}, "n.cfg: was sent twice"),
        (lambda files: [("files", ("x.cfg", b"\0\1")), ("files", ("x.dat", b"1"))], {}, "x.cfg: "),
        (lambda files: [*files[1:], ("files", ("mine.toml", b"nme = 1"))], {}, "mine.toml: "),
        (lambda files: [*files, ("files", ("b.toml", files[0][1][1]))], {}, "is given twice"),
        (lambda files: files, {"terminals": "N=m.cfg"}, "did you mean"),
        (lambda files: files, {"terminals": "N"}, "TERMINAL=RECORD"),
    ],
)
def test_a_bad_upload_is_explained_and_leaves_nothing(
    hub, engineer, incident, change, fields, said
):
    response = engineer.post("/api/uploads", files=change(as_upload(incident())), data=fields)
    assert response.status_code == 422
    assert said in response.json()["detail"]
    assert str(hub.folder.path) not in response.text
    assert engineer.get("/api/events").json() == []
    assert not [*hub.folder.events.iterdir(), *hub.folder.path.glob("incoming/*")]


def test_a_files_name_cannot_lead_out_of_its_folder(hub, engineer, incident):
    prefixes = ["", "../../", "..\\..\\", "/", "C:\\records\\"]
    sent = zip(prefixes, as_upload(incident()), strict=True)
    files = [(key, (prefix + name, data)) for prefix, (key, (name, data)) in sent]
    event = engineer.post("/api/uploads", files=files).json()
    kept = sorted(path.name for path in hub.folder.event(event["id"]).records.iterdir())
    assert kept == ["n.cfg", "n.dat", "s.cfg", "s.dat"]
    assert engineer.get(f"/api/events/{event['id']}/files/figures.json").status_code == 404


def test_a_full_disk_is_said_and_the_upload_can_be_repeated(engineer, incident, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    files = as_upload(incident())
    with monkeypatch.context() as patch:
        patch.setattr(uploads, "write_durably", full)
        response = engineer.post("/api/uploads", files=files)
    assert (response.status_code, engineer.get("/api/events").json()) == (507, [])
    assert engineer.post("/api/uploads", files=files).status_code == 201


def test_the_page_and_the_download_show_the_same_report(hub, engineer, upload):
    event = upload()
    page = engineer.get(f"/events/{event['id']}").text
    report = engineer.get(f"/api/events/{event['id']}/report").text
    details = report[
        report.index('<section class="card" id="waveforms">') : report.index("</main>")
    ]
    assert details.strip() in page
    hub.folder.event(event["id"]).figures.write_text("damaged")
    assert engineer.get(f"/events/{event['id']}").text == page


def test_a_record_is_known_by_its_content_and_notes_are_passed_over(engineer):
    texts = {"E4_10007.TXT": event_text(cycles=12), "README.txt": "From the north relay."}
    files = [("files", (name, text.encode())) for name, text in texts.items()]
    response = engineer.post("/api/uploads", files=files)
    assert response.status_code == 201
    assert response.json()["verdict"]["relays"][0]["fault_type"] == "BG"
