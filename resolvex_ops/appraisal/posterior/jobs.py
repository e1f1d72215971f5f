"""Independent blocks of work, a thread for each."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ...core.blas import serial_blas
from ...core.blocks import spans
from ...core.threads import in_threads, one_thread


def results(jobs: Sequence[Callable[[], Any]], threads: int, each: int = 1) -> Iterator[Any]:
    """What each job returns, in order. Threads wait for one another after ``each`` jobs.

    A job that runs alone may use the threads itself.
    """
    for span in spans(len(jobs), threads * each):
        batch = jobs[span]
        done, parts = [None] * len(batch), min(threads, len(batch))
        with serial_blas() if parts > 1 else contextlib.nullcontext():
            in_threads(_run, parts, iter(list(enumerate(batch))), done)
        yield from done


def _run(_: int, parts: int, queue: Iterator[tuple[int, Any]], done: list[Any]) -> None:
    with one_thread() if parts > 1 else contextlib.nullcontext():
        for index, job in queue:
            done[index] = job()
