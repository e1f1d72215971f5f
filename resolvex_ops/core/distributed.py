"""An operator whose rows are spread over MPI ranks. Communicators are only duck-typed here."""

import functools
import math
import sys
import time
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pylops
from numpy.typing import ArrayLike
from pylops import LinearOperator

from .checks import inexact
from .errors import InputError
from .grid import Grid
from .operator import BlockOperator, adjoint, dense, forward
from .parts import layouts_of
from .types import Array, Shape


class _Layout(NamedTuple):
    """What one rank tells the others of its operator."""

    columns: int
    dtype: np.dtype
    clinear: bool
    grid: Grid | None
    dims: Shape
    dimsd: Shape
    has_diagonal: bool
    parts: dict[str, Grid | Shape]

    @classmethod
    def of(cls, operator: LinearOperator) -> "_Layout":
        grid = getattr(operator, "grid", None)
        return cls(
            int(operator.shape[1]),
            inexact(operator.dtype),
            bool(operator.clinear),
            grid if isinstance(grid, Grid) else None,
            tuple(np.ravel(operator.dims).tolist()),
            tuple(np.ravel(operator.dimsd).tolist()),
            hasattr(operator, "normal_diagonal"),
            layouts_of(operator),
        )


class Spread(BlockOperator):
    """This rank's rows, on the whole model. Adjoint products are summed over the ranks.

    ``local`` is None on a rank that has no rows. Every rank must make this at once.
    """

    def __init__(self, local: LinearOperator | None, comm: Any) -> None:
        abort_on_uncaught_error()
        self._local = local if local is not None and local.shape[0] else None
        self.comm, self.rank, self.ranks = comm, comm.Get_rank(), comm.Get_size()
        self._sum_dtypes: dict[tuple[np.dtype, int], np.dtype] = {}
        own = None if self._local is None else _Layout.of(self._local)
        common = _common(comm.allgather(own))
        dimsd = own.dimsd if own else (0, *common.dimsd[1:])
        super().__init__(dtype=common.dtype, dims=common.dims, dimsd=dimsd, clinear=common.clinear)
        self.parts = common.parts
        self.data_parts = {} if local is None else layouts_of(local, of_data=True)
        if common.grid is not None:
            self.grid = common.grid
        if common.has_diagonal:
            self.normal_diagonal = self._normal_diagonal

    def sum_over_ranks(self, values: ArrayLike) -> Array:
        """The sum of every rank's array. All must call this, with one shape and dtype."""
        partial = np.asarray(values, order="C")
        return summed(partial.astype(int) if partial.dtype == bool else partial, self.comm)

    def _product(self, product: Any, block: Array) -> Array:
        # The local operator gets what it would get alone: any dtype, and vectors as vectors.
        block = dense(block)
        return product(block[:, 0])[:, None] if block.shape[1] == 1 else product(block)

    def _forward(self, x: Array) -> Array:
        if self._local is None:
            return np.zeros((0, *x.shape[1:]), np.result_type(self.dtype, x))
        return forward(self._local, x)

    def _backward(self, y: Array) -> Array:
        partial = None if self._local is None else adjoint(self._local, y)
        dtype = self._sum_dtype(y, partial)
        if partial is None:
            partial = np.zeros((self.shape[1], *y.shape[1:]), dtype)
        return summed(partial.astype(dtype, "C", "same_kind", copy=False), self.comm)

    def _sum_dtype(self, y: Array, partial: Array | None) -> np.dtype:
        """MPI adds raw bytes, and operators need not return the dtype that they declare."""
        key = y.dtype, y.ndim
        if key not in self._sum_dtypes:
            told = self.comm.allgather((y.dtype, None if partial is None else partial.dtype))
            for rank, (given, _) in enumerate(told):
                if given != told[0][0]:
                    raise InputError(
                        f"data are {told[0][0]} on rank 0, but {given} on rank {rank}; "
                        "give them one dtype on every rank, even where there are none"
                    )
            returned = [dtype for _, dtype in told if dtype is not None]
            self._sum_dtypes[key] = np.result_type(*returned)
        return self._sum_dtypes[key]

    def _normal_diagonal(self, weights: Any = None) -> Array:
        """The diagonal of F'W²F over all ranks' rows, from this rank's weights."""
        if self._local is None:
            partial = np.zeros(self.shape[1])
        else:
            partial = np.real(self._local.normal_diagonal(weights)).ravel().astype(float)
        return summed(partial, self.comm).astype(np.finfo(self.dtype).dtype)

    def todense(self, backend: str = "numpy") -> Array:
        """This rank's rows. PyLops would read a wide operator off its adjoint, which is a sum."""
        return self._forward(np.eye(self.shape[1], dtype=np.finfo(self.dtype).dtype))


