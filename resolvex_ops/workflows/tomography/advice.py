"""What a user should know before trusting a model."""

import math

import numpy as np

from .descent import Descent
from .misfit import OUTLIER, Misfit
from .search import Outcome
from .trend import Trend, estimate_error


def advice(
    descent: Descent, outcome: Outcome, trend: Trend, time_unit: str | None, estimated: bool
) -> list[str]:
    """Sentences on the errors, the fit and the rays."""
    return [
        *_on_errors(descent, outcome, trend, f" {time_unit}" if time_unit else "", estimated),
        *_on_outliers(descent),
        *_on_bounds(descent),
        *_on_rays(descent, trend),
    ]


def _on_errors(
    descent: Descent, outcome: Outcome, trend: Trend, unit: str, estimated: bool
) -> list[str]:
    error = f"{np.median(descent.misfit.errors):.3g}{unit}"
    if estimated:
        source = "the scatter between neighbouring picks"
        if outcome is Outcome.STALLED:
            source = "the misfit at which the fit stopped improving, which makes χ² 1"
        return [f"No errors were given, so {error} was estimated from {source}."]
    if descent.chi2 > 1.5 and outcome is not Outcome.REACHED:
        factor = math.sqrt(descent.chi2)
        return [
            f"The misfit is {factor:.2g} times the errors, so the error bars may be too small by "
            "as much. Check the errors, or try smaller cells."
        ]
    if outcome is Outcome.BELOW and descent.chi2 < 0.9:
        scatter = estimate_error(descent.forward.survey, trend)
        return [
            f"A very smooth model already fits within the errors of {error}, while the picks "
            f"scatter by {scatter:.2g}{unit}. A smaller error (--error) would show more detail."
        ]
    return []


def _on_outliers(descent: Descent) -> list[str]:
    misfit = descent.misfit
    outliers = Misfit(misfit.errors, misfit.used, robust=True).outliers(descent.state.residuals)
    count = np.count_nonzero(outliers)
    fact = f"{count} of {outliers.size} picks lie over {OUTLIER} standard deviations from the fit"
    if misfit.robust:
        return [f"{fact}, and were all but ignored."] if count else []
    squares = (descent.state.residuals * misfit.used / misfit.errors) ** 2
    if squares[outliers].sum() > 0.2 * squares.sum():
        return [f"{fact}, and bend the model toward them; try the robust loss (--robust)."]
    return []


def _on_bounds(descent: Descent) -> list[str]:
    parameters = descent.forward.parameters
    model = descent.state.model[descent.forward.domain.active.ravel()]
    if (share := np.mean((model < parameters.low) | (model > parameters.high))) > 0.1:
        return [f"{share:.0%} of the cells are held at a bound; check the bounds and their unit."]
    return []


def _on_rays(descent: Descent, trend: Trend) -> list[str]:
    survey, domain = descent.forward.survey, descent.forward.domain
    if not survey.is_refraction:
        return []
    if not descent.forward.bent:
        return ["Straight rays between surface stations do not dive; use bent rays to see depth."]
    rays = descent.state.rays
    floor = (
        domain.active & ~np.pad(domain.active, [(0, 0)] * (rays.grid.ndim - 1) + [(0, 1)])[..., 1:]
    )
    grazing = np.mean(rays.matvec(floor.ravel().astype(float)) > 0.1 * survey.offsets)
    if grazing > 0.02:
        return [f"{grazing:.0%} of the rays run along the model's floor; raise depth (--depth)."]
    coverage = rays.rmatvec(np.ones(rays.shape[0])).reshape(rays.grid.shape)
    shallow = domain.burial[coverage > 0].max() < trend.turning_depth(survey.offsets.max()) / 4
    if shallow and descent.chi2 > 1.5:
        return ["The rays stay shallow; try a start whose velocity rises faster with depth."]
    return []
