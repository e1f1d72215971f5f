"""How far an approximate inverse is from the pseudoinverse, and in which ways.

References
----------
Penrose (1955), A generalized inverse for matrices.
"""

import html
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import scipy.linalg
from pylops import LinearOperator

from ..core.checks import as_choice, as_count
from ..core.coerce import as_operator, as_whole_operator
from ..core.errors import InputError
from ..core.memory import fits, require_memory
from ..core.operator import forward
from ..core.types import Array, OperatorLike, Seed
from ..linalg.weighted import RealParts

# Up to this many rows and columns, the exact residuals take a few seconds.
_SMALL = 2000
_HEADINGS = ("FXF = F", "XFX = X", "XF symmetric", "FX symmetric", "trace XF")


class MoorePenrose(NamedTuple):
    """Relative residuals of the four conditions, in the Frobenius norm. Zero means it holds.

    Attributes
    ----------
    fxf_error : float
        ‖FXF − F‖/‖F‖. Are data that some model explains fitted in full?
    xfx_error : float
        ‖XFX − X‖/‖X‖. Does inverting the predicted data give the same model again?
    xf_asymmetry : float
        ‖XF − (XF)'‖/‖XF‖. Is a cell's averaging kernel also its point-spread function?
    fx_asymmetry : float
        ‖FX − (FX)'‖/‖FX‖. The same for the data.
    """

    fxf_error: float
    xfx_error: float
    xf_asymmetry: float
    fx_asymmetry: float


class _Analysis(NamedTuple):
    residuals: MoorePenrose
    trace: float
    tolerance: float
    probes: int | None


class Comparison(Mapping[str, MoorePenrose]):
    """The residuals of several inverses, by name. It prints as a table."""

    def __init__(self, analyses: dict[str, _Analysis]) -> None:
        self._analyses = analyses

    def __getitem__(self, name: str) -> MoorePenrose:
        return self._analyses[name].residuals

    def __iter__(self) -> Iterator[str]:
        return iter(self._analyses)

    def __len__(self) -> int:
        return len(self._analyses)

    def _table(self) -> tuple[list[list[str]], str]:
        table = [["inverse", *_HEADINGS]]
        for name, (residuals, trace, tolerance, _) in self._analyses.items():
            verdicts = ["yes" if value <= tolerance else f"no ({value:.2g})" for value in residuals]
            table.append([str(name), *verdicts, f"{trace:,.1f}"])
        probes = max(analysis.probes or 0 for analysis in self._analyses.values())
        estimated = f", estimated from {probes} probes" if probes else ""
        return table, f"In brackets: relative residuals{estimated}."

    def __repr__(self) -> str:
        table, remark = self._table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [
            "  ".join([*map(str.ljust, row[:-1], widths), row[-1].rjust(widths[-1])])
            for row in table
        ]
        return "\n".join([lines[0], "-" * len(lines[0]), *lines[1:], remark])

    def _repr_html_(self) -> str:
        table, remark = self._table()
        sides = ["left"] * len(_HEADINGS) + ["right"]

        def line(row: list[str], tag: str) -> str:
            cells = zip(sides, map(html.escape, row), strict=True)
            return "".join(f'<{tag} style="text-align:{s}">{text}</{tag}>' for s, text in cells)

        body = "".join(f"<tr>{line(row, 'td')}</tr>" for row in table[1:])
        head = f"<thead><tr>{line(table[0], 'th')}</tr></thead>"
        return f"<div><table>{head}<tbody>{body}</tbody></table><p>{remark}</p></div>"


def moore_penrose(
    Op: OperatorLike, X: OperatorLike, *, method: str = "auto", probes: int = 32, rng: Seed = None
) -> MoorePenrose:
    """Relative residuals of FXF = F, XFX = X, (XF)' = XF and (FX)' = FX.

    Only the pseudoinverse meets all four. Where a real model explains complex data, the real and
    imaginary parts count as separate data.

    Parameters
    ----------
    Op : operator, array or sparse matrix
        F, from models to data.
    X : operator, array or sparse matrix
        From data to models. It needs no adjoint.
    method : "auto", "exact" or "probe"
        "exact" forms dense matrices, and "auto" does so up to 2,000 rows and columns. "probe" uses
        random vectors. A condition that holds still gives zero, to rounding.
    probes : int
        How many. Each costs three products with F and three with X.
    rng : int or numpy.random.Generator, optional
    """
    return _analyse(as_whole_operator(Op), X, "X", method, probes, rng).residuals


