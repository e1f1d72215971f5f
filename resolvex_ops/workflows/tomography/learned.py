"""The prior that the picks themselves favour: a random field over a profile in depth."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage
import scipy.sparse

from ...core.grid import Grid
from ...core.types import Array
from ...core.unknowns import Guess
from ...operators.covariances import Matern
from .domain import Domain
from .inversion import Inversion
from .prior import Prior, Term, fit_terms

# Cells of a field while it is learned, by dimension. Finer ones cost more and learn the same.
_LEARNING_CELLS = {2: 1600, 3: 3000}
_STEP = 0.3  # the doubt in a step of log velocity, where no ray measures it


class Learned(NamedTuple):
    """A prior, the factor on the errors that goes with it, and how probable they make the picks."""

    prior: Prior
    noise_scale: float
    log_evidence: float


def learn_prior(inversion: Inversion) -> Learned:
    """The most probable prior, about the rays of an inversion."""
    domain, steps = inversion.forward.domain, _steps(inversion)
    model = inversion.model - steps
    levels, by_level = _draped(domain, (*domain.grid.shape[:-1], 1))
    line = Grid(levels.shape[-1], levels.spacing[-1])
    depth = np.maximum(domain.burial, 0)
    trend = np.column_stack([np.ones(depth.size), depth.ravel() / domain.depth])
    if inversion.forward.survey.is_refraction:
        # The rise of velocity with depth is too steep for a stationary field. So the model's mean
        # profile is the prior's, and is in doubt as far as it rises.
        profile = by_level.T @ model.ravel() / np.maximum(by_level.sum(axis=0), 1)
        mean = np.interp(depth, line.centers[0], profile)
        rise = np.abs(np.diff(profile, append=profile[-1]))
        rise = np.maximum.accumulate(rise[::-1])[::-1] / (rise.max() or 1)
        by_level, spread = by_level * rise, 0.1
    else:
        mean, spread = np.full(depth.shape, model[domain.active].mean()), 0.03
    terms = {
        "profile": Term(by_level, Matern(line, Guess(spread), domain.depth / 8)),
        # Under the deepest ray, this is all that says how far the velocity may go on rising.
        "trend": Term(trend * domain.active.reshape(-1, 1), 0.2**2),
    }
    return learn_field(inversion, domain.with_fixed((mean + steps) * domain.active), terms, 0.1)


def learn_field(
    inversion: Inversion, mean: Array, terms: dict[str, Term], std: float, least: float = 0.0
) -> Learned:
    """Learn these terms, and an exponential field of about ``std``, but ``least`` or more.

    Its lengths are expected to be a good part of the survey's width, and several times less in
    depth. Without that, round bodies between wells are explained by upright stripes.
    """
    survey, domain = inversion.forward.survey, inversion.forward.domain
    grid = domain.grid
    width = max(np.multiply(grid.shape, grid.spacing)[:-1].max(), domain.depth / 4)
    across, down = (width / 4, width / 25) if survey.is_refraction else (width, width / 8)
    lengths = *[Guess(across, 0.7)] * (grid.ndim - 1), Guess(down, 0.7)
    dip: Any = 0 if survey.is_refraction or grid.ndim == 3 else Guess(0, 20)
    coarse, to_cells = _draped(domain, _coarsening(grid))
    field = Term(to_cells, Matern(coarse, Guess(std), lengths, dip=dip))
    if survey.is_refraction:
        terms = terms | {"cover": _cover(domain)}
    # Across a known boundary the ground steps by any amount, which varies along it.
    parting = [side for side in domain.sides if np.ptp(side[domain.free]) > 0.5]
    sides = {f"side {k}": side - np.median(side[domain.free]) for k, side in enumerate(parting, 1)}
    if sides:
        levels = np.column_stack([np.ravel(side * domain.active) for side in sides.values()])
        terms = terms | {"steps": Term(levels, _STEP**2)}
    usual = *[across] * (grid.ndim - 1), down
    varied = Term(to_cells, Matern(coarse, Guess(std / 2), usual))
    fields = {name: varied.scaled(side) for name, side in sides.items()} | {"field": field}
    fit = fit_terms(inversion, mean, terms | fields)

    found, (fine, to_cells) = fit.covariance["field"], _draped(domain, 1)
    terms = {name: term._replace(covariance=fit.covariance[name]) for name, term in terms.items()}
    terms["field"] = Term(
        to_cells, Matern(fine, max(found.std, least), found.length, dip=found.dip)
    )
    for name, side in sides.items():
        terms[name] = Term(to_cells, Matern(fine, fit.covariance[name].std, usual))
        terms[name] = terms[name].scaled(side)
    if not np.isnan(domain.fixed).all():
        terms = {name: term.scaled(domain.free) for name, term in terms.items()}
    nuisance = inversion.forward.nuisance
    variances = {name: fit.covariance[name] for name in (nuisance.parts if nuisance else ())}
    return Learned(Prior(mean, terms, variances), fit.noise_scale, fit.log_evidence)


def evidence_of_shape(inversion: Inversion, learned: Learned, flatness: float) -> float:
    """The log evidence if the field were level, and only so many times as wide as tall."""
    domain, (prior, *_) = inversion.forward.domain, learned
    found, (coarse, to_cells) = (
        prior.terms["field"].covariance,
        _draped(domain, _coarsening(domain.grid)),
    )
    lengths = found.length[-1] * np.append(np.full(coarse.ndim - 1, flatness), 1)
    field = Term(to_cells, Matern(coarse, Guess(found.std), lengths))
    return fit_terms(inversion, prior.mean, prior.terms | {"field": field}).log_evidence


def widened(prior: Prior, inversion: Inversion) -> Prior:
    """A learned prior, with room for what no evidence about one model's rays can show."""
    domain, field = inversion.forward.domain, prior.terms["field"]
    if inversion.forward.survey.is_refraction:
        # Deep rays keep to the fast ground, which makes it look more uniform than it is.
        factors = 1 + 0.6 * np.maximum(domain.burial, 0) / domain.depth
    else:
        # Ground is not equally varied throughout: errors gather around the bodies that it shows.
        model = domain.extended(inversion.model - _steps(inversion))
        broad = np.multiply(model.shape, np.append(np.ones(model.ndim - 1), 0.2))
        anomaly = (model - scipy.ndimage.gaussian_filter(model, broad, truncate=2)) ** 2
        anomaly = scipy.ndimage.gaussian_filter(anomaly, 2)
        crossed = inversion.coverage > 0
        near = np.minimum(1.5 * scipy.ndimage.gaussian_filter(1.0 * crossed, 1), 1)
        among = 0.4 + 0.8 * anomaly / (anomaly[crossed].mean() or 1)
        # Beyond the rays, even the learned variance is an extrapolation.
        factors = np.sqrt(near * among + (1 - near) * 3)
    field = field._replace(to_cells=scipy.sparse.csr_array(field.to_cells * factors.reshape(-1, 1)))
    terms = prior.terms | {"field": field, "edges": _sharp_edges(inversion)}
    if inversion.forward.survey.is_refraction:
        terms["deep"] = _further_rise(inversion)
    return Prior(prior.mean, terms, prior.variances)


