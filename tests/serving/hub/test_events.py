import csv
import io
import json
import re
from dataclasses import replace

from faultcause.pipeline.formats.line_file import format_line
from faultcause.serving.hub import events
from faultcause.serving.hub.settings import SETTINGS
from support.circuit import two_ended

MARKUP = "<i>'\"&</script>"


def test_filters_and_search(each_database, engineer, forward):
    forward("a", line="Север_1", time="2026-03-01T23:59:59.900000")
    forward("b", line="100% south", time="2026-03-02T00:00:00", cause="fire", fault_type="BC")
    forward("c", line=None, time=None, stage="suspected", fault_type=None)
    engineer.put("/api/events/a/label", json={"cause": "animal"})
    expected = [
        ({}, "cba"),
        ({"limit": 1, "offset": 1}, "b"),
        ({"line": "Север_1"}, "a"),
        ({"fault_type": "BC"}, "b"),
        ({"cause": "lightning"}, "c"),
        ({"cause": "animal"}, "a"),
        ({"label_state": "unlabelled"}, "cb"),
        ({"theft": "alarm"}, "c"),
        ({"theft": "none"}, "ba"),
        ({"until": "2026-03-01"}, "a"),
        ({"since": "2026-03-02"}, "b"),
        ({"q": "СЕВЕР"}, "a"),
        ({"q": "north ANIMAL"}, "a"),
        ({"q": "%"}, "b"),
        ({"q": "_"}, "a"),
        ({"q": "' OR 1=1 --\0"}, ""),
    ]
    for query, ids in expected:
        found = engineer.get("/api/events", params=query).json()
        assert "".join(event["id"] for event in found) == ids, query
    assert engineer.get("/api/events?lne=x").status_code == 422
    assert engineer.get("/api/events/%00").status_code in (404, 422)


def test_the_export_is_filtered_whole_and_holds_no_formula(engineer, forward, scored, monkeypatch):
    monkeypatch.setattr(events, "SETTINGS", replace(SETTINGS, export_rows=2))
    for name in "abc":
        forward(name, line='=HYPERLINK("x"),ñ', resistance_ohm=-0.5)
    forward("d", fault_type="none", location=None)
    engineer.put("/api/events/a/label", json={"cause": "fire", "note": "@SUM(A1)\nmore"})

    def export(query):
        text = engineer.get(f"/api/events.csv?{query}").content.decode("utf-8-sig")
        return list(csv.DictReader(io.StringIO(text)))

    rows = export("fault_type=AG")
    assert [row["id"] for row in rows] == ["c", "b", "a"]
    assert (rows[2]["line"], rows[2]["label_note"]) == ('\'=HYPERLINK("x"),ñ', "'@SUM(A1)\nmore")
    assert rows[2]["resistance_ohm"] == "-0.5"
    assert float(rows[2]["distance_km"]) == scored["location"]["distance_km"]
    assert export("fault_type=none")[0]["distance_km"] == ""
    forward("vague", location={**scored["location"], "usable": False})
    assert [row["usable"] for row in export("fault_type=AG")[:2]] == ["False", "True"]


def test_the_list_has_pages_that_keep_the_filter(engineer, forward):
    for number in range(51):
        forward(f"e{number}")
    first = engineer.get("/events?q=north&line=&since=").text
    older = re.search(r'href="(\?.*?)">Older', first)[1].replace("&amp;", "&")
    assert "q=north" in older
    assert first.count('href="/events/e') == 50
    assert re.findall(r'href="/events/(e\d+)', engineer.get(f"/events{older}").text) == ["e0"]


def test_every_page_shows_foreign_text_as_text_and_loads_only_its_own_files(
    administrator, forward, scored, upload
):
    theft = {**scored["theft"], "alarm": True, "stage": "suspected", "reasons": [MARKUP]}
    forward("e1", cause=MARKUP, line=MARKUP, warnings=[MARKUP], theft=theft)
    administrator.put("/api/events/e1/label", json={"cause": "fire", "note": MARKUP})
    administrator.post("/api/lines", json={"text": format_line(two_ended(name=MARKUP))})
    uploaded = upload(line=two_ended(name=MARKUP), day=10)
    with_it = ["/events", "/events/e1", f"/events/{uploaded['id']}", "/alarms", "/review", "/lines"]
    with_it += ["/incidents", "/incidents/1", f"/incidents/{uploaded['incident']}"]
    with_it += ["/", f"/lines/faults?name={MARKUP.replace('&', '%26')}"]
    with_it += ["/journal", "/fleet", "/upload", f"/lines/file?name={MARKUP.replace('&', '%26')}"]
    for path in [*with_it, "/training", "/users", "/account", "/docs", "/lines/file"]:
        response = administrator.get(path)
        assert response.status_code == 200, path
        assert "<i>" not in response.text, path
        assert ("&lt;i&gt;" in response.text) == (path in with_it), path
        assert "default-src 'self'" in response.headers["content-security-policy"]
        assert not re.search(r' style="|<style|<script>', response.text), path  # it forbids these
        for asset in re.findall(r'<(?:link|script|img)[^>]* (?:href|src)="(.*?)"', response.text):
            assert asset.startswith("/static/")
            assert administrator.head(asset).status_code == 200


def test_plots_that_an_earlier_release_stored_are_made_again(engineer, upload, hub):
    event = upload()
    stored = {
        f"/events/{event['id']}": hub.folder.event(event["id"]).figures,
        f"/incidents/{event['incident']}": hub.folder.figures(event["incident"]),
    }
    for page, path in stored.items():
        fresh = engineer.get(page).text
        assert 'id="waveforms"' in fresh
        stamp = json.loads(path.read_bytes())["stamp"]
        path.write_text(json.dumps({"stamp": [1, *stamp[1:]], "figures": {"legs": []}}))
        assert engineer.get(page).text == fresh


def test_a_bad_line_file_comes_back_for_mending(administrator):
    response = administrator.post("/lines/file", data={"text": 'nme = "mine"'})
    assert response.status_code == 422
    assert "nme = &#34;mine&#34;</textarea>" in response.text
    assert "did you mean" in response.text
