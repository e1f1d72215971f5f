"""A prior with unknown parameters, as a function of one vector θ of logarithms and angles."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..core.parts import Part
from ..core.types import Array
from ..core.unknowns import Guess, is_unknown
from ..linalg.covariance import Covariance, Term, as_term, map_terms, require_layout
from ..linalg.toeplitz import Embedding
from ..operators.covariances import Matern, embedding_of, spectrum_of, spreading_of
from ..solvers.problem import Problem

_STEP = 1e-4  # of a central difference, whose error is then about 1e-8
_SHORTEST, _LONGEST = 0.1, 100.0  # in cells and in grids: a length beyond them changes nothing


class Parameter(NamedTuple):
    """An entry of θ. A ``start`` of NaN is a scale, to be read off the data."""

    name: str
    start: float = math.nan
    precision: float = 0.0  # of a normal prior about the start
    low: float = -math.inf
    high: float = math.inf
    is_angle: bool = False
    easing: float = 0.0  # a shift of the start, to where iterative solves take fewer steps


def parameter(name: str, given: Guess | None, power: float = 1, **defaults: Any) -> Parameter:
    """The entry for an unknown, whose value is exp(θ) to this ``power``."""
    free = Parameter(name, **defaults)
    if given is None:
        return free
    if free.is_angle:
        return free._replace(
            start=math.radians(given.value), precision=math.radians(given.spread) ** -2
        )
    start = math.log(given.value) / power
    return Parameter(
        name, start, (power / given.spread) ** 2, min(free.low, start), max(free.high, start)
    )


class Family:
    """A term E·T(θ)·E' of the covariance. This base is one unknown variance, so T is a number.

    ``spreading`` is E. Fields are rows on E's columns, and a ``kernel`` describes a T.
    """

    def __init__(self, given: Any, part: Part, name: str, unknowns: int) -> None:
        self.name = name
        self.embedding: Embedding | None = None
        self.spreading = scipy.sparse.eye_array(unknowns, part.size, k=-part.span.start).tocsr()
        self.parameters = [parameter(f"the variance {name}", given, power=2)]

    def filled(self, theta: Array) -> Any:
        """The term, as a caller would give it."""
        return math.exp(2 * theta[0])

    def kernel(self, theta: Array) -> Any:
        return self.filled(theta)

    def slopes(self, theta: Array) -> list[Any]:
        """The derivative of the kernel by each entry of θ."""
        steps = _STEP * np.eye(len(theta))
        return [(self.kernel(theta + h) - self.kernel(theta - h)) / (2 * _STEP) for h in steps]

    def times(self, fields: Array, kernel: Any) -> Array:
        return kernel * fields

    def product(self, kernel: Any) -> Callable[[Array], Array]:
        """The same as ``times``, prepared for many fields."""
        return partial(self.times, kernel=kernel)

    def power(self, fields: Array) -> Any:
        """P such that the sum of y'Ty over the fields is that of P·kernel."""
        return np.vdot(fields, fields).real


