"""The least-squares solve, in cells that are scaled by their illumination."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pylops import LinearOperator

from ...appraisal.appraise import appraise
from ...core.errors import InputError
from ...core.operator import BlockOperator
from ...core.types import Array, Seed
from ...solvers.checkpoint import OtherSolve
from ...solvers.methods.lsqr import lsqr
from ...solvers.result import Result
from .recording import Recording

_STAGES = 4
# The solver's arguments, as the settings of a migration that they come from.
_SETTINGS = {
    "data": "traces, offsets or mute",
    "Op": "velocity, geometry, cells, wavelet or aperture",
    "keep_iterates": "niter",
}


class Balanced(BlockOperator):
    """W·F·S, for the recording's weights W and a diagonal S.

    Solving for S⁻¹m takes the same steps as the preconditioner S². But the basis stays orthonormal,
    so the effective resolution's diagonal, which S does not change, needs no data-space vectors.
    """

    def __init__(self, operator: LinearOperator, scale: Array, recording: Recording) -> None:
        self._operator, self._scale, self._weigh = operator, scale.reshape(-1, 1), recording.weigh
        super().__init__(dtype=operator.dtype, dims=operator.dims, dimsd=operator.dimsd)
        for name in ("grid", "sum_over_ranks", "rank", "ranks"):
            if hasattr(operator, name):
                setattr(self, name, getattr(operator, name))

    def _forward(self, models: Array) -> Array:
        return self._weigh(self._operator.matmat(self._scale * models), in_place=True)

    def _backward(self, data: Array) -> Array:
        return self._scale * self._operator.rmatmat(self._weigh(data))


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
    operator: Balanced, recording: Recording, niter: int, checkpoint: Path | None, **options: Any
) -> Result:
    """Take ``niter`` steps of LSQR. The result's models are the image divided by the scale."""
    if checkpoint:
        checkpoint.parent.mkdir(parents=True, exist_ok=True)
    try:
        result = lsqr(
            operator,
            recording,
            niter=niter,
            keep_basis=False,
            reorthogonalize="full",
            keep_iterates=stages(niter),
            checkpoint=checkpoint,
            **options,
        )
    except OtherSolve as error:
        other = [_SETTINGS[name] for name in error.differing if name in _SETTINGS]
        raise InputError(
            f"{checkpoint} is the checkpoint of a run with other {'; or other '.join(other)}; "
            "restore those settings, or start anew (--force without --resume)"
        ) from None
    if not result.niter:
        raise InputError(
            "no reflector in the image can explain any of the traces; check velocity and depth"
        )
    return result


def appraised(
    result: Result, scale: Array, recording: Recording, probes: int | None, rng: Seed, show: bool
) -> Appraised:
    """Appraise the stopped solve, taking all that it left unexplained for white noise."""
    if probes is None:
        return Appraised()
    appraisal = appraise(result, stopped=True, probes=probes, rng=rng, show=show)
    samples = recording.world.total(np.array([recording.data.size]))[0]
    noise = math.sqrt(result.history.misfit[-1] * samples / recording.live_counts()[1])
    return Appraised(
        appraisal.resolution, appraisal.resolution_error, noise * scale * appraisal.noise_std
    )
