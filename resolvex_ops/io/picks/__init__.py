"""Traveltime picks, and the files that hold them."""

from .record import Picks

__all__ = ["Picks"]
