"""How many layers the picks support, and how much each varies along the line."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.types import Array
from ...core.unknowns import Guess
from .inversion import Inversion, Inverter
from .layers import Layers, flat_layers
from .learned import Learned, learn_field
from .prior import Prior, Term

PICKS_PER_LAYER = 15
# Times through painted cells are off by about this share of the time to cross one at the top.
_GRID_ERROR = 0.1
# Another layer mends some of that too, so it must gain this much log evidence for each pick.
_GRID_GAIN = 0.08
CLEAR_GAIN = 5.0  # and odds of 150 to 1
_LEAST_FIELD = 0.025  # no layer is more uniform than this, even if the rays along its top say so
_HIDDEN_FIELD = 0.09  # nor more than this, well under the top of the last one
_LEAST_CONTRAST, _LEAST_PATH = 0.05, 0.005


class Layering(NamedTuple):
    """Fitted layers, and the prior of their curves and of a field within them."""

    inversion: Inversion
    learned: Learned
    columns: dict[str, Array]


def layers_of(inversion: Inversion) -> Layers:
    assert inversion.layers is not None
    return inversion.layers


def fit_layers(inverter: Inverter, count: int, noise_scale: float, rtol: float) -> Inversion:
    """So many layers, from a flat start."""
    layers = flat_layers(inverter.forward.survey, inverter.forward.domain, count)
    return inverter.layered(layers, np.zeros(len(layers.lowest)), noise_scale, rtol)


def fewest_layers(inverter: Inverter, most: int, noise_scale: float, rtol: float) -> Inversion:
    """Two layers, and one more for as long as the picks clearly call for it."""
    best, picks = fit_layers(inverter, 2, noise_scale, rtol), inverter.forward.survey.used.sum()
    domain = inverter.forward.domain
    crossing = domain.grid.spacing[1] * np.exp(np.median(domain.extended(best.model)[:, 0]))
    errors = np.hypot(noise_scale * inverter.errors, _GRID_ERROR * crossing)
    for count in range(3, min(most, picks // PICKS_PER_LAYER) + 1):
        more = fit_layers(inverter, count, noise_scale, rtol)
        gain = _log_evidence(more, errors) - _log_evidence(best, errors)
        if gain < max(CLEAR_GAIN, _GRID_GAIN * picks) or flaw_of(more):
            break
        best = more
    return best


def flaw_of(inversion: Inversion) -> str | None:
    """Why the picks do not support these layers, if they do not."""
    layers, unknowns = layers_of(inversion), inversion.fit.x
    paths = layers.shares(unknowns).reshape(layers.count, -1) @ inversion.coverage.ravel()
    if paths.min() < _LEAST_PATH * paths.sum():
        return f"hardly a ray passes through layer {paths.argmin() + 1}"
    if (contrasts := layers.contrasts(unknowns)).min() < _LEAST_CONTRAST:
        return f"layer {contrasts.argmin() + 2} is no faster than the one above"
    return None


def learn_layering(inversion: Inversion) -> Layering:
    """Learn the spread of each curve along the line, and the field that the layers leave over."""
    layers, unknowns = layers_of(inversion), inversion.fit.x
    to_cells, every = layers.derivative(unknowns) @ layers.root, np.arange(len(unknowns))
    columns = {name: every[span] for name, span in layers.groups.items()}
    terms = {name: Term(to_cells[:, own], Guess(1.0, 2.0)) for name, own in columns.items()}
    free, gradients = np.split(every, [-layers.count])
    columns["levels"] = np.setdiff1d(free, np.concatenate([*columns.values()]))
    terms["levels"] = Term(to_cells[:, columns["levels"]], 1.0)
    # Gradients are bounded, which no normal prior is, so they vary about their fitted values.
    for number, own in enumerate(gradients, 1):
        spread = (0.15 if number == layers.count else 0.5) + unknowns[own] / 4
        columns[name := f"gradient {number}"] = every[[own]]
        terms[name] = Term(to_cells[:, [own]], spread**2)
    mean = inversion.model - (to_cells[:, free] @ unknowns[free]).reshape(inversion.model.shape)
    # Nor need the ground keep to its last gradient where no ray follows it.
    domain = layers.domain
    deep = (domain.burial / domain.depth) ** 2 * domain.active
    terms["deep"] = Term(deep.reshape(-1, 1), (0.02 + 0.12 * unknowns[-1]) ** 2)
    learned = learn_field(inversion, mean, terms, 0.03, _LEAST_FIELD)
    return Layering(inversion, learned, columns)


def with_hidden_ground(layering: Layering) -> Prior:
    """The learned prior, with more room in the last layer.

    First arrivals keep to its top and its fastest parts, so it looks more uniform than it is.
    """
    layers, prior = layers_of(layering.inversion), layering.learned.prior
    domain, field = layers.domain, prior.terms["field"]
    below = domain.burial - layers.depths(layering.inversion.fit.x)[-1][:, None]
    hidden = -_HIDDEN_FIELD * np.expm1(-np.maximum(below, 0) / (domain.depth / 8))
    field = field.scaled(np.hypot(1, hidden / field.covariance.std))
    return Prior(prior.mean, prior.terms | {"field": field}, prior.variances)


def refined(inverter: Inverter, layering: Layering) -> Layering:
    """The layers fitted again, with the room to vary that was learned and the rays' reach."""
    layers, terms = layers_of(layering.inversion), layering.learned.prior.terms
    factors = np.ones(len(layers.lowest))
    for name, span in layers.groups.items():
        factors[span] = math.sqrt(terms[name].covariance)
    start = layering.inversion.fit.x / np.maximum(factors, 1)
    # What the field explained is now noise, as far as the layers go.
    noise_scale = max(1.0, layering.learned.noise_scale)
    reach = float(layers.domain.burial[layering.inversion.coverage > 0].max())
    layers = replace(layers.scaled(factors), reach=reach)
    return learn_layering(inverter.layered(layers, start, noise_scale, 0.005))


def _log_evidence(inversion: Inversion, errors: Array) -> float:
    """By Laplace's approximation, with the errors raised to the misfit if that is larger."""
    layers, unknowns = layers_of(inversion), inversion.fit.x
    weights = inversion.weights * inversion.errors / errors
    noise = max(1, np.sqrt(np.mean((weights * inversion.residuals)[weights > 0] ** 2)))
    weights = weights / noise
    by_curve = (inversion.sensitivity @ layers.derivative(unknowns)).toarray()
    rows = weights[:, None] * by_curve @ layers.root
    volume = np.linalg.slogdet(rows.T @ rows + np.eye(len(unknowns)))[1]
    squares = np.sum((weights * inversion.residuals) ** 2) + unknowns @ unknowns
    return -(squares + volume) / 2 - np.count_nonzero(weights) * math.log(noise)
