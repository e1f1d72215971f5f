"""The evidence of a large problem, from products with K and a few fixed random probes.

A sketch of K's largest eigenvalues serves as a preconditioner P. The Lanczos process on
P^(−½)·K·P^(−½) then solves for the data and the probes, and its quadrature gives log det K.

References
----------
Ubaru, Chen and Saad (2017), Fast estimation of tr(f(A)) via stochastic Lanczos quadrature.
Frangella, Tropp and Udell (2023), Randomized Nyström preconditioning.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg

from ..core.blocks import BLOCK, spans
from ..core.types import Array
from ..linalg.dense import dots
from ..linalg.matrix_functions import Product, solve_with_logarithm
from ..solvers.normal_equations import System
from .evidence import Evaluation, log_density
from .hyperparameters import Family, Prior

_SKETCH = 64  # products, which take out the few eigenvalues that tower over the rest
_TERMS = 300_000  # probes times data. The share by which a trace is off goes as its inverse root
_RESIDUAL, _ROUGH_RESIDUAL = 3e-3, 0.05  # for the slope; for the curvature, which only steers


class StochasticEvidence:
    """``present`` lists the rows of B that count, and ``residual`` has only those."""

    def __init__(
        self,
        prior: Prior,
        system: System,
        present: Array,
        residual: Array,
        generator: np.random.Generator,
    ) -> None:
        self._prior, self._system, self._present, self._residual = prior, system, present, residual
        count = len(present)
        self.probes = int(np.clip(_TERMS // count, 3, 2 * BLOCK - 1))
        self._signs = generator.choice([-1.0, 1.0], (count, self.probes))
        sketch = generator.standard_normal((count, min(_SKETCH, max(count // 2, 1))))
        self._sketch = np.linalg.qr(sketch).Q
        self.is_converged = True

    def at(self, theta: Array) -> Evaluation:
        prior, count = self._prior, len(self._residual)
        products = [(each, each.product(each.kernel(own))) for each, own in prior.shares(theta)]
        noise = prior.noise_scale(theta) ** 2

        def signal(block: Array) -> Array:
            models = self._backproject(block)
            terms = [_times(family, product, models) for family, product in products]
            if prior.fixed.terms or not terms:
                terms.append(prior.fixed.matmat(models))
            return self._predict(sum(terms[1:], terms[0]))

        whiten, log_determinant = self._preconditioner(signal, noise)

        def whitened(block: Array) -> Array:
            block = whiten(block)
            return whiten(signal(block) + noise * block)

        block = np.column_stack([whiten(self._residual[:, None]), self._signs])
        goal = _RESIDUAL * np.linalg.norm(block, axis=0).clip(max=math.sqrt(count))
        solved, logarithms, self.is_converged = solve_with_logarithm(whitened, block, goal)
        squares, is_complex = dots(block, solved, "j")[0], block.dtype.kind == "c"
        values = log_density(squares, log_determinant + logarithms[1:], count, is_complex)

        def derivatives() -> tuple[Array, Array]:
            left = whiten(solved)
            right = np.column_stack([left[:, 0], whiten(self._signs)])
            gradient, images = self._slopes(theta, left, right)
            images = whiten(images)
            goal = _ROUGH_RESIDUAL * np.linalg.norm(images, axis=0)
            information = (images.conj().T @ solve_with_logarithm(whitened, images, goal)[0]).real
            share = 1 if is_complex else 0.5
            return share * gradient, share * (information + information.T) / 2

        error = values.std(ddof=1) / math.sqrt(self.probes)
        return Evaluation(float(values.mean()), derivatives, float(error))

    def _slopes(self, theta: Array, left: Array, right: Array) -> tuple[Array, Array]:
        """a'∂K·a − tr(K⁻¹∂K) and ∂K·a, where a is the first column of both blocks."""
        prior, forms, images = self._prior, [], []
        back_left, back_right = self._backproject(left), self._backproject(right)
        for family, own in prior.shares(theta):
            for slope in family.slopes(own):
                models = _times(family, partial(family.times, kernel=slope), back_right)
                forms.append(dots(back_left, models, "j"))
                images.append(self._predict(models[:, :1]))
        if prior.fits_noise:
            slope = 2 * prior.noise_scale(theta) ** 2
            forms.append(slope * dots(left, right, "j"))
            images.append(slope * right[:, :1])
        return np.array([form[0] - form[1:].mean() for form in forms]), np.hstack(images)

    def _preconditioner(self, signal: Product, noise: float) -> tuple[Callable[..., Array], float]:
        """P^(−½) and log det P, where P is the noise plus Nyström's sketch of the signal."""
        sketch = self._sketch
        images = np.hstack([signal(sketch[:, span]) for span in spans(sketch.shape[1])])
        values, rotation = np.linalg.eigh(sketch.T @ images)
        kept = values > math.sqrt(self._system.problem.eps) * values[-1]
        root = images @ (rotation[:, kept] / np.sqrt(values[kept]))
        vectors, sizes = root, np.zeros(0)
        if kept.any():
            vectors, sizes, _ = scipy.linalg.svd(root, full_matrices=False)
        # The signal beyond the sketch is about as large as the least that is in it.
        gains = (sizes**2 + noise) / (sizes.min(initial=math.inf) ** 2 + noise)

        def whiten(block: Array) -> Array:
            inside = (gains**-0.5 - 1)[:, None] * (vectors.conj().T @ block)
            return (block + vectors @ inside) / math.sqrt(noise)

        return whiten, float(np.log(gains).sum() + len(sketch) * math.log(noise))

    def _backproject(self, block: Array) -> Array:
        data = np.zeros((self._system.rows, block.shape[1]), self._system.dtype)
        data[self._present] = block
        return self._system.backproject(data).astype(data.dtype, copy=False)

    def _predict(self, models: Array) -> Array:
        return self._system.predict(models)[self._present].astype(models.dtype, copy=False)


def _times(family: Family, product: Product, models: Array) -> Array:
    return family.spreading @ product((family.spreading.T @ models).T).T
