import hashlib
import itertools
import json
import re
import shutil
import uuid
from dataclasses import dataclass, replace
from functools import cache

import psycopg
import pytest
from fastapi.testclient import TestClient

from faultcause.pipeline.formats import format_line, read_header
from faultcause.serving import score
from faultcause.serving.hub import accounts, fleet
from faultcause.serving.hub.hub import open_hub
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.web.app import create_app
from support.circuit import two_ended
from support.hub import PASSWORD, as_upload, incident_records, write_incident
from support.postgres import postgres_server

JSON = {"Content-Type": "application/json"}


@pytest.fixture(scope="session")
def postgres():
    with postgres_server() as url:
        yield url


@pytest.fixture
def database_url(request):
    """None for SQLite. A test that asks for `each_database` runs on PostgreSQL too."""
    if getattr(request, "param", "sqlite") == "sqlite":
        return None
    server, name = request.getfixturevalue("postgres"), f"hub_{uuid.uuid4().hex}"
    with psycopg.connect(server + "postgres", autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return server + name


@pytest.fixture
def each_database():
    pass


def pytest_generate_tests(metafunc):
    if "each_database" in metafunc.fixturenames:
        metafunc.parametrize("database_url", ["sqlite", "postgresql"], indirect=True)


@pytest.fixture(scope="session")
def migrated(tmp_path_factory):
    """The SQLite file of a new hub. Its migrations take longer than most tests do."""
    hub = open_hub(tmp_path_factory.mktemp("migrated"))
    hub.database.close()
    return hub.folder.sqlite_url.database


@pytest.fixture
def hub(tmp_path, database_url, migrated, monkeypatch):
    monkeypatch.setattr(accounts, "SETTINGS", replace(SETTINGS, scrypt_cost=(16, 1, 1)))
    if database_url is None:
        (tmp_path / "data").mkdir(mode=0o700)
        shutil.copy(migrated, tmp_path / "data")
    hub = open_hub(tmp_path / "data", database_url)
    yield hub
    hub.database.close()


@pytest.fixture
def routes():
    return ()


@pytest.fixture(scope="session")
def prepared_routes():
    """By their place in the application. FastAPI is slow to prepare them on their first use."""
    return {}


@pytest.fixture
def app(hub, routes, prepared_routes):
    app = create_app(hub, "the-code", routes)
    for place, route in enumerate(app.routes):
        # A closure holds this test's hub. The other routes find the hub in the request.
        if not (hasattr(route, "endpoint") and route.endpoint.__closure__):
            app.routes[place] = prepared_routes.setdefault(place, route)
    with TestClient(app):
        yield app


@pytest.fixture
def visitor(app):
    return TestClient(app)


def _bearing(app, token):
    return TestClient(app, headers={"Authorization": f"Bearer {token}"})


@pytest.fixture
def administrator(hub, app):
    accounts.add_user(hub, "test", "admin", "administrator", PASSWORD)
    return _bearing(app, accounts.issue_token(hub, "test", "admin"))


@pytest.fixture
def engineer(hub, app):
    accounts.add_user(hub, "test", "engineer", "engineer", PASSWORD)
    return _bearing(app, accounts.issue_token(hub, "test", "engineer"))


@pytest.fixture
def enrol(hub, app):
    return cache(lambda name: _bearing(app, fleet.enrol(hub, "test", name).hub_token))


@pytest.fixture
def relay(enrol):
    return enrol("north")


@dataclass
class Browser:
    """A client with cookies, which posts forms as a page would."""

    client: TestClient

    def token(self, page="/login"):
        return re.search(r'name="csrf" value="(\w+)"', self.client.get(page).text)[1]

    def post(self, path, page="/login", **fields):
        headers = {"Referer": f"http://testserver{page}"}
        return self.client.post(path, data={"csrf": self.token(), **fields}, headers=headers)

    def sign_in(self, name, password=PASSWORD, **fields):
        return self.post("/login", name=name, password=password, **fields)

    @property
    def signed_in(self):
        return self.client.get("/api/events").status_code == 200


@pytest.fixture
def new_browser(app):
    return lambda **options: Browser(TestClient(app, **options))


@pytest.fixture
def incident(tmp_path):
    """Makes the files of an incident so many km from N."""
    numbers = itertools.count()
    return lambda km=40, **options: write_incident(tmp_path / str(next(numbers)), km, **options)


@pytest.fixture
def upload(engineer, incident):
    def send(km=40, **options):
        response = engineer.post("/api/uploads", files=as_upload(incident(km, **options)))
        assert response.status_code == 201, response.text
        return response.json()

    return send


@pytest.fixture(scope="session")
def scored():
    return score(incident_records(40), two_ended()).to_dict()


@pytest.fixture
def forward(relay, scored):
    """Forwards a real verdict, with the cause, the theft stage and other keys as asked."""

    def send(event_id, cause="lightning", stage="none", alarm_id=None, by=relay, **changes):
        verdict = {
            **scored,
            "cause": {**scored["cause"], "label": cause},
            "theft": {**scored["theft"], "stage": stage, "alarm": stage != "none"},
            **changes,
        }
        body = {"id": event_id, "relay": "ignored", "alarm_id": alarm_id, "verdict": verdict}
        return by.post("/api/events", content=json.dumps(body), headers=JSON)

    return send


@pytest.fixture
def send(enrol):
    """Forwards one record as a relay of the first release does: scored alone, then its files."""

    def send_record(relay, line, cfg, dat=None, **changes):
        client, dat = enrol(relay), dat or cfg.with_suffix(".dat")
        event_id = hashlib.sha256(relay.encode() + cfg.read_bytes() + dat.read_bytes()).hexdigest()
        verdict = {**score(cfg, line).to_dict(), **changes}
        terminal = read_header(cfg).station
        body = {"id": event_id, "terminal": terminal, "verdict": verdict}
        assert client.post("/api/events", json=body).is_success
        for name, path in (("line.toml", line), (cfg.name, cfg), (dat.name, dat)):
            url = f"/api/events/{event_id}/files/{name}"
            assert client.put(url, content=path.read_bytes()).is_success
        return event_id

    return send_record


@pytest.fixture
def add_line(administrator):
    def add(line):
        response = administrator.post("/api/lines", json={"text": format_line(line)})
        assert response.is_success, response.text

    return add


@pytest.fixture
def fault(forward, scored):
    """Forwards a fault so many km along a line, and gives its incident's id."""
    numbers = itertools.count()

    def send(day, km=40.0, within_km=0.5, at=(), **changes):
        number = next(numbers)
        place = {"distance_km": km, "low_km": km - within_km, "high_km": km + within_km}
        location = {**scored["location"], **place, **dict(at)}
        time = day and f"{day}T{number % 24:02}:00:00"
        response = forward(f"fault{number}", **{"time": time, "location": location, **changes})
        assert response.is_success, response.text
        return response.json()["incident"]

    return send
