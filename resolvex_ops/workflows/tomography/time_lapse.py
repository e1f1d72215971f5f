"""The change of velocity since a baseline, from the differences of repeated picks.

The baseline's times, less the later model's residuals, are inverted about that model. Whatever the
visits share then cancels, and the prior is on the change alone.

References
----------
LaBrecque and Yang (2001), Difference inversion of ERT data: a fast inversion method for 3-D in
situ monitoring.
MacKay (1992), Bayesian interpolation.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.ndimage

from ...core.errors import Caution
from ...core.types import Array
from ...io.picks import Picks
from .advice import on_outliers
from .baseline import Baseline
from .diagnosis import diagnosis
from .forward import log_slowness_bounds
from .inversion import Inversion, Inverter
from .learned import Learned, learn_field
from .nuisance import nuisance_of
from .prior import Posterior, Prior, posterior_of
from .record import site_of
from .result import Tomogram

_USUAL_CHANGE, _LEAST_CHANGE = 0.02, 0.005  # prior deviations of log velocity
_LEAST_NOISE = 0.05  # as a share of the errors, since two visits may be copies
_PASSES = 3  # of focusing
_REACH = 0.07  # the share of each axis over which the change's variance is pooled
_DOUBT = 0.02  # the share of the prior's variance that must be resolved before it is revised
_BROAD = 0.3  # the weight in the error bars of the account that the change is not local
_HIDDEN = 3.0  # so that a slowing of 10% is in doubt by 3% more


def with_change(tomogram: Tomogram, later: Inversion, baseline: Baseline, show: bool) -> Tomogram:
    """The tomogram of the ``later`` inversion, with its ``change`` and ``change_std``."""
    picks, delays, notes = tomogram.picks, site_of(tomogram).settings["delays"], [*tomogram.notes]
    earlier, domain = _unchanged(baseline, later, picks, delays), later.forward.domain

    def learned() -> Learned:
        found = learn_field(earlier, later.model, {}, _USUAL_CHANGE, _LEAST_CHANGE)
        return found._replace(noise_scale=max(found.noise_scale, _LEAST_NOISE))

    def fitted(prior: Prior, noise_scale: float) -> Inversion:
        forward = earlier.forward
        if nuisance := forward.nuisance:
            forward = replace(forward, nuisance=replace(nuisance, variances=prior.variances))
        inverter = Inverter(forward, earlier.errors, later.robust, show)
        return inverter.learned(prior, earlier.unknowns, noise_scale)

    # Until the rays have bent to a large change, its square passes for noise.
    earlier = fitted(*learned()[:2])
    prior, noise_scale, _ = learned()
    broad = focused = posterior_of(earlier, prior, noise_scale)
    for _ in range(_PASSES):
        focused = posterior_of(earlier, _focused(focused, prior, domain.active), noise_scale)
    earlier = fitted(focused.prior, noise_scale)
    scaled = replace(earlier, errors=noise_scale * earlier.errors)
    notes += [Caution(f"In the differences from the baseline, {n}") for n in on_outliers(scaled)]
    notes += diagnosis(scaled, focused.conditioned, picks, of_baseline=True)
    variance = sum(
        weight * (each.variance + (each.mean - earlier.model) ** 2)
        for weight, each in ((_BROAD, broad), (1 - _BROAD, focused))
    )
    # Rays go around slow ground, and so miss a part of a slowing that grows as its square.
    slowing = scipy.ndimage.gaussian_filter(np.maximum(later.model - earlier.model, 0), 1)
    variance += np.minimum(_HIDDEN * slowing**2, slowing / 2) ** 2 * domain.free
    before = np.exp(-earlier.model)
    change = tomogram.velocity - before
    std = np.hypot(before * np.sqrt(variance), change * tomogram.std / tomogram.velocity)
    return replace(tomogram, change=change, change_std=std, notes=tuple(notes))


def _unchanged(baseline: Baseline, later: Inversion, picks: Picks, delays: str | None) -> Inversion:
    """The later model, as a fit of the baseline. Delays, if any, are those between the visits."""
    forward, nuisance = later.forward, later.forward.nuisance
    times = later.predicted - (nuisance.delays if nuisance else 0)
    forward = replace(
        forward,
        survey=baseline.survey(forward.survey, forward.domain.grid, times),
        bounds=log_slowness_bounds(),
        nuisance=nuisance_of(picks, forward.domain, delays, False),
        logs=None,
        held_anisotropy=nuisance.anisotropy if nuisance else None,
    )
    errors = np.hypot(later.errors, later.errors if baseline.errors is None else baseline.errors)
    predicted, jacobian = forward(later.model)
    fit: dict[str, Any] = {"unknowns": later.model, "predicted": predicted, "jacobian": jacobian}
    return replace(later, forward=forward, errors=errors, **fit)


def _focused(posterior: Posterior, broad: Prior, active: Array) -> Prior:
    """The broad prior, with more variance where the picks show change, and less where none.

    Change is mostly local, which a stationary field smears along the rays. Each neighbourhood's
    variance gets MacKay's update: the square of the mean over the variance that was resolved.
    """

    def pooled(values: Array) -> Array:
        widths = np.maximum(_REACH * np.array(active.shape), 1)
        return scipy.ndimage.gaussian_filter(values * active, widths, mode="nearest")

    first, present = broad.diagonal(), posterior.prior.diagonal()
    doubt = _DOUBT * pooled(present) + 1e-300
    found, resolved = (posterior.mean - broad.mean) ** 2, present - posterior.variance
    ratios = (pooled(found) + doubt) / (pooled(resolved) + doubt)
    factors = np.sqrt(ratios * np.divide(present, first, out=np.ones(first.shape), where=first > 0))
    terms = {name: term.scaled(factors) for name, term in broad.terms.items()}
    return Prior(broad.mean, terms, broad.variances)