def _common(layouts: list[_Layout | None]) -> _Layout:
    held = {rank: layout for rank, layout in enumerate(layouts) if layout}
    if not held:
        raise InputError("Op has no rows on any rank, so there is nothing to solve")
    first, common = next(iter(held.items()))
    for rank, layout in held.items():
        for name in ("columns", "dtype", "clinear", "grid"):
            ours, theirs = getattr(common, name), getattr(layout, name)
            if ours is not None and theirs is not None and ours != theirs:
                raise InputError(
                    f"Op has {name} {ours} on rank {first}, but {theirs} on rank {rank}; "
                    "every rank must act on the same, whole model"
                )
    return common._replace(has_diagonal=all(layout.has_diagonal for layout in held.values()))


def summed(partial: Array, comm: Any) -> Array:
    """The sum of every rank's C-ordered array, in one collective."""
    total = np.empty_like(partial)
    comm.Allreduce(partial, total)
    return total


def hides_spread_rows(operator: LinearOperator) -> bool:
    """Whether this is a scaling, product or stack with spread rows, which it does not declare."""
    return not hasattr(operator, "sum_over_ranks") and bool(_returns_spread(operator))


def _returns_spread(operator: Any) -> bool | None:
    """None for an operator that leaves its input spread or whole, as it was."""
    if hasattr(operator, "sum_over_ranks"):
        return True
    if isinstance(operator, pylops.VStack | pylops.HStack | pylops.BlockDiag):
        parts = operator.ops
    elif type(operator).__module__ == LinearOperator.__module__:
        parts = getattr(operator, "args", ())
    else:
        return None
    # The leftmost factor that is spread or summed has the last word.
    answer = next((each for each in map(_returns_spread, parts) if each is not None), None)
    is_flipped = type(operator).__name__.startswith(("_Adjoint", "_Transposed"))
    return False if answer and is_flipped else answer


def own_rows(values: Any, operator: LinearOperator) -> Any:
    """A ``pylops_mpi.DistributedArray``'s values for this rank's rows, wherever it was cut."""
    if not (isinstance(operator, Spread) and hasattr(values, "local_array")):
        return values
    comm, local = operator.comm, np.asarray(values.local_array)
    if values.axis and any(
        shape != tuple(values.global_shape) for shape in comm.allgather(local.shape)
    ):
        # Its rows could follow the whole array's order, or each rank's own, and neither is rare.
        raise InputError(
            f"a DistributedArray is cut along axis {values.axis}, so its order of rows is not "
            "plain; pass its redistribute(axis=0), or its local_array if those are this rank's"
        )
    held, wanted = np.transpose(comm.allgather((local.size, math.prod(operator.dimsd))))
    if (held == wanted).all():
        return local
    first, last = np.cumsum(wanted) - wanted, np.cumsum(wanted)
    if (held == last[-1]).all():  # broadcast
        return local.ravel()[first[operator.rank] : last[operator.rank]]
    if held.sum() != last[-1]:
        raise InputError(
            f"a DistributedArray has {held.sum()} values over all ranks, but Op has {last[-1]} rows"
        )
    pieces = np.split(local.ravel(), np.maximum(last[:-1] - held[: operator.rank].sum(), 0))
    return np.concatenate(comm.alltoall(pieces))


@functools.cache
def abort_on_uncaught_error() -> None:
    """Make an uncaught error end the job. The other ranks would wait for this one for ever."""
    report = sys.excepthook

    def report_and_abort(kind: type[BaseException], error: BaseException, traceback: Any) -> None:
        try:
            report(kind, error, traceback)
        finally:
            mpi = sys.modules.get("mpi4py.MPI")
            is_running = mpi and mpi.Is_initialized() and not mpi.Is_finalized()
            if mpi and is_running and mpi.COMM_WORLD.Get_size() > 1:
                abort(mpi.COMM_WORLD, 130 if kind is KeyboardInterrupt else 1)

    sys.excepthook = report_and_abort


def abort(comm: Any, status: int) -> NoReturn:
    """End every rank, once what this one printed has had time to reach the launcher."""
    try:
        sys.stderr.flush()
        sys.stdout.flush()
        time.sleep(0.2)
    finally:
        comm.Abort(status)
    raise SystemExit(status)


def as_comm(comm: Any) -> Any:
    if comm is None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(
                "running across ranks needs mpi4py and an MPI library, as from "
                f"`pip install mpi4py mpich`: {error}"
            ) from error
        return MPI.COMM_WORLD
    if not hasattr(comm, "Get_rank"):
        raise TypeError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")
    return comm
