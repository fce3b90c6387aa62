"""How many logged faults `label` labels, and how many wrongly, on a simulated utility.

The log keeps local time with summer time, to the minute and up to a minute or two off, and
misspells the lines. Recorders keep UTC, local or standard time, and are skewed and drift. Storms
put several faults on one line within hours. Some faults are not logged and some not recorded.

The records are a pool of simulated faults under new stations and times, and go through the whole
of `label`. With --no-records only their summaries are grouped and matched, in a few seconds.
"""

import argparse
import math
import random
import string
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

from faultcause.datasets import SimulationSettings, simulate_event
from faultcause.pipeline.core import Line, Record, to_ns
from faultcause.pipeline.formats import (
    FileContent,
    read_outage_log,
    read_register,
    write_comtrade,
    write_lines,
)
from faultcause.pipeline.incidents import RecordSummary, group_records
from faultcause.serving.labelling import LogMatch, RecordedIncident, label_archive, match_log

YEAR_START, YEAR_S = datetime(2023, 1, 1), 365 * 86_400
SUMMER_S = (70 * 86_400, 308 * 86_400)
LOG_ZONE_S = -6 * 3600
INCIDENTS_A_LINE = 5
STORM_SHARE = 0.1  # of first faults, which one to three more follow on that line within six hours
UNLOGGED_SHARE, UNRECORDED_SHARE = 0.08, 0.1
POOL = 30
WORDS = {
    "lightning": ("Lightning", "Descarga atmosférica", "Rayo", "LTNG strike"),
    "vegetation": ("Tree contact", "Árvore ou vegetação", "Baumsturz", "Branch on line"),
    "animal": ("Bird", "Squirrel", "Aves", "Птицы"),
    "insulator": ("Contamination", "Aislador roto"),
    "fire": ("Bushfire", "Queimada"),
}
SYLLABLES = "al an bel bor ca dor el fen gar hol is ka lin mar nor os pen ri san tor val wick"


@dataclass(frozen=True)
class Clock:
    zone: str
    skew_s: float
    drift_s: float  # over the year

    def read(self, utc_s: float) -> datetime:
        zone_s = {"utc": 0, "standard": LOG_ZONE_S, "local": local_offset_s(utc_s)}[self.zone]
        error_s = self.skew_s + self.drift_s * utc_s / YEAR_S
        return YEAR_START + timedelta(seconds=utc_s + zone_s + error_s)


@dataclass(frozen=True)
class Fault:
    line: Line
    utc_s: float
    cause: str
    ends: tuple[str, ...]  # that recorded it
    is_logged: bool


def local_offset_s(utc_s: float) -> float:
    return LOG_ZONE_S + 3600 * (SUMMER_S[0] <= utc_s < SUMMER_S[1])


