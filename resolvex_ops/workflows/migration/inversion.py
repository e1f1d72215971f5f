"""The least-squares solve, in cells that are scaled by their illumination."""

import math
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from pylops import LinearOperator

from ...appraisal.appraise import appraise
from ...appraisal.early_stopping import Differenced
from ...core.errors import InputError
from ...core.operator import BlockOperator
from ...core.types import Array, Seed
from ...solvers.methods.lsqr import lsqr
from ...solvers.normal_equations import System
from ...solvers.result import Result, record_of
from .recording import Recording

STAGES = 4
MOST_STEPS = 20
"""The most that a run takes unasked. Only traces that rays model in full gain for so long."""


class Balanced(BlockOperator):
    """W·F·S·P, for the recording's weights W, a diagonal S, and a symmetric smoother P if any.

    Solving for u in m = S·P·u takes the same steps as the preconditioner S·P²·S. But the basis
    stays orthonormal, so the effective resolution's diagonal needs no data-space vectors.
    """

    def __init__(
        self,
        operator: LinearOperator,
        scale: Array,
        recording: Recording,
        smoother: LinearOperator | None,
    ) -> None:
        self._operator, self._scale, self._weigh = operator, scale.reshape(-1, 1), recording.weigh
        self.smoother = smoother
        super().__init__(dtype=operator.dtype, dims=operator.dims, dimsd=operator.dimsd)
        for name in ("grid", "sum_over_ranks", "rank", "ranks"):
            if hasattr(operator, name):
                setattr(self, name, getattr(operator, name))

    def with_parts(self, recording: Recording, smoother: LinearOperator | None) -> Self:
        return type(self)(self._operator, self._scale, recording, smoother)

    def to_images(self, models: Array) -> Array:
        """S·P times a block."""
        return self._scale * self._smoothed(models)

    def to_data(self, images: Array) -> Array:
        """W·F times a block."""
        return self._weigh(self._operator.matmat(images), in_place=True)

    def image(self, x: Array) -> Array:
        return self.to_images(x.reshape(-1, 1)).reshape(self.dims)

    def predicted(self, x: Array) -> Array:
        """The traces of a model's image, without weights."""
        return self._operator.matvec(self.image(x).ravel()).reshape(self.dimsd)

    def _forward(self, models: Array) -> Array:
        return self.to_data(self.to_images(models))

    def _backward(self, data: Array) -> Array:
        return self._smoothed(self._scale * self._operator.rmatmat(self._weigh(data)))

    def _smoothed(self, models: Array) -> Array:
        return models if self.smoother is None else self.smoother.matmat(models)


class Solution(NamedTuple):
    """A solve, the ``steps`` that are kept of it, and the one of them that gives the image."""

    operator: Balanced
    recording: Recording
    result: Result
    niter: int
    steps: tuple[int, ...]
    damp: float
    notes: list[str]
    held_out: Array | None = None

    def response(self, images: Array) -> Array:
        """How the image would change with each column of changes in the true reflectivity."""
        result, operator = self.result.at(self.niter), self.operator
        stopped = Differenced(System(record_of(result).problem), result)
        changes = stopped.invert(operator.to_data(images.astype(operator.dtype)))
        return operator.to_images(changes.astype(operator.dtype))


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


def balance(illumination: Array, *, damped: bool) -> Array:
    """S, for which the preconditioner S² is a root of the gain.

    Deep cells are lit from few angles, so neighbours act together and are stronger than their
    diagonal says. With the whole gain, the first steps would go to them and not to the reflectors.
    A ``damped`` solve never makes up for the gain that it lacks, so it gets more.
    """
    return gain(illumination) ** (0.375 if damped else 0.25)


def stages(niter: int) -> list[int]:
    """The step counts at which images and resolution are kept."""
    return sorted({math.ceil(niter * stage / STAGES) for stage in range(1, STAGES + 1)})


def solve(
    operator: Balanced, recording: Recording, checkpoint: Path | None, **options: Any
) -> Result:
    """Take steps of LSQR. ``operator.image`` turns the result's models into images."""
    if checkpoint:
        checkpoint.parent.mkdir(parents=True, exist_ok=True)
    options |= {"keep_basis": False, "reorthogonalize": "full"}
    result = lsqr(operator, recording, checkpoint=checkpoint, **options)
    if not result.niter:
        raise InputError(
            "no reflector in the image can explain any of the traces; check velocity and depth"
        )
    return result


def solution(
    operator: Balanced,
    recording: Recording,
    niter: int,
    checkpoint: Path | None,
    *,
    damp: float = 0.0,
    fewest: int = 1,
    **options: Any,
) -> Solution:
    """The image of step ``niter``, from a solve that takes at least ``fewest`` steps."""
    limit, taken = max(niter, fewest), []
    options |= {"niter": limit, "damp": damp, "keep_iterates": stages(limit)}
    result = solve(operator, recording, checkpoint, callbacks=lambda _: taken.append(1), **options)
    restored = result.niter - len(taken)
    notes = [f"The run was resumed from its checkpoint after step {restored}."] if restored else []
    steps = *(k for k in stages(limit) if k < result.niter), result.niter
    return Solution(operator, recording, result, min(niter, result.niter), steps, damp, notes)


def appraised(found: Solution, probes: int | None, rng: Seed, show: bool) -> Appraised:
    """Appraise the stopped solve, taking all that it left unexplained for white noise."""
    if probes is None:
        return Appraised()
    result, recording, operator = found.result.at(found.niter), found.recording, found.operator
    if operator.smoother is not None:
        # The same steps once more, in unknowns that are the image's cells but for their scale.
        square, operator = operator.smoother**2, operator.with_parts(recording, None)
        prior = {"preconditioner": square}
        if found.damp:
            prior = {"prior_covariance": found.damp**-2 * square}
        result = solve(operator, recording, None, niter=found.niter, **prior)
    appraisal = appraise(result, stopped=True, probes=probes, rng=rng, show=show)
    samples = recording.world.total(np.array([recording.data.size]))[0]
    noise = math.sqrt(result.history.misfit[-1] * samples / recording.live_counts()[1])
    scatter = noise * operator.image(appraisal.noise_std)
    return Appraised(appraisal.resolution, appraisal.resolution_error, scatter)
