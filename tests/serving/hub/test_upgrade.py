"""The first release's hub folder, with a second end added, on both kinds of database."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from alembic import command
from alembic.config import Config
from fastapi.testclient import TestClient
from sqlalchemy import MetaData, create_engine, select, text

from faultcause.serving import score
from faultcause.serving.hub import accounts, database, search
from faultcause.serving.hub.hub import DataFolder, open_hub
from faultcause.serving.hub.tables import IncidentRow, LineRow, MonthCountRow
from faultcause.serving.hub.web.app import create_app
from released import contents
from support.hub import as_upload
from support.reference import ROOT

RELEASE = ROOT / "tests" / "released" / "1.0.0"
SOUTH = ROOT / "examples" / "theft" / "south.cfg"


def add_far_end(folder, connection, tables):
    """As the release kept the other relay's copy of the theft: with an alarm and a label."""
    events, alarms = tables["events"], tables["alarms"]
    north = connection.execute(events.select().where(events.c.from_relay)).mappings().one()
    own = folder.event("south")
    own.records.mkdir(parents=True)
    shutil.copy(folder.event(north["id"]).line, own.line)
    for path in (SOUTH, SOUTH.with_suffix(".dat")):
        shutil.copy(path, own.records)
    south = {"id": "south", "sender": "south", "terminals": {"*": "SOUTH"}}
    south |= {"label": "theft", "label_state": "confirmed", "label_note": "Cut strands"}
    connection.execute(events.insert().values({**north, **south}))
    alarm = {"id": 2, "key": "south/south", "event_id": "south", "stage": "suspected", "note": ""}
    connection.execute(alarms.insert().values(**alarm, raised_at=north["received_at"]))


def copy_to_postgresql(source, tables, url):
    engine = create_engine(url.replace("postgresql", "postgresql+psycopg"))
    with engine.begin() as target:
        config = Config(attributes={"connection": target})
        scripts = Path(database.__file__).with_name("migrations")
        config.set_main_option("script_location", str(scripts))
        command.upgrade(config, "1")
        for table in (table for table in tables if table.name != "alembic_version"):
            for row in source.execute(table.select()).mappings():
                target.execute(table.insert().values(dict(row)))
        for name in ("alarms", "decisions"):
            target.execute(text(f"SELECT setval('{name}_id_seq', (SELECT MAX(id) FROM {name}))"))
    engine.dispose()


@pytest.fixture
def hub(tmp_path, database_url):
    folder, schema = DataFolder(contents.unpack(RELEASE, tmp_path) / "hub"), MetaData()
    engine = create_engine(folder.sqlite_url)
    with engine.begin() as connection:
        schema.reflect(connection)
        add_far_end(folder, connection, schema.tables)
        if database_url:
            copy_to_postgresql(connection, schema.sorted_tables, database_url)
    engine.dispose()
    return open_hub(folder.path, database_url)


def test_old_rows_get_the_columns_and_counts_that_new_ones_have(each_database, hub, monkeypatch):
    incidents = hub.database.all(select(IncidentRow))
    for incident in incidents:
        migrated = dict(vars(incident))
        incident.derive()
        assert vars(incident) == migrated
    counts = hub.database.all(select(MonthCountRow))
    assert {(row.best_cause, row.label_state) for row in counts} == {
        (each.best_cause, each.label_state) for each in incidents
    }
    assert sum(row.count for row in counts) == len(incidents) == 3
    assert all(line.length_km > 0 for line in hub.database.all(select(LineRow)))
    with hub.database.read() as session:
        noted = select(IncidentRow.label).where(search.matching(session, IncidentRow, "STRANDS"))
        assert session.scalars(noted).all() == ["theft"]
        monkeypatch.setattr(search, "SETTINGS", replace(search.SETTINGS, search_candidates=0))
        (year,) = search.matching_by_year(session, "STRANDS", [])
        assert session.scalars(select(IncidentRow.label).where(year)).all() == ["theft"]
    hub.database.close()


def test_stored_events_become_incidents_and_nothing_is_lost(each_database, hub, incident):
    stored = contents.read_json(RELEASE / "contents.json")["hub_folder"]
    lightning, north = stored["events"]
    token = accounts.issue_token(hub, "test", "admin")
    with TestClient(create_app(hub), headers={"Authorization": f"Bearer {token}"}) as client:
        alone, theft = sorted(client.get("/api/incidents").json(), key=lambda i: len(i["events"]))
        kept = ("verdict", "label", "label_state", "labelled_by", "label_note", "reviewed_by")
        assert {key: alone[key] for key in kept} == {key: lightning[key] for key in kept}

        own = hub.folder.event(north["id"])
        both = score([own.records / "theft-north.cfg", SOUTH], own.line)
        assert set(theft["events"]) == {north["id"], "south"}
        assert theft["verdict"]["location"] == both.to_dict()["location"]
        assert theft["label_state"] == "disputed"
        review = client.get("/review").text
        assert all(said in review for said in ("kite string", "Found on the tower", "Cut strands"))

        (alarm,) = client.get("/api/alarms").json()
        assert alarm.items() >= {**stored["alarms"][0], "event_id": alarm["event_id"]}.items()
        assert client.get(f"/api/events/{north['id']}").json()["verdict"] == north["verdict"]
        journal = client.get("/api/decisions", params={"incident": theft["id"]}).json()
        assert {"alarm_acknowledged", "labelled", "labels_conflict"} <= {
            d["action"] for d in journal
        }
        assert hub.database.get(IncidentRow, theft["id"]).announce_at is None  # it is not news
        assert client.post("/api/uploads", files=as_upload(incident())).json()["incident"] == 4
