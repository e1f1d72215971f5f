"""The kinds of model of one survey, and the scatter of the ground about any of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.special

from ...optimize.losses import robust_deviation
from ...solvers.result import Result
from .forward import Forward
from .inversion import Inversion, Inverter
from .layering import (
    PICKS_PER_LAYER,
    Layering,
    fewest_layers,
    layers_of,
    learn_layering,
    with_hidden_ground,
)
from .learned import Learned, learn_prior, widened
from .linear import in_prior, regularized
from .prior import Prior, posterior_of
from .roughness import Roughness
from .scatter import FieldAccount, LayeredAccount, Scatter

_FEWEST_PICKS = 30  # five for each number of a learned prior
_REFINEMENT = 8  # of the cells in depth, for a boundary to be read off to a few percent of one
_LEAST_WEIGHT = 0.01  # of an account that is worth its cost
# Layers that leave this many times the noise's variance have never been the better account.
_HOPELESS = 2.0
# The field's mean profile was fitted to the same picks, which flatters its log evidence by about
# this much, as a broad prior on the profile shows. Layers pay for their own.
_BORROWED = 20.0
# But a staircase imitates a gradient, and borrows more still. Its steps of log velocity are below
# the first of these; those above the second have been true boundaries.
_STAIRS = 0.4, 0.7
_EVIDENCE_ERROR = 5.0  # by which a log evidence changes with the rays that it is taken about


def obstacle(kind: str, layers: int | None, forward: Forward) -> str | None:
    """Why this survey cannot have that kind of model, if it cannot."""
    count = np.count_nonzero(forward.survey.used)
    if kind == "layers":
        if forward.domain.grid.ndim != 2 or not forward.survey.is_refraction:
            return "layers need a 2-D line of stations on the surface"
        if forward.domain.sides:
            return "layers find their own boundaries, and take no regions or interfaces"
        if forward.nuisance and forward.nuisance.shapes.size:
            return "layers cannot tell anisotropy from their own thickness"
        if not forward.bent:
            return "layers need bent rays"
        if count < (least := PICKS_PER_LAYER * (layers or 2)):
            return f"{layers or 2} layers need at least {least} picks, but there are {count}"
    elif kind in ("learned", "blocky") and count < _FEWEST_PICKS:
        return f"a {kind} model needs at least {_FEWEST_PICKS} picks, but there are {count}"
    return None


@dataclass
class Study:
    """What follows from the smooth model. Each thing is made when it is first needed."""

    inverter: Inverter
    roughness: Roughness
    smooth: Inversion
    pick_scatter: float

    @cached_property
    def field(self) -> Learned:
        return learn_prior(self.smooth)

    @cached_property
    def layering(self) -> Layering | None:
        """A quick fit of layers, for the error bars of a model that has none.

        Layers make the bars much narrower, so they must fit nearly as well as the picks scatter.
        """
        if obstacle("layers", None, self.inverter.forward):
            return None
        found = fewest_layers(self.inverter, 3, self.field.noise_scale, 0.05)
        misfit = robust_deviation(found.residuals[found.weights > 0])
        return self.promising(found) if misfit < 1.7 * self.pick_scatter else None

    def promising(self, layers: Inversion) -> Layering | None:
        is_near = layers.chi2 < _HOPELESS * self.field.noise_scale**2
        return learn_layering(layers) if is_near else None

    def gain_of_layers(self) -> float:
        """Their log evidence over that of the field."""
        if self.layering is None:
            return -np.inf
        fitted, learned, _ = self.layering
        share = np.interp(layers_of(fitted).contrasts(fitted.fit.x).min(), _STAIRS, (-0.5, 1))
        return learned.log_evidence - self.field.log_evidence + _BORROWED * float(share)

    def learned(self) -> Inversion:
        prior, noise_scale, _ = self.field
        return self.inverter.learned(prior, self.smooth.unknowns, max(1, noise_scale))

    def linearized(self, inversion: Inversion) -> Result:
        """The solved linear problem in log slowness, about the model's rays and under its prior."""
        if inversion.kind in ("smooth", "blocky"):
            return regularized(inversion)
        prior, noise_scale, _ = self.field
        if inversion.layers and self.layering:
            (prior, noise_scale, _), names = self.layering.learned, self.layering.columns
            prior = Prior(prior.mean, {name: prior.terms[name] for name in names})
        return in_prior(inversion, prior, max(1, noise_scale))

    def scatter(self, inversion: Inversion) -> Scatter:
        """Weigh a field against layers, as accounts of the ground under that model.

        Errors that were given are never lowered, though the prior is learned as if they were.
        """
        field, layering = self.field, self.layering
        weights = scipy.special.softmax([0, self.gain_of_layers() / _EVIDENCE_ERROR])
        is_kept, accounts = weights >= _LEAST_WEIGHT, list[FieldAccount]()
        if is_kept[0]:
            cells = self.smooth if inversion.layers else inversion
            prior = widened(field.prior, cells)
            accounts.append(FieldAccount(posterior_of(cells, prior, max(1, field.noise_scale))))
        if layering and is_kept[1]:
            fitted, (_, noise_scale, _), columns = layering
            posterior = posterior_of(fitted, with_hidden_ground(layering), max(1, noise_scale))
            accounts.append(LayeredAccount(posterior, layers_of(fitted), fitted.fit.x, columns))
        bounds, sharp = inversion.forward.bounds, inversion.model
        if inversion.layers:
            sharp = bounds.values(inversion.layers.paint(inversion.fit.x, _REFINEMENT))
        weights = weights[is_kept] / weights[is_kept].sum()
        return Scatter(inversion.model, sharp, bounds, accounts, weights)
