"""Keep BLAS from waking its threads for small products.

Once woken they spin for a while, against the operator's threads. NumPy and SciPy also bring one
pool each, and a loop that calls both in turn runs several times slower than on one thread.
"""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import scipy.linalg  # noqa: F401  Its BLAS must be loaded to be found.
from threadpoolctl import ThreadpoolController

_holder = threading.Lock()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Run a block, or a decorated function, with BLAS on one thread."""
    # The setting is the whole process's, so only one caller at a time may change and restore it.
    if not _holder.acquire(blocking=False):
        yield
        return
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        _holder.release()


@functools.cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")
