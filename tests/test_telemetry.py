"""Nothing that we run stores a device id or tries to reach another computer.

The test runs this file as a program, with an empty home folder, in a network namespace of its
own that has no way out. There the kernel counts every attempt to leave.
"""

import json
import os
import shutil
import socket
import struct
import subprocess
import sys
import time
from pathlib import Path

import pytest

from released import services
from released.services import EXAMPLES, faultcause

ROOT = Path(__file__).parents[1]
WITHOUT_NETWORK = ["unshare", "--map-root-user", "--net"]
IDLE_S = 12  # onnxruntime first calls its vendor 9 s after it loads

TRAINING = """
import contextlib
from faultcause.pipeline import InputError
from faultcause.training import retrain

with contextlib.suppress(InputError):
    retrain("absent.csv", "set.fcps", model="absent.fcps")  # loads all that training needs

import mlflow
import onnxruntime  # as PyTorch's exporter may, before any network has run

mlflow.MlflowClient("sqlite:///mlflow.db").create_experiment("telemetry")
"""


def test_nothing_stores_or_sends_telemetry(tmp_path):
    if not shutil.which("unshare") or subprocess.run([*WITHOUT_NETWORK, "true"]).returncode:
        pytest.skip("this system cannot make a network namespace")
    home = tmp_path / "home"
    home.mkdir()
    # The libraries keep quiet by themselves in CI and under pytest, so they get a bare environment.
    paths = [str(ROOT / "tests"), *filter(None, [os.environ.get("PYTHONPATH")])]
    env = {"HOME": str(home), "PATH": os.environ["PATH"], "PYTHONPATH": os.pathsep.join(paths)}
    words = [*WITHOUT_NETWORK, sys.executable, "-P", __file__]
    done = subprocess.run(words, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == {"files in the home folder": [], "attempts to send": 0}


def attempts_to_send():
    """Packets that had no route, or that found no name server on loopback."""
    rows = [line.split() for line in Path("/proc/net/snmp").read_text().splitlines()]
    counts = {
        names[0] + name: value
        for names, values in zip(rows[::2], rows[1::2], strict=True)
        for name, value in zip(names, values, strict=True)
    }
    return int(counts["Ip:OutNoRoutes"]) + int(counts["Udp:NoPorts"])


def start_loopback():
    import fcntl  # which Windows lacks

    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        assert probe.connect_ex(("127.0.0.1", 9)), "this must run in a new network namespace"
        assert attempts_to_send() > 0, "this kernel does not count an attempt that has no route"
        set_flags, up = 0x8914, 1  # SIOCSIFFLAGS and IFF_UP
        fcntl.ioctl(probe, set_flags, struct.pack("16sH22x", b"lo", up))


def use_everything(folder):
    line, record = EXAMPLES / "line.toml", EXAMPLES / "lightning" / "north.cfg"
    faultcause("keygen", folder)
    services.add_administrator(folder / "hub")
    with (
        services.relay(folder, line, folder / "signing.pub") as relay,
        services.hub(folder / "hub") as hub,
    ):
        services.score_on_relay(relay, folder, record)
        services.upload(hub, line, *services.record_files(record))
        idle_until = time.monotonic() + IDLE_S

        shutil.copytree(ROOT / ".dvc", ".dvc", ignore=shutil.ignore_patterns("tmp", "cache"))
        Path("dvc.yaml").write_text("stages: {nothing: {cmd: 'true'}}")
        subprocess.run([services.SCRIPTS / "dvc", "repro"], check=True, stdout=sys.stderr)
        faultcause("score", record, "--line", line)
        faultcause("scan", EXAMPLES, "--lines", line, "-o", "scan.csv", "--workers", 2)
        subprocess.run([sys.executable, "-c", TRAINING], check=True, stdout=sys.stderr)
        time.sleep(max(0, idle_until - time.monotonic()))


if __name__ == "__main__":
    start_loopback()
    before = attempts_to_send()
    use_everything(Path.cwd())
    files = [
        str(path.relative_to(Path.home())) for path in Path.home().rglob("*") if path.is_file()
    ]
    found = {"files in the home folder": files, "attempts to send": attempts_to_send() - before}
    print(json.dumps(found))
