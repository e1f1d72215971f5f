"""What Gauss-Newton minimizes: Σ loss(W(d − f(x))) + Σ|κD(x − prior)|ᵖ + damp²‖x − prior‖²."""

import copy
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator

from ..core.checks import as_array, as_vector, flattened, require
from ..core.coerce import as_operator, as_whole_operator
from ..core.errors import InputError
from ..core.operator import forward, shaped_dims
from ..core.parts import joined, laid_out, parts_of
from ..core.stack import Stack
from ..core.types import Array
from ..linalg.dense import double
from ..solvers.problem import Problem
from .bounds import as_bounds
from .losses import SQUARED, Loss, outliers, spread
from .tuning import Tuning

_NARROWING = 4


class Linearization(NamedTuple):
    """Flat unknowns, the data less their prediction, and the Jacobian there.

    Where the unknowns are not the model itself, ``plain`` is the same in terms of the model.
    """

    x: Array
    residuals: Array
    jacobian: LinearOperator
    plain: Any = None


class Objective:
    """The arguments of a fit, checked. ``start`` is the first linearization.

    The corner of |·|ᵖ starts as wide as the values are large, where the problem is nearly least
    squares, and narrows each time that the model comes to rest.
    """

    def __init__(
        self,
        forward: Any,
        data: ArrayLike,
        x0: ArrayLike,
        bounds: Any,
        loss: Loss,
        penalty: Loss,
        **options: Any,
    ) -> None:
        self.tuning: Tuning = getattr(forward, "tuning", Tuning())
        self.is_linear = hasattr(forward, "matvec") or not callable(forward)
        self._forward = as_whole_operator(forward) if self.is_linear else forward
        x = self._first_model(x0, bounds)
        predicted, jacobian = self._call(x)
        real = x.dtype.kind != "c"
        self.problem = problem = Problem(jacobian, data, real_model=real, **options)
        problem.require_only_data("gauss_newton")
        if isinstance(x0, Mapping) and not self.is_linear and list(x0) != list(problem.named):
            raise InputError(
                f"x0 has the parts {list(x0)}, but the jacobian has {list(problem.named)}; for a "
                "function, x0 must give every part whole and in the jacobian's order"
            )
        self.D: Any = Stack(problem.regularizers) if problem.regularizers else None
        if len(problem.regularizers) == 1:
            self.D = problem.regularizers[0]
        elif self.D is None and penalty.has_corner:
            raise InputError("penalty_norm acts on the rows of a regularizer; give one")
        rows = len(problem.data)
        self.scales: Array = problem.weights if problem.has_diagonal_weights else np.ones(rows)
        self._measured = rows - self.tuning.known_rows
        self.loss = self._given_loss = loss
        self.penalty, self._corners, self._widest = penalty, np.zeros(2), np.zeros(2)
        self.start = self._linearization(x, predicted, jacobian)
        self.eps = max(problem.eps, float(np.finfo(predicted.dtype).eps))
        self.rounding = (10 * self.eps * problem.norm(problem.rhs)) ** 2
        self.adapt(self.start)

    def _first_model(self, x0: ArrayLike, bounds: Any) -> Array:
        parts = parts_of(self._forward) if self.is_linear else {}
        if isinstance(x0, Mapping):
            # A function names its parts only once it is called, so the dict's order must serve.
            parts = parts or laid_out({name: np.shape(each) or (1,) for name, each in x0.items()})
            x0 = joined(x0, parts, "x0", as_vector, np.zeros(sum(p.size for p in parts.values())))
        x = as_array(x0, "x0")
        if self.is_linear:
            dims = shaped_dims(self._forward)
            shape = x.shape if x.ndim > 1 and len(dims) == 1 else dims
            if x.ndim < 2 and self._forward.forceflat:
                shape = self._forward.shape[1:]
            x = as_vector(x, dims, "x0").reshape(shape)
            if self._forward.dtype.kind == "c" and self._forward.clinear and bounds is None:
                x = x.astype(complex)
        self.shape = x.shape or (1,)
        self.low, self.high = as_bounds(bounds, self.shape, parts)
        self.is_bounded = bounds is not None
        if self.is_bounded and x.dtype.kind == "c":
            raise InputError("bounds need a real model, but x0 is complex")
        return self.clipped(x.ravel().astype(double(x.dtype)))

    @property
    def has_strength(self) -> bool:
        """Whether there is a term for a strength to multiply."""
        return self.D is not None or self.problem.covariance is not None

    def unknowns(self, x: Array) -> Array:
        """The entries of a point that the penalties act on."""
        return x

    def model(self, x: Array) -> Array:
        """What ``forward`` is given at a point."""
        return x

    def prior_products(self, x: Array, steps: Array, strength: float) -> Array:
        """Inner products of x − prior and the columns of ``steps``, in a covariance's term."""
        return np.zeros((1 + steps.shape[1],) * 2)

    def prior_term(self, x: Array, strength: float) -> float:
        return float(self.prior_products(x, np.empty((len(x), 0)), strength)[0, 0])

    def gradient_norm(self, gradient: Array, x: Array, strength: float) -> float:
        """The size of the objective's gradient, from that of all terms but a covariance's."""
        return float(np.linalg.norm(gradient))

    def clipped(self, x: Array) -> Array:
        return np.clip(x, self.low, self.high) if self.is_bounded else x

    def at(self, x: Array) -> Linearization:
        return self._linearization(x, *self._call(x))

    def _call(self, x: Array) -> tuple[Array, LinearOperator]:
        if self.is_linear:
            returned = forward(self._forward, x), self._forward
        else:
            returned = self._forward(x.reshape(self.shape).copy())
        if not (isinstance(returned, tuple | list) and len(returned) == 2):
            raise TypeError("forward must return (predicted, jacobian), or be a linear operator")
        predicted = as_array(returned[0], "the prediction of forward", finite=False)
        jacobian = as_operator(returned[1], "the jacobian of forward")
        if jacobian.shape != (predicted.size, x.size) or hasattr(jacobian, "sum_over_ranks"):
            raise InputError(
                f"forward predicts {predicted.size} data from {x.size} unknowns, so its jacobian "
                f"must have that shape, on one process, and not {jacobian.shape}"
            )
        if len(self.shape) > 1 and len(shaped_dims(jacobian)) == 1:
            jacobian = copy.copy(jacobian)
            jacobian.dims = self.shape
        return predicted, jacobian

    def _linearization(self, x: Array, predicted: Array, jacobian: LinearOperator) -> Linearization:
        problem, predicted = self.problem, flattened(predicted, self.problem.dimsd, "predicted")
        counted = np.where((self.scales > 0) | np.isfinite(predicted), predicted, 0)
        require(np.isfinite(counted), counted, "the prediction of forward", "it must be finite")
        residuals = (problem.data - counted).astype(double(np.result_type(problem.data, counted)))
        if isinstance(problem.weights, LinearOperator):
            return Linearization(x, forward(problem.weights, residuals), problem.weights @ jacobian)
        return Linearization(x, residuals, jacobian)

    def roughness(self, models: Array) -> Array:
        """D times a model, or no rows."""
        return models[:0] if self.D is None else forward(self.D, models)

    def terms(self, x: Array, residuals: Array) -> tuple[Array, Array, Array]:
        """The weighted residuals, the roughness, and the damped departure from the prior."""
        departure = self.unknowns(x) - self.problem.prior
        return self.scales * residuals, self.roughness(departure), self.problem.damp * departure

    def value(self, x: Array, residuals: Array, strength: float) -> float:
        scaled, rough, damped = self.terms(x, residuals)
        penalty = strength**self.penalty.p * self.penalty.total(rough, self._corners[1])
        penalty += SQUARED.total(damped) + self.prior_term(x, strength)
        penalty += SQUARED.total(scaled[self._measured :])
        return self.loss.total(scaled[: self._measured], self._corners[0]) + penalty

    def reweighting(self, scaled: Array, rough: Array, strength: float) -> tuple[Array, Array]:
        """Factors on the first two ``terms``, whose squares then have the objective's slope."""
        rows = self.penalty.weights(rough, self._corners[1]) * strength ** (self.penalty.p / 2)
        data = self.loss.weights(scaled, self._corners[0])
        data[self._measured :] = 1
        return data, rows

    def weights(self, point: Linearization, strength: float) -> tuple[Array, Array]:
        """The same at a point, for the rows of the Jacobian and of D."""
        data, rows = self.reweighting(*self.terms(point.x, point.residuals)[:2], strength)
        return self.scales * data, rows

    def adapt(self, point: Linearization) -> None:
        """Suit the losses to the residuals and the roughness at hand."""
        scaled, rough, _ = self.terms(point.x, point.residuals)
        if self.tuning.widens_loss and (width := self._given_loss.cauchy):
            self.loss = Loss(cauchy=width * spread(scaled[self.scales > 0]))
        self._sizes = np.array(
            [np.abs(each).mean() if each.size else 0 for each in (scaled, rough)]
        )
        self._sizes *= self.loss.has_corner, self.penalty.has_corner
        self._corners = np.where(self._corners > 0, self._corners, self._sizes)
        self._widest = np.maximum(self._widest, self._corners)

    def narrow(self, rtol: float) -> bool:
        """Sharpen the corners that are still wider than √rtol of their values, if any are."""
        finest = math.sqrt(max(rtol, self.eps)) * np.maximum(self._sizes, 1e-3 * self._widest)
        is_wide = self._corners > finest
        self._corners[is_wide] /= _NARROWING
        return bool(is_wide.any())

    def misfit(self, point: Linearization) -> float:
        """χ² per datum, without the outliers of a robust loss."""
        scaled, used = self.scales * point.residuals, self.scales > 0
        used[self._measured :] = False
        kept = used if self.loss == SQUARED else used & ~outliers(scaled, used)
        return SQUARED.total(scaled[kept]) / max(self.problem.parts.count(int(kept.sum())), 1)
