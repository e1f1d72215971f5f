"""The choice of a preconditioner for inner solves, by a short race where nothing else tells."""

import math

import numpy as np
import scipy.fft

from ...core.blocks import BLOCK
from ...core.grid import Grid
from ...core.parts import Part
from ...core.types import Array, Shape
from ...linalg.block_cg import ConjugateGradients, Product
from ...regularization.preconditioning import for_gradients
from ...solvers.draws import Draws
from .estimates import quotient
from .pooling import smoothed
from .precision import Precision, is_ours

_RACE = 10  # steps
_GOOD = 0.03  # an error after the race at which a dearer set-up could not pay
_SHORT = 4  # An axis of no more cells lists parameters.


def chosen_preconditioner(
    precision: Precision, grid: Grid, parts: list[Part], draws: Draws, work: float
) -> Product | None:
    """The best that ``work`` products with H leave room for."""
    system, problem = precision.system, precision.system.problem
    if problem.is_regularized and is_ours(problem.Op) and len(parts) == 1:
        return for_gradients(system, grid)
    inverse = quotient(np.ones(system.unknowns), precision.diagonal)[:, None]
    known = draws.models(1) * np.sqrt(inverse)
    rhs = precision.product(known)

    def error(preconditioner: Product | None) -> float:
        missed = ConjugateGradients(precision.product, preconditioner, rhs).run(1e-6, _RACE) - known
        return float(np.linalg.norm(missed[:, 0] * precision.scale) / math.sqrt(len(known)))

    def jacobi(block: Array) -> Array:
        return inverse * block

    # Each must gain a tenth on those before it, which cost less.
    field: list[tuple[float, Product | None]] = [(error(None), None), (1.1 * error(jacobi), jacobi)]
    shapes = {part.dims for part in parts}
    if min(each for each, _ in field) > _GOOD and len(shapes) == 1 and system.penalty_rows:
        spectral = Spectral(precision, (len(parts), *shapes.pop()), draws)
        field.append((1.2 * error(spectral), spectral))
    # Its coarse grid takes up to a thousand products to set up.
    if min(each for each, _ in field) > _GOOD and problem.is_regularized and work > 5000:
        smoothing = for_gradients(system, grid)
        field.append((error(smoothing), smoothing))
    return min(field, key=lambda entry: entry[0])[1]


class Spectral:
    """The inverse of H's diagonal in the cosine basis, which is close where H is a convolution.

    The diagonal is the power spectrum of A' times noise. Along short axes it has full blocks.

    References
    ----------
    Chan (1988), An optimal circulant preconditioner for Toeplitz systems.
    """

    def __init__(self, precision: Precision, shape: Shape, draws: Draws) -> None:
        system = precision.system
        self._shape, self._long = shape, [k for k, length in enumerate(shape) if length > _SHORT]
        self._order = [
            *self._long,
            *(k for k in range(len(shape)) if k not in self._long),
            len(shape),
        ]
        long = tuple(shape[axis] for axis in self._long)
        self._modes, self._seen = math.prod(long), (precision.diagonal > 0)[:, None]
        power = 0
        for _ in range(2):
            noise = system.backproject(draws.data(BLOCK)) + draws.penalty_noise(BLOCK)
            modes = self._transformed(noise.astype(system.dtype))
            power = power + (modes @ modes.conj().swapaxes(1, 2)).real
        size = system.unknowns // self._modes
        sums = np.column_stack([np.ones(self._modes), np.reshape(power, (self._modes, -1))])
        smoothed(sums, long, [0.4] * len(long))
        blocks = (sums[:, 1:] / sums[:, :1]).reshape(-1, size, size) / (2 * BLOCK)
        self._gains = np.linalg.inv(blocks + 1e-12 * blocks.max() * np.eye(size))

    def _transformed(self, block: Array) -> Array:
        modes = scipy.fft.dctn(block.reshape(*self._shape, -1), axes=self._long, norm="ortho")
        return modes.transpose(self._order).reshape(self._modes, -1, block.shape[1])

    def __call__(self, block: Array) -> Array:
        modes = self._transformed(block * self._seen)
        modes = self._gains * modes if modes.shape[1] == 1 else self._gains @ modes
        lengths = [self._shape[axis] for axis in self._order[:-1]]
        modes = modes.reshape(*lengths, -1).transpose(np.argsort(self._order))
        return (
            scipy.fft.idctn(modes, axes=self._long, norm="ortho").reshape(block.shape) * self._seen
        )
