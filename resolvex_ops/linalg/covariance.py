"""A prior covariance, from any of the forms in which a caller may give one."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from pylops import LinearOperator

from ..core.blocks import unit_blocks
from ..core.checks import as_vector, inexact, require
from ..core.coerce import Matrix, as_operator
from ..core.errors import InputError
from ..core.operator import BlockOperator, PositiveSemidefinite, dense, forward
from ..core.parts import Part, Parts, require_names
from ..core.types import Array
from ..core.unknowns import is_unknown
from .dense import double
from .matrix_functions import hermitian_lanczos, ritz_pairs, root_product

_CHECK_STEPS = 20  # of Lanczos, which finds an extreme eigenvalue first; the solve checks on
_FEW_CELLS = 300  # for which all the eigenvalues of a matrix cost less than those steps


class Term(NamedTuple):
    """An operator or a vector of variances, on one part of the model."""

    part: Part
    value: Any


class Covariance(BlockOperator):
    """``factor`` times a sum of terms. With ``is_real``, only their real parts count."""

    def __init__(self, terms: list[Term], size: int, is_real: bool, factor: float = 1.0) -> None:
        self.terms, self.factor, self._is_real = terms, factor, is_real
        dtypes = [inexact(term.value.dtype) for term in terms]
        given = [inexact(op.dtype) for _, op in terms if not isinstance(op, np.ndarray | Matrix)]
        self.eps = max(float(np.finfo(dtype).eps) for dtype in (np.dtype(float), *given))
        is_complex = not is_real and any(dtype.kind == "c" for dtype in dtypes)
        super().__init__(dtype=np.dtype(complex if is_complex else float), shape=(size, size))
        # Whoever looks for the model's grid finds it here, as in one of PyLops' stacks.
        self.ops = [op for part, op in terms if part.size == size and hasattr(op, "matvec")]

    def scaled(self, factor: float) -> "Covariance":
        return Covariance(self.terms, self.shape[0], self._is_real, self.factor * factor)

    def _forward(self, models: Array) -> Array:
        total = np.zeros_like(models)
        for part, value in self.terms:
            total[part.span] += self._times(value, models[part.span])
        total *= self.factor
        return total

    def _backward(self, data: Array) -> Array:
        return self._forward(data)

    def _times(self, value: Any, block: Array) -> Array:
        if isinstance(value, np.ndarray):
            return value[:, None] * block
        product = _product(value, block)
        return product if block.dtype.kind == "c" else product.real

    @property
    def knows_diagonal(self) -> bool:
        """Whether ``diagonal`` needs no product for each cell."""
        return all(isinstance(op, Matrix) or hasattr(op, "diagonal") for _, op in self.terms)

    def diagonal(self) -> Array:
        """The variance of each unknown."""
        total = np.zeros(self.shape[0])
        for part, value in self.terms:
            total[part.span] += _variances(value)
        return self.factor * total

    def draw(self, count: int, generator: np.random.Generator, dtype: Any = float) -> Array:
        """Columns of zero mean and this covariance. Complex ones are circular."""
        is_complex = np.dtype(dtype).kind == "c"
        total = np.zeros((self.shape[0], count), complex if is_complex else float)
        reals = total.view(float).shape[1]
        for part, value in self.terms:
            if hasattr(value, "samples"):
                fields = value.samples(reals, rng=generator).reshape(reals, -1).T
                total[part.span] += np.ascontiguousarray(fields, float).view(total.dtype)
                continue
            white = generator.standard_normal((part.size, reals)).view(total.dtype)
            if isinstance(value, np.ndarray):
                total[part.span] += np.sqrt(value)[:, None] * white
            else:
                total[part.span] += root_product(lambda v, op=value: self._times(op, v), white)  # type: ignore[misc]
        return math.sqrt(self.factor / (1 + is_complex)) * total


def map_terms(
    given: Any, whole: Part, parts: Parts, name: str, visit: Callable[[Any, Part, str], Any]
) -> Any:
    """The form that was given, with each term replaced by what ``visit`` makes of it."""
    if isinstance(given, Mapping):
        require_names(given, parts, name, every=True)
        return {
            key: map_terms(each, parts[key], {}, f"{name}[{key!r}]", visit)
            for key, each in given.items()
        }
    if type(given) in (list, tuple) and any(_is_term(each, whole.size) for each in given):
        return type(given)(
            map_terms(each, whole, parts, f"{name}[{i}]", visit) for i, each in enumerate(given)
        )
    return visit(given, whole, name)


def as_covariance(given: Any, whole: Part, parts: Parts, is_real: bool) -> Covariance:
    """A ``prior_covariance=`` argument, checked."""
    if isinstance(given, Covariance) and given.shape[0] == whole.size:
        return given
    terms: list[Term] = []
    map_terms(given, whole, parts, "prior_covariance", lambda *each: terms.append(as_term(*each)))
    return Covariance(terms, whole.size, is_real)


def as_term(value: Any, part: Part, name: str) -> Term:
    """One term, which must be Hermitian and positive semidefinite."""
    if is_unknown(value):
        raise InputError(
            f"{name} is None; give a variance, or learn it with fit_prior and use that fit's "
            ".covariance"
        )
    if hasattr(value, "log_evidence"):
        raise InputError(f"{name} is what fit_prior returned; pass its .covariance")
    if not _is_operator(value, part.size):
        variances = as_vector(value, part.dims, name, real=True).astype(float)
        require(variances >= 0, variances, name, "a variance must be positive or 0, not negative")
        return Term(part, variances)
    operator = as_operator(value, name)
    require_layout(operator, part, name)
    if isinstance(operator, PositiveSemidefinite):
        _variances(operator)  # which refuses a parameter that is still to be learned
    else:
        _require_covariance(operator, name)
    return Term(part, operator)


def require_layout(operator: LinearOperator, part: Part, name: str) -> None:
    """Refuse a covariance of another size than its part, or with the axes in another order."""
    if operator.shape != (part.size, part.size):
        raise InputError(f"{name} has shape {operator.shape}, but must be {(part.size,) * 2}")
    own, wanted = ([n for n in np.ravel(dims) if n > 1] for dims in (operator.dims, part.dims))
    if len(own) == len(wanted) > 1 and own != wanted:
        raise InputError(
            f"{name} is for models of shape {tuple(operator.dims)}, not {part.dims}; check the "
            "order of axes"
        )


def _is_term(value: Any, size: int) -> bool:
    if is_unknown(value) or isinstance(value, Mapping):
        return True
    return hasattr(value, "shape") and _is_operator(value, size)


def _is_operator(value: Any, size: int) -> bool:
    if hasattr(value, "matvec") or scipy.sparse.issparse(value):
        return True
    shape = np.shape(np.asarray(value, object) if isinstance(value, list | tuple) else value)
    return len(shape) == 2 and shape[0] == shape[1] and (shape[0] ** 2 != size or size == 1)


def _product(operator: LinearOperator, block: Array) -> Array:
    if block.shape[1] == 1:
        return forward(operator, block.ravel()).reshape(-1, 1)
    return forward(operator, np.ascontiguousarray(block))


def _variances(value: Any) -> Array:
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, Matrix):
        return value.matrix.diagonal().real
    if hasattr(value, "diagonal"):
        return np.ravel(value.diagonal()).real
    blocks = unit_blocks(value.shape[0])
    return np.concatenate([_product(value, units)[span].diagonal().real for span, units in blocks])


def _require_covariance(operator: LinearOperator, name: str) -> None:
    size = operator.shape[0]
    if isinstance(operator, Matrix) and size <= _FEW_CELLS:
        probes, images = np.eye(size), dense(operator.matrix)
    else:
        probes = np.random.default_rng(0).standard_normal((size, 3)) / math.sqrt(size)
        images = _product(operator, probes)
    if not np.isfinite(images).all():
        raise InputError(f"{name} returned NaN or infinity for a finite model")
    gram = probes.T @ images.astype(double(images.dtype))
    # Single precision may hide inside an operator that returns double.
    slack = 30 * float(np.finfo(np.float32).eps)
    if np.abs(gram - gram.conj().T).max() > slack * np.linalg.norm(images, axis=0).max():
        raise InputError(f"{name} is not symmetric (Hermitian), as a covariance must be")
    if len(gram) == size:
        values = np.linalg.eigvalsh(gram)
    else:
        start = probes[:, :1].astype(gram.dtype)
        steps = hermitian_lanczos(lambda v: _product(operator, v), start)
        _, alphas, betas = zip(
            *((0, *s[1:]) for s in itertools.islice(steps, _CHECK_STEPS)), strict=True
        )
        values = next(ritz_pairs(list(alphas), list(betas)))[0]
    if values[0] < -slack * abs(values[-1]):
        raise InputError(
            f"{name} is not positive semidefinite, as a covariance must be: it has a negative "
            f"eigenvalue, of {values[0]:.3g} or less"
        )
