"""Storage for a growing set of vectors."""

import sys
from typing import Any

import numpy as np

from ..core.types import Array

ALL = sys.maxsize


class VectorStore:
    """Vectors in rows: all of them, or only the first few and a ring of the last few."""

    def __init__(self, keep_all: bool, first: int, last: int) -> None:
        self.keeps_all, self.first, self.last = keep_all or first == ALL, first, last
        self.rows: Array = np.empty((0, 0))
        self.count = self.capacity = self._origin = 0

    def append(self, vector: Array, scale: float = 1.0) -> None:
        place = self.count
        if not self.keeps_all and place >= self.first:
            place = self.first + (place - self.first) % self.last if self.last else ALL
        if place != ALL:
            if place >= len(self.rows):
                self._grow(vector)
            np.multiply(vector, scale, out=self.rows[place])
        self.count += 1

    def _grow(self, like: Array) -> None:
        height = self.capacity if self.keeps_all else min(self.capacity, self.first + self.last)
        grown = np.empty((height, like.size), like.dtype)
        if len(self.rows):
            grown[: len(self.rows)] = self.rows
        self.rows = grown

    def window(self) -> list[Array]:
        """The rows to orthogonalize against, in one or two blocks."""
        if not self.keeps_all:
            blocks = [self.rows[: min(self.count, self.first + self.last)]]
        else:
            split = min(self._origin + self.first, self.count)
            recent = max(split, self.count - self.last)
            blocks = [self.rows[self._origin : split], self.rows[recent : self.count]]
        return [block for block in blocks if len(block)]

    def window_in_order(self) -> list[Array]:
        """The same rows, in the blocks and the order of a store that keeps all."""
        if self.keeps_all:
            return self.window()
        first, ring = np.split(self.rows[: min(self.count, self.first + self.last)], [self.first])
        return [b for b in (first, np.roll(ring, self.first - self.count, axis=0)) if len(b)]

    def restart(self, count: int) -> None:
        """Begin a new window after the first ``count`` vectors."""
        self.count = self._origin = count if self.keeps_all else 0

    def columns(self) -> Array:
        return self.rows[: self.count].T

    def state(self) -> list[Any]:
        return [self.rows[: self.count], self.count, self._origin]

    def restore(self, state: list[Any]) -> None:
        self.rows, self.count, self._origin = state
