"""What a release reads in each stored format, as plain data, through its public interface only.

`write_samples` stores what the release that wrote a sample reads in it. The tests ask the same of
today's code.
"""

import hashlib
import json
import re
import tarfile
import tomllib
from pathlib import Path

import httpx
import numpy as np
import pyarrow.parquet

from faultcause.datasets import read_events
from faultcause.models import History, load_parameter_set
from faultcause.pipeline import format_line, read_line
from released.services import EXAMPLES, PASSWORD, answer, faultcause, relay

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/contents.json"))
# A scan's progress holds absolute paths. Through this one they hold in whatever folder it is run.
ARCHIVE = "/proc/self/cwd/archive"
RELAY_PORT = 18471  # the sample hub knows its relay by this port


def unpack(release, folder):
    """Copy a release's samples into a folder, with the change times that they were stored with."""
    with tarfile.open(release / "samples.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
        archive.extractall(folder)
    add_vault_key(folder / "hub")
    return folder


def add_vault_key(hub):
    """No key is stored with the samples, so their hub encrypts with 32 zero bytes."""
    (hub / "keys").mkdir(parents=True, exist_ok=True)
    (hub / "keys" / "vault.key").write_text("A" * 43 + "=")


def read_json(path):
    return json.loads(path.read_bytes())


def digest(data):
    return hashlib.sha256(data).hexdigest()[:16]


def line_files(samples):
    return {path.name: _line(read_line(path)) for path in sorted(samples.glob("lines/*.toml"))}


def parameter_sets(samples):
    found = {}
    for name in ("set.fcps", "signed.fcps"):
        each = load_parameter_set(samples / name)
        found[name] = {"id": each.id, "causes": each.causes, "provenance": dict(each.provenance)}
    return found


def history(samples):
    stored = json.loads(History.from_json((samples / "history.json").read_text("utf-8")).to_json())
    del stored["version"]
    return stored


def simulated_events(samples):
    return [
        {
            "records": [[terminal, _record(record)] for terminal, record in event.records],
            "line": event.line and _line(event.line),
            "truth": {**vars(event.truth), "line": _line(event.truth.line)},
        }
        for event in read_events(samples / "events")
    ]


def example_table(samples):
    """What the stored network answers for the stored examples."""
    words = ("evaluate", "network.pt", "--simulated", "examples.parquet", "-o", "evaluation")
    faultcause(*words, cwd=samples)
    scores = read_json(samples / "evaluation" / "metrics.json")["simulated"]
    return {name: scores[name] for name in ("examples", "confusion")}


def measured_inputs(samples):
    """The inputs that `features` makes of the examples, and whether each has any value."""
    rows = [
        f"{path},{path.parent.name},{path.parent.name},{EXAMPLES / 'line.toml'}"
        for path in sorted(EXAMPLES.glob("*/*.cfg"))
    ]
    (samples / "whole.csv").write_text("\n".join(["record,label,event,line", *rows]), "utf-8")
    faultcause("features", "whole.csv", "-o", "measured.parquet", "--workers", 1, cwd=samples)
    columns = pyarrow.parquet.read_table(samples / "measured.parquet").to_pydict()
    return {name: any(value == value for value in values) for name, values in columns.items()}


def scan(samples):
    """Run or resume the scan of the sample archive, and return its rows."""
    words = ("scan", ARCHIVE, "--model", "set.fcps", "-o", "scan.jsonl", "--workers", 1)
    faultcause(*words, cwd=samples)
    return [json.loads(row) for row in (samples / "scan.jsonl").read_text("utf-8").splitlines()]


def relay_state(samples):
    """The status of the relay while it is stopped."""
    status = json.loads(faultcause("relay", "status", "--json", "--state", samples / "relay/state"))
    return {key: value for key, value in status.items() if key not in ("version", "problems")}


def hub_folder(hub):
    """All that the API of a running hub gives."""
    lists = ("users", "lines", "events", "causes", "alarms", "decisions", "relays", "runs")
    found = {name: answer(hub.get(f"/api/{name}")) for name in (*lists, "champion")}
    # Each test asks for an API token, which the journal notes.
    found["decisions"] = [each for each in found["decisions"] if each["by"] != "command line"]
    found["files"] = {
        f"{folder}/{name}": digest(hub.get(f"{folder}/{name}").content)
        for folder in (f"/api/events/{event['id']}/files" for event in found["events"])
        for name in answer(hub.get(folder))
    }
    return found


READERS = (line_files, parameter_sets, history, simulated_events, example_table, relay_state)


def stored_relay(samples, hub, hub_token):
    """A context that runs the sample relay, which forwards to a hub with the given token."""
    channels = samples / "channels.toml"
    channels.write_text(f'[hub]\nurl = "{hub.base_url}"\n')
    files = (samples / "relay", samples / "lines" / "line.toml", samples / "signing.pub")
    return relay(*files, "--channels", channels, port=RELAY_PORT, hub_token=hub_token)


def sign_in(hub, name):
    """A browser in which a user has signed in with the samples' password."""
    browser = httpx.Client(base_url=hub.base_url, timeout=hub.timeout, follow_redirects=True)
    csrf = re.search(r'name="csrf" value="(\w+)"', browser.get("/login").text)[1]
    browser.post("/login", data={"csrf": csrf, "name": name, "password": PASSWORD})
    return browser


def _line(line):
    fields = tomllib.loads(format_line(line))
    del fields["version"]
    return fields


def _record(record):
    def samples(values):
        return digest(np.asarray(values, "<f8").tobytes())

    names = ("source", "station", "device", "start_ns", "frequency_hz")
    return {
        **{name: getattr(record, name) for name in names},
        "time_s": [len(record.time_s), float(record.time_s[-1])],
        "analog": [f"{c.name} {c.unit} {c.phase} {samples(c.values)}" for c in record.analog],
        "status": [f"{c.name} {samples(c.values)}" for c in record.status],
    }
