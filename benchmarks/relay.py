"""The relay agent's memory after 10,000 events, and the size of its install.

Run: .venv/bin/python benchmarks/relay.py [EVENTS]. Exits with 1 if a target is missed. Linux only.
The agent runs from a fresh `pip install '.[relay]'`, with all four kinds of channel. Every record
arrives at once and stays in the watched folder, which is the worst case for memory. Its files
are kept in memory where there is room, since it would spend half the run waiting for the disk.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path

from faultcause.pipeline import read_record
from faultcause.pipeline.core.time import to_datetime

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from support.receivers import Broker, WebReceiver  # noqa: E402
from support.relay import LINE, Relay, free_port, write_record  # noqa: E402

EVENTS = 10_000
EVENTS_A_ROW = 1000  # of the progress that is printed
MOST_MEMORY_MB = 200
MOST_INSTALL_MB = 350
MEMORY_DISK, FILES_MB = Path("/dev/shm"), 1000
PACKAGED = ("pipeline", "models", "datasets", "training", "serving", "cli")


def install(folder: Path) -> Path:
    """A new environment with the relay extra, built from a copy so as to leave no litter."""
    source, venv = folder / "source", folder / "venv"
    for name in PACKAGED:
        shutil.copytree(ROOT / name, source / name)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "venv", venv], check=True)
    subprocess.run([venv / "bin" / "pip", "install", "--quiet", f"{source}[relay]"], check=True)
    return venv


def disk_mb(folder: Path) -> float:
    return sum(path.lstat().st_blocks for path in folder.rglob("*")) * 512 / 1e6


def write_backlog(folder: Path, count: int) -> None:
    """Records of as many days, which share one .dat on disk."""
    first = write_record(folder / "0.cfg")
    text, start = first.read_text(encoding="utf-8"), to_datetime(read_record(first).start_ns)
    for day in range(1, count):
        moved = text.replace(f"{start:%d/%m/%Y}", f"{start + timedelta(days=day):%d/%m/%Y}")
        (folder / f"{day}.cfg").write_text(moved, encoding="utf-8")
        (folder / f"{day}.dat").hardlink_to(first.with_suffix(".dat"))


def resident_mb(relay: Relay, key: str = "VmRSS") -> float:
    rows = Path(f"/proc/{relay.process.pid}/status").read_text().splitlines()
    return next(int(row.split()[1]) for row in rows if row.startswith(key)) * 1024 / 1e6


def peak_memory_mb(folder: Path, venv: Path, count: int) -> float:
    with WebReceiver(lambda request: 204) as web, Broker(folder) as broker:
        channels = f"""
            webhook = {{ url = "{web.url}" }}
            hub = {{ url = "{web.url}" }}
            mqtt = {{ host = "127.0.0.1", port = {broker.port} }}
            iec104 = {{ port = {free_port()} }}  # no master comes, so all its events wait
        """
        env = {"FAULTCAUSE_HUB_TOKEN": "unchecked"}
        relay = Relay(folder / "relay", LINE, channels=channels, env=env)
        relay.command = venv / "bin" / "faultcause"
        write_backlog(relay.watch, count)
        shown = 0
        with relay:
            while (status := relay.status())["outbox"] != {"iec104": count}:
                if status["set_aside"] or status["model"] is None:
                    sys.exit(f"the agent is not scoring as it should:\n{relay.log}")
                if status["events"] >= shown + EVENTS_A_ROW:
                    shown = status["events"]
                    print(f"{shown:>6} events: {resident_mb(relay):.0f} MB", file=sys.stderr)
                time.sleep(1)
            present_mb, peak_mb, cpu_s = (
                resident_mb(relay),
                resident_mb(relay, "VmHWM"),
                relay.cpu_s(),
            )
    print(f"Relay, {count:,} events: {present_mb:.0f} MB resident, {peak_mb:.0f} MB at the peak")
    print(f"Relay, each event: {cpu_s / count * 1e3:.0f} ms of CPU with its deliveries,", end=" ")
    print(f"{disk_mb(relay.state) / count * 1e3:.1f} kB of state")
    return peak_mb


def main() -> int:
    has_room = MEMORY_DISK.is_dir() and shutil.disk_usage(MEMORY_DISK).free > FILES_MB * 1e6
    with (
        tempfile.TemporaryDirectory() as name,
        tempfile.TemporaryDirectory(dir=MEMORY_DISK if has_room else None) as files,
    ):
        venv = install(Path(name))
        install_mb = disk_mb(venv)
        print(f"Relay's install: {install_mb:.0f} MB on disk, pip included")
        peak_mb = peak_memory_mb(Path(files), venv, int(sys.argv[1]) if sys.argv[1:] else EVENTS)
    met = install_mb < MOST_INSTALL_MB and peak_mb < MOST_MEMORY_MB
    print(f"Relay, targets {MOST_INSTALL_MB} and {MOST_MEMORY_MB} MB: {'met' if met else 'MISSED'}")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
