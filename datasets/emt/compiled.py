"""The one way that this package compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Added to signals that may die away, since arithmetic on denormal numbers is very slow.
NOT_QUITE_ZERO = 1e-20


def compiled(function: Function) -> Function:
    """Machine code, cached on disk. The cache misses changes to callees in other files."""
    # Inlined, since passing arrays to a helper would cost as much as the helper does.
    jit = numba.njit(
        cache=True, error_model="numpy", fastmath={"contract", "arcp"}, forceinline=True
    )
    return cast(Function, jit(function))
