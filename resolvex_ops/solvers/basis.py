"""Storage and reorthogonalization of the vectors that a method generates."""

import math
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import numpy as np

from ..core import memory
from ..core.checks import as_count
from ..core.coerce import as_operator
from ..core.errors import InputError, warn
from ..core.types import Array, OperatorLike
from ..linalg.krylov import Axis
from ..linalg.vectors import norm, overlaps, real_dot, remove, unit
from ..linalg.weighted import Weighted
from . import stop
from .problem import Problem
from .stop import finite
from .vector_store import ALL, VectorStore

Reorthogonalize: TypeAlias = Literal["full", "none"] | tuple[int, int] | None


class Basis:
    """The model-space and data-space vectors of a solve.

    Only what ``keep`` or the choice of reorthogonalization needs is stored.
    """

    def __init__(
        self,
        problem: Problem,
        keep: bool,
        reorthogonalize: Reorthogonalize,
        preconditioner: OperatorLike,
        in_data_space: bool,
    ) -> None:
        self._problem, self.is_kept, self._in_data_space = problem, keep, in_data_space
        self.outgrew_memory = False
        self.fault: stop.Ending | None = None
        self.decode: Callable[[Array], Array] | None = None  # for directions kept in another form
        self.preconditioner = _as_preconditioner(preconditioner, problem)
        self._previous: Axis | None = None
        self._largest_energy = 0.0
        # The most that any axis has moved each cell, which is at most its prior deviation.
        self._reach = np.zeros(0 if problem.covariance is None else problem.unknowns)
        self.data_count = 0
        self.window = _as_window(reorthogonalize, keep)
        self._new_stores()

    @property
    def is_full(self) -> bool:
        """Whether each new vector is made orthogonal to all earlier ones."""
        return self.window == (ALL, 0)

    @property
    def keeps_gradients(self) -> bool:
        """Whether C⁻¹Z outlasts the solve, as the resolution under a prior covariance C needs."""
        return self.is_kept and self._problem.covariance is not None

    @property
    def _is_plain(self) -> bool:
        return self.preconditioner is None and self._problem.covariance is None

    def _new_stores(self) -> None:
        self.model = VectorStore(self.is_kept, *self.window)
        self.data = VectorStore(self.is_kept, *(self.window if self._in_data_space else (0, 0)))
        window = (0, 0) if self._is_plain else self.window
        self.gradients = VectorStore(self.keeps_gradients, *window)
        self._drifts = VectorStore(self.is_kept, *self.window)

    def make_room(self, steps_left: int) -> None:
        """Reserve space for the next step, or go on without a basis where there is none."""
        used = max(self.model.count, self.data.count)
        if used + 2 <= self.model.capacity:
            return
        stores = (self.model, self.data, self.gradients, self._drifts)
        problem = self._problem
        model_bytes = problem.start.x.nbytes if self.decode is None else 2 * problem.rhs.nbytes
        widths = (model_bytes, problem.rhs.nbytes, model_bytes, 0)
        for more in (max(used, 128), max(used // 4, 8)):
            capacity = used + 2 + min(more, steps_left)
            heights = [capacity if s.keeps_all else min(capacity, s.first + s.last) for s in stores]
            needed = sum(
                height * width
                for store, height, width in zip(stores, heights, widths, strict=True)
                if height > max(len(store.rows), 1)
            )
            if not needed or _fits_everywhere(problem, needed):
                for store in stores:
                    store.capacity = capacity
                return
        warn(
            f"the basis would outgrow memory ({memory.in_words(needed)}), so the solve goes on "
            "without it and without reorthogonalization; pass keep_basis=False to plan for that"
        )
        self.is_kept, self.outgrew_memory = False, True
        self.window = (0, 1) if self._in_data_space else (0, 0)
        self._new_stores()
        self.make_room(steps_left)

    def restart(self, steps: int) -> None:
        """Orthogonalize no more against the vectors of the first ``steps`` steps."""
        self.model.restart(steps)
        self._drifts.restart(steps)
        self.data.restart(self.data.count)
        self.gradients.restart(0)

    def release(self) -> None:
        """Free what only the iteration needed."""
        self._previous = None
        if not self.keeps_gradients:
            self.gradients = VectorStore(False, 0, 0)
        if not self.is_kept:
            self._new_stores()
        for store in (self.model, self.data, self.gradients):
            store.rows = store.rows[: store.count]

    def state(self) -> dict[str, Any]:
        """What a checkpoint needs."""
        return {
            "shelves": [store.state() for store in (self.model, self.data, self.gradients)],
            "scalars": [self.is_kept, self.outgrew_memory, self.data_count, self._largest_energy],
            "window": self.window,
            "reach": self._reach,
            "is_preconditioned": self.preconditioner is not None,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.is_kept, self.outgrew_memory, self.data_count, self._largest_energy = state["scalars"]
        self.window, self._reach = tuple(state["window"]), state.get("reach", self._reach)
        if not state["is_preconditioned"]:
            self.preconditioner = None
        self._new_stores()
        stores = self.model, self.data, self.gradients
        for store, saved in zip(stores, state["shelves"], strict=True):
            store.restore(saved)

    def decoded(self, stored: Array) -> Array:
        """The model-space vector that a stored one stands for."""
        return stored if self.decode is None else self.decode(stored)

    def add_data(self, vector: Array, scale: float = 1.0) -> None:
        """Store the next data-space vector."""
        self.data.append(vector, scale)
        self.data_count += 1

    def extend(self, gradient: Array, overwrite: bool = False) -> Axis:
        """Reorthogonalize, precondition, normalize and store the next model-space vector."""
        if self.window != (0, 0) and not overwrite:
            gradient, overwrite = gradient.copy(), True
        length = self._orthogonalize(gradient)
        v = unit(gradient, length, out=gradient if overwrite else None)
        if self._is_plain or length == 0:
            axis = Axis(v, v, length, length)
        elif self.preconditioner is None:
            axis = self._spread_by_prior(v, length)
            self.gradients.append(axis.v)
        else:
            axis = self._preconditioned(v, self.preconditioner.matvec(v), length)
            self.gradients.append(axis.v)
        self.model.append(axis.z)
        return axis

    def _orthogonalize(self, w: Array) -> float:
        """Classical Gram-Schmidt in place, repeated where the first pass took much away."""
        length = finite(norm(w))
        if self.window == (0, 0) or not (duals := self.model.window()):
            return length
        plain = self._is_plain
        taken = duals
        if not plain:
            store = self.gradients
            taken = store.window_in_order() if self.model.keeps_all else store.window()
        # Overlaps take a few steps to grow out of rounding. Until then, one pass is spared.
        negligible = float(np.finfo(w.dtype).eps) ** 0.8 if plain and self.is_full else 0
        for _ in range(2):
            before = length
            for dual, rows in zip(duals, taken, strict=True):
                coefficients = overlaps(dual, w, self._problem.real_coefficients)
                if np.abs(coefficients).max() > negligible * before:
                    remove(w, coefficients, rows)
            length = norm(w)
            if plain and length > 0.7 * before:
                break
        return length

    def _preconditioned(self, v: Array, z: Array, length: float) -> Axis:
        energy = finite(real_dot(v, z))
        self._largest_energy = max(self._largest_energy, energy)
        if energy > self._problem.eps**1.5 * self._largest_energy:
            root = math.sqrt(energy)
            axis = Axis(v / root, z / root, length * root, length)
            previous, self._previous = self._previous, axis
            if previous is None or self.model.count > 3 or _are_symmetric(previous, axis):
                return axis
        if self.model.count == 0:
            raise stop.Halt(stop.BAD_PRECONDITIONER)
        # The step under way does not need this vector, and may yet prove to be the last.
        self.fault = stop.BAD_PRECONDITIONER
        return Axis(v, v, length, length)

    def _spread_by_prior(self, v: Array, length: float) -> Axis:
        """A covariance may be singular. A gradient that it does not see ends the Krylov space."""
        z = self._problem.spread_by_prior(v)
        energy = finite(real_dot(v, z))
        # The terms that cancel in the energy, cell by cell so that units may differ between cells.
        terms = float(np.abs(v) @ self._reach) ** 2
        if energy > self._problem.covariance.eps * terms:  # type: ignore[union-attr]
            root = math.sqrt(energy)
            axis = Axis(v / root, z / root, length * root, length * root)
            np.maximum(self._reach, np.abs(axis.z), out=self._reach)
            return axis
        if energy < -1e-4 * terms and self.model.count:
            raise InputError(
                "prior_covariance is not positive semidefinite, as a covariance must be: it gives "
                "some models a negative variance"
            )
        return Axis(0 * v, 0 * z, 0.0, 0.0)

    def conjugate(self, direction: Array, image: Array) -> tuple[float, float]:
        """Make an image orthogonal to those stored, and its direction follow suit, in place.

        Returns the size of what was removed, and the drift that came with it: how many roundings
        the image may now be away from A times the direction.
        """
        removed = drift = 0.0
        windows = self.model.window(), self.data.window(), self._drifts.window()
        for directions, images, drifts in zip(*windows, strict=True):
            coefficients = self._problem.overlaps(images, image)
            remove(image, coefficients, images)
            remove(direction, coefficients, directions)
            removed = math.hypot(removed, norm(coefficients))
            drift = math.hypot(drift, norm(coefficients * drifts[:, 0]))
        return removed, drift

    def add_pair(self, direction: Array, image: Array, drift: float) -> None:
        """Store a direction whose image is a unit vector."""
        self.model.append(direction)
        self.add_data(image)
        self._drifts.append(np.array([drift]))


def _fits_everywhere(problem: Problem, size: int) -> bool:
    return not problem.sum_over_data(np.array([float(not memory.fits(size))]))[0]


def _are_symmetric(a: Axis, b: Axis) -> bool:
    return abs(real_dot(a.v, b.z) - real_dot(a.z, b.v)) < 1e-2


def _as_window(choice: Reorthogonalize, keep: bool) -> tuple[int, int]:
    if choice is None:
        choice = "full" if keep else "none"
    if isinstance(choice, str) and choice in ("full", "none"):
        return (ALL, 0) if choice == "full" else (0, 0)
    if isinstance(choice, tuple | list) and len(choice) == 2:
        first, last = (as_count(count, "reorthogonalize") for count in choice)
        return first, last
    raise InputError(f"reorthogonalize must be 'full', 'none' or (first, last), not {choice!r}")


def _as_preconditioner(preconditioner: OperatorLike, problem: Problem) -> Weighted | None:
    if preconditioner is None:
        return None
    if problem.covariance is not None:
        raise InputError("prior_covariance is the solve's preconditioner; omit preconditioner=")
    operator, n = as_operator(preconditioner, "preconditioner"), problem.unknowns
    if operator.shape != (n, n):
        from_data = operator.shape == (n, problem.data_rows)
        hint = "; it maps data to models, so pass it to gcr as backprojector=" if from_data else ""
        raise InputError(f"preconditioner has shape {operator.shape}, not {(n, n)}{hint}")
    # The real part of a Hermitian positive definite matrix is one too, so a real model takes that.
    dtype = problem.model_dtype
    return Weighted(operator, "preconditioner", dtype, dtype, takes_real_part=True)
