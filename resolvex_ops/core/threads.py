"""Run a compiled kernel on several threads.

Kernels release the GIL and run on a plain thread pool. Unlike numba's own ``parallel=True``, that
survives ``fork``, may be called from several threads, and does not spin against BLAS.
"""

import functools
import math
import os
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numba

from . import cgroups
from .limits import LIMITS

_ALONE = ContextVar("alone", default=False)


def compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator that compiles with numba's options, and keeps the code on disk if it can."""

    def compiled(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # Neither the install nor the user's home is writable.
            return numba.njit(nogil=True, **options)(function)

    return compiled


kernel = compiler(error_model="numpy", fastmath={"contract"})
"""Compile a function. NaN and infinity keep their meaning."""

summing_kernel = compiler(error_model="numpy", fastmath={"contract", "reassoc", "nsz"})
"""Compile a function whose sums may be reordered, so that they vectorize."""


def thread_count(work: float) -> int:
    """Threads worth using for ``work`` inner-loop passes, within numba's setting and the cores."""
    if work < 2 * LIMITS.work_per_thread or _ALONE.get():
        return 1
    return int(min(_numba_threads(), usable_cores(), work // LIMITS.work_per_thread))


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep this thread's kernels off the pool, as a job that itself runs on the pool must."""
    token = _ALONE.set(True)
    try:
        yield
    finally:
        _ALONE.reset(token)


def usable_cores(*, allowed: Collection[int] | None = None) -> int:
    """How many of the ``allowed`` cores, by default this process's, its quota can keep busy."""
    return math.ceil(min(len(allowed or own_cores()), cgroups.core_quota()))


def own_cores() -> set[int]:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def _numba_threads() -> int:
    # Asking numba would start its OpenMP, after which a forked child aborts in parallel code.
    try:
        numba.threading_layer()
    except ValueError:  # Not started, so nobody has called set_num_threads.
        return numba.config.NUMBA_NUM_THREADS
    return numba.get_num_threads()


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
