"""The least-squares solve, in cells that are scaled by their illumination."""

import math
from typing import NamedTuple

import numpy as np

from ...appraisal.appraise import appraise
from ...core.errors import InputError
from ...core.operator import BlockOperator
from ...core.types import Array, Seed
from ...operators.kirchhoff import Kirchhoff
from ...solvers.lsqr import lsqr
from ...solvers.result import Result
from .recording import Recording

_STAGES = 4


class Balanced(BlockOperator):
    """F·S for a diagonal S.

    Solving for S⁻¹m takes the same steps as the preconditioner S². But the basis stays orthonormal,
    so the effective resolution's diagonal, which S does not change, needs no data-space vectors.
    """

    def __init__(self, operator: Kirchhoff, scale: Array) -> None:
        self._operator, self._scale, self.grid = operator, scale.reshape(-1, 1), operator.grid
        super().__init__(dtype=operator.dtype, dims=operator.dims, dimsd=operator.dimsd)

    def _forward(self, models: Array) -> Array:
        return self._operator.matmat(self._scale * models)

    def _backward(self, data: Array) -> Array:
        return self._scale * self._operator.rmatmat(data)


class Appraised(NamedTuple):
    """The true resolution of the image that was returned, and its scatter under noise."""

    resolution: Array | None = None
    resolution_error: Array | None = None
    noise_std: Array | None = None


def gain(illumination: Array) -> Array:
    """The inverse of the illumination, with a floor so that dark cells stay quiet.

    The floor is the brightest cell at each depth or under it. That undoes the loss with depth in
    full, but lifts the fringe of the aperture, where artefacts live, only a little.
    """
    by_depth = illumination.reshape(-1, illumination.shape[-1]).max(axis=0)
    floor = np.maximum.accumulate(by_depth[::-1])[::-1]
    floor = np.maximum(floor, 0.1 * np.median(floor[floor > 0]))
    return 1 / (illumination + 0.5 * floor)


def balance(illumination: Array) -> Array:
    """S, for which the preconditioner S² is the root of the gain.

    Deep cells are lit from few angles, so neighbours act together and are stronger than their
    diagonal says. With the whole gain, the first steps would go to them and not to the reflectors.
    """
    return gain(illumination) ** 0.25


def stages(niter: int) -> list[int]:
    """The step counts at which images and resolution are kept."""
    return sorted({math.ceil(niter * stage / _STAGES) for stage in range(1, _STAGES + 1)})


def solve(
    operator: Kirchhoff, scale: Array, recording: Recording, niter: int, show: bool
) -> Result:
    """Take ``niter`` steps of LSQR. The result's models are the image divided by ``scale``."""
    result = lsqr(
        Balanced(operator, scale),
        recording.data,
        weights=recording.weights,
        niter=niter,
        keep_basis=False,
        reorthogonalize="full",
        keep_iterates=stages(niter),
        show=show,
    )
    if not result.niter:
        raise InputError(
            "no reflector in the image can explain any of the traces; check velocity and depth"
        )
    return result


def appraised(result: Result, scale: Array, probes: int | None, rng: Seed, show: bool) -> Appraised:
    """Appraise the stopped solve, taking all that it left unexplained for white noise."""
    if probes is None:
        return Appraised()
    appraisal = appraise(result, stopped=True, probes=probes, rng=rng, show=show)
    noise = math.sqrt(result.history.misfit[-1])
    return Appraised(
        appraisal.resolution, appraisal.resolution_error, noise * scale * appraisal.noise_std
    )
