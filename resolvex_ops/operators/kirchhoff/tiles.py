"""The order in which kernels visit the image: in tiles of 16 neighbouring cells."""

import numpy as np

from ...core.grid import Grid

LANES = 16


class Tiling:
    """Tiles of 4 × 4 or 2 × 2 × 4 cells, in an order that keeps neighbours together.

    A 2-D image is treated as a 3-D one whose first axis has one cell.

    Attributes
    ----------
    shape : tuple of 3 int
    corners : array, shape (tiles, 3)
        The indices of each tile's first cell.
    lanes : array, shape (3, 16)
        The indices of a tile's cells, counted from its first.
    slots : array, shape (cells,)
        Each cell's place in a tiled image. The other places lie beyond the image's edge.
    """

    def __init__(self, grid: Grid) -> None:
        self.shape = (1, *grid.shape)[-3:]
        tile, patch = ((1, 4, 4), (1, 8, 1)) if grid.ndim == 2 else ((2, 2, 4), (4, 4, 1))
        counts = [-(-cells // side) for cells, side in zip(self.shape, tile, strict=True)]
        indices = np.indices(counts, np.int32).reshape(3, -1)
        patches = indices // np.array(patch, np.int32)[:, None]
        order = np.lexsort(patches[::-1])
        self.corners = np.ascontiguousarray(indices.T[order] * tile, np.int32)
        self.lanes = np.indices(tile, np.int32).reshape(3, LANES)
        first = LANES * np.argsort(order).reshape(counts[0], 1, counts[1], 1, counts[2], 1)
        slots = first + np.arange(LANES).reshape(1, tile[0], 1, tile[1], 1, tile[2])
        inside = tuple(map(slice, self.shape))
        self.slots = slots.reshape(np.multiply(counts, tile))[inside].ravel()

    def __len__(self) -> int:
        return len(self.corners)
