"""Data and weights for an operator that has a regularizer stacked under its data rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pylops

from ..core.checks import as_array, flattened
from ..core.coerce import as_operator
from ..core.errors import InputError
from ..core.operator import Roughness
from ..core.parts import Parts
from ..core.types import Array, Shape
from ..core.vstack import VStack
from ..core.weights import as_weights


def unpadded_rows(Op: pylops.LinearOperator, data: Any, sets: Parts) -> int | None:
    """The rows of data that end where only our difference operators remain in our ``VStack``."""
    if not isinstance(Op, VStack):
        return None
    if isinstance(data, Mapping):
        count = sum(part.size for name, part in sets.items() if name in data)
    else:
        count = as_array(data, "data", finite=False).size
    for block, start in zip(Op.ops[:0:-1], Op.nnops[-2:0:-1], strict=True):
        if not _is_roughness(block):
            break
        if start == count:
            return count
    return None


def refuse_short_data(data: Any, Op: pylops.LinearOperator) -> None:
    """Name both reasons why data may end at a block of a stack that is not known as roughness."""
    count = getattr(data, "size", 0)
    if isinstance(Op, pylops.VStack) and 0 < count < Op.shape[0] and count in Op.nnops:
        raise InputError(
            f"data has {count} values, but {Op.shape[0]} are needed; add the missing data set, "
            f"or pass data_rows={count} if the further blocks of Op are a regularizer"
        )


def padded_data(data: Any, Op: pylops.LinearOperator, rows: int) -> Array:
    """Data that end after so many ``rows``, with zeros for the others."""
    values = as_array(data, "data", finite=False)
    if values.size != rows:
        return values
    return np.pad(flattened(values, _leading_shape(Op, rows), "data"), (0, Op.shape[0] - rows))


def padded_weights(weights: Any, Op: pylops.LinearOperator, rows: int) -> Any:
    """Weights for the data rows alone, as those of all rows."""
    if getattr(weights, "shape", None) == (rows, rows) and rows > 1:
        operator = as_operator(weights, "weights")
        others = pylops.Identity(Op.shape[0] - rows, dtype=operator.dtype)
        return pylops.BlockDiag([operator, others])
    if isinstance(weights, np.ndarray) and weights.ndim > 1 and weights.size <= rows:
        return as_weights(weights, _leading_shape(Op, rows), rows)
    return weights


def _leading_shape(Op: pylops.LinearOperator, rows: int) -> Shape:
    first = getattr(Op, "ops", [Op])[0]
    return tuple(first.dimsd) if first.shape[0] == rows else (rows,)


def _is_roughness(operator: Any) -> bool:
    factors: Any = getattr(operator, "args", ())
    if len(factors) == 2 and np.isscalar(factors[1]) and "Scaled" in type(operator).__name__:
        return _is_roughness(factors[0])
    if isinstance(operator, pylops.VStack):
        return all(map(_is_roughness, operator.ops))
    return isinstance(operator, Roughness)
