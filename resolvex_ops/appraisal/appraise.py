"""What the data resolve, and how uncertain the model is."""

import math

import numpy as np

from ..core.checks import as_choice, as_count, as_number
from ..core.errors import warn
from ..core.grid import Grid
from ..core.types import OperatorLike, Seed
from ..regularization.preconditioning import DEFAULT_LIMIT
from ..solvers.dot_test import require_adjoint
from ..solvers.draws import Draws
from ..solvers.normal_equations import System
from ..solvers.result import record_of
from .early_stopping import is_solved
from .layout import layout_of, pieces_of
from .plan import Live, Plan, Settings
from .posterior.base import Maps, Posterior
from .posterior.iterative import Iterative
from .result import Appraisal
from .subject import Appraisable, as_stopped, subject_of


def appraise(
    result: Appraisable,
    *,
    method: str = "auto",
    probes: int | None = None,
    accuracy: float | None = None,
    stopped: bool | None = None,
    grid: Grid | None = None,
    preconditioner: OperatorLike = "auto",
    niter: int = DEFAULT_LIMIT,
    rng: Seed = None,
    show: bool | None = None,
) -> Appraisal:
    """The true resolution and error bars of a solve, at any size.

    With G = F'W²F and H = G + L'L, plus C⁻¹ for a prior covariance C, the resolution of a
    converged model is H⁻¹G and its posterior covariance H⁻¹. A solve that was stopped early has
    neither. Its resolution and noise are the response of the same number of steps to changes in
    the data. Ctrl-C while probing raises as usual, with the maps so far as the exception's
    ``result``.

    Parameters
    ----------
    result : Result, fit or inverse
        From any solver, from :func:`least_absolute`, or a direct inverse such as that of
        :func:`truncated_svd`. Of :func:`gauss_newton`, the last linearization is described, with
        the weights that its losses ended on and without its bounds.
    method : "auto", "exact" or "probe"
        ``"exact"`` factors a matrix: in model space, in data space, or within a band. ``"probe"``
        needs only products with blocks, and gives each map a standard error. ``"auto"`` is exact
        if that takes no more than some seconds.
    probes : int, optional
        Solves for the resolution. As many again give the error bars. By default, probing goes on
        until the maps are within 4%, or has taken the work of 50 solves. The summary says which.
    accuracy : float, optional
        Go on until the standard errors of ``resolution`` and of ``std`` are this fraction of those
        maps, in norm: in rounds of ``probes``, or else with the solves that the worse map needs.
    stopped : bool, optional
        Whether to describe the steps that were taken, or the converged solution. By default, the
        steps, unless more of them would make no difference.
    grid : Grid, optional
        By default that of ``Op``, a regularizer or a covariance, or else unit cells in the model's
        shape. It may also be the grid of some named parts.
    preconditioner : "auto", None or operator
        For the inner solves. ``"auto"`` takes that of the solve, or else builds one, such as a
        :class:`SmoothingPreconditioner`.
    niter : int
        The most steps that an inner solve may take.
    rng : int or Generator, optional
        Draws the probes.
    show : bool, optional
        ``True`` draws a progress bar, and ``False`` is silent. By default, one line on standard
        error says so if the appraisal will take over ten seconds.
    """
    subject = subject_of(result)
    stopped, problem = as_stopped(stopped, subject), record_of(subject.result).problem
    settings = Settings(
        as_choice(method, ("auto", "exact", "probe"), "method"),
        None if probes is None else as_count(probes, "probes", minimum=16),
        None if accuracy is None else as_number(accuracy, "accuracy", positive=True),
        as_count(niter, "niter", minimum=1),
    )
    system, (layout, grid) = System(problem), layout_of(problem, grid)
    parts, draws = pieces_of(problem, layout, grid), Draws(system, rng)
    plan = Plan(subject, settings, grid, parts, preconditioner, draws, system, show)
    problem.warn_of_hidden_regularizer()
    response = plan.response(stopped)
    require_adjoint(problem)

    posterior = plan.posterior(is_stopped=response is not None)
    if response is None:
        assert posterior is not None
        maps, errors = plan.of_solution(posterior)
    else:
        maps, errors = plan.of_steps(response, posterior)

    effort, shape = plan.effort, problem.dims if len(problem.dims) > 1 else grid.shape
    shape = problem.shape if problem.shape != problem.dims else shape  # Op's forceflat
    shapes, real = (shape, shape, shape, problem.dimsd) * 2, np.finfo(problem.model_dtype).dtype
    fields = [*Maps._fields, *(f"{name}_error" for name in Maps._fields)]
    arrays = (a.reshape(s).astype(real) for a, s in zip((*maps, *errors), shapes, strict=True))
    unbounded = system.unseen() if posterior is None else posterior.unconstrained()
    unconverged = effort.failed + (posterior.unconverged if isinstance(posterior, Iterative) else 0)
    misfit = (
        math.nan if subject.kind == "direct inverse" else float(subject.result.history.misfit[-1])
    )
    freedom = problem.data_count - min(float(maps.resolution.sum()), problem.data_count)
    # The misfit says something of the weights only where it is that of the model described.
    is_minimum = response is None and (stopped is None or is_solved(subject.result))
    is_judged = subject.is_weighted and math.isfinite(misfit + freedom)
    is_judged &= subject.kind == "nonlinear fit" or (
        subject.kind == "solve" and (is_minimum or bool(response))
    )
    appraisal = Appraisal(
        x=subject.x.reshape(shape).copy(),
        **dict(zip(fields, arrays, strict=True)),
        unconstrained=unbounded.reshape(shape),
        method="probe" if (effort.spent or effort.interrupt) and method != "exact" else "exact",
        stopped=response is not None and subject.inverse is None,
        probes=effort.spent,
        unconverged=unconverged,
        grid=grid,
        _steps=subject.result.niter,
        _misfit=misfit,
        _weighted=subject.is_weighted,
        _settings={
            **settings._asdict(),
            "seed": draws.seed(),
            "kind": subject.kind,
            "ending": effort.ending,
            "expected_chi2": freedom / problem.data_count if is_judged else None,
        },
        _attached=Live(response or posterior, posterior),  # type: ignore[arg-type]
        _layout=layout,
    )
    if effort.interrupt:
        effort.interrupt.result = appraisal  # type: ignore[attr-defined]
        effort.interrupt.add_note(
            f"The maps after {effort.spent} probes are this exception's .result "
            "(sys.last_value.result in a notebook)."
        )
        raise effort.interrupt
    if posterior is not None:
        _warn_of_solves(posterior, unconverged)
    if is_judged and response is None:
        _warn_of_misfit(misfit, freedom, problem.data_count)
    return appraisal


def _warn_of_solves(posterior: Posterior, unconverged: int) -> None:
    if posterior.has_lost_data():
        warn(
            "the regularizer outweighs the data so far that rounding hides them, so resolution is "
            "too low and cells are wrongly unconstrained; lower its strength, or check the weights"
        )
    elif isinstance(posterior, Iterative) and unconverged:
        warn(
            f"{unconverged} inner solves did not converge, so std is too small; {posterior.remedy}"
        )


def _warn_of_misfit(chi2: float, freedom: float, count: int) -> None:
    """With fair weights and a fair prior, the summed misfit is about ``freedom`` ± √(2·freedom)."""
    # Stated errors are seldom right to within 15%, and a strength that was chosen for χ² = 1 is no
    # fault. The constant is for the long tail of a few degrees of freedom.
    if count * chi2 > max(1.3 * freedom + 6 * math.sqrt(2 * freedom) + 10, 1.1 * count):
        warn(
            f"χ² is {chi2:.3g} per datum, where these weights lead one to expect "
            f"{freedom / count:.2g}, so the error bars are too small. The errors may be larger "
            "than 1/weights, the prior too tight, or the operator unable to explain the data; "
            "fit_prior(fit_noise=True) estimates the first two"
        )
