"""Least-squares Kirchhoff migration, from traces to a report."""

from .result import Migration
from .workflow import migration

__all__ = ["Migration", "migration"]