def compare_inverses(
    Op: OperatorLike,
    inverses: Mapping[str, OperatorLike],
    *,
    method: str = "auto",
    probes: int = 32,
    rng: Seed = None,
) -> Comparison:
    """A table of the Moore-Penrose conditions that each of several inverses meets.

    A condition counts as met below 1e-6, or 1e-3 in single precision. The last column, the trace
    of XF, is the number of model values that the inverse resolves. Indexing the table by a name
    gives what :func:`moore_penrose` does, whose keywords these are.

    Parameters
    ----------
    Op : operator, array or sparse matrix
        F, from models to data.
    inverses : dict
        Each X, under the name to print.
    """
    if not isinstance(inverses, Mapping):
        raise TypeError(
            f"inverses must be a dict such as {{'name': X}}, not {type(inverses).__name__}"
        )
    if not inverses:
        raise InputError("inverses is empty; give at least one, as in {'name': X}")
    F = as_whole_operator(Op)
    return Comparison(
        {
            name: _analyse(F, X, f"inverses[{name!r}]", method, probes, rng)
            for name, X in inverses.items()
        }
    )


def _analyse(
    F: LinearOperator, X: OperatorLike, name: str, method: str, probes: int, rng: Seed
) -> _Analysis:
    method = as_choice(method, ("auto", "exact", "probe"), "method")
    probes, X = as_count(probes, "probes", minimum=2), as_operator(X, name)
    if X.shape != F.shape[::-1]:
        raise InputError(f"{name} has shape {X.shape}, but an inverse of Op has {F.shape[::-1]}")
    pair = _Pair(F, X, name)
    size = 16 * (3 * max(pair.rows, pair.columns) ** 2 + 5 * pair.rows * pair.columns)
    is_small = max(pair.rows, pair.columns) <= _SMALL and fits(size)
    if method == "exact" or (method == "auto" and is_small):
        require_memory(size, "the exact Moore-Penrose analysis", "use method='probe'")
        f, x = pair.predict(np.eye(pair.columns)), pair.invert(np.eye(pair.rows))
        xf, fx = x @ f, f @ x
        errors = _ratio(f @ xf - f, f), _ratio(xf @ x - x, x)
        asymmetries = [_ratio(each - each.conj().T, each) for each in (xf, fx)]
        residuals = MoorePenrose(*errors, *asymmetries)
        return _Analysis(residuals, float(xf.trace().real), pair.tolerance, None)

    size = 16 * 5 * probes * (pair.rows + pair.columns)
    require_memory(size, f"a block of {probes} probes", "lower probes")
    generator = np.random.default_rng(rng)
    models, data = (generator.choice([-1.0, 1.0], (n, probes)) for n in (pair.columns, pair.rows))
    f, x = pair.predict(models), pair.invert(data)
    xf, fx = pair.invert(f), pair.predict(x)
    errors = _ratio(pair.predict(xf) - f, f), _ratio(pair.invert(fx) - x, x)
    residuals = MoorePenrose(*errors, _probed_asymmetry(models, xf), _probed_asymmetry(data, fx))
    return _Analysis(residuals, float(np.vdot(models, xf).real) / probes, pair.tolerance, probes)


class _Pair:
    """Products with F and X. Where the model is real and the data are not, data have two halves."""

    def __init__(self, F: LinearOperator, X: LinearOperator, name: str) -> None:
        self._F, self._X, self._name = F, X, name
        self._real_model = not (F.clinear and X.clinear)
        # Declared dtypes can be wrong.
        image = forward(F, np.ones(F.shape[1]))
        self._parts = RealParts(self._real_model and image.dtype.kind == "c")
        self.rows, self.columns = self._parts.count(F.shape[0]), F.shape[1]
        is_single = any(each.dtype in (np.float32, np.complex64) for each in (F, X, image))
        self.tolerance = 1e-3 if is_single else 1e-6

    def predict(self, models: Array) -> Array:
        return self._parts.split(_checked(forward(self._F, models), "Op"))

    def invert(self, data: Array) -> Array:
        models = _checked(forward(self._X, self._parts.join(data)), self._name)
        return models.real if self._real_model else models


def _checked(values: Array, name: str) -> Array:
    if not np.isfinite(values).all():
        raise InputError(f"{name} returned NaN or infinity for finite input")
    return values.astype(np.result_type(values, np.float64), copy=False)


def _ratio(error: Array, reference: Array) -> float:
    size = scipy.linalg.norm(reference.ravel())
    return float(scipy.linalg.norm(error.ravel()) / size) if size else 0.0


def _probed_asymmetry(probes: Array, images: Array) -> float:
    """For independent probes, y'(R − R')z scatters by ‖R − R'‖, and it needs no adjoint."""
    products = probes.T @ images
    np.fill_diagonal(products, 0)
    return _ratio(products - products.conj().T, images) / math.sqrt(len(products) - 1)
