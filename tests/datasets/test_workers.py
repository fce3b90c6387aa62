import os
import subprocess
import sys
from functools import partial
from itertools import count, islice

import pytest
from distributed import Client, LocalCluster

from faultcause.datasets import _workers
from faultcause.datasets._batch import simulate_events
from faultcause.datasets._settings import SimulationSettings
from faultcause.datasets._workers import ordered_map
from faultcause.pipeline._errors import InputError


@pytest.mark.parametrize(("workers", "batch"), [(1, 1), (2, 1), (2, 7)])
def test_results_keep_their_order(workers, batch):
    results = ordered_map(partial(pow, 2), range(50), workers=workers, batch=batch)
    assert list(results) == [2**power for power in range(50)]


def test_nothing_to_do():
    assert list(ordered_map(abs, [])) == []


def test_only_a_few_items_are_taken_ahead():
    items = count()
    results = ordered_map(abs, items, workers=2)
    assert list(islice(results, 5)) == [0, 1, 2, 3, 4]
    results.close()
    assert next(items) <= 5 + 2 * _workers.BATCHES_PER_WORKER


def test_workers_get_one_blas_thread_and_the_caller_keeps_its_own(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    assert set(ordered_map(os.getenv, ["OPENBLAS_NUM_THREADS"] * 4, workers=2)) == {"1"}
    assert "OPENBLAS_NUM_THREADS" not in os.environ


def test_an_error_reaches_the_caller_and_a_dead_worker_is_explained():
    with pytest.raises(ValueError, match="invalid literal"):
        list(ordered_map(int, ["1", "x", "3"], workers=2))
    with pytest.raises(InputError, match="worker process died"):
        list(ordered_map(os._exit, [1, 1], workers=2))
    with pytest.raises(InputError, match="1 or more"):
        list(ordered_map(abs, [1], workers=0))


def test_it_imports_nothing_heavy():
    code = (
        "import sys, faultcause.datasets._workers, faultcause.datasets._store;"
        "sys.exit(bool({'numba', 'pandas', 'dask'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-I", "-c", code]).returncode == 0


@pytest.fixture
def scheduler():
    """A real scheduler on loopback, with no workers yet."""
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        yield cluster.scheduler_address


def test_a_cluster_that_loses_a_worker_writes_the_same_bytes(scheduler, tmp_path):
    command = [sys.executable, "-I", "-m", "distributed.cli.dask_worker", scheduler]
    command += ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
    workers = [subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) for _ in range(2)]
    settings, events = SimulationSettings(seed=3), 120
    try:
        with Client(scheduler, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)

            def kill_midway(done, _total):
                if done == 10:
                    busy = max(client.processing().items(), key=lambda item: len(item[1]))
                    assert busy[1], "no work was under way"
                    pid = client.run(os.getpid, workers=[busy[0]])[busy[0]]
                    next(worker for worker in workers if worker.pid == pid).kill()

            simulate_events(
                events, settings, tmp_path / "cluster", scheduler=scheduler, progress=kill_midway
            )
            assert len(client.nthreads()) == 1
        # Items that look like Dask's own tasks must still arrive as they are.
        items = [(abs, -1), ("a", 1), {"x": [1]}]
        assert list(ordered_map(repr, items, scheduler=scheduler)) == list(map(repr, items))
    finally:
        for worker in workers:
            worker.kill()
            worker.wait()
    for processes in (1, 2):
        simulate_events(events, settings, tmp_path / str(processes), workers=processes)
        for name in ("events.json", "shard-00000.zip", "shard-00001.zip"):
            ours = (tmp_path / str(processes) / name).read_bytes()
            assert ours == (tmp_path / "cluster" / name).read_bytes()


def test_a_scheduler_without_workers_or_a_bad_address_is_explained(scheduler, monkeypatch):
    monkeypatch.setattr(_workers, "FIRST_WORKER_TIMEOUT_S", 0.2)
    with pytest.raises(InputError, match="no workers"):
        list(ordered_map(abs, [1], scheduler=scheduler))
    with pytest.raises(InputError, match="tcp://HOST:8786"):
        list(ordered_map(abs, [1], scheduler=scheduler.replace("tcp", "nonsense")))
