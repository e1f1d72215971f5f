"""Independent blocks of work, a thread for each."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ...core.blas import serial_blas
from ...core.blocks import spans
from ...core.threads import in_threads, one_thread


def results(jobs: Sequence[Callable[[], Any]], threads: int) -> Iterator[Any]:
    """What each job returns, in order. One that runs alone may use the threads itself."""
    for span in spans(len(jobs), threads):
        batch = jobs[span]
        with serial_blas() if len(batch) > 1 else contextlib.nullcontext():
            done = in_threads(_run, len(batch), batch)
        yield from done


def _run(part: int, parts: int, jobs: Sequence[Callable[[], Any]]) -> Any:
    with one_thread() if parts > 1 else contextlib.nullcontext():
        return jobs[part]()
