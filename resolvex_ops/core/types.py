"""Aliases for annotations."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]
Seed: TypeAlias = int | np.random.Generator | None

# A PyLops or SciPy operator, an array, a sparse matrix, or anything with `shape`, `matvec` and
# `rmatvec`. These share no base class.
OperatorLike: TypeAlias = Any
