"""What ``appraise`` returns."""

import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator

from ..core.archive import PathLike
from ..core.blocks import impulses, spans
from ..core.checks import as_array, as_count, as_number, flattened
from ..core.errors import InputError
from ..core.grid import Grid
from ..core.memory import require_memory
from ..core.parts import part_named
from ..core.summary import Summary
from ..core.types import Array, OperatorLike, Seed
from ..linalg.dense import dots
from ..solvers.draws import Draws
from . import operators, recovery, saving
from .early_stopping import Stopped
from .effort import ENDINGS
from .layout import Layout, grid_of_part
from .plan import Live
from .posterior.base import Posterior
from .posterior.estimates import described
from .projection import Mapping, Projection, project
from .recovery import Recovery
from .subject import Appraisable, subject_of

_MAPS: tuple[str, ...] = ("x", "unconstrained", "resolution", "std", "noise_std")
_MAPS += tuple(f"{name}_error" for name in _MAPS[2:])
_SAMPLES = 256  # where no probes were spent or asked for; they give a deviation within 5%


@dataclass(frozen=True, eq=False, repr=False)
class Appraisal(Summary):
    """What the data resolve, and how uncertain the model is.

    With G = F'W²F and H = G + L'L, a converged model has the resolution R = H⁻¹G, the posterior
    covariance H⁻¹ and the noise covariance H⁻¹GH⁻¹. Error bars assume that the weights are 1/σ.

    Attributes
    ----------
    x : array
        The model that was appraised. The maps have its shape. A direct inverse has NaN here.
    resolution : array
        The diagonal of R: how much of a change in one true cell comes back in that cell.
    std : array
        The error of each cell, from noise and from limited resolution, if the penalty is a fair
        prior. It is infinite where ``unconstrained``. For a stopped solve it includes the distance
        to the converged model, and is NaN if there is no penalty.
    noise_std : array
        The scatter of each cell over repeated surveys, from noise alone.
    data_importance : array
        The diagonal of the data resolution, shaped like the data.
    resolution_error, std_error, noise_std_error, data_importance_error : array
        The standard errors of those maps, with the bias of pooling and the error of the inner
        solves. They are zero where a map is exact.
    unconstrained : array of bool
        Cells that can change without changing the objective.
    method : "exact" or "probe"
    stopped : bool
        Whether this describes a solve that was stopped early, and not the converged solution.
    probes : int
        The probes that were spent, or 0.
    unconverged : int
        Inner solves that ran out of steps. If there are any, the error bars are too small.
    grid : Grid
        What points and lengths refer to.
    """

    x: Array
    resolution: Array
    std: Array
    noise_std: Array
    data_importance: Array
    resolution_error: Array
    std_error: Array
    noise_std_error: Array
    data_importance_error: Array
    unconstrained: Array
    method: str
    stopped: bool
    probes: int
    unconverged: int
    grid: Grid
    _steps: int
    _misfit: float
    _weighted: bool
    _settings: dict[str, Any]
    _attached: Live | None
    _layout: Layout = field(default_factory=Layout)

    def save(self, path: PathLike) -> None:
        """Write the maps and settings to a file, or leave an earlier file whole."""
        saving.save(path, {each.name: getattr(self, each.name) for each in fields(self)})

    @classmethod
    def load(cls, path: PathLike, result: Appraisable | None = None) -> "Appraisal":
        """Read a saved appraisal.

        The maps need nothing else. The operators, kernels, samples and tests need the ``result``
        that was appraised, with its operators.
        """
        saved = saving.load(path, None if result is None else subject_of(result))
        return cls(**{each.name: saved[each.name.removeprefix("_")] for each in fields(cls)})

    def part(self, name: str) -> "Appraisal":
        """The appraisal of one named unknown of an :class:`HStack`, in its own shape and grid.

        Its error bars include the uncertainty of the other unknowns.
        """
        part = part_named(self._layout.parts, name)
        maps = {each: getattr(self, each).ravel()[part.span].reshape(part.dims) for each in _MAPS}
        layout = replace(self._layout, parts={}, start=part.span.start, whole=self.x.ravel())
        return replace(self, **maps, grid=grid_of_part(part), _layout=layout)

    def of(self, P: OperatorLike) -> Projection:
        """The ``x``, ``std`` and ``noise_std`` of P·x, shaped like P's output.

        P may turn the coefficients of a basis into a model, or take averages or differences.
        They are exact if this appraisal is, or if P has few rows. Otherwise they come from
        samples, and ``std_error`` and ``noise_std_error`` are their standard errors.
        """
        inverse, posterior = self._live
        offset = self._offset if self.stopped and posterior else None
        count = self.probes or self._settings["probes"] or _SAMPLES
        draws = Draws(inverse.system, self._settings["seed"])
        return project(
            Mapping(P, self.x, self._span, inverse.system), self._live, offset, draws, count
        )

    @property
    def _kind(self) -> str:
        return str(self._settings.get("kind", "solve"))

    @property
    def _span(self) -> slice:
        return slice(self._layout.start, self._layout.start + self.x.size)

    def _embedded(self, block: Array) -> Array:
        return operators.embedded(block, self._span, self._live.inverse.system.unknowns)

    @property
    def _live(self) -> Live:
        if self._attached is None:
            raise InputError("a saved appraisal holds only maps; pass result= to Appraisal.load")
        return self._attached

    @property
    def degrees_of_freedom(self) -> float:
        """The trace of R: how many independent numbers the data determine."""
        return float(self.resolution.sum(dtype=float))

    @cached_property
    def model_resolution(self) -> LinearOperator:
        """R, from a true model to the one that is recovered. It has a ``diagonal()``."""
        return operators.model_resolution(self._live.inverse, self._span, self.resolution)

    @cached_property
    def data_resolution(self) -> LinearOperator:
        """From observed to predicted data. It has a ``diagonal()``."""
        return operators.data_resolution(self._live.inverse, self.data_importance)

    @cached_property
    def covariance(self) -> LinearOperator:
        """H⁻¹, or the pseudoinverse if some cells are unconstrained. Its ``diagonal()`` is std²."""
        offset = self._offset if self.stopped else None
        return operators.covariance(self._posterior("covariance"), offset, self._span, self.std**2)

    def point_spread(self, points: ArrayLike) -> Array:
        """How a unit change in the true cell at each point is smeared: columns of R.

        ``points`` is ``(count, ndim)``, in the grid's units. The result is ``(count, *x.shape)``.
        """
        return self._as_models(self.model_resolution.matmat(self._impulses(points)))

    def averaging_kernel(self, points: ArrayLike) -> Array:
        """The weights with which the cell at each point averages the true model: rows of R."""
        return self._as_models(self.model_resolution.rmatmat(self._impulses(points)).conj())

    def resolution_length(self, points: ArrayLike | None = None) -> Array:
        """The full width at half maximum of the point spread along each axis, in the grid's units.

        At ``points`` the result is ``(count, ndim)``. Without them it is a map for each axis,
        ``(ndim, *grid.shape)``, which a probed appraisal interpolates from ``probes`` cells.
        A width ends at the edge of the grid, and is infinite at a cell that no datum sees.
        """
        respond, grid = self.model_resolution.matmat, self.grid
        if points is not None:
            return recovery.widths(grid, recovery.cells_at(grid, points), respond)
        most = grid.size if self.method == "exact" else self.probes
        return recovery.width_map(grid, most, respond, self.resolution.ravel() != 0)

    def samples(self, count: int, *, rng: Seed = None) -> Array:
        """Models drawn from the posterior, ``(count, *x.shape)``, about the converged model.

        They do not vary along a null space, where the posterior has no bound.
        """
        posterior, count = self._posterior("samples"), as_count(count, "count", minimum=1)
        require_memory(count * self.x.nbytes, f"{count:,} samples", "draw fewer at a time")
        draws, centre = Draws(posterior.system, rng), np.nan_to_num(self.x.ravel()) + self._offset
        models = np.empty((count, self.x.size), self.x.dtype)
        for span in spans(count):
            models[span] = centre + posterior.draw(draws, span.stop - span.start)[self._span].T
        return models.reshape(count, *self.x.shape)

    def variance(self, functional: ArrayLike, *, noise_only: bool = False) -> float | Array:
        """The variance of ``np.sum(functional * x)``, such as the mean of a layer.

        ``functional`` is shaped like the model, or is a stack of such arrays. The variance is
        that of ``std``, or with ``noise_only`` that of ``noise_std``. It is not estimated by
        probes, except for the noise of a stopped Krylov solve: that is within √(2/probes).
        """
        given = as_array(functional, "functional")
        is_single = given.size == self.x.size and given.shape != (1, *self.x.shape)
        rows = [
            flattened(each, self.x.shape, "functional")
            for each in ([given] if is_single else np.atleast_1d(given))
        ]
        if given.dtype.kind == "c" and self.x.dtype.kind != "c":
            raise InputError("functional must be real, as the model is")
        block = np.array(rows, self._live.inverse.system.dtype).reshape(-1, self.x.size).conj().T
        block = self._embedded(block)
        variances = self._noise_variance(block) if noise_only else self._total_variance(block)
        return float(variances[0]) if is_single else variances

    def checkerboard_test(
        self, size: ArrayLike, *, amplitude: float = 1.0, noise: bool = False, rng: Seed = None
    ) -> Recovery:
        """Invert the data of a checkerboard, whose boxes have ``size`` in the grid's units.

        The result has ``pattern``, ``recovered`` and ``grid``. With ``noise`` the data get errors
        of the size that the weights imply, so ``amplitude`` should be a realistic anomaly.
        """
        return self._recover(recovery.checkerboard(self.grid, size), amplitude, noise, rng)

    def spike_test(
        self, spacing: ArrayLike, *, amplitude: float = 1.0, noise: bool = False, rng: Seed = None
    ) -> Recovery:
        """The same as :meth:`checkerboard_test`, for single cells ``spacing`` apart."""
        return self._recover(recovery.spikes(self.grid, spacing), amplitude, noise, rng)

    def _recover(self, pattern: Array, amplitude: float, noise: bool, rng: Seed) -> Recovery:
        inverse, pattern = (
            self._live.inverse,
            pattern * as_number(amplitude, "amplitude", positive=True),
        )
        data = inverse.system.predict(self._embedded(pattern.reshape(-1, 1)))
        recovered = inverse.invert(data + Draws(inverse.system, rng).data(1) if noise else data)
        recovered = recovered[self._span].reshape(pattern.shape).astype(self.x.dtype)
        kind = recovery.TimeFirstRecovery if self._layout.is_time_first else Recovery
        return kind(pattern, recovered, self.grid)

    def _total_variance(self, block: Array) -> Array:
        posterior = self._posterior("variance, other than with noise_only=True,")
        bounded = ~posterior.is_unconstrained(block)
        variances, block = np.full(len(bounded), np.inf), block[:, bounded]
        variances[bounded] = dots(block, posterior.solve(block), "j")
        if self.stopped:
            variances[bounded] += abs(self._offset.conj() @ block[self._span]) ** 2
        return variances

    def _noise_variance(self, block: Array) -> Array:
        inverse = self._live.inverse
        if isinstance(inverse, Stopped) and inverse.samples_noise:
            draws = Draws(inverse.system, self._settings["seed"])
            count = self.probes or self._settings["probes"] or _SAMPLES
            noises = (draws.data(span.stop - span.start) for span in spans(count))
            changes = (block.conj().T @ inverse.respond_to_noise(noise) for noise in noises)
            return np.var(np.hstack(list(changes)), axis=1, ddof=1)
        data = inverse.invert_adjoint(block)
        return inverse.system.problem.sum_over_data(dots(data, data, "j").astype(float))

    @cached_property
    def _offset(self) -> Array:
        if self._kind in ("robust fit", "direct inverse"):  # they minimize no such objective
            return np.zeros(self.x.size)
        whole = self.x if self._layout.whole is None else self._layout.whole
        return self._posterior("the converged model").way_to_solution(whole)[self._span]

    def _posterior(self, what: str) -> Posterior:
        if self._live.posterior is None:
            raise InputError(
                f"{what} needs a posterior, and a stopped solve or a direct inverse with no "
                "regularizer or damping has none; add one of them, or appraise with stopped=False"
            )
        return self._live.posterior

    def _impulses(self, points: ArrayLike) -> Array:
        cells = recovery.cells_at(self.grid, points)
        require_memory(
            32 * len(cells) * self.x.size, f"{len(cells):,} kernels", "pass fewer points"
        )
        return impulses(self.x.size, cells)

    def _as_models(self, block: Array) -> Array:
        return np.ascontiguousarray(block.T).reshape(-1, *self.x.shape)

    def _summary(self) -> tuple[str, list[tuple[str, str]], str]:
        how = "Exact appraisal" if self.method == "exact" else f"Appraisal by {self.probes} probes"
        steps = f"{self._steps} step{'' if self._steps == 1 else 's'}"
        subject = f"the model after {steps}" if self.stopped else "the converged solution"
        if self._kind in ("robust fit", "direct inverse"):
            subject = f"a {self._kind}"
        rows = [
            ("resolution", described(self.resolution, self.resolution_error)),
            ("std", described(self.std, self.std_error)),
            ("noise_std", described(self.noise_std, self.noise_std_error)),
            ("degrees of freedom", f"{self.degrees_of_freedom:.4g} of {self.x.size:,} cells"),
        ]
        remarks = ["Error bars assume that the weights are 1/σ."]
        if not self._weighted:
            remarks = [
                "No weights were given, so error bars assume noise of standard deviation 1 in the "
                "data's units."
            ]
            if math.isfinite(self._misfit):
                remarks.append(f"The residuals have an RMS of {math.sqrt(self._misfit):.3g}.")
        elif (expected := self._settings.get("expected_chi2")) is not None:
            rows.append(("χ²", f"{self._misfit:.3g} per datum, where {expected:.3g} is expected"))
        if self._layout.parts:
            rows.append(("parts", ", ".join(self._layout.parts)))
        if ending := self._settings.get("ending"):
            remarks.append(ENDINGS[ending])
        if count := np.count_nonzero(self.unconstrained):
            rows.append(("unconstrained", f"{count:,} cells"))
            remarks.append("Nothing bounds an unconstrained cell, whatever its noise_std.")
        if self.stopped:
            remarks.append("Pass stopped=False to describe the converged solution instead.")
        if self.unconverged:
            remarks.append(
                f"{self.unconverged} inner solves did not converge, so std is too small."
            )
        return f"{how} of {subject}", rows, " ".join(remarks)


def layout_of_appraisal(appraisal: Appraisal) -> Layout:
    """The parts and the axes of an appraisal's model, for the rest of the library."""
    return appraisal._layout  # noqa: SLF001
