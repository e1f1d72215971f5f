"""Gridded models in files."""

from .read import read_velocity
from .segy import write_segy_image
from .write import Field, write_model

__all__ = ["Field", "read_velocity", "write_model", "write_segy_image"]
