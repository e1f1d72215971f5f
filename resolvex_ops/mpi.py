"""Spread rays or traces over MPI ranks. Needs the ``mpi`` extra.

Each rank holds its own rows of the operator, with their data and weights, and the whole model.
Once this module is imported, an uncaught error on one rank ends the whole job.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .core.checks import as_array
from .core.coerce import as_operator
from .core.distributed import Spread, abort_on_uncaught_error, as_comm
from .core.errors import InputError
from .core.types import Array, OperatorLike
from .io.points import distinct

__all__ = ["Distributed", "split_by_shot"]

# How far a cut may move to fall between two shots, as a fraction of one rank's share.
_SLACK = 0.05

abort_on_uncaught_error()


class Distributed(Spread):
    """The operator F = [F₀; F₁; …], of which rank r holds only Fᵣ.

    Its forward product is this rank's ``Fᵣ @ x``, and its adjoint is Σᵣ Fᵣ'yᵣ on every rank. Hand
    it to a solver with this rank's data and weights. Every rank must make it, and use it, at once.

    Parameters
    ----------
    Op : operator, array, sparse matrix or None
        Fᵣ, whose columns are the whole model. None on a rank that has no rows.
    comm : mpi4py communicator, optional
        ``MPI.COMM_WORLD`` by default.

    Attributes
    ----------
    rank, ranks : int
        This rank's number, and how many there are.
    grid, normal_diagonal
        Those of ``Op``, if it has them. The diagonal of F'W²F is summed over the ranks.
    """

    def __init__(self, Op: OperatorLike, *, comm: Any = None) -> None:
        local = None if Op is None else as_operator(Op)
        if hasattr(local, "sum_over_ranks"):
            raise InputError("Op is already spread over ranks; pass it to the solver as it is")
        super().__init__(local, as_comm(comm))


def split_by_shot(sources: ArrayLike, *, comm: Any = None) -> Array:
    """The indices of this rank's rays or traces, in rising order.

    Each rank gets a run of neighbouring shots, so that it needs few traveltime tables, and an even
    share of the rows to within 10%. A shot is cut in two only where that balance calls for it.

    Parameters
    ----------
    sources : array of shape (count, ndim) or (count,)
        Every row's source position or shot number, the same on all ranks.
    comm : mpi4py communicator, optional
        ``MPI.COMM_WORLD`` by default.
    """
    comm, places = as_comm(comm), as_array(sources, "sources", real=True)
    if places.ndim not in (1, 2) or not places.size:
        raise InputError(
            f"sources must have a position or shot number for each row, not shape {places.shape}"
        )
    shots, ranks = distinct(places.reshape(len(places), -1))[1], comm.Get_size()
    edges = np.cumsum([0, *np.bincount(shots)])

    def cut(rank: int) -> int:
        even = len(shots) * rank // ranks
        nearest = edges[np.abs(edges - even).argmin()]
        return nearest if abs(nearest - even) <= _SLACK * len(shots) / ranks else even

    rank = comm.Get_rank()
    return np.sort(np.argsort(shots, kind="stable")[cut(rank) : cut(rank + 1)])
