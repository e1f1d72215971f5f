"""Delays and anisotropy as they are reported: with error bars, and a word where those are wide."""

import numpy as np

from ...core.blocks import spans
from ...core.errors import Caution
from ...core.types import Array
from .inversion import Inversion
from .scatter import Scatter

# A shift that is in doubt by this share of the early times leaves their velocity as much in doubt.
_OPEN_SHIFT = 0.03
_OPEN_ANISOTROPY = 0.04  # two of which are as much as most ground has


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
    nuisance, domain = inversion.forward.nuisance, inversion.forward.domain
    if nuisance is None:
        return {}
    mean, covariance = moments_of(scatter)
    squares = covariance + np.outer(mean - nuisance.values, mean - nuisance.values)
    found, count = {}, nuisance.stations.shape[1]
    if count:
        std = _deviations(nuisance.stations, squares[:count, :count])
        found |= {"delays": nuisance.delays, "delays_std": std}
        early = np.percentile(inversion.forward.survey.times - nuisance.delays, 10)
        if (usual := np.median(std)) > _OPEN_SHIFT * early:
            notes.append(
                Caution(
                    "This survey cannot tell delays from velocity well: they are in doubt by "
                    f"{usual / early:.0%} of the early times, and the error bars allow for that. "
                    "Picks at short offsets or a log would help."
                )
            )
    if (anisotropy := nuisance.anisotropy) is not None:
        std = (1 + anisotropy) * _deviations(nuisance.shapes, squares[count:, count:])
        for name, values in (("anisotropy", anisotropy), ("anisotropy_std", std)):
            found[name] = np.where(domain.active, values.reshape(domain.grid.shape), np.nan)
        if (usual := np.median(std[domain.free.ravel()])) > _OPEN_ANISOTROPY:
            why = "Rays in more directions would help."
            if inversion.forward.survey.is_refraction:
                why = "From the surface it only stretches all depths."
            notes.append(
                Caution(
                    "This survey cannot tell anisotropy from velocity: it is in doubt by "
                    f"{usual:.0%}, and the error bars allow for that. {why}"
                )
            )
        else:
            notes.append("Layers too thin to resolve look the same as anisotropy.")
    return found


def _deviations(rows: Array, squares: Array) -> Array:
    """The root of the diagonal of rows·squares·rows'."""
    blocks = (rows[span] for span in spans(rows.shape[0], 4096))
    return np.sqrt(np.concatenate([(each * (each @ squares)).sum(axis=1) for each in blocks]))
