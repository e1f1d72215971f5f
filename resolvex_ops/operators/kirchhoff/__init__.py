"""Kirchhoff modelling and migration."""

from .operator import Kirchhoff

__all__ = ["Kirchhoff"]
