"""The error bars of P·x, for a linear map P of the model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.blocks import BLOCK, spans, unit_blocks
from ..core.coerce import as_operator
from ..core.errors import InputError
from ..core.operator import adjoint, forward
from ..core.summary import Summary
from ..core.types import Array, OperatorLike
from ..linalg.dense import dots
from ..solvers.draws import Draws
from ..solvers.normal_equations import System
from .early_stopping import Stopped
from .operators import embedded
from .plan import Live
from .posterior.base import Inverse, Posterior
from .posterior.estimates import Moments, described, root
from .posterior.iterative import Iterative
from .posterior.pooling import pooled


@dataclass(frozen=True, eq=False, repr=False)
class Projection(Summary):
    """What :meth:`Appraisal.of` returns: P·x and its error bars, which mean what they do there."""

    x: Array
    std: Array
    noise_std: Array
    std_error: Array
    noise_std_error: Array

    def _summary(self) -> tuple[str, list[tuple[str, str]], str]:
        rows = [
            ("std", described(self.std, self.std_error)),
            ("noise_std", described(self.noise_std, self.noise_std_error)),
        ]
        return f"Error bars of P·x, {' × '.join(map(str, self.x.shape))}", rows, ""


class Mapping:
    """P, on the whole model, of which it takes the unknowns in ``span``.

    Where P makes complex values of a real model, it has rows for real and for imaginary parts.
    """

    def __init__(self, P: OperatorLike, x: Array, span: slice, system: System) -> None:
        self._P, self.span, self._system = as_operator(P, "P"), span, system
        if self._P.shape[1] != x.size:
            raise InputError(f"P has {self._P.shape[1]} columns, but the model has {x.size} values")
        self.x = forward(self._P, x.flatten()).reshape(self._P.dimsd)
        if np.isfinite(x).all() and not np.isfinite(self.x).all():
            raise InputError("P returned NaN or infinity for a finite model")
        self.rows, self.columns = self._P.shape
        self.is_split = np.iscomplexobj(self.x) and not np.iscomplexobj(x)

    def whole(self, block: Array) -> Array:
        return embedded(block.astype(self._system.dtype), self.span, self._system.unknowns)

    def forward(self, models: Array) -> Array:
        return forward(self._P, np.ascontiguousarray(models[self.span]))

    def functionals(self, units: Array) -> list[Array]:
        """Columns of P', as blocks whose variances add up."""
        block = adjoint(self._P, units.astype(self.x.dtype))
        return [
            self.whole(each) for each in ((block.real, block.imag) if self.is_split else (block,))
        ]


def project(P: Mapping, live: Live, offset: Array | None, draws: Draws, count: int) -> Projection:
    """By a solve for each row or column of P, if that is cheap, and else from ``count`` samples."""
    inverse, posterior = live
    system, is_few = inverse.system, min(P.rows, P.columns) <= 2 * count
    is_nonlinear = isinstance(inverse, Stopped) and inverse.samples_noise
    if is_nonlinear or not (is_few or _is_direct(inverse)):
        respond = inverse.respond_to_noise if isinstance(inverse, Stopped) else inverse.invert
        noise, noise_error = _sampled(P, lambda k: respond(draws.data(k)), draws, count)
    else:
        noise = np.sqrt(_diagonal(P, lambda b: inverse.invert(inverse.invert_adjoint(b))))
        noise_error = np.zeros(P.rows)
    std, error = np.full(P.rows, np.nan), np.zeros(P.rows)
    if posterior is not None:
        if is_few or _is_direct(posterior):
            std = np.sqrt(_diagonal(P, posterior.solve))
        else:
            std, error = _sampled(P, lambda k: posterior.draw(draws, k), draws, count)
        if offset is not None:
            std = np.hypot(std, abs(P.forward(P.whole(offset[:, None]))[:, 0]))
        loose = _unbounded(P, posterior, Draws(system, 0))
        std[loose], error[loose] = np.inf, 0
    real = np.finfo(P.x.dtype).dtype
    return Projection(
        P.x, *(a.reshape(P.x.shape).astype(real) for a in (std, noise, error, noise_error))
    )


def _is_direct(inverse: Inverse) -> bool:
    """Whether a product with it takes no iteration."""
    return inverse.is_formed if isinstance(inverse, Stopped) else not isinstance(inverse, Iterative)


def _diagonal(P: Mapping, covariance: Callable[[Array], Array]) -> Array:
    """diag(P·M·P') for a Hermitian M, by the rows of P or by its columns, whichever are fewer."""
    total = np.zeros(P.rows)
    for span, units in unit_blocks(min(P.rows, P.columns), 4 * BLOCK):
        if P.rows <= P.columns:
            total[span] = sum(dots(each, covariance(each), "j") for each in P.functionals(units))
        else:
            total += dots(P.forward(P.whole(units)), P.forward(covariance(P.whole(units))))
    return np.maximum(total, 0)


def _sampled(
    P: Mapping, draw: Callable[[int], Array], draws: Draws, count: int
) -> tuple[Array, Array]:
    blocks = (P.forward(draw(span.stop - span.start)) for span in spans(count))
    first, *others = (Moments.of(block, block, draws) for block in blocks)
    return root(*pooled(sum(others, first).estimate(), P.x.shape, np.ones(P.rows), is_square=True))


def _unbounded(P: Mapping, posterior: Posterior, draws: Draws) -> Array:
    """The values of P·x that a null vector can change."""
    white, null = draws.models(BLOCK), posterior.null
    if not (null.size or posterior.unseen.any()):
        return np.zeros(P.rows, bool)
    loose = null @ white[: null.shape[1]] + white * posterior.unseen[:, None]
    moved, typical = (np.linalg.norm(P.forward(each), axis=1) for each in (loose, white))
    return moved > posterior.leak * typical
