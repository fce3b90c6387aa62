"""Store a release's samples and interface, as README.md in this folder describes."""

import json
import os
import shutil
import sqlite3
import sys
import tarfile
import tempfile
import zipfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

from faultcause import models
from faultcause.pipeline import format_line, read_line
from faultcause.serving import score
from released import contents, interface, services
from released.interface import LIGHTNING, LINE, THEFT
from released.services import EXAMPLES, answer, faultcause, record_files, wait_for

STORED = (
    *("lines", "events", "examples.parquet", "network.pt", "set.fcps", "signed.fcps"),
    *("signing.pub", "history.json", "verdict.json", "archive", "scan.jsonl.progress"),
    *("relay/state", "relay/records", "hub"),
)
TINY_TRAINING = """
train: {epochs: 30, width: 8}
gates: {calibration_error: 1, unknown_share: 0.99, loss_to_baseline: 1}
theft: {threshold: 1.25}
"""
CHANGE_TIME_S = 1_700_000_000  # whole seconds, which an archive keeps exactly


def write_lines(samples):
    """Line files as people write them, and as the release writes them."""
    folder = shutil.copytree(Path(__file__).with_name("lines"), samples / "lines")
    shutil.copy(LINE, folder)
    for path in sorted(folder.iterdir()):
        path.with_stem(f"{path.stem}-formatted").write_text(format_line(read_line(path)), "utf-8")


def write_training(samples):
    """Simulated events, an example table, a network, and its set with and without a signature."""
    (samples / "tiny.yaml").write_text(TINY_TRAINING)
    table, params = "--simulated examples.parquet", "--params tiny.yaml"
    for command in (
        "simulate --events 3 -o events --workers 1",
        "simulate --events 100 --lines 100 -o many --workers 1",
        "features many -o examples.parquet --workers 1",
        f"train {table} {params} -o network.pt",
        f"evaluate network.pt {table} -o evaluation",
        f"export network.pt {table} {params} --evaluation evaluation -o set.fcps",
        "keygen .",
        "package --key signing.key --model set.fcps -o signed.fcps",
    ):
        faultcause(*command.split(), cwd=samples)


def write_scores(samples):
    """A verdict, a history with a fault and a cut, and the progress of a scan."""
    (samples / "verdict.json").write_text(faultcause("score", *THEFT, "--line", LINE, "--json"))
    history = score(THEFT[:2], LINE).history
    (samples / "history.json").write_text(score(THEFT[2], LINE, history=history).history.to_json())
    _copy([LINE, *record_files(LIGHTNING[0])], samples / "archive")
    contents.scan(samples)


def write_services(samples):
    """A hub and a relay that have worked together, and then an event that the hub has not had."""
    folder, data, signed = samples / "relay", samples / "hub", samples / "signed.fcps"
    _copy([], folder / "records")
    (folder / "records" / "damaged.cff").write_text("not a record")
    contents.add_vault_key(data)
    services.add_administrator(data)
    faultcause("hub", "adopt", samples / "set.fcps", "--data", data)
    with services.hub(data) as hub:
        url = f"http://127.0.0.1:{contents.RELAY_PORT}"
        enrolment = {"name": "north", "url": url, "push_token": services.RELAY_TOKEN}
        token = answer(hub.post("/api/relays", json=enrolment))["hub_token"]
        with contents.stored_relay(samples, hub, token) as relay:
            services.score_on_relay(relay, folder, THEFT[0])
            answer(relay.put("/api/parameter-set", content=signed.read_bytes()))
            wait_for(lambda: answer(relay.get("/api/status"))["set_aside"])
            wait_for(lambda: not any(answer(relay.get("/api/status"))["outbox"].values()))
            answer(hub.post("/api/relays/check"))
        _use_hub(hub)
        with contents.stored_relay(samples, hub, "a-token-that-the-hub-refuses") as relay:
            services.score_on_relay(relay, folder, LIGHTNING[0])
    # These hold this computer's paths. The hub does not read its two files again.
    for path in folder.glob("state/set-aside/*/reason.txt"):
        path.write_text(path.read_text("utf-8").replace(f"{folder}/", ""), "utf-8")
    for path in [*data.glob("training/*/labels.csv"), *data.glob("training/*/log.txt")]:
        path.unlink()
    shutil.rmtree(data / "training" / "runs")


