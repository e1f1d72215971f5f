"""The evidence: how probable the data are under a prior, whatever the model.

The weighted residual r of the prior is normal, with covariance K = BCB' + s²I for B = WF. With
a = K⁻¹r, the slope of its log density is ½(a'∂K·a − tr(K⁻¹∂K)). The average of its observed and
expected curvatures is ½(∂K·a)'K⁻¹(∂K·a), which needs no further trace.

References
----------
MacKay (1992), Bayesian interpolation.
Gilmour, Thompson and Cullis (1995), Average information REML.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from ..core.blocks import spans
from ..core.operator import dense
from ..core.types import Array
from ..linalg.dense import filled
from ..linalg.sparse_toeplitz import SparseToeplitz
from .hyperparameters import Family, Prior

_ROWS = 128  # of B at a time: enough for matrix products to run at full speed
_LIGHT = 2000  # data up to which direct sums outweigh the factor, and BLAS's threads only hinder
_VALUES = 2**23  # in those rows at most, so that they take little memory


class Evaluation(NamedTuple):
    """The log evidence at θ, its standard error, and a function for its slope and curvature."""

    value: float
    derivatives: Callable[[], tuple[Array, Array]]
    error: float = 0.0


def log_density(squares: Any, log_determinant: Any, count: int, is_complex: bool) -> Any:
    """That of ``count`` normal values r of covariance K, from r'K⁻¹r and log det K."""
    if is_complex:
        return -(squares + log_determinant + count * math.log(math.pi))
    return -(squares + log_determinant + count * math.log(2 * math.pi)) / 2


class ExactEvidence:
    """From a Cholesky factor of K. ``rows`` is B, dense or sparse.

    ``unexplained`` counts further data that no model can touch, and gives their sum of squares.
    """

    def __init__(
        self, prior: Prior, rows: Any, residual: Array, unexplained: tuple[int, float] = (0, 0.0)
    ) -> None:
        self._prior, self._residual, self._unexplained = prior, residual, unexplained
        self._dtype = np.result_type(rows.dtype, residual, prior.fixed.dtype)
        self._rows = [_spread(rows, family.spreading) for family in prior.families]
        self._direct = [_direct(*each) for each in zip(prior.families, self._rows, strict=True)]
        self.is_light = any(self._direct) and len(residual) <= _LIGHT
        self._fixed = np.zeros((len(residual),) * 2, self._dtype, order="F")
        if prior.fixed.terms:
            _add_lower(self._fixed, rows, lambda fields: prior.fixed.matmat(fields.T).T)

    def at(self, theta: Array) -> Evaluation:
        prior, (others, leftover) = self._prior, self._unexplained
        K, noise = self._fixed.copy("F"), prior.noise_scale(theta) ** 2
        for (family, own), rows, direct in self._terms(theta):
            if direct:
                K += direct.gram(family.kernel(own)).T
            else:
                _add_lower(K, rows, family.product(family.kernel(own)))
        K[np.diag_indices_from(K)] += noise
        factor = scipy.linalg.cholesky(K, lower=True, overwrite_a=True, check_finite=False)
        a = scipy.linalg.cho_solve((factor, True), self._residual, check_finite=False)
        value = log_density(
            np.vdot(self._residual, a).real + leftover / noise,
            2 * np.log(factor.diagonal().real).sum() + others * math.log(noise),
            len(a) + others,
            self._dtype.kind == "c",
        )
        return Evaluation(float(value), lambda: self._derivatives(theta, factor, a))

    def _terms(self, theta: Array) -> Any:
        return zip(self._prior.shares(theta), self._rows, self._direct, strict=True)

    def _derivatives(self, theta: Array, factor: Array, a: Array) -> tuple[Array, Array]:
        prior, (others, leftover) = self._prior, self._unexplained
        inverse = scipy.linalg.get_lapack_funcs("trtri", (factor,))(factor, lower=True)[0]
        if any(self._direct):
            lower = scipy.linalg.lapack.dlauum(inverse, lower=True)[0]
            precision = np.add(lower, lower.T, order="C")
            np.fill_diagonal(precision, lower.diagonal())
        images, traces = [], []
        for (family, own), rows, direct in self._terms(theta):
            if direct:
                power = direct.power(precision)
            else:  # K⁻¹ = L⁻ᴴL⁻¹, so each trace is a sum over the rows of L⁻¹B.
                blocks = (inverse[s, : s.stop] @ rows[: s.stop] for s in _row_spans(rows))
                power = sum(map(family.power, blocks))
            field = (a.conj() @ rows).conj()[None]
            for slope in family.slopes(own):
                images.append(rows @ family.times(field, slope)[0])
                traces.append(np.sum(power * slope))
        noise = prior.noise_scale(theta) ** 2
        if prior.fits_noise:
            images.append(2 * noise * a)
            traces.append(2 * noise * np.linalg.norm(inverse) ** 2)
        whitened = inverse @ np.transpose(images)
        gradient = (np.array(images) @ a.conj()).real - traces
        information = (whitened.conj().T @ whitened).real
        if prior.fits_noise:
            gradient[-1] += 2 * (leftover / noise - others)
            information[-1, -1] += 4 * leftover / noise
        share = 1 if self._dtype.kind == "c" else 0.5
        return share * gradient, share * information


def _spread(rows: Any, spreading: Any) -> Any:
    """B·E, which is dense where the columns of E gather many cells."""
    product = rows @ spreading
    return dense(product) if product.size > 0.1 * math.prod(product.shape) else product


def _direct(family: Family, rows: Any) -> SparseToeplitz | None:
    is_sparse = (
        scipy.sparse.issparse(rows) and rows.nnz < SparseToeplitz.MOST_ENTRIES * rows.shape[0]
    )
    if family.embedding and is_sparse and rows.dtype.kind != "c":
        return SparseToeplitz(family.embedding, rows)
    return None


def _row_spans(rows: Any) -> Any:
    return spans(rows.shape[0], max(min(_ROWS, _VALUES // rows.shape[1]), 1))


def _add_lower(K: Array, rows: Any, times: Callable[[Array], Array]) -> None:
    """Add B·T·B' to the lower triangle of K."""
    for span in _row_spans(rows):
        K[span.start :, span] += rows[span.start :] @ times(filled(rows[span]).conj()).T
