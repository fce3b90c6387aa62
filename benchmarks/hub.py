"""A hub of 400 lines with 100,000 incidents against one with 1,000, on SQLite and PostgreSQL.

Exits with 1 if a target is missed. Linux only; times are of the CPU. Forty simulated incidents are
uploaded and really scored. The others are copies of their rows, on other lines and days and with
labels, findings and notes. PostgreSQL gets a copy of the rows that SQLite has.
"""

import argparse
import random
import shutil
import sqlite3
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import psycopg
from fastapi.testclient import TestClient
from sqlalchemy import create_engine, func, insert, make_url, select, text

from faultcause.datasets import SimulationSettings, simulate_event
from faultcause.models import CAUSES, bundled_parameter_set, learn_priors
from faultcause.pipeline.core import Tower, to_ns
from faultcause.pipeline.formats import format_line, write_comtrade
from faultcause.serving.hub import accounts, grouping, lines, scoring, trials
from faultcause.serving.hub.hub import DataFolder, open_hub
from faultcause.serving.hub.tables import (
    AlarmRow,
    BaseRow,
    DecisionRow,
    EventRow,
    FeaturesRow,
    IncidentRow,
    RecordRow,
    RunRow,
)
from faultcause.serving.hub.web.app import create_app

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.circuit import two_ended
from support.hub import PASSWORD, as_upload
from support.postgres import postgres_server

MOST_PAGE_GROWTH, LEAST_TRIAL_SPEEDUP = 3.0, 50.0
LINES, SCORED, SMALL, YEARS = 400, 40, 1000, 10
LAST_DAY = datetime(2026, 6, 30)
NOTES = ("Flash marks on the string", "Nest on the crossarm", "Poplar in the span", "Nothing seen")
LINE_PAGE = "/lines/faults?name=Line+7"
PAGES = (
    *("/", "/?year=2025", "/lines", LINE_PAGE, "/lines/calibration?name=Line+7"),
    *("/lines/file?name=Line+7", "/lines/new", "/incidents", "/incidents?page=5", "/incidents/1"),
    *(
        f"/{rows}?{asked}"
        for rows in ("incidents", "events")
        for asked in (
            *("line=Line+7", "cause=vegetation", "cause=ice", "fault_type=AG", "theft=alarm"),
            *("label_state=disputed", "since=2025-01-01&until=2025-12-31"),
            *("line=Line+7&cause=animal", "q=nest", "q=poplar+2024", "q=patrol-500", "q=nowhere"),
            *("q=admin", "q=2017", "q=retired"),  # in all incidents, an old tenth, the older half
        )
    ),
    *("/events", "/events/{event}", "/alarms", "/review", "/journal", "/imports", "/training"),
    *("/training/1", "/training/1/changes", "/upload", "/fleet", "/users", "/account", "/docs"),
)


def line_named(number):
    towers = (Tower(f"T{n}", "N", n / 2, 44 + n / 222, -120 + number / 50) for n in range(121))
    return two_ended(60.0, name=f"Line {number}", towers=tuple(towers))


def simulate(folder):
    """Writes the incidents that are really scored, each with its line file."""
    line = line_named(0)
    for index in range(SCORED):
        own = folder / f"{index:02}"
        own.mkdir(parents=True)
        settings = SimulationSettings(line=line, cause=CAUSES[index % len(CAUSES)], all_ends=True)
        if settings.cause in ("cable", "excavation"):  # the line is overhead
            settings = replace(settings, cause="lightning")
        records = simulate_event(index, settings).records
        shift_ns = to_ns(LAST_DAY - timedelta(days=9 * index)) - records[0][1].start_ns
        for number, (terminal, record) in enumerate(records):
            moved = replace(record, station=terminal, start_ns=record.start_ns + shift_ns)
            write_comtrade(moved, own / f"{number}.cfg")
        (own / "line.toml").write_text(format_line(line), encoding="utf-8")


def columns(row):
    return {column.key: getattr(row, column.key) for column in row.__table__.columns}


class Incident(SimpleNamespace):
    """The columns of an `IncidentRow` and its rules for them, without the cost of the ORM."""

    set_verdict, add_note, derive = (
        IncidentRow.set_verdict,
        IncidentRow.add_note,
        IncidentRow.derive,
    )


