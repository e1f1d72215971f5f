"""Iterative least-squares solvers on one problem, one driver and one result."""

from . import methods

__all__ = ["methods"]  # imported here, so that the registry is full before anything is loaded
