"""What the data resolve, and how uncertain the model is."""

import numpy as np

from ..core.checks import as_choice, as_count, as_number
from ..core.errors import InputError, warn
from ..core.grid import Grid
from ..core.types import OperatorLike, Seed
from ..optimize.result import NonlinearFit
from ..regularization.preconditioning import DEFAULT_LIMIT
from ..solvers.draws import Draws
from ..solvers.model_grid import grid_of
from ..solvers.normal_equations import System
from ..solvers.problem import require_adjoint
from ..solvers.result import Result, record_of
from .early_stopping import stopped_response
from .plan import Live, Plan, as_result, is_auto
from .posterior.base import Maps
from .posterior.iterative import Iterative
from .result import Appraisal


def appraise(
    result: Result | NonlinearFit,
    *,
    method: str = "auto",
    probes: int = 256,
    accuracy: float | None = None,
    stopped: bool | None = None,
    grid: Grid | None = None,
    preconditioner: OperatorLike = "auto",
    niter: int = DEFAULT_LIMIT,
    rng: Seed = None,
    show: bool = False,
) -> Appraisal:
    """The true resolution and error bars of a solve, at any size.

    With G = F'W²F and H = G + L'L, the resolution of a converged model is H⁻¹G and its posterior
    covariance H⁻¹. A solve that was stopped early has neither. Its resolution and noise are the
    response of the same number of steps to changes in the data.

    Parameters
    ----------
    result : Result
        From any solver. Of :func:`gauss_newton`, the last linearization is described, with the
        weights that its losses ended on and without its bounds.
    method : "auto", "exact" or "probe"
        ``"exact"`` uses dense algebra in model space or in data space. ``"probe"`` needs only
        products with blocks, and gives each map a standard error. ``"auto"`` is exact if that
        takes no more than some seconds.
    probes : int
        Solves for the resolution. As many again give the error bars.
    accuracy : float, optional
        Repeat rounds of ``probes`` until the standard errors of ``resolution`` and of ``std``
        are this fraction of those maps, in norm.
    stopped : bool, optional
        Whether to describe the steps that were taken, or the converged solution. By default, the
        steps, unless more of them would make no difference.
    grid : Grid, optional
        By default that of ``Op`` or a regularizer, or else unit cells in the model's shape.
    preconditioner : "auto", None or operator
        For the inner solves. ``"auto"`` takes that of the solve, or else builds a
        :class:`SmoothingPreconditioner` if there is a regularizer.
    niter : int
        The most steps that an inner solve may take.
    rng : int or Generator, optional
        Draws the probes.
    show : bool
        Draw a progress bar.
    """
    if isinstance(result, NonlinearFit):
        if stopped:
            raise InputError("a nonlinear fit is described by its last linearization; omit stopped")
        stopped = False
    result = as_result(result)
    if stopped not in (None, True, False):
        raise TypeError(f"stopped must be True, False or None, not {stopped!r}")
    problem, own = record_of(result).problem, record_of(result).method.preconditioner
    system = System(problem)
    plan = Plan(
        system,
        as_choice(method, ("auto", "exact", "probe"), "method"),
        as_count(probes, "probes", minimum=16),
        None if accuracy is None else as_number(accuracy, "accuracy", positive=True),
        grid_of(problem, grid),
        own if own is not None and is_auto(preconditioner) else preconditioner,
        as_count(niter, "niter", minimum=1),
        Draws(system, rng),
        show,
    )
    problem.warn_of_hidden_regularizer()
    response = stopped_response(
        system, result, None if stopped is None else bool(stopped), plan.draws
    )
    require_adjoint(problem)

    posterior = plan.posterior() if response is None or system.penalty_rows else None
    if response is None:
        assert posterior is not None
        maps, errors = plan.of_solution(posterior, with_lattice=True)
    else:
        maps, errors = plan.of_steps(response, posterior, result.x)
    unconverged = posterior.unconverged if isinstance(posterior, Iterative) else 0
    if isinstance(posterior, Iterative) and unconverged:
        warn(
            f"{unconverged} inner solves did not converge, so std is too small; {posterior.remedy}"
        )
    if posterior is not None and posterior.has_lost_data():
        warn(
            "the regularizer outweighs the data so far that rounding hides them, so resolution is "
            "too low and cells are wrongly unconstrained; lower its strength, or check the weights"
        )

    shape = problem.dims if len(problem.dims) > 1 else plan.grid.shape
    shapes, real = (shape, shape, shape, problem.dimsd) * 2, np.finfo(problem.model_dtype).dtype
    fields = [*Maps._fields, *(f"{name}_error" for name in Maps._fields)]
    arrays = (a.reshape(s).astype(real) for a, s in zip((*maps, *errors), shapes, strict=True))
    unbounded = system.unseen() if posterior is None else posterior.unconstrained()
    return Appraisal(
        x=result.x.reshape(shape).copy(),
        **dict(zip(fields, arrays, strict=True)),
        unconstrained=unbounded.reshape(shape),
        method="probe" if plan.spent and method != "exact" else "exact",
        stopped=response is not None,
        probes=plan.spent,
        unconverged=unconverged,
        grid=plan.grid,
        _steps=result.niter,
        _misfit=float(result.history.misfit[-1]),
        _weighted=problem.weights is not None,
        _settings={
            **{name: getattr(plan, name) for name in ("method", "probes", "accuracy", "limit")},
            "seed": plan.draws.seed(),
        },
        _attached=Live(response or posterior, posterior),  # type: ignore[arg-type]
    )
