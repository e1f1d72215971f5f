"""Born scattering in a uniform or smooth medium, and its asymptotic inverse."""

from .scattering import Born, BornPreconditioner

__all__ = ["Born", "BornPreconditioner"]