class Copier:
    """Makes rows from those of the scored incidents, and inserts them in bulk."""

    def __init__(self, hub):
        self.rng, self.originals, self.lines = random.Random(0), [], []
        for number in range(LINES):
            line = line_named(number)
            file = lines.LineText(format_line(line), line)
            self.lines.append(
                (lines.save_line(hub, "admin", file).name, lines.keep_file(hub, file))
            )
        with hub.database.read() as session:
            for incident in session.scalars(select(IncidentRow)).all():
                records = grouping.records_of(session, incident.id)
                rows = incident, records[0].event, session.get(FeaturesRow, incident.id)
                self.originals.append((*map(columns, rows), [columns(row) for row in records]))
        self.count = len(self.originals)

    def fill(self, folder, total):
        """Adds incidents to a closed SQLite hub, until it has so many."""
        engine = create_engine(DataFolder(folder).sqlite_url)
        with engine.begin() as connection, sqlite_bulk_load(connection):
            while self.count < total:
                tables = IncidentRow, EventRow, RecordRow, FeaturesRow, AlarmRow, DecisionRow
                rows, last = {table: [] for table in tables}, min(self.count + 1000, total)
                for number in range(self.count + 1, last + 1):
                    for table, row in self.copy(number):
                        rows[table].append(row)
                for table in (table for table in tables if rows[table]):
                    connection.execute(insert(table), rows[table])
                self.count = last
        engine.dispose()

    def copy(self, number):
        rng = self.rng
        incident, event, features, records = rng.choice(self.originals)
        line, line_file = self.lines[number % LINES]
        at = LAST_DAY - timedelta(days=(age_years := rng.uniform(0, YEARS)) * 365)
        received_at, event_id = at.replace(tzinfo=UTC), f"{rng.getrandbits(128):032x}"
        verdict = {**incident["verdict"], "line": line, "time": at.isoformat()}
        if (place := verdict["location"]) and not place["external"]:
            shift_km = rng.uniform(0, 60) - place["distance_km"]
            moved = {key: place[key] + shift_km for key in ("distance_km", "low_km", "high_km")}
            verdict["location"] = place = {**place, **moved}
        own = {"line": line, "received_at": received_at}
        row = Incident(**{**incident, **own, "id": number, "alarm_id": None})
        row.event_ids, row.line_file, row.announce_at = [event_id], line_file, None
        recorder = "retired" if age_years > YEARS / 2 else "present"
        row.set_verdict(verdict, [event_id, "admin", f"{recorder}-{number}.cfg"])
        if (draw := rng.random()) < 0.3:
            row.label, row.labelled_by = rng.choice(CAUSES[:4]), "admin"
            row.label_state = "disputed" if draw < 0.02 else "confirmed"
        if (row.label and rng.random() < 0.5) or number == 500:
            row.add_note(f"{rng.choice(NOTES)}, says patrol-{number}.")
            if place and not place["external"]:
                row.found_leg, row.found_km = "N", abs(place["distance_km"] + rng.gauss(0, 0.4))
        if row.theft_stage != "none":
            row.alarm_id = SMALL + number
        row.derive()
        yield IncidentRow, vars(row)
        keys = {"id": event_id, "incident_id": number, "verdict": verdict}
        yield EventRow, {**event, **own, **keys, "time": row.time, "words": row.words}
        yield FeaturesRow, {**features, "incident_id": number}
        links = {"event_id": event_id, "incident_id": number}
        for record in records:
            values = {**record, **links, "line": line, "digest": f"{rng.getrandbits(128):032x}"}
            yield RecordRow, {key: value for key, value in values.items() if key != "id"}
        if row.label:
            said = {"by": "admin", "action": "labelled", "detail": f"Labelled {row.label}"}
            yield DecisionRow, {**links, **said, "at": received_at, "note": row.notes}
        if row.alarm_id:
            seen = {"acknowledged_by": "admin", "acknowledged_at": received_at}
            alarm = {"id": row.alarm_id, "stage": row.theft_stage, "raised_at": received_at}
            yield AlarmRow, {**links, **alarm, **seen}


@contextmanager
def without_indexes(execute, listing):
    """A database builds an index faster at once than row by row."""
    indexes = dict(execute(listing).fetchall())
    for name in indexes:
        execute(f"DROP INDEX {name}")
    yield
    for statement in indexes.values():
        execute(statement)


def sqlite_bulk_load(connection):
    for setting in ("journal_mode = MEMORY", "synchronous = OFF", "cache_size = -500000"):
        connection.exec_driver_sql(f"PRAGMA {setting}")
    listing = "SELECT name, sql FROM sqlite_master WHERE type = 'index' AND sql IS NOT NULL"
    return without_indexes(connection.exec_driver_sql, listing)


