"""Seismic traces, and the files that hold them."""

from .read import Geometry, read_geometry, read_traces
from .record import Traces

__all__ = ["Geometry", "Traces", "read_geometry", "read_traces"]