def _steps(inversion: Inversion) -> Array | float:
    """The part of the model that is its mean step across each known boundary."""
    domain = inversion.forward.domain
    if not domain.sides:
        return 0.0
    cuts = [domain.cuts(axis) for axis in range(domain.grid.ndim)]
    *sides, model = (
        np.concatenate([np.diff(each, axis=axis)[cut] for axis, cut in enumerate(cuts)])
        for each in (*domain.sides, inversion.model)
    )
    return np.tensordot(np.linalg.lstsq(np.transpose(sides), model)[0], domain.sides, 1)


def _further_rise(inversion: Inversion) -> Term:
    """Under the rays, velocity may go on rising as it does among them, known steps aside."""
    domain = inversion.forward.domain
    crossed = (inversion.coverage > 0) & domain.free
    if not crossed.any() or not np.ptp(burial := domain.burial[crossed]):
        return Term(np.zeros((domain.grid.size, 1)), 1.0)
    rate = np.polyfit(burial, (inversion.model - _steps(inversion))[crossed], 1)[0]
    beyond = np.maximum(domain.burial - np.percentile(burial, 80), 0) * ~crossed * domain.free
    # The rise mostly slackens with depth. Known steps leave a gentle rate, which may well last.
    share = 0.5 if domain.sides else 0.1
    return Term(beyond.reshape(-1, 1), (share * rate) ** 2)