def _use_hub(hub):
    user = {"name": "engineer", "role": "engineer", "password": services.PASSWORD}
    answer(hub.post("/api/users", json=user))
    answer(hub.post("/api/causes", json={"name": "kite string"}))
    [alarm] = answer(hub.get("/api/alarms"))
    seen = {"stage": alarm["stage"], "note": "A patrol is on its way to Peñalara"}
    answer(hub.post(f"/api/alarms/{alarm['id']}/acknowledge", json=seen))
    uploaded = services.upload(hub, LINE, *record_files(LIGHTNING[0]))["id"]
    for event in (alarm["event_id"], uploaded):
        label = {"cause": "kite string", "note": "Found on the tower"}
        answer(hub.put(f"/api/events/{event}/label", json=label))
    review = {"label": "kite string", "cause": "kite string", "note": "The photograph shows it"}
    answer(hub.post(f"/api/events/{uploaded}/review", json=review))
    run = f"/api/runs/{answer(hub.post('/api/runs'))['id']}"
    wait_for(lambda: answer(hub.get(run))["state"] != "running")
    assert answer(hub.get(run))["comparison"], answer(hub.get(run))


def _copy(paths, folder):
    folder.mkdir(parents=True)
    for path in paths:
        os.utime(shutil.copy(path, folder), (CHANGE_TIME_S, CHANGE_TIME_S))


def pack(samples, path):
    """Archive the samples, with no private key and nothing that names this computer."""
    shutil.rmtree(samples / "hub" / "keys")
    for database in samples.glob("**/*.sqlite"):
        with closing(sqlite3.connect(database)) as connection:
            connection.execute("VACUUM")

    def checked(member):
        data = (samples / member.name).read_bytes() if member.isfile() else b""
        for secret in ("PRIVATE KEY", samples, EXAMPLES.parent, sys.prefix):
            assert str(secret).encode() not in data, f"{member.name} holds {secret}"
        return member.replace(uid=0, gid=0, uname="", gname="", deep=False)

    with tarfile.open(path, "w:xz") as archive:
        for name in STORED:
            archive.add(samples / name, name, filter=checked)


def read_contents(samples):
    [bundled] = Path(models.__file__).parent.glob("*.fcps")
    with zipfile.ZipFile(bundled) as archive:
        inputs = [each["name"] for each in json.loads(archive.read("manifest.json"))["inputs"]]
    found = {reader.__name__: reader(samples) for reader in contents.READERS}
    found["inputs of the bundled set"] = inputs
    found["measured_inputs"] = contents.measured_inputs(samples)
    found["scan"] = contents.scan(samples)
    with services.hub(samples / "hub") as hub:
        found["hub_folder"] = contents.hub_folder(hub)
        with contents.stored_relay(samples, hub, "a-token-that-the-hub-refuses") as relay:
            found["relay events"] = answer(relay.get("/api/events"))["events"]
    return found


def main():
    release = Path(__file__).with_name(version("faultcause"))
    release.mkdir()  # a release's samples are written once
    with tempfile.TemporaryDirectory() as folder:
        samples = Path(folder).resolve()
        for write in (write_lines, write_training, write_scores, write_services):
            write(samples)
        pack(samples, release / "samples.tar.xz")
    with tempfile.TemporaryDirectory() as folder:
        samples = contents.unpack(release, Path(folder))
        _write_json(release / "contents.json", read_contents(samples))
        parts = {part.__name__: interface.describe(part, samples) for part in interface.PARTS}
        _write_json(release / "interface.json", parts)


def _write_json(path, value):
    path.write_text(_json_text(value, levels=3) + "\n", "utf-8")


def _json_text(value, levels, indent=""):
    """JSON with one line for each entry of its first levels."""
    if not (levels and value and isinstance(value, dict)):
        return json.dumps(value)
    inner = indent + " "
    rows = [f"{inner}{json.dumps(k)}: {_json_text(v, levels - 1, inner)}" for k, v in value.items()]
    return "{\n" + ",\n".join(rows) + f"\n{indent}}}"


if __name__ == "__main__":
    main()
