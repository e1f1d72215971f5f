"""What every solver returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
from pylops import LinearOperator

from ..core.archive import PathLike
from ..core.checks import as_count
from ..core.errors import InputError, warn
from ..core.operator import BlockOperator
from ..core.parts import part_named
from ..core.summary import Summary
from ..core.types import Array, OperatorLike
from . import saving
from .iterate import Sums
from .record import Entry, Record, Snapshot
from .replay import Replay
from .stop import ITERATION_LIMIT, Ending, Stop
from .subspace import Subspace

_TOLERATED_LOSS = 0.01


class History(NamedTuple):
    """Arrays by step, from the start at index 0.

    ``misfit`` is χ² per datum, ‖W(Fx − d)‖²/N. ``penalty`` is ‖L(x − prior)‖²/N, so their sum is
    what a solver lowers. ``gradient_norm`` is ‖A'r‖, and ``operator_calls`` counts products with
    A and A' so far.
    """

    misfit: Array
    penalty: Array
    gradient_norm: Array
    operator_calls: Array


class Diagnostics(NamedTuple):
    """Arrays by step that show lost orthogonality.

    ``trace`` is that of the tridiagonal factor, which cannot pass ‖A‖_F² while the basis is
    orthonormal and there is no preconditioner. ``orthogonality_loss`` is max|V'V − I|, which shows
    trouble much sooner; with no basis kept, it is estimated. Both are NaN where they do not apply.
    """

    trace: Array
    orthogonality_loss: Array


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summary):
    """A model, how it was reached, and what the iteration explored on the way.

    The effective operators describe the steps taken. For what the data resolve, and for error
    bars, use :func:`appraise`.

    Attributes
    ----------
    x : array
        The model, shaped like the operator's ``dims``, or flat if its ``forceflat`` is true.
    niter : int
        The steps taken.
    history : History
        Misfit, penalty, gradient norm and operator calls, by step.
    """

    x: Array
    niter: int
    history: History
    _record: Record
    _snapshot: Snapshot
    _ending: Ending

    @property
    def stop(self) -> Stop:
        """Why the solver stopped."""
        return self._ending.stop

    @property
    def converged(self) -> bool:
        """Whether the model minimizes the objective, checked against the true gradient."""
        return self.stop is Stop.CONVERGED

    @property
    def chi2(self) -> float:
        """The misfit per datum, ‖W(Fx − d)‖²/N. It is near 1 for a fit to within the errors."""
        return float(self.history.misfit[-1])

    @property
    def strength(self) -> float:
        """The κ that :func:`hybrid_lsqr` chose. It is 1 for the other solvers."""
        return self._record.strength

    def part(self, name: str) -> Array:
        """One of the unknowns that ``Op`` names, in its own shape."""
        return part_named(self._record.problem.named, name).of(self.x)

    @property
    def operator(self) -> LinearOperator:
        """The stacked, weighted operator A = [WF; regularizer; damp·I]."""
        return self._record.problem.operator

    @cached_property
    def iterates(self) -> Array:
        """The kept models in order of step. With ``keep_iterates=True``, index k is step k."""
        if not self._record.keeps_iterates:
            raise InputError("iterates were not kept; solve with keep_iterates=True or some steps")
        kept = [each.x for each in self._record.snapshots.values() if each.step <= self.niter]
        return np.array(kept, self.x.dtype).reshape(len(kept), *self.x.shape)

    def at(self, k: int) -> "Result":
        """The result as it stood after ``k`` steps."""
        record, k = self._record, as_count(k, "k")
        if k > self.niter:
            raise InputError(f"k is {k}, but the solve took only {self.niter} steps")
        if k == self.niter:
            return self
        if k in record.snapshots:
            snapshot = record.snapshots[k]
        elif record.basis.is_kept:
            snapshot = Snapshot(k, Subspace(record, k).iterate())
        else:
            basis = "" if record.method.sweep else " or keep_basis=True"
            raise InputError(f"step {k} was not kept; solve with keep_iterates=[{k}]{basis}")
        return result_of(record, snapshot, ITERATION_LIMIT)

    def save(self, path: PathLike) -> None:
        """Write everything but the operators to a file, or leave an earlier file whole."""
        saving.save(path, self._record, self._snapshot, self._ending)

    @classmethod
    def load(
        cls,
        path: PathLike,
        Op: OperatorLike = None,
        *,
        regularizer: OperatorLike = None,
        weights: OperatorLike = None,
        preconditioner: OperatorLike = None,
        backprojector: OperatorLike = None,
        prior_covariance: OperatorLike = None,
    ) -> "Result":
        """Read a saved result.

        The model, history, factors and bases need no operator. Pass those that the solve used for
        whatever does, such as :func:`appraise`; each is checked against the saved solve.
        ``weights`` is needed only if it was an operator.
        """
        given = {"Op": Op, "regularizer": regularizer, "weights": weights}
        given |= {"preconditioner": preconditioner, "backprojector": backprojector}
        given |= {"prior_covariance": prior_covariance}
        return result_of(*saving.load(path, given))

    @cached_property
    def model_basis(self) -> Array | None:
        """Orthonormal columns that span the steps; with a preconditioner S, in the S⁻¹ product.

        A prior covariance counts as one.
        """
        return None if self._record.method.sweep else self._subspace.model_basis()

    @cached_property
    def data_basis(self) -> Array | None:
        """Orthonormal columns, with all of A's rows, that span the images of the steps."""
        return None if self._record.method.sweep else self._subspace.data_basis()

    @cached_property
    def bidiagonal(self) -> Array | None:
        """B in ``operator @ model_basis == data_basis @ B``, for the two LSQRs and CGLS."""
        return self._factor("bidiagonal")

    @cached_property
    def tridiagonal(self) -> Array | None:
        """Z'A'AZ for the model basis Z, or ``None`` where the method has no such factor."""
        factor = self._factor("tridiagonal")
        return None if factor is None else factor.conj().T @ factor

    @cached_property
    def ritz_values(self) -> Array | None:
        """Eigenvalues of ``tridiagonal``, ascending. They approach those of A'A, or of S·A'A."""
        factor = self._factor("tridiagonal")
        if factor is None:
            return None
        return scipy.linalg.svdvals(factor)[::-1] ** 2 if self.niter else np.empty(0)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """The trace bound and the loss of orthogonality, by step."""
        record = self._record
        entries = record.entries[: self.niter + 1]
        trace = np.cumsum([np.square(np.abs(entry.column)).sum() for entry in entries])
        if not record.method.factors:
            trace[:] = np.nan
        if record.basis.is_kept:
            return Diagnostics(trace, self._subspace.orthogonality_loss())
        return Diagnostics(trace, np.array([*record.overlaps, np.nan][: self.niter + 1]))

    @cached_property
    def effective_inverse(self) -> LinearOperator:
        """X, from data to models. ``X @ data`` is ``x`` when there is no start or prior."""
        return self._effective().inverse()

    @cached_property
    def effective_model_resolution(self) -> LinearOperator:
        """X·F on the explored subspace. It has a ``diagonal()``, and is no error bar."""
        if sums := self._sums():
            return _SummedDiagonal(sums.model, self._record.problem.dims)
        return self._effective().model_resolution()

    @cached_property
    def effective_data_resolution(self) -> LinearOperator:
        """F·X, from observed to predicted data. It has a ``diagonal()``."""
        if (sums := self._sums()) and sums.data is not None:
            return _SummedDiagonal(sums.data, self._record.problem.dimsd)
        return self._effective().data_resolution()

    @cached_property
    def effective_covariance(self) -> LinearOperator:
        """Z·T⁻¹·Z', Berryman's inverse of A'A on the explored subspace. It has a ``diagonal()``.

        It is no error bar: every direction that the steps have not explored looks certain.
        """
        if self._record.method.sweep:
            raise InputError(f"{self._record.method.name} explores no subspace; use lsqr")
        return self._effective().covariance()  # type: ignore[union-attr]

    def _factor(self, name: str) -> Array | None:
        record = self._record
        if name not in record.method.factors or record.was_restarted(self.niter):
            return None
        return record.factor(self.niter)

    @cached_property
    def _subspace(self) -> Subspace:
        if self._record.basis.outgrew_memory:
            raise InputError("the basis outgrew memory; keep_basis=True needs a lower niter")
        if not self._record.basis.is_kept:
            raise InputError("the basis was not kept; solve with keep_basis=True")
        return Subspace(self._record, self.niter)

    def _sums(self) -> Sums | None:
        """The diagonals summed during the solve, where they are all there is."""
        if self._record.basis.is_kept or self._record.method.sweep or not self._snapshot.sums:
            return None
        self._warn_if_misleading(self._snapshot.sums.overlap)
        return self._snapshot.sums

    def _effective(self) -> Subspace | Replay:
        record = self._record
        if record.method.sweep:
            self._warn_if_misleading(0.0)
            return Replay(record.problem, record.method.sweep(record.problem), self.niter)
        subspace = self._subspace
        assumes_orthogonality = record.method.factors and not record.was_restarted(self.niter)
        loss = self.diagnostics.orthogonality_loss[-1] if assumes_orthogonality else 0.0
        self._warn_if_misleading(loss)
        return subspace

    def _warn_if_misleading(self, loss: float) -> None:
        self._record.problem.require_complex_linearity("an effective operator")
        self._record.problem.warn_of_hidden_regularizer()
        if loss > _TOLERATED_LOSS:
            remedy = "keep_basis=True"
            if self._record.method.factors:
                remedy = "reorthogonalize='full'"
            warn(
                f"the basis has lost orthogonality (by {loss:.2g}), so its effective operators "
                f"are unreliable; solve with {remedy}"
            )

    def _summary(self) -> tuple[str, list[tuple[str, str]], str]:
        record, history = self._record, self.history
        steps = f"{self.niter} step{'' if self.niter == 1 else 's'}"
        outcome = "converged in" if self.converged else f"not converged ({self.stop}) after"
        if self.stop is Stop.MISFIT_REACHED:
            outcome = f"{self.stop} after"
        rows = [
            ("model", f"{' × '.join(map(str, self.x.shape))}, {self.x.dtype}"),
            ("misfit", f"{history.misfit[-1]:.4g} per datum, from {history.misfit[0]:.4g}"),
        ]
        if record.problem.rhs.size > record.problem.data_rows or record.problem.covariance:
            rows.append(("penalty", f"{history.penalty[-1]:.4g} per datum"))
        if record.strength != 1:
            rows.append(("strength", f"{record.strength:.4g}"))
        if record.gradient_scale:
            relative = history.gradient_norm[-1] / record.gradient_scale
            rows.append(("gradient", f"{relative:.2g} of ‖A'b‖"))
        rows.append(("products", f"{history.operator_calls[-1]} with A or A'"))
        return f"{record.method.name}: {outcome} {steps}", rows, self._ending.advice


