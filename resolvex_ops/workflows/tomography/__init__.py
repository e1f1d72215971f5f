"""Traveltime tomography, from picks to a velocity model with resolution and error bars."""

from .result import Tomogram
from .workflow import tomography

__all__ = ["Tomogram", "tomography"]
