"""Traveltime tomography's operator: the length of each ray in each cell."""

from .raypath import RayPath

__all__ = ["RayPath"]