def _sharp_edges(inversion: Inversion) -> Term:
    """Where a model changes, the ground may do so at once, a cell or two away.

    The picks cannot tell, so this is not learned. Its size is the model's change per cell. A known
    boundary stays where it is, and leaves in doubt only the cells that it passes through.
    """
    domain = inversion.forward.domain
    model, shape = domain.extended(inversion.model), domain.grid.shape
    squares = np.zeros(shape)
    for axis in np.flatnonzero(np.array(shape) > 1).tolist():
        known = np.insert(np.diff(model, axis=axis) * domain.cuts(axis), 0, 0, axis)
        squares += np.gradient(model - known.cumsum(axis), axis=axis) ** 2
    size = np.sqrt(scipy.ndimage.gaussian_filter(squares, 1, mode="nearest"))
    size = (
        np.hypot(size, domain.mixed * scipy.ndimage.morphological_gradient(model, 3)) * domain.free
    )
    # An edge keeps its place for some cells sideways.
    along = scipy.sparse.eye_array(shape[-1])
    for n in shape[-2::-1]:
        window = scipy.sparse.diags_array([3**-0.5] * 3, offsets=(0, 1, 2), shape=(n, n + 2))
        along = scipy.sparse.kron(window, along)
    return Term(scipy.sparse.csr_array(scipy.sparse.diags_array(size.ravel()) @ along), 1.0)


def _cover(domain: Domain) -> Term:
    """The top cells vary from station to station, far more than the ground under them."""
    grid = domain.grid
    places, to_cells = _draped(domain, (*np.ones(grid.ndim - 1, int), np.iinfo(int).max))
    share = np.exp(-np.maximum(domain.burial, 0) / (2 * grid.spacing[-1]))
    surface = Grid(places.shape[:-1], places.spacing[:-1])
    patches = Matern(surface, Guess(0.05, 1.5), 3 * np.array(surface.spacing))
    return Term(scipy.sparse.csr_array(to_cells * (share * (share > 0.02)).reshape(-1, 1)), patches)


def _draped(domain: Domain, factors: Any) -> tuple[Grid, scipy.sparse.csr_array]:
    """A grid that hangs from the ground, with cells so many times larger, and its map to ours."""
    grid, cells = domain.grid, np.flatnonzero(domain.active)
    indices = np.indices(grid.shape)
    indices[-1] = np.maximum(domain.burial, 0) // grid.spacing[-1]
    indices = indices.reshape(grid.ndim, -1)[:, cells] // np.reshape(factors, (-1, 1))
    draped = Grid(indices.max(axis=1) + 1, np.multiply(grid.spacing, factors))
    entries = np.ones(len(cells)), (cells, np.ravel_multi_index(tuple(indices), draped.shape))
    return draped, scipy.sparse.csr_array(entries, (grid.size, draped.size))


def _coarsening(grid: Grid) -> Array:
    """Ground varies faster in depth, so that axis keeps twice as many cells as the others."""
    factors, worth = np.ones(grid.ndim, int), np.append(np.ones(grid.ndim - 1), 2)
    while math.prod(shape := np.ceil(grid.shape / factors)) > _LEARNING_CELLS[grid.ndim]:
        factors[np.argmax(shape / worth)] += 1
    return factors
