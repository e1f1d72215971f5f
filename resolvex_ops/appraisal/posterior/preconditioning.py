"""The choice of a preconditioner for inner solves, by a short race where nothing else tells."""

import math
import operator
from typing import NamedTuple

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
from .precision import Precision, is_ours
from .separable import SHORT, Separable
from .smoothing import smoothed

_RACE = 10  # steps
_GOOD = 0.03  # an error after the race at which a dearer set-up could not pay


class _Entry(NamedTuple):
    score: float
    error: float
    preconditioner: Product | None


_score = operator.attrgetter("score")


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

    field: list[_Entry] = []

    def enter(preconditioner: Product | None, handicap: float) -> None:
        """Each must gain on those before it, which cost less."""
        solver = ConjugateGradients(precision.product, preconditioner, rhs)
        missed = known - solver.run(1e-6, _RACE)
        error = float(np.linalg.norm(missed[:, 0] * precision.scale) / math.sqrt(len(known)))
        # The weakest modes come last, and may overshoot first. The energy shows the progress.
        energy = abs(np.vdot(missed, solver.remainder(slice(1))) / (np.vdot(known, rhs) or 1))
        field.append(_Entry(handicap * math.sqrt(error * math.sqrt(energy)), error, preconditioner))

    def is_open() -> bool:
        best, plain = min(field, key=_score), min(field[:2], key=_score)
        return best.error > _GOOD and best.score > plain.score / 2

    enter(None, 1)
    enter(lambda block: inverse * block, 1.1)
    if len({part.dims for part in parts}) == 1 and system.penalty_rows:
        shape = (len(parts), *parts[0].dims)
        if is_open() and (separable := Separable.of(precision, shape)):
            enter(separable, 1.2)
        if is_open():
            enter(Spectral(precision, shape, draws), 1.2)
    # Its coarse grid takes up to a thousand products to set up.
    _, error, best = min(field, key=_score)
    if error > _GOOD and problem.is_regularized and work > 5000 and not isinstance(best, Separable):
        enter(for_gradients(system, grid), 1)
    return min(field, key=_score).preconditioner


class Spectral:
    """The inverse of H's diagonal in the cosine basis, which is close where H is a convolution.

    The diagonal is the power spectrum of A' times noise. Along short axes it has full blocks.

    References
    ----------
    Chan (1988), An optimal circulant preconditioner for Toeplitz systems.
    """

    def __init__(self, precision: Precision, shape: Shape, draws: Draws) -> None:
        system = precision.system
        self._shape, self._long = shape, [k for k, length in enumerate(shape) if length > SHORT]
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
