"""Keeps numpy's linear algebra on one thread while a record is worked on.

A record's matrices are small. More threads make them no faster, and then spin on the other cores
while they wait for more work. Many records are spread over processes instead.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_LIMITING = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context or decorator that sets the limit, and afterwards restores the caller's.

    The limit is the whole process's, and only the thread that set it can restore it. So a caller
    that finds it set leaves it alone.
    """
    if _blas() is None or not _LIMITING.acquire(blocking=False):
        yield
        return
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _LIMITING.release()


@cache
def _blas() -> Any:
    """The loaded BLAS libraries; None if they were started on one thread, as by the command."""
    if os.environ.get("OPENBLAS_NUM_THREADS") == "1":
        return None
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