def draw_register(count: int, rng: random.Random) -> bytes:
    """Stations have about three lines each, and one route in seven has two circuits."""
    stations: dict[str, None] = {}
    while len(stations) < max(count * 2 // 3, 4):
        name = "".join(rng.choices(SYLLABLES.split(), k=rng.choice((2, 3, 3)))).title()
        stations[name + rng.choice(("", "", "", " Creek", " East", " Falls"))] = None
    routes: dict[frozenset[str], list[str]] = {}
    while sum(map(len, routes.values())) < count:
        a, b = rng.sample(list(stations), 2)
        circuits = (" No 1", " No 2") if rng.random() < 1 / 7 else ("",)
        rows = [f"{a}-{b}{number},{a},{b},138,60,0.1,0.47,0.35,1.45" for number in circuits]
        routes[frozenset((a, b))] = rows
    header = "Name,From,To,kV,Length (km),R1 (ohm/km),X1 (ohm/km),R0 (ohm/km),X0 (ohm/km)"
    return "\n".join([header, *(row for rows in routes.values() for row in rows)]).encode()


def draw_clock(rng: random.Random) -> Clock:
    zone = rng.choices(("utc", "local", "standard"), (6, 3, 1))[0]
    if rng.random() < 0.5:  # kept by satellite
        return Clock(zone, 0, 0)
    return Clock(zone, rng.gauss(0, 90), rng.gauss(0, 60))


def draw_faults(lines: list[Line], incidents: int, rng: random.Random) -> list[Fault]:
    faults: list[Fault] = []
    weights = [rng.lognormvariate(0, 0.8) for _ in lines]
    while sum(bool(fault.ends) for fault in faults) < incidents:
        line, utc_s = rng.choices(lines, weights)[0], rng.uniform(0, YEAR_S)
        is_storm = rng.random() < STORM_SHARE
        for later_s in [
            0,
            *(rng.uniform(0, 6 * 3600) for _ in range(is_storm * rng.randint(1, 3))),
        ]:
            cause = rng.choices(list(WORDS), (80, 20, 0, 0, 0) if is_storm else (3, 3, 2, 1, 1))[0]
            ends = line.terminals if rng.random() < 0.3 else (rng.choice(line.terminals),)
            ends = () if rng.random() < UNRECORDED_SHARE else ends
            faults.append(Fault(line, utc_s + later_s, cause, ends, rng.random() > UNLOGGED_SHARE))
    return faults


def misspelt(line: Line, rng: random.Random) -> str:
    def station(name: str) -> str:
        at, chance = rng.randrange(1, len(name) - 1), rng.random()
        slips = (
            name[:at] + name[at + 1 :],
            name[:at] + name[at] + name[at:],
            name[:at] + rng.choice(string.ascii_lowercase) + name[at + 1 :],
            name[:at] + name[at + 1] + name[at] + name[at + 2 :],
        )
        if chance < 0.1:
            return " ".join(word[:5] + "." * (len(word) > 5) for word in name.split())
        return rng.choice(slips) if chance < 0.35 else name

    name = rng.choice(("-", " - ", " to ", "/")).join(map(station, rng.sample(line.terminals, 2)))
    if " No " in line.name and rng.random() < 0.9:
        name += rng.choice((" No ", " #", " ckt ", " C")) + line.name[-1]
    name = rng.choice(("{}", "{}", "{} 138kV line", "LT 138 kV {}")).format(name)
    return name.upper() if rng.random() < 0.3 else name


def write_log(faults: list[Fault], lines: list[Line], rng: random.Random) -> bytes:
    """Row n + 2 is that of the nth logged fault. Planned outages follow."""

    def row(line: Line, utc_s: float, kind: str, words: str) -> str:
        local = YEAR_START + timedelta(seconds=utc_s + local_offset_s(utc_s) + rng.gauss(10, 25))
        return f"{misspelt(line, rng)};{local:%d/%m/%Y %H:%M};{kind};{words}"

    rows = [
        row(f.line, f.utc_s, "Forced", rng.choice(WORDS[f.cause])) for f in faults if f.is_logged
    ]
    rows += [row(rng.choice(lines), rng.uniform(0, YEAR_S), "Planned", "Tree work") for _ in faults]
    return "\n".join(["Line;Start time;Type;Cause", *rows]).encode()


def record_pool(line: Line, seed: int) -> list[list[Record]]:
    """The first record of each end, for faults at many places of a line like all the others."""
    settings = SimulationSettings(seed=seed, line=line, cause="lightning", all_ends=True)
    events = (simulate_event(index, settings) for index in range(POOL))
    return [
        [next(record for end, record in event.records if end == name) for name in line.terminals]
        for event in events
    ]


def as_grouped(
    recorded: list[tuple[int, Fault]], clocks: dict[str, Clock], rng: random.Random
) -> Iterator[RecordedIncident]:
    """The incidents that a scan would find, from summaries in place of records."""
    lines, summaries = {fault.line.name: fault.line for _, fault in recorded}, []
    for number, fault in recorded:
        shows = {"shows": "fault", "phases": rng.choice("ABC"), "origin": fault.line.terminals[0]}
        shows |= {"distance_km": rng.uniform(0, 60), "error_km": 2.0}
        for end in fault.ends:
            start_ns = to_ns(clocks[end].read(fault.utc_s))
            key = f"{end}/{number}.cfg"
            summaries.append(RecordSummary(key, fault.line.name, end, start_ns, **shows))
    for group in group_records(summaries):
        line = lines[group[0].line]
        first = min(group, key=lambda each: line.terminals.index(each.terminal))
        key, starts = "; ".join(e.key for e in group), [(e.terminal, e.start_ns) for e in group]
        yield RecordedIncident.of(
            key, line, first.start_ns, f"{first.phases}G", (None,) * 3, starts
        )


def run(incidents: int, seed: int, folder: Path | None, workers: int | None) -> dict[str, float]:
    rng = random.Random(seed)
    table = FileContent("register", draw_register(math.ceil(incidents / INCIDENTS_A_LINE), rng))
    registered = read_register(table, frequency_hz=60).lines
    lines = [each.line for each in registered]
    clocks = {end: draw_clock(rng) for line in lines for end in line.terminals}
    faults = draw_faults(lines, incidents, rng)
    log = read_outage_log(FileContent("log", write_log(faults, lines, rng)))
    recorded = [(number, fault) for number, fault in enumerate(faults) if fault.ends]
    if folder is None:
        return tally(match_log(log, list(as_grouped(recorded, clocks, rng)), lines), faults)
    write_lines(registered, folder / "lines")
    pool = record_pool(lines[0], seed)
    for number, fault in recorded:
        for end, record in zip(fault.line.terminals, rng.choice(pool), strict=True):
            if end in fault.ends:
                place = folder / "archive" / fault.line.name / end
                place.mkdir(parents=True, exist_ok=True)
                start_ns = to_ns(clocks[end].read(fault.utc_s))
                moved = replace(record, station=end, start_ns=start_ns, utc_offset_s=None)
                write_comtrade(moved, place / f"{number}.cfg")
    paths = folder / "archive", folder / "lines", folder / "labels.csv"
    return tally(label_archive(log, *paths, workers=workers).match, faults)


def tally(match: LogMatch, faults: list[Fault]) -> dict[str, float]:
    """A fault is labelled if any of its records is, and wrongly if any has another cause."""
    given: dict[int, set[str | None]] = {}
    for found in match.faults:
        for name in (name for each in found.incidents for name in each.key.split("; ")):
            given.setdefault(int(Path(name).stem), set()).add(found.cause)
    wanted = [n for n, fault in enumerate(faults) if fault.is_logged and fault.ends]
    right = sum(given.get(n) == {faults[n].cause} for n in wanted)
    wrong = sum(causes != {faults[n].cause} for n, causes in given.items())
    rows = dict(enumerate((fault for fault in faults if fault.is_logged), 2))
    missed = Counter(
        reason
        for each, reason, _ in match.unmatched_outages
        if each.row in rows and rows[each.row].ends
    )
    return {
        "faults logged and recorded": len(wanted),
        "labelled rightly, %": 100 * right / len(wanted),
        "labelled wrongly, %": 100 * wrong / len(wanted),
        **{f"left out as {reason}": count for reason, count in missed.items()},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--incidents", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--no-records", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = None if options.no_records else Path(name)
        figures = run(options.incidents, options.seed, folder, options.workers)
    for name, value in {**figures, "CPU seconds of this process": time.process_time()}.items():
        print(f"{name:<36}{value:8.4g}")
    if figures["labelled rightly, %"] < 98 or figures["labelled wrongly, %"] > 0.2:
        raise SystemExit("The targets are at least 98% labelled, and at most 0.2% wrongly.")


if __name__ == "__main__":
    main()
