"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk.

    Kernels release the GIL, so they run in parallel on plain threads and never starve a worker's heartbeat.
    numba caches beside the source, or in the user's cache folder when the install is read-only.
    """
    try:
        return cast(Function, numba.njit(function, cache=True, nogil=True, error_model="numpy"))
    except RuntimeError:  # No folder at all is writable.
        return cast(Function, numba.njit(function, nogil=True, error_model="numpy"))
