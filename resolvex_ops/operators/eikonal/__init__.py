"""First-arrival times, by fast marching."""

from .tables import traveltimes

__all__ = ["traveltimes"]
