"""Run a compiled kernel on several threads.

Kernels release the GIL and run on a plain thread pool. Unlike numba's own ``parallel=True``, that
survives ``fork``, may be called from several threads, and does not spin against BLAS.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numba

from .limits import LIMITS

kernel = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
"""Compile a function. NaN and infinity keep their meaning."""

summing_kernel = numba.njit(
    cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc", "nsz"}
)
"""Compile a function whose sums may be reordered, so that they vectorize."""


def thread_count(work: float) -> int:
    """Threads worth using for ``work`` inner-loop passes, at most numba's thread setting."""
    if work < 2 * LIMITS.work_per_thread:
        return 1
    return int(min(numba.get_num_threads(), work // LIMITS.work_per_thread))


def in_threads(function: Callable[..., Any], parts: int, *args: Any) -> list[Any]:
    """Call ``function(part, parts, *args)`` for every part at once, and list what they return."""
    others = [_pool().submit(function, part, parts, *args) for part in range(1, parts)]
    try:
        first = function(0, parts, *args)
    finally:
        if others:
            wait(others)
    return [first, *(other.result() for other in others)]


@kernel
def share(part: int, parts: int, count: int) -> tuple[int, int]:
    """The start and stop of one part's equal share of ``count`` items."""
    return count * part // parts, count * (part + 1) // parts


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, thread_name_prefix="resolvex")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
