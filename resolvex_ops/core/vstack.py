"""The stacks that users build, from anything that serves as an operator."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pylops

from .coerce import as_operator
from .errors import InputError
from .grid import carried_grid
from .operator import adjoint, dense, forward, shaped_dims
from .parts import laid_out, layouts_of
from .stack import Stack, for_complex_data
from .types import Array, OperatorLike

Operators = Iterable[OperatorLike] | Mapping[str, OperatorLike]


class VStack(Stack):
    """Operators on one model, each with data of its own. A block reaches each in one call.

    Parameters
    ----------
    operators : list or dict
        PyLops or SciPy operators, arrays or sparse matrices with equally many columns. A dict
        names the data sets, so that ``data`` and ``weights`` may be dicts too.
    """

    def __init__(self, operators: Operators) -> None:
        blocks = _as_blocks(operators, 1)
        super().__init__(blocks)
        self.parts = _shared_layouts(blocks, of_data=False)
        self.data_parts = {}
        if isinstance(operators, Mapping):
            self.data_parts = {k: tuple(op.dimsd) for k, op in zip(operators, blocks, strict=True)}


class HStack(pylops.HStack):
    """Operators with unknowns of their own, whose data add up. A block reaches each in one call.

    Parameters
    ----------
    operators : list or dict
        PyLops or SciPy operators, arrays or sparse matrices with equally many rows. A dict names
        the unknowns, so that ``regularizer``, ``damp``, ``prior``, ``prior_covariance`` and ``x0``
        may be dicts too, and results have a ``part(name)``.
    """

    def __init__(self, operators: Operators) -> None:
        blocks = _as_blocks(operators, 0)
        if any(block.dtype.kind == "c" for block in blocks):
            blocks = [for_complex_data(block) for block in blocks]
        super().__init__([pylops.LinearOperator(shape=op.shape, dtype=op.dtype) for op in blocks])
        self.ops, self.clinear = blocks, all(block.clinear for block in blocks)
        self.dimsd = max((tuple(block.dimsd) for block in blocks), key=len)
        self.dims, self.forceflat = (self.shape[1],), None
        self.data_parts = _shared_layouts(blocks, of_data=True)
        self.parts = {}
        if isinstance(operators, Mapping):
            self.parts = {k: _layout(op) for k, op in zip(operators, blocks, strict=True)}

    def _matvec(self, x: Array) -> Array:
        return self._summed(x.ravel())

    def _rmatvec(self, y: Array) -> Array:
        return np.concatenate([adjoint(block, y.ravel()) for block in self.ops])

    def _matmat(self, X: Array, pool: Any = None) -> Array:
        return self._summed(dense(X))

    def _rmatmat(self, Y: Array, pool: Any = None) -> Array:
        return np.concatenate([adjoint(block, dense(Y)) for block in self.ops])

    def _summed(self, x: Array) -> Array:
        first, *others = map(forward, self.ops, np.split(x, self.mmops[1:-1]))
        return sum(others, first)


def _as_blocks(operators: Operators, shared_axis: int) -> list[pylops.LinearOperator]:
    named = operators if isinstance(operators, Mapping) else dict(enumerate(operators))
    if isinstance(operators, Mapping) and not all(isinstance(name, str) for name in named):
        raise InputError(f"the names of operators must be strings, not {list(named)}")
    blocks = [as_operator(block, f"operators[{name!r}]") for name, block in named.items()]
    lengths = [block.shape[shared_axis] for block in blocks]
    if len(set(lengths)) != 1:
        side = ("rows", "columns")[shared_axis]
        raise InputError(f"operators must all have equally many {side}, but have {lengths}")
    return blocks


def _layout(block: pylops.LinearOperator) -> Any:
    return carried_grid([block], block.shape[1]) or shaped_dims(block)


def _shared_layouts(blocks: list[pylops.LinearOperator], of_data: bool) -> dict[str, Any]:
    """The names on the side that the blocks share, on which all that have names must agree."""
    found = [each for block in blocks if (each := layouts_of(block, of_data=of_data))]
    sizes = [[(name, part.size) for name, part in laid_out(each).items()] for each in found]
    if other := next((each for each in sizes if each != sizes[0]), None):
        raise InputError(
            f"operators must have the same parts in the same order, but one has {dict(sizes[0])} "
            f"and another {dict(other)}; fill a gap with pylops.Zero"
        )
    # A block of zeros knows only a size, so take each layout from the block that knows most.
    return {
        name: max((each[name] for each in found), key=lambda a: len(a) if type(a) is tuple else 9)
        for name in (found[0] if found else ())
    }
