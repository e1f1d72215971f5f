"""Recognize the operators of a saved solve, which cannot themselves be saved."""

import math
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from pylops import LinearOperator

from ..core.archive import PathLike
from ..core.checks import inexact
from ..core.errors import InputError
from ..core.operator import BlockOperator, forward
from ..core.types import Array

_PIECE = 2**16  # values at a time, so that describing costs no copy of the data


def describe(operator: LinearOperator) -> dict[str, Any]:
    """An operator's layout, and two numbers that change if it does."""
    if isinstance(operator, Absent):
        return operator.description
    real = np.finfo(inexact(operator.dtype)).dtype
    image = forward(operator, _irregular(operator.shape[1]).astype(real))
    size = sample = 0.0
    for start in range(0, image.size, _PIECE):
        piece = image[::-1][start : start + _PIECE].astype(complex)
        size = math.hypot(size, np.linalg.norm(piece))
        sample += float((piece.real + piece.imag) @ _irregular(piece.size, skip=start))
    return {
        "dims": np.ravel(operator.dims).tolist(),
        "dimsd": np.ravel(operator.dimsd).tolist(),
        "dtype": operator.dtype.name,
        "clinear": operator.clinear,
        "size": size,
        "sample": sample,
        "rounding": float(np.finfo(np.result_type(image, np.float32)).eps),
    }


def are_alike(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Whether two descriptions are of one operator, up to another machine's rounding."""
    if any(np.prod(one[side]) != np.prod(other[side]) for side in ("dims", "dimsd")):
        return False
    slack = max(one["rounding"], other["rounding"]) ** 0.6 * one["size"]
    return all(abs(one[number] - other[number]) <= slack for number in ("size", "sample"))


def _irregular(size: int, skip: int = 0) -> Array:
    """A fixed vector with no pattern. A random generator's stream may change between versions."""
    index = np.arange(skip + 1, skip + size + 1, dtype=np.int64)
    return (index * (index + 7919) % 10007 * 4099 + index) % 10007 / 5003 - 1


class Absent(BlockOperator):
    """Stands in for an operator that was not handed to ``load``."""

    def __init__(self, description: dict[str, Any], keyword: str) -> None:
        self.description, self._keyword = description, keyword
        layout = {name: description[name] for name in ("dims", "dimsd", "dtype", "clinear")}
        super().__init__(**layout | {"dtype": inexact(layout["dtype"])})

    def _forward(self, models: Array) -> NoReturn:
        raise InputError(f"a saved result holds no operators; pass {self._keyword}= to Result.load")

    def _backward(self, data: Array) -> NoReturn:
        self._forward(data)


def own_path(path: PathLike, Op: Any) -> Path:
    """Where data rows are spread over ranks, each has a file of its own."""
    shared = Path(path)
    if not hasattr(Op, "sum_over_ranks"):
        return shared
    return shared.with_name(f"{shared.name}.rank{Op.rank}of{Op.ranks}")
