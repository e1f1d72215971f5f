"""A preconditioner for an H that is local, and alike from one trace to the next.

H is taken for a sum of one matrix along each axis, whose eigenvectors diagonalize that sum. Unlike
a cosine basis, they know the edges, where the weakest modes of a seismic inversion are.

References
----------
Lynch, Rice and Thomas (1964), Direct solution of partial difference equations by tensor product
methods.
"""

import math
from typing import Any, Self

import numpy as np

from ...core.blocks import spans
from ...core.types import Array, Shape
from .precision import Precision

SHORT = 4  # An axis of no more cells lists parameters.
_LONGEST = 2500  # rows of a matrix whose eigenvectors take about two seconds


class Separable:
    """Models are viewed with the axes in ``order``: parameters, and then those that H reaches far.

    The parameters share the first long axis's matrix. ``reach`` is in cells along each long axis.
    """

    def __init__(self, precision: Precision, shape: Shape, order: list[int], reach: Array) -> None:
        self._precision, self._shape, self._order, self._reach = precision, shape, order, reach
        self._lengths = np.array([shape[axis] for axis in order[-len(reach) :]])
        self._parameters = math.prod(shape) // math.prod(self._lengths)
        self._vectors, spectrum = [], np.zeros(())
        for axis in range(len(reach)):
            values, vectors = np.linalg.eigh(self._along(axis))
            self._vectors.append(vectors)
            spectrum = np.add.outer(spectrum, values - values[0] if axis else abs(values))
        self._gains = 1 / np.maximum(spectrum, 1e-13 * spectrum.max())

    @classmethod
    def of(cls, precision: Precision, shape: Shape) -> Self | None:
        """``None`` unless the response to a cell in the middle stays well within the model."""
        system, long = precision.system, [k for k, length in enumerate(shape) if length > SHORT]
        if len(long) < 2 or system.dtype.kind == "c":
            return None
        impulse, middle = np.zeros(shape), np.array(shape) // 2
        impulse[tuple(middle[k] if k in long else slice(None) for k in range(len(shape)))] = 1
        response = abs(precision.product(impulse.reshape(-1, 1))).reshape(shape)
        reached = np.argwhere(response > 100 * system.problem.eps * response.max())
        reach = abs(reached - middle).max(axis=0, initial=0)
        long.sort(key=lambda k: -reach[k])
        short = [k for k in range(len(shape)) if k not in long]
        is_local = all(2 * reach[k] + 1 < shape[k] for k in long) and len(reached) > 0
        if not is_local or max(shape) * math.prod(shape[k] for k in short) > _LONGEST:
            return None
        return cls(precision, shape, short + long, reach[long])

    def _along(self, axis: int) -> Array:
        """H among models that vary along one long axis only.

        Summed over its box, an impulse's response is that of a whole plane. So one product holds
        a comb of impulses in each box across the other axes.
        """
        length, reach = self._lengths[axis], self._reach[axis]
        period, kinds = 2 * reach + 1, 1 if axis else self._parameters
        others, margins = np.delete(self._lengths, axis), np.delete(self._reach, axis)
        counts = others // (2 * margins + 1)
        boxes = [
            tuple(
                slice(i * (2 * m + 1), (i + 1) * (2 * m + 1))
                for i, m in zip(at, margins, strict=True)
            )
            for at in np.ndindex(*counts)
        ]
        combs = list(np.ndindex(kinds, period))
        responses = np.empty((kinds, period, kinds, length))
        for span in spans(len(combs), len(boxes)):
            model = np.zeros((kinds, self._parameters // kinds, *self._lengths))
            for (kind, first), box in zip(combs[span], boxes, strict=False):
                cells: Any = np.moveaxis(model, 2 + axis, 2)[kind, :, first::period]
                cells[(..., *box)][(..., *margins)] = 1
            image = self._viewed(self._precision.product(self._flat(model))).reshape(model.shape)
            for comb, box in zip(combs[span], boxes, strict=False):
                cells = np.moveaxis(image, 2 + axis, 2).mean(axis=1)[(..., *box)]
                responses[comb] = cells.reshape(kinds, length, -1).sum(axis=2)
        places = np.arange(length)
        is_near = abs(places[:, None] - places)[:, None] <= reach
        matrix = (responses[:, places % period] * is_near).reshape(kinds * length, -1)
        return (matrix + matrix.T) / 2

    def _viewed(self, block: Array) -> Array:
        """Columns first, and then the axes in order."""
        return block.T.reshape(-1, *self._shape).transpose(0, *np.add(self._order, 1))

    def _flat(self, models: Array) -> Array:
        models = models.reshape(-1, *(self._shape[axis] for axis in self._order))
        return models.transpose(*np.argsort(self._order) + 1, 0).reshape(-1, len(models))

    def __call__(self, block: Array) -> Array:
        modes = self._viewed(block).reshape(-1, *self._gains.shape)
        for vectors in self._vectors:  # Each product turns the first axis into the last.
            modes = np.tensordot(modes, vectors, (1, 0))
        return self._summed(modes * self._gains, self._vectors)

    def diagonal(self) -> Array:
        """The variances, were H such a sum."""
        return self._summed(self._gains[None], [vectors**2 for vectors in self._vectors])[:, 0]

    def weakest(self, count: int) -> Array:
        """The modes that make the most of them."""
        modes = np.zeros((count, self._gains.size))
        modes[np.arange(count), np.argsort(-self._gains, axis=None)[:count]] = 1
        return self._summed(modes.reshape(count, *self._gains.shape), self._vectors)

    def _summed(self, modes: Array, bases: list[Array]) -> Array:
        for vectors in bases:
            modes = np.tensordot(modes, vectors, (1, 1))
        return self._flat(modes)
