"""A normal prior on log slowness, as a sum of terms, and what the picks make of it.

References
----------
Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, chapters 2 and 5.
"""

import dataclasses
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import iadd
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.spatial import KDTree

from ...core.blocks import spans
from ...core.operator import BlockOperator, dense
from ...core.types import Array
from ...core.unknowns import Guess
from ...core.vstack import HStack
from ...operators.covariances import Matern
from ...operators.random_waves import random_waves
from ...regularization.fit_prior import PriorFit, learn
from .forward import log_slowness_bounds
from .inversion import Inversion

# Rows from which a few parameters are learned about as well as from all, in a tenth of the time.
_LEARNING_ROWS = 300
# The posterior holds a value for each cell and row: so many values, and rows within these limits.
_POSTERIOR_VALUES, _POSTERIOR_ROWS = 6e7, (100, 1500)
# No grid predicts times to better than this share of their median, whatever the errors claim.
_GRID_ERROR = 3e-4
_BENT_DRAWS = 6  # which give the bias of linearizing to about a fifth


class Term(NamedTuple):
    """A matrix that puts unknowns in the cells, and their ``Matern`` covariance or one variance."""

    to_cells: Any
    covariance: Any

    def scaled(self, factors: Array) -> "Term":
        """With a factor on each cell."""
        return self._replace(
            to_cells=scipy.sparse.diags_array(1.0 * factors.ravel()) @ self.to_cells
        )

    def times(self, block: Array) -> Array:
        own = self.to_cells.T @ block
        if isinstance(self.covariance, Matern):
            return self.covariance.matmat(dense(own))
        return self.covariance * own

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        if isinstance(field := self.covariance, Matern):
            # Exact draws need a periodic grid that is several lengths long.
            sizes = np.multiply(field.grid.shape, field.grid.spacing)
            is_long = field.grid.ndim > 1 and (field.length > sizes / 2).any()
            drawn = random_waves(field, count, rng) if is_long else field.samples(count, rng=rng)
            return drawn.reshape(count, -1).T
        return self.covariance**0.5 * rng.standard_normal((self.to_cells.shape[1], count))

    def variances(self) -> Array:
        """Of each cell. Under a ``Matern``, a cell must take its value from one unknown."""
        is_field = isinstance(self.covariance, Matern)
        return (self.to_cells**2).sum(axis=1) * (
            self.covariance.std**2 if is_field else self.covariance
        )


class Prior(BlockOperator):
    """The covariance of the cells about ``mean``, and the ``variances`` of a nuisance's parts."""

    def __init__(
        self, mean: Array, terms: dict[str, Term], variances: dict[str, float] | None = None
    ) -> None:
        self.mean, self.terms, self.variances = mean, terms, variances or {}
        super().__init__(dtype=np.dtype(float), dims=mean.shape, dimsd=mean.shape)

    def _forward(self, models: Any) -> Array:
        return self.in_cells({name: term.times(models) for name, term in self.terms.items()})

    def _backward(self, data: Array) -> Array:
        return self._forward(data)

    def diagonal(self) -> Array:
        return np.reshape(sum(term.variances() for term in self.terms.values()), self.mean.shape)

    def in_cells(self, unknowns: dict[str, Array]) -> Array:
        """The sum of these terms, for columns of their unknowns."""
        return reduce(iadd, (self.terms[name].to_cells @ each for name, each in unknowns.items()))


def _merging(inversion: Inversion, most: int) -> scipy.sparse.csr_array:
    """The matrix that turns times into rows with unit errors.

    Beyond ``most`` rows, picks with like ends are averaged, which loses only the finest detail.
    """
    survey = inversion.forward.survey
    weights = np.minimum(inversion.weights, 1 / (_GRID_ERROR * np.median(survey.times)))
    picks = np.flatnonzero(weights)
    groups = np.arange(len(picks))
    if len(picks) > most:
        ends = np.hstack([survey.sources, survey.receivers])[picks]
        nearest = KDTree(np.random.default_rng(0).permutation(ends)[:most]).query(ends)[1]
        groups = np.unique(nearest, return_inverse=True)[1]
    squares = weights[picks] ** 2
    shares = squares / np.sqrt(np.bincount(groups, squares))[groups]
    return scipy.sparse.csr_array((shares, (groups, picks)), (groups.max() + 1, len(weights)))


