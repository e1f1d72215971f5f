"""Traveltime picks, and the files that hold them."""

from .read import read_picks
from .record import Picks
from .unified import write_picks

__all__ = ["Picks", "read_picks", "write_picks"]
