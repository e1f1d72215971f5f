"""Make the ranks of an MPI job speak, and fail, as one command."""

import os
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..core.errors import InputError, ResolvexWarning
from ._messages import INTERRUPTED, REFUSED, cause, tell

# Seconds that a rank which has failed waits to learn whether all have.
_PATIENCE = 2.0


@contextmanager
def one_job() -> Iterator[Any]:
    """Give the world's communicator. A failure on any rank ends all of them."""
    from ..core.distributed import abort, as_comm

    world = as_comm(None)
    failures = world.Dup()  # The other ranks may be in any collective of the world's.
    try:
        _share_cores(world)
        with _warnings_once(world):
            yield world
    except (InputError, OSError, MemoryError) as error:
        if not _all_arrive(failures):
            tell("error", f"on rank {world.Get_rank()}: {cause(error)}")
            abort(world, REFUSED)
        if not world.Get_rank():
            tell("error", cause(error))
        failures.Barrier()  # A launcher may end the job as soon as one rank has left.
        raise SystemExit(REFUSED) from None
    except KeyboardInterrupt:
        abort(world, INTERRUPTED)
    except Exception:
        traceback.print_exc()
        abort(world, 1)


def _all_arrive(comm: Any) -> bool:
    barrier, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


@contextmanager
def _warnings_once(comm: Any) -> Iterator[None]:
    """Rank 0 warns at once, and at the end adds what only other ranks had to say."""
    heard: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def hear(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
            is_ours = issubclass(category, ResolvexWarning)
            if is_ours:
                heard.append(str(message))
            if not (is_ours and comm.Get_rank()):
                show(message, category, *place, **more)

        warnings.showwarning = hear
        yield
    for rank, messages in enumerate(comm.gather(heard) or []):
        for message in messages:
            if message not in heard:
                heard.append(message)
                tell("warning", f"on rank {rank}: {message}")
    comm.Barrier()


def _share_cores(comm: Any) -> None:
    """Ranks on one machine divide its cores, unless the user has set the number of threads."""
    import numba

    from ..core.threads import own_cores, usable_cores
    from ..workflows.migration.communicator import Communicator

    world = Communicator(comm)
    allowed = world.gathered(own_cores())  # A launcher may have bound each rank to its own.
    cores = usable_cores(allowed=set().union(*(allowed[rank] for rank in world.neighbours)))
    if "NUMBA_NUM_THREADS" not in os.environ:
        share = max(1, cores // len(world.neighbours))
        numba.set_num_threads(min(share, numba.get_num_threads()))