def _rows(
    inversion: Inversion, mean: Array, merge: scipy.sparse.csr_array
) -> tuple[scipy.sparse.csr_array, Array, scipy.sparse.csr_array | None]:
    """The linear problem in the departure from ``mean``, with unit errors; and nuisance columns."""
    matrix, columns = merge @ inversion.sensitivity, None
    data = merge @ inversion.residuals + matrix @ (inversion.model - mean).ravel()
    if nuisance := inversion.forward.nuisance:
        columns = merge @ inversion.columns
        data += columns @ nuisance.values
    if logs := inversion.forward.logs:
        weights = 1 / logs.blurred().errors
        matrix = scipy.sparse.vstack([matrix, logs.rows(weights, mean.size)], "csr")
        data = np.append(data, weights * (logs.values - mean.ravel()[logs.cells]))
        if columns is not None:
            columns.resize(len(data), columns.shape[1])
    return matrix, data, columns


def fit_terms(inversion: Inversion, mean: Array, terms: dict[str, Term]) -> PriorFit:
    """Fill in every ``Guess``, and the level of the noise, about the inversion's rays."""
    matrix, data, columns = _rows(inversion, mean, _merging(inversion, _LEARNING_ROWS))
    blocks = {name: matrix @ term.to_cells for name, term in terms.items()}
    covariance = {name: term.covariance for name, term in terms.items()}
    if (nuisance := inversion.forward.nuisance) and columns is not None:
        blocks |= {name: columns[:, part.span] for name, part in nuisance.parts.items()}
        covariance |= nuisance.guesses(inversion.forward.survey.is_refraction)
    return learn(HStack(blocks), data, covariance, fit_noise=Guess(1.0), tolerance=0.5)


class Conditioned(NamedTuple):
    """Rows that ``merging`` makes of times: their ``data``, and their covariance's ``factor``."""

    merging: scipy.sparse.csr_array
    data: Array
    factor: Array


@dataclass(frozen=True)
class Posterior:
    """A prior, given the rows of ``matrix``, whose errors are 1.

    The rows also see unit normal unknowns through ``columns``. ``nuisance`` is the mean and the
    covariance of the delays and the anisotropy that those stand for.
    """

    prior: Prior
    matrix: scipy.sparse.csr_array
    mean: Array
    variance: Array
    columns: scipy.sparse.csr_array | None = None
    nuisance: tuple[Array, ...] = ()
    conditioned: Conditioned = dataclasses.field(init=False)  # for the diagnosis, and not saved

    def draw(self, count: int, rng: np.random.Generator) -> dict[str, Array]:
        """Columns of each term's unknowns about their mean: draws of the prior, less their fit."""
        drawn, back = self._experiments(count, rng)
        return {name: drawn[name] - term.times(back) for name, term in self.prior.terms.items()}

    def simulated(self, count: int, rng: np.random.Generator) -> Array:
        """What ``mean`` less the prior's would be, for grounds that are drawn from the prior."""
        return self.prior.matmat(self._experiments(count, rng)[1]).T.reshape(-1, *self.mean.shape)

    def _experiments(self, count: int, rng: np.random.Generator) -> tuple[dict[str, Array], Array]:
        """Draws of the prior, and what the covariance turns into the fits of their noisy picks."""
        drawn = {name: term.draw(count, rng) for name, term in self.prior.terms.items()}
        data = self.matrix @ self.prior.in_cells(drawn)
        data += rng.standard_normal(data.shape)
        if self.columns is not None:
            data += self.columns @ rng.standard_normal((self.columns.shape[1], count))
        return drawn, self.matrix.T @ scipy.linalg.cho_solve(self._factor, data)

    @cached_property
    def _factor(self) -> tuple[Array, bool]:
        return _conditioned(self.prior, self.matrix, self.columns)[1], True