def copy_to_postgresql(folder, url):
    """The counts are copied too, so no trigger runs. `VACUUM` does what autovacuum soon would."""
    open_hub(folder, url).database.close()
    listing = """SELECT indexname, indexdef FROM pg_indexes
        WHERE schemaname = 'public' AND indexname NOT IN (SELECT conname FROM pg_constraint)"""
    file = make_url(DataFolder(folder).sqlite_url).database
    with closing(sqlite3.connect(file)) as source, psycopg.connect(url, autocommit=True) as target:
        target.execute("SET session_replication_role = replica")
        with without_indexes(target.execute, listing):
            for table in BaseRow.metadata.tables.values():
                names = ", ".join(f'"{column.name}"' for column in table.columns)
                with target.cursor().copy(f"COPY {table.name} ({names}) FROM STDIN") as copy:
                    for row in source.execute(f"SELECT {names} FROM {table.name}"):
                        copy.write_row(row)
                if (key := table.autoincrement_column) is not None:
                    sequence = f"pg_get_serial_sequence('{table.name}', '{key.name}')"
                    target.execute(f"SELECT setval({sequence}, max({key.name})) FROM {table.name}")
        target.execute("VACUUM ANALYZE")


def client_of(hub):
    token = accounts.issue_token(hub, "benchmark", "admin")
    return TestClient(create_app(hub), headers={"Authorization": f"Bearer {token}"})


def add_run(hub):
    """One whose candidate has other priors."""
    champion, run = bundled_parameter_set(), hub.folder.run(1)
    history = [(cause, None, f"Line {n}") for n in range(LINES) for cause in CAUSES[:3] * 5]
    candidate = replace(champion, priors=learn_priors(history))
    run.path.mkdir()
    run.champion.write_bytes(champion.to_bytes())
    run.candidate.write_bytes(candidate.to_bytes())
    with hub.database.write() as session:
        comparison = {"passed": True, "gates": [], "scores": [], "warnings": []}
        ids = {"champion": champion.id, "candidate": candidate.id, "comparison": comparison}
        session.add(RunRow(started_by="admin", events=1, state="passed", **ids))


def make_hubs(folder, counts):
    """A SQLite hub of each size, in a folder named for it. Each holds the one before."""
    simulate(simulated := folder / "simulated")
    hub = open_hub(source := folder / "scored")
    accounts.add_user(hub, "benchmark", "admin", "administrator", PASSWORD)
    client = client_of(hub)
    for each in sorted(simulated.iterdir()):
        client.post("/api/uploads", files=as_upload(sorted(each.iterdir()))).raise_for_status()
    add_run(hub)
    copier = Copier(hub)
    hub.database.close()
    for count in counts:
        source = shutil.copytree(source, folder / str(count))
        copier.fill(source, count)


def scoring_s(hub, incident):
    """The time to score one incident from its records: the best of two."""
    with hub.database.read() as session:
        rows = grouping.records_of(session, incident.id)
    line = lines.kept_file(hub, incident.line_file)
    return min(cpu_s(hub, scoring.score_records, hub, rows, line) for _ in range(2))


