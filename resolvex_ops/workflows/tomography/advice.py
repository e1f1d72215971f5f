"""What a user should know before trusting a model."""

import math

import numpy as np

from ...core.errors import Caution
from ...optimize.losses import OUTLIER
from .inversion import Inversion, Outcome


def advice(
    inversion: Inversion, scatter: float, time_unit: str | None, inflation: float | None
) -> list[str]:
    """Sentences on the errors, the fit and the rays.

    ``scatter`` is that of the picks about their neighbours.
    ``inflation`` is what estimated errors are about to be multiplied by, and None for given ones.
    """
    error, unit = float(np.median(inversion.errors)), f" {time_unit}" if time_unit else ""
    if inflation is None:
        on_errors: list[str] = [*map(Caution, _on_given_errors(inversion, scatter, error, unit))]
    else:
        on_errors = _on_estimate(error, inflation, unit)
    doubts = [*on_outliers(inversion), *_on_bounds(inversion), *_on_rays(inversion)]
    return [*on_errors, *map(Caution, doubts)]


def _on_estimate(scatter: float, inflation: float, unit: str) -> list[str]:
    opening = f"No errors were given, so {scatter * inflation:.3g}{unit} was estimated from"
    if inflation == 1:
        return [f"{opening} the scatter between neighbouring picks."]
    doubt = Caution("The model explains the picks poorly; check them and the settings.")
    return [
        f"{opening} the misfit at which the fit stopped improving, which makes χ² 1. That is "
        f"{inflation:.1f} times the scatter between neighbouring picks.",
        *[doubt] * (inflation > 3),
    ]


def _on_given_errors(inversion: Inversion, scatter: float, error: float, unit: str) -> list[str]:
    if inversion.chi2 > 1.5 and inversion.outcome is not Outcome.REACHED:
        return [
            f"The misfit is {math.sqrt(inversion.chi2):.2g} times the errors, so the error bars "
            "may be too small. Check the errors, or try smaller cells."
        ]
    facts = f"errors of {error:.3g}{unit}, while the picks scatter by {scatter:.2g}{unit}"
    if inversion.outcome is Outcome.BELOW and scatter < error / 1.5:
        return [
            f"Even a uniform model fits within the {facts}. So χ² could not set the smoothing, "
            "and a moderate one was kept. Give a smaller error (--error)."
        ]
    # Errors that neighbours share make honest ones up to a few times the scatter.
    if inversion.outcome is Outcome.REACHED and scatter < error / 4:
        return [
            f"The model is smoothed until it just fits the {facts}. A smaller error (--error) "
            "would show more detail."
        ]
    return []


def on_outliers(inversion: Inversion) -> list[str]:
    """A sentence on mispicks, if they were ignored or if they bend the model."""
    outliers = inversion.outliers
    count = np.count_nonzero(outliers)
    fact = f"{count} of {outliers.size} picks lie over {OUTLIER} standard deviations from the fit"
    if inversion.robust:
        return [f"{fact}, and were all but ignored."] if count else []
    squares = (inversion.residuals * inversion.forward.survey.used / inversion.errors) ** 2
    if squares[outliers].sum() > 0.2 * squares.sum():
        return [f"{fact}, and bend the model toward them; try the robust loss (--robust)."]
    return []


def _on_bounds(inversion: Inversion) -> list[str]:
    bounds = inversion.forward.bounds
    model = inversion.unknowns[inversion.forward.domain.free]
    if (share := np.mean((model < bounds.low) | (model > bounds.high))) > 0.1:
        return [f"{share:.0%} of the cells are held at a bound; check the bounds and their unit."]
    return []


def _on_rays(inversion: Inversion) -> list[str]:
    survey, domain = inversion.forward.survey, inversion.forward.domain
    if not survey.is_refraction:
        return []
    if not inversion.forward.bent:
        return ["Straight rays between surface stations do not dive; use bent rays to see depth."]
    floor = np.diff(domain.active.astype(float), append=0) < 0
    grazing = np.mean(inversion.rays.matvec(1.0 * floor.ravel()) > 0.1 * survey.offsets)
    if grazing > 0.02:
        return [f"{grazing:.0%} of the rays run along the model's floor; raise depth (--depth)."]
    return []
