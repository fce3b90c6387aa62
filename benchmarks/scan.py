"""How a scan scales: two processes against one, and ten times the archive against once.

Exits with 1 if a target is missed. Linux only. The archive is the examples, again and again on
different days.
"""

import argparse
import os
import subprocess
import sys
import sysconfig
import tempfile
import time
from datetime import date, timedelta
from functools import cache
from pathlib import Path

from faultcause.pipeline import read_record
from faultcause.pipeline.core.time import to_datetime

EXAMPLES = Path(__file__).parents[1] / "examples"
LEAST_SPEEDUP, MOST_TIME_GROWTH, MOST_MEMORY_GROWTH = 1.7, 11.0, 1.2
INCIDENTS = ("lightning", "vegetation", "theft")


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


def timed_scan(archive, workers):
    """Wall seconds, CPU seconds, and the peak megabytes of the largest process."""
    output = archive.with_name(f"{archive.name}-{workers}.csv")
    command = [Path(sysconfig.get_path("scripts")) / "faultcause", "scan", archive, "-o", output]
    command += ["--lines", EXAMPLES / "line.toml", "--workers", str(workers)]
    start_s = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"the scan of {archive} failed")
    return time.perf_counter() - start_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--incidents", type=int, default=240, help="in the smaller archive")
    incidents = parser.parse_args().incidents
    with tempfile.TemporaryDirectory() as name:
        small, large = Path(name, "small"), Path(name, "large")
        make_archive(small, incidents)
        records = make_archive(large, 10 * incidents)
        small_s, _, small_mb = timed_scan(small, 2)
        large_s, _, large_mb = timed_scan(large, 2)
        alone_s, cpu_s, _ = timed_scan(large, 1)
        stored_kb = sum(path.stat().st_size for path in Path(name).glob("large-2.*")) / 1024
    speedup, growth, memory = alone_s / large_s, large_s / small_s, large_mb / small_mb
    print(
        f"Scan of {records} records: {alone_s:.1f} s on one core, {large_s:.1f} s on two; "
        f"{speedup:.2f} times as fast (at least {LEAST_SPEEDUP:g})\n"
        f"Ten times the archive: {growth:.1f} times the time (at most {MOST_TIME_GROWTH:g}), "
        f"{small_mb:.0f} MB against {large_mb:.0f} MB\n"
        f"Each record: {cpu_s / records * 1e3:.1f} ms of CPU, {stored_kb / records:.2f} KB stored"
    )
    held = speedup >= LEAST_SPEEDUP and growth <= MOST_TIME_GROWTH and memory <= MOST_MEMORY_GROWTH
    return 0 if held else 1


if __name__ == "__main__":
    sys.exit(main())
