"""The processes that share a migration: MPI ranks, or one process alone."""

import platform
from typing import Any

import numpy as np
from pylops import LinearOperator

from ...core.distributed import as_comm, summed
from ...core.types import Array
from ...mpi import Distributed, split_by_shot


class Communicator:
    """Every rank must make the same calls in the same order. Alone, they need no MPI."""

    def __init__(self, comm: Any = None) -> None:
        self._comm = None if comm is None else as_comm(comm)
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.ranks: int = 1 if comm is None else comm.Get_size()
        machines = self.gathered(platform.node())
        self.neighbours = [r for r, name in enumerate(machines) if name == machines[self.rank]]

    def gathered(self, value: Any) -> list[Any]:
        """Every rank's value."""
        return [value] if self._comm is None else self._comm.allgather(value)

    def total(self, partial: Array) -> Array:
        """The sum of every rank's array."""
        return partial if self._comm is None else summed(partial, self._comm)

    def share(self, sources: Array) -> Array:
        """The indices of this rank's traces."""
        if self._comm is None:
            return np.arange(len(sources))
        return split_by_shot(sources, comm=self._comm)

    def joined(self, operator: LinearOperator | None) -> LinearOperator:
        """The operator of all the traces, from that of this rank's."""
        return operator if self._comm is None else Distributed(operator, comm=self._comm)
