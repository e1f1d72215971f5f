"""Kirchhoff modelling and migration, and its asymptotic inverse."""

from .operator import Kirchhoff, KirchhoffPreconditioner

__all__ = ["Kirchhoff", "KirchhoffPreconditioner"]
