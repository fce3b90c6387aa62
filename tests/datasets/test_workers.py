import operator
import os
import subprocess
import sys
from dataclasses import replace
from functools import partial
from itertools import count, islice

import pytest

from faultcause.datasets import workers as _workers
from faultcause.datasets.events import simulate_events
from faultcause.datasets.settings import SimulationSettings
from faultcause.datasets.workers import WorkerPool, ordered_map
from faultcause.pipeline.core.errors import InputError
from support.cluster import dask_workers, empty_scheduler, two_workers


@pytest.mark.parametrize(("workers", "batch"), [(1, 1), (2, 1), (2, 7)])
def test_results_keep_their_order(workers, batch):
    results = ordered_map(partial(pow, 2), range(50), workers=workers, batch=batch)
    assert list(results) == [2**power for power in range(50)]


def test_a_pool_keeps_its_processes_from_one_map_to_the_next():
    with WorkerPool(2) as pool:
        pids = {pid for _ in range(3) for pid in pool.map(operator.call, [os.getpid] * 4)}
    assert len(pids) <= 2
    assert os.getpid() not in pids


def test_nothing_to_do():
    assert list(ordered_map(abs, [])) == []


def test_only_a_few_items_are_taken_ahead():
    items = count()
    results = ordered_map(abs, items, workers=2)
    assert list(islice(results, 5)) == [0, 1, 2, 3, 4]
    results.close()
    assert next(items) <= 5 + 2 * _workers.SETTINGS.batches_per_worker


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
        "import sys, faultcause.datasets.workers, faultcause.datasets.store;"
        "sys.exit(bool({'numba', 'pandas', 'dask'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-I", "-c", code]).returncode == 0


@pytest.fixture
def scheduler():
    with empty_scheduler() as address:
        yield address


def test_a_cluster_that_loses_a_worker_writes_the_same_bytes(scheduler, tmp_path):
    settings, events = SimulationSettings(seed=3), 120
    with two_workers(scheduler, tmp_path) as kill_one:
        simulate_events(
            events,
            settings,
            tmp_path / "cluster",
            scheduler=scheduler,
            progress=lambda done, _total: done == 10 and kill_one(),
        )
        # Items that look like Dask's own tasks must still arrive as they are.
        items = [(abs, -1), ("a", 1), {"x": [1]}]
        assert list(ordered_map(repr, items, scheduler=scheduler)) == list(map(repr, items))
    for processes in (1, 2):
        simulate_events(events, settings, tmp_path / str(processes), workers=processes)
        for name in ("events.json", "shard-00000.zip", "shard-00001.zip"):
            ours = (tmp_path / str(processes) / name).read_bytes()
            assert ours == (tmp_path / "cluster" / name).read_bytes()


def test_a_scheduler_without_workers_or_a_bad_address_is_explained(scheduler, monkeypatch):
    monkeypatch.setattr(
        _workers, "SETTINGS", replace(_workers.SETTINGS, first_worker_timeout_s=0.2)
    )
    with pytest.raises(InputError, match="no workers"):
        list(ordered_map(abs, [1], scheduler=scheduler))
    with pytest.raises(InputError, match="tcp://HOST:8786"):
        list(ordered_map(abs, [1], scheduler=scheduler.replace("tcp", "nonsense")))


def test_a_cluster_whose_last_worker_dies_is_explained(scheduler, tmp_path, monkeypatch):
    with dask_workers(1, scheduler, tmp_path):
        brief = replace(_workers.SETTINGS, first_worker_timeout_s=1, worker_check_period_s=0.1)
        monkeypatch.setattr(_workers, "SETTINGS", brief)
        with pytest.raises(InputError, match="all its workers have gone"):
            list(ordered_map(os._exit, [1], scheduler=scheduler))
