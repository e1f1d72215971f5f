"""The one least-squares problem that every solver works on."""

import copy
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pylops
from numpy.typing import ArrayLike

from ..core.checks import as_count, as_vector, inexact
from ..core.coerce import as_operator
from ..core.distributed import own_rows
from ..core.errors import InputError, warn
from ..core.operator import shaped_dims
from ..core.parts import Part, Parts, joined, parts_of
from ..core.stack import Stack, for_complex_data, stacked_adjoint, stacked_product
from ..core.types import Array, OperatorLike
from ..core.weights import as_data, as_weights
from ..linalg import vectors
from ..linalg.covariance import Covariance, as_covariance
from ..linalg.weighted import RealParts, Weighted
from . import by_name, stop
from .padding import padded_data, padded_weights, refuse_short_data, unpadded_rows
from .stop import finite


class Point(NamedTuple):
    """A model, its residual b − Ax and the gradient A'r."""

    x: Array
    residual: Array
    gradient: Array


class Problem:
    """Minimize ‖W(Fx − d)‖² + ‖L(x − prior)‖² = ‖Ax − b‖², where L = [regularizer; damp·I].

    ``operator`` is A and ``rhs`` is b. Their first ``data_rows`` rows are data. ``physics`` is F,
    with all the rows of the caller's ``Op``, and ``eps`` is the rounding of the coarsest operator.

    A prior ``covariance`` C adds (x − prior)'C⁻¹(x − prior), which is no part of A. ``named`` and
    ``named_data`` are the parts of the model and of the data, where ``Op`` names any.
    """

    named: Parts
    named_data: Parts
    model_dtype: np.dtype
    real_model: bool
    penalties: list[Any]

    def __init__(
        self,
        Op: OperatorLike,
        data: ArrayLike | Mapping[str, ArrayLike],
        *,
        weights: OperatorLike = None,
        regularizer: OperatorLike = None,
        damp: float | Mapping[str, float] = 0.0,
        prior: ArrayLike | Mapping[str, ArrayLike] | None = None,
        prior_covariance: OperatorLike = None,
        x0: ArrayLike | Mapping[str, ArrayLike] | None = None,
        data_rows: int | None = None,
        real_model: bool | None = None,
    ) -> None:
        self._take_operator(Op, data_rows)
        if data_rows is None and (given := unpadded_rows(self.Op, data, self.named_data)):
            self._take_operator(self.Op, data_rows := given)
        self.regularizers, self.damp = by_name.penalties(regularizer, damp, self.named, self.Op)
        self.part_damps = {k: float(damp[k]) for k in damp} if isinstance(damp, Mapping) else None
        self.dims = shaped_dims(self.Op, *self.regularizers)
        self._take_data(data, weights)
        self.looks_padded = data_rows is None and self._ends_in_zeros()
        self._choose_field(real_model)
        self.prior = self.as_model(0 if prior is None else prior, "prior")
        self._take_covariance(prior_covariance)
        self.named = by_name.with_grids(self.named, regularizer, prior_covariance)
        self.calls = 0
        self.stop_is_wished = False  # by this rank; it travels with the next norm
        self._evaluate(self._first_model(x0))
        self.parts = RealParts(self.model_dtype != self.data_dtype)
        self.data_count = self._count_data()

    def _take_operator(self, Op: OperatorLike, data_rows: int | None) -> None:
        self.Op = as_operator(Op)
        self.is_spread = hasattr(self.Op, "sum_over_ranks")
        self.named, self.named_data = parts_of(self.Op), parts_of(self.Op, of_data=True)
        rows, self.unknowns = self.Op.shape
        if not (rows or self.is_spread) or not self.unknowns:
            raise InputError(f"Op has shape {self.Op.shape}, so there is nothing to solve")
        self.data_rows = rows if data_rows is None else as_count(data_rows, "data_rows", minimum=1)
        if self.data_rows > rows:
            raise InputError(f"data_rows is {data_rows}, but Op has only {rows} rows")
        hidden_rows = np.array([rows - self.data_rows])
        if self.is_spread and data_rows is not None and self.sum_over_data(hidden_rows)[0]:
            raise InputError("across ranks, all rows of Op are data; pass others as regularizer=")
        self.dimsd = tuple(self.Op.dimsd) if self.data_rows == rows else (self.data_rows,)

    def _take_data(self, data: Any, weights: OperatorLike) -> None:
        data, weights = by_name.data_sets(data, weights, self.named_data, self.data_rows)
        data, weights = own_rows(data, self.Op), own_rows(weights, self.Op)
        if self.data_rows < self.Op.shape[0]:
            data = padded_data(data, self.Op, self.data_rows)
            weights = padded_weights(weights, self.Op, self.data_rows)
        else:
            refuse_short_data(data, self.Op)
        self.weights = as_weights(weights, tuple(self.Op.dimsd), self.data_rows)
        self.data = as_data(data, tuple(self.Op.dimsd), self.weights)

    def _take_covariance(self, given: OperatorLike) -> None:
        self.covariance: Covariance | None = None
        if given is not None:
            self.covariance = as_covariance(given, self.whole, self.named, self.real_model)
            self.dims = max(self.dims, shaped_dims(self.Op, *self.covariance.ops), key=len)

    def _first_model(self, x0: Any) -> Array:
        x = self.prior if x0 is None else self.as_model(x0, "x0", self.prior)
        if self.covariance is not None and not np.array_equal(x, self.prior):
            raise InputError(
                "with prior_covariance a solve starts at the prior, since any other x0 would need "
                "the covariance's inverse; omit x0, or pass it as prior="
            )
        return x

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the model which a caller gets."""
        return (self.unknowns,) if getattr(self.Op, "forceflat", None) else self.dims

    @property
    def whole(self) -> Part:
        """The whole model, as one part."""
        return Part(slice(0, self.unknowns), self.dims)

    def _choose_field(self, real_model: bool | None) -> None:
        if "c" in (self.data.dtype.kind, self.Op.dtype.kind):
            self.Op = for_complex_data(self.Op)
            self.regularizers = [for_complex_data(part) for part in self.regularizers]
        self.real_model = self._implies_real_model() if real_model is None else bool(real_model)
        # An operator that is linear only over the reals treats each complex value as two.
        parts = self.Op, self.weights, *self.regularizers
        is_clinear = all(getattr(part, "clinear", True) for part in parts)
        self.real_coefficients = self.real_model or not is_clinear

    def _count_data(self) -> int:
        present = self.weights[: self.data_rows] if self.has_diagonal_weights else None
        count = self.parts.count(
            self.data_rows if present is None else int(present.astype(bool).sum())
        )
        return max(int(self.sum_over_data(np.array([count]))[0]), 1)

    def _evaluate(self, x0: Array) -> None:
        """Choose the dtype, and make the first products."""
        given = [self.Op, *self.regularizers, self.weights, self.prior, x0, self.covariance]
        is_complex = any(part is not None and part.dtype.kind == "c" for part in given)
        self._assemble(np.result_type(self.data, np.complex64 if is_complex else np.float32))
        self.set_rhs(self._stacked_data())
        if (needed := self._needed_dtype()) != self.data_dtype:
            self._assemble(needed)
            self.set_rhs(self._stacked_data())
        returned = [self._physics_returned(), *(inexact(p.returned) for p in self.penalties)]
        self.eps = max(float(np.finfo(dtype).eps) for dtype in (self.data_dtype, *returned))
        if self.covariance is not None:
            self.eps = max(self.eps, self.covariance.eps)
        self.start = self.point_at(x0.astype(self.model_dtype))

    def _implies_real_model(self) -> bool:
        """Whether ``Op`` takes real models only, or a regularizer does and the rest is real."""
        parts = self.Op, self.data, self.weights
        is_real = all(part is None or part.dtype.kind != "c" for part in parts)
        if not self.Op.clinear and self.data.dtype.kind != "c" and self._maps_complex_to_real():
            warn(
                "Op maps complex models to real data, but its clinear is false, so the model is "
                "kept real. Pass real_model=False for a complex one, or True if that is meant"
            )
        return not self.Op.clinear or (is_real and not all(p.clinear for p in self.regularizers))

    def _maps_complex_to_real(self) -> bool:
        if self.is_spread:
            return False
        model = self.Op.rmatvec(self.data.astype(np.result_type(self.data, self.Op.dtype)))
        return bool(np.any(model.imag)) and not np.any(self.Op.matvec(model).imag)

    def as_model(self, values: Any, name: str, default: Array | None = None) -> Array:
        """A flat model. Parts that a dict leaves out are those of ``default``, or zero."""
        flatten = partial(as_vector, real=self.real_model)
        if not isinstance(values, Mapping):
            return flatten(values, self.dims, name)
        default = np.zeros(self.unknowns, np.float32) if default is None else default
        return joined(values, self.named, name, flatten, default)

    def _ends_in_zeros(self) -> bool:
        """Whether the data look padded, as they are for a stack with a regularizer in it."""
        counted = self.data[self.weights > 0] if self.has_diagonal_weights else self.data
        block = max(3, self.unknowns // 10)
        return len(self.dimsd) == 1 and not counted[-block:].any() and bool(counted.any())

    def _assemble(self, dtype: np.dtype) -> None:
        self.data_dtype = dtype
        self.model_dtype = np.finfo(dtype).dtype if self.real_model else dtype
        self.physics = self.adapt(self.Op, "Op")
        self.weighting: pylops.LinearOperator | None = None
        if self.weights is None:
            weighted = self.physics
        elif self.has_diagonal_weights:
            identity = pylops.Identity(len(self.data), dtype=dtype)
            self.weighting = Weighted(identity, "weights", dtype, dtype, self.weights)
            weighted = self.adapt(self.Op, "Op", self.weights)
        else:
            self.weighting = Weighted(self.weights, "weights", dtype, dtype)
            weighted = self.adapt(self.weighting @ self.physics, "Op")
        self.weighted = weighted
        self.penalties = [self.adapt(part, "regularizer") for part in self.regularizers]
        if self.damp:
            identity = pylops.Identity(self.unknowns, dtype=self.model_dtype)
            self.penalties.append(self.adapt(identity, "damp", self.damp))
        self.operator: pylops.LinearOperator = weighted
        self._forward: Callable[[Array], Array] = weighted.forward
        self._backward: Callable[[Array], Array] = weighted.backward
        if self.penalties:
            self.operator = Stack([weighted, *self.penalties])
            self._forward = partial(stacked_product, self.operator)
            self._backward = partial(stacked_adjoint, self.operator)

    def _stacked_data(self) -> Array:
        data = self.weigh(self.data.astype(self.data_dtype, copy=False))
        prior = self.prior.astype(self.model_dtype)
        targets = [
            part.matvec(prior) if prior.any() else np.zeros(part.shape[0], self.data_dtype)
            for part in self.penalties
        ]
        return np.concatenate([data, *targets]) if targets else data

    def set_rhs(self, rhs: Array) -> None:
        self.rhs = rhs
        self.rhs_gradient = self.adjoint(rhs).copy()

    def _needed_dtype(self) -> np.dtype:
        """The working dtype, now that the operators have shown what they return."""
        others = [part for part in (self.weighting, *self.penalties) if part is not None]
        is_complex = any(part.returned.kind == "c" for part in others)
        least = np.complex64 if is_complex else np.float32
        return np.result_type(self.data_dtype, self._physics_returned(), least)

    def _physics_returned(self) -> np.dtype:
        return inexact((self.weighted if self.has_diagonal_weights else self.physics).returned)

    @property
    def has_diagonal_weights(self) -> bool:
        return isinstance(self.weights, np.ndarray)

    @property
    def is_regularized(self) -> bool:
        """Whether A has rows other than data and damping."""
        return bool(self.regularizers) or self.data_rows < self.Op.shape[0]

    def warn_of_hidden_regularizer(self) -> None:
        """Resolution looks perfect where a regularizer is counted as data."""
        if self.looks_padded:
            warn(
                "the data end in a block of zeros. If those rows of Op are a regularizer, pass "
                "data_rows=len(d), or resolution will look perfect; if they are data, pass "
                f"data_rows={self.data_rows}"
            )

    def require_only_data(self, caller: str) -> None:
        """Refuse a regularizer in ``Op``, where the caller must tell it from the data."""
        if self.data_rows < self.Op.shape[0]:
            raise InputError(
                f"data has {self.data_rows} values, but Op has {self.Op.shape[0]} rows, and "
                f"{caller} takes none but data; unstack Op, and pass its penalty separately"
            )

    def require_complex_linearity(self, what: str) -> None:
        """Refuse a complex model whose real and imaginary parts A treats differently."""
        if self.real_coefficients and self.model_dtype.kind == "c":
            raise InputError(
                f"{what} cannot serve a complex model where an operator's clinear is false; pass "
                "real_model=True, or make the real and imaginary parts separate unknowns"
            )

    def with_rhs(self, rhs: Array) -> Self:
        """The same problem and start, for another stacked and weighted right-hand side."""
        other = copy.copy(self)
        other.calls = 0
        other.set_rhs(rhs.astype(self.data_dtype))
        other.start = other.point_at(self.start.x)
        return other

    def with_penalties(
        self, regularizers: list[pylops.LinearOperator], damp: float, covariance: Covariance | None
    ) -> Self:
        """The same data, under other terms and from the prior."""
        other = copy.copy(self)
        other.regularizers, other.damp, other.covariance = regularizers, damp, covariance
        other._evaluate(self.prior)  # noqa: SLF001
        return other

    def at_strength(self, strength: float) -> Self:
        """With κ times the regularizer; without one, with C/κ²; and without either, damped by κ."""
        if self.regularizers:
            scaled = [strength * part for part in self.regularizers]
            return self.with_penalties(scaled, self.damp, self.covariance)
        if self.covariance is not None:
            return self.with_penalties([], self.damp, self.covariance.scaled(strength**-2))
        return self.with_penalties([], strength, None)

    def adapt(self, operator: pylops.LinearOperator, name: str, scale: Any = None) -> Weighted:
        """An operator on this problem's models."""
        return Weighted(operator, name, self.model_dtype, self.data_dtype, scale)

    def spread_by_prior(self, gradient: Array) -> Array:
        """C times a flat gradient, in the model's dtype."""
        assert self.covariance is not None
        return self.covariance.matvec(gradient).astype(self.model_dtype, copy=False)

    def gradient_norm(self, gradient: Array) -> float:
        """‖g‖ or, with a covariance, √(g'Cg)."""
        size = vectors.norm(gradient)
        if self.covariance is None or not 0 < size < math.inf:
            return size
        v = vectors.unit(gradient, size)
        return size * math.sqrt(max(vectors.real_dot(v, self.spread_by_prior(v)), 0))

    def point_at(self, x: Array) -> Point:
        """The true residual and gradient of a model."""
        if not x.any():
            return Point(x, self.rhs, self.rhs_gradient)
        residual = self.rhs - self.forward(x)
        return Point(x, residual, self.adjoint(residual).copy())

    def forward(self, x: Array) -> Array:
        """Ax. The array may be the operator's own: never write into it, and copy it to keep it."""
        self.calls += 1
        return self._forward(x)

    def adjoint(self, y: Array) -> Array:
        """A'y, with the same caution."""
        self.calls += 1
        return self._backward(y)

    def weigh(self, data: Array) -> Array:
        """W times a vector or block that has all the rows of ``Op``."""
        if self.weighting is None:
            return data
        return self.weighting.matvec(data) if data.ndim == 1 else self.weighting.matmat(data)

    def sum_over_data(self, terms: Array) -> Array:
        """Finish sums over data rows. Every one passes here, so the rows may be spread out."""
        return self.Op.sum_over_ranks(terms) if self.is_spread else terms

    def split_norms(self, y: Array, squares: tuple[float, float] = (0, 0)) -> tuple[float, float]:
        """The norms of a vector's data rows and of its others, from their ``squares`` if known."""
        data, rest, rows = *squares, self.data_rows
        data = math.sqrt(data) if vectors.is_safe(data) else vectors.norm(y[:rows])
        if rows < y.size:
            rest = math.sqrt(rest) if vectors.is_safe(rest) else vectors.norm(y[rows:])
        if self.is_spread:
            squared, wishes = self.sum_over_data(
                np.array([data * data, self.stop_is_wished], float)
            )
            if wishes:
                raise stop.Halt(stop.CALLBACK)
            data = math.sqrt(squared)
        finite(data + rest)
        return data, rest

    def norm(self, y: Array) -> float:
        """The norm of a vector with all of A's rows."""
        return math.hypot(*self.split_norms(y)) if self.is_spread else finite(vectors.norm(y))

    def overlaps(self, rows: Array, y: Array) -> Array:
        """Inner products of vectors with all of A's rows. They are real where A is real-linear."""
        if not self.is_spread:
            return vectors.overlaps(rows, y, self.real_coefficients)
        data_part, rest = self.split_gram(rows.T, y[:, None])
        return (data_part + rest)[:, 0]

    def split_gram(self, left: Array, right: Array) -> tuple[Array, Array]:
        """``left' @ right`` over the data rows, and over the other rows."""
        split = self.data_rows
        data_part = self.sum_over_data(left[:split].conj().T @ right[:split])
        rest = left[split:].conj().T @ right[split:]
        return (data_part.real, rest.real) if self.real_coefficients else (data_part, rest)

    def dot(self, u: Array, y: Array) -> Any:
        """⟨u, y⟩ for vectors with all of A's rows."""
        return self.overlaps(u[None], y)[0].item()
