"""Traveltime picks, and the files that hold them."""

from .point_tables import PointTable, read_ground, read_points
from .read import read_picks
from .record import Picks
from .unified import write_picks

__all__ = ["Picks", "PointTable", "read_ground", "read_picks", "read_points", "write_picks"]
