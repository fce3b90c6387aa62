"""Incidents fed file by file through two real relays and their hub, and held against `score`."""

import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

import httpx

from faultcause.pipeline import format_line, write_comtrade
from faultcause.serving import score
from faultcause.serving.client import open_client
from support.command import run
from support.hub import PASSWORD, HubProcess
from support.pieces import cut, findings, piece
from support.relay import Relay, free_port, wait_for

RELAYS = ("near", "far")  # of each line's first terminal, and of its others


@dataclass(frozen=True)
class Case:
    """An incident on disk. `files` are (relay, .cff) in their order of arrival."""

    name: str
    line: Path
    files: list


def write_case(folder, name, line, records, rng, most_pieces=2):
    """Cut (terminal, record) pairs into files, some with a gap before them, and shuffle those.

    The first case of a line writes its line file, which the later ones share.
    """
    line_file = folder / "lines" / f"{line.name}.toml"
    if not line_file.exists():
        line_file.parent.mkdir(parents=True, exist_ok=True)
        line_file.write_text(format_line(line), encoding="utf-8")
    files = []
    for terminal, record in records:
        for number, part in enumerate(cut(record, rng, most_pieces)):
            lost = len(part.time_s) // 4 if number and rng.random() < 0.25 else 0
            path = folder / "files" / line.name / f"{name}-{len(files)}.cff"
            path.parent.mkdir(parents=True, exist_ok=True)
            write_comtrade(replace(piece(part, lost, None), station=terminal), path)
            files.append((RELAYS[terminal != line.terminals[0]], path))
    return Case(name, line_file, rng.sample(files, len(files)))


@contextmanager
def running_fleet(folder):
    """The relays and the hub, for the lines that `write_case` has put in the folder."""
    hub = HubProcess(folder / "hub", port=(port := free_port()))
    run("hub", "add-user", "reader", "--data", hub.data, input=PASSWORD, check=True)
    token = run("hub", "token", "reader", "--data", hub.data).stdout.strip()
    relays = {}
    for name in RELAYS:
        words = run("hub", "add-relay", name, "--data", hub.data).stdout.split()
        env = dict(word.split("=", 1) for word in words)
        relays[name] = Relay(
            folder / name,
            folder / "lines",
            token=env["FAULTCAUSE_TOKEN"],
            channels=f'[hub]\nurl = "http://127.0.0.1:{port}"',
            env=env,
        )
    with ExitStack() as stack:
        for service in (hub, *relays.values()):
            stack.enter_context(service)
        yield Fleet(relays, stack.enter_context(open_client(httpx.URL(hub.url), token, None)))


class Fleet:
    def __init__(self, relays, reader):
        self.relays, self._reader, self._fed = relays, reader, []

    def feed(self, cases, kill_after=None):
        """One file of each case at a time, since a relay would sort those that come together."""
        for turn, arrivals in enumerate(zip_longest(*(case.files for case in cases))):
            for name, path in filter(None, arrivals):
                target = self.relays[name].watch / path.parent.name / path.name
                target.parent.mkdir(exist_ok=True)
                target.hardlink_to(path)
                self._fed.append(name)
            wait_for(self._is_idle, timeout_s=600)
            for relay in self.relays.values() if turn == kill_after else ():
                relay.kill()
                relay.start()

    def compare(self, cases):
        """For each case: the verdict of `score`, and how the relays and the hub fall short."""
        events = [event for relay in self.relays.values() for event in relay.events()]
        incidents, alarms = self._all("api/incidents"), self._all("api/alarms")
        for case in cases:
            names = {f"{path.parent.name}/{path.name}" for _, path in case.files}
            own = [event for event in events if event["record"] in names]
            problems = [p for name in RELAYS for p in _relay_problems(case, name, own)]
            expected = score([path for _, path in case.files], case.line).to_dict()
            ids = {event["id"] for event in own}
            found = [incident for incident in incidents if ids & set(incident["events"])]
            if not any(_agree(each["verdict"], expected) for each in found):
                problems.append("the hub's verdict differs")
            if len(found) != 1 + _left_out(expected):
                problems.append(f"the hub has {len(found)} incidents")
            count = sum(alarm["incident"] in {each["id"] for each in found} for alarm in alarms)
            if count != expected["theft"]["alarm"]:
                problems.append(f"the hub has {count} alarms")
            yield case, expected, problems

    def _is_idle(self):
        time.sleep(0.3)  # each look costs the relays some CPU
        fed = Counter(self._fed)
        for name, relay in self.relays.items():
            status = relay.status()
            if status["events"] + status["set_aside"] < fed[name] or status["outbox"]:
                return False
        return True

    def _all(self, route):
        found = []
        while page := self._reader.get(route, params={"offset": len(found)}).json():
            found += page
        return found


def _relay_problems(case, name, events):
    paths = [path for relay, path in case.files if relay == name]
    events = [event for event in events if event["relay"] == name]
    if not paths:
        return
    expected = score(paths, case.line).to_dict()
    # Where `score` finds several incidents, the last event may be of one that it leaves out.
    last = events if _left_out(expected) else events[-1:]
    if not any(_agree(event["verdict"], expected) for event in last):
        yield f"the verdict of {name} differs"
    stages = {event["alarm_id"]: event["alarm_stage"] for event in events if event["alarm_id"]}
    standing = sum(stage != "withdrawn" for stage in stages.values())
    if standing != expected["theft"]["alarm"]:
        yield f"{name} has {standing} alarms"


def _agree(verdict, expected):
    return findings(verdict) == findings(expected)


def _left_out(verdict):
    return sum(warning.startswith("Left out") for warning in verdict["warnings"])
