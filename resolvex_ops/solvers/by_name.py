"""A problem's arguments where they are dicts, by unknown or by data set."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pylops

from ..core.checks import as_array, as_number, flattened
from ..core.coerce import as_regularizers
from ..core.errors import InputError
from ..core.grid import carried_grid
from ..core.operator import adjoint, dense, forward, shaped_dims
from ..core.parts import Part, Parts, joined, require_names
from ..core.types import Array, OperatorLike, Shape
from ..core.weights import as_weights


class OnPart(pylops.LinearOperator):
    """An operator that sees only one part of the model."""

    def __init__(self, operator: pylops.LinearOperator, span: slice, unknowns: int) -> None:
        self.operator, self._span = operator, span
        shape = operator.shape[0], unknowns
        super().__init__(dtype=operator.dtype, shape=shape, clinear=operator.clinear)

    def _matvec(self, x: Array) -> Array:
        return forward(self.operator, x.ravel()[self._span])

    def _rmatvec(self, y: Array) -> Array:
        return self._placed(adjoint(self.operator, y.ravel()))

    def _matmat(self, X: Array, pool: Any = None) -> Array:
        return forward(self.operator, dense(X)[self._span])

    def _rmatmat(self, Y: Array, pool: Any = None) -> Array:
        return self._placed(adjoint(self.operator, dense(Y)))

    def _placed(self, values: Array) -> Array:
        whole = np.zeros((self.shape[1], *values.shape[1:]), values.dtype)
        whole[self._span] = values
        return whole


def penalties(
    regularizer: OperatorLike, damp: Any, parts: Parts, Op: pylops.LinearOperator
) -> tuple[list[pylops.LinearOperator], float]:
    """The regularizers, and the damping of the whole model. That of a part is a regularizer."""
    unknowns = Op.shape[1]
    if isinstance(regularizer, Mapping):
        require_names(regularizer, parts, "regularizer", every=False)
        operators = [
            OnPart(each, part.span, unknowns)
            for name, part in parts.items()
            for each in as_regularizers(regularizer.get(name), part.size, f"regularizer[{name!r}]")
        ]
    else:
        operators = as_regularizers(regularizer, unknowns)
    if not isinstance(damp, Mapping):
        return operators, as_number(damp, "damp")
    require_names(damp, parts, "damp", every=False)
    for name, part in parts.items():
        if strength := as_number(damp.get(name, 0), f"damp[{name!r}]"):
            rows = pylops.Diagonal(np.full(part.size, strength), dtype=np.finfo(Op.dtype).dtype)
            operators.append(OnPart(rows, part.span, unknowns))
    return operators, 0.0


def data_sets(data: Any, weights: Any, parts: Parts, data_rows: int) -> tuple[Any, Any]:
    """Data and weights for all the data sets together."""
    parts = {name: part for name, part in parts.items() if part.span.start < data_rows}
    if isinstance(data, Mapping):
        data = joined(data, parts, "data", _flat_data, None)
    if isinstance(weights, Mapping):
        require_names(weights, parts, "weights", every=False)
        blocks = [_weights_of(weights.get(name), name, part) for name, part in parts.items()]
        if all(isinstance(block, np.ndarray) for block in blocks):
            return data, np.concatenate(blocks) if blocks else None
        weights = pylops.BlockDiag(
            [pylops.Diagonal(each) if isinstance(each, np.ndarray) else each for each in blocks]
        )
    return data, weights


def with_grids(parts: Parts, *arguments: Any) -> Parts:
    """Parts with the grid or shape that only their regularizer or covariance knows."""
    found = dict(parts)
    for argument in arguments:
        for name, given in argument.items() if isinstance(argument, Mapping) else ():
            part, listed = found[name], given if isinstance(given, list | tuple) else [given]
            operators = [each for each in listed if isinstance(each, pylops.LinearOperator)]
            grid = part.grid or carried_grid(operators, part.size)
            if operators and len(part.dims) == 1:
                part = part._replace(dims=grid.shape if grid else shaped_dims(*operators))
            found[name] = part._replace(grid=grid if grid and grid.shape == part.dims else None)
    return found


def _flat_data(values: Any, dims: Shape, name: str) -> Array:
    return flattened(as_array(values, name, finite=False), dims, name)


def _weights_of(given: Any, name: str, part: Part) -> Any:
    try:
        return as_weights(1.0 if given is None else given, part.dims, part.size)
    except InputError as error:
        raise InputError(f"in the data set {name!r}, {error}") from None


def factors(operator: Any) -> Iterator[Any]:
    """The operators that a multiple, product, sum or stack is made of."""
    inner = [*getattr(operator, "args", ()), *getattr(operator, "ops", ())]
    inner += [operator.operator] if isinstance(operator, OnPart) else []
    inner = [each for each in inner if hasattr(each, "matvec")]
    if not inner:
        yield operator
    for each in inner:
        yield from factors(each)
