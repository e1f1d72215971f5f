"""The preconditioner for problems with a smoothness constraint."""

from .preconditioner import SmoothingPreconditioner

__all__ = ["SmoothingPreconditioner"]