class Field(Family):
    """A Matérn covariance, whose kernel is a spectrum."""

    embedding: Embedding

    def __init__(self, given: Matern, part: Part, name: str, unknowns: int) -> None:
        require_layout(given, part, name)
        super().__init__(None, part, name, unknowns)
        self._given, self.embedding, grid = given, embedding_of(given), given.grid
        std = 1.0 if is_unknown(given.std) else given.std
        self.spreading = self.spreading @ spreading_of(given, std)
        self.parameters = []
        if is_unknown(given.std):
            self.parameters.append(parameter(f"std of {name}", given.std))
        for axis, (cells, size) in enumerate(zip(grid.shape, grid.spacing, strict=True)):
            if self._learns_length(axis):
                limits = {
                    "start": math.log(size * math.sqrt(cells)),
                    "low": math.log(_SHORTEST * min(grid.spacing)),
                    "high": math.log(_LONGEST * size * cells),
                    "easing": -math.log(cells) / 6,
                }
                label = f"length[{axis}] of {name}"
                self.parameters.append(parameter(label, given.length[axis], **limits))
        if is_unknown(given.dip):
            self.parameters.append(parameter(f"dip of {name}", given.dip, start=0, is_angle=True))

    def _learns_length(self, axis: int) -> bool:
        given = self._given
        return is_unknown(given.length[axis]) and (given.grid.shape[axis] > 1 or given.dip != 0)

    def _values(self, theta: Array) -> tuple[float, list[float], float]:
        given, entries = self._given, iter(theta.tolist())
        factor = math.exp(next(entries)) if is_unknown(given.std) else 1.0
        length = [
            math.exp(next(entries)) if self._learns_length(axis) else each
            for axis, each in enumerate(given.length)
        ]
        length = [math.inf if is_unknown(each) else each for each in length]
        return factor, length, math.degrees(next(entries)) if is_unknown(given.dip) else given.dip

    def filled(self, theta: Array) -> Matern:
        given, (factor, length, dip) = self._given, self._values(theta)
        if given.dip is None:
            # A quarter turn only swaps two lengths, so let the dip be that of the longer.
            if given.length[0] is given.length[-1] is None and length[0] < length[-1]:
                length[0], length[-1], dip = length[-1], length[0], dip + 90
            dip = (dip + 90) % 180 - 90
        std = factor if is_unknown(given.std) else given.std
        return Matern(
            given.grid, std, length, smoothness=given.smoothness, dip=dip, active=given.active
        )

    def kernel(self, theta: Array) -> Array:
        factor, length, dip = self._values(theta)
        return factor**2 * spectrum_of(self._given, self.embedding, length, dip)

    def times(self, fields: Array, kernel: Array) -> Array:
        return self.embedding.convolve(fields, kernel)

    def product(self, kernel: Array) -> Callable[[Array], Array]:
        embedding, spectrum = self.embedding.shortened(kernel)
        return partial(embedding.convolve, spectrum=spectrum)

    def power(self, fields: Array) -> Array:
        if fields.dtype.kind == "c":
            return self.power(fields.real) + self.power(fields.imag)
        return self.embedding.power(fields)


class Prior:
    """The terms that are ``fixed``, and the ``families`` to learn. The noise comes last in θ."""

    def __init__(self, given: Any, problem: Problem, fit_noise: bool | Guess) -> None:
        self._given, self._problem = given, problem
        self.families: list[Family] = []
        self._fixed: list[Term] = []
        self._mapped(self._take)
        self.fixed = Covariance(self._fixed, problem.unknowns, problem.real_model)
        self.parameters = [each for family in self.families for each in family.parameters]
        self._ends = np.cumsum([len(family.parameters) for family in self.families], dtype=int)
        self.fits_noise = bool(fit_noise)
        if self.fits_noise:
            guess = fit_noise if isinstance(fit_noise, Guess) else None
            self.parameters.append(parameter("the noise level", guess, easing=1.0))

    def _mapped(self, visit: Any) -> Any:
        return map_terms(self._given, self._problem.whole, self._problem.named, "covariance", visit)

    def _take(self, value: Any, part: Part, name: str) -> None:
        if kind := _family_of(value):
            self.families.append(kind(value, part, name, self._problem.unknowns))
        else:
            self._fixed.append(as_term(value, part, name))

    def shares(self, theta: Array) -> list[tuple[Family, Array]]:
        """Each family, with its own entries of θ."""
        return list(zip(self.families, np.split(theta, self._ends), strict=False))

    def noise_scale(self, theta: Array) -> float:
        return math.exp(theta[-1]) if self.fits_noise else 1.0

    def filled(self, theta: Array) -> Any:
        """The covariance in the form that was given."""
        terms = (family.filled(own) for family, own in self.shares(theta))
        return self._mapped(lambda value, *_: next(terms) if _family_of(value) else value)


def _family_of(value: Any) -> type[Family] | None:
    if isinstance(value, Matern):
        return Field if any(map(is_unknown, (value.std, value.dip, *value.length))) else None
    return Family if is_unknown(value) else None
