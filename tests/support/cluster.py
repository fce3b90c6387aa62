"""A real Dask scheduler and worker processes on loopback."""

import os
import subprocess
import sys
from contextlib import contextmanager

from distributed import Client, LocalCluster


@contextmanager
def empty_scheduler():
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        yield cluster.scheduler_address


@contextmanager
def dask_workers(count, scheduler, folder):
    """Gives a client and the workers' processes, once they have all joined."""
    command = [sys.executable, "-I", "-m", "distributed.cli.dask_worker", scheduler]
    command += ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
    workers = [
        subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) for _ in range(count)
    ]
    try:
        with Client(scheduler, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=300)
            yield client, workers
    finally:
        for worker in workers:
            worker.kill()
            worker.wait()


@contextmanager
def two_workers(scheduler, folder):
    """Gives a function that kills the busier one. Exactly one must be left at the end."""
    with dask_workers(2, scheduler, folder) as (client, workers):
        pids = client.run(os.getpid)

        def kill_one():
            address, tasks = max(client.processing().items(), key=lambda item: len(item[1]))
            assert tasks, "no work was under way"
            next(worker for worker in workers if worker.pid == pids[address]).kill()

        yield kill_one
        assert len(client.nthreads()) == 1