def result_of(record: Record, snapshot: Snapshot, ending: Ending) -> Result:
    """The view of a record at one step."""
    x = snapshot.x.reshape(record.problem.shape).copy()
    history = history_of(record.entries[: snapshot.step + 1])
    return Result(x, snapshot.step, history, record, snapshot, ending)


def history_of(entries: list[Entry]) -> History:
    return History(
        *(np.array([getattr(each, name) for each in entries]) for name in History._fields)
    )


def record_of(result: Result) -> Record:
    """The problem, method and basis behind a result, for the rest of the library."""
    return result._record  # noqa: SLF001


def ending_of(result: Result) -> Ending:
    """Its stop, with the advice that goes with it."""
    return result._ending  # noqa: SLF001


class _SummedDiagonal(BlockOperator):
    """An effective resolution of which only the diagonal is known."""

    def __init__(self, halves: Array, dims: tuple[int, ...]) -> None:
        self._diagonal = halves.reshape(*dims, -1).sum(axis=-1)
        super().__init__(dtype=halves.dtype, dims=dims, dimsd=dims)

    def _forward(self, models: Array) -> Array:
        raise InputError("only diagonal() is known without the basis; solve with keep_basis=True")

    def _backward(self, data: Array) -> Array:
        return self._forward(data)

    def diagonal(self) -> Array:
        return self._diagonal.copy()
