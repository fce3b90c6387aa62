"""Keeps numpy's linear algebra on one thread while a record is worked on.

A record's matrices are small. More threads make them no faster, and then spin on the other cores
while they wait for more work. Many records are spread over processes instead.
"""

import os
import threading
from contextlib import ContextDecorator, ExitStack
from functools import cache
from typing import Any


class _OneBlasThread(ContextDecorator):
    """The limit holds for the whole process, so the last caller to leave restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callers = 0
        self._limit = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers and (blas := _blas()):
                self._limit.enter_context(blas.limit(limits=1))
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limit.close()


one_blas_thread = _OneBlasThread()


@cache
def _blas() -> Any:
    """The loaded BLAS libraries; None if they were started on one thread, as by the command."""
    if os.environ.get("OPENBLAS_NUM_THREADS") == "1":
        return None
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
