"""Which parts of a model the picks support, for pictures and depths that should show no more."""

import numpy as np
import scipy.ndimage

from ...core.types import Array
from .record import TomogramRecord, site_of


def without_streaks(tomogram: TomogramRecord) -> Array:
    """The velocity, less detail of a cell or two that is within a standard deviation of nothing.

    Fitting the noise leaves such detail along the rays, where it looks like geology.
    """
    if tomogram.model_kind in ("blocky", "layers"):
        return tomogram.velocity
    domain = site_of(tomogram).domain
    model, room = domain.extended(np.log(tomogram.velocity)), tomogram.std / tomogram.velocity
    widths = np.append(np.full(model.ndim - 1, 2.0), 1.0)
    # A median takes out thin streaks and leaves steps, which the mean then only rounds.
    plain = scipy.ndimage.median_filter(model, (2 * widths + 1).astype(int), mode="nearest")
    plain = scipy.ndimage.gaussian_filter(plain, 0.6 * widths, mode="nearest")
    for side in domain.sides:  # A known boundary stays sharp.
        room = room * (scipy.ndimage.morphological_gradient(side, 3) < 0.5)
    return np.exp(model + np.clip(plain - model, -room, room))


def among_rays(tomogram: TomogramRecord) -> Array:
    """From 1 among the rays and in a fixed region, to 0 away from them."""
    site, covered = site_of(tomogram), tomogram.coverage > 0
    # Gaps between rays are known about as well as the rays' own cells.
    among = np.logical_or.accumulate(covered[..., ::-1], -1)[..., ::-1]
    among &= np.logical_or.accumulate(covered, -1) | np.isnan(tomogram.coverage)
    among |= ~np.isnan(site.domain.fixed)
    width = max(1, max(covered.shape) / 60)
    return np.clip(2 * scipy.ndimage.gaussian_filter(1.0 * among, width), 0, 1)


def opacity_of(tomogram: TomogramRecord) -> Array:
    """Faint away from the rays, and where the error is as large as what the model shows."""
    covered, extended = tomogram.coverage > 0, site_of(tomogram).domain.extended
    relative = extended(tomogram.std / tomogram.velocity)
    span = np.ptp(np.percentile(np.log(tomogram.velocity[covered]), (2, 98)))
    # The share of the model's range that a band of two standard deviations fills.
    doubt = 4 * scipy.ndimage.gaussian_filter(relative, 1, mode="nearest") / max(span, 1e-9)
    known = np.clip((1.5 - doubt) / 1.1, 0.3, 1)
    return 0.22 + 0.78 * among_rays(tomogram) * known