def posterior_of(inversion: Inversion, prior: Prior, noise_scale: float) -> Posterior:
    """Given picks whose errors are ``noise_scale`` times the inversion's."""
    most = int(np.clip(_POSTERIOR_VALUES / prior.mean.size, *_POSTERIOR_ROWS))
    merge = _merging(inversion, most) / noise_scale
    matrix, data, columns = _rows(inversion, prior.mean, merge)
    if nuisance := inversion.forward.nuisance:
        spreads = nuisance.spreads(prior.variances)
        columns = columns @ scipy.sparse.diags_array(spreads)
    gain, factor = _conditioned(prior, matrix, columns)
    change = gain @ (dual := scipy.linalg.cho_solve((factor, True), data))
    moments: tuple[Array, ...] = ()
    if columns is not None:
        seen = scipy.linalg.solve_triangular(factor, columns.toarray(), lower=True) * spreads
        moments = spreads * (columns.T @ dual), np.diag(spreads**2) - seen.T @ seen
    gain = scipy.linalg.solve_triangular(
        factor, gain.T, lower=True, overwrite_b=True, check_finite=False
    )
    explained = np.einsum("ij,ij->j", gain, gain).reshape(prior.mean.shape)
    mean = prior.mean + change.reshape(prior.mean.shape)
    variance = np.maximum(prior.diagonal() - explained, 0)
    posterior = Posterior(prior, matrix, mean, variance, columns, moments)
    vars(posterior)["_factor"] = factor, True  # so that only a loaded one works it out again
    if columns is not None and inversion.forward.bent and not inversion.layers:
        by_row = scipy.linalg.solve_triangular(factor, seen, lower=True, trans="T")
        biases = _bending(inversion, posterior) @ merge.T @ by_row[: merge.shape[0]]
        # The samples are only as rough as the prior guesses, so all of the correction is in doubt.
        moments = moments[0] - biases.mean(axis=0), moments[1] + biases.T @ biases / len(biases)
        vars(posterior)["nuisance"] = moments
    merge.resize(len(data), merge.shape[1])  # the rows of logs hold no times
    vars(posterior)["conditioned"] = Conditioned(merge, data, factor)
    return posterior


def _bending(inversion: Inversion, posterior: Posterior) -> Array:
    """What the linear problem misses of the times, for some samples of the ground.

    Rays find shortcuts through ground that is too fine to resolve, and more so in some directions.
    Delays and anisotropy would take that up.
    """
    forward = replace(inversion.forward, bounds=log_slowness_bounds())
    changes = posterior.prior.in_cells(posterior.draw(_BENT_DRAWS, np.random.default_rng(0))).T
    changes += (posterior.mean - inversion.model).ravel()
    times = [forward(inversion.model.ravel() + change)[0] for change in changes]
    return times - inversion.predicted - changes @ inversion.sensitivity.T


def _conditioned(
    prior: Prior, matrix: scipy.sparse.csr_array, columns: scipy.sparse.csr_array | None
) -> tuple[Array, Array]:
    """CA', and the lower Cholesky factor of ACA' + BB' + I."""
    count, size = matrix.shape
    gain, inner = np.empty((size, count)), np.eye(count)
    if columns is not None:
        inner += columns @ columns.T.toarray()
    for span in spans(count, 128):
        gain[:, span] = block = prior.matmat(matrix[span].T.toarray())
        inner[span.start :, span] += matrix[span.start :] @ block
    return gain, scipy.linalg.cholesky(inner, lower=True, check_finite=False)
