"""One map for all parallel work: local processes or a Dask cluster, with the same results."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from itertools import chain, islice
from operator import methodcaller
from typing import Any, Self, TypeVar

from faultcause.datasets.settings import SETTINGS
from faultcause.pipeline.core import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class WorkerPool:
    """Workers for several maps in turn, as a context manager. Processes start when first needed.

    Args:
        workers: Local processes: by default one a core; 1 is this process.
        scheduler: The address of a Dask cluster to work on instead.

    Raises:
        InputError: The number of workers is below 1.
    """

    def __init__(self, workers: int | None = None, scheduler: str | None = None) -> None:
        if workers is not None and workers < 1:
            raise InputError("--workers", f"{workers} is not a number of processes; give 1 or more")
        self._workers = workers or local_cores()
        self._scheduler = scheduler
        self._processes: ProcessPoolExecutor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._processes:
            self._processes.shutdown(cancel_futures=True)

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], batch: int = 1
    ) -> Iterator[Result]:
        """`map(function, items)` in parallel: lazy, in order, with only a few items in flight.

        The function must be importable by name, or a `partial` of one. `batch` items travel
        together, which pays when each takes under about 20 ms.

        Raises:
            InputError: A worker died, or the cluster cannot be reached or has no workers left.
        """
        remaining = iter(items)
        batches = iter(lambda: list(islice(remaining, batch)), [])
        if self._scheduler is not None:
            yield from _on_cluster(function, batches, self._scheduler)
            return
        first = list(islice(batches, min(self._workers, 2)))
        if len(first) <= 1:
            yield from map(function, chain(*first, remaining))
        else:
            yield from self._on_processes(function, chain(first, batches))

    def _on_processes(
        self, function: Callable[[Item], Result], batches: Iterator[list[Item]]
    ) -> Iterator[Result]:
        # Spawned, since Windows cannot fork and a fork inherits other threads' locks.
        pool = self._processes = self._processes or ProcessPoolExecutor(
            self._workers, multiprocessing.get_context("spawn"), _start_worker
        )

        def submit(items: list[Item]) -> Any:
            with _single_threaded_children():  # the pool starts its processes as work is submitted
                return pool.submit(_apply, function, items)

        try:
            yield from _in_order(submit, batches, lambda: self._workers)
        except BrokenProcessPool:
            raise InputError(
                "--workers",
                "a worker process died, perhaps for lack of memory; try fewer workers. In a "
                'script, start parallel work under `if __name__ == "__main__":`',
            ) from None


def ordered_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    batch: int = 1,
) -> Generator[Result, None, None]:
    """One `WorkerPool.map` on a pool of its own, with the arguments and errors of both."""
    with WorkerPool(workers, scheduler) as pool:
        yield from pool.map(function, items, batch)


def local_cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _apply(function: Callable[[Item], Result], items: list[Item]) -> list[Result]:
    return [function(item) for item in items]


def _in_order(
    submit: Callable[[list[Item]], Any],
    batches: Iterator[list[Item]],
    workers: Callable[[], int],
    result: Callable[[Any], list[Result]] = methodcaller("result"),
) -> Iterator[Any]:
    pending: deque[Any] = deque()
    while True:
        room = max(SETTINGS.batches_per_worker * workers() - len(pending), 0)
        pending.extend(map(submit, islice(batches, room)))
        if not pending:
            return
        yield from result(pending.popleft())


@contextmanager
def _single_threaded_children() -> Iterator[None]:
    unset = [name for name in _THREAD_LIMITS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        yield
    finally:
        for name in unset:
            os.environ.pop(name, None)


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _on_cluster(
    function: Callable[[Item], Result], batches: Iterator[list[Item]], scheduler: str
) -> Iterator[Result]:
    """The scheduler runs a lost worker's batches again elsewhere, so none goes missing."""
    try:
        from distributed import Client, KilledWorker
    except ModuleNotFoundError:
        raise InputError(
            "--scheduler", 'this needs Dask; run `pip install ".[cluster]"` in the checkout'
        ) from None
    try:
        client = Client(scheduler, timeout=SETTINGS.connect_timeout_s, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            scheduler, f"no Dask scheduler answers there ({error}); give it as tcp://HOST:8786"
        ) from None

    def need_a_worker(cause: str) -> None:
        try:
            client.wait_for_workers(1, timeout=SETTINGS.first_worker_timeout_s)
        except TimeoutError:
            raise InputError(scheduler, f"{cause}; start some with `dask worker`") from None

    def result(future: Any) -> Any:
        """Dask keeps a task waiting for ever when its last worker has died."""
        while not future.done():
            try:
                future.exception(timeout=SETTINGS.worker_check_period_s)
            except TimeoutError:
                need_a_worker("all its workers have gone")
        return future.result()

    with client:
        need_a_worker("it has no workers")
        try:
            yield from _in_order(
                lambda items: client.submit(_apply, function, _Opaque(items), pure=False),
                batches,
                lambda: max(sum(client.nthreads().values()), 1),
                result,
            )
        except KilledWorker:
            raise InputError(
                scheduler, "one task killed several workers in turn; give them more memory"
            ) from None


class _Opaque(list[Any]):
    """A list that Dask passes as it is; it would search a plain one for tasks and keys."""
