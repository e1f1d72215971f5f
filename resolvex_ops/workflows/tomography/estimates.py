"""Delays and anisotropy as they are reported: with error bars, and a word where those are wide."""

import numpy as np

from ...core.blocks import spans
from ...core.errors import Caution
from ...core.types import Array
from .inversion import Inversion
from .nuisance import ANISOTROPY
from .scatter import Scatter
from .stretching import StretchedScatter

# A shift that is in doubt by this share of the early times leaves their velocity as much in doubt.
_OPEN_SHIFT = 0.03
_OPEN_ANISOTROPY = 0.04  # two of which are as much as most ground has
# In gradients, times near a station are early by up to twice this many times the difference in
# the time to cross the top two cells.
_OF_SKIN = 1.3


def moments_of(scatter: Scatter) -> tuple[Array, Array]:
    """The mean of the nuisance's unknowns over all accounts, and their covariance."""
    means, covariances = zip(*(each.posterior.nuisance for each in scatter.accounts), strict=True)
    mean = scatter.weights @ np.array(means)
    squares = [
        own + np.outer(a - mean, a - mean) for a, own in zip(means, covariances, strict=True)
    ]
    return mean, np.tensordot(scatter.weights, squares, 1)


def estimates_of(inversion: Inversion, scatter: Scatter, notes: list[str]) -> dict[str, Array]:
    """Those of a tomogram's ``delays``, ``anisotropy`` and their ``_std`` that were asked for."""
    nuisance, found = inversion.forward.nuisance, dict[str, Array]()
    if nuisance:
        mean, covariance = moments_of(scatter)
        squares = covariance + np.outer(mean - nuisance.values, mean - nuisance.values)
        if count := nuisance.stations.shape[1]:
            std = deviations(nuisance.stations, squares[:count, :count])
            std = np.hypot(std, _skin(inversion, scatter))
            found |= _delays(inversion, nuisance.delays, std, notes)
        if (anisotropy := nuisance.anisotropy) is not None:
            std = (1 + anisotropy) * deviations(nuisance.shapes, squares[count:, count:])
            found |= _anisotropy(inversion, anisotropy, std, notes)
    if isinstance(scatter, StretchedScatter):
        std = ANISOTROPY * scatter.domain.free.ravel()
        found |= _anisotropy(inversion, np.zeros_like(std), std, notes)
    return found


def _skin(inversion: Inversion, scatter: Scatter) -> float:
    """The doubt in a delay from ground that slows down further within the top cell."""
    if not inversion.forward.survey.is_refraction:
        return 0.0
    domain = inversion.forward.domain
    levels = np.minimum(domain.active.argmax(-1)[..., None] + (0, 1), domain.grid.shape[-1] - 1)
    tops = [np.take_along_axis(each.posterior.mean, levels, -1) for each in scatter.accounts]
    steps = [abs(np.median(np.diff(np.exp(each)))) for each in tops]
    return _OF_SKIN * domain.grid.spacing[-1] * float(scatter.weights @ steps)


def _delays(inversion: Inversion, delays: Array, std: Array, notes: list[str]) -> dict[str, Array]:
    survey = inversion.forward.survey
    early = np.percentile((survey.times - delays)[survey.used], 10)
    if (usual := np.median(std)) > _OPEN_SHIFT * early > 0:
        notes.append(
            Caution(
                "This survey cannot tell delays from velocity well: they are in doubt by "
                f"{usual / early:.0%} of the early times, and the error bars allow for that. "
                "Picks at short offsets or a log would help."
            )
        )
    return {"delays": delays, "delays_std": std}


def _anisotropy(
    inversion: Inversion, anisotropy: Array, std: Array, notes: list[str]
) -> dict[str, Array]:
    domain = inversion.forward.domain
    if (usual := np.median(std[domain.free.ravel()])) > _OPEN_ANISOTROPY:
        why = "Rays in more directions would help."
        if inversion.forward.survey.is_refraction:
            why = "From the surface it only stretches all depths; picks in a well would fix it."
        elif (nuisance := inversion.forward.nuisance) and "shift" in nuisance.parts:
            why = "Between wells a delay looks much the same, so solve for only one of the two."
        notes.append(
            Caution(
                "This survey cannot tell anisotropy from velocity: it is in doubt by "
                f"{usual:.0%}, and the error bars allow for that. {why}"
            )
        )
    else:
        notes.append("Layers too thin to resolve look the same as anisotropy.")
    return {
        name: np.where(domain.active, values.reshape(domain.grid.shape), np.nan)
        for name, values in (("anisotropy", anisotropy), ("anisotropy_std", std))
    }


def deviations(rows: Array, squares: Array) -> Array:
    """The root of the diagonal of rows·squares·rows'."""
    blocks = (rows[span] for span in spans(rows.shape[0], 4096))
    return np.sqrt(np.concatenate([(each * (each @ squares)).sum(axis=1) for each in blocks]))
