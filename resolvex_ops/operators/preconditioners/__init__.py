"""Preconditioners for problems with a smoothness constraint."""

from .smoothing import SmoothingPreconditioner

__all__ = ["SmoothingPreconditioner"]
