"""Reading speed against `comtrade.load`, and growth in time and memory at ten times the size.

Run: .venv/bin/python benchmarks/reading.py. Exits with 1 if a target is missed.
Times are CPU seconds, the best of several runs, on records that this script makes.
"""

import multiprocessing
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import comtrade
import numpy as np

from faultcause.pipeline.core import AnalogChannel, Record, StatusChannel
from faultcause.pipeline.formats import read_record, write_comtrade
from faultcause.pipeline.formats.comtrade.writer import DataType

LEAST_SPEEDUP = 4.0
MOST_GROWTH = 15.0  # at ten times the size; the larger record no longer fits any cache
RUNS = 3
FIRST_READS = 6  # a virtual machine's first use of fresh memory can take three times as long


@dataclass(frozen=True)
class Shape:
    name: str
    samples: int
    rate_hz: float
    analog: int
    status: int


SHAPES = (
    Shape("travelling-wave recorder", 1_000_000, 5e6, 3, 0),
    Shape("fault recorder", 150_000, 15_360, 16, 32),
    Shape("relay with every logic bit", 12_000, 8_000, 24, 600),
)
USUAL = Shape("usual", 300_000, 15_360, 8, 16)  # 30 MB as ASCII, as from a wave recorder


def make_record(shape: Shape, times_longer: int = 1) -> Record:
    random = np.random.default_rng(0)
    time_s = np.arange(shape.samples * times_longer) / shape.rate_hz
    analog = tuple(
        AnalogChannel(f"I{n}", "A", np.sin(377 * time_s + n) + random.normal(0, 0.02, len(time_s)))
        for n in range(shape.analog)
    )
    status = tuple(
        StatusChannel(f"S{n}", time_s > n * time_s[-1] / 40) for n in range(shape.status)
    )
    return Record("made", time_s, analog, status, "BENCH", start_ns=10**18, frequency_hz=60)


def cpu_s(work: Callable[[], object]) -> float:
    times_s = []
    for _ in range(RUNS):
        start_s = time.process_time()
        work()
        times_s.append(time.process_time() - start_s)
    return min(times_s)


def first_read_s(path: Path) -> float:
    """In new processes, or a small record would reuse freed memory where a large one cannot."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        return min(pool.map(read_once_s, [path] * FIRST_READS, chunksize=1))


def read_once_s(path: Path) -> float:
    start_s = time.thread_time()
    read_record(path)
    return time.thread_time() - start_s


def peak_mb(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def size_mb(path: Path) -> float:
    return path.with_suffix(".dat").stat().st_size / 1e6


def compare(folder: Path, shape: Shape, data_type: DataType) -> bool:
    path = write_comtrade(make_record(shape), folder / "a", data_type=data_type, revision=1999)
    theirs, ours = comtrade.load(str(path)), read_record(path)
    np.testing.assert_allclose(theirs.analog[-1], ours.analog[-1].values, atol=1e-6)
    theirs_s, ours_s = cpu_s(partial(comtrade.load, str(path))), cpu_s(partial(read_record, path))
    print(
        f"{shape.name:28}{data_type:8}{size_mb(path):6.1f} MB  comtrade {theirs_s * 1e3:6.0f} ms"
        f"  faultcause {ours_s * 1e3:5.0f} ms  {theirs_s / ours_s:5.1f} times as fast"
    )
    return theirs_s / ours_s >= LEAST_SPEEDUP


def grow(folder: Path, data_type: DataType) -> bool:
    figures = []
    for times_longer in (1, 10):
        path = write_comtrade(make_record(USUAL, times_longer), folder / "a", data_type=data_type)
        read = partial(read_record, path)
        figures.append((size_mb(path), first_read_s(path) * 1e3, peak_mb(read)))
        print("{:8}{:6.1f} MB  {:5.0f} ms  peak {:6.1f} MB".format(data_type, *figures[-1]))
    _, time_growth, memory_growth = np.divide(figures[1], figures[0])
    print(f"{'':8}time grew {time_growth:.1f} times, and memory {memory_growth:.1f} times")
    return bool(max(time_growth, memory_growth) <= MOST_GROWTH)


def main() -> None:
    data_types: tuple[DataType, ...] = ("ASCII", "BINARY")
    with tempfile.TemporaryDirectory() as folder:
        met = [compare(Path(folder), shape, kind) for shape in SHAPES for kind in data_types]
        print()
        met += [grow(Path(folder), kind) for kind in data_types]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
