"""A map as a file holds it."""

from collections.abc import Sequence
from typing import NamedTuple

from ...core.grid import Grid
from ...core.types import Array


class StoredModel(NamedTuple):
    """Values with depth last and increasing, and whatever else the file says of them."""

    values: Array
    grid: Grid | None = None
    units: str | None = None
    length_unit: str | None = None
    notes: Sequence[str] = ()
