"""Effective operators of a method that is linear in the data, by replaying its sweeps."""

from collections.abc import Callable

import numpy as np

from ..core.blocks import BLOCK, spans
from ..core.errors import InputError
from ..core.operator import BlockOperator
from ..core.types import Array, Shape
from .method import Sweep
from .problem import Problem


class Replay:
    """X = Σ (I − M·A)ʲ·M·W over the sweeps made, and its products with F."""

    def __init__(self, problem: Problem, sweep: Sweep, steps: int) -> None:
        self._problem, self._sweep, self._steps = problem, sweep, steps

    def inverse(self) -> "Replayed":
        problem = self._problem
        return Replayed(
            problem, [self._invert], [self._invert_adjoint], problem.dimsd, problem.dims
        )

    def model_resolution(self) -> "Replayed":
        stages = [self._predict, self._invert], [self._invert_adjoint, self._predict_adjoint]
        return Replayed(self._problem, *stages, self._problem.dims, self._problem.dims)

    def data_resolution(self) -> "Replayed":
        stages = [self._invert, self._predict], [self._predict_adjoint, self._invert_adjoint]
        return Replayed(self._problem, *stages, self._problem.dimsd, self._problem.dimsd)

    def _predict(self, models: Array) -> Array:
        return self._problem.physics.matmat(models)[: self._problem.data_rows]

    def _predict_adjoint(self, data: Array) -> Array:
        return self._problem.physics.rmatmat(_padded(data, self._problem.Op.shape[0]))

    def _invert(self, data: Array) -> Array:
        problem, (system, update) = self._problem, self._sweep
        weighted = problem.weigh(_padded(data, problem.Op.shape[0]))[: problem.data_rows]
        rhs = _padded(weighted, system.shape[0])
        state = np.zeros((system.shape[1], data.shape[1]), problem.model_dtype)
        for _ in range(self._steps):
            state = state + update.matmat(rhs - system.matmat(state))
        return state[: problem.unknowns]

    def _invert_adjoint(self, models: Array) -> Array:
        problem, (system, update) = self._problem, self._sweep
        state = _padded(models, system.shape[1])
        total = np.zeros((system.shape[0], models.shape[1]), problem.data_dtype)
        for _ in range(self._steps):
            change = update.rmatmat(state)
            total, state = total + change, state - system.rmatmat(change)
        data = _padded(total[: problem.data_rows], problem.Op.shape[0])
        return (problem.weighting.rmatmat(data) if problem.weighting else data)[: problem.data_rows]


class Replayed(BlockOperator):
    """A chain of block products, whose diagonal costs one replay per column."""

    def __init__(
        self,
        problem: Problem,
        stages: list[Callable[[Array], Array]],
        adjoint_stages: list[Callable[[Array], Array]],
        dims: Shape,
        dimsd: Shape,
    ) -> None:
        self._stages, self._adjoint_stages = stages, adjoint_stages
        clinear = problem.model_dtype == problem.data_dtype
        self._counts_both_parts = not clinear and dims is dimsd is problem.dimsd
        self._is_spread = problem.is_spread and dims is problem.dimsd
        super().__init__(dtype=problem.data_dtype, dims=dims, dimsd=dimsd, clinear=clinear)

    def _forward(self, models: Array) -> Array:
        for stage in self._stages:
            models = stage(models)
        return models

    def _backward(self, data: Array) -> Array:
        for stage in self._adjoint_stages:
            data = stage(data)
        return data

    def diagonal(self) -> Array:
        """The main diagonal, shaped like the operator's input if the operator is square."""
        if self._is_spread:
            raise InputError("this diagonal takes a replay per datum; across ranks, use appraise")
        length, pieces = min(self.shape), []
        for span in spans(length, 4 * BLOCK):
            start = span.start
            units = np.eye(self.shape[1], span.stop - start, -start)
            pieces.append(self.matmat(units).diagonal(-start).copy())
            if self._counts_both_parts:
                pieces[-1] = pieces[-1].real + self.matmat(1j * units).diagonal(-start).imag
        values = np.concatenate(pieces)
        return values.reshape(self.dims) if self.shape[0] == self.shape[1] else values


def _padded(block: Array, rows: int) -> Array:
    return np.pad(block, ((0, rows - len(block)), (0, 0)))