def scoring_and_trial_s(hub):
    """For one incident: the time to score it, and to try two sets on it and store the changes.

    The scorings are spread among the trial's steps, so that a busy machine slows both.
    """
    waiting = list(hub.database.all(select(IncidentRow).order_by(IncidentRow.id).limit(SCORED)))
    scored_s, tried_s = [], 0.0
    trials.try_again(hub, 1)
    while trials.unfinished(hub):
        tried_s += cpu_s(hub, trials.advance, hub, 1)
        trial = hub.database.get(RunRow, 1).trial
        due = waiting[len(scored_s) : len(waiting) * trial["tried"] // trial["total"]]
        scored_s += [scoring_s(hub, incident) for incident in due]
    if trial["tried"] != trial["total"]:
        sys.exit(f"not every incident was tried: {trial}")
    return sum(scored_s) / len(scored_s), tried_s / trial["tried"]


def warm_up(hub):
    """A whole trial, which loads the models and gives the pages of the run their content."""
    trials.try_again(hub, 1)
    while trials.unfinished(hub):
        trials.advance(hub, 1)


def cpu_s(hub, work, *arguments):
    """Of this process, and of those in which PostgreSQL serves the hub."""
    stats = []
    if hub.database.engine.name != "sqlite":
        clients = text(
            "SELECT pid FROM pg_stat_activity "
            "WHERE datname = current_database() AND backend_type = 'client backend'"
        )
        stats = [Path(f"/proc/{pid}/schedstat") for pid in hub.database.all(clients)]

    def clock_s():
        return time.process_time() + sum(int(each.read_text().split()[0]) for each in stats) / 1e9

    start_s = clock_s()
    work(*arguments)
    return clock_s() - start_s


def page_times_s(hubs, page, repeats):
    """Each hub's best time. They take turns, so that a busy machine slows both."""
    times_s = [[] for _ in hubs]
    for _ in range(repeats):
        for (hub, client), own_s in zip(hubs, times_s, strict=True):
            path = page.format(event=hub.database.get(IncidentRow, 1).event_ids[0])
            own_s.append(cpu_s(hub, fetch, client, path))
    return map(min, times_s)


def fetch(client, path):
    client.get(path).raise_for_status()


def measure(name, hubs, options):
    """Prints one database's figures, and says whether they meet the targets."""
    (small, _), (large, _) = hubs
    held = True
    if options.only != "pages":
        warm_up(small)
        scored_s, tried_s = scoring_and_trial_s(large)
        size = float(large.database.first(select(func.avg(func.length(FeaturesRow.data)))))
        held = scored_s / tried_s >= LEAST_TRIAL_SPEEDUP
        print(
            f"{name}: a trial takes {tried_s * 1e3:.2f} ms an incident, and scoring "
            f"{scored_s * 1e3:.0f} ms; {scored_s / tried_s:.0f} times as fast (at least "
            f"{LEAST_TRIAL_SPEEDUP:g}). Its features take {size / 1e3:.1f} kB."
        )
    if options.only != "trial":
        print(f"{name}: ms at {SMALL:,} and {options.incidents:,} incidents, and the growth")
        growth = {}
        for page in PAGES:
            small_s, large_s = page_times_s(hubs, page, options.repeats)
            growth[page] = large_s / small_s
            is_slow = growth[page] > MOST_PAGE_GROWTH
            figures = f"{small_s * 1e3:6.1f} {large_s * 1e3:6.1f} {growth[page]:5.1f}"
            print(f"{figures}  {page}{'  TOO SLOW' * is_slow}", flush=True)
            held &= not is_slow
        searches = [page for page in PAGES if "?q=" in page]
        print(
            f"{name}: the dashboard grows {growth['/']:.1f} times, a line's page "
            f"{growth[LINE_PAGE]:.1f}, the worst search {max(map(growth.get, searches)):.1f}, and "
            f"the worst of all {len(PAGES)} pages {max(growth.values()):.1f} "
            f"(at most {MOST_PAGE_GROWTH:g})"
        )
    return held


def postgresql_copy(server, folder):
    """The URL of a database with the rows of the hub in `folder`. An earlier run's is kept."""
    name = f"benchmark_{folder.name}"
    with psycopg.connect(server + "postgres", autocommit=True) as connection:
        if not connection.execute("SELECT 1 FROM pg_database WHERE datname = %s", [name]).rowcount:
            connection.execute(f"CREATE DATABASE {name}")
            copy_to_postgresql(folder, server + name)
    return server + name


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--incidents", type=int, default=100_000)
    parser.add_argument("--repeats", type=int, default=7, help="of each page")
    parser.add_argument("--database", choices=("SQLite", "PostgreSQL"), help="by default both")
    parser.add_argument("--only", choices=("pages", "trial"))
    parser.add_argument("--folder", type=Path, help="keep the hubs here, for the next run")
    parser.add_argument("--server", help="the URL of PostgreSQL on this machine, ending in /")
    options, held = parser.parse_args(), True
    with ExitStack() as stack:
        folder = options.folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        counts = SMALL, options.incidents
        if not (folder / str(options.incidents)).exists():
            make_hubs(folder, counts)
        for name in [options.database] if options.database else ["SQLite", "PostgreSQL"]:
            server = name != "SQLite" and (options.server or stack.enter_context(postgres_server()))
            hubs = []
            for own in (folder / str(count) for count in counts):
                hub = open_hub(own, postgresql_copy(server, own) if server else None)
                stack.callback(hub.database.close)
                hubs.append((hub, client_of(hub)))
            held &= measure(name, hubs, options)
    return 0 if held else 1


if __name__ == "__main__":
    sys.exit(main())
