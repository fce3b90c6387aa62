"""The simulator's speed: against ngspice on one event, and from nothing to a table of features."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import psutil

from faultcause.datasets.emt.engine import simulate

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.command import FAULTCAUSE
from support.networks import failed_reclose, two_ended
from support.spice import rms_errors, run_ngspice

FULL_EVENTS = 20_000
LEAST_SPEED_UP, LARGEST_ERROR = 50, 0.02
MOST_SECONDS, MOST_BYTES = 600, 2e9
SETTLE_S = 0.08  # which ngspice needs to reach the steady state, and is not charged for


def against_ngspice(folder: Path) -> bool:
    """Both take the same step; ngspice's ladder is about the coarsest that agrees within 2%."""
    network, script, start_s, stop_s, step_s = two_ended(), failed_reclose(0.3), -0.05, 0.39, 1e-5

    def ours():
        return simulate(network, script, start_s, stop_s, step_s)

    solution = ours()
    ours_s = min(timeit.repeat(ours, timer=time.process_time, number=1, repeat=5))
    before_s = os.times().children_user
    reference = run_ngspice(
        network, script, solution, folder, section_km=7.5, step_s=step_s, settle_s=SETTLE_S
    )
    theirs_s = (os.times().children_user - before_s) / (1 + SETTLE_S / (stop_s - start_s))
    error = max(rms_errors(solution, reference))
    print(
        f"A failed single-pole reclose, {stop_s - start_s:g} s in steps of {step_s * 1e6:g} µs: "
        f"{ours_s * 1e3:.1f} ms of CPU, ngspice {theirs_s:.2f} s, so {theirs_s / ours_s:.0f} times "
        f"as fast (needs {LEAST_SPEED_UP}); they differ by {error:.2%} RMS."
    )
    return theirs_s / ours_s >= LEAST_SPEED_UP and error <= LARGEST_ERROR


def measure(*words: object) -> tuple[float, float, int]:
    """A command's wall time, its CPU time, and the peak memory of all its processes together."""
    began, cpu_s, peak_bytes = time.perf_counter(), sum(os.times()[2:4]), 0
    command = psutil.Popen([FAULTCAUSE, *map(str, words)], stdout=subprocess.DEVNULL)
    while command.poll() is None:
        try:
            family = [command, *command.children(recursive=True)]
            peak_bytes = max(peak_bytes, sum(each.memory_info().rss for each in family))
        except psutil.NoSuchProcess:
            pass  # a worker has just finished
        time.sleep(0.25)  # each look costs 2 ms of the CPU that is being measured
    if command.returncode:
        sys.exit(f"faultcause {words[0]} failed")
    return time.perf_counter() - began, sum(os.times()[2:4]) - cpu_s, peak_bytes


def to_features(folder: Path, events: int) -> bool:
    stages = {
        "simulate": ("--events", events, "-o", folder / "events"),
        "features": (folder / "events", "-o", folder / "features.parquet"),
    }
    total_s, peak_bytes = 0.0, 0
    for name, words in stages.items():
        wall_s, cpu_s, held_bytes = measure(name, *words, "--workers", 2)
        total_s, peak_bytes = total_s + wall_s, max(peak_bytes, held_bytes)
        print(
            f"{name}: {events} events on two workers in {wall_s:.0f} s, "
            f"{cpu_s / events * 1e3:.1f} ms of CPU each, {held_bytes / 1e6:.0f} MB at most."
        )
    stored_bytes = sum(path.stat().st_size for path in (folder / "events").iterdir())
    verb = "take" if events == FULL_EVENTS else "would take, at this rate,"
    full_s = total_s * FULL_EVENTS / events
    print(
        f"{stored_bytes / events / 1e3:.0f} kB on disk an event. {FULL_EVENTS} events to features "
        f"{verb} {full_s:.0f} s (limit {MOST_SECONDS})."
    )
    return full_s <= MOST_SECONDS and peak_bytes <= MOST_BYTES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=FULL_EVENTS, help="fewer give an estimate")
    events = parser.parse_args().events
    with tempfile.TemporaryDirectory() as folder:
        met = [against_ngspice(Path(folder)), to_features(Path(folder), events)]
    sys.exit(0 if all(met) else "A figure misses its limit.")


if __name__ == "__main__":
    main()
