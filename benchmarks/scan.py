"""How a scan scales: two processes against one, and ten times the archive against once.

Exits with 1 if a target is missed. Linux only. The archive is the examples, again and again on
different days. A shared machine's speed drifts, so the three scans take turns of a few seconds.
"""

import argparse
import os
import signal
import subprocess
import sys
import sysconfig
import tempfile
import time
from contextlib import ExitStack, closing
from datetime import date, timedelta
from functools import cache
from pathlib import Path

from faultcause.pipeline import read_record
from faultcause.pipeline.core.time import to_datetime

EXAMPLES = Path(__file__).parents[1] / "examples"
LEAST_SPEEDUP, MOST_TIME_GROWTH, MOST_MEMORY_GROWTH = 1.7, 11.0, 1.2
INCIDENTS = ("lightning", "vegetation", "theft")
ROUND_S = 4.0  # the longest scan's turn; the others' are as much shorter as they should be


def make_archive(folder, incidents):
    """Returns the count of records. Data files are links, so the archive takes little disk."""
    records = 0
    for number in range(incidents):
        target = folder / f"{number // 100}" / f"{number}"
        target.mkdir(parents=True)
        day = date(1990, 1, 1) + timedelta(days=2 * number)
        for cfg in sorted((EXAMPLES / INCIDENTS[number % len(INCIDENTS)]).glob("*.cfg")):
            text = cfg.read_text(encoding="utf-8").replace(written_day(cfg), f"{day:%d/%m/%Y}")
            (target / cfg.name).write_text(text, encoding="utf-8")
            (target / f"{cfg.stem}.dat").symlink_to(cfg.with_suffix(".dat"))
            records += 1
    return records


@cache
def written_day(cfg):
    return f"{to_datetime(read_record(cfg).start_ns):%d/%m/%Y}"


class Scan:
    """A scan whose processes run only in their turns, and are timed only then."""

    def __init__(self, archive, workers, turn_s):
        output = archive.with_name(f"{archive.name}-{workers}.csv")
        self.command = [Path(sysconfig.get_path("scripts")) / "faultcause", "scan", archive]
        self.command += ["-o", output, "--lines", EXAMPLES / "line.toml", "--workers", str(workers)]
        self.turn_s, self.wall_s = turn_s, 0.0
        self.process = None
        self.cpu_s = self.peak_mb = None  # once it is over; the peak is its largest process's

    def take_turn(self):
        start_s = time.perf_counter()
        self.process = self.process or subprocess.Popen(
            self.command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, process_group=0
        )
        os.killpg(self.process.pid, signal.SIGCONT)
        while self.cpu_s is None and time.perf_counter() - start_s < self.turn_s:
            time.sleep(0.02)
            over, status, usage = os.wait4(self.process.pid, os.WNOHANG)
            if over:
                self.cpu_s, self.peak_mb = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
            if status:
                sys.exit(f"the scan of {self.command[2]} failed")
        if self.cpu_s is None:
            os.killpg(self.process.pid, signal.SIGSTOP)
        self.wall_s += time.perf_counter() - start_s

    def close(self):
        if self.process and self.cpu_s is None:
            os.killpg(self.process.pid, signal.SIGKILL)


def run_in_turns(*scans):
    with ExitStack() as stack:
        for scan in scans:
            stack.enter_context(closing(scan))
        while running := [scan for scan in scans if scan.cpu_s is None]:
            for scan in running:
                scan.take_turn()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--incidents", type=int, default=120, help="in the smaller archive")
    incidents = parser.parse_args().incidents
    with tempfile.TemporaryDirectory() as name:
        make_archive(Path(name, "small"), incidents)
        records = make_archive(Path(name, "large"), 10 * incidents)
        alone = Scan(Path(name, "large"), 1, ROUND_S)
        large = Scan(Path(name, "large"), 2, ROUND_S / 2)
        small = Scan(Path(name, "small"), 2, ROUND_S / 20)
        run_in_turns(alone, large, small)
        stored_kb = sum(path.stat().st_size for path in Path(name).glob("large-2.*")) / 1024
    speedup, growth = alone.wall_s / large.wall_s, large.wall_s / small.wall_s
    memory = large.peak_mb / small.peak_mb
    print(
        f"Scan of {records} records: {alone.wall_s:.1f} s on one core, "
        f"{large.wall_s:.1f} s on two; {speedup:.2f} times as fast (at least {LEAST_SPEEDUP:g})\n"
        f"Ten times the archive: {growth:.1f} times the time (at most {MOST_TIME_GROWTH:g}), "
        f"{small.peak_mb:.0f} MB against {large.peak_mb:.0f} MB\n"
        f"Each record: {alone.cpu_s / records * 1e3:.1f} ms of CPU on one core and "
        f"{large.cpu_s / records * 1e3:.1f} ms on two, of which {large.cpu_s / large.wall_s:.2f} "
        f"were busy; {stored_kb / records:.2f} KB stored"
    )
    held = speedup >= LEAST_SPEEDUP and growth <= MOST_TIME_GROWTH and memory <= MOST_MEMORY_GROWTH
    return 0 if held else 1


if __name__ == "__main__":
    sys.exit(main())
