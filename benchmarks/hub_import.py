"""The hub's import of an archive: its speed against `scan`, its memory, and a kill on the way.

Exits with 1 if a target is missed. Linux only. The archive is that of benchmarks/scan.py, with the
incidents spread over ten lines. Speeds are in CPU time, which counts every process but the
PostgreSQL server. The scan and the imports run at the same time, so that a busy machine slows all
alike, and no core idles while one of them waits for the disk.
"""

import argparse
import os
import runpy
import subprocess
import sys
import sysconfig
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from sqlalchemy import create_engine, func, make_url, select, text

from faultcause.pipeline.formats import format_line, read_line
from faultcause.serving.hub import imports, lines, open_hub
from faultcause.serving.hub.tables import IncidentRow, RecordRow

SCAN = runpy.run_path(str(Path(__file__).with_name("scan.py")))
LEAST_SPEED, MOST_MEMORY_GROWTH = 0.8, 1.2
LINES = 10


@dataclass(frozen=True)
class Cost:
    cpu_s: float
    peak_mb: float  # of the largest process


def make_utility(folder, incidents):
    """Each line has a fault every 20 days, which spares `scan` most summaries: its best case."""
    records = SCAN["make_archive"](folder / "all", incidents)
    line = read_line(SCAN["EXAMPLES"] / "line.toml")
    (folder / "lines").mkdir()
    for number in range(LINES):
        own = replace(line, name=f"Route{number}")
        (folder / "lines" / f"{own.name}.toml").write_text(format_line(own), encoding="utf-8")
        (folder / "archive" / own.name).mkdir(parents=True)
    for incident in list((folder / "all").glob("*/*")):
        incident.rename(folder / "archive" / f"Route{int(incident.name) % LINES}" / incident.name)
    return records


def timed(*command):
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def timed_scan(folder, workers):
    command = Path(sysconfig.get_path("scripts")) / "faultcause", "scan", folder / "archive"
    return timed(
        *command, "--lines", folder / "lines", "-o", folder / "scan.csv", "--workers", workers
    )


class Trial:
    """A new hub that knows the lines, and has the archive's import in its queue."""

    def __init__(self, folder, server, workers):
        data = Path(tempfile.mkdtemp(dir=folder))
        self.url = new_database(server, f"import{data.name}") if server else ""
        self.hub = open_hub(data, self.url)
        for path in (folder / "lines").iterdir():
            lines.save_line(
                self.hub, "test", lines.LineText.parse(path.read_text("utf-8"), path.name)
            )
        imports.import_folder(self.hub, "test", str(folder / "archive"))
        self.command = sys.executable, "-P", __file__, "--run", data, self.url, "--workers", workers

    def count(self, table):
        return self.hub.database.first(select(func.count()).select_from(table))

    def finish(self, incidents, records):
        cost = timed(*self.command)
        with closing(self.hub.database):
            if (found := (self.count(IncidentRow), self.count(RecordRow))) != (incidents, records):
                sys.exit(f"The hub has {found} incidents and records, not {incidents, records}")
        return cost

    def kill_and_finish(self, incidents, records):
        """The incidents that it had at the kill, and the cost of the rest."""
        with subprocess.Popen(list(map(str, self.command))) as process:
            while not self.count(IncidentRow) and process.poll() is None:
                time.sleep(0.1)
            process.kill()
        return self.count(IncidentRow), self.finish(incidents, records)


def new_database(server, name):
    url = make_url(server).set(drivername="postgresql+psycopg")
    with create_engine(url, isolation_level="AUTOCOMMIT").connect() as connection:
        connection.execute(text(f"CREATE DATABASE {name}"))
    return url.set(database=name).render_as_string(hide_password=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--incidents", type=int, default=150, help="in the smaller archive")
    parser.add_argument("--times", type=int, default=10, help="the larger archive over the smaller")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--postgresql", metavar="URL", help="a server to make scratch databases on")
    parser.add_argument("--run", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.run:
        hub = open_hub(Path(options.run[0]), options.run[1])
        return int(not imports.Importer(hub, threading.Event(), options.workers).run_next())
    few, many, held = options.incidents, options.incidents * options.times, True
    servers = {"SQLite": None} | ({"PostgreSQL": options.postgresql} if options.postgresql else {})
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(1 + 2 * len(servers)) as pool:
        small, large = Path(name, "small"), Path(name, "large")
        few_records, records = make_utility(small, few), make_utility(large, many)
        imports_of = {
            kind: (Trial(large, server, options.workers), Trial(small, server, options.workers))
            for kind, server in servers.items()
        }
        running = {
            kind: (
                pool.submit(whole.finish, many, records),
                pool.submit(killed.kill_and_finish, few, few_records),
            )
            for kind, (whole, killed) in imports_of.items()
        }
        scan = timed_scan(large, options.workers)
        print(f"scan: {records} records in {scan.cpu_s:.1f} s of CPU")
        for kind, (whole, killed) in running.items():
            cost, (kept, rest) = whole.result(), killed.result()
            speed, memory = scan.cpu_s / cost.cpu_s, cost.peak_mb / rest.peak_mb
            print(
                f"{kind}: {cost.cpu_s:.1f} s of CPU; {speed:.0%} of the scan's speed (at least "
                f"{LEAST_SPEED:.0%}). {cost.peak_mb:.0f} MB, against {rest.peak_mb:.0f} MB for the "
                f"smaller archive, which was killed at {kept} of {few} incidents and then ended "
                "with each one once"
            )
            held = held and speed >= LEAST_SPEED and memory <= MOST_MEMORY_GROWTH and kept < few
    return 0 if held else 1


if __name__ == "__main__":
    sys.exit(main())
