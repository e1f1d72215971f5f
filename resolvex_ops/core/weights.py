"""Data and their weights, as every solver and inverse takes them."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import as_array, flattened, require
from .coerce import as_operator
from .errors import InputError
from .types import Array, OperatorLike, Shape


def as_weights(weights: OperatorLike, dimsd: Shape, data_rows: int) -> Any:
    """``None``, one weight for each row of the operator, or an operator."""
    rows = math.prod(dimsd)
    if weights is None:
        return None
    is_operator = hasattr(weights, "matvec") or hasattr(weights, "tocsr")
    values = None if is_operator else as_array(weights, "weights", finite=False)
    if values is None or (rows > 1 and values.shape == (rows, rows)):
        operator = as_operator(weights, "weights")
        if operator.shape != (rows, rows):
            raise InputError(f"weights has shape {operator.shape}, but must be {(rows, rows)}")
        return operator
    values = as_array(values, "weights", real=True).astype(float)
    require(values >= 0, values, "weights", "a weight is 1/σ and cannot be negative")
    if data_rows < rows and values.size in (1, data_rows):
        return np.concatenate([np.resize(values, data_rows), np.ones(rows - data_rows)])
    spreads = values.ndim == len(dimsd) > 1 and all(
        length in (1, full) for length, full in zip(values.shape, dimsd, strict=True)
    )
    if values.ndim == 0 or spreads:
        return np.broadcast_to(values, dimsd).flatten()
    return flattened(values, dimsd, "weights")


def as_data(data: ArrayLike, dimsd: Shape, weights: Any) -> Array:
    """Flat, finite data. Those of zero weight are missing, and become zero."""
    given = as_array(data, "data", finite=False)
    values = flattened(given, dimsd, "data")
    if isinstance(weights, np.ndarray):
        values[weights == 0] = 0
    remedy = "data must be finite, unless a weight of 0 marks them as missing"
    require(np.isfinite(given), given, "data", remedy)
    return values
