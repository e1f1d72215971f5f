"""Functions of a Hermitian operator, applied to blocks by the Lanczos process.

References
----------
Chow and Saad (2014), Preconditioned Krylov subspace methods for sampling multivariate Gaussian
distributions.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg

from ..core.errors import warn
from ..core.types import Array
from .dense import dots

Product = Callable[[Array], Array]

_ROOT_TOLERANCE = 1e-4  # far below the sampling error of any affordable number of samples
_MOST_STEPS = 2000


def hermitian_lanczos(product: Product, block: Array) -> Iterator[tuple[Array, Array, Array]]:
    """For each column by itself, yield the Lanczos vector v, α = v'Cv and the next β.

    A column whose Krylov space has ended goes on with zeros.
    """
    previous, beta = np.zeros_like(block), np.zeros(block.shape[1])
    v = _over(block, np.sqrt(dots(block, block, "j")))
    while True:
        w = product(v) - beta * previous
        alpha = dots(v, w, "j")
        w -= alpha * v
        size = np.sqrt(dots(w, w, "j"))
        beta = np.where(size > 1e-12 * (abs(alpha) + beta), size, 0)
        yield v, alpha, beta
        previous, v = v, _over(w, beta)


def ritz_pairs(alphas: list[Array], betas: list[Array]) -> Iterator[tuple[Array, Array]]:
    """The eigenvalues and eigenvectors of each column's tridiagonal matrix."""
    for diagonal, beside in zip(np.transpose(alphas), np.transpose(betas), strict=True):
        yield scipy.linalg.eigh_tridiagonal(diagonal, beside[:-1])


def root_product(product: Product, block: Array) -> Array:
    """√C times a block. The process runs twice, so that no basis is stored."""
    alphas, betas, amounts = [], [], np.zeros((0, block.shape[1]))
    for _, alpha, beta in hermitian_lanczos(product, block):
        alphas.append(alpha)
        betas.append(beta)
        if len(alphas) < max(4, 1.25 * len(amounts)) and beta.any():
            continue
        before = np.pad(amounts, ((0, len(alphas) - len(amounts)), (0, 0)))
        pairs = ritz_pairs(alphas, betas)
        amounts = np.column_stack([s @ (np.sqrt(values.clip(0)) * s[0]) for values, s in pairs])
        change = np.linalg.norm(amounts - before) / (np.linalg.norm(amounts) or 1)
        if change < _ROOT_TOLERANCE or not beta.any():
            break
        if len(alphas) > _MOST_STEPS:
            warn(f"samples of the prior are accurate only to about {change:.1g}")
            break
    steps = itertools.islice(hermitian_lanczos(product, block), len(amounts))
    total = sum(amount * v for amount, (v, _, _) in zip(amounts, steps, strict=True))
    return total * np.sqrt(dots(block, block, "j"))


def solve_with_logarithm(
    product: Product, block: Array, goal: Array | float
) -> tuple[Array, Array, bool]:
    """K⁻¹b and b'·log(K)·b for each column b, and whether the residuals came within ``goal``."""
    alphas, betas, norms = [], [], np.sqrt(dots(block, block, "j"))
    solution, direction = np.zeros_like(block), np.zeros_like(block)
    before, pivot, residual = 0 * norms, 1 + 0 * norms, norms
    for v, alpha, beta in itertools.islice(hermitian_lanczos(product, block), _MOST_STEPS):
        alphas.append(np.where(v.any(axis=0), alpha, 1))
        betas.append(beta)
        pivot = alphas[-1] - before**2 / pivot  # of the tridiagonal matrix's LDL' factor
        if not (pivot > 0).all():
            raise np.linalg.LinAlgError("the operator is not positive definite")
        direction = (v - before * direction) / pivot
        solution += residual * direction
        before, residual = beta, -residual * beta / pivot
        if is_done := bool((abs(residual) <= goal).all()):
            break
    means = [s[0] ** 2 @ np.log(values) for values, s in ritz_pairs(alphas, betas)]
    return solution, norms**2 * means, is_done


def _over(block: Array, sizes: Array) -> Array:
    return block * np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
