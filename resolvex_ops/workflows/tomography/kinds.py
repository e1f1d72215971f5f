"""The kind of model that was asked for, or else the one that the picks favour.

References
----------
Kass and Raftery (1995), Bayes factors.
Gelman, Meng and Stern (1996), Posterior predictive assessment of model fitness.
"""

import math

import numpy as np

from ...core.errors import Caution, InputError
from ...core.types import Array
from .inversion import Inversion
from .layering import (
    CLEAR_GAIN,
    fewest_layers,
    fit_layers,
    flaw_of,
    layers_of,
    learn_layering,
    refined,
)
from .learned import evidence_of_shape
from .prior import posterior_of
from .study import Study, obstacle

_MOST_LAYERS = 5  # that are tried unasked
# Layers whose χ² is so many times the smooth model's get a warning, and are not chosen unasked.
_POOR_FIT, _UNFIT = 1.5, 2.0
_SIMULATIONS, _CLEAR_EXCESS = 40, 3.0  # the second in their standard deviations


def model_of(
    study: Study, kind: str, layers: int | None, strength: float | None, notes: list[str]
) -> Inversion:
    """Make the model, and note what a user should know about its choice."""
    if kind == "auto":
        return _favoured(study, layers, notes)
    if kind == "layers":
        return _layered(study, layers, notes)
    if kind == "blocky":
        return study.inverter.blocky(study.roughness, study.smooth, strength)
    return study.learned() if kind == "learned" else study.smooth


def _layered(study: Study, count: int | None, notes: list[str]) -> Inversion:
    inverter, noise_scale = study.inverter, study.field.noise_scale
    found = fewest_layers(inverter, count or _MOST_LAYERS, noise_scale, 0.01)
    enough = layers_of(found).count
    if count and count > enough + 1:
        raise InputError(
            f"the picks do not support {count} layers, since {enough} explain them as well; "
            f"give layers={enough}, or leave it out"
        )
    if count and count > enough:
        found = fit_layers(inverter, count, noise_scale, 0.01)
        notes.append(f"{enough} layers explain the picks about as well as {count}.")
    if flaw := flaw_of(found):
        raise InputError(
            f"the picks do not support {count or enough} layers: {flaw}. Give "
            f'{"fewer, or " * ((count or 2) > 2)}model="auto"'
        )
    study.layering = refined(inverter, learn_layering(found))
    notes += _on_fit(study.layering.inversion, study.smooth)
    return study.layering.inversion


def _on_fit(layers: Inversion, smooth: Inversion) -> list[str]:
    if layers.chi2 <= _POOR_FIT * max(1, smooth.chi2):
        return []
    return [
        Caution(
            f"Layers fit the picks worse than a smooth model, with χ² = {layers.chi2:.3g} against "
            f"{smooth.chi2:.3g}. The error bars allow for that, but the boundaries may not be real."
        )
    ]


def _favoured(study: Study, count: int | None, notes: list[str]) -> Inversion:
    """The first kind for which the picks speak clearly. In doubt, the smooth one is the safest."""
    if reason := obstacle("learned", None, study.inverter.forward):
        notes.append(f"The smooth model was kept, since {reason}.")
        return study.smooth
    reasons: list[str] = []
    if _has_layers(study, count, reasons) and study.layering:
        found = study.layering.inversion
        notes += _on_fit(found, study.smooth)
    elif _has_fabric(study, reasons):
        found = study.learned()
    elif _has_edges(study, reasons):
        found = study.inverter.blocky(study.roughness, study.smooth, None)
    else:
        found = study.smooth
    name = f"{found.layers.count} layers" if found.layers else f"the {found.kind} model"
    notes.append(f"The picks favour {name}. {' '.join(reasons)}")
    return found


def _has_layers(study: Study, count: int | None, reasons: list[str]) -> bool:
    inverter, noise_scale = study.inverter, study.field.noise_scale
    if reason := obstacle("layers", count, inverter.forward):
        reasons.append(f"No layers were tried, since {reason}.")
        return False
    found = fewest_layers(inverter, count or _MOST_LAYERS, noise_scale, 0.01)
    if count and count > layers_of(found).count:
        reasons.append(f"The picks do not support {count} layers.")
    count, study.layering = layers_of(found).count, study.promising(found)
    if not (flaw := flaw_of(found)) and study.layering:
        study.layering = refined(inverter, study.layering)
        found = study.layering.inversion
    # Their evidence counts a field within them, but the model that is delivered has none.
    if flaw or study.layering is None or found.chi2 > _UNFIT * max(1, study.smooth.chi2):
        flaw = flaw or f"they reach χ² = {found.chi2:.3g}, against {study.smooth.chi2:.3g}"
        reasons.append(f"The picks do not support layers: of {count}, {flaw}.")
        return False
    gain = study.gain_of_layers()
    reasons.append(f"Compared with a learned prior, {count} layers have {_verdict(gain)}.")
    return gain > 0  # Of the two, layers have the fewer unknowns.


def _has_fabric(study: Study, reasons: list[str]) -> bool:
    """Whether the ground is drawn out further, or dips more, than the smoothing assumes."""
    field, flatness = study.field.prior.terms["field"].covariance, study.roughness.flatness
    ratio = math.prod(field.length[:-1]) ** (1 / (field.grid.ndim - 1)) / field.length[-1]
    dip = f" and dip by {abs(field.dip):.0f}°" * (abs(field.dip) > 1)
    shape = f"The learned prior has bodies that are {ratio:.2g} times as wide as tall{dip}"
    # First arrivals hardly see upright structure, so a rounder prior only adds false stripes.
    if ratio < 1.5 * flatness:
        reasons.append(f"{shape}, which is not much flatter than the smoothing's {flatness:.2g}.")
        return False
    gain = study.field.log_evidence - evidence_of_shape(study.smooth, study.field, flatness)
    reasons.append(
        f"{shape}. Compared with the smoothing's {flatness:.2g}, it has {_verdict(gain)}."
    )
    return gain > CLEAR_GAIN


def _has_edges(study: Study, reasons: list[str]) -> bool:
    """Whether the model changes more unevenly than those of simulated normal ground do."""
    smooth, (prior, noise_scale, _) = study.smooth, study.field
    posterior = posterior_of(smooth, prior, max(1, noise_scale))
    crossed = smooth.coverage > 0
    pairs = crossed[..., 1:] & crossed[..., :-1]

    def unevenness(changes: Array) -> Array:
        steps = np.diff(changes, axis=-1)[..., pairs]
        return np.log(np.mean(steps**4, axis=-1) / np.mean(steps**2, axis=-1) ** 2)

    if not pairs.any():
        return False
    simulated = unevenness(posterior.simulated(_SIMULATIONS, np.random.default_rng(0)))
    excess = float((unevenness(posterior.mean - prior.mean) - simulated.mean()) / simulated.std())
    reasons.append(
        f"The sign of sharp edges, as in a blocky model, is {excess:+.1f} standard deviations, "
        f"where {_CLEAR_EXCESS:g} is clear."
    )
    return excess > _CLEAR_EXCESS


def _verdict(gain: float) -> str:
    return f"a log evidence of {gain:+.1f}, where {CLEAR_GAIN:g} is clear"
