"""One file for each linear solver."""

from . import (
    art,
    cgls,
    conjugate_directions,
    gcr,
    hybrid_lsqr,
    lanczos,
    lsqr,
    modified_lsqr,
    richardson,
    sirt,
)

__all__ = [
    "art",
    "cgls",
    "conjugate_directions",
    "gcr",
    "hybrid_lsqr",
    "lanczos",
    "lsqr",
    "modified_lsqr",
    "richardson",
    "sirt",
]
